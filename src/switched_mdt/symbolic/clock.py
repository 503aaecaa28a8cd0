"""What a model is traced with: symbols for time, its params, and a note of the data it reads."""

from collections.abc import Mapping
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


class Params:
    """The argument ``p`` of a model's functions."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        vars(self).update(entries)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"params has no {name!r}, only {', '.join(vars(self))}")


class Clock:
    """The time symbols of a model being traced, and the series that it calls on them.

    Held data read `within`, a time inside the current step. They are then constant over a step
    that ends on a jump, whichever side of the jump its last stage falls.
    """

    def __init__(self, params: Mapping[str, Any] | None) -> None:
        self.t, self.within, self.params = ca.SX.sym("t"), ca.SX.sym("within"), params
        self.lookups: list[Lookup] = []

    def name_of(self, series: TimeSeries) -> str:
        """What messages call it."""
        names = [f"params[{k!r}]" for k, entry in (self.params or {}).items() if entry is series]
        return f"The Series in {' and '.join(names)}" if names else "A Series"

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
        if not symbols or symbols - {self.t.element_hash(), self.within.element_hash()}:
            return series.symbolic(argument)
        held = series.kind == "hold"
        result = series.symbolic(ca.substitute(argument, self.t, self.within) if held else argument)
        self.lookups.append(Lookup(series, argument, result))
        return result[:, :]


tracing_clock: ContextVar[Clock | None] = ContextVar("tracing_clock", default=None)
