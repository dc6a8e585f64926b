import pytest

from epipipe.runs.executors.dask_cluster import Pauses
from epipipe.runs.run_error import RunError


def watch(*looks):
    """Each look is a time, the workers' statuses and the count of finished tasks. Returns the last verdict."""
    now = 0
    pauses = Pauses(60, lambda: now)
    for now, statuses, finished in looks:  # noqa: B007 (the clock reads it)
        workers = {n: {"status": status, "host": "node", "memory_limit": 4e9} for n, status in enumerate(statuses)}
        overdue = pauses.overdue(workers, finished)
    return overdue


def test_a_pause_is_told_once_and_its_tasks_move_when_it_lasts(caplog):
    assert watch((0, ["paused", "running"], 0), (30, ["paused", "running"], 1), (61, ["paused", "running"], 2)) == [0]
    assert caplog.messages == ["dask has paused a worker on node, which is near its memory limit of 4 GB."]


def test_a_worker_that_resumes_starts_afresh():
    assert watch((0, ["paused"], 0), (30, ["running"], 0), (61, ["paused"], 0), (100, ["paused"], 0)) == []


def test_a_paused_cluster_stops_the_run_unless_it_still_finishes_tasks():
    assert watch((0, ["paused"], 0), (61, ["paused"], 1)) == []
    assert watch((0, [], 0), (61, [], 0)) == []
    with pytest.raises(RunError, match="paused for 60 s, for lack of memory"):
        watch((0, ["paused"], 0), (61, ["paused"], 0))
