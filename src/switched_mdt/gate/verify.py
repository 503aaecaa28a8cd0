"""The gate: every proposal is simulated accurately and checked before it becomes a solution."""

import copy
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.options import assign
from ..errors import SolveError
from ..model.problem import NominalProblem
from ..model.schedule import Controls, Schedule
from ..numerics.plan import Plan
from ..numerics.proposal import Proposal
from ..results.solution import Simulation, Solution
from ..results.stats import Costs, Stats
from ..status import Status
from .accuracy import UNSTABLE, Doubtful, certified
from .domain import refuse_negative_roots
from .simulation import Trajectory, integrate, peaks
from .slivers import refuse_slivers
from .violations import Violations, violations_along

# Undoing the scaling can leave a control this far beyond its bound.
_BOUND_TOLERANCE = 1e-9
# An optimiser whose objective is off by this share has optimised a different problem.
_MISJUDGED = 0.01
# A relaxed cost that is above a schedule's by less than this share only shows its grid and its
# rounded roots, and needs no note.
_SAME_COST = 1e-2
_BEATEN = "there is no gap, as this schedule beats the relaxed solution that was found ({:.6g})."
_LAPSED = (
    "{} changes just as the horizon ends, and the last inputs do not meet its "
    "new form. They are in force for no time then. To have it kept, lengthen the horizon."
)
_ADVICE = {
    Status.TIME_LIMIT: "Time ran out, so one may exist. Try a longer time_limit, or a start.",
    Status.ITERATION_LIMIT: (
        "The method reached its cap on work, so one may exist. Raise that, as with "
        "sm.Search(effort=5), or give a start."
    ),
    Status.FEASIBLE: "That is the schedule which your method gave.",
}
_LOCAL_FAILURE = "The method is local, so one may still exist. Try another start or more nodes."
# Near a cost of 0, differences below this share of the usual cost mean nothing.
_NOISE = 1e-10


def verify(
    problem: NominalProblem,
    proposal: Proposal,
    sizes: Array | None,
    explain: Callable[[Trajectory, Violations, str], str] | None = None,
    **stats: Any,
) -> Solution:
    """Return the proposal as a solution, or raise `SolveError` with all that is wrong with it.

    If it breaks a constraint, `explain` may improve on the advice that ends the message.
    """
    started, plan = time.process_time(), proposal.plan
    schedule = schedule_of(problem, plan)
    # A new rulebook asks each rule itself, and has nothing of what the methods worked out.
    faults = replace(problem.rulebook).broken(schedule)
    waived = bool(faults) and proposal.short_last_mode
    if waived:
        faults = replace(problem.rulebook, last_mode="free").broken(schedule)
    low, high = problem.control_limits
    inside = np.clip(plan.controls, low, high)
    if not np.allclose(plan.controls, inside, rtol=_BOUND_TOLERANCE, atol=0):
        faults.append("a control leaves control_bounds")
    lasting = np.diff(plan.edges) > 0
    changes = np.diff(plan.controls[lasting], axis=0).any(axis=1)
    faults += problem.rulebook.off_grid("a control's change", plan.edges[:-1][lasting][1:][changes])
    x0 = np.clip(plan.start(problem), *problem.x0_limits)
    if not np.allclose(plan.start(problem), x0, rtol=_BOUND_TOLERANCE, atol=0):
        faults.append("the initial state is not one that x0 allows")
    plan = replace(plan, controls=inside, x0=x0)
    trajectory, next_best = certified(problem, plan, sizes)
    refuse_negative_roots(problem, trajectory, sizes)
    violations = violations_along(problem, trajectory, sizes)
    faults += (broken := violations.describe(problem))
    if faults:
        advice = _ADVICE.get(proposal.status, _LOCAL_FAILURE)
        if broken and explain:
            advice = explain(trajectory, violations, advice)
        raise SolveError(
            f"Found no schedule that meets every constraint. In the best one, {'; '.join(faults)}. "
            + advice
        )
    if next_best and (doubts := violations_along(problem, next_best, sizes).describe(problem)):
        raise Doubtful(
            f"A constraint is in doubt: it holds in one accurate simulation, and in another "
            f"{doubts[0]}. {UNSTABLE}"
        )
    refuse_slivers(problem.rulebook, schedule)
    stats |= proposal.stats
    noise = 0.0 if sizes is None else _NOISE * sizes[-1]
    stats["notes"] = (
        *stats.get("notes", ()),
        *(_LAPSED.format(problem.plant.path_names[i]) for i in violations.lapsed),
        *_notes(problem, trajectory, stats.get("objective"), noise),
    )
    if (relaxed := stats.get("relaxed_cost")) is not None and trajectory.cost < relaxed:
        stats["relaxed_cost"] = None
        if trajectory.cost < relaxed - max(_SAME_COST * abs(relaxed), noise):
            stats["notes"] += (_BEATEN.format(relaxed),)
    return Solution(
        **vars(simulation_of(problem, schedule, trajectory)),
        status=proposal.status,
        stats=Stats(**stats, verify_time=time.process_time() - started),
        short_last_mode=waived,
    )


def schedule_of(problem: NominalProblem, plan: Plan) -> Schedule:
    values = [problem.values[v] for v in plan.values]
    return Schedule(values, np.diff(plan.edges), problem.start_time)


def simulation_of(
    problem: NominalProblem, schedule: Schedule, trajectory: Trajectory
) -> Simulation:
    """The public form of a trajectory, on the problem's own clock."""
    plan = trajectory.plan
    t, edges = problem.start_time + trajectory.t, problem.start_time + plan.edges
    distinct, lasting = np.append(np.diff(t) > 0, True), np.diff(edges) > 0
    controls = Controls(np.append(edges[:-1][lasting], edges[-1]), plan.controls[lasting])
    t, x = t[distinct], trajectory.x[distinct, : problem.plant.stated_nx]
    t.flags.writeable = x.flags.writeable = False
    costs = _costs(problem, trajectory)
    return Simulation(
        trajectory.cost + costs.switching,
        schedule,
        t,
        x,
        controls,
        problem.values,
        soft_cost=costs.soft,
        costs=costs,
        state_names=problem.state_names,
        control_names=problem.control_names,
    )


def _costs(problem: NominalProblem, trajectory: Trajectory) -> Costs:
    plan, running = trajectory.plan, float(trajectory.y[-1, -1])
    fees = problem.fees_along(plan.values[np.diff(plan.edges) > 0].tolist())
    terminal = trajectory.cost - running
    if not problem.plant.has_soft:
        return Costs(running, terminal, fees, 0.0)
    part = copy.copy(problem)
    assign(part, plant=problem.plant.soft_part)
    sizes = peaks(problem, trajectory, np.ones(trajectory.y.shape[1]))
    on_path = max(float(integrate(part, plan, samples=1, sizes=sizes).y[-1, -1]), 0.0)
    at_end = float(part.plant.terminal(trajectory.x[-1]))
    return Costs(running - on_path, terminal - at_end, fees, on_path + at_end)


def _notes(
    problem: NominalProblem, trajectory: Trajectory, objective: float | None, noise: float
) -> list[str]:
    notes = []
    size = max(abs(trajectory.cost), np.abs(trajectory.y[:, -1]).max())
    if (
        objective is not None
        and abs(objective - trajectory.cost) > max(_MISJUDGED * size, noise) > 0
    ):
        notes.append(
            f"the optimiser's own objective is {objective:.6g}, so its grid is coarse for this "
            "model. More nodes, or integrator='collocation', may give a better schedule."
        )
    return notes
