"""The lists of dependencies agree with each other and with the code, and the wheel works by itself."""

import ast
import os
import shutil
import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ruamel.yaml import YAML

from tests.stages.running import call, write
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CONDA_NAMES = {"dask-core": "dask", "matplotlib-base": "matplotlib"}


def specifiers(lines):
    requirements = [Requirement(line) for line in lines]
    return {canonicalize_name(CONDA_NAMES.get(each.name, each.name)): each.specifier for each in requirements}


@pytest.mark.parametrize("file", ["environment.yml", "workflow/envs/epipipe.yaml"])
def test_the_conda_environments_are_in_step_with_pyproject(file):
    environment = YAML(typ="safe").load(ROOT / file)
    *conda, pip = environment["dependencies"]
    listed = specifiers([*conda, *(line for line in pip["pip"] if line != "-e .")])
    assert environment["channels"] == ["conda-forge"]
    assert PROJECT["requires-python"] in str(listed.pop("python"))
    del listed["pip"]
    assert listed == specifiers(PROJECT["dependencies"])


def test_every_dependency_has_a_pin_that_it_allows():
    lines = (ROOT / "requirements.txt").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for name, specifier in specifiers([*PROJECT["dependencies"], *extras]).items():
        assert specifier.contains(pins[name]), name


def test_every_library_that_the_code_imports_is_declared():
    imported = set()
    for file in (ROOT / "epipipe").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {module.partition(".")[0] for module in modules}
    owners = metadata.packages_distributions()
    declared = {*specifiers(PROJECT["dependencies"]), "pydantic-core", "snakemake-interface-common"}  # parts of others
    libraries = imported - sys.stdlib_module_names - {"epipipe"}
    assert {name for name in libraries if not declared & set(map(canonicalize_name, owners[name]))} == set()


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout_without_activation(tmp_path):
    home = tmp_path / "my tools"
    python = home / "venv/bin/python"
    call([sys.executable, "-m", "build"], "--outdir", tmp_path, ROOT)  # the wheel comes from the sdist
    call([sys.executable, "-m", "venv"], "--without-pip", home / "venv")
    (wheel,) = tmp_path.glob("*.whl")
    call([sys.executable, "-m", "pip"], "--python", python, "install", "--no-deps", wheel)
    # The dependencies are borrowed. The link to the checkout is not: a path from a .pth file is not searched for more.
    (packages,) = home.glob("venv/lib/*/site-packages")
    write(packages / "borrowed.pth", str(metadata.distribution("numpy").locate_file("")))
    options = {"cwd": home, "env": {"PATH": os.defpath, "HOME": str(wheel)}}  # a home that cannot be written
    assert str(packages) in call([python, "-c"], "import epipipe; print(epipipe.__file__)", **options).stdout

    call([home / "venv/bin/epipipe"], "init", "first try", **options)
    call([home / "venv/bin/epipipe"], "run", "first try/study.yaml", **options)
    for file in ("report.html", "figures/heatmap_R0.png", "tables/r0.csv", "manifest.json"):
        assert (home / "results/study" / file).exists()


@pytest.mark.parametrize(
    ("installed", "chosen"),
    [
        ({"python3": 14, "python3.13": 13, "python3.11": 11}, "python3.13"),
        ({"python3": 12, "python3.13": 13}, "python3"),
        ({"python3": 10, "python3.11": 11}, "python3.11"),
        ({"python3": 14}, "python3"),
        ({"python3": 10}, ""),
    ],
)
def test_make_prefers_a_supported_python(tmp_path, installed, chosen):
    for name, minor in installed.items():
        script = f'#!/bin/sh\nexec "{sys.executable}" -S -c "import sys; sys.version_info = (3, {minor}, 0); $2"\n'
        write(tmp_path / name, script).chmod(0o755)
    make = [shutil.which("make"), "--dry-run", f"VENV={tmp_path}/venv", f"{tmp_path}/venv/bin/pip"]
    assert f'test -n "{chosen}"' in call(make, cwd=ROOT, env={"PATH": str(tmp_path)}).stdout
