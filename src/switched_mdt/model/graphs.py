"""Look into CasADi expressions, and rewrite them node by node."""

from collections.abc import Callable

import casadi as ca


def operations_in(expression: ca.SX) -> set[int]:
    if expression.is_constant():
        return set()
    graph = _graph(expression)
    return set(map(graph.instruction_id, range(graph.n_instructions())))


def calls_functions(function: ca.Function) -> bool:
    """Whether it calls others, such as a data series. Calls are dear, so equal ones are merged."""
    return bool(function.get_function())


def rewritten(expression: ca.SX, replace: Callable[[int, list[ca.SX]], ca.SX | None]) -> ca.SX:
    """The column with each node for which ``replace(operation, operands)`` gives another."""
    changed: dict[int, ca.SX] = {}
    for node in ca.vertsplit(_graph(expression).instructions_sx()):
        operation = node.op()
        if node.is_leaf() or node.is_output() or operation == ca.OP_CALL:
            continue
        old = [node.dep(i) for i in range(node.n_dep())]
        new = [changed.get(part.element_hash(), part) for part in old]
        if (replacement := replace(operation, new)) is not None:
            changed[node.element_hash()] = replacement
        elif any(a is not b for a, b in zip(old, new, strict=True)):
            build = ca.SX.unary if len(new) == 1 else ca.SX.binary
            changed[node.element_hash()] = build(operation, *new)
    return ca.vcat([changed.get(row.element_hash(), row) for row in ca.vertsplit(expression)])


def _graph(expression: ca.SX) -> ca.Function:
    return ca.Function("graph", ca.symvar(expression), [expression])
