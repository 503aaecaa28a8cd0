"""What a result was computed with, and on."""

import functools
import hashlib
import platform
from importlib import metadata
from pathlib import Path

import numpy as np

from ..model.problem import Problem


def versions(*extra: str) -> str:
    found = [f"python {platform.python_version()}"]
    for name in ("switched-mdt", "casadi", "numpy", "scipy", "daqp", *extra):
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"{name} unknown")
    return " / ".join(found)


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()} / {platform.machine()} {platform.system()}"
    )


@functools.cache
def package_source() -> str:
    """A digest of every source file of the package."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return digest(*(path.read_text(encoding="utf-8") for path in files))


def problem_content(problem: Problem) -> str:
    """A digest of the traced model, so that data files and imported helpers count too."""
    plant = problem.plant
    functions = [f.serialize() for f in (*plant.rates, *plant.paths, plant.terminal)]
    ends = (np.asarray(problem.x0).tolist(), problem.horizon, problem.periodic_states)
    numbers = (*ends, problem.start_time, problem.control_bounds)
    rules = [(type(rule).__name__, vars(rule)) for rule in problem.rulebook.rules]
    past = problem.rulebook.past
    settings = (problem.values, problem.switch_cost, problem.last_mode)
    served = past and (past.sequence, past.dwell_times.tolist())
    return digest(*functions, repr((numbers, rules, served, settings)))


def digest(*parts: str) -> str:
    """It starts with a letter, so that a spreadsheet never takes it for a number."""
    return "h" + hashlib.sha256("\0".join(parts).encode()).hexdigest()[:15]
