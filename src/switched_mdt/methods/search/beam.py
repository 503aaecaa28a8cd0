"""Build schedules forward in time by a beam search on the true dynamics.

CIA follows the relaxed weights and never sees the state. Here each partial schedule is
simulated, and judged by its cost so far plus a `CostToGo`.

Beam search is breadth-first search that keeps only the best few nodes of each level (Ow and Morton,
Filtered beam search in scheduling, 1988). This one differs in three ways:

- A level is a tick of time. Entering a value leaps over the ticks of its minimum dwell time.
- Of schedules with the same recent history only the best is kept, as in dynamic programming.
- Some places in the beam go to the best in each region of the states, so that it keeps its variety.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array, Indices
from ...model.problem import NominalProblem
from ...numerics.buffers import Batch
from ...numerics.events import closing_check, event_times
from ...numerics.request import Request
from ...numerics.rows import COST, START, WITHIN, step_rows
from ...numerics.single.grid import with_times
from ...numerics.single.kernel import Kernel
from . import settings
from .cost_to_go import CostToGo
from .referee import Referee
from .settings import Variant

# A partial schedule's recent history: its last three values, and when the last two began.
_HISTORY = 5
# The column of the value in force.
_VALUE = 0
# The column of the tick at which that began.
_SINCE = 1
# Any odd factors will do to hash small whole numbers. A collision only narrows the beam.
_FACTORS = np.random.default_rng(0).integers(1, 2**62, 64) | 1


class _Partials(NamedTuple):
    """A row for each partial schedule. Its last mode follows the `node` of the tree."""

    x: Array
    cost: Array
    recent: Indices
    clocks: Array
    counts: Indices
    node: Indices

    def take(self, rows: np.ndarray) -> "_Partials":
        return _Partials(*(column[rows] for column in self))


def typical_stay(problem: NominalProblem) -> float:
    """The median of the minimum dwell times, if there are any."""
    stays = [stay.low for stay in problem.rulebook.stays if stay.low]
    return min(float(np.median(stays or settings.FREE_STAY * problem.horizon)), problem.horizon)


class Finalist(NamedTuple):
    """A schedule, with its cost on the beam's steps and a price on any violation."""

    sequence: tuple[int, ...]
    dwell: Array
    cost: float


def beam_search(cost_to_go: CostToGo, grid: Array, variant: Variant) -> Iterator[Finalist]:
    """Good schedules, the best first. Its steps are about as dense as those of `grid`.

    It takes the shortest ticks at which the work allowed affords a beam that is wide enough.
    """
    request = cost_to_go.request
    problem, stay = request.problem, typical_stay(request.problem)
    steps = _least_steps(request, variant)
    density = max(int(grid.searchsorted(problem.horizon)) / settings.BEAM_STEP, steps)
    for tick, needed_width in _tick_lengths(problem.horizon, stay, variant.ticks):
        width = _affordable_width(request, density, tick)
        if width >= (settings.FAIR_WIDTH if variant.strays else needed_width):
            memory = variant.memory * max(stay, tick)
            fitted = variant._replace(width=min(width, variant.width), memory=memory)
            referee = Referee(problem, _ticks(problem, tick))
            return _Beam(cost_to_go, grid, referee, fitted).run()
        if variant.strays and tick >= stay:
            break
    return iter(())


def _least_steps(request: Request, variant: Variant) -> float:
    """Over the horizon. Implicit steps fail too, in states that their grid was not made for."""
    if request.tableau.explicit or not variant.strays:
        return request.stable_steps
    return replace(request, integrator="rk4").stable_steps / settings.IMPLICIT_REACH


def _tick_lengths(horizon: float, stay: float, per_stay: int) -> Iterator[tuple[float, int]]:
    """Ever longer ticks, each with the least width that makes it worth taking."""
    # A horizon of few stays gets more ticks to each.
    per_stay *= math.ceil(settings.LEAST_STAYS * stay / horizon)
    for count in range(per_stay, 1, -1):
        yield stay / count, settings.FAIR_WIDTH
    while stay < horizon:
        yield stay, 2
        stay *= 2


def _affordable_width(request: Request, density: float, tick: float) -> int:
    """Each survivor is simulated over one tick, and over a stay in each other value."""
    problem, book = request.problem, request.problem.rulebook
    others = sum(len(book.windows_of(value)) > 0 for value in problem.values) - 1
    stay = float(np.median(book.min_dwells()))
    turns = problem.horizon / tick
    in_tick, in_stay = (
        math.ceil(density * max(time, tick) / problem.horizon) for time in (tick, stay)
    )
    fixed = turns * (settings.TICK_WORK + (in_tick + in_stay) * settings.STEP_WORK)
    each = (in_tick + others * in_stay) * (request.step_work + settings.ROW_WORK)
    each += (1 + others) * settings.ROW_WORK
    return int((request.budget.remaining_work - fixed) / (turns * each))


def _ticks(problem: NominalProblem, tick: float) -> Array:
    """Times `tick` apart, since good schedules hold many modes for exactly their minimum.

    They also switch where a window opens or closes, and where the model jumps.
    Those take the place of the even ticks near them, unless there are far more jumps than ticks.
    """
    even = np.append(tick * np.arange(round(problem.horizon / tick)), problem.horizon)
    has_few_jumps = len(problem.all_jumps()) <= settings.JUMPS_PER_TICK * len(even)
    events = event_times(problem, with_jumps=has_few_jumps)
    is_near = events.searchsorted(even - tick / 2) < events.searchsorted(even + tick / 2)
    return with_times(events, even[~is_near])


class _Beam:
    def __init__(
        self, cost_to_go: CostToGo, grid: Array, referee: Referee, variant: Variant
    ) -> None:
        request, times = cost_to_go.request, referee.times
        self._least_steps = _least_steps(request, variant)
        self._request = request
        self._problem = request.problem
        self._kernel = Kernel.of(request)
        self._times, self._variant, self._cost_to_go = times, variant, cost_to_go
        self._estimates = cost_to_go.at(times, variant.memory)
        self._referee = referee
        self._data_times = self._problem.data_times()
        self._closing = closing_check(self._problem)
        if self._referee.inside.size:
            self._regrets = cost_to_go.regrets(times, self._referee.inside)
        self._grid_position = np.interp(times, grid, np.arange(len(grid)))
        # The last row is for no value before.
        self._fees = np.pad(self._problem.switch_fees, [(0, 1), (0, 0)])
        # The tree of modes that have ended: each one's parent, its value, and its first tick.
        self._tree: list[tuple[int, int, int]] = []

    def run(self) -> Iterator[Finalist]:
        referee, last = self._referee, len(self._times) - 1
        recent = np.full((1, _HISTORY), -1)
        counts = np.zeros((1, referee.counted.shape[2]), int)
        recent[:, _VALUE] = referee.first_value
        x0, clocks = self._problem.x0[None], referee.first_clocks[None]
        root = _Partials(x0, np.zeros(1), recent, clocks, counts, np.array([-1]))
        waiting: dict[int, list[_Partials]] = defaultdict(list)
        self._extend(root, 0, waiting)
        for now in range(1, last + 1):
            # The work was planned for, and a beam that stops short gives nothing.
            if self._request.budget.out_of_time:
                break
            if not (arrivals := waiting.pop(now, None)):
                continue
            arrived = _Partials(*map(np.concatenate, zip(*arrivals, strict=True)))
            self._request.budget.spend(settings.TICK_WORK + settings.ROW_WORK * len(arrived.cost))
            survivors = self._select(arrived, now)
            if now == last:
                return self._finalists(survivors)
            self._extend(survivors, now, waiting)
        return iter(())

    def _extend(self, partials: _Partials, now: int, waiting: dict[int, list[_Partials]]) -> None:
        """Each schedule may stay a tick longer, or enter a value for its minimum dwell time."""
        held, referee = partials.recent[:, _VALUE], self._referee
        ends = referee.ends(now, held, partials.clocks, partials.counts)
        ended = len(self._tree) + np.arange(len(held)) if now else partials.node
        self._tree += self._last_modes(partials) if now else []
        for end in set(ends.ravel().tolist()) - {-1}:
            rows, values = np.nonzero(ends == end)
            clocks = referee.clocks_after(partials.clocks[rows], values, now)
            if clocks.size:
                kept = referee.in_time(clocks, end)
                rows, values, clocks = rows[kept], values[kept], clocks[kept]
            x, spent = self._simulate(partials.x[rows], values, now, end)
            recent, before = partials.recent[rows], held[rows]
            enters = values != before
            recent[enters, 2:] = recent[enters, :-2]
            recent[:, _VALUE], recent[enters | (not now), _SINCE] = values, now
            cost = partials.cost[rows] + spent + self._fees[before, values]
            counts = partials.counts[rows] + referee.counted[before, values]
            nodes = np.where(enters, ended[rows], partials.node[rows])
            waiting[end].append(_Partials(x, cost, recent, clocks, counts, nodes))

    def _select(self, arrived: _Partials, now: int) -> _Partials:
        """The best of each recent history, and of each region of the states."""
        final, variant = now == len(self._times) - 1, self._variant
        scores = arrived.cost + (
            self._at_end(arrived.x) if final else self._estimates[now](arrived.x)
        )
        if arrived.clocks.size:
            scores += self._referee.committed(arrived.clocks, now, self._regrets)
        order = np.argsort(np.where(np.isfinite(scores), scores, np.inf))[
            : np.isfinite(scores).sum()
        ]
        arrived = arrived.take(order)
        # What the rules remember tells schedules apart too.
        memory = np.zeros(len(order), np.int64)
        if arrived.clocks.size:
            memory += _hashed(self._referee.clock_regions(arrived.clocks, now))
        memory += _hashed(arrived.counts)
        rows = _first_of_each(memory + arrived.recent @ _FACTORS[-1 - _HISTORY : -1])
        if self._referee.has_own_rules:
            return arrived.take(self._admissible(arrived, rows, now))
        apart = 0 if final else int(variant.spread * variant.width)
        if apart and len(rows) > variant.width:
            kinds = memory if variant.strays else memory + arrived.recent[:, _VALUE]
            regions = _regions(arrived.x, kinds, apart)
            rows = np.union1d(rows[: variant.width - len(regions)], regions)
        return arrived.take(rows[: variant.width])

    def _admissible(self, arrived: _Partials, rows: Indices, now: int) -> Indices:
        """The first `rows` that keep the user's own rules, taking from each set of counts in turn.

        The best so far have often used up what such a rule allows.
        """
        turns, seen = [], Counter[int]()
        for counts in _hashed(arrived.counts[rows]).tolist():
            seen[counts] += 1
            turns.append(seen[counts])
        in_turn = rows[np.argsort(turns, kind="stable")]
        kept = (row for row in in_turn if self._keeps_own_rules(arrived.take(row[None]), now))
        return np.sort(np.fromiter(itertools.islice(kept, self._variant.width), int))

    def _keeps_own_rules(self, partial: _Partials, now: int) -> bool:
        sequence, ticks = self._branch(*self._last_modes(partial))
        self._request.budget.spend(settings.ATTEMPT_WORK * len(sequence) ** 0.5)
        return self._referee.keeps_own_rules(sequence, [*ticks, now])

    @staticmethod
    def _last_modes(partials: _Partials) -> list[tuple[int, int, int]]:
        columns = partials.node, partials.recent[:, _VALUE], partials.recent[:, _SINCE]
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _branch(self, leaf: tuple[int, int, int]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The values from the root to `leaf`, and the tick from which each holds."""
        branch = [leaf]
        while branch[-1][0] >= 0:
            branch.append(self._tree[branch[-1][0]])
        _, values, ticks = zip(*reversed(branch), strict=True)
        return values, ticks

    def _finalists(self, survivors: _Partials) -> Iterator[Finalist]:
        seen = set()
        costs = survivors.cost + self._at_end(survivors.x)
        branches = map(self._branch, self._last_modes(survivors))
        for (sequence, ticks), cost in zip(branches, costs.tolist(), strict=True):
            if sequence not in seen:
                seen.add(sequence)
                yield Finalist(sequence, np.diff(self._times[[*ticks, -1]]), cost)

    def _at_end(self, x: Array) -> Array:
        """The terminal cost, and a penalty on the terminal constraints."""
        plant, costs = self._problem.plant, np.zeros(len(x))
        if plant.has_terminal:
            terminal = plant.cached("terminal", lambda: Batch([plant.terminal]))
            (terms,) = terminal(np.zeros(len(x), int), x)
            costs = terms[:, 0]
            broken = (np.maximum(terms[:, 1:], 0) / self._request.scales.terminal).sum(axis=1)
        # The estimate holds the terminal cost, and the price of a loop that does not close.
        costs = self._estimates[-1](x) if self._problem.periodic_states else costs
        return costs + self._cost_to_go.constraint_price * broken if plant.has_terminal else costs

    def _simulate(self, x: Array, values: Indices, now: int, end: int) -> tuple[Array, Array]:
        """Hold each row's value between two ticks. Broken path constraints add to the cost."""
        problem, request, spent = self._problem, self._request, np.zeros(len(x))
        controls, closing = self._cost_to_go.reference.controls, self._closing
        for start, stop in itertools.pairwise(self._points(now, end)):
            t, h = problem.start_time + start, stop - start
            cell = int((start + h / 2) / problem.horizon * len(controls))
            rows = step_rows(t, h, controls[cell, values], t + h / 2)
            x, rest = self._kernel.step(values, x, rows)
            spent += rest[:, COST]
            if problem.plant.steered_paths:
                rows[:, START] += h
                price = self._cost_to_go.constraint_price
                for_step = self._variant.strictness * price * h / problem.horizon
                spent += self._penalty(values, x, rows, for_step)
                if closing and closing.fixed_time is not None and stop == self._times[-1]:
                    rows[:, [START, WITHIN]] = closing.fixed_time
                    spent += self._penalty(values, x, rows, price * closing.on_state)
            request.budget.spend(
                len(x) * (request.step_work + settings.ROW_WORK) + settings.STEP_WORK
            )
        return x, spent

    def _penalty(self, values: Indices, x: Array, rows: Array, price: Array | float) -> Array:
        """For breaking the path constraints, at that `price` for the whole size of each."""
        path = self._kernel.path.value(values, np.concatenate([x, rows], axis=1))
        return np.maximum(path, 0) @ (price / self._cost_to_go.path_sizes)

    def _points(self, now: int, end: int) -> list[float]:
        """Steps from one tick to another, as dense as the grid's. They end on the data's times."""
        start, stop = self._times[now], self._times[end]
        cells = (self._grid_position[end] - self._grid_position[now]) / settings.BEAM_STEP
        stable = self._least_steps * (stop - start) / self._problem.horizon
        steps, data = math.ceil(max(cells, stable)), self._data_times
        points = [start + (stop - start) * k / steps for k in range(steps)] + [stop]
        if len(data) and len(
            inner := data[data.searchsorted(start, "right") : data.searchsorted(stop)]
        ):
            return with_times(np.array(points), inner).tolist()
        return points


def _first_of_each(keys: Indices) -> Indices:
    return np.sort(np.unique(keys, return_index=True)[1])


def _hashed(positions: np.ndarray) -> Indices:
    """One number for each row's cell of the unit lattice."""
    return np.floor(positions).astype(np.int64) @ np.resize(_FACTORS, positions.shape[1])


def _regions(x: Array, kinds: Indices, most: int) -> Indices:
    """The first row of each kind in each cell, of the finest lattice that gives at `most` rows."""
    low, high = np.quantile(x, [settings.OUTLIERS, 1 - settings.OUTLIERS], axis=0)
    positions, rows = (x - low) / np.where(high > low, high - low, 1.0), None
    for cells in settings.LATTICES:
        finer = _first_of_each(kinds + _hashed(positions * cells))
        if len(finer) > most:
            return finer[:most] if rows is None or len(rows) < most / 2 else rows
        rows = finer
    return finer
