"""What the Snakemake rules need to know of the studies.

A rule's output is an empty *stamp*, whose name holds the stage's hash. So what must run follows from the results
folder alone, not from times of change or from Snakemake's own records, and Snakemake never deletes a store.
"""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError
from epipipe.stages.folder_locks import hold_lock, take_run_lock
from epipipe.stages.keys import checksum
from epipipe.stages.plan import Plan
from epipipe.stages.results_folder import MANIFEST, PRIVATE
from epipipe.stages.stopping import RUN_VARIABLE, log_to_terminal, logger
from epipipe.stages.terminal import reported
from epipipe.stages.workflow_config import Config, execution_settings

PAPERS = "papers"  # the folder of the rule of that name
LINKS = Path(".snakemake", "epipipe")


class Pipeline:
    def __init__(self, config: Mapping[str, Any]) -> None:
        log_to_terminal()
        os.environ[RUN_VARIABLE] = str(os.getpid())
        with _plain_errors():
            self.config = settings = Config.read(config)
            plans = [
                Plan.read(settings.directory / path, settings.directory / settings.out) for path in settings.studies
            ]
            _require_own_folders(plans, reserved=() if "directory" in config else (PAPERS,))
            for plan in plans:
                _remove_false_stamps(plan)
                _warn_of_lost_chunks(plan)
            self._sources = dict(zip(map(self._name, plans), settings.studies, strict=True))
        self.plans = dict(zip(self._sources, plans, strict=True))  # by the value of the wildcard `folder`

    @property
    def folder_pattern(self) -> str:
        return "|".join(map(re.escape, self.plans)) or "(?!)"

    @property
    def targets(self) -> list[str]:
        return [f"{folder}/{file}" for folder in self.plans for file in (MANIFEST, f"{PRIVATE}/done/publish")]

    def stamps(self, folder: str, stages: Iterable[str]) -> list[str]:
        return [f"{folder}/{PRIVATE}/done/{stage}-{self.plans[folder].keys[stage]}" for stage in stages]

    def arguments(self, folder: str) -> list[str]:
        """For `epipipe stage`. Each is `--name=value`, so that no path is taken for an option."""
        options = {
            "study": self._sources[folder],
            "out": self.config.out,
            "directory": self.config.directory,
            "execution": json.dumps(execution_settings(self.config.execution)),
        }
        return [f"--{name}={value}" for name, value in options.items()]

    def publish_arguments(self, folder: str) -> list[str]:
        plan = self.plans[folder]
        options = {"folder": self.config.out / plan.study.name, "directory": self.config.directory}
        return [f"--{name}={value}" for name, value in {**options, "key": plan.keys["report"]}.items()]

    def begin(self, folders: Iterable[str | None]) -> None:
        """Lock the folders that have work to do, for as long as this process lives."""
        with _plain_errors():
            for folder in sorted({folder for folder in folders if folder in self.plans and folder}):
                take_run_lock(self.plans[folder].folder)

    def begin_papers(self, output: Path, ledger: str) -> None:
        """Snakemake deletes the rule's output before the job can look at it, so both checks come here."""
        with _plain_errors():
            if os.path.lexists(output) and not output.with_name(ledger).exists():
                raise StudyError("epipipe did not write this. Move it, or choose another `out`.", Place(str(output)))
            hold_lock(output.with_name(".lock"), output.parent)

    def _name(self, plan: Plan) -> str:
        """A results folder's path, as the rules see it."""
        path = plan.folder.path
        name = os.path.relpath(path.resolve()) if self.config.directory != Path() else str(path)
        if not re.search(r"[{}\n]|^[\s-]", name):
            return name
        # Snakemake would take braces for a wildcard, so it gets a link to the folder.
        link = LINKS / checksum(os.fsencode(path.resolve()))[:16]
        if not link.is_symlink():
            LINKS.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path.resolve())
        return str(link)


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
    missing = [stage for stage in plan.keys if not plan.is_done(stage)]
    for stage in (*missing, "report") if missing else ():
        (done / f"{stage}-{plan.keys[stage]}").unlink(missing_ok=True)
    if not plan.is_finished():
        (done / "publish").unlink(missing_ok=True)
