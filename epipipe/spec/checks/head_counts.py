"""With several dimensions, a number of people must name them all, or each group would get a copy of it.

A number of people is an initial value, or a parameter that one reads as a term. The dimensions that it names are those
of the labels that it is written under. A product names those of all its factors, so a population by age times a share
by dose names both.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from epipipe.spec.checks.grid_sample import Sample
from epipipe.spec.expressions.expr import ZERO, Expr, walk
from epipipe.spec.groups import Groups
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Entry, Reader
from epipipe.spec.target import Target, TargetIndex


class _Copied(NamedTuple):
    entry: Entry
    unnamed: frozenset[str]  # dimensions


def check_head_counts(reader: Reader, lowering: Lowering) -> None:
    groups = lowering.study.groups
    if groups is None or len(groups.dimensions) == 1:
        return
    counts = _Counts(reader, lowering.base, groups)
    dimensions = frozenset(dimension.name for dimension in groups.dimensions if len(dimension.labels) > 1)
    for (section, _, group), entry in reader.entries.items():
        if section == "initial" and (copied := next(counts.in_entry(entry, group, dimensions), None)):
            raise reader.error(_blamed(reader, copied.entry.key), _message(groups, copied, group))


def _blamed(reader: Reader, key: Key) -> Key:
    """A model's own file is sound without these groups."""
    in_own_file = reader.document.place(key).file != reader.document.place(("groups",)).file
    return ("groups",) if in_own_file else key


def _message(groups: Groups, copied: _Copied, group: str) -> str:
    target = copied.entry.target
    unnamed = " or ".join(name for name in groups.names if name in copied.unnamed)
    return (
        f"'{target}' is a number of people, but it does not say of which {unnamed}, so it would be copied into each. "
        f'Name every dimension, in a nested mapping or as in "{Target.in_group(target.name, group)}", with 0 for the '
        "other groups; or multiply it by a share that is given by label."
    )


class _Counts:
    def __init__(self, reader: Reader, lowering: Lowering, groups: Groups) -> None:
        self._reader, self._lowering, self._groups = reader, lowering, groups
        self._inputs = TargetIndex(map(groups.target, lowering.inputs))
        self._variants = [(variant, TargetIndex(variant.parameters)) for variant in lowering.variants]

    def in_entry(self, entry: Entry, group: str, unnamed: frozenset[str]) -> Iterator[_Copied]:
        """What is copied into a group by a value, if nothing around the value names the dimensions `unnamed`."""
        unnamed -= self._named(entry)
        if unnamed and entry.expr is None:
            yield _Copied(entry, unnamed)
        elif unnamed and entry.expr is not None:
            yield from self._in_term(entry.expr, entry, group, unnamed)

    def _in_term(self, term: Expr, entry: Entry, group: str, unnamed: frozenset[str]) -> Iterator[_Copied]:
        if self._lowering.in_group(term, group) is ZERO:
            return
        if term.op == "name":
            for source in self._sources(term.value, group):
                yield from self.in_entry(source, group, unnamed)
        elif term.op in ("add", "sub", "neg", "max", "where"):
            for part in term.args[-2:]:
                yield from self._in_term(part, entry, group, unnamed)
        elif unnamed := unnamed - self._mentioned(term, group):
            factors = [factor for factor in term.args if term.op == "mul" and factor.op != "num"]
            largest = max(factors, key=lambda factor: self._size(factor, group), default=None)
            yield from self._in_term(largest, entry, group, unnamed) if largest else [_Copied(entry, unnamed)]

    def _size(self, factor: Expr, group: str) -> float:
        """Of the factors of a product, the largest is taken for the people, and the others for shares."""
        values = Sample(self._lowering, on_grid=True).values(self._lowering.in_group(factor, group))
        return 0 if values is None else values.max()

    def _mentioned(self, expr: Expr, group: str) -> set[str]:
        """The dimensions that any parameter in an expression names."""
        dimensions: set[str] = set()
        for node in walk([expr], stop=lambda node: node.op in ("pick", "sum")):
            for source in self._sources(node.value, group) if node.op == "name" else ():
                dimensions |= self._named(source) | self._mentioned(source.expr or ZERO, group)
        return dimensions

    def _named(self, entry: Entry) -> set[str]:
        return {self._groups.dimension_of(label).name for label in entry.target.labels}

    def _sources(self, name: str, group: str) -> list[Entry]:
        """Wherever a parameter gets its value in a group: from what varies it, or from scenarios and its base value."""
        key = self._reader.given.get(name, ("parameters",))
        if varied := self._inputs.narrowest(name, group):
            return [Entry(key, varied, None)]
        base = self._reader.entries.get(("parameters", name, group))
        sources = [] if self._variants else [base]
        for variant, index in self._variants:
            target = index.narrowest(name, group)
            sources.append(Entry(("scenarios",), target, variant.parameters[target]) if target else base)
        return [source for source in dict.fromkeys(sources) if source]
