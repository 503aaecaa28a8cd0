"""Which tick of the grid a step belongs to, on a clock that is never exact."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..basics.tolerances import SAME_TIME, resolution
from ..errors import ProblemError
from ..model.problem import Problem
from .record import Row

# A step within this share of a cell from a tick is that tick's. Right at a tenth it is not.
_NEAR = 0.0999
# So many steps show a loop's pace.
_RECENT = 20


class Moment(NamedTuple):
    """The time that a step was `asked` for, and the time `t` at which it counts."""

    asked: float
    t: float
    is_on_tick: bool


class Clock:
    """A *position* counts the ticks of the problem's grid, and may lie between two."""

    def __init__(self, problem: Problem) -> None:
        self._grid: Any = problem.grid
        self._scale = problem.time_scale

    def rounding(self, t: float) -> float:
        """Times this near to `t` are the same."""
        return resolution(SAME_TIME * self._scale, t)

    def _position(self, t: float) -> float:
        if isinstance(grid := self._grid, float):
            return t / grid
        ticks = np.pad(grid, 1, "reflect", reflect_type="odd")
        if len(grid) == 1:
            ticks += self._scale * np.array([-1, 0, 1])
        return float(np.interp(t, ticks, np.arange(-1, len(grid) + 1)))

    def _tick(self, number: int) -> float:
        if isinstance(grid := self._grid, float):
            return number * grid
        return float(grid[number]) if 0 <= number < len(grid) else math.inf

    def moment(self, asked: float, rows: Sequence[Row]) -> Moment:
        moment = self._nearest(asked, rows)
        if rows and abs(asked - rows[-1].asked) <= self.rounding(asked):
            return Moment(rows[-1].asked, rows[-1].t, rows[-1].is_on_tick)
        if rows and moment.t < rows[-1].t:
            if asked < rows[-1].asked:
                raise ProblemError(f"t is {asked:.12g}, before the last step at {rows[-1].t:.12g}.")
            moment = Moment(asked, rows[-1].t, rows[-1].is_on_tick)
        if np.ndim(self._grid) and moment.t > self._grid[-1]:
            raise ProblemError(
                f"grid ends at t = {self._grid[-1]:.12g}, so nothing could switch from t = "
                f"{asked:.12g} on. Give grid as a step, or restore into a controller whose list "
                "is longer."
            )
        return moment

    def _nearest(self, asked: float, rows: Sequence[Row]) -> Moment:
        if self._grid is not None:
            position, recent = self._position(asked), rows[-_RECENT:]
            tick = self._tick(round(position))
            # A loop that is much quicker than the grid has another step nearer to the tick.
            pace = abs(asked - recent[0].asked) / len(recent) if recent else math.inf
            reach = max(pace / 2, self.rounding(asked))
            if abs(position - round(position)) < _NEAR and abs(asked - tick) < reach:
                return Moment(asked, tick, is_on_tick=True)
        return Moment(asked, asked, is_on_tick=False)

    def has_passed_a_tick(self, since: float, t: float) -> bool:
        if self._grid is None:
            return False
        return math.floor(self._position(t)) > self._position(since + self.rounding(since))

    def steps_at_each_tick(self, rows: Sequence[Row]) -> bool:
        """Whether the recent steps on ticks were mostly on neighbouring ones."""
        if self._grid is None:
            return False
        ticks = {round(self._position(row.t)) for row in rows[-_RECENT:] if row.is_on_tick}
        return len(ticks) > 1 and 2 * sum(k + 1 in ticks for k in ticks) >= len(ticks) - 1
