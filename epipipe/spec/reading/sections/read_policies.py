"""Named scenarios and series."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from epipipe.spec import limits
from epipipe.spec.names import near_match, normalised
from epipipe.spec.reading.by_label import read_by_target
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader, Role
from epipipe.spec.schema import schema
from epipipe.spec.study import Scenario, Series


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
    parameters = read_by_target(reader, (*key, "parameters"), raw.parameters, Role.FIXED)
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
