import pytest

from epipipe.report.sections import how_to_reproduce
from epipipe.report.study_results import Results
from epipipe.stages.run_record import public_address
from tests.report.synthetic import sir_study


def test_the_commands_install_the_commit_that_ran_and_the_inputs_are_linked():
    origin = {"commit": "abc123", "repository": "https://example.org/e.git", "inputs": {"my study.yaml": "0"}}
    files = {"pins_file": "inputs/requirements.txt", "study_file": "inputs/my study.yaml"}
    section = how_to_reproduce.section(Results(sir_study(), None, None, origin | files))
    assert section.listings[0].text.splitlines() == [
        "pip install -r inputs/requirements.txt",
        "git clone https://example.org/e.git epipipe-source",
        "git -C epipipe-source checkout abc123",
        "pip install --no-deps ./epipipe-source",
        "epipipe run 'inputs/my study.yaml' --out again",
    ]
    assert section.files == ["inputs/my study.yaml", "inputs/requirements.txt"]


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("https://me:p@ss@example.org/a/e.git?token=1", "https://example.org/a/e.git"),
        ("git@example.org:a/e.git", "git@example.org:a/e.git"),
        ("file:///home/me/e", ""),
        ("/home/me/e", ""),
    ],
)
def test_no_secret_or_local_path_is_handed_on(address, shown):
    assert public_address(address) == shown
