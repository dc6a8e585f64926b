import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.runs.sweep.draws import draws
from epipipe.runs.sweep.layout import LARGEST_BATCH_BYTES, Layout
from epipipe.runs.sweep.scenario_grid import Grid
from epipipe.runs.sweep.tiling import Tiling
from epipipe.spec.study import Axis
from tests.runs.sweeps import plain

shapes = st.lists(st.integers(1, 7), max_size=4).map(tuple)
quick = settings(derandomize=True, deadline=None, max_examples=150)


def with_shape(study, shape):
    values = [100.0 * i + np.arange(length) for i, length in enumerate(shape)]
    return dataclasses.replace(study, axes=tuple(Axis(f"a{i}", v, {f"a{i}": v}) for i, v in enumerate(values)))


@quick
@given(shapes, st.data())
def test_any_range_of_values_follows_the_cartesian_product(plain_study, shape, data):
    grid = Grid(with_shape(plain_study, shape))
    start = data.draw(st.integers(0, grid.size))
    stop = data.draw(st.integers(start, grid.size))
    expected = list(itertools.product(*grid.dimensions.values()))[start:stop]
    assert [tuple(column) for column in grid.values(start, stop).T] == expected
    assert [tuple(grid.point(number).values()) for number in range(start, stop)] == expected


def test_numbers_past_32_bits(plain_study):
    grid = Grid(with_shape(plain_study, (10007, 9973, 1009)))
    start = grid.size - 5000
    indices = np.unravel_index(np.arange(start, grid.size), grid.shape)
    assert np.array_equal(grid.values(start, grid.size), np.array(indices) + np.array([[0], [100], [200]]))
    with pytest.raises(IndexError):
        grid.values(start, grid.size + 1)


def test_scenario_comes_first_and_every_policy_meets_the_same_draws(rich_study):
    grid = Grid(rich_study)
    assert dict(zip(grid.dimensions, grid.shape, strict=True)) == {"scenario": 2, "plan": 2, "beta": 3, "draw": 5}
    assert list(grid.dimensions) == ["scenario", "plan", "beta", "draw"]
    values = dict(zip(grid.inputs, grid.values(0, grid.size).reshape(-1, *grid.shape), strict=True))
    assert (values["sigma"] == draws(rich_study.uncertainty)["sigma"]).all()
    assert (values["scenario"][1] == 1).all()
    assert (values["gamma[child]"][:, 1] == 0.3).all() and (values["gamma[=elder]"][:, 1] == 0.2).all()


@quick
@given(shapes, st.integers(1, 300))
def test_tiles_are_boxes_and_ranges_that_cover_the_grid_once(shape, size):
    tiling, numbers = Tiling.at_most(shape, size), np.arange(math.prod(shape)).reshape(shape)
    tiles = [tiling[i] for i in range(len(tiling))]
    assert [n for tile in tiles for n in range(tile.start, tile.stop)] == list(range(numbers.size))
    for tile in tiles:
        assert numbers[tile.region].ravel().tolist() == list(range(tile.start, tile.stop))
        assert tile.stop - tile.start <= size
    assert Tiling.at_most(shape, math.prod(tiling.tile_shape)) == tiling  # repair relies on this


@pytest.mark.parametrize(
    ("shape", "fewest", "most"),
    [
        ((), 1, 1),
        ((100, 100, 100), 48, 96),
        ((1_000_003,), 48, 96),
        ((2, 499_979), 48, 96),
        ((499_979, 2), 48, 96),
        ((467, 463, 461), 700, 1600),
        ((10_000, 10_000, 1000), 20_000, 50_000),
    ],
)
def test_batches_are_many_enough_to_share_out_and_few_enough_for_a_file_system(shape, fewest, most):
    names = ("beta", "gamma", "seed")[: len(shape)]
    sweep = {name: {"from": 0.1, "to": 1, "count": count} for name, count in zip(names, shape, strict=True)}
    layout = Layout(plain(sweep=sweep, initial={"I": "seed" if "seed" in names else 1}))
    assert fewest <= layout.batch_count <= most
    assert math.prod(layout.batches.tile_shape) * layout.scenario_bytes <= LARGEST_BATCH_BYTES


def test_trajectories_make_batches_smaller_not_heavier():
    sweep = {name: {"from": 0.1, "to": 1, "count": 1000} for name in ("beta", "gamma")}
    layout = Layout(plain(sweep=sweep, trajectories={"of": ["S", "I", "R"], "every": 0.1}))
    assert layout.scenario_bytes == 4 * 8 + 1 + 3 * 1201 * 4
    assert math.prod(layout.batches.tile_shape) * layout.scenario_bytes <= 2**25
