"""Keeps the accuracy promise, and pays for it only in the scenarios that need it.

Most need one cheap pass. Those whose infection could return from a deep trough are redone with relative error control.
Those whose errors may have been magnified are checked against a pass at another tolerance, and redone at tighter ones
until two passes agree. Each choice depends on that scenario alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.control import Tolerance
from epipipe.engine.passes import Pass, Passes, Rows, Samples
from epipipe.engine.promise import PROMISE, PROMISED_DAYS
from epipipe.engine.status import REGROWS, Status
from epipipe.spec.study import Array, SolverSettings

Flags = NDArray[np.bool_]

_RTOL = 3e-7
_FLOOR, _STRICT_FLOOR = 0.3, 1e-6
_NEGATIVE = 3e-6
_DAILY_TIGHTENING = 30  # a day's total is a small difference of two large integrals
_REGROWTH_TIGHTENING = 4  # cheaper than the check that later waves would otherwise call for
_TRUSTED, _SUSPECT = 20, 120  # magnifications. Between them, agreement with a looser pass is proof enough.
_BLUR_MARGIN = 20
_TIGHTENING, _TIGHTEST = 16, 1e-12  # tighter still, rounding takes over
_AGREEMENT = 3  # promises; the tighter of two passes is about _TIGHTENING times nearer to the truth than to the other


class Accuracy:
    """`as_stored` turns what the loop wrote for a sample into what the user gets."""

    def __init__(
        self, passes: Passes, settings: SolverSettings, as_stored: Callable[[int, Array], Array], daily: bool
    ) -> None:
        self._run, self._as_stored = passes.run, as_stored
        self._checked = not (settings.rtol or settings.atol or settings.method == "rk4")
        rtol = settings.rtol or _RTOL / (_DAILY_TIGHTENING if daily else 1)
        self._first = self._strict = Tolerance(rtol, 0, _STRICT_FLOOR, negative=max(_NEGATIVE, 10 * rtol))
        if settings.atol:
            self._first = self._strict = replace(self._strict, absolute=settings.atol / rtol)
        elif passes.problem.can_grow is not None and settings.method != "rk4":
            self._first = replace(self._strict, amplifier_floor=_FLOOR, floor=_FLOOR, watch=1)
            self._strict = replace(self._strict, rtol=rtol / _REGROWTH_TIGHTENING)

    def solve(self, inputs: Array, samples: Samples) -> Pass:
        result = self._run(inputs, self._first, samples, np.arange(inputs.shape[1]))
        regrows = result.status == REGROWS
        self._check(result, inputs, samples, self._first.rtol)
        if (rows := np.flatnonzero(regrows)).size:
            result.table[:, rows] = self._run(inputs[:, rows], self._strict, samples, rows).table
            self._check(result, inputs, samples, self._strict.rtol, among=regrows)
        return result

    def _check(self, result: Pass, inputs: Array, samples: Samples, rtol: float, among: Flags | bool = True) -> None:
        """Make sure of the doubtful ones among scenarios that were solved at this tolerance."""
        if not self._checked:
            return
        solved, magnification = (result.status == Status.SOLVED) & among, result.magnification * (rtol / _RTOL)
        doubtful = solved & _suspect(result, rtol)
        if (rows := np.flatnonzero(solved & ~doubtful & (magnification > _TRUSTED))).size:
            theirs = [np.zeros((len(rows), array.shape[1]), array.dtype) for array in samples]
            tolerance = replace(self._strict, rtol=rtol * _TIGHTENING, negative=_NEGATIVE * _TIGHTENING)
            looser = self._run(inputs[:, rows], tolerance, theirs, np.arange(len(rows)))
            differ = self._differ(looser, theirs, Pass(result.table[:, rows]), [array[rows] for array in samples])
            doubtful[rows] = differ | (looser.status != Status.SOLVED)
        rows = np.flatnonzero(doubtful)
        while rows.size and rtol / _TIGHTENING >= _TIGHTEST:
            rtol /= _TIGHTENING
            rows = self._tighten(result, inputs, samples, rows, replace(self._strict, rtol=rtol))

    def _tighten(self, result: Pass, inputs: Array, samples: Samples, rows: Rows, tolerance: Tolerance) -> Rows:
        """Redo these rows, and give those that cannot be trusted yet."""
        before = [array[rows] for array in samples]
        tighter = self._run(inputs[:, rows], tolerance, samples, rows)
        moved = self._differ(Pass(result.table[:, rows]), before, tighter, [array[rows] for array in samples])
        result.table[:, rows] = tighter.table
        return rows[(moved | _suspect(tighter, tolerance.rtol)) & (tighter.status == Status.SOLVED)]

    def _differ(self, loose: Pass, loose_samples: Samples, tight: Pass, tight_samples: Samples) -> Flags:
        differ = np.logical_or.reduce(_apart(loose.values, tight.values, tight.scales), axis=0)
        for index, pair in enumerate(zip(loose_samples, tight_samples, strict=True)):
            old, new = (self._as_stored(index, array) for array in pair)
            differ |= _apart(old, new, np.fmax.reduce(np.abs(new), axis=1, keepdims=True)).any(axis=1)
        return differ


def _suspect(result: Pass, rtol: float) -> Flags:
    """Where the loop's own estimates rule this tolerance out, whatever another pass says."""
    return (result.magnification > _SUSPECT * _RTOL / rtol) | (result.blur > PROMISED_DAYS / (_BLUR_MARGIN * rtol))


def _apart(old: Array, new: Array, scale: Array) -> Flags:
    with np.errstate(all="ignore"):
        return (np.abs(new - old) > _AGREEMENT * PROMISE * scale) | (np.isnan(old) != np.isnan(new))
