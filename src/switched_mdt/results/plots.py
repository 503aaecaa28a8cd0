"""Plots of schedules and trajectories."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from ..basics import checks
from ..basics.checks import Array, Value
from ..basics.tolerances import ROUNDING_ERROR
from ..errors import ProblemError
from ..model.calendar import Calendar
from ..model.schedule import Controls, Schedule, merged
from ..model.switches import factors, switch_names
from .canvas import Figure, as_written, is_safe

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
#: For the values, in their order.
FILLS = ("#E8E8E8", "#56B4E9", "#F0E442", "#CC79A7", "#009E73", "#E69F00")
_MOST_IN_LEGEND = 8
# A curve that spans less than this share of an axis gets another.
_LEAST_FILL = 0.15
# The states get no more axes than this, and nor do the controls.
_MOST_PANELS = 5
# Inches. The only panel of states is twice as high.
_LOW_PANEL = 1.2
# A bar's label needs this share of the time axis for each letter.
_LETTER_WIDTH = 0.013
# It needs this share more for its margins.
_LABEL_MARGIN = 0.008
_IN_BAR: dict[str, Any] = {"ha": "center", "va": "center", "size": 9, "parse_math": False}


def _label(value: Value) -> str:
    return str(tuple(value) if isinstance(value, tuple) else value)


def plot_simulation(
    t: Array,
    x: Array,
    controls: Controls,
    schedule: Schedule,
    values: Sequence[Value],
    *,
    title: str,
    warnings: list[str],
    state_names: Sequence[str] | None,
    control_names: Sequence[str] | None,
    calendar: Calendar | None = None,
) -> Figure:
    """States, controls and the schedule above one time axis. `warnings` shade the last mode."""
    states = x.shape[1]
    names = state_names or [f"$x_{{{i + 1}}}$" for i in range(states)]
    if len(names) != states:
        raise ProblemError(f"state_names has {len(names)} entries. Give {states}, one a state.")
    inputs = control_names or [f"$u_{{{i + 1}}}$" for i in range(controls.levels.shape[1])]
    groups = _of_like_size(x)
    panels = [("states", names, group) for group in groups]
    panels += [("controls", inputs, group) for group in _of_like_size(controls.levels)]
    t, edges, changes = (_on_axis(each, calendar) for each in (t, schedule.edges, controls.times))
    lanes = {"value": (list(values), schedule.sequence)}
    if switches := switch_names(values):
        parts = zip(switches, factors(values), zip(*schedule.sequence, strict=True), strict=True)
        lanes = {name: (factor.settings, own) for name, factor, own in parts}
    heights = [_LOW_PANEL] * len(panels)
    if panels and len(groups) < 2:
        heights[0] *= 2
    lane_margin = 0.2 if switches else 0.5
    heights += [lane_margin + 0.22 * len(own) for own, _ in lanes.values()]
    figure, column = plt.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        height_ratios=heights,
        figsize=(7, sum(heights) + 0.8),
        layout="constrained",
        FigureClass=Figure,
    )
    axes = column[:, 0]
    axes[0].set_title("\n".join([title, *warnings]), parse_math=False)
    for axis, (kind, every, group) in zip(axes, panels, strict=False):
        labels = [every[i] for i in group]
        for i, name in zip(group, labels, strict=True):
            # A legend leaves out labels that begin with an underscore, and stops at a bad formula.
            style = _line(i) | {
                "label": name if is_safe(str(name)) else f" {name}".replace("$", r"\$")
            }
            if kind == "states":
                axis.plot(t, x[:, i], **style)
            else:
                axis.stairs(controls.levels[:, i], changes, baseline=None, **style)
        axis.set_ylabel(kind if len(group) > 1 or len(every) == 1 else kind.removesuffix("s"))
        if len(labels) <= _MOST_IN_LEGEND:
            legend = axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
            as_written(legend.texts, labels)
        across = axis.get_xaxis_transform()
        axis.vlines(edges[1:-1], 0, 1, "0.88", linewidth=0.6, zorder=0, transform=across)
    for axis, (name, (settings, own)) in zip(axes[-len(lanes) :], lanes.items(), strict=True):
        rows = [settings.index(setting) for setting in own]
        axis.stairs(rows, edges, baseline=None, color="black", linewidth=1.5)
        axis.set_yticks(range(len(settings)), map(_label, settings), parse_math=False)
        axis.set(ylabel=name, ylim=(-0.4, len(settings) - 0.6))
    axes[-1].set_xlabel("time")
    axes[-1].set_xlim(edges[0], edges[-1])
    if calendar:
        locator = dates.AutoDateLocator(zone := calendar.origin.tz)
        axes[-1].xaxis.set_major_locator(locator)
        axes[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
        axes[-1].set_xlabel(f"time ({zone})" if zone else "time", parse_math=False)
    if warnings:
        axes[-1].axvspan(*edges[-2:], color=COLOURS[1], alpha=0.4)
    return cast(Figure, figure)


def _on_axis(times: Array, calendar: Calendar | None) -> Array:
    """Matplotlib counts dates in days."""
    if calendar is None:
        return times
    origin = dates.date2num(calendar.origin.to_pydatetime(warn=False))
    return np.asarray(origin + times * (calendar.unit / datetime.timedelta(days=1)))


def _of_like_size(rows: Array) -> list[list[int]]:
    """The columns, in groups whose curves each fill enough of a common axis to be read."""
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    # A constant has no shape to lose.
    spans = np.where(high - low > ROUNDING_ERROR * np.abs(high), high - low, np.inf)

    def fill(group: list[int]) -> float:
        whole = high[group].max() - low[group].min()
        return float(np.fmin(spans[group].min() / whole, 1.0)) if whole > 0 else 1.0

    groups: list[list[int]] = []
    for i in range(rows.shape[1]):
        best = max(groups, key=lambda group: min(fill([*group, i]), _LEAST_FILL), default=None)
        if best and (fill([*best, i]) >= _LEAST_FILL or len(groups) == _MOST_PANELS):
            best.append(i)
        else:
            groups.append([i])
    return groups


def _line(i: int) -> dict[str, Any]:
    return {
        "color": COLOURS[i % len(COLOURS)],
        "linestyle": _DASHES[i % len(_DASHES)],
        "linewidth": 1.5,
    }


_Timeline = Schedule | tuple[Sequence[Value], Sequence[float]]


class _Lane(NamedTuple):
    name: str
    settings: Sequence[Value]
    sequence: Sequence[Value]
    dwell: Array
    start_time: float


def _lanes(name: str, row: _Timeline, values: Sequence[Value]) -> list[_Lane]:
    sequence, dwell = (row.sequence, row.dwell_times) if isinstance(row, Schedule) else row
    sequence = [values[v] for v in checks.known_values(name, sequence, tuple(values))]
    dwell, start = np.asarray(dwell), getattr(row, "start_time", 0.0)
    if not (switches := switch_names(values)):
        return [_Lane(name, values, sequence, dwell, start)]
    parts = zip(switches, factors(values), zip(*sequence, strict=True), strict=True)
    return [
        _Lane(f"{name}: {switch}", factor.settings, *merged(own, dwell), start)
        for switch, factor, own in parts
    ]


def plot_timelines(
    rows: Mapping[str, _Timeline],
    values: Sequence[Value],
    axis: Axes | None = None,
    thickness: float = 0.7,
) -> Axes:
    """Draw schedules as labelled bars, one under another.

    A pair (sequence, dwell times) is drawn as it is, with equal neighbours left apart. With
    `Switches`, a schedule has a lane for each.
    """
    lanes = [lane for name, row in rows.items() for lane in _lanes(name, row, values)]
    if axis is None:
        axis = plt.subplots(figsize=(7, 0.8 + 0.38 * len(lanes)), layout="constrained")[1]
    for y, (_, settings, sequence, dwell, start_time) in enumerate(lanes):
        starts = start_time + np.cumsum(dwell) - dwell
        fills = [FILLS[list(settings).index(value) % len(FILLS)] for value in sequence]
        axis.barh(y, dwell, thickness, starts, color=fills, edgecolor="black", linewidth=0.6)
        for value, start, length in zip(sequence, starts, dwell, strict=True):
            if length > (_LABEL_MARGIN + _LETTER_WIDTH * len(_label(value))) * np.sum(dwell):
                axis.text(start + length / 2, y, _label(value), **_IN_BAR)
    axis.set_yticks(range(len(lanes)), names := [lane.name for lane in lanes])
    as_written(axis.get_yticklabels(), names)
    axis.set(xlabel="time", ylim=(len(lanes) - 0.5, -0.5))
    # A mode of no length would otherwise pin the axis, and cut off the frame of the last bar.
    axis.use_sticky_edges = False
    axis.margins(x=0.003)
    axis.spines[["left", "top", "right"]].set_visible(False)
    axis.tick_params(left=False)
    return axis
