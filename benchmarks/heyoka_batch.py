"""heyoka in batch mode, with the best settings that keep our accuracy promise.

The comparison leans its way: its compiling and tuning are not timed, it finds no peaks and no R0, and only what it
returns (the final state, or the daily states) must be accurate.
"""

from __future__ import annotations

import dataclasses
import math
import time
from dataclasses import dataclass
from pathlib import Path

import heyoka
import numpy as np

from benchmarks import scipy_loop
from benchmarks.heyoka_system import HeyokaSystem
from benchmarks.workload import Workload
from epipipe.jit.cpu import host
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.study import Array
from tests.reference import PROMISE

ORDERS = range(4, 26)
WIDEST = 64  # scenarios in a batch
TRIAL_SECONDS = 0.25
LEADERS, REMATCHES = 4, 3
LARGE = 50  # states: beyond these, each setting takes heyoka many seconds to compile, so the search stops at a loss


@dataclass(frozen=True)
class Settings:
    order: int  # heyoka's tolerance sets the order, and nothing else
    batch: int
    compact: bool = False
    avx512: bool = False

    @property
    def tolerance(self) -> float:
        return math.exp(-2 * (self.order - 1.5))  # heyoka takes the order as ceil(1 - log(tolerance) / 2)

    def __str__(self) -> str:
        flags = [", compact mode"] * self.compact + [", AVX-512 forced"] * self.avx512
        return f"tolerance {self.tolerance:.0e} (order {self.order}), batches of {self.batch}{''.join(flags)}"


def keep_compiled_code_in(folder: Path) -> None:
    heyoka.llvm_state.set_diskcache_path(folder)


class Heyoka:
    def __init__(self, workload: Workload, settings: Settings) -> None:
        self.workload, self.settings, self._system = workload, settings, HeyokaSystem(workload.system)
        self._integrator = heyoka.taylor_adaptive_batch(
            self._system.equations,
            np.ones((len(workload.system.states), settings.batch)),
            tol=settings.tolerance,
            compact_mode=settings.compact,
            force_avx512=settings.avx512,
            fast_math=True,
        )

    def __call__(self, inputs: Array) -> Array:
        """Whole batches in; the states out, with shape (batches, times, states, batch)."""
        system, study, integrator = self.workload.system, self.workload.study, self._integrator
        known = dict(zip(system.input_symbols, inputs, strict=True))
        starts, parameters = (
            self._in_batches([np.broadcast_to(row, inputs.shape[1]) for row in evaluate(roots, known)])
            for roots in (system.initial, self._system.parameters)
        )
        grid = np.repeat(study.trajectories.times[:, None], self.settings.batch, 1) if study.trajectories else None
        shape = (len(starts), 1 if grid is None else len(grid), *starts.shape[1:])
        results = np.empty(shape, float if grid is None else np.float32)
        state, pars, end = integrator.state, integrator.pars, float(study.end)
        for result, start, values in zip(results, starts, parameters, strict=True):
            integrator.set_time(0.0)
            state[:], pars[:] = start, values
            if grid is None:
                integrator.propagate_until(end)
                result[0] = state
            else:
                result[:] = integrator.propagate_grid(grid)[-1]
        return results

    def _in_batches(self, rows: list[Array]) -> Array:
        return np.array(rows).reshape(len(rows), -1, self.settings.batch).transpose(1, 0, 2).copy()

    def error(self, truth: Array) -> float:
        """The worst at the checked scenarios, relative to the largest value of each state in its run."""
        numbers = np.resize(self.workload.checked, WIDEST)
        states = np.concatenate(list(self(self.workload.inputs(numbers))), axis=-1).T[: len(truth)]
        scale = np.abs(truth).max(axis=-1, keepdims=True)
        return float(np.max(np.abs(states - truth[..., -states.shape[-1] :]) / np.where(scale > 0, scale, 1)))

    def scenarios_per_second(self, seconds: float, repeats: int = 3) -> float:
        """The best of some runs over a sample of whole batches, each run lasting about a share of the given time."""
        rate = self._timed(self.workload.sample(4, WIDEST))
        inputs = self.workload.sample(math.ceil(rate * seconds / repeats / WIDEST), WIDEST)
        return max(self._timed(inputs) for _ in range(repeats))

    def _timed(self, inputs: Array) -> float:
        begun = time.thread_time()
        self(inputs)
        return inputs.shape[1] / (time.thread_time() - begun)


def tuned(workload: Workload) -> Heyoka:
    """From the loosest accurate tolerance, the fastest batch size, then order, then vector width."""
    truth, lanes = scipy_loop.true_states(workload), heyoka.recommended_simd_size()
    large = len(workload.system.states) > LARGE

    rates: dict[Settings, float] = {}

    def trial(settings: Settings) -> float:
        solver = Heyoka(workload, settings)
        seconds = TRIAL_SECONDS / (5 if workload.quick else 1)
        return solver.scenarios_per_second(seconds) if solver.error(truth) <= PROMISE else 0

    def rate(settings: Settings) -> float:
        if settings not in rates:
            rates[settings] = trial(settings)
        return rates[settings]

    loosest = next(n for n in ORDERS if Heyoka(workload, Settings(n, lanes, compact=True)).error(truth) <= PROMISE)
    best = next(filter(rate, (Settings(n, lanes, compact=large and workload.quick) for n in ORDERS if n >= loosest)))
    batches = [n for n in (4, 8, 16, 32, WIDEST) if n > lanes]
    orders = [best.order + more for more in (1, 2, 4, 6)]
    forced = [True] if host().extension == "AVX-512" else []
    for field, values in (("batch", batches), ("order", orders), ("avx512", forced)):
        for value in values:
            candidate = dataclasses.replace(best, **{field: value})  # type: ignore[arg-type]
            if rate(candidate) > rate(best):
                best = candidate
            elif large or workload.quick:
                break
    # A short trial on a noisy machine can crown the wrong one, so the leaders race again, in turns.
    leaders = sorted(rates, key=rate)[-LEADERS:]
    for settings in leaders * (0 if workload.quick else REMATCHES):
        rates[settings] = max(rates[settings], trial(settings))
    return Heyoka(workload, max(leaders, key=rate))
