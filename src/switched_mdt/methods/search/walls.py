"""What a deviation from a reference trajectory would pay at the limits that lie ahead.

An adjoint and a curvature know nothing of a limit until the reference crosses it. So a beam would
happily drain a tank that the reference keeps just above empty three hours later.
"""

import math
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array, Indices
from ...basics.tolerances import ROUNDING_ERROR
from ...model.problem import Problem
from ...numerics.request import Request
from ...numerics.single.derivatives import Smooth
from ...numerics.single.kernel import Kernel
from . import settings


class Walls(NamedTuple):
    """A deviation δ of the state costs ``max(level + slope·δ, 0)`` at each wall.

    A wall stands at the end of one of the reference's `cells`. They are in order of time.
    """

    levels: Array
    slopes: Array
    cells: Indices

    def cost(self, away: Array) -> Array:
        """For one deviation, or for a row each."""
        # Most walls lie beyond the box that holds all the deviations.
        rows = np.atleast_2d(away).T.copy()
        low, high = np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)
        most = self.levels + np.maximum(self.slopes * low, self.slopes * high).sum(axis=1)
        near = ~(most <= 0)
        depths = self.slopes[near] @ rows + self.levels[near, None]
        return np.asarray(np.maximum(depths, 0.0).sum(axis=0)).reshape(away.shape[:-1])

    def less(self, shares: Array) -> "Walls":
        """What is left to pay, if the adjoints hold those `shares` of each wall's price already.

        They go on crediting that share on the safe side, so a second wall takes it back there.
        """
        factors = np.column_stack([1 - shares, -shares])
        rows, sides = np.nonzero(np.abs(factors) > ROUNDING_ERROR)
        scale = factors[rows, sides]
        return Walls(
            scale * self.levels[rows], scale[:, None] * self.slopes[rows], self.cells[rows]
        )

    def seen_from_each_cell(self, transitions: Array) -> list["Walls"]:
        """The walls from each cell's end on, for deviations there that move by `transitions`."""
        slopes, seen = self.slopes.copy(), []
        for cell in reversed(range(len(transitions))):
            ahead = slice(self.cells.searchsorted(cell), None)
            seen.append(Walls(self.levels[ahead], slopes[ahead].copy(), self.cells[ahead]))
            slopes[ahead] = slopes[ahead] @ transitions[cell]
        return seen[::-1]


def has_walls(problem: Problem) -> bool:
    """Hard constraints count only where no solve will follow, to mend what a beam breaks."""
    return problem.plant.has_soft or (problem.has_only_ticks_to_choose and problem.constrained)


def soft_walls(request: Request, values: Indices, rows: Array) -> list[Walls]:
    """Of the `Soft` limits, from a value and a row for the end of each of equal cells."""
    kernel, problem, found = Kernel.of(request), request.problem, []
    if problem.plant.soft_paths:
        found.append(_on_path(kernel.soft_path, values, rows, problem.horizon))
    if problem.plant.soft_ends:
        found.append(_at_end(kernel.soft_end, rows, 1.0))
    return found


def hard_walls(
    request: Request, values: Indices, rows: Array, price: float, path_sizes: Array
) -> list[Walls]:
    """Of the constraints, at that `price` for missing one by its size, throughout or at the end."""
    kernel, plant, found = Kernel.of(request), request.problem.plant, []
    if plant.steered_paths:
        found.append(_on_path(kernel.path, values, rows, price / path_sizes))
    if plant.n_terminal:
        # The terminal cost comes before the constraints, and its slacks' rows after them.
        prices = np.pad(price / request.scales.terminal, (1, 2 * plant.n_slacks))
        found.append(_at_end(kernel.end, rows, prices))
    return found


def joined(parts: list[Walls]) -> Walls | None:
    """All that depend on the state, if any do."""
    if not parts:
        return None
    levels, slopes, cells = map(np.concatenate, zip(*parts, strict=True))
    kept = np.flatnonzero(slopes.any(axis=1) & np.isfinite(levels + slopes.sum(axis=1)))
    kept = kept[cells[kept].argsort(kind="stable")]
    return Walls(levels[kept], slopes[kept], cells[kept]) if len(kept) else None


def _on_path(limits: Smooth, values: Indices, rows: Array, prices: Array | float) -> Walls:
    """Some of the cells stand for all, and share the `prices`."""
    cells = np.arange(len(rows) - 1, -1, -math.ceil(len(rows) / settings.WALL_TIMES))
    return _linearised(limits, values[cells], rows, cells, prices / len(cells))


def _at_end(limits: Smooth, rows: Array, prices: Array | float) -> Walls:
    return _linearised(limits, np.zeros(1, int), rows, np.array([len(rows) - 1]), prices)


def _linearised(
    limits: Smooth, values: Indices, rows: Array, cells: Indices, prices: Array | float
) -> Walls:
    levels = limits.value(values, rows[cells]) * prices
    slopes = limits.jacobian(values, rows[cells])[..., limits.argument.x] * np.c_[prices]
    return Walls(levels.ravel(), slopes.reshape(levels.size, -1), cells.repeat(limits.size))
