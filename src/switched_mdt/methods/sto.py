"""Switching time optimisation (5) as a method, and the last step of the methods built on it."""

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
from ..numerics.proposal import Check
from ..numerics.single.grid import refined, with_times
from ..numerics.tolerances import COARSE, FINAL_GAIN, FINE
from ..numerics.violations import Violations, simulate_checked
from ..numerics.work import GATE_STEP, WORK_PER_SECOND
from .base import Method, Proposal, Request
from .flat_controls import turned_controls

# Seconds. Constraints met on a coarse grid would fail the gate, so their polish may overrun.
_GRACE = 1.0
# New points shrink a violation step by step. After the first rounds, a margin ends it at once.
_MAX_ROUNDS, _ROUNDS_WITHOUT_MARGIN = 12, 3
# A round on a finer grid can take twenty times as long as the last. If the budget holds fewer
# than so many of those, the plan is made safe instead.
_ROUNDS_TO_REFINE = 30
# To make a plan safe, bounds are drawn in by so many times their violation, at most so often.
_OVERSHOOT, _TIGHTENINGS = 1.5, 3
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
        The values, in order. A mode with no minimum dwell time may shrink away. It may be left out
        if `solve` is given a ``start``, whose sequence, dwell times and controls are then used.
    dwell_times
        Where to start. The default is those of ``start``, or else equal ones.
    """

    sequence: Sequence[Value] | None = None
    dwell_times: ArrayLike | None = None

    name = "sto"
    honours = None
    takes = frozenset({"start"})

    def __post_init__(self) -> None:
        if self.sequence is not None:
            assign(self, sequence=checks.values("sequence", self.sequence, checks.MAX_SEQUENCE))
        if self.dwell_times is not None:
            dwell = checks.vector("dwell_times", self.dwell_times)
            if len(dwell) != len(self.sequence or ()) or dwell.min() < 0 or not dwell.any():
                raise ProblemError("dwell_times needs one length for each mode, none negative.")
            assign(self, dwell_times=dwell)

    def propose(self, request: Request) -> Proposal:
        problem, given = request.problem, self._first_plan(request)
        if (plan := feasible(problem, given)) is None:
            windows = " and the windows of its values" if problem.rulebook.windows else ""
            raise SolveError(
                "Found no dwell times that let the sequence "
                f"{[problem.values[v] for v in given.sequence]} keep the rules "
                f"{list(problem.rulebook.rules)}{windows} over the horizon. Change the sequence."
            )
        if problem.plant.nu and not request.budget.expired:
            # The pieces of the controls stretch with their mode. They are spread once more when
            # the switches are about where they will stay.
            grid = request.path.coarse_grid(replace(request, start=plan))
            plan = request.path.head_start(request, plan, grid)
        return finish(request, plan)

    def _first_plan(self, request: Request) -> Plan:
        problem, start = request.problem, request.start
        if self.sequence is None:
            if start is None:
                raise ProblemError("STO needs a sequence, or a start to take one from.")
            return start
        sequence = checks.known_values("sequence", self.sequence, problem.values)
        given = np.ones(len(sequence)) if self.dwell_times is None else np.asarray(self.dwell_times)
        if self.dwell_times is None or not problem.has_free_end:
            given = given * problem.horizon / given.sum()
        sequence, dwell = merged(sequence, given)
        if start is None:
            return Plan.holding(sequence, dwell, request.scales.first_controls)
        started = _dwell_times_in(sequence, start)
        dwell = started if self.dwell_times is None else dwell
        return start.rescheduled(sequence, dwell, request.pieces.final)


def _dwell_times_in(sequence: Sequence[int], start: Plan) -> Array:
    """The start's dwell times, with 0 for the modes of `sequence` that it lacks."""
    dwell, modes = np.zeros(len(sequence)), iter(range(len(sequence)))
    for value, length in zip(start.sequence, start.dwell, strict=True):
        if (k := next((k for k in modes if sequence[k] == value), None)) is None:
            raise ProblemError(
                "start has modes that STO's sequence lacks. Write sm.STO() to use its sequence."
            )
        dwell[k] = length
    return dwell


def finish(
    request: Request, plan: Plan, tolerance: float = FINAL_GAIN, *, keep_times: bool = False
) -> Proposal:
    """Solve (5) on the final grid, from a plan that keeps the rules, until it would pass the gate.

    With `keep_times`, the plan's pieces stay where they are and only its controls change.
    """
    budget, problem, given = request.budget, request.problem, plan
    if not keep_times:
        nodes = request.pieces.final
        plan = plan.joined(nodes)
    dwell = None if keep_times else dwell_constraints(problem, plan)
    with budget.allowing(max(budget.remaining, _GRACE if problem.constrained else -np.inf)):
        if budget.expired:
            return Proposal.solved(given, budget.limit_status, None, None)
        optimum = _refine_until_accurate(request, plan, dwell, tolerance)
    if problem.constrained and not _passes(optimum := checked(request, optimum)):
        unchanged = checked(request, Proposal.solved(given, optimum.status, None, None))
        if _passes(unchanged):
            return Proposal.of(
                unchanged, "stalled" if optimum.status == "converged" else "converged"
            )
    if shorter := without_slivers(problem, optimum.plan):
        tidy = optimum.with_plan(shorter)
        if not problem.constrained or _passes(tidy := checked(request, tidy)):
            return tidy
    return optimum


def _refine_until_accurate(
    request: Request, plan: Plan, dwell: DwellConstraints | None, tolerance: float
) -> Proposal:
    """Add points until the cost is accurate and the constraints hold between them."""
    path, plant, budget, lawful = request.path, request.problem.plant, request.budget, None
    grid, margin = path.final_grid(request, plan), np.zeros(plant.n_path)
    for done in range(_MAX_ROUNDS):
        work_before = budget.work
        optimum, found = _solve_exactly(request, plan, dwell, grid, margin, tolerance), None
        plan = optimum.plan
        if optimum.status == "infeasible":
            return lawful or replace(optimum, status="stalled")
        if request.problem.constrained:
            check, found = _simulated(request, optimum)
            optimum = replace(optimum, check=check)
            lawful = optimum if _passes(optimum) else lawful
        rounds_left = budget.affordable_work / max(budget.work - work_before, 1.0)
        if not done and found is not None and not lawful and rounds_left < _ROUNDS_TO_REFINE:
            lawful = _made_safe(request, plan, dwell, grid, tolerance, found)
            if lawful:
                return Proposal.of(lawful, budget.nearer_limit)
        if budget.expired:
            return Proposal.of(lawful or optimum, budget.limit_status)
        if found is not None and found.worst() > _TOO_CLOSE:
            peaks = found.times[(found.path > _WORTH_POINTS * found.path_tolerance).any(axis=1)]
            grid = _around(refined(request, plan, grid, _VERY_FINE), plan, peaks)
            if done >= _ROUNDS_WITHOUT_MARGIN:
                margin = margin + found.path.max(axis=0, initial=0.0)
        elif (finer := path.finer_grid(request, optimum, grid)) is not None:
            grid = finer
        else:
            break
    return lawful or optimum


def _made_safe(
    request: Request,
    plan: Plan,
    dwell: DwellConstraints | None,
    grid: Array,
    tolerance: float,
    found: Violations,
) -> Proposal | None:
    """A plan that would pass the gate, at little more work than the solve that `found` fault.

    Path constraints are drawn in. Terminal ones may be equalities, so they get shorter steps.
    """
    budget, margin = request.budget, np.zeros(request.problem.plant.n_path)
    for _ in range(_TIGHTENINGS):
        if (found.terminal > _TOO_CLOSE * found.terminal_tolerance).any():
            grid = with_times(grid, (grid[:-1] + grid[1:]) / 2)
        margin = margin + _OVERSHOOT * found.path.max(axis=0, initial=0.0)
        work = max(budget.remaining_work, _GRACE * WORK_PER_SECOND)
        with budget.allowing(max(budget.remaining, _GRACE), work):
            optimum = _solve_exactly(request, plan, dwell, grid, margin, tolerance)
        check, left = _simulated(request, optimum)
        if _passes(optimum := replace(optimum, check=check)):
            return optimum
        if left is None or optimum.status == "infeasible":
            break
        plan, found = optimum.plan, left
    return None


def _solve_exactly(
    request: Request,
    plan: Plan,
    dwell: DwellConstraints | None,
    grid: Array,
    margin: Array,
    tolerance: float,
) -> Proposal:
    """One solve, with no control left on a flat spot, and dwell times that keep the rules."""
    optimum = request.path.solve_sto(request, plan, dwell, grid, margin, tolerance)
    while optimum.objective is not None and (
        turned := turned_controls(request, optimum.plan, grid)
    ):
        other = request.path.solve_sto(request, turned, dwell, grid, margin, tolerance)
        enough = optimum.objective - COARSE * abs(optimum.objective)
        if other.status != "converged" or other.objective is None or other.objective >= enough:
            break
        optimum = other
    # The solver keeps the rules only to its own tolerance.
    if dwell and (exact := dwell.nearest(optimum.plan.dwell)) is not None:
        return optimum.with_plan(optimum.plan.retimed(exact))
    return optimum


def checked(request: Request, proposal: Proposal) -> Proposal:
    """The proposal with its `check`."""
    return proposal if proposal.check else replace(proposal, check=_simulated(request, proposal)[0])


def _passes(proposal: Proposal) -> bool:
    return proposal.check is not None and proposal.check.fault <= 1


def _simulated(request: Request, proposal: Proposal) -> tuple[Check, Violations | None]:
    problem = request.problem
    try:
        trajectory, found = simulate_checked(problem, proposal.pieces, sizes=request.scales.sizes)
    except SolveError:
        return Check(np.inf, np.inf), None
    passes = 2 if problem.plant.n_path else 1
    request.budget.spend(passes * trajectory.steps.sum() * (GATE_STEP + 2 * request.model_work))
    fees = problem.switching_cost(proposal.pieces.values.tolist())
    return Check(trajectory.cost + fees, found.worst()), found


def _around(grid: Array, plan: Plan, peaks: Array) -> Array:
    points = np.union1d(grid, plan.pieces.edges)
    right = np.clip(points.searchsorted(peaks), 1, len(points) - 1)
    cells = points[right] - points[right - 1]
    return with_times(grid, (peaks[:, None] + cells[:, None] * _AROUND_PEAK).ravel())
