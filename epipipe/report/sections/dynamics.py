"""Long-run behaviour: thresholds, bifurcations, and where runs from many starts end."""

from __future__ import annotations

from epipipe.dynamics.bifurcation.behaviour import Behaviour
from epipipe.report.long_run.bifurcations import add_bifurcations
from epipipe.report.long_run.evidence import add_evidence
from epipipe.report.long_run.thresholds import add_threshold
from epipipe.report.results import Results
from epipipe.report.section import Section

_MOST_FINDINGS = 3


def section(results: Results) -> Section | None:
    study, analysis = results.study, results.study.analysis
    if not (analysis.thresholds or analysis.bifurcation or analysis.equilibria):
        return None
    found = Section("Thresholds and long-run behaviour")
    if study.interventions:
        found.paragraphs.append("All of this section is without the study's interventions.")
    for target in analysis.thresholds:
        add_threshold(found, results, target)
    if analysis.bifurcation or analysis.equilibria:
        behaviour = Behaviour.load(results.stage("dynamics"))
        if behaviour.diagrams:
            add_bifurcations(found, study, behaviour.diagrams)
        if behaviour.evidence:
            add_evidence(found, study, behaviour.evidence)
    del found.findings[_MOST_FINDINGS:]
    return found
