"""Find a sequence that can keep the rules, or prove that none can.

Every bound limits the difference of two switching times. So the times that a beginning of a
sequence can reach form a zone, a matrix of bounds on differences, as in the reachability
analysis of timed automata. Beginnings whose zone is covered by an earlier one are not extended.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from .checks import Array, Value
from .rulebook import Rulebook
from .rules import Span
from .tolerances import SHORTEST_MODE, TIME_TOLERANCE

# A few seconds of work.
_MAX_BEGINNINGS = 20_000
# Far tighter than the gate, since the slack adds up over the bounds of a zone.
_SLACK = 1e-3 * TIME_TOLERANCE


class Witness(NamedTuple):
    """A feasible sequence, with the window that each mode lies in."""

    sequence: tuple[Value, ...]
    windows: tuple[tuple[float, float], ...]


def feasible_sequence(
    book: Rulebook, closes: Callable[[Witness], bool] = lambda _: True
) -> Witness:
    """A feasible sequence with the fewest modes. If there is none, name the rules at fault.

    A loop is explored as if its first and last stays were free, and `closes` has the last word.
    """
    if book.windows and (gap := _first_gap(book)) is not None:
        raise SolveError(
            f"There is no feasible schedule: no value is available just after t = "
            f"{book.start_time + gap:.12g}. Loosen Unavailable or path_constraints there."
        )
    reached, unclosed = [0.0], False
    for witness in _explore(book, reached):
        if closes(witness):
            return witness
        unclosed = True
    if unclosed:
        raise SolveError(
            "Found no sequence that keeps the rules across the end of the period; one may exist. "
            "Pass it as start=."
        )
    when = f" None gets past t = {book.start_time + max(reached):.12g}." if book.windows else ""
    raise SolveError(
        f"There is no feasible schedule: {', '.join(_at_fault(book))} and the horizon "
        f"{book.latest_end:g} contradict each other.{when} Loosen or remove one of them."
    )


def _at_fault(book: Rulebook) -> list[str]:
    """Some of what the book says that leaves no schedule, with nothing to spare."""

    def possible(changed: Rulebook) -> bool:
        return next(_explore(changed, []), None) is not None

    for rule in book.rules:
        without = replace(book, rules=tuple(other for other in book.rules if other is not rule))
        if not possible(without):
            book = without
    named = [repr(rule) for rule in book.rules]
    if book.past and possible(replace(book, past=None)):
        named.append(f"previous={(book.past.sequence[-1], float(book.past.dwell_times[-1]))}")
    if book.path_windows and possible(replace(book, path_windows={})):
        named.append("the times at which path_constraints allow each value")
    return named


def _first_gap(book: Rulebook) -> float | None:
    """The first time from which no value is available, if the schedule cannot end by then."""
    covered, slack = 0.0, TIME_TOLERANCE * book.time_scale
    for opens, closes in sorted(w for v in book.values for w in book.windows_of(v).tolist()):
        if opens <= covered + slack:
            covered = max(covered, closes)
    return covered if covered < book.earliest_end - slack or not covered else None


def _explore(book: Rulebook, reached: list[float]) -> Iterator[Witness]:
    """Yield feasible sequences. How far each beginning can get is added to `reached`."""
    loop = book.periodic
    if loop:
        book = replace(book.opened(), last_mode="free")
    slack = _SLACK * book.time_scale
    seen: dict[Hashable, list[Array]] = defaultdict(list)
    # Breadth first, so a covering zone never has more switches behind it than a covered one.
    queue: deque[tuple[Witness, list[int], Array]] = deque(
        [(Witness((), ()), [0], np.zeros((1, 1)))]
    )
    choices = [(v, window) for v in book.values for window in book.windows_of(v).tolist()]
    for _ in range(_MAX_BEGINNINGS):
        if not queue:
            return
        (beginning, used), edges, earlier = queue.popleft()
        edges, end = [*edges, len(beginning) + 1], len(beginning) + 1
        soonest, latest = -earlier[-1, 0], earlier[0, -1]
        for value, (opens, closes) in choices:
            if closes < soonest or opens > latest + slack:
                continue
            sequence = (*beginning, value)
            witness = Witness(sequence, (*used, (opens, closes)))
            if beginning[-1:] == (value,) or not book.allows(sequence):
                continue
            spans = list(book.spans(sequence))
            if loop:
                spans = [(r, s if s.first else s._replace(low=0.0)) for r, s in spans]
            ongoing = [(id(rule), span) for rule, span in spans if span.stop == end]
            zone = np.pad(earlier, (0, 1), constant_values=np.inf)
            zone[-1, -1] = 0.0
            certain = [
                Span(end - 1, end, low=SHORTEST_MODE * book.time_scale),
                Span(0, end - 1, low=opens),
                Span(0, end, high=closes),
                *(span for _, span in spans if span.stop == end - 1),
                *(span._replace(low=0.0) for _, span in ongoing),
            ]
            if not _restrict(zone, edges, certain, slack):
                continue
            reached.append(zone[0, -1])
            final = [span for _, span in book.bounds(sequence) if span.stop == end]
            if _restrict(zone.copy(), edges, [*final, Span(0, end, low=book.earliest_end)], slack):
                yield witness
            needed = sorted({0, end, *(span.first for _, span in ongoing)})
            rows = [edges.index(edge) for edge in needed]
            zone = zone[np.ix_(rows, rows)]
            key = (
                value,
                # What can close a loop depends on how it began.
                sequence[:2] if loop else None,
                tuple((rule, needed.index(s.first), s.low, s.high) for rule, s in ongoing),
                tuple(rule.memory(book.with_previous(sequence)) for rule in book.rules),
            )
            if not any((zone <= other + slack).all() for other in seen[key]):
                seen[key].append(zone)
                queue.append((witness, needed, zone))
    raise SolveError(
        f"Gave up looking for a sequence that keeps the rules after {_MAX_BEGINNINGS:,} "
        "beginnings; one may exist. Pass it as start=, or shorten the horizon."
    )


def _restrict(zone: Array, edges: list[int], spans: Iterable[Span], slack: float) -> bool:
    """Tighten ``zone[i, j] >= t[j] - t[i]`` in place. Return whether any times remain."""
    for first, stop, low, high in spans:
        if first not in edges:
            # Only a user's rule reaches back to a forgotten time; its timing is checked later.
            continue
        i, j = edges.index(first), edges.index(stop)
        zone[i, j] = min(zone[i, j], high)
        zone[j, i] = min(zone[j, i], -low)
    for k in range(len(zone)):
        np.minimum(zone, zone[:, k, None] + zone[k], out=zone)
    if zone.diagonal().min() < -slack * len(zone):
        return False
    np.fill_diagonal(zone, 0.0)
    return True
