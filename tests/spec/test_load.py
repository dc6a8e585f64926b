import datetime
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import num
from epipipe.spec.expressions.parser import parse
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Distribution, Span
from tests.support import CASES, ROOT, expected_message

SOUND_CASES = [path for path in sorted(CASES.glob("*.yaml")) if not expected_message(path)]
GROUPS = "groups: {labels: [0-4, 75+], contacts: {rows: participant, values: [[8, 2], [2, 3]]}}\n"
ACCENTED = "description: Décès à Liège\nmodel: sir\ntime:\n\u00a0 end:\u00a010\nparameters: {beta: 2 * µ, µ: 1e-1}\n"


@pytest.mark.parametrize("path", SOUND_CASES, ids=lambda path: path.stem)
def test_a_reference_case_loads_quietly_and_again_from_its_document(path, monkeypatch):
    monkeypatch.chdir(CASES)  # where a dict looks for its data files
    study = load_study(path)
    assert (study.name, study.warnings) == (path.stem, ())
    again = load_study(json.loads(json.dumps(study.document, allow_nan=False)))
    assert (again.model, again.parameters, again.outcomes) == (study.model, study.parameters, study.outcomes)
    assert pickle.loads(pickle.dumps(study)).model == study.model


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "study.yaml").write_bytes(ACCENTED.replace("\n", line_end).encode(encoding))
    study = load_study(tmp_path / "study.yaml")
    assert study.description == "Décès à Liège"
    assert Lowering(study).parameter("beta") is num(0.2)
    assert study.place("parameters", "beta").line == 5


def test_yaml_is_read_as_version_1_2(load):
    study = load("""
        parameters: {beta: 1e-8, seeded: 010}
        scenarios: {no: , on: {}, 1.10: {}}
        groups: {labels: [NO, 01, 33.10, true]}
    """)
    assert (study.parameters["beta"].value, study.parameters["seeded"].value) == (num(1e-8), num(10))
    assert list(study.scenarios) == ["no", "on", "1.10"]
    assert study.groups.labels == ("NO", "01", "33.10", "true")


def test_aliases_and_merges(load):
    study = load("""
        interventions:
          first: &window {multiply: {beta: 0.5}, from: 10, until: 20}
          second: {<<: *window, until: 30}
    """)
    second = study.interventions["second"]
    assert (second.multiply, second.start, second.until) == ({"beta": num(0.5)}, num(10), num(30))


def test_a_dict_may_hold_arrays_ranges_dates_and_paths(tmp_path):
    model = tmp_path / "my model.yaml"
    model.write_bytes((ROOT / "epipipe/models/sir.yaml").read_bytes())
    given = {
        "model": model,
        "time": {"start": datetime.date(2021, 1, 1), "end": np.datetime64("2021-02-01")},
        "parameters": {"population": np.float32(1000)},
        "sweep": {"beta": np.linspace(0, 1, 3), "seeded": range(1, 4), "gamma": (0.1, np.int64(1))},
    }
    study = load_study(given, name="mine")
    assert (study.name, study.end, study.parameters["population"].value) == ("mine", 31, num(1000))
    assert [axis.coordinates.tolist() for axis in study.axes] == [[0, 0.5, 1], [1, 2, 3], [0.1, 1]]
    assert [(file.path, file.key) for file in study.files] == [(model, ("model",))]
    assert given["model"] is model


def test_a_data_frame_is_refused_because_its_labels_would_be_lost():
    import pandas

    frame = pandas.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=["b", "a"])
    groups = {"labels": ["a", "b"], "contacts": {"rows": "participant", "values": frame}}
    study = {"model": "sir", "time": {"end": 1}, "groups": groups}
    with pytest.raises(StudyError, match="to_dict"):
        load_study(study)
    groups["contacts"]["values"] = frame.to_dict("index")
    assert load_study(study).groups.contacts == ((4, 3), (2, 1))


def test_axes(load):
    study = load("""
        time: {start: 2021-01-01, end: 2021-03-01}
        parameters: {beta: R0 * gamma}
        interventions: {lockdown: {multiply: {leak: 0.5}, from: begin}}
        sweep:
          quarantine: {from: 0, to: 0.5, count: 6}
          vaccination: {from: 1e-4, to: 0.1, count: 4, scale: log}
          efficacy: {from: 0.9, to: 0.55, step: 0.1}
          R0: [3, 1 / 2]
          begin: {from: 2021-01-08, to: 2021-01-22, step: 7}
    """)
    assert {axis.name: axis.coordinates.tolist() for axis in study.axes} == {
        "quarantine": [0, 0.1, 0.2, 0.3, 0.4, 0.5],
        "vaccination": [1e-4, 1e-3, 1e-2, 0.1],
        "efficacy": [0.9, 0.8, 0.7, 0.6],
        "R0_input": [3, 0.5],
        "begin": [7, 14, 21],
    }
    assert list(study.axes[3].values) == ["R0"]
    assert (study.axes[1].log, study.axes[1].unit, study.axes[0].description) == (True, "1/day", "quarantine rate")


def test_an_axis_stays_within_rounding_of_even_spacing(load):
    linear, log = load("""
        sweep: {beta: {from: 0.05, to: 1, count: 997}, gamma: {from: 3e-9, to: 7, count: 997, scale: log}}
    """).axes
    np.testing.assert_allclose(linear.coordinates, np.linspace(0.05, 1, 997), rtol=0, atol=5e-16)
    np.testing.assert_allclose(log.coordinates, np.geomspace(3e-9, 7, 997), rtol=5e-15)


@pytest.mark.parametrize(
    ("keys", "end", "times"),
    [("", 2, [0, 1, 2]), (", every: 0.1", 0.3, [0, 0.1, 0.2, 0.3]), (", every: 7", 20, [0, 7, 14]),
     (", times: [5, 1]", 9, [1, 5]), ("", 0.5, [0, 0.5])],
)  # fmt: skip
def test_trajectory_times(load, keys, end, times):
    assert load(f"time: {{end: {end}}}\ntrajectories: {{of: [I]{keys}}}").trajectories.times.tolist() == times


def test_an_override_keeps_the_details_but_not_the_source(load):
    parameters = load(
        "parameters: {efficacy: 0.5, leak: {range: [0, 2]}, beta: {value: 1, source: a survey}}"
    ).parameters
    efficacy, leak, beta = (parameters[name] for name in ("efficacy", "leak", "beta"))
    assert (efficacy.value, efficacy.high, efficacy.source) == (num(0.5), 1, "")
    assert (leak.value, leak.high, leak.source) == (num(0.1), 2, "illustrative")
    assert (beta.unit, beta.source) == ("1/day", "a survey")


def test_other_outcomes_are_written_out_but_a_measure_reads_the_model(load):
    outcomes = load("""
        outcomes:
          ratio: fatality / infection + total(infection)
          fatality: total(fatality)
          infection: total(infection + breakthrough)
          beta: 2 * beta
    """).outcomes
    assert outcomes["ratio"].expr is parse("total(fatality) / total(infection + breakthrough) + total(infection)")
    assert outcomes["beta"].expr is parse("2 * beta")


def test_units_and_descriptions_are_inferred_only_where_they_are_certain(load):
    study = load("""
        outcomes:
          beds: peak(H)
          day: peak_time(H)
          cases: total(infection + breakthrough)
          bed_days: total(H)
          admissions: peak(admit)
          spare: 3000 - beds
          cost: 20 * total(vaccinate)
          share: {value: 100 * final(R / N), unit: "%", description: immune at the end}
        trajectories: {of: [daily(onset), Rt]}
    """)
    units = [outcome.unit for outcome in study.outcomes.values()]
    assert units == ["people", "day", "people", "person-days", "people/day", "people", "", "%"]
    assert study.outcomes["beds"].description == "peak of H (in hospital)"
    assert {name: each.unit for name, each in study.trajectories.of.items()} == {"daily(onset)": "people", "Rt": ""}


def test_values_go_by_label(load):
    study = load(
        GROUPS
        + """parameters: {"leak[75+]": "2 * leak[0-4]", leak: 0.2, seeded: {75+: 1, 0-4: 2}}
initial: {"V['75+']": 5}
interventions: {jab: {set: {vaccination: {75+: 0.1, 0-4: 0}}}}
scenarios: {one: {parameters: {"beta[ 0-4 ]": 0.3}}}"""
    )
    lowering = Lowering(study)
    values = [lowering.parameter(target).value for target in ("leak[0-4]", "leak[75+]", "seeded[0-4]", "beta[0-4]")]
    assert values == [0.2, 0.4, 2, 0.3]
    assert study.initial["V"] == {"0-4": num(0), "75+": num(5)}
    assert study.interventions["jab"].set == {"vaccination[0-4]": num(0), "vaccination[75+]": num(0.1)}


@pytest.mark.parametrize(
    "contacts",
    [
        "rows: participant, values: [[1, 2], [3, 4]]",
        "rows: contact, values: [[1, 3], [2, 4]]",
        "rows: participant, values: {b: {b: 4, a: 3}, a: {a: 1, b: 2}}",
        "rows: contact, file: contacts.csv",
    ],
)
def test_contacts_end_up_by_participant_in_label_order(load, contacts):
    study = load(f"groups: {{labels: [a, b], contacts: {{{contacts}}}}}", contacts_csv=",b,a\nb,4,2\na,3,1\n")
    assert study.groups.contacts == ((1, 2), (3, 4))


def test_a_matrix_the_right_way_round_gets_no_warning(load):
    text = "groups: {labels: [a, b], contacts: {rows: participant, values: [[8, 1], [4, 2]]}}\n"
    assert load(text + "parameters: {population: {a: 8e5, b: 2e5}}").warnings == ()


def test_a_scenario_needs_no_value_for_an_intervention_that_it_lacks(load):
    study = load("""
        interventions: {lockdown: {multiply: {beta: 1 - strength}}, masks: {multiply: {beta: 0.9}}}
        scenarios: {baseline: {interventions: []}, strict: {parameters: {strength: 0.6}}}
    """)
    assert [scenario.interventions for scenario in study.scenarios.values()] == [(), ("lockdown", "masks")]


def test_the_inference_keys_and_the_files_that_were_read(load):
    study = load(
        """
        time: {start: 2021-01-01, end: 20}
        parameters: {capacity: 3000, boost: 1}
        series: {doses: {file: data.csv, date: date}}
        interventions: {rollout: {set: {vaccination: boost * doses / population}}}
        sweep: {plan: {table: plans.csv}}
        outcomes: {beds: peak(H)}
        analysis: {thresholds: quarantine, bifurcation: {gamma: {from: 0.1, to: 1}}}
        uncertainty: {from: fit, samples: 8, parameters: {efficacy: {beta: {mean: 0.8, sd: 0.1}}}}
        sensitivity: {parameters: {leak: {triangular: [0, 0.1, 1]}}}
        decision: {minimise: [beds, quarantine], subject_to: beds < capacity}
        fit:
          data: data.csv
          date_order: day-first
          decimal: comma
          observe: {cases: reported * daily(onset)}
          parameters: {beta: {from: 0.1, to: 2, scale: log}, reported: {from: 0, to: 1}}
        """,
        data_csv="date;cases;doses\n2021-01-01;1;0\n2021-01-03;5;100\n2021-01-21;7;50\n",
        plans_csv="plan,quarantine,boost\nlow,0.1,1\nhigh,0.3,2\n",
    )
    spacing, warning = study.warnings
    assert "lie 18 days apart" in spacing
    assert "the fit holds 'efficacy' fixed" in warning  # doses are given while the data run
    assert study.series["doses"].days.tolist() == [0, 2, 20]
    assert {target: values.tolist() for target, values in study.axes[0].values.items()} == {
        "quarantine": [0.1, 0.3],
        "boost": [1, 2],
    }
    assert study.uncertainty.parameters == {"efficacy": Distribution("beta", (0.8, 0.1), 0, 1)}
    assert study.fit.parameters == {"beta": Span(0.1, 2, log=True), "reported": Span(0, 1)}
    assert study.fit.observations[0].values.tolist() == [5, 7]
    assert {file.key: file.path.name for file in study.files} == {
        (): "study.yaml",
        ("series", "doses", "file"): "data.csv",
        ("fit", "data"): "data.csv",
        ("sweep", "plan", "table"): "plans.csv",
    }


def test_paths_are_relative_to_the_study_file(tmp_path):
    folder = tmp_path / "a folder"
    folder.mkdir()
    (folder / "decay.yml").write_text(
        "compartments: [I]\ninfected: []\nflows: {out: {from: I, rate: 1}}\ninitial: {I: 1}"
    )
    (folder / "study.yaml").write_text("model: decay.yml\ntime: {end: 1}")
    assert Path.cwd() != folder
    assert load_study(folder / "study.yaml").model.name == "decay"


def test_loading_imports_no_heavy_library():
    code = "import sys; from epipipe.spec.load import load_study; load_study(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, CASES / "groups.yaml"], cwd=ROOT, capture_output=True, text=True)
    assert "pydantic" in run.stdout.split()
    assert not {"pandas", "scipy", "sympy", "xarray", "llvmlite"} & set(run.stdout.split())


def test_a_model_without_a_name_is_called_the_model_once(load):
    flows = "{infection: {from: S, to: I, rate: I / N}}"
    unnamed = load(f"model: {{compartments: [S, I], infected: [I], flows: {flows}, initial: {{S: 999, I: 1}}}}")
    assert (unnamed.model.title, load("model: sir").model.title) == ("the model", "the model sir")
