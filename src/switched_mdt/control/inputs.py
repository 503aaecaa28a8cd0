"""Read what a step is given, in the plant's own terms, and fit the horizon to its data."""

import copy
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.checks import Value
from ..basics.options import assign
from ..basics.time_text import time_text
from ..errors import ProblemError
from ..model.calendar import Calendar
from ..model.dated import has_dates
from ..model.free import Free, bounds_and_guess, raised
from ..model.labelled import has_labels, in_order
from ..model.problem import Problem
from ..model.series import Series
from ..model.switches import switch_names
from .clock import Moment

# With no grid, a plan needs data for this share of the horizon.
_LEAST_HORIZON = 0.01


def time_of(given: Any, calendar: Calendar | None) -> float:
    if not isinstance(given, str | datetime.date | np.datetime64):
        return checks.number("t", given)
    if calendar is None:
        raise ProblemError(f"t is {given!r}. For dates, give the Controller origin and unit.")
    return calendar.time_of("t", given)


def measured(x: Any, problem: Problem, peaks: list[int]) -> list[float]:
    """A number for each state. A peak's is a floor, and minus infinity if there is none."""
    size = len(problem.stated_x0)
    x = in_order("x", x, problem.state_names, optional=peaks)
    given = checks.items("x", x.ravel() if isinstance(x, np.ndarray) else _listed(x))
    if len(given) == size - len(peaks):
        for i in peaks:
            given.insert(i, None)
    if len(given) != size:
        without = f", or {size - len(peaks)} without its peaks" if peaks else ""
        raise ProblemError(f"x has {len(given)} entries. The problem has {size}{without}.")

    def entry(i: int, level: Any) -> float:
        if i in peaks and (level is None or isinstance(level, Free)):
            return level.low if level else -np.inf
        return checks.number(f"The measured {problem.state_name(i)}", level)

    return [entry(i, level) for i, level in enumerate(given)]


def with_floors(x: Sequence[float], before: Sequence[Any], peaks: list[int]) -> list[Any]:
    """The measured state as an ``x0``: each peak is as `before`, and at least as high as in `x`."""
    return [raised(before[i], level) if i in peaks else level for i, level in enumerate(x)]


def _listed(x: Any) -> Any:
    return x if np.iterable(x) else [x]


def reported(value: Any, problem: Problem) -> Value:
    """As one of the problem's values, or None."""
    if value is None:
        return None
    if isinstance(value, Mapping) or has_labels(value):
        names = switch_names(problem.values)
        settings = in_order("value", value, names or ["value"])
        value = settings if names else settings[0]
    elif hasattr(value, "iloc"):
        value = value.tolist()
    (index,) = checks.known_values("value", [checks.value("value", value)], problem.values)
    return problem.values[index]


def on_the_clock(params: Any, problem: Problem, now: Moment) -> Any:
    """With each dated pandas Series as a `Series`, of the kind of the one that it replaces."""
    if not isinstance(params, Mapping):
        return params
    return {name: _from_tick(_undated(name, params[name], problem), now) for name in params}


def _undated(name: str, given: Any, problem: Problem) -> Any:
    if not (calendar := problem.calendar) or not has_dates(given):
        return given
    known = problem.params or {}
    if not isinstance(old := known[checks.choice("name in params", name, known)], Series):
        raise ProblemError(f"params[{name!r}] has dates, but is no Series in the problem.")
    try:
        return Series.from_pandas(given, calendar.origin, calendar.unit, old.kind)
    except ProblemError as error:
        raise ProblemError(f"params[{name!r}]: {error}") from None


def _from_tick(given: Any, now: Moment) -> Any:
    """A forecast that begins with a late step also holds from that step's tick."""
    if not (isinstance(given, Series) and now.t < given.times[0] <= now.asked):
        return given
    longer = Series([now.t, *given.times], [given.data[0], *given.data], given.kind)
    longer.end = given.end
    return longer


def awaiting_data(problem: Problem, calendar: Calendar | None) -> Problem:
    """A copy whose variants are not refused for data that end too soon."""
    assign(problem := copy.copy(problem), awaits_data=True, calendar=calendar)
    return problem


def within_data(problem: Problem) -> tuple[dict[str, Any], list[str]]:
    """The changes that end the horizon with the data, and a note, if those end too soon."""
    (left, fault), book = problem.timeline.uncovered, problem.rulebook
    if left >= problem.latest_end:
        return {}, []
    least = _LEAST_HORIZON * problem.time_scale if book.ticks is None else book.ticks[1]
    if left < max(least - book.slack, book.earliest_end if problem.has_free_end else 0.0):
        raise ProblemError(f"There is too little data to plan with. {fault}")
    horizon: float | Free = left
    if problem.has_free_end:
        horizon = Free(book.earliest_end, left, min(bounds_and_guess(problem.horizon)[-1], left))
    when = time_text(problem.start_time + left, problem.time_scale)
    # Time goes on after the data, so the last stay can be finished later.
    changes = {"horizon": horizon} | ({} if problem.has_free_end else {"last_mode": "free"})
    return changes, [f"the data end at t = {when}, and so does the horizon."]
