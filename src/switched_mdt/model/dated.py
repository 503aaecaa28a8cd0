"""Turn a pandas Series with a time index into plain times and data."""

import datetime
import numbers
from typing import Any

import numpy as np

from ..errors import ProblemError
from . import checks
from .checks import Array

# One missing row doubles a step. A day with a change of the clocks, or a long month, does not.
_GAP = 1.5


def plain_times(table: Any, origin: Any, unit: Any, max_gap: Any) -> tuple[Array, Array]:
    """The time of each row since `origin` in `unit`, and its number."""
    try:
        import pandas as pd  # noqa: PLC0415  (pandas is optional)
    except ImportError:
        raise ProblemError("Series.from_pandas needs pandas. Install it.") from None
    if not isinstance(table, pd.Series):
        raise ProblemError(
            f"from_pandas needs a pandas Series, such as one column, not {type(table).__name__}."
        )
    index = table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or len(index) < 2:
        raise ProblemError(
            "from_pandas needs an index of two or more dates and times, with none missing. Make "
            "one with pandas.to_datetime; with utc=True if their offsets differ."
        )
    _refuse_disorder_and_gaps(index, None if max_gap is None else _duration("max_gap", max_gap, pd))
    if (missing := table.isna().to_numpy()).any():
        raise ProblemError(
            f"The data have a gap: there is no number at {index[missing][0]} ({missing.sum()} "
            "missing in all). Fill it, as with interpolate() or ffill()."
        )
    elapsed = (index - _origin(origin, index.tz, pd)) / _duration("unit", unit, pd)
    return np.asarray(elapsed, float), checks.vector("Series data", table.to_numpy(), flags=True)


def _refuse_disorder_and_gaps(index: Any, max_gap: Any) -> None:
    steps = index[1:] - index[:-1]
    clocks = " If the clocks changed there, give the index its time zone with tz_localize."
    clocks *= index.tz is None
    if len(back := np.flatnonzero(index[1:] <= index[:-1])):
        raise ProblemError(
            f"The index does not increase from {index[back[0]]} to {index[back[0] + 1]}. Sort it, "
            f"and drop repeated times.{clocks}"
        )
    usual = steps.sort_values()[(len(steps) - 1) // 2]
    if len(gaps := np.flatnonzero(steps > (_GAP * usual if max_gap is None else max_gap))):
        raise ProblemError(
            f"The data have a gap from {index[gaps[0]]} to {index[gaps[0] + 1]} ({len(gaps)} in "
            f"all). Fill it, or allow it with max_gap='{steps.max()}'.{clocks}"
        )


def _origin(given: Any, zone: Any, pd: Any) -> Any:
    """One with no time zone is read on the index's clock."""
    try:
        # pandas would take a number for nanoseconds.
        origin = pd.NaT if isinstance(given, numbers.Number) else pd.Timestamp(given)
    except (TypeError, ValueError):
        origin = pd.NaT
    if origin is pd.NaT:
        raise ProblemError(f"origin must be a date and time such as '2025-03-01', not {given!r}.")
    if origin.tz is not None and zone is None:
        raise ProblemError("origin has a time zone and the index has none. Use tz_localize on it.")
    if origin.tz is None and zone is not None:
        origin = origin.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if origin is pd.NaT:
        raise ProblemError(f"In {zone}, origin {given} comes twice or never. Give its offset.")
    return origin


def _duration(name: str, given: Any, pd: Any) -> Any:
    try:
        if not isinstance(given, str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
            raise ValueError
        if isinstance(given, str) and not any(
            letter.isalpha() or letter == ":" for letter in given
        ):
            raise ValueError
        duration = pd.Timedelta(
            f"1{given}" if isinstance(given, str) and given.isalpha() else given
        )
        if not duration > pd.Timedelta(0):
            raise ValueError
    except ValueError:
        raise ProblemError(
            f"{name} must be a fixed duration such as 'h', '15min' or 's', not {given!r}."
        ) from None
    return duration
