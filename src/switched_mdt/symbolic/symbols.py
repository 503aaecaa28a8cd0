"""The state and the controls as flat NumPy arrays of symbols, for models written in NumPy."""

import contextlib
import functools
import operator
import threading
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from ..errors import ProblemError


def _clip(a: Any, low: Any, high: Any) -> Any:
    a = a if low is None else ca.fmax(a, low)
    return a if high is None else ca.fmin(a, high)


# On objects, NumPy does these by asking whether a comparison is true. A symbol cannot say.
_BY_ENTRY: dict[str, Callable[..., Any]] = {
    "maximum": ca.fmax,
    "fmax": ca.fmax,
    "minimum": ca.fmin,
    "fmin": ca.fmin,
    "absolute": ca.fabs,
    "sign": ca.sign,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "where": ca.if_else,
    "clip": _clip,
}
_OPERATORS = {
    "__add__": np.add,
    "__sub__": np.subtract,
    "__mul__": np.multiply,
    "__truediv__": np.true_divide,
    "__pow__": np.power,
    "__matmul__": np.matmul,
}


class Symbols(np.ndarray):
    """An array of scalar symbols."""

    @staticmethod
    def of(column: ca.SX) -> "Symbols":
        entries = np.empty(column.numel(), object)
        for i in range(len(entries)):
            entries[i] = column[i]
        return entries.view(Symbols)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        if by_entry := _BY_ENTRY.get(ufunc.__name__):
            ufunc = _on_entries(by_entry, ufunc.nin)
        return _wrapped(getattr(ufunc, method)(*map(_plain, inputs), **options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function.__name__ in ("where", "clip") and not options:
            by_entry = _on_entries(_BY_ENTRY[function.__name__], len(arguments))
            return _wrapped(by_entry(*map(_plain, arguments)))
        return _wrapped(super().__array_function__(function, (np.ndarray,), arguments, options))


_PATCHING = threading.RLock()


@contextlib.contextmanager
def strict_symbols(products: list[Any]) -> Iterator[None]:
    """Change two habits of CasADi's scalars, for this thread alone and while a model is traced.

    ``float(symbol)`` raises, as its NaN would be hidden in ``math.sin(t) > 0``. And ``x[0] * x``
    stays a flat array, where CasADi would make a column of it.

    The result of each multiplication joins `products`, since one by 1 leaves no trace of its own.
    """
    tracer = threading.get_ident()

    def strict(usual: Any, symbol: ca.SX) -> float:
        if not symbol.is_constant():
            raise TypeError("a symbol was used as a plain number")
        return usual(symbol)

    def flat(ufunc: Any, usual: Any, symbol: ca.SX, other: Any) -> Any:
        _refuse_ambiguous(ufunc, symbol, other)
        if isinstance(other, Symbols) and symbol.is_vector():
            return other.__array_ufunc__(ufunc, "__call__", symbol, other)
        return noted(usual, symbol, other) if ufunc is np.multiply else usual(symbol, other)

    def noted(usual: Any, *operands: Any, **options: Any) -> Any:
        products.append(usual(*operands, **options))
        return products[-1]

    def from_numpy(usual: Any, symbol: ca.SX, ufunc: Any, *rest: Any, **options: Any) -> Any:
        _refuse_ambiguous(ufunc, symbol, *rest)
        call = functools.partial(noted, usual) if ufunc is np.multiply else usual
        return call(symbol, ufunc, *rest, **options)

    def in_this_thread(habit: Any, usual: Any) -> Callable[..., Any]:
        def method(*operands: Any, **options: Any) -> Any:
            if threading.get_ident() == tracer:
                return habit(usual, *operands, **options)
            return usual(*operands, **options)

        return method

    habits: dict[str, Any] = {name: functools.partial(flat, op) for name, op in _OPERATORS.items()}
    habits |= {"__float__": strict, "__rmul__": noted, "__array_ufunc__": from_numpy}
    with _PATCHING:
        own = dict(vars(ca.SX))
        try:
            for name, habit in habits.items():
                setattr(ca.SX, name, in_this_thread(habit, getattr(ca.SX, name)))
            yield
        finally:
            for name in habits:
                if name in own:
                    setattr(ca.SX, name, own[name])
                elif name in vars(ca.SX):
                    delattr(ca.SX, name)


def _refuse_ambiguous(ufunc: Any, symbol: ca.SX, *others: Any) -> None:
    """NumPy spreads a vector along the rows of a square matrix, and CasADi down its columns."""
    if ufunc is np.matmul:
        return
    for other in others:
        is_square = isinstance(other, np.ndarray) and other.ndim == 2 and len(other) > 1
        if is_square and symbol.is_column() and other.shape == (symbol.numel(),) * 2:
            raise ProblemError(
                "The model joins a square NumPy matrix and a vector entry by entry, as in A * x, "
                "which NumPy and CasADi read differently. Write A @ x for the product, and "
                "A @ casadi.diag(x) to scale the columns."
            )


@functools.cache
def _on_entries(function: Callable[..., Any], operands: int) -> Any:
    return np.frompyfunc(function, operands, 1)


def _plain(item: Any) -> Any:
    """Something that NumPy will not hand back to us, or over to CasADi."""
    if isinstance(item, ca.SX | ca.DM) and item.is_vector():
        entries = Symbols.of(ca.SX(item)).view(np.ndarray)
        return entries.reshape(()) if item.is_scalar() else entries
    return item.view(np.ndarray) if isinstance(item, Symbols) else item


def _wrapped(result: Any) -> Any:
    is_symbolic = isinstance(result, np.ndarray) and result.dtype == object
    return result.view(Symbols) if is_symbolic else result
