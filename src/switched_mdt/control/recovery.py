"""Inputs for a plant that has no feasible plan: the rest of the last one, or the way back."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..attempts import noted
from ..basics.tolerances import SHORTEST_MODE
from ..gate.accuracy import Doubtful, certified
from ..gate.domain import NegativeRoot, refuse_negative_roots
from ..gate.simulation import integrate
from ..gate.verify import schedule_of, simulation_of
from ..gate.violations import violations_along
from ..methods.probing import measure_scales
from ..model.problem import NominalProblem, Problem
from ..numerics.plan import Plan
from ..results.solution import Solution
from ..simulating import initial_state, plan_of

# A path constraint that is broken by its whole size throughout costs so many times the dearest
# constant input. A cell's delay in mending one percent then outweighs all costs.
_BROKEN_NOW = 1e4
# One that holds so far costs this, if it must give at all.
_KEPT_SO_FAR = 1e6
# A terminal one costs this, as the plant's limits come before its goals.
_AT_END = 1e2


def rest_of(old: Solution, stated: Problem) -> Plan | None:
    """What remains of a plan, from the problem's state. None if too little does for a mode."""
    problem, lead = stated.nominal(), old.schedule.start_time - stated.start_time
    if (left := min(lead + old.horizon, problem.latest_end)) <= SHORTEST_MODE * problem.time_scale:
        return None
    x0 = np.clip(initial_state(problem, old), *problem.x0_limits)
    return replace(plan_of(problem, old.schedule, old.controls, lead, left), x0=x0)


def keeps_rules(rest: Plan, problem: Problem) -> bool:
    """For as long as it lasts."""
    ends = {"earliest_end": rest.edges[-1], "latest_end": rest.edges[-1]}
    book = replace(problem.rulebook, last_mode="free", **ends)
    return not book.broken(schedule_of(problem.nominal(), rest))


def as_it_goes(stated: Problem, plan: Plan, source: Solution) -> tuple[Solution, list[str]]:
    """The plan as simulated, with the status and stats of `source`; and what it breaks."""
    problem, notes = stated.nominal(), []
    with np.errstate(all="ignore"):
        try:
            trajectory = certified(problem, plan).trajectory
            refuse_negative_roots(problem, trajectory)
        except (Doubtful, NegativeRoot) as error:
            # The plant needs its inputs all the same.
            trajectory = integrate(problem, plan)
            notes.append(f"its states and cost from the measured state are void. {error}")
        faults = violations_along(problem, trajectory, None).describe(problem)
        result = simulation_of(problem, schedule_of(problem, plan), trajectory)
    if faults:
        notes.append(f"from the measured state it breaks constraints: {'; '.join(faults)}.")
    stats = replace(
        source.stats,
        objective=None,
        relaxed_cost=None,
        lower_bound=None,
        optimum=None,
        optimum_error=None,
        notes=(),
    )
    return noted(Solution(**vars(result), status=source.status, stats=stats), *notes), faults


def softened(stated: Problem) -> Iterator[NominalProblem]:
    """With prices far above all costs on constraints on the state: first on few, and then on all.

    At first a path constraint that still holds stays hard, so mending one does not break another.
    """
    problem = stated.nominal()
    with np.errstate(all="ignore"):
        plant, scales = problem.plant, measure_scales(problem)
    held = np.abs(scales.held_costs[np.isfinite(scales.held_costs)])
    cost = held.max(initial=scales.cost) + problem.switch_fees.max()
    now = [problem.start_time] * 2, problem.x0, problem.middle_controls
    least = np.min([path(*now).full().ravel() for path in plant.paths] or [[]], axis=0)
    on_path = (
        cost * np.where(least > 0, _BROKEN_NOW, _KEPT_SO_FAR) / scales.path / problem.time_scale
    )
    at_end = dict(zip(plant.terminal_names, cost * _AT_END / scales.terminal, strict=True))
    every = dict(zip(plant.path_names, on_path, strict=True))
    broken = dict(itertools.compress(every.items(), least > 0))
    if broken or at_end:
        yield problem.restated(prices=broken | at_end)
    if len(broken) < len(every):
        yield problem.restated(prices=every | at_end)
