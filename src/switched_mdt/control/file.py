"""A controller's memory as versioned JSON. It holds nothing of the model."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics import checks
from ..basics.checks import Value
from ..errors import ProblemError
from ..model.calendar import Calendar
from ..model.problem import Problem
from ..model.schedule import Controls, Schedule
from ..model.series import Series
from ..model.switches import switch_names
from ..results import storage
from ..results.labels import stored
from ..results.solution import Solution
from ..status import Status
from .record import History, Mode, Row, Step

FORMAT = "switched_mdt.controller"
VERSION = 1


class Memory(NamedTuple):
    """`data` has the params that the steps were given, to cost the time until the next one."""

    history: History
    rows: list[Row]
    log: list[Step]
    plan: Solution | None
    data: Mapping[str, Any]


def write(path: str | os.PathLike[str], memory: Memory, problem: Problem) -> None:
    values, calendar = problem.values, problem.calendar

    def index(value: Value) -> int | None:
        return values.index(value) if value in values else None

    def row_of(row: Row) -> dict[str, Any]:
        x = [level if math.isfinite(level) else None for level in row.x]
        return row._asdict() | {"x": x, "costs": row.costs and row.costs._asdict()}

    content = {
        "format": FORMAT,
        "version": VERSION,
        "switches": switch_names(values),
        "values": stored(values),
        **_sizes(problem),
        "origin": calendar and calendar.origin.isoformat(),
        "unit_seconds": calendar and calendar.unit.total_seconds(),
        "modes": [[index(value), begins] for value, begins in memory.history.modes],
        "steps": list(map(row_of, memory.rows)),
        "log": [step._asdict() | {"value": index(step.value)} for step in memory.log],
        "plan": memory.plan and storage.content_of(vars(memory.plan)),
        "data": {name: _stored_entry(entry) for name, entry in memory.data.items()},
    }
    storage.write_atomically(path, json.dumps(content, allow_nan=False) + "\n")


def _sizes(problem: Problem) -> dict[str, Any]:
    return {
        "states": problem.plant.stated_nx,
        "state_names": problem.state_names and list(problem.state_names),
        "controls": problem.plant.nu,
        "control_names": problem.control_names and list(problem.control_names),
    }


def _stored_entry(entry: Any) -> Any:
    if isinstance(entry, Series):
        points = {"times": entry.times.tolist(), "data": entry.data.tolist()}
        return points | {"kind": entry.kind, "end": float(entry.end)}
    # JSON has no infinity, and NumPy reads it from text.
    return np.where(np.isfinite(entry), np.array(entry, object), np.array(entry, str)).tolist()


def read(path: str | os.PathLike[str], problem: Problem) -> Memory:
    """In the problem's own values, and on its clock."""
    content = storage.read_versioned(path, FORMAT, VERSION)
    with storage.reporting_damage(path):
        saved = storage.values_of(content)
        misfit = _misfit(content, saved, problem)
    if misfit:
        raise ProblemError(
            f"{path} was saved for another plant: {misfit}. Begin anew, and give the problem "
            "what is in force as previous."
        )
    with storage.reporting_damage(path):
        values = [problem.values[k] for k in checks.known_values("values", saved, problem.values)]
        return _memory(content, dict(enumerate(values)), problem)


def _misfit(content: dict[str, Any], saved: tuple[Value, ...], problem: Problem) -> str | None:
    try:
        is_known = len(checks.known_values("", saved, problem.values)) == len(problem.values)
    except ProblemError:
        is_known = False
    if not is_known:
        return f"its values are {list(saved)}, and the problem's are {list(problem.values)}"
    unit = problem.calendar and problem.calendar.unit.total_seconds()
    for name, own in (_sizes(problem) | {"unit_seconds": unit}).items():
        # Names and dates may be added or dropped.
        if None not in (own, content[name]) and own != content[name]:
            return f"it has {name} {content[name]}, and this controller has {own}"
    return None


def _memory(content: dict[str, Any], values: dict[int, Value], problem: Problem) -> Memory:
    shift = _shift(content["origin"], problem.calendar)

    def time(given: Any) -> float:
        return checks.number("A time", given) + shift

    def row_of(row: dict[str, Any]) -> Row:
        x = tuple(-math.inf if level is None else checks.number("x", level) for level in row["x"])
        control = row["control"]
        if len(x) != content["states"] or len(control or ()) not in (0, content["controls"]):
            raise ProblemError("a step has too few states or controls, or too many.")
        return Row(
            time(row["asked"]),
            time(row["t"]),
            checks.flag("is_on_tick", row["is_on_tick"]),
            checks.flag("is_late", row["is_late"]),
            checks.flag("is_reported", row["is_reported"]),
            x,
            control if control is None else tuple(checks.array("control", control).tolist()),
            Status(checks.text("status", row["status"])),
            storage.costs_of(row),
        )

    def step_of(step: dict[str, Any]) -> Step:
        value = None if step["value"] is None else values[step["value"]]
        status, notes = Status(step["status"]), tuple(step["notes"])
        return Step(time(step["t"]), value, step["cost"], status, step["seconds"], notes)

    modes = tuple(Mode(values[index], time(begins)) for index, begins in content["modes"])
    rows = list(map(row_of, content["steps"]))
    for times in [mode.begins for mode in modes], [row.t for row in rows]:
        if times != sorted(times):
            raise ProblemError("its times do not increase.")
    plan = content["plan"] and _moved(
        Solution(**storage.fields_of(content["plan"])), problem, shift
    )
    data = {name: _restored_entry(entry, shift) for name, entry in dict(content["data"]).items()}
    return Memory(History(modes), rows, list(map(step_of, content["log"])), plan, data)


def _shift(origin: str | None, calendar: Calendar | None) -> float:
    """What today's clock reads at the file's origin."""
    return calendar.time_of("The file's origin", origin) if origin and calendar else 0.0


def _moved(plan: Solution, problem: Problem, shift: float) -> Solution:
    modes = plan.schedule.among(problem.values)
    return replace(
        plan,
        schedule=Schedule(modes.sequence, modes.dwell_times, modes.start_time + shift),
        t=plan.t + shift,
        controls=Controls(plan.controls.times + shift, plan.controls.levels),
        values=problem.values,
    )


def _restored_entry(entry: Any, shift: float) -> Any:
    if not isinstance(entry, dict):
        return entry if isinstance(entry, int) else np.array(entry, float)
    series = Series(np.add(entry["times"], shift), entry["data"], entry["kind"])
    series.end = entry["end"] + shift
    return series
