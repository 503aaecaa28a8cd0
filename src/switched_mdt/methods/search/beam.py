"""Build schedules forward in time by a beam search on the true dynamics.

CIA follows the relaxed weights and never sees the state. Here each partial schedule is
simulated, and judged by its cost so far plus a `CostToGo`.

Beam search is breadth-first search that keeps only the best few nodes of each level (Ow and Morton,
Filtered beam search in scheduling, 1988). This one differs in three ways:

- A level is a tick of time. Entering a value leaps over the ticks of its minimum dwell time.
- Of schedules with the same recent history only the best is kept, as in dynamic programming.
- Some places in the beam go to the best in each region of the states, so that it keeps its variety.
"""

import functools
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
from .time_on import TimeAccounts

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
    spent: Array
    node: Indices

    def take(self, rows: Indices) -> "_Partials":
        return _Partials._make(column.take(rows, axis=0) for column in self)


def typical_stay(problem: NominalProblem) -> float:
    """The median of the minimum dwell times, if there are any."""
    stays = [stay.low for stay in problem.rulebook.stays if stay.low]
    return min(float(np.median(stays or settings.FREE_STAY * problem.horizon)), problem.horizon)


class Finalist(NamedTuple):
    """A schedule, with its cost on the beam's steps and a price on any violation."""

    sequence: tuple[int, ...]
    dwell: Array
    cost: float


def beam_search(
    cost_to_go: CostToGo, grid: Array, variant: Variant, overdraft: float = 0.0
) -> Iterator[Finalist]:
    """Good schedules, the best first. Its steps are about as dense as those of `grid`.

    It takes the shortest ticks at which the work allowed affords a beam that is wide enough.
    Long ticks lose more than a narrow beam does, so a fair width may take the `overdraft`.
    """
    request = cost_to_go.request
    problem, stay = request.problem, typical_stay(request.problem)
    steps = _least_steps(request, variant)
    density = max(int(grid.searchsorted(problem.horizon)) / settings.BEAM_STEP, steps)
    for tick, needed_width in _tick_lengths(problem, stay, variant.ticks):
        fixed, each = _work_of_beam(request, density, tick)
        on_credit = min(int((overdraft - fixed) / each), settings.FAIR_WIDTH)
        width = max(int((request.budget.remaining_work - fixed) / each), on_credit)
        if width >= (settings.FAIR_WIDTH if variant.strays else needed_width):
            memory = variant.memory * max(stay, tick)
            fitted = variant._replace(
                width=min(width, _most_width(problem, variant)), memory=memory
            )
            referee = Referee(problem, _ticks(problem, tick))
            return _Beam(cost_to_go, grid, referee, fitted).run()
        if variant.strays and tick >= stay:
            break
    return iter(())


def _most_width(problem: NominalProblem, variant: Variant) -> int:
    """On a grid of few cells, a beam can afford to keep most of the schedules that there are."""
    if (cells := problem.rulebook.cells) is None:
        return variant.width
    return int(variant.width * max(settings.FEW_CELLS / len(cells.ticks), 1) ** 2)


def _least_steps(request: Request, variant: Variant) -> float:
    """Over the horizon. Implicit steps fail too, in states that their grid was not made for."""
    if request.tableau.explicit or not variant.strays:
        return request.stable_steps
    return replace(request, integrator="rk4").stable_steps / settings.IMPLICIT_REACH


def _tick_lengths(
    problem: NominalProblem, stay: float, per_stay: int
) -> Iterator[tuple[float, int]]:
    """Ever longer ticks, each with the least width that makes it worth taking."""
    horizon = problem.horizon
    if cells := problem.rulebook.cells:
        count = len(cells.ticks) - 1
        for stride in 2 ** np.arange(count.bit_length()):
            tick = horizon * stride / count
            yield tick, settings.FAIR_WIDTH if 2 * tick <= stay else 2
        return
    # A horizon of few stays gets more ticks to each.
    per_stay *= math.ceil(settings.LEAST_STAYS * stay / horizon)
    for count in range(per_stay, 1, -1):
        yield stay / count, settings.FAIR_WIDTH
    while stay < horizon:
        yield stay, 2
        stay *= 2


def _work_of_beam(request: Request, density: float, tick: float) -> tuple[float, float]:
    """Its fixed work, and that of each place in it.

    Each survivor is simulated over one tick, and over a stay in each other value.
    """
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
    return fixed, turns * each


def _ticks(problem: NominalProblem, tick: float) -> Array:
    """Times `tick` apart, since good schedules hold many modes for exactly their minimum.

    They also switch where a window opens or closes, and where the model jumps.
    Those take the place of the even ticks near them, unless there are far more jumps than ticks.
    On the problem's own grid, the ticks are some or all of its times.
    """
    if cells := problem.rulebook.cells:
        stride = round(tick / problem.horizon * (len(cells.ticks) - 1))
        events = cells.ticks[cells.nearest(event_times(problem, with_jumps=False))]
        return np.union1d(cells.ticks[::stride], events)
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
        self._price = cost_to_go.constraint_price
        if self._problem.has_only_ticks_to_choose:
            self._price *= settings.BEYOND_REPAIR
        if self._referee.inside.size:
            self._regrets = cost_to_go.regrets(times, self._referee.inside)
        self._accounts = TimeAccounts(cost_to_go, times) if self._problem.rulebook.duties else None
        self._grid_position = np.interp(times, grid, np.arange(len(grid)))
        # The last row is for no value before.
        self._fees = np.pad(self._problem.switch_fees, [(0, 1), (0, 0)])
        # The last mode of each tick's survivors: its parent here, its value, and its first tick.
        self._tree = np.empty((len(times) * variant.width, 3), int)

    def run(self) -> Iterator[Finalist]:
        referee, last = self._referee, len(self._times) - 1
        recent = np.full((1, _HISTORY), -1)
        counts = np.zeros((1, referee.counted.shape[2]), int)
        recent[:, _VALUE] = referee.first_value
        x0, clocks = self._problem.x0[None], referee.first_clocks[None]
        spent = np.zeros((1, len(self._problem.rulebook.duty_periods)))
        root = _Partials(x0, np.zeros(1), recent, clocks, counts, spent, np.array([-1]))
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
        if accounts := self._accounts:
            spent = accounts.after(partials.spent[:, None], np.arange(ends.shape[1]), now, ends)
            ends[accounts.are_broken(spent, ends)] = -1
        # Those that arrive together stand together. The barred ones come first, and are left out.
        order = ends.argsort(axis=None, kind="stable")[np.count_nonzero(ends < 0) :]
        ends, (rows, values) = ends.take(order), np.divmod(order, ends.shape[1])
        new = self._continued(partials, rows, values, now)
        if accounts:
            new = new._replace(spent=spent[rows, values])
        for end in dict.fromkeys(ends.tolist()):
            group = slice(ends.searchsorted(end), ends.searchsorted(end, "right"))
            arrivals = _Partials._make(column[group] for column in new)
            self._simulate(arrivals, now, end)
            waiting[end].append(arrivals)

    def _continued(
        self, partials: _Partials, rows: Indices, values: Indices, now: int
    ) -> _Partials:
        """Those `rows`, each with its entry of `values` in force from the tick `now`."""
        x, cost, recent, clocks, counts, spent, node = partials.take(rows)
        before = recent[:, _VALUE]
        enters = (values != before).nonzero()[0]
        cost += self._fees[before, values]
        if counts.size:
            counts = self._referee.counts_after(counts, self._referee.counted[before, values], now)
        if clocks.size:
            clocks = self._referee.clocks_after(clocks, values, now)
        if now:
            first = now * self._variant.width
            self._tree[first : first + len(partials.node)] = self._last_modes(partials)
            node[enters] = first + rows[enters]
        recent[enters, 2:] = recent.take(enters, axis=0)[:, :-2]
        recent[:, _VALUE], recent[enters if now else ..., _SINCE] = values, now
        return _Partials(x, cost, recent, clocks, counts, spent, node)

    def _select(self, arrived: _Partials, now: int) -> _Partials:
        """The best of each recent history, and of each region of the states."""
        final, variant = now == len(self._times) - 1, self._variant
        scores = arrived.cost + (
            self._at_end(arrived.x) if final else self._estimates[now](arrived.x)
        )
        # What the rules remember tells schedules apart too.
        memory = _hashed(arrived.counts)
        if arrived.clocks.size:
            scores += self._referee.committed(arrived.clocks, now, self._regrets)
            memory += _hashed(self._referee.clock_regions(arrived.clocks, now))
        if accounts := self._accounts:
            scores += accounts.estimate(arrived.spent, now)
            # Its factors must not be those of the counts and the clocks.
            memory += _FACTORS[-1] * _hashed(accounts.regions(arrived.spent, now))
        order = scores.argsort()
        order = order[np.isfinite(scores[order])]
        ranks = _first_of_each((memory + arrived.recent @ _FACTORS[-1 - _HISTORY : -1])[order])
        if self._problem.grid is not None and len(ranks) < variant.width:
            # No solve will make up for what the ticks miss, so no place is left empty.
            others = np.setdiff1d(np.arange(len(order)), ranks, assume_unique=True)
            ranks = np.sort(np.append(ranks, others[: variant.width - len(ranks)]))
        if self._referee.has_own_rules:
            return arrived.take(self._admissible(arrived, order[ranks], now))
        apart = 0 if final else int(variant.spread * variant.width)
        if apart and len(ranks) > variant.width:
            kinds = memory if variant.strays else memory + arrived.recent[:, _VALUE]
            regions = _regions(arrived.x.take(order, axis=0), kinds[order], apart)
            is_kept = np.zeros(len(order), bool)
            is_kept[regions] = is_kept[ranks[: variant.width - len(regions)]] = True
            ranks = is_kept.nonzero()[0]
        return arrived.take(order[ranks[: variant.width]])

    def _admissible(self, arrived: _Partials, rows: Indices, now: int) -> Indices:
        """The first `rows` that keep the user's own rules, taking from each set of counts in turn.

        The best so far have often used up what such a rule allows.
        """
        turns, seen = [], Counter[int]()
        for counts in _hashed(arrived.counts[rows]).tolist():
            seen[counts] += 1
            turns.append(seen[counts])
        in_turn = np.argsort(turns, kind="stable")
        kept = (k for k in in_turn if self._keeps_own_rules(arrived.take(rows[[k]]), now))
        return rows[sorted(itertools.islice(kept, self._variant.width))]

    def _keeps_own_rules(self, partial: _Partials, now: int) -> bool:
        sequence, ticks = self._branch(*self._last_modes(partial))
        self._request.budget.spend(settings.ATTEMPT_WORK * len(sequence) ** 0.5)
        return self._referee.keeps_own_rules(sequence, [*ticks, now])

    @staticmethod
    def _last_modes(partials: _Partials) -> Indices:
        return np.concatenate([partials.node[:, None], partials.recent[:, [_VALUE, _SINCE]]], 1)

    def _branch(self, leaf: Indices) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The values from the root to `leaf`, and the tick from which each holds."""
        branch = [leaf.tolist()]
        while branch[-1][0] >= 0:
            branch.append(self._tree[branch[-1][0]].tolist())
        _, values, ticks = zip(*reversed(branch), strict=True)
        return values, ticks

    def _finalists(self, survivors: _Partials) -> Iterator[Finalist]:
        seen = set()
        costs = survivors.cost + self._at_end(survivors.x)
        branches = map(self._branch, self._last_modes(survivors))
        for (sequence, ticks), cost in zip(branches, costs.tolist(), strict=True):
            if sequence not in seen or self._problem.grid is not None:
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
        return costs + self._price * broken if plant.has_terminal else costs

    def _simulate(self, partials: _Partials, now: int, end: int) -> None:
        """Move their states and costs from one tick to another. Broken constraints cost too."""
        problem, request, closing = self._problem, self._request, self._closing
        x, cost, values = partials.x, partials.cost, partials.recent[:, _VALUE]
        controls, points = self._cost_to_go.reference.controls, self._points(now, end)
        for start, stop in itertools.pairwise(points):
            t, h = problem.start_time + start, stop - start
            cell = int((start + h / 2) / problem.horizon * len(controls))
            rows = step_rows(t, h, controls[cell].take(values, axis=0), t + h / 2)
            x[:], rest = self._kernel.step(values, x, rows)
            cost += rest[:, COST]
            if problem.plant.steered_paths:
                rows[:, START] += h
                for_step = self._variant.strictness * self._price * h / problem.horizon
                cost += self._penalty(values, x, rows, for_step)
                if closing and closing.fixed_time is not None and stop == self._times[-1]:
                    rows[:, [START, WITHIN]] = closing.fixed_time
                    cost += self._penalty(values, x, rows, self._price * closing.on_state)
        each = len(x) * (self._kernel.step_work + settings.ROW_WORK) + settings.STEP_WORK
        request.budget.spend((len(points) - 1) * each)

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
    """Where each key appears first, in order. ``np.unique`` takes three times as long."""
    order = keys.argsort(kind="stable")
    in_order, is_first = keys[order], np.ones(len(keys), bool)
    is_first[order[1:]] = in_order[1:] != in_order[:-1]
    return is_first.nonzero()[0]


def _hashed(positions: np.ndarray) -> Indices:
    """One number for each row's cell of the unit lattice."""
    return np.floor(positions).astype(np.int64) @ _factors(positions.shape[-1])


@functools.cache
def _factors(count: int) -> Indices:
    return np.resize(_FACTORS, count)


def _regions(x: Array, kinds: Indices, most: int) -> Indices:
    """The first row of each kind in each cell, of the finest lattice that gives at `most` rows."""
    outliers, ordered = round(settings.OUTLIERS * (len(x) - 1)), np.sort(x, axis=0)
    low, high = ordered[outliers], ordered[-1 - outliers]
    positions = (x - low) / np.where(high > low, high - low, 1.0)
    cells = kinds + _hashed(np.multiply.outer(settings.LATTICES, positions))
    in_order = np.sort(cells)
    counts = (1 + (in_order[:, 1:] != in_order[:, :-1]).sum(axis=1)).tolist()
    lattice = next((k for k, count in enumerate(counts) if count > most), len(counts))
    # One that is too fine is better than one that leaves half of the places empty.
    if lattice == len(counts) or (lattice and counts[lattice - 1] >= most / 2):
        lattice -= 1
    return _first_of_each(cells[lattice])[:most]
