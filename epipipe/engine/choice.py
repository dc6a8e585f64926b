"""`auto`: each lane moves between an explicit and an implicit stepper, judging by its own steps alone."""

from __future__ import annotations

from epipipe.engine.code import Code
from epipipe.engine.memory import Cell, MaskCell
from epipipe.engine.vector import Mask, Vector

TOO_STIFF = 65
"""The status of a lane that must be redone by code that has an implicit stepper; it is never stored."""

_NEAR_LIMIT = 0.75
_PATIENCE, _TRIAL = 2, 6
_UNEXPLAINED_STEPS = 2000  # stiffness that the diagonal of the Jacobian does not show is found by trying


class Choice:
    """`cost` is that of an implicit step in explicit ones. It is tried only with `worthwhile` explicit steps to go."""

    def __init__(self, code: Code, stable_until: float, cost: float, worthwhile: float) -> None:
        self._limit, self._cost, self._worthwhile = stable_until, cost, worthwhile
        self.implicit = MaskCell(code, False)
        self._evidence, self._patience = Cell(code, 0), Cell(code, _PATIENCE)

    def update(self, stepped: Mask, h: Vector, fastest_rate: Vector, remaining: Vector) -> None:
        """Gather evidence for a change, given the step that each lane wants next."""
        implicit, reach = self.implicit.value, h * fastest_rate
        held_back = (reach > _NEAR_LIMIT * self._limit).choose(1, 1 / _UNEXPLAINED_STEPS)
        wasteful = (reach < _NEAR_LIMIT * self._limit * self._cost).choose(1, 0)
        evidence = self._evidence.value + implicit.choose(wasteful, held_back)
        back = stepped & implicit & (evidence >= _TRIAL)
        forth = stepped & ~implicit & (evidence >= self._patience.value) & (remaining > h * self._worthwhile)
        self._evidence.set((back | forth).choose(0, evidence), stepped)
        self._patience.set(self._patience.value * 3, back)
        self.implicit.set(implicit ^ (back | forth))
