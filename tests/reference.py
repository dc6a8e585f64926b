"""One scenario from SciPy at tight tolerances. It shares the lowered equations, and nothing of the engine."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.spec.expressions.expr import TIME, find, leaf, make, substitute, walk
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.lowering import Lowering

PROMISE, PROMISED_DAYS = 1e-5, 0.01
INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "**", "and": "and", "or": "or"}
INFIX |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
FORMS = {"neg": "-{}", "not": "not {}", "where": "{1} if {0} else {2}", "living": "{}", "mod": "{} % {}"}


def python_function(roots, arguments):
    """The expressions as straight-line Python, which SciPy can call quickly."""
    names = {node: f"x[{i}]" for i, node in enumerate(arguments)}
    lines, scope = [], {**vars(math), "np": np, "pow": pow}
    for i, node in enumerate(walk(roots)):
        if node in names:
            continue
        args = [names[arg] for arg in node.args]
        if node.op == "num":
            text = repr(node.value)
        elif node.op == "contacts":
            scope[f"m{i}"], text = np.array(node.value), f"(m{i} @ [{', '.join(args)}]).tolist()"
        elif node.op == "row":
            text = f"{args[0]}[{node.value}]"
        elif node.op in INFIX:
            text = f" {INFIX[node.op]} ".join(args)
        else:
            text = FORMS[node.op].format(*args) if node.op in FORMS else f"{node.op}({', '.join(args)})"
        names[node] = f"v{i}"
        lines.append(f"v{i} = {text}")
    lines.append(f"return [{', '.join(names[root] for root in roots)}]")
    exec("def function(x):\n    " + "\n    ".join(lines), scope)
    return scope["function"]


OPPOSITE = {"gt": "le", "ge": "lt", "lt": "ge", "le": "gt"}


class Timeline:
    """One policy's windows or times, written out, and the history of its trigger."""

    def __init__(self, policy, end, integrals):
        self.instant, self.delay, self.min_days = policy.instant, policy.delay.value, policy.min_days.value
        self.when, self.release = (c and substitute([c], integrals)[0] for c in (policy.when, policy.release))
        if self.instant and self.when and not self.release:
            self.release = make(OPPOSITE[self.when.op], *self.when.args)
        start, until = policy.start.value, policy.until.value
        shifts = np.arange(0, end - start + 1e-9, policy.every.value) if policy.every else [0]
        self.windows = [(start + shift, until + shift) for shift in shifts]
        self.times = [day for day, _ in self.windows if day < until] if self.instant and not self.when else []
        self.edges = [day for window in self.windows for day in window]
        self.flips, self.done = [], set()  # the trigger fires at the first flip, is released at the second, and so on

    def is_open(self, t):
        return any(start <= t < until for start, until in self.windows)

    def waits(self):
        return [day + wait for day in self.flips for wait in (self.delay, self.min_days)]

    def in_force(self, t):
        fired = not self.when or sum(day + self.delay <= t for day in self.flips) % 2
        return not self.instant and self.is_open(t) and fired

    def happens(self, t):
        """True once for each of its instants."""
        times = [day + self.delay for day in self.flips[::2] if self.is_open(t)] if self.when else self.times
        due = {i for i, day in enumerate(times) if self.instant and day == t} - self.done
        self.done |= due
        return bool(due)

    def watched(self, t):
        fired = len(self.flips) % 2
        if self.when and not self.is_open(t):
            self.flips += [t] if fired else []
            return None
        if not fired:
            return self.when
        return self.release if t >= self.flips[-1] + self.min_days else None


class Reference:
    """`breaks` are days on which the model's own equations jump. A trigger's conditions are single comparisons."""

    def __init__(self, study, point=None, breaks=(), method="DOP853", atol=1e-60):
        point = point or {}
        self.study, self.lowering = (
            study,
            Lowering(
                study.with_values({k: v for k, v in point.items() if k != "scenario"}),
                scenario=int(point.get("scenario", 0)),
            ),
        )
        system = self.lowering.system
        self.outcomes = {name: self.lowering.outcome(quantity.expr) for name, quantity in study.outcomes.items()}
        asked = [q.expr for q in study.trajectories.of.values()] if study.trajectories else []
        written = [*self.outcomes.values(), *(self.lowering.overall(e) for e in asked if e.op == "daily")]
        written += [condition for p in system.policies for condition in (p.when, p.release) if condition]
        self.integrands = list(dict.fromkeys(node.args[0] for node in find(written, "total", "daily")))
        self.states = [*system.symbols, *(leaf("integral", i) for i in range(len(self.integrands)))]
        integrals = {make("total", integrand): self._integral(integrand) for integrand in self.integrands}
        self.policies = [Timeline(policy, study.end, integrals) for policy in system.policies]
        self.series = system.series
        self.held = [*(leaf("on", p.name) for p in system.policies), *(leaf("series", name) for name in self.series)]
        self.rhs = python_function([*system.derivatives, *self.integrands], [TIME, *self.states, *self.held])
        initial = np.array([*(x.value for x in system.initial), *[0.0] * len(self.integrands)])
        self.options = {"method": method, "rtol": 1e-12, "atol": atol}
        self.pieces = list(self._integrate(initial, breaks))

    def _value(self, expr, t, y, held):
        values = {TIME: t, **dict(zip(self.states, y, strict=True)), **dict(zip(self.held, held, strict=True))}
        return evaluate([expr], values)[0] + 0 * t

    def _integrate(self, y, breaks):
        end, t, crossed = self.study.end, 0.0, None
        known = [*breaks, *(day for policy in self.policies for day in policy.edges)]
        known += [day for series in self.series.values() for day in series.days]
        while True:
            y, held, watched = self._settle(t, y, crossed)
            if t >= end:
                self.at_end = y, held
                return
            waits = [day for policy in self.policies for day in policy.waits()]
            stop = min(day for day in (*known, *waits, end) if day > t)
            inside = np.nextafter(t, stop), np.nextafter(stop, t)
            run = solve_ivp(
                lambda t, y, held=held, inside=inside: self.rhs([sorted([t, *inside])[1], *y.tolist(), *held]),
                (t, stop), y, dense_output=True, events=[self._event(c, held) for c in watched.values()],
                **self.options | {"first_step": min(1e-7, stop - t)},
            )  # fmt: skip
            assert run.success, run.message
            yield run.t, run.sol, held
            t, y = run.t[-1], run.y[:, -1]
            crossed = next((one for one, times in zip(watched, run.t_events, strict=True) if len(times)), None)

    def _settle(self, t, y, crossed):
        """The state and the interventions in force from t on, and the conditions that would change those."""
        series = [s.values[np.searchsorted(s.days, t, side="right") - 1] for s in self.series.values()]
        while True:
            held = [float(policy.in_force(t)) for policy in self.policies] + series
            happening = [float(policy.happens(t)) for policy in self.policies] + [0] * len(series)
            if any(happening):
                before, y = y, y.copy()
                for change in self.lowering.system.changes:
                    y[change.state] = self._value(change.value, t, before, np.add(held, happening))
            watched = {policy: condition for policy in self.policies if (condition := policy.watched(t))}
            due = [policy for policy, c in watched.items() if policy is crossed or self._holds(c, t, y, held)]
            if not due:
                return y, held, watched
            crossed = None
            due[0].flips.append(t)

    def _holds(self, condition, t, y, held):
        """By more than rounding, since a condition that has just been located is on its edge."""
        a, b = (self._value(side, t, y, held) for side in condition.args)
        return self._value(condition, t, y, held) and not math.isclose(a, b, rel_tol=1e-10)

    def _event(self, condition, held):
        a, b = condition.args if condition.op in ("gt", "ge") else condition.args[::-1]
        gap = python_function([a - b], [TIME, *self.states, *self.held])

        def event(t, y):
            return gap([t, *y, *held])[0]

        event.terminal, event.direction = True, 1
        return event

    def _curves(self, expr):
        """For each smooth piece: a fine grid, and the quantity as a function of time."""
        for steps, solution, held in self.pieces:
            grid = np.unique(np.concatenate([np.linspace(a, b, 9) for a, b in pairwise(steps)]))
            grid[-1] = np.nextafter(grid[-1], 0)
            yield grid, lambda t, solution=solution, held=held: self._value(expr, t, solution(t), held)

    def _integral(self, integrand):
        return self.states[len(self.states) - len(self.integrands) + self.integrands.index(integrand)]

    def largest(self, expr):
        return max(np.abs(curve(grid)).max() for grid, curve in self._curves(expr))

    def at(self, expr, times):
        times = np.asarray(times, dtype=float)
        if expr.op == "daily":
            total = self._integral(expr.args[0])
            return self.at(total, times) - self.at(total, times - 1)
        values = np.where(times == self.study.end, self._value(expr, self.study.end, *self.at_end), np.nan)
        for steps, solution, held in self.pieces:
            if (inside := (times >= steps[0]) & (times < steps[-1])).any():
                values[inside] = self._value(expr, times[inside], solution(times[inside]), held)
        return values

    def peak(self, expr):
        """Its value and its time."""
        found = []
        for grid, curve in self._curves(expr):
            values = curve(grid)
            padded = np.r_[-np.inf, values, -np.inf]
            tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
            for i in tops[np.argsort(-values[tops], kind="stable")[:5]]:
                low, high = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
                best = minimize_scalar(
                    lambda x, f=curve, low=low: -f(low + x), bounds=(0, high - low), method="bounded"
                )
                found += [(values[i], grid[i]), (-best.fun, low + best.x)]
        return max(found)

    def spells_above(self, expr, level):
        for grid, curve in self._curves(expr):
            above = curve(grid) > level
            flips = np.flatnonzero(above[1:] != above[:-1])
            roots = [brentq(lambda t, f=curve: f(t) - level, grid[i], grid[i + 1]) for i in flips]
            edges = [grid[0]] * int(above[0]) + roots + [grid[-1]] * int(above[-1])
            yield from zip(edges[::2], edges[1::2], strict=True)

    def outcome(self, name):
        """The value of an outcome that is one measure, and the error that the promise allows."""
        measure = self.outcomes[name]
        if measure.op == "num":
            return measure.value, 0
        quantity, *rest = measure.args
        if measure.op == "peak_time":
            return self.peak(quantity)[1], PROMISED_DAYS
        if measure.op == "peak":
            return self.peak(quantity)[0], PROMISE * self.largest(quantity)
        if measure.op in ("final", "at", "total"):
            quantity = self._integral(quantity) if measure.op == "total" else quantity
            return self.at(quantity, [rest[0].value if rest else self.study.end])[0], PROMISE * self.largest(quantity)
        spells = list(self.spells_above(quantity, rest[0].value if rest else 0.5))
        if measure.op == "first_time_above":
            return spells[0][0] if spells else math.nan, PROMISED_DAYS
        return sum(b - a for a, b in spells), PROMISED_DAYS * max(1, 2 * len(spells))

    def errors(self, scenario):
        """Each outcome's and trajectory's error in a dataset of this one scenario, as a share of what is allowed."""
        shares = {}
        for name in self.outcomes:
            (true, allowed), ours = self.outcome(name), float(scenario[name])
            same = true == ours or (math.isnan(true) and math.isnan(ours))
            shares[name] = 0 if same else np.nan_to_num(abs(ours - true) / allowed, nan=np.inf)
        for name, quantity in self.study.trajectories.of.items() if self.study.trajectories else ():
            expr, stored = self.lowering.overall(quantity.expr), scenario[name]
            true = self.at(expr, self.study.trajectories.times)
            ours = (stored.sum("group", skipna=False) if "group" in stored.dims else stored).values
            largest = np.nanmax(np.abs(true)) if expr.op == "daily" else self.largest(expr)
            error = np.where(np.isnan(true) & np.isnan(ours), 0, np.nan_to_num(np.abs(ours - true), nan=np.inf)).max()
            shares[name] = error and error / (PROMISE * largest)
        return shares


def worst_errors(study, dataset, numbers=None, **options):
    """Over some scenarios of a sweep, by default all: each variable's largest error, as a share of what is allowed."""
    grid, worst = Grid(study), {}
    for number in range(grid.size) if numbers is None else numbers:
        point = dict(zip(grid.inputs, grid.values(number, number + 1)[:, 0].tolist(), strict=True))
        scenario = dataset.isel(dict(zip(grid.dimensions, np.unravel_index(number, grid.shape), strict=True)))
        for name, share in Reference(study, point, **options).errors(scenario).items():
            worst[name] = max(worst.get(name, 0), float(share))
    return worst
