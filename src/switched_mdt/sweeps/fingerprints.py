"""Digests of a traced problem and of settings, the same in any process."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..basics.source import digest
from ..methods.grid_minlp import GridMINLP
from ..methods.sto import STO
from ..model.problem import Problem
from ..model.rules import Forbid, MaxDwell, MaxStarts, MaxSwitches, MinDwell, TimeOn, Unavailable
from ..model.series import Series
from ..solving import METHODS
from ..symbolic.plant import Plant

# Sums and products are taken modulo this prime, so their order and grouping do not matter.
_PRIME = 2**61 - 1
_BUILT_IN = {
    *METHODS.values(),
    STO,
    GridMINLP,
    MinDwell,
    MaxDwell,
    MaxSwitches,
    MaxStarts,
    Forbid,
    TimeOn,
    Unavailable,
}


def content(problem: Problem) -> str:
    """A digest of the problem as it was traced, so the data that it has read count too.

    Of a user's own rule it has only the name.
    """
    plant, book = problem.plant, problem.rulebook
    each, terminal = plant.cached("digests", lambda: _functions(plant))
    # The order of the values counts, as it sets the master.
    by_value = problem.values, each, problem.switch_fees
    ends = problem.x0, problem.horizon, problem.start_time, problem.periodic_states
    past = book.past and vars(book.past)
    rest = problem.control_bounds, problem.last_mode, past, terminal, problem.params, problem.grid
    rules = sorted(
        exactly((type(rule).__name__, vars(rule) if is_built_in(rule) else None))
        for rule in book.rules
    )
    return digest(exactly((by_value, ends, rest, rules)))


def is_built_in(item: object) -> bool:
    """Whether a rule or a method is the package's own, and no subclass of a user's."""
    return type(item) in _BUILT_IN


def exactly(item: Any) -> str:
    """Plain settings as text, with every digit of every number."""
    if isinstance(item, Series):
        return exactly((item.times, item.data, item.kind))
    if isinstance(item, Mapping):
        return exactly(list(item.items()))
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(exactly, item))}]"
    return repr(item.tolist()) if isinstance(item, np.ndarray) else without_address(item)


def without_address(item: Any) -> str:
    """Its `repr`, the same in any process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item))


def _functions(plant: Plant) -> tuple[list[Any], Any]:
    """Constraints are sorted, as their order has no meaning."""
    paths = [sorted(_rows(path)) for path in plant.paths] or [[]] * len(plant.rates)
    cost, *ends = _rows(plant.terminal)
    return list(zip(map(_rows, plant.rates), paths, strict=True)), (cost, sorted(ends))


def _rows(function: ca.Function) -> list[int]:
    """A number for each row of the function, from the operations that make it."""
    inputs = function.sx_in()
    column = ca.densify(function(*inputs))
    symbols = ca.vertsplit(ca.vcat(inputs))
    known = {symbol.element_hash(): _number(k) for k, symbol in enumerate(symbols)}

    def of(node: ca.SX) -> int:
        return _number(float(node)) if node.is_constant() else known[node.element_hash()]

    for node in ca.vertsplit(ca.Function("graph", inputs, [column]).instructions_sx()):
        if node.is_leaf() or node.is_output():
            continue
        operation, parts = node.op(), [of(node.dep(i)) for i in range(node.n_dep())]
        if operation == ca.OP_CALL:
            called = node.which_function()
            for k in range(called.nnz_out()):
                known[node.get_output(k).element_hash()] = _number(called.serialize(), parts, k)
        elif operation in (ca.OP_ADD, ca.OP_SUB):
            sign = 1 if operation == ca.OP_ADD else -1
            known[node.element_hash()] = (parts[0] + sign * parts[1]) % _PRIME
        elif operation == ca.OP_MUL:
            known[node.element_hash()] = parts[0] * parts[1] % _PRIME
        elif operation == ca.OP_NEG:
            known[node.element_hash()] = -parts[0] % _PRIME
        else:
            known[node.element_hash()] = _number(operation, parts)
    return [of(row) for row in ca.vertsplit(column)]


def _number(*parts: Any) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()) % _PRIME
