"""Find a sequence that can keep the rules, or prove that none can.

Every bound limits the difference of two switching times. So the times that a beginning of a
sequence can reach form a zone, a matrix of bounds on differences, as in the reachability
analysis of timed automata. Beginnings whose zone is covered by an earlier one are not extended.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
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


def feasible_sequence(book: Rulebook, start_time: float = 0.0) -> Witness:
    """A feasible sequence with the fewest modes. If there is none, name the rules at fault."""
    if book.windows and (gap := _first_gap(book)) is not None:
        raise SolveError(
            f"There is no feasible schedule: no value is available just after t = "
            f"{start_time + gap:.12g}. Loosen path_constraints there."
        )
    if (witness := _explore(book)) is not None:
        return witness
    for rule in book.rules:
        without = replace(book, rules=tuple(other for other in book.rules if other is not rule))
        if _explore(without) is None:
            book = without
    named = [repr(rule) for rule in book.rules]
    if book.past and _explore(replace(book, past=None)) is not None:
        named.append(f"previous={(book.past.sequence[-1], float(book.past.dwell_times[-1]))}")
    if book.windows and _explore(replace(book, windows={})) is not None:
        named.append("the times at which path_constraints allow each value")
    raise SolveError(
        f"There is no feasible schedule: {', '.join(named)} and the horizon {book.horizon:g} "
        "contradict each other. Loosen or remove one of them."
    )


def _first_gap(book: Rulebook) -> float | None:
    """The first time from which no value is available."""
    covered, slack = 0.0, TIME_TOLERANCE * book.time_scale
    for opens, closes in sorted(w for v in book.values for w in book.windows_of(v).tolist()):
        if opens > covered + slack:
            return covered
        covered = max(covered, closes)
    return covered if covered < book.horizon - slack else None


def _explore(book: Rulebook) -> Witness | None:
    slack = _SLACK * book.time_scale
    seen: dict[Hashable, list[Array]] = defaultdict(list)
    # Breadth first, so a covering zone never has more switches behind it than a covered one.
    queue: deque[tuple[Witness, list[int], Array]] = deque(
        [(Witness((), ()), [0], np.zeros((1, 1)))]
    )
    choices = [(v, window) for v in book.values for window in book.windows_of(v).tolist()]
    for _ in range(_MAX_BEGINNINGS):
        if not queue:
            return None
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
            final = [span for _, span in book.bounds(sequence) if span.stop == end]
            if _restrict(zone.copy(), edges, [*final, Span(0, end, low=book.horizon)], slack):
                return witness
            needed = sorted({0, end, *(span.first for _, span in ongoing)})
            rows = [edges.index(edge) for edge in needed]
            zone = zone[np.ix_(rows, rows)]
            key = (
                value,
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
