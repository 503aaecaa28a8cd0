"""Bring a start that is far from its constraints near to them, whatever that costs.

The Newton method lowers only the greatest violation, which is slow from afar. Least squares on all
of them, by Gauss-Newton steps, gets near in a few iterations if it can at all.
"""

from typing import NamedTuple

import numpy as np

from ...basics.checks import Array
from ..tolerances import CONSTRAINT_TOLERANCE, FEASIBLE
from .shooting import Derivatives, Rollout, SingleShooting
from .sqp import Stopping, minimise, violation
from .subproblem import LinearConstraints

# A start is far off if it breaks a constraint by this share of its size.
_FAR = 0.1
# Stop when a step gains less than a hundredth, or the violations are down to about a thousandth.
_STOPPING = Stopping(tolerance=1e-2, cost_floor=1e-4, max_iterations=20)
# Mending takes few steps if it works at all, and any feasible point will do.
_MENDING = Stopping(tolerance=1.0, cost_floor=1.0, max_iterations=10)


class _Point(NamedTuple):
    variables: Array
    cost: float
    constraints: Array
    rollout: Rollout


class _SquaredViolations:
    def __init__(self, shooting: SingleShooting) -> None:
        self._shooting = shooting

    def evaluate(self, variables: Array) -> _Point:
        rollout = self._shooting.evaluate(variables)
        broken = np.maximum(rollout.constraints, 0)
        cost = broken @ broken / 2 if np.isfinite(rollout.cost) else np.inf
        return _Point(variables, cost, np.empty(0), rollout)

    def derivatives(self, point: _Point, multipliers: Array) -> Derivatives:
        amounts = point.rollout.constraints
        slopes = self._shooting.derivatives(point.rollout, None).jacobian[amounts > 0]
        none = np.empty((0, len(point.variables)))
        return Derivatives(amounts[amounts > 0] @ slopes, none, slopes.T @ slopes)


class _Distance:
    """From a rollout's variables, under the constraints of the shooting."""

    def __init__(self, shooting: SingleShooting, rollout: Rollout) -> None:
        self._shooting, self._origin = shooting, rollout.variables

    def evaluate(self, variables: Array) -> _Point:
        rollout, away = self._shooting.evaluate(variables), variables - self._origin
        cost = float(away @ away) / 2 if np.isfinite(rollout.cost) else np.inf
        return _Point(variables, cost, rollout.constraints, rollout)

    def derivatives(self, point: _Point, multipliers: Array) -> Derivatives:
        jacobian = self._shooting.derivatives(point.rollout, None).jacobian
        return Derivatives(point.variables - self._origin, jacobian, np.eye(len(self._origin)))


def restored(shooting: SingleShooting, linear: LinearConstraints) -> Array:
    """The shooting's guess, or variables nearer to the constraints if that is far from them."""
    request, guess = shooting.request, shooting.guess
    if not request.problem.constrained or not violation(shooting.evaluate(guess)) > _FAR:
        return guess
    squares = _SquaredViolations(shooting)
    return minimise(squares, guess, linear, request.budget, _STOPPING).point.variables


def mended(shooting: SingleShooting, linear: LinearConstraints, rollout: Rollout) -> Rollout:
    """A feasible rollout near one that is nearly so, if there is one.

    In a curved valley the Newton method stays a little outside until it has converged.
    """
    if not FEASIBLE < violation(rollout) < _FAR:
        return rollout
    distance, budget = _Distance(shooting, rollout), shooting.request.budget
    with budget.allowing(work=np.inf):
        near = minimise(distance, rollout.variables, linear, budget, _MENDING).point.rollout
    return near if violation(near) <= CONSTRAINT_TOLERANCE else rollout
