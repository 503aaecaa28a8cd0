"""One Runge-Kutta step: explicit RK4, or Radau collocation for stiff models."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..model.checks import Array


class Tableau(NamedTuple):
    """A Butcher tableau."""

    a: Array
    b: Array
    c: Array
    order: int

    @property
    def explicit(self) -> bool:
        return not self.a[0].any()


def _radau(stages: int) -> Tableau:
    c = np.array(ca.collocation_points(stages, "radau"))
    powers = np.arange(stages)
    a = (c[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(c[:, None] ** powers)
    return Tableau(a, a[-1], c, 2 * stages - 1)


TABLEAUS = {
    "rk4": Tableau(
        np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6, np.array([0, 0.5, 0.5, 1]), 4
    ),
    "collocation": _radau(3),
}
#: RK4 is stable while step length times the fastest rate stays below about 2.8.
RK4_REACH = 2.5


def step_function(rates: ca.Function, tableau: Tableau, state_sizes: Array) -> ca.Function:
    """``step(x, (t, h, u, within)) -> (x after the step, (cost of the step, stage states))``."""
    nx, stages = rates.size1_in(1), len(tableau.b)
    x, given = ca.SX.sym("x", nx), ca.SX.sym("given", 3 + rates.size1_in(2))
    t, h, u, within = given[0], given[1], given[2:-1], given[-1]

    def change(i: int, stage: ca.SX) -> ca.SX:
        return h * rates(ca.vertcat(t + tableau.c[i] * h, within), stage, u)

    if tableau.explicit:
        points, changes = [x], [change(0, x)]
        for i in range(1, stages):
            points.append(x + tableau.a[i, i - 1] * changes[-1][:nx])
            changes.append(change(i, points[-1]))
        total = ca.horzcat(*changes) @ tableau.b
        outputs = [x + total[:nx], ca.vertcat(total[nx], *points)]
        return ca.Function("step", [x, given], [ca.densify(out) for out in outputs])

    # The unknowns are the stages' offsets from x, in units of the state's size.
    offsets = ca.SX.sym("offsets", nx, stages)
    unit = ca.repmat(ca.DM(state_sizes), 1, stages)
    inner = ca.repmat(x, 1, stages) + unit * offsets
    rises = ca.horzcat(*(change(i, inner[:, i]) for i in range(stages)))
    residual = ca.vec(offsets - rises[:nx, :] @ tableau.a.T / unit)
    inputs = [ca.vec(offsets), x, given]
    quiet = {"error_on_fail": False, "show_eval_warnings": False}
    options = {"max_iter": 30, "abstol": 1e-13, "abstolStep": 1e-13, **quiet}
    newton = ca.rootfinder("stages", "fast_newton", ca.Function("r", inputs, [residual]), options)
    # A Newton iteration that failed must not pass for a step.
    spoil = ca.if_else(ca.norm_inf(residual) < 1e-6 * (1 + ca.norm_inf(offsets)), 0, np.nan)
    outputs = [inner[:, -1] + spoil, ca.vertcat(rises[nx, :] @ tableau.b, ca.vec(inner))]
    finish = ca.Function("finish", inputs, [ca.densify(out) for out in outputs])
    state, rest = ca.MX.sym("x", nx), ca.MX.sym("given", given.numel())
    return ca.Function("step", [state, rest], finish(newton(0, state, rest), state, rest))
