"""The symbols for time while a model is traced, and a note of the data that it reads."""

from contextvars import ContextVar
from typing import Any, NamedTuple, Protocol

import casadi as ca

from ..basics.checks import Array

# Two arguments count as one if their expressions agree to this depth.
_SAME_DEPTH = 10


class TimeSeries(Protocol):
    """What the analysis reads of a user's `Series`."""

    times: Array
    end: float
    kind: str
    function: ca.Function

    def symbolic(self, argument: ca.SX) -> ca.SX: ...


class Lookup(NamedTuple):
    """One call of a series, on an argument that depends on time alone."""

    series: TimeSeries
    argument: ca.SX
    result: ca.SX


class Clock:
    """The time symbols of a model being traced, and the series that it calls on them.

    Held data read `within`, a time inside the current step. They are then constant over a step
    that ends on a jump, whichever side of the jump its last stage falls.
    """

    def __init__(self, *params: Any) -> None:
        """`params` is the model's last argument ``p``, if it takes one."""
        self.t, self.within, self.params = ca.SX.sym("t"), ca.SX.sym("within"), params
        self.lookups: list[Lookup] = []

    @property
    def readings(self) -> ca.SX:
        """Further symbols, for the numbers and data that an `OpenClock` leaves open."""
        return ca.SX(0, 1)

    @property
    def held(self) -> ca.SX:
        """The symbols through which the model reads held data."""
        return self.within

    def look_up_each(self, series: TimeSeries, arguments: ca.SX) -> ca.SX:
        entries = ca.vertsplit(ca.densify(ca.vec(arguments)))
        found = [self.look_up(series, entry) for entry in entries]
        return ca.reshape(ca.vcat(found), arguments.shape)

    def look_up(self, series: TimeSeries, argument: ca.SX) -> ca.SX:
        """The series at one argument, which is noted if it depends on time alone."""
        for known in self.lookups:
            if known.series is series and ca.is_equal(known.argument, argument, _SAME_DEPTH):
                return known.result[:, :]
        symbols = {symbol.element_hash() for symbol in ca.symvar(argument)}
        known_symbols = ca.symvar(ca.vertcat(self.t, self.within, self.readings))
        is_timed = ca.depends_on(argument, ca.vertcat(self.t, self.held))
        if not is_timed or symbols - {symbol.element_hash() for symbol in known_symbols}:
            return series.symbolic(argument)
        self.lookups.append(Lookup(series, argument, result := self._read(series, argument)))
        return result[:, :]

    def _read(self, series: TimeSeries, argument: ca.SX) -> ca.SX:
        held = series.kind == "hold"
        return series.symbolic(ca.substitute(argument, self.t, self.within) if held else argument)


tracing_clock: ContextVar[Clock | None] = ContextVar("tracing_clock", default=None)
