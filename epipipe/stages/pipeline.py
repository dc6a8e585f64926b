"""What the Snakemake rules need to know of the studies.

A rule's output is an empty *stamp*, whose name holds the stage's hash. So what must run follows from the results
folder alone, not from times of change or from Snakemake's own records, and Snakemake never deletes a store.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.stages.folder_locks import hold_lock, take_run_lock
from epipipe.stages.plan import Plan
from epipipe.stages.results_folder import MANIFEST, PRIVATE, files_in
from epipipe.stages.stopping import RUN_VARIABLE
from epipipe.stages.study_inputs import checksum, digest
from epipipe.stages.terminal import ON_WINDOWS, log_to_terminal, logger, reported, through_shell
from epipipe.stages.workflow_config import Config, execution_settings

PAPERS = "papers"  # the folder of the rule of that name
PACKAGE = Path(__file__).resolve().parent.parent
SCRATCH = Path(".snakemake", "epipipe")
_LAUNCHER = """\
import os

from epipipe.__main__ import program

if __name__ == "__main__":
    os.environ["PYTHONPATH"] = os.path.dirname(os.path.abspath(__file__))  # for the processes that a job starts
    program()
"""


class Pipeline:
    def __init__(self, config: Mapping[str, Any], *, main: bool = True) -> None:
        """On a cluster each job reads the Snakefile again, and is not the `main` process."""
        log_to_terminal()
        os.environ[RUN_VARIABLE] = str(os.getpid())
        with _plain_errors():
            self.config = settings = Config.read(config)
            plans = [
                Plan.read(settings.directory / path, settings.directory / settings.out) for path in settings.studies
            ]
            _require_own_folders(plans, reserved=() if "directory" in config else (PAPERS,))
            if main:
                for plan in plans:
                    _remove_false_stamps(plan)
                    _warn_of_lost_chunks(plan)
            self._sources = dict(zip(map(self._name, plans), settings.studies, strict=True))
        self.plans = dict(zip(self._sources, plans, strict=True))  # by the value of the wildcard `folder`
        self.begun = False

    @property
    def folder_pattern(self) -> str:
        return "|".join(map(re.escape, self.plans)) or "(?!)"

    @property
    def targets(self) -> list[str]:
        return [f"{folder}/{file}" for folder in self.plans for file in (MANIFEST, f"{PRIVATE}/done/publish")]

    def stamps(self, folder: str, stages: Iterable[str]) -> list[str]:
        return [f"{folder}/{PRIVATE}/done/{stage}-{self.plans[folder].keys[stage]}" for stage in stages]

    def stage_arguments(self, folder: str, stage: str, cores: int) -> list[str]:
        options = {
            "study": self._sources[folder],
            "out": self.config.out,
            "directory": self.config.directory,
            "execution": json.dumps(execution_settings(self.config.execution)),
            "key": self.plans[folder].keys[stage],
            "cores": cores,
        }
        return job_arguments(["stage", stage], options)

    def publish_arguments(self, folder: str) -> list[str]:
        plan = self.plans[folder]
        options = {"folder": self.config.out / plan.study.name, "directory": self.config.directory}
        return job_arguments(["publish"], {**options, "key": plan.keys["report"]})

    def begin(self, outputs: Collection[str], forced: Collection[str]) -> None:
        """Before the first job, given the outputs of all that will run, and of those that the user forced.

        The folders with work to do are locked for as long as this process lives. Forced stages are marked in the
        folder, because a job on a cluster is not told that it was forced.
        """
        self.begun = True
        with _plain_errors():
            for folder, plan in sorted(self.plans.items()):
                stamps = dict(zip(plan.keys, self.stamps(folder, plan.keys), strict=True))
                if any(output in outputs for output in (*stamps.values(), f"{folder}/{MANIFEST}")):
                    take_run_lock(plan.folder)
                for stage in plan.with_followers(stage for stage, stamp in stamps.items() if stamp in forced):
                    plan.folder.ask_again(stage)

    def begin_papers(self, output: Path, ledger: str) -> None:
        """Snakemake deletes the rule's output before the job can look at it, so both checks come here."""
        with _plain_errors():
            if os.path.lexists(output) and not output.with_name(ledger).exists():
                raise StudyError("epipipe did not write this. Move it, or choose another `out`.", Place(str(output)))
            hold_lock(output.with_name(".lock"), output.parent)

    def _name(self, plan: Plan) -> str:
        """A results folder's path, as the rules see it."""
        path = plan.folder.path
        name = path.as_posix()
        if self.config.directory != Path():
            name = Path(os.path.relpath(path.resolve())).as_posix()
        if not re.search(r"[{}\n]|^[\s-]", name):
            return name
        # Snakemake would take braces for a wildcard, so it gets a link to the folder.
        link = SCRATCH / checksum(os.fsencode(path.resolve()))[:16]
        if not link.is_symlink():
            SCRATCH.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(path.resolve(), target_is_directory=True)
            except OSError as error:
                raise StudyError(
                    "Snakemake cannot take a path that has braces or a line break, or starts with a space or a dash. "
                    "Rename the study or `out`, or use `epipipe run`, which can.",
                    Place(str(path)),
                ) from error
        return link.as_posix()


def job_arguments(words: list[str], options: Mapping[str, object]) -> list[str]:
    """Each option is `--name=value`, so that no path is taken for an option."""
    return through_shell([*words, *(f"--{name}={value}" for name, value in options.items())])


def job_command(*, in_conda: bool) -> list[str]:
    """What starts epipipe: by the interpreter's path, so that its environment need not be activated."""
    command = ["python", str(_package_alone())] if in_conda else [sys.executable, "-P", "-m", "epipipe"]
    if ON_WINDOWS:
        return command
    return ["exec", *command]  # as Snakemake's own child, the job gets its signals


def _package_alone() -> Path:
    """A folder that another Python can run, with a copy of epipipe and nothing else.

    Where epipipe came from a wheel, its own folder holds every other package too, built for this Python.
    """
    files = sorted(file for file in files_in(PACKAGE, ["."]) if "__pycache__" not in file)
    key = digest({file: checksum((PACKAGE / file).read_bytes()) for file in files})
    folder = SCRATCH.absolute() / f"code-{key[:16]}"
    if not folder.exists():
        SCRATCH.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=SCRATCH) as scratch:
            copy = Path(scratch, "copy")
            for file in files:
                (copy / "epipipe" / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(PACKAGE / file, copy / "epipipe" / file)
            (copy / "__main__.py").write_text(_LAUNCHER, encoding="utf-8")
            with suppress(OSError):  # another job was first
                copy.rename(folder)
    return folder


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake would wrap the message in a traceback of the Snakefile."""
    try:
        yield
    except (StudyError, OSError) as error:
        sys.exit(reported(error))


def _require_own_folders(plans: list[Plan], reserved: tuple[str, ...]) -> None:
    owners = {name: f"the rule `{name}`" for name in reserved}
    for plan in plans:
        name = plan.study.name.casefold()
        if name in owners:
            message = f"its results would go to {plan.folder.path}, like those of {owners[name]}. Rename the file."
            raise StudyError(message, Place(str(plan.source)))
        owners[name] = str(plan.source)


def _warn_of_lost_chunks(plan: Plan) -> None:
    """Only a warning, so that the other studies, and a forced rerun of this one, go ahead."""
    try:
        if plan.is_finished():
            plan.require_whole_store()
    except RunError as error:
        logger.warning("Warning: %s", error)


def _remove_false_stamps(plan: Plan) -> None:
    """Those of results that are gone, and of all that follows them: Snakemake stops looking at a stamp that exists."""
    done = plan.folder.private / "done"
    for stage in plan.with_followers(stage for stage in plan.keys if not plan.is_done(stage)):
        (done / f"{stage}-{plan.keys[stage]}").unlink(missing_ok=True)
    if not plan.is_finished():
        (done / "publish").unlink(missing_ok=True)
