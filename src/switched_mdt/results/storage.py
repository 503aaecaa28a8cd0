"""The JSON form of a solution, and atomic writing."""

import contextlib
import dataclasses
import json
import math
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..basics import checks
from ..basics.checks import Value
from ..errors import ProblemError
from ..model.schedule import Controls, Schedule
from ..model.switches import combination, switch_names
from ..status import Status
from .labels import restored, stored
from .stats import Costs, Iterate, Stats

FORMAT = "switched_mdt.solution"
VERSION = 4
# The fields that came with each version, and what stands in for them in an earlier file.
_ADDED_IN: dict[int, dict[str, Any]] = {
    2: {"soft_cost": 0.0, "switches": []},
    4: {"costs": None, "state_names": None, "control_names": None},
}


def write_atomically(
    path: str | os.PathLike[str], content: str | bytes, encoding: str = "utf-8"
) -> None:
    """Replace the file in one step, so that a crash leaves either the old file or the new.

    A pipe or a device is written to, and not replaced.
    """
    data = content.encode(encoding) if isinstance(content, str) else content
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(data)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _finite(item: Any) -> Any:
    return None if isinstance(item, float) and not math.isfinite(item) else item


def to_json(solution: dict[str, Any]) -> str:
    """The fields of a solution as strict JSON."""
    return json.dumps(content_of(solution), allow_nan=False) + "\n"


def content_of(solution: dict[str, Any]) -> dict[str, Any]:
    schedule, controls, stats = solution["schedule"], solution["controls"], solution["stats"]
    history = [
        step._asdict() | {"sequence": stored(step.sequence), "objective": _finite(step.objective)}
        for step in stats.history
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "cost": solution["cost"],
        "status": solution["status"],
        "short_last_mode": solution["short_last_mode"],
        "soft_cost": solution["soft_cost"],
        "costs": solution["costs"] and solution["costs"]._asdict(),
        "state_names": solution["state_names"],
        "control_names": solution["control_names"],
        "switches": switch_names(solution["values"]),
        "values": stored(solution["values"]),
        "schedule": {
            "sequence": stored(schedule.sequence),
            "dwell_times": schedule.dwell_times.tolist(),
            "start_time": schedule.start_time,
        },
        "stats": {name: _finite(item) for name, item in vars(stats).items()} | {"history": history},
        "controls": {"times": controls.times.tolist(), "levels": controls.levels.tolist()},
        "t": solution["t"].tolist(),
        "x": solution["x"].tolist(),
    }


def read_json(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the solution in a file."""
    content = read_versioned(path, FORMAT, VERSION)
    with reporting_damage(path):
        return fields_of(content)


def read_versioned(path: str | os.PathLike[str], name: str, latest: int) -> dict[str, Any]:
    """The content of a file whose format has that `name`."""
    fault = f"{path} is not a saved {name.rpartition('.')[2]}"
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"{fault}: it is not JSON ({error}).") from None
    if not isinstance(content, dict) or content.get("format") != name:
        raise ProblemError(f"{fault}: its format is not {name!r}.")
    if content.get("version") not in range(1, latest + 1):
        raise ProblemError(
            f"{path} has format version {content.get('version')!r}, and this release reads "
            f"up to version {latest}. Upgrade switched_mdt."
        )
    return content


@contextlib.contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ProblemError(f"{path} is damaged: {cause}") from None


def values_of(content: dict[str, Any]) -> tuple[Value, ...]:
    values = checks.values("values", restored(content["values"]))
    names = content["switches"]
    return tuple(combination(names, value) for value in values) if names else values


def costs_of(content: dict[str, Any]) -> Costs | None:
    costs = content["costs"]
    return costs and Costs(*(checks.number(part, costs[part]) for part in Costs._fields))


def fields_of(content: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `content_of`, for any version."""
    for version, added in _ADDED_IN.items():
        content = added | content if content["version"] < version else content
    stats = Stats(**content["stats"])
    for name in "method", "shooting", "integrator":
        checks.text(name, getattr(stats, name))
    for name in "build_time", "solve_time", "verify_time":
        checks.number(name, getattr(stats, name))
    notes = checks.items("notes", stats.notes)
    history = tuple(
        Iterate(**{k: restored(step[k]) for k in step}) for step in content["stats"]["history"]
    )
    t, x = checks.increasing("t", content["t"]), checks.array("x", content["x"])
    if x.ndim != 2 or len(x) != len(t):
        raise ProblemError("x needs a row for each entry of t.")
    sequence = restored(content["schedule"]["sequence"])
    schedule = Schedule(**content["schedule"] | {"sequence": sequence})
    values, controls = values_of(content), Controls(**content["controls"])
    sizes = {"state_names": x.shape[1], "control_names": controls.levels.shape[1]}
    return {
        **{name: checks.names(name, content[name], size) for name, size in sizes.items()},
        "costs": costs_of(content),
        "cost": checks.number("cost", content["cost"]),
        "soft_cost": checks.number("soft_cost", content["soft_cost"]),
        "schedule": schedule.among(values),
        "t": t,
        "x": x,
        "controls": controls,
        "values": values,
        "status": Status(checks.text("status", content["status"])),
        "stats": dataclasses.replace(stats, history=history, notes=tuple(notes)),
        "short_last_mode": checks.flag("short_last_mode", content["short_last_mode"]),
    }
