"""Single shooting: the cost and constraints as functions of switching times and controls alone.

The steps lie on a fixed grid, cut further at the plan's own edges, its knots. The accuracy then
does not depend on how long the modes grow, and costs of different sequences can be compared.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array, Indices
from ...basics.tolerances import SAME_TIME, TIME_TOLERANCE
from .. import work
from ..dwell import dwell_of
from ..events import closing_check
from ..plan import Plan
from ..request import Request
from ..rows import COST, LENGTH, STAGE_STATES, WITHIN, step_rows
from .derivatives import Chain
from .kernel import Kernel
from .sparse_chain import SparseChain
from .terminal import TerminalTerms, terminal_terms

# The work of a rollout that does not grow with the problem.
_ROLLOUT_WORK = 60 * work.NUMPY_CALL
# The same for its derivatives.
_DERIVATIVES_WORK = 150 * work.NUMPY_CALL
# The work of one constraint at one point.
_CONSTRAINT_WORK = 0.2
# How often the derivatives go over each entry of the sensitivities.
_PASSES = 6


class Blocks(NamedTuple):
    """Where each kind of variable stands among the `size` variables.

    A free end is the last of the `switches`, and `states` are the free entries of the initial one.
    """

    switches: slice
    controls: slice
    states: slice
    slacks: slice
    size: int

    @staticmethod
    def of(*counts: int) -> "Blocks":
        ends = [0, *itertools.accumulate(counts)]
        switches, controls, states, slacks = itertools.starmap(slice, itertools.pairwise(ends))
        return Blocks(switches, controls, states, slacks, ends[-1])


@dataclass
class Rollout:
    """One simulation. Step k begins at point k, and has the value ``values[k]`` and ``rows[k]``."""

    variables: Array
    points: Array
    knot_points: Indices
    cell: Indices
    piece: Indices
    values: Indices
    rows: Array
    x: Array
    stage_states: Array
    step_costs: Array
    cost: float
    constraints: Array
    adjoints: Array | None = None

    @cached_property
    def checks(self) -> tuple[Indices, Indices]:
        """The inner points and the end, in an order that stays as knots pass grid points."""
        on_grid = np.ones(len(self.points), bool)
        on_grid[self.knot_points], on_grid[0] = False, False
        points = np.concatenate([self.knot_points, np.flatnonzero(on_grid)])
        return points, points - 1


class Derivatives(NamedTuple):
    """The cost's gradient, the constraints' Jacobian and the Lagrangian's Hessian."""

    gradient: Array
    jacobian: Array
    hessian: Array


class SingleShooting:
    """The variables are the plan's switching times and controls, each in units of its scale.

    If the terminal cost has kinks, the slacks of its epigraph follow.
    """

    def __init__(
        self, request: Request, plan: Plan, grid: Array, margin: Array | float = 0.0
    ) -> None:
        """`grid` runs from 0 to the latest end. Path constraints are kept `margin` below 0.

        The initial state is the plan's, or else the problem's.
        """
        problem, scales, modes = request.problem, request.scales, len(plan.sequence)
        self.request, self.plan, self._grid, self._margin = request, plan, grid, margin
        self._kernel = Kernel.of(request)
        self._plant = problem.plant
        self._scales = scales
        self._end, self._free_end = terminal_terms(request), problem.has_free_end
        self._free, self._loop = problem.free_states, problem.periodic_states
        self._closing = closing_check(problem)
        self.x0 = plan.start(problem)
        self.start_time, self.end_time = problem.start_time, float(grid[-1])
        self.time_unit = (plan.dwell.sum() if self._free_end else scales.time) / modes
        switches = modes if self._free_end else modes - 1
        slacks = self._plant.n_slacks
        self.blocks = blocks = Blocks.of(switches, plan.controls.size, len(self._free), slacks)
        self.guess = np.zeros(blocks.size)
        self.guess[blocks.switches] = plan.dwell.cumsum()[:switches] / self.time_unit
        self.guess[blocks.controls] = (plan.controls / scales.controls).ravel()
        self.guess[blocks.states] = (self.x0 / scales.states)[self._free]

        self._piece_values = plan.values
        self._within = self.start_time + (grid[:-1] + grid[1:]) / 2
        by_dwell = plan.edge_matrix()[1:-1]
        if self._free_end:
            # The end is then a knot too, and the steps beyond it have no length.
            by_dwell = np.pad(plan.edge_matrix()[1:], [(0, 0), (0, 1)])
        self._knot_slopes = (by_dwell[:, :-1] - by_dwell[:, 1:]) * self.time_unit
        self._knot_offsets = by_dwell[:, -1] * self.end_time
        if self._end and slacks:
            self.guess[blocks.slacks] = self._end.exact_slacks(self.evaluate(self.guess).x[-1])

    def plan_at(self, variables: Array) -> Plan:
        dwell = dwell_of(variables[self.blocks.switches] * self.time_unit, self.end_time)
        x0 = self._initial_state(variables) if len(self._free) else None
        dwell = dwell[: len(self.plan.sequence)]
        controls = self._controls(variables)
        return replace(self.plan, dwell=dwell, controls=controls, x0=x0)

    def _initial_state(self, variables: Array) -> Array:
        if not len(self._free):
            return self.x0
        x0 = self.x0.copy()
        x0[self._free] = variables[self.blocks.states] * self._scales.states[self._free]
        return np.clip(x0, *self.request.problem.x0_limits)

    def _controls(self, variables: Array) -> Array:
        scaled = variables[self.blocks.controls].reshape(self.plan.controls.shape)
        return scaled * self._scales.controls

    def evaluate(self, variables: Array) -> Rollout:
        """The cost is infinite where the model is undefined or blows up."""
        plant, kernel, scales = self._plant, self._kernel, self._scales
        points, knot_points, piece = self._points(variables)
        cell, x0 = np.arange(len(piece)) - piece, self._initial_state(variables)
        if self._free_end:
            points = np.minimum(points, points[knot_points[-1]])
            piece = np.minimum(piece, len(self._piece_values) - 1)
        rows = step_rows(
            self.start_time + points[:-1],
            points[1:] - points[:-1],
            self._controls(variables)[piece],
            self._within[cell],
        )
        values = self._piece_values[piece]
        ends, rest = kernel.chain(values, x0, rows)
        rollout = Rollout(
            variables,
            points,
            knot_points,
            cell,
            piece,
            values,
            rows,
            x=np.concatenate([x0[None], ends]),
            stage_states=rest[:, STAGE_STATES],
            step_costs=rest[:, COST],
            cost=rest[:, COST].sum(),
            constraints=np.empty(0),
        )
        if plant.steered_paths:
            at_points, in_steps = self._path_checks(rollout)
            path = kernel.path.value(*self._path_arguments(rollout, at_points, in_steps))
            path = np.where(
                self._idle(rollout, at_points, in_steps), -scales.path, path + self._margin
            )
            rollout.constraints = (path / scales.path).ravel()
        if self._loop:
            gaps = ((ends[-1] - x0) / scales.states)[self._loop]
            rollout.constraints = np.concatenate([rollout.constraints, gaps, -gaps])
        if self._end:
            at_end = self._end.value(ends[-1], variables[self.blocks.slacks])
            rollout.cost += at_end[0]
            rollout.constraints = np.append(rollout.constraints, at_end[1:])
        on_constraints = len(rollout.constraints) * _CONSTRAINT_WORK
        self.request.budget.spend(_ROLLOUT_WORK + len(values) * kernel.step_work + on_constraints)
        if not np.isfinite(rollout.cost + ends[-1].sum() + rollout.constraints.sum()):
            rollout.cost = np.inf
        return rollout

    def _points(self, variables: Array) -> tuple[Array, Indices, Indices]:
        """The grid and the knots in order; where the knots stand; and each step's piece."""
        knots = self._knot_slopes @ variables[self.blocks.switches] + self._knot_offsets
        knots = np.minimum(np.maximum.accumulate(np.maximum(knots, 0.0)), self.end_time)
        knot_points = self._grid[1:-1].searchsorted(knots) + np.arange(1, len(knots) + 1)
        is_knot = np.zeros(len(self._grid) + len(knots), bool)
        is_knot[knot_points] = True
        points = np.empty(len(is_knot))
        points[knot_points], points[~is_knot] = knots, self._grid
        return points, knot_points, is_knot[:-1].cumsum()

    def _path_checks(self, rollout: Rollout) -> tuple[Indices, Indices]:
        """Where path constraints are evaluated: a point, and the step whose inputs apply."""
        points, steps = rollout.checks
        if self._plant.path_jumps:
            starts = np.append(points[:-1], 0)
        else:
            # The initial state is checked only if it can change.
            starts = np.zeros(min(len(self._free), 1), int)
        closing = [len(rollout.values)] if self._closing else []
        return (
            np.concatenate([points, starts, np.array(closing, int)]),
            np.concatenate([steps, starts, np.array(closing, int) - 1]),
        )

    def _idle(self, rollout: Rollout, points: Indices, steps: Indices) -> np.ndarray:
        """Which checks are left out, with a column for each constraint."""
        problem, idle = self.request.problem, np.zeros(len(points), bool)
        if (empty := rollout.rows[:, LENGTH] < TIME_TOLERANCE * self._scales.time).any():
            # A knot's check covers a grid point that it lies on. The point's own slope holds for
            # one side only, and would keep the knot from passing it.
            covered = np.append(empty, False) | np.append(False, empty)
            covered[rollout.knot_points], covered[[0, -1]] = False, False
            if self._plant.path_steps_in_time:
                jumps, near = problem.all_jumps(), 2 * SAME_TIME * self._scales.time
                times = rollout.points
                covered &= jumps.searchsorted(times - near) == jumps.searchsorted(times + near)
            idle = covered[points]
            if self._plant.path_reads_held_data:
                # A mode that ends on a jump of the data need not keep what holds beyond it.
                idle |= (empty & ~covered[:-1] & ~covered[1:])[steps]
        if self._free_end:
            idle |= steps >= rollout.knot_points[-1]
        by_constraint = idle[:, None].repeat(self._plant.n_path, axis=1)
        if self._closing:
            by_constraint[-1] = ~self._closing.on_state
        return by_constraint

    def _path_arguments(
        self, rollout: Rollout, points: Indices, steps: Indices
    ) -> tuple[Indices, Array]:
        arguments = np.concatenate([rollout.x[points], rollout.rows[steps]], axis=1)
        clock = self._kernel.argument.t
        arguments[:, clock] = self.start_time + rollout.points[points]
        if self._closing:
            # The last check reads held data at the end itself, and not in the step before it.
            arguments[-1, [clock, WITHIN]] = self._closing.time(arguments[-1, clock])
        return rollout.values[steps], arguments

    def derivatives(self, rollout: Rollout, multipliers: Array | None) -> Derivatives:
        """They are exact for the discretised problem. With no `multipliers`, only the slopes."""
        wants_hessian = multipliers is not None
        multipliers = np.zeros(len(rollout.constraints)) if multipliers is None else multipliers
        if not (size := self.blocks.size):
            return Derivatives(np.empty(0), np.empty((len(multipliers), 0)), np.empty((0, 0)))
        chain = self._linearise(rollout)
        sensitivities = self._input_sensitivities(rollout)
        gradient = chain.propagate(sensitivities)
        jacobian, hessian = np.empty((0, size)), np.zeros((size, size))
        # The Lagrangian's own slope by the state at each point, which drives the adjoints.
        sources = np.zeros(rollout.x.shape)
        if self._plant.steered_paths:
            jacobian, hessian = self._path_terms(rollout, sensitivities, multipliers, sources)
        if self._loop:
            own = multipliers[len(jacobian) :][: 2 * len(self._loop)]
            jacobian = np.concatenate([jacobian, self._loop_terms(sensitivities, own, sources)])
        if self._end:
            final = sensitivities[-1, self._kernel.argument.x]
            end = self._end_terms(self._end, rollout, final, multipliers[len(jacobian) :], sources)
            gradient += end.gradient
            jacobian = np.concatenate([jacobian, end.jacobian])
            hessian += end.hessian
        if wants_hessian:
            rollout.adjoints = chain.adjoints(sources)
            hessian += chain.curvature(rollout.adjoints, sensitivities)
        entries = sensitivities.size + jacobian.size
        self.request.budget.spend(entries * (_PASSES * work.ENTRY + size * work.PRODUCT))
        return Derivatives(gradient, jacobian, hessian)

    def _path_terms(
        self, rollout: Rollout, sensitivities: Array, multipliers: Array, sources: Array
    ) -> tuple[Array, Array]:
        """The path constraints' Jacobian and their share of the Hessian. Adds to `sources`."""
        path, argument, size = self._kernel.path, self._kernel.argument, self.blocks.size
        points, steps = self._path_checks(rollout)
        values, arguments = self._path_arguments(rollout, points, steps)
        at_checks = sensitivities[points]
        at_checks[:, argument.u] = sensitivities[steps, argument.u]
        slopes = path.jacobian(values, arguments)
        jacobian = (slopes / self._scales.path[:, None] @ at_checks).reshape(-1, size)
        weights = multipliers[: len(jacobian)].reshape(len(points), -1) / self._scales.path
        active = weights.any(axis=1)
        if not active.any():
            return jacobian, np.zeros((size, size))
        weights, at_checks = weights[active], at_checks[active]
        np.add.at(sources, points[active], (weights[:, None] @ slopes[active, :, argument.x])[:, 0])
        curved = path.hessian(values[active], arguments[active], weights) @ at_checks
        return jacobian, at_checks.reshape(-1, size).T @ curved.reshape(-1, size)

    def _loop_terms(self, sensitivities: Array, multipliers: Array, sources: Array) -> Array:
        """The Jacobian of the periodic states' gaps, with both signs. Adds to `sources`."""
        loop, sizes = self._loop, self._scales.states[self._loop]
        sources[-1, loop] += (multipliers[: len(loop)] - multipliers[len(loop) :]) / sizes
        slopes = (sensitivities[-1, loop] - sensitivities[0, loop]) / sizes[:, None]
        return np.concatenate([slopes, -slopes])

    def _end_terms(
        self,
        end: TerminalTerms,
        rollout: Rollout,
        sensitivity: Array,
        multipliers: Array,
        sources: Array,
    ) -> Derivatives:
        """The share of the terminal cost and constraints. Adds to `sources`."""
        weights = np.append(1.0, multipliers)
        by_state, by_slacks, hessian = end.derivatives(rollout.x[-1], weights)
        sources[-1] += weights @ by_state
        slopes = by_state @ sensitivity
        slopes[:, self.blocks.slacks] = by_slacks
        return Derivatives(slopes[0], slopes[1:], sensitivity.T @ hessian @ sensitivity)

    def adjoints(self, rollout: Rollout, multipliers: Array | None = None) -> Array:
        """The adjoint at each point, with the constraints' share if that is known."""
        if rollout.adjoints is None and multipliers is not None and multipliers.any():
            self.derivatives(rollout, multipliers)
        if rollout.adjoints is not None:
            return rollout.adjoints
        sources = np.zeros(rollout.x.shape)
        if self._end:
            sources[-1] = self._end.cost_slope(rollout.x[-1])
        return self._linearise(rollout).adjoints(sources)

    def _linearise(self, rollout: Rollout) -> Chain | SparseChain:
        nx = self._plant.nx
        tableau = self.request.tableau
        steps = len(rollout.values)
        stages = np.empty((steps, len(tableau.b), nx + rollout.rows.shape[1]))
        stages[..., :nx] = rollout.stage_states.reshape(steps, -1, nx)
        stages[..., nx:] = rollout.rows[:, None]
        stages[..., self._kernel.argument.t] += rollout.rows[:, LENGTH, None] * tableau.c
        self.request.budget.spend(_DERIVATIVES_WORK + steps * self._kernel.derivative_work)
        return self._kernel.linearise(rollout.values, stages)

    def _input_sensitivities(self, rollout: Rollout) -> Array:
        """The slopes of t, h and u at each point, and room for x: (points, argument, variables)."""
        argument = self._kernel.argument
        blocks = self.blocks
        steps = len(rollout.values)
        nu = self._plant.nu
        result = np.zeros((steps + 1, argument.size, blocks.size))
        result[rollout.knot_points, argument.t, blocks.switches] = self._knot_slopes
        if self._free_end:
            result[rollout.knot_points[-1] :, argument.t, blocks.switches] = self._knot_slopes[-1]
        if len(free := self._free):
            result[0, free, blocks.states] = np.diag(self._scales.states[free])
        result[:-1, argument.h] = result[1:, argument.t] - result[:-1, argument.t]
        for i, unit in enumerate(self._scales.controls):
            variable = blocks.controls.start + rollout.piece * nu + i
            result[np.arange(steps), argument.u.start + i, variable] = unit
        return result
