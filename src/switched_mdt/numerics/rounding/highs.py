"""Rounding as a mixed-integer linear programme, by HiGHS. It suits any grid and many values.

Three groups of unknowns have an entry for each interval and value: whether the value is *chosen*,
how many *entries* into it there have been, and its *drift*. The last unknown is η. Drift and η are
in units of a known rounding's η.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...model.checks import Indices
from ..budget import Budget
from . import highs_worker
from .stoppable import run_stoppably
from .task import Task

# A little above 1, so that HiGHS's tolerances do not cut off the known rounding.
_GREATEST_ETA = 1.001


def by_highs(task: Task, bound: float, budget: Budget) -> tuple[Indices | None, bool]:
    """The best rounding with η up to `bound`, if one was found, and whether it was proven."""
    size = task.weights.size
    widths = [size, size, size, 1]  # chosen, entries, drift, η
    programme = {
        "c": np.repeat([0, 0, 0, 1], widths),
        "constraints": _constraints(task, bound),
        "integrality": np.repeat([1, 0, 0, 0], widths),
        "bounds": (
            np.repeat([0, 0, -2, 0], widths),
            np.repeat([1, np.inf, np.inf, _GREATEST_ETA], widths),
        ),
    }
    x, proven = run_stoppably(highs_worker, {"programme": programme}, budget)
    if x is None:
        return None, False
    return x[:size].reshape(task.weights.shape).argmax(axis=1), proven


def _constraints(task: Task, bound: float) -> tuple[Any, Any, Any]:
    """The matrix, and its lower and upper bounds."""
    (intervals, count), size = task.weights.shape, task.weights.size
    now = sparse.eye_array(size)
    rise = now - sparse.eye_array(size, k=-count)  # since the interval before
    over_values = sparse.kron(sparse.eye_array(intervals), np.ones((1, count)))
    lengths = np.repeat(np.diff(task.times), count) / bound
    owed, everywhere = lengths * task.weights.ravel(), sparse.coo_array(np.ones((size, 1)))
    blocks, lows, highs = [], [], []

    def add(
        low: ArrayLike,
        high: ArrayLike = np.inf,
        *,
        chosen: Any = None,
        entries: Any = None,
        drift: Any = None,
        eta: Any = None,
    ) -> None:
        blocks.append([chosen, entries, drift, eta])
        zeros = np.zeros(next(part.shape[0] for part in blocks[-1] if part is not None))
        lows.append(zeros + low)
        highs.append(zeros + high)

    # One value is chosen on each interval.
    add(1, 1, chosen=over_values)
    # Choosing a value anew is an entry, and entries too late to be held are barred.
    add(0, chosen=-rise, entries=rise)
    add(0, task.until.ravel() >= 0, entries=rise)
    # A value stays chosen while one of its entries has time left to serve.
    add(0, chosen=now, entries=_served(task) - now)
    # The drift adds up what is owed less what is given, and η bounds it on both sides.
    add(owed, owed, chosen=sparse.diags_array(lengths), drift=rise)
    add(0, drift=now, eta=everywhere)
    add(0, drift=-now, eta=everywhere)
    return sparse.block_array(blocks, format="csr"), np.concatenate(lows), np.concatenate(highs)


def _served(task: Task) -> Any:
    """Picks, for each interval and value, the count of entries that have served their time."""
    (intervals, count), size = task.weights.shape, task.weights.size
    until = np.where(task.until < 0, intervals, task.until)
    latest = np.column_stack(
        [column.searchsorted(np.arange(intervals), side="right") - 1 for column in until.T]
    ).ravel()
    rows = np.flatnonzero(latest >= 0)
    columns = latest[rows] * count + rows % count
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
