"""A partition's design, split so that nothing fixed is repeated, and the weighted sums over it."""

from dataclasses import dataclass, replace

import numpy as np

from loanhazard.arrays import Floats, Ints
from loanhazard.hazards.fitting import kernels
from loanhazard.hazards.fitting.kernels import padded, read_only


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of a design: the fixed ones, of which the first is 1, and then the moving ones.

    Attributes
    ----------
    offsets, cells
        Where each loan's rows start, and each row's age or risk set.
    fixed
        Shape (loans, fixed columns).
    functions, loadings, function_of
        Moving column ``j`` of a row is ``loadings[loan, j] * functions[function_of[j], row]``.
    """

    offsets: Ints
    cells: Ints
    fixed: Floats
    functions: Floats
    loadings: Floats
    function_of: Ints

    def __post_init__(self) -> None:
        types = {"offsets": np.int64, "cells": np.int32, "function_of": np.int64}
        for name, array in list(vars(self).items()):
            object.__setattr__(self, name, read_only(array, types.get(name, np.float64)))

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.fixed.shape[1] + len(self.function_of)

    def loan_of(self, rows: Ints) -> Ints:
        """The loan that owns each of these rows."""
        return np.searchsorted(self.offsets, rows, side="right") - 1

    def at(self, rows: Ints) -> "Layout":
        """A few rows written out in full, each as a loan of its own with only fixed columns."""
        loans, count = self.loan_of(rows), len(rows)
        moving = self.loadings[loans] * self.functions[:, rows][self.function_of].T
        dense, none = np.hstack([self.fixed[loans], moving]), np.empty((0, count))
        return Layout(np.arange(count + 1), self.cells[rows], dense, none, none.T, self.function_of[:0])

    def cut_at(self, starts: Ints) -> "Layout":
        """The same rows, with loans cut into pieces that begin at `starts`."""
        loans, offsets = self.loan_of(starts), np.append(starts, len(self.cells))
        return replace(self, offsets=offsets, fixed=self.fixed[loans], loadings=self.loadings[loans])

    def predictor(self, coefficients: Floats, by_cell: Floats) -> Floats:
        """Each row's columns times the coefficients, plus its cell's value."""
        n_fixed, out = self.fixed.shape[1], np.empty(len(self.cells))
        spread = np.zeros((len(self.function_of), padded(len(self.functions))))
        spread[np.arange(len(spread)), self.function_of] = coefficients[n_fixed:]
        by_loan, slopes = self.fixed @ coefficients[:n_fixed], self.loadings @ spread
        kernels.predictor(self.offsets, self.cells, self.functions, by_loan, slopes, read_only(by_cell), out)
        return out

    def _by_loan(self, weights: Floats, products: Floats | None = None) -> tuple[Floats, Floats]:
        totals, moving = np.empty(len(self.fixed)), np.empty(self.loadings.shape)
        design = (self.offsets, self.functions, self.loadings, self.function_of)
        products = np.empty((0, 0)) if products is None else products
        kernels.loan_sums(*design, read_only(weights), totals, moving, products)
        return totals, moving

    def totals(self, weights: Floats) -> Floats:
        """The weighted sum of each column."""
        weight, moving = self._by_loan(weights)
        return np.concatenate([weight @ self.fixed, np.ones(len(moving)) @ moving])

    def loan_totals(self, weights: Floats) -> Floats:
        """The weighted sum of each column over each loan's rows: shape (loans, columns)."""
        weight, moving = self._by_loan(weights)
        return np.hstack([self.fixed * weight[:, None], moving])

    def loan_table_totals(self, weights: Floats, table: Floats) -> Floats:
        """For each loan, the weighted sum of its cells' rows of `table`."""
        n_cells, count = table.shape
        wide, out = np.zeros((n_cells, padded(count))), np.empty((len(self.fixed), padded(count)))
        wide[:, :count] = table
        kernels.loan_table_totals(self.offsets, self.cells, wide, read_only(weights), out)
        return out[:, :count]

    def cell_totals(self, weights: Floats, n_cells: int) -> Floats:
        """The sum of the weights in each cell."""
        out = np.zeros(n_cells)
        kernels.cell_totals(self.cells, read_only(weights), out)
        return out

    def cell_sums(self, weights: Floats, n_cells: int) -> Floats:
        """The weighted sum of each column in each cell: shape (columns, cells)."""
        n_fixed, n_moving = self.fixed.shape[1], len(self.function_of)
        width = padded(n_fixed) + padded(n_moving)
        # Four lanes that straddle a cache line take twice as long to store.
        room = np.zeros(n_cells * width + 4)
        skip = -room.ctypes.data % 32 // 8
        out = room[skip : skip + n_cells * width].reshape(n_cells, width)
        moving = (self.functions, self.loadings, self.function_of)
        kernels.cell_sums(self.offsets, self.cells, self.fixed, *moving, read_only(weights), out)
        return np.delete(out, np.s_[n_fixed : padded(n_fixed)], axis=1)[:, : self.width].T

    def products(self, weights: Floats) -> Floats:
        """X'WX, at a cost of rows x functions^2 + loans x columns^2."""
        n_fixed, out = self.fixed.shape[1], np.empty((self.width, self.width))
        lower = np.zeros((len(self.function_of),) * 2)
        weight, moving = self._by_loan(weights, lower)
        out[:n_fixed, :n_fixed] = (self.fixed * weight[:, None]).T @ self.fixed
        out[:n_fixed, n_fixed:] = self.fixed.T @ moving
        out[n_fixed:, :n_fixed] = out[:n_fixed, n_fixed:].T
        out[n_fixed:, n_fixed:] = lower + np.tril(lower, -1).T
        return out
