"""The tables that say who meets whom, and who moves where."""

from __future__ import annotations

from collections.abc import Iterator

from epipipe.report.content import Table
from epipipe.spec.expressions.expr import ONE, Expr
from epipipe.spec.expressions.printing import text
from epipipe.spec.groups import Dimension, Groups, Mixing, Move, Setting
from epipipe.spec.variable import GROUP

_MEETING = {
    Mixing.MATRIX: "as the contacts below say",
    Mixing.PROPORTIONAL: "whatever their label, in proportion to the groups' sizes",
    Mixing.POOLED: "whatever their label",
    Mixing.SEPARATE: "only those with their own label",
}


def contact_tables(groups: Groups) -> Iterator[Table]:
    if groups.contacts is None or groups.names != (GROUP,):
        rows = [[each.name, ", ".join(each.labels), _MEETING[each.mixing]] for each in groups.dimensions]
        caption = "The groups. Each has one label of every dimension."
        yield Table("groups", caption, ["dimension", "labels", "people meet"], rows, saved=False)
    for dimension in groups.dimensions:
        yield from (_contacts(dimension, setting) for setting in dimension.settings)


def _contacts(dimension: Dimension, setting: Setting) -> Table:
    title = f"Contacts in the setting {setting.name}" if setting.name else "The contact matrix"
    caption = f"{title}: how many contacts one person of a row's group has with each column's group."
    if setting.weight is not ONE:
        caption += f" They are multiplied by {text(setting.weight)}."
    rows = [[label, *row] for label, row in zip(dimension.labels, setting.matrix, strict=True)]
    name = "_".join(part for part in ("contacts", dimension.name, setting.name) if part not in ("", GROUP))
    return Table(name, caption, [dimension.name, *dimension.labels], rows, saved=False)


def move_tables(groups: Groups) -> Iterator[Table]:
    """One table of the moves that have a single route, and a matrix for each of the others."""
    rows, matrices = [], []
    for name, move in groups.moves.items():
        routes = [(origin, to, _rate(rate)) for origin, rates in move.routes.items() for to, rate in rates.items()]
        if len(routes) == 1:
            rows.append([f"{name}: {move.description}" if move.description else name, *routes[0], _who(move)])
        else:
            matrices.append(_rates(name, move, groups.dimension(move.dimension)))
    if rows:
        caption = "The moves. People change their group, and stay in their compartment."
        yield Table("moves", caption, ["move", "from", "to", "rate per person", "of"], rows, saved=False)
    yield from matrices


def _rates(name: str, move: Move, dimension: Dimension) -> Table:
    rows = [
        [origin, *(_rate(rates[to]) if to in rates else None for to in dimension.labels)]
        for origin, rates in move.routes.items()
    ]
    caption = f"The move {name}, of {_who(move)}: the rate per person from a row's label to each column's."
    return Table(f"move_{name}", caption, [dimension.name, *dimension.labels], rows, saved=False)


def _rate(rate: Expr) -> float | str:
    return rate.value if rate.op == "num" else text(rate)


def _who(move: Move) -> str:
    return ", ".join(move.compartments) or "all the living"
