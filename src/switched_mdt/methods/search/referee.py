"""The rules and windows as a beam applies them: on its ticks, to many schedules at once."""

import numpy as np

from ...model.checks import Array, Indices
from ...model.problem import Problem
from ...model.rules import Forbid, MaxDwell, MaxSwitches, MinDwell, Unavailable
from ...model.tolerances import SAME_TIME

# A stay may miss its bound by just over half a tick. The solve of (5) then makes it exact.
_SLACK_TICKS = 0.51


class Referee:
    """Says which value may follow, and until which tick it is then held.

    A value that is entered is held for its own minimum dwell time at once. Every other dwell rule
    has a *clock*: the time at which the current stay in its group began, or NaN outside the group.
    The value -1 stands for none, before the first mode.
    """

    def __init__(self, problem: Problem, times: Array, permitted: np.ndarray | None = None) -> None:
        """`permitted` may narrow the values down, with a row for each interval between ticks."""
        book, values = problem.rulebook, problem.values
        self._problem, self._times, self._last = problem, times, len(times) - 1
        self._slack = _SLACK_TICKS * np.diff(times).max()
        self._clocked = [
            rule
            for rule in book.rules
            if type(rule) is MaxDwell or (type(rule) is MinDwell and len(rule.values) > 1)
        ]
        inside = [[v in rule.values for rule in self._clocked] for v in values]
        self.inside = np.array(inside, bool).reshape(len(values), -1)
        self._least = np.array([r.duration * (type(r) is MinDwell) for r in self._clocked])
        self._most = np.array(
            [r.duration if type(r) is MaxDwell else np.inf for r in self._clocked]
        )
        limits = [rule.n for rule in book.rules if type(rule) is MaxSwitches]
        self.max_switches = min(limits, default=np.inf)
        self._may_follow = np.ones((len(values) + 1, len(values)), bool)
        for rule in book.rules:
            if type(rule) is Forbid:
                self._may_follow[:-1] &= [
                    [a == b or rule.allows([a, b]) for b in values] for a in values
                ]
        known = (MinDwell, MaxDwell, MaxSwitches, Forbid, Unavailable)
        self.has_own_rules = any(type(rule) not in known for rule in book.rules)

        self.first_value = values.index(book.past.sequence[-1]) if book.past else -1
        self.first_clocks = np.array([-self._served(rule) for rule in self._clocked])
        least, open_until = np.array(book.min_dwells()), self._open_until(permitted)
        self._entered_until = self._within(self._ticks_after(least[None]), open_until)
        next_tick = np.arange(1, len(times))[:, None].repeat(len(values), axis=1)
        if book.past:
            owed = least[self.first_value] - book.past.dwell_times[-1]
            next_tick[0] = self._ticks_after(np.array([[owed]]))[0]
            if owed > SAME_TIME * problem.time_scale:
                self._entered_until[0] = -1
        self._kept_until = self._within(next_tick, open_until)

    def _served(self, rule: MinDwell | MaxDwell) -> float:
        """How long the past has been in the rule's group at its end, or NaN."""
        past = self._problem.rulebook.past
        for first, stop in rule.stays(past.sequence if past else ()):
            if past and stop == len(past):
                return float(past.dwell_times[first:].sum())
        return np.nan

    def _ticks_after(self, durations: Array) -> Indices:
        """From each tick, the one nearest to each duration later; -1 if that is too late."""
        times = self._times
        ends = times[:-1, None] + durations
        nearest = ((times[:-1] + times[1:]) / 2).searchsorted(ends)
        ticks = np.maximum(nearest, np.arange(1, len(times))[:, None])
        if self._problem.last_mode == "held":
            ticks[ends > times[-1] + self._slack] = -1
        return ticks

    def _open_until(self, permitted: np.ndarray | None) -> Array:
        """For each tick and value, when the value's window closes, if it is in one."""
        now, slack = self._times[:-1], SAME_TIME * self._problem.time_scale
        closing = np.full((len(now), len(self._problem.values)), -np.inf)
        for column, value in zip(closing.T, self._problem.values, strict=True):
            for opens, closes in self._problem.rulebook.windows_of(value):
                column[(now >= opens - slack) & (now < closes)] = closes + slack
        if permitted is not None:
            barred_from = np.where(permitted, np.inf, now[:, None] + slack)
            closing = np.minimum(closing, np.minimum.accumulate(barred_from[::-1])[::-1])
        return closing

    def _within(self, ticks: Indices, open_until: Array) -> Indices:
        return np.where(self._times[ticks] <= open_until, ticks, -1)

    def ends(self, now: int, held: Indices, clocks: Array, switches: Indices) -> Indices:
        """For each schedule and value, the tick until which it would be held; -1 if it may not."""
        stays = held[:, None] == np.arange(len(self.inside))
        ends = np.where(stays, self._kept_until[now], self._entered_until[now])
        barred = ~self._may_follow[held]
        if np.isfinite(self.max_switches):
            barred |= ~stays & ((switches >= self.max_switches) & (held >= 0))[:, None]
        if self._clocked:
            # Time owed from the past is owed in full, as no solve can move the start.
            slack = self._slack if now else SAME_TIME * self._problem.time_scale
            owing = self._times[now] - clocks < self._least - slack
            barred |= owing @ ~self.inside.T
        ends[barred] = -1
        return ends

    def wound(self, clocks: Array, values: Indices, now: int) -> Array:
        """The clocks once `values` are in force from the tick `now`."""
        if not self._clocked:
            return clocks
        return np.where(self.inside[values], np.fmin(clocks, self._times[now]), np.nan)

    def in_time(self, clocks: Array, end: int) -> np.ndarray:
        """Which schedules keep their clocks' rules if they go on until the tick `end`."""
        lengths = self._times[end] - clocks
        broken = lengths > self._most + self._slack
        if self._problem.last_mode == "held":
            broken |= self._times[-1] - clocks < self._least - self._slack
        return ~broken.any(axis=1)

    def committed(self, clocks: Array, now: int, regrets: Array) -> Array:
        """What the time that each schedule still owes will lose, by the rules' `regrets`."""
        total = np.zeros(len(clocks))
        for began, least, regret in zip(clocks.T, self._least, regrets, strict=True):
            until = np.fmax(began + least, self._times[now])
            total += np.interp(until, self._times, regret) - regret[now]
        return total

    def urgency(self, clocks: Array, now: int) -> Array:
        """The clocks as far as they still matter: alike for stays that have served their time."""
        lengths = np.nan_to_num(self._times[now] - clocks, nan=-self._slack)
        return (
            np.where(np.isinf(self._most), np.minimum(lengths, self._least), lengths) / self._slack
        )

    def keeps_own_rules(self, sequence: tuple[int, ...], edges: list[int]) -> bool:
        """The slow test that users' rules need, of a schedule's order and its last two stays."""
        problem, book = self._problem, self._problem.rulebook.opened()
        values = [problem.values[v] for v in sequence]
        if not book.allows(values):
            return False
        final = edges[-1] == self._last and problem.last_mode == "held"
        for _, (first, stop, low, high) in book.spans(values):
            length = self._times[edges[stop]] - self._times[edges[first]]
            ended = final or stop < len(sequence)
            if length > high + self._slack or (
                ended and length < low - self._slack * (first < stop)
            ):
                return False
        return True
