"""The groups of a study. A dimension, such as age, is a list of labels, and a group is one label of each dimension."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import ONE, Expr
from epipipe.spec.names import near_match, unquoted
from epipipe.spec.target import JointLabel, Labels, Target

Matrix = tuple[tuple[float, ...], ...]


class Mixing(enum.Enum):
    """How the labels of one dimension meet in `mix`."""

    MATRIX = "matrix"
    PROPORTIONAL = "proportional"
    POOLED = "pooled"
    SEPARATE = "separate"


@dataclass(frozen=True)
class Setting:
    """The contacts made in one kind of place, such as schools. A lone matrix is a setting without a name."""

    name: str
    matrix: Matrix  # [participant][contact], in the order of the labels
    weight: Expr = ONE  # as the participant's group sees it


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: tuple[str, ...]
    mixing: Mixing = Mixing.SEPARATE
    settings: tuple[Setting, ...] = ()  # only with Mixing.MATRIX


@dataclass(frozen=True)
class Move:
    """People who change their label in one dimension, and stay in their compartment."""

    dimension: str
    routes: Mapping[str, Mapping[str, Expr]]  # [origin][destination]: per person, as the group that is left sees it
    compartments: tuple[str, ...] = ()  # `of`; empty: all the living
    description: str = ""


@dataclass(frozen=True, eq=False)
class Groups:
    dimensions: tuple[Dimension, ...]
    moves: Mapping[str, Move] = field(default_factory=dict)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """One for each whole group. The last dimension varies fastest, as in an array of `shape`."""
        return tuple(self._by_labels.values())

    @cached_property
    def _by_labels(self) -> dict[Labels, str]:
        combinations = itertools.product(*(dimension.labels for dimension in self.dimensions))
        return {labels: labels[0] if len(labels) == 1 else JointLabel(labels) for labels in combinations}

    @cached_property
    def positions(self) -> dict[str, int]:
        """For each label of any dimension, the position of that dimension."""
        return {label: i for i, dimension in enumerate(self.dimensions) for label in dimension.labels}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the dimensions, as the store has them."""
        return tuple(dimension.name for dimension in self.dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.labels) for dimension in self.dimensions)

    @property
    def meet(self) -> bool:
        """Whether `mix` reads any group but its own."""
        return any(dimension.mixing is not Mixing.SEPARATE for dimension in self.dimensions)

    @property
    def contacts(self) -> Matrix | None:
        """The contact matrix, where one dimension has a lone matrix."""
        settings = self.dimensions[0].settings
        return settings[0].matrix if len(self.dimensions) == len(settings) == 1 and not settings[0].name else None

    def dimension(self, name: str) -> Dimension:
        """Raises a StudyError without a place if there is none of that name."""
        if name not in self.names:
            raise StudyError(f"'{name}' is not a dimension of `groups`. {near_match(name, self.names)}")
        return self.dimensions[self.names.index(name)]

    def dimension_of(self, label: str) -> Dimension:
        return self.dimensions[self.positions[label]]

    def group(self, labels: Labels) -> str:
        """The group with these labels, one for each dimension in their order."""
        return self._by_labels[labels]

    def covered(self, labels: Iterable[str]) -> list[str]:
        """The groups that have these labels. Of two labels of one dimension, the later one counts."""
        choices = [dimension.labels for dimension in self.dimensions]
        for label in labels:
            choices[self.positions[label]] = (label,)
        return [self._by_labels[each] for each in itertools.product(*choices)]

    def without(self, labels: Labels, dimensions: Iterable[str]) -> Labels:
        """The labels, but for those of these dimensions."""
        left_out = set(dimensions)
        return tuple(label for label in labels if self.names[self.positions[label]] not in left_out)

    def overlap(self, first: Target, second: Target) -> bool:
        """Whether two targets hold in some group together, as `beta[elder]` and `beta[north]` do."""
        labels = {*first.labels, *second.labels}
        return first.name == second.name and len({self.positions[label] for label in labels}) == len(labels)

    def split(self, text: str) -> Labels:
        """The labels written between square brackets. A whole label is matched before a comma splits it.

        Raises a StudyError without a place.
        """
        pieces = text.split(",")
        labels: list[str] = []
        while pieces:
            label, used = self._leading_label(pieces)
            for other in labels:
                if self.positions[other] == self.positions[label]:
                    raise StudyError(
                        f"'{other}' and '{label}' are both labels of {self.dimension_of(label).name}, and no group has "
                        "two. Name them one at a time, as in H[child] + H[elder]."
                    )
            labels.append(label)
            pieces = pieces[used:]
        return tuple(labels)

    def _leading_label(self, pieces: list[str]) -> tuple[str, int]:
        """The longest label that the pieces start with, and how many of them it takes."""
        for used in range(min(len(pieces), self._most_pieces), 0, -1):
            text = ",".join(pieces[:used]).strip()
            for label in (text, unquoted(text)):
                if label in self.positions:
                    return label, used
        unknown = pieces[0] if len(self.dimensions) > 1 else ",".join(pieces)
        raise StudyError(self.unknown_label(unquoted(unknown)))

    @cached_property
    def _most_pieces(self) -> int:
        return 1 + max(label.count(",") for label in self.positions)

    def unknown_label(self, label: str) -> str:
        if label in self.names and len(self.dimensions) > 1:
            return f"'{label}' is a dimension. Write one of its labels, such as '{self.dimension(label).labels[0]}'."
        return f"'{label}' is not a group label. {near_match(label, self.positions)}"

    def target(self, text: str) -> Target:
        """`name`, or `name[label, label]` with its labels told apart."""
        target = Target.parse(text)
        if isinstance(text, Target) or not target.labels:
            return target
        return Target(target.name, self.split(target.labels[0]))
