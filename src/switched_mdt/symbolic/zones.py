"""Make an integrator notice each zone that the state enters.

A model may be flat on both sides of a narrow zone, so no error estimate sees what a step leaps
over. The logarithm of the distance to the zone's edge curves from far away. Integrated along with
the model, it makes the steps shrink as they near the edge, and end on both sides of it.
"""

import math

import casadi as ca
import numpy as np

from .graphs import Node, knots_of, nodes_reading
from .jumps import LOGIC, STEPS, Surface, sharp_among
from .kinks import KINKS

# What these make of a narrow pulse fades only by a power of the distance, so it shows from afar.
_LONG_TAILS = frozenset({ca.OP_SQRT, ca.OP_LOG, ca.OP_DIV, ca.OP_INV, ca.OP_ATAN})
#: A model with no other operations can hide nothing.
PLAIN = frozenset(
    {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
    | {ca.OP_MUL, ca.OP_SQ, ca.OP_SQRT, ca.OP_SIN, ca.OP_COS}
)
# Keeps the logarithm finite where a distance is 0 and has no slope.
_TINY = 1e-300


def with_lookout(rates: ca.Function) -> ca.Function | None:
    """The rates and then that logarithm, or None if the model has no zones.

    A fourth input has each state's blur. Nearer to an edge than that, the logarithm levels off, so
    a state that rests on the edge does not stall the integrator. A fifth has the highest rates
    so far, and the second result brings them up to date.
    """
    inputs = rates.sx_in()
    column, x = rates(*inputs), inputs[1]
    found = sharp_among(nodes_reading(column, x), x)
    if not (sharp := [node for node in found if node.operation not in _LONG_TAILS | LOGIC]):
        return None
    edges = ca.vcat([ca.SX(0, 1), *(_distance(n) for n in sharp if n.operation in STEPS | KINKS)])
    blur = ca.SX.sym("blur", x.numel())
    # Unequal weights, so that the difference of two like states has a width too.
    widths = ca.jtimes(edges, x, blur * np.linspace(1, 2, x.numel()))
    total = ca.sum1(ca.log(edges**2 + _finite(widths) ** 2 + _TINY))
    total += sum(_to_follow(node) for node in sharp if node.operation not in STEPS | KINKS)
    highest = ca.SX.sym("highest", column.numel())
    results = [ca.vertcat(column, _finite(total)), ca.fmax(highest, ca.fabs(column))]
    return ca.Function("lookout", [*inputs, blur, highest], [*map(ca.densify, results)])


def _distance(node: Node) -> ca.SX:
    """What is 0 on the edge of a step or a kink."""
    if node.operation in KINKS:
        return node.operands[0] - (0 if node.operation == ca.OP_FABS else node.operands[1])
    argument, whole = Surface.of(node.operation, node.operands)
    return ca.sin(math.pi * argument) if whole else argument


def _to_follow(node: Node) -> ca.SX:
    """A bell or a sigmoid lies where its argument is small. A table may have one at any knot."""
    if node.called is None or len(knots := knots_of(node.called)) < 2:
        return ca.sum1(ca.log(1 + ca.vcat(node.operands) ** 2))
    table = ca.interpolant("rank", "linear", [knots], np.arange(len(knots), dtype=float))
    ranks = ca.vcat([table(ca.fmin(ca.fmax(z, knots[0]), knots[-1])) for z in node.operands])
    return ca.sum1(ranks / len(knots) + ca.cos(math.pi * ranks))


def _finite(terms: ca.SX) -> ca.SX:
    """A branch that is not taken may be undefined."""
    return ca.if_else(ca.fabs(terms) < math.inf, terms, 0)
