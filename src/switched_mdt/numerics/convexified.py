"""The relaxed dynamics, which mix those of all the values."""

import casadi as ca

from ..basics.checks import Array
from ..symbolic.jumps import steps_with


def convexified(
    functions: list[ca.Function], anywhere: Array | None = None, *, shared: bool = False
) -> ca.Function:
    """Outer convexification: the weighted sum over the values, each with its own controls.

    With `shared`, one set of controls serves them all.

    Given a state `anywhere` in the model's domain, a value that only adds a term free of the state
    is reduced to that term. With many values this keeps the derivatives small and sparse.
    """
    (time, x, controls), count = functions[0].sx_in(), len(functions)
    weights = ca.SX.sym("weights", count)
    u = ca.SX.sym("u", controls.numel(), 1 if shared else count)
    columns = [function(time, x, u[:, 0 if shared else v]) for v, function in enumerate(functions)]
    if anywhere is None:
        total = sum(weights[v] * column for v, column in enumerate(columns))
    else:
        first, *others = ca.cse(columns)
        extras = ca.hcat([column - first for column in others])
        slopes = ca.cse([ca.jacobian(column, x) for column in (first, *others)])
        fixed = ca.substitute(extras, x, ca.DM(anywhere))
        for v, slope in enumerate(slopes[1:]):
            if (slope - slopes[0]).is_zero() and not steps_with(extras[:, v], x):
                extras[:, v] = fixed[:, v]
        total = first + ca.sparsify(extras) @ weights[1:]
    return ca.Function("convexified", [time, x, ca.veccat(weights, u)], [ca.densify(ca.cse(total))])
