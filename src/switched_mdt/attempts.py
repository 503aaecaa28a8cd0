"""From a method's proposals to one verified solution, which is never worse than the start."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .basics.tolerances import ROUNDING_ERROR
from .errors import ProblemError, SolveError
from .gate.accuracy import Doubtful
from .gate.domain import NegativeRoot
from .gate.sliding import Stuck
from .gate.verify import schedule_of, verify
from .methods.base import Method, Proposal, Request
from .methods.levelling import levelled, on_level_of
from .methods.reasons import reason_for, refuse_broken_start
from .model.problem import NominalProblem
from .numerics.plan import Plan
from .own_methods import as_proposal
from .results.solution import Solution
from .simulating import simulate_plan
from .status import Status

# The share of the cost that breaking constraints by 1e-6 of their size may plausibly save.
_GAINED_BY_TOLERANCES = 1e-4
_START_KEPT = "the method found nothing better, so this is the start."


def solved(
    problem: NominalProblem,
    ask: Callable[[NominalProblem], Request],
    method: Method,
    start: Plan | None,
) -> Solution:
    """Solve again if the answer shows that the method needs the problem in another form.

    A root is kept defined only once it is seen not to be, as constraints make every method slower.
    """
    while True:
        try:
            solution = _verified(request := ask(problem), method, start, problem)
            break
        except NegativeRoot as error:
            if not _may_keep(error, request, method):
                raise
            problem = problem.restated(roots=error.roots.union(problem.plant.restated.roots or ()))
    if _is_ours(method) and not request.budget.timed_out:
        lower = levelled(request, solution.cost, solution.t, solution.costs)
        solution = _better(solution, ask(lower), method, start, problem) if lower else solution
    return _with_sound_bound(solution)


def _better(
    solution: Solution, request: Request, method: Method, start: Plan | None, stated: NominalProblem
) -> Solution:
    """That of another solve, unless it is worse. The status is that solve's in any case."""
    status = Status.STALLED
    with contextlib.suppress(SolveError):
        again = _verified(request, method, start, stated)
        if again.cost <= solution.cost + ROUNDING_ERROR * abs(solution.cost):
            return again
        status = again.status
    stats = replace(solution.stats, **stats_of(request, method.name))
    status = Status.TIME_LIMIT if request.budget.timed_out else status
    return replace(solution, status=status, stats=stats)


def _is_ours(method: Method) -> bool:
    return type(method).__module__.startswith(f"{__package__}.methods.")


def _may_keep(error: SolveError, request: Request, method: Method) -> bool:
    """Whether the error names roots that another solve could keep defined."""
    can = method.honours is None or "path_constraints" in method.honours
    return (
        isinstance(error, NegativeRoot)
        and _is_ours(method)
        and can
        and not request.budget.timed_out
    )


def _verified(
    request: Request, method: Method, start: Plan | None, stated: NominalProblem
) -> Solution:
    """The method's proposal, or the start if that is better, as the `stated` problem has it."""
    if start is not None:
        # The controls of a start on the grid must stay on it.
        pieces = request.piece_counts.final if stated.grid is None else None
        request = replace(request, start=start.joined(pieces) if pieces else start)
    judged = replace(request, problem=stated)
    # A user's method may be at fault itself, and its failures should cost no extra time.
    explain = partial(reason_for, request, method.name) if _is_ours(method) else None
    try:
        if _is_ours(method):
            refuse_broken_start(request)
        proposal = as_proposal(request.problem, method.propose(request), f"{method.name}.propose")
        if request.problem.plant is not stated.plant:
            proposal = on_level_of(stated, request.problem, proposal)
        stats = stats_of(request, method.name)
        solution = verify(stated, proposal, request.scales.sizes, explain, **stats)
    except SolveError as error:
        status = Status.TIME_LIMIT if request.budget.timed_out else Status.STALLED
        is_final = start and not _may_keep(error, request, method)
        if start and is_final and (kept := _kept_start(judged, method, start, status, np.inf)):
            return noted(kept, str(error)) if isinstance(error, Stuck | Doubtful) else kept
        raise
    if start and (kept := _kept_start(judged, method, start, solution.status, solution.cost)):
        return replace(kept, stats=replace(solution.stats, objective=None, notes=kept.stats.notes))
    return solution


def _with_sound_bound(solution: Solution) -> Solution:
    """A schedule may undercut the bound by what the gate's tolerances gain. More refutes it."""
    bound, cost = solution.stats.lower_bound, solution.cost
    if bound is None or bound <= cost:
        return solution
    is_close = bound - cost <= _GAINED_BY_TOLERANCES * abs(cost)
    return replace(solution, stats=replace(solution.stats, lower_bound=cost if is_close else None))


def noted(solution: Solution, *notes: str) -> Solution:
    return replace(solution, stats=replace(solution.stats, notes=(*solution.stats.notes, *notes)))


def _kept_start(
    request: Request, method: Method, start: Plan, status: Status, rival_cost: float
) -> Solution | None:
    """The start as a solution, if it passes the gate and costs less than `rival_cost`."""
    problem = request.problem
    if problem.rulebook.broken(schedule_of(problem, start)):
        return None
    proposal = Proposal(start, status, {"notes": (_START_KEPT,)})
    with contextlib.suppress(SolveError, ProblemError):
        # As `simulate` does it, so that the two costs agree to the last digit.
        if (simulation := simulate_plan(problem, start)).cost < rival_cost:
            kept = verify(problem, proposal, request.scales.sizes, **stats_of(request, method.name))
            return replace(kept, **vars(simulation))
    return None


def stats_of(request: Request, method: str) -> dict[str, Any]:
    return {
        "method": method,
        "shooting": request.path.name,
        "integrator": request.integrator,
        "build_time": request.budget.build_time,
        "solve_time": request.budget.cpu_time - request.budget.build_time,
    }
