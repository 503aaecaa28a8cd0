"""Simulate a given schedule, and carry a problem forward along one."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .basics import checks
from .basics.checks import Array
from .basics.options import assign, checked_call
from .basics.tolerances import ROUNDING_ERROR, SAME_TIME, TYPED_TIME, resolution
from .errors import ProblemError
from .gate.accuracy import certified
from .gate.domain import refuse_negative_roots
from .gate.peaks import peak_states, peaks_reached
from .gate.simulation import integrate
from .gate.verify import schedule_of, simulation_of
from .model.free import raised
from .model.labelled import in_order
from .model.problem import NominalProblem, Problem
from .model.schedule import Controls, Schedule
from .numerics.plan import Plan
from .results.solution import Simulation


@checked_call
def simulate(
    problem: Problem, schedule: Schedule | Simulation, controls: Controls | None = None
) -> Simulation:
    """Simulate a schedule from the problem's start, to a relative error of 1e-7.

    Rules and constraints are not checked, so any schedule can be costed.

    Parameters
    ----------
    problem
        The model, its cost and its initial state.
    schedule
        A schedule, or a solution, which brings its controls along. The dwell times must add up
        to the horizon within 0.1%, as rounded figures do; the last mode takes up the difference.
        If ``x0`` has `Free` entries, it must be a solution, which brings those along too.
    controls
        The continuous controls, if the problem has any, on the schedule's clock.

    Returns
    -------
    Simulation
        The states over time, and the cost.

    Raises
    ------
    SolveError
        If the model is undefined along the schedule, or so unstable that the result is in doubt.
    """
    problem = nominal(problem)
    return simulate_plan(problem, stated_plan(problem, schedule, controls))


def stated_plan(
    problem: NominalProblem,
    given: Schedule | Simulation,
    controls: Controls | None,
    x0: Array | None = None,
) -> Plan:
    """The inputs that a user states for the whole horizon, from `x0` or else from their own."""
    schedule, controls = _inputs(problem, given, controls)
    total, book = schedule.dwell_times.sum(), problem.rulebook
    length = float(np.clip(total, book.earliest_end, book.latest_end))
    if abs(total - length) > TYPED_TIME * problem.time_scale:
        horizon = f"{length:g}"
        if problem.has_free_end:
            horizon = f"at least {horizon}" if total < length else f"at most {horizon}"
        raise ProblemError(
            f"The dwell times add up to {total:g}, but the horizon is {horizon}. "
            f"Change them, or simulate problem.replace(horizon={total:g})."
        )
    plan = plan_of(problem, schedule, controls, 0.0, length)
    return replace(plan, x0=initial_state(problem, given) if x0 is None else x0)


@checked_call
def advance(problem: Problem, solution: Schedule | Simulation, duration: float) -> Problem:
    """The problem that remains after following a solution for a while: a receding horizon's step.

    The result has the simulated state as ``x0``, a later ``start_time``, the same horizon, and
    the modes so far as ``previous``, so that dwell rules hold across solves. To use a measured
    state, call ``.replace(x0=...)`` on it. A new forecast goes in the same way, with the function
    that reads it: the data need not cover the new horizon until the problem is solved.

    A `Free` state keeps what the solution chose, unless it is a peak: one that never moves, is not
    read by the dynamics, relaxes path constraints as it rises, and has a price. With ``params``
    that price may be 0. A peak stays `Free`, from the highest that was really reached so far.

    Parameters
    ----------
    problem
        The problem that was solved.
    solution
        A solution or a schedule, which is followed from the problem's ``start_time`` on its own
        clock. So a loop may go on with an earlier plan when a solve fails. A schedule that starts
        at 0 is followed from its beginning if it has one mode, or lies wholly in the past.
    duration
        How long the solution is followed.

    Returns
    -------
    Problem
        The problem to solve next.
    """
    duration = checks.number("duration", duration, positive=True)
    current = nominal(problem, duration)
    if current.periodic_states:
        raise ProblemError(
            "advance cannot carry a periodic problem forward, as its schedule just repeats. "
            "Advance problem.replace(periodic=False)."
        )
    schedule, controls = _inputs(current, solution, None)
    lead = _lead(problem, schedule, is_bare=schedule is solution)
    left = min(problem.latest_end, lead + schedule.dwell_times.sum())
    if duration > left + resolution(SAME_TIME * left, problem.start_time + duration):
        raise ProblemError(
            f"duration is {duration:g}, longer than the solution or the horizon: from t = "
            f"{problem.start_time:.12g} on, {max(left, 0):g} is left."
        )
    plan, peaks = plan_of(current, schedule, controls, lead, duration), peak_states(current)
    # Nothing that happens depends on a peak, so a bare schedule need not say what it is.
    is_known = schedule is solution and set(current.free_states) <= set(peaks)
    plan = replace(plan, x0=current.x0 if is_known else initial_state(current, solution))
    x0, followed = follow(current, plan, peaks)
    problem = copy.copy(problem)
    assign(problem, awaits_data=True)
    now = problem.start_time + duration
    past = problem.rulebook.past_after(followed.schedule.sequence, followed.schedule.dwell_times)
    return problem.replace(x0=x0, start_time=now, previous=past.ending_at(now))


def follow(
    problem: NominalProblem, plan: Plan, peaks: list[int], *, is_checked: bool = True
) -> tuple[list[Any], Simulation]:
    """The ``x0`` that a plan leads to, with each peak `Free` above its floor; and the way there."""
    followed = simulate_plan(problem, plan, is_checked=is_checked)
    x0 = followed.x[-1].tolist()
    with np.errstate(all="ignore"):
        for i, reached in peaks_reached(problem, plan, peaks).items():
            x0[i] = raised(problem.stated_x0[i], reached)
    return x0, followed


def _lead(problem: Problem, schedule: Schedule, *, is_bare: bool) -> float:
    """How long after the problem's start the schedule begins: 0, or less if it is under way."""
    lead, now = schedule.start_time - problem.start_time, problem.start_time
    slack = resolution(SAME_TIME * problem.time_scale, now)
    is_apart = len(schedule) == 1 or not 0 < now < schedule.edges[-1] - slack
    if abs(lead) <= slack or (is_bare and not schedule.start_time and is_apart):
        return 0.0
    if lead > 0:
        raise ProblemError(
            f"The solution begins at t = {schedule.start_time:.12g}, after the problem's "
            f"start_time {now:.12g}. Advance the problem that it solves."
        )
    return lead


def nominal(problem: object, length: float = np.inf) -> NominalProblem:
    """The problem with numbers for what is free. Its data must cover it, or that `length` of it."""
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem must be a Problem, not {problem!r}. Use sm.Problem or sm.benchmark."
        )
    problem.check_data(min(length, problem.latest_end))
    return problem.nominal()


def initial_state(problem: NominalProblem, given: Schedule | Simulation) -> Array:
    """The problem's, with the entries that are free taken from a solution."""
    if not len(free := problem.free_states):
        return problem.x0
    if not isinstance(given, Simulation) or given.x.shape[1] != len(problem.x0):
        raise ProblemError(
            "x0 has Free entries, and only a solution of this problem says what they are. Pass "
            "one, or give numbers with problem.replace(x0=...)."
        )
    x0 = problem.x0.copy()
    x0[free] = given.x[0, free]
    return x0


def _inputs(
    problem: NominalProblem, given: Schedule | Simulation, controls: Controls | None
) -> tuple[Schedule, Controls | None]:
    if isinstance(given, Simulation):
        controls, given = controls or given.controls, given.schedule
    if not isinstance(given, Schedule):
        raise ProblemError(f"schedule must be a Schedule or a Solution, not {given!r}.")
    if controls is None and not problem.plant.nu:
        return given, None
    if not isinstance(controls, Controls):
        raise ProblemError(
            "The problem has continuous controls. Pass a Solution, or "
            "controls=sm.Controls(times, levels)."
        )
    slack = TYPED_TIME * problem.time_scale
    if controls.times[0] > given.edges[0] + slack or controls.times[-1] < given.edges[-1] - slack:
        raise ProblemError("controls must cover the whole schedule. Extend their times.")
    return given, controls


def plan_of(
    problem: NominalProblem,
    schedule: Schedule,
    controls: Controls | None,
    lead: float,
    length: float,
) -> Plan:
    """The inputs over a `length` of time, if the schedule begins `lead` after its start."""
    values = np.array(checks.known_values("schedule", schedule.sequence, problem.values))
    if controls is None:
        controls = Controls([0, 1], problem.middle_controls[None])
    if controls.levels.shape[1] != problem.plant.nu:
        raise ProblemError(
            f"The controls have {controls.levels.shape[1]} columns, but control_bounds has "
            f"{problem.plant.nu} pairs. Give one column for each."
        )
    levels = controls.levels
    if problem.control_names and set(controls.labels) & set(problem.control_names):
        by_label = dict(zip(controls.labels, levels.T, strict=True))
        levels = np.column_stack(in_order("controls", by_label, problem.control_names))
    switches = lead + np.cumsum(schedule.dwell_times[:-1])
    changes = lead + controls.times[1:-1] - schedule.start_time
    inner = np.union1d(switches, changes if problem.plant.nu else [])
    tiny = ROUNDING_ERROR * length
    inner = inner[
        (np.diff(inner, prepend=-np.inf) > tiny) & (inner > tiny) & (inner < length - tiny)
    ]
    edges = np.concatenate([[0.0], inner, [length]])
    middles = (edges[1:] + edges[:-1]) / 2
    return Plan.between(
        edges,
        values[switches.searchsorted(middles)],
        levels[changes.searchsorted(middles)],
    )


def simulate_plan(problem: NominalProblem, plan: Plan, *, is_checked: bool = True) -> Simulation:
    """Unless it `is_checked`, the states may be in doubt, or outside the model's domain."""
    with np.errstate(all="ignore"):
        trajectory = certified(problem, plan).trajectory if is_checked else integrate(problem, plan)
        if is_checked:
            refuse_negative_roots(problem, trajectory)
        return simulation_of(problem, schedule_of(problem, plan), trajectory)
