"""The convex quadratic subproblem of the Newton method, solved by DAQP."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from ...basics.checks import Array, Indices
from ...basics.tolerances import ROUNDING_ERROR
from .. import work

# Near the optimum the gains are so small that DAQP's defaults take them for cycling.
_DAQP = {"primal_tol": 1e-10, "progress_tol": 1e-22, "cycle_tol": 50, "iter_limit": 5000}
# Its flag for constraints that contradict each other.
_INFEASIBLE = -1
# What DAQP takes for no bound.
_UNBOUNDED = 1e30
# A nearly flat direction can defeat the active-set method. These shares of the greatest curvature
# are added in turn.
_DAMPINGS = (0.0, 1e-7, 1e-3)
# A linear constraint is active within this distance of its bound.
_ACTIVE_LINEAR = 1e-9
# A nonlinear one moves as the point does. It is active within this, if it had a multiplier.
_ACTIVE_NONLINEAR = 1e-3
# A time stops this far short of a kink, so that it is clear which side's derivative applies.
_SHORT_OF_KINK = 1e-9
# Where the cost is linear, curvatures are measured against this share of the steepest slope.
_CURVATURE_PER_SLOPE = 1e-3
# DAQP starts from the unconstrained minimum, and loses digits if that is very far away. So every
# curvature is raised by a ridge, which has this share of the greatest one.
_RIDGE_PER_CURVATURE = 1e-10
# The ridge has this share of the steepest slope as well.
_RIDGE_PER_SLOPE = 1e-6
# The curvature added across active constraints, in greatest curvatures: enough to outweigh any.
_STIFFNESS = 100
# A negative curvature becomes this share of its size: little, so that the step can be long.
_FLIPPED_SHARE = 0.1
# It becomes no less than so many ridges.
_LEAST_RIDGES = 10
# The price of violation in elastic mode, in units of the cost.
_ELASTIC_PRICE = 1e4
# The damping that keeps so steep a programme well posed.
_ELASTIC_DAMPING = 1e-3
# The work that does not grow with the problem.
_SETUP_WORK = 70 * work.NUMPY_CALL
_SOLVE_WORK = 45 * work.NUMPY_CALL


@dataclass
class LinearConstraints:
    """``low <= variables <= high`` and ``row_low <= matrix @ variables <= row_high``.

    The cost has a kink wherever one of the variables `times` passes one of `kinks`.
    """

    low: Array
    high: Array
    matrix: Array
    row_low: Array
    row_high: Array
    times: slice = field(default_factory=lambda: slice(0))
    kinks: Array = field(default_factory=lambda: np.empty(0))


class Step(NamedTuple):
    """The move `d`, with the fall in cost and the violation that the model predicts for it.

    `duals` has an entry for each variable's bounds, each linear row and each nonlinear constraint.
    """

    d: Array
    length: float
    gain: float
    violation: float
    multipliers: Array
    duals: Array


class _Qp(NamedTuple):
    """Minimise ``d·(gradient + hessian d / 2)`` subject to ``low <= (d, matrix @ d) <= high``."""

    hessian: Array
    gradient: Array
    matrix: Array
    low: Array
    high: Array
    #: Whether some step is known to keep the constraints.
    is_feasible: bool

    def solve(self, guess: Array | None) -> tuple[Array | None, Array, int]:
        """The minimiser, if there is one; the multiplier of each bound and row; the iterations.

        A `guess` at those multipliers says which bounds and rows are likely to be active.
        """
        hessian, gradient, matrix, low, high, is_feasible = self
        size, iterations = len(gradient), 0
        for damping in _DAMPINGS:
            damped = hessian + damping * hessian.max() * np.eye(size) if damping else hessian
            start = None if damping else guess
            d, _, flag, info = daqp.solve(
                damped, gradient, matrix, high, low, dual_start=start, **_DAQP
            )
            iterations += info["iterations"]
            if flag > 0:
                return np.minimum(np.maximum(d, low[:size]), high[:size]), info["lam"], iterations
            if flag == _INFEASIBLE and not is_feasible:
                break
        return None, np.empty(0), iterations

    def elastic(self, rows: int, violation: float) -> "_Qp":
        """With one more variable, by which the last `rows` rows may all give way at a price."""
        size = len(self.gradient)
        hessian = np.pad(self.hessian + _ELASTIC_DAMPING * np.eye(size), (0, 1))
        hessian[-1, -1] = _ELASTIC_PRICE / max(violation, 1.0)
        give = np.zeros((len(self.matrix), 1))
        give[-rows:] = -1
        return _Qp(
            hessian,
            np.append(self.gradient, _ELASTIC_PRICE),
            np.concatenate([self.matrix, give], axis=1),
            np.insert(self.low, size, 0.0),
            np.insert(self.high, size, _UNBOUNDED),
            is_feasible=True,
        )


class Subproblem:
    """The model at one point, held in the cost's `unit`. Its steps differ only in trust radius."""

    def __init__(
        self,
        point: Any,
        linear: LinearConstraints,
        gradient: Array,
        jacobian: Array,
        hessian: Array,
        multipliers: Array,
        unit: float,
    ) -> None:
        self._variables = variables = point.variables
        self._linear, self._unit, self._work = linear, unit, _SETUP_WORK
        self._gradient, self.jacobian = gradient / unit, jacobian
        # How far each variable, and then each linear row, may move down and up.
        rows = linear.matrix @ variables
        self._down = np.minimum(np.concatenate([linear.low - variables, linear.row_low - rows]), 0)
        self._up = np.maximum(np.concatenate([linear.high - variables, linear.row_high - rows]), 0)

        hessian = hessian / unit
        steepest = np.abs(self._gradient).max()
        self._greatest = max(np.abs(hessian).max(), _CURVATURE_PER_SLOPE * steepest, ROUNDING_ERROR)
        self._ridge = _RIDGE_PER_CURVATURE * self._greatest + _RIDGE_PER_SLOPE * steepest
        hessian.flat[:: len(hessian) + 1] += self._ridge
        self._exact = self._hessian = hessian
        # The constraints that the convexification took for active, until a step has checked that.
        self._presumed: tuple[Indices, Indices] | None = None
        if not _is_positive_definite(hessian):
            at_bound = (self._down > -_ACTIVE_LINEAR) | (self._up < _ACTIVE_LINEAR)
            pressed = (multipliers > 0) & (point.constraints > -_ACTIVE_NONLINEAR)
            self._presumed = at_bound.nonzero()[0], pressed.nonzero()[0]
            self._hessian = self._convexified(*self._presumed)

    def _convexified(self, linear: Indices, nonlinear: Indices) -> Array:
        """A positive definite Hessian that differs least along the given active constraints.

        Curvature across an active constraint is free to choose. Raising it first leaves the
        Hessian along the constraints exact, and with it Newton's rate.
        """
        size, stiffness = len(self._variables), _STIFFNESS * self._greatest
        bounds, normals = linear[linear < size], self._linear.matrix[linear[linear >= size] - size]
        if len(nonlinear):
            slopes = self.jacobian[nonlinear]
            lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
            normals = np.concatenate([normals, slopes / np.maximum(lengths, ROUNDING_ERROR)])
        stiffened = self._exact + stiffness * normals.T @ normals
        stiffened[bounds, bounds] += stiffness
        if len(linear) + len(nonlinear) and _is_positive_definite(stiffened):
            return stiffened
        self._work += work.ENTRY * size**3
        curvatures, directions, _ = dsyevd(stiffened)
        flipped = np.maximum(curvatures, -_FLIPPED_SHARE * curvatures)
        return directions * np.maximum(flipped, _LEAST_RIDGES * self._ridge) @ directions.T

    def step(self, radius: float, constraints: Array, last: Step | None) -> Step | None:
        """The model's best step within `radius`, if the nonlinear constraints have these values.

        The `last` step, here or at the point before, has nearly the same active constraints.
        """
        qp, near = self._qp(radius, constraints)
        rows = np.concatenate([np.arange(len(self._down)), len(self._down) + near])
        guess = last.duals[rows] if last else None
        d, duals = self._solve(qp, guess)
        if d is not None and self._release_constraints(duals, near):
            qp = qp._replace(hessian=self._hessian)
            d, duals = self._solve(qp, duals)
        if len(near) and (d is None or duals[-len(near) :].sum() > _ELASTIC_PRICE):
            size = len(self._variables)
            d, duals = self._solve(
                qp.elastic(len(near), constraints.max()),
                None if guess is None else np.insert(guess, size, 0.0),
            )
            duals = duals if d is None else np.delete(duals, size)
        if d is None:
            return None
        d = d[: len(self._variables)]
        every = np.zeros(len(self._down) + len(constraints))
        every[rows] = duals
        multipliers = self._unit * np.maximum(every[len(self._down) :], 0)
        violation = max((constraints + self.jacobian @ d).max(), 0.0) if len(near) else 0.0
        gain = -self._unit * float(d @ (self._gradient + 0.5 * self._hessian @ d))
        return Step(d, np.abs(d).max(), gain, violation, multipliers, every)

    def _solve(self, qp: _Qp, guess: Array | None) -> tuple[Array | None, Array]:
        d, duals, iterations = qp.solve(guess)
        rows, variables = qp.matrix.shape
        self._work += _SOLVE_WORK + work.of_quadratic_programme(rows, variables, iterations)
        return d, duals

    def take_work(self) -> float:
        """The work done since this was last asked."""
        done, self._work = self._work, 0.0
        return done

    def _qp(self, radius: float, constraints: Array) -> tuple[_Qp, Indices]:
        """The QP, and the nonlinear constraints that a step could break: its last rows."""
        size, matrix = len(self._variables), self._linear.matrix
        low, high = self._down.copy(), np.minimum(self._up, _UNBOUNDED)
        np.maximum(low[:size], -radius, out=low[:size])
        np.minimum(high[:size], radius, out=high[:size])
        near = np.empty(0, int)
        if len(constraints):
            near = np.flatnonzero(constraints + radius * np.abs(self.jacobian).sum(axis=1) > 0)
            matrix = np.concatenate([matrix, self.jacobian[near]])
            low = np.concatenate([low, np.full(len(near), -_UNBOUNDED)])
            high = np.concatenate([high, -constraints[near]])
        return _Qp(self._hessian, self._gradient, matrix, low, high, high.min() >= 0), near

    def _release_constraints(self, duals: Array, near: Indices) -> bool:
        """Convexify again if the step leaves presumed constraints, as their stiffness slows it."""
        if self._presumed is None:
            return False
        (linear, nonlinear), self._presumed = self._presumed, None
        held, pressed = linear[duals[linear] != 0], nonlinear
        if len(nonlinear):
            pressed = np.intersect1d(nonlinear, near[duals[len(duals) - len(near) :] > 0])
        if len(held) == len(linear) and (len(pressed) or not len(nonlinear)):
            return False
        self._hessian = self._convexified(held, pressed)
        return True

    def stop_at_kinks(self, d: Array) -> bool:
        """Bound each time that `d` carries over a kink at that kink. Return whether any was."""
        kinks, block = self._linear.kinks, self._linear.times
        if not len(kinks):
            return False
        times, d = self._variables[block], d[block]
        padded = np.concatenate([[-np.inf], kinks, [np.inf]])
        cell = kinks.searchsorted(times)
        below = np.minimum(padded[cell] + _SHORT_OF_KINK - times, 0)
        above = np.maximum(padded[cell + 1] - _SHORT_OF_KINK - times, 0)
        down, up = d < below - _SHORT_OF_KINK, d > above + _SHORT_OF_KINK
        self._down[block][down], self._up[block][up] = below[down], above[up]
        return bool(down.any() or up.any())


def _is_positive_definite(matrix: Array) -> bool:
    return not dpotrf(matrix)[1]
