"""The relaxed dynamics, which mix those of all the values."""

import casadi as ca

from ..basics.checks import Array
from ..symbolic.jumps import steps_with


def convexified(functions: list[ca.Function]) -> ca.Function:
    """Outer convexification: the weighted sum over the values, each with its own controls."""
    inputs, weights, columns = _traced(functions, shared=False)
    return ca.Function("convexified", inputs, [ca.densify(ca.hcat(columns) @ weights)])


def convexified_by_differences(
    functions: list[ca.Function], anywhere: Array | None, *, shared: bool
) -> ca.Function:
    """The same for weights that add up to 1: the last value's model, plus what the others add.

    What the values have in common then meets no weight, which about halves the derivatives.
    Given a state `anywhere` in the model's domain, an addition that is free of the state is
    evaluated there, which keeps them sparse too. With `shared`, one set of controls serves all.
    """
    inputs, weights, columns = _traced(functions, shared=shared)
    x, (*others, last) = inputs[1], columns
    extras = ca.horzcat(ca.SX(last.numel(), 0), *(column - last for column in others))
    if anywhere is not None:
        *slopes, last_slope = ca.cse([ca.jacobian(column, x) for column in columns])
        fixed = ca.substitute(extras, x, ca.DM(anywhere))
        for v, slope in enumerate(slopes):
            if (slope - last_slope).is_zero() and not steps_with(extras[:, v], x):
                extras[:, v] = fixed[:, v]
    total = last + ca.sparsify(extras) @ weights[:-1, 0]
    return ca.Function("convexified", inputs, [ca.densify(ca.cse(total))])


def _traced(
    functions: list[ca.Function], *, shared: bool
) -> tuple[list[ca.SX], ca.SX, list[ca.SX]]:
    """The inputs (time, x, (weights, controls)), the weights, and each value's result."""
    (time, x, controls), count = functions[0].sx_in(), len(functions)
    weights = ca.SX.sym("weights", count)
    u = ca.SX.sym("u", controls.numel(), 1 if shared else count)
    columns = [function(time, x, u[:, 0 if shared else v]) for v, function in enumerate(functions)]
    return [time, x, ca.veccat(weights, u)], weights, ca.cse(columns)
