"""Dimensions, values by label, matrices and moves as they are read, and what is refused."""

import numpy as np
import pytest

from epipipe.spec.lowering import Lowering

STRATA = """
groups:
  age: {labels: [child, elder], contacts: {rows: participant, values: [[4, 1], [1, 2]]}}
  region: {labels: [north, south], contacts: separate}
model: {compartments: [S, I], infected: [I], parameters: {beta: 1, population: 0, seeded: 0},
  initial: {S: population - seeded, I: seeded},
  flows: {infection: {from: S, to: I, rate: beta * mix(I / N)}, birth: {to: S, total: 1}}}
"""
BETAS = "parameters: {beta: {file: b.csv}}"


def values(study, name, inputs=()):
    """In the order child north, child south, elder north, elder south."""
    lowering = Lowering(study, inputs)
    return [lowering.named(name, group).value for group in lowering.groups]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("beta: {north: 2, south: 3}", [2, 3, 2, 3]),
        ("beta: {south: {elder: 4, child: 5}, north: 2}", [2, 5, 2, 4]),
        ("'beta[south, elder]': 4, 'beta[south]': 5, beta: 2", [2, 5, 2, 4]),
        ("'beta[elder]': {north: 2, south: 3}", [1, 1, 2, 3]),
        ("'beta[elder]': 2, 'beta[north]': 3, 'beta[north,elder]': 4", [3, 1, 4, 2]),
        ("beta: 'x / sum(x, age)', x: {child: {north: 1, south: 6}, elder: 2}", [1 / 3, 3 / 4, 2 / 3, 1 / 4]),
        ("beta: {child: '2 * beta[elder]', elder: 3}", [6, 6, 3, 3]),
    ],
)
def test_values_by_label(load, written, expected):
    assert values(load(f"{STRATA}parameters: {{{written}}}"), "beta") == expected


def test_an_axis_keeps_the_order_of_labels_that_it_is_written_in(load):
    study = load(STRATA + "sweep: {'beta[south,elder]': [1, 2], 'beta[south]': [1, 2]}")
    names = [axis.name for axis in study.axes]
    assert values(study, "beta", names) == [1, "beta[south]", 1, "beta[south, elder]"]
    assert values(study.with_values({"beta[elder, south]": 7}), "beta") == [1, 1, 1, 7]


def test_a_table_axis_may_set_one_group(load):
    study = load(STRATA + "sweep: {plan: {table: p.csv}}", p_csv='plan,"beta[south, elder]",beta[child]\na,1,2\n')
    assert [target.labels for target in study.axes[0].values] == [("south", "elder"), ("child",)]


def test_a_label_wins_over_a_keyword_and_over_a_comma(load):
    study = load(
        """
        model: sir
        groups:
          moves: {labels: [file, source], contacts: separate}
          age: {labels: ["[0,20)", "20, or more"], contacts: separate}
        parameters:
          beta: {file: 1, source: 2}
          gamma[20, or more, file]: 3
          population: 0
          seeded: 0
        initial:
          S["[0,20)", source]: 1000
        outcomes:
          a: final(S["[0,20)", 'source'] + S[source, 20, or more])
        """
    )
    assert values(study, "beta") == [1, 1, 2, 2]
    assert values(study, "gamma")[1] == 3
    terms = Lowering(study).outcome(study.outcomes["a"].expr).args[0].args
    assert [term.value for term in terms] == ["S[source, [0,20)]", "S[source, 20, or more]"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("region,age,value\nsouth,elder,4\nnorth,child,1\nnorth,elder,3\nsouth,child,2\n", [1, 2, 3, 4]),
        ("By age\n\nBand;Rate\nElder ;1,5\nCHILD;0,5\nTotal;2\nSource: made up\n", [0.5, 0.5, 1.5, 1.5]),
        (",place,year,beta\n0,north,2021,1\n1,south,2021,2\n", [1, 2, 1, 2]),
        ("age,south,north\nchild,2,1\nelder,4,3\n", [1, 2, 3, 4]),
        ("elder,child\n3,1\n", [1, 1, 3, 3]),
    ],
)
def test_values_from_a_file(load, content, expected):
    study = load(STRATA + BETAS, b_csv=content)
    assert values(study, "beta") == expected
    assert study.files[-1].key == ("parameters", "beta", "file")


def test_a_file_may_be_narrowed_and_stand_inside_a_mapping(load):
    content = "age,year,x,y\nchild,2020,9,9\nchild,2021,9,1\nelder,2021,9,2\n"
    text = "parameters: {beta: {north: {file: b.csv, column: y, where: {year: 2021}}, south: 0}}"
    assert values(load(STRATA + text, b_csv=content), "beta") == [1, 0, 2, 0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("age,x\nchild,1\n", "no row for elder"),
        ("age,x\nchild,1\neldr,2\n", "b.csv:3: 'eldr' in column 'age' is not one of the study's labels. Did you mean"),
        ("age,x\nchild,1\nelder,2\nchild,3\n", "b.csv:4: row 2 already has the value for child"),
        ("age,x\nchild,1\nelder,\n", "b.csv:3: column 'x' has no value"),
        ("age,x,y\nchild,1,2\nelder,2,3\n", "with `column`"),
        ("child,1\nelder,2\n", "has no header"),
        ("who,x\nkid,1\nold,2\n", "no column holds the labels of age or region"),
        ("age,north\nchild,1\nelder,2\n", "no column for 'south'"),
        ("age,x\nchild,1\nelder,-2\n", "beta = -2 is outside its range"),
    ],
)
def test_a_faulty_file_of_values(refusal, content, words):
    assert words in refusal(STRATA + BETAS, b_csv=content)


BANDS = ",0-4,5-9,10+\n0-4,3,1,2\n5-9,1,7,4\n10+,0.5,1.5,6\n"


@pytest.mark.parametrize("populations", ["{0-4: 100, 5-9: 300, 10+: 900}", "{file: ages.csv}"])
def test_bands_are_summed_over_contacts_and_averaged_over_participants(load, populations):
    contacts = f"{{file: m.csv, rows: participant, bands: {{old: 10+, young: [0-4, 5-9]}}, populations: {populations}}}"
    text = f"groups: {{labels: [young, old], contacts: {contacts}}}"
    study = load(text, m_csv=BANDS, ages_csv="age,people\n10+,900\n0–4,100\n5-9,300\n")
    np.testing.assert_allclose(study.groups.contacts, [[(4 + 3 * 8) / 4, (2 + 3 * 4) / 4], [2, 6]])


@pytest.mark.parametrize(
    ("rows", "content"),
    [("origin", ",b,a\na,0.1,-0.1\nb,-0.3,0.3\n"), ("destination", "to,a,b\na,,0.3\nb,0.1,-\n")],
)
def test_a_matrix_of_moves_has_no_diagonal(load, rows, content):
    moves = f"{{migration: {{file: m.csv, rows: {rows}}}}}"
    study = load(f"groups: {{labels: [a, b], contacts: separate, moves: {moves}}}", m_csv=content)
    routes = study.moves["migration"].routes
    assert {(a, b): rate.value for a in routes for b, rate in routes[a].items()} == {("a", "b"): 0.1, ("b", "a"): 0.3}
    assert not study.warnings


@pytest.mark.parametrize(
    "written",
    [
        "parameters: {population: {child: {north: 1e4, south: 1e4}, elder: 0}, 'seeded[child, north]': 1}",
        "parameters: {population: people * share, people: {child: 1e4, elder: 1e4}, share: {north: 0.3, south: 0.7}}",
        "initial: {'S[child, north]': size}\nsweep: {size: [1e4, 1e5]}",
        "parameters: {'population[child, north]': 1e4, seeded: population / 1000}",
    ],
)
def test_a_count_that_names_every_dimension(load, written):
    assert not load(STRATA + written).warnings


@pytest.mark.parametrize(
    ("written", "words"),
    [
        (
            "parameters: {population: {child: 1e4, elder: 1e4}}",
            "'population[child]' is a number of people, but it does",
        ),
        ("initial: {'I[north]': 3}", "does not say of which age, so it would be copied"),
        ("parameters: {'population[child, north]': 1e4}\nsweep: {seeded: [0, 1]}", "'seeded' is a number of people"),
        ("initial: {S: share * population}\nparameters: {share: 0.5, population: 1e4}", "'population' is a number"),
        ("scenarios: {a: {}, b: {parameters: {population: 1e4}}}", "of which age or region"),
        ("parameters: {'beta[elder]': 2, 'beta[north]': 3}", "would both set 'beta[elder, north]'"),
        ("sweep: {'beta[elder]': [2], 'beta[north]': [3]}", "would both set"),
        ("interventions: {a: {set: {'beta[elder]': 2, 'beta[north]': 3}}}", "would both set"),
        ("sweep: {'beta[elder, north]': [2], 'beta[north, elder]': [3]}", "from both the axis"),
        ("parameters: {beta: {child: 1, north: 2}}", "A mapping covers one dimension"),
        ("parameters: {beta: {child: {child: 1, elder: 1}, elder: 2}}", "already names the age"),
        ("parameters: {beta: {child: {north: 1}, elder: 2}}", "no value for south"),
        ("parameters: {beta: {fiel: b.csv}}", "'fiel' is not a group label"),
        ("parameters: {beta: {file: b.csv, colum: x}}", "Did you mean 'column'"),
        ("parameters: {beta: {child: sum(x), elder: 1}, x: {child: 1, elder: 'beta[child, south]'}}", "from itself"),
        ("outcomes: {a: 'peak(I[child, elder])'}", "both labels of age"),
        ("outcomes: {a: 'peak(I[child, nort])'}", "Did you mean 'north'"),
        ("outcomes: {a: 'peak(I[age])'}", "'age' is a dimension"),
        ("outcomes: {a: 'peak(sum(I, aeg))'}", "Did you mean 'age'"),
        ("outcomes: {a: 'peak(sum(I, 2))'}", "sum(x, age)"),
        ("parameters: {beta: {north: 1, south: 2}}\noutcomes: {a: 'beta[child]'}", "as beta[child, north]"),
        ("outcomes: {age: peak(I)}", "would be stored twice"),
    ],
)
def test_refusals_with_two_dimensions(refusal, written, words):
    assert words in refusal(STRATA + written)


MATRIX = "rows: participant, values: [[1, 2], [3, 4]]"


@pytest.mark.parametrize(
    ("dose", "words"),
    [
        ("labels: [none, child], contacts: pooled", "'child' is a label of both age and dose"),
        ("labels: [none, one]", "`contacts` is missing"),
        ("labels: [none, one], contacts: [[1, 2], [3, 4]]", "expected a mapping with the keys"),
        ("labels: [none, one], contacts: proportionate", "Did you mean 'proportional'"),
        (f"labels: [none, one, two], contacts: {{{MATRIX}}}", "3 labels of dose need as many rows, not 2"),
        ("labels: [none, one], contacts: {settings: {}}", "there are no settings"),
        (f"labels: [none, one], contacts: {{settings: {{a: {{{MATRIX}, weight: -1}}}}}}", "-1 is negative"),
        (f"labels: [none, one], contacts: {{settings: {{a: {{{MATRIX}, weight: opn}}}}}}", "'opn' is not defined"),
        (f"labels: [a], contacts: {{{MATRIX}, bands: {{a: [x, y]}}}}", "needs the people in each"),
        (f"labels: [a, b], contacts: {{{MATRIX}, bands: {{a: [x], b: [x]}}}}", "'x' is already a band of a"),
        ("labels: [a, b], contacts: pooled, moves: {m: {from: a, to: child, rate: 1}}", "not a label of dose"),
        ("labels: [a, b], contacts: pooled, moves: {m: {from: a, to: a, rate: 1}}", "from a to itself"),
        ("labels: [a, b], contacts: pooled, moves: {m: {from: a, to: b, rate: 1, of: [X]}}", "not a compartment"),
        ("labels: [a, b], contacts: pooled, moves: {birth: {from: a, to: b, rate: 1}}", "Rename the move"),
        ("labels: [a, b], contacts: pooled, moves: {m: {from: a, to: b, rate: m}}", "this is circular"),
        ("labels: [a, b], contacts: pooled, moves: {m: {values: [[0, 1], [1, 0]]}}", "`rows` is missing"),
    ],
)
def test_a_faulty_dimension(refusal, dose, words):
    message = refusal(STRATA.replace("region: {labels: [north, south], contacts: separate}", f"dose: {{{dose}}}"))
    assert message.startswith("study.yaml:3: "), message
    assert words in message


@pytest.mark.parametrize("mixed", ["I", "I / population", "I / N + 0.01", "I / (S + S)"])
def test_proportional_needs_a_share_of_the_living(refusal, mixed):
    message = refusal(STRATA.replace("separate", "proportional").replace("mix(I / N)", f"mix({mixed})"))
    assert message.startswith("study.yaml:3: ") and "`contacts: pooled`" in message
