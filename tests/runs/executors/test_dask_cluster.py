import functools
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import dask
import numpy as np
import pytest
from distributed import Client, Security

from epipipe.engine.status import Status
from epipipe.inference.evaluator import Evaluator
from epipipe.runs.executors.executor import open_executor
from epipipe.runs.executors.resources import Execution
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.runs.dask_cluster import LOST_CONNECTIONS, running_cluster
from tests.runs.sweeps import plain, recorded, store_bytes, sweep
from tests.stages.running import EPIPIPE, SMALL, call, contents, run_here, wait_until, write
from tests.support import ROOT

pytestmark = pytest.mark.slow

ASK_FOR_A_SUM = "import sys, distributed; print(distributed.Client(sys.argv[1]).submit(sum, [1, 2]).result(60))"
MANY = {"beta": {"from": 0.1, "to": 0.9, "count": 300}, "gamma": {"from": 0.05, "to": 0.3, "count": 7}}


@pytest.fixture
def cluster(tmp_path):
    with running_cluster(tmp_path / "cluster") as started:
        yield started


@pytest.fixture
def background():
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


@pytest.fixture(scope="module")
def long_study():
    return plain(sweep=MANY)


@pytest.fixture(scope="module")
def local_bytes(long_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    sweep(long_study, folder)
    return store_bytes(folder)


def test_a_cluster_gives_the_same_bytes_and_stays_up(cluster, rich_study, rich_results, plain_study, tmp_path):
    cluster.add_worker()
    cluster.add_worker()
    sweep(rich_study, tmp_path, batch_size=10, scheduler=cluster.address)
    assert store_bytes(tmp_path) == store_bytes(rich_results)
    values = np.random.default_rng(1).uniform(0.1, 1, (2, 1000))
    with open_executor(Execution(scheduler=cluster.address)) as remote, open_executor(Execution(1)) as local:
        lowering, names = Lowering(plain_study, ["beta", "gamma"]), ["R0", *plain_study.outcomes]
        there, here = (Evaluator(lowering, names, executor=executor)(values).results for executor in (remote, local))
        assert all(there[name].tobytes() == here[name].tobytes() for name in here)
        with pytest.raises(ZeroDivisionError):
            list(remote.map(functools.partial(divmod, 1), [2, 1, 0]))


def test_workers_search_for_the_same_values_and_starts(cluster, tmp_path):
    searched = {"parameters": {"beta": {"for_R0": "target"}}, "initial": "endemic", "outcomes": {"cases": "peak(I)"}}
    study = load_study({"model": "seiqr", "time": {"end": 9}, "sweep": {"target": [0.5, 2, 3]}, **searched})
    cluster.add_worker()
    sweep(study, tmp_path / "there", batch_size=2, scheduler=cluster.address)
    sweep(study, tmp_path / "here", batch_size=2)
    assert store_bytes(tmp_path / "there") == store_bytes(tmp_path / "here")
    with open_executor(Execution(scheduler=cluster.address)) as remote:
        found = Evaluator(Lowering(study, ["target"]), ["R0", "cases"], executor=remote)(np.array([[0.5, 2]]))
    assert found.results["R0"] == pytest.approx([0.5, 2])
    assert found.status.tolist() == [Status.NO_ENDEMIC_START, Status.SOLVED]


def test_the_command_uses_the_cluster_for_the_sweep_and_the_sensitivity(cluster, tmp_path):
    study = write(tmp_path / "s.yaml", SMALL + "sensitivity: {samples: 64, parameters: {gamma: {uniform: [0.1, 0.3]}}}")
    arguments = ("run", study, "--out", tmp_path / "there", "--scheduler", cluster.address)
    assert "No worker arrived" in call(EPIPIPE, *arguments, "--wait", 2, status=1).stderr
    cluster.add_worker()
    call(EPIPIPE, *arguments)
    run_here(study, tmp_path / "here")
    assert store_bytes(tmp_path / "there/s") == store_bytes(tmp_path / "here/s")
    assert contents(tmp_path / "there/s/tables") == contents(tmp_path / "here/s/tables")


def test_the_only_worker_is_killed_midway_and_another_joins(cluster, long_study, local_bytes, background, tmp_path):
    first = cluster.add_worker()
    run = background(sweep, long_study, tmp_path, scheduler=cluster.address)
    wait_until(lambda: recorded(tmp_path) >= 5 or run.done())
    first.kill()
    assert 5 <= recorded(tmp_path) < 150
    cluster.add_worker()
    run.result()
    assert store_bytes(tmp_path) == local_bytes


def test_a_lost_scheduler_gives_a_message_and_the_run_resumes(cluster, long_study, local_bytes, background, tmp_path):
    cluster.add_worker()
    run = background(sweep, long_study, tmp_path, scheduler=cluster.address, wait=10)
    wait_until(lambda: recorded(tmp_path) >= 5 or run.done())
    cluster.scheduler.kill()
    with pytest.raises(RunError, match="Lost the dask scheduler"):
        run.result()
    assert sweep(long_study, tmp_path).reused > 0
    assert store_bytes(tmp_path) == local_bytes


def test_dask_prints_nothing_during_a_run_or_after_it(cluster):
    cluster.add_worker()
    script = LOST_CONNECTIONS.format(execution="Execution(scheduler=sys.argv[1])")
    assert call([sys.executable, "-c", script], cluster.address).stderr == ""


def test_a_task_that_kills_every_worker_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("epipipe.runs.executors.dask_cluster.ATTEMPTS", 2)
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with running_cluster(tmp_path / "cluster", environment=impatient) as cluster:
        workers = [cluster.add_worker(), cluster.add_worker()]
        with (
            open_executor(Execution(scheduler=cluster.address)) as executor,
            pytest.raises(RunError, match="die or pause again"),
        ):
            list(executor.map(os._exit, [9]))
        assert [worker.wait() for worker in workers] == [9, 9]


def test_no_worker_arrives(cluster, plain_study, tmp_path):
    with pytest.raises(RunError, match=f"No worker arrived .* `dask worker {cluster.address}`"):
        sweep(plain_study, tmp_path, scheduler=cluster.address, wait=3)


@pytest.mark.parametrize(
    ("file", "line", "message"),
    [
        ("version.py", "__version__ = '0.0.1'", r"has epipipe 0\.0\.1, not"),
        ("engine/status.py", "EDITED = True", "runs other code"),
        ("__init__.py", "raise ImportError", "has no epipipe"),
    ],
)
def test_a_worker_with_another_epipipe_is_refused_before_any_work(cluster, plain_study, tmp_path, file, line, message):
    package = shutil.copytree(ROOT / "epipipe", tmp_path / "other" / "epipipe")
    (package / file).write_text(f"{(package / file).read_text()}\n{line}\n")
    cluster.add_worker(path=package.parent)
    with pytest.raises(RunError, match=message):
        sweep(plain_study, tmp_path, scheduler=cluster.address)
    assert not list(tmp_path.rglob("c.0.0"))


def test_no_bytecode_is_sent(cluster, plain_study, tmp_path, monkeypatch):
    by_value, real = [], cloudpickle.Pickler._dynamic_function_reduce
    monkeypatch.setattr(
        cloudpickle.Pickler, "_dynamic_function_reduce", lambda self, f: by_value.append(f) or real(self, f)
    )
    cluster.add_worker()
    sweep(plain_study, tmp_path, scheduler=cluster.address)
    assert by_value == []


@pytest.mark.skipif("OTHER_PYTHON" not in os.environ, reason="set OTHER_PYTHON to another minor version, with dask")
@pytest.mark.parametrize("late", [False, True])
def test_a_worker_of_another_python_is_refused_and_lives_on(tmp_path, late):
    other = os.environ["OTHER_PYTHON"]
    with running_cluster(tmp_path / "cluster", python=other) as cluster:
        first = cluster.add_worker(python=sys.executable if late else other)
        with (
            pytest.raises(RunError, match=rf"has Python 3\.\d+, not 3\.{sys.version_info.minor}\. "),
            open_executor(Execution(scheduler=cluster.address)) as executor,
        ):
            assert late and executor.map(abs, [-1]) == [1]
            first.kill()
            cluster.add_worker(python=other)
            executor.map(abs, [-2])
        assert call([other, "-c", ASK_FOR_A_SUM], cluster.address).stdout == "3\n"


def test_a_late_worker_without_epipipe_is_named(cluster, tmp_path):
    write(tmp_path / "other/epipipe/__init__.py", "raise ImportError")
    first = cluster.add_worker()
    with open_executor(Execution(scheduler=cluster.address)) as executor:
        first.kill()
        cluster.add_worker(path=tmp_path / "other")
        with pytest.raises(RunError, match="has no epipipe"):
            executor.map(abs, [-1])


def test_a_cluster_that_is_paused_for_memory_stops_the_run(cluster, plain_study, tmp_path, caplog):
    with Client(cluster.address, set_as_default=False) as client:
        cluster.add_worker("--memory-limit", "30MB")
        wait_until(client.nthreads)
    with pytest.raises(RunError, match="paused for 2 s, for lack of memory"):
        sweep(plain_study, tmp_path, scheduler=cluster.address, wait=2)
    assert "near its memory limit of 30 MB" in caplog.text


def test_the_batches_of_a_paused_worker_go_to_another(tmp_path, caplog):
    no_stealing = {"DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": "False"}
    with (
        running_cluster(tmp_path / "cluster", environment=no_stealing) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        cluster.add_worker()
        cluster.add_worker()
        wait_until(lambda: len(client.nthreads()) == 2)
        done = []

        def fill_one_worker(dask_worker):
            dask_worker.memory_manager.memory_limit = 1

        def finished(batch, _):
            if not done:
                client.run(fill_one_worker, workers=[min(client.nthreads())])
            done.append(batch)

        with open_executor(Execution(scheduler=cluster.address, wait=3)) as executor:
            executor.for_each(time.sleep, [0.5] * 10, finished)
    assert len(done) == 10 and "has paused a worker" in caplog.text


def test_a_worker_that_does_not_share_the_folder_is_refused(cluster, plain_study, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    own_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', out]
    if not shutil.which("unshare") or subprocess.run([*own_disk, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a private tmpfs here")
    cluster.add_worker(prefix=own_disk)
    with pytest.raises(RunError, match="cannot see"):
        sweep(plain_study, out, scheduler=cluster.address)


def test_tls_comes_from_the_configuration_of_dask(plain_study, unbroken, tmp_path):
    security, certificate, key = Security.temporary(), tmp_path / "cert.pem", tmp_path / "key.pem"
    certificate.write_text(security.tls_ca_file)
    key.write_text(security.tls_client_key)
    settings = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": str(certificate)}
    for role in ("scheduler", "worker", "client"):
        settings |= {
            f"distributed.comm.tls.{role}.cert": str(certificate),
            f"distributed.comm.tls.{role}.key": str(key),
        }
    environment = {"DASK_" + name.upper().replace(".", "__").replace("-", "_"): str(v) for name, v in settings.items()}
    with running_cluster(tmp_path / "cluster", "tls", environment) as cluster:
        cluster.add_worker()
        assert cluster.address.startswith("tls://127.0.0.1")
        with pytest.raises(StudyError, match="certificates"):
            sweep(plain_study, tmp_path, scheduler=cluster.address, wait=2)
        with dask.config.set(settings):
            sweep(plain_study, tmp_path, scheduler=cluster.address)
    assert store_bytes(tmp_path) == store_bytes(unbroken)


def test_an_address_where_nothing_listens(plain_study, tmp_path):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="Cannot reach a dask scheduler"):
            sweep(plain_study, tmp_path, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}", wait=1)
    with pytest.raises(StudyError, match="tcp://HOST:PORT"):
        sweep(plain_study, tmp_path, scheduler="tpc://127.0.0.1:port", wait=1)
