"""One call of pycombina. It may be run as a script, so it imports nothing of the package."""

import importlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def work(job: dict[str, Any], report: Callable[[tuple[Any, bool, float]], None]) -> None:
    pycombina = importlib.import_module("pycombina")
    started = time.process_time()
    problem = pycombina.BinApprox(job["times"], job["weights"].T.copy(), binary_threshold=0.0)
    problem.set_min_up_times(job["min_dwell"])
    solver = pycombina.CombinaBnB(problem)
    solver.solve(verbosity=0, max_cpu_time=job["seconds"])
    proven = solver.status == "Optimal solution found"
    indices = np.asarray(problem.b_bin).argmax(axis=0)
    report((indices, proven, time.process_time() - started))
