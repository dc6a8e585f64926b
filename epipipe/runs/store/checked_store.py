"""A zarr store that holds each file against the ledger as zarr reads it.

By itself zarr reads a missing chunk as NaN, and cannot tell that a sound chunk lies in another's place.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore, WrapperStore

from epipipe.runs.run_error import RunError
from epipipe.runs.store.chunks import checksum
from epipipe.runs.store.ledger import Ledger, Stamp


class CheckedStore(WrapperStore[LocalStore]):
    def __init__(self, store: LocalStore, stamps: Mapping[str, Stamp | None]) -> None:
        """`stamps` is by path, with None for a chunk whose record is lost."""
        super().__init__(store)
        self._stamps = stamps

    @classmethod
    def of(cls, store: Path, ledger: Ledger) -> CheckedStore:
        header = ledger.header
        stamps: dict[str, Stamp | None] = dict(header.files)
        for batch in range(len(header.batches)):
            paths = header.chunk_paths(batch)
            if batch in ledger.records:
                stamps.update(zip(paths, ledger.records[batch].chunks, strict=True))
            else:
                stamps.update(dict.fromkeys(paths))
        return cls(LocalStore(store, read_only=True), stamps)

    def _with_store(self, store: LocalStore) -> CheckedStore:
        return CheckedStore(store, self._stamps)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if key in self._stamps and byte_range is None:  # a compressed chunk is always read whole
            stamp = self._stamps[key]
            if content is None or stamp is None or [len(content), checksum(content.to_bytes())] != list(stamp):
                raise RunError(
                    f"{key} in {self._store.root.resolve()} is missing or damaged, or has lost its checksum. "
                    "Run `epipipe verify --repair` on its folder."
                )
        return content
