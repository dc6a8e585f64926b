import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

import epipipe
from epipipe.stages.terminal import user_path
from epipipe.stages.pipeline import Pipeline

VERSION = epipipe.__version__
REMOTE_THREADS = 8  # for a job on a cluster node, unless the config sets `threads`

pipeline = Pipeline(config)
OUT = str(pipeline.config.out)


wildcard_constraints:
    folder=pipeline.folder_pattern,
    key="[0-9a-f]+",


def all_cores(wildcards):
    cores = workflow.resource_settings.cores
    limited = cores is not None and cores < sys.maxsize
    return pipeline.config.execution.cores or (cores if limited else REMOTE_THREADS)


def stamps_before(stage):
    return lambda wildcards: pipeline.stamps(wildcards.folder, pipeline.plans[wildcards.folder].needs(stage))


def report_stamp(wildcards):
    return pipeline.stamps(wildcards.folder, ["report"])


def study_name(wildcards):
    name = pipeline.plans[wildcards.folder].study.name
    return {"study": name.replace("{", "(").replace("}", ")")}  # Snakemake would look for a wildcard


# The functions below take `threads`, for then Snakemake does not rerun a job when their value changes: where and how
# a job runs is no reason to.


def epipipe_command(wildcards, threads):
    """By the interpreter's path, so that its environment need not be activated."""
    if DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method:
        source = Path(epipipe.__file__).parent.parent
        return ["env", f"PYTHONPATH={source}", "python", "-P", "-m", "epipipe"]
    return [sys.executable, "-P", "-m", "epipipe"]


def stage_arguments(stage):
    def arguments(wildcards, threads):
        settings = workflow.dag_settings
        forced = settings.forceall or stage in settings.forcerun
        own = [f"--key={wildcards.key}", f"--cores={threads}"] + ["--force"] * forced
        return [stage, *pipeline.arguments(wildcards.folder), *own]

    return arguments


def publish_arguments(wildcards, threads):
    return pipeline.publish_arguments(wildcards.folder)


PAPERS = Path("config/papers")
PAPERS_DATA = config.get("data")


def paper_files(wildcards):
    """The manifests and studies, and whatever in the data folder a study could read."""
    patterns = ["*.csv", "*/*.csv"] if PAPERS_DATA else []
    data = [file for each in patterns for file in user_path(PAPERS_DATA).glob(each)]
    return sorted([*PAPERS.glob("*/*.yaml"), *data])


def begin(jobs):
    pipeline.begin(job.wildcards.get("folder") for job in jobs)
    for job in jobs:
        if job.rule.name == "papers":
            from epipipe.papers.reproduce import LEDGER

            pipeline.begin_papers(Path(job.output[0]), LEDGER)


def papers_arguments(wildcards):
    data = [f"--data={PAPERS_DATA}"] if PAPERS_DATA else []
    return [str(PAPERS), f"--out={Path(OUT, 'papers')}", *data]
