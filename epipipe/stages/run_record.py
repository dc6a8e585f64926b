"""manifest.json: what a result was made from, and with which versions of which packages."""

from __future__ import annotations

import datetime
import json
import platform
import re
import subprocess
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from epipipe.runs.store.sweep_summary import SweepSummary
from epipipe.spec.study import Study
from epipipe.stages.study_inputs import PINS, checksum, study_hash
from epipipe.version import __version__

FORMAT_VERSION = 1


def provenance(study: Study, name: str, files: Mapping[str, bytes], sweep: Path) -> dict[str, Any]:
    """`name` and `files` are those of inputs/, and `sweep` is the folder that holds the finished sweep."""
    return {
        "hash": study_hash(study),
        "study_file": f"inputs/{name}",
        "pins_file": f"inputs/{PINS}",
        "inputs": {path: checksum(content) for path, content in files.items()},
        "versions": {"epipipe": __version__, "python": platform.python_version(), **_dependency_versions()},
        "cpu_kinds": list(SweepSummary.load(sweep).cpu_kinds),
        **_code_origin(),
    }


def _code_origin() -> dict[str, Any]:
    """The commit of the running code and the address of its repository, as far as they are known."""
    checkout = Path(__file__).resolve().parents[2]
    if (checkout / ".git").exists() and (checkout / "pyproject.toml").exists():
        commit, address = _git(checkout, "rev-parse", "HEAD"), _git(checkout, "remote", "get-url", "origin")
        changed = bool(_git(checkout, "status", "--porcelain", "--", "epipipe", "workflow"))
    else:
        installed = _direct_url()
        commit, address, changed = installed.get("vcs_info", {}).get("commit_id"), installed.get("url", ""), False
    if not commit:
        return {}
    return {"commit": commit, "uncommitted_changes": changed, "repository": public_address(address)}


def _git(checkout: Path, *arguments: str) -> str:
    try:
        ran = subprocess.run(["git", "--no-optional-locks", *arguments], cwd=checkout, capture_output=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return "" if ran.returncode else ran.stdout.decode(errors="replace").strip()


def _direct_url() -> dict[str, Any]:
    """What pip notes of a package that it installs from a repository (PEP 610)."""
    try:
        return json.loads(metadata.distribution("epipipe").read_text("direct_url.json") or "{}")
    except (metadata.PackageNotFoundError, ValueError):
        return {}


def public_address(address: str) -> str:
    """A report is handed on, so it gets no user name, token or local path."""
    if re.fullmatch(r"git@[\w.-]+:[\w./-]+", address):
        return address
    found = re.fullmatch(r"(https?://)(?:.*@)?([\w.:-]+/[\w./~-]+)(?:[?#].*)?", address)
    return found[1] + found[2] if found else ""


def manifest(study: Study, keys: Mapping[str, str], origin: Mapping[str, Any], warnings: list[str]) -> bytes:
    content = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **origin,
        "stages": keys,
        "warnings": warnings,
        "study": study.document,
    }
    return (json.dumps(content, indent=1, allow_nan=False) + "\n").encode()


def pins() -> str:
    """The text of inputs/requirements.txt."""
    heading = (
        f"# epipipe {__version__} ran on Python {platform.python_version()} with these packages.\n"
        "# To repeat the run exactly: pip install -r requirements.txt, then that version of epipipe.\n"
    )
    return heading + "".join(f"{name}=={version}\n" for name, version in _dependency_versions().items())


@cache
def _dependency_versions() -> dict[str, str]:
    """Every installed package that epipipe requires, directly or not, extras left out."""
    # Run from its source, as in a conda environment that Snakemake made, epipipe has no list of its own.
    pending = ["epipipe"] if _installed("epipipe") else [each.name for each in metadata.distributions() if each.name]
    versions: dict[str, str] = {}
    while pending:
        name = canonicalize_name(pending.pop())
        if name not in versions and (package := _installed(name)):
            versions[name] = package["Version"]
            pending += filter(None, map(_required_name, package.get_all("Requires-Dist", [])))
    return {name: versions[name] for name in sorted(versions) if name != "epipipe"}


def _installed(name: str) -> metadata.PackageMetadata | None:
    try:
        return metadata.metadata(name)
    except metadata.PackageNotFoundError:
        return None


def _required_name(line: str) -> str | None:
    try:
        requirement = Requirement(line)
    except InvalidRequirement:
        return None
    if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
        return None
    return requirement.name
