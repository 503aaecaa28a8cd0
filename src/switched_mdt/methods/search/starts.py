"""Schedules to start from: roundings of the relaxed weights that keep every rule."""

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...model.checks import Array
from ...model.problem import Problem
from ...numerics.meter import Meter
from ...numerics.relaxation import Relaxed
from ...numerics.timing import timing_of
from .moves import shortest_stays

_WIDTH = 4


class _Partial(NamedTuple):
    score: float
    sequence: tuple[int, ...]
    starts: tuple[int, ...]
    drift: Array
    latest: float


def guided_rounding(
    problem: Problem, relaxed: Relaxed, reluctance: float, meter: Meter
) -> tuple[tuple[int, ...], Array] | None:
    """Follow the relaxed weights by a beam search through time, asking the rules at each switch.

    It minimises the integral of the squared drift ∫(weight − rounded), plus a price on each
    switch that `reluctance` sets. Unlike η, that cares for every part of the horizon.
    """
    cells, count = relaxed.weights.shape
    cell = problem.horizon / cells
    owed = np.concatenate([np.zeros((1, count)), relaxed.weights.cumsum(axis=0)])
    typical = max(1.0, float(np.mean(shortest_stays(problem))) / cell, cells / 100)
    price, unit, book = reluctance * typical**3, np.eye(count), problem.rulebook

    @functools.cache
    def recent_spans(sequence: tuple[int, ...]) -> list[tuple[int, int, float, float]] | None:
        """The bounds, in cells, that close or open at the last switch."""
        values = [problem.values[v] for v in sequence]
        if not book.allows(values):
            return None
        spans = [span for _, span in book.spans(values) if span.stop >= len(sequence) - 1]
        return [(s.first, s.stop, s.low / cell - 1e-6, s.high / cell + 1e-6) for s in spans]

    def hold(old: _Partial, start: int, stop: int) -> None:
        ahead = np.arange(1, stop - start + 1)[:, None] * unit[old.sequence[-1]]
        drifts = old.drift + owed[start + 1 : stop + 1] - owed[start] - ahead
        score = old.score + float(np.vdot(drifts, drifts))
        beam[stop].append(old._replace(score=score, drift=drifts[-1]))

    def enter(old: _Partial, value: int, now: int) -> None:
        sequence, starts = (*old.sequence, value), (*old.starts, now)
        if (spans := recent_spans(sequence)) is None:
            return
        stop, latest = now + 1, math.inf
        for first, end, low, high in spans:
            if end < len(sequence):
                if now - starts[first] < low:
                    return
                continue
            latest = min(latest, starts[first] + high)
            if starts[first] + low > cells and problem.last_mode == "held":
                return
            if first == end - 1:
                stop = max(stop, min(now + math.ceil(min(low, own[value])), cells))
        if stop <= latest:
            hold(_Partial(old.score + price, sequence, starts, old.drift, latest), now, stop)

    own = [least / cell - 1e-6 for least in book.min_dwells()]
    beam: dict[int, list[_Partial]] = defaultdict(list)
    beam[0].append(_Partial(0.0, (), (), np.zeros(count), 0.0))
    for now in range(cells):
        if meter.expired:
            return None
        # Drift that remains will cost about a dwell time more. Each value keeps its own best.
        ranked = sorted(beam.pop(now, []), key=lambda p: p.score + typical * p.drift @ p.drift)
        taken: dict[tuple[int, ...], int] = defaultdict(int)
        for partial in ranked:
            taken[partial.sequence[-1:]] += 1
            if taken[partial.sequence[-1:]] > _WIDTH:
                continue
            if now + 1 <= partial.latest and partial.sequence:
                hold(partial, now, now + 1)
            for value in range(count):
                if partial.sequence[-1:] != (value,):
                    enter(partial, value, now)
    for partial in sorted(beam[cells], key=lambda p: p.score):
        dwell = np.diff([*partial.starts, cells]) * cell
        timing = timing_of(problem, partial.sequence)
        if timing is not None and timing.nearest(dwell) is not None:
            return partial.sequence, dwell
    return None
