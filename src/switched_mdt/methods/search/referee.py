"""The rules' limits as a beam applies them: on its ticks, to many schedules at once."""

import numpy as np

from ...basics.checks import Array, Indices
from ...basics.tolerances import SAME_TIME
from ...model.limits import Allowance
from ...model.problem import NominalProblem
from .factors import Combinations

# A stay may miss its bound by just over half a tick. The solve of (5) then makes it exact.
_SLACK_TICKS = 0.51


class Referee:
    """Says which value may follow, and until which tick it is then held.

    A value that is entered is held for its own minimum dwell time at once. Every other `Stay` has a
    *clock*: the time at which the current stay in its group began, or NaN outside the group. Each
    `Tally` and each `Allowance` has a count. The value -1 stands for none, before the first mode.
    """

    def __init__(self, problem: NominalProblem, times: Array) -> None:
        book, values = problem.rulebook, problem.values
        self._problem, self.times, self._last = problem, times, len(times) - 1
        self._half_tick, self._book = _SLACK_TICKS * np.diff(times).max(), book.opened()
        # On the problem's own grid no solve moves the times.
        self._slack = book.cells.slack if book.cells else self._half_tick
        clocked = [stay for stay in book.stays if stay.high < np.inf or len(stay.values) > 1]
        self.inside = np.array([[v in s.values for s in clocked] for v in values], bool)
        self._least, self._most = np.array([stay[1:] for stay in clocked]).reshape(-1, 2).T
        self.has_own_rules = bool(book.own_orders or book.own_spans)
        #: What a step from one value to another adds to each count.
        counters = [
            *(Allowance(t, -np.inf, np.inf, t.most) for t in book.tallies),
            *book.allowances,
        ]
        self.counted = np.zeros((len(values) + 1, len(values), len(counters)), int)
        for k, (tally, *_) in enumerate(counters):
            self.counted[:-1, :, k] = [[tally.counts(a, b) for b in values] for a in values]
            self.counted[-1, :, k] = [tally.total([value]) for value in values]
        self._most_counted = np.array([counter.most for counter in counters])
        if self.has_own_rules:
            # What such a rule remembers is unknown. How often each switch has moved stands in.
            moves = np.pad(_moves(problem), [(0, 1), (0, 0), (0, 0)])
            self.counted = np.concatenate([self.counted, moves], axis=2)
            self._most_counted = np.append(self._most_counted, np.full(moves.shape[2], np.inf))
        # Which counts are kept at each tick.
        self._is_counting = np.ones((len(times), len(self._most_counted)), bool)
        late = times + book.slack
        for k, counter in enumerate(counters):
            self._is_counting[:, k] = (counter.start <= late) & (late < counter.stop)

        self.first_value = values.index(book.past.sequence[-1]) if book.past else -1
        self.first_clocks = -np.array([book.served(stay) for stay in clocked], float)
        least, open_until = np.array(book.min_dwells()), self._open_until()
        self._entered_until = self._within(self._ticks_after(least[None]), open_until)
        next_tick = np.arange(1, len(times))[:, None].repeat(len(values), axis=1)
        if book.past:
            owed = book.owed(book.past.sequence[-1])
            next_tick[0] = self._ticks_after(np.array([[owed]]))[0]
            if owed > SAME_TIME * problem.time_scale or not book.may_switch_at_start:
                self._entered_until[0] = -1
        self._kept_until = self._within(next_tick, open_until)

    def _ticks_after(self, durations: Array) -> Indices:
        """From each tick, the one nearest to each duration later; -1 if that is too late.

        On the problem's own grid, the duration is rounded up.
        """
        times = self.times
        ends = times[:-1, None] + durations
        if self._book.cells:
            nearest = times[:-1].searchsorted(ends - self._slack)
        else:
            nearest = ((times[:-1] + times[1:]) / 2).searchsorted(ends)
        ticks = np.maximum(nearest, np.arange(1, len(times))[:, None])
        if self._problem.last_mode == "held":
            ticks[ends > times[-1] + self._slack] = -1
        return ticks

    def _open_until(self) -> Array:
        """For each tick and value, when the value's window closes, if it is in one."""
        now, slack = self.times[:-1], SAME_TIME * self._problem.time_scale
        closing = np.full((len(now), len(self._problem.values)), -np.inf)
        for column, value in zip(closing.T, self._problem.values, strict=True):
            for opens, closes in self._problem.rulebook.windows_of(value):
                column[(now >= opens - slack) & (now < closes)] = closes + slack
        return closing

    def _within(self, ticks: Indices, open_until: Array) -> Indices:
        return np.where(self.times[ticks] <= open_until, ticks, -1)

    def ends(self, now: int, held: Indices, clocks: Array, counts: Indices) -> Indices:
        """For each schedule and value, the tick until which it would be held; -1 if it may not."""
        stays = held[:, None] == np.arange(len(self.inside))
        ends = np.where(stays, self._kept_until[now], self._entered_until[now])
        if counts.size:
            after = self.counts_after(counts[:, None], self.counted[held], now)
            ends[(after > self._most_counted).any(axis=2)] = -1
        if clocks.size:
            # Time owed from the past is owed in full, as no solve can move the start.
            slack = self._slack if now else SAME_TIME * self._problem.time_scale
            owing = self.times[now] - clocks < self._least - slack
            ends[owing @ ~self.inside.T] = -1
            rows, values = (ends >= 0).nonzero()
            running = self.clocks_after(clocks[rows], values, now)
            is_late = self._break_clocks(running, ends[rows, values])
            ends[rows[is_late], values[is_late]] = -1
        return ends

    def counts_after(self, counts: Indices, steps: Indices, now: int) -> Indices:
        """The counts after `steps` at the tick `now`. Those of other periods are 0."""
        return (counts + steps) * self._is_counting[now]

    def clocks_after(self, clocks: Array, values: Indices, now: int) -> Array:
        """The clocks once `values` are in force from the tick `now`."""
        return np.where(self.inside[values], np.fmin(clocks, self.times[now]), np.nan)

    def _break_clocks(self, clocks: Array, ends: Indices) -> np.ndarray:
        """Which schedules break their clocks' rules if they go on until the ticks `ends`."""
        broken = self.times[ends, None] - clocks > self._most + self._slack
        if self._problem.last_mode == "held":
            broken |= self.times[-1] - clocks < self._least - self._slack
        return np.asarray(broken.any(axis=1))

    def committed(self, clocks: Array, now: int, regrets: Array) -> Array:
        """What the time that each schedule still owes will lose, by the rules' `regrets`."""
        total = np.zeros(len(clocks))
        for began, least, regret in zip(clocks.T, self._least, regrets, strict=True):
            until = np.fmax(began + least, self.times[now])
            total += np.interp(until, self.times, regret) - regret[now]
        return total

    def clock_regions(self, clocks: Array, now: int) -> Array:
        """The clocks as far as they still matter: alike for stays that have served their time."""
        lengths = np.nan_to_num(self.times[now] - clocks, nan=-self._half_tick)
        return (
            np.where(np.isinf(self._most), np.minimum(lengths, self._least), lengths)
            / self._half_tick
        )

    def keeps_own_rules(self, sequence: tuple[int, ...], edges: list[int]) -> bool:
        """The test that rules with code of their own need. `edges` are ticks."""
        problem, book = self._problem, self._book
        values = [problem.values[v] for v in sequence]
        if not book.allows(values):
            return False
        final = edges[-1] == self._last and problem.last_mode == "held"
        for _, (first, stop, low, high) in book.spans(values):
            length = self.times[edges[stop]] - self.times[edges[first]]
            ended = final or stop < len(sequence)
            # A stay that ended in the past cannot be made longer by a solve.
            slack = self._slack if first < stop else 0.0
            if length > high + self._slack or (ended and length < low - slack):
                return False
        return True


def _moves(problem: NominalProblem) -> Indices:
    """For each value before and after, which switches move."""
    table = Combinations(problem).table
    return np.asarray(table[:, None] != table, int)
