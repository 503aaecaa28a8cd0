"""Choose the integration grid of single shooting from an estimate of its error."""

import math

import numpy as np

from ...basics.checks import Array
from ...basics.tolerances import SAME_TIME
from ..plan import Plan
from ..request import Request
from ..rows import COST, LENGTH, START
from ..tolerances import COARSE
from .kernel import Kernel
from .shooting import Rollout, SingleShooting

# On fewer cells the estimate of the error cannot be trusted.
_FEWEST_CELLS = 24
# More cells take too long.
_MOST_CELLS = 4000
# A long plan may have so many for each mode all the same.
_MOST_PER_MODE = 12
# A jump that the state crosses moves with each plan, so a coarse grid must not chase its error.
_MOST_ACROSS_JUMPS = 300
# The most multiplications in linearising all implicit steps. Many states make each dear, and
# further cells would go to the fast transients after each change of a control, which soon die.
_IMPLICIT_PRODUCTS = 6e7
# However dear a step is, so many cells are allowed, since the slow states need them.
_LEAST_ALLOWED = 300
# Points this close, as a share of the whole, are one. A switch just short of a jump is not.
_SAME_POINT = 1e-10
# A round splits a cell into at most so many parts, since the estimate holds only for short steps.
_MAX_PARTS = 6
# Refining ends after so many rounds, whatever error is left.
_MAX_ROUNDS = 12
# A cell that needs to be at most this much finer is left whole.
_NEARLY_FINE = 0.2
# An error that is seen far below its estimate may be so by chance.
_MOST_OVERESTIMATE = 100
# A blow-up may come from long steps, so the longest are then made so many times shorter.
_BLOW_UP_PARTS = 3.0
# After so many such rounds, it is believed.
_BLOW_UP_ROUNDS = 3
# Errors are relative to no less than this share of a quantity's usual size.
_SMALLEST_SIZE = 1e-6
# Even without constraints a state's error counts this much, or its adjoint would mean nothing.
_STATE_WEIGHT = 0.01


def uniform_grid(request: Request, cells: int = _FEWEST_CELLS) -> Array:
    """At least `cells` equal cells, few enough to be stable, cut at the times of the data."""
    problem = request.problem
    stable = math.ceil(request.stable_steps * problem.latest_end / problem.horizon)
    grid = np.linspace(0, problem.latest_end, max(cells, stable) + 1)
    # A point on either side of a jump keeps every other step clear of it.
    beside = SAME_TIME * problem.time_scale * np.array([[-1], [1]])
    # A model may be undefined right on a landmark, as sin(s) / s is.
    extra = np.append(problem.timeline.jumps + beside, problem.timeline.landmarks + beside[1])
    extra = np.clip(extra, 0, problem.latest_end)
    return with_times(grid, np.append(problem.data_times(), extra), exact=True)


def with_times(grid: Array, times: Array, *, exact: bool = False) -> Array:
    """The grid with `times` added. Of two points that nearly agree, `exact` keeps the new one."""
    if not len(times):
        return grid
    kept, added = (np.union1d(times, grid[[0, -1]]), grid) if exact else (grid, np.unique(times))
    right = np.clip(kept.searchsorted(added), 1, len(kept) - 1)
    apart = np.minimum(kept[right] - added, added - kept[right - 1]) > _SAME_POINT * grid[-1]
    return np.union1d(kept, added[apart])


def cut(grid: Array, parts: Array | int) -> Array:
    """The grid with each cell cut into so many equal parts."""
    position = np.append(0, np.broadcast_to(parts, len(grid) - 1).cumsum())
    return np.interp(np.arange(position[-1] + 1), position, grid)


def refined(
    request: Request,
    plan: Plan,
    grid: Array,
    tolerance: float,
    most: int | None = None,
    seen_error: float = np.inf,
) -> Array:
    """Split cells of `grid` until the plan's relative integration error is about `tolerance`.

    The estimate adds up errors that may die away, so it is scaled down to a `seen_error` on `grid`.
    """
    plain = plan if request.problem.plant.nu else plan.regridded(1)
    usual = _most_cells(request, tolerance)
    most, blow_ups = most or max(usual, _MOST_PER_MODE * len(plan.sequence)), 0
    for done in range(_MAX_ROUNDS):
        shooting = SingleShooting(request, plain, grid)
        rollout = shooting.evaluate(shooting.guess)
        cells = len(grid) - 1
        if np.isfinite(rollout.cost):
            errors = np.bincount(rollout.cell, _step_errors(shooting, rollout), cells)
            if not done:
                tolerance *= np.clip(errors.sum() / seen_error, 1, _MOST_OVERESTIMATE)
            if errors.sum() <= tolerance:
                break
            parts = _even_split(errors, tolerance / 2, request.tableau.order)
        else:
            blow_ups += 1
            lengths = np.diff(grid)
            parts = np.ceil(_BLOW_UP_PARTS * (lengths / lengths.max()))
        while parts.sum() > max(most, cells):
            parts = np.maximum(parts - 1, 1)
        if blow_ups > _BLOW_UP_ROUNDS or parts.max() == 1:
            break
        grid = cut(grid, parts)
        if request.budget.expired:
            break
    return grid


def _most_cells(request: Request, tolerance: float) -> int:
    if request.problem.plant.jumps_with_state and tolerance >= COARSE:
        return _MOST_ACROSS_JUMPS
    if request.tableau.explicit:
        return _MOST_CELLS
    unknowns = len(request.tableau.b) * request.problem.plant.nx
    return int(np.clip(_IMPLICIT_PRODUCTS / unknowns**3, _LEAST_ALLOWED, _MOST_CELLS))


def _even_split(errors: np.ndarray, total: float, order: int) -> Array:
    """Into how many parts to split each cell, so that the errors are even and have this `total`."""
    need = errors ** (1 / (order + 1))
    parts = need * (need.sum() / total) ** (1 / order)
    return np.ceil(np.clip(parts - _NEARLY_FINE, 1, _MAX_PARTS))


def agrees_at_half(
    request: Request, plan: Plan, grid: Array, cost: float | None, tolerance: float
) -> bool:
    """A quick test of `cost`, the plan's on `grid`: is it the same with every other point gone?"""
    if cost is None:
        return False
    shooting = SingleShooting(request, plan, np.append(grid[:-1:2], grid[-1]))
    return abs(shooting.evaluate(shooting.guess).cost - cost) <= tolerance * abs(cost)


def _step_errors(shooting: SingleShooting, rollout: Rollout) -> Array:
    """Each step against two of half its length: the relative error that it puts in the cost.

    The adjoint prices an error in the state. Constraints need the state itself to be accurate.
    """
    request, scales = shooting.request, shooting.request.scales
    step, half = Kernel.of(request).step, rollout.rows.copy()
    half[:, LENGTH] /= 2
    middle, first = step(rollout.values, rollout.x[:-1], half)
    half[:, START] += half[:, LENGTH]
    end, second = step(rollout.values, middle, half)
    slips = end - rollout.x[1:]
    in_cost = first[:, COST] + second[:, COST] - rollout.step_costs
    in_cost += (shooting.adjoints(rollout)[1:] * slips).sum(axis=1)
    cost = max(np.abs(rollout.step_costs).sum(), abs(rollout.cost), _SMALLEST_SIZE * scales.cost)
    sizes = np.maximum(request.problem.state_sizes(rollout.x), _SMALLEST_SIZE * scales.states)
    weight = 1.0 if request.problem.constrained else _STATE_WEIGHT
    errors = np.maximum(np.abs(in_cost) / cost, weight * (np.abs(slips) / sizes).max(axis=1))
    return np.asarray(np.nan_to_num(np.minimum(errors, 1.0), nan=1.0))
