"""Keep each counted switch in a period whose allowance has room for it."""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array, Value
from ..basics.tolerances import SHORTEST_MODE
from ..model.limits import Allowance, Span
from ..model.rulebook import Rulebook


def period_spans(book: Rulebook, sequence: Sequence[Value], edges: Array) -> list[Span] | None:
    """Bounds on when modes begin that keep every quota, near `edges`. None if there is no room."""
    spans = []
    for _, quota in book.quotas:
        periods, modes = book.allowances_of[quota], book.counted(quota.tally, sequence)
        starts = np.array([period.start for period in periods[1:]])
        wanted = starts.searchsorted(edges[modes] + book.slack, "right").tolist()
        if (ranges := _ranges(periods, wanted)) is None:
            return None
        for mode, (first, last) in zip(modes, ranges, strict=True):
            closes = periods[last].stop - SHORTEST_MODE * book.time_scale
            latest = closes if last < len(periods) - 1 else np.inf
            spans.append(Span(0, mode, max(periods[first].start, 0.0), latest))
    return spans


def _ranges(periods: list[Allowance], wanted: list[int]) -> list[tuple[int, int]] | None:
    """The first and the last period that each switch may lie in."""
    # Each place in an allowance, by its period. The switches take places in order.
    places = [k for k, period in enumerate(periods) for _ in range(min(period.most, len(wanted)))]
    if (spare := len(places) - len(wanted)) < 0:
        return None
    order = np.arange(len(wanted))
    skipped = np.maximum.accumulate(np.searchsorted(places, wanted) - order)
    taken = order + np.clip(skipped, 0, spare)
    own = [places[place] for place in taken]
    room = [period.most - own.count(k) for k, period in enumerate(periods)]

    def reach(period: int, neighbour: int) -> int:
        """A switch beside a period with room may move into it."""
        if not (0 <= neighbour < len(periods) and room[neighbour] > 0):
            return period
        room[neighbour] -= 1
        return neighbour

    beside = zip([-1, *own], own, [*own[1:], -1], strict=False)
    return [
        (reach(k, k - 1) if before != k else k, reach(k, k + 1) if after != k else k)
        for before, k, after in beside
    ]
