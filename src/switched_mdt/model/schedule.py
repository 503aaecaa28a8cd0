"""Schedules, and the continuous controls that go with them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics import checks
from ..basics.checks import Array, Value
from ..basics.options import assign, checked_call, checked_init
from ..basics.time_text import span_text, time_text
from ..basics.tolerances import ROUNDING_ERROR, SAME_TIME, resolution
from ..errors import ProblemError
from .calendar import Calendar
from .dated import pandas_for
from .switches import settings_by_name, switch_names


def run_starts(sequence: Sequence[Value]) -> list[int]:
    """Where each run of equal neighbours begins."""
    return [k for k, value in enumerate(sequence) if k == 0 or value != sequence[k - 1]]


def merged(sequence: Sequence[Value], dwell: ArrayLike) -> tuple[tuple[Value, ...], Array]:
    """The modes with equal neighbours joined."""
    starts = run_starts(sequence)
    lengths = np.add.reduceat(np.asarray(dwell, dtype=float), starts)
    return tuple(sequence[k] for k in starts), lengths


def interval_at(edges: Array, t: ArrayLike) -> Any:
    """Index of the interval that holds each `t`; an edge belongs to the interval on its right."""
    times = checks.array("t", t)
    slack = resolution(SAME_TIME * (edges[-1] - edges[0]), edges[-1])
    if ((times < edges[0] - slack) | (times > edges[-1] + slack)).any():
        raise ProblemError(f"t must lie between {span_text(edges[0], edges[-1], 'and')}.")
    return piece_at(edges, times)


def piece_at(edges: Array, times: Array) -> Any:
    """The same for any times. An edge at 0.6000000000000001 was meant to lie at 0.6."""
    slack = resolution(ROUNDING_ERROR * (edges[-1] - edges[0]), np.abs(edges[[0, -1]]).max())
    return np.searchsorted(edges[1:-1], times + slack, side="right")


@checked_init
@dataclass(frozen=True, eq=False, init=False)
class Schedule:
    """A sequence of values and how long each is held.

    Equal neighbours are merged and empty modes are dropped.

    Parameters
    ----------
    sequence
        The value of each mode.
    dwell_times
        The length of each mode.
    start_time
        When the first mode begins. The default is 0, except in a problem's ``previous``.
    """

    sequence: tuple[Value, ...]
    dwell_times: Array
    start_time: float
    #: Whether `start_time` was given.
    has_clock: bool

    def __init__(
        self, sequence: Sequence[Value], dwell_times: ArrayLike, start_time: float | None = None
    ) -> None:
        given = checks.values("sequence", sequence)
        lengths = checks.vector("dwell_times", dwell_times)
        if len(given) != len(lengths):
            raise ProblemError(
                f"sequence has {len(given)} modes but dwell_times has {len(lengths)}. "
                "Give one dwell time for each mode."
            )
        if (lengths < 0).any() or not lengths.any():
            raise ProblemError("dwell_times must not be negative, nor all 0.")
        lasting = lengths > 0
        kept, joined = merged(list(itertools.compress(given, lasting)), lengths[lasting])
        assign(
            self,
            sequence=kept,
            dwell_times=checks.vector("dwell_times", joined),
            start_time=0.0 if start_time is None else checks.number("start_time", start_time),
            has_clock=start_time is not None,
        )

    @property
    def edges(self) -> Array:
        """The start, the switching times and the end. That is one more than there are modes."""
        return self.start_time + np.concatenate([[0.0], np.cumsum(self.dwell_times)])

    @property
    def switching_times(self) -> Array:
        """The times at which the value changes. That is one fewer than there are modes."""
        return self.edges[1:-1]

    def value(self, t: ArrayLike) -> Any:
        """The value in force. At a switching time it is the new one.

        Parameters
        ----------
        t
            A time on the problem's clock, or several.

        Returns
        -------
        Value | list[Value]
            A list if there are several times.
        """
        modes = interval_at(self.edges, t)
        if np.ndim(modes) == 0:
            return self.sequence[modes]
        return [self.sequence[k] for k in modes.ravel()]

    def ending_at(self, time: float) -> "Schedule":
        return Schedule(self.sequence, self.dwell_times, time - self.dwell_times.sum())

    def among(self, values: tuple[Value, ...], name: str = "schedule") -> "Schedule":
        """The schedule in a problem's own values, whose switches may have another order."""
        indices = checks.known_values(name, self.sequence, values)
        return Schedule([values[v] for v in indices], self.dwell_times, self.start_time)

    @checked_call
    def to_pandas(self, origin: Any = None, unit: Any = None, tz: Any = None) -> Any:
        """A pandas DataFrame with a row for each mode.

        Its columns are ``value``, or one for each switch, and then ``start``, ``end`` and
        ``dwell_time``. If a switch is named ``end``, that time is ``end time``.

        Parameters
        ----------
        origin : str | datetime | None
            The date and time at which the problem's clock reads 0, as for `Series.from_pandas`.
            Without it, the times are numbers.
        unit : str | timedelta | None
            The problem's unit of time, such as ``"h"``. An `origin` needs it.
        tz : str | tzinfo | None
            The time zone of the dates, and of an `origin` that has none.

        Returns
        -------
        pandas.DataFrame
            The table.
        """
        pd, names = pandas_for("to_pandas"), switch_names(self.sequence)
        edges, lengths = self.edges, self.dwell_times
        if calendar := Calendar.if_any(origin, unit, tz):
            edges = calendar.dates(edges)
            lengths = edges[1:] - edges[:-1]
        columns = settings_by_name(self.sequence, names)
        end = "end time" if "end" in map(str.lower, names) else "end"
        return pd.DataFrame(columns | {"start": edges[:-1], end: edges[1:], "dwell_time": lengths})

    def __len__(self) -> int:
        return len(self.sequence)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule) or self._times() != other._times():
            return False
        try:
            pairs = zip(self.sequence, other.sequence, strict=True)
            return all(own == checks.by_name("", theirs, own) for own, theirs in pairs)
        except ProblemError:
            return False

    def __hash__(self) -> int:
        return hash(self._times())

    def _times(self) -> tuple[float, ...]:
        return self.start_time, *self.dwell_times

    def __repr__(self) -> str:
        lengths = ", ".join(f"{length:.6g}" for length in self.dwell_times)
        when = time_text(self.start_time, self.dwell_times.sum())
        start = f", start_time={when}" if self.start_time else ""
        return f"Schedule({list(self.sequence)}, [{lengths}]{start})"


@checked_init
@dataclass(frozen=True, eq=False, init=False)
class Controls:
    """Piecewise constant continuous controls.

    Parameters
    ----------
    times
        The edges of the pieces, shape ``(pieces + 1,)``.
    levels
        The controls on each piece, shape ``(pieces, controls)``. A DataFrame's columns are matched
        to a problem's ``control_names``.
    """

    times: Array
    levels: Array
    #: The columns' labels, if `levels` was a DataFrame.
    labels: tuple[Any, ...]

    def __init__(self, times: ArrayLike, levels: ArrayLike) -> None:
        edges = checks.increasing("times", times)
        rows = checks.array("levels", levels, flags=True)
        if rows.ndim == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or len(rows) != len(edges) - 1:
            raise ProblemError(f"levels needs {len(edges) - 1} rows, one for each piece of times.")
        assign(self, times=edges, levels=rows, labels=tuple(getattr(levels, "columns", ())))

    def __call__(self, t: ArrayLike) -> Array:
        """The controls at time `t` (right-continuous), or a row of them for each time."""
        return np.asarray(self.levels[interval_at(self.times, t)])
