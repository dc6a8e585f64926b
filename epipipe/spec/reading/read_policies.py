"""Interventions, named scenarios and series."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from epipipe.spec import limits
from epipipe.spec.expressions.expr import Expr
from epipipe.spec.names import near_match, normalised
from epipipe.spec.reading.by_label import read_by_label, refuse_crossing
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader, Role
from epipipe.spec.schema import schema
from epipipe.spec.study import Intervention, Scenario, Series
from epipipe.spec.target import Target


def read_interventions(reader: Reader, raw: Mapping[str, schema.Intervention]) -> dict[str, Intervention]:
    limits.INTERVENTIONS.check(len(raw), reader.document.place(("interventions",)))
    return {
        reader.label(("interventions", name), name): _intervention(reader, ("interventions", name), entry)
        for name, entry in raw.items()
    }


def _intervention(reader: Reader, key: Key, raw: schema.Intervention) -> Intervention:
    for field in ("release", "min_days"):
        if raw.when is None and getattr(raw, field) is not None:
            message = f"`{field}` belongs to a trigger, but there is no `when`. Add one, or end a window with `until`."
            raise reader.error((*key, field), message)
    if raw.min_days is not None and raw.release is None:
        message = "without `release` this has no effect, and the intervention stays on. Add a `release` condition."
        reader.warn((*key, "min_days"), message)
    return Intervention(
        set=_by_target(reader, (*key, "set"), raw.set, Role.MOVING),
        multiply=_by_target(reader, (*key, "multiply"), raw.multiply, Role.MOVING),
        start=None if raw.start is None else reader.day((*key, "from"), raw.start),
        until=None if raw.until is None else reader.day((*key, "until"), raw.until),
        when=None if raw.when is None else reader.expr((*key, "when"), raw.when, Role.MOVING),
        release=None if raw.release is None else reader.expr((*key, "release"), raw.release, Role.MOVING),
        min_days=None if raw.min_days is None else reader.expr((*key, "min_days"), raw.min_days, Role.FIXED),
        description=raw.description,
    )


def _by_target(reader: Reader, key: Key, raw: Mapping[str, Any], role: Role) -> dict[Target, Expr]:
    """A mapping by label becomes one target for each label."""
    gives = role is Role.FIXED
    values: dict[Target, Expr] = {}
    for target, text in reader.targets(key, raw, gives).items():
        name = target.name
        written = read_by_label(reader, (*key, text), raw[text], target, role, name if gives else "")
        each = {reader.spelt(Target(name, labels)): value for labels, value in written.items()}
        if twice := [one for one in each if one in values]:
            raise reader.key_error((*key, text), f"'{twice[0]}' is given twice. Keep one.")
        values |= each
    if key[-1] != "multiply":  # factors all apply
        refuse_crossing(reader, {target: reader.key_of(key, target) for target in values})
    return values


def read_scenarios(
    reader: Reader, raw: Mapping[str, schema.Scenario | None], interventions: Collection[str]
) -> dict[str, Scenario]:
    limits.NAMED_SCENARIOS.check(len(raw), reader.document.place(("scenarios",)))
    return {
        reader.label(("scenarios", name), name): _scenario(reader, ("scenarios", name), entry, interventions)
        for name, entry in raw.items()
    }


def _scenario(reader: Reader, key: Key, raw: schema.Scenario | None, interventions: Collection[str]) -> Scenario:
    written = reader.document.data["scenarios"][key[-1]] or {}
    if written.get("interventions", ()) is None:
        raise reader.error(
            (*key, "interventions"), "this is empty. Write [] for none, or remove the key for all of them."
        )
    if raw is None:
        return Scenario({}, tuple(interventions))
    chosen = list(interventions if raw.interventions is None else map(normalised, raw.interventions))
    for position, name in enumerate(chosen):
        if name not in interventions:
            message = f"'{name}' is not an intervention. {near_match(name, interventions)}"
            raise reader.error((*key, "interventions", str(position)), message)
    parameters = _by_target(reader, (*key, "parameters"), raw.parameters, Role.FIXED)
    return Scenario(parameters, tuple(name for name in interventions if name in chosen), raw.description)


def read_series(reader: Reader, raw: Mapping[str, schema.Series], end: float) -> dict[str, Series]:
    return {reader.name(("series", name), name): _series(reader, name, entry, end) for name, entry in raw.items()}


def _series(reader: Reader, name: str, raw: schema.Series, end: float) -> Series:
    from epipipe.spec.data import series_file

    before = None if raw.before is None else reader.number(("series", name, "before"), raw.before)
    source = reader.source(("series", name, "file"), raw.file, raw)
    series, notes = series_file.read_series(source, raw.date, raw.column or name, reader.start, end, before)
    reader.notes += notes
    return series
