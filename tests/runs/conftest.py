import shutil

import pytest

from tests.runs.sweeps import plain, rich, sweep


@pytest.fixture(scope="session")
def plain_study():
    return plain()


@pytest.fixture(scope="session")
def unbroken(plain_study, tmp_path_factory):
    """A results folder, to read only."""
    folder = tmp_path_factory.mktemp("unbroken")
    sweep(plain_study, folder)
    return folder


@pytest.fixture
def finished(unbroken, tmp_path):
    """A copy of it, to change."""
    return shutil.copytree(unbroken, tmp_path / "results")


@pytest.fixture(scope="session")
def rich_study(tmp_path_factory):
    return rich(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="session")
def rich_results(rich_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rich")
    sweep(rich_study, folder, batch_size=10)
    return folder
