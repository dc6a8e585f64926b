"""Where tests find reference cases and real data."""

import re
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


def expected_message(case):
    """The pattern of a case's line `# says: PATTERN`, or None if the study is a sound one."""
    line = re.search(r"^# says: *(.+?) *$", case.read_text(encoding="utf-8"), re.MULTILINE)
    return line and re.compile(line[1])
