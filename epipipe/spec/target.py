"""A target is what a study can give a value: a name in every group (`beta`), or in some of them (`beta[elder]`)."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import TypeVar

Group = str | None
"""A group's label, or None in a study without groups. With several dimensions it is a `JointLabel`."""

Labels = tuple[str, ...]
"""At most one label of each dimension. They cover the groups that have them all, so `()` covers every group."""

G = TypeVar("G", bound=Group)


class JointLabel(str):
    """The label of a group in a study with several dimensions, such as "elder, north"."""

    labels: Labels  # one for each dimension, in their order

    def __new__(cls, labels: Sequence[str]) -> JointLabel:
        joint = super().__new__(cls, ", ".join(labels))
        joint.labels = tuple(labels)
        return joint

    def __getnewargs__(self) -> tuple[Labels]:  # type: ignore[override]
        return (self.labels,)


def labels_of(group: Group) -> Labels:
    """A group's label in each dimension."""
    if group is None:
        return ()
    return group.labels if isinstance(group, JointLabel) else (group,)


class Target(str):
    """A name, narrowed by each of its labels.

    It is also its own text, since that is how users and the store know it: a mapping by target can be read with
    "beta[elder]". The labels stand in the order in which the study first writes them.
    """

    name: str
    labels: Labels

    def __new__(cls, name: str, labels: Sequence[str] = ()) -> Target:
        target = super().__new__(cls, f"{name}[{', '.join(labels)}]" if labels else name)
        target.name, target.labels = str(name), tuple(labels)
        return target

    def __getnewargs__(self) -> tuple[str, Labels]:  # type: ignore[override]
        return self.name, self.labels

    @classmethod
    def parse(cls, text: str) -> Target:
        """All that stands between the outer brackets is taken as one label. `Study.target` can tell several apart."""
        if isinstance(text, Target):
            return text
        name, bracket, rest = text.partition("[")
        if bracket and rest.endswith("]"):
            return cls(name, [rest.removesuffix("]")])
        return cls(text)

    @classmethod
    def in_group(cls, name: str, group: Group) -> Target:
        return cls(name, labels_of(group))

    def groups(self, groups: Iterable[G]) -> list[G]:
        """Those of these groups in which it holds."""
        wanted = set(self.labels)
        return [group for group in groups if wanted.issubset(labels_of(group))]

    def covers(self, other: Target) -> bool:
        """Whether it holds wherever the other does."""
        return self.name == other.name and set(self.labels) <= set(other.labels)


def widest_first(targets: Iterable[Target]) -> list[Target]:
    """The order in which to apply values, so that a group's own wins wherever it is written."""
    return sorted(targets, key=lambda target: len(target.labels))


class TargetIndex:
    """Finds the targets that hold in a group, at a cost that does not grow with their number."""

    def __init__(self, targets: Iterable[Target]) -> None:
        self._by_name: dict[str, dict[frozenset[str], Target]] = {}
        for target in targets:
            self._by_name.setdefault(target.name, {})[frozenset(target.labels)] = target

    def holding(self, name: str, group: Group) -> list[Target]:
        """From the widest to the narrowest."""
        if name not in self._by_name:
            return []
        known = self._by_name[name]
        return [known[labels] for labels in _subsets(labels_of(group)) if labels in known]

    def narrowest(self, name: str, group: Group) -> Target | None:
        holding = self.holding(name, group)
        return holding[-1] if holding else None


@functools.lru_cache(maxsize=8192)
def _subsets(labels: Labels) -> list[frozenset[str]]:
    return [frozenset(some) for size in range(len(labels) + 1) for some in itertools.combinations(labels, size)]
