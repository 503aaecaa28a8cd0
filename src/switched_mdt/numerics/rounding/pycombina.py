"""Rounding by pycombina, as in the paper. It is imported only when asked for."""

import contextlib
import importlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from ...basics.checks import Indices
from ...errors import ProblemError, SolverCrash
from ..budget import Budget
from ..processes import pycombina_worker
from ..processes.runner import run_apart
from .task import Rounding, Task

# Seconds: pycombina needs a finite limit.
_MOST_TIME = 300.0
# Seconds. It needs a positive one too.
_LEAST_TIME = 0.05
# Seconds. Most jobs end sooner than a process starts, and Ctrl-C can wait this long.
_BRIEF = 0.25
# Seconds past the limit, for a process to start and to hand over.
_HANDOVER = 2.0


def import_pycombina() -> Any:
    """pycombina, without the notice that it prints on import."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return importlib.import_module("pycombina")
    except ImportError:
        raise ProblemError(
            "rounding='pycombina' needs pycombina, which is not on PyPI and needs a C++ compiler. "
            "Install it as https://pycombina.readthedocs.io/en/latest/install.html describes, "
            "or use rounding='exact'."
        ) from None


def by_pycombina(task: Task, budget: Budget) -> Rounding:
    """pycombina's branch and bound. It leaves the last mode free."""
    import_pycombina()
    weights = np.clip(task.weights, 0, 1)
    if weights.shape[1] == 1:
        return task.rounding(np.zeros(len(weights), np.int64), proven=True)
    # It shortens each dwell time by 1e-5 of a cell, so give it whole cells.
    whole = np.where(task.until[0] < 0, task.min_dwell, task.times[task.until[0]] - task.times[0])
    job = {
        "times": task.times,
        "weights": weights / weights.sum(axis=1, keepdims=True),
        "min_dwell": whole,
    }
    with budget.allowing(min(budget.remaining, _MOST_TIME)):
        indices, proven = _run_stoppably(job, budget)
    return task.rounding(indices, proven=proven)


def _run_stoppably(job: dict[str, Any], budget: Budget) -> tuple[Indices, bool]:
    """A brief try here, or else in a process of its own, since pycombina never looks for Ctrl-C."""
    reports: list[tuple[Indices, bool, float]] = []
    brief = min(max(budget.remaining, _LEAST_TIME), _BRIEF)
    pycombina_worker.work(job | {"seconds": brief}, reports.append)
    indices, proven, tried = reports[0]
    if proven or (seconds := budget.remaining) <= _BRIEF:
        return indices, proven
    script = Path(pycombina_worker.__file__)
    ended = run_apart(script, job | {"seconds": seconds}, seconds + _HANDOVER)
    if ended.code:
        raise SolverCrash(f"pycombina crashed (exit code {ended.code}): {ended.log}")
    indices, proven, cpu_time = ended.report or (indices, False, ended.cpu_time)
    # The process does the try's work again, and the method is charged for it once.
    budget.add_child(0.0, cpu_time - tried)
    return indices, proven
