"""Switching time optimisation (5) by single shooting and the Newton method."""

from typing import Any

import numpy as np

from ...status import Status
from ..dwell import DwellConstraints
from ..tolerances import NEGLIGIBLE_COST
from .restoration import mended, restored
from .shooting import SingleShooting
from .sqp import Outcome, Stopping, minimise
from .subproblem import LinearConstraints
from .walls import walls


def solve_sto(
    shooting: SingleShooting, dwell: DwellConstraints | None, tolerance: float, **limits: Any
) -> Outcome:
    """Descend from the plan of `shooting`, which must keep `dwell`. `limits` go to `Stopping`."""
    request = shooting.request
    stopping = Stopping(tolerance, NEGLIGIBLE_COST * request.scales.cost, **limits)
    linear = linear_constraints(shooting, dwell)
    outcome = minimise(shooting, restored(shooting, linear), linear, request.budget, stopping)
    if outcome.status == Status.ITERATION_LIMIT:
        return outcome._replace(point=mended(shooting, linear, outcome.point))
    return outcome


def linear_constraints(
    shooting: SingleShooting, dwell: DwellConstraints | None
) -> LinearConstraints:
    """The bounds on controls and stays. With no `dwell`, the switching times stay as they are."""
    problem, blocks, unit = shooting.request.problem, shooting.blocks, shooting.time_unit
    low, high = np.full(blocks.size, -np.inf), np.full(blocks.size, np.inf)
    if problem.plant.nu:
        limits = problem.control_limits / shooting.request.scales.controls
        low[blocks.controls], high[blocks.controls] = np.tile(limits, len(shooting.plan.controls))
    if len(free := problem.free_states):
        limits = problem.x0_limits / shooting.request.scales.states
        low[blocks.states], high[blocks.states] = limits[:, free]
    if dwell is None:
        low[blocks.switches] = high[blocks.switches] = shooting.guess[blocks.switches]
        return LinearConstraints(low, high, np.empty((0, blocks.size)), np.empty(0), np.empty(0))
    if (
        problem.plant.path_reads_held_data
        and problem.plant.path_varies
        and problem.data_times("hold").size
    ):
        inner = slice(len(shooting.plan.sequence) - 1)
        low[inner], high[inner] = np.array(walls(shooting)) / unit
    rows, least, most = dwell.on_switches
    moving = rows.any(axis=1)
    matrix = np.zeros((moving.sum(), blocks.size))
    matrix[:, blocks.switches] = rows[moving]
    jumps = np.sort(np.append(problem.data_times("hold"), problem.timeline.jumps)) / unit
    return LinearConstraints(
        low, high, matrix, least[moving] / unit, most[moving] / unit, blocks.switches, jumps
    )
