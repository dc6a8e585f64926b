"""A target is what a study can give a value: a name in every group (`beta`), or in some of them (`beta[elder]`)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeVar

Group = str | None
"""A group's label, or None in a study without groups."""

G = TypeVar("G", bound=Group)


class Target(str):
    """A name, narrowed by each of its labels.

    It is also its own text, in one spelling, since that is how users and the store know it: a mapping by target can be
    read with "beta[elder]".
    """

    name: str
    labels: tuple[str, ...]

    def __new__(cls, name: str, labels: Sequence[str] = ()) -> Target:
        target = super().__new__(cls, f"{name}[{', '.join(labels)}]" if labels else name)
        target.name, target.labels = str(name), tuple(labels)
        return target

    def __getnewargs__(self) -> tuple[str, tuple[str, ...]]:  # type: ignore[override]
        return self.name, self.labels

    @classmethod
    def parse(cls, text: str) -> Target:
        """All that stands between the outer brackets is one label, which may hold commas and brackets itself."""
        if isinstance(text, Target):
            return text
        name, bracket, rest = text.partition("[")
        if bracket and rest.endswith("]"):
            return cls(name, [rest.removesuffix("]")])
        return cls(text)

    @classmethod
    def in_group(cls, name: str, group: Group) -> Target:
        return cls(name) if group is None else cls(name, [group])

    def groups(self, groups: Iterable[G]) -> list[G]:
        """Those of these groups in which it holds."""
        return [group for group in groups if all(label == group for label in self.labels)]

    def covers(self, other: Target) -> bool:
        """Whether it holds wherever the other does."""
        return self.name == other.name and set(self.labels) <= set(other.labels)

    def overlaps(self, other: Target) -> bool:
        return self.covers(other) or other.covers(self)


def widest_first(targets: Iterable[Target]) -> list[Target]:
    """The order in which to apply values, so that a group's own wins wherever it is written."""
    return sorted(targets, key=lambda target: len(target.labels))
