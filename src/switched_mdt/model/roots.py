"""Square roots and fractional powers that stay defined when their argument reaches 0.

A tank that runs empty is exactly 0 only in theory: every integrator steps a little below.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

# Keeps the root's derivatives finite at 0, and is too small to show in its value.
_LEAST_ARGUMENT = 1e-100
# The value, slope and curvature of s³, s⁴ and s⁵ at s = 1.
_QUINTIC_AT_ONE = [[1, 1, 1], [3, 4, 5], [6, 12, 20]]


def guard_roots(expression: ca.SX, widths: Sequence[float] = ()) -> tuple[ca.SX, ca.SX]:
    """Let roots of negative numbers be 0. Also return the roots' arguments.

    A root with a positive entry in `widths` is also rounded off between 0 and that width.
    """
    if expression.is_empty():
        return expression, expression
    graph = ca.Function("graph", ca.symvar(expression), [expression])
    operations = {graph.instruction_id(k) for k in range(graph.n_instructions())}
    if not operations & {ca.OP_SQRT, ca.OP_CONSTPOW, ca.OP_POW}:
        return expression, ca.SX(0, 1)
    changed: dict[int, ca.SX] = {}
    radicands, remaining = [], iter(widths)
    for node in ca.vertsplit(graph.instructions_sx()):
        operation = node.op()
        if node.is_leaf() or node.is_output() or operation == ca.OP_CALL:
            continue
        old = [node.dep(i) for i in range(node.n_dep())]
        new = [changed.get(part.element_hash(), part) for part in old]
        power = 0.5 if operation == ca.OP_SQRT else 0.0
        if operation in (ca.OP_CONSTPOW, ca.OP_POW) and old[1].is_constant():
            power = float(old[1])
        if power > 0 and power % 1:
            radicands.append(new[0])
            changed[node.element_hash()] = _root(new[0], power, next(remaining, 0.0))
        elif any(a is not b for a, b in zip(old, new, strict=True)):
            build = ca.SX.unary if len(new) == 1 else ca.SX.binary
            changed[node.element_hash()] = build(operation, *new)
    rows = [changed.get(row.element_hash(), row) for row in ca.vertsplit(expression)]
    return ca.vertcat(*rows), ca.vertcat(ca.SX(0, 1), *radicands)


def _root(argument: ca.SX, power: float, width: float) -> ca.SX:
    if not width:
        # Not fmax(argument, 0), where the derivative would be 0 times infinity.
        return (argument > 0) * ca.fmax(argument, _LEAST_ARGUMENT) ** power
    # The quintic that is flat at 0 and meets the root with equal slope and curvature.
    a, b, c = np.linalg.solve(_QUINTIC_AT_ONE, [1, power, power * (power - 1)])
    s = ca.fmax(argument / width, 0)
    foot = width**power * s**3 * (a + s * (b + s * c))
    return ca.if_else(argument < width, foot, ca.fmax(argument, width / 2) ** power)
