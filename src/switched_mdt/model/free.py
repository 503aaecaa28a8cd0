"""Numbers that the solver chooses: the horizon, or entries of the initial state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.checks import Array
from ..basics.options import assign, checked_init
from ..errors import ProblemError


@checked_init
@dataclass(frozen=True)
class Free:
    """A number that the solver chooses, as the ``horizon`` or as an entry of ``x0``.

    Parameters
    ----------
    low
        The least that it may be. For a state it may be minus infinity.
    high
        The most that it may be. For a state it may be infinity.
    guess
        Where solvers begin, and what sets the scales. The default is midway, or nearest to 0 if a
        bound is infinite.
    """

    low: float
    high: float
    guess: float | None = None

    def __post_init__(self) -> None:
        low = checks.bound("Free low", self.low)
        high = checks.bound("Free high", self.high)
        assign(self, low=low, high=high)
        if not high - low >= 0:
            raise ProblemError(f"{self!r} has low above high. Write Free(low, high).")
        if self.guess is not None:
            assign(self, guess=checks.number("Free guess", self.guess))
            if not self.low <= self.guess <= self.high:
                raise ProblemError(f"The guess of {self!r} lies outside its bounds.")


def middle(low: float, high: float) -> float:
    """Midway between the bounds; nearest to 0 if one is infinite."""
    return (low + high) / 2 if math.isfinite(high - low) else min(max(0.0, low), high)


def bounds_and_guess(given: Any) -> Array:
    """The least, the most and the first guess of a number that may be `Free`."""
    if not isinstance(given, Free):
        return np.full(3, given, dtype=float)
    guess = middle(given.low, given.high) if given.guess is None else given.guess
    return np.array([given.low, given.high, guess])


def raised(free: Free, floor: float) -> Free:
    """With its lower bound at `floor` or above, as far as its upper bound allows."""
    low = min(max(free.low, floor), free.high)
    return Free(low, free.high, None if free.guess is None else max(free.guess, low))


def checked_horizon(given: Any) -> float | Free:
    if not isinstance(given, Free):
        return checks.number("horizon", given, positive=True)
    if not (0 <= given.low <= given.high < math.inf and bounds_and_guess(given)[-1] > 0):
        raise ProblemError(f"horizon is {given!r}. Give finite bounds from 0 up, not both 0.")
    return given


def checked_start(given: Any) -> Array | tuple[float | Free, ...]:
    """An array of numbers, or a tuple if any entry is `Free`."""
    entries = [given] if isinstance(given, Free) else given
    listed = isinstance(entries, list | tuple) or getattr(entries, "dtype", None) == np.dtype(
        object
    )
    if isinstance(given, list | tuple | np.ndarray) and not (
        given.size if isinstance(given, np.ndarray) else given
    ):
        return checks.array("x0", [])
    if not listed or not any(isinstance(entry, Free) for entry in entries):
        return checks.vector("x0", given, flags=True)
    return tuple(e if isinstance(e, Free) else checks.number("x0", e) for e in entries)


def periodic_states(given: Any, nx: int) -> list[int]:
    """The indices of the states that end where they began."""
    if isinstance(given, bool | np.bool_):
        return list(range(nx)) if given else []
    indices = [
        checks.count("An index in periodic", i, least=0) for i in checks.items("periodic", given)
    ]
    if max(indices, default=0) >= nx:
        raise ProblemError(f"periodic has the index {max(indices)}, but x0 has only {nx} entries.")
    return sorted(set(indices))
