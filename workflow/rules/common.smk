import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

from epipipe.stages.pipeline import Pipeline, job_arguments, job_command
from epipipe.stages.stage_table import STAGES
from epipipe.stages.terminal import user_path
from epipipe.version import __version__ as VERSION

REMOTE_THREADS = 8  # for a job on a cluster node, unless the config sets `threads`

pipeline = Pipeline(config, main=workflow.is_main_process)
OUT = pipeline.config.out.as_posix()
PAPERS = Path("config/papers")
PAPERS_DATA = config.get("data")
PAPERS_TABLE = Path(OUT, "papers", "reproduction.csv").as_posix()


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
    if not pipeline.plans[wildcards.folder].is_finished():
        # Asked for only the page or the manifest of an older study, Snakemake would find it there and look no further.
        workflow.dag.forcefiles.add(f"{wildcards.folder}/manifest.json")
    return pipeline.stamps(wildcards.folder, ["report"])


def study_name(wildcards):
    name = pipeline.plans[wildcards.folder].study.name
    return {"study": name.replace("{", "(").replace("}", ")")}  # Snakemake would look for a wildcard


def paper_files(wildcards):
    """The manifests and studies, and whatever in the data folder a study could read."""
    patterns = ["[!.]*.csv", "*/[!.]*.csv"] if PAPERS_DATA else []
    data = [file for each in patterns for file in user_path(PAPERS_DATA).glob(each)]
    return sorted([*PAPERS.glob("*/[!.]*.yaml"), *data])


def begin():
    """Once, in the main process, before the first job that really runs."""
    running = workflow.scheduler is not None and not workflow.dryrun and not workflow.touch
    if pipeline.begun or not running or not workflow.is_main_process:
        return
    jobs = list(workflow.dag.needrun_jobs())
    outputs = {str(file) for job in jobs for file in job.output}
    forced = {str(file) for job in jobs if job.rule in workflow.dag.forcerules for file in job.output}
    forced.update(map(str, workflow.dag_settings.forcerun))  # it may name files as well as rules
    pipeline.begin(outputs, forced)
    if PAPERS_TABLE in outputs:
        from epipipe.papers.reproduce import LEDGER

        pipeline.begin_papers(Path(PAPERS_TABLE), LEDGER)


# The functions below take `threads`, for then Snakemake does not rerun a job when their value changes: where and how
# a job runs is no reason to.


def epipipe_command(wildcards, threads):
    begin()  # a module's `onstart` is ignored, but every job's command is worked out anew just before it runs
    return job_command(in_conda=DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method)


def stage_arguments(stage):
    return lambda wildcards, threads: pipeline.stage_arguments(wildcards.folder, stage, threads)


def publish_arguments(wildcards, threads):
    return pipeline.publish_arguments(wildcards.folder)


def papers_arguments(wildcards, threads):
    options = {"out": Path(OUT, "papers"), "cores": threads}
    if PAPERS_DATA:
        options["data"] = PAPERS_DATA
    return job_arguments(["papers", str(PAPERS)], options)
