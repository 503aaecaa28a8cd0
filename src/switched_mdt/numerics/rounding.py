"""Round relaxed weights to one value an interval, with minimum dwell times and the least η.

η is the greatest |∫(weight − rounded)| over time and values. A dynamic programme finds it. Its
state is the interval, the value in force, and the time given to each value so far; entering a
value jumps over its whole minimum dwell time. A narrow first pass gives a bound on η, and the
second keeps every state that could beat that bound.
"""

import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..model import checks
from ..model.checks import Array, Indices
from ..model.options import checked_call
from .meter import Meter
from .rounding_routes import by_highs

_NARROW = 48
# About 100 MB. Many values or an uneven grid can need more; HiGHS then takes over.
_MAX_STATES = 8_000_000
_MAX_STATES_PER_INTERVAL = 150_000


@dataclass(frozen=True)
class Rounding:
    """The result of `round_cia`.

    Attributes
    ----------
    eta
        The greatest accumulated difference between the weights and their rounding.
    indices
        For each interval, the column of the chosen value.
    proven
        False if a limit stopped the proof that no smaller `eta` exists.
    """

    eta: float
    indices: Indices
    proven: bool = True


class Task(NamedTuple):
    """Entering value v at interval k holds it until ``until[k, v]``, or is barred if that is -1."""

    times: Array
    weights: Array
    min_dwell: Array
    until: Indices

    def rounding(self, indices: Indices, *, proven: bool) -> Rounding:
        chosen = np.eye(self.weights.shape[1])[indices]
        drift = np.cumsum((self.weights - chosen) * np.diff(self.times)[:, None], axis=0)
        return Rounding(float(np.abs(drift).max()), indices, proven)


@checked_call
def round_cia(
    times: ArrayLike,
    weights: ArrayLike,
    min_dwell: ArrayLike = 0.0,
    last_mode: str = "held",
    *,
    time_limit: float | None = 60.0,
) -> Rounding:
    """Solve the combinatorial integral approximation problem exactly.

    Parameters
    ----------
    times
        The edges of the intervals, shape ``(intervals + 1,)``. They need not be evenly spaced.
    weights
        Shape ``(intervals, values)``. Each row sums to 1, within 1e-4.
    min_dwell
        The minimum dwell time of every value, or one for each column.
    last_mode
        ``"held"`` keeps the minimum dwell time in the last mode too; ``"free"`` does not.
    time_limit
        Seconds after which the best rounding so far is returned, with ``proven`` False.
    """
    if time_limit is not None:
        checks.number("time_limit", time_limit, positive=True)
    return round_exactly(rounding_task(times, weights, min_dwell, last_mode), Meter(time_limit))


def rounding_task(times: Any, weights: Any, min_dwell: Any, last_mode: str) -> Task:
    for rows, spare in (weights, 0), (times, 1):
        length = operator.length_hint(rows) - spare
        checks.count("The number of intervals", length, least=-1, most=checks.MAX_NODES)
    edges, shares = checks.increasing("times", times), checks.array("weights", weights)
    if shares.ndim != 2 or len(shares) != len(edges) - 1:
        raise ProblemError(
            f"weights has shape {shares.shape}. It needs a row for each of the "
            f"{len(edges) - 1} intervals of times, and a column for each value."
        )
    checks.count("The size of weights", shares.size, most=checks.MAX_ROUNDING_WEIGHTS)
    off = np.maximum(np.abs(shares.sum(axis=1) - 1), -shares.min(axis=1))
    if off.max() > 1e-4:
        raise ProblemError(
            f"Row {off.argmax()} of weights is {shares[off.argmax()]}, with the sum "
            f"{shares[off.argmax()].sum():g}. Each row must sum to 1 and hold nothing negative."
        )
    least = checks.vector("min_dwell", min_dwell)
    if len(least) not in (1, shares.shape[1]) or least.min() < 0:
        raise ProblemError("min_dwell must be one duration, or one for each value, none negative.")
    least = np.broadcast_to(least, shares.shape[1])
    # The slack makes 0.3 on a grid of 0.1 three cells, though 0.1 + 0.1 + 0.1 is not 0.3.
    slack = 1e-12 * (edges[-1] - edges[0]) + 4 * np.spacing(np.abs(edges).max())
    until = edges.searchsorted(edges[:-1, None] + least - slack)
    until = np.maximum(until, np.arange(1, len(edges))[:, None])
    free = checks.choice("last_mode", last_mode, ("held", "free")) == "free"
    until[until == len(edges)] = len(shares) if free else -1
    if (until[0] < 0).all():
        raise ProblemError(
            f"min_dwell {least.min():g} exceeds the span of times. Shorten it, or set "
            "last_mode='free'."
        )
    return Task(edges, shares, least, until)


def round_exactly(task: Task, meter: Meter, *, fall_back: bool = True) -> Rounding:
    """The optimum; or, if time or (without `fall_back`) memory runs out, a good rounding."""
    quick, _ = _programme(task, np.inf, _NARROW, None)
    assert quick is not None
    bound = task.rounding(quick, proven=False)
    better, complete = _programme(task, bound.eta * (1 - 1e-12), None, meter)
    if not complete and fall_back and not meter.expired:
        better, complete = by_highs(task, bound.eta, meter)
    if better is None or task.rounding(better, proven=False).eta > bound.eta:
        better = quick
    return task.rounding(better, proven=complete)


def _programme(
    task: Task, bound: float, width: int | None, meter: Meter | None
) -> tuple[Indices | None, bool]:
    """The best rounding with η below `bound`, if any, and whether the pass was completed."""
    times, until, (intervals, count) = task.times, task.until, task.weights.shape
    owed = np.zeros((intervals + 1, count))
    owed[1:] = np.cumsum(task.weights * np.diff(times)[:, None], axis=0)
    # Given times become whole numbers of ticks, so equal states match exactly.
    lengths = np.diff(times)
    even = np.ptp(lengths) < 1e-9 * lengths.mean()
    tick = lengths.mean() if even else (times[-1] - times[0]) * 2.0**-46
    ticks = np.round((times - times[0]) / tick).astype(np.int64)
    mixer = np.random.default_rng(0).integers(1, 2**63, count + 1) | 1
    unit = np.eye(count, dtype=np.int64)

    # States that arrive at each edge: (given ticks, value, η so far, number of the parent state).
    arrivals: list[list[tuple[Any, ...]]] = [[] for _ in range(intervals + 1)]
    arrivals[0].append(
        (np.zeros((1, count), np.int64), np.array([-1]), np.zeros(1), np.array([-1]))
    )
    parents, values, first_state = [], [], np.zeros(intervals + 2, int)
    for k in range(intervals + 1):
        first_state[k + 1] = first_state[k]
        if not arrivals[k]:
            continue
        given, value, eta, parent = map(np.concatenate, zip(*arrivals[k], strict=True))
        arrivals[k] = []
        order = np.argsort(eta, kind="stable")
        keep = order[np.unique((given @ mixer[1:] + value * mixer[0])[order], return_index=True)[1]]
        if width and len(keep) > width:
            drift = np.abs(owed[k] - given[keep] * tick).max(axis=1)
            keep = keep[np.argsort(eta[keep] + 0.5 * drift, kind="stable")[:width]]
        given, value, eta = given[keep], value[keep], eta[keep]
        parents.append(parent[keep].astype(np.int32))
        values.append(value.astype(np.int32))
        first_state[k + 1] += len(keep)
        if k == intervals:
            state = first_state[k] + eta.argmin()
            return _trace_back(
                state, np.concatenate(parents), np.concatenate(values), first_state
            ), True
        too_many = first_state[k + 1] > _MAX_STATES or len(keep) > _MAX_STATES_PER_INTERVAL
        if meter and (meter.expired or too_many):
            return None, False
        # Every state may stay for one more interval, or enter another value.
        moves = [(np.arange(len(keep)), value, k + 1)] if k else []
        for v in np.flatnonzero(until[k] >= 0):
            rows = np.flatnonzero(value != v)
            moves.append((rows, np.full(len(rows), v), until[k, v]))
        for rows, entered, end in moves:
            after = given[rows] + (ticks[end] - ticks[k]) * unit[entered]
            # While one value is held every drift is monotone, so only the end can be the worst.
            worst = np.maximum(eta[rows], np.abs(owed[end] - after * tick).max(axis=1))
            if (ok := worst < bound).any():
                arrivals[end].append((after[ok], entered[ok], worst[ok], first_state[k] + rows[ok]))
    return None, True


def _trace_back(state: int, parents: Indices, values: Indices, first_state: Indices) -> Indices:
    indices = np.empty(len(first_state) - 2, np.int64)
    end = len(indices)
    while end:
        start = int(first_state.searchsorted(parents[state], side="right")) - 1
        indices[start:end] = values[state]
        state, end = parents[state], start
    return indices
