"""Call the user's functions on symbols, once, and catch the mistakes that hide there."""

import contextlib
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..errors import ProblemError
from .constraints import Equal, Soft
from .series import tracing_clock

_TRACING = threading.RLock()
# CasADi's messages are long, and end with the cause.
_DETAIL_SHOWN = 200
_REMEDY = (
    "t, x and u are CasADi symbols: use casadi.sin or numpy.sin in place of math.sin, "
    "casadi.if_else, fmin or fmax in place of if, min or max, sm.Series in place of numpy.interp, "
    "and x[0], x[1] in place of unpacking"
)


@contextlib.contextmanager
def _strict_symbols() -> Iterator[None]:
    """Make ``float(symbol)`` raise. CasADi answers NaN, which ``math.sin(t) > 0`` would hide."""
    with _TRACING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
        lenient = ca.SX.__float__

        def strict(symbol: ca.SX) -> float:
            if not symbol.is_constant():
                raise TypeError("a symbol was used as a plain number")
            return float(lenient(symbol))

        ca.SX.__float__ = strict
        try:
            yield
        finally:
            ca.SX.__float__ = lenient


class Traced(NamedTuple):
    """Constraints to keep at or below 0, the user's position of each, and the soft ones' cost."""

    rows: ca.SX
    positions: list[int]
    penalty: ca.SX | None


def trace_constraints(name: str, function: Callable[..., Any] | None, *arguments: Any) -> Traced:
    """An `Equal` gives a row for each sign. A `Soft` leaves a row that always holds."""
    kinds: list[tuple[bool, float | None]] = []

    def unwrap(entry: Any, equal: bool = False, price: float | None = None) -> ca.SX:
        entry = entry.tolist() if isinstance(entry, np.ndarray) else entry
        if isinstance(entry, list | tuple):
            return _column([unwrap(part, equal, price) for part in entry])
        if isinstance(entry, Soft):
            return unwrap(entry.g, equal, entry.price)
        if isinstance(entry, Equal):
            if len(arguments) > 1:
                raise ProblemError(
                    f"Equal is for terminal_constraints. In {name}, give both signs."
                )
            return unwrap(_difference(entry), True, price)
        column = _column(entry)
        kinds.extend([(equal, price)] * column.numel())
        return column

    column = trace(name, function, *arguments, flatten=unwrap)
    if not any(equal or price is not None for equal, price in kinds):
        return Traced(column, list(range(len(kinds))), None)
    rows, positions, penalties = list[ca.SX](), list[int](), []
    for position, (g, (equal, price)) in enumerate(zip(ca.vertsplit(column), kinds, strict=True)):
        if price is not None:
            penalties.append(price * (ca.fabs(g) if equal else ca.fmax(g, 0)))
        own = [ca.SX(-1)] if price is not None else [g, -g] if equal else [g]
        rows, positions = rows + own, positions + [position] * len(own)
    if len(penalties) == len(kinds):
        rows, positions = [], []
    return Traced(_column(rows), positions, sum(penalties) if penalties else None)


def _difference(equal: Equal) -> ca.SX:
    a, b = _column(equal.a), _column(equal.b)
    if a.numel() != b.numel() and 1 not in (a.numel(), b.numel()):
        raise ProblemError(
            f"Equal has {a.numel()} entries on one side and {b.numel()} on the other."
        )
    return a - b


def trace(
    name: str,
    function: Callable[..., Any] | None,
    *arguments: Any,
    flatten: Callable[[Any], ca.SX] | None = None,
) -> ca.SX:
    """The column of expressions that `function` returns; empty if there is no function."""
    if function is None:
        return ca.SX(0, 1)
    signature, where = "(x)", ""
    if len(arguments) > 1:
        signature, where = "(t, x, u, v)", f" for the value {arguments[-1]!r}"
    if not callable(function):
        raise ProblemError(f"{name} must be a function of {signature}, not {function!r}.")
    # Copies, since a model may assign to x[0].
    copies = [item[:, :] if isinstance(item, ca.SX) else item for item in arguments]
    try:
        with _strict_symbols():
            result = function(*copies)
            column = None if result is None else (flatten or _column)(result)
    except ProblemError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[-_DETAIL_SHOWN:]
        remedy = _REMEDY
        if "out of bounds" in detail.lower() or isinstance(error, IndexError):
            remedy = "x has one entry for each number in x0, and u one for each control_bounds pair"
        raise ProblemError(
            f"{name}{signature} failed{where} ({type(error).__name__}: {detail}). Note: {remedy}."
        ) from error
    if column is None:
        raise ProblemError(f"{name} returned None{where}. Return a result for every value.")
    symbols = [item for item in arguments if isinstance(item, ca.SX)]
    if clock := tracing_clock.get():
        symbols.append(clock.within)
    graph = ca.Function("graph", symbols, [column], {"allow_free": True})
    if graph.has_free():
        raise ProblemError(f"{name} uses the symbols {graph.get_free()}. Give them numbers.")
    for k in range(graph.n_instructions()):
        if graph.instruction_id(k) == ca.OP_CONST and math.isnan(graph.instruction_constant(k)):
            raise ProblemError(f"{name} holds NaN{where}. Check its constants; {_REMEDY}.")
    comparisons = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE)
    if name.endswith("constraints") and any(
        row.op() in comparisons for row in ca.vertsplit(column)
    ):
        raise ProblemError(
            f"{name} returns a comparison{where}. Return what must stay at or below 0: "
            "x[0] - 1 for x[0] <= 1, and sm.Equal(x[0], 1) for an equality at the end."
        )
    return column


def _column(result: Any) -> ca.SX:
    if isinstance(result, Equal | Soft):
        kind = type(result).__name__
        raise ProblemError(f"{kind} belongs in the list that a constraint function returns.")
    if isinstance(result, np.ndarray):
        result = result.tolist()
    if isinstance(result, list | tuple):
        return ca.vcat([*map(_column, result)] or [ca.SX(0, 1)])
    if isinstance(result, ca.SX) and result.is_scalar(True):
        return result
    if isinstance(result, ca.SX | ca.DM):
        return ca.densify(ca.vec(ca.SX(result)))
    return ca.SX(float(result))
