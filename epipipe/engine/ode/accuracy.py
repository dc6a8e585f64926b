"""Keeps the accuracy promise, and pays for it only in the scenarios that need it.

Most need one cheap pass. Those whose infection could return from a deep trough get relative error control. Those whose
errors may have been magnified are redone at tighter tolerances until two passes agree. Each choice depends on that
scenario alone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epipipe.engine.loop import Pass, Rows, Samples
from epipipe.engine.ode.error_control import Tolerance
from epipipe.engine.ode.passes import Passes
from epipipe.engine.status import PROMISE, PROMISED_DAYS, REGROWS, Status
from epipipe.spec.study import Array, SolverSettings

Flags = NDArray[np.bool_]

_RTOL = 3e-7
_NEGATIVE = 3e-6
_DAILY_TIGHTENING = 30  # a day's total is a small difference of two large integrals
_REGROWTH_TIGHTENING = 4  # cheaper than the check that later waves would otherwise call for
_DYING_OUT = 1e6  # a fall from the peak, beyond which a second wave is no longer expected
_TRUSTED, _CONFIRMED = 20, 120  # the largest magnification of a first pass, and of one that agrees with the last
_BLUR_MARGIN = 20
_TIGHTENING, _TIGHTEST = 16, 1e-12  # tighter still, rounding takes over
_AGREEMENT = 3  # promises; the tighter of two passes is about _TIGHTENING times nearer to the truth than to the other


class Accuracy:
    """`as_stored` turns what the loop wrote for a sample into what the user gets."""

    def __init__(
        self, passes: Passes, settings: SolverSettings, as_stored: Callable[[int, Array], Array], daily: bool
    ) -> None:
        self._passes, self._run, self._as_stored = passes, passes.run, as_stored
        self._checked = not (settings.rtol or settings.atol or settings.method == "rk4")
        rtol = settings.rtol or _RTOL / (_DAILY_TIGHTENING if daily else 1)
        self._strict = Tolerance(rtol, negative=max(_NEGATIVE, 10 * rtol))
        self._cheap = self._patient = None
        if settings.atol:
            self._strict = replace(self._strict, absolute=settings.atol / rtol)
        elif passes.problem.can_grow is not None and settings.method != "rk4":
            self._cheap = replace(self._strict, relative_until=0)
            self._strict = replace(self._strict, rtol=rtol / _REGROWTH_TIGHTENING)
            self._patient = replace(self._strict, relative_until=_DYING_OUT)

    def solve(self, inputs: Array, samples: Samples) -> Pass:
        result = Pass.empty(self._passes.problem, inputs.shape[1])

        def attempt(among: Flags, tolerance: Tolerance) -> None:
            if (rows := np.flatnonzero(among)).size:
                chosen = slice(None) if among.all() else rows  # a slice needs no copy
                result.table[:, chosen] = self._run(inputs[:, chosen], tolerance, samples, rows).table
                self._check(result, inputs, samples, tolerance, among)

        if self._cheap and self._patient:
            waves = self._passes.expects_waves(inputs)
            attempt(~waves, self._cheap)
            attempt(waves, self._patient)
            attempt(result.status == REGROWS, self._strict)
        else:
            attempt(np.ones(inputs.shape[1], bool), self._strict)
        return result

    def _check(self, result: Pass, inputs: Array, samples: Samples, used: Tolerance, among: Flags) -> None:
        """Make sure of the doubtful ones among scenarios that were solved at this tolerance.

        A looser pass would be cheaper, but proves nothing: where stability sets the steps, it makes the same error.
        """
        if not self._checked:
            return
        rtol = used.rtol
        # The loop's estimates do not follow signed states, whose errors add up over each swing.
        has_signed = self._passes.problem.counts < self._passes.problem.compartments
        doubtful = self._doubtful(result, rtol, _TRUSTED) | has_signed
        rows = np.flatnonzero(among & (result.status == Status.SOLVED) & doubtful)
        while rows.size and rtol / _TIGHTENING >= _TIGHTEST:
            rtol /= _TIGHTENING
            rows = self._tighten(result, inputs, samples, rows, replace(used, rtol=rtol))

    def _tighten(self, result: Pass, inputs: Array, samples: Samples, rows: Rows, tolerance: Tolerance) -> Rows:
        """Redo these rows, and give those that cannot be trusted yet."""
        before = [array[rows] for array in samples]
        tighter = self._run(inputs[:, rows], tolerance, samples, rows)
        moved = self._differ(Pass(result.table[:, rows]), before, tighter, [array[rows] for array in samples])
        result.table[:, rows] = tighter.table
        return rows[(moved | self._doubtful(tighter, tolerance.rtol, _CONFIRMED)) & (tighter.status == Status.SOLVED)]

    def _differ(self, loose: Pass, loose_samples: Samples, tight: Pass, tight_samples: Samples) -> Flags:
        differ = np.logical_or.reduce(_apart(loose.values, tight.values, tight.scales), axis=0)
        for index, pair in enumerate(zip(loose_samples, tight_samples, strict=True)):
            old, new = (self._as_stored(index, array) for array in pair)
            differ |= _apart(old, new, np.fmax.reduce(np.abs(new), axis=1, keepdims=True)).any(axis=1)
        return differ

    def _doubtful(self, result: Pass, rtol: float, most: float) -> Flags:
        """Where the loop's own estimates rule this tolerance out."""
        promised = PROMISED_DAYS * self._passes.problem.day
        return (result.magnification > most * _RTOL / rtol) | (result.blur > promised / (_BLUR_MARGIN * rtol))


def _apart(old: Array, new: Array, scale: Array) -> Flags:
    with np.errstate(all="ignore"):
        return (np.abs(new - old) > _AGREEMENT * PROMISE * scale) | (np.isnan(old) != np.isnan(new))
