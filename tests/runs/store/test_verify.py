import pickle

import pytest

from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.runs.store.blocks import blocks
from epipipe.runs.store.store_reader import open_store
from epipipe.runs.store.verify import repair, verify
from tests.runs.sweeps import plain, store_bytes


def flip_a_bit(path, position=20):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


def test_a_whole_store(unbroken):
    damage = verify(unbroken)
    assert damage.whole and damage.checked == len(store_bytes(unbroken)) - 1  # all but the ledger


def test_each_kind_of_damage_is_found_and_only_its_batch_is_redone(plain_study, finished, unbroken):
    store = finished / "sweep.zarr"
    (store / "R0/c.0.0").unlink()
    (store / "cases/c.2.0").write_bytes((store / "cases/c.2.0").read_bytes()[:-5])
    flip_a_bit(store / "day/c.3.0")
    (store / "R0/c.6.0").write_bytes((store / "R0/c.5.0").read_bytes().ljust(200))
    flip_a_bit(store / "beta/c.0")
    (store / "zarr.json").unlink()
    assert verify(finished).faults == {
        "R0/c.0.0": "missing",
        "cases/c.2.0": "truncated",
        "day/c.3.0": "altered",
        "R0/c.6.0": "altered",
        "beta/c.0": "altered",
        "zarr.json": "missing",
    }
    before = {path: path.stat().st_mtime_ns for path in store.glob("status/c*")}
    assert repair(plain_study, finished, Execution(1)).batches == (0, 2, 3, 6)
    assert store_bytes(finished) == store_bytes(unbroken)
    untouched = {path.name for path, time in before.items() if path.stat().st_mtime_ns == time}
    assert untouched == {"c.1.0", "c.4.0", "c.5.0"}


def test_swapped_chunks_are_found_though_each_is_sound(finished):
    first, second = finished / "sweep.zarr/cases/c.1.0", finished / "sweep.zarr/cases/c.2.0"
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1])
    second.write_bytes(contents[0])
    assert verify(finished).batches == (1, 2)


def test_an_altered_record_is_redone(plain_study, finished, unbroken):
    flip_a_bit(finished / "sweep.zarr/status/epipipe-ledger.txt", -10)
    assert set(repair(plain_study, finished, Execution(1)).faults.values()) == {"unrecorded"}
    assert store_bytes(finished) == store_bytes(unbroken)


@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(b""),
        lambda path: path.unlink(),
        lambda path: path.write_bytes(path.with_name("c.0.0").read_bytes()),
    ],
    ids=["altered", "empty", "missing", "another's"],
)
def test_reading_a_damaged_chunk_fails_though_the_store_was_whole_when_opened(finished, damage):
    dataset = open_store(finished)
    damage(finished / "sweep.zarr/cases/c.1.0")
    with pytest.raises(RunError, match=r"cases/c\.1\.0 .* damaged.*verify --repair"):
        list(blocks(dataset, ["cases"]))


@pytest.mark.parametrize("path", ["zarr.json", "beta/c.0", "status/epipipe-ledger.txt"])
def test_damaged_metadata_coordinates_or_records_fail_too(finished, path):
    flip_a_bit(finished / "sweep.zarr" / path, -10)
    with pytest.raises(RunError, match="verify --repair"):
        open_store(finished).load()


def test_an_open_store_can_go_to_another_process(unbroken):
    dataset = open_store(unbroken)
    assert pickle.loads(pickle.dumps(dataset)).identical(dataset)


@pytest.mark.parametrize(
    ("change", "message"), [({"time": {"end": 20}}, "other bytes"), ({"outcomes": {"x": "peak(I)"}}, "another study")]
)
def test_repair_from_another_study_writes_nothing(finished, change, message):
    flip_a_bit(finished / "sweep.zarr/cases/c.5.0")
    before = store_bytes(finished)
    with pytest.raises(RunError, match=message):
        repair(plain(**change), finished, Execution(1))
    assert store_bytes(finished) == before
