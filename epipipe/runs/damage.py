"""Compare a store's files with its ledger."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from epipipe.runs.chunks import fault
from epipipe.runs.ledger import Ledger

SHOWN = 20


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
        more = [f"and {len(self.faults) - SHOWN:,} more"] * (len(self.faults) > SHOWN)
        return [*shown, *more, f"Damaged: {len(self.faults):,} of the store's {self.checked:,} files."]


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
