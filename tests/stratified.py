"""Random studies with several dimensions of groups, and the same equations with dense matrices, written out apart.

The model is SEIRS with deaths, and births that replace them. All values are synthetic.
"""

import itertools
from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

GAMMA, END = 0.2, 120
SEIRS = {
    "compartments": ["S", "E", "I", "R"],
    "infected": ["E", "I"],
    "parameters": {"beta": 0.4, "sigma": 0.3, "waning": 0.01, "mu": 0, "born": 0, "exposure": 1, "open": 1},
    "flows": {
        "birth": {"to": "S", "total": "born * mu * sum(N)"},
        "infection": {"from": "S", "to": "E", "rate": "exposure * beta * mix(I / N)"},
        "onset": {"from": "E", "to": "I", "rate": "sigma"},
        "recovery": {"from": "I", "to": "R", "rate": GAMMA},
        "wane": {"from": "R", "to": "S", "rate": "waning"},
        "death": {"from": ["S", "E", "I", "R"], "rate": "mu"},
    },
    "initial": {"S": 1, "I": 0},
}


class Strata:
    """`dimensions` lists (length, kind of contacts, kind of moves). In dimension `empty`, only one label has people."""

    def __init__(self, seed, dimensions, mu=0.0, empty=None):
        random = self._random = np.random.default_rng(seed)
        self.shape, self.mu = [length for length, _, _ in dimensions], mu
        self.labels = [[f"{'abcd'[k]}{i}" for i in range(length)] for k, length in enumerate(self.shape)]
        self.size = int(np.prod(self.shape))
        self.groups, self._factors, self.moving = {}, [], np.zeros((self.size, self.size))
        for k, (_, contacts, moves) in enumerate(dimensions):
            self.groups[f"by_{'abcd'[k]}"] = {
                "labels": self.labels[k],
                **self._contacts(k, contacts),
                **self._moves(k, moves),
            }
        self._alike = reduce(
            np.kron, [np.ones((n, n)) if kind == "proportional" else np.eye(n) for n, kind, _ in dimensions]
        )
        people = random.uniform(1e3, 1e5, self.shape)
        if empty is not None:  # all but the first label of that dimension
            np.moveaxis(people, empty, 0)[1:] = 0
        self.start = np.array([people, 0 * people, people * random.uniform(0, 1e-3, self.shape), 0.1 * people])
        self.exposure = random.uniform(0.5, 1.5, self.shape)
        self.born = np.zeros(self.shape)
        self.born[0] = 1 / self.born[0].size

    def _contacts(self, k, kind):
        length = self.shape[k]
        fixed, weighted = self._random.uniform(0.1, 2, (2, length, length)) / length
        written = {"rows": "participant", "values": fixed.tolist()}
        if kind == "matrix":
            self._factors.append(lambda weight: fixed)
            return {"contacts": written}
        if kind == "settings":
            self._factors.append(lambda weight: fixed + weight * weighted)
            school = {"rows": "participant", "values": weighted.tolist(), "weight": "open"}
            return {"contacts": {"settings": {"home": written, "school": school}}}
        self._factors.append(lambda weight: np.eye(length) if kind == "separate" else np.ones((length, length)))
        return {"contacts": kind}

    def _moves(self, k, kind):
        length, labels = self.shape[k], self.labels[k]
        if kind is None:
            return {}
        rates = self._random.uniform(0.002, 0.02, (length, length)) * (1 - np.eye(length))
        if kind == "chain":
            rates *= np.eye(length, k=1)
            moves = {
                f"leave_{a}": {"from": a, "to": b, "rate": float(rates[i, i + 1])}
                for i, (a, b) in enumerate(itertools.pairwise(labels))
            }
        else:
            moves = {f"migration{k}": {"rows": "origin", "values": rates.tolist()}}
        factors = [np.eye(n) for n in self.shape]
        factors[k] = rates.T - np.diag(rates.sum(axis=1))
        self.moving += reduce(np.kron, factors)
        return {"moves": moves}

    def _by_label(self, values, k=0):
        if k == len(self.shape):
            return float(values)
        return {label: self._by_label(each, k + 1) for label, each in zip(self.labels[k], values, strict=True)}

    def document(self, **keys):
        parameters = {"mu": self.mu, "exposure": self._by_label(self.exposure), "born": self._by_label(self.born)}
        initial = {name: self._by_label(self.start[i]) for i, name in ((0, "S"), (2, "I"), (3, "R"))}
        parts = {"groups": self.groups, "parameters": parameters, "initial": initial}
        return {"model": SEIRS, "time": {"end": END}, **parts, **keys}

    def transmission(self, y, beta=0.4, weight=1.0):
        """The force of infection on each group, for one infectious person in each."""
        living = self._alike @ y.reshape(4, -1).sum(axis=0)
        contacts = reduce(np.kron, [factor(weight) for factor in self._factors])
        per_person = np.divide(1, living, out=np.zeros(self.size), where=living > 0)
        return beta * self.exposure.reshape(-1, 1) * contacts * per_person

    def linear_part(self, sigma=0.3):
        within = np.array([[0, 0, 0, 0.01], [0, -sigma, 0, 0], [0, sigma, -GAMMA, 0], [0, 0, GAMMA, -0.01]])
        matrix = np.kron(within, np.eye(self.size)) + np.kron(np.eye(4), self.moving) - self.mu * np.eye(4 * self.size)
        matrix[: self.size] += self.mu * self.born.reshape(-1, 1)
        return matrix

    def change(self, y, linear, **values):
        S, _, infectious, _ = y.reshape(4, -1)
        infection = S * (self.transmission(y, **values) @ infectious)
        return linear @ y + np.concatenate([-infection, infection, np.zeros(2 * self.size)])

    def run(self, times, sigma=0.3, **values):
        """Shape (compartments, *dimensions, times)."""
        linear = self.linear_part(sigma)
        options = {"method": "DOP853"} if sigma < 10 else {"method": "BDF", "jac": lambda t, y: linear}
        run = solve_ivp(
            lambda t, y: self.change(y, linear, **values),
            (0, END),
            self.start.ravel(),
            t_eval=times,
            rtol=1e-9,
            atol=1e-9,
            **options,
        )
        assert run.success
        return run.y.reshape(4, *self.shape, -1)

    def disease_free(self):
        living = self.start.sum(axis=0).ravel()
        if not self.mu:  # those who give up infection or immunity are shared by the sizes of S, within a population
            joined = (
                np.linalg.matrix_power(1.0 * (abs(self.moving) + abs(self.moving.T) + np.eye(self.size) > 0), 32) > 0
            )
            S = self.start[0].ravel()
            living = S * (joined @ living) / np.maximum(joined @ S, 1e-300)
        settled = expm(1e5 * self.linear_part()[: self.size, : self.size]) @ living
        return np.concatenate([np.where(settled > 1e-6, settled, 0), np.zeros(3 * self.size)])

    def infection(self, y, sigma=0.3, **values):
        """F and V."""
        size = self.size
        new = np.zeros((2 * size, 2 * size))
        new[:size, size:] = y.reshape(4, -1)[0][:, None] * self.transmission(y, **values)
        return new, -self.linear_part(sigma)[size : 3 * size, size : 3 * size]

    def reproduction(self, y, **values):
        new, transitions = self.infection(y, **values)
        return abs(np.linalg.eigvals((new @ np.linalg.inv(transitions))[: self.size, : self.size])).max()


def random_strata(seed, lengths=(2, 4)):
    random = np.random.default_rng(seed)
    kinds, moves = ["matrix", "settings", "proportional", "pooled", "separate"], [None, "chain", "matrix"]
    dimensions = [
        (int(random.integers(*lengths)), kinds[random.integers(5)], moves[random.integers(3)])
        for _ in range(random.integers(2, 4))
    ]
    fills = [k for k, (_, contacts, moved) in enumerate(dimensions) if moved and contacts == "proportional"]
    return Strata(seed, dimensions, mu=random.choice([0, 1e-3]), empty=fills[0] if fills else None)
