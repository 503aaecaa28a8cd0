"""A controller's record as a table, a plot and a sum of costs."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.checks import Array
from ..errors import ProblemError
from ..model.dated import pandas_for
from ..model.problem import Problem
from ..model.schedule import Controls
from ..model.switches import settings_by_name, switch_names
from ..results.solution import headings
from ..results.stats import Costs
from .record import History, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def total(rows: Sequence[Row]) -> Costs:
    known = [row.costs for row in rows if row.costs]
    return Costs(*(math.fsum(costs[k] for costs in known) for k in range(len(Costs._fields))))


def _numbers(rows: Sequence[Row], problem: Problem) -> tuple[Array, Array, Array]:
    """The times, the states and the controls. What is not known is NaN."""
    nx, nu = problem.plant.stated_nx, problem.plant.nu
    x = np.reshape([row.x for row in rows], (len(rows), nx))
    u = np.reshape([row.control or [np.nan] * nu for row in rows], (len(rows), nu))
    return np.array([row.t for row in rows]), np.where(np.isfinite(x), x, np.nan), u


def table(rows: Sequence[Row], history: History, problem: Problem) -> Any:
    pd, names = pandas_for("to_pandas"), switch_names(problem.values)
    t, x, u = _numbers(rows, problem)
    unknown: Any = [None] * len(names) if names else None
    values = [history.modes[k].value if k >= 0 else unknown for k in map(history.index_at, t)]
    sizes = x.shape[1], u.shape[1]
    labels = headings(problem.state_names, problem.control_names, *sizes, problem.values)
    columns = {"t": problem.calendar.dates(t) if problem.calendar else t}
    columns |= dict(zip(labels, np.hstack([x, u]).T, strict=True)) | settings_by_name(values, names)
    own = {
        "status": [str(row.status) for row in rows],
        "cost": [sum(row.costs) if row.costs else np.nan for row in rows],
    }
    # A state or a switch may have such a name.
    return pd.DataFrame(columns | {f"step {k}" if k in columns else k: v for k, v in own.items()})


def figure(rows: Sequence[Row], history: History, problem: Problem) -> "Figure":
    from ..results.plots import plot_simulation  # noqa: PLC0415  (Matplotlib is slow to import)

    if not rows or (applied := history.between(rows[0].t, rows[-1].t)) is None:
        raise ProblemError("There is nothing to plot until time has passed between two steps.")
    t, x, u = _numbers(rows, problem)
    lasting = np.append(np.diff(t) > 0, False) & ~np.isnan(u).any(axis=1)
    controls = Controls([0, 1], np.empty((1, 0)))
    if lasting.any():
        controls = Controls(np.append(t[lasting], t[-1]), u[lasting])
    return plot_simulation(
        t,
        x,
        controls,
        applied,
        problem.values,
        title=f"{len(rows)} steps, cost {sum(total(rows)):.7g}",
        warnings=[],
        state_names=problem.state_names,
        control_names=problem.control_names if lasting.any() else None,
        calendar=problem.calendar,
    )
