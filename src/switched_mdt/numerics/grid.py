"""Choose the integration grid of single shooting from an estimate of its error."""

import numpy as np

from ..model.checks import Array
from .plan import Plan
from .setup import Setup
from .single_shooting import Kernel, Shot, SingleShooting

_COARSEST = 24


def uniform_grid(setup: Setup, cells: int = _COARSEST) -> Array:
    """At least `cells` equal cells, few enough to be stable, cut at the times of the data."""
    problem = setup.problem
    grid = np.linspace(0, problem.horizon, max(cells, setup.stable_steps) + 1)
    return with_times(grid, problem.plant.data_times(problem), exact=True)


def with_times(grid: Array, times: Array, *, exact: bool = False) -> Array:
    """The grid with `times` added. Of two points that nearly agree, `exact` keeps the new one."""
    if not len(times):
        return grid
    kept, added = (np.union1d(times, grid[[0, -1]]), grid) if exact else (grid, np.unique(times))
    right = np.clip(kept.searchsorted(added), 1, len(kept) - 1)
    apart = np.minimum(kept[right] - added, added - kept[right - 1]) > 1e-10 * grid[-1]
    return np.union1d(kept, added[apart])


def refined(setup: Setup, plan: Plan, grid: Array, tolerance: float, most: int = 4000) -> Array:
    """Split cells of `grid` until the plan's relative integration error is about `tolerance`."""
    plain = plan if setup.problem.plant.nu else plan.regridded(1)
    blow_ups = 0
    for _ in range(12):
        shooting = SingleShooting(setup, plain, grid)
        shot = shooting.evaluate(shooting.start)
        cells = len(grid) - 1
        if np.isfinite(shot.cost):
            owner = np.arange(len(shot.piece)) - shot.piece
            errors = np.bincount(owner, _step_errors(shooting, shot), cells)
            if errors.sum() <= tolerance:
                break
            # The split that evens out the error and brings its sum to half the tolerance.
            order = setup.tableau.order
            need = errors ** (1 / (order + 1))
            parts = np.ceil(np.clip(need * (2 * need.sum() / tolerance) ** (1 / order) - 0.2, 1, 6))
        else:
            # The cause may be long steps, or a state that truly blows up.
            blow_ups += 1
            parts = np.full(cells, 3.0)
        if blow_ups > 2 or parts.sum() > max(most, cells) or parts.max() == 1:
            break
        position = np.concatenate([[0.0], np.cumsum(parts)])
        grid = np.interp(np.arange(position[-1] + 1), position, grid)
    return grid


def agrees_at_half(
    setup: Setup, plan: Plan, grid: Array, cost: float | None, tolerance: float
) -> bool:
    """A quick test of `cost`, the plan's on `grid`: is it the same with every other point gone?"""
    shooting = SingleShooting(setup, plan, np.append(grid[:-1:2], grid[-1]))
    return cost is not None and abs(
        shooting.evaluate(shooting.start).cost - cost
    ) <= tolerance * abs(cost)


def _step_errors(shooting: SingleShooting, shot: Shot) -> Array:
    """Each step against two of half its length: the relative error that it puts in the cost.

    The costate prices an error in the state. Constraints need the state itself to be accurate.
    """
    setup, plant = shooting.setup, shooting.setup.problem.plant
    step, half = Kernel.of(setup).step, shot.given.copy()
    half[:, 1] /= 2
    middle, first = step(shot.values, shot.x[:-1], half)
    half[:, 0] += half[:, 1]
    end, second = step(shot.values, middle, half)
    slips = end - shot.x[1:]
    errors = (
        first[:, 0] + second[:, 0] - shot.step_costs + (shooting.costates(shot)[1:] * slips).sum(1)
    )
    errors = np.abs(errors) / max(
        np.abs(shot.step_costs).sum(), abs(shot.cost), 1e-6 * setup.scales.cost
    )
    sizes = np.maximum(np.abs(shot.x).max(axis=0), 1e-6 * setup.scales.states)
    # Even without constraints, a state that is far off makes its costate meaningless.
    care = 1.0 if plant.constrained else 0.01
    errors = np.maximum(errors, care * (np.abs(slips) / sizes).max(axis=1))
    return np.asarray(np.nan_to_num(np.minimum(errors, 1.0), nan=1.0))
