"""The integration loop: one vector of scenarios at a time, each lane with its own time, step and stepper."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from epipipe.engine.choice import TOO_STIFF, Choice
from epipipe.engine.code import Code
from epipipe.engine.control import Control, no_excess, step_factor
from epipipe.engine.cpu import Cpu
from epipipe.engine.events import Events
from epipipe.engine.field import CompiledField
from epipipe.engine.kernel import Compiled, Kernel
from epipipe.engine.lanes import Attempt, Lanes
from epipipe.engine.measures import Taken, recorders
from epipipe.engine.memory import Cell, MaskCell, Memory
from epipipe.engine.pace import Pace
from epipipe.engine.problem import Problem
from epipipe.engine.sampling import Sampler
from epipipe.engine.space import Space, States
from epipipe.engine.status import Status
from epipipe.engine.steppers.base import Stepper
from epipipe.engine.vector import Index, Mask, Vector
from epipipe.spec.expr import num

DIAGNOSTICS = ("status", "steps", "spent", "blur")
"""The first rows of the results. Each measure's value follows, and then each one's scale."""

_FIRST_STEP = 0.2  # of the fastest time scale
_STEP_AFTER_SWITCH = 2.0


@dataclass(frozen=True)
class Method:
    stepper: Stepper
    max_steps: float
    fixed_step: float | None = None
    implicit: Stepper | None = None  # for the lanes that turn out stiff
    implicit_cost: float | None = None  # of a step, in explicit ones. Without `implicit`, very stiff lanes give up.


@dataclass(frozen=True)
class Program:
    """Call it with inputs, results, a tolerance, sample addresses, sample rows, a workspace and the lane count."""

    run: Compiled
    lanes: int
    workspace: int  # doubles


def compile_loop(problem: Problem, method: Method, element: str, cpu: Cpu | None) -> Program:
    kernel = Kernel(cpu)
    code = kernel.function(pointers=6, integers=1)
    inputs, results, tolerance, addresses, rows, workspace = code.pointer_arguments
    (count,) = code.integer_arguments
    space = Space(code, problem, workspace)
    with code.count(0, count, code.lanes) as first:
        per_scenario = code.gap()
        sampler = Sampler(space, addresses, rows.skip(first, "i64"), element) if problem.samples else None
        for row, value in enumerate(_Loop(space, method, tolerance, sampler).run()):
            results.skip(count * row + first)[0] = value
        with code.filling(per_scenario):
            loads = {node: partial(_input, inputs, count, first, i) for i, node in enumerate(problem.inputs)}
            space.hoist(Pace.PER_SCENARIO, loads)
    return Program(kernel.compile(code), code.lanes, space.workspace_vectors * code.lanes)


def _input(inputs: Memory, count: Index, first: Index, row: int) -> Vector:
    return inputs.skip(count * row + first)[0]


class _Loop:
    def __init__(self, space: Space, method: Method, tolerance: Memory, sampler: Sampler | None) -> None:
        self._space, self._method, self._sampler = space, method, sampler
        self._code: Code = space.code
        self._problem, code = space.problem, space.code
        self._lanes = Lanes(space)
        self._field = CompiledField(space)
        self._events = Events(space, self._lanes)
        self._control = Control(space, self._lanes, tolerance)
        self._recorders = recorders(space, self._lanes)
        self._choice = None
        if method.implicit_cost:
            worthwhile = method.implicit_cost * (4 if method.implicit else 200)
            self._choice = Choice(code, method.stepper.stable_until, method.implicit_cost, worthwhile)
        self._wanted, self._steps = Cell(code, method.fixed_step or math.inf), Cell(code, 0)
        self._new_y, self._new_slope = space.array(), space.array()
        terms = max(stepper.dense_terms for stepper in (method.stepper, method.implicit) if stepper)
        self._dense = [space.array() for _ in range(terms)]
        self._ratio, self._factor = Cell(code, 0), Cell(code, 1)

    def run(self) -> list[Vector]:
        space, lanes, code = self._space, self._lanes, self._code
        emit = space.emitter({})
        for within in self._problem.bounds:
            lanes.stop(~emit.truth(within), Status.OUT_OF_RANGE)
        with code.loop() as go_on_if:
            due = self._events.due.value & lanes.running.value
            with code.when(due, rare=True):
                per_switch = self._restart(due)
            lanes.running.set(lanes.running.value & (lanes.t.value < self._problem.end))
            go_on_if(lanes.running.value)
            self._step()
        results = self._finish()
        with code.filling(per_switch):
            space.hoist(Pace.PER_SWITCH, {})
        return results

    def _restart(self, due: Mask) -> list[str]:
        """Start afresh where the equations may have changed. Gives the gap for what depends on the switches."""
        space, lanes = self._space, self._lanes
        self._events.settle(due)
        per_switch = self._code.gap()
        t = lanes.t.value
        slope = self._field.rhs(t, States.of(lanes.y))
        for i in space.positions():
            lanes.slope[i] = due.choose(slope.at(i), lanes.slope[i])
        emit = space.at(t, lanes.y)
        changed = due if self._problem.switched else due & t.equals(0)
        self._control.restart(changed, emit)
        if not self._method.fixed_step:
            cautious = t.equals(0).choose(_FIRST_STEP, _STEP_AFTER_SWITCH) / emit(self._problem.fastest_rate).max(0.01)
            self._wanted.set(cautious.max(1e-12).min(self._wanted.value), changed)
        for recorder in dict.fromkeys(self._recorders):
            recorder.at_stop(due, emit)
        return per_switch

    def _step(self) -> None:
        space, lanes, events = self._space, self._lanes, self._events
        t, stop, wanted = lanes.t.value, events.next_stop.value, self._wanted.value
        if not self._method.fixed_step and self._problem.switching.longest_step is not num(math.inf):
            wanted = wanted.min(space.emitter({})(self._problem.switching.longest_step))
        lands = wanted * (1 + 1e-9) >= stop - t
        h = lands.choose(stop - t, wanted)
        stepped = self._attempt(t, h)
        attempt = Attempt(space, t, h, lanes.y, self._new_y, self._dense)
        accepted, factor = stepped & (self._ratio.value <= 1), self._factor.value
        crossed, fraction = self._code.mask(False), self._code.vector(1)
        end_time = lands.choose(stop, t + h)
        if self._problem.switching.crossings:
            turn = events.turning_point(attempt)
            factor, accepted = (accepted & (turn < 1)).choose(turn, factor), accepted & ~(turn < 1)
            crossed, fraction = events.cut_at_crossing(attempt, accepted)
            end_time = (fraction < 1).choose(attempt.time(fraction).min(end_time), end_time)
        at_end = attempt.at(fraction) if self._problem.switching.crossings else attempt.at_end()
        self._record(Taken(attempt, accepted, fraction, end_time, attempt.at_start(), at_end))
        lanes.t.set(end_time, accepted)
        self._control.commit(accepted, self._new_y, self._new_slope, self._ratio.value)
        arrived = accepted & lands
        events.due.set(crossed | (arrived if self._problem.switches else arrived & (stop < self._problem.end)))
        following = arrived.choose((h * factor).max(wanted), h * factor)
        self._plan_next(stepped, accepted, following)

    def _attempt(self, t: Vector, h: Vector) -> Mask:
        """Try a step in the lanes that use one stepper, while the others wait. Gives those lanes."""
        method, running = self._method, self._lanes.running.value
        if self._choice is None or method.implicit is None:
            self._apply(method.stepper, t, h)
            return running
        explicit, stepped = running & ~self._choice.implicit.value, MaskCell(self._code, running)

        def explicitly() -> None:
            stepped.set(explicit)
            self._apply(method.stepper, t, h)

        self._code.either(explicit, explicitly, partial(self._apply, method.implicit, t, h))
        return stepped.value

    def _apply(self, stepper: Stepper, t: Vector, h: Vector) -> None:
        space, control = self._space, self._control
        step = stepper.step(self._field, t, States.of(self._lanes.y), States.of(self._lanes.slope), h)
        worst, absolute = Cell(self._code, no_excess(space)), control.absolute_floor()
        for start, stop, floor in control.floors():
            for i in space.positions(start, stop):
                new = self._new_y[i] = step.y.at(i)
                self._new_slope[i] = step.slope.at(i)
                for k, term in enumerate(self._dense):
                    term[i] = step.dense[k].at(i) if k < stepper.dense_terms else 0
                excess = control.excess(i, new, step.error.at(i), (floor, absolute))
                worst.set(worst.value.bits().max(excess.bits()).vector())
        self._ratio.set(control.error_ratio(worst.value))
        if stepper.error_order:
            self._factor.set(step_factor(self._ratio.value, stepper.error_order))

    def _record(self, taken: Taken) -> None:
        for recorder in dict.fromkeys(self._recorders):
            recorder.after_step(taken)
        if self._sampler:
            end = self._problem.end
            before = (
                taken.end_time if self._problem.switches else (taken.end_time < end).choose(taken.end_time, 2 * end)
            )
            self._sampler.write(taken.attempt, taken.lanes, before)

    def _plan_next(self, stepped: Mask, accepted: Mask, following: Vector) -> None:
        lanes, method, t = self._lanes, self._method, self._lanes.t.value
        if method.fixed_step:
            lanes.stop(stepped & (self._ratio.value > 1), Status.NOT_FINITE)
            following = accepted.choose(method.fixed_step, following)
        self._wanted.set(following, stepped)
        # Steps shrink without end only at a singularity, or where the equations are undefined.
        lanes.stop(stepped & ~accepted & (following < t * 4e-16 + 1e-100), Status.NOT_FINITE)
        self._steps.set(self._steps.value + 1, stepped)
        lanes.stop((self._steps.value >= method.max_steps) & (t < self._problem.end), Status.TOO_MANY_STEPS)
        if self._choice:
            rate = self._space.at(t, lanes.y)(self._problem.fastest_rate)
            self._choice.update(stepped, following, rate, self._problem.end - t)
            if method.implicit is None:
                lanes.stop(self._choice.implicit.value, TOO_STIFF)

    def _finish(self) -> list[Vector]:
        space, lanes, code = self._space, self._lanes, self._code
        t = lanes.t.value
        if self._sampler and self._problem.switches:  # the last sample sees the switches as they settled at the end
            still = Attempt(space, t, code.vector(1), lanes.y, lanes.y, [])
            self._sampler.write(still, t.equals(self._problem.end), t + t)
        emit = space.at(t, lanes.y)
        pairs = [r.result(measure, emit) for r, measure in zip(self._recorders, self._problem.measures, strict=True)]
        diagnostics = [lanes.status.value, self._steps.value, self._control.spent.value, lanes.blur.value]
        return [*diagnostics, *(value for value, _ in pairs), *(scale for _, scale in pairs)]
