"""What users type and read: paths, messages, logs and exit statuses."""

from __future__ import annotations

import base64
import json
import logging
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from epipipe.runs.atomic_files import DISK_FULL
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import Place, StudyError

FAILED, BAD_INPUT = 1, 2
ON_WINDOWS = os.name == "nt"
LOG_ONLY = {"log_only": True}  # as `extra`, for a message that the terminal gets in another form
ERROR_VARIABLE = "EPIPIPE_ERROR_FILE"  # where to leave an error for a caller in Python to raise again
_PACKED = "--packed="

logger = logging.getLogger("epipipe")


def user_path(text: str | os.PathLike[str]) -> Path:
    """No shell expands the ~ in a config or in `--out=~/runs`, and a folder named ~ is dangerous to delete."""
    if not isinstance(text, str | os.PathLike):
        raise StudyError(f"give a path, as text or a Path, not {text!r:.60}.")
    written = os.fspath(text)
    if written == "~" or written.startswith(("~/", f"~{os.sep}")):
        return Path(os.path.expanduser(written))
    return Path(written)


def as_typed(*words: str) -> str:
    """A command for the user to copy, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if ON_WINDOWS else shlex.join(words)


def through_shell(arguments: Sequence[str]) -> list[str]:
    """A job's arguments, in a form that survives the shell. No quoting keeps cmd.exe from reading `%x%` or `\\"&`."""
    if not ON_WINDOWS:
        return list(arguments)
    return [_PACKED + base64.urlsafe_b64encode(json.dumps(list(arguments)).encode()).decode()]


def from_shell(arguments: Sequence[str]) -> list[str]:
    """The inverse of `through_shell`."""
    if not arguments or not arguments[0].startswith(_PACKED):
        return list(arguments)
    return [*json.loads(base64.urlsafe_b64decode(arguments[0].removeprefix(_PACKED))), *arguments[1:]]


def reported(error: StudyError | OSError) -> int:
    """Print an expected error's one message, and return its exit status."""
    if isinstance(error, OSError):
        error = as_run_error(error)
    print(error, file=sys.stderr)
    status = FAILED if isinstance(error, RunError) else BAD_INPUT
    if ERROR_VARIABLE in os.environ:
        left = {"status": status, "message": error.message, "place": vars(error.place)}
        with suppress(OSError):
            Path(os.environ[ERROR_VARIABLE]).write_bytes(json.dumps(left).encode())
    return status


def error_left_in(path: Path) -> StudyError | None:
    """The error that `reported` left there."""
    try:
        left = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    kind = RunError if left["status"] == FAILED else StudyError
    return kind(left["message"], Place(**left["place"]))


def as_run_error(error: OSError) -> RunError:
    message = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    if error.errno in DISK_FULL:
        return RunError(f"{message}. The disk is full: free some space, then run the same command to carry on.")
    return RunError(f"{message}.")


def log_to_terminal() -> None:
    logging.raiseExceptions = False  # a full disk gets one message, not one for each line of the log
    logger.setLevel(logging.INFO)
    logger.propagate = False
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(lambda record: not getattr(record, "log_only", False))
    logger.handlers = [handler]


@contextmanager
def logged(path: Path | None) -> Iterator[None]:
    """Copy our messages to a log file, and with them the error that ends the block."""
    if path is None:
        yield
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    except BaseException:
        logger.exception("The job did not finish.", extra=LOG_ONLY)
        raise
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()
