"""Why a method found no schedule: the start, the plant, or the switching rules.

Only a broken start is a proof, so only that is said before a method runs. The other two come from
the *elastic* relaxed problem, which breaks its constraints by as little as it can.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..basics.time_text import time_text
from ..basics.tolerances import SAME_TIME, SHORTEST_MODE
from ..errors import SolveError
from ..gate.instants import at_times
from ..gate.leeway import constraint_sizes, greatest_sizes
from ..gate.lsoda import clock_slack
from ..gate.simulation import Trajectory
from ..gate.violations import Violations, terminal_excess
from ..model.amounts import dwell_rules
from ..model.problem import NO_RULES, NominalProblem
from ..numerics.buffers import Batch
from ..numerics.request import Request
from ..numerics.tolerances import CONSTRAINT_TOLERANCE
from ..numerics.work import WORK_PER_SECOND
from ..paper.cia import Relaxed
from ..status import Status
from ..symbolic.jumps import is_affine
from .probing import held_inputs
from .relaxation import as_relaxed, default_nodes, descend, on_a_line
from .search.intervals import cheapest_form

# The gate's tolerance grows with a schedule's states. This allows for states so many times larger
# than any that constant inputs lead to.
_GROWTH = 100
# The reason may add this much work to a solve that has failed.
_WORK = 3 * WORK_PER_SECOND
# A solve that converges at all takes a few dozen iterations, and one that does not is of no use.
_OPTIONS = {"max_iter": 100}
# IPOPT ends within this share of their size of the constraints that bind. Its barrier leaves others
# only a little further off, at about one over the number of nodes.
_BINDING = 1e-5
# The relaxed problem's nodes may cost it this share against a schedule.
_COARSENESS = 0.02
# Between its nodes, a relaxed solution may stray by this share of a constraint's size. More means
# that they have missed a short-lived constraint.
_BETWEEN_NODES = 0.01
# A message lists at most so many constraints, or rules.
_MOST_LISTED = 4


def refuse_broken_start(request: Request) -> None:
    """Raise if x0 breaks a path constraint by so much that the gate would pass no schedule."""
    problem = request.problem
    if not problem.plant.n_path or _broken_start(problem, 0.0) is None:
        return
    tried = list(held_inputs(problem))
    probes = [probe for probe in tried if probe and probe.t[-1] == problem.horizon]
    # The states of a plant that runs away have no size to go by.
    if len(probes) == len(tried):
        greatest = greatest_sizes(problem, probes)
        moved = [constraint_sizes(problem, probe, greatest)[0].movement[0] for probe in probes]
        sizes = np.fmax(np.max(moved, axis=0), request.scales.path)
        if reason := _broken_start(problem, _GROWTH * CONSTRAINT_TOLERANCE * sizes):
            raise SolveError(f"There is no feasible schedule. {reason}")


def reason_for(
    request: Request, method: str, best: Trajectory, found: Violations, advice: str
) -> str:
    """Why the `best` schedule breaks constraints, with the `advice` unless that would mislead."""
    problem, budget = request.problem, request.budget
    if problem.plant.n_path and (start := _broken_start(problem, found.path_tolerance[0])):
        return start
    request = _elastic(request)
    with budget.allowing(work=_WORK), contextlib.suppress(SolveError):
        if (relaxed := _least_broken(request, best)) is None:
            return advice
        if relaxed.objective > CONSTRAINT_TOLERANCE:
            return _too_weak(request, relaxed, _worst_share(request, found)) or advice
        if _holds_between_nodes(request, relaxed, found):
            return f"{_likely_cause(problem, method)} {advice}"
    return advice


def reason_for_relaxed(request: Request) -> str | None:
    """Why the relaxed problem has no solution, if anything can be shown."""
    request = _elastic(request)
    with request.budget.allowing(work=_WORK), contextlib.suppress(SolveError):
        if (relaxed := _least_broken(request)) and relaxed.objective > CONSTRAINT_TOLERANCE:
            return _too_weak(request, relaxed)
    return None


def _broken_start(problem: NominalProblem, tolerance: Array | float) -> str | None:
    """A sentence, if under every value some constraint exceeds the tolerance at the start."""
    plant, least = problem.plant, []
    for value in range(len(problem.values)):
        least.append(_least_at_start(problem, value, tolerance))
        if not (least[-1] > tolerance).any():
            return None
    amounts = np.where(np.array(least) > tolerance, least, 0.0)
    # Constraints that no value meets say it all.
    common = amounts.min(axis=0)
    shown = common if common.any() else np.where(amounts > 0, amounts, np.inf).min(axis=0)
    rows = np.flatnonzero((shown > 0) & np.isfinite(shown)).tolist()
    time, x, u = plant.paths[0].sx_in()
    blamed = ca.vcat([path(time, x, u)[rows] for path in plant.paths])
    if not (states := sorted(set(ca.jacobian_sparsity(blamed, x).get_col()))):
        # Time alone is at fault, and the rulebook says so.
        return None
    is_exact = (amounts == shown)[:, rows].all() and not ca.depends_on(blamed, u)
    least_word = "" if is_exact and not set(states) & set(problem.free_states) else "at least "
    faults = [f"{plant.path_names[i]} is {least_word}{shown[i]:.3g}" for i in rows]
    low, high = problem.x0_limits
    given = [
        f"{problem.state_name(i)} = "
        + (f"{low[i]:.9g}" if low[i] == high[i] else f"Free({low[i]:.9g}, {high[i]:.9g})")
        for i in states
    ]
    return (
        f"x0 itself ({_listed(given, 'and')}) breaks a constraint, whatever the inputs: "
        f"{_listed(faults, 'and' if common.any() else 'or')} at t = "
        f"{time_text(problem.start_time, problem.time_scale)}. Change x0, or make the constraint "
        "Soft, as suits a limit on a measured state."
    )


def _least_at_start(problem: NominalProblem, value: int, tolerance: Array | float) -> Array:
    """Each constraint's least amount over the controls and what is `Free` in x0, or a lower bound.

    It must hold just after the start and, if it is on the state alone, at that very instant too.
    """
    plant, now, controls = problem.plant, problem.start_time, problem.middle_controls
    path, free = plant.paths[value], problem.free_states.tolist()
    soon = now + clock_slack(problem), now + SHORTEST_MODE * problem.time_scale
    after = np.min([path([t, t], problem.x0, controls).full().ravel() for t in soon], axis=0)
    on_jump = (np.abs(problem.timeline.breaks) < clock_slack(problem)).any()
    at_instant = np.full(plant.n_path, -np.inf)
    if on_jump and plant.path_steps_in_time and not free:
        there = at_times(problem, np.zeros(1), np.array([value]), problem.x0[None], controls[None])
        at_instant = np.where(plant.path_on_state, there[0][0], -np.inf)
    if (after > tolerance).any() and (free or plant.nu):
        after = np.min([_least_over_choices(problem, path, t) for t in soon], axis=0)
    return np.maximum(after, at_instant)


def _least_over_choices(problem: NominalProblem, path: ca.Function, t: float) -> Array:
    """Exact for a constraint that is affine in what may be chosen, and else minus infinity."""
    free = problem.free_states.tolist()
    choices, x = ca.SX.sym("choices", len(free) + problem.plant.nu), ca.SX(problem.x0)
    for k, state in enumerate(free):
        x[state] = choices[k]
    low, high = np.hstack([problem.x0_limits[:, free], problem.control_limits])
    least = np.full(problem.plant.n_path, -np.inf)
    for i, row in enumerate(ca.vertsplit(path(ca.DM([t, t]), x, choices[len(free) :, :]))):
        if is_affine(row, choices):
            terms = ca.Function("terms", [choices], [row, ca.gradient(row, choices)])
            offset, slopes = (term.full().ravel() for term in terms(0))
            least[i] = offset[0] + slopes @ np.where(slopes > 0, low, np.where(slopes < 0, high, 0))
    return least


def _elastic(request: Request) -> Request:
    """With no grid and no rule at all, since the relaxed problem would keep `Unavailable`."""
    problem = request.problem.replace(**NO_RULES)
    elastic = replace(request, problem=problem, is_elastic=True)
    # Shared controls could make a plant look weaker than it is.
    return replace(cheapest_form(elastic), shares_controls=False)


def _least_broken(request: Request, best: Trajectory | None = None) -> Relaxed | None:
    """The best elastic solution from a few starts, or the first that keeps the constraints."""
    nodes, solved = default_nodes(request), []

    def starts() -> Iterator[Relaxed | None]:
        if best:
            yield as_relaxed(request, best.plan, best.t, best.x, nodes)
        yield None
        if line := on_a_line(request):
            yield line

    for start in starts():
        if request.budget.expired:
            break
        if (relaxed := descend(request, nodes, 1.0, start, **_OPTIONS)).status == Status.CONVERGED:
            solved.append(relaxed)
            if relaxed.objective <= CONSTRAINT_TOLERANCE:
                break
    return min(solved, key=lambda relaxed: relaxed.objective, default=None)


def _terminal_sizes(request: Request) -> Array:
    scales = request.scales
    return np.append(scales.terminal, scales.states[request.problem.periodic_states])


def _worst_share(request: Request, found: Violations) -> float:
    """What the elastic problem minimises, for a schedule."""
    on_path = found.path / request.scales.path
    return float(np.max([*on_path.ravel(), *found.terminal / _terminal_sizes(request)]))


def _too_weak(request: Request, relaxed: Relaxed, of_schedule: float = np.inf) -> str | None:
    """Name the constraints that bind. Nothing is shown if a schedule has done better."""
    problem, sizes = request.problem, request.scales.path
    if of_schedule < (1 - _COARSENESS) * relaxed.objective:
        return None
    binding = max(relaxed.objective - _BINDING, relaxed.objective / 2)
    faults, inset = [], SAME_TIME * problem.time_scale
    if problem.plant.n_path:
        # Each interval's inputs count at both its ends, and the state counts at the very end.
        edges = relaxed.times
        times = np.append(np.column_stack([edges[:-1] + inset, edges[1:] - inset]), edges[-1])
        amounts = _mixed_paths(problem, relaxed, times)
        amounts[-1, ~problem.plant.path_on_state] = -np.inf
        for i in np.flatnonzero(amounts.max(axis=0) >= binding * sizes).tolist():
            worst = amounts[:, i].argmax()
            when = edges[(worst + 1) // 2] + problem.start_time
            faults.append(
                f"{problem.plant.path_names[i]} is {amounts[worst, i]:.3g} at t = "
                f"{time_text(when, problem.time_scale)}"
            )
    at_end, names = terminal_excess(problem, relaxed.states)
    for i in np.flatnonzero(at_end >= binding * _terminal_sizes(request)).tolist():
        faults.append(f"{names[i]} is {at_end[i]:.3g}")
    if not faults:
        return None
    return (
        "The plant seems too weak for its constraints: even with the values mixed freely (the "
        f"relaxed problem), at best {_listed(faults, 'and')}. That is a local result and no proof. "
        "Check the model and its data, or loosen those constraints, or make them Soft."
    )


def _holds_between_nodes(request: Request, relaxed: Relaxed, found: Violations) -> bool:
    """At the schedule's peaks and the model's jumps, and midway between them."""
    times = np.unique(found.times[found.times <= relaxed.times[-1]])
    times = np.append(times, (times[:-1] + times[1:]) / 2)
    if not len(times):
        return True
    amounts = _mixed_paths(request.problem, relaxed, times)
    return bool((amounts <= _BETWEEN_NODES * request.scales.path).all())


def _mixed_paths(problem: NominalProblem, relaxed: Relaxed, times: Array) -> Array:
    """The weighted sums of the path constraints, but for those that only time decides."""
    plant, total = problem.plant, np.zeros((len(times), problem.plant.n_path))
    if not plant.steered_paths:
        return total
    paths = plant.cached("steered paths", lambda: Batch(plant.steered_paths))
    cells = relaxed.times[1:-1].searchsorted(times, side="right")
    clock = problem.start_time + np.column_stack([times, times])
    x = np.column_stack([np.interp(times, relaxed.times, state) for state in relaxed.states.T])
    for v in range(len(problem.values)):
        (amounts,) = paths(np.full(len(times), v), clock, x, relaxed.controls[cells, v])
        total += relaxed.weights[cells, v, None] * amounts
    return total


def _likely_cause(problem: NominalProblem, method: str) -> str:
    met = "With the values mixed freely (the relaxed problem), the constraints can be met"
    rules = list(map(repr, problem.rules))
    if any(rule.duration for rule in dwell_rules(problem.min_dwell, problem.values)):
        dwell = problem.min_dwell
        rules.insert(
            0, f"min_dwell={dwell:g}" if isinstance(dwell, float) else f"min_dwell={dwell}"
        )
    after = " after previous" if problem.previous is not None else ""
    causes = [f"the switching rules ({_listed(rules, 'and')}){after}"] if rules else []
    if problem.grid is not None:
        causes.append("the grid")
    if method != "search":
        causes.append(f"method={method!r}, which tries fewer schedules than the search")
    if not causes:
        return f"{met}. A schedule may need very many switches to do the same."
    return f"{met}, so the likely cause is {' or '.join(causes)}."


def _listed(items: list[str], last_word: str) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1} more"]
    return f" {last_word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
