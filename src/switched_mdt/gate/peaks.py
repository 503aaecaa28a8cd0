"""States that stand for a peak, as under a demand charge, and how high they have been pushed."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..basics.tolerances import ROUNDING_ERROR
from ..model.free import Free
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch
from ..numerics.plan import Plan
from .lsoda import clock_slack
from .simulation import integrate


def peak_states(problem: NominalProblem) -> list[int]:
    """The `Free` states that never move, steer nothing, and buy room in a path constraint."""
    return [
        i
        for i, entry in enumerate(problem.stated_x0)
        if isinstance(entry, Free) and _is_priced_limit(problem, i) and _rises_to_relax(problem, i)
    ]


def _is_priced_limit(problem: NominalProblem, i: int) -> bool:
    plant = problem.plant
    inputs = plant.rates[0].sx_in()
    rates, x = ca.hcat([function(*inputs) for function in plant.rates]), inputs[1]
    costs = ca.horzcat(rates[-1, :], plant.terminal(x)[0])
    return bool(
        rates[i, :].is_zero()
        and not ca.depends_on(rates[:-1, :], x[i])
        and any(ca.depends_on(path(*inputs), x[i]) for path in plant.paths)
        # A price among the params may be 0 for now, and then leaves no trace.
        and (ca.depends_on(costs, x[i]) or problem.params)
    )


def _rises_to_relax(problem: NominalProblem, i: int) -> bool:
    """Whether, at the start, more of the state tightens no path constraint and saves no cost."""
    plant, time, u = problem.plant, [problem.start_time] * 2, problem.middle_controls

    def burdens(level: float) -> Array:
        x = problem.x0.copy()
        x[i] = level
        costs = [plant.terminal(x)[0], *(rates(time, x, u)[-1] for rates in plant.rates)]
        return np.asarray(ca.vertcat(*(path(time, x, u) for path in plant.paths), -ca.vcat(costs)))

    guess = problem.x0[i]
    lower, higher = np.clip(guess + np.array([-1, 1]) * (abs(guess) or 1), *problem.x0_limits[:, i])
    return not (burdens(higher) > burdens(lower)).any()


def peaks_reached(problem: NominalProblem, plan: Plan, peaks: list[int]) -> dict[int, float]:
    """For each peak, the least within its bounds that keeps its constraints along the plan."""
    if not peaks:
        return {}
    plant, run = problem.plant, integrate(problem, plan)
    paths = plant.cached("path", lambda: Batch(plant.paths))
    # Each piece sees its own side of a jump at its ends.
    (t, middle), slack = run.clock.T, clock_slack(problem)
    clock = np.column_stack([t + np.clip(middle - t, -slack, slack), middle])
    run = replace(run, clock=clock, y=run.y.copy())

    def amounts(i: int, level: float) -> Array:
        run.y[:, i] = level
        return run.along(paths)[0]

    def reached(i: int) -> float:
        chosen, (low, high) = float(run.y[0, i]), problem.x0_limits[:, i].tolist()
        # A constraint that the peak does nothing for may be broken, and must not drive it up.
        own = amounts(i, chosen) != amounts(i, chosen + (abs(chosen) or 1))
        if not own.any():
            run.y[:, i] = chosen
            return low
        run.y[:, i] = least = _least(lambda p: (amounts(i, p)[own] <= 0).all(), chosen, low, high)
        return least

    return {i: reached(i) for i in peaks}


def _least(is_enough: Callable[[float], np.bool_], guess: float, low: float, high: float) -> float:
    """By bisection, once steps that double have found a bracket. It is `high` if none is enough."""
    below, above, step = guess, guess, abs(guess) or 1.0
    while above < high and not is_enough(above):
        below, above, step = above, min(above + step, high), 2 * step
    while below > low and is_enough(below):
        below, above, step = max(below - step, low), below, 2 * step
    if below == -np.inf or is_enough(below):
        return below
    if above == np.inf:
        return low
    resolved = ROUNDING_ERROR * max(abs(below), abs(above))
    while above - below > resolved:
        middle = (below + above) / 2
        below, above = (below, middle) if is_enough(middle) else (middle, above)
    return above
