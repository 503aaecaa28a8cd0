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
from ..numerics.buffers import Batch
from ..symbolic.graphs import nodes_reading
from ..symbolic.jumps import landmarks_of, sharp_among, sides_of_steps
from ..symbolic.plant import Plant
from ..symbolic.scanning import changes
from .instants import at_instants, at_times, refuse_spikes
from .leeway import TIMES, Leeway, path_slopes, terminal_slopes
from .lsoda import clock_slack
from .simulation import Trajectory, rerun

# A parabola through three of these samples finds a smooth peak to well within the tolerance.
_SAMPLES = 4000
# However short a piece is, it needs samples of its own for that parabola.
_SAMPLES_PER_PIECE = 4
# A tolerance is something to divide by.
_LEAST = 1e-300
# A surface this near to where the state crosses one, in samples, is crossed at that instant too.
_SAME_CROSSING = 1e-7


_Found = tuple[Array, Array, Array]


class Violations(NamedTuple):
    """`path` and its tolerance have a row for each of `times`.

    Entries at or below 0 are constraints that hold. `lapsed` lists the constraints on the inputs
    that would be broken from the end on.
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
        return [text for _, text in self.faults(problem)]

    def faults(self, problem: NominalProblem) -> list[tuple[str, str]]:
        """The name of each constraint that is broken, and a sentence on it."""
        faults = []
        for i, column in enumerate(np.where(self.path <= self.path_tolerance, 0.0, self.path).T):
            if column.any():
                when = time_text(
                    problem.start_time + self.times[column.argmax()], problem.time_scale
                )
                name = problem.plant.path_names[i]
                faults.append((name, f"{name} is {column.max():.3g} at t = {when}"))
        for i, (name, amount) in enumerate(zip(self.terminal_names, self.terminal, strict=True)):
            if not amount <= self.terminal_tolerance[i]:
                faults.append((name, f"{name} is {amount:.3g}"))
        return faults


def violations_along(
    problem: NominalProblem, trajectory: Trajectory, usual: Array | None
) -> Violations:
    """Evaluate the constraints at dense samples and at the peaks between them.

    `usual` has the sizes in which the solvers measure the states.
    """
    plant, dense, leeway = problem.plant, trajectory, Leeway(problem, trajectory, usual)
    times, path, tolerance, lapsed = np.empty(0), np.empty((0, 0)), np.empty((0, 0)), list[int]()
    if plant.n_path:
        # LSODA's own step count says how fast the state moves on each piece.
        wanted = np.ceil(np.diff(dense.plan.edges) / dense.plan.edges[-1] * _SAMPLES)
        counts = np.maximum(wanted, np.maximum(_SAMPLES_PER_PIECE, 2 * trajectory.steps))
        dense = rerun(problem, trajectory, trajectory.tolerances, counts)
        check = _PathCheck(problem, dense, leeway, trajectory)
        parts = zip(check.at_peaks(), check.at_crossings(), check.at_jumps(), strict=True)
        (times, path, tolerance), lapsed = map(np.concatenate, parts), check.lapsed
    terminal, names = terminal_excess(problem, dense.x)
    of_states = leeway.at(dense.x[[0, -1]], dense.plan.controls[[0, -1]])[
        :, TIMES : TIMES + plant.nx
    ]
    at_end = np.empty(0)
    if plant.n_terminal:
        at_end = of_states[-1] @ _magnitudes(terminal_slopes(plant)(dense.x[-1])[1].full()[:, 1:])
    at_end = np.append(at_end, of_states.max(axis=0)[problem.periodic_states]) + _LEAST
    return Violations(times, path, terminal, tolerance, at_end, names, lapsed)


def _magnitudes(slopes: Array) -> Array:
    """An infinite slope would let anything pass."""
    return np.abs(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))


def terminal_excess(problem: NominalProblem, x: Array) -> tuple[Array, list[str]]:
    """The terminal constraints and the changes of periodic states, with their names."""
    plant, loop = problem.plant, problem.periodic_states
    amounts = np.append(plant.terminal(x[-1]).full().ravel()[1:], np.abs(x[-1] - x[0])[loop])
    changes = [f"the change of the periodic state {problem.state_name(i)}" for i in loop]
    return amounts, [*plant.terminal_names, *changes]


class _PathCheck:
    """The path constraints along a dense simulation.

    Each method gives times, and for each a row of amounts and one of tolerances. A *position*
    counts samples, and may lie between two.
    """

    def __init__(
        self, problem: NominalProblem, dense: Trajectory, leeway: Leeway, coarse: Trajectory
    ) -> None:
        self._problem, self._plant, self._leeway = problem, problem.plant, leeway
        self._paths = self._plant.cached("path", lambda: Batch(self._plant.paths))
        new_piece = np.diff(dense.piece, prepend=-1, append=-1) != 0
        # 1 at the first sample of a piece, and -1 at its last.
        self._inward = new_piece[:-1].astype(int) - new_piece[1:]
        # Each piece sees its own side of a jump at its ends.
        self._dense, self._points = dense, np.column_stack([dense.clock, dense.x])
        lengths = np.diff(dense.plan.edges)[dense.piece]
        self._points[:, 0] += np.minimum(clock_slack(problem), lengths / 2) * self._inward
        self.lapsed: list[int] = []
        (self._amounts,) = replace(dense, clock=self._points[:, :2]).along(self._paths)
        # On the flank of a narrow pulse, a slope says nothing of how far a constraint moves.
        slopes = coarse.along(path_slopes(self._plant))[1]
        self._most = self._moved(slopes, leeway.whole[None]).max(axis=0)

    def _moved(self, slopes: Array, leeway: Array) -> Array:
        shape = len(slopes), self._plant.n_path, leeway.shape[-1]
        return (_magnitudes(slopes).reshape(shape) * leeway[:, None]).sum(axis=2)

    def _tolerances(self, positions: Array, later: float = 0.0) -> Array:
        """How far each constraint moves there, within the leeway of what it depends on.

        One that depends on nothing may still be a rounding error of its terms.
        """
        values, controls = self._inputs(positions)
        points = self._between(self._points, positions)
        clock = points[:, [0, 0]] + later if later else points[:, :2]
        _, slopes = path_slopes(self._plant)(values, clock, points[:, 2:], controls)
        moved = np.minimum(
            self._moved(slopes, self._leeway.at(points[:, 2:], controls)), self._most
        )
        rounding = 4 * np.spacing(_magnitudes(self._amounts).max(axis=0))
        return np.where(moved > 0, moved, rounding + _LEAST)

    def _nothing(self) -> _Found:
        return np.empty(0), np.empty((0, self._plant.n_path)), np.empty((0, self._plant.n_path))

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

    def at_peaks(self) -> _Found:
        """At each piece's ends, and wherever a constraint has a local maximum."""
        dense, inner, g = self._dense, self._inward == 0, self._amounts
        before, after = np.roll(g, 1, axis=0), np.roll(g, -1, axis=0)
        k, i = np.nonzero(inner[:, None] & (g > before) & (g >= after))
        # The vertex of the parabola through a peak sample and its neighbours.
        shift = 0.5 * (before - after)[k, i] / ((before - g) + (after - g))[k, i]
        vertices: Array = np.nan_to_num(shift) + k.astype(float)
        ends = ~inner | np.isnan(g).any(axis=1)
        peaks = self._evaluate(self._paths, vertices)
        times = np.concatenate([dense.t[ends], self._between(dense.t, vertices)])
        tolerances = self._tolerances(np.append(np.flatnonzero(ends), vertices))
        return times, np.concatenate([g[ends], np.maximum(peaks, g[k])]), tolerances

    def at_crossings(self) -> _Found:
        """Wherever the state passes a step, a kink or the middle of a narrow pulse."""
        dense, plant = self._dense, self._plant
        if (found := plant.cached("state signals", lambda: _state_signals(plant))) is None:
            return self._nothing()
        (signals, hints), samples = found, np.arange(len(dense.t), dtype=float)
        ends = np.array(changes(partial(self._evaluate, signals), samples, hints))
        before, after = ends[:, np.equal(*dense.piece[ends.round().astype(int)])]
        beside = np.clip(after + _SAME_CROSSING * np.array([[-1], [0], [1]]), 0, samples[-1])
        behind, points, ahead = (self._between(self._points, positions) for positions in beside)
        values, controls = self._inputs(after)
        times = self._between(dense.t, after)
        there, spike = at_instants(self._problem, values, points, controls, (ahead - behind) / 2)
        tolerances = [self._tolerances(side) for side in (before, after)]
        refuse_spikes(self._problem, times, np.minimum(there, spike) > np.maximum(*tolerances))
        sides = [self._evaluate(self._paths, side) for side in (before, after)]
        return np.tile(times, 2), np.concatenate(sides), np.concatenate(tolerances)

    def at_jumps(self) -> _Found:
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
            return self._nothing()
        samples = np.maximum(dense.t.searchsorted(times + slack, side="right") - 1, 0)
        values, controls = self._inputs(samples)
        there, spike = at_times(problem, times, values, dense.x[samples], controls)
        last = times >= end - near
        binding = (last | (times < near))[:, None] & self._plant.path_on_state
        # A constraint may have its slopes on either side of the jump alone.
        sides = (self._tolerances(samples.astype(float), k * slack) for k in (-2, 2))
        tolerance = np.maximum(*sides)
        refuse_spikes(problem, times, (np.minimum(there, spike) > tolerance) & ~binding)
        self.lapsed = np.nonzero(((there > tolerance) & ~binding)[last])[1].tolist()
        return times, np.where(binding, there, -np.inf), tolerance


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
