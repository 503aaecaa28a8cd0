"""The keyword ``grid``: the only times at which the value and the controls may change."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics import checks
from ..basics.checks import Array, Indices
from ..basics.tolerances import SAME_TIME, SHORTEST_MODE, TIME_TOLERANCE, clock_noise, resolution
from ..errors import ProblemError

# A cell at either end that is shorter than this could not hold a mode, and joins its neighbour.
_SHORTEST_CELL = 2 * SHORTEST_MODE
# Well inside the gate's tolerance, so that a stay which is rounded to the grid passes it.
_SLACK = 0.1 * TIME_TOLERANCE


def checked_grid(given: Any) -> float | Array | None:
    """A step, or times in increasing order."""
    if given is None:
        return None
    if not np.iterable(given):
        return checks.number("grid", given, positive=True)
    times = checks.vector("grid", given)
    if (np.diff(times) <= 0).any():
        raise ProblemError("grid must be a step, or a list of times that increase.")
    return times


@dataclass(frozen=True, eq=False)
class Cells:
    """A grid over one horizon. Its `ticks` count from the start, and include both ends."""

    ticks: Array
    starts_on_grid: bool
    #: Whether it both starts and ends there.
    is_whole: bool
    #: A time this near to a tick is rounded to it, in either direction.
    slack: float

    @staticmethod
    def of(grid: float | ArrayLike, start_time: float, horizon: float) -> "Cells":
        near = resolution(_SHORTEST_CELL * horizon, start_time)
        if isinstance(grid, float):
            _refuse_so_many(horizon / grid)
            offset = math.remainder(-start_time, grid)
            offset = 0.0 if abs(offset) <= near else offset
            times = offset + grid * np.arange(math.ceil(horizon / grid) + 2)
        else:
            times = np.subtract(grid, start_time, dtype=float)
        inner = times[(times > near) & (times < horizon - near)]
        _refuse_so_many(len(inner))
        ticks = np.concatenate([[0.0], inner[np.diff(inner, prepend=0.0) > near], [horizon]])
        start, end = (bool((np.abs(times - edge) <= near).any()) for edge in (0.0, horizon))
        return Cells(ticks, start, start and end, max(_SLACK * horizon, clock_noise(start_time)))

    def nearest(self, times: Array) -> Indices:
        """The index of the tick that is nearest to each time."""
        return ((self.ticks[:-1] + self.ticks[1:]) / 2).searchsorted(times)

    def rounded_up(self, times: Array) -> Array:
        """The first tick at or after each time; infinity beyond the end."""
        return np.append(self.ticks, np.inf)[self.ticks.searchsorted(times - self.slack)]

    def rounded_down(self, times: Array) -> Array:
        """The last tick at or before each time; minus infinity before the start."""
        return np.append(-np.inf, self.ticks)[self.ticks.searchsorted(times + self.slack, "right")]

    def missed(self, times: Array) -> Array:
        """Those of the times that are no ticks."""
        distances = np.abs(times - self.ticks[self.nearest(times)])
        return times[distances > max(SAME_TIME * self.ticks[-1], self.slack)]

    def inside(self, windows: Array) -> Array:
        """The whole cells within each row (from, until). One that holds none is left out."""
        opens, closes = windows.reshape(-1, 2).T
        rows = np.column_stack([self.rounded_up(opens), self.rounded_down(closes)])
        return rows[rows[:, 0] < rows[:, 1]]


def _refuse_so_many(cells: float) -> None:
    if cells > checks.MAX_NODES:
        raise ProblemError(
            f"grid cuts the horizon into {cells:.3g} cells, and at most {checks.MAX_NODES:,} are "
            "possible. Check its unit, or leave it out."
        )
