"""The dwell times that the rules leave to one sequence, as linear constraints."""

from collections.abc import Sequence
from typing import NamedTuple

import daqp
import numpy as np

from ..model.checks import Array
from ..model.problem import Problem
from ..model.rulebook import SHORTEST_MODE, TIME_TOLERANCE
from .plan import edges_of


class Timing(NamedTuple):
    """``low <= sums @ dwell <= high``. The first rows are the single modes, in order."""

    sums: Array
    low: Array
    high: Array
    horizon: float

    def on_switches(self) -> tuple[Array, Array, Array]:
        """The same constraints on the switching times, which makes (5d) hold by itself."""
        offset = self.sums[:, -1] * self.horizon
        return self.sums[:, :-1] - self.sums[:, 1:], self.low - offset, self.high - offset

    def nearest(self, dwell: Array) -> Array | None:
        """The feasible dwell times whose switching times are nearest, or None if there are none."""
        matrix, low, high = self.on_switches()
        slack = 0.01 * TIME_TOLERANCE
        low, high = low / self.horizon, high / self.horizon
        switches = edges_of(dwell)[1:-1] / dwell.sum()
        fixed = ~matrix.any(axis=1)
        if (low > high + slack).any() or (low[fixed] > slack).any() or (high[fixed] < -slack).any():
            return None
        matrix, low, high = matrix[~fixed], low[~fixed], high[~fixed]
        now = matrix @ switches
        if ((now < low - slack) | (now > high + slack)).any():
            switches, _, flag, _ = daqp.solve(
                np.eye(len(switches)),
                -switches,
                matrix,
                np.clip(high, low, 2.0),
                low,
                primal_tol=slack,
            )
            if flag < 0:
                return None
        return dwell_of(switches * self.horizon, self.horizon)


def dwell_of(switches: Array, horizon: float) -> Array:
    """The dwell times between the given switching times."""
    edges = np.empty(len(switches) + 2)
    edges[0], edges[1:-1], edges[-1] = 0.0, switches, horizon
    return np.maximum(edges[1:] - edges[:-1], 0.0)


def timing_of(problem: Problem, sequence: Sequence[int]) -> Timing | None:
    """The constraints (5e) and their like, or None if the rules refuse the sequence outright."""
    book, modes = problem.rulebook, len(sequence)
    values = [problem.values[v] for v in sequence]
    if not book.allows(values):
        return None
    limits = {(k, k + 1): [SHORTEST_MODE * problem.horizon, np.inf] for k in range(modes)}
    for _, (first, stop, low, high) in book.bounds(values):
        if first == stop:
            if low > 0:
                return None
            continue
        limit = limits.setdefault((first, stop), [low, high])
        limit[:] = max(limit[0], low), min(limit[1], high)
    ends, bounds = np.array(list(limits)), np.array(list(limits.values()))
    positions = np.arange(modes)
    sums = (ends[:, :1] <= positions) & (positions < ends[:, 1:])
    return Timing(sums.astype(float), bounds[:, 0], bounds[:, 1], problem.horizon)
