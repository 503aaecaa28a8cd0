"""Simulate a plan: its samples, and the sizes that the tolerances follow."""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning

from ..basics.checks import Array, Indices
from ..basics.quiet import ignoring
from ..errors import SolveError
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch, LazyBatch
from ..numerics.plan import Plan
from ..symbolic.plant import Plant
from .lsoda import RELATIVE_TOLERANCE, Lsoda, Tolerances
from .sliding import Stuck

# Enough to learn how large things are.
_ROUGH_TOLERANCE = 1e-4
# The size assumed for a quantity that starts at 0. Too small only costs steps.
_UNKNOWN_SIZE = 1e-9
# A size that is too large by this factor would eat up the margin to 1e-7.
_OVERESTIMATE = 100
# LSODA's steps between two samples; more mean that it is stuck.
_MAX_STEPS = 20_000
# A rough simulation is only a probe, and one that is stuck is soon tried over a shorter time.
_PROBE_STEPS = 4000
# A repeat with tighter tolerances may take so many times the steps of the run before it.
_STEP_FACTOR = 10
# It gets so many more, since that run may have taken very few.
_SPARE_STEPS = 500
#: Sample intervals in a solution: enough for a smooth plot.
PLOT_SAMPLES = 400


@dataclass(frozen=True)
class Trajectory:
    """Samples of a simulation. Each piece has both its ends, so inner edges appear twice.

    `y` holds the states followed by the running cost so far, and `clock` the model's time pair.
    """

    plan: Plan
    piece: Indices
    t: Array
    clock: Array
    y: Array
    cost: float
    steps: Indices
    tolerances: Tolerances

    @property
    def x(self) -> Array:
        return self.y[:, :-1]

    def along(self, batch: Batch | LazyBatch, value: int | None = None) -> list[Array]:
        """Evaluate functions of (time, x, u) at every sample, for the value in force or `value`."""
        values = self.plan.values[self.piece] if value is None else np.full(len(self.t), value)
        return batch(values, self.clock, self.x, self.plan.controls[self.piece])

    def radicands(self, plant: Plant, value: int | None = None) -> Array:
        """The argument of each of the model's roots at every sample."""
        return self.along(plant.cached("radicands", lambda: Batch(plant.radicands)), value)[0]


def integrate(
    problem: NominalProblem,
    plan: Plan,
    *,
    samples: int = PLOT_SAMPLES,
    rough: bool = False,
    sizes: Array | None = None,
) -> Trajectory:
    """Simulate with about `samples` sample intervals, and at least one on each piece.

    `sizes` estimates the magnitude of each state and of the cost. The absolute tolerances follow
    it, so that units do not matter; if it proves too large, the simulation runs again. `rough`
    asks for four digits only, and takes no `sizes`.
    """
    plan = plan.split(problem.timeline.marks, problem.rulebook.slack)
    counts = np.maximum(1, np.ceil(np.diff(plan.edges) / plan.edges[-1] * samples))
    result, x0 = None, plan.start(problem)

    def run(relative: float, sizes: Array, patience: int = _MAX_STEPS) -> Trajectory:
        return _run(problem, plan, counts, Tolerances(relative, sizes, is_rough=rough), patience)

    if sizes is not None:
        # Sizes that are far too small ask for more digits than there are.
        with contextlib.suppress(SolveError):
            result = run(RELATIVE_TOLERANCE, sizes)
    if sizes is None or result is None:
        sizes = np.append(np.where(x0 == 0, _UNKNOWN_SIZE, np.abs(x0)), _UNKNOWN_SIZE)
        first = run(_ROUGH_TOLERANCE, sizes, _PROBE_STEPS if rough else _MAX_STEPS)
        if rough:
            return first
        sizes = np.maximum(peaks(problem, first, sizes), np.where(first.y[0] == 0, sizes, 0.0))
        result = run(RELATIVE_TOLERANCE, sizes)
    if (sizes > _OVERESTIMATE * (seen := peaks(problem, result, sizes))).any():
        # If that takes far more steps, the small quantity is rounding noise about 0.
        with contextlib.suppress(SolveError):
            return run(RELATIVE_TOLERANCE, seen, _patience(result))
    return result


def rerun(
    problem: NominalProblem, run: Trajectory, tolerances: Tolerances, counts: Array | None = None
) -> Trajectory:
    """The same again, with as many sample intervals on each piece or with `counts`."""
    own = np.bincount(run.piece).astype(float) - 1
    tolerances = tolerances._replace(floor=run.tolerances.floor)
    return _run(problem, run.plan, own if counts is None else counts, tolerances, _patience(run))


def _patience(run: Trajectory) -> int:
    return _SPARE_STEPS + _STEP_FACTOR * int(run.steps.max())


def estimate(problem: NominalProblem, plan: Plan, rtol: float, sizes: Array) -> Trajectory:
    """One pass to the tolerance `rtol`, with samples at the edges of the pieces only."""
    plan = plan.split(problem.timeline.marks, problem.rulebook.slack)
    return _run(problem, plan, np.ones(len(plan.values)), Tolerances(rtol, sizes))


def refuse_sliding(problem: NominalProblem, plan: Plan) -> None:
    """Raise if the state sticks at a jump. Any other schedule would be a poor one, in silence."""
    try:
        if problem.plant.jumps_with_state:
            integrate(problem, plan, samples=1)
    except Stuck:
        raise
    except SolveError:
        return


def peaks(problem: NominalProblem, trajectory: Trajectory, otherwise: Array) -> Array:
    """The size of each state and of the cost."""
    peak = np.append(problem.state_sizes(trajectory.x), np.abs(trajectory.y[:, -1]).max())
    return np.where(peak > 0, peak, otherwise)


def _run(
    problem: NominalProblem,
    plan: Plan,
    counts: Array,
    tolerances: Tolerances,
    patience: int = _MAX_STEPS,
) -> Trajectory:
    lsoda = Lsoda(problem, plan.start(problem), tolerances, patience)
    starts, lengths = problem.start_time + plan.edges[:-1], np.diff(plan.edges)
    times, states, steps = [], [], []
    with ignoring(ODEintWarning):
        for k, count in enumerate(counts):
            share = np.arange(count + 1) / count
            path, taken = lsoda.follow(
                int(plan.values[k]), plan.controls[k], starts[k], share * lengths[k]
            )
            times.append((1 - share) * plan.edges[k] + share * plan.edges[k + 1])
            states.append(path)
            steps.append(taken)
    piece = np.repeat(np.arange(len(counts)), counts.astype(int) + 1)
    t, y, plant = np.concatenate(times), np.concatenate(states), problem.plant
    clock = np.column_stack([problem.start_time + t, (starts + lengths / 2)[piece]])
    cost = y[-1, -1] + (float(plant.terminal(y[-1, :-1])[0]) if plant.has_terminal else 0.0)
    if not np.isfinite(cost):
        raise SolveError(f"terminal_cost is not finite at the final state {y[-1, :-1]}.")
    return Trajectory(plan, piece, t, clock, y, float(cost), np.array(steps), lsoda.tolerances)
