"""Flows rewritten so that they keep their precision however few are infected.

A force of infection such as `1 - exp(-x)` is a small difference of large numbers. Rounding makes it a staircase near
x = 0, where a search for equilibria then finds false ones. The integrator's rule mends the commonest forms. Any other
difference f that is 0 without infection is replaced by its *deviation* f - f0, where f0 is f without infection. That
is worked out operator by operator, with no such difference in it: for a product, ab - a0 b0 = (a - a0) b + a0 (b - b0).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from epipipe.engine.prepare.rearranging import without_cancellation
from epipipe.spec.expressions.expr import ONE, TRUTHS, ZERO, Expr, find, make, rewrite, sum_of, walk, where
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.system import System

_NOBODY = 1e-12  # of all people; a search for an equilibrium takes a group that drains below this
_PROBES = 8
_ROUNDING = 1e-14


def with_precise_flows(system: System) -> System:
    """The same equations. Outside strata, a flow with no such difference in it stays exactly as it is."""
    if any(map(_can_cancel, walk(transfer.amount for transfer in system.transfers))):
        system = _rewritten(system, _Deviations(system).mended)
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


class _Deviations:
    def __init__(self, system: System) -> None:
        self._free = {state.symbol: ZERO if state.infected else state.symbol for state in system.states}  # each f0
        self._deviation = {state.symbol: state.symbol if state.infected else ZERO for state in system.states}

    def mended(self, node: Expr) -> Expr:
        """A rule for `rewrite`."""
        if not _can_cancel(node) or not find([node], "state"):
            return node
        precise = without_cancellation(node)
        if precise is not node:
            return _guarded_power(precise, node)
        for part in walk([node], stop=self._free.__contains__):
            if part not in self._free:
                self._free[part] = self._without_infection(part)
                self._deviation[part] = self._deviation_of(part)
        if self._deviation[node] is ZERO or not self._cancels(node):
            return node
        precise = self._chain_rule(node)
        return where(_is_finite(precise), precise, node)  # f0 is 0 / 0 where everyone is infected

    def _cancels(self, node: Expr) -> bool:
        """Whether the node is 0 without infection although its operands are not."""
        operand = self._free[node.args[0]]
        return operand is not ZERO and (self._free[node] is ZERO or _vanishes(self._free[node], operand))

    def _without_infection(self, node: Expr) -> Expr:
        operands = [self._free[arg] for arg in node.args]
        if not operands:
            return node
        if node.op == "living":
            return operands[0]
        if node.op == "div" and operands[0] is operands[1] and operands[0] is not ZERO:
            return ONE
        return make(node.op, *operands, value=node.value)

    def _deviation_of(self, node: Expr) -> Expr:
        if all(self._deviation[arg] is ZERO for arg in node.args):
            return ZERO
        if self._free[node] is ZERO and node.op != "contacts" and not _can_cancel(node):
            return node
        return self._chain_rule(node)

    def _chain_rule(self, node: Expr) -> Expr:
        """f - f0, from the deviations of the operands."""
        f0, free = self._free[node], [self._free[arg] for arg in node.args]
        deviations = [self._deviation[arg] for arg in node.args]
        a, a0, da = node.args[0], free[0], deviations[0]
        b, db = node.args[-1], deviations[-1]
        match node.op:
            case "add" | "sub" | "neg" | "contacts" | "row":
                return make(node.op, *deviations, value=node.value)
            case "living":
                return da
            case "mul":
                return da * b + a0 * db
            case "div":
                return (da - f0 * db) / b
            case "exp" | "expm1":
                return make("exp", a0) * make("expm1", da)
            case "log":
                return make("log1p", da / a0)
            case "log1p":
                return make("log1p", da / (1 + a0))
            case "pow":
                return _guarded_power(f0 * make("expm1", b * make("log1p", da / a0) + db * make("log", a0)), node - f0)
            case "sqrt":
                return da / (node + f0)
            case "sin":
                return 2 * make("cos", a0 + da / 2) * make("sin", da / 2)
            case "cos":
                return -2 * make("sin", a0 + da / 2) * make("sin", da / 2)
            case "tanh":
                return make("tanh", da) * (1 - node * f0)
            case "abs":
                return make("max", (a0 - f0) + da, (-a0 - f0) - da)
            case "min" | "max":
                return make(node.op, (a0 - f0) + da, (free[1] - f0) + db)
            case "where":
                return where(a, (free[1] - f0) + deviations[1], (free[2] - f0) + db)
        return node - f0


def _can_cancel(node: Expr) -> bool:
    if node.op == "add":
        return any(arg.op == "neg" or (arg.op == "num" and arg.value < 0) for arg in node.args)
    return node.op in ("sub", "log")


def _guarded_power(precise: Expr, written: Expr) -> Expr:
    """A power is mended through the logarithm of its base, which a base of 0 or less does not have."""
    exponents = [node.args[0] for node in walk([precise], stop=lambda n: n.op == "expm1") if node.op == "expm1"]
    if not exponents or not find(exponents[-1:], "log", "log1p"):
        return precise
    return where(_is_finite(exponents[-1]), precise, written)


def _is_finite(node: Expr) -> Expr:
    return make("lt", make("abs", node), math.inf)


def _vanishes(node: Expr, scale: Expr) -> bool:
    """Whether it is 0 everywhere, as `(S + R) - S - R` is. Random points show that only for a smooth expression."""
    if find([node], "min", "max", "abs", "where", "floor", "ceil", "mod", *TRUTHS):
        return False
    random = np.random.default_rng(0)
    leaves = [part for part in walk([node, scale]) if not part.args and part.op != "num"]
    value, size = evaluate([node, scale], {part: random.uniform(0.1, 1, _PROBES) for part in leaves})
    return bool(np.all(abs(value) < _ROUNDING * abs(size)))
