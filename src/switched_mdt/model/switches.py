"""Several switches, each with its own settings, as the values of one problem."""

import functools
import itertools
import keyword
import math
from collections import namedtuple
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..basics import checks
from ..basics.checks import Indices, Value
from ..errors import ProblemError

# Tables have a column for each switch beside these.
_RESERVED = {"t", "value", "start", "dwell_time"}


class Combination(tuple[Any, ...]):
    """One setting of each switch. Each set of names has a named tuple below this class."""

    __slots__ = ()
    _fields: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return combination, (self._fields, tuple(self))


@functools.cache
def _named(names: tuple[str, ...]) -> type:
    fields = namedtuple("Value", names)  # type: ignore[misc]
    return type("Value", (fields, Combination), {"__slots__": ()})


def combination(names: Sequence[str], settings: Sequence[Value]) -> Combination:
    return _named(tuple(names))(*settings)


def check_name(name: str) -> None:
    usable = name.isidentifier() and not keyword.iskeyword(name) and not name.startswith("_")
    if not usable or name.lower() in _RESERVED:
        raise ProblemError(
            f"A switch cannot be named {name!r}. Use a Python name with no leading underscore, "
            f"other than {', '.join(sorted(_RESERVED))}."
        )


class Switches:
    """Several switches, given as ``values``. Each keyword names one, and lists its settings.

    The values are all their combinations, as named tuples: a model reads ``v.pump`` or ``v[0]``.
    ``min_dwell`` and ``switch_cost`` then apply to each switch on its own.

    Parameters
    ----------
    **settings
        For each switch, its settings.
    """

    def __init__(self, /, **settings: Sequence[Value]) -> None:
        if not settings:
            raise ProblemError("Switches needs a keyword for each, as in Switches(pump=[0, 1]).")
        self.settings = {name: checks.values(name, listed) for name, listed in settings.items()}
        for name, listed in self.settings.items():
            check_name(name)
            if len(set(listed)) < len(listed):
                raise ProblemError(
                    f"{name} has a repeated setting: {list(listed)}. List each once."
                )
        combinations = math.prod(map(len, self.settings.values()))
        checks.count("The number of combinations of Switches", combinations, most=checks.MAX_VALUES)

    def where(self, /, **settings: Value) -> list[Value]:
        """The values in which each named switch has the given setting, or one of a list of them.

        Parameters
        ----------
        **settings : Value | list[Value]
            For some of the switches, the settings to match.

        Returns
        -------
        list[Value]
            The matching values, to use as the group of a rule.
        """
        wanted = {}
        for name, given in settings.items():
            known = self.settings[checks.choice("switch", name, self.settings)]
            several = isinstance(given, list | set | frozenset | range)
            wanted[name] = [checks.value(name, each) for each in (given if several else [given])]
            checks.known_values(name, wanted[name], known)
        return [v for v in self if all(getattr(v, name) in wanted[name] for name in wanted)]

    def __iter__(self) -> Iterator[Value]:
        for settings in itertools.product(*self.settings.values()):
            yield combination(list(self.settings), settings)

    def __len__(self) -> int:
        return math.prod(map(len, self.settings.values()))

    def __repr__(self) -> str:
        return f"Switches({', '.join(f'{k}={list(v)}' for k, v in self.settings.items())})"


def switch_names(values: Sequence[Value]) -> tuple[str, ...]:
    """The names of the switches that the values combine, if they do."""
    alike = isinstance(values[0], Combination) and all(type(v) is type(values[0]) for v in values)
    return values[0]._fields if alike else ()


def settings_by_name(values: Sequence[Value], names: Sequence[str]) -> dict[str, list[Value]]:
    """A table's columns for the values: one for each named switch, or else ``value``."""
    by_switch = {name: [value[k] for value in values] for k, name in enumerate(names)}
    return by_switch or {"value": list(values)}


class Factor(NamedTuple):
    """One position in values that are tuples: its `settings`, and which of them each value has."""

    settings: list[Value]
    of_value: list[int]

    def groups(self, values: Sequence[Value]) -> list[tuple[Value, ...]]:
        """For each setting, the values that have it."""
        pairs = list(zip(values, self.of_value, strict=True))
        return [tuple(v for v, own in pairs if own == k) for k in range(len(self.settings))]


def factors(values: Sequence[Value]) -> list[Factor]:
    """A factor for each position, if the values are tuples of one length, named or not."""
    if not all(isinstance(v, tuple) and len(v) == len(values[0]) for v in values):
        return []
    columns = list(zip(*values, strict=True))
    settings = [list(dict.fromkeys(column)) for column in columns]
    return [Factor(s, list(map(s.index, c))) for s, c in zip(settings, columns, strict=True)]


def as_switches(found: list[Factor]) -> Indices:
    """A row for each value and a column for each factor, with its setting's index."""
    return np.array([factor.of_value for factor in found]).T


def as_one_switch(values: Sequence[Value]) -> Indices:
    """That table if each value is taken for a setting of a single switch."""
    return np.arange(len(values))[:, None]
