"""The Newton method: trust-region SQP with the exact Hessian, small and dense, over DAQP.

A search solves thousands of problems with a dozen unknowns, each from a good start. IPOPT and
SLSQP spend longer on setting up, or on learning the Hessian, than this takes to finish.

The parts are the textbook's (Nocedal and Wright, Numerical Optimization, 2006, chapter 18): an
exact penalty as the merit function, and a second-order correction against the Maratos effect. As in
SNOPT, every iterate keeps the linear constraints, and an infeasible QP turns elastic. It differs in
three ways:

- The penalty is on the greatest violation and not on their sum, so one elastic variable serves all.
- An indefinite Hessian is made convex across the active constraints first (`subproblem`).
- It stops on the gain that is left, and not on a KKT residual. It also gives up on a point that
  cannot catch up with a rival.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...basics.checks import Array
from ...status import Status
from ..budget import Budget
from ..tolerances import FEASIBLE
from .subproblem import LinearConstraints, Step, Subproblem

# Half a typical mode, whose length is 1 in the scaled variables.
_FIRST_RADIUS = 0.5
# A step this short is lost in the rounding of the variables' sums.
_LEAST_RADIUS = 1e-11
# A step shorter than this share of the radius was not cut short by it.
_INSIDE = 0.9
# A step is taken if it achieves this share of the gain that the model promised.
_ACCEPTED = 0.02
# Below this share the radius shrinks.
_POOR = 0.25
# Below this share a second-order correction is worth a try.
_DOUBTFUL = 0.5
# Above this share the radius grows.
_GOOD = 0.6
# The next radius, in lengths of the last step.
_AFTER_REFUSED = 0.3
_AFTER_POOR = 0.6
_AFTER_GOOD = 2.0
# A step that removes less than this share of the violation makes no headway on it.
_HEADWAY = 1e-4
# With a feasible rival, a point is given up if the linear model keeps this share of its violation.
_STUCK_SHARE = 0.7
# A violation below this is too near to the tolerance to give up for.
_CLEARLY_INFEASIBLE = 1e3 * FEASIBLE
# A relative gain below this is lost in the rounding of the cost.
_NO_GAIN = 1e-15
# After a Newton step, about this factor times (ratio - 1)² of its gain is still to be had.
_REMAINDER_FACTOR = 10
# The ratio may be 1 by chance, so no less than this share of the gain is assumed.
_LEAST_REMAINDER = 1e-3
# A solve that converges at all takes a few dozen.
_MAX_ITERATIONS = 200


class Objective(Protocol):
    """A point has `variables`, `cost` (infinite where undefined) and `constraints` (<= 0)."""

    def evaluate(self, variables: Array) -> Any: ...

    def derivatives(self, point: Any, multipliers: Array, /) -> tuple[Array, Array, Array]: ...


class Stopping(NamedTuple):
    """When to stop.

    The solve has converged when the model promises less than `tolerance` times the cost, or than
    that share of `cost_floor`. With `last_step` that step is still taken, which doubles the correct
    digits of the variables. The solve is cut off when it sees no way of getting below `cutoff`.
    """

    tolerance: float
    cost_floor: float
    cutoff: float = np.inf
    max_iterations: int = _MAX_ITERATIONS
    last_step: bool = False


class Outcome(NamedTuple):
    point: Any
    status: Status
    iterations: int
    multipliers: Array = np.empty(0)


def violation(point: Any) -> float:
    return max(float(point.constraints.max()), 0.0) if len(point.constraints) else 0.0


def minimise(
    objective: Objective,
    guess: Array,
    linear: LinearConstraints,
    budget: Budget,
    stopping: Stopping,
) -> Outcome:
    """Descend from `guess`, which must keep the `linear` constraints; so does every iterate."""
    point = objective.evaluate(guess)
    if not np.isfinite(point.cost):
        return Outcome(point, Status.STALLED, 0)
    if not len(guess):
        return Outcome(point, Status.CONVERGED, 0)
    newton = _Newton(objective, point, linear, budget, stopping)
    for done in range(stopping.max_iterations):
        if budget.expired:
            return Outcome(newton.point, budget.limit_status, done, newton.multipliers)
        if status := newton.iterate():
            return Outcome(newton.point, status, done + 1, newton.multipliers)
    return Outcome(
        newton.point, Status.ITERATION_LIMIT, stopping.max_iterations, newton.multipliers
    )


class _Newton:
    """Steps are judged by a merit: the cost plus `price` times the greatest violation."""

    def __init__(
        self,
        objective: Objective,
        point: Any,
        linear: LinearConstraints,
        budget: Budget,
        stopping: Stopping,
    ) -> None:
        self._objective, self._linear, self._stopping = objective, linear, stopping
        self.point, self.multipliers = point, np.zeros(len(point.constraints))
        self._budget = budget
        self._radius, self._price = _FIRST_RADIUS, 0.0
        self._last: Step | None = None

    def iterate(self) -> Status | None:
        """Take one step, shrinking the radius until it gains. Return a status if it is the end."""
        point = self.point
        gradient, jacobian, hessian = self._objective.derivatives(point, self.multipliers)
        if not math.isfinite(hessian.sum() + gradient.sum() + jacobian.sum()):
            return Status.STALLED
        # The gradient counts too, since the cost may be passing through 0.
        unit = max(abs(point.cost), np.abs(gradient).max(), self._stopping.cost_floor)
        model = Subproblem(point, self._linear, gradient, jacobian, hessian, self.multipliers, unit)
        while True:
            self._last = step = model.step(self._radius, point.constraints, self._last)
            self._budget.spend(model.take_work())
            if step is None:
                return Status.STALLED
            self._update_price(step)
            promised = step.gain + self._price * (violation(point) - step.violation)
            if status := self._reason_to_stop(step, promised, unit):
                return status
            trial, ratio = self._try(model, step, promised)
            if ratio > _ACCEPTED:
                return self._accept(trial, step, ratio)
            if not model.stop_at_kinks(step.d):
                self._radius = _AFTER_REFUSED * step.length

    def _update_price(self, step: Step) -> None:
        """Keep the price above the multipliers' sum, as an exact penalty needs, but let it sink."""
        needed = 2 * step.multipliers.sum()
        self._price = max(needed, (self._price + needed) / 2)

    def _merit(self, point: Any) -> float:
        return point.cost + self._price * violation(point)

    @property
    def _negligible(self) -> float:
        return self._stopping.tolerance * max(abs(self.point.cost), self._stopping.cost_floor)

    def _reason_to_stop(self, step: Step, promised: float, unit: float) -> Status | None:
        excess = violation(self.point)
        if excess <= FEASIBLE and abs(step.gain) <= self._negligible:
            if self._stopping.last_step and step.gain > _NO_GAIN * unit:
                self._take_last_step(step)
            return Status.CONVERGED
        if excess > FEASIBLE and excess - step.violation < _HEADWAY * excess:
            # A local minimum of the violation. The caller sees that the point is infeasible.
            return Status.CONVERGED
        if promised <= 0 or self._radius < _LEAST_RADIUS:
            return Status.CONVERGED if excess <= FEASIBLE else Status.STALLED
        if step.length < _INSIDE * self._radius and self._cannot_catch_up(step):
            return Status.CUT_OFF
        return None

    def _take_last_step(self, step: Step) -> None:
        trial = self._objective.evaluate(self.point.variables + step.d)
        if trial.cost < self.point.cost and violation(trial) <= FEASIBLE:
            self.point = trial

    def _cannot_catch_up(self, step: Step) -> bool:
        """Whether twice the model's gain misses the cutoff, or the model stays infeasible."""
        cutoff = self._stopping.cutoff
        if self.point.cost - 2 * max(step.gain, 0.0) > cutoff:
            return True
        stuck = step.violation > max(_STUCK_SHARE * violation(self.point), _CLEARLY_INFEASIBLE)
        return stuck and math.isfinite(cutoff)

    def _try(self, model: Subproblem, step: Step, promised: float) -> tuple[Any, float]:
        """The point that the step leads to, and its true gain over the promised one."""
        variables, merit = self.point.variables, self._merit(self.point)
        trial = self._objective.evaluate(variables + step.d)
        ratio = (merit - self._merit(trial)) / promised
        if ratio < _DOUBTFUL and np.isfinite(trial.cost) and violation(trial) > FEASIBLE:
            # A second-order correction, or curved constraints would refuse good steps.
            corrected = model.step(self._radius, trial.constraints - model.jacobian @ step.d, step)
            if corrected is not None:
                other = self._objective.evaluate(variables + corrected.d)
                other_ratio = (merit - self._merit(other)) / promised
                if other_ratio > ratio:
                    return other, other_ratio
        return trial, ratio

    def _accept(self, trial: Any, step: Step, ratio: float) -> Status | None:
        remainder = step.gain * max(_LEAST_REMAINDER, _REMAINDER_FACTOR * (ratio - 1) ** 2)
        converged = (
            step.length < _INSIDE * self._radius
            and remainder < self._negligible
            and max(violation(self.point), violation(trial)) <= FEASIBLE
        )
        if ratio > _GOOD:
            self._radius = max(self._radius, _AFTER_GOOD * step.length)
        elif ratio < _POOR:
            self._radius = _AFTER_POOR * step.length
        self.point, self.multipliers = trial, step.multipliers
        return Status.CONVERGED if converged else None
