"""Round the relaxed solution by a beam search through time, on the true dynamics.

CIA follows the relaxed weights and never sees the state. Here each partial schedule is
simulated, and judged by its cost so far plus an `CostToGo` on the rest.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.checks import Array, Indices
from ...model.problem import Problem
from ...model.rules import MinDwell
from ...numerics.request import Request
from ...numerics.single.kernel import Kernel
from ...paper.cia import Relaxed
from .cost_to_go import CostToGo, constraint_price
from .moves import shortest_stays

_WIDTH, _FINALISTS = 100, 12
#: The values of a partial schedule's modes, and the edges at which they begin.
Path = tuple[tuple[int, ...], tuple[int, ...]]


class _Arrivals(NamedTuple):
    """Row i extends ``paths[parent[i]]`` from the edge `since` with ``value[i]``."""

    x: Array
    cost: Array
    value: Indices
    parent: Indices
    since: Indices


class Variant(NamedTuple):
    """`ticks` to a dwell time, the cost-to-go's `memory` in dwell times, and a switch's price."""

    ticks: int
    memory: float
    switch_price: float = 0.0


def beam_search(
    request: Request, relaxed: Relaxed, step: float, variant: Variant
) -> list[tuple[tuple[int, ...], Array]]:
    """A few good schedules, simulated with steps of about `step`."""
    problem, count, past = (
        request.problem,
        len(request.problem.values),
        request.problem.rulebook.past,
    )
    times, typical = _time_grid(problem, relaxed.times[1], variant.ticks)
    last, tick = len(times) - 1, times[1]
    holds = np.maximum(1, np.round(np.array(problem.rulebook.min_dwells()) / tick)).astype(int)
    cost_to_go, allowed = (
        CostToGo(request, relaxed, variant.memory * typical),
        _referee(problem, times),
    )
    fees = np.array([[problem.switch_fee(a, b) for b in problem.values] for a in problem.values])
    fees += variant.switch_price * (1 - np.eye(count))
    paths: list[Path] = [((), ())]
    waiting: dict[int, list[_Arrivals]] = defaultdict(list)
    x, cost, members = problem.x0[None], np.zeros(1), np.zeros(1, int)
    held = np.array([problem.values.index(past.sequence[-1]) if past else -1])
    for now in range(last + 1):
        if request.budget.expired:
            return []
        if now:
            if not waiting[now]:
                continue
            new = _Arrivals(*map(np.concatenate, zip(*waiting.pop(now), strict=True)))
            rows, survivors = _select(
                new, new.cost + cost_to_go(times[now], new.x), paths, now, allowed
            )
            if now == last:
                best = dict(reversed(survivors))
                order = list(dict.fromkeys(sequence for sequence, _ in survivors))[:_FINALISTS]
                return [(s, np.diff(times[[*best[s], last]])) for s in order]
            x, cost, held = new.x[rows], new.cost[rows], new.value[rows]
            members = len(paths) + np.arange(len(rows))
            paths += survivors
        # Each survivor may stay a tick longer, or enter a value for its minimum dwell time.
        row, value = np.divmod(np.arange(len(x) * count), count)
        ends = now + np.where(value == held[row], 1, holds[value])
        if problem.last_mode == "held" and now:
            ends[ends > last] = -1
        ends = np.minimum(ends, last)
        for end in np.unique(ends[ends > 0]).tolist():
            i, v = row[ends == end], value[ends == end]
            state, spent = _simulate(request, relaxed, x[i], v, times[now], times[end], step)
            spent += cost[i] + np.where(held[i] < 0, 0.0, fees[held[i], v])
            waiting[end].append(_Arrivals(state, spent, v, members[i], np.full(len(i), now)))
    return []


def _time_grid(problem: Problem, finest: float, ticks: int) -> tuple[Array, float]:
    """Times a whole fraction of the typical dwell time apart, and that dwell time.

    Good schedules hold many modes for exactly their minimum, so the grid should be able to.
    """
    stays = [stay for stay in shortest_stays(problem) if stay >= 2 * finest]
    typical = float(np.median(stays)) if stays else 2 * finest
    ticks = max(
        min(ticks, int(1.5 * typical / finest)), math.ceil(10 * ticks * typical / problem.horizon)
    )
    tick = typical / ticks
    return np.append(tick * np.arange(round(problem.horizon / tick)), problem.horizon), typical


def _select(
    new: _Arrivals,
    scores: Array,
    paths: list[Path],
    now: int,
    allowed: Callable[[Path, int], bool],
) -> tuple[list[int], list[Path]]:
    """The best arrivals that keep the rules. Of those with one recent history, only the best."""
    rows, survivors, seen = [], [], set()
    order = np.argsort(scores)[: np.isfinite(scores).sum()]
    columns = order, new.parent[order], new.value[order], new.since[order]
    for row, parent, value, since in zip(*(column.tolist() for column in columns), strict=True):
        sequence, starts = paths[parent]
        if sequence[-1:] != (value,):
            sequence, starts = (*sequence, value), (*starts, since)
        recent = sequence[-3:], starts[-2:]
        if recent not in seen and allowed((sequence, starts), now):
            seen.add(recent)
            rows.append(row)
            survivors.append((sequence, starts))
            if len(rows) == _WIDTH:
                break
    return rows, survivors


def _referee(problem: Problem, times: Array) -> Callable[[Path, int], bool]:
    """A test of a partial schedule's last switch and stay, to within the grid's resolution."""
    book, slack = problem.rulebook, 0.51 * times[1]
    if not book.past and all(type(r) is MinDwell and len(r.values) == 1 for r in book.rules):
        # The jumps over minimum dwell times see to these already.
        return lambda *_: True

    @functools.cache
    def spans(sequence: tuple[int, ...]) -> list[tuple[int, int, float, float]] | None:
        values = [problem.values[v] for v in sequence]
        if not book.allows(values):
            return None
        return [span for _, span in book.spans(values) if span.stop >= len(sequence) - 1]

    def allowed(path: Path, now: int) -> bool:
        if (recent := spans(path[0])) is None:
            return False
        edges, final = (*path[1], now), now == len(times) - 1
        for first, stop, low, high in recent:
            length = times[edges[stop]] - times[edges[first]]
            ended = stop < len(path[0]) or (final and problem.last_mode == "held")
            if length > high + slack or (ended and length < low - slack * (first < stop)):
                return False
        return True

    return allowed


def _simulate(
    request: Request,
    relaxed: Relaxed,
    x: Array,
    values: Indices,
    start: float,
    stop: float,
    step: float,
) -> tuple[Array, Array]:
    """Hold each row's value between two times. Broken path constraints add to the cost."""
    problem, kernel, spent = request.problem, Kernel.of(request), np.zeros(len(x))
    length = stop - start
    steps = math.ceil(length / min(1.5 * step, problem.horizon / request.stable_steps))
    given, h = np.empty((len(x), problem.plant.nu + 3)), length / steps
    price = constraint_price(request, relaxed) * h / problem.horizon
    for k in range(steps):
        t = problem.start_time + start + k * h
        given[:, 0], given[:, 1], given[:, -1] = t, h, t + h / 2
        given[:, 2:-1] = relaxed.controls[int((start + (k + 0.5) * h) / relaxed.times[1]), values]
        x, rest = kernel.step(values, x, given)
        spent += rest[:, 0]
        if problem.plant.n_path:
            given[:, 0] += h
            path = kernel.path.value(values, np.concatenate([x, given], axis=1))
            spent += price * (np.maximum(path, 0) / request.scales.path).sum(axis=1)
    return x, spent
