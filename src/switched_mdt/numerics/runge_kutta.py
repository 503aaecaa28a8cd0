"""One Runge-Kutta step: explicit RK4, or Radau collocation for stiff models."""

from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..symbolic.graphs import built, calls_functions, rewritten
from .rows import CONTROLS, LENGTH, START, WITHIN, row_size

# The stages of an implicit step are solved to rounding error, or derivatives would be off.
_NEWTON = {"max_iter": 30, "abstol": 1e-13, "abstolStep": 1e-13}
_NEWTON |= {"error_on_fail": False, "show_eval_warnings": False}
# A Newton iteration that ends with a larger relative residual has failed.
_FAILED_RESIDUAL = 1e-6
# CasADi's QR gives NaN for slopes near 1e-157, whose squares underflow. A closed valve or a decayed
# state leads to those, so every slope gets this added.
_LEAST_SLOPE = 1e-100
# The first guess lets no divisor fall below this share of its value at the start of the step.
_NEAR_POLE = 1e-3
# The operators + and * spend several times as long on choosing among CasADi's types.
_plus = partial(ca.SX.binary, ca.OP_ADD)
_times = partial(ca.SX.binary, ca.OP_MUL)


class Tableau(NamedTuple):
    """A Butcher tableau."""

    a: Array
    b: Array
    c: Array
    order: int
    explicit: bool


def _radau(stages: int) -> Tableau:
    c = np.array(ca.collocation_points(stages, "radau"))
    powers = np.arange(stages)
    a = (c[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(c[:, None] ** powers)
    return Tableau(a, a[-1], c, 2 * stages - 1, explicit=False)


TABLEAUS = {
    "rk4": Tableau(
        np.diag([0.5, 0.5, 1.0], -1),
        np.array([1, 2, 2, 1]) / 6,
        np.array([0, 0.5, 0.5, 1]),
        4,
        explicit=True,
    ),
    "collocation": _radau(3),
}
#: RK4 is stable while step length times the fastest rate stays below about 2.8.
RK4_REACH = 2.5


def step_functions(
    rates: list[ca.Function], tableau: Tableau, state_sizes: Array
) -> list[ca.Function]:
    """For each of `rates`: ``step(x, (t, h, u, within)) -> (next x, (cost, stage states))``."""
    nx, nu = rates[0].size1_in(1), rates[0].size1_in(2)
    x, given = ca.SX.sym("x", nx), ca.SX.sym("given", row_size(nu))
    h, u, times = given[LENGTH], given[CONTROLS], _stage_times(given, tableau)
    if not tableau.explicit:
        return [_implicit_step(f, tableau, state_sizes, x, given, times) for f in rates]
    # The values go side by side, since building takes time by the operation and not by its size.
    points, total = [ca.repmat(x, 1, len(rates))], ca.SX(0)
    for i, time in enumerate(times):
        columns = zip(rates, ca.horzsplit(points[-1]) if i else [x] * len(rates), strict=True)
        change = _times(h, ca.hcat([f(time, state, u) for f, state in columns]))
        total = _plus(total, _times(ca.SX(float(tableau.b[i])), change))
        if i + 1 < len(times):
            feed = ca.SX(float(tableau.a[i + 1, i]))
            points.append(_plus(points[0], _times(feed, change[:nx, :])))
    rise, cost = ca.vertsplit(ca.densify(total), [0, nx, nx + 1])
    results = [_plus(points[0], rise), ca.vcat([cost, *points])]
    if any(map(calls_functions, rates)):
        results = ca.cse(results)
    outputs = map(ca.horzsplit, results)
    return [ca.Function("step", [x, given], list(pair)) for pair in zip(*outputs, strict=True)]


def collocation_equations(rates: ca.Function, tableau: Tableau) -> tuple[ca.SX, ca.SX]:
    """An implicit step left unsolved: (x, the step's row, stage states) -> (cost, stage states)."""
    nx, nu = rates.size1_in(1), rates.size1_in(2)
    x, given = ca.SX.sym("x", nx), ca.SX.sym("given", row_size(nu))
    stages = ca.SX.sym("stages", nx, len(tableau.b))
    points = zip(_stage_times(given, tableau), ca.horzsplit(stages), strict=True)
    rises = given[LENGTH] * ca.hcat([rates(time, state, given[CONTROLS]) for time, state in points])
    reached = ca.repmat(x, 1, len(tableau.b)) + rises[:nx, :] @ tableau.a.T
    return ca.veccat(x, given, stages), ca.veccat(rises[nx, :] @ tableau.b, reached)


def _stage_times(given: ca.SX, tableau: Tableau) -> list[ca.SX]:
    """Each stage's time, and the one at which it reads held data."""
    at_stages = _plus(given[START], _times(given[LENGTH], ca.SX(tableau.c.tolist()))).T
    return list(ca.horzsplit(ca.vcat([at_stages, ca.repmat(given[WITHIN], at_stages.shape)])))


def _implicit_step(
    rates: ca.Function,
    tableau: Tableau,
    state_sizes: Array,
    x: ca.SX,
    given: ca.SX,
    times: list[ca.SX],
) -> ca.Function:
    nx, stages, h, u = x.numel(), len(times), given[LENGTH], given[CONTROLS]
    # The unknowns are the stages' offsets from x, in units of the state's size.
    offsets = ca.SX.sym("offsets", nx, stages)
    unit = ca.repmat(ca.DM(state_sizes), 1, stages)
    inner = ca.repmat(x, 1, stages) + unit * offsets
    rises = ca.hcat([h * rates(time, inner[:, i], u) for i, time in enumerate(times)])
    residual = ca.vec(offsets - rises[:nx, :] @ tableau.a.T / unit)
    inputs = [ca.vec(offsets), x, given]
    state, rest = ca.MX.sym("x", nx), ca.MX.sym("given", given.numel())

    def root(residual: ca.SX, guess: ca.MX) -> ca.MX:
        pattern = ca.DM.ones(ca.jacobian_sparsity(residual, inputs[0]))
        equations = ca.Function("residual", inputs, [residual + _LEAST_SLOPE * pattern @ inputs[0]])
        return ca.rootfinder("stages", "fast_newton", equations, _NEWTON)(guess, state, rest)

    guess = ca.MX.zeros(offsets.numel())
    if (guarded := _short_of_poles(residual, offsets)) is not None:
        guess = ca.stop_diff(root(guarded, guess), 1)
    # A Newton iteration that failed must not pass for a step.
    solved = ca.norm_inf(residual) < _FAILED_RESIDUAL * (1 + ca.norm_inf(offsets))
    spoil = ca.if_else(solved, 0, np.nan)
    outputs = [inner[:, -1] + spoil, ca.vertcat(rises[nx, :] @ tableau.b, ca.vec(inner))]
    finish = ca.Function("finish", inputs, [ca.densify(out) for out in outputs])
    return ca.Function("step", [state, rest], finish(root(residual, guess), state, rest))


def _short_of_poles(residual: ca.SX, offsets: ca.SX) -> ca.SX | None:
    """The residual with each divisor kept on the side of 0 where it starts. None if there is none.

    Past the pole of a saturation such as s / (K + s), an implicit step has a second, false
    solution. Newton's method finds that one when s runs out.
    """
    divisions = []

    def guard(operation: int, operands: list[ca.SX]) -> ca.SX | None:
        *others, divisor = operands
        if operation not in (ca.OP_DIV, ca.OP_INV) or not ca.depends_on(divisor, ca.vec(offsets)):
            return None
        first = ca.substitute(divisor, offsets, 0 * offsets)
        least = _NEAR_POLE * first
        divisions.append(ca.if_else(first * (divisor - least) < 0, least, divisor))
        return built(operation, [*others, divisions[-1]])

    guarded = rewritten(residual, guard)
    return guarded if divisions else None
