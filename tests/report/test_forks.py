import os
import sys
import time

import pytest

from epipipe.report import forks
from epipipe.report.forks import shared_work

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def wait_for(path):
    for _ in range(3000):
        if path.exists():
            return
        time.sleep(0.01)
    pytest.fail("no helper took a job")


def test_each_job_is_done_once_and_helpers_start_during_the_block(tmp_path, monkeypatch):
    monkeypatch.setattr(forks, "MOST_TICKETS", 7)
    with shared_work(lambda index: (tmp_path / str(index)).touch(exist_ok=False), 10, helpers=2):
        wait_for(tmp_path / "0")
    assert sorted(int(path.name) for path in tmp_path.iterdir()) == list(range(10))


def test_the_job_of_a_helper_that_died_is_done_again(tmp_path):
    parent, done = os.getpid(), []

    def job(index):
        if os.getpid() != parent:
            (tmp_path / "taken").touch()
            os._exit(9)
        done.append(index)

    with shared_work(job, 3, helpers=1):
        wait_for(tmp_path / "taken")
    assert set(done) == {0, 1, 2}


def test_an_error_in_a_helper_reaches_the_caller(tmp_path):
    def job(index):
        (tmp_path / "taken").touch()
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"), shared_work(job, 1, helpers=1):
        wait_for(tmp_path / "taken")
