"""A sweep that stays in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epipipe.runs.coordinates import coordinates, plain_attrs
from epipipe.runs.execution import Execution
from epipipe.runs.layout import USUAL_BATCH_BYTES, Layout
from epipipe.runs.local import LocalExecutor
from epipipe.runs.solving import shared_solver
from epipipe.runs.space import require_memory
from epipipe.spec.study import Study

if TYPE_CHECKING:
    import xarray


def sweep_in_memory(
    study: Study, cores: int | None = None, *, batch_size: int | None = None, also: Sequence[Callable[[], None]] = ()
) -> xarray.Dataset:
    """Every scenario of the study, labelled as in the store. The solver writes straight into the arrays returned.

    `also` is other work, which shares the cores with the batches.
    """
    executor = LocalExecutor(Execution(cores).threads)
    layout = Layout(study, batch_size)
    require_memory(layout.bytes + min(layout.bytes, executor.threads * USUAL_BATCH_BYTES))
    grid, variables = layout.grid, layout.variables
    labels = coordinates(grid, variables)
    solver = shared_solver(study, grid.inputs)
    flat = {name: np.empty((grid.size, *layout.inner_shape(name)), variables[name].dtype) for name in variables}

    def solve(number: int) -> None:
        batch = layout.batches[number]
        solver(grid.values(batch.start, batch.stop), out={name: flat[name][batch.start : batch.stop] for name in flat})

    jobs: list[Callable[[], None]] = [partial(solve, number) for number in range(layout.batch_count)]
    jobs[executor.threads : executor.threads] = (
        also  # not first, where it would hold up the compiling that all wait for
    )
    for _ in executor.map(call, jobs):
        pass

    import xarray

    def wrapped(dimensions: str | tuple[str, ...], values: NDArray[Any], attrs: Mapping[str, Any]) -> xarray.Variable:
        # Without the fast path xarray imports dask.array, which takes as long as 300,000 scenarios.
        return xarray.Variable(dimensions, values, attrs, fastpath=True)

    arrays = {
        name: wrapped(
            layout.dimensions(name), values.reshape(grid.shape + values.shape[1:]), plain_attrs(variables[name].attrs)
        )
        for name, values in flat.items()
    }
    return xarray.Dataset(arrays, {name: wrapped(*label) for name, label in labels.items()}, layout.attrs)
