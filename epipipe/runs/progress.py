"""Progress, with the rate and the time left: a bar on a terminal or in a notebook, and a line now and then in a log."""

from __future__ import annotations

import datetime
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

LOG_INTERVAL = 30.0  # seconds, at least
LOG_LINES = 100  # at most, however long the sweep
NOTEBOOK_DELAY = 1.0  # seconds: a bar leaves a mark under its cell, which a quick call does not need
BAR = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}, {rate_noinv_fmt}, {remaining} left"


@contextmanager
def progress(
    total: int, done: int = 0, label: str = "sweep", unit: str = "scenarios"
) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with each number of units that finish."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel.")
    if not in_notebook and not sys.stderr.isatty():
        yield LogLines(total, done, label, unit).update
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread that outlives the bar

    options = {"unit": f" {unit}", "unit_scale": True, "smoothing": 0.05, "miniters": 1}
    if in_notebook:
        options["delay"] = NOTEBOOK_DELAY
    if not in_notebook and _terminal_has_size():
        options["dynamic_ncols"] = True
    else:
        options |= {"ncols": 79, "nrows": 24}
    with Bar(desc=label, total=total, initial=done, bar_format=BAR, leave=False, **options) as bar:
        yield bar.update


def _terminal_has_size() -> bool:
    """A container's terminal may give its size as 0, and tqdm then draws nothing. Windows calls NUL a terminal."""
    try:
        return all(os.get_terminal_size(sys.stderr.fileno()))
    except OSError:
        return False


class LogLines:
    def __init__(
        self, total: int, done: int, label: str, unit: str, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._total, self._label, self._unit, self._clock = total, label, unit, clock
        self._done = self._done_at_start = self._done_when_shown = done
        self._start = self._shown = clock()

    def update(self, count: int) -> None:
        self._done += count
        now = self._clock()
        if now - self._shown < LOG_INTERVAL or self._done - self._done_when_shown < self._total / LOG_LINES:
            return
        self._shown, self._done_when_shown = now, self._done
        rate = (self._done - self._done_at_start) / (now - self._start)
        left = datetime.timedelta(seconds=round((self._total - self._done) / rate))
        share = f"{self._done / self._total:.0%} of {self._total:,} {self._unit}"
        log.info(f"{self._label}: {share}, {rate:,.0f} a second, {left} left")
