"""Take the part that no schedule can change out of a cost, such as a fee or a base load."""

from typing import NamedTuple

import casadi as ca

from ..basics.checks import Array
from .graphs import built, nodes_reading

_SUMS = frozenset({ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE})


class FixedCost(NamedTuple):
    """What to leave out: a `rate`, an amount `at_end`, and with `x0` the terms that cannot vary.

    Those of the running cost are the ones of a `value`. With none, it keeps them.
    """

    x0: Array | None = None
    value: int | None = None
    rate: float = 0.0
    at_end: float = 0.0

    def taken_from(
        self, running: list[ca.SX], terminal: ca.SX, x: ca.SX, u: ca.SX
    ) -> tuple[list[ca.SX], ca.SX]:
        """What is left of each value's running cost, and of the terminal cost."""
        if self.x0 is not None:
            terminal = split(terminal, x, u, ca.SX(self.x0))[1]
        if self.x0 is not None and self.value is not None:
            parts = [split(cost, x, u, ca.SX(self.x0)) for cost in running]
            running = [ca.cse(fixed - parts[self.value][0]) + varying for fixed, varying in parts]
        return [cost - self.rate for cost in running], terminal - self.at_end


def split(cost: ca.SX, x: ca.SX, u: ca.SX, x0: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The terms that only time decides, and the others. A term that is a state counts from x0.

    They are taken apart and not subtracted, which would leave the rounding error of the larger.
    """
    zero = ca.SX(0)
    parts = {control.element_hash(): (zero, control) for control in ca.symvar(u)}
    for state, start in zip(ca.vertsplit(x), ca.vertsplit(x0), strict=True):
        parts[state.element_hash()] = start, state - start

    def of(term: ca.SX) -> tuple[ca.SX, ca.SX]:
        return parts.get(term.element_hash(), (term, zero))

    found = nodes_reading(cost, ca.vertcat(x, u))
    for operation, operands, results, _ in found:
        varies = [operand.element_hash() in parts for operand in operands]
        is_scaled = (operation == ca.OP_MUL and not all(varies)) or (
            operation == ca.OP_DIV and not varies[1]
        )
        if operation in _SUMS or is_scaled:
            pairs = [
                of(operand) if own or not is_scaled else (operand, operand)
                for operand, own in zip(operands, varies, strict=True)
            ]
            fixed, varying = (built(operation, list(side)) for side in zip(*pairs, strict=True))
            parts[results[0].element_hash()] = fixed, varying
        else:
            parts.update((result.element_hash(), (zero, result)) for result in results)
    return of(cost)
