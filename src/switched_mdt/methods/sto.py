"""Switching time optimisation (5) as a method, and the last step of the methods built on it."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, SolveError
from ..model import checks
from ..model.checks import Array, Value
from ..model.options import assign, checked_init
from ..model.schedule import merged
from ..numerics.dwell import DwellConstraints, dwell_constraints, feasible, without_slivers
from ..numerics.plan import Plan
from ..numerics.single.grid import refined, with_times
from ..numerics.tolerances import FINAL_GAIN, FINE
from ..numerics.violations import Violations, simulate_checked
from .base import Method, Proposal, Request

# Seconds. Constraints met on a coarse grid would fail the gate, so their polish may overrun.
_GRACE = 1.0
# New points shrink a violation step by step. After the first rounds, a margin ends it at once.
_MAX_ROUNDS, _ROUNDS_WITHOUT_MARGIN = 12, 3
# In shares of the gate's tolerance: a violation that calls for another round, and a peak that
# then gets points of its own.
_TOO_CLOSE, _WORTH_POINTS = 0.5, 0.1
# A broken constraint may be the integration's error, so that is then brought far below it.
_VERY_FINE = FINE / 100
# Peaks move as the plan does, so each gets points at these shares of its cell to both sides.
_AROUND_PEAK = np.array([-0.2, -0.04, 0, 0.04, 0.2])


@checked_init
@dataclass(frozen=True, eq=False)
class STO(Method):
    """Switching time optimisation (5): the best dwell times and controls for a fixed sequence.

    Parameters
    ----------
    sequence
        The values, in order. A mode with no minimum dwell time may shrink away.
    dwell_times
        Where to start. The default is equal dwell times.
    """

    sequence: Sequence[Value]
    dwell_times: ArrayLike | None = None

    name = "sto"
    honours = None

    def __post_init__(self) -> None:
        sequence = checks.values("sequence", self.sequence, checks.MAX_SEQUENCE)
        given = np.ones(len(sequence)) if self.dwell_times is None else self.dwell_times
        dwell = checks.vector("dwell_times", given)
        if len(dwell) != len(sequence) or dwell.min() < 0 or not dwell.any():
            raise ProblemError("dwell_times needs one length for each mode, none negative.")
        assign(self, sequence=sequence, dwell_times=dwell)

    def propose(self, request: Request) -> Proposal:
        problem, dwell = request.problem, np.asarray(self.dwell_times)
        sequence = checks.known_values("sequence", self.sequence, problem.values)
        scaled = dwell * problem.horizon / dwell.sum()
        plan = feasible(problem, Plan.holding(*merged(sequence, scaled), problem.middle_controls))
        if plan is None:
            raise SolveError(
                f"No dwell times let the sequence {list(self.sequence)} keep the rules "
                f"{list(problem.rulebook.rules)} over the horizon. Change the sequence."
            )
        return Proposal.of(finish(request, plan))


def finish(
    request: Request, plan: Plan, tolerance: float = FINAL_GAIN, *, keep_times: bool = False
) -> Proposal:
    """Solve (5) on the final grid, from a plan that keeps the rules, until it would pass the gate.

    With `keep_times`, the plan's pieces stay where they are and only its controls change.
    """
    budget, problem = request.budget, request.problem
    if not keep_times and not budget.expired:
        plan = plan.joined(request.pieces.final)
    dwell = None if keep_times else dwell_constraints(problem, plan.sequence)
    with budget.allowing(max(budget.remaining, _GRACE if problem.plant.constrained else -np.inf)):
        if budget.expired:
            optimum = Proposal.solved(plan, "time_limit", None, None)
        else:
            optimum = _refine_until_accurate(request, plan, dwell, tolerance)
    return optimum.with_plan(without_slivers(problem, optimum.plan) or optimum.plan)


def _refine_until_accurate(
    request: Request, plan: Plan, dwell: DwellConstraints | None, tolerance: float
) -> Proposal:
    """Add points until the cost is accurate and the constraints hold between them."""
    path = request.path
    grid, margin = path.final_grid(request, plan), np.zeros(request.problem.plant.n_path)
    for done in range(_MAX_ROUNDS):
        optimum = path.solve_sto(request, plan, dwell, grid, margin, tolerance)
        # The solver keeps the rules only to its own tolerance.
        if dwell and (exact := dwell.nearest(optimum.plan.dwell)) is not None:
            optimum = optimum.with_plan(optimum.plan.retimed(exact))
        plan = optimum.plan
        if optimum.status == "infeasible":
            return replace(optimum, status="stalled")
        if request.budget.expired:
            break
        if (found := _violations(request, plan)) is not None:
            peaks = found.times[(found.path > _WORTH_POINTS * found.path_tolerance).any(axis=1)]
            grid = _around(refined(request, plan, grid, _VERY_FINE), plan, peaks)
            if done >= _ROUNDS_WITHOUT_MARGIN:
                margin = margin + found.path.max(axis=0, initial=0.0)
        elif (finer := path.finer_grid(request, optimum, grid)) is not None:
            grid = finer
        else:
            break
    return optimum


def _violations(request: Request, plan: Plan) -> Violations | None:
    """The constraints on an accurate simulation, if any comes too close to failing the gate."""
    if request.problem.plant.constrained:
        with contextlib.suppress(SolveError):
            _, found = simulate_checked(request.problem, plan.pieces, sizes=request.scales.sizes)
            return found if found.worst() > _TOO_CLOSE else None
    return None


def _around(grid: Array, plan: Plan, peaks: Array) -> Array:
    points = np.union1d(grid, plan.pieces.edges)
    right = np.clip(points.searchsorted(peaks), 1, len(points) - 1)
    cells = points[right] - points[right - 1]
    return with_times(grid, (peaks[:, None] + cells[:, None] * _AROUND_PEAK).ravel())
