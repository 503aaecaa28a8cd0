"""The last step of every method: solve (5) until an accurate simulation bears the result out."""

from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..errors import SolveError
from ..gate.simulation import integrate
from ..gate.violations import Violations, violations_along
from ..numerics.dwell import DwellConstraints, dwell_constraints, without_slivers
from ..numerics.plan import Plan
from ..numerics.proposal import Check, Proposal
from ..numerics.request import Request
from ..numerics.single.grid import refined, with_times
from ..numerics.tolerances import FINAL_GAIN, FINE
from ..numerics.work import WORK_PER_SECOND, of_simulation
from ..status import Status
from .flat_controls import WORTH_TURNING, turned_controls

# Seconds. Constraints met on a coarse grid would fail the gate, so their rounds may overrun:
# by this much, or by as much work as a round has been seen to need.
_GRACE = 1.0
# With no time limit, this much work ends the rounds. Their caps on iterations add up to hours.
_MOST_WORK = 300 * WORK_PER_SECOND
# New points shrink a violation step by step, for so many rounds at most.
_MAX_ROUNDS = 12
# After so many, a margin ends it at once.
_ROUNDS_WITHOUT_MARGIN = 3
# A round on a finer grid can take twenty times as long as the last. If the budget holds fewer
# than so many rounds, bounds are drawn in instead.
_ROUNDS_TO_REFINE = 30
# They are drawn in by so many times their violation, as the peak moves with the plan.
_OVERSHOOT = 1.5
# That is tried so often at most.
_HURRIED_ROUNDS = 3
# A violation of this share of the gate's tolerance calls for another round.
_TOO_CLOSE = 0.5
# Each peak above this share then gets points of its own.
_WORTH_POINTS = 0.1
# A violation of so many tolerances is worth no time beyond the budget.
_PAST_MENDING = 1e5
# A constraint that new points leave broken may be so by the integration's error, so that is then
# brought far below it.
_VERY_FINE = FINE / 100
# Peaks move as the plan does, so each gets points at these shares of its cell to both sides.
_AROUND_PEAK = np.array([-0.2, -0.04, 0, 0.04, 0.2])


def finish(
    request: Request,
    plan: Plan,
    tolerance: float = FINAL_GAIN,
    *,
    keep_times: bool = False,
    is_optimised: bool = False,
    is_feasible: bool = False,
    pieces: int | None = None,
) -> Proposal:
    """Solve (5) on the final grid, from a plan that keeps the rules, until it would pass the gate.

    With `keep_times`, the plan's pieces stay where they are and only its controls change. If it
    `is_optimised` under constraints, its controls are not resampled, which could throw it far off.
    If it `is_feasible` already, no round overruns the budget. `pieces` are instead of N.
    On the problem's own grid, the times are always kept and the pieces are its cells.
    """
    problem, budget = request.problem, request.budget
    given = Proposal.solved(plan, budget.limit_status, None, None)
    if budget.expired and not problem.constrained:
        return given
    if cells := problem.rulebook.cells:
        if problem.has_only_ticks_to_choose:
            return replace(given, status=Status.CONVERGED)
        plan, keep_times = plan.on_cells(plan.sequence, plan.dwell, cells), True
    elif is_optimised and problem.constrained and problem.plant.nu and plan.dwell.all():
        plan = plan.subdivided(pieces or request.piece_counts.final)
    elif not keep_times:
        plan = plan.joined(pieces or request.piece_counts.final)
    rounds = _Rounds(request, plan, None if keep_times else dwell_constraints(problem, plan))
    most_work = _MOST_WORK if budget.remaining == np.inf else np.inf
    with budget.allowing(work=min(budget.remaining_work, most_work)):
        if problem.constrained:
            optimum = rounds.until_feasible(tolerance, may_overrun=not is_feasible)
        else:
            optimum = rounds.until_accurate(tolerance)

    def passes(proposal: Proposal) -> bool:
        return not problem.constrained or checked(request, proposal).passes

    if not passes(optimum) and passes(given):
        return replace(given, status=Status.merged(optimum.status, Status.STALLED))
    shorter = without_slivers(problem, optimum.plan)
    if shorter and passes(tidy := replace(optimum, plan=shorter, check=None)):
        return tidy
    return optimum


class _Rounds:
    """Solves of (5), each from the last. Path constraints are kept `margin` below 0."""

    def __init__(self, request: Request, plan: Plan, dwell: DwellConstraints | None) -> None:
        self._request, self._plan, self._dwell = request, plan, dwell
        self._grid = request.path.final_grid(request, plan)
        self._margin = np.zeros(request.problem.plant.n_path)

    def until_accurate(self, tolerance: float) -> Proposal:
        """Refine the grid until the cost on it is accurate."""
        for _ in range(_MAX_ROUNDS):
            optimum = self._solve(tolerance)
            if self._request.budget.expired:
                return Proposal.of(optimum, self._request.budget.limit_status)
            if not self._refine_for_cost(optimum):
                break
        return optimum

    def until_feasible(self, tolerance: float, *, may_overrun: bool) -> Proposal:
        """Add points as well, until the constraints hold between them."""
        budget, feasible, hurried_rounds = self._request.budget, None, 0
        grace, check = _GRACE * WORK_PER_SECOND, Check(np.inf, np.inf)
        for done in range(_MAX_ROUNDS):
            work_before, check_before = budget.work, check
            seconds, work = (0.0, 0.0) if feasible or not may_overrun else (_GRACE, grace)
            with budget.at_least(seconds, work):
                optimum = self._solve(tolerance)
            if optimum.status == Status.CONVERGED:
                grace = max(grace, budget.work - work_before)
            if optimum.status == Status.INFEASIBLE:
                return feasible or replace(optimum, status=Status.STALLED)
            check, found = _simulated(self._request, optimum.plan)
            optimum = replace(optimum, check=check)
            feasible = optimum if optimum.passes else feasible
            is_close = found is not None and found.worst() > _TOO_CLOSE
            if not is_close and not self._refine_for_cost(optimum):
                break
            for_refining = _ROUNDS_TO_REFINE * (budget.work - work_before)
            is_dear = budget.out_of_time or budget.remaining_work < for_refining
            if is_dear and (hurried_rounds or not done or budget.expired):
                is_lost = budget.expired and (check.fault > _PAST_MENDING or check == check_before)
                if feasible or is_lost or found is None or hurried_rounds == _HURRIED_ROUNDS:
                    return Proposal.of(feasible or optimum, budget.limit_status)
                hurried_rounds += 1
                self._draw_in(found)
            elif found is not None and is_close:
                self._add_points(found, _VERY_FINE if done else FINE)
                if done >= _ROUNDS_WITHOUT_MARGIN:
                    self._margin += found.path.max(axis=0, initial=0.0)
        return feasible or optimum

    def _solve(self, tolerance: float) -> Proposal:
        """One solve, with no control left on a flat spot, and dwell times that keep the rules."""
        request, dwell = self._request, self._dwell

        def solve(plan: Plan) -> Proposal:
            return request.path.solve_sto(request, plan, dwell, self._grid, self._margin, tolerance)

        optimum = solve(self._plan)
        while optimum.objective is not None and (
            turned := turned_controls(request, optimum.plan, self._grid)
        ):
            other = solve(turned)
            enough = optimum.objective - WORTH_TURNING * abs(optimum.objective)
            if (
                other.status != Status.CONVERGED
                or other.objective is None
                or other.objective >= enough
            ):
                break
            optimum = other
        # The solver keeps the rules only to its own tolerance.
        exact = dwell.nearest(optimum.plan.dwell) if dwell else None
        if cells := request.problem.rulebook.cells:
            self._plan = optimum.plan.on_cells(self._plan.sequence, self._plan.dwell, cells)
        else:
            self._plan = optimum.plan if exact is None else optimum.plan.retimed(exact)
        return replace(optimum, plan=self._plan)

    def _refine_for_cost(self, optimum: Proposal) -> bool:
        finer = self._request.path.finer_grid(self._request, optimum, self._grid)
        self._grid = self._grid if finer is None else finer
        return finer is not None

    def _add_points(self, found: Violations, error: float) -> None:
        grid = refined(self._request, self._plan, self._grid, error)
        peaks = found.times[(found.path > _WORTH_POINTS * found.path_tolerance).any(axis=1)]
        points: Array = np.union1d(grid, self._plan.edges)
        right = np.clip(points.searchsorted(peaks), 1, len(points) - 1)
        cells = points[right] - points[right - 1]
        self._grid = with_times(grid, (peaks[:, None] + cells[:, None] * _AROUND_PEAK).ravel())

    def _draw_in(self, found: Violations) -> None:
        """Path constraints get a margin. Terminal ones may be equalities, so steps are halved."""
        self._margin += _OVERSHOOT * found.path.max(axis=0, initial=0.0)
        if (found.terminal > _TOO_CLOSE * found.terminal_tolerance).any():
            self._grid = with_times(self._grid, (self._grid[:-1] + self._grid[1:]) / 2)


def checked(request: Request, proposal: Proposal) -> Proposal:
    """The proposal with its `check`."""
    return (
        proposal
        if proposal.check
        else replace(proposal, check=_simulated(request, proposal.plan)[0])
    )


def _simulated(request: Request, plan: Plan) -> tuple[Check, Violations | None]:
    problem = request.problem
    try:
        trajectory = integrate(problem, plan, sizes=request.scales.sizes)
        found = violations_along(problem, trajectory, request.scales.sizes)
    except SolveError:
        return Check(np.inf, np.inf), None
    passes = 2 if problem.plant.n_path else 1
    request.budget.spend(passes * of_simulation(trajectory.steps, request.model_work))
    return Check(trajectory.cost + problem.fees_along(plan.sequence), found.worst()), found
