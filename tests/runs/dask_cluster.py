"""A real dask scheduler and workers, as processes on loopback."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

from tests.stages.running import wait_until
from tests.support import ROOT

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# What dask's threads may do at any moment, when a worker goes away: also after the cluster has closed.
LOST_CONNECTIONS = """
import logging, sys
from epipipe.runs.executors.resources import Execution
from epipipe.runs.executors.resources import SlurmProfile
from epipipe.runs.executors.executor import open_executor
def lose():
    for name in ("distributed.batched", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).error("Comm closed", exc_info=ConnectionError())
with open_executor({execution}):
    lose()
lose()
"""


class Cluster:
    def __init__(self, folder, environment):
        self.folder, self.environment, self.processes = folder, environment, []

    def start_scheduler(self, protocol, python):
        contact = self.folder / "scheduler.json"
        self.scheduler = self._start(
            "scheduler", "--port", "0", "--protocol", protocol, "--scheduler-file", contact, python=python
        )
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def add_worker(self, *options, path=ROOT, prefix=(), python=sys.executable):
        """`path` is where it finds epipipe."""
        return self._start(
            "worker", self.address, "--nthreads", "1", "--no-nanny", *options, path=path, prefix=prefix, python=python
        )

    def _start(self, role, *options, path=ROOT, prefix=(), python=sys.executable):
        command = [*prefix, python, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
        environment = os.environ | self.environment | {"PYTHONPATH": str(path), "TMPDIR": str(self.folder)}
        with (self.folder / f"{role}-{len(self.processes)}.log").open("w") as log:
            self.processes.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, env=environment))
        return self.processes[-1]


@contextmanager
def running_cluster(folder, protocol="tcp", environment=None, python=sys.executable):
    folder.mkdir()
    cluster = Cluster(folder, environment or {})
    try:
        cluster.start_scheduler(protocol, python)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()
