"""The keyword ``previous``, in each of its forms, as the schedule that led up to the start."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.checks import Value
from ..basics.time_text import span_text
from ..basics.tolerances import SAME_TIME, resolution
from ..errors import ProblemError
from .amounts import FixedMapping
from .limits import Duty, Quota, Stay
from .rules import Rule, limits_of
from .schedule import Schedule
from .switches import factors, switch_names

#: A schedule drops empty modes, and one that has just begun still counts.
JUST_BEGUN = math.ulp(0.0)


def checked_past(
    given: Any, values: tuple[Value, ...], rules: Sequence[Rule], start_time: float
) -> tuple[Any, Schedule | None]:
    """What was given, in a form that cannot change, and the schedule that it stands for."""
    if given is None or isinstance(given, Schedule):
        return given, given and _until(given, start_time).among(values, "previous")
    if not isinstance(given, Mapping):
        value, elapsed = held = _held("previous", given, values)
        return held, Schedule([value], [_served(elapsed)])
    if not (names := switch_names(values)):
        raise ProblemError("previous by name needs Switches as values. Give (value, elapsed).")
    for name in given:
        checks.choice("switch in previous", name, names)
    if missing := [name for name in names if name not in given]:
        raise ProblemError(
            f"previous lacks {missing[0]!r}. Give (setting, elapsed) for each switch."
        )
    by_switch = {
        name: _held(f"previous[{name!r}]", given[name], tuple(factor.settings))
        for name, factor in zip(names, factors(values), strict=True)
    }
    return FixedMapping(by_switch), _history(list(by_switch.values()), values, rules)


def runs_past(schedule: Schedule, time: float) -> bool:
    """Whether it is under way then, on its own clock."""
    last = schedule.edges[-1] - _slack(schedule, time)
    return schedule.has_clock and bool(schedule.start_time < time < last)


def _slack(schedule: Schedule, time: float) -> float:
    return resolution(SAME_TIME * schedule.dwell_times.sum(), time)


def _until(schedule: Schedule, now: float) -> Schedule:
    """What came before `now`. A schedule that only begins then is the last turn of the clock."""
    if runs_past(schedule, now):
        left = now - schedule.edges[:-1]
        lengths = np.where(left > _slack(schedule, now), np.minimum(schedule.dwell_times, left), 0)
        if lengths.any():
            return Schedule(schedule.sequence, lengths)
    ends = schedule.edges[[0, -1]]
    if schedule.has_clock and np.abs(ends - now).min() > _slack(schedule, now):
        raise ProblemError(
            f"previous runs from t = {span_text(*ends)}, and so does not say what led up to "
            f"start_time {now:.12g}. Extend it, or change its start_time."
        )
    return schedule


def _held(name: str, given: Any, known: tuple[Value, ...]) -> tuple[Value, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ProblemError(f"{name} must be (value, elapsed), not {given!r}.")
    (index,) = checks.known_values(name, [checks.value(name, given[0])], known)
    return known[index], checks.number(f"{name} elapsed time", given[1], least=0)


def _served(elapsed: float) -> float:
    return max(elapsed, JUST_BEGUN)


def _history(
    held: list[tuple[Value, float]], values: tuple[Value, ...], rules: Sequence[Rule]
) -> Schedule:
    """Go back in time, and undo each switch's last move.

    Its setting before is not known. It is taken to be one that credits the fewest stays with time.
    """
    limits = [limit for rule in rules for limit in limits_of(rule, values)]
    periods = [limit.period for limit in limits if isinstance(limit, Quota)]
    stays = [limit for limit in limits if isinstance(limit, Stay)]
    timed = [limit.values for limit in limits if isinstance(limit, Duty) and limit.period]
    (now,) = checks.known_values("previous", [tuple(setting for setting, _ in held)], values)
    order = sorted(range(len(held)), key=lambda switch: held[switch][1])
    ages = [_served(held[switch][1]) for switch in order]
    if periods:
        # A first mode within the period would count as a start of every switch that is on in it.
        ages.append(ages[-1] + 2 * max(periods))
    modes, lengths = [values[now]], ages[:1]
    for switch, age, length in zip(order, ages, np.diff(ages).tolist(), strict=False):
        later = modes[-1]
        rest = later[:switch], later[switch + 1 :]
        moved = [v for v in values if (v[:switch], v[switch + 1 :]) == rest and v != later]
        staying = [stay for stay in stays if later in stay.values]
        earlier = min(moved, key=lambda v: sum(v in stay.values for stay in staying), default=later)
        if any(earlier in group and later not in group for group in timed):
            # Nobody has said how long it ran, so it is there only to end a stay that still binds.
            ended = (stay for stay in staying if earlier not in stay.values)
            if any(age < stay.low or stay.high < math.inf for stay in ended):
                modes, lengths = [*modes, earlier], [*lengths, JUST_BEGUN]
            earlier = later
        modes, lengths = [*modes, earlier], [*lengths, length]
    return Schedule(modes[::-1], lengths[::-1])
