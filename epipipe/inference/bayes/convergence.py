"""Whether independent chains agree, and how many independent draws they are worth. ArviZ works out both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epipipe.spec.study import Array

LEAST_ESS = 1000
MOST_R_HAT = 1.01
TAILS, TAIL_SHARE = (0.05, 0.95), 0.4  # of LEAST_ESS, in the tails: Vehtari and others (2021) ask for 400
NOT_CONVERGED = "The sampler did not converge: do not rely on this."


@dataclass(frozen=True, eq=False)
class Convergence:
    """For each quantity: the rank-normalised split R-hat, and the effective sample size of the bulk and the tails."""

    r_hat: Array
    ess: Array
    tail_ess: Array

    @classmethod
    def of(cls, draws: Array) -> Convergence:
        """From (chains, draws, quantities)."""
        from arviz_stats.base import array_stats

        series = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
        with np.errstate(all="ignore"):
            r_hat = array_stats.rhat(series)
            bulk, tail = array_stats.ess(series), array_stats.ess(series, method="tail", prob=TAILS)
        # ArviZ gives NaN for chains that never moved.
        return cls(np.where(np.isnan(r_hat), np.inf, r_hat), np.nan_to_num(bulk), np.nan_to_num(tail))

    def shortfalls(self, least_ess: float = LEAST_ESS) -> Array:
        """About how many times longer the chains must be, for each quantity. At most 1 means that it has converged."""
        ess = np.maximum(np.minimum(self.ess, self.tail_ess / TAIL_SHARE), 1)
        return np.maximum(least_ess / ess, (self.r_hat - 1) / (MOST_R_HAT - 1))

    def is_reached(self) -> bool:
        return bool(self.shortfalls().max() <= 1)

    def warnings(self, names: Sequence[str]) -> list[str]:
        if self.is_reached():
            return []
        shortfalls = self.shortfalls()
        worst = int(np.argmax(shortfalls))
        return [
            f"The sampler did not converge for {np.sum(shortfalls > 1)} of {len(names)} unknowns, so do not rely on "
            f"the estimates, their intervals or anything drawn from them. The worst is {names[worst]}, with an R-hat "
            f"of {self.r_hat[worst]:.3f} (at most {MOST_R_HAT} is wanted) and an effective sample size of "
            f"{self.ess[worst]:,.0f} (at least {LEAST_ESS:,}), {self.tail_ess[worst]:,.0f} in the tails (at least "
            f"{TAIL_SHARE * LEAST_ESS:.0f}). Fix the parameters that the data cannot tell apart, or give them narrower "
            "priors."
        ]
