"""The workflow under plain `snakemake`."""

import re
import shutil
import sys

import pytest

import epipipe
from epipipe.runs.lock import exclusive
from epipipe.stages.folder_locks import release_run_lock, take_run_lock
from epipipe.stages.pipeline import job_command
from epipipe.stages.plan import Plan
from epipipe.stages.results_folder import ResultsFolder
from tests.stages.running import MODEL, SMALL, SNAKEMAKE, call, edit, made_at, run_here, write
from tests.support import ROOT


def snakemake(folder, *arguments, status=0):
    done = call(SNAKEMAKE, "--snakefile", ROOT / "Snakefile", "--cores", 2, *arguments, status=status, cwd=folder)
    return done.stdout + done.stderr


def jobs(output):
    """Each job, as its rule and its folder."""
    return set(re.findall(r"rule (\w+):\n(?:    .*\n)*?    wildcards: folder=([^,\n]+)", output))


@pytest.mark.slow
def test_lint_is_clean():
    call(SNAKEMAKE, "--lint", cwd=ROOT)


def test_bad_input_exits_with_2_and_one_message(tmp_path):
    write(tmp_path / "config/config.yaml", "studies: [good.yaml, bad.yaml]\n")
    write(tmp_path / "good.yaml", SMALL)
    write(tmp_path / "bad.yaml", SMALL.replace("beta", "betta"))
    assert re.search(r"bad.yaml:3: .*Did you mean 'beta'\?\n$", snakemake(tmp_path, status=2))
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_the_papers_keep_out_of_a_folder_in_use_and_off_a_file_of_the_user(tmp_path):
    write(tmp_path / "config/config.yaml", "studies: []\n")
    mine = write(tmp_path / "results/papers/reproduction.csv", "mine")
    assert "did not write this" in snakemake(tmp_path, "papers", "--force", status=2)
    write(mine.with_name(".written"), mine.name)
    with exclusive(mine.with_name(".lock"), "the papers"):
        assert "another run is using" in snakemake(tmp_path, "papers", "--force", status=1)
    assert mine.read_text(encoding="utf-8") == "mine"


@pytest.mark.slow
def test_two_studies_may_not_share_a_folder(tmp_path):
    write(tmp_path / "config/config.yaml", "studies: [a/study.yaml, b/Study.yaml]\n")
    for path in ("a/study.yaml", "b/Study.yaml"):
        write(tmp_path / path, SMALL)
    assert "like those of a/study.yaml" in snakemake(tmp_path, status=2)


@pytest.mark.slow
def test_only_what_an_edit_affects_runs_again(tmp_path):
    write(tmp_path / "config/config.yaml", 'studies: [first.yaml, "it\'s {x} $y.yaml"]\n')
    model = write(tmp_path / "model.yaml", MODEL)
    write(tmp_path / "first.yaml", SMALL.replace("sir", "model.yaml"))
    write(tmp_path / "it's {x} $y.yaml", SMALL)
    first, second = tmp_path / "results/first", tmp_path / "results/it's {x} $y"
    assert len(jobs(snakemake(tmp_path))) == 6
    assert "Nothing to be done" in snakemake(tmp_path, "--cores", 1, "--config", "wait=5")

    snakemake(tmp_path, "--report", "all.html")
    assert "first" in (tmp_path / "all.html").read_text(encoding="utf-8")

    shutil.rmtree(tmp_path / ".snakemake")  # what is up to date does not hang on Snakemake's records
    untouched = made_at(second)
    edit(model, "I: 10", "I: 20")
    assert jobs(snakemake(tmp_path)) == {(rule, "results/first") for rule in ("sweep", "report", "publish")}
    (first / "tables/r0.csv").unlink()
    assert jobs(snakemake(tmp_path)) == {(rule, "results/first") for rule in ("report", "publish")}
    (first / "report.html").unlink()
    assert jobs(snakemake(tmp_path)) == {("publish", "results/first")}
    assert (first / "tables/r0.csv").exists() and (first / "report.html").exists()

    before = made_at(first)
    snakemake(tmp_path, "results/first/report.html", "--forcerun", "sweep")
    assert made_at(first)["sweep"] != before["sweep"]
    assert made_at(second) == untouched


@pytest.mark.slow
def test_a_scheduler_in_the_config_does_the_sweep(tmp_path):
    from distributed import LocalCluster

    write(tmp_path / "study.yaml", SMALL)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        write(tmp_path / "config/config.yaml", f"studies: [study.yaml]\nscheduler: {cluster.scheduler_address}\n")
        snakemake(tmp_path)
        assert cluster.scheduler.n_tasks > 0
    assert (tmp_path / "results/study/manifest.json").exists()


@pytest.mark.slow
def test_forcerun_reaches_a_job_that_a_remote_executor_starts(tmp_path):
    write(tmp_path / "config/config.yaml", "studies: [study.yaml]\n")
    folder = run_here(write(tmp_path / "study.yaml", SMALL), tmp_path / "results").folder.path
    before = made_at(folder)
    remote = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "bash", "--jobs", 1]
    snakemake(tmp_path, "--forcerun", "sweep", "--dry-run")
    assert Plan.read(tmp_path / "study.yaml", folder.parent).is_finished()
    snakemake(tmp_path, *remote, "--seconds-between-status-checks", 1, "--forcerun", "sweep")
    assert "Solved 3 of 3" in next((folder / "logs").glob("sweep-*")).read_text()
    assert all(moment != before[stage] for stage, moment in made_at(folder).items())


@pytest.mark.slow
def test_the_module_in_the_docs_runs_a_study_and_a_rule_that_reads_its_store(tmp_path):
    (snakefile,) = re.findall(r"(?ms)^```snakemake\n(.*?)^```$", (ROOT / "docs/running.md").read_text("utf-8"))
    write(tmp_path / "Snakefile", snakefile)
    study = write(tmp_path / "policy.yaml", SMALL)

    def run(*arguments, status=0):
        done = call(SNAKEMAKE, "--cores", 1, *arguments, status=status, cwd=tmp_path)
        return done.stdout + done.stderr

    run()
    assert float((tmp_path / "highest_R0.txt").read_text()) == pytest.approx(epipipe.sweep(study)["R0"].max().item())
    assert "Nothing to be done" in run()

    shutil.rmtree(tmp_path / ".snakemake")  # as if `epipipe run` had made the results
    edit(study, "0.8", "1.6")
    folder = ResultsFolder(tmp_path / "results/policy")
    take_run_lock(folder)
    assert "another run is using" in run(status=1)
    release_run_lock(folder)
    run()
    assert float((tmp_path / "highest_R0.txt").read_text()) == pytest.approx(epipipe.sweep(study)["R0"].max().item())
    assert "Solved 3 of 3" in run("--forcerun", "epipipe_sweep")


def test_a_conda_environment_gets_epipipe_and_none_of_its_neighbours(tmp_path, monkeypatch):
    packages = tmp_path / "site-packages"
    program = "import importlib.util as u, os\ndef program(): print(u.find_spec('other'), os.environ['PYTHONPATH'])"
    for name, text in {"epipipe/__init__.py": "", "epipipe/__main__.py": program, "other.py": ""}.items():
        write(packages / name, text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epipipe.stages.pipeline.PACKAGE", packages / "epipipe")
    *start, launcher = job_command(in_conda=True)
    assert start == ["exec", "python"]
    assert call([sys.executable, "-S", launcher]).stdout == f"None {launcher}\n"
    assert job_command(in_conda=True)[-1] == launcher
    write(packages / "epipipe/__init__.py", "# upgraded")
    assert job_command(in_conda=True)[-1] != launcher
