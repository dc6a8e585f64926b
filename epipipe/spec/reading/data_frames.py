"""A pandas DataFrame in place of a data file. It is written as CSV, so it meets the same keys and checks."""

from __future__ import annotations

import csv
from typing import Any

from epipipe.spec import limits
from epipipe.spec.errors import Place, StudyError


def takes_frame(key: tuple[str, ...]) -> bool:
    return key == ("fit", "data") or (len(key) == 3 and key[0] == "series" and key[2] == "file")


def csv_of(frame: Any, place: Place) -> bytes:
    """An index becomes columns if it has a name or holds dates. A period stands on its last day."""
    import pandas

    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.columns.nlevels > 1:
        raise StudyError("this DataFrame has several levels of column names. Give each column one name.", place)
    if frame.empty:
        raise StudyError("this DataFrame is empty. Check how its rows were selected.", place)
    limits.DATA_CELLS.check(frame.size, place)
    if frame.index.names == [None] and frame.index.inferred_type in ("datetime64", "datetime", "date", "period"):
        frame = frame.rename_axis("date")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame.copy()
    for position, kind in enumerate(frame.dtypes):
        if isinstance(kind, pandas.PeriodDtype):
            frame.isetitem(position, frame.iloc[:, position].dt.end_time.dt.normalize())
    frame.columns = [name.end_time.date() if isinstance(name, pandas.Period) else name for name in frame.columns]
    return frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").encode(errors="replace")
