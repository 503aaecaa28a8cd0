"""Single shooting: the cost and constraints as functions of switching times and controls alone.

The steps lie on a fixed grid, cut further at the plan's own edges. The accuracy then does not
depend on how long the modes grow, and costs of different sequences can be compared.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.checks import Array, Indices
from .buffers import Batch
from .derivatives import Chain, Smooth
from .plan import Plan, edges_of
from .setup import Setup
from .timing import dwell_of


class Kernel:
    """All that single shooting builds for a plant. It serves every sequence, grid and x0."""

    def __init__(self, setup: Setup) -> None:
        plant, steps = setup.problem.plant, setup.steps()
        size = plant.nx, plant.nu
        self.chain, self.step = Batch(steps, chained=True), Batch(steps)
        changes: list[Any] = [lambda t, x, u, h, f=f: h * f(t, x, u) for f in plant.rates]
        self.changes = Smooth(*size, changes, len(setup.tableau.b))
        if plant.n_path:
            paths: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in plant.paths]
            self.path = Smooth(*size, paths)
        self.has_terminal = bool(plant.n_terminal) or setup.problem.terminal_cost is not None
        if self.has_terminal:
            self.terminal = Smooth(*size, [lambda t, x, u, h: plant.terminal(x)])

    @staticmethod
    def of(setup: Setup) -> "Kernel":
        def build() -> Kernel:
            with setup.meter.building():
                return Kernel(setup)

        return setup.problem.plant.cached(("kernel", setup.integrator), build)


@dataclass
class Shot:
    """One simulation. Point k is where step k begins; `given` has each step's (t, h, u, within)."""

    z: Array
    cost: float
    constraints: Array
    points: Array
    knot_points: Indices
    piece: Indices
    values: Indices
    given: Array
    x: Array
    stage_states: Array
    step_costs: Array
    costates: Array | None = None

    @cached_property
    def checks(self) -> tuple[Indices, Indices]:
        """The inner points and the end, in an order that stays as knots pass grid points."""
        on_grid = np.ones(len(self.points), bool)
        on_grid[self.knot_points], on_grid[0] = False, False
        points = np.concatenate([self.knot_points, np.flatnonzero(on_grid)])
        return points, points - 1


_ONLY = np.zeros(1, int)


class SingleShooting:
    """The variables z are the plan's switching times and controls, each in units of its scale."""

    def __init__(self, setup: Setup, plan: Plan, grid: Array, margin: Array | float = 0.0) -> None:
        """`grid` runs from 0 to the horizon. Path constraints are kept `margin` below 0."""
        self.setup, self.plan, self._grid, self._margin = setup, plan, grid, margin
        self._kernel, self._problem, self._plant = (
            Kernel.of(setup),
            setup.problem,
            setup.problem.plant,
        )
        self.switches = len(plan.sequence) - 1
        self.time_unit = setup.problem.horizon / len(plan.sequence)
        self._piece_values = np.array(plan.sequence)[plan.piece_modes]
        self._within = self._problem.start_time + (grid[:-1] + grid[1:]) / 2
        by_dwell = plan.edge_matrix()[1:-1]
        self._knot_slopes = (by_dwell[:, :-1] - by_dwell[:, 1:]) * self.time_unit
        self._knot_offsets = by_dwell[:, -1] * self._problem.horizon
        self.start = np.concatenate(
            [
                edges_of(plan.dwell)[1:-1] / self.time_unit,
                (plan.controls / setup.scales.controls).ravel(),
            ]
        )

    def plan_at(self, z: Array) -> Plan:
        dwell = dwell_of(z[: self.switches] * self.time_unit, self._problem.horizon)
        return replace(self.plan, dwell=dwell, controls=self._controls(z))

    def _controls(self, z: Array) -> Array:
        return z[self.switches : len(self.start)].reshape(self.plan.controls.shape) * (
            self.setup.scales.controls
        )

    def evaluate(self, z: Array) -> Shot:
        problem, plant, grid, scales = self._problem, self._plant, self._grid, self.setup.scales
        knots = self._knot_slopes @ z[: self.switches] + self._knot_offsets
        knots = np.minimum(np.maximum.accumulate(np.maximum(knots, 0.0)), problem.horizon)
        knot_points = grid[1:-1].searchsorted(knots) + np.arange(1, len(knots) + 1)
        is_knot = np.zeros(len(grid) + len(knots), bool)
        is_knot[knot_points] = True
        points = np.empty(len(is_knot))
        points[knot_points], points[~is_knot] = knots, grid
        piece = is_knot[:-1].cumsum()
        given = np.empty((len(piece), plant.nu + 3))
        given[:, 0], given[:, 1] = problem.start_time + points[:-1], points[1:] - points[:-1]
        given[:, -1] = self._within[np.arange(len(piece)) - piece]
        if plant.nu:
            given[:, 2:-1] = self._controls(z)[piece]
        values = self._piece_values[piece]
        ends, rest = self._kernel.chain(values, problem.x0, given)
        x = np.concatenate([problem.x0[None], ends])
        shot = Shot(
            z, rest[:, 0].sum(), np.empty(0), points, knot_points, piece, values, given, x,
            rest[:, 1:], rest[:, 0],
        )  # fmt: skip
        if plant.n_path:
            path = self._kernel.path.value(*self._rows(shot, *self._path_checks(shot)))
            shot.constraints = ((path + self._margin) / scales.path).ravel()
        if self._kernel.has_terminal:
            terminal = self._kernel.terminal.value(_ONLY, self._last_row(shot))[0]
            shot.cost += terminal[0]
            shot.constraints = np.append(shot.constraints, terminal[1:] / scales.terminal)
        if not np.isfinite(shot.cost + x[-1].sum() + shot.constraints.sum()):
            shot.cost = np.inf
        return shot

    def _path_checks(self, shot: Shot) -> tuple[Indices, Indices]:
        """Where path constraints are evaluated: a point, and the step whose inputs apply."""
        points, steps = shot.checks
        if not self._plant.path_jumps:
            return points, steps
        starts = np.append(points[:-1], 0)
        return np.concatenate([points, starts]), np.concatenate([steps, starts])

    def _rows(self, shot: Shot, points: Indices, steps: Indices) -> tuple[Indices, Array]:
        rows = np.concatenate([shot.x[points], shot.given[steps]], axis=1)
        rows[:, self._plant.nx] = self._problem.start_time + shot.points[points]
        return shot.values[steps], rows

    def _last_row(self, shot: Shot) -> Array:
        return np.concatenate([shot.x[-1:], shot.given[-1:]], axis=1)

    def derivatives(self, shot: Shot, multipliers: Array) -> tuple[Array, Array, Array]:
        """The cost's gradient, the constraints' Jacobian and the Lagrangian's exact Hessian."""
        plant, kernel, scales, nx = self._plant, self._kernel, self.setup.scales, self._plant.nx
        chain = self._linearise(shot)
        moves = self._moves(shot, chain)
        variables = moves.shape[-1]
        flat = moves[:-1].reshape(len(shot.values) * moves.shape[1], variables)
        gradient = chain.jacobian[:, nx].ravel() @ flat
        jacobian, hessian = np.empty((0, variables)), np.zeros((variables, variables))
        pulls = np.zeros_like(shot.x)
        if plant.n_path:
            points, steps = self._path_checks(shot)
            values, rows = self._rows(shot, points, steps)
            at = moves[points]
            at[:, nx + 2 :] = moves[steps, nx + 2 :]
            slopes = kernel.path.jacobian(values, rows)
            jacobian = (slopes / scales.path[:, None] @ at).reshape(-1, variables)
            weights = multipliers[: len(jacobian)].reshape(len(rows), -1) / scales.path
            if (on := weights.any(axis=1)).any():
                np.add.at(pulls, points[on], (weights[on, None] @ slopes[on, :, :nx])[:, 0])
                bends = kernel.path.hessian(values[on], rows[on], weights[on])
                hessian += at[on].reshape(-1, variables).T @ (bends @ at[on]).reshape(-1, variables)
        if kernel.has_terminal:
            row, at = self._last_row(shot), moves[-1]
            weights = np.append(1.0, multipliers[len(jacobian) :] / scales.terminal)
            slopes = kernel.terminal.jacobian(_ONLY, row)[0]
            gradient += slopes[0] @ at
            jacobian = np.concatenate([jacobian, slopes[1:] / scales.terminal[:, None] @ at])
            pulls[-1] += weights @ slopes[:, :nx]
            hessian += at.T @ kernel.terminal.hessian(_ONLY, row, weights[None])[0] @ at
        shot.costates = chain.costates(pulls)
        hessian += flat.T @ (chain.hessians(shot.costates) @ moves[:-1]).reshape(flat.shape)
        return gradient, jacobian, hessian

    def costates(self, shot: Shot) -> Array:
        """The costate at each point, with the constraints' pull if `shot` was optimised."""
        if shot.costates is not None:
            return shot.costates
        pulls = np.zeros_like(shot.x)
        if self._kernel.has_terminal:
            slopes = self._kernel.terminal.jacobian(_ONLY, self._last_row(shot))
            pulls[-1] = slopes[0, 0, : self._plant.nx]
        return self._linearise(shot).costates(pulls)

    def _linearise(self, shot: Shot) -> Chain:
        nx, tableau, steps = self._plant.nx, self.setup.tableau, len(shot.values)
        stages = np.empty((steps, len(tableau.b), nx + shot.given.shape[1]))
        stages[..., :nx] = shot.stage_states.reshape(steps, -1, nx)
        stages[..., nx:] = shot.given[:, None]
        stages[..., nx] += shot.given[:, 1:2] * tableau.c
        return Chain(self._kernel.changes, tableau, shot.values, stages)

    def _moves(self, shot: Shot, chain: Chain) -> Array:
        """How (x, t, h, u) at each point moves with z: shape (points, row, variables)."""
        nx, nu, steps = self._plant.nx, self._plant.nu, len(shot.values)
        moves = np.zeros((steps + 1, nx + 2 + nu, len(self.start)))
        moves[shot.knot_points, nx, : self.switches] = self._knot_slopes
        moves[:-1, nx + 1] = moves[1:, nx] - moves[:-1, nx]
        for i, unit in enumerate(self.setup.scales.controls):
            moves[np.arange(steps), nx + 2 + i, self.switches + shot.piece * nu + i] = unit
        moves[1:, :nx] = chain.jacobian[:, :nx, nx:] @ moves[:-1, nx:]
        moves[:, :nx] = chain.forward(moves[:, :nx])
        return moves
