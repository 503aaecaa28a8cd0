"""Switching time optimisation (5) as a method, and the last step of the methods built on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, SolveError
from ..model import checks
from ..model.checks import Array, Value
from ..model.options import assign, checked_init
from ..model.problem import Problem
from ..model.rulebook import SHORTEST_MODE
from ..numerics.plan import Plan, merged
from ..numerics.single_shooting import SingleShooting
from ..numerics.switching_times import Optimum, descend, polish
from ..numerics.timing import timing_of
from .base import Method, Proposal, Request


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


def feasible(problem: Problem, plan: Plan) -> Plan | None:
    """The plan with the nearest dwell times that keep the rules, if there are any."""
    timing = timing_of(problem, plan.sequence)
    dwell = None if timing is None else timing.nearest(plan.dwell)
    return None if dwell is None else plan.retimed(dwell)


def thinned(problem: Problem, plan: Plan) -> Plan:
    """Make a plan keep minimum dwell times, by dropping its shortest modes while it must."""
    while (result := feasible(problem, plan)) is None:
        plan = plan.without(np.arange(len(plan.dwell)) == plan.dwell.argmin())
    return result


def without_slivers(problem: Problem, plan: Plan) -> Plan | None:
    """The plan less the modes that have shrunk to nothing, if there are any and the rules agree."""
    slivers = plan.dwell < 10 * SHORTEST_MODE * problem.horizon
    return feasible(problem, plan.without(slivers)) if slivers.any() else None


def settled(request: Request, plan: Plan, grid: Array) -> Plan:
    """Solve (5) on a coarse grid, which leaves the fine one a single step to take."""
    plan = plan.rescheduled(*merged(plan.sequence, plan.dwell), request.coarse_pieces)
    shooting = SingleShooting(request.setup, plan, grid)
    point = descend(shooting, timing_of(request.problem, plan.sequence), 1e-6, last_step=True).point
    return feasible(request.problem, shooting.plan_at(point.z)) or plan


def finish(request: Request, plan: Plan, tolerance: float = 1e-8) -> Optimum:
    """Solve (5) on the final grid, from a plan that keeps the rules."""
    meter, plant = request.setup.meter, request.problem.plant
    if not meter.expired:
        plan = plan.rescheduled(*merged(plan.sequence, plan.dwell), request.final_pieces)
    timing = timing_of(request.problem, plan.sequence)
    # Constraints met on a coarse grid would fail the gate, so their polish may overrun a little.
    grace = 1.0 if plant.constrained else -np.inf
    with meter.allowing(max(meter.remaining, grace)):
        optimum = polish(
            request.setup,
            plan,
            timing,
            request.nodes,
            multiple=request.multiple,
            tolerance=tolerance,
        )
    return replace(optimum, plan=without_slivers(request.problem, optimum.plan) or optimum.plan)
