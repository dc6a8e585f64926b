"""Random models, each with its equations written a second time in plain Python, for SciPy."""

import math
import warnings

import numpy as np
from scipy.integrate import odeint

from tests.dynamics.small_models import model

# A force of infection as a user writes it, and the same without cancellation.
FORCES = {
    "X": "X",
    "X / (1 + k * X)": "X / (1 + k * X)",
    "X * (1 + 30 * k * X)": "X * (1 + 30 * k * X)",
    "1 - exp(-X)": "-expm1(-X)",
    "1 - (1 - X / 40) ** 40": "-expm1(40 * log1p(-X / 40))",
    "1 - (1 - X / (40 + k)) ** (40 + k)": "-expm1((40 + k) * log1p(-X / (40 + k)))",
    "1 - (1 + X / 2) ** -2": "-expm1(-2 * log1p(X / 2))",
    "k * log(1 + X / k)": "k * log1p(X / k)",
    "1 - exp(-X / 2) * (1 - X / 80) ** 40": "-expm1(-X / 2 + 40 * log1p(-X / 80))",
    "1 - 1 / (1 + X)": "X / (1 + X)",
}
BIRTHS_AND_DEATHS = {
    "closed": (None, None),
    "constant births": ("mu * size", "mu"),
    "replaced deaths": ("mu * N", "mu"),
    "logistic births": ("(mu + r * (1 - N / (1.2 * size))) * N", "mu"),
    "logistic deaths": ("(mu + r) * N", "mu + r * N / (1.2 * size)"),
    "implied susceptibles": (None, "mu"),
}
DECADES = {
    "beta": (-1.3, 0.2),
    "beta2": (-1.5, -0.3),
    "gamma": (-1.2, -0.5),
    "sigma": (-1, 0),
    "w": (-2.5, -1),
    "v": (-3.5, -2),
    "k": (-0.5, 1),
    "mu": (-4.5, -2.5),
    "r": (-4.5, -2),
    "delta": (-5, -2),
    "imports": (-11, -5),
}


class RandomModel:
    def __init__(self, seed, scenarios):
        random = np.random.default_rng(seed)
        self.size = float(random.choice([1, 1e3, 1e6, 8e9]))
        self.demography = list(BIRTHS_AND_DEATHS)[seed % len(BIRTHS_AND_DEATHS)]
        self.force = str(random.choice(list(FORCES)))
        chances = {"latent": 0.4, "immunity": 0.7, "waning": 0.7, "vaccine": 0.25, "rival": 0.25, "imports": 0.2}
        self.features = {name for name, chance in {**chances, "deadly": 0.4}.items() if random.random() < chance}
        if self.demography == "implied susceptibles":
            self.features -= {"vaccine", "deadly"}
        self.inputs = {name: 10 ** random.uniform(*span, scenarios) for name, span in DECADES.items()}
        self.infected = [name for name, need in (("E", "latent"), ("I", None), ("J", "rival")) if self._has(need)]
        others = [name for name, need in (("R", "immunity"), ("V", "vaccine")) if self._has(need)]
        self.start = dict.fromkeys(self.infected, 1e-6 * self.size) | dict.fromkeys(others, 0.0)
        if self.demography != "implied susceptibles":
            self.start["S"] = self.size

    def __repr__(self):
        return f"{self.demography}, {self.force}, {sorted(self.features)}, size {self.size:g}"

    @property
    def has_one_equilibrium(self):
        """A rival strain, a leaky vaccine or a force that bends upwards can make several."""
        return not self.features & {"rival", "vaccine"} and "30 * k" not in self.force

    @property
    def shrinks_while_infected(self):
        """Nothing replaces those whom the only strain kills. A run can shrink so slowly that it seems to be at rest."""
        return self.demography in ("closed", "replaced deaths") and self._has("deadly") and not self._has("rival")

    def written(self):
        flows = [f"{ends}= {total}" for ends, total in self._flows(self.force)]
        parameters = {**dict.fromkeys(DECADES, 0.1), "size": self.size}
        return model(" ".join(self.infected), flows, self.start, parameters)

    def gains_and_losses(self, scenario):
        """A function of the sizes, in the order of `start`."""
        names = list(self.start)
        flows = self._flows(FORCES[self.force])
        ends = [text.strip("!").split(">") for text, _ in flows]
        into = np.array([[target == name for _, target in ends] for name in names], float)
        out_of = np.array([[source == name for source, _ in ends] for name in names], float)
        known = {name: values[scenario] for name, values in self.inputs.items()}
        known |= {"size": self.size, "expm1": np.expm1, "log1p": np.log1p}
        totals = eval(f"lambda N, {', '.join(names)}: [{', '.join(total for _, total in flows)}]", known)

        def both(sizes):
            amounts = np.array(totals(sum(sizes), *sizes))
            return into @ amounts, out_of @ amounts

        return both

    def imbalance(self, scenario, sizes):
        """The largest net change of a compartment, over the flow through it."""
        gains, losses = self.gains_and_losses(scenario)(sizes)
        return (abs(gains - losses) / np.maximum(abs(gains) + abs(losses), 1e-30 * self.size)).max()

    def long_run(self, scenario, days=3e6):
        """The last state, or NaN if there are too many waves. Logarithms let the infected return from any trough."""
        flows, infected = self.gains_and_losses(scenario), len(self.infected)
        trickle = 1e-25 * self.size

        def sizes(y):
            return self.size * np.concatenate([np.exp(np.minimum(y[:infected], 5)), y[infected:]])

        def change(t, y):
            now = sizes(y)
            net = np.subtract(*flows(now))
            return np.concatenate([(net[:infected] + trickle) / now[:infected], net[infected:] / self.size])

        first = np.array(list(self.start.values())) / self.size
        first[:infected] = math.log(1e-6)
        with np.errstate(all="ignore"), warnings.catch_warnings(record=True) as gave_up:
            warnings.simplefilter("always")
            last = odeint(change, first, [0, days], tfirst=True, rtol=1e-6, atol=1e-9, mxstep=4000)[-1]
        return np.full_like(last, np.nan) if gave_up else sizes(last)

    def _has(self, feature):
        return feature is None or feature in self.features

    def _flows(self, form):
        """The ends and the total of each."""
        source, susceptible, everyone = "S", "S", "N"
        if "S" not in self.start:
            source, susceptible, everyone = "!", f"(size - {' - '.join(self.start)})", "size"
        force = form.replace("X", f"(beta * I / {everyone})")
        if self._has("imports"):
            force += " + imports"
        first, back = self.infected[0], source.strip("!")
        recovered = "R" if self._has("immunity") else back
        flows = [(f"{source}>{first}", f"({force}) * {susceptible}"), (f"I>{recovered}", "gamma * I")]
        if self._has("latent"):
            flows += [("E>I", "sigma * E")]
        if self._has("immunity") and self._has("waning"):
            flows += [(f"R>{back}", "w * R")]
        if self._has("vaccine"):
            flows += [("S>V", "v * S"), ("V>S", "0.002 * V"), (f"V>{first}", f"0.2 * ({force}) * V")]
        if self._has("rival"):
            flows += [(f"{source}>J", f"beta2 * J / {everyone} * {susceptible}"), (f"J>{recovered}", "0.1 * J")]
        if self._has("deadly"):
            flows += [("I>", "delta * I")]
        births, deaths = BIRTHS_AND_DEATHS[self.demography]
        if births:
            flows += [(">S", births)]
        if deaths:
            flows += [(f"{name}>", f"({deaths}) * {name}") for name in self.start]
        return flows
