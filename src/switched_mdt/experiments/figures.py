"""Figure 1: cost and CPU time against the number of nodes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..errors import ProblemError
from ..results import canvas
from ..results.plots import COLOURS
from .benchmarks import PAPER_BENCHMARKS
from .records import Record

_HOLLOW = {"markerfacecolor": "none"}
#: Each method's look, in every plot. The markers alone tell them apart in greyscale.
STYLES: dict[str, dict[str, Any]] = {
    "relaxed": {"label": "relaxed", "color": "0.35", "marker": ".", "linestyle": ":"},
    "cia": {"label": "CIA", "color": COLOURS[4], "marker": "^", "linestyle": "-."},
    "pycombina": {"label": "CIA, pycombina", "color": COLOURS[3], "marker": "v", **_HOLLOW},
    "minlp": {"label": "MINLP", "color": COLOURS[0], "marker": "s", "markersize": 8, **_HOLLOW},
    "isto": {
        "label": "ISTO",
        "color": COLOURS[1],
        "marker": "o",
        "markersize": 4,
        "linestyle": "--",
    },
    "search": {"label": "search", "color": COLOURS[2], "marker": "D"},
}
_MARK = {"markersize": 12, "color": "black", "linestyle": "none", **_HOLLOW}
_LIMIT, _SHORT = _MARK | {"marker": "x"}, _MARK | {"marker": "o", "markeredgewidth": 0.5}


def plot_sweep(records: Sequence[Record]) -> Figure:
    """A column for each problem: objective, its excess over the relaxed cost, and CPU time.

    The middle row's log axis keeps small differences readable beside CIA's large ones. It is
    drawn if the sweep has relaxed rows, and measures from the one with the most nodes.
    """
    if not records:
        raise ProblemError("The sweep has no rows to draw.")
    columns: dict[str, list[Record]] = defaultdict(list)
    order = {name: k for k, name in enumerate(PAPER_BENCHMARKS)}
    several = len({r.shooting for r in records}) > 1
    for r in sorted(records, key=lambda r: (order.get(r.problem, len(order)), r.nodes)):
        name = r.problem.upper() if r.problem in order else r.problem
        details = [f"{k}={v}" for k, v in r.parameters.items()] + [r.shooting] * several
        columns["\n".join([name, *details])].append(r)
    gaps = any(r.method == "relaxed" for r in records)
    single = len(columns) == 1
    figure, axes = plt.subplots(
        2 + gaps, len(columns), sharex="col", squeeze=False, layout="constrained",
        figsize=(6 if single else 0.6 + 2.3 * len(columns), 0.9 + 2.0 * (2 + gaps)),
        FigureClass=canvas.Figure,
    )  # fmt: skip
    for (title, rows), column in zip(columns.items(), axes.T, strict=True):
        _draw_column(rows, list(column))
        column[0].set_title(title, parse_math=False)
    names = ["objective", *["% above relaxed"] * gaps, "CPU time [s]"]
    for axis, name in zip(axes[:, 0], names, strict=True):
        axis.set_ylabel(name)
    lines = {line.get_label(): line for axis in axes.flat for line in axis.lines}
    shown = [line for label, line in lines.items() if not label.startswith("_")]
    shown.sort(key=lambda line: line.get_linestyle() == "None")
    figure.legend(
        handles=shown, loc="outside upper center", ncols=3 if len(columns) < 4 else 7, frameon=False
    )
    return figure


def _draw_column(rows: list[Record], axes: list[Any]) -> None:
    relaxed = [r.cost for r in rows if r.method == "relaxed" and r.cost]
    base = relaxed[-1] if relaxed else np.nan
    for method, style in STYLES.items():
        if not (series := [r for r in rows if r.method == method]):
            continue
        nodes = np.array([r.nodes for r in series])
        cost = np.array([r.cost for r in series], dtype=float)
        time = np.array(
            [r.time_limit if r.status == "timed_out" else r.cpu_time for r in series], dtype=float
        )
        gap = np.where(
            (cost > base) & (method != "relaxed"), 100 * (cost - base) / abs(base), np.nan
        )
        stopped = np.array(
            [r.status in ("time_limit", "iteration_limit", "timed_out") for r in series]
        )
        short = np.array([r.short_last_mode for r in series])
        for axis, y in zip(
            axes, [cost, gap, time] if len(axes) == 3 else [cost, time], strict=True
        ):
            axis.plot(nodes, y, linewidth=1.2, **style)
            if stopped.any():
                axis.plot(nodes[stopped], y[stopped], label="stopped at a limit", **_LIMIT)
        if short.any():
            axes[0].plot(nodes[short], cost[short], label="short last mode", **_SHORT)
    for axis in axes:
        axis.margins(0.08)
        axis.grid(alpha=0.25)
    axes[0].ticklabel_format(axis="y", useOffset=False)
    for axis in axes[1:]:
        if any(np.isfinite(line.get_ydata()).any() for line in axis.lines):
            log_axis(axis.yaxis)
    axes[-1].set_xlabel("nodes $N$")


def log_axis(axis: Any) -> None:
    """Make an x or y axis logarithmic, with plain numbers at readable places."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    marks = (1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=marks))
    axis.set_major_formatter(FuncFormatter(lambda number, _: f"{number:g}"))
    axis.set_minor_formatter(NullFormatter())
