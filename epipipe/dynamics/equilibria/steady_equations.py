"""The equations of an equilibrium, made regular.

Compartments that only accumulate are left out. In each closed population, the condition that the total keeps its
initial value takes the place of one equation, which the others imply.
"""

from __future__ import annotations

import numpy as np

from epipipe.dynamics.linalg.expression_matrix import Matrix
from epipipe.dynamics.linalg.reachability import connected_sets
from epipipe.dynamics.linalg.scenario_columns import Mask, in_pieces
from epipipe.dynamics.linalg.spectrum import eigenvalues
from epipipe.dynamics.linalg.stability_proof import surely_decays
from epipipe.engine.codegen.array_function import Function
from epipipe.jit.compile_once import once
from epipipe.spec.expressions.calculus import directional
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, find, sum_of
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import SCENARIO
from epipipe.spec.study import Array
from epipipe.spec.system import System, Transfer

_NEUTRAL = 1e-12  # of the largest eigenvalue: rounding moves an eigenvalue of 0 by less
_PROBES = 64


class Equations:
    """For a system without interventions that does not depend on time.

    Methods take inputs of shape (inputs, n) and the sizes of the `live` states, of shape (live, n).
    """

    def __init__(self, system: System, laws: list[list[int]] | None = None) -> None:
        self.system = system
        read = set(find(system.derivatives, "state"))
        self.live = [i for i, symbol in enumerate(system.symbols) if symbol in read]
        self.symbols = [system.symbols[i] for i in self.live]
        self.infected = [place for place, i in enumerate(self.live) if system.states[i].infected]
        if laws is None:
            laws = [[self.live.index(i) for i in members] for members in _closed_sets(system, self.live)]
        self.laws = laws
        self._changes = [system.derivatives[i] for i in self.live]
        self._arguments = [*system.input_symbols, *self.symbols]
        self.conserving = {self._dependent(law): law for law in self.laws}  # by the place of the equation replaced

    @once
    def residuals(self) -> list[Expr]:
        """0 at an equilibrium."""
        residuals = list(self._changes)
        for place, law in self.conserving.items():
            totals = sum_of(self.symbols[k] for k in law), sum_of(self.system.initial[self.live[k]] for k in law)
            residuals[place] = totals[0] - totals[1]
        return residuals

    def residual(self, values: Array, sizes: Array) -> Array:
        return self._residual(np.concatenate([values, sizes]))

    def jacobian(self, values: Array, sizes: Array) -> Array:
        """Of the residual by the sizes, shape (live, live, n)."""
        matrix = self._flow_jacobian(np.concatenate([values, sizes]))
        for place, law in self.conserving.items():
            matrix[place] = 0
            matrix[place, law] = 1
        return matrix

    def input_slopes(self, values: Array, sizes: Array) -> Array:
        """Of the residual by the inputs, shape (inputs, live, n)."""
        return self._input_slopes(np.concatenate([values, sizes])).reshape(len(values), *sizes.shape)

    def eigenvalues(self, values: Array, sizes: Array) -> np.ndarray:
        """Those that count for stability, shape (live - laws, n): a closed population's total cannot be disturbed."""
        return in_pieces(self._eigenvalues, np.concatenate([values, sizes]), len(self.live) ** 2)

    def stability(self, values: Array, sizes: Array) -> Array:
        """1 where `is_stable` holds for those eigenvalues, 0 where not, and NaN where the flows have no slope."""
        return in_pieces(self._stability, np.concatenate([values, sizes]), 8 * len(self.live) ** 2)

    def _dependent(self, law: list[int]) -> int:
        """An uninfected member if there is one, so that small numbers of infected keep their own equations."""
        return next((place for place in law if place not in self.infected), law[0])

    def _flow_jacobian(self, arguments: Array) -> Array:
        matrix, entries = self._matrix
        return matrix.dense(entries(arguments))

    def _eigenvalues(self, arguments: Array) -> np.ndarray:
        return eigenvalues(self._reduced_jacobian(arguments)).T

    def _stability(self, arguments: Array) -> Array:
        matrix = self._reduced_jacobian(arguments)
        result = np.ones(arguments.shape[1])
        doubtful = ~surely_decays(matrix)
        spectrum = eigenvalues(matrix[:, :, doubtful]).T
        result[doubtful] = np.where(np.isnan(spectrum).any(axis=0), np.nan, is_stable(spectrum))
        return result

    def _reduced_jacobian(self, arguments: Array) -> Array:
        matrix = self._flow_jacobian(arguments)
        for place, law in self.conserving.items():
            matrix[:, law] -= matrix[:, [place]]
        free = [place for place in range(len(self.live)) if place not in self.conserving]
        return matrix[np.ix_(free, free)] if self.conserving else matrix

    @once
    def _matrix(self) -> tuple[Matrix, Function]:
        matrix = Matrix.jacobian(self._changes, self.symbols)
        return matrix, Function(self._arguments, matrix.entries)

    @once
    def _residual(self) -> Function:
        return Function(self._arguments, self.residuals)

    @once
    def _input_slopes(self) -> Function:
        slopes = [slope for symbol in self.system.input_symbols for slope in directional(self.residuals, {symbol: ONE})]
        return Function(self._arguments, slopes)


def growing(spectrum: np.ndarray) -> Mask:
    """For eigenvalues along the first axis: which belong to a disturbance that grows, or are NaN."""
    largest = np.maximum(abs(spectrum.real), abs(spectrum.imag)).max(axis=0, initial=0)
    return np.asarray(~(spectrum.real <= _NEUTRAL * largest))


def is_stable(spectrum: np.ndarray) -> Mask:
    """Whether no disturbance grows. One that only lingers does not count."""
    return np.asarray(~growing(spectrum).any(axis=0))


def _closed_sets(system: System, live: list[int]) -> list[list[int]]:
    """The sets of live states whose total never changes, whatever the inputs."""
    transfers = [transfer for transfer in system.transfers if transfer.amount is not ZERO]
    inside = set(live)
    moves = [(t.source, t.target) for t in transfers if t.source in inside and t.target in inside]
    amounts = _probed_amounts(system, transfers)

    def is_closed(members: list[int]) -> bool:
        own = set(members)
        entering = [k for k, t in enumerate(transfers) if t.target in own and t.source not in own]
        leaving = [k for k, t in enumerate(transfers) if t.source in own and t.target not in own]
        crossing = np.concatenate([amounts[entering], -amounts[leaving]])
        net, gross = abs(crossing.sum(axis=0)), abs(crossing).sum(axis=0)
        return bool(np.isfinite(net).any() and not (net > 1e-13 * gross).any())

    sets = connected_sets(live, moves)
    closed = [members for members in sets if is_closed(members)]
    # Births in one set can replace the deaths of another, such as those vaccinated before the start.
    rest = inside.difference(*closed)
    position = {symbol: i for i, symbol in enumerate(system.symbols)}
    births = [(t.target, t.amount) for t in transfers if t.source is None and t.target in rest]
    links = [(i, position[s]) for i, amount in births for s in find([amount], "state") if position[s] in rest]
    return closed + [members for members in connected_sets(sorted(rest), moves + links) if is_closed(members)]


def _probed_amounts(system: System, transfers: list[Transfer]) -> Array:
    """The amounts at seeded random states and inputs of many sizes, shape (transfers, probes)."""
    random = np.random.default_rng(0)
    values = {symbol: 10 ** random.uniform(-3, 0, _PROBES) for symbol in system.input_symbols}
    scale = 10 ** np.linspace(-3, 10, _PROBES)
    values |= {symbol: scale * random.uniform(0.1, 1, _PROBES) for symbol in system.symbols}
    values |= {symbol: np.arange(_PROBES, dtype=float) for symbol in system.input_symbols if symbol.value == SCENARIO}
    amounts = evaluate([transfer.amount for transfer in transfers], values)
    return np.array([np.broadcast_to(amount, _PROBES) for amount in amounts]).reshape(-1, _PROBES)
