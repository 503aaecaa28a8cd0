"""What a controller knows of the past: the modes that were in force, and a row for each step."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..basics.checks import Value
from ..model.past import JUST_BEGUN
from ..model.rulebook import Rulebook
from ..model.schedule import Schedule
from ..results.stats import Costs

# Rules seldom ask about more of the last modes.
_USUAL_MEMORY = 16


class Step(NamedTuple):
    """One entry of `Controller.log`."""

    t: float
    value: Value
    cost: float | None
    status: str
    seconds: float
    notes: tuple[str, ...]


class Row(NamedTuple):
    """A step, with the fields of its `Moment` first. A peak's entry of `x` is its floor."""

    asked: float
    t: float
    is_on_tick: bool
    #: Whether it could switch off the grid, as a tick's switch had not been made.
    is_late: bool
    #: Whether the plant said which value was in force.
    is_reported: bool
    x: tuple[float, ...]
    control: tuple[float, ...] | None
    status: str
    #: Until the next step. None if there is none yet, or the model cannot say.
    costs: Costs | None = None


class Mode(NamedTuple):
    """A value, and when it came into force."""

    value: Value
    begins: float


def modes_of(schedule: Schedule) -> list[Mode]:
    return list(map(Mode, schedule.sequence, schedule.edges.tolist()))


@dataclass(frozen=True)
class History:
    """The modes of ``previous``, and then all that were applied. One of no length counts too."""

    modes: tuple[Mode, ...] = ()

    @property
    def value(self) -> Value:
        """The last that is known to be in force."""
        return self.modes[-1].value if self.modes else None

    def after(self, modes: Iterable[Mode]) -> "History":
        whole = list(self.modes)
        for mode in modes:
            if not whole or mode.value != whole[-1].value:
                whole.append(mode)
        return History(tuple(whole))

    def index_at(self, t: float) -> int:
        """Of the mode in force from then on; -1 before the first."""
        return bisect.bisect_right(self.modes, t, key=lambda mode: mode.begins) - 1

    def before(self, t: float) -> Value:
        """The value in force up to then, or else the first."""
        later = bisect.bisect_left(self.modes, t, key=lambda mode: mode.begins)
        return self.modes[max(later - 1, 0)].value

    def between(self, start: float, stop: float) -> Schedule | None:
        """None unless some mode lasts for a while then."""
        modes = self.modes[max(self.index_at(start), 0) :]
        edges = np.clip([*(mode.begins for mode in modes), stop], start, stop)
        if edges[0] == stop:
            return None
        return Schedule([mode.value for mode in modes], np.diff(edges), edges[0])

    def past_for(self, book: Rulebook) -> Schedule | None:
        """As much as those rules ask about at their start."""
        count, now = _USUAL_MEMORY, book.start_time
        while modes := self.modes[-count:]:
            lengths = np.diff([*(mode.begins for mode in modes), now]).clip(JUST_BEGUN)
            past = replace(book, past=None, start_time=now - lengths.sum(), excused={})
            kept = past.past_after([mode.value for mode in modes], lengths)
            if len(kept) < count:
                return kept.ending_at(now)
            count *= 2
        return None
