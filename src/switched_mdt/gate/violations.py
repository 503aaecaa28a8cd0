"""Measure path and terminal constraints on an accurate simulation, between nodes too."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array, Indices
from ..basics.time_text import time_text
from ..basics.tolerances import SAME_TIME
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch, LazyBatch
from ..numerics.plan import Plan
from ..numerics.tolerances import CONSTRAINT_TOLERANCE
from ..symbolic.constraints import ALWAYS_HOLDS
from ..symbolic.graphs import nodes_reading
from ..symbolic.jumps import landmarks_of, sharp_among, sides_of_steps
from ..symbolic.plant import Plant
from ..symbolic.scanning import changes
from .instants import at_instants, at_times, refuse_spikes
from .simulation import PLOT_SAMPLES, Trajectory, clock_slack, integrate

# A parabola through three of these samples finds a smooth peak to well within the tolerance.
_SAMPLES = 4000
# However short a piece is, it needs samples of its own for that parabola.
_SAMPLES_PER_PIECE = 4
# A surface this near to where the state crosses one, in samples, is crossed at that instant too.
_SAME_CROSSING = 1e-7


class Violations(NamedTuple):
    """`path` has a row for each of `times`. Entries at or below 0 are constraints that hold.

    `lapsed` lists the constraints on the inputs that would be broken from the end on.
    """

    times: Array
    path: Array
    terminal: Array
    path_tolerance: Array
    terminal_tolerance: Array
    terminal_names: list[str]
    lapsed: list[int]

    def worst(self) -> float:
        """The greatest violation, in tolerances."""
        path, terminal = self.path / self.path_tolerance, self.terminal / self.terminal_tolerance
        return float(np.max(np.nan_to_num([0.0, path.max(initial=0), *terminal], nan=np.inf)))

    def describe(self, problem: NominalProblem) -> list[str]:
        faults = []
        for i, column in enumerate(self.path.T):
            if not column.max() <= self.path_tolerance[i]:
                when = time_text(
                    problem.start_time + self.times[column.argmax()], problem.time_scale
                )
                faults.append(f"{problem.plant.path_names[i]} is {column.max():.3g} at t = {when}")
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
        amounts, slopes = trajectory.along(path_slopes(plant))
        both = np.append(reach, np.abs(trajectory.plan.controls).max(axis=0))
        terms = np.abs(slopes).reshape(len(amounts), plant.n_path, -1) @ both
        own = np.where(amounts == ALWAYS_HOLDS, 0.0, np.abs(amounts))
        path = np.fmax(terms, own).max(axis=0)
    if plant.n_terminal:
        amounts, slopes = (out.full() for out in terminal_slopes(plant)(trajectory.x[-1]))
        terminal = np.fmax(reach @ np.abs(slopes), np.abs(amounts).ravel())[1:]
    return path, terminal


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)


def path_slopes(plant: Plant) -> LazyBatch:
    """The path constraints, and each one's slopes by the state and the controls."""
    paths = plant.paths
    return plant.cached("slopes", lambda: LazyBatch(lambda v: _with_slopes(paths[v]), len(paths)))


def terminal_slopes(plant: Plant) -> ca.Function:
    """The terminal cost and constraints, and their slopes with a column for each."""
    return plant.cached("terminal slopes", lambda: _with_slopes(plant.terminal))


def _with_slopes(function: ca.Function) -> ca.Function:
    """By the last two inputs."""
    inputs = function.sx_in()
    result = function(*inputs)
    slopes = ca.jacobian(result, ca.vertcat(*inputs[-2:])).T
    return ca.Function("slopes", inputs, [ca.densify(result), ca.densify(slopes)])


def simulate_checked(
    problem: NominalProblem, plan: Plan, *, samples: int = PLOT_SAMPLES, sizes: Array | None = None
) -> tuple[Trajectory, Violations]:
    """Simulate, and evaluate the constraints at dense samples and at the peaks between them."""
    plant = problem.plant
    trajectory = dense = integrate(problem, plan, samples=samples, sizes=sizes)
    path_size, terminal_size = map(_or_one, constraint_sizes(plant, trajectory))
    times, path, lapsed = np.empty(0), np.empty((0, 0)), list[int]()
    if plant.n_path:
        # LSODA's own step count says how fast the state moves on each piece.
        dense = integrate(
            problem,
            plan,
            samples=_SAMPLES,
            least=np.maximum(_SAMPLES_PER_PIECE, 2 * trajectory.steps),
            sizes=sizes,
        )
        check = _PathCheck(problem, dense, CONSTRAINT_TOLERANCE * path_size)
        parts = zip(check.at_peaks(), check.at_crossings(), check.at_jumps(), strict=True)
        (times, path), lapsed = map(np.concatenate, parts), check.lapsed
    terminal, names = terminal_excess(problem, dense.x)
    if loop := problem.periodic_states:
        reach = np.abs(trajectory.x).max(axis=0)[loop]
        terminal_size = np.append(terminal_size, _or_one(reach))
    tolerances = CONSTRAINT_TOLERANCE * path_size, CONSTRAINT_TOLERANCE * terminal_size
    return trajectory, Violations(times, path, terminal, *tolerances, names, lapsed)


def terminal_excess(problem: NominalProblem, x: Array) -> tuple[Array, list[str]]:
    """The terminal constraints and the changes of periodic states, with their names."""
    plant, loop = problem.plant, problem.periodic_states
    amounts = np.append(plant.terminal(x[-1]).full().ravel()[1:], np.abs(x[-1] - x[0])[loop])
    changes = [f"the change of the periodic state {problem.state_name(i)}" for i in loop]
    return amounts, [*plant.terminal_names, *changes]


class _PathCheck:
    """The path constraints along a dense simulation. Each method gives times, and rows for them.

    A *position* counts samples, and may lie between two.
    """

    def __init__(self, problem: NominalProblem, dense: Trajectory, tolerance: Array) -> None:
        self._problem, self._plant, self._tolerance = problem, problem.plant, tolerance
        self._paths = self._plant.cached("path", lambda: Batch(self._plant.paths))
        new_piece = np.diff(dense.piece, prepend=-1, append=-1) != 0
        # 1 at the first sample of a piece, and -1 at its last.
        self._inward = new_piece[:-1].astype(int) - new_piece[1:]
        # Each piece sees its own side of a jump at its ends.
        self._dense, self._points = dense, np.column_stack([dense.clock, dense.x])
        lengths = np.diff(dense.plan.edges)[dense.piece]
        self._points[:, 0] += np.minimum(clock_slack(problem), lengths / 2) * self._inward
        self.lapsed: list[int] = []

    def _inputs(self, positions: Array) -> tuple[Indices, Array]:
        plan = self._dense.plan
        piece = self._dense.piece[positions.round().astype(int)]
        return plan.values[piece], plan.controls[piece]

    def _between(self, rows: Array, positions: Array) -> Array:
        """By the parabola through the three nearest samples of the same piece."""
        k = positions.round().astype(int)
        k += self._inward[k]
        shift = np.clip(positions - k, -1, 1).reshape(-1, *[1] * (rows.ndim - 1))
        slope, bend = (rows[k + 1] - rows[k - 1]) / 2, rows[k + 1] - 2 * rows[k] + rows[k - 1]
        return rows[k] + shift * slope + shift**2 * bend / 2

    def _evaluate(self, batch: Batch, positions: Array) -> Array:
        values, controls = self._inputs(positions)
        points = self._between(self._points, positions)
        return batch(values, points[:, :2], points[:, 2:], controls)[0]

    def at_peaks(self) -> tuple[Array, Array]:
        """At each piece's ends, and wherever a constraint has a local maximum."""
        dense, inner = self._dense, self._inward == 0
        (g,) = replace(dense, clock=self._points[:, :2]).along(self._paths)
        before, after = np.roll(g, 1, axis=0), np.roll(g, -1, axis=0)
        k, i = np.nonzero(inner[:, None] & (g > before) & (g >= after))
        # The vertex of the parabola through a peak sample and its neighbours.
        shift = 0.5 * (before - after)[k, i] / ((before - g) + (after - g))[k, i]
        vertices: Array = np.nan_to_num(shift) + k.astype(float)
        ends = ~inner | np.isnan(g).any(axis=1)
        peaks = self._evaluate(self._paths, vertices)
        times = np.concatenate([dense.t[ends], self._between(dense.t, vertices)])
        return times, np.concatenate([g[ends], np.maximum(peaks, g[k])])

    def at_crossings(self) -> tuple[Array, Array]:
        """Wherever the state passes a step, a kink or the middle of a narrow pulse."""
        dense, plant = self._dense, self._plant
        if (found := plant.cached("state signals", lambda: _state_signals(plant))) is None:
            return np.empty(0), np.empty((0, plant.n_path))
        (signals, hints), samples = found, np.arange(len(dense.t), dtype=float)
        ends = np.array(changes(partial(self._evaluate, signals), samples, hints))
        before, after = ends[:, np.equal(*dense.piece[ends.round().astype(int)])]
        beside = np.clip(after + _SAME_CROSSING * np.array([[-1], [0], [1]]), 0, samples[-1])
        behind, points, ahead = (self._between(self._points, positions) for positions in beside)
        values, controls = self._inputs(after)
        times = self._between(dense.t, after)
        there, spike = at_instants(self._problem, values, points, controls, (ahead - behind) / 2)
        refuse_spikes(self._problem, times, np.minimum(there, spike) > self._tolerance)
        return times, np.maximum(*(self._evaluate(self._paths, side) for side in (before, after)))

    def at_jumps(self) -> tuple[Array, Array]:
        """Right on the jumps in time, and on the horizon's ends if the model jumps there.

        Inputs may change at any instant, but the state cannot. So at the ends, it is the
        constraints on the state that bind.
        """
        problem, dense, timeline = self._problem, self._dense, self._problem.timeline
        slack, end = clock_slack(problem), dense.t[-1]
        near = slack if problem.has_free_end else max(slack, SAME_TIME * problem.time_scale)
        at_ends = [timeline.breaks[np.abs(timeline.breaks - t) < near][:1] for t in (0.0, end)]
        times = np.concatenate(
            [at_ends[0], timeline.jumps[timeline.jumps < end - near], at_ends[1]]
        )
        if not (len(times) and self._plant.path_steps_in_time):
            return np.empty(0), np.empty((0, self._plant.n_path))
        samples = np.maximum(dense.t.searchsorted(times + slack, side="right") - 1, 0)
        values, controls = self._inputs(samples)
        there, spike = at_times(problem, times, values, dense.x[samples], controls)
        last = times >= end - near
        binding = (last | (times < near))[:, None] & self._plant.path_on_state
        broken = np.minimum(there, spike) > self._tolerance
        refuse_spikes(problem, times, broken & ~binding)
        self.lapsed = np.nonzero(((there > self._tolerance) & ~binding)[last])[1].tolist()
        return times, np.where(binding, there, -np.inf)


def _state_signals(plant: Plant) -> tuple[Batch, int] | None:
    """What changes where a constraint can jump or spike with the state, and how many are hints."""
    inputs = plant.paths[0].sx_in()
    found = nodes_reading(ca.cse(ca.vcat([path(*inputs) for path in plant.paths])), inputs[1])
    if not sharp_among(found, inputs[1]):
        return None
    hints = ca.vcat(landmarks_of(found)) > 0
    signals = ca.Function(
        "signals", inputs, [ca.densify(ca.vertcat(*sides_of_steps(found), hints))]
    )
    return Batch([signals] * len(plant.paths)), hints.numel()
