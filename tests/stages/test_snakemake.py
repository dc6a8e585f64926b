"""The workflow under plain `snakemake`."""

import fcntl
import re
import shutil

import pytest

from tests.stages.running import MODEL, SMALL, SNAKEMAKE, call, edit, made_at, write
from tests.support import ROOT


def snakemake(folder, *arguments, status=0):
    done = call(SNAKEMAKE, "--snakefile", ROOT / "Snakefile", "--cores", 2, *arguments, status=status, cwd=folder)
    return done.stdout + done.stderr


def jobs(output):
    """Each job, as its rule and its folder."""
    return set(re.findall(r"rule (\w+):\n(?:    .*\n)*?    wildcards: folder=([^,\n]+)", output))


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
    with mine.with_name(".lock").open("w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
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
