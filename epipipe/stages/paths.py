"""Paths as users write them."""

from __future__ import annotations

import os
from pathlib import Path


def user_path(text: str | os.PathLike[str]) -> Path:
    """No shell expands the ~ in a config or in `--out=~/runs`, and a folder named ~ is dangerous to delete."""
    written = os.fspath(text)
    return Path(os.path.expanduser(written) if written == "~" or written.startswith("~/") else written)
