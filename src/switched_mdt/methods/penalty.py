"""The penalised form of (20) that ISTO solves, on the paper's path and on the tuned one."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..model.checks import Array
from ..model.problem import Problem
from ..numerics.ipopt import WARM_START, Ipopt
from ..numerics.multiple_shooting import MultipleShooting
from ..numerics.plan import Plan
from ..numerics.program import sparse_constant
from ..numerics.single_shooting import Shot, SingleShooting
from ..numerics.sqp import minimise
from ..numerics.subproblem import Region
from ..numerics.switching_times import region_of
from ..numerics.timing import Timing
from .base import Request

# These solves only decide which modes stay. The dwell times are polished afterwards.
_DECISIVE = 1e-4


class Units(NamedTuple):
    """The units of time and cost in which γ, γ₀ and ε are meant."""

    time: float
    cost: float
    rescaled: bool = True

    @staticmethod
    def of(request: Request, rescale: bool | None) -> "Units":
        natural = Units(request.problem.horizon / 10, request.setup.scales.cost / 10)
        if rescale is None:
            rescale = not (request.multiple and all(1 / 30 < unit < 30 for unit in natural[:2]))
        return natural if rescale else Units(1.0, 1.0, rescaled=False)


def penalty_problem(
    request: Request, plan: Plan, units: Units, grid: Array | None
) -> "PaperPenalty | TunedPenalty":
    """The problem for the plan's sequence, started from it. The tuned path needs a `grid`."""
    plan = plan.retimed(plan.dwell * request.problem.horizon / plan.dwell.sum())
    if grid is None:
        return PaperPenalty(request, plan.regridded(request.coarse_pieces), units)
    tuned = TunedPenalty(request, plan.regridded(request.coarse_pieces), units, grid)
    if np.isfinite(tuned.evaluate(tuned.z).cost):
        return tuned
    # The start blows up. Multiple shooting can begin without a simulation.
    return PaperPenalty(request, plan.regridded(request.nodes or 100), units)


def _segments(problem: Problem, plan: Plan) -> tuple[Array, Array]:
    """A row of ones for each segment of (20e), and each segment's Δ."""
    values = [problem.values[v] for v in plan.sequence]
    spans = [span for _, span in problem.rulebook.bounds(values) if span.low > 0]
    sums = np.zeros((len(spans), len(values)))
    for row, span in zip(sums, spans, strict=True):
        row[span.first : span.stop] = 1
    return sums, np.array([span.low for span in spans])


class PaperPenalty:
    """Multiple shooting and IPOPT. One solver serves every γ; each solve starts from the last."""

    def __init__(self, request: Request, plan: Plan, units: Units) -> None:
        setup, modes = request.setup, len(plan.sequence)
        with setup.meter.building():
            self._shooting = shooting = MultipleShooting(
                setup, plan, units.time, units.cost, e=modes
            )
            program, w = shooting.program, shooting.w
            e = program.declare("e", np.zeros(modes), 0.0)
            sums, least = _segments(request.problem, plan)
            if len(least):
                program.constrain(sparse_constant(sums) @ (w + e), least / units.time)  # (20e)
            program.parameters = gamma = ca.MX.sym("gamma", 2)
            program.penalty = gamma[0] * ca.dot(e, w) + gamma[1] * ca.dot(e, e)
        self._solver = Ipopt(program, setup.meter, **WARM_START, tol=1e-7)

    def solve(self, gamma: float, gamma0: float) -> tuple[Plan, Array, float]:
        shooting, result = self._shooting, self._solver([gamma, gamma0])
        e = result.z[shooting.program.slices["e"]] * shooting.time_unit
        return shooting.plan_at(result.z), e, result.objective


class _Point(NamedTuple):
    z: Array
    cost: float
    constraints: Array
    shot: Shot


class TunedPenalty:
    """Single shooting on a coarse grid. The unknowns are the shooting's, then the slacks."""

    def __init__(self, request: Request, plan: Plan, units: Units, grid: Array) -> None:
        self._setup, self._units = request.setup, units
        problem, modes = request.problem, len(plan.sequence)
        self._shooting = shooting = SingleShooting(self._setup, plan, grid)
        self._own = own = len(shooting.start)
        unit, total = shooting.time_unit, own + modes
        # In the shooting's unit of time, w = by_z @ z + offset.
        by_z, offset = np.zeros((modes, total)), np.zeros(modes)
        by_z[:, : modes - 1] = np.eye(modes, modes - 1) - np.eye(modes, modes - 1, -1)
        offset[-1] = problem.horizon / unit
        slack = np.eye(modes, total, own)
        self._products, self._squares = slack.T @ by_z + by_z.T @ slack, 2 * slack.T @ slack
        self._product_slope = offset @ slack

        sums, least = _segments(problem, plan)
        positive = Timing(np.eye(modes), np.zeros(modes), np.full(modes, np.inf), problem.horizon)
        base = region_of(shooting, positive)
        self._region = Region(
            np.concatenate([base.matrix @ np.eye(own, total), sums @ (by_z + slack)]),
            np.concatenate(
                [np.insert(base.low, own, np.zeros(modes)), least / unit - sums @ offset]
            ),
            np.append(
                np.insert(base.high, own, np.full(modes, np.inf)), np.full(len(least), np.inf)
            ),
            base.timed,
            base.kinks,
        )
        lacking = np.maximum(least - sums @ plan.dwell, 0) / sums.sum(axis=1)
        e = (sums * lacking[:, None]).max(axis=0, initial=0.0)
        self.z = np.append(shooting.start, e / unit)
        self._curvature, self._slope = np.zeros((total, total)), np.zeros(total)
        self._shot = shooting.evaluate(shooting.start)
        self._last: tuple[Shot, tuple[Array, Array, Array]] | None = None

    def solve(self, gamma: float, gamma0: float) -> tuple[Plan, Array, float]:
        shooting, setup = self._shooting, self._setup
        weight = self._units.cost * (shooting.time_unit / self._units.time) ** 2
        self._curvature = weight * (gamma * self._products + gamma0 * self._squares)
        self._slope = weight * gamma * self._product_slope
        floor = 1e-9 * setup.scales.cost
        point = minimise(
            self, self.z, self._region, setup.meter, cost_floor=floor, tolerance=_DECISIVE
        ).point
        self.z = point.z
        return shooting.plan_at(point.z), point.z[self._own :] * shooting.time_unit, point.cost

    def evaluate(self, z: Array) -> _Point:
        # A new γ starts where the last one ended, and that simulation still holds.
        if not np.array_equal(self._shot.z, z[: self._own]):
            self._shot = self._shooting.evaluate(z[: self._own])
        shot = self._shot
        penalty = z @ (self._slope + 0.5 * self._curvature @ z)
        return _Point(z, float(shot.cost + penalty), shot.constraints, shot)

    def derivatives(self, point: _Point, multipliers: Array) -> tuple[Array, Array, Array]:
        if not self._last or self._last[0] is not point.shot:
            self._last = point.shot, self._shooting.derivatives(point.shot, multipliers)
        gradient, hessian = self._slope + self._curvature @ point.z, self._curvature.copy()
        gradient[: self._own] += self._last[1][0]
        hessian[: self._own, : self._own] += self._last[1][2]
        return gradient, np.empty((0, len(gradient))), hessian
