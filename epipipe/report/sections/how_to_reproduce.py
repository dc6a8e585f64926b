"""How to make these results again."""

from __future__ import annotations

import shlex
from collections.abc import Iterator

from epipipe.plot import wording
from epipipe.report.content import Listing, Section, Table
from epipipe.report.study_results import Results
from epipipe.spec.study import Study


def section(results: Results) -> Section:
    study, provenance = results.study, results.provenance
    commands = []
    if pins := provenance.get("pins_file"):
        commands.append(shlex.join(["pip", "install", "-r", pins]))
    if study_file := provenance.get("study_file"):
        commands.append(shlex.join(["epipipe", "run", study_file, "--out", "again"]))
    versions = "  ".join(f"{name}=={version}" for name, version in provenance.get("versions", {}).items())
    listings = [
        Listing("In the folder of this report:", "\n".join(commands)),
        Listing("The pinned versions:", versions),
    ]
    tables = [
        Table("run", "This run.", ["item", "value"], list(_facts(results)), saved=False),
        Table("inputs", "The input files.", ["file", "SHA-256"], list(provenance.get("inputs", {}).items()), False),
    ]
    return Section(
        "How to reproduce it",
        paragraphs=[
            "The folder inputs/, beside this report, holds the study, its model and its data files as they were read, "
            "and the versions of the packages. It is all that a new run needs besides epipipe itself. On the same kind "
            "of CPU, that run gives the same numbers, bit for bit, on any number of cores.",
            *study.notes,
        ],
        listings=[listing for listing in listings if listing.text],
        tables=[table for table in tables if table.rows],
    )


def _facts(results: Results) -> Iterator[tuple[str, str]]:
    provenance = results.provenance
    if "hash" in provenance:
        yield "hash of the study", provenance["hash"]
    yield from _seeds(results.study)
    yield "solver", _solver(results.study)
    if kinds := provenance.get("cpu_kinds"):
        yield "kind of CPU", "; ".join(kinds)


def _seeds(study: Study) -> Iterator[tuple[str, str]]:
    for name, sampling in (("uncertainty", study.uncertainty), ("sensitivity", study.sensitivity)):
        if sampling:
            yield f"seed for {name}", f"{sampling.seed} ({wording.count(sampling.samples, 'sample')})"
    if study.fit:
        yield "seed for the fit", f"{study.fit.seed} ({wording.count(study.fit.bootstrap, 'bootstrap refit')})"


def _solver(study: Study) -> str:
    given = {key: value for key, value in vars(study.solver).items() if key != "method" and value is not None}
    return ", ".join([study.solver.method, *(f"{key} = {value:g}" for key, value in given.items())])
