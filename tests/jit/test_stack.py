"""Loads and stores may be left out only where that changes nothing."""

import numpy as np

from epipipe.jit.kernel import Kernel, aligned_empty
from epipipe.jit.memory import Cell


def run(body, x=3.0):
    kernel = Kernel()
    code = kernel.function(pointers=1)
    (numbers,) = code.pointer_arguments
    numbers[0] = body(code, numbers[0])
    values = aligned_empty(code.lanes)
    values[:] = x
    kernel.compile(code)(values)
    return np.unique(values).item()


def test_a_value_set_in_a_branch_or_a_loop():
    def body(code, x):
        cell = Cell(code, x)
        with code.when(x > 5):
            cell.set(cell.value * 10)
        with code.count(0, 3):
            cell.set(cell.value + 1)
        return cell.value

    assert (run(body, 3), run(body, 6)) == (6, 63)


def test_an_array_that_is_reached_by_a_counter_or_a_subroutine():
    def body(code, x):
        array = code.array(3)
        array[0], array[1], array[2] = x, x, x
        double = code.kernel.function(pointers=1)
        double.pointer_arguments[0][0] = 2 * double.pointer_arguments[0][0]
        code.call(double, array + 1)
        doubled = array[1]
        with code.count(0, 3) as i:
            array[i] = array[i] + 1
        return array[0] + 10 * doubled + 100 * array[1]

    assert run(body) == 4 + 60 + 700


def test_a_value_that_is_filled_in_afterwards():
    def body(code, x):
        cell = Cell(code, 0)
        gap = code.gap()
        read = cell.value
        cell.set(100)
        with code.filling(gap):
            cell.set(cell.value + x)
        return read + cell.value

    assert run(body) == 103


def test_a_product_first_needed_in_a_branch_is_there_after_it():
    def body(code, x):
        square, cell = x * x, Cell(code, 0)
        with code.when(x > 5):
            cell.set(square)
        return square.max(cell.value)

    assert run(body) == 9
