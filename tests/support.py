"""Where tests find reference cases and real data."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "tests" / "cases"
SHARED = ROOT.parent / "shared"


def shared_file(relative):
    """A file that the project may not contain, from a folder `shared` beside the checkout."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which holds or reads other people's data")
    return path


def shared_data(relative):
    return shared_file(f"data/{relative}")
