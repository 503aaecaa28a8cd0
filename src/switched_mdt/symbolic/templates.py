"""Trace a model with params once, and make its plant for any others of the same shapes."""

import contextlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..errors import ProblemError
from .clock import Clock
from .graphs import operations_in
from .kinks import epigraph
from .plant import Plant
from .readings import OpenClock, Params, is_series


class Template:
    """An open plant, and the params that had to be built into it.

    A model may need a plain number, as for ``if`` or ``math.exp``. A symbol may also hide what the
    solvers look for, as in an exponent or the price of a kink.
    """

    def __init__(self, trace: Callable[[Clock], Plant], params: Mapping[str, Any]) -> None:
        # Any fault in the model shows here, where it has plain numbers.
        self._plant, self._params = trace(Clock(Params(params))), params
        self._clock: OpenClock | None = None
        self._built_in = set(params)
        wanted = _structure(self._plant)

        def works_with(built_in: Collection[str]) -> bool:
            with contextlib.suppress(ProblemError):
                if _structure(plant := trace(clock := OpenClock(params, built_in))) == wanted:
                    self._plant, self._clock, self._built_in = plant, clock, {*built_in}
                    return True
            return False

        infinite = {name for name, entry in params.items() if not _is_finite(entry)}
        if not works_with(infinite):
            for name in sorted(params.keys() - infinite):
                works_with(self._built_in - {name})

    def fits(self, params: Mapping[str, Any]) -> bool:
        """Whether it can make the plant for these."""

        def is_alike(name: str) -> bool:
            old, new = self._params[name], params[name]
            if name in self._built_in:
                return new is old or (not is_series(new) and np.array_equal(old, new))
            return _shape(old) == _shape(new) and _is_finite(new)

        return params.keys() == self._params.keys() and all(map(is_alike, params))

    def plant(self, params: Mapping[str, Any]) -> Plant:
        if self._clock is None or not self._plant.n_readings:
            return self._plant
        return self._plant.filled(self._clock.reader(params))


def _is_finite(entry: Any) -> bool:
    return is_series(entry) or bool(np.isfinite(entry).all())


def _shape(entry: Any) -> Any:
    return entry.kind if is_series(entry) else np.shape(entry)


def _structure(plant: Plant) -> tuple[Any, ...]:
    """How many roots and kinks the solvers can treat as such."""
    columns = [rates(*rates.sx_in()) for rates in plant.rates]
    lifted = [epigraph(column[-1]).exact.numel() for column in columns if plant.kinks]
    has_open_power = ca.OP_POW in operations_in(ca.vcat(columns))
    roots = [function.numel_out(0) for function in plant.radicands[:1]]
    return has_open_power, roots, sum(lifted), plant.n_slacks
