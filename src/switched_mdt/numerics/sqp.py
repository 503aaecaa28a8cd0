"""A small, dense trust-region Newton method over DAQP.

A search solves thousands of problems with a dozen unknowns, each from a good start. IPOPT and
SLSQP spend longer on setting up, or on learning the Hessian, than this takes to finish.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..model.checks import Array
from .meter import Meter
from .subproblem import Region, Step, Subproblem

#: A scaled nonlinear constraint counts as met below this.
FEASIBLE = 1e-8


class Objective(Protocol):
    """A point has `z`, `cost` (infinite where undefined) and `constraints`, to be kept <= 0."""

    def evaluate(self, z: Array) -> Any: ...

    def derivatives(self, point: Any, multipliers: Array, /) -> tuple[Array, Array, Array]: ...


class Outcome(NamedTuple):
    point: Any
    status: str
    iterations: int


def violation(point: Any) -> float:
    return max(float(point.constraints.max()), 0.0) if len(point.constraints) else 0.0


def minimise(
    objective: Objective,
    z: Array,
    region: Region,
    meter: Meter,
    *,
    cost_floor: float,
    tolerance: float,
    cutoff: float = np.inf,
    max_iterations: int = 200,
    last_step: bool = False,
) -> Outcome:
    """Descend from `z`, which must lie in `region`; so does every iterate.

    Stops when the model promises less than `tolerance` times the cost (or `cost_floor`), or, with
    the status "cut_off", when it sees no way of getting below `cutoff`. With `last_step`, the step
    that promised so little is still taken, which doubles the correct digits of z.
    """
    point = objective.evaluate(z)
    if not np.isfinite(point.cost):
        return Outcome(point, "stalled", 0)
    if not len(z):
        return Outcome(point, "converged", 0)
    radius, price, multipliers = 0.5, 0.0, np.zeros(len(point.constraints))
    for iteration in range(1, max_iterations + 1):
        if meter.expired:
            return Outcome(point, "time_limit", iteration - 1)
        negligible = tolerance * max(abs(point.cost), cost_floor)
        gradient, jacobian, hessian = objective.derivatives(point, multipliers)
        if not math.isfinite(hessian.sum() + gradient.sum() + jacobian.sum()):
            return Outcome(point, "stalled", iteration)
        # The gradient counts too, since the cost may be passing through 0.
        unit = max(abs(point.cost), np.abs(gradient).max(), cost_floor)
        model = Subproblem(point, region, gradient / unit, jacobian, hessian / unit, multipliers)
        excess = violation(point)
        while True:
            step = model.step(radius, point.constraints)
            if step is None:
                return Outcome(point, "stalled", iteration)
            length = np.abs(step.d).max()
            wanted = 2 * unit * step.multipliers.sum()
            price = max(wanted, (price + wanted) / 2)
            merit = point.cost + price * excess
            promised = unit * step.gain + price * (excess - step.excess)
            settled = excess <= FEASIBLE or excess - step.excess < 1e-4 * excess
            if (unit * abs(step.gain) <= negligible or excess > FEASIBLE) and settled:
                if last_step and excess <= FEASIBLE and step.gain > 1e-15:
                    trial = objective.evaluate(point.z + step.d)
                    if trial.cost < point.cost and violation(trial) <= FEASIBLE:
                        point = trial
                return Outcome(point, "converged", iteration)
            if promised <= 0 or radius < 1e-11:
                return Outcome(point, "converged" if excess <= FEASIBLE else "stalled", iteration)
            hope = point.cost - unit * (step.gain + abs(step.gain))
            if length < 0.9 * radius and (hope > cutoff or _hopeless(step, excess, cutoff)):
                return Outcome(point, "cut_off", iteration)
            trial = objective.evaluate(point.z + step.d)
            ratio = (merit - trial.cost - price * violation(trial)) / promised
            if ratio < 0.5 and np.isfinite(trial.cost) and violation(trial) > FEASIBLE:
                # A second-order correction, or curved constraints would refuse good steps.
                corrected = model.step(radius, trial.constraints - jacobian @ step.d)
                if corrected is not None:
                    other = objective.evaluate(point.z + corrected.d)
                    better = (merit - other.cost - price * violation(other)) / promised
                    if better > ratio:
                        trial, ratio = other, better
            if ratio > 0.02:
                break
            if not model.stop_at_kinks(step.d):
                radius = 0.3 * length
        # The error of a Newton step shows in how far its gain was from the promised one.
        left = unit * step.gain * max(1e-3, 10 * (ratio - 1) ** 2)
        if (
            length < 0.9 * radius
            and left < negligible
            and max(excess, violation(trial)) <= FEASIBLE
        ):
            return Outcome(trial, "converged", iteration)
        if ratio > 0.6:
            radius = max(radius, 2 * length)
        elif ratio < 0.25:
            radius = 0.6 * length
        point, multipliers = trial, unit * step.multipliers
    return Outcome(point, "iteration_limit", max_iterations)


def _hopeless(step: Step, excess: float, cutoff: float) -> bool:
    """A feasible point is known, and even the linear model stays far from feasible."""
    return bool(np.isfinite(cutoff)) and step.excess > max(0.7 * excess, 1e3 * FEASIBLE)
