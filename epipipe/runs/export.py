"""Write a whole store as one file, without holding it in memory."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epipipe.runs.blocks import blocks
from epipipe.runs.cells import safe_cell
from epipipe.runs.files import plain_disk_errors, temporary_beside
from epipipe.runs.store import open_store
from epipipe.spec.errors import StudyError

if TYPE_CHECKING:
    import xarray


def export(folder: Path, target: Path) -> None:
    """The suffix chooses the format. The file appears only when it is whole, and never in another's place."""
    writers = {".csv": _write_csv, ".parquet": _write_parquet, ".nc": _write_netcdf}
    if target.suffix.lower() not in writers:
        raise StudyError(f"Cannot tell which format {target} should have. End its name in .csv, .parquet or .nc.")
    if os.path.lexists(target):
        raise _exists(target)
    if not target.parent.is_dir():
        raise StudyError(f"There is no folder {target.parent}. Make it, or choose another.")
    dataset = open_store(folder)
    with plain_disk_errors(target, "Nothing was exported."), temporary_beside(target) as temporary:
        writers[target.suffix.lower()](dataset, temporary)
        try:
            target.touch(exist_ok=False)  # claims the name, which someone may have taken in the meantime
        except FileExistsError:
            raise _exists(target) from None
        temporary.replace(target)


def _exists(target: Path) -> StudyError:
    return StudyError(f"{target} exists already. Choose another name, or delete it first.")


def _write_csv(dataset: xarray.Dataset, path: Path) -> None:
    from pyarrow.csv import CSVWriter

    from epipipe.runs.rows import tables

    _write_tables(CSVWriter, tables(dataset, safe_cell), path)


def _write_parquet(dataset: xarray.Dataset, path: Path) -> None:
    from pyarrow.parquet import ParquetWriter

    from epipipe.runs.rows import tables

    _write_tables(ParquetWriter, tables(dataset), path)


def _write_tables(writer_type: Any, parts: Iterator[Any], path: Path) -> None:
    first = next(parts)
    with path.open("xb") as file, writer_type(file, first.schema) as writer:
        for table in itertools.chain([first], parts):
            writer.write_table(table)


def _write_netcdf(dataset: xarray.Dataset, path: Path) -> None:
    """xarray writes the coordinates. It could stream the variables only through dask.array."""
    import h5netcdf

    labels = dataset.drop_vars(list(dataset.data_vars)).compute().drop_encoding()
    labels = labels.assign_coords(
        {name: labels[name].astype(object) for name in labels.coords if labels[name].dtype.kind == "T"}
    )
    spaced = [name for name in labels.coords if name not in labels.dims and " " in str(name)]  # as in the store
    labels.reset_coords(spaced).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for name, array in dataset.data_vars.items():
            fill = float("nan") if array.dtype.kind == "f" else None
            variable = file.create_variable(name, array.dims, array.dtype, fillvalue=fill)
            variable.attrs.update(array.attrs)
            for block in blocks(dataset, [str(name)], whole=()):
                variable[(*block.region.values(), ...)] = block.data[name].values
