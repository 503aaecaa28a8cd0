"""Accurate simulation with SciPy's LSODA. It shares no integrator with the methods."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from ..basics.checks import Array, Indices
from ..basics.quiet import ignoring
from ..basics.time_text import span_text
from ..basics.tolerances import SAME_TIME
from ..errors import SolveError
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch, Buffered, LazyBatch
from ..numerics.convexified import convexified
from ..numerics.plan import Plan
from ..symbolic.plant import Plant
from .sliding import SlidingWatch, Stuck

# The global error is then well below the promised 1e-7.
_RELATIVE_TOLERANCE = 1e-12
# Errors add up, by about a twentieth of the tolerance a step. Beyond so many steps, that shows.
_MANY_STEPS = 1_000_000
# As tight as LSODA allows.
_TIGHTEST_TOLERANCE = 5e-14
# Enough to learn how large things are.
_ROUGH_TOLERANCE = 1e-4
# The absolute tolerance takes over where a quantity falls below this share of its size.
_SMALL_SHARE = 0.1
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
# A share of the time scale. Longer steps could pass over a short pulse in a forcing term.
_LONGEST_STEP = 0.02
# A rough simulation may miss such a pulse.
_LONGEST_ROUGH_STEP = 0.1
# A state beyond this has blown up, and its square would soon overflow.
_BLOWN_UP = 1e100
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
    least: int | Indices = 1,
    rough: bool = False,
    sizes: Array | None = None,
) -> Trajectory:
    """Simulate with about `samples` sample intervals, and at least `least` on each piece.

    `sizes` estimates the magnitude of each state and of the cost. The absolute tolerances follow
    it, so that units do not matter; if it proves too large, the simulation runs again. `rough`
    asks for four digits only, and takes no `sizes`.
    """
    plan = plan.split(problem.timeline.marks, problem.rulebook.slack)
    counts = np.maximum(least, np.ceil(np.diff(plan.edges) / plan.edges[-1] * samples))
    run = functools.partial(_run, problem, plan, counts)
    result, x0 = None, plan.start(problem)
    if sizes is not None:
        # Sizes that are far too small ask for more digits than there are.
        with contextlib.suppress(SolveError):
            result = run(_RELATIVE_TOLERANCE, sizes)
    if sizes is None or result is None:
        sizes = np.append(np.where(x0 == 0, _UNKNOWN_SIZE, np.abs(x0)), _UNKNOWN_SIZE)
        first = run(_ROUGH_TOLERANCE, sizes, _PROBE_STEPS if rough else _MAX_STEPS)
        if rough:
            return first
        sizes = np.maximum(peaks(first, sizes), sizes)
        result = run(_RELATIVE_TOLERANCE, sizes)
    if result.steps.sum() > _MANY_STEPS:
        with contextlib.suppress(SolveError):
            return run(_TIGHTEST_TOLERANCE, peaks(result, sizes))
    if (sizes > _OVERESTIMATE * peaks(result, sizes)).any():
        # If that takes far more steps, the small quantity is rounding noise about 0.
        with contextlib.suppress(SolveError):
            patience = _SPARE_STEPS + _STEP_FACTOR * int(result.steps.max())
            return run(_RELATIVE_TOLERANCE, peaks(result, sizes), patience)
    return result


def estimate(problem: NominalProblem, plan: Plan, rtol: float, sizes: Array) -> Trajectory:
    """One pass to the tolerance `rtol`, with samples at the edges of the pieces only."""
    plan = plan.split(problem.timeline.marks, problem.rulebook.slack)
    return _run(problem, plan, np.ones(len(plan.values)), rtol, sizes)


def refuse_sliding(problem: NominalProblem, plan: Plan) -> None:
    """Raise if the state sticks at a jump. Any other schedule would be a poor one, in silence."""
    try:
        if problem.plant.jumps_with_state:
            integrate(problem, plan, samples=1)
    except Stuck:
        raise
    except SolveError:
        return


def clock_slack(problem: NominalProblem) -> float:
    """A jump this near to a switch counts as lying on it, since rules hold no better."""
    return 2 * problem.rulebook.slack


def peaks(trajectory: Trajectory, otherwise: Array) -> Array:
    """The greatest magnitude of each state and of the cost."""
    peak = np.abs(trajectory.y).max(axis=0)
    return np.where(peak > 0, peak, otherwise)


def _run(
    problem: NominalProblem,
    plan: Plan,
    counts: Array,
    rtol: float,
    sizes: Array,
    patience: int = _MAX_STEPS,
) -> Trajectory:
    plant = problem.plant
    y = np.append(plan.start(problem), 0.0)
    times, states, steps = [], [], []
    starts, lengths = problem.start_time + plan.edges[:-1], np.diff(plan.edges)
    inset = (
        clock_slack(problem)
        if len(problem.timeline.jumps) + len(problem.timeline.landmarks)
        else 0.0
    )
    with ignoring(ODEintWarning):
        for k, count in enumerate(counts):
            value = int(plan.values[k])
            inputs = (starts[k], lengths[k], plan.controls[k])
            rates = right_side(plant, value, *inputs, inset)
            if plant.jumps_with_state and value < len(plant.rates):
                rates = SlidingWatch(problem, value, rates, *inputs)
            share = np.arange(count + 1) / count
            path, report = odeint(
                rates,
                y,
                share * lengths[k],
                rtol=rtol,
                atol=_SMALL_SHARE * rtol * sizes,
                tcrit=lengths[k : k + 1],
                hmax=(_LONGEST_STEP if rtol <= _RELATIVE_TOLERANCE else _LONGEST_ROUGH_STEP)
                * problem.time_scale,
                mxstep=patience,
                full_output=True,
            )
            # At a blow-up LSODA's steps can vanish, and it then reports success from that time.
            arrived = (
                report["message"] == "Integration successful."
                and report["tcur"][-1] > (1 - SAME_TIME) * lengths[k]
            )
            if not (arrived and (np.abs(path) < _BLOWN_UP).all()):
                if isinstance(rates, SlidingWatch):
                    rates.explain_failure()
                when = span_text(starts[k], starts[k] + lengths[k], "and")
                raise SolveError(
                    f"The simulation fails between t = {when}: "
                    "the state blows up, leaves the model's domain, or needs too many steps. "
                    "Check the dynamics, or keep the state away with path_constraints."
                )
            y = path[-1]
            times.append((1 - share) * plan.edges[k] + share * plan.edges[k + 1])
            states.append(path)
            steps.append(report["nst"][-1])
    piece = np.repeat(np.arange(len(counts)), counts.astype(int) + 1)
    t = np.concatenate(times)
    clock = np.column_stack([problem.start_time + t, (starts + lengths / 2)[piece]])
    cost = y[-1] + (float(plant.terminal(y[:-1])[0]) if plant.has_terminal else 0.0)
    if not np.isfinite(cost):
        raise SolveError(f"terminal_cost is not finite at the final state {y[:-1]}.")
    return Trajectory(plan, piece, t, clock, np.concatenate(states), float(cost), np.array(steps))


def right_side(
    plant: Plant, value: int, start: float, length: float, controls: Array, inset: float = 0.0
) -> Callable[[Array, float], Array]:
    """The rates on one piece, by the time since its start. Each call overwrites the last result.

    The model's clock keeps `inset` away from the piece's ends, and so from any jump there.
    """

    def build() -> Buffered:
        return Buffered(
            plant.rates[value] if value < len(plant.rates) else convexified(plant.rates)
        )

    call = plant.cached(("right side", value), build)
    (time, x, u), result, nx = call.inputs, call.outputs[0], plant.nx
    time[1], u[:] = start + length / 2, controls
    # This is called thousands of times, and a memoryview is quicker to write one number to.
    clock, run = time.data.cast("B").cast("d"), call.run

    def rates(y: Array, elapsed: float) -> Array:
        clock[0] = start + elapsed
        x[:] = y[:nx]
        run()
        return result

    if not (inset := min(inset, length / 2)):
        return rates
    return lambda y, elapsed: rates(y, min(max(elapsed, inset), length - inset))
