"""What the study does to the model: its interventions, and who meets whom."""

from __future__ import annotations

import datetime
from functools import partial

from epipipe.plot.look import wording
from epipipe.report.content import Section, Table
from epipipe.report.sections.group_tables import contact_tables, move_tables
from epipipe.report.study_results import Results
from epipipe.spec.phrases.intervention_words import effect, timing
from epipipe.spec.study import Study


def section(results: Results) -> Section | None:
    study = results.study
    tables, subjects = [], []
    if study.interventions:
        tables.append(_interventions(study))
        subjects.append("interventions")
    if study.groups:
        tables += contact_tables(study.groups)
        subjects.append("contacts")
    if study.groups and study.moves:
        tables += move_tables(study.groups)
        subjects.append("moves")
    return Section(wording.listed(subjects).capitalize(), tables=tables) if tables else None


def _interventions(study: Study) -> Table:
    columns = ["intervention", "what it does", "when"]
    if study.scenarios:
        columns.append("in the scenarios")
    rows = []
    for name, each in study.interventions.items():
        row = [f"{name}: {each.description}" if each.description else name, effect(study, each)]
        row.append(timing(study, each, partial(day_with_date, study)))
        if study.scenarios:
            users = [label for label, scenario in study.scenarios.items() if name in scenario.interventions]
            row.append("all" if len(users) == len(study.scenarios) else ", ".join(users) or "none")
        rows.append(row)
    caption = "The interventions. The names in them are in the model's tables, below."
    return Table("interventions", caption, columns, rows, saved=False)


def day_with_date(study: Study, day: float) -> str:
    """day 24.2 (2024-03-25). The date is that of the number as it is shown, so that the two always agree."""
    shown = round(day, 4 if study.time_unit.name == "year" else 2)
    words, days = f"{study.time_unit.name} {wording.figures(shown, 9)}", shown * study.time_unit.days
    if study.start is None or not 0 <= days <= (datetime.date.max - study.start).days:
        return words
    return f"{words} ({study.start + datetime.timedelta(days=int(days))})"
