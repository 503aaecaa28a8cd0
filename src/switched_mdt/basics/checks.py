"""Argument checks whose messages name the argument and the remedy, and the size limits."""

import datetime
import decimal
import difflib
import enum
import itertools
import math
import numbers
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import ProblemError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Value: TypeAlias = Any

MAX_VALUES = 256
MAX_NODES = 20_000
MAX_SEQUENCE = 1_000
MAX_MASTER = 200
MAX_MINLP_MASTER = 40
MAX_ROUNDING_WEIGHTS = 200_000
# Any other list; a longer one is probably an endless iterator.
_LONGEST_LIST = 1_000_000
_REAL = numbers.Real | decimal.Decimal


def number(name: str, given: Any, *, least: float = -math.inf, positive: bool = False) -> float:
    """Return `given` as a finite float of at least `least`."""
    if type(given) is not float:
        _refuse_lookalike(name, given)
    if isinstance(given, np.ndarray) and given.size == 1:
        return number(name, given.ravel()[0], least=least, positive=positive)
    if isinstance(given, int) and abs(given) > sys.float_info.max:
        raise ProblemError(f"{name} is above the limit of a float. Give a smaller number.")
    if isinstance(given, bool) or not isinstance(given, _REAL) or not math.isfinite(given):
        raise ProblemError(f"{name} must be a finite number, not {given!r}.")
    if positive and given <= 0:
        raise ProblemError(f"{name} must be above 0, not {given}.")
    if float(given) < least:
        raise ProblemError(f"{name} must be at least {least:g}, not {given}.")
    return float(given)


def bound(name: str, given: Any) -> float:
    """Return `given` as a float, which may be infinite."""
    infinite = isinstance(given, float | np.floating) and math.isinf(given)
    return float(given) if infinite else number(name, given)


def _refuse_lookalike(name: str, given: Any) -> None:
    """Raise for what NumPy would make a number of, by dropping its unit or its mask."""
    kind = getattr(getattr(given, "dtype", None), "kind", None)
    if kind in ("m", "M") or isinstance(given, datetime.date | datetime.time | datetime.timedelta):
        raise ProblemError(
            f"{name} must be given as a plain number or numbers, not as dates or durations. Divide "
            "by your unit of time, as in elapsed / numpy.timedelta64(1, 'h'). For dated data, "
            "use sm.Series.from_pandas."
        )
    if hasattr(type(given), "units") or hasattr(type(given), "unit"):
        raise ProblemError(f"{name} has a unit. Give plain numbers, in the units of your model.")
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise ProblemError(f"{name} has masked entries. Fill them in, or leave them out.")


def flag(name: str, given: Any) -> bool:
    """Return `given` as True or False. Text such as "no" would pass for True."""
    if not isinstance(given, numbers.Integral | np.bool_) or given not in (0, 1):
        raise ProblemError(f"{name} must be True or False, not {given!r}.")
    return bool(given)


def text(name: str, given: Any) -> str:
    if not isinstance(given, str) or not given.strip():
        raise ProblemError(f"{name} must be a word or words, not {given!r}.")
    return given


def names(name: str, given: Any, size: int) -> tuple[str, ...] | None:
    """Return None, or so many names."""
    if given is None:
        return None
    listed = [given] if isinstance(given, str) else items(name, given)
    if len(listed) != size:
        raise ProblemError(f"{name} has {len(listed)} entries. Give {size}.")
    return tuple(text(f"An entry of {name}", entry) for entry in listed)


def count(name: str, given: Any, *, least: int = 1, most: float = math.inf) -> int:
    """Return `given` as a whole number from `least` to `most`."""
    amount = number(name, given, least=least)
    if not amount.is_integer():
        raise ProblemError(f"{name} must be a whole number, not {given}.")
    if amount > most:
        raise ProblemError(f"{name} is {amount:,.0f}, above the limit of {most:,}. Use fewer.")
    return int(amount)


def reals(name: str, given: Any, *, flags: bool = False) -> Array:
    """Return a copy of `given` as floats. With `flags`, True and False stand for 1 and 0."""
    _check_entries(name, given, flags)
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{name} must hold real numbers only, in rows of one length.") from None


def _check_entries(name: str, given: Any, flags: bool) -> None:
    if type(given) in (float, int):
        return
    _refuse_lookalike(name, given)
    if not isinstance(given, list | tuple):
        found = np.asarray(given)
        exact = isinstance(given, _REAL) and found.dtype == object
        if exact or found.dtype.kind in ("fiub" if flags else "fiu"):
            return
        _refuse_lookalike(name, found)
        if found.dtype != object or not found.ndim:
            shown = found.ravel()[:1].tolist() or ["text"]
            raise ProblemError(f"{name} must hold real numbers only, not {shown[0]!r}.")
        given = found.ravel()
    for entry in given:
        _check_entries(name, entry, flags)


def array(name: str, given: Any, *, flags: bool = False) -> Array:
    """Return a read-only copy of `given` as finite floats."""
    result = reals(name, given, flags=flags)
    if not np.isfinite(result).all():
        raise ProblemError(f"{name} holds NaN or infinity. Give finite numbers.")
    result.flags.writeable = False
    return result


def vector(name: str, given: Any, *, flags: bool = False) -> Array:
    """Return a scalar, row or column as a flat, non-empty array."""
    result = array(name, given, flags=flags)
    if result.size == 0 or result.size != max(result.shape, default=1):
        raise ProblemError(f"{name} must be a flat, non-empty list, not of shape {result.shape}.")
    return result.reshape(-1)


def increasing(name: str, given: Any) -> Array:
    """Return two or more strictly increasing numbers."""
    result = vector(name, given)
    if len(result) < 2 or (np.diff(result) <= 0).any():
        raise ProblemError(f"{name} must be two or more strictly increasing numbers.")
    return result


def choice(name: str, given: Any, options: Iterable[str]) -> str:
    """Return `given` if it is one of `options`; otherwise suggest the nearest."""
    known = list(options)
    if isinstance(given, str) and given in known:
        return given
    near = difflib.get_close_matches(str(given).lower(), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise ProblemError(f"Unknown {name} {given!r}.{hint} Choose from: {', '.join(known)}.")


def value(name: str, given: Any) -> Value:
    """Return one value in plain form: NumPy types become Python's, lists become tuples."""
    if isinstance(given, np.ndarray | np.generic):
        if given.dtype.kind in "mM":
            # As Python's types, the finest of them would be whole numbers.
            return tuple(value(name, part) for part in given.flat) if given.ndim else given.flat[0]
        given = given.tolist()
    if type(given) in (list, tuple):
        return tuple(value(name, part) for part in given)
    if isinstance(given, float) and not math.isfinite(given):
        raise ProblemError(f"{name} holds {given}. Values must be finite.")
    try:
        hash(given)
    except TypeError:
        raise ProblemError(f"{name} holds {given!r}. Use numbers, tuples or labels.") from None
    return given


def plain(given: Any) -> Any:
    """Nested settings with Python's own numbers, text, lists and tuples in place of their kin."""
    if isinstance(given, np.ndarray | np.generic) and given.dtype.kind not in "mM":
        return given.tolist()
    if isinstance(given, enum.Enum) and given == given.value:
        return plain(given.value)
    if isinstance(given, Mapping):
        return {plain(key): plain(entry) for key, entry in given.items()}
    if isinstance(given, list | tuple):
        return (list if isinstance(given, list) else tuple)(map(plain, given))
    return given


def items(name: str, given: Any, most: int = _LONGEST_LIST) -> list[Any]:
    """Return an ordered collection as a list."""
    if isinstance(given, str | Mapping | set | frozenset) or not np.iterable(given):
        raise ProblemError(f"{name} must be a list, not {given!r}.")
    # An iterator may be endless, and a range too long for `len`.
    if len(result := list(itertools.islice(given, most + 1))) > most:
        raise ProblemError(f"The length of {name} is above the limit of {most:,}. Use fewer.")
    return result


def values(name: str, given: Any, most: int = _LONGEST_LIST) -> tuple[Value, ...]:
    """Return a non-empty list of values as a tuple. Those with named switches get one order."""
    result = tuple(value(name, item) for item in items(name, given, most))
    if not result:
        raise ProblemError(f"{name} is empty. Give at least one value.")
    named = [item for item in result if isinstance(item, tuple) and hasattr(item, "_fields")]
    if len({frozenset(item._fields) for item in named}) == 1:
        return tuple(by_name(name, item, named[0]) for item in result)
    return result


def known_values(name: str, given: Iterable[Value], known: tuple[Value, ...]) -> tuple[int, ...]:
    """Return the position of each given value among the problem's values."""
    # Values of several named kinds share no switches to go by.
    positions, model = [], known[0] if len(set(map(type, known))) == 1 else None
    for item in given:
        if (ordered := by_name(name, item, model)) not in known:
            raise ProblemError(f"{name} has the unknown value {item!r}. Use one of {list(known)}.")
        positions.append(known.index(ordered))
    return tuple(positions)


def by_name(name: str, given: Value, model: Value) -> Value:
    """The value with its settings in the order of `model`'s, if both name their switches."""
    names, own = (getattr(item, "_fields", None) for item in (model, given))
    if names is None or own is None or own == names or not isinstance(given, tuple):
        return given
    if set(own) != set(names):
        # A spreadsheet's user may have given the headings capitals.
        exact = set(own) & set(names)
        own, names = ([f if f in exact else f.lower() for f in fields] for fields in (own, names))
    if sorted(own) != sorted(names) or len(set(own)) < len(own):
        raise ProblemError(
            f"{name} has a value with the switches {', '.join(given._fields)}, but they are "  # type: ignore[attr-defined]
            f"{', '.join(model._fields)}. Name each once. In a file, their columns stand together, "
            "before the times or after them."
        )
    return type(model)(*(given[own.index(field)] for field in names))
