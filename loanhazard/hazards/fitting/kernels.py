"""The compiled sums behind every likelihood.

A design has fixed columns, stored once a loan, and moving columns. A moving column is a loan's loading times
one of a few functions that are stored once a row, so ``(call + put):fico_band`` stores two numbers a row.
Each row also has a cell, which is its age, or for Cox its risk set.

Columns go four at a time. The last four repeat the final column where they run over, and outputs are padded
to take the surplus. Row numbers are unsigned, so that Numba leaves out its test for negative indices.
"""

from typing import Any

import numpy as np
from numba import uint64

from loanhazard.arrays import Floats, Ints
from loanhazard.numerics.compiling import kernel
from loanhazard.numerics.lanes import add_scaled, load, pack, store

_kernel = kernel(fastmath={"contract"})


def read_only(array: Any, dtype: Any = np.float64) -> Any:
    """A contiguous read-only view. Blocks read from disk are like this, so each kernel compiles once."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def padded(count: int) -> int:
    """The next multiple of four."""
    return -(-count // 4) * 4


@_kernel
def _four(first: int, count: int) -> tuple[Any, Any, Any, Any]:
    last = count - 1
    return (
        uint64(first),
        uint64(min(first + 1, last)),
        uint64(min(first + 2, last)),
        uint64(min(first + 3, last)),
    )


@_kernel
def predictor(
    offsets: Ints,
    cells: Ints,
    functions: Floats,
    by_loan: Floats,
    slopes: Floats,
    by_cell: Floats,
    out: Floats,
) -> None:
    """``out[row] = by_loan[loan] + by_cell[cell] + sum(slopes[loan] * functions[:, row])``; slopes padded."""
    if len(functions) == 0:
        for loan in range(len(by_loan)):
            for row in range(uint64(offsets[loan]), uint64(offsets[loan + 1])):
                out[row] = by_loan[loan] + by_cell[uint64(cells[row])]
    for first in range(0, len(functions), 4):
        a, b, c, d = _four(first, len(functions))
        for loan in range(len(by_loan)):
            level, slope_a, slope_b = by_loan[loan], slopes[loan, first], slopes[loan, first + 1]
            slope_c, slope_d = slopes[loan, first + 2], slopes[loan, first + 3]
            for row in range(uint64(offsets[loan]), uint64(offsets[loan + 1])):
                total = out[row] if first else level + by_cell[uint64(cells[row])]
                total += slope_a * functions[a, row] + slope_b * functions[b, row]
                out[row] = total + slope_c * functions[c, row] + slope_d * functions[d, row]


@_kernel
def cell_totals(cells: Ints, weights: Floats, out: Floats) -> None:
    """Add each row's weight to its cell."""
    for row in range(len(cells)):
        out[uint64(cells[row])] += weights[row]


@_kernel
def scale_by_cell(cells: Ints, by_cell: Floats, values: Floats) -> None:
    """Multiply each row's value by its cell's factor."""
    for row in range(len(cells)):
        values[row] *= by_cell[uint64(cells[row])]


@_kernel
def loan_sums(
    offsets: Ints,
    functions: Floats,
    loadings: Floats,
    function_of: Ints,
    weights: Floats,
    totals: Floats,
    moving: Floats,
    products: Floats,
) -> None:
    """For each loan, the total weight and each moving column's weighted sum.

    Unless `products` is empty, the moving columns' weighted products are added to its lower triangle.
    """
    count, zero = len(functions), pack(0.0, 0.0, 0.0, 0.0)
    width = (count + 3) // 4 * 4
    sums, pairs = np.empty(width), np.empty((width, width))
    for loan in range(len(totals)):
        start, stop, total = uint64(offsets[loan]), uint64(offsets[loan + 1]), 0.0
        if count == 0:
            for row in range(start, stop):
                total += weights[row]
        for first in range(0, count, 4):
            a, b, c, d = _four(first, count)
            for second in range(0 if len(products) else first, first + 1, 4):
                e, f, g, h = _four(second, count)
                total, plain, with_a, with_b, with_c, with_d = 0.0, zero, zero, zero, zero, zero
                for row in range(start, stop):
                    lanes = pack(functions[e, row], functions[f, row], functions[g, row], functions[h, row])
                    total += weights[row]
                    plain = add_scaled(plain, weights[row], lanes)
                    lanes = add_scaled(zero, weights[row], lanes)
                    with_a = add_scaled(with_a, functions[a, row], lanes)
                    with_b = add_scaled(with_b, functions[b, row], lanes)
                    with_c = add_scaled(with_c, functions[c, row], lanes)
                    with_d = add_scaled(with_d, functions[d, row], lanes)
                store(sums, second, plain)
                store(pairs, first * width + second, with_a)
                store(pairs, (first + 1) * width + second, with_b)
                store(pairs, (first + 2) * width + second, with_c)
                store(pairs, (first + 3) * width + second, with_d)
        totals[loan] = total
        for column in range(len(function_of)):
            loading, own = loadings[loan, column], uint64(function_of[column])
            moving[loan, column] = loading * sums[own]
            if len(products) and loading != 0.0:
                for other in range(column + 1):
                    theirs = uint64(function_of[other])
                    pair = pairs[max(own, theirs), min(own, theirs)]
                    products[column, other] += loading * loadings[loan, other] * pair


@_kernel
def loan_table_totals(offsets: Ints, cells: Ints, table: Floats, weights: Floats, out: Floats) -> None:
    """For each loan, the sum of its rows' weights times their cells' rows of `table`, which is padded."""
    width, zero = table.shape[1], pack(0.0, 0.0, 0.0, 0.0)
    for loan in range(len(out)):
        for first in range(0, width, 8):
            second, left, right = min(first + 4, width - 4), zero, zero
            for row in range(uint64(offsets[loan]), uint64(offsets[loan + 1])):
                left = add_scaled(left, weights[row], load(table, cells[row] * width + first))
                right = add_scaled(right, weights[row], load(table, cells[row] * width + second))
            store(out, loan * width + first, left)
            store(out, loan * width + second, right)


@_kernel
def cell_sums(
    offsets: Ints,
    cells: Ints,
    fixed: Floats,
    functions: Floats,
    loadings: Floats,
    function_of: Ints,
    weights: Floats,
    out: Floats,
) -> None:
    """Add each row's weight times its columns to ``out[cell]``: fixed ones, padded, then moving, padded."""
    width, n_fixed, n_moving = out.shape[1], fixed.shape[1], len(function_of)
    own = np.zeros((n_fixed + 3) // 4 * 4)
    for loan in range(len(fixed)):
        start, stop = uint64(offsets[loan]), uint64(offsets[loan + 1])
        for column in range(n_fixed):
            own[column] = fixed[loan, column]
        for row in range(start, stop):
            place, weight = cells[row] * width, weights[row]
            for first in range(0, len(own), 4):
                store(out, place + first, add_scaled(load(out, place + first), weight, load(own, first)))
        for first in range(0, n_moving, 4):
            a, b, c, d = _four(first, n_moving)
            on_a, on_b, on_c, on_d = (
                loadings[loan, a],
                loadings[loan, b],
                loadings[loan, c],
                loadings[loan, d],
            )
            if on_a == 0.0 and on_b == 0.0 and on_c == 0.0 and on_d == 0.0:
                continue
            e, f = uint64(function_of[a]), uint64(function_of[b])
            g, h = uint64(function_of[c]), uint64(function_of[d])
            for row in range(start, stop):
                left, right = on_a * functions[e, row], on_b * functions[f, row]
                lanes = pack(left, right, on_c * functions[g, row], on_d * functions[h, row])
                place = cells[row] * width + len(own) + first
                store(out, place, add_scaled(load(out, place), weights[row], lanes))
