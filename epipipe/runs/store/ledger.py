"""The record of a store's files and finished batches, and how the files differ from it.

Each line is a checksum and a JSON object: the header, then one line for each batch, added once its chunks are written.
A line that a kill tore, or that has been altered, is passed over, and so its batch is done again.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from epipipe.runs.atomic_files import write_atomically
from epipipe.runs.store.chunks import checksum, chunk_path, fault
from epipipe.runs.sweep.tiling import Tiling

LEDGER = "status/epipipe-ledger.txt"  # inside an array's folder, because zarr warns of a strange file in a group's

Stamp = Sequence[int]
"""A file's size and checksum."""
SHOWN = 20


@dataclass(frozen=True)
class Header:
    format: int
    key: str  # the hash of all that decides the numbers
    layout: str
    shape: Sequence[int]
    batch_shape: Sequence[int]
    ranks: Mapping[str, int]  # variable: its number of dimensions
    files: Mapping[str, Stamp]  # metadata and coordinates

    @cached_property
    def batches(self) -> Tiling:
        return Tiling(tuple(self.shape), tuple(self.batch_shape))

    @property
    def arrays(self) -> list[str]:
        return sorted({path.partition("/")[0] for path in self.files if "/" in path})

    def chunk_paths(self, batch: int) -> list[str]:
        index = self.batches[batch].index
        return [chunk_path(name, index, rank) for name, rank in self.ranks.items()]


@dataclass(frozen=True, slots=True)
class Record:
    batch: int
    cpu: str
    chunks: Sequence[Stamp]  # in the order of the header's variables
    failures: Sequence[Sequence[int]]  # a status, how many scenarios have it, and the number of the first


@dataclass
class Ledger:
    header: Header
    records: dict[int, Record] = field(default_factory=dict)

    @classmethod
    def read(cls, store: Path) -> Ledger | None:
        """None if there is no ledger with a sound header."""
        try:
            with (store / LEDGER).open("rb") as lines:
                first = _parse(lines.readline())
                if first is None:
                    return None
                return cls(Header(**first), {entry["batch"]: Record(**entry) for entry in map(_parse, lines) if entry})
        except (FileNotFoundError, NotADirectoryError, TypeError, KeyError):  # the last two: another format's fields
            return None

    def save(self, store: Path) -> None:
        """In the order of the batches, so that two runs of a study leave the same bytes."""
        records = (self.records[batch] for batch in sorted(self.records))
        write_atomically(store / LEDGER, _line(self.header), *map(_line, records), sync=True)

    @contextmanager
    def recording(self, store: Path) -> Iterator[Callable[[Record], None]]:
        self.save(store)  # which drops a torn last line
        with (store / LEDGER).open("ab") as file:

            def record(entry: Record) -> None:
                file.write(_line(entry))
                file.flush()
                self.records[entry.batch] = entry

            yield record


def _line(entry: Header | Record) -> bytes:
    fields = {item.name: getattr(entry, item.name) for item in dataclasses.fields(entry)}
    text = json.dumps(fields, separators=(",", ":")).encode()
    return b"%08x %s\n" % (checksum(text), text)


def _parse(line: bytes) -> dict[str, Any] | None:
    stated, _, text = line.rstrip(b"\n").partition(b" ")
    return json.loads(text) if text and stated == b"%08x" % checksum(text) else None


@dataclass(frozen=True)
class Damage:
    checked: int  # files
    faults: Mapping[str, str]  # path within the store: missing, truncated, altered, unreadable or unrecorded
    batches: tuple[int, ...]  # those to do again

    @property
    def whole(self) -> bool:
        return not self.faults

    def lines(self) -> list[str]:
        if self.whole:
            return [f"All {self.checked:,} files of the store match their checksums."]
        shown = [f"{kind}: {path}" for path, kind in list(self.faults.items())[:SHOWN]]
        if len(self.faults) > SHOWN:
            shown.append(f"and {len(self.faults) - SHOWN:,} more")
        return [*shown, f"Damaged: {len(self.faults):,} of the store's {self.checked:,} files."]


def find_damage(store: Path, ledger: Ledger) -> Damage:
    header = ledger.header
    faults = {path: kind for path, stamp in header.files.items() if (kind := fault(store / path, *stamp))}
    batches = []
    for batch in range(len(header.batches)):
        if found := batch_faults(store, ledger, batch):
            faults |= found
            batches.append(batch)
    return Damage(len(header.files) + len(header.batches) * len(header.ranks), faults, tuple(batches))


def batch_faults(store: Path, ledger: Ledger, batch: int) -> dict[str, str]:
    paths = ledger.header.chunk_paths(batch)
    if batch not in ledger.records:
        return dict.fromkeys(paths, "unrecorded")
    stamps = zip(paths, ledger.records[batch].chunks, strict=True)
    return {path: kind for path, stamp in stamps if (kind := fault(store / path, *stamp))}
