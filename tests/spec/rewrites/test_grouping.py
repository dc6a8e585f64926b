"""Stratified studies against the same models written out flat, term by term, from the definition of `mix`."""

import itertools
import math

import numpy as np
import pytest

import epipipe
from epipipe.spec.expressions.expr import find
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KINDS = [
    ("settings", "proportional"),
    ("matrix", "settings"),
    ("separate", "matrix", "proportional"),
    ("proportional", "pooled", "settings"),
    ("proportional", "proportional"),
    ("settings", "settings", "separate"),
]
COMPARTMENTS = ("S", "I", "R")


class RandomStrata:
    """An SIRS model with random dimensions, contacts, weights that differ by group, and a ring of moves in each."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.kinds = dict(zip("abc", KINDS[seed % len(KINDS)], strict=False))
        sizes = [3, 2] if len(self.kinds) == 2 else [2, 2, 2]
        self.labels = {d: [f"{d}{i}" for i in range(n)] for d, n in zip(self.kinds, sizes, strict=True)}
        self.groups = list(itertools.product(*self.labels.values()))
        self.settings = {
            d: {
                weight: {(i, j): random.uniform(0.2, 1) for i in self.labels[d] for j in self.labels[d]}
                for weight in (["1"] if kind == "matrix" else ["0.5", "1", "opened"])
            }
            for d, kind in self.kinds.items()
            if kind in ("matrix", "settings")
        }
        ranges = {"beta": (0.2, 0.4), "opened": (0, 1), "haste": (0.5, 2), "S": (1e4, 1e5), "I": (1, 50), "R": (0, 1e3)}
        self.values = {name: {g: random.uniform(*ends) for g in self.groups} for name, ends in ranges.items()}
        self.moves = [
            (d, origin, labels[(i + 1) % len(labels)], random.uniform(0.005, 0.05), of)
            for (d, labels), of in zip(self.labels.items(), (COMPARTMENTS, ("S", "R"), COMPARTMENTS), strict=False)
            for i, origin in enumerate(labels)
        ]

    def stratified(self, shuffle=list):
        """`shuffle` reorders the dimensions, their labels, and the nesting of each mapping."""
        groups = {}
        for d in shuffle(self.kinds):
            labels = shuffle(self.labels[d])
            settings = {
                f"s{n}": {
                    "rows": "participant",
                    "values": [[m[i, j] for j in labels] for i in labels],
                    "weight": weight,
                }
                for n, (weight, m) in enumerate(self.settings.get(d, {}).items())
            }
            contacts = {"settings": settings} if settings else self.kinds[d]
            if self.kinds[d] == "matrix":
                contacts = {key: value for key, value in settings["s0"].items() if key != "weight"}
            moves = {
                f"leave_{origin}": {"from": origin, "to": to, "rate": f"haste * {rate}", "of": list(of)}
                for dimension, origin, to, rate, of in self.moves
                if dimension == d
            }
            groups[d] = {"labels": labels, "contacts": contacts, "moves": moves}

        def nested(values, dimensions, chosen=()):
            if not dimensions:
                return values[tuple(sorted(chosen))]
            return {label: nested(values, dimensions[1:], (*chosen, label)) for label in self.labels[dimensions[0]]}

        by_group = {name: nested(values, shuffle(self.kinds)) for name, values in self.values.items()}
        flows = {
            "infection": {"from": "S", "to": "I", "rate": "beta * mix(I / N)"},
            "recovery": {"from": "I", "to": "R", "rate": 0.2},
            "waning": {"from": "R", "to": "S", "rate": 0.01},
        }
        model = {"compartments": list(COMPARTMENTS), "infected": ["I"], "flows": flows}
        model["parameters"] = {name: by_group[name] for name in ("beta", "opened", "haste")}
        pick = ", ".join(shuffle(["a1", "b0"]))
        outcomes = {"cases": "total(infection)", "picked": f"final(R[{pick}])", "moved": "total(leave_a0)"}
        return {
            "model": model,
            "groups": groups,
            "initial": {name: by_group[name] for name in COMPARTMENTS},
            "time": {"end": 40},
            "outcomes": {**outcomes, "later": "at(Rt, 15)"},
        }

    def flat(self):
        def of(compartment, group):
            return "_".join([compartment, *group])

        def living(groups):
            return f"({' + '.join(of(each, group) for group in groups for each in COMPARTMENTS)})"

        def factor(d, own, other):
            i, j = own["abc".index(d)], other["abc".index(d)]
            weights = {"1": 1, "0.5": 0.5, "opened": self.values["opened"][own]}
            if d in self.settings:
                return sum(weights[weight] * matrix[i, j] for weight, matrix in self.settings[d].items())
            return 0 if self.kinds[d] == "separate" and i != j else 1

        def met(other):
            """The share of the living, times I / N."""
            fixed = [k for k, kind in enumerate(self.kinds.values()) if kind != "proportional"]
            alike = [group for group in self.groups if all(group[k] == other[k] for k in fixed)]
            return f"{of('I', other)} / {living(alike)}"

        flows = {}
        for own in self.groups:
            terms = [f"{math.prod(factor(d, own, other) for d in self.kinds)} * {met(other)}" for other in self.groups]
            force = f"{self.values['beta'][own]} * ({' + '.join(terms)})"
            for name, source, target, rate in (("i", "S", "I", force), ("r", "I", "R", 0.2), ("w", "R", "S", 0.01)):
                flows[of(name, own)] = {"from": of(source, own), "to": of(target, own), "rate": rate}
            for _, origin, to, rate, compartments in self.moves:
                reached = [to if label == origin else label for label in own]
                for each in compartments if origin in own else ():
                    speed = rate * self.values["haste"][own]
                    move = {"from": of(each, own), "to": of(each, reached), "rate": speed}
                    flows[of(f"leave_{origin}_{each}", own)] = move
        initial = {of(each, group): self.values[each][group] for group in self.groups for each in COMPARTMENTS}
        infected = [of("I", group) for group in self.groups]
        return {
            "model": {"compartments": list(initial), "infected": infected, "flows": flows, "initial": initial},
            "time": {"end": 40},
            "outcomes": {
                "cases": f"total({' + '.join(of('i', group) for group in self.groups)})",
                "picked": f"final({' + '.join(of('R', g) for g in self.groups if {'a1', 'b0'} <= set(g))})",
                "moved": f"total({' + '.join(name for name in flows if name.startswith('leave_a0'))})",
                "later": "at(Rt, 15)",
            },
        }


def shuffler(seed):
    random = np.random.default_rng(seed)
    return lambda items: [list(items)[i] for i in random.permutation(len(items))]


def initial_slopes(study):
    """By the flat model's name for each state."""
    system = Lowering(load_study(study)).system
    slopes = evaluate(system.derivatives, dict(zip(system.symbols, (x.value for x in system.initial), strict=True)))
    return {"_".join([s.compartment, *sorted(s.labels)]): x for s, x in zip(system.states, slopes, strict=True)}


def assert_same_results(study, other):
    computed, expected = epipipe.sweep(study, cores=1), epipipe.sweep(other, cores=1)
    for name in ("R0", "R_start", "later", "cases", "picked", "moved"):
        assert np.isfinite(expected[name])
        np.testing.assert_allclose(computed[name], expected[name], rtol=1e-7 if "R" in name else 2e-5, err_msg=name)


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_the_equations_are_those_of_the_flat_model_in_any_order(seed):
    strata = RandomStrata(seed)
    expected = pytest.approx(initial_slopes(strata.flat()), rel=1e-10)
    assert initial_slopes(strata.stratified()) == expected
    assert initial_slopes(strata.stratified(shuffler(seed))) == expected


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_results_r0_and_rt_are_those_of_the_flat_model(seed):
    strata = RandomStrata(seed)
    assert_same_results(strata.stratified(), strata.flat())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 5])
def test_the_order_of_dimensions_and_labels_changes_no_result(seed):
    strata = RandomStrata(seed)
    assert_same_results(strata.stratified(lambda items: list(items)[::-1]), strata.stratified())


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_moves_conserve_each_compartment_and_infect_nobody(seed):
    study = load_study(RandomStrata(seed).stratified())
    system = Lowering(study).system
    moves = [transfer for transfer in system.transfers if transfer.flow in study.moves]
    sizes = np.random.default_rng(seed).uniform(0, 1e5, len(system.states))
    changes = np.reshape(evaluate(system.net_change(moves), dict(zip(system.symbols, sizes, strict=True))), (-1, 3))
    assert np.abs(changes).min() > 0
    np.testing.assert_allclose(changes.sum(axis=0), 0, atol=1e-9)
    assert not any(transfer.infection for transfer in moves)


AGES = {"labels": ["young", "old"], "contacts": {"rows": "participant", "values": [[2, 1], [1, 2]]}}
DOSES = {"labels": ["none", "one"], "contacts": "proportional"}


def sir(force="beta * mix(I / N)", **more):
    flows = {"infection": {"from": "S", "to": "I", "rate": force}, "recovery": {"from": "I", "to": "R", "rate": 0.2}}
    return {
        "model": {"compartments": ["S", "I", "R"], "infected": ["I"], "parameters": {"beta": 0.15}, "flows": flows},
        "groups": {"age": AGES, "dose": DOSES},
        "initial": {"S[young, none]": 5e4, "S[none, old]": 5e4, "I[old, none]": 10},
        "time": {"end": 30},
        **more,
    }


@pytest.mark.parametrize(
    "share",
    [
        "I / N",
        "I / (S + I + R)",
        "(I + I) / (2 * N)",
        "0.5 * I / N + I / N / 2",
        "I * N**-1",
        "I / N if beta > 0 else 0",
    ],
)
def test_proportional_mixing_sees_the_pooled_share_while_a_group_is_empty(share):
    assert initial_slopes(sir(f"beta * mix({share})"))["S_none_young"] == pytest.approx(-0.15 * 5e4 * 10 / 50010)


def test_proportional_mixing_does_not_count_a_stated_n_once_for_each_label():
    study = sir()
    study["model"]["parameters"]["N"] = 5e4
    with pytest.raises(epipipe.StudyError, match="it would count 2 times"):
        epipipe.load_study(study)
    slopes = initial_slopes(study | {"parameters": {"N": {"none": 5e4, "one": 0}}})
    assert slopes["S_none_young"] == pytest.approx(-0.15 * 10)


@pytest.mark.parametrize(
    ("stated", "warnings"),
    [
        ({"parameters": {"beta": 0.15, "N": 1e5}}, 1),
        ({"definitions": {"N": "sum(S + I + R)"}}, 1),
        ({"parameters": {"beta": 0.15, "N": 5e4}}, 0),
        ({}, 0),
    ],
)
def test_an_n_that_is_everybody_is_not_added_up_in_silence(stated, warnings):
    groups = {"labels": ["young", "old"], "contacts": "pooled"}
    study = sir("beta * mix(I) / N", groups=groups, initial={"S": 5e4, "I": 5}, outcomes={"share": "final(R / N)"})
    study["model"] |= stated
    assert sum("counts 2 times" in warning for warning in epipipe.load_study(study).warnings) == warnings


def test_the_store_has_each_dimension_and_sums_drop_theirs(tmp_path):
    dosed = {**DOSES, "moves": {"dosing": {"from": "none", "to": "one", "rate": 0.03}}}
    of = {"people": "N", "by_dose": "sum(N, age)", "everyone": "sum(N)", "part": "N / sum(N, dose)", "old": "N[old]"}
    outcomes = {"given": "total(dosing)", "to_old": "total(dosing[old])", "squares": "at(sum(N**2), 0)"}
    study = sir(groups={"age": AGES, "dose": dosed}, trajectories={"of": of, "every": 10}, outcomes=outcomes)
    results = epipipe.sweep(study, cores=1)
    assert {name: results[name].dims[:-1] for name in of} == {
        "people": ("age", "dose"),
        "by_dose": ("dose",),
        "everyone": (),
        "part": ("age", "dose"),
        "old": (),
    }
    undosed = np.exp(-0.03 * results["time"].values)
    np.testing.assert_allclose(results["people"].sel(age="old", dose="none"), 50010 * undosed, rtol=1e-5)
    np.testing.assert_allclose(results["by_dose"].sel(dose="one"), 100010 * (1 - undosed), rtol=1e-5)
    np.testing.assert_allclose(results["part"].sel(age="young", dose="none"), undosed, rtol=1e-5)
    np.testing.assert_allclose([results["everyone"], 100010 / 50010 * results["old"]], 100010, rtol=1e-6)
    expected = [100010 * (1 - undosed[-1]), 50010 * (1 - undosed[-1]), 5e4**2 + 50010**2]
    np.testing.assert_allclose([results[name] for name in outcomes], expected, rtol=1e-5)


def test_the_cost_of_mixing_follows_the_dimensions():
    def dimension(prefix, size):
        values = np.random.default_rng(size).uniform(size=(size, size))
        return {"labels": [f"{prefix}{i}" for i in range(size)], "contacts": {"rows": "contact", "values": values}}

    groups = {"age": dimension("a", 6), "dose": DOSES, "region": dimension("r", 5)}
    system = Lowering(load_study(sir(groups=groups, initial={"S[a0, none, r0]": 1e5}))).system
    assert sorted(len(node.args) for node in find(system.derivatives, "contacts")) == [5] * 6 + [6] * 5
