import copy
import json
import pickle

import pytest

from epipipe.spec.groups import Dimension, Groups
from epipipe.spec.target import Target, widest_first


@pytest.mark.parametrize("label", ["elder", "0-4", "[20,Inf)", "(0, 20]", "a, b"])
def test_a_label_survives_being_written_and_read(label):
    read = Target.parse(str(Target("beta", [label])))
    assert (read.name, read.labels) == ("beta", (label,))


def test_a_target_is_its_text_and_keeps_its_parts_when_sent():
    target = Target("H", ["elder", "north"])
    assert {target: 1}["H[elder, north]"] == 1
    assert json.dumps(target) == '"H[elder, north]"'
    for sent in (pickle.loads(pickle.dumps(target)), copy.deepcopy(target), Target.parse(target)):
        assert (sent, sent.name, sent.labels) == (target, "H", ("elder", "north"))


def test_more_labels_are_narrower():
    whole, elder, northern = Target("H"), Target("H", ["elder"]), Target("H", ["north", "elder"])
    assert whole.covers(elder) and elder.covers(northern) and not northern.covers(elder)
    groups = Groups((Dimension("age", ("child", "elder")), Dimension("region", ("north", "south"))))
    assert groups.overlap(northern, whole) and groups.overlap(elder, Target("H", ["south"]))
    assert not groups.overlap(elder, Target("H", ["child"]))
    assert not groups.overlap(whole, Target("I"))
    assert widest_first([northern, elder, whole]) == [whole, elder, northern]
    assert (whole.groups(["child", "elder"]), elder.groups(["child", "elder"])) == (["child", "elder"], ["elder"])
