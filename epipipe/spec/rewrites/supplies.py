"""`supply`, written out as a rate per person for each group.

The sources form *tiers*: one for each entry of `order`, or a single one. A tier of size S that is offered D gives
D / S per person, but at most 10, and what it cannot take is offered to the next. So no source goes negative.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from epipipe.spec.expressions.expr import ZERO, Expr, find, make, sum_of, where
from epipipe.spec.rewrites.grouping import moved_compartments
from epipipe.spec.rewrites.interventions import CHANGING, Part
from epipipe.spec.system import Bound
from epipipe.spec.target import Group, labels_of

if TYPE_CHECKING:
    from epipipe.spec.lowering import Lowering

FASTEST_RATE = 10.0


class Supplies:
    """Of several supplies of one flow that are in force, the last in the file counts."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._study = lowering, lowering.study
        self._suppliers: dict[str, list[str]] = {}  # by flow or move
        for title, intervention in lowering.interventions.chosen.items():
            for name in intervention.supply:
                self._suppliers.setdefault(name, []).append(title)
        self._rates: dict[tuple[str, str], dict[Group, Expr]] = {}

    def applied(self, name: str, group: Group, own: Expr, times: Expr | float = 1) -> Expr:
        """While a supply is in force, its rate per person in this group `times` a factor; otherwise `own`."""
        for title in self._suppliers.get(name, ()):
            (part,) = self._lowering.interventions.parts_within(title, labels_of(group))
            if (part.name, name) not in self._rates:
                self._rates[part.name, name] = self._shared_out(part, name)
            own = where(part.on, self._rates[part.name, name].get(group, ZERO) * times, own)
        return own

    def of_routes(self, name: str, group: Group, rates: dict[str, Expr]) -> dict[str, Expr]:
        """A move's rates out of a group, by destination. A supply is split among those as their own rates are."""
        if name not in self._suppliers or len(rates) == 1:
            return {label: self.applied(name, group, rate) for label, rate in rates.items()}
        whole = sum_of(rates.values())
        return {
            label: self.applied(name, group, rate, where(make("gt", whole, 0), rate / whole, 1 / len(rates)))
            for label, rate in rates.items()
        }

    def _shared_out(self, part: Part, name: str) -> dict[Group, Expr]:
        rates: dict[Group, Expr] = {}
        offered = self._offered(part, name)
        for labels in part.written.order or [()]:
            tier = [group for group in self._lowering.interventions.groups_of(part, labels) if group not in rates]
            size = sum_of(self._size(name, group) for group in tier)
            capacity = where(part.enabled, FASTEST_RATE * size, 0)
            ample = make("gt", capacity, offered)
            # Error control follows every denominator down, so one that is not used must not fall to 0.
            rates |= dict.fromkeys(tier, where(ample, offered / where(ample, size, 1), FASTEST_RATE))
            offered = where(ample, 0, offered - capacity)
        return rates

    def _offered(self, part: Part, name: str) -> Expr:
        """Out of force it is not used, and any harmless number will do."""
        return where(part.on, self._total(part, name), 1)

    def _total(self, part: Part, name: str) -> Expr:
        return self._lowering.overall(part.written.supply[name], part.labels)

    def _size(self, name: str, group: Group) -> Expr:
        """The people in a group whom the flow or move can take."""
        model, groups = self._study.model, self._study.groups
        if name in model.flows:
            sources = model.flows[name].sources
        else:
            move = self._study.moves[name]
            assert groups is not None
            label = labels_of(group)[groups.names.index(move.dimension)]
            sources = moved_compartments(move, model) if move.routes.get(label) else ()
        return sum_of(self._lowering.named(source, group) for source in sources)

    def bounds(self, changing: bool) -> Iterator[Bound]:
        """On the totals that change in a run, or on those that do not."""
        for part in self._lowering.interventions.parts:
            for name in part.written.supply:
                total = self._total(part, name)
                if changing == bool(find([total], *CHANGING)):
                    value = self._offered(part, name) if changing else where(part.enabled, total, 0)
                    yield Bound(f"`supply` of {part.title}", value, 0, math.inf)
