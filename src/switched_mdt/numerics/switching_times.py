"""Switching time optimisation (5): the best dwell times and controls for one sequence."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import SolveError
from ..model.checks import Array
from .grid import agrees_at_half, refined, uniform_grid, with_times
from .ipopt import WARM_START, Ipopt
from .multiple_shooting import MultipleShooting
from .plan import Plan
from .program import sparse_constant
from .setup import Setup
from .single_shooting import SingleShooting
from .sqp import Outcome, minimise, violation
from .subproblem import Region
from .timing import Timing
from .violations import Violations, simulate_checked

#: The relative integration error at which sequences are compared, and at which one is polished.
COARSE, FINE = 1e-4, 1e-6
#: How many pieces the continuous controls have while sequences are compared, and by default.
COARSE_PIECES, DEFAULT_PIECES = 40, 200
# Dense algebra grows with the cube of the unknowns; beyond this many, sparse IPOPT wins.
_DENSE_UNKNOWNS = 320
# A grid this fine is usually fine enough, so its error is estimated only after the solve.
_TRUSTED_CELLS = 200


@dataclass(frozen=True)
class Optimum:
    """A plan, the transcription's opinion of its cost, and how the solver ended."""

    plan: Plan
    objective: float | None
    status: str
    steps: int | None


def region_of(shooting: SingleShooting, timing: Timing | None) -> Region:
    """The linear constraints on z. With no `timing`, the switching times stay where they are."""
    problem, switches = shooting.setup.problem, shooting.switches
    low, high = np.full((2, len(shooting.start)), [[-np.inf], [np.inf]])
    if problem.plant.nu:
        limits = problem.control_limits / shooting.setup.scales.controls
        low[switches:], high[switches:] = np.tile(limits, len(shooting.plan.controls))
    if timing is None:
        low[:switches] = high[:switches] = shooting.start[:switches]
        return Region(np.empty((0, len(low))), low, high)
    rows, least, most = timing.on_switches()
    moving = rows.any(axis=1)
    matrix = np.zeros((moving.sum(), len(low)))
    matrix[:, :switches] = rows[moving]
    low = np.concatenate([low, least[moving] / shooting.time_unit])
    high = np.concatenate([high, most[moving] / shooting.time_unit])
    if not problem.plant.series:
        return Region(matrix, low, high)
    jumps = problem.plant.data_times(problem, "hold") / shooting.time_unit
    return Region(matrix, low, high, switches, jumps)


def descend(
    shooting: SingleShooting, timing: Timing | None, tolerance: float, **limits: Any
) -> Outcome:
    """(5) by single shooting, from the plan of `shooting`, whose dwell times must be feasible."""
    setup = shooting.setup
    return minimise(
        shooting,
        shooting.start,
        region_of(shooting, timing),
        setup.meter,
        cost_floor=1e-9 * setup.scales.cost,
        tolerance=tolerance,
        **limits,
    )


def by_multiple_shooting(
    setup: Setup,
    plan: Plan,
    timing: Timing | None,
    extra_times: Array | None = None,
    margin: Array | float = 0.0,
) -> Optimum:
    """(5) by multiple shooting and IPOPT."""
    time_unit = setup.problem.horizon / len(plan.sequence)
    with setup.meter.building():
        shooting = MultipleShooting(setup, plan, time_unit, setup.scales.cost / 100, extra_times)
        shooting.add_path_constraints(margin=margin)
        program, w = shooting.program, shooting.program.slices["w"]
        if timing is None:
            program.low[w] = program.high[w] = program.guess[w]
        else:
            sums = sparse_constant(timing.sums) @ shooting.w
            program.constrain(sums, timing.low / time_unit, timing.high / time_unit)  # (5e)
    result = Ipopt(program, setup.meter, **WARM_START)()
    found = shooting.plan_at(result.z)
    if result.status not in ("converged", "iteration_limit"):
        # A point part of the way through an interior-point solve need not beat its start.
        return Optimum(plan, None, result.status, shooting.steps)
    return Optimum(_exact(found, timing), result.objective, result.status, shooting.steps)


def _exact(plan: Plan, timing: Timing | None) -> Plan:
    """Remove the solver's tolerance from the dwell times."""
    dwell = None if timing is None else timing.nearest(plan.dwell)
    return plan if dwell is None else plan.retimed(dwell)


def polish(
    setup: Setup,
    plan: Plan,
    timing: Timing | None,
    nodes: int | None,
    *,
    multiple: bool = False,
    tolerance: float = 1e-8,
) -> Optimum:
    """Solve (5) on a fine grid, and refine it until the constraints hold between its points.

    The plan's pieces stay as they are. With `multiple` they are also the nodes.
    """
    problem = setup.problem
    if setup.meter.expired:
        return Optimum(plan, None, "time_limit", None)
    grid, margin = np.array([0.0, problem.horizon]), np.zeros(problem.plant.n_path)
    if not multiple:
        grid = uniform_grid(setup, nodes or 32)
        if len(grid) < _TRUSTED_CELLS:
            grid = refined(setup, plan, grid, FINE)
    for attempt in range(12):
        best = _solve_on(setup, plan, timing, grid, margin, multiple, tolerance)
        plan = best.plan
        if best.status == "infeasible" or setup.meter.expired:
            break
        if (found := _violations(setup, plan)) is not None:
            over = (found.path > 0.1 * found.path_tolerance).any(axis=1)
            grid = _around(refined(setup, plan, grid, FINE / 100), plan, found.times[over])
            if attempt >= 3:
                # New points shrink the violation step by step; a margin ends it at once.
                margin = margin + found.path.max(axis=0, initial=0.0)
            continue
        if multiple or agrees_at_half(setup, plan, grid, best.objective, 10 * FINE):
            break
        if len(finer := refined(setup, plan, grid, 10 * FINE)) == len(grid):
            break
        grid = finer
    return replace(best, status="stalled") if best.status == "infeasible" else best


def _violations(setup: Setup, plan: Plan) -> Violations | None:
    """The constraints on an accurate simulation, if any uses over half of its tolerance."""
    problem = setup.problem
    if problem.plant.constrained:
        with contextlib.suppress(SolveError):
            _, found = simulate_checked(problem, plan.pieces, sizes=setup.scales.sizes)
            return found if found.worst() > 0.5 else None
    return None


def _around(grid: Array, plan: Plan, times: Array) -> Array:
    """The grid with `times`, and with points close on both sides, as the peaks will move."""
    points = np.union1d(grid, plan.pieces.edges)
    right = np.clip(points.searchsorted(times), 1, len(points) - 1)
    reach = (points[right] - points[right - 1])[:, None] * np.array([-0.2, -0.04, 0, 0.04, 0.2])
    return with_times(grid, (times[:, None] + reach).ravel())


def _solve_on(
    setup: Setup,
    plan: Plan,
    timing: Timing | None,
    grid: Array,
    margin: Array,
    multiple: bool,
    tolerance: float,
) -> Optimum:
    if multiple:
        return by_multiple_shooting(setup, plan, timing, grid, margin)
    if plan.controls.size > _DENSE_UNKNOWNS:
        # Nodes move with their mode here, which would carry them off the data's times.
        return by_multiple_shooting(
            setup, plan, None if setup.problem.plant.series else timing, grid, margin
        )
    shooting = SingleShooting(setup, plan, grid, margin)
    point, status, _ = descend(shooting, timing, tolerance, last_step=True)
    if violation(point) > 1e-5 and status != "time_limit":
        status = "infeasible"
    found = _exact(shooting.plan_at(point.z), timing)
    return Optimum(found, point.cost, status, len(point.values))
