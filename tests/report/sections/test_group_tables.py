from epipipe.plot.flow_diagram import move_diagram
from epipipe.report.sections.group_tables import contact_tables, move_tables
from epipipe.spec.load import load_study

SCHOOL = {"rows": "contact", "values": [[5, 1], [2, 0]], "weight": "opened"}
STUDY = {
    "model": "sir",
    "time": {"end": 10},
    "groups": {
        "age": {
            "labels": ["young", "old"],
            "contacts": {"settings": {"school": SCHOOL}},
            "moves": {"ageing": {"from": "young", "to": "old", "rate": 0.001, "of": ["S", "R"]}},
        },
        "region": {
            "labels": ["north", "south"],
            "contacts": "separate",
            "moves": {"migration": {"rows": "destination", "values": [[0, 0.1], [0.2, 0]]}},
        },
    },
    "parameters": {"opened": 1, "population": 0, "seeded": 0, "population[young, north]": 1e4},
}


def test_a_row_is_a_participant_or_an_origin_however_the_matrix_was_written():
    groups = load_study(STUDY).groups
    (dimensions, school), (moves, migration) = contact_tables(groups), move_tables(groups)
    assert [row[:2] for row in dimensions.rows] == [["age", "young, old"], ["region", "north, south"]]
    assert school.rows == [["young", 5, 2], ["old", 1, 0]]
    assert "multiplied by opened" in school.caption
    assert moves.rows == [["ageing", "young", "old", 0.001, "S, R"]]
    assert migration.rows == [["north", None, 0.2], ["south", 0.1, None]]


def test_each_dimension_has_a_diagram_of_its_own_moves():
    study = load_study(STUDY)
    diagrams = [move_diagram(study, dimension) for dimension in study.groups.dimensions]
    assert [[arrow.label for arrow in each.arrows] for each in diagrams] == [["ageing"], ["migration", "migration"]]
