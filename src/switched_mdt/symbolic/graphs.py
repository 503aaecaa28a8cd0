"""Look into CasADi expressions, and rewrite them node by node."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..errors import ProblemError


class Node(NamedTuple):
    """One operation of an expression. A call of a function may have several `results`."""

    operation: int
    operands: list[ca.SX]
    results: list[ca.SX]
    called: ca.Function | None


def nodes(expression: ca.SX) -> Iterator[Node]:
    """Each operation, after those that it depends on."""
    for node in ca.vertsplit(_graph(expression).instructions_sx()):
        if not (node.is_leaf() or node.is_output()):
            operation = node.op()
            operands = [node.dep(i) for i in range(node.n_dep())]
            called = node.which_function() if operation == ca.OP_CALL else None
            results = [*map(node.get_output, range(called.nnz_out()))] if called else [node]
            yield Node(operation, operands, results, called)


def nodes_reading(expression: ca.SX, symbols: ca.SX, but_not: ca.SX | None = None) -> list[Node]:
    """The operations that depend on some of the `symbols`, and on none of those of `but_not`."""
    if not ca.depends_on(expression, symbols):
        return []
    wanted, barred = (
        {symbol.element_hash() for symbol in ca.symvar(column)}
        for column in (symbols, ca.SX() if but_not is None else but_not)
    )
    # All nodes are held, as a hash is an address that a freed node would pass on.
    found, everything = [], list(nodes(expression))
    for node in everything:
        operands = {operand.element_hash() for operand in node.operands}
        if operands & barred:
            barred.update(result.element_hash() for result in node.results)
        elif operands & wanted:
            wanted.update(result.element_hash() for result in node.results)
            found.append(node)
    return found


def operations_in(expression: ca.SX) -> set[int]:
    if expression.is_constant():
        return set()
    graph = _graph(expression)
    return set(map(graph.instruction_id, range(graph.n_instructions())))


def constants_in(graph: ca.Function) -> list[float]:
    steps = range(graph.n_instructions())
    return [graph.instruction_constant(k) for k in steps if graph.instruction_id(k) == ca.OP_CONST]


def calls_functions(function: ca.Function) -> bool:
    """Whether it calls others, such as a data series. Calls are dear, so equal ones are merged."""
    return bool(function.get_function())


def knots_of(function: ca.Function) -> Array:
    """The grid of a CasADi interpolant along all its axes. Only its generated code shows that."""
    if not function.class_name().endswith("Interpolant"):
        return np.empty(0)
    (generator := ca.CodeGenerator("knots")).add(function)
    tables = re.findall(
        r"static const casadi_real \w+\[\d+\] =\s*\{(.*?)\}", generator.dump(), re.S
    )
    if any("casadi_nan" in table or "casadi_inf" in table for table in tables):
        raise ProblemError(
            f"The table {function.name()!r} holds NaN or infinity. Fill those entries in, or leave "
            "them out."
        )
    arrays = [np.array([float(entry) for entry in table.split(",")]) for table in tables]
    # The axes stand one after another in one array.
    grids = [a for a in arrays if (np.diff(a) < 0).sum() < function.nnz_in()]
    return np.unique(np.concatenate([[], *grids]))


def rewritten(
    expression: ca.SX,
    replace: Callable[[int, list[ca.SX]], ca.SX | None],
    given: Mapping[int, ca.SX] | None = None,
) -> ca.SX:
    """The column with each node for which ``replace(operation, operands)`` gives another.

    `given` has further replacements, by the hashes of their nodes.
    """
    changed, everything = dict(given or {}), list(nodes(expression))
    for operation, old, results, called in everything:
        new = [changed.get(part.element_hash(), part) for part in old]
        if (replacement := replace(operation, new)) is not None:
            rebuilt = [replacement]
        elif any(a is not b for a, b in zip(old, new, strict=True)):
            rebuilt = called_on(called, new) if called else [built(operation, new)]
        else:
            continue
        for result, other in zip(results, rebuilt, strict=True):
            changed.setdefault(result.element_hash(), other)
    return ca.vcat([changed.get(row.element_hash(), row) for row in ca.vertsplit(expression)])


def built(operation: int, operands: list[ca.SX]) -> ca.SX:
    return (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(operation, *operands)


def called_on(function: ca.Function, operands: list[ca.SX]) -> list[ca.SX]:
    """The non-zero entries of all its results, from those of all its arguments."""
    arguments, entries = function.sx_in(), iter(operands)
    for argument in arguments:
        for k in range(argument.nnz()):
            argument.nz[k] = next(entries)
    return [result.nz[k] for result in function.call(arguments) for k in range(result.nnz())]


def _graph(expression: ca.SX) -> ca.Function:
    return ca.Function("graph", ca.symvar(expression), [expression])
