"""The forms in which a rule can say what it means. Every method reads these."""

import itertools
import math
from collections.abc import Collection, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array, Value


class Span(NamedTuple):
    """The modes ``first`` to ``stop - 1`` must together last from ``low`` to ``high``.

    Parameters
    ----------
    first
        The index of the first mode, from 0.
    stop
        One more than that of the last.
    low
        Their least total length.
    high
        Their greatest.
    """

    first: int
    stop: int
    low: float = 0.0
    high: float = math.inf


class Stay(NamedTuple):
    """Each unbroken stay within the group `values` lasts from `low` to `high`.

    Parameters
    ----------
    values
        The group.
    low
        The least length of a stay.
    high
        The greatest.
    """

    values: Collection[Value]
    low: float = 0.0
    high: float = math.inf

    def spans(self, sequence: Sequence[Value]) -> Iterator[Span]:
        first = 0
        for inside, run in itertools.groupby(sequence, self.values.__contains__):
            stop = first + len(list(run))
            if inside:
                yield Span(first, stop, self.low, self.high)
            first = stop


@dataclass(frozen=True)
class AllBut:
    """The values outside a group, for a rule that does not know which there are."""

    values: Collection[Value]

    def __contains__(self, value: object) -> bool:
        return value not in self.values


class Tally(NamedTuple):
    """A limit on how many switches go from one group of values to another.

    Parameters
    ----------
    before
        The values that a counted switch leaves. None stands for any.
    after
        The values that it enters. None stands for any.
    most
        The limit.
    counts_first
        A first mode in `after` counts as a switch, unless something came before it.
    """

    before: Container[Value] | None
    after: Collection[Value] | None
    most: int
    counts_first: bool = False

    def counts(self, before: Value, after: Value) -> bool:
        pairs = (before, self.before), (after, self.after)
        return before != after and all(group is None or value in group for value, group in pairs)

    def total(self, sequence: Sequence[Value], *, begins: bool = True) -> int:
        """The count for a sequence, which `begins` the schedule or else follows its first value."""
        total = sum(itertools.starmap(self.counts, itertools.pairwise(sequence)))
        return total + (begins and self.counts_as_first(sequence[0]))

    def counted(self, sequence: Sequence[Value], before: Sequence[Value] = ()) -> list[int]:
        """The modes whose beginning counts, if they follow the modes `before`."""
        marks = [] if before else [self.counts_as_first(sequence[0])]
        marks += itertools.starmap(self.counts, itertools.pairwise([*before[-1:], *sequence]))
        return [k for k, mark in enumerate(marks) if mark]

    def counts_as_first(self, value: Value) -> bool:
        return self.counts_first and (self.after is None or value in self.after)


class Ban(NamedTuple):
    """None of the `values` is in force between two times on the problem's clock.

    Parameters
    ----------
    values
        What is banned.
    start
        When the ban begins.
    stop
        When it ends.
    """

    values: Collection[Value]
    start: float
    stop: float


class Quota(NamedTuple):
    """A `Tally` that begins anew at each multiple of `period` on the problem's clock."""

    tally: Tally
    period: float


class Allowance(NamedTuple):
    """What a `Quota` leaves for one period, from `start` to just before `stop`.

    Both count from the problem's start. The past's switches are taken off `most` already.
    """

    tally: Tally
    start: float
    stop: float
    most: int


class Duty(NamedTuple):
    """The time spent in the group `values` is from `least` to `most`, in each `period` if given."""

    values: Collection[Value]
    least: float
    most: float
    period: float | None


class DutyPeriod(NamedTuple):
    """What a `Duty` asks of the horizon's part of one period, from `start` to `stop`.

    Both count from the problem's start. The past's time is taken off `least` and `most` already,
    and the time that the period has left after the horizon is taken off `least`.
    """

    values: Collection[Value]
    start: float
    stop: float
    least: float
    most: float

    def within(self, begins: Array, ends: Array) -> Array:
        """How much of each interval lies in the period."""
        return np.maximum(np.minimum(ends, self.stop) - np.maximum(begins, self.start), 0.0)

    def spent(self, sequence: Sequence[Value], edges: Array) -> float:
        return float(self.within(edges[:-1], edges[1:]) @ [v in self.values for v in sequence])


Limit = Stay | Tally | Ban | Quota | Duty
