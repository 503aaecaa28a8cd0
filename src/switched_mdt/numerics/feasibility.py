"""Find a sequence that can keep the rules, or prove that none can.

Every bound limits the difference of two switching times. So the times that a beginning of a
sequence can reach form a zone, a matrix of bounds on differences, as in the reachability
analysis of timed automata. Beginnings whose zone is covered by an earlier one are not extended.
A zone cannot hold a sum of dwell times, so `TimeOn` is left to HiGHS.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array, Value
from ..basics.tolerances import SHORTEST_MODE, TIME_TOLERANCE
from ..errors import SolveError
from ..model.grid import Cells
from ..model.limits import Span
from ..model.rulebook import Rulebook
from ..model.rules import Rule
from .budget import Budget
from .duties import schedules_on_ticks

# A few seconds of work.
_MAX_BEGINNINGS = 20_000
# Most rules are settled within so many, and then by the sequence with the fewest modes.
_SHORTEST_FIRST = 200
# Far tighter than the gate, since the slack adds up over the bounds of a zone.
_SLACK = 1e-3 * TIME_TOLERANCE


class Witness(NamedTuple):
    """A feasible sequence, with the window that each mode lies in.

    Under a quota, each mode begins in the period in which its window opens.
    """

    sequence: tuple[Value, ...]
    windows: tuple[tuple[float, float], ...]


def feasible_sequence(
    book: Rulebook,
    closes: Callable[[Witness], bool] = lambda _: True,
    budget: Budget | None = None,
) -> Witness:
    """A feasible sequence with few modes. If there is none, name the rules at fault.

    A loop is explored as if its first and last stays were free, and `closes` has the last word.
    """
    if book.windows and (gap := _first_gap(book)) is not None:
        raise SolveError(
            f"There is no feasible schedule: no value is available just after t = "
            f"{book.start_time + gap:.12g}. Loosen Unavailable or path_constraints there."
        )
    reached, unclosed, budget = [0.0], False, budget or Budget()
    for witness in _explore(book, reached, budget):
        if closes(witness):
            return witness
        unclosed = True
    if unclosed:
        where = "across the end of the period" if book.periodic else "on the grid"
        raise SolveError(
            f"Found no sequence that keeps the rules {where}; one may exist. Pass it as start=."
        )
    furthest = book.start_time + max(reached)
    when = f" None gets past t = {furthest:.12g}." if book.windows and not book.duties else ""
    raise SolveError(
        f"There is no feasible schedule: {', '.join(_at_fault(book, budget))} and the horizon "
        f"{book.latest_end:g} contradict each other.{when} Loosen or remove one of them."
    )


def may_be_feasible(book: Rulebook, budget: Budget) -> bool:
    """False only if it is shown that no sequence keeps the rules."""
    try:
        return next(_explore(book, [], budget), None) is not None
    except SolveError:
        return True


def _at_fault(book: Rulebook, budget: Budget) -> list[str]:
    """Some of what the book says that leaves no schedule, less all that is shown to be spare."""

    def possible(changed: Rulebook) -> bool:
        return may_be_feasible(changed, budget)

    for rule in book.rules:
        without = replace(book, rules=tuple(other for other in book.rules if other is not rule))
        if not possible(without):
            book = without
    named = [repr(rule) for rule in book.rules]
    if book.past and possible(replace(book, past=None)):
        named.append(f"previous={(book.past.sequence[-1], float(book.past.dwell_times[-1]))}")
    if book.path_windows and possible(replace(book, path_windows={})):
        named.append("the times at which path_constraints allow each value")
    if book.cells and not book.duties and possible(replace(book, cells=None)):
        named.append("the grid")
    return named


def _first_gap(book: Rulebook) -> float | None:
    """The first time from which no value is available, if the schedule cannot end by then."""
    covered, slack = 0.0, book.slack
    for opens, closes in sorted(w for v in book.values for w in book.windows_of(v).tolist()):
        if opens <= covered + slack:
            covered = max(covered, closes)
    return covered if covered < book.earliest_end - slack or not covered else None


class _Beginning(NamedTuple):
    """The first modes of a sequence. `zone` bounds the differences of the times at its `edges`.

    Edge k is where mode k begins. Only those are kept that later modes still depend on.
    """

    modes: Witness
    edges: list[int]
    zone: Array


class _Frontier:
    """The beginnings that wait to be extended, in two orders.

    Shortest first covers the zones with the least work, which suits a proof that none is feasible.
    Furthest first gets through a long horizon, where the zones are too many to cover.
    """

    def __init__(self) -> None:
        self._waiting: dict[int, _Beginning] = {}
        self._furthest: list[tuple[float, int]] = []
        self._numbers = itertools.count()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, beginning: _Beginning) -> None:
        self._waiting[number := next(self._numbers)] = beginning
        heapq.heappush(self._furthest, (-beginning.zone[0, -1], number))

    def shortest(self) -> _Beginning:
        return self._waiting.pop(next(iter(self._waiting)))

    def furthest(self) -> _Beginning:
        while (number := heapq.heappop(self._furthest)[1]) not in self._waiting:
            pass
        return self._waiting.pop(number)


def _explore(book: Rulebook, reached: list[float], budget: Budget) -> Iterator[Witness]:
    """Yield feasible sequences. How far each beginning gets joins `reached`."""
    if book.duties:
        for sequence, edges in schedules_on_ticks(book, budget):
            yield Witness(sequence, tuple(itertools.pairwise(edges.tolist())))
        return
    if book.periodic:
        book = replace(book.opened(), last_mode="free")
    slack, seen = _SLACK * book.time_scale, defaultdict[Hashable, list[Array]](list)
    frontier = _Frontier()
    frontier.add(_Beginning(Witness((), ()), [0], np.zeros((1, 1))))
    choices = list(_choices(book))
    for turn in range(_MAX_BEGINNINGS):
        if not frontier:
            return
        dives = turn > _SHORTEST_FIRST and turn % 2 == 1
        beginning = frontier.furthest() if dives else frontier.shortest()
        for longer in filter(None, (_extended(book, beginning, *choice) for choice in choices)):
            if budget.out_of_time:
                raise SolveError(
                    "Time ran out while looking for a sequence that keeps the rules; one may "
                    "exist. Pass it as start=, or give a longer time_limit."
                )
            reached.append(longer.zone[0, -1])
            if _can_end(book, longer):
                yield longer.modes
            kind, reduced = _reduced(book, longer)
            # One that can reach more times, and has counted less, leaves nothing to this one.
            counts = [*book.totals(longer.modes.sequence), *_spent(book, longer.modes)]
            freedom = np.append(reduced.zone, np.negative(counts) * book.time_scale)
            if not (seen[kind] and (freedom <= np.add(seen[kind], slack)).all(axis=1).any()):
                seen[kind].append(freedom)
                frontier.add(reduced)
    raise SolveError(
        f"Gave up looking for a sequence that keeps the rules after {_MAX_BEGINNINGS:,} "
        "beginnings; one may exist. Pass it as start=, or shorten the horizon."
    )


def _choices(book: Rulebook) -> Iterator[tuple[Value, tuple[float, float], float]]:
    """Each value, a window for it, and by when it must begin to be in that window's period."""
    starts = sorted({0.0, *(period.start for period in book.allowances if period.start > 0)})
    for value in book.values:
        for opens, closes in book.windows_of(value).tolist():
            for start, stop in itertools.pairwise([*starts, np.inf]):
                if opens < stop and start < closes:
                    yield value, (max(opens, start), closes), stop - SHORTEST_MODE * book.time_scale


def _spent(book: Rulebook, modes: Witness) -> list[int]:
    """What the modes use of each allowance, or 0 if its period is over."""
    begins = np.array(modes.windows)[:, 0]
    return [
        book.spent(period, modes.sequence, begins) if period.stop > begins[-1] else 0
        for period in book.allowances
    ]


def _spans(book: Rulebook, sequence: tuple[Value, ...]) -> list[tuple[Rule, Span]]:
    """In a loop, the first stay may be completed by the last."""
    spans = book.spans(sequence)
    return [(r, s._replace(low=0.0) if book.is_opened and not s.first else s) for r, s in spans]


def _extended(
    book: Rulebook, beginning: _Beginning, value: Value, window: tuple[float, float], by: float
) -> _Beginning | None:
    """With one more mode inside that window, if the rules let it begin."""
    (before, windows), edges, earlier = beginning
    (opens, closes), sequence, slack = window, (*before, value), _SLACK * book.time_scale
    soonest, latest, end = -earlier[-1, 0], earlier[0, -1], len(sequence)
    if closes < soonest or opens > latest + slack or before[-1:] == (value,):
        return None
    if soonest > by + slack or not (book.allows(sequence) and book.may_begin_with(sequence[0])):
        return None
    cut_off = [(start, min(stop, by)) for start, stop in windows[-1:]]
    modes = Witness(sequence, (*windows[:-1], *cut_off, window))
    if any(np.greater(_spent(book, modes), [period.most for period in book.allowances])):
        return None
    zone = np.pad(earlier, (0, 1), constant_values=np.inf)
    zone[-1, -1] = 0.0
    spans = [span for _, span in _spans(book, sequence)]
    certain = [
        Span(end - 1, end, low=SHORTEST_MODE * book.time_scale),
        Span(0, end - 1, opens, by),
        Span(0, end, high=closes),
        *(span for span in spans if span.stop == end - 1),
        # A stay that is still going on may yet reach its minimum.
        *(span._replace(low=0.0) for span in spans if span.stop == end),
    ]
    if not _restrict(book, zone, [*edges, end], certain):
        return None
    return _Beginning(modes, [*edges, end], zone)


def _can_end(book: Rulebook, beginning: _Beginning) -> bool:
    (sequence, _), edges, zone = beginning
    final = [span for _, span in book.bounds(sequence) if span.stop == len(sequence)]
    final.append(Span(0, len(sequence), low=book.earliest_end))
    return _restrict(book, zone.copy(), edges, final)


def _reduced(book: Rulebook, beginning: _Beginning) -> tuple[Hashable, _Beginning]:
    """Without the edges that no longer matter. Beginnings of one kind have the same futures."""
    modes, edges, zone = beginning
    sequence, end = modes.sequence, len(modes.sequence)
    ongoing = [(id(rule), span) for rule, span in _spans(book, sequence) if span.stop == end]
    needed = sorted({0, end, *(span.first for _, span in ongoing)})
    rows = [edges.index(edge) for edge in needed]
    whole = book.with_previous(sequence)
    kind = (
        sequence[-1],
        # What can close a loop depends on how it began.
        sequence[:2] if book.is_opened else None,
        tuple((rule, needed.index(s.first), s.low, s.high) for rule, s in ongoing),
        tuple(rule.memory(whole) for rule in (*book.own_orders, *book.own_spans)),
    )
    return kind, _Beginning(modes, needed, zone[np.ix_(rows, rows)])


def _restrict(book: Rulebook, zone: Array, edges: list[int], spans: Iterable[Span]) -> bool:
    """Tighten ``zone[i, j] >= t[j] - t[i]`` in place. Return whether any times remain."""
    # Each bound gets the slack, or a cycle that rounding leaves below 0 would grow at each pass.
    slack = _SLACK * book.time_scale + (book.cells.slack if book.cells else 0.0)
    for first, stop, low, high in spans:
        if first not in edges:
            # Only a user's rule reaches back to a forgotten time; its timing is checked later.
            continue
        i, j = edges.index(first), edges.index(stop)
        zone[i, j] = min(zone[i, j], high + slack)
        zone[j, i] = min(zone[j, i], slack - low)
    while True:
        for k in range(len(zone)):
            np.minimum(zone, zone[:, k, None] + zone[k], out=zone)
        if zone.diagonal().min() < -slack / 2:
            return False
        np.fill_diagonal(zone, 0.0)
        if not (book.cells and _rounded_to_ticks(book.cells, zone)):
            return True


def _rounded_to_ticks(cells: Cells, zone: Array) -> bool:
    """Draw each edge's earliest and latest time in to the grid. Say whether any moved."""
    earliest, latest = cells.rounded_up(-zone[:, 0]), cells.rounded_down(zone[0])
    moved = max((earliest + zone[:, 0]).max(), (zone[0] - latest).max())
    zone[:, 0], zone[0] = -earliest, latest
    return bool(moved > cells.slack)
