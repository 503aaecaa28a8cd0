"""The state and the controls as flat NumPy arrays of symbols, for models written in NumPy."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np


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


@contextlib.contextmanager
def flat_arithmetic() -> Iterator[None]:
    """Keep ``x[0] * x`` a flat array. CasADi's own operators would make a column of it."""

    def deferring(own: Any, ufunc: Any) -> Callable[[ca.SX, Any], Any]:
        def apply(symbol: ca.SX, other: Any) -> Any:
            if isinstance(other, Symbols) and symbol.is_vector():
                return other.__array_ufunc__(ufunc, "__call__", symbol, other)
            return own(symbol, other)

        return apply

    usual = {name: getattr(ca.SX, name) for name in _OPERATORS}
    try:
        for name, ufunc in _OPERATORS.items():
            setattr(ca.SX, name, deferring(usual[name], ufunc))
        yield
    finally:
        for name, own in usual.items():
            setattr(ca.SX, name, own)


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
