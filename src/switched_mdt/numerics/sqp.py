"""A small, dense trust-region Newton method over DAQP.

A search solves thousands of problems with a dozen unknowns, each from a good start. IPOPT and
SLSQP spend longer on setting up, or on learning the Hessian, than this takes to finish.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from ..model.checks import Array, Indices
from .meter import Meter

#: A scaled nonlinear constraint counts as met below this.
FEASIBLE = 1e-8
# The price of violation in the subproblem, in units of the cost.
_ELASTIC_PRICE = 1e4
# Near the optimum the gains are so small that DAQP's defaults take them for cycling.
_DAQP = {"primal_tol": 1e-10, "progress_tol": 1e-22, "cycle_tol": 50, "iter_limit": 5000}


class Objective(Protocol):
    """A point has `z`, `cost` (infinite where undefined) and `constraints`, to be kept <= 0."""

    def evaluate(self, z: Array) -> Any: ...

    def derivatives(self, point: Any, multipliers: Array, /) -> tuple[Array, Array, Array]: ...


@dataclass
class Region:
    """``low <= (z, matrix @ z) <= high``. The first `timed` variables have kinks at `kinks`."""

    matrix: Array
    low: Array
    high: Array
    timed: int = 0
    kinks: Array = field(default_factory=lambda: np.empty(0))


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
        model = _Model(point, region, gradient / unit, jacobian, hessian / unit, multipliers)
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


class _Step(NamedTuple):
    d: Array
    gain: float
    excess: float
    multipliers: Array


def _hopeless(step: _Step, excess: float, cutoff: float) -> bool:
    """A feasible point is known, and even the linear model stays far from feasible."""
    return bool(np.isfinite(cutoff)) and step.excess > max(0.7 * excess, 1e3 * FEASIBLE)


class _Model:
    """The convex quadratic subproblem at one point."""

    def __init__(
        self,
        point: Any,
        region: Region,
        gradient: Array,
        jacobian: Array,
        hessian: Array,
        multipliers: Array,
    ) -> None:
        self._z, self._region, self._gradient, self._jacobian = point.z, region, gradient, jacobian
        now = np.concatenate([point.z, region.matrix @ point.z])
        self._low, self._high = np.minimum(region.low - now, 0), np.maximum(region.high - now, 0)
        self._pressed = ((multipliers > 0) & (point.constraints > -1e-3)).nonzero()[0]
        steepest = np.abs(gradient).max()
        self._top = max(np.abs(hessian).max(), 1e-3 * steepest, 1e-12)
        # DAQP starts from the unconstrained minimum, and loses digits if that is very far away.
        self._least = 1e-10 * self._top + 1e-6 * steepest
        hessian.flat[:: len(hessian) + 1] += self._least
        self._exact = self._hessian = hessian
        self._stiffened = bool(dpotrf(hessian)[1])
        if self._stiffened:
            self._convexify(np.flatnonzero((self._low > -1e-9) | (self._high < 1e-9)))

    def _convexify(self, held: Indices) -> None:
        """Make the Hessian positive definite, changing it least along the `held` constraints.

        Curvature across an active constraint is free to choose. Raising it first leaves the
        Hessian along the constraints exact, and with it Newton's rate.
        """
        size, self._held = len(self._z), held
        normals = self._region.matrix[held[held >= size] - size]
        if len(self._pressed):
            pressed = self._jacobian[self._pressed]
            lengths = np.linalg.norm(pressed, axis=1, keepdims=True)
            normals = np.concatenate([normals, pressed / np.maximum(lengths, 1e-12)])
        stiffness = 100 * self._top
        stiff = self._exact + stiffness * normals.T @ normals
        stiff.flat[held[held < size] * (size + 1)] += stiffness
        if not len(held) + len(normals) or dpotrf(stiff)[1]:
            curvatures, directions, _ = dsyevd(stiff)
            # Little curvature in place of negative, so that the step is long where it can be.
            curvatures = np.maximum(np.maximum(curvatures, -0.1 * curvatures), 10 * self._least)
            stiff = directions * curvatures @ directions.T
        self._hessian = stiff

    def step(self, radius: float, constraints: Array) -> _Step | None:
        size, matrix = len(self._z), self._region.matrix
        low, high = self._low.copy(), np.minimum(self._high, 1e30)
        np.maximum(low[:size], -radius, out=low[:size])
        np.minimum(high[:size], radius, out=high[:size])
        hessian, gradient = self._hessian, self._gradient
        multipliers = np.zeros(len(constraints))
        near = np.empty(0, int)
        if len(constraints):
            near = np.flatnonzero(constraints + radius * np.abs(self._jacobian).sum(axis=1) > 0)
        if len(near):
            matrix = np.concatenate([matrix, self._jacobian[near]])
            low = np.concatenate([low, np.full(len(near), -1e30)])
            high = np.concatenate([high, -constraints[near]])
        d, duals = _quadratic_programme(hessian, gradient, matrix, low, high)
        if d is not None and self._stiffened:
            self._stiffened = False
            held, pressed = self._held[duals[self._held] != 0], self._pressed
            if len(pressed):
                pressed = np.intersect1d(pressed, near[duals[len(duals) - len(near) :] > 0])
            if len(held) < len(self._held) or (len(self._pressed) and not len(pressed)):
                # The step leaves some of those constraints, and the added curvature would slow it.
                self._pressed = pressed
                self._convexify(held)
                hessian = self._hessian
                d, duals = _quadratic_programme(hessian, gradient, matrix, low, high)
        if len(near) and (d is None or duals[-len(near) :].sum() > _ELASTIC_PRICE):
            # One more variable lets all the linearised constraints give way, at a price.
            give = np.zeros((len(matrix), 1))
            give[-len(near) :] = -1
            elastic = np.pad(hessian + 1e-3 * np.eye(size), (0, 1))
            elastic[-1, -1] = _ELASTIC_PRICE / max(constraints.max(), 1.0)
            d, duals = _quadratic_programme(
                elastic,
                np.append(gradient, _ELASTIC_PRICE),
                np.concatenate([matrix, give], axis=1),
                np.insert(low, size, 0.0),
                np.insert(high, size, 1e30),
            )
        if d is None:
            return None
        d, excess = d[:size], 0.0
        if len(near):
            multipliers[near] = np.maximum(duals[-len(near) :], 0)
            excess = max((constraints + self._jacobian @ d).max(), 0.0)
        return _Step(d, -float(d @ (gradient + 0.5 * hessian @ d)), excess, multipliers)

    def stop_at_kinks(self, d: Array) -> bool:
        """Bound each time that `d` carries over a kink at that kink. Return whether any was."""
        kinks, timed = self._region.kinks, self._region.timed
        if not len(kinks):
            return False
        z, d = self._z[:timed], d[:timed]
        padded = np.concatenate([[-np.inf], kinks, [np.inf]])
        cell = kinks.searchsorted(z)
        # Just short of the kink, so that it is clear which side's derivative applies.
        below = np.minimum(padded[cell] + 1e-9 - z, 0)
        above = np.maximum(padded[cell + 1] - 1e-9 - z, 0)
        down, up = np.flatnonzero(d < below - 1e-9), np.flatnonzero(d > above + 1e-9)
        self._low[down], self._high[up] = below[down], above[up]
        return bool(len(down) or len(up))


def _quadratic_programme(
    hessian: Array, gradient: Array, matrix: Array, low: Array, high: Array
) -> tuple[Array | None, Array]:
    size = len(gradient)
    # A nearly flat direction can defeat the active-set method; damp it and try again.
    for damping in (0.0, 1e-7, 1e-3):
        damped = hessian + damping * hessian.max() * np.eye(size) if damping else hessian
        d, _, flag, info = daqp.solve(damped, gradient, matrix, high, low, **_DAQP)
        if flag > 0:
            return np.minimum(np.maximum(d, low[:size]), high[:size]), info["lam"]
    return None, np.empty(0)
