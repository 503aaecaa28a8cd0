"""Refuse a schedule that keeps a rule only by a mode of next to no length.

A pump that may run for two hours at a stretch would otherwise run all day, with rests of no time.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..basics.time_text import time_text
from ..errors import ProblemError
from ..model.rulebook import Rulebook
from ..model.rules import Rule
from ..model.schedule import Schedule
from ..model.switches import switch_names

#: A mode below this share of the time scale counts as none, unless a minimum dwell time says so.
SLIVER = 1e-5


def refuse_slivers(book: Rulebook, schedule: Schedule) -> None:
    """Name the rule, and the dwell time that would give it a meaning."""
    sequence, dwell = schedule.sequence, schedule.dwell_times
    short = dwell < SLIVER * book.time_scale
    if book.cells or not short.any() or short.all():
        return
    for _, (first, stop, low, _) in book.spans(sequence):
        if low > 0 and short[modes := np.arange(first, stop)].all():
            short[modes] = False
    # Of several, name one that is needed by itself if there is one.
    for dropped in [*(np.arange(len(short)) == k for k in np.flatnonzero(short)), short]:
        rest = Schedule(list(itertools.compress(sequence, ~dropped)), dwell[~dropped])
        for rule in _overrun(book, rest):
            k = int(dropped.argmax())
            raise ProblemError(
                f"The schedule keeps {rule!r} only by holding {sequence[k]!r} for {dwell[k]:.3g} "
                f"at t = {time_text(schedule.edges[k], book.time_scale)}, which is as good as no "
                f"time. Say how long that must last, with min_dwell={_dwell_to_set(schedule, k)}."
            )


def _overrun(book: Rulebook, schedule: Schedule) -> Iterator[Rule]:
    """The rules on the order, and on the longest stay, that the schedule breaks."""
    yield from book.refusing(schedule.sequence)
    for rule, (first, stop, _, high) in book.bounds(schedule.sequence):
        if schedule.dwell_times[np.arange(first, stop)].sum() > high + book.slack:
            yield rule


def _dwell_to_set(schedule: Schedule, k: int) -> str:
    value, beside = schedule.sequence[k], schedule.sequence[k - 1 if k else 1]
    if not (names := switch_names(schedule.sequence)):
        return f"{{{value!r}: ...}}"
    name, setting = next(
        (n, own) for n, own, other in zip(names, value, beside, strict=True) if own != other
    )
    return f"{{{name!r}: {{{setting!r}: ...}}}}"
