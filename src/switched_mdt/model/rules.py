"""Switching rules. Each class is the only place that says what its rule means."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..errors import ProblemError
from . import checks
from .checks import Value
from .options import assign, checked_init


class Span(NamedTuple):
    """The modes ``first`` to ``stop - 1`` must together last from ``low`` to ``high``."""

    first: int
    stop: int
    low: float = 0.0
    high: float = math.inf


class Rule:
    """A restriction on schedules.

    A new rule overrides `allows`, `spans` or both. The search and the verifying gate then
    honour it, and the other methods refuse it by name. Sequences reach a rule with equal
    neighbours merged.
    """

    def allows(self, sequence: Sequence[Value]) -> bool:
        """Whether the order of values is allowed. Once broken, a rule must stay broken."""
        return True

    def spans(self, sequence: Sequence[Value]) -> Iterable[Span]:
        """The bounds that this rule puts on the dwell times of `sequence`."""
        return ()

    def memory(self, sequence: Sequence[Value]) -> Hashable:
        """What the rule must recall of `sequence` besides its last value and open spans.

        The default recalls everything, which is safe. Less makes infeasibility proofs shorter.
        """
        return tuple(sequence)

    def expand(self, values: tuple[Value, ...]) -> list["Rule"]:
        """Check the rule against a problem's values, and spell out any shorthand."""
        return [self]


class _Memoryless(Rule):
    def memory(self, sequence: Sequence[Value]) -> Hashable:
        return None


@dataclass(frozen=True, repr=False)
class _DwellRule(_Memoryless):
    duration: float
    values: Any = None

    def __post_init__(self) -> None:
        name, group = type(self).__name__, self.values
        if isinstance(group, set | frozenset):
            group = sorted(group, key=repr)
        elif isinstance(group, Iterator | range):
            group = list(group)
        assign(
            self,
            duration=checks.number(f"{name} duration", self.duration, least=0),
            values=checks.value(f"{name} values", group),
        )

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        group = self.values
        if group is None:
            return [replace(self, values=(value,)) for value in values]
        listed = isinstance(group, tuple) and all(member in values for member in group)
        if not listed and (group in values or not isinstance(group, tuple)):
            group = (group,)
        checks.known_values(repr(self), checks.values(f"{self!r} values", group), values)
        return [replace(self, values=tuple(dict.fromkeys(group)))]

    def stays(self, sequence: Sequence[Value]) -> Iterator[tuple[int, int]]:
        """Each unbroken run of modes within the group, as (first, stop)."""
        first = 0
        for inside, run in itertools.groupby(sequence, self.values.__contains__):
            stop = first + len(list(run))
            if inside:
                yield first, stop
            first = stop

    def __repr__(self) -> str:
        group = list(self.values) if isinstance(self.values, tuple) else self.values
        return f"{type(self).__name__}({self.duration:g}{'' if group is None else f', {group!r}'})"


@checked_init
class MinDwell(_DwellRule):
    """Each unbroken stay within a group of values lasts at least `duration`.

    Parameters
    ----------
    duration
        The least length of a stay.
    values
        The group. Switches within it do not end a stay. Left out, the rule holds for each
        value on its own.
    """

    def spans(self, sequence: Sequence[Value]) -> Iterable[Span]:
        return (Span(first, stop, low=self.duration) for first, stop in self.stays(sequence))


@checked_init
class MaxDwell(_DwellRule):
    """Each unbroken stay within a group of values lasts at most `duration`.

    Parameters
    ----------
    duration
        The greatest length of one stay; the total over all stays is not bounded.
    values
        The group, as for `MinDwell`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("MaxDwell duration", self.duration, positive=True)

    def spans(self, sequence: Sequence[Value]) -> Iterable[Span]:
        return (Span(first, stop, high=self.duration) for first, stop in self.stays(sequence))


@checked_init
@dataclass(frozen=True, repr=False)
class MaxSwitches(_Memoryless):
    """The value changes at most `n` times.

    Parameters
    ----------
    n
        The greatest number of switches. Leaving a problem's ``previous`` value at once is one.
    """

    n: int

    def __post_init__(self) -> None:
        assign(self, n=checks.count("MaxSwitches n", self.n, least=0))

    def allows(self, sequence: Sequence[Value]) -> bool:
        return len(sequence) - 1 <= self.n

    def __repr__(self) -> str:
        return f"MaxSwitches({self.n})"


@checked_init
@dataclass(frozen=True, repr=False)
class Forbid(_Memoryless):
    """The value never changes straight from `from_value` to `to_value`.

    Parameters
    ----------
    from_value
        The value before the forbidden switch.
    to_value
        The value after it. The opposite direction stays allowed.
    """

    from_value: Value
    to_value: Value

    def __post_init__(self) -> None:
        assign(
            self,
            from_value=checks.value("Forbid from_value", self.from_value),
            to_value=checks.value("Forbid to_value", self.to_value),
        )
        if self.from_value == self.to_value:
            raise ProblemError(f"{self!r} names no switch. Use MaxDwell to bound a stay.")

    def expand(self, values: tuple[Value, ...]) -> list[Rule]:
        checks.known_values(repr(self), (self.from_value, self.to_value), values)
        return [self]

    def allows(self, sequence: Sequence[Value]) -> bool:
        return (self.from_value, self.to_value) not in itertools.pairwise(sequence)

    def __repr__(self) -> str:
        return f"Forbid({self.from_value!r}, {self.to_value!r})"
