"""Call the user's functions on symbols, once, and catch the mistakes that hide there."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..basics import checks
from ..basics.quiet import ignoring
from ..errors import ProblemError
from .clock import Params, tracing_clock
from .constraints import ALWAYS_HOLDS, Equal, Soft
from .graphs import constants_in, rewritten
from .jumps import COMPARISONS
from .remedies import remedy
from .symbols import Symbols, strict_symbols

# CasADi's messages are long, and end with the cause.
_DETAIL_SHOWN = 200


class Traced(NamedTuple):
    """Constraints to keep at or below 0, the user's name for each, and the soft ones' cost.

    That cost is the sum of what is positive among `priced`.
    """

    rows: ca.SX
    names: list[str]
    penalty: ca.SX | None
    priced: ca.SX


def trace_constraints(name: str, function: Callable[..., Any] | None, *arguments: Any) -> Traced:
    """An `Equal` gives a row for each sign. A `Soft` leaves a row that always holds."""
    kinds: list[tuple[bool, float | None]] = []
    labels: list[str] = []

    def unwrap(entry: Any, equal: bool = False, price: float | None = None) -> ca.SX:
        entry = entry.tolist() if getattr(entry, "dtype", None) == np.dtype(object) else entry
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

    def flatten(result: Any) -> ca.SX:
        kinds.clear()
        if not isinstance(result, Mapping):
            column = unwrap(result)
            labels[:] = [f"{name}[{i}]" for i in range(column.numel())]
            return column
        parts = {checks.text(f"A key of {name}", key): unwrap(result[key]) for key in result}
        labels[:] = [
            f"{name}[{key!r}]" + f"[{i}]" * (part.numel() > 1)
            for key, part in parts.items()
            for i in range(part.numel())
        ]
        return _column(list(parts.values()))

    column = trace(name, function, *arguments, flatten=flatten)
    if not any(equal or price is not None for equal, price in kinds):
        return Traced(column, labels, None, ca.SX(0, 1))
    rows, names, penalties, priced = list[ca.SX](), list[str](), [], []
    for label, g, (equal, price) in zip(labels, ca.vertsplit(column), kinds, strict=True):
        if price is not None:
            penalties.append(price * (ca.fabs(g) if equal else ca.fmax(g, 0)))
            priced += [price * g, -price * g] if equal else [price * g]
        own = [ca.SX(ALWAYS_HOLDS)] if price is not None else [g, -g] if equal else [g]
        rows, names = rows + own, names + [label] * len(own)
    if len(penalties) == len(kinds):
        rows, names = [], []
    return Traced(_column(rows), names, sum(penalties) if penalties else None, _column(priced))


def aligned(limits: list[Traced]) -> tuple[list[ca.SX], list[str]]:
    """Each value's rows under one list of names. One that a value lacks always holds for it."""
    names = list(dict.fromkeys(name for limit in limits for name in limit.names))

    def rows_of(limit: Traced) -> ca.SX:
        if limit.names == names:
            return limit.rows
        own = dict(zip(limit.names, ca.vertsplit(limit.rows), strict=False))
        return _column([own.get(name, ALWAYS_HOLDS) for name in names])

    return list(map(rows_of, limits)), names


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
    size: int | None = None,
) -> ca.SX:
    """The column of expressions that `function` returns; empty if there is no function.

    `size` is how many there should be, if that is known.
    """
    if function is None:
        return ca.SX(0, 1)
    clock = tracing_clock.get()
    assert clock is not None
    signature, where = "x", ""
    if len(arguments) > 1:
        signature, where = "t, x, u, v", f" for the value {arguments[-1]!r}"
    p = [] if clock.params is None else [Params(clock.params)]
    signature = f"({signature}, p)" if p else f"({signature})"
    if not callable(function):
        raise ProblemError(f"{name} must be a function of {signature}, not {function!r}.")
    # Copies, since a model may assign to x[0].
    columns = [item[:, :] if isinstance(item, ca.SX) else item for item in arguments]
    products: list[Any] = []
    column, error = _attempt(function, [*columns, *p], flatten, products)
    if error is not None or (column is not None and size not in (None, column.numel())):
        # CasADi's columns come first, since some models need them. NumPy's forms need flat arrays.
        vectors = (1, 2) if len(arguments) > 1 else (0,)
        flat = [Symbols.of(item) if k in vectors else item for k, item in enumerate(arguments)]
        other, second = _attempt(function, [*flat, *p], flatten, products)
        if second is None:
            column, error = other, None
        elif error is not None and _got_further(second, error):
            error = second
    if error is not None:
        detail = " ".join(str(error).split())[-_DETAIL_SHOWN:]
        raise ProblemError(
            f"{name}{signature} failed{where} ({type(error).__name__}: {detail}).{remedy(error)}"
        ) from error
    if column is None:
        raise ProblemError(f"{name} returned None{where}. Return a result for every value.")
    symbols = [item for item in (*arguments, clock.within) if isinstance(item, ca.SX)]
    graph = ca.Function("graph", symbols, [column], {"allow_free": True})
    if graph.has_free():
        raise ProblemError(f"{name} uses the symbols {graph.get_free()}. Give them numbers.")
    if any(map(math.isnan, constants := constants_in(graph))):
        raise ProblemError(f"{name} holds NaN{where}. Check its constants.")
    if name.endswith("constraints") and _has_bare_comparison(column, products):
        raise ProblemError(
            f"{name} returns a comparison{where}. Return what must stay at or below 0: "
            "x[0] - 1 for x[0] <= 1, and sm.Equal(x[0], 1) for an equality at the end."
        )
    if name.endswith("constraints") and any(map(math.isinf, constants)):
        return ca.vcat([*map(_without_infinity, ca.vertsplit(column))])
    return column


def _has_bare_comparison(column: ca.SX, products: list[Any]) -> bool:
    """``v * (t < 2)`` is none, though for the value 1 CasADi makes it ``t < 2``."""
    bare = {row.element_hash() for row in ca.vertsplit(column) if row.op() in COMPARISONS}
    factors = (row for each in products if isinstance(each, ca.SX) for row in each.nonzeros())
    return bool(bare and bare - {ca.SX(row).element_hash() for row in factors})


def _without_infinity(row: ca.SX) -> ca.SX:
    """The constraint with a constant of the same sign wherever an infinite bound decides it."""
    huge = ca.SX.sym("huge")
    infinities = {ca.SX(sign * math.inf).element_hash(): sign * huge for sign in (1, -1)}
    finite = rewritten(row, lambda *_: None, infinities)
    if ca.depends_on(slope := ca.jacobian(finite, huge), huge):
        # As in fmin(x, inf), which is finite as it stands.
        return row
    slope = ca.densify(slope)
    return ca.if_else(slope == 0, ca.substitute(finite, huge, 0), -ALWAYS_HOLDS * ca.sign(slope))


def _attempt(
    function: Callable[..., Any],
    arguments: list[Any],
    flatten: Callable[[Any], ca.SX] | None,
    products: list[Any],
) -> tuple[ca.SX | None, Exception | None]:
    try:
        with strict_symbols(products), ignoring(FutureWarning, r"\s*casadi: a numpy function"):
            result = function(*arguments)
            return None if result is None else (flatten or _column)(result), None
    except ProblemError:
        raise
    except Exception as error:
        return None, error


def _got_further(error: Exception, than: Exception) -> bool:
    """Whether it arose later in the model. The other then came from the kind of its vectors."""
    if "returned NotImplemented" in str(than):
        return True

    def places(failure: Exception) -> list[tuple[Any, int]]:
        found, trace = [], failure.__traceback__
        while trace := trace and trace.tb_next:
            found.append((trace.tb_frame.f_code, trace.tb_lasti))
        return found

    for (code, step), (other_code, other_step) in zip(places(error), places(than), strict=False):
        if code is other_code and step != other_step:
            return step > other_step
    return False


def _column(result: Any) -> ca.SX:
    if isinstance(result, Equal | Soft):
        kind = type(result).__name__
        raise ProblemError(f"{kind} belongs in the list that a constraint function returns.")
    if isinstance(result, np.ndarray) and result.dtype.kind not in "mM":
        result = result.tolist()
    if isinstance(result, list | tuple):
        return ca.vcat([*map(_column, result)] or [ca.SX(0, 1)])
    if isinstance(result, ca.SX) and result.is_scalar(True):
        return result
    if isinstance(result, ca.SX | ca.DM):
        return ca.densify(ca.vec(ca.SX(result)))
    if type(result) is not float and not isinstance(result, ca.MX):
        result = checks.reals("What a model's function returns", result, flags=True)
        return ca.SX(ca.DM(result.ravel()))
    return ca.SX(float(result))
