"""Square roots and fractional powers that stay defined when their argument reaches 0.

A tank that runs empty is exactly 0 only in theory: every integrator steps a little below. So a
root counts as 0 there, and its `domain` is a constraint.
"""

import functools
import re
import zlib
from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from .constraints import ALWAYS_HOLDS
from .graphs import nodes, operations_in, rewritten
from .jumps import COMPARISONS, LOGIC

ROOTS = frozenset({ca.OP_SQRT, ca.OP_CONSTPOW, ca.OP_POW})
# Other functions with a domain: their names, and what is at least 0 inside it.
_ROOM: dict[int, tuple[str, Callable[[ca.SX], ca.SX]]] = {
    ca.OP_LOG: ("logarithm", lambda z: z),
    ca.OP_LOG1P: ("logarithm", lambda z: z + 1),
    ca.OP_ASIN: ("arcsine", lambda z: 1 - z**2),
    ca.OP_ACOS: ("arccosine", lambda z: 1 - z**2),
}
#: Their NaN ends a simulation, unless fmax or a comparison hides it.
PARTIAL = frozenset(_ROOM)
# Keeps the root's derivatives finite at 0, and is too small to show in its value.
_LEAST_ARGUMENT = 1e-100
# The value, slope and curvature of s³, s⁴ and s⁵ at s = 1.
_QUINTIC_AT_ONE = [[1, 1, 1], [3, 4, 5], [6, 12, 20]]
# A message shows so many letters of a root's argument.
_LONGEST_NAME = 60


def guard_roots(expression: ca.SX, widths: Sequence[float] = ()) -> tuple[ca.SX, ca.SX]:
    """Let roots of negative numbers be 0. Also return the roots' arguments.

    A root with a positive entry in `widths` is also rounded off between 0 and that width.
    """
    if not operations_in(expression) & ROOTS:
        return expression, ca.SX(0, 1)
    radicands, remaining = [], iter(widths)

    def replace(operation: int, operands: list[ca.SX]) -> ca.SX | None:
        if not (power := _power(operation, operands)):
            return None
        radicands.append(operands[0])
        return _root(operands[0], power, next(remaining, 0.0))

    guarded = rewritten(expression, replace)
    return guarded, ca.vertcat(ca.SX(0, 1), *radicands)


def domain(expression: ca.SX) -> dict[str, ca.SX]:
    """By name, what must stay at or below 0 for each root and its like to be defined.

    One in a branch of ``if_else``, or times a comparison, counts only while that holds.
    """
    if not operations_in(expression) & (ROOTS | PARTIAL):
        return {}
    everything, always = list(nodes(expression)), ca.SX(1)
    used = {row.element_hash(): always for row in ca.vertsplit(expression)}
    arguments: dict[str, tuple[ca.SX, ca.SX]] = {}
    for operation, operands, results, _ in reversed(everything):
        when = functools.reduce(_either, (used.get(r.element_hash(), ca.SX(0)) for r in results))
        if _power(operation, operands) or operation in PARTIAL:
            kind, room = _ROOM.get(operation, ("root", lambda z: z))
            name = f"the distance of {_shown(operands[0])} from the domain of its {kind}"
            arguments[name] = (
                room(operands[0]),
                _either(when, arguments.get(name, (0, ca.SX(0)))[1]),
            )
        for k, operand in enumerate(operands):
            other = operands[k - 1]
            is_branch = operation == ca.OP_IF_ELSE_ZERO and k == 1
            is_masked = operation == ca.OP_MUL and other.op() in COMPARISONS | LOGIC
            own = when * (other != 0) if is_branch or is_masked else when
            used[operand.element_hash()] = _either(own, used.get(operand.element_hash(), ca.SX(0)))
    return {
        name: -argument if when.is_one() else ca.if_else(when, -argument, ALWAYS_HOLDS)
        for name, (argument, when) in arguments.items()
    }


def _shown(argument: ca.SX) -> str:
    text = re.sub(
        r"\b([xu])(?:_(\d+))?\b", lambda found: f"{found[1]}[{found[2] or 0}]", str(argument)
    )
    if len(text) > _LONGEST_NAME:
        text = f"{text[:_LONGEST_NAME]}... (#{zlib.crc32(text.encode()):x})"
    return text


def _either(one: ca.SX, other: ca.SX) -> ca.SX:
    if one.is_one() or other.is_zero():
        return one
    return other if other.is_one() or one.is_zero() else ca.logic_or(one, other)


def _power(operation: int, operands: list[ca.SX]) -> float:
    """That of a root, or 0 for any other operation."""
    power = 0.5 if operation == ca.OP_SQRT else 0.0
    if operation in (ca.OP_CONSTPOW, ca.OP_POW) and operands[1].is_constant():
        power = float(operands[1])
    return power if power > 0 and power % 1 else 0.0


def _root(argument: ca.SX, power: float, width: float) -> ca.SX:
    if not width:
        # Not fmax(argument, 0), where the derivative would be 0 times infinity.
        return (argument > 0) * ca.fmax(argument, _LEAST_ARGUMENT) ** power
    # The quintic that is flat at 0 and meets the root with equal slope and curvature.
    a, b, c = np.linalg.solve(_QUINTIC_AT_ONE, [1, power, power * (power - 1)])
    s = ca.fmax(argument / width, 0)
    foot = width**power * s**3 * (a + s * (b + s * c))
    return ca.if_else(argument < width, foot, ca.fmax(argument, width / 2) ** power)
