"""The convex quadratic subproblem of the Newton method, solved by DAQP."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from ..model.checks import Array, Indices

# The price of violation in the subproblem, in units of the cost.
_ELASTIC_PRICE = 1e4
# Near the optimum the gains are so small that DAQP's defaults take them for cycling.
_DAQP = {"primal_tol": 1e-10, "progress_tol": 1e-22, "cycle_tol": 50, "iter_limit": 5000}


@dataclass
class Region:
    """``low <= (z, matrix @ z) <= high``. The first `timed` variables have kinks at `kinks`."""

    matrix: Array
    low: Array
    high: Array
    timed: int = 0
    kinks: Array = field(default_factory=lambda: np.empty(0))


class Step(NamedTuple):
    """The move `d`, with the fall in cost and the violation that the model predicts for it."""

    d: Array
    gain: float
    excess: float
    multipliers: Array


class Subproblem:
    """The model at one point. Only the trust radius changes between its steps."""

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

    def step(self, radius: float, constraints: Array) -> Step | None:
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
        return Step(d, -float(d @ (gradient + 0.5 * hessian @ d)), excess, multipliers)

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
