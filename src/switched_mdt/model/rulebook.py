"""A problem's rules, taken together with its past, its horizon and its last-mode setting."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..basics.checks import MAX_NODES, Array, Value
from ..basics.time_text import time_text
from ..basics.tolerances import TIME_TOLERANCE, clock_noise, resolution
from ..errors import ProblemError
from .calendar import Calendar
from .grid import Cells
from .limits import Allowance, Ban, Duty, DutyPeriod, Limit, Quota, Span, Stay, Tally
from .loops import loop_spans, one_turn
from .rules import Rule, limits_of, overrides
from .schedule import Schedule, merged, run_starts

# HiGHS looks for a schedule that keeps `TimeOn`, and its rows on stays relate all pairs of cells.
_MOST_DUTY_CELLS = 3000
# So many modes' errors of time may add up in a period.
_SUMMED = 50
#: A stay, the present period of a quota or a duty, a duty's least in a numbered period, or "grid".
Excusable = Stay | Quota | Duty | tuple[Duty, int] | str


@dataclass(frozen=True)
class Rulebook:
    """Answers which sequences are allowed, and which dwell times they may have.

    The schedule ends between `earliest_end` and `latest_end`, counted from `start_time`.
    `path_windows` are the `windows` that the path constraints alone leave.
    """

    rules: tuple[Rule, ...]
    values: tuple[Value, ...]
    start_time: float
    earliest_end: float
    latest_end: float
    time_scale: float
    past: Schedule | None
    last_mode: str
    periodic: bool
    path_windows: Mapping[Value, Array] = field(default_factory=dict)
    #: Whether the sequences that it judges are parts of a loop, whose first mode is no start.
    is_opened: bool = False
    cells: Cells | None = None
    #: What is added to the age of a stay under way, or to what is spent in a period.
    #: With the key ``"grid"``, the first switch may come at once.
    excused: Mapping[Excusable, float] = field(default_factory=dict)
    calendar: Calendar | None = None

    @property
    def ticks(self) -> Array | None:
        """The times of the grid, if there is one: from 0 to the horizon."""
        return self.cells.ticks if self.cells else None

    @property
    def may_switch_at_start(self) -> bool:
        return not (self.cells and self.past) or self.cells.starts_on_grid or "grid" in self.excused

    def may_begin_with(self, value: Value) -> bool:
        return self.may_switch_at_start or value in self.with_previous(())

    @cached_property
    def limits(self) -> list[tuple[Rule, Limit]]:
        return [(rule, limit) for rule in self.rules for limit in limits_of(rule, self.values)]

    @cached_property
    def stays(self) -> list[Stay]:
        return [limit for _, limit in self.limits if isinstance(limit, Stay)]

    @cached_property
    def tallies(self) -> list[Tally]:
        return [limit for _, limit in self.limits if isinstance(limit, Tally)]

    @cached_property
    def quotas(self) -> list[tuple[Rule, Quota]]:
        return [(rule, limit) for rule, limit in self.limits if isinstance(limit, Quota)]

    @cached_property
    def duties(self) -> list[tuple[Rule, Duty]]:
        return [(rule, limit) for rule, limit in self.limits if isinstance(limit, Duty)]

    @property
    def periods(self) -> list[tuple[Rule, float]]:
        counting: list[tuple[Rule, Quota | Duty]] = [*self.quotas, *self.duties]
        return [(rule, limit.period) for rule, limit in counting if limit.period]

    @cached_property
    def allowances_of(self) -> dict[Quota, list[Allowance]]:
        """What each quota leaves for each period that the horizon touches."""
        return {quota: list(self._allowances(quota)) for _, quota in self.quotas}

    @cached_property
    def allowances(self) -> list[Allowance]:
        return [allowance for each in self.allowances_of.values() for allowance in each]

    @cached_property
    def duty_periods(self) -> list[tuple[Rule, DutyPeriod]]:
        """What the duties ask of each period that the horizon touches."""
        return [(rule, period) for rule, duty in self.duties for period in self.periods_of(duty)]

    @property
    def slack(self) -> float:
        """Rules hold to this. A switch so little before a period begins belongs to it."""
        return resolution(TIME_TOLERANCE * self.time_scale, abs(self.start_time) + self.latest_end)

    def _period_edges(self, period: float, first: float, last: float) -> Array:
        """Those of the periods from the time `first` to `last`. All count from the start."""
        first, last = self.start_time + first + self.slack, self.start_time + last - self.slack
        numbers = np.arange(first // period - 1, last // period + 4)
        edges = self.calendar.period_starts(period, numbers) if self.calendar else period * numbers
        lowest = edges.searchsorted(first, "right") - 1
        return edges[lowest : max(edges.searchsorted(last), lowest + 1) + 1] - self.start_time

    def _period_start(self, period: float, time: float) -> float:
        return float(self._period_edges(period, time, time)[0])

    def spent_before(self, quota: Quota) -> int:
        """How much the past has counted in the present period."""
        if not (past := self.past):
            return 0
        began = -past.dwell_times[::-1].cumsum()[::-1][quota.tally.counted(past.sequence)]
        spent = (began >= self._period_start(quota.period, 0.0) - self.slack).sum()
        return int(spent + self.excused.get(quota, 0))

    def _allowances(self, quota: Quota) -> Iterator[Allowance]:
        tally, spent = quota.tally, self.spent_before(quota)
        edges = self._period_edges(quota.period, 0.0, self.latest_end).tolist()
        for start, stop in itertools.pairwise(edges):
            yield Allowance(tally, start, stop, max(tally.most - spent, 0))
            spent = 0

    def periods_of(self, duty: Duty) -> Iterator[DutyPeriod]:
        end, past = self.latest_end, self.past
        edges = self._period_edges(duty.period, 0.0, end).tolist() if duty.period else [0.0, end]
        for k, (start, stop) in enumerate(itertools.pairwise(edges)):
            period = DutyPeriod(duty.values, start, stop, duty.least, duty.most)
            spent = period.spent(past.sequence, past.ending_at(0.0).edges) if past else 0.0
            # A day of 23 hours cannot hold 24.
            least = min(duty.least, stop - start) if duty.period else duty.least
            least -= spent + self._available(duty.values, end, stop)
            most = max(duty.most - spent, 0.0) - (0.0 if k else self.excused.get(duty, 0.0))
            yield period._replace(least=least - self.excused.get((duty, k), 0.0), most=most)

    def _available(self, group: Collection[Value], start: float, stop: float) -> float:
        """For how long between the two times some value of the group is under no ban."""
        bans = np.array([ban[1:] for _, ban in self.bans]).ravel() - self.start_time
        edges = np.unique(np.clip([start, stop, *bans], start, max(start, stop)))
        times = self.start_time + (edges[:-1] + edges[1:]) / 2
        banned = (
            {v for _, ban in self.bans if ban.start < t < ban.stop for v in ban.values}
            for t in times
        )
        return float(np.diff(edges) @ [not values.issuperset(group) for values in banned])

    def missed_duties(
        self, sequence: Sequence[Value], edges: Array
    ) -> Iterator[tuple[Rule, DutyPeriod]]:
        """The periods in which modes between those edges spend too little time, or too much."""
        for rule, period in self.duty_periods:
            spent = period.spent(sequence, edges)
            if not period.least - self.duty_slack <= spent <= period.most + self.duty_slack:
                yield rule, period

    @property
    def duty_slack(self) -> float:
        """A sum over many modes has the rounding errors of them all."""
        return _SUMMED * self.slack

    def counted(self, tally: Tally, sequence: Sequence[Value]) -> list[int]:
        """The modes of the sequence whose beginning the tally counts."""
        if self.periodic or self.is_opened:
            return tally.counted(sequence, sequence if self.periodic else sequence[:1])
        return tally.counted(sequence, self.past.sequence if self.past else ())

    def spent(self, allowance: Allowance, sequence: Sequence[Value], begins: Array) -> int:
        """How much of the allowance the modes use, if they begin at those times."""
        times = begins[self.counted(allowance.tally, sequence)] + self.slack
        return int(((allowance.start <= times) & (times < allowance.stop)).sum())

    @cached_property
    def own_orders(self) -> list[Rule]:
        """The rules that judge the order of values by their own code."""
        return [rule for rule in self.rules if overrides(rule, "allows", "allows_loop")]

    @cached_property
    def own_spans(self) -> list[Rule]:
        return [rule for rule in self.rules if overrides(rule, "spans")]

    @cached_property
    def windows(self) -> Mapping[Value, Array]:
        """For each value that is not always available, a row (from, until) for each time it is."""
        windows, whole = dict(self.path_windows), np.array([[0.0, self.latest_end]])
        for _, ban in self.bans:
            start, stop = np.clip(np.array([ban.start, ban.stop]) - self.start_time, *whole[0])
            for value in ban.values if start < stop else ():
                old = windows.get(value, whole)
                parts = np.concatenate([np.minimum(old, start), np.maximum(old, stop)])
                lasting = parts[:, 1] - parts[:, 0] > self.slack
                windows[value] = parts[lasting]
        if self.cells:
            return {value: self.cells.inside(rows) for value, rows in windows.items()}
        # On a clock far from 0, a window may seem too short for the stay that it was made for.
        wider = np.array([-1, 1]) * clock_noise(self.start_time)
        return {value: np.clip(rows + wider, *whole[0]) for value, rows in windows.items()}

    def window_edges(self) -> Array:
        """The times at which any window opens or closes, in no order."""
        return np.concatenate([[], *(window.ravel() for window in self.windows.values())])

    def windows_of(self, value: Value) -> Array:
        return self.windows.get(value, np.array([[0.0, self.latest_end]]))

    @cached_property
    def bans(self) -> list[tuple[Rule, Ban]]:
        return [(rule, limit) for rule, limit in self.limits if isinstance(limit, Ban)]

    def with_previous(self, sequence: Sequence[Value]) -> list[Value]:
        """`sequence` with equal neighbours merged, after the value in force at the start."""
        whole = [*(self.past.sequence[-1:] if self.past else ()), *sequence]
        return [whole[k] for k in run_starts(whole)]

    def allows(self, sequence: Sequence[Value]) -> bool:
        """Whether every rule allows this order of values."""
        return next(self.refusing(sequence), None) is None

    def totals(self, sequence: Sequence[Value]) -> list[int]:
        """What each of the `tallies` has counted at the end of the sequence."""
        whole = [*sequence, sequence[0]] if self.periodic else self.with_previous(sequence)
        begins = not (self.periodic or self.is_opened or self.past)
        return [tally.total(whole, begins=begins) for tally in self.tallies]

    def refusing(self, sequence: Sequence[Value]) -> Iterator[Rule]:
        tallies = [(rule, limit) for rule, limit in self.limits if isinstance(limit, Tally)]
        if tallies:
            totals = zip(tallies, self.totals(sequence), strict=True)
            yield from (rule for (rule, tally), total in totals if total > tally.most)
        for rule in self.own_orders:
            if self.periodic:
                if not rule.allows_loop(one_turn(sequence)):
                    yield rule
            elif overrides(rule, "allows") and not rule.allows(self.with_previous(sequence)):
                yield rule

    def _spans_of(self, whole: Sequence[Value]) -> Iterator[tuple[Rule, Span]]:
        """The bounds on a sequence with its equal neighbours merged."""
        for rule, limit in self.limits:
            if isinstance(limit, Stay):
                spans = self._excused_spans(limit, whole) if self.excused else limit.spans(whole)
                yield from ((rule, span) for span in spans)
        yield from ((rule, span) for rule in self.own_spans for span in rule.spans(whole))

    def _excused_spans(self, stay: Stay, whole: Sequence[Value]) -> Iterator[Span]:
        """The bounds on a sequence that begins with the past."""
        for first, stop, low, high in stay.spans(whole):
            is_under_way = first < len(self.past or ()) <= stop
            credit = self.excused.get(stay, 0.0) if is_under_way else 0.0
            yield Span(first, stop, low - credit, high - credit)

    def owed(self, value: Value) -> float:
        """What rules on that value alone still demand of the stay under way, if it is in it."""
        own = ((s.low, self.served(s)) for s in self.stays if s.values == {value})
        return max((low - age for low, age in own if age is not None), default=0.0)

    def served(self, stay: Stay) -> float | None:
        """How long the past has been in the stay's group at its end, if it is."""
        if self.past is None or self.past.sequence[-1] not in stay.values:
            return None
        *_, last = stay.spans(self.past.sequence)
        return float(self.past.dwell_times[last.first :].sum()) + self.excused.get(stay, 0.0)

    def opened(self) -> "Rulebook":
        """The rules for a part of a loop, which know nothing of its seam."""
        return replace(self, periodic=False, is_opened=self.periodic)

    def spans(self, sequence: Sequence[Value]) -> Iterator[tuple[Rule, Span]]:
        """Every bound on the dwell times of `sequence`, less the time already served.

        Equal neighbours count as one mode. A stay that ends just as the horizon begins gives an
        empty span, which cannot be met if time is still owed.
        """
        if self.periodic:
            yield from loop_spans(self._spans_of, sequence)
            return
        served = self.past.dwell_times.tolist() if self.past else []
        before = len(served)
        whole = [*(self.past.sequence if self.past else ()), *sequence]
        starts = run_starts(whole)
        merged = [whole[k] for k in starts]
        starts.append(len(whole))
        for rule, span in self._spans_of(merged):
            first, stop, low, high = starts[span.first], starts[span.stop], span.low, span.high
            if stop < before:
                continue
            if first < before:
                elapsed = sum(served[first:])
                low, high, first = low - elapsed, max(high - elapsed, 0.0), before
                if low <= self.slack:
                    low = 0.0
            yield rule, Span(first - before, stop - before, low, high)

    def bounds(self, sequence: Sequence[Value]) -> Iterator[tuple[Rule, Span]]:
        """`spans` for a sequence that ends with the horizon: a free last stay may be short."""
        for rule, span in self.spans(sequence):
            cut_short = self.last_mode == "free" and span.stop == len(sequence)
            yield rule, span._replace(low=0.0) if cut_short else span

    def broken(self, schedule: Schedule) -> list[str]:
        """A sentence for each way in which `schedule` breaks a rule or misses the horizon."""
        slack, schedule = self.slack, schedule.among(self.values)
        refusing = dict.fromkeys(map(repr, self.refusing(schedule.sequence)))
        faults = [f"the sequence breaks {rule}" for rule in refusing]
        for rule, (first, stop, low, high) in self.bounds(schedule.sequence):
            length = schedule.dwell_times[np.arange(first, stop)].sum()
            if not low - slack <= length <= high + slack:
                when = time_text(
                    schedule.edges[first if first >= 0 else first - 1], self.time_scale
                )
                faults.append(f"the stay of {length:.9g} from t = {when} breaks {rule!r}")
        ends = np.cumsum(schedule.dwell_times)
        for rule, ban in self.bans:
            begins, stops = ban.start - self.start_time, ban.stop - self.start_time
            inside = (
                np.minimum(ends, stops) - np.maximum(ends - schedule.dwell_times, begins) > slack
            )
            for k in np.flatnonzero(inside):
                if schedule.sequence[k] in ban.values:
                    when = time_text(schedule.edges[k], self.time_scale)
                    faults.append(f"the mode from t = {when} breaks {rule!r}")
        for rule, quota in self.quotas:
            for allowance in self.allowances_of[quota]:
                if self.spent(allowance, schedule.sequence, np.append(0, ends)) > allowance.most:
                    when = time_text(self.start_time + allowance.start, self.time_scale)
                    faults.append(f"the starts in the period from t = {when} break {rule!r}")
        for rule, period in self.missed_duties(schedule.sequence, np.append(0, ends)):
            when = time_text(self.start_time + period.start, self.time_scale)
            faults.append(f"the time spent in the period from t = {when} breaks {rule!r}")
        if not self.may_begin_with(schedule.sequence[0]):
            faults.append("the switch from previous at the start is not on the grid")
        faults += self.off_grid("the switch", ends[:-1])
        if not self.earliest_end - slack <= ends[-1] <= self.latest_end + slack:
            faults.append(f"the dwell times add up to {ends[-1]:.12g}")
        return faults

    def off_grid(self, what: str, times: Array) -> list[str]:
        """A sentence on the first of the times that is not on the grid, if any is not."""
        if not self.cells:
            return []
        missed = self.start_time + self.cells.missed(times)[:1]
        return [f"{what} at t = {time_text(t, self.time_scale)} is not on the grid" for t in missed]

    def past_after(self, sequence: Sequence[Value], dwell: Array) -> Schedule:
        """What the rules must remember once these modes have followed the past."""
        past, now = self.past, float(np.sum(dwell))
        whole, dwell = merged(
            [*(past.sequence if past else ()), *sequence],
            np.append(past.dwell_times if past else [], dwell),
        )
        # The rules ask only about stays that are still going on, so older modes can go.
        spans = [span for _, span in self._spans_of(whole)]
        first = min((s.first for s in spans if s.stop == len(whole)), default=len(whole) - 1)
        # Some also ask about their present period, and about what was in force before that.
        began = now - dwell[::-1].cumsum()[::-1]
        for _, period in self.periods:
            earlier = began < self._period_start(period, now) - 2 * self.slack
            first = min(first, max(int(earlier.sum()) - 1, 0))
        return Schedule(whole[first:], dwell[first:])

    def min_dwells(self) -> list[float]:
        """For each value, the least dwell time that rules on that value alone demand."""
        return [
            max((s.low for s in self.stays if s.values == {v}), default=0.0) for v in self.values
        ]

    def shortest_stays(self) -> list[float]:
        """How long a stay in each value may have to be, under any rule that concerns it."""
        return [max((s.low for s in self.stays if v in s.values), default=0.0) for v in self.values]

    def refuse_contradictions(self) -> None:
        """Raise for rules that no stay could ever meet, and for loops that miss the clock."""
        for rule, _ in self.duties:
            if not self.cells:
                raise ProblemError(f"{rule!r} needs a grid. Give one, such as grid=0.25.")
            if (cells := len(self.cells.ticks) - 1) > _MOST_DUTY_CELLS:
                raise ProblemError(
                    f"{rule!r} takes a grid of at most {_MOST_DUTY_CELLS:,} cells, and this has "
                    f"{cells:,}. Coarsen the grid, or shorten the horizon."
                )
        for rule, period in self.periods:
            if self.latest_end > MAX_NODES * period:
                raise ProblemError(f"{rule!r} has too many periods in the horizon. Check its unit.")
            ends = 0.0, self.latest_end
            if self.periodic and any(t - self._period_start(period, t) > self.slack for t in ends):
                raise ProblemError(
                    f"A periodic schedule must begin and end with a period of {rule!r}, or its "
                    "repeats would count otherwise. Change start_time or horizon."
                )
        if self.periodic and self.cells and not self.cells.is_whole:
            raise ProblemError(
                "A periodic schedule must begin and end on the grid, as its ends join. Change "
                "grid, start_time or horizon."
            )
        stays = [(rule, limit) for rule, limit in self.limits if isinstance(limit, Stay)]
        for rule, least in stays:
            too_long = least.low > self.latest_end + self.slack
            held = self.last_mode == "held" and not self.periodic
            if too_long and held and self.served(least) is None:
                raise ProblemError(
                    f"The minimum dwell time (min_dwell) {rule!r} exceeds the horizon "
                    f"{self.latest_end:g}. Shorten it, lengthen the horizon or set "
                    "last_mode='free'."
                )
            for other, most in stays:
                if most.high < least.low and {*least.values} <= {*most.values}:
                    raise ProblemError(
                        f"{rule!r} (from min_dwell or rules) contradicts {other!r}: no stay can "
                        "meet both. Change a duration, or drop those values."
                    )
