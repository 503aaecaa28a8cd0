"""A problem's rules, taken together with its past, its horizon and its last-mode setting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import ProblemError
from .checks import Array, Value
from .rules import MaxDwell, MinDwell, Rule, Span
from .schedule import Schedule, merged, run_starts
from .tolerances import TIME_TOLERANCE


@dataclass(frozen=True)
class Rulebook:
    """Answers which sequences are allowed, and which dwell times they may have.

    `windows` has, for each value that is not always available, a row (from, until) for each
    interval in which it is. They are counted from the start of the horizon.
    """

    rules: tuple[Rule, ...]
    values: tuple[Value, ...]
    horizon: float
    time_scale: float
    past: Schedule | None
    last_mode: str
    windows: Mapping[Value, Array] = field(default_factory=dict)

    def windows_of(self, value: Value) -> Array:
        return self.windows.get(value, np.array([[0.0, self.horizon]]))

    def with_previous(self, sequence: Sequence[Value]) -> list[Value]:
        """`sequence` with equal neighbours merged, after the value in force at the start."""
        whole = [*(self.past.sequence[-1:] if self.past else ()), *sequence]
        return [whole[k] for k in run_starts(whole)]

    def allows(self, sequence: Sequence[Value]) -> bool:
        """Whether every rule allows this order of values."""
        whole = self.with_previous(sequence)
        return all(rule.allows(whole) for rule in self.rules)

    def spans(self, sequence: Sequence[Value]) -> Iterator[tuple[Rule, Span]]:
        """Every bound on the dwell times of `sequence`, less the time already served.

        Equal neighbours count as one mode. A stay that ends just as the horizon begins gives an
        empty span, which cannot be met if time is still owed.
        """
        served = self.past.dwell_times.tolist() if self.past else []
        before = len(served)
        whole = [*(self.past.sequence if self.past else ()), *sequence]
        starts = run_starts(whole)
        merged = [whole[k] for k in starts]
        starts.append(len(whole))
        for rule in self.rules:
            for span in rule.spans(merged):
                first, stop, low, high = starts[span.first], starts[span.stop], span.low, span.high
                if stop < before:
                    continue
                if first < before:
                    elapsed = sum(served[first:])
                    low, high, first = low - elapsed, max(high - elapsed, 0.0), before
                    if low <= TIME_TOLERANCE * self.time_scale:
                        low = 0.0
                yield rule, Span(first - before, stop - before, low, high)

    def bounds(self, sequence: Sequence[Value]) -> Iterator[tuple[Rule, Span]]:
        """`spans` for a sequence that ends with the horizon: a free last stay may be short."""
        for rule, span in self.spans(sequence):
            cut_short = self.last_mode == "free" and span.stop == len(sequence)
            yield rule, span._replace(low=0.0) if cut_short else span

    def broken(self, schedule: Schedule) -> list[str]:
        """A sentence for each way in which `schedule` breaks a rule or misses the horizon."""
        slack = TIME_TOLERANCE * self.time_scale
        whole = self.with_previous(schedule.sequence)
        faults = [f"the sequence breaks {rule!r}" for rule in self.rules if not rule.allows(whole)]
        for rule, (first, stop, low, high) in self.bounds(schedule.sequence):
            length = schedule.dwell_times[first:stop].sum()
            if not low - slack <= length <= high + slack:
                when = schedule.edges[first]
                faults.append(f"the stay of {length:.9g} from t = {when:g} breaks {rule!r}")
        if abs(schedule.dwell_times.sum() - self.horizon) > slack:
            faults.append(f"the dwell times add up to {schedule.dwell_times.sum():.12g}")
        return faults

    def past_after(self, sequence: Sequence[Value], dwell: Array) -> Schedule:
        """What the rules must remember once these modes have followed the past."""
        past = self.past
        whole, dwell = merged(
            [*(past.sequence if past else ()), *sequence],
            np.append(past.dwell_times if past else [], dwell),
        )
        # The rules ask only about stays that are still going on, so older modes can go.
        spans = [span for rule in self.rules for span in rule.spans(whole)]
        first = min((s.first for s in spans if s.stop == len(whole)), default=len(whole) - 1)
        return Schedule(whole[first:], dwell[first:])

    def min_dwells(self) -> list[float]:
        """For each value, the least dwell time that rules on that value alone demand."""
        single = [rule for rule in self.rules if isinstance(rule, MinDwell)]
        return [
            max((rule.duration for rule in single if rule.values == (value,)), default=0.0)
            for value in self.values
        ]

    def shortest_stays(self) -> list[float]:
        """How long a stay in each value may have to be, under any rule that concerns it."""
        rules = [rule for rule in self.rules if isinstance(rule, MinDwell)]
        return [
            max((rule.duration for rule in rules if value in rule.values), default=0.0)
            for value in self.values
        ]

    def refuse_contradictions(self) -> None:
        """Raise for rules that no stay could ever meet."""
        for least in self.rules:
            if not isinstance(least, MinDwell):
                continue
            begun = self.past is not None and self.past.sequence[-1] in least.values
            too_long = least.duration > self.horizon + TIME_TOLERANCE * self.time_scale
            if too_long and self.last_mode == "held" and not begun:
                raise ProblemError(
                    f"The minimum dwell time (min_dwell) {least!r} exceeds the horizon "
                    f"{self.horizon:g}. Shorten it, lengthen the horizon or set last_mode='free'."
                )
            for most in self.rules:
                if (
                    isinstance(most, MaxDwell)
                    and most.duration < least.duration
                    and set(least.values) <= set(most.values)
                ):
                    raise ProblemError(
                        f"{least!r} (from min_dwell or rules) contradicts {most!r}: no stay can "
                        "meet both. Change a duration, or drop those values."
                    )
