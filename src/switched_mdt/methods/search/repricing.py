"""The relaxed problem, linearised around a schedule, as a cheap guide for a beam.

A schedule that keeps clear of its limits has adjoints that ignore them, so water in a tank seems
worthless until the tank runs dry. A linear programme moves the weights of the values against the
walls. Its multipliers then say what the state is worth at each time.
"""

import numpy as np

from ...numerics.milp import Milp
from . import settings
from .cost_to_go import CostToGo, Reference
from .pool import StatesAndAdjoints


def repriced(around: CostToGo) -> CostToGo | None:
    """The estimate around that programme's optimum. None if there are no walls, or no work."""
    if (walls := around.walls) is None:
        return None
    request, reference, transitions = around.request, around.reference, around.transitions
    (cells, count), unit = reference.weights.shape, request.scales.states
    times = np.linspace(0, request.problem.horizon, cells + 1)
    work = settings.REPRICING_WORK * cells * len(unit) * (count + len(unit))
    if request.budget.out_of_time or work > request.budget.remaining_work:
        return None
    request.budget.spend(work)
    rates, excesses = around.options((times[:-1] + times[1:]) / 2)
    is_open = np.isfinite(excesses.T) & np.isfinite(rates).all(axis=2).T
    # What each value adds to the state over a cell, as seen at the cell's end.
    pushes = (np.eye(len(unit)) + transitions) / 2 @ rates[..., :-1].transpose(1, 2, 0) * times[1]
    pushes = np.where(is_open[:, None], pushes, 0.0)

    programme = Milp()
    weights = programme.unknowns((cells, count), high=is_open)
    away = programme.unknowns((cells, len(unit)), low=-np.inf, unit=unit)
    paid = programme.unknowns(len(walls.levels), unit=0.0)
    own = (pushes * reference.weights[:, None]).sum(axis=2)
    carried = transitions * (np.arange(cells) > 0)[:, None, None]
    before = np.roll(away, 1, axis=0)[:, None]
    terms = [(pushes, weights[:, None]), (carried, before), (-1.0, away[..., None])]
    programme.between(own, terms, own)
    programme.between(1.0, [(1.0, weights)], 1.0)
    programme.at_most([(walls.slopes, away[walls.cells]), (-1.0, paid[:, None])], -walls.levels)
    programme.minimise(np.where(is_open, rates[..., -1].T, 0.0) * times[1], weights)
    programme.minimise(around.slopes_without_walls(), away)
    programme.minimise(1.0, paid)
    answer = programme.solve(request.budget, reference.cost)
    if answer.point is None or not answer.solved:
        return None

    states, _ = reference.at(times)
    states[1:] += answer.point[away]
    worth = -answer.multipliers[: away.size].reshape(away.shape)
    adjoints = np.vstack([worth[0], worth])
    trajectory = StatesAndAdjoints(times, states, adjoints)
    levels = walls.levels + (walls.slopes * answer.point[away][walls.cells]).sum(axis=1)
    left = walls._replace(levels=levels).less(np.clip(-answer.multipliers[-len(levels) :], 0, 1))
    moved = Reference(trajectory, answer.point[weights], reference.controls, reference.cost, left)
    return CostToGo(request, moved)
