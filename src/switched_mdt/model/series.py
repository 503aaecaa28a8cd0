"""Measured data, such as a price or a demand, as a function of time that a model can call."""

from contextvars import ContextVar
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from . import checks
from .dated import plain_times
from .options import checked_call, checked_init


class Clock:
    """The time symbols of a model being traced, and the series that it calls on them.

    Held data read `within`, a time inside the current step. They are then constant over a step
    that ends on a jump, whichever side of the jump its last stage falls.
    """

    def __init__(self) -> None:
        self.t, self.within = ca.SX.sym("t"), ca.SX.sym("within")
        self.series: list[Series] = []


tracing_clock: ContextVar[Clock | None] = ContextVar("tracing_clock", default=None)


@checked_init
class Series:
    """A table of measurements that dynamics, costs and constraints can call as ``series(t)``.

    Integration steps end on the data's times, so jumps and corners cost no accuracy. A problem
    whose horizon reaches beyond the data is refused.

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
        self._row = ca.interpolant("row", "linear", [self.times], rows)
        self._lookup = ca.interpolant(
            "series", "linear", [rows if kind == "hold" else self.times], self.data
        )

    @staticmethod
    @checked_call
    def from_pandas(
        data: Any, origin: Any, unit: Any, kind: str = "linear", *, max_gap: Any = None
    ) -> "Series":
        """A series from a pandas Series with a time index.

        Times are the time that has really passed, so a day on which the clocks change has 23 or
        25 hours if the index has its time zone. A missing number or a gap is refused by its date.

        Parameters
        ----------
        data
            The pandas Series.
        origin
            The date and time at which the problem's clock reads 0. Without a time zone, it is in
            that of the index.
        unit
            The problem's unit of time, such as ``"h"``, ``"s"`` or a ``timedelta``.
        kind
            As for `Series`.
        max_gap
            The longest time between two rows that is no gap, such as ``"6h"``. The default is 1.5
            times their median distance.
        """
        return Series(*plain_times(data, origin, unit, max_gap), kind)

    def __call__(self, t: Any) -> Any:
        """The data at `t`, which may be a CasADi symbol, a number or an array."""
        if isinstance(t, ca.SX | ca.MX):
            clock = tracing_clock.get()
            if clock and ca.is_equal(t, clock.t):
                if self not in clock.series:
                    clock.series.append(self)
                t = clock.within if self.kind == "hold" else t
            t = ca.fmin(ca.fmax(t, self.times[0]), self.times[-1])
            return self._lookup(ca.floor(self._row(t)) if self.kind == "hold" else t)
        t = checks.reals("The time given to a Series", t)
        if self.kind == "linear":
            return np.interp(t, self.times, self.data)
        return self.data[np.searchsorted(self.times[1:], t, side="right")]
