"""A large matrix that is never formed: only its product with a vector is known, as expressions.

So the contacts of each dimension stay factors, and V⁻¹ stays an elimination. The cost of a product follows the
dimensions, where the entries would number the square of all groups.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from epipipe.engine.codegen.array_function import LoopedFunction
from epipipe.jit.compile_once import once
from epipipe.spec.expressions.calculus import directional, jacobian
from epipipe.spec.expressions.expr import ZERO, Expr, leaf, substitute, sum_of, walk


class Product:
    """The matrix times `vector`, in terms of `entries`, which stand for all that does not depend on the vector."""

    def __init__(self, vector: Sequence[Expr], images: Sequence[Expr]) -> None:
        varying = set(vector)
        fixed: dict[Expr, None] = {}
        for node in walk(images):
            if any(arg in varying for arg in node.args):
                varying.add(node)
                fixed |= dict.fromkeys(node.args)
        self.vector, self.images = vector, images
        self.entries = [node for node in {**fixed, **dict.fromkeys(images)} if node not in varying and node.op != "num"]

    @once
    def function(self) -> LoopedFunction:
        """Of the vector, and then the entries."""
        return LoopedFunction([*self.vector, *self.entries], self.images)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Like a Matrix, it has `entries` to substitute into. All that differ only in those share one compiled product."""

    product: Product
    entries: list[Expr]

    @classmethod
    def of(cls, vector: Sequence[Expr], images: Sequence[Expr]) -> LinearMap:
        product = Product(vector, images)
        return cls(product, product.entries)

    @property
    def size(self) -> int:
        return len(self.product.vector)

    def substituted(self, replacements: Mapping[Expr, Expr]) -> LinearMap:
        return replace(self, entries=substitute(self.entries, replacements))


def unknowns(name: str, count: int) -> list[Expr]:
    return [leaf("unknown", (name, i)) for i in range(count)]


def differentials(
    roots: Sequence[Expr], by: Sequence[Expr], changes: Sequence[Expr], held: Sequence[Expr]
) -> list[Expr]:
    """The Jacobian of the roots times the changes, with the `held` nodes constant."""
    direction = dict.fromkeys(held, ZERO) | dict(zip(by, changes, strict=True))
    # At a tie, the change of these is not linear in the direction. So each takes its slopes one variable at a time.
    nodes = walk(roots, stop=lambda node: node in direction or node.op in ("min", "max"))
    kinks = [node for node in nodes if node.op in ("min", "max") and node not in direction]
    terms: list[list[Expr]] = [[] for _ in kinks]
    for (k, j), slope in jacobian(kinks, [*by, *held]).items():
        if j < len(by):
            terms[k].append(slope * changes[j])
    return directional(roots, direction | dict(zip(kinks, map(sum_of, terms), strict=True)))
