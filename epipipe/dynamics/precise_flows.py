"""The flows as R0 and the searches for equilibria see them: precise however few are infected.

Rounding makes a force of infection such as `1 - exp(-x)` a staircase near x = 0, where a search then finds false
equilibria. The rewrites are the integrator's. Here their slopes must be finite too, and a stratum may be empty.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial

from epipipe.engine.prepare.rearranging import without_cancellation
from epipipe.engine.prepare.small_differences import Deviations, can_cancel
from epipipe.spec.expressions.expr import Expr, find, make, rewrite, sum_of, walk, where
from epipipe.spec.system import System

_NOBODY = 1e-12  # of all people; a search for an equilibrium takes a group that drains below this


def with_precise_flows(system: System) -> System:
    """The same equations. Outside strata, a flow with no such difference in it stays exactly as it is."""
    if any(map(can_cancel, walk(transfer.amount for transfer in system.transfers))):
        infected = {i for i, state in enumerate(system.states) if state.infected}
        system = _rewritten(system, partial(_mended, Deviations(system, infected, _is_finite)))
    if system.is_stratified:
        system = _rewritten(system, partial(_share_of_nobody, _NOBODY * sum_of(system.initial)))
    return system


def _rewritten(system: System, rule: Callable[[Expr], Expr]) -> System:
    written = [part for t in system.transfers for part in (t.amount, t.rate) if part is not None]
    new = dict(zip(written, rewrite(written, rule), strict=True))
    transfers = tuple(
        t if new[t.amount] is t.amount else dataclasses.replace(t, amount=new[t.amount], rate=t.rate and new[t.rate])
        for t in system.transfers
    )
    return dataclasses.replace(system, transfers=transfers)


def _share_of_nobody(nobody: Expr, node: Expr) -> Expr:
    """It is 0, as in a run: strata may well be empty. A denominator without bound makes the slopes 0 too."""
    if node.op != "div" or node.args[1].op != "living":
        return node
    living = node.args[1].args[0]
    return node.args[0] / make("living", where(make("le", living, nobody), math.inf, living))


def _mended(deviations: Deviations, node: Expr) -> Expr:
    precise = without_cancellation(node)
    if precise is node or not find([node], "state"):
        return deviations.expanded(node)
    return deviations.guarded_power(precise, node)


def _is_finite(node: Expr) -> Expr:
    return make("lt", make("abs", node), math.inf)
