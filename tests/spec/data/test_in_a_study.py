"""Files reach the results: a series, a table axis and a contact matrix in one study."""

import numpy as np

import epipipe

STUDY = """
model: sir
time: {start: 2021-03-01, end: 20}
groups: {labels: [young, old], contacts: {file: contacts.csv, rows: contact}}
series: {doses: {file: rollout.csv, before: 0}}
sweep: {plan: {table: plans.csv}}
outcomes: {given: total(doses)}
"""


def test_a_study_reads_its_files(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    (tmp_path / "contacts.csv").write_text(";old;young\nyoung;0;2\nold;3;0\n")
    (tmp_path / "rollout.csv").write_text("Date,Doses\n14/03/2021,0\n13/03/2021,1000\n03/03/2021,10\n")
    (tmp_path / "plans.csv").write_text("plan;beta;gamma\nmild;0,5;0,25\nstrict;0,1;0,2\n")
    results = epipipe.sweep(tmp_path / "study.yaml", cores=1)
    assert results.plan.values.tolist() == ["mild", "strict"]
    np.testing.assert_allclose(results.R0, [3 * 0.5 / 0.25, 3 * 0.1 / 0.2], rtol=1e-7)
    np.testing.assert_allclose(results.given, 10 * 10 + 1000, rtol=1e-12)
