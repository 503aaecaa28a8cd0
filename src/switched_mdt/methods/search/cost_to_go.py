"""An estimate of the cost still to come from a state, expanded around a reference trajectory.

This is the backward pass of differential dynamic programming (Jacobson and Mayne, 1970) with the
inputs held fixed. It has no term for feedback, and lets the curvature fade with time in its place.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array, Indices
from ...numerics import work
from ...numerics.buffers import batched_rates
from ...numerics.plan import Plan, edges_of
from ...numerics.request import Request
from ...numerics.rows import step_rows
from ...numerics.single.kernel import Kernel
from ...numerics.single.terminal import terminal_terms
from ...paper.cia import Relaxed
from . import settings
from .pool import Candidate, StatesAndAdjoints
from .walls import Walls, hard_walls, has_walls, joined, soft_walls

# The work for each cell: so many matrix products, with the decompositions counted in.
_PRODUCTS = 60
# The recursion takes so many NumPy calls for each cell.
_CALLS = 15


class Reference(NamedTuple):
    """A relaxed solution or a schedule, on equal cells, with what it costs.

    `weights` has shape (cells, values) and `controls` (cells, values, controls).
    """

    trajectory: StatesAndAdjoints
    weights: Array
    controls: Array
    cost: float
    #: The walls beyond what the adjoints hold, if the solver has told.
    walls: Walls | None = None

    @staticmethod
    def of_relaxed(relaxed: Relaxed) -> "Reference":
        adjoints = np.vstack([relaxed.costates[0], relaxed.costates])
        trajectory = StatesAndAdjoints(relaxed.times, relaxed.states, adjoints)
        return Reference(trajectory, relaxed.weights, relaxed.controls, relaxed.objective)

    @staticmethod
    def of_candidate(
        request: Request, candidate: Candidate, relaxed: Relaxed | None
    ) -> "Reference":
        """The values that are not in force take their controls from `relaxed`, if there is one."""
        problem = request.problem
        plan = candidate.plan
        trajectory = candidate.trajectory()
        cells = min(len(trajectory.times), settings.CURVATURE_ENTRIES // problem.plant.nx**2)
        cells, count = max(cells, settings.LEAST_CELLS), len(problem.values)
        middles = (np.arange(cells) + 0.5) / cells
        piece = plan.edges[1:-1].searchsorted(middles * plan.edges[-1])
        controls = np.repeat(plan.controls[piece, None], count, axis=1)
        if relaxed is not None:
            controls = relaxed.controls[(middles * len(relaxed.controls)).astype(int)]
            controls[np.arange(cells), plan.values[piece]] = plan.controls[piece]
        return Reference(
            trajectory, np.eye(count)[plan.values[piece]], controls, candidate.objective
        )

    def controls_for(self, sequence: Sequence[int], dwell: Array) -> Plan:
        """A schedule with the controls that each of its values has here."""
        edges = edges_of(dwell)
        cells = np.linspace(0, dwell.sum(), len(self.controls) + 1)
        plan = Plan.between(
            edges, np.array(sequence), np.empty((len(dwell), 0)), self.trajectory.states[0]
        )
        if not self.controls.size:
            return plan
        plan = plan.split(cells, 0.0)
        own = self.controls[cells[1:-1].searchsorted(plan.edges[:-1], "right"), plan.values]
        return replace(plan, controls=own)

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and the adjoints, with a row for each of `times`."""
        known, states, adjoints = self.trajectory
        position = np.interp(times, known, np.arange(len(known)))
        left = np.minimum(position.astype(int), len(known) - 2)
        share = (position - left)[:, None]
        return (
            (1 - share) * states[left] + share * states[left + 1],
            (1 - share) * adjoints[left] + share * adjoints[left + 1],
        )


class Estimate(NamedTuple):
    """``adjoint·δ + δ·curvature δ / 2`` and the `walls`, where δ is the distance from `state`."""

    state: Array
    adjoint: Array
    curvature: Array
    walls: Walls | None

    def __call__(self, x: Array) -> Array:
        away = x - self.state
        smooth: Array = ((self.adjoint + 0.5 * away @ self.curvature) * away).sum(axis=-1)
        return smooth + self.walls.cost(away) if self.walls else smooth


class _Expansion(NamedTuple):
    """Each cell's own curvature, its transition matrix, and the slope of its cost by the state.

    The first two are in units of each state's size, so that decompositions are well conditioned.
    """

    curvatures: Array
    transitions: Array
    cost_slopes: Array


class CostToGo:
    """The slope is the reference's adjoint. The curvature adds up the Hamiltonian's along the
    linearised flow, and forgets, because later switches can undo a deviation."""

    def __init__(self, request: Request, reference: Reference) -> None:
        times, states, _ = reference.trajectory
        #: The request, with the reference's horizon and initial state.
        self.request = request = request.around(float(times[-1]), states[0])
        self.reference = reference
        usual = settings.LEAST_PRICED_COST * request.scales.cost
        self._size = float(np.fmax(abs(reference.cost), usual))
        #: What it costs to break a constraint by its whole size, at the end or throughout.
        self.constraint_price = settings.CONSTRAINT_PRICE * self._size
        self._cell = request.problem.horizon / len(reference.weights)
        self._units = np.outer(request.scales.states, request.scales.states)

    @cached_property
    def _expansion(self) -> _Expansion:
        request, unit = self.request, self.request.scales.states
        cells, nx = len(self.reference.weights), len(unit)
        slopes, curvatures = self._linearise()
        curvatures[-1] += self._final_curvature()
        loop = request.problem.periodic_states
        curvatures[-1, loop, loop] += self.constraint_price / unit[loop] ** 2
        flow = _finite(slopes[:, :nx] * unit / unit[:, None])
        request.budget.spend(cells * (_PRODUCTS * work.PRODUCT * nx**3 + _CALLS * work.NUMPY_CALL))
        # The Cayley form of the exponential stays bounded on stiff models.
        transitions = np.linalg.pinv(np.eye(nx) - flow / 2) @ (np.eye(nx) + flow / 2)
        return _Expansion(_convex(_finite(curvatures * self._units)), transitions, slopes[:, nx])

    def _linearise(self) -> tuple[Array, Array]:
        """Each cell's slopes of its change of state and cost, and its Hamiltonian's curvature."""
        reference, changes = self.reference, Kernel.of(self.request).changes
        cells, nx = len(reference.weights), self.request.problem.plant.nx
        _, adjoints = reference.at(self._cell * np.arange(1.0, cells + 1))
        with_cost = np.column_stack([adjoints, np.ones(cells)])
        slopes, curvatures = np.zeros((cells, nx + 1, nx)), np.zeros((cells, nx, nx))
        for value in np.flatnonzero(reference.weights.any(axis=0)).tolist():
            jacobian, hessian = changes.at(value, self._rows_at_cell_ends(value), with_cost)
            slopes += reference.weights[:, value, None, None] * jacobian[..., :nx]
            curvatures += reference.weights[:, value, None, None] * hessian[:, :nx, :nx]
        return slopes, curvatures

    @cached_property
    def path_sizes(self) -> Array:
        """How large the path constraints get on the reference.

        Their usual sizes are those of one value held throughout, which grow with the horizon.
        """
        request, reference, h = self.request, self.reference, self._cell
        values = reference.weights.argmax(axis=1)
        cells = np.arange(len(values))
        t = request.problem.start_time + h * (cells + 0.5)
        rows = step_rows(t, h, reference.controls[cells, values], t)
        arguments = np.hstack([reference.at(h * (cells + 0.5))[0], rows])
        reached = _finite(np.abs(Kernel.of(request).path.value(values, arguments))).max(axis=0)
        usual = request.scales.path
        return np.where(reached > settings.ALWAYS_ACTIVE * usual, np.minimum(reached, usual), usual)

    @cached_property
    def transitions(self) -> Array:
        """How each cell carries a deviation of the state from its start to its end."""
        unit = self.request.scales.states
        return self._expansion.transitions * unit[:, None] / unit

    @cached_property
    def walls(self) -> Walls | None:
        return joined([*self._soft_walls, *self._hard_walls])

    @cached_property
    def _soft_walls(self) -> list[Walls]:
        values = self.reference.weights.argmax(axis=1)
        return soft_walls(self.request, values, self._rows_at_cell_ends(values))

    @cached_property
    def _hard_walls(self) -> list[Walls]:
        problem, values = self.request.problem, self.reference.weights.argmax(axis=1)
        if not problem.has_only_ticks_to_choose:
            return []
        sizes = self.path_sizes if problem.plant.steered_paths else np.empty(0)
        rows = self._rows_at_cell_ends(values)
        return hard_walls(
            self.request, values, rows, settings.WALL_PRICE * self.constraint_price, sizes
        )

    def slopes_without_walls(self) -> Array:
        """Of the cost by the state at each cell's end, with no `Soft` limit's price in them."""
        slopes = self._expansion.cost_slopes.copy()
        if end := terminal_terms(self.request):
            slopes[-1] += end.cost_slope(self.reference.trajectory.states[-1])
        for walls in self._soft_walls:
            # CasADi gives a kink the mean of its two slopes.
            np.subtract.at(
                slopes, walls.cells, np.heaviside(walls.levels, 0.5)[:, None] * walls.slopes
            )
        return _finite(slopes)

    def _rows_at_cell_ends(self, values: Indices | int) -> Array:
        """The reference's states, each with a step's row for its cell and that value."""
        reference, h = self.reference, self._cell
        ends = h * np.arange(1.0, len(reference.weights) + 1)
        t = self.request.problem.start_time + ends
        controls = reference.controls[np.arange(len(ends)), values]
        return np.hstack([reference.at(ends)[0], step_rows(t, h, controls, t - h / 2)])

    def _final_curvature(self) -> Array | float:
        """The terminal cost's, and a penalty across each terminal constraint that binds."""
        if (end := terminal_terms(self.request)) is None:
            return 0.0
        x = self.reference.trajectory.states[-1]
        rows = end.value(x, end.exact_slacks(x) if end.slacks else np.empty(0))
        slopes, _, hessian = end.derivatives(x, np.eye(1, len(rows))[0])
        own = slice(1, 1 + self.request.problem.plant.n_terminal)
        binding = slopes[own][rows[own] > -settings.TIGHT]
        return hessian + self.constraint_price * binding.T @ binding

    def options(self, times: Array) -> tuple[Array, Array]:
        """`every_value` at the `times`, and by how much its Hamiltonian exceeds the least."""
        problem, reference = self.request.problem, self.reference
        states, adjoints = reference.at(times)
        controls = reference.controls[
            (times / problem.horizon * len(reference.controls)).astype(int)
        ]
        rates = every_value(self.request, times, states, controls)
        excess = np.nan_to_num(hamiltonians(rates, adjoints), nan=np.inf)
        for own, value in zip(excess, problem.values, strict=True):
            opens, closes = problem.rulebook.windows_of(value).T[..., None]
            own[~((opens <= times) & (times <= closes)).any(axis=0)] = np.inf
        return rates, excess - excess.min(axis=0)

    def regrets(self, times: Array, groups: np.ndarray) -> Array:
        """What having to stay in each group loses to first order, from the start to each time.

        `groups` has a row for each value and a column for each group.
        """
        _, excess = self.options((times[:-1] + times[1:]) / 2)
        best = np.array([excess[group].min(axis=0) for group in groups.T])
        # Being held into a ban is the referee's to refuse.
        return np.pad((_finite(best) * np.diff(times)).cumsum(axis=1), [(0, 0), (1, 0)])

    def at(self, times: Array, memory: float) -> list[Estimate]:
        """The estimate at each of `times`, up to a constant. It forgets in the time `memory`."""
        total = self._curvatures(memory) if memory else np.zeros((1, *self._units.shape))
        cells = np.clip(np.round(times / self._cell).astype(int) - 1, 0, len(total) - 1)
        rows = zip(*self.reference.at(times), cells, strict=True)
        ahead = []
        if memory and (walls := self._walls_left()):
            ahead = walls.seen_from_each_cell(np.exp(-self._cell / memory) * self.transitions)
        return [Estimate(x, slope, total[k], ahead[k] if ahead else None) for x, slope, k in rows]

    def _walls_left(self) -> Walls | None:
        """What the adjoints do not hold of the walls. Past a soft limit, they hold its price."""
        if self.reference.walls or not has_walls(self.request.problem):
            return self.reference.walls
        near = settings.ON_WALL * self.request.scales.states
        soft = [
            w.less(np.heaviside(w.levels - np.abs(w.slopes) @ near, 0)) for w in self._soft_walls
        ]
        return joined([*soft, *self._hard_walls])

    def _curvatures(self, memory: float) -> Array:
        own, transitions, _ = self._expansion
        total, kept = own.copy(), np.exp(-self._cell / memory)
        for k in reversed(range(len(total) - 1)):
            transition = transitions[k + 1]
            total[k] += kept * transition.T @ total[k + 1] @ transition
        return _finite(total / self._units)


def every_value(request: Request, times: Array, states: Array, controls: Array) -> Array:
    """The dynamics and running cost, of shape (values, times, states + 1).

    `controls` has shape (times, values, controls).
    """
    plant, t = request.problem.plant, request.problem.start_time + times
    rates = batched_rates(plant)
    clock = np.column_stack([t, t])
    request.budget.spend(len(plant.rates) * len(times) * request.model_work)
    values = range(len(plant.rates))
    return np.array([rates(np.full(len(t), v), clock, states, controls[:, v])[0] for v in values])


def hamiltonians(rates: Array, adjoints: Array) -> Array:
    """H = L + λ·f, with a row for each value."""
    return rates[..., -1] + (rates[..., :-1] * adjoints).sum(axis=-1)


def _finite(numbers: Array) -> Array:
    return np.nan_to_num(numbers, posinf=0, neginf=0)


def _convex(matrices: Array) -> Array:
    """Each symmetric matrix without its negative curvatures."""
    curvatures, axes = np.linalg.eigh(matrices)
    return axes * np.maximum(curvatures, 0)[:, None] @ axes.transpose(0, 2, 1)
