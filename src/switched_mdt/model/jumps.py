"""Find where a model jumps: at which times, and at which states."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from .checks import Array
from .graphs import rewritten
from .tolerances import SAME_TIME

#: The operations whose result is piecewise constant.
STEPS = frozenset({ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN})
STATE_STEPS = STEPS | {ca.OP_COPYSIGN}
# Equal cells that are probed besides the data's own. Two changes within one are missed.
_CELLS = 2000
# Halvings of a cell, down to the last digit of a time.
_BISECTIONS = 45


def steps_in_time(expression: ca.SX, t: ca.SX, others: ca.SX) -> ca.Function | None:
    """A function of `t` that gives the expression's comparisons and the like of `t` alone."""
    found: list[ca.SX] = []

    def collect(operation: int, operands: list[ca.SX]) -> None:
        if operation in STEPS and not ca.depends_on(ca.vcat(operands), others):
            found.append(
                (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)
            )

    rewritten(expression, collect)
    return ca.Function("steps", [t], [ca.cse(ca.vcat(found))]) if found else None


def brackets(
    levels: Callable[[Array], np.ndarray], length: float, data_times: Array
) -> tuple[Array, Array]:
    """The last time before each change of `levels` between 0 and `length`, and the first after.

    `levels` gives a row for each of the times that it is called with.
    """
    edges = np.union1d(np.linspace(0, length, _CELLS + 1), data_times)
    ends = length * np.array([SAME_TIME, 1 - SAME_TIME])
    probes = np.union1d((edges[:-1] + edges[1:]) / 2, ends)
    seen = levels(probes)
    changes = np.flatnonzero((seen[:-1] != seen[1:]).any(axis=1))
    before, after = probes[changes], probes[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (before + after) / 2
        same = (levels(middle) == seen[changes]).all(axis=1)
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    return before, after


def state_surfaces(expression: ca.SX, x: ca.SX) -> ca.SX:
    """For each step in the expression that the state decides, what is 0 at that step."""
    found = [ca.SX(0, 1)]

    def collect(operation: int, operands: list[ca.SX]) -> None:
        if operation in STATE_STEPS and ca.depends_on(ca.vcat(operands), x):
            if operation in (ca.OP_FLOOR, ca.OP_CEIL):
                found.append(operands[0] - ca.floor(operands[0] + 0.5))
            else:
                compares = operation in (ca.OP_LT, ca.OP_LE)
                found.append(operands[0] - operands[1] if compares else operands[-1])

    rewritten(expression, collect)
    return ca.vcat(found)
