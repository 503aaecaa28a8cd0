"""Put switching times on a grid, so that the bounds on the dwell times still hold.

Each bound limits the difference of two times. So if any ticks keep them all, there are latest ones,
and earliest ones after any that lie below those. Both are found by tightening until nothing moves.
"""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array, Indices
from ..model.grid import Cells
from ..model.limits import Span


def snapped(cells: Cells, spans: Sequence[Span], edges: Array) -> Array | None:
    """Ticks near the `edges` of the modes that keep the `spans`, or None if no ticks do."""
    earlier, later, least = _gaps(spans, len(edges) - 1, cells.ticks[-1])
    wanted = cells.ticks[cells.nearest(edges)]
    if (wanted[later] - wanted[earlier] >= least - cells.slack).all():
        return wanted
    latest = np.append(0.0, np.full(len(edges) - 1, cells.ticks[-1]))
    while ((bounds := cells.rounded_down(latest[later] - least)) < latest[earlier]).any():
        np.minimum.at(latest, earlier, bounds)
        if latest[0] < 0 or latest[-1] < cells.ticks[-1]:
            return None
    times = np.minimum(wanted, latest)
    while ((bounds := cells.rounded_up(times[earlier] + least)) > times[later]).any():
        np.maximum.at(times, later, bounds)
    return times


def _gaps(spans: Sequence[Span], modes: int, horizon: float) -> tuple[Indices, Indices, Array]:
    """The spans as rows of ``edges[later] - edges[earlier] >= least``."""
    first, stop, low, high = map(np.array, zip(*spans, strict=True))
    # A stay across the seam of a loop begins one turn earlier.
    turn = np.where(first < 0, horizon, 0.0)
    first = np.where(first < 0, first + modes, first)
    bounded = high < np.inf
    return (
        np.concatenate([first, stop[bounded]]),
        np.concatenate([stop, first[bounded]]),
        np.concatenate([low - turn, (turn - high)[bounded]]),
    )
