"""Keep a model's derivatives while the numbers and data in its ``params`` change.

CasADi builds a constant or a table into each function that uses it. So such a model is traced
*open*, with symbols in their place: its *readings*. Whatever is built from the open model takes the
readings as further inputs, and a small `Reader` for each set of params supplies them.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .clock import Clock, Lookup, TimeSeries, tracing_clock
from .symbols import Symbols

#: Makes a function that takes readings into one that finds them by itself.
Feed = Callable[[ca.Function], ca.Function]


class Params:
    """The argument ``p`` of a model's functions."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        vars(self).update(entries)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"params has no {name!r}, only {', '.join(vars(self))}")


def is_series(entry: Any) -> bool:
    return hasattr(entry, "symbolic")


class _OpenSeries:
    """Stands for whichever series the params have under a name. It can only be called on time."""

    def __init__(self, name: str, kind: str) -> None:
        self.name, self.kind = name, kind

    def __call__(self, t: ca.SX) -> ca.SX:
        clock: Any = tracing_clock.get()
        return clock.look_up_each(self, t)


class _Reading(NamedTuple):
    """Held data are one symbol. Joined data are a tangent: its height, slope and place."""

    lookup: Lookup
    symbols: ca.SX


class OpenClock(Clock):
    """A clock whose model sees symbols for the params, except for those that are `built_in`."""

    def __init__(self, params: Mapping[str, Any], built_in: Collection[str]) -> None:
        self._numbers: dict[str, ca.SX] = {}
        self._data: list[_Reading] = []
        seen = {k: v if k in built_in else self._stand_in(k, v) for k, v in params.items()}
        super().__init__(Params(seen))

    def _stand_in(self, name: str, entry: Any) -> Any:
        if is_series(entry):
            return _OpenSeries(name, entry.kind)
        self._numbers[name] = symbols = ca.SX.sym(name, int(np.size(entry)))
        return Symbols.of(symbols).reshape(entry.shape) if np.ndim(entry) else symbols[0]

    @property
    def readings(self) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *self._numbers.values(), *(r.symbols for r in self._data))

    @property
    def held(self) -> ca.SX:
        return ca.vcat([self.within, *(r.symbols for r in self._data if r.symbols.is_scalar())])

    def _read(self, series: TimeSeries, argument: ca.SX) -> ca.SX:
        result = symbols = ca.SX.sym("reading", 1 if series.kind == "hold" else 3)
        if series.kind != "hold":
            height, slope, place = ca.vertsplit(symbols)
            result = height + slope * (argument - place)
        self._data.append(_Reading(Lookup(series, argument, result), symbols))
        return result

    def reader(self, params: Mapping[str, Any]) -> "Reader":
        """Look up the `params` just as the model did while it was traced."""
        clock = Clock()
        clock.t, clock.within = self.t, self.within
        numbers = [np.ravel(params[name]).astype(float) for name in self._numbers]
        exact = tangents = ca.SX(np.concatenate([[], *numbers]))
        for (seen, traced, _), symbols in self._data:
            series = params[seen.name] if isinstance(seen, _OpenSeries) else seen
            argument = ca.substitute(traced, self.readings[: exact.numel(), :], exact)
            height = clock.look_up(series, argument)
            exact, tangents = ca.vertcat(exact, height), ca.vertcat(tangents, height)
            if not symbols.is_scalar():
                exact = ca.vertcat(exact, 0, 0)
                tangents = ca.vertcat(tangents, _slope(series, argument), argument)
        time = ca.vertcat(self.t, self.within)
        return Reader(clock, exact, ca.Function("readings", [time], [ca.densify(tangents)]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"params": ()}


def _slope(series: TimeSeries, argument: ca.SX) -> ca.SX:
    place = ca.SX.sym("place")
    return ca.substitute(ca.jacobian(series.symbolic(place), place), place, argument)


class Reader(NamedTuple):
    """One set of params, as the readings of an open model.

    With the `exact` readings, it is the model that the numbers and tables themselves would give.
    They depend on the time of `clock`. Derivatives that are built already need the `tangents`.
    """

    clock: Clock
    exact: ca.SX
    tangents: ca.Function

    def filled(self, function: ca.Function) -> ca.Function:
        """An open function of time or of the final state, with the exact readings put in."""
        first, *others = function.sx_in()
        own = first[: first.numel() - self.exact.numel()]
        if function.name() != "terminal":
            own = ca.vertcat(self.clock.t, self.clock.within)
        results = function.call([ca.vertcat(own, self.exact), *others])
        return ca.Function(function.name(), [own, *others], results)

    def feed(self, size: int, times: Callable[[ca.SX], Sequence[ca.SX]], which: int = 0) -> Feed:
        """For functions whose input `which` has `size` entries, and then the readings.

        Those are taken at each of the `times` of these entries.
        """
        own = ca.SX.sym("own", size)
        longer = ca.cse(ca.vertcat(own, *map(self.tangents, times(own))))
        lengthened = ca.Function("lengthened", [own], [longer])

        def fed(function: ca.Function) -> ca.Function:
            inputs = function.mx_in()
            arguments = list(inputs)
            inputs[which] = ca.MX.sym("own", size, function.size2_in(which))
            arguments[which] = lengthened(inputs[which])
            return ca.Function(function.name(), inputs, function.call(arguments))

        return fed
