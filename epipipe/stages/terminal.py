"""From an expected error to its one message and its exit status."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from epipipe.runs.atomic_files import DISK_FULL
from epipipe.runs.run_error import RunError
from epipipe.spec.errors import StudyError

FAILED, BAD_INPUT = 1, 2


def reported(error: StudyError | OSError) -> int:
    """Print the message, and return the status."""
    print(error if isinstance(error, StudyError) else _system_message(error), file=sys.stderr)
    return FAILED if isinstance(error, RunError | OSError) else BAD_INPUT


def _system_message(error: OSError) -> str:
    message = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    if error.errno in DISK_FULL:
        return f"{message}. The disk is full: free some space, then run the same command to carry on."
    return f"{message}."


def user_path(text: str | os.PathLike[str]) -> Path:
    """No shell expands the ~ in a config or in `--out=~/runs`, and a folder named ~ is dangerous to delete."""
    written = os.fspath(text)
    return Path(os.path.expanduser(written) if written == "~" or written.startswith("~/") else written)
