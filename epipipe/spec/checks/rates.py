"""Rates copied from a paper's equations with a factor or a sign too many. They run, and give wrong numbers."""

from __future__ import annotations

from epipipe.spec.checks.sample import Sample
from epipipe.spec.expr import TIME, ZERO, Expr, substitute, walk
from epipipe.spec.lowering import Lowering
from epipipe.spec.reader import Reader

_ROUNDING = 1e-12


def warn_of_doubtful_rates(reader: Reader, lowering: Lowering) -> None:
    """These are not refused: deaths from crowding do grow with their source, and net migration may be negative."""
    system, sample = lowering.base.system, Sample(lowering, on_grid=True)
    at_start = {TIME: ZERO, **dict(zip(system.symbols, system.initial, strict=True))}
    for transfer in system.transfers:
        if (
            transfer.rate is None
            or transfer.source is None
            or transfer.source >= len(lowering.study.model.compartments)
        ):
            continue  # the first group stands for all
        key, source = ("model", "flows", transfer.flow, "rate"), system.states[transfer.source]
        if source.symbol in _factors(transfer.rate):
            name = source.compartment
            reader.warn(
                key,
                f"a rate is per person in {name}, so this flow is multiplied by {name} twice. If this is the people "
                f"per day, write `total` in place of `rate`. If the square is meant, write a `total` with {name}**2.",
            )
        if _has_minus(transfer.rate):
            (rate,) = substitute([transfer.rate], at_start)
            values = sample.values(rate)
            if values is not None and (negative := values < -_ROUNDING).any():
                position = int(negative.argmax())
                reader.warn(
                    key,
                    f"this rate starts at {values[position]:.10g}{sample.where(rate, position)}, so the flow runs "
                    "backwards. `from` and `to` give the direction: check the signs, or limit it with max(0, ...).",
                )


def _factors(expr: Expr) -> set[Expr]:
    factors, pending = set(), [expr]
    while pending:
        if (node := pending.pop()) not in factors:
            factors.add(node)
            pending += node.args if node.op in ("mul", "neg") else node.args[:1] if node.op == "div" else ()
    return factors


def _has_minus(expr: Expr) -> bool:
    return any(node.op in ("sub", "neg") or (node.op == "num" and node.value < 0) for node in walk([expr]))
