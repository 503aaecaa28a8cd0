"""Measured data, such as a price or a demand, as a function of time that a model can call."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..basics import checks
from ..basics.checks import Array
from ..basics.options import checked_call, checked_init
from ..basics.time_text import span_text
from ..errors import ProblemError
from ..symbolic.clock import tracing_clock
from .dated import plain_times
from .schedule import piece_at


@checked_init
class Series:
    """A table of measurements that dynamics, costs and constraints can call as ``series(t)``.

    Integration steps end on the data's times, so jumps and corners cost no accuracy. A problem
    that reads beyond the data is refused. Both hold for any argument that depends on time alone,
    such as ``t / 3600``. For one that depends on the state, the first and last numbers hold on.

    Parameters
    ----------
    times
        Strictly increasing times.
    data
        One number for each time.
    kind
        ``"linear"`` joins the points. ``"hold"`` keeps each number until the next time, and the
        last one for one more interval.
    """

    def __init__(self, times: ArrayLike, data: ArrayLike, kind: str = "linear") -> None:
        self.times = checks.increasing("Series times", times)
        self.data = checks.vector("Series data", data, flags=True)
        self.kind = checks.choice("Series kind", kind, ("linear", "hold"))
        if len(self.data) != len(self.times):
            raise ProblemError(
                f"Series has {len(self.times)} times but {len(self.data)} data points. "
                "Give one number for each time."
            )
        last_interval = self.times[-1] - self.times[-2]
        self.end = self.times[-1] + (last_interval if kind == "hold" else 0.0)
        rows = np.arange(len(self.times), dtype=float)
        # It rises on after the last time. Flat at a whole number, it could be rounded to below it.
        beyond = self.times[-1] + last_interval
        self._row = _table("row", np.append(self.times, beyond), np.append(rows, rows[-1] + 0.5))
        #: The table that a model calls.
        self.function = _table("series", rows if kind == "hold" else self.times, self.data)

    @staticmethod
    @checked_call
    def from_pandas(
        data: Any, origin: Any, unit: Any, kind: str = "linear", *, max_gap: Any = None
    ) -> "Series":
        """A series from a pandas Series with a time index.

        Times are the time that has really passed, so a day on which the clocks change has 23 or
        25 hours if the index has its time zone. A missing number or a gap is refused by its date.
        Held data cover the whole of their last day or month, however long that is.

        Parameters
        ----------
        data : pandas.Series
            The pandas Series.
        origin : str | datetime
            The date and time at which the problem's clock reads 0, such as ``"2025-03-01"``.
            Without a time zone, it is in that of the index.
        unit : str | timedelta
            The problem's unit of time, such as ``"h"``, ``"s"`` or a ``timedelta``.
        kind
            As for `Series`.
        max_gap : str | timedelta | None
            The longest time between two rows that is no gap, such as ``"6h"``. The default is 1.5
            times their median distance.

        Returns
        -------
        Series
            The same data on the problem's clock.
        """
        times, numbers, end = plain_times(data, origin, unit, max_gap)
        series = Series(times, numbers, kind)
        series.end = end if kind == "hold" else series.end
        return series

    def __call__(self, t: Any) -> Any:
        """The data at `t`, which may be a CasADi symbol, a number or an array."""
        if isinstance(t, ca.SX) and (clock := tracing_clock.get()):
            return clock.look_up_each(self, t)
        if isinstance(t, ca.SX | ca.MX):
            return self.symbolic(t)
        t = checks.reals("The time given to a Series", t)
        if self.kind == "linear":
            return np.interp(t, self.times, self.data)
        return self.data[piece_at(np.append(self.times, self.end), t)]

    def __repr__(self) -> str:
        span = span_text(self.times[0], self.end)
        mean = self.data.mean()
        return f"<Series: {len(self.data)} points from {span}, {self.kind}, mean {mean:.6g}>"

    def symbolic(self, argument: Any) -> Any:
        return self.function(ca.floor(self._row(argument)) if self.kind == "hold" else argument)


def _table(name: str, grid: Array, data: Array) -> ca.Function:
    """Joins the points. One more at each end keeps it flat beyond them."""
    span = grid[-1] - grid[0]
    padded = np.concatenate([[grid[0] - span], grid, [grid[-1] + span]])
    return ca.interpolant(name, "linear", [padded], np.pad(data, 1, "edge"))
