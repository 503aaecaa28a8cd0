"""Rounding by pycombina, as in the paper. It is imported only when asked for."""

import contextlib
import importlib
import io
from typing import Any

import numpy as np

from ...errors import ProblemError
from ..budget import Budget
from .task import Rounding, Task

# Seconds: pycombina needs a positive and finite limit.
_LEAST_TIME, _MOST_TIME = 0.05, 300.0


def import_pycombina() -> Any:
    """pycombina, without the notice that it prints on import."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return importlib.import_module("pycombina")
    except ImportError:
        raise ProblemError(
            "rounding='pycombina' needs pycombina, which is not on PyPI and needs a C++ compiler. "
            "Install it as https://pycombina.readthedocs.io describes, or use rounding='exact'."
        ) from None


def by_pycombina(task: Task, budget: Budget) -> Rounding:
    """pycombina's branch and bound. It leaves the last mode free."""
    pycombina = import_pycombina()
    weights = np.clip(task.weights, 0, 1)
    if weights.shape[1] == 1:
        return task.rounding(np.zeros(len(weights), np.int64), proven=True)
    problem = pycombina.BinApprox(
        task.times, (weights / weights.sum(axis=1, keepdims=True)).T.copy(), binary_threshold=0.0
    )
    problem.set_min_up_times(np.array(task.min_dwell))
    solver = pycombina.CombinaBnB(problem)
    solver.solve(verbosity=0, max_cpu_time=max(min(budget.remaining, _MOST_TIME), _LEAST_TIME))
    if solver.status == "User interrupt":
        raise KeyboardInterrupt
    indices = np.asarray(problem.b_bin).argmax(axis=0)
    return task.rounding(indices, proven=solver.status == "Optimal solution found")
