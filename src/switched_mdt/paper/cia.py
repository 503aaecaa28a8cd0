"""Combinatorial integral approximation, the baseline of section 4: relax, round, solve again."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array, Indices
from ..model.schedule import merged
from ..numerics.multiple.nlp import Nlp, Result
from ..numerics.multiple.nodes import Nodes, even_times, simulated_states
from ..numerics.plan import Plan
from ..numerics.proposal import Proposal
from ..numerics.request import Request
from ..numerics.rounding.task import Rounding, Task, rounding_task
from ..status import Status


class Relaxed(NamedTuple):
    """`weights` has shape (intervals, values) and `controls` (intervals, values, controls).

    `states` has a row for each of `times`, and `costates` one for the end of each interval.
    """

    times: Array
    weights: Array
    controls: Array
    states: Array
    costates: Array
    objective: float
    status: Status

    @property
    def plan(self) -> Plan:
        """For simulating the relaxed dynamics."""
        return Plan.mixed(self.times, self.weights, self.controls, self.states[0])

    def rounded(self, indices: Indices) -> Plan:
        """One value on each interval, with the controls that it has there."""
        controls = self.controls[np.arange(len(indices)), indices]
        return Plan.between(self.times, indices, controls, self.states[0])


class OuterConvexification:
    """Step 1, the relaxed problem: ẋ = Σ_v α_v f(x, u_v, v), with weights α ≥ 0 that add up to 1.

    The costs and constraints are mixed in the same way, and no switching rule applies. Weights
    and controls are constant on each of `nodes` equal intervals.
    """

    def __init__(self, request: Request, nodes: int, cost_unit: float) -> None:
        problem = request.problem
        scales = request.scales
        count = len(request.problem.values)
        self.times = np.linspace(0, problem.horizon, nodes + 1)
        mixed = np.full(nodes, count)  # One past the last value's index stands for their mixture.
        even = np.full((nodes, count), 1 / count)
        controls = np.tile(scales.first_controls, (nodes, request.control_sets))
        states = simulated_states(request, mixed, self.times, np.hstack([even, controls]))

        self.nlp = nlp = Nlp(cost_unit)
        x = nlp.unknown("x", states, unit=scales.states)
        # The last weight is one minus the others, which spares an unknown and an equation a node.
        others = nlp.unknown("weights", even[:, :-1], low=0.0, high=1.0)
        self.alpha = ca.vertcat(others, 1 - ca.DM.ones(1, count - 1) @ others)
        low, high = np.tile(problem.control_limits, request.control_sets)
        sizes = np.tile(scales.controls, request.control_sets)
        self.u = u = nlp.unknown("u", controls, low, high, unit=sizes)
        self._control_shape = nodes, request.control_sets, problem.plant.nu

        grid = Nodes(
            request, nlp, mixed, *even_times(request, nlp, nodes), x, ca.vertcat(self.alpha, u)
        )
        L, self._F = grid.runge_kutta_steps()
        give = nlp.unknown("give", [1.0], low=0.0) if request.is_elastic else None
        nlp.minimise(*([L, *grid.terminal_cost()] if give is None else [give]))
        grid.add_boundary(give)
        nlp.equal(x[:, 1:], self._F, unit=scales.states)
        if count > 2:
            nlp.at_least(self.alpha[-1, :], 0.0)
        grid.add_constraints(give=0.0 if give is None else give)

    def read(self, result: Result) -> Relaxed:
        others = result.found["weights"]
        weights = np.column_stack([others, np.maximum(1 - others.sum(axis=1), 0)])
        controls = result.found["u"].reshape(self._control_shape)
        return Relaxed(
            self.times / self.times[-1] * result.found.get("end", self.times[-1]),
            weights / weights.sum(axis=1, keepdims=True),
            np.broadcast_to(controls, (*weights.shape, controls.shape[2])).copy(),
            result.found["x"],
            self.nlp.prices(self._F, result.multipliers),
            result.objective,
            result.status,
        )


def approximate(
    request: Request,
    relaxed: Relaxed,
    round_weights: Callable[[Task], Rounding],
    solve_controls: Callable[[Plan], Proposal],
) -> tuple[Proposal, Rounding]:
    """Steps 2 and 3: round the weights, and solve for the controls with the schedule fixed.

    `round_weights` picks one value an interval, so that each lasts its minimum dwell time and
    η = max |∫(weight − rounded) dt|, over time and values, is least. It never sees the state.
    """
    problem, nodes = request.problem, len(relaxed.weights)
    least = problem.rulebook.min_dwells()
    rounding = round_weights(
        rounding_task(relaxed.times, relaxed.weights, least, problem.last_mode)
    )
    sequence, counts = merged(rounding.indices.tolist(), np.ones(nodes))
    dwell = counts * problem.horizon / nodes
    if not problem.control_bounds:
        return Proposal(
            Plan.holding(sequence, dwell, problem.middle_controls), Status.CONVERGED
        ), rounding
    controls = relaxed.rounded(rounding.indices).controls
    return solve_controls(Plan(sequence, dwell, counts.astype(int), controls)), rounding
