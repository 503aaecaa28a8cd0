"""Simulations, verified solutions and relaxations."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import Array, Value
from ..basics.options import checked_call
from ..basics.time_text import time_text
from ..model.calendar import Calendar
from ..model.dated import pandas_for
from ..model.schedule import Controls, Schedule
from ..model.switches import settings_by_name, switch_names
from ..status import Status
from . import storage, tables
from .markup import as_html
from .stats import Costs, Stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHORT_LAST_MODE = "the last mode is shorter than its minimum dwell time"
# A longer table shows its first and last modes only, to fit a screen.
_FIRST_ROWS = 25
_LAST_ROWS = 4
_DIGITS = 5
# A relaxed cost below this share of the schedule's is 0 to within the solver's tolerance.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A schedule, accurately simulated.

    Attributes
    ----------
    cost
        Running, terminal and switching costs together, to a relative error of 1e-7.
    schedule
        The schedule.
    t
        Increasing sample times, shape ``(samples,)``. Every switching time is among them.
    x
        The states, shape ``(samples, states)``.
    controls
        The continuous controls.
    values
        The problem's values.
    soft_cost
        The part of `cost` that is the price of broken `Soft` constraints.
    costs
        All the parts of `cost`. None if it comes from a file older than format 4.
    state_names
        The problem's, if it has any.
    control_names
        The same for the controls.
    """

    cost: float
    schedule: Schedule
    t: Array
    x: Array
    controls: Controls
    values: tuple[Value, ...]
    soft_cost: float = field(default=0.0, kw_only=True)
    costs: Costs | None = field(default=None, kw_only=True)
    state_names: Sequence[str] | None = field(default=None, kw_only=True)
    control_names: Sequence[str] | None = field(default=None, kw_only=True)

    @property
    def horizon(self) -> float:
        """How long the schedule lasts. With a `Free` horizon, this is the one chosen."""
        return float(self.schedule.dwell_times.sum())

    def value(self, t: ArrayLike) -> Any:
        """The value in force. At a switching time it is the new one.

        Parameters
        ----------
        t
            A time on the problem's clock, or several.

        Returns
        -------
        Value | list[Value]
            A list if there are several times.
        """
        return self.schedule.value(t)

    def control(self, t: ArrayLike) -> Array:
        """The continuous controls in force. At a jump they are the new ones.

        Parameters
        ----------
        t
            A time on the problem's clock, or several.

        Returns
        -------
        Array
            An entry for each control, and a row for each time if there are several.
        """
        return self.controls(t)

    @checked_call
    def plot(
        self,
        state_names: list[str] | None = None,
        origin: Any = None,
        unit: Any = None,
        tz: Any = None,
    ) -> "Figure":
        """Draw the states, any controls and the schedule above one time axis.

        States or controls of unlike size get axes of their own.

        Parameters
        ----------
        state_names
            A label for each state, in place of the problem's.
        origin : str | datetime | None
            As for `Schedule.to_pandas`. With it, the time axis has dates.
        unit : str | timedelta | None
            The problem's unit of time, such as ``"h"``.
        tz : str | tzinfo | None
            The time zone of the dates.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        from .plots import plot_simulation  # noqa: PLC0415  (Matplotlib is slow to import)

        return plot_simulation(
            self.t,
            self.x,
            self.controls,
            self.schedule,
            self.values,
            title=self._headline(),
            warnings=self._warnings(),
            state_names=self.state_names if state_names is None else list(state_names),
            control_names=self.control_names,
            calendar=Calendar.if_any(origin, unit, tz),
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the trajectory: a row for each sample, with time, states, controls and value.

        Parameters
        ----------
        path
            The file.
        """
        names, labels = tables.value_columns(self.value(self.t))
        numbers = np.column_stack([self.t, self.x, self.control(self.t)]).tolist()
        rows = [[*row, *own] for row, own in zip(numbers, labels, strict=True)]
        tables.write_table(path, ["t", *map(tables.text_to_cell, self._headings()), *names], rows)

    @checked_call
    def to_pandas(self, origin: Any = None, unit: Any = None, tz: Any = None) -> Any:
        """A pandas DataFrame of the trajectory, with a row for each sample.

        Its columns are ``t``, the states, the controls, and ``value`` or one for each switch.

        Parameters
        ----------
        origin : str | datetime | None
            As for `Schedule.to_pandas`. With it, ``t`` holds dates.
        unit : str | timedelta | None
            The problem's unit of time, such as ``"h"``.
        tz : str | tzinfo | None
            The time zone of the dates.

        Returns
        -------
        pandas.DataFrame
            The table.
        """
        pd, names, values = pandas_for("to_pandas"), switch_names(self.values), self.value(self.t)
        calendar = Calendar.if_any(origin, unit, tz)
        numbers = np.column_stack([self.x, self.control(self.t)]).T
        return pd.DataFrame(
            {"t": calendar.dates(self.t) if calendar else self.t}
            | dict(zip(self._headings(), numbers, strict=True))
            | settings_by_name(values, names)
        )

    def _headings(self) -> list[str]:
        sizes = self.x.shape[1], self.controls.levels.shape[1]
        return headings(self.state_names, self.control_names, *sizes, self.values)

    def _headline(self) -> str:
        modes = len(self.schedule)
        return f"cost {self.cost:.7g}, {modes} {'mode' if modes == 1 else 'modes'}"

    def _warnings(self) -> list[str]:
        return []

    def _remarks(self) -> list[str]:
        soft = (
            [f"{self.soft_cost:.6g} of the cost is for soft constraints"] if self.soft_cost else []
        )
        return soft + self._warnings()

    def _rows(self) -> list[tuple[str, ...]]:
        schedule = self.schedule
        modes = zip(schedule.sequence, schedule.edges, schedule.dwell_times, strict=False)
        names = switch_names(self.values)
        rows = [
            (
                *map(str, v if names else [v]),
                time_text(t, self.horizon, _DIGITS),
                f"{w:.{_DIGITS}g}",
            )
            for v, t, w in modes
        ]
        if len(rows) > _FIRST_ROWS + 1 + _LAST_ROWS:
            rows[_FIRST_ROWS:-_LAST_ROWS] = [("…",) * len(rows[0])]
        return [(*(names or ["value"]), "from", "for"), *rows]

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        table = ["".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([self._headline(), *self._remarks(), *table])

    def _repr_html_(self) -> str:
        def line(cells: tuple[str, ...], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{as_html(cell)}</{tag}>' for cell in cells)}</tr>"

        header, *rows = self._rows()
        remarks = "".join(f"<br>{as_html(remark)}" for remark in self._remarks())
        body = "".join(line(row, "td") for row in rows)
        return (
            f"<p><b>{as_html(self._headline())}</b>{remarks}</p><table class='dataframe'>"
            f"<thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Simulation):
    """A `Simulation` that has passed the gate: it keeps every rule and constraint.

    Attributes
    ----------
    status
        Why the method stopped. Even ``"converged"`` makes this a local result and no more.
    stats
        How it was found.
    short_last_mode
        True if pycombina's last mode is shorter than its minimum dwell time.
    """

    status: Status
    stats: Stats
    short_last_mode: bool = False

    @property
    def gap(self) -> float | None:
        """The cost's relative excess over the relaxed cost, if the method found one.

        The relaxed cost is a local optimum on a grid, so the gap is a guide and no certificate.
        There is none to a relaxed cost that the schedule has beaten, or that is as good as 0.
        """
        return gap_between(self.cost, self.stats.relaxed_cost)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON that `load` reads back. The model's functions are not stored.

        Parameters
        ----------
        path
            The file.
        """
        storage.write_atomically(path, self.to_json())

    def to_json(self) -> str:
        """What `save` writes."""
        return storage.to_json(vars(self))

    def _headline(self) -> str:
        return f"{self.stats.method}: {super()._headline()}, {self.status}"

    def _warnings(self) -> list[str]:
        return [f"Note: {SHORT_LAST_MODE}."] if self.short_last_mode else []

    def _remarks(self) -> list[str]:
        remarks = super()._remarks() + [f"Note: {note}" for note in self.stats.notes]
        if self.stats.optimum is not None:
            estimate = f"{self.stats.optimum:.6g} ± {self.stats.optimum_error:.2g}"
            remarks.insert(0, f"the best possible cost is about {estimate} (a lattice's estimate)")
        if (bound := self.stats.lower_bound) is not None:
            remarks.insert(0, f"no schedule costs less than {bound:.6g} (proved by HiGHS)")
        if self.gap is not None and (relaxed := self.stats.relaxed_cost):
            gap = f"gap {self.gap:z.2%} to the relaxed cost {relaxed:.6g} (a local result)"
            if self.costs and (fees := self.costs.switching / abs(relaxed)):
                gap += f"; {100 * fees:.2f} points of it are switching costs, which that leaves out"
            remarks.insert(0, gap)
        return remarks


def headings(
    state_names: Sequence[str] | None,
    control_names: Sequence[str] | None,
    nx: int,
    nu: int,
    values: Sequence[Value],
) -> list[str]:
    """Of the states and the controls: the user's names, or numbered ones that are free."""
    for state, control in ("x", "u"), ("state ", "control "):
        found = [
            *(state_names or (f"{state}{i + 1}" for i in range(nx))),
            *(control_names or (f"{control}{i + 1}" for i in range(nu))),
        ]
        everything = [*found, *map(str.lower, switch_names(values))]
        if len(set(everything)) == len(everything):
            break
    return found


def gap_between(cost: float, relaxed: float | None) -> float | None:
    if relaxed is None or relaxed > cost or abs(relaxed) <= _NEGLIGIBLE * abs(cost):
        return None
    return (cost - relaxed) / abs(relaxed)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Solution
        The solution as it was saved.
    """
    return Solution(**storage.read_json(path))


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A local optimum of the relaxed problem. It mixes values, so it is not a schedule.

    Attributes
    ----------
    cost
        The cost of the weights and controls.
    times
        The edges of the intervals, shape ``(nodes + 1,)``.
    weights
        Shape ``(nodes, values)``. Each row sums to 1.
    controls
        Each value's own continuous controls, shape ``(nodes, values, controls)``.
    status
        As for `Solution`.
    stats
        How it was found.
    x0
        The initial state: with `Free` entries, the one chosen. A free horizon shows in `times`.
    """

    cost: float
    times: Array
    weights: Array
    controls: Array
    status: Status
    stats: Stats
    x0: Array | None = None

    def __repr__(self) -> str:
        head = f"relaxed: cost {self.cost:.7g} on {len(self.weights)} intervals, {self.status}"
        return "\n".join([head, *(f"Note: {note}" for note in self.stats.notes)])
