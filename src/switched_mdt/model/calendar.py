"""The dates on a problem's clock, and the days of the local calendar."""

import datetime
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.tolerances import SAME_TIME, SHORTEST_MODE
from ..errors import ProblemError
from .dated import checked_date, checked_duration, checked_zone, pandas_for

_NANOSECOND = 1e-9
_DAY = datetime.timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    """The clock reads 0 at `origin`, a pandas date in the local zone, and counts in `unit`."""

    origin: Any
    unit: Any

    @staticmethod
    def if_any(origin: Any, unit: Any, tz: Any) -> "Calendar | None":
        if all(given is None for given in (origin, unit, tz)):
            return None
        pd = pandas_for("A clock with dates")
        start = checked_date("origin", origin, zone := checked_zone(tz, pd), pd)
        local = start if zone is None else start.tz_convert(zone)
        return Calendar(local, checked_duration("unit", unit, pd))

    def dates(self, times: Array) -> Any:
        """The date of each time, with no more digits than tell two modes apart."""
        pd, seconds = pandas_for("to_pandas"), times * self.unit.total_seconds()
        finest = np.clip(SHORTEST_MODE * np.ptp(seconds) if len(times) else 0, _NANOSECOND, 1.0)
        tick = pd.Timedelta(round(10 ** math.floor(math.log10(finest / _NANOSECOND))), "ns")
        return self.origin + pd.to_timedelta(seconds, "s").round(tick)

    def time_of(self, name: str, given: Any) -> float:
        """What the clock reads at a date. One with no time zone is local."""
        date = checked_date(name, given, self.origin.tz, pandas_for("A date"))
        if date.tz is not None and self.origin.tz is None:
            raise ProblemError(f"{name} has a time zone and origin has none. Give tz with origin.")
        return float((date - self.origin) / self.unit)

    def period_starts(self, period: float, numbers: Array) -> Array:
        """When those periods begin: at local midnight if they are whole days, however long."""
        days = period * (self.unit / _DAY)
        if not math.isclose(days, round(days), rel_tol=SAME_TIME):
            return period * numbers
        elapsed = pandas_for("A date").to_timedelta(round(days) * numbers, "D")
        midnights = (self.origin.tz_localize(None).normalize() + elapsed).tz_localize(
            self.origin.tz, ambiguous=np.ones(len(numbers), bool), nonexistent="shift_forward"
        )
        return np.asarray((midnights - self.origin) / self.unit, float)
