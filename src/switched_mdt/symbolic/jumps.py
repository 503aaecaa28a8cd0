"""The operations that can make a model jump or spike, and what changes where they do."""

import math
from typing import NamedTuple

import casadi as ca

from .graphs import Node, built, nodes, nodes_reading, operations_in, rewritten

COMPARISONS = frozenset({ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE})
LOGIC = frozenset({ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO})
_AT_WHOLE_NUMBERS = frozenset({ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER})
#: The operations whose result can jump while their operands do not.
STEPS = COMPARISONS | LOGIC | _AT_WHOLE_NUMBERS | {ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_ATAN2}
#: Those of them at which a state can stick, as the flow may point at the jump from both sides.
STICKY = frozenset({ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_COPYSIGN})
WAVES = frozenset({ca.OP_SIN, ca.OP_COS})
_SUMS = frozenset({ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE})
# Up to this power, the crest of a wave is still a tenth of its period wide.
_GENTLE_DEGREE = 12
# What a step gives right on its surface, where that may differ from both sides.
_ON_SURFACE = dict.fromkeys([ca.OP_LE, ca.OP_EQ, ca.OP_NOT], 1) | dict.fromkeys(
    [ca.OP_LT, ca.OP_NE, ca.OP_SIGN, ca.OP_AND, ca.OP_IF_ELSE_ZERO, ca.OP_FMOD], 0
)


class Surface(NamedTuple):
    """A step is where `argument` is 0, or if `whole` where it is any whole number."""

    argument: ca.SX
    whole: bool

    @staticmethod
    def of(operation: int, operands: list[ca.SX]) -> "Surface":
        first, last = operands[0], operands[-1]
        if operation in (ca.OP_FMOD, ca.OP_REMAINDER):
            offset = 0.5 if operation == ca.OP_REMAINDER else 0.0
            return Surface(first / last + offset, whole=True)
        if operation in COMPARISONS:
            first = first - last
        elif operation in (ca.OP_AND, ca.OP_OR):
            first = first * last
        return Surface(
            last if operation == ca.OP_COPYSIGN else first, operation in _AT_WHOLE_NUMBERS
        )

    @property
    def distance(self) -> ca.SX:
        return self.argument - ca.floor(self.argument + 0.5) if self.whole else self.argument

    @property
    def side(self) -> ca.SX:
        """A number that changes on reaching the surface, and again on leaving it."""
        argument = self.argument
        return ca.floor(argument) + ca.ceil(argument) if self.whole else ca.sign(argument)


def sharp_among(found: list[Node], symbols: ca.SX) -> list[Node]:
    """The nodes that can hide a narrow pulse between two samples of the `symbols`.

    Waves and polynomials of a low degree cannot. `found` has the nodes that read the symbols.
    """
    degrees = {symbol.element_hash(): 1.0 for symbol in ca.symvar(symbols)}
    sharp = []
    for node in found:
        degree = _degree(node, [degrees.get(part.element_hash(), 0.0) for part in node.operands])
        if degree > _GENTLE_DEGREE:
            sharp.append(node)
            degree = 1.0
        degrees.update((result.element_hash(), degree) for result in node.results)
    return sharp


def _degree(node: Node, of_operands: list[float]) -> float:
    """As a polynomial in waves and symbols. It is infinite if the node is none."""
    operation, last = node.operation, node.operands[-1]
    if operation in WAVES:
        return 1.0
    if operation in _SUMS or (operation == ca.OP_DIV and not of_operands[1]):
        return max(of_operands)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        return of_operands[0] + of_operands[-1]
    if operation == ca.OP_CONSTPOW and last.is_constant() and float(last) > 0:
        return of_operands[0] * float(last)
    return math.inf


def feeding(found: list[Node], expression: ca.SX) -> list[Node]:
    """Those of the nodes that the expression is made of."""
    everything = list(nodes(expression))
    parts = {result.element_hash() for node in everything for result in node.results}
    return [node for node in found if node.results[0].element_hash() in parts]


def sides_of_steps(found: list[Node]) -> list[ca.SX]:
    return [
        Surface.of(node.operation, node.operands).side for node in found if node.operation in STEPS
    ]


def landmarks_of(found: list[Node]) -> list[ca.SX]:
    """Expressions of which one changes sign in any narrow pulse that these nodes can make."""
    kinks = [node.operands for node in found if node.operation in (ca.OP_FMAX, ca.OP_FMIN)]
    return [*(result for node in found for result in node.results), *(a - b for a, b in kinks)]


def steps_with(expression: ca.SX, symbols: ca.SX) -> bool:
    """Whether the expression can jump as the symbols move, which its derivatives do not show."""
    return bool(operations_in(expression) & STEPS) and any(
        node.operation in STEPS and ca.depends_on(Surface.of(*node[:2]).argument, symbols)
        for node in nodes_reading(expression, symbols)
    )


def is_affine(expression: ca.SX, symbols: ca.SX) -> bool:
    """`casadi.is_linear` alone is true of a step as well, since its derivative is 0."""
    return ca.is_linear(expression, symbols) and not steps_with(expression, symbols)


def sticky_surfaces(expression: ca.SX, x: ca.SX) -> ca.SX:
    """For each step at which the state can stick, what is 0 at that step."""
    found = [node for node in nodes_reading(expression, x) if node.operation in STICKY]
    return ca.vcat([ca.SX(0, 1), *(Surface.of(*node[:2]).distance for node in found)])


def snapped(expression: ca.SX, point: ca.SX, reach: ca.SX) -> ca.SX:
    """The expression with each step right on its surface, if that is within `reach` of `point`.

    No float need meet ``t - 100 == 6.6``, yet there is an instant at which it holds.
    """

    def replace(operation: int, operands: list[ca.SX]) -> ca.SX | None:
        if operation not in (*_ON_SURFACE, ca.OP_FLOOR, ca.OP_CEIL):
            return None
        surface = Surface.of(operation, operands)
        near = ca.fabs(surface.distance) < ca.fabs(ca.jtimes(surface.argument, point, reach))
        on_surface = _ON_SURFACE.get(operation, ca.floor(surface.argument + 0.5))
        return ca.if_else(near, on_surface, built(operation, operands))

    return rewritten(expression, replace)
