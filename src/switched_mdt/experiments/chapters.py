"""What the book's chapters share: the stored data, its plots, and the reader's own `Run`."""

import inspect
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..benchmarks import benchmark
from ..model.problem import Problem
from ..results.plots import COLOURS, plot_timelines
from ..results.solution import Relaxation
from ..results.tables import read_table
from ..sweeps.figures import STYLES, Ranges, plot_sweep, style_of
from ..sweeps.records import Record, read_sweep
from .claims import paper_rounding
from .parameters import CLONE
from .runs import Run, plot_solutions, relaxed_trajectory, solve_with  # noqa: F401  (for chapters)

# Inches. Alone on a page of the book, a column of Figure 1 has this much room.
_ONE_COLUMN_WIDTH = 5.0


def data_file(name: str) -> Path:
    """A file of ``data/``. A wheel carries a copy, so that downloaded notebooks run anywhere."""
    in_wheel = Path(__file__).parents[1] / "data"
    return (in_wheel if in_wheel.is_dir() else CLONE / "data") / name


def figure1_rows(problem: str | None = None) -> list[Record]:
    """The stored sweep behind Figure 1, or one column of it."""
    return [row for row in read_sweep(data_file("figure1.csv")) if problem in (None, row.problem)]


def figure1_ties() -> Ranges:
    """The stored range of cost over CIA's tied roundings."""
    ties = defaultdict(list)
    for row in read_table(data_file("ties.csv"), ["problem", "nodes", "least", "greatest"]):
        ends = row.number("least"), row.number("greatest")
        ties[row.cells["problem"]].append((int(row.number("nodes")), *ends))
    return ties


def best_costs() -> dict[str, dict[float, float]]:
    """The best known cost of each of the paper's problems, by dwell time.

    It is the least verified cost of dynamic programming and of the stored runs that keep the rule.
    """
    best = defaultdict[str, dict[float, float]](dict)
    for row in read_table(data_file("best.csv"), ["problem", "min_dwell", "cost"]):
        if row.cells["min_dwell"]:
            best[row.cells["problem"]][row.number("min_dwell")] = row.number("cost")
    for run in figure2_rows():
        own, dwell = best[run.problem], run.parameters.get("min_dwell")
        if dwell in own and run.cost is not None and not run.short_last_mode:
            own[dwell] = min(own[dwell], run.cost)
    return best


def figure1_best() -> dict[str, float]:
    """The same at the paper's dwell times."""
    costs = best_costs().items()
    return {name: own[benchmark(name).rulebook.min_dwells()[0]] for name, own in costs}


def plot_figure1(problem: str | None = None) -> Figure:
    """Figure 1 from the stored data, or one column of it."""
    width = None if problem is None else _ONE_COLUMN_WIDTH
    return plot_sweep(figure1_rows(problem), figure1_ties(), figure1_best(), width=width)


def paper_series(rows: Sequence[Record]) -> tuple[str, ...]:
    """The four methods that the paper's figure shows."""
    return "relaxed", paper_rounding(rows), "minlp", "isto"


def plot_figure1_as_in_paper() -> Figure:
    """Figure 1 with the paper's two rows and four series alone."""
    rows = figure1_rows()
    shown = paper_series(rows)
    return plot_sweep([row for row in rows if row.method in shown], excess=False)


def plot_stored_schedules(problem: str, nodes: int) -> Figure:
    """The schedules and costs behind Figure 1's points, for one problem and number of nodes."""
    rows = [row for row in figure1_rows(problem) if row.nodes == nodes]
    axis = plt.subplots(figsize=(7, 2.9), layout="constrained")[1]
    return plot_schedules(rows, axis)


def plot_schedules(rows: Sequence[Record], axis: Axes) -> Figure:
    """The schedules of one problem's rows as bars, each with its method and cost."""
    schedules = {
        f"{style_of([row])['label']}\n{row.cost:.4f}": (row.sequence, row.dwell_times)
        for method in STYLES
        for row in rows
        if row.method == method and row.sequence
    }
    plot_timelines(schedules, benchmark(rows[0].problem).values, axis)
    return cast(Figure, axis.figure)


def figure2_rows() -> list[Record]:
    """The stored sweeps over the dwell time and the master's length."""
    return read_sweep(data_file("figure2.csv"))


def dwell_time_rows(problem: str) -> list[Record]:
    """The stored runs of the paper's three methods and the search, over the dwell time."""
    return [
        row
        for row in figure2_rows()
        if row.problem == problem and "min_dwell" in row.parameters and row.cost is not None
        if row.method in ("cia", "minlp", "isto", "search")
    ]


def plot_weights(problem: Problem, relaxation: Relaxation) -> Figure:
    """The relaxed weight of each value over time, under a bar as long as the dwell time.

    Of two values only the second is drawn, since the first has the rest.
    """
    shown = list(zip(problem.values, relaxation.weights.T, strict=True))
    shown = shown[1:] if len(shown) == 2 else shown
    figure, axes = plt.subplots(
        len(shown),
        sharex=True,
        squeeze=False,
        figsize=(7, 1.2 + 0.9 * len(shown)),
        layout="constrained",
    )
    for axis, (value, weights) in zip(axes.flat, shown, strict=True):
        axis.stairs(weights, relaxation.times, fill=True, color=COLOURS[5])
        axis.set_ylabel(f"weight\nof {value}", parse_math=False)
        axis.set(yticks=[0, 1], ylim=(0, 1.3))
    dwell = [problem.start_time, problem.start_time + max(problem.rulebook.min_dwells())]
    axes[0, 0].plot(dwell, [1.15, 1.15], "k|-", label="$\\Delta$")
    axes[0, 0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1, 0].set_xlabel("time")
    return figure


def excerpt(function: Callable[..., Any], first: str = "", last: str = "") -> str:
    """Markdown that shows a function's source, or its lines from one text to another."""
    lines = inspect.getsource(function).splitlines()
    start = next(k for k, line in enumerate(lines) if first in line)
    stop = max(k for k, line in enumerate(lines) if last in line) + 1
    code = textwrap.dedent("\n".join(lines[start:stop]))
    file = "/".join(function.__module__.split(".")[1:])
    return f"From `{file}.py`:\n\n```python\n{code}\n```"
