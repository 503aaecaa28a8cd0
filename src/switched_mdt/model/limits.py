"""The three forms in which a rule can say what it means. Every method reads these."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from .checks import Value


class Span(NamedTuple):
    """The modes ``first`` to ``stop - 1`` must together last from ``low`` to ``high``."""

    first: int
    stop: int
    low: float = 0.0
    high: float = math.inf


class Stay(NamedTuple):
    """Each unbroken stay within the group `values` lasts from `low` to `high`."""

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


class Tally(NamedTuple):
    """At `most` so many switches go from a value in `before` to one in `after`.

    None stands for any value. With `counts_first`, a first mode in `after` counts as one, unless
    something came before it.
    """

    before: Collection[Value] | None
    after: Collection[Value] | None
    most: int
    counts_first: bool = False

    def counts(self, before: Value, after: Value) -> bool:
        pairs = (before, self.before), (after, self.after)
        return before != after and all(group is None or value in group for value, group in pairs)

    def total(self, sequence: Sequence[Value], *, begins: bool = True) -> int:
        """The count for a sequence, which `begins` the schedule or else follows its first value."""
        first = begins and self.counts_first and (self.after is None or sequence[0] in self.after)
        return first + sum(itertools.starmap(self.counts, itertools.pairwise(sequence)))


class Ban(NamedTuple):
    """None of the `values` is in force between two times on the problem's clock."""

    values: Collection[Value]
    start: float
    stop: float


Limit = Stay | Tally | Ban
