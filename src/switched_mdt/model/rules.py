"""Switching rules. Each class is the only place that says what its rule means."""

import enum
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..basics import checks
from ..basics.checks import Value
from ..basics.options import assign, checked_init
from ..errors import ProblemError
from .limits import AllBut, Ban, Duty, Limit, Quota, Span, Stay, Tally
from .switches import Combination, Switches, factors, switch_names

# A larger group of switches' values is described and not listed.
_MOST_SHOWN = 1
# These may be one value, so they are not taken apart.
_AS_GIVEN = str, bytes, tuple, np.ndarray, enum.Enum


class Rule:
    """A restriction on schedules.

    A new rule returns its `limits`, which every stage of the search can use. What cannot be said
    so goes in `allows` or `spans`, and holds as well. The search and the verifying gate honour
    either kind, and the other methods refuse it by name. Sequences reach a rule with equal
    neighbours merged.
    """

    def limits(self) -> Iterable[Limit]:
        """What the rule asks, as `Stay`, `Tally` and `Ban` entries."""
        return ()

    def allows(self, sequence: Sequence[Value]) -> bool:
        """Whether the order of values is allowed. Once broken, a rule must stay broken.

        Parameters
        ----------
        sequence
            The modes' values, or the first few of them.
        """
        tallies = (limit for limit in self.limits() if isinstance(limit, Tally))
        return not sequence or all(tally.total(sequence) <= tally.most for tally in tallies)

    def allows_loop(self, turn: Sequence[Value]) -> bool:
        """The same for one turn of a periodic schedule. By default, begun at any mode."""
        return all(self.allows([*turn[k:], *turn[:k]]) for k in range(len(turn)))

    def spans(self, sequence: Sequence[Value]) -> Iterable[Span]:
        """The bounds that this rule puts on the dwell times of `sequence`.

        Parameters
        ----------
        sequence
            The modes' values.
        """
        stays = (limit for limit in self.limits() if isinstance(limit, Stay))
        return (span for stay in stays for span in stay.spans(sequence))

    def memory(self, sequence: Sequence[Value]) -> Hashable:
        """What `allows` and `spans` need of `sequence`, besides its last value and open spans.

        The default recalls everything, which is safe. Less makes infeasibility proofs shorter.
        """
        return tuple(sequence)

    def expand(self, values: tuple[Value, ...]) -> list["Rule"]:
        """Check the rule against a problem's values, and spell out any shorthand."""
        return [self]


def overrides(rule: Rule, *methods: str) -> bool:
    return any(getattr(type(rule), name) is not getattr(Rule, name) for name in methods)


def limits_of(rule: Rule, values: tuple[Value, ...]) -> list[Limit]:
    """The rule's limits, checked, and on sets of the problem's values."""
    found = []
    for limit in rule.limits():
        # As in `MinDwell`, no group means each value on its own.
        parts = [limit]
        if isinstance(limit, Stay) and limit.values is None:
            parts = [limit._replace(values=(value,)) for value in values]
        found += [_checked_limit(repr(rule), part, values) for part in parts]
    if type(rule).limits.__module__ != __name__:
        return found
    # A subclass of a built-in rule overrides what it inherits, and keeps that by calling super().
    code = {Stay: ["spans"], Tally: ["allows", "allows_loop"], Ban: [], Quota: [], Duty: []}
    return [limit for limit in found if not overrides(rule, *code[type(limit)])]


def _checked_limit(name: str, limit: Any, values: tuple[Value, ...]) -> Limit:
    def group(given: Any) -> frozenset[Value]:
        if isinstance(given, AllBut):
            return frozenset(values) - group(given.values)
        plain = _plain_group(name, given)
        return frozenset(group_among(name, plain, values) if plain != () else ())

    def amount(field: str) -> float:
        return checks.bound(f"{field} in {limit!r} of {name}", getattr(limit, field))

    if isinstance(limit, Stay):
        return Stay(group(limit.values), amount("low"), amount("high"))
    if isinstance(limit, Tally):
        amount("most")
        before, after = (None if side is None else group(side) for side in limit[:2])
        return limit._replace(before=before, after=after)
    if isinstance(limit, Quota):
        return Quota(cast(Tally, _checked_limit(name, limit.tally, values)), limit.period)
    if isinstance(limit, Duty):
        return limit._replace(values=group(limit.values))
    if not isinstance(limit, Ban):
        raise ProblemError(f"{name} has the limit {limit!r}. Use sm.Stay, Tally or Ban.")
    if amount("stop") < amount("start"):
        raise ProblemError(
            f"{limit!r} of {name} must stop after it starts. Over midnight, write two."
        )
    return Ban(group(limit.values), amount("start"), amount("stop"))


def _plain_group(name: str, group: Any) -> Any:
    if isinstance(group, Set):
        group = sorted(group, key=repr)
    elif isinstance(group, Iterator | Collection | Switches) and not isinstance(group, _AS_GIVEN):
        group = list(group)
    return checks.value(f"{name} values", group)


def group_among(name: str, group: Any, values: tuple[Value, ...]) -> tuple[Value, ...]:
    """The group as a tuple of the problem's own values. It may have been given as just one."""
    if type(group) is not tuple or (group in set(values) and not set(group) <= set(values)):
        group = (group,)
    positions = checks.known_values(name, checks.values(f"{name} values", group), values)
    return tuple(values[k] for k in dict.fromkeys(positions))


def _shown(group: Any) -> str:
    """A group as it might have been written."""
    if not isinstance(group, tuple) or isinstance(group, Combination):
        return repr(group)
    if len(group) > _MOST_SHOWN and (names := switch_names(group)):
        fixed = [(k, f.settings) for k, f in zip(names, factors(group), strict=True)]
        shared = ", ".join(f"{k}={settings[0]!r}" for k, settings in fixed if len(settings) == 1)
        if shared:
            return f"{len(group)} values with {shared}"
    return repr(list(group))


@dataclass(frozen=True, repr=False)
class _DwellRule(Rule):
    duration: float
    values: Any = None

    def __post_init__(self) -> None:
        name = type(self).__name__
        duration = checks.number(f"{name} duration", self.duration, least=0)
        assign(self, duration=duration, values=_plain_group(name, self.values))

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        if self.values is None:
            return [replace(self, values=(value,)) for value in values]
        return [replace(self, values=group_among(repr(self), self.values, values))]

    def stays(self, sequence: Sequence[Value]) -> Iterator[tuple[int, int]]:
        """Each unbroken run of modes within the group, as (first, stop)."""
        return ((span.first, span.stop) for span in Stay(self.values).spans(sequence))

    def __repr__(self) -> str:
        group = "" if self.values is None else f", {_shown(self.values)}"
        return f"{type(self).__name__}({self.duration:g}{group})"


@checked_init
class MinDwell(_DwellRule):
    """Each unbroken stay within a group of values lasts at least `duration`.

    Parameters
    ----------
    duration
        The least length of a stay.
    values : Value | list[Value] | None
        The group. Switches within it do not end a stay. Left out, the rule holds for each
        value on its own.
    """

    def limits(self) -> Iterable[Limit]:
        return [Stay(self.values, low=self.duration)]


@checked_init
class MaxDwell(_DwellRule):
    """Each unbroken stay within a group of values lasts at most `duration`.

    Parameters
    ----------
    duration
        The greatest length of one stay; the total over all stays is not bounded.
    values : Value | list[Value] | None
        The group, as for `MinDwell`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("MaxDwell duration", self.duration, positive=True)

    def limits(self) -> Iterable[Limit]:
        return [Stay(self.values, high=self.duration)]


@checked_init
@dataclass(frozen=True, repr=False)
class MaxSwitches(Rule):
    """The value changes at most `n` times.

    Parameters
    ----------
    n
        The greatest number of switches. Leaving a problem's ``previous`` value at once is one.
    """

    n: int

    def __post_init__(self) -> None:
        assign(self, n=checks.count("MaxSwitches n", self.n, least=0))

    def limits(self) -> Iterable[Limit]:
        return [Tally(None, None, self.n)]

    def __repr__(self) -> str:
        return f"MaxSwitches({self.n})"


@checked_init
@dataclass(frozen=True, repr=False)
class MaxStarts(Rule):
    """A group of values is entered at most `n` times.

    Parameters
    ----------
    n
        The greatest number of starts. A first mode in the group is one, unless ``previous`` was in
        the group already, or a periodic schedule ends in it.
    values : Value | list[Value]
        One value, or a list of them. Switches within the group are no starts.
    per
        The length of a period, such as a day. The limit then holds in each period
        ``[k per, (k + 1) per)`` of the problem's clock, and the starts in ``previous`` count.
        A `Controller` with an ``origin`` counts whole days by the calendar. Left out, the limit
        holds for the horizon.
    """

    n: int
    values: Any
    per: float | None = None

    def __post_init__(self) -> None:
        n = checks.count("MaxStarts n", self.n, least=0)
        assign(self, n=n, values=_plain_group("MaxStarts", self.values))
        if self.per is not None:
            assign(self, per=checks.number("MaxStarts per", self.per, positive=True))

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        return [replace(self, values=group_among(repr(self), self.values, values))]

    def limits(self) -> Iterable[Limit]:
        tally = Tally(AllBut(self.values), self.values, self.n, counts_first=True)
        return [tally if self.per is None else Quota(tally, self.per)]

    def __repr__(self) -> str:
        per = "" if self.per is None else f", per={self.per:g}"
        return f"MaxStarts({self.n}, {_shown(self.values)}{per})"


@checked_init
@dataclass(frozen=True, repr=False)
class TimeOn(Rule):
    """The time spent in a group of values is from `least` to `most`. It needs a ``grid``.

    Parameters
    ----------
    values : Value | list[Value]
        One value, or a list of them.
    least
        The least time in all.
    most
        The most.
    per
        The length of a period, as for `MaxStarts`. The bounds then hold in each period, and the
        time in ``previous`` counts. A period that the horizon cuts must have time enough left to
        reach `least`. Left out, the bounds hold for the horizon.
    """

    values: Any
    least: float = 0.0
    most: float = math.inf
    per: float | None = None

    def __post_init__(self) -> None:
        assign(
            self,
            values=_plain_group("TimeOn", self.values),
            least=checks.number("TimeOn least", self.least, least=0),
            most=checks.bound("TimeOn most", self.most),
        )
        if self.per is not None:
            assign(self, per=checks.number("TimeOn per", self.per, positive=True))
        if self.least > min(self.most, self.per or math.inf):
            raise ProblemError(f"{self!r} cannot be kept. least must not exceed most, nor per.")

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        return [replace(self, values=group_among(repr(self), self.values, values))]

    def limits(self) -> Iterable[Limit]:
        return [Duty(self.values, self.least, self.most, self.per)]

    def __repr__(self) -> str:
        given = {"least": self.least or None, "most": self.most, "per": self.per}
        shown = (
            f", {k}={amount:g}" for k, amount in given.items() if amount not in (None, math.inf)
        )
        return f"TimeOn({_shown(self.values)}{''.join(shown)})"


@checked_init
@dataclass(frozen=True, repr=False)
class Forbid(Rule):
    """The value never changes straight from `from_value` to `to_value`.

    Parameters
    ----------
    from_value : Value | list[Value]
        The value before the forbidden switch, or a list of them.
    to_value : Value | list[Value]
        The value after it, or a list of them. The opposite direction stays allowed.
    """

    from_value: Any
    to_value: Any

    def __post_init__(self) -> None:
        assign(
            self,
            from_value=_plain_group("Forbid", self.from_value),
            to_value=_plain_group("Forbid", self.to_value),
        )
        if not isinstance(self.from_value, tuple) and self.from_value == self.to_value:
            self._refuse_as_no_switch()

    def _refuse_as_no_switch(self) -> None:
        raise ProblemError(f"{self!r} names no switch. Use MaxDwell to bound a stay.")

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        before, after = (
            (side,)
            if type(side) is tuple and side in values
            else group_among(repr(self), side, values)
            for side in (self.from_value, self.to_value)
        )
        if len({*before, *after}) == 1:
            self._refuse_as_no_switch()
        expanded = replace(self)
        assign(expanded, _sides=(before, after))
        return [expanded]

    def limits(self) -> Iterable[Limit]:
        given = (
            side if type(side) is tuple else (side,) for side in (self.from_value, self.to_value)
        )
        before, after = getattr(self, "_sides", given)
        return [Tally(before, after, 0)]

    def __repr__(self) -> str:
        sides = (self.from_value, self.to_value)
        shown = (
            _shown(s) if type(s) is tuple and s and switch_names(s) else repr(s) for s in sides
        )
        return f"Forbid({', '.join(shown)})"


@checked_init
@dataclass(frozen=True, repr=False)
class Unavailable(Rule):
    """None of the values is in force between two times on the problem's clock.

    A mode may end exactly at `start`, and begin exactly at `stop`.

    Parameters
    ----------
    values : Value | list[Value]
        One value, or a list of them.
    start
        When the ban begins. It may be minus infinity.
    stop : float | None
        When it ends. Left out, None or infinite, it never does.
    """

    values: Any
    start: float
    stop: Any = math.inf

    def __post_init__(self) -> None:
        assign(
            self,
            values=_plain_group("Unavailable", self.values),
            start=checks.bound("Unavailable start", self.start),
            stop=math.inf if self.stop is None else checks.bound("Unavailable stop", self.stop),
        )
        if self.stop <= self.start:
            raise ProblemError(f"{self!r} must stop after it starts. Over midnight, write two.")

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        return [replace(self, values=group_among(repr(self), self.values, values))]

    def limits(self) -> Iterable[Limit]:
        return [Ban(self.values, self.start, self.stop)]

    def __repr__(self) -> str:
        return f"Unavailable({_shown(self.values)}, {self.start:.12g}, {self.stop:.12g})"
