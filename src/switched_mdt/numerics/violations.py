"""Measure path and terminal constraints on an accurate simulation, between nodes too."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..model.checks import Array
from ..model.plant import Plant
from ..model.problem import Problem
from ..model.schedule import time_text
from ..model.tolerances import TIME_TOLERANCE
from .buffers import Batch
from .simulation import PLOT_SAMPLES, Pieces, Trajectory, integrate
from .tolerances import CONSTRAINT_TOLERANCE

# A parabola through three of these samples finds a smooth peak to well within the tolerance.
_SAMPLES, _SAMPLES_PER_PIECE = 4000, 4


class Violations(NamedTuple):
    """`path` has a row for each of `times`. Entries at or below 0 are constraints that hold."""

    times: Array
    path: Array
    terminal: Array
    path_tolerance: Array
    terminal_tolerance: Array
    terminal_names: list[str]

    def worst(self) -> float:
        """The greatest violation, in tolerances."""
        path, terminal = self.path / self.path_tolerance, self.terminal / self.terminal_tolerance
        return float(np.max(np.nan_to_num([0.0, path.max(initial=0), *terminal], nan=np.inf)))

    def describe(self, problem: Problem) -> list[str]:
        faults = []
        for i, column in enumerate(self.path.T):
            if not column.max() <= self.path_tolerance[i]:
                when = time_text(
                    problem.start_time + self.times[column.argmax()], problem.time_scale
                )
                faults.append(f"path_constraints[{i}] is {column.max():.3g} at t = {when}")
        for i, amount in enumerate(self.terminal):
            if not amount <= self.terminal_tolerance[i]:
                faults.append(f"{self.terminal_names[i]} is {amount:.3g}")
        return faults


def constraint_sizes(plant: Plant, trajectory: Trajectory) -> tuple[Array, Array]:
    """How large each path and terminal constraint's terms are, in its own units.

    The size of g is the larger of |g| and the sum of |∂g/∂z| max|z| over the states and controls
    z, at its greatest along the trajectory.
    """
    if not plant.constrained:
        return np.empty(0), np.empty(0)
    reach = np.abs(trajectory.x).max(axis=0)
    path, terminal = np.zeros(plant.n_path), np.zeros(plant.n_terminal)
    if plant.n_path:
        batch = plant.cached("path sizes", lambda: Batch([_with_slopes(g) for g in plant.paths]))
        amounts, slopes = trajectory.along(batch)
        both = np.append(reach, np.abs(trajectory.pieces.controls).max(axis=0))
        terms = np.abs(slopes).reshape(len(amounts), plant.n_path, -1) @ both
        path = np.fmax(terms, np.abs(amounts)).max(axis=0)
    if plant.n_terminal:
        ends = plant.cached("terminal sizes", lambda: _with_slopes(plant.terminal))
        amounts, slopes = (out.full() for out in ends(trajectory.x[-1]))
        terminal = np.fmax(reach @ np.abs(slopes), np.abs(amounts).ravel())[1:]
    return np.where(path > 0, path, 1.0), np.where(terminal > 0, terminal, 1.0)


def _with_slopes(function: ca.Function) -> ca.Function:
    inputs = function.sx_in()
    result = function(*inputs)
    slopes = ca.jacobian(result, ca.vertcat(*inputs[-2:])).T
    return ca.Function("slopes", inputs, [ca.densify(result), ca.densify(slopes)])


def simulate_checked(
    problem: Problem, pieces: Pieces, *, samples: int = PLOT_SAMPLES, sizes: Array | None = None
) -> tuple[Trajectory, Violations]:
    """Simulate, and evaluate the constraints at dense samples and at the peaks between them."""
    plant = problem.plant
    trajectory = dense = integrate(problem, pieces, samples=samples, sizes=sizes)
    times, path = np.empty(0), np.empty((0, 0))
    if plant.n_path:
        # LSODA's own step count says how fast the state moves on each piece.
        dense = integrate(
            problem,
            pieces,
            samples=_SAMPLES,
            least=np.maximum(_SAMPLES_PER_PIECE, 2 * trajectory.steps),
            sizes=sizes,
        )
        times, path = _path_peaks(plant, dense, TIME_TOLERANCE * problem.time_scale)
    terminal = plant.terminal(dense.x[-1]).full().ravel()[1:]
    path_size, terminal_size = constraint_sizes(plant, trajectory)
    names = [f"terminal_constraints[{i}]" for i in plant.terminal_positions]
    if loop := problem.periodic_states:
        terminal = np.append(terminal, np.abs(dense.x[-1] - dense.x[0])[loop])
        reach = np.abs(trajectory.x).max(axis=0)[loop]
        terminal_size = np.append(terminal_size, np.where(reach > 0, reach, 1.0))
        names += [f"the change of the periodic state x[{i}]" for i in loop]
    tolerances = CONSTRAINT_TOLERANCE * path_size, CONSTRAINT_TOLERANCE * terminal_size
    return trajectory, Violations(times, path, terminal, *tolerances, names)


def _path_peaks(plant: Plant, dense: Trajectory, slack: float) -> tuple[Array, Array]:
    """The constraints at each piece's ends, and wherever one of them has a local maximum."""
    batch = plant.cached("path", lambda: Batch(plant.paths))
    # A constraint that jumps in time may do so right at a switch, to within the `slack` of rules.
    new_piece, clock = np.diff(dense.piece, prepend=-1, append=-1) != 0, dense.clock.copy()
    clock[:, 0] += slack * (1.0 * new_piece[:-1] - new_piece[1:])
    (g,) = replace(dense, clock=clock).along(batch)
    inner = np.pad(dense.piece[:-2] == dense.piece[2:], 1)
    before, after = np.roll(g, 1, axis=0), np.roll(g, -1, axis=0)
    k, i = np.nonzero(inner[:, None] & (g > before) & (g >= after))
    # The vertex of the parabola through a peak sample and its neighbours.
    shift = (0.5 * (before - after)[k, i] / ((before - g) + (after - g))[k, i])[:, None]

    def at_vertex(y: Array) -> Array:
        slope, bend = (y[k + 1] - y[k - 1]) / 2, y[k + 1] - 2 * y[k] + y[k - 1]
        return np.asarray(y[k] + shift * slope + shift**2 * bend / 2)

    values, controls = dense.pieces.values[dense.piece[k]], dense.pieces.controls[dense.piece[k]]
    (vertices,) = batch(values, at_vertex(dense.clock), at_vertex(dense.x), controls)
    ends = ~inner | np.isnan(g).any(axis=1)
    times = np.concatenate([dense.t[ends], at_vertex(dense.t[:, None]).ravel()])
    return times, np.concatenate([g[ends], np.maximum(vertices, g[k])])
