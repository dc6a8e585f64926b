"""Jobs go to a process that stands by, and to their own command whenever there is none."""

import sys

import pytest

from tests.stages.running import call

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes stand by on Linux only")

# In a process of its own, since it forks.
PROGRAM = """
import os, signal, socket
from epipipe.stages import standby

def refuse(*arguments):
    raise PermissionError

def job(arguments):
    return int(arguments[0])

standby._preload = lambda stage: None
{fault}
with standby.standing_by(["sweep", "report"], job):
    print(*(standby.hand_over(stage, ["7"]) for stage in ("fit", "sweep", "sweep", "report")))
"""


@pytest.mark.parametrize(
    ("fault", "statuses"),
    [
        ("", "None 7 None 7"),
        ("signal.signal(signal.SIGCHLD, signal.SIG_IGN)", "None 7 None 7"),
        ("job = lambda arguments: os.kill(os.getpid(), 9)", "None 137 None 137"),
        ("socket.socket.bind = refuse", "None None None None"),
        ("os.fork = refuse", "None None None None"),
        ("standby._preload = refuse", "None None None None"),
        ("os.getuid = lambda: -1", "None None None None"),
    ],
)
def test_each_process_takes_one_job_of_its_own_user_or_quietly_none(fault, statuses):
    done = call([sys.executable, "-c"], PROGRAM.format(fault=fault))
    assert (done.stdout.strip(), done.stderr) == (statuses, "")
