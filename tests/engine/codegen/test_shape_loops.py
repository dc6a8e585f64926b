"""Loops over pieces of one shape give the bits of the same expressions written out."""

import numpy as np
import pytest

from epipipe.engine.codegen.array_function import Function, LoopedFunction, from_blocks, in_blocks
from epipipe.engine.codegen.group_loops import Place
from epipipe.engine.codegen.shape_loops import ShapeLoops
from epipipe.jit.kernel import Kernel
from epipipe.spec.expressions.expr import make, sum_of
from epipipe.spec.expressions.numeric import evaluate
from tests.engine.codegen.test_group_loops import COMMON, owners, random_results, states


def assert_as_written_out(arguments, results):
    values = np.random.default_rng(0).uniform(0.1, 2, (len(arguments), 11))
    looped = LoopedFunction(arguments, results)
    found = from_blocks(looped(in_blocks(values, looped.lanes)), 11)
    np.testing.assert_array_equal(found, Function(arguments, results)(values))
    expected = np.broadcast_arrays(*evaluate(results, dict(zip(arguments, values, strict=True))))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def product(matrix, operands):
    contacts = make("contacts", *operands, value=tuple(map(tuple, matrix.tolist())))
    return [make("row", contacts, value=i) for i in range(len(matrix))]


@pytest.mark.parametrize("seed", range(15))
def test_random_formulas_in_any_order(seed):
    rng = np.random.default_rng(seed)
    rows = states(rng.choice([2, 3, 7, 9, 17]))
    results, arguments = random_results(rows, rng), [COMMON, *owners(rows)]
    rng.shuffle(results)
    rng.shuffle(arguments)
    assert_as_written_out(arguments, [*results, results[0]])


def nested_outbreak(ages, regions):
    rng, (x, y, z) = np.random.default_rng(0), np.reshape(states(ages * regions), (3, ages, regions))
    by_region, by_age = rng.random((regions, regions)), rng.random((ages - 1, ages))  # the second is rectangular
    inner = np.array([product(by_region, row) for row in x / (x + y) * z])
    flows = np.array([product(by_age, column) for column in inner.T]).T * z[1:]
    return [*x.flat, *y.flat, *z.flat], [*flows.flat, *(y[1:] - flows).flat, sum_of(x.flat)]


def test_nested_and_rectangular_matrices():
    assert_as_written_out(*nested_outbreak(14, 3))


def test_more_groups_add_no_code():
    def code_size(ages, regions):
        arguments, results = nested_outbreak(ages, regions)
        code = Kernel().function(pointers=3)
        source, target, scratch = code.pointer_arguments
        places = {node: Place(source, i) for i, node in enumerate(arguments)}
        jobs = [(node, Place(target, i)) for i, node in enumerate(results)]
        ShapeLoops(code, places, places.__getitem__, lambda length: Place(scratch, 0)).write(jobs)
        return code.size

    assert code_size(32, 16) < 1.5 * code_size(8, 8)
