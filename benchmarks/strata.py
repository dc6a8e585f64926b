"""Ages by doses by regions of `seir`, against a loop over SciPy's RK45 whose right-hand side is vectorized NumPy.

The contact matrices, the populations and the rates of the moves are synthetic.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.engine.integrator import Integrator
from epipipe.engine.status import PROMISE
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array

END, SIGMA, GAMMA, SECOND_DOSE, SEEDED = 365, 1 / 5.2, 0.2, 1 / 28, 1e-5
DOSES, SUSCEPTIBILITY = ("none", "one", "two"), np.array([1, 0.5, 0.15])
INPUTS = ("contact", "uptake")
RTOL = 1e-6


class Country:
    """People move to the `reach` nearest regions on either side, on a ring. Contacts join all ages and all regions."""

    def __init__(self, ages: int = 16, regions: int = 20, reach: int = 10) -> None:
        random = np.random.default_rng(0)
        self.ages, self.regions = [f"age{i}" for i in range(ages)], [f"region{i}" for i in range(regions)]
        sizes = np.linspace(1.4, 0.6, ages)
        self.people = np.outer(sizes, random.uniform(2e4, 2e5, regions))
        met = sizes / (1 + _gaps(ages))  # in proportion to the sizes, so that contacts are mutual
        self.by_age = 12 * met / met.sum(axis=1).mean()
        distance = np.minimum(_gaps(regions), regions - _gaps(regions))
        pull = np.where(distance > 0, random.uniform(0.5, 1.5, distance.shape) / np.maximum(distance, 1) ** 2, 0)
        self.by_region = 0.9 * np.eye(regions) + 0.1 * pull / pull.sum(axis=1, keepdims=True)
        self.migration = np.where(distance <= reach, 2e-4 * pull, 0)  # from the row to the column

    def document(self) -> dict[str, Any]:
        def by_group(people: Array) -> dict[str, Any]:
            rows = zip(self.ages, people.tolist(), strict=True)
            unvaccinated = {age: dict(zip(self.regions, row, strict=True)) for age, row in rows}
            return {"none": unvaccinated, "one": 0, "two": 0}

        doses = {
            "first_dose": {"from": "none", "to": "one", "rate": "uptake", "of": ["S", "R"]},
            "second_dose": {"from": "one", "to": "two", "rate": SECOND_DOSE, "of": ["S", "R"]},
        }
        return {
            "model": "seir",
            "time": {"end": END},
            "groups": {
                "age": {"labels": self.ages, "contacts": {"rows": "participant", "values": self.by_age.tolist()}},
                "dose": {"labels": list(DOSES), "contacts": "proportional", "moves": doses},
                "region": {
                    "labels": self.regions,
                    "contacts": {"rows": "participant", "values": self.by_region.tolist()},
                    "moves": {"migration": {"rows": "origin", "values": self.migration.tolist()}},
                },
            },
            "parameters": {
                "contact": 0.04,
                "uptake": 0.002,
                "beta": {dose: f"contact * {share}" for dose, share in zip(DOSES, SUSCEPTIBILITY, strict=True)},
                "population": by_group(self.people),
                "seeded": by_group(SEEDED * self.people),
            },
            "sweep": {
                "contact": {"from": 0.03, "to": 0.06, "count": 8},
                "uptake": {"from": 1e-3, "to": 4e-3, "count": 8},
            },
            "outcomes": {"peak_cases": "peak(I)", "recovered": "final(R)"},
        }

    def by_scipy(self, contact: float, uptake: float, times: Array, **options: Any) -> Array:
        """The outcomes. The state has the shape (compartments, doses, ages, regions)."""
        start = np.zeros((4, 3, *self.people.shape))
        start[0, 0], start[2, 0] = (1 - SEEDED) * self.people, SEEDED * self.people
        beta, rates = contact * SUSCEPTIBILITY[:, None, None], np.array([uptake, SECOND_DOSE])[:, None, None]
        moving, by_region = self.migration - np.diag(self.migration.sum(axis=1)), self.by_region.T.copy()

        def change(t: float, flat: Array) -> Array:
            y = flat.reshape(start.shape)
            pooled = y.sum(axis=1)
            infection = beta * (self.by_age @ (pooled[2] / pooled.sum(axis=0)) @ by_region) * y[0]
            onset, recovery, dosed = SIGMA * y[1], GAMMA * y[2], rates * y[::3, :2]
            slope = (flat.reshape(-1, len(moving)) @ moving).reshape(start.shape)
            slope[0] -= infection
            slope[1] += infection - onset
            slope[2] += onset - recovery
            slope[3] += recovery
            slope[::3, :2] -= dosed
            slope[::3, 1:] += dosed
            return slope.ravel()

        run = solve_ivp(change, (0, END), start.ravel(), "RK45", times, **options)
        totals = run.y.reshape(4, -1, len(times))[2:].sum(axis=1)
        return np.array([totals[0].max(), totals[1, -1]])


def _gaps(count: int) -> Array:
    return abs(np.subtract.outer(np.arange(count), np.arange(count)))


def measure(quick: bool = False, reach: int = 10) -> dict[str, float]:
    """CPU seconds: for a scenario of each method, and for preparing ours. `error` is a share of the promise."""
    country = Country(4, 6, reach) if quick else Country(reach=reach)
    begun = time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        study = load_study(country.document())
    values = np.array(np.meshgrid(*(axis.coordinates for axis in study.axes))).reshape(len(INPUTS), -1)
    lowering = Lowering(study, INPUTS)
    integrate = Integrator(lowering.system, END, [lowering.outcome(each.expr) for each in study.outcomes.values()])
    r0 = Reproduction(lowering).r0
    first = integrate(values[:, :1])
    r0(values[:, :1])
    preparing = time.process_time() - begun

    days, points = np.arange(END + 1.0), values.T[:: 9 if not quick else 63]
    turns = [
        (
            _seconds(lambda: integrate(values)) / values.shape[1],
            _seconds(lambda: r0(values)) / values.shape[1],
            _seconds(lambda: [country.by_scipy(*point, days, rtol=RTOL) for point in points]) / len(points),
        )
        for _ in range(1 if quick else 3)
    ]
    figures = dict(zip(("seconds", "r0_seconds", "scipy_seconds"), np.min(turns, axis=0).tolist(), strict=True))
    truth = country.by_scipy(*values[:, 0], np.linspace(0, END, 10 * END + 1), rtol=1e-10, atol=1e-12)
    error = float(abs(first.measures[:, 0] / truth - 1).max() / PROMISE)
    return figures | {"preparing_seconds": preparing, "error": error, "equations": len(lowering.system.states)}


def _seconds(work: Callable[[], object]) -> float:
    begun = time.thread_time()
    work()
    return time.thread_time() - begun
