"""The integration loop: one vector of scenarios at a time, each lane with its own time, step and stepper."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from epipipe.engine.codegen.loop_frame import Frame
from epipipe.engine.events import Events
from epipipe.engine.measures import Taken, recorders
from epipipe.engine.ode.error_control import ErrorControl
from epipipe.engine.ode.ode_scheme import Trial
from epipipe.engine.ode.one_step import Stepper
from epipipe.engine.ode.stiffness import Choice
from epipipe.engine.ode.taylor_stepper import STRETCHED
from epipipe.engine.prepare.prepared_problem import Problem
from epipipe.engine.prepare.variability import Varies
from epipipe.engine.sampling import Sampler
from epipipe.engine.scheme import Attempt, Lanes
from epipipe.engine.status import TOO_STIFF, Status
from epipipe.jit.cpu import Cpu
from epipipe.jit.kernel import Compiled, Kernel
from epipipe.jit.memory import Cell, IndexCell, MaskCell, Memory
from epipipe.jit.vector import Index, Mask, Vector

DIAGNOSTICS = ("status", "steps", "magnification", "blur")
"""The first rows of the results. Each measure's value follows, and then each one's scale."""


@dataclass(frozen=True)
class Method:
    stepper: Stepper | None  # None: the Taylor series
    max_steps: float
    fixed_step: float | None = None
    implicit: Stepper | None = None  # for the lanes that turn out stiff
    implicit_cost: float | None = None  # of a step, in explicit ones. Without `implicit`, very stiff lanes give up.

    @property
    def stable_until(self) -> float:
        return (self.stepper or STRETCHED).stable_until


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
    frame = Frame(code, problem, workspace)
    with code.count(0, count, code.lanes) as first:
        per_scenario = code.gap()
        sampler = Sampler(frame, addresses, rows.skip(first, "i64"), element) if problem.samples else None
        for row, value in enumerate(_Loop(frame, method, tolerance, sampler).run()):
            results.skip(count * row + first)[0] = value
        with code.filling(per_scenario):
            loads = {node: partial(_input, inputs, count, first, i) for i, node in enumerate(problem.inputs)}
            frame.hoist(Varies.PER_SCENARIO, loads)
    return Program(kernel.compile(code), code.lanes, frame.workspace_vectors * code.lanes)


def _input(inputs: Memory, count: Index, first: Index, row: int) -> Vector:
    return inputs.skip(count * row + first)[0]


class _Loop:
    def __init__(self, frame: Frame, method: Method, tolerance: Memory, sampler: Sampler | None) -> None:
        self._frame, self._method, self._sampler = frame, method, sampler
        self._code, self._problem = frame.code, frame.problem
        self._lanes = Lanes(frame)
        self._events = Events(frame, self._lanes)
        self._control = ErrorControl(frame, self._lanes, tolerance)
        self._trial = Trial(frame, self._lanes, self._control, [method.stepper, method.implicit or method.stepper])
        self._recorders = recorders(frame, self._lanes)
        self._choice = None
        if method.implicit_cost:
            self._choice = Choice(
                self._code, method.implicit_cost, method.implicit_cost * (4 if method.implicit else 200)
            )
        self._implicit_turn = IndexCell(self._code, 0)
        self._ceiling = Cell(self._code, math.inf)  # on the next try, which must end near a turning point
        self._steps = Cell(self._code, 0)

    def run(self) -> list[Vector]:
        frame, lanes, code = self._frame, self._lanes, self._code
        emit = frame.emitter({})
        lanes.stop(~emit.truth(self._problem.in_range), Status.OUT_OF_RANGE)
        with code.loop() as go_on_if:
            due = self._events.due.value & lanes.running.value
            with code.when(due, rare=True):
                changed = self._events.settle(due)
                per_switch = code.gap()
                self._restart(due, changed)
            lanes.running.set(lanes.running.value & (lanes.t.value < self._problem.end))
            go_on_if(lanes.running.value)
            self._step()
        results = self._finish()
        with code.filling(per_switch):
            frame.hoist(Varies.PER_SWITCH, {})
        return results

    def _restart(self, due: Mask, changed: Mask) -> None:
        """Start afresh where the equations have changed."""
        emit = self._frame.at(self._lanes.t.value, self._lanes.y)
        self._control.restart(changed, emit)
        if self._method.fixed_step:
            self._trial.wanted.set(self._method.fixed_step)
        else:
            self._trial.restart(changed, emit(self._problem.fastest_rate))
        for recorder in dict.fromkeys(self._recorders):
            recorder.at_stop(due, emit)

    def _step(self) -> None:
        lanes, events, trial, problem = self._lanes, self._events, self._trial, self._problem
        t, stop = lanes.t.value, events.next_stop.value
        stepped = self._try(stop - t)
        attempt, following = trial.attempt(), trial.next_step.value
        accepted, lands = stepped & trial.passed.value, attempt.h.equals(stop - t)
        crossed, fraction, end_time = self._code.mask(False), None, lands.choose(stop, t + attempt.h)
        if problem.switching.crossings:
            turn = events.turning_point(attempt)
            turns = accepted & (turn < 1)
            self._ceiling.set(turns.choose(attempt.h * turn, math.inf), stepped)
            accepted &= ~turns
            crossed, fraction = events.cut_at_crossing(attempt, accepted)
            end_time = (fraction < 1).choose(attempt.time(fraction).min(end_time), end_time)
        whole = self._code.vector(1)
        self._record(
            Taken(attempt, accepted, fraction or whole, end_time, attempt.at_start(), attempt.at_end(fraction))
        )
        lanes.t.set(end_time, accepted)
        self._control.commit(accepted, attempt.new_y, attempt.h)
        arrived = accepted & lands
        events.due.set(crossed | (arrived if problem.switches else arrived & (stop < problem.end)))
        self._plan_next(stepped, arrived.choose(following.max(trial.wanted.value), following))

    def _try(self, to_stop: Vector) -> Mask:
        """Try a step in the lanes that use one stepper, while the others wait for their turn. Gives those lanes."""
        method, running, code = self._method, self._lanes.running.value, self._code
        run = partial(self._trial.run, longest=self._longest(), to_stop=to_stop)
        if self._choice is None or method.implicit is None:
            run(method.stepper, running)
            return running
        implicit, stepped = running & self._choice.implicit.value, MaskCell(code, False)
        explicit = running & ~implicit
        # A turn lasts while any lane needs it, which keeps the lanes of a vector together.
        self._implicit_turn.set((explicit.packed() < 1) | (self._implicit_turn.value & (1 - (implicit.packed() < 1))))

        def take_turn(stepper: Stepper | None, lanes: Mask) -> None:
            stepped.set(lanes)
            run(stepper, lanes)

        code.either(
            self._implicit_turn.value,
            partial(take_turn, method.implicit, implicit),
            partial(take_turn, method.stepper, explicit),
        )
        return stepped.value

    def _longest(self) -> Vector:
        if self._method.fixed_step:
            return self._ceiling.value
        return self._frame.emitter({})(self._problem.switching.longest_step).min(self._ceiling.value)

    def _record(self, taken: Taken) -> None:
        for recorder in dict.fromkeys(self._recorders):
            recorder.after_step(taken)
        if self._sampler:
            end, before = self._problem.end, taken.end_time
            if not self._problem.switches:
                before = (before < end).choose(before, 2 * end)
            self._sampler.write(taken.attempt, taken.lanes, before)

    def _plan_next(self, stepped: Mask, following: Vector) -> None:
        lanes, method, t = self._lanes, self._method, self._lanes.t.value
        self._steps.set(self._steps.value + 1, stepped)
        lanes.stop((self._steps.value >= method.max_steps) & (t < self._problem.end), Status.TOO_MANY_STEPS)
        if method.fixed_step:
            lanes.stop(stepped & ~self._trial.passed.value, Status.NOT_FINITE)
            return
        self._trial.wanted.set(following, stepped)
        # Steps shrink without end only at a singularity, or where the equations are undefined.
        lanes.stop(stepped & (following < t * 4e-16 + 1e-100), Status.NOT_FINITE)
        explicit = stepped & ~self._choice.implicit.value if self._choice else stepped
        if self._choice and method.implicit:
            self._choice.after_implicit(stepped & ~explicit, following)
        if self._choice:
            held_back, helpless = self._trial.held_back(), self._trial.helpless.value
            self._choice.after_explicit(explicit, following, held_back, helpless, self._problem.end - t)
        if self._choice and not method.implicit:
            lanes.stop(self._choice.implicit.value, TOO_STIFF)

    def _finish(self) -> list[Vector]:
        frame, lanes, one = self._frame, self._lanes, self._code.vector(1)
        t = lanes.t.value
        for i in frame.positions():
            lanes.status.set(Status.NOT_FINITE, ~lanes.y[i].is_finite() & lanes.status.value.equals(Status.SOLVED))
        if self._sampler and self._problem.switches:  # the last sample sees the switches as they settled at the end
            self._sampler.write(Attempt(frame, t, one, one, lanes.y, lanes.y, []), t.equals(self._problem.end), t + t)
        emit = frame.at(t, lanes.y)
        pairs = [r.result(measure, emit) for r, measure in zip(self._recorders, self._problem.measures, strict=True)]
        diagnostics = [lanes.status.value, self._steps.value, self._control.magnification(), lanes.blur.value]
        return [*diagnostics, *(value for value, _ in pairs), *(scale for _, scale in pairs)]
