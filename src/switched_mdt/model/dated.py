"""Read dates, durations and dated pandas Series, and refuse what may mean several things."""

import datetime
import numbers
import re
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.checks import Array
from ..errors import ProblemError

# One missing row doubles a step. A day with a change of the clocks, or a long month, does not.
_GAP = 1.5
# So many equal steps at the end are no gaps: a forecast may grow coarser.
_NEW_PACE = 3
# The forms that pandas reads as they are meant. It would take "PT0.25H" and "0,25h" for 25 hours,
# ISO's month for a minute, and a month's start ("MS") for a millisecond.
_DURATION = re.compile(
    r"(?!.*(?<![A-Za-z])MS\b)("
    r"[A-Za-zµ]+"
    r"|(?=.)(\d+(\.\d+)? *[A-Za-zµ]+,? *)*(\d+:\d\d:\d\d(\.\d+)?)?"
    r"|P(\d+W)?(\d+D)?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?)"
)
# Ways to read a date: is the day first, is the year first, and the year if it names none.
_CONVENTIONS = (False, False, 2001), (True, False, 2002), (False, True, 2003)


def pandas_for(user: str) -> Any:
    try:
        import pandas as pd  # noqa: PLC0415  (pandas is optional)
    except ImportError:
        raise ProblemError(f"{user} needs pandas. Run: pip install pandas") from None
    return pd


def checked_zone(given: Any, pd: Any) -> Any:
    try:
        # pandas would take a number for an offset in seconds.
        if given == "" or not isinstance(given, str | datetime.tzinfo | None):
            raise TypeError
        return pd.Timestamp(0, tz=given).tz
    except (KeyError, OSError, TypeError, ValueError):
        raise ProblemError(
            f"tz must be a time zone such as 'Europe/Berlin', not {given!r}."
        ) from None


def has_dates(given: Any) -> bool:
    """Whether it is a pandas object with a time index."""
    kind = getattr(getattr(given, "index", None), "inferred_type", "")
    return kind in ("datetime64", "datetime", "date", "period")


def plain_times(table: Any, origin: Any, unit: Any, max_gap: Any) -> tuple[Array, Array, float]:
    """The time of each row since `origin` in `unit`, its number, and when the last row ends."""
    pd = pandas_for("Series.from_pandas")
    if not isinstance(table, pd.Series):
        raise ProblemError(
            f"from_pandas needs a pandas Series, such as one column, not {type(table).__name__}."
        )
    index = table.index.to_timestamp() if isinstance(table.index, pd.PeriodIndex) else table.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or len(index) < 2:
        raise ProblemError(
            "from_pandas needs an index of two or more dates and times, with none missing. Make "
            "one with pandas.to_datetime. If their offsets differ, give that utc=True, and then "
            "go back to local time with tz_convert."
        )
    _refuse_disorder_and_gaps(
        index, None if max_gap is None else checked_duration("max_gap", max_gap, pd)
    )
    if (missing := table.isna().to_numpy()).any():
        raise ProblemError(
            f"The data have a gap: there is no number at {index[missing][0]} ({missing.sum()} "
            "missing in all). Fill it, as with interpolate() or ffill()."
        )
    _refuse_text(table, index, pd)
    start, step = checked_date("origin", origin, index.tz, pd), checked_duration("unit", unit, pd)
    if start.tz is not None and index.tz is None:
        raise ProblemError("origin has a time zone and the index has none. Use tz_localize on it.")
    periods = isinstance(table.index, pd.PeriodIndex)
    end = (table.index[-1] + 1).start_time if periods else _after_last(index, pd)
    return (
        np.asarray((index - start) / step, float),
        checks.vector("Series data", table.to_numpy(), flags=True),
        float((end - start) / step),
    )


def _refuse_text(table: Any, index: Any, pd: Any) -> None:
    """One cell that is no number makes text of a whole column, so name that one."""
    if table.dtype.kind == "O" and (bad := pd.to_numeric(table, "coerce").isna().to_numpy()).any():
        raise ProblemError(
            f"The data have {table[bad].iloc[0]!r} at {index[bad][0]}, which is no number "
            f"({bad.sum()} in all). Mend or drop those rows, and convert with pandas.to_numeric."
        )


def _after_last(index: Any, pd: Any) -> Any:
    """When the next row would come after the last step that is no gap.

    Days and months go by the calendar.
    """
    clock, steps = index.tz_localize(None), index[1:] - index[:-1]
    is_regular = np.array(steps <= _GAP * _usual(steps))
    is_regular[-1] |= len(steps) >= _NEW_PACE and steps[-_NEW_PACE:].nunique() == 1
    k = np.flatnonzero(is_regular)[-1]
    (before, last), step = clock[k : k + 2], index.freq
    if step is None and before.time() == last.time() and before < last:
        months = 12 * (last.year - before.year) + last.month - before.month
        step = pd.offsets.Day((last - before).days)
        if before.is_month_end and last.is_month_end:
            step = pd.offsets.MonthEnd(months)
        elif before.day == last.day:
            step = pd.DateOffset(months=months)
    if step is None or (isinstance(step, pd.offsets.Tick) and not isinstance(step, pd.offsets.Day)):
        return index[-1] + (steps[k] if step is None else step)
    return (clock[-1] + step).tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")


def _usual(steps: Any) -> Any:
    return steps.sort_values()[(len(steps) - 1) // 2]


def _refuse_disorder_and_gaps(index: Any, max_gap: Any) -> None:
    steps = index[1:] - index[:-1]
    clocks = ""
    if index.tz is None:
        clocks = " If the clocks changed there, give the index its time zone with tz_localize."
    if len(back := np.flatnonzero(index[1:] <= index[:-1])):
        raise ProblemError(
            f"The index does not increase from {index[back[0]]} to {index[back[0] + 1]}. Sort it, "
            f"and drop repeated times.{clocks}"
        )
    if len(gaps := np.flatnonzero(steps > (_GAP * _usual(steps) if max_gap is None else max_gap))):
        raise ProblemError(
            f"The data have a gap from {index[gaps[0]]} to {index[gaps[0] + 1]} ({len(gaps)} in "
            f"all). Fill it, or allow it with max_gap='{steps.max()}'.{clocks}"
        )


def checked_date(name: str, given: Any, zone: Any, pd: Any) -> Any:
    """One with no time zone is read in `zone`."""
    if isinstance(given, str) and given in ("now", "today"):
        return pd.Timestamp.now(zone)
    try:
        # pandas would take a number for nanoseconds.
        date = pd.NaT if isinstance(given, numbers.Number) else pd.Timestamp(given)
    except (TypeError, ValueError):
        date = pd.NaT
    if date is pd.NaT:
        raise ProblemError(f"{name} must be a date and time such as '2025-03-01', not {given!r}.")
    if isinstance(given, str) and not _is_one_date(given):
        raise ProblemError(
            f"{name} is {given!r}, which may mean several dates. Write the year first, with four "
            "digits, as in '2025-03-01 08:00'."
        )
    if isinstance(given, str) and _has_wrong_sign(given, date.utcoffset()):
        raise ProblemError(
            f"{name} is {given!r}, whose offset may count east or west. Write it with no name "
            "before it, as in '2025-03-01 08:00+01:00'."
        )
    if date.tz is None:
        date = date.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if date is pd.NaT:
        raise ProblemError(f"In {zone}, {name} {given} comes twice or never. Give its offset.")
    return date


def _has_wrong_sign(text: str, offset: datetime.timedelta | None) -> bool:
    """pandas follows POSIX, and reads UTC+1 as an hour behind UTC."""
    written = re.search(r"[A-Za-z]([+-])\d[^+-]*$", text)
    return bool(offset and written and (written[1] == "+") != (offset.total_seconds() > 0))


def _is_one_date(text: str) -> bool:
    """Whether the text has its year, and reads the same whether days or months come first."""
    from dateutil import parser  # noqa: PLC0415  (it comes with pandas)

    if re.match(r"\s*(\d{4}\D|(19|20)\d\d)", text):
        return True
    try:
        readings = {
            parser.parse(
                text,
                dayfirst=day,
                yearfirst=year,
                default=datetime.datetime(other, 1, 1),
                ignoretz=True,
            )
            for day, year, other in _CONVENTIONS
        }
    except ValueError:
        return False
    return len(readings) == 1


def checked_duration(name: str, given: Any, pd: Any) -> Any:
    if isinstance(given, pd.offsets.Day | pd.offsets.Week):
        given = datetime.timedelta(**{f"{type(given).__name__.lower()}s": given.n})
    try:
        if not isinstance(given, str | datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
            raise ValueError
        if isinstance(given, str) and not _DURATION.fullmatch(given.strip()):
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
