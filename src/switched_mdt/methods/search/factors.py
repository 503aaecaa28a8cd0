"""What the search does where the values combine several switches, each with its own clock."""

import itertools
from collections.abc import Iterator

import numpy as np

from ...basics.checks import Array, Value
from ...model.problem import NominalProblem
from ...model.schedule import run_starts
from ...model.switches import as_one_switch, as_switches, factors
from ...numerics.plan import Plan, edges_of
from . import settings

#: A value to hold from one time to another.
Stroke = tuple[int, float, float]


class Combinations:
    """`table` has a row for each value and a column for each switch, with its setting's index.
    Values that combine nothing are the settings of one switch.

    `least` has each switch's minimum dwell time in each setting. It is read from the rules, so
    plain tuples with `MinDwell` over groups count as well as `Switches`.
    """

    def __init__(self, problem: NominalProblem) -> None:
        values, found = problem.values, factors(problem.values)
        self.count = len(found) if len(found) > 1 else 0
        self.table = as_switches(found) if found else as_one_switch(values)
        self._index = {row: v for v, row in enumerate(map(tuple, self.table.tolist()))}
        durations: dict[frozenset[Value], float] = {}
        for stay in problem.rulebook.stays:
            group = frozenset(stay.values)
            durations[group] = max(durations.get(group, 0.0), stay.low)
        self.least = [
            [durations.get(frozenset(group), 0.0) for group in factor.groups(values)]
            for factor in found
        ]
        #: Whether there are several switches, and one has a minimum dwell time of its own.
        self.has_clocks = self.count > 0 and any(map(any, self.least))

    def changes(self, plan: Plan) -> Iterator[list[Stroke]]:
        """Moves of one switch that leave the others as they are."""
        edges = edges_of(plan.dwell)
        for switch, least in enumerate(self.least):
            own = self.table[list(plan.sequence), switch].tolist()
            for first, stop in itertools.pairwise([*run_starts(own), len(own)]):
                for setting in set(range(len(least))) - {own[first]}:
                    length = max(least[setting], settings.SHORTEST_INSERTION * plan.dwell.mean())
                    for start, end in _stretches(edges[first], edges[stop], length):
                        if strokes := self._painted(plan, edges, switch, setting, start, end):
                            yield strokes

    def _painted(
        self, plan: Plan, edges: Array, switch: int, setting: int, start: float, end: float
    ) -> list[Stroke]:
        strokes = []
        for k in np.flatnonzero((edges[:-1] < end) & (edges[1:] > start)).tolist():
            row = self.table[plan.sequence[k]].tolist()
            row[switch] = setting
            if tuple(row) not in self._index:
                return []
            strokes.append((self._index[tuple(row)], max(edges[k], start), min(edges[k + 1], end)))
        return strokes


def _stretches(start: float, end: float, length: float) -> Iterator[tuple[float, float]]:
    """Where a stay might give way to another of that `length`: wholly, at an end, or inside."""
    yield start, end
    nudge = settings.NUDGE * min(length, end - start)
    yield from ((start, start + nudge), (end - nudge, end))
    if end - start > length:
        places = min(int((end - start) / length) + 1, settings.PLACES_IN_STAY)
        yield from ((first, first + length) for first in np.linspace(start, end - length, places))
