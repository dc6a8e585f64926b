"""What joins groups, written out: totals, `sum`, `mix` and moves.

`mix` is a product with one factor for each dimension, and it stays factored. A *fibre* is a set of groups that differ
in one dimension only. A dimension with a matrix gets one small `contacts` node for each fibre and setting, whose
operands are the result of the dimension before. So the cost is the groups times the sum of the dimensions' lengths, and
not the square of the groups.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import ONE, ZERO, Expr, leaf, make, product_of, sum_of, walk, where
from epipipe.spec.expressions.printing import text
from epipipe.spec.groups import Dimension, Groups, Mixing, Move, Setting
from epipipe.spec.model import Model
from epipipe.spec.system import Transfer
from epipipe.spec.target import Group, Labels, labels_of

if TYPE_CHECKING:
    from epipipe.spec.lowering import Lowering

Routes = tuple[tuple[str, Expr], ...]
_N = leaf("name", "N")


class Grouping:
    """The part of a lowering that reads several groups. A StudyError from here has no place."""

    def __init__(self, lowering: Lowering, groups: Groups) -> None:
        self._lowering, self._groups, self._model = lowering, groups, lowering.study.model
        self._with_matrix = self._dimensions(Mixing.MATRIX)
        self._totals: dict[tuple[str, Labels], Expr] = {}
        self._sums: dict[tuple[Expr, Labels], Expr] = {}
        self._pools: dict[tuple[Expr, Labels], Expr] = {}
        self._contacts: dict[tuple[Expr, tuple[int, ...], Labels], Expr] = {}
        self._mixes: dict[tuple[Expr, Labels, tuple[Expr, ...]], Expr] = {}
        self._moved: dict[tuple[str, Group, Routes], list[Transfer]] = {}

    def _dimensions(self, mixing: Mixing) -> list[Dimension]:
        return [dimension for dimension in self._groups.dimensions if dimension.mixing is mixing]

    def total(self, name: str, labels: Labels) -> Expr:
        """A name over the groups with these labels: the sum if it counts people, or else the value that they share."""
        if (name, labels) not in self._totals:
            groups = self._groups.covered(labels)
            each = [self._lowering.named(name, group) for group in groups]
            if self._lowering.degree(leaf("name", name)) == 1:
                self._totals[name, labels] = sum_of(each)
            elif all(value is each[0] for value in each):
                self._totals[name, labels] = each[0]
            else:
                example = text(make("pick", leaf("name", name), value=groups[0]))
                raise StudyError(f"'{name}' differs by group and has no total. Write it as {example}.")
        return self._totals[name, labels]

    def sum(self, node: Expr, labels: Labels) -> Expr:
        """A `sum` node, as the groups with these labels read it together."""
        summed = self._groups.names if node.value is None else [self._groups.dimension(node.value).name]
        return self._sum_over(node.args[0], self._groups.without(labels, summed))

    def _sum_over(self, expr: Expr, labels: Labels) -> Expr:
        if (expr, labels) not in self._sums:
            each = [self._lowering.in_group(expr, group) for group in self._groups.covered(labels)]
            if all(value.op == "living" for value in each):
                self._sums[expr, labels] = make("living", sum_of(value.args[0] for value in each))
            else:
                self._sums[expr, labels] = sum_of(each)
        return self._sums[expr, labels]

    def curves(self, expr: Expr) -> tuple[tuple[str, ...], dict[tuple[int, ...], Expr]]:
        """A trajectory's dimensions, and its curve at each position along them. It lacks those that it sums over."""
        each = np.array([self._lowering.in_group(expr, group) for group in self._groups.labels], dtype=object)
        each = each.reshape(self._groups.shape)
        summed = self._summed_in(expr)
        kept = []
        for axis, name in enumerate(self._groups.names):
            first = each.take([0], axis)
            if name in summed and (each == first).all():
                each = first
            else:
                kept.append(name)
        each = each.reshape([len(self._groups.dimension(name).labels) for name in kept])
        return tuple(kept), dict(np.ndenumerate(each))

    def _summed_in(self, expr: Expr) -> set[str]:
        summed: set[str] = set()
        for node in walk([expr]):
            if node.op == "sum":
                summed.update(self._groups.names if node.value is None else [node.value])
            elif node.op == "name" and node.value in self._model.definitions:
                summed |= self._summed_in(self._model.definitions[node.value])
        return summed

    def mix(self, mixed: Expr, group: Group) -> Expr:
        """One term for each choice of a setting in each dimension. The weights, the group's own, stay outside."""
        labels = self._groups.without(labels_of(group), self._pooled_names)
        weights = tuple(self._lowering.in_group(weight, group) for weight in self._weights.values())
        if (mixed, labels, weights) not in self._mixes:
            met = [self._met(mixed, chosen, labels) for chosen in self._weights]
            self._mixes[mixed, labels, weights] = sum_of(map(operator.mul, weights, met))
        return self._mixes[mixed, labels, weights]

    @cached_property
    def _weights(self) -> dict[tuple[int, ...], Expr]:
        """As written, for each choice of a setting in each dimension with a matrix."""
        return {
            chosen: product_of(settings[number].weight for settings, number in zip(self._settings, chosen, strict=True))
            for chosen in itertools.product(*(range(len(settings)) for settings in self._settings))
        }

    @cached_property
    def _settings(self) -> list[list[Setting]]:
        """For each dimension with a matrix. Settings whose weight is one fixed number are added up into one."""
        return [self._merged(dimension.settings) for dimension in self._with_matrix]

    def _merged(self, settings: Sequence[Setting]) -> list[Setting]:
        fixed, changing = [], []
        for setting in settings:
            weight, *others = dict.fromkeys(self._lowering.in_group(setting.weight, g) for g in self._groups.labels)
            if weight.op == "num" and not others:
                fixed.append(weight.value * np.array(setting.matrix))
            else:
                changing.append(setting)
        if not fixed:
            return changing
        return [Setting("", tuple(map(tuple, np.sum(fixed, axis=0).tolist()))), *changing]

    def _met(self, mixed: Expr, chosen: tuple[int, ...], labels: Labels) -> Expr:
        """The product over the first dimensions with a matrix, for as many as `chosen` has a setting."""
        if not chosen:
            return self._pooled(mixed, labels)
        depth = len(chosen) - 1
        dimension = self._with_matrix[depth]
        fibre = self._groups.without(labels, [dimension.name])
        if (mixed, chosen, fibre) not in self._contacts:
            each = [self._met(mixed, chosen[:depth], self._in_order((*fibre, label))) for label in dimension.labels]
            matrix = self._settings[depth][chosen[depth]].matrix
            self._contacts[mixed, chosen, fibre] = make("contacts", *each, value=matrix)
        (own,) = set(labels).difference(fibre)
        return make("row", self._contacts[mixed, chosen, fibre], value=dimension.labels.index(own))

    def _in_order(self, labels: Labels) -> Labels:
        return tuple(sorted(labels, key=self._groups.positions.__getitem__))

    @cached_property
    def _pooled_names(self) -> list[str]:
        return [each.name for each in (*self._dimensions(Mixing.POOLED), *self._dimensions(Mixing.PROPORTIONAL))]

    def _pooled(self, mixed: Expr, labels: Labels) -> Expr:
        """The sum over the `pooled` and `proportional` dimensions, which `labels` leaves open."""
        if (mixed, labels) not in self._pools:
            pooled = itertools.product(*(dimension.labels for dimension in self._dimensions(Mixing.POOLED)))
            self._pools[mixed, labels] = sum_of(self._in_proportion(mixed, (*labels, *more)) for more in pooled)
        return self._pools[mixed, labels]

    def _in_proportion(self, mixed: Expr, labels: Labels) -> Expr:
        """With shares N_g / ΣN, the sum of x_g = a_g / N_g is Σa / ΣN, which is defined while a group is empty."""
        proportional = self._dimensions(Mixing.PROPORTIONAL)
        if not proportional:
            (group,) = self._groups.covered(labels)
            return self._lowering.in_group(mixed, group)
        counted = times_living(mixed, self._model)
        if counted is None:
            raise StudyError(not_a_share(mixed, proportional[0]))
        living = self._sum_over(_N, labels)
        return ZERO if living is ZERO else self._sum_over(counted, labels) / living

    def leaving(self, name: str, group: Group) -> Expr:
        """What a move's name stands for: the people per day who leave this group by it."""
        move = self._groups.moves[name]
        rate = sum_of(rate for _, rate in self.routes(name, group))
        return rate * sum_of(self._lowering.named(each, group) for each in moved_compartments(move, self._model))

    def routes(self, name: str, group: Group) -> Iterator[tuple[str, Expr]]:
        """The groups that a move leads to from this one, each with its rate."""
        move, labels = self._groups.moves[name], labels_of(group)
        position = self._groups.names.index(move.dimension)
        origin = labels[position]
        rates = {label: self._lowering.in_group(rate, group) for label, rate in move.routes.get(origin, {}).items()}
        for destination, rate in self._lowering.supplies.of_routes(name, group, rates).items():
            yield self._groups.group((*labels[:position], destination, *labels[position + 1 :])), rate

    def transfers(self, position: Mapping[tuple[str, Group], int]) -> Iterator[Transfer]:
        """Those of the moves, given the position of each compartment of each group among the states."""
        # Migration has tens of thousands. Those that no intervention changes are built once, without interventions.
        base = self._lowering.base.grouping or self
        for name, move in self._groups.moves.items():
            compartments = moved_compartments(move, self._model)
            for group in self._groups.labels:
                routes = tuple(self.routes(name, group))
                if (name, group, routes) not in base._moved:
                    sizes = {each: self._lowering.named(each, group) for each in compartments}
                    base._moved[name, group, routes] = [
                        Transfer(name, position[each, group], position[each, reached], rate * size, rate, False)
                        for reached, rate in routes
                        for each, size in sizes.items()
                    ]
                yield from base._moved[name, group, routes]


def moved_compartments(move: Move, model: Model) -> tuple[str, ...]:
    return move.compartments or tuple(name for name in model.compartments if name not in model.dead)


def times_living(share: Expr, model: Model) -> Expr | None:
    """N times an expression as written, with N cancelled: `I + A` for `I / N + A / N`. None if N does not cancel."""
    products: dict[Expr, Expr | None] = {}
    for node in walk([share], stop=lambda node: node.op in ("pick", "sum", "mix")):
        if node.op == "name" and node.value in model.definitions:
            products[node] = times_living(model.definitions[node.value], model)
        else:
            products[node] = _times_living(node, [products.get(arg) for arg in node.args], model)
    return products[share]


def _times_living(node: Expr, products: Sequence[Expr | None], model: Model) -> Expr | None:
    match node.op, node.args, products:
        case "num", _, _ if node is ZERO:
            return ZERO
        case "add" | "sub" | "neg", _, _ if None not in products:
            return make(node.op, *(product or ZERO for product in products))
        case "where", (condition, _, _), (_, Expr() as then, Expr() as otherwise):
            return where(condition, then, otherwise)
        case "mul" | "div", (_, other), (Expr() as product, None) if not _is_living(other, model):
            return make(node.op, product, other)
        case "mul", (other, _), (None, Expr() as product):
            return other * product
        case "div", (numerator, denominator), (None, _) if rest := _beside_living(denominator, model):
            return numerator / rest
    return None


def _beside_living(product: Expr, model: Model) -> Expr | None:
    """What N is multiplied by in a product, if it is one of the factors."""
    if _is_living(product, model):
        return ONE
    for factor, other in itertools.permutations(product.args) if product.op == "mul" else ():
        if rest := _beside_living(factor, model):
            return rest * other
    return None


def _is_living(expr: Expr, model: Model) -> bool:
    """Whether it is N, by that name or spelt out as the sum of the living compartments."""
    if expr is _N:
        return True
    if expr.op == "name" and expr.value in model.definitions:
        return _is_living(model.definitions[expr.value], model)
    if "N" in model.definitions or "N" in model.parameters:
        return expr is model.definitions.get("N")
    living = [name for name in model.compartments if name not in model.dead]
    nodes = walk([expr])
    is_sum = len(nodes) == 2 * len(living) - 1 and all(node.op in ("add", "name") for node in nodes)
    return is_sum and {node.value for node in nodes if node.op == "name"} == set(living)


def not_a_share(mixed: Expr, dimension: Dimension) -> str:
    return (
        f"{dimension.name} mixes in proportion to the groups' sizes, so mix(...) needs a share of N, as in mix(I / N), "
        f"but it is given {text(mixed)}. Divide by N there; or, for mass action, write `contacts: pooled`."
    )
