"""Open and remove stores."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epipipe.runs.atomic_files import CHUNK_NAME, TEMPORARY, is_litter
from epipipe.runs.run_error import RunError
from epipipe.runs.store.ledger import LEDGER, Header, Ledger
from epipipe.runs.store.sweep_summary import STAGE
from epipipe.runs.store.zarr_metadata import METADATA
from epipipe.runs.sweep.layout import FORMAT_VERSION
from epipipe.spec.errors import Place, StudyError

if TYPE_CHECKING:
    import xarray

STORE = "sweep.zarr"
UNFINISHED = "unfinished-"  # under STAGE, followed by a hash


def open_store(folder: str | Path) -> xarray.Dataset:
    """The results in a folder. Values are read when asked for, and not kept; no dask is involved.

    Reading a chunk that differs from its record in the ledger raises a `RunError`.
    """
    store, ledger = finished_store(Path(folder))
    require_every_file(store, ledger)
    import xarray

    from epipipe.runs.store.checked_store import CheckedStore

    checked: Any = CheckedStore.of(store, ledger)  # xarray's annotations leave out zarr's stores
    dataset = xarray.open_dataset(checked, engine="zarr", consolidated=True, zarr_format=3, cache=False)
    variables = list(ledger.header.ranks)  # in the study's order
    return dataset.set_coords([name for name in dataset.data_vars if name not in variables])[variables]


def require_every_file(store: Path, ledger: Ledger) -> None:
    if not _has_every_file(store, ledger):
        raise RunError(f"{store} has lost some files. Run `epipipe verify --repair` on its folder.")


def finished_store(folder: Path) -> tuple[Path, Ledger]:
    """The store of a results folder, or the store itself if that is what was named, and its ledger."""
    store = (folder if folder.name == STORE and not (folder / STORE).exists() else folder / STORE).absolute()
    if not folder.is_dir():
        raise StudyError("this is not a folder. Name a study's results, as in results/policy.", Place(str(folder)))
    if not store.exists():
        if any((folder / STAGE).glob(f"{UNFINISHED}*")):
            raise RunError(f"The sweep in {folder} is not finished. Run the same command again to carry on.")
        raise RunError(
            f"There is no finished sweep in {folder}. Name the folder that holds {STORE}, as in results/policy. "
            "If a run was stopped, run the same command again."
        )
    ledger = Ledger.read(store)
    found = ledger.header.format if ledger else _stated_format(store)
    if found is None:
        raise RunError(f"{store} is not a store that epipipe wrote.")
    if found != FORMAT_VERSION:
        raise RunError(
            f"{store} has format {found}, and this epipipe reads format {FORMAT_VERSION}. Read it with xarray."
        )
    if ledger is None:
        raise RunError(f"The checksums in {store / LEDGER} are lost. Delete the store, and run the study again.")
    return store, ledger


def remove_store(store: Path) -> bool:
    """Remove the files that we wrote, and the folders that this leaves empty. Returns whether the folder is gone.

    The ledger goes last, so that a removal that was cut short can be taken up again.
    """
    if store.is_symlink():
        return False
    ledger = Ledger.read(store)
    if ledger:
        (store / METADATA).unlink(missing_ok=True)
        _remove_files(store, ledger.header, lambda name: name == METADATA or CHUNK_NAME.fullmatch(name))
        remove_temporary_files(store, ledger.header)
        _remove_empty(store / name for name in ledger.header.arrays)
        (store / LEDGER).unlink()
    _remove_empty([(store / LEDGER).parent, store])
    return not store.exists()


def remove_temporary_files(store: Path, header: Header) -> None:
    """Those that a kill left behind."""
    _remove_files(store, header, TEMPORARY.fullmatch)


def _remove_files(store: Path, header: Header, chosen: Callable[[str], object]) -> None:
    for folder in (store, *(store / name for name in header.arrays)):
        for name in filter(chosen, _listing(folder)):
            if not (folder / name).is_dir():
                (folder / name).unlink(missing_ok=True)


def _remove_empty(folders: Iterable[Path]) -> None:
    """A file manager's litter only describes the folder and its files, and so goes with the last of them."""
    for folder in folders:
        with suppress(OSError):
            names = os.listdir(folder)
            if all(map(is_litter, names)) and not folder.is_symlink():
                for name in names:
                    (folder / name).unlink(missing_ok=True)
            folder.rmdir()


def _has_every_file(store: Path, ledger: Ledger) -> bool:
    """A quick look, at the names alone."""
    header = ledger.header
    present = {f"{array}/{name}" for array in header.arrays for name in _listing(store / array)}
    chunks = (path for batch in range(len(header.batches)) for path in header.chunk_paths(batch))
    return present.issuperset(chunks) and all((store / path).exists() for path in header.files)


def _listing(folder: Path) -> list[str]:
    return os.listdir(folder) if folder.is_dir() else []


def _stated_format(store: Path) -> int | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return int(json.loads((store / METADATA).read_bytes())["attributes"]["epipipe_format"])
    return None
