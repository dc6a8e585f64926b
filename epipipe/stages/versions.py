"""The versions of the packages that a run stands on."""

from __future__ import annotations

import platform
import re
from functools import cache
from importlib import metadata

from epipipe.version import __version__

_NAME = re.compile(r"[\w.-]+")


@cache
def dependency_versions() -> dict[str, str]:
    """Every installed package that epipipe requires, directly or not, extras left out."""
    versions: dict[str, str] = {}
    # Run from its source, as in a conda environment that Snakemake made, epipipe has no list of its own.
    pending = ["epipipe"] if _headers("epipipe") else [package.name for package in metadata.distributions()]
    seen = set(pending)
    while pending:
        name = pending.pop()
        headers = _headers(name)
        if "Version" in headers:
            versions[name] = headers["Version"][0]
        for requirement in headers.get("Requires-Dist", ()):
            if (required := _required_name(requirement)) and required not in seen:
                seen.add(required)
                pending.append(required)
    return {name: versions[name] for name in sorted(versions) if name != "epipipe"}


def all_versions() -> dict[str, str]:
    return {"epipipe": __version__, "python": platform.python_version(), **dependency_versions()}


def pins() -> str:
    heading = (
        f"# epipipe {__version__} ran on Python {platform.python_version()} with these packages.\n"
        "# To repeat the run exactly: pip install -r requirements.txt, then that version of epipipe.\n"
    )
    return heading + "".join(f"{name}=={version}\n" for name, version in dependency_versions().items())


def _headers(name: str) -> dict[str, list[str]]:
    """Read directly: the standard parser takes several times as long, over a hundred packages with long READMEs."""
    try:
        package = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return {}
    text = package.read_text("METADATA") or package.read_text("PKG-INFO") or ""
    headers: dict[str, list[str]] = {}
    for key, value in re.findall(r"^(Version|Requires-Dist): *(.+)$", text.partition("\n\n")[0], re.MULTILINE):
        headers.setdefault(key, []).append(value.strip())
    return headers


def _required_name(requirement: str) -> str | None:
    from packaging.markers import Marker

    wanted, _, marker = requirement.partition(";")
    name = _NAME.match(wanted)
    if not name or re.search(r"\bextra\b", marker) or (marker and not Marker(marker.strip()).evaluate()):
        return None
    return re.sub(r"[-_.]+", "-", name[0]).lower()
