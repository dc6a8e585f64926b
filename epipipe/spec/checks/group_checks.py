"""Groups that are well formed, but cannot mix as written or are unlikely to be what was meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epipipe.spec.checks.grid_sample import Sample
from epipipe.spec.expressions.expr import ZERO, Expr, find, sum_of, walk
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.groups import Dimension, Groups, Mixing
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader, Role
from epipipe.spec.reading.sections.read_groups import dimension_key
from epipipe.spec.rewrites.grouping import not_a_share, times_living
from epipipe.spec.study import Array, Study
from epipipe.spec.target import labels_of
from epipipe.spec.variable import GROUP

_NOTICEABLE_IMBALANCE = 0.05
_CLEARLY_BETTER = 0.6
_ABOUT_ALL = 1.05  # the first cases are often put on top of N


def check_mixing(reader: Reader, study: Study) -> None:
    """Before the study is lowered."""
    if study.groups is None:
        return
    mixes = [(written, node) for written in reader.written for node in find([written.expr], "mix")]
    in_flows = any(written.role is Role.MOVING for written, _ in mixes)
    for dimension in study.groups.dimensions:
        key = (*dimension_key(dimension.name), "contacts")
        if dimension.mixing is not Mixing.SEPARATE and not in_flows:
            what = "the matrix" if dimension.settings else f"`{dimension.mixing.value}`"
            remedy = "remove `contacts`" if dimension.name == GROUP else "write `contacts: separate`"
            raise reader.error(
                key,
                f"{study.model.name} has no mix(...), so {what} would have no effect. Write the force of infection "
                f"with it, as in `beta * mix(I / N)`, or {remedy}.",
            )
        for _, node in mixes if dimension.mixing is Mixing.PROPORTIONAL else ():
            if times_living(node.args[0], study.model) is None:
                raise reader.error(key, not_a_share(node.args[0], dimension))
    unsaid = study.groups.names == (GROUP,) and reader.document.data["groups"].get("contacts") is None
    if unsaid and in_flows and len(study.groups.labels) > 1:
        reader.warn(("groups",), "there are no `contacts`, so no group infects another. Add a matrix if they meet.")


def check_groups(reader: Reader, lowering: Lowering) -> None:
    if (groups := lowering.study.groups) is None:
        return
    for dimension in groups.dimensions:
        if dimension.mixing is Mixing.PROPORTIONAL and len(dimension.labels) > 1:
            _check_n_is_each_label_s_own(reader, lowering, groups, dimension)
    _warn_of_transposed_contacts(reader, lowering, groups)
    _warn_of_unsummed_people(reader, lowering.study)
    _warn_of_everybody_in_each_n(reader, lowering)


def _check_n_is_each_label_s_own(reader: Reader, lowering: Lowering, groups: Groups, dimension: Dimension) -> None:
    """`proportional` adds N up over its labels. Papers have one N for everybody, which would count several times."""
    for group in groups.covered(dimension.labels[:1]):
        entry = reader.entries.get(("parameters", "N", group))
        if entry and set(entry.target.labels) & set(dimension.labels):
            continue
        pool = groups.covered(groups.without(labels_of(group), [dimension.name]))
        first, *others = (lowering.base.named("N", each) for each in pool)
        if first is not ZERO and all(size is first for size in others):
            raise reader.error(
                (*dimension_key(dimension.name), "contacts"),
                f"`proportional` adds up N over the labels of {dimension.name}, but N is set to the same for each, so "
                f"it would count {len(pool)} times. Remove that N, and it is each group's living; or give it by label.",
            )


def _warn_of_unsummed_people(reader: Reader, study: Study) -> None:
    """In `final(D) / population`, D is the total over the groups, but a parameter is each group's own."""
    values = [
        each for value in study.initial.values() for each in ([value] if isinstance(value, Expr) else value.values())
    ]
    starting = [node.value for node in find(values, "name")]
    counts = [name for name in starting if study.model.unit and study.parameters[name].unit == study.model.unit]
    for key, name in _read_over_groups(reader):
        if name in counts and name != "N":
            message = f"'{name}' is one group's number here, but a compartment is the total. For everyone, use N."
            reader.warn(key, message)


def _warn_of_everybody_in_each_n(reader: Reader, lowering: Lowering) -> None:
    """A model may state one N for everybody. But in `final(R / N)`, N is added up over the groups."""
    keys = [key for key, name in _read_over_groups(reader) if name == "N"]
    entry = reader.entries.get(("parameters", "N", str(lowering.groups[0])))
    if not keys or (entry and entry.target.labels):
        return
    first, *others = (lowering.base.named("N", group) for group in lowering.groups)
    if any(size is not first for size in others) or find([first], "time", "series"):
        return
    if not find([first], "state"):
        size = Sample(lowering, on_grid=True).typical(first)
        if not _group_sizes(lowering).sum() <= _ABOUT_ALL * size:
            return  # each group has that many
    for key in keys:
        reader.warn(
            key,
            f"N is added up over the groups here, but each group's N is everybody, so it counts {len(others) + 1} "
            f"times. Write N[{lowering.groups[0]}]; or, if N is each group's own, give it by label.",
        )


def _read_over_groups(reader: Reader) -> Iterator[tuple[Key, str]]:
    """The names that outcomes, observations and triggers read without a label or `sum`, each with its place."""
    for written in reader.written if len(reader.labels) > 1 else ():
        if written.role in (Role.OUTCOME, Role.OBSERVATION) or written.key[-1] in ("when", "release"):
            unsummed = walk([written.expr], stop=lambda node: node.op in ("sum", "pick"))
            yield from ((written.key, node.value) for node in unsummed if node.op == "name")


def _warn_of_transposed_contacts(reader: Reader, lowering: Lowering, groups: Groups) -> None:
    """Contacts are mutual: group i has as many with j, in all, as j has with i."""
    if not any(dimension.settings for dimension in groups.dimensions):
        return
    sizes = _group_sizes(lowering).reshape(groups.shape)
    for position, dimension in enumerate(groups.dimensions):
        by_label = np.moveaxis(sizes, position, 0).reshape(len(dimension.labels), -1).sum(axis=1)
        if ((by_label > 0) & np.isfinite(by_label)).all():
            _warn_of_imbalance(reader, dimension, by_label)


def _warn_of_imbalance(reader: Reader, dimension: Dimension, sizes: Array) -> None:
    for setting in dimension.settings:
        matrix = np.array(setting.matrix)
        stated, transposed = _imbalance(matrix, sizes), _imbalance(matrix.T, sizes)
        if stated > _NOTICEABLE_IMBALANCE and transposed < _CLEARLY_BETTER * stated:
            within = ("settings", setting.name) if setting.name else ()
            reader.warn(
                (*dimension_key(dimension.name), "contacts", *within, "rows"),
                "the matrix may be transposed. With these populations, the contacts that two groups have with each "
                f"other disagree by {stated:.0%}; with the transpose, by {transposed:.0%}. Check `rows`.",
            )


def _group_sizes(lowering: Lowering) -> Array:
    system, sample = lowering.base.system, Sample(lowering, on_grid=True)
    living: dict[str | None, list[Expr]] = {group: [] for group in lowering.groups}
    for state, value in zip(system.states, system.initial, strict=True):
        living[state.group] += [] if state.dead else [value]
    return np.array(evaluate([sum_of(values) for values in living.values()], sample.typical_inputs()), dtype=float)


def _imbalance(matrix: Array, sizes: Array) -> float:
    with np.errstate(all="ignore"):
        totals = matrix * sizes[:, None]
        np.fill_diagonal(totals, 0)
        return float(np.abs(totals - totals.T).sum() / (totals + totals.T).sum())
