"""Loops over groups give the bits of the same expressions written out, however irregular the groups are."""

import numpy as np
import pytest

from epipipe.engine.codegen.array_function import Function
from epipipe.engine.codegen.group_loops import Groups, Place, Roller
from epipipe.jit.kernel import Kernel
from epipipe.spec.expressions.expr import leaf, make, num, sum_of, where
from epipipe.spec.expressions.numeric import evaluate

COMMON = leaf("input", "common")
OPERATIONS = [
    lambda a, b, number: a + b,
    lambda a, b, number: a - b * number,
    lambda a, b, number: a * b,
    lambda a, b, number: -(a * number),
    lambda a, b, number: a / (b * b + number),
    lambda a, b, number: make("tanh", a) + b,
    lambda a, b, number: make("exp", -(a * a)),
    lambda a, b, number: (1 + make("sin", a) * 0.5) ** number,
    lambda a, b, number: make("lt", a, b),
    lambda a, b, number: where(make("gt", a, number), b, a),
    lambda a, b, number: a + make("cos", COMMON) * COMMON,
]


def states(groups):
    return [[leaf("state", f"{name}{group}") for group in range(groups)] for name in "xyz"]


def owners(rows):
    return {node: group for row in rows for group, node in enumerate(row)}


def mixed(row, rng):
    matrix = rng.random((len(row), len(row))) / len(row)
    contacts = make("contacts", *row, value=tuple(map(tuple, matrix.tolist())))
    return [make("row", contacts, value=i) for i in range(len(row))]


def rolled(arguments, results, owner, apart=()):
    """The nodes that lie `apart` have their usual offset in a second array."""
    code = Kernel().function(pointers=4)
    sources, targets = code.pointer_arguments[:2], code.pointer_arguments[2:]
    places = {node: Place(sources[node in apart], i) for i, node in enumerate(arguments)}
    jobs = [(node, Place(targets[node in apart], i)) for i, node in enumerate(results)]
    Roller(code, places, places.__getitem__, Groups(owner)).write(jobs)
    return code


def assert_as_written_out(arguments, results, owner, apart=()):
    code = rolled(arguments, results, owner, apart)
    sources = np.random.default_rng(0).uniform(0.1, 2, (2, len(arguments), code.lanes))
    targets = np.full((2, len(results), code.lanes), np.nan)
    code.kernel.compile(code)(*sources, *targets)
    values, found = (
        np.array([arrays[int(node in apart), i] for i, node in enumerate(nodes)])
        for nodes, arrays in ((arguments, sources), (results, targets))
    )
    np.testing.assert_array_equal(found, Function(arguments, results)(values))
    expected = np.broadcast_arrays(*evaluate(results, dict(zip(arguments, values, strict=True))))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def random_results(rows, rng):
    """One formula for all groups. Some of its numbers differ by group, and some are the odd one out."""
    rows, groups = list(rows), len(rows[0])
    for _ in range(14):
        a, b = (rows[i] for i in rng.integers(len(rows), size=2))
        numbers = rng.uniform(0.1, 2, groups) if rng.random() < 0.4 else np.full(groups, rng.choice([0.5, 2, 1.3]))
        if rng.random() < 0.2:
            numbers[rng.integers(groups)] = rng.choice([0, 1, 3])
        if rng.random() < 0.1:
            b = [b[rng.integers(groups)]] * groups
        operation = OPERATIONS[rng.integers(len(OPERATIONS))]
        rows.append(mixed(a, rng) if rng.random() < 0.2 else list(map(operation, a, b, map(num, numbers))))
    chosen = [rows[i] for i in rng.choice(len(rows), 5, replace=False)]
    return [*(node for row in [*chosen[1:], rows[-1]] for node in row), sum_of(chosen[0]), num(7), COMMON]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_random_formulas(seed):
    rng = np.random.default_rng(seed)
    rows = states(rng.choice([2, 3, 7, 9, 17]))
    results, arguments, owner = random_results(rows, rng), [COMMON, *owners(rows)], owners(rows)
    if seed % 3 == 1:  # places that are not evenly spaced
        for nodes in (arguments, results):
            nodes.insert(0, nodes.pop(rng.integers(len(nodes))))
    if seed % 10 == 2:
        owner = dict(zip(owner, rng.permutation(list(owner.values())).tolist(), strict=True))
    assert_as_written_out(arguments, results, owner)


@pytest.mark.parametrize("product", [lambda a, b: a * b, lambda a, b: -(a * b), lambda a, b: a**3])
def test_a_product_that_two_stages_need_is_fused_in_both(product):
    x, y, z = rows = states(9)
    products = list(map(product, x, y))
    results = [p + c for p, c in zip(products, mixed(products, np.random.default_rng(0)), strict=True)]
    assert_as_written_out([*x, *y, *z], results, owners(rows))


def test_a_group_that_reads_or_writes_another_array_leaves_the_loop():
    x, y, z = rows = states(13)
    results = [a * b + c for a, b, c in zip(x, y, z, strict=True)]
    assert_as_written_out([*x, *y, *z], results, owners(rows), apart=[y[4], results[8]])


def code_of_an_outbreak(groups, with_total=False):
    rng, (x, y, z) = np.random.default_rng(0), states(groups)
    roots = [make("sqrt", a + b * rng.random()) for a, b in zip(x, y, strict=True)]
    season = make("sqrt", COMMON)
    flows = [season * root * force * c for root, force, c in zip(roots, mixed(roots, rng), z, strict=True)]
    owner = owners([x, y, z])
    return rolled([COMMON, *owner], flows + [sum_of(flows)] * with_total, owner)


def test_like_groups_add_no_code():
    # Both fill whole blocks of the matrix product, whose code follows the height of a block.
    assert code_of_an_outbreak(12).size == code_of_an_outbreak(48).size


def test_a_value_is_worked_out_once_for_the_mixture_the_flow_and_the_total():
    assert code_of_an_outbreak(12, with_total=True).text().count("sqrt") == 2  # the loop's, and the season's
