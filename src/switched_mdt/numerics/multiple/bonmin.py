"""Run Bonmin in a process of its own.

Bonmin prints from C whatever its options say, overruns its time limit, ignores Ctrl-C and can
end with a segmentation fault. From outside, all four can be handled.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import SolveError, SolverCrash
from ..budget import Budget
from .ipopt import QUIET
from .program import Program, Result

_WORKER = Path(__file__).with_name("bonmin_worker.py")
# Warm starts, and giving up on the subproblems that fixed binaries leave degenerate, make the
# search through the tree several times faster. The barrier oracle is IPOPT's own default.
_QUICK: dict[str, Any] = {
    "algorithm": "B-BB",
    "warm_start": "optimum",
    "tol": 1e-6,
    "max_iter": 200,
    "nlp_failure_behavior": "fathom",
    "mu_oracle": "quality-function",
}
# Giving up on the root reads as infeasibility, so that verdict is checked from another side.
_PATIENT = _QUICK | {"max_iter": 1000, "mu_oracle": "probing", "num_resolve_at_root": 2}
# Bonmin looks at its clock only between nodes, so its own limit is a share of ours, less the
# seconds that its process needs to start and to hand over. It is never below the last figure.
_OWN_SHARE, _HANDOVER, _LEAST_LIMIT = 0.9, 0.5, 0.05
# Bonmin does not say which limit stopped it. Past this share of its time, it was the clock.
_NEARLY_ALL = 0.95
# With no schedule found, Bonmin reports an objective of 1e50.
_NO_ANSWER = 1e40
_LOG_SHOWN = 300


def run_bonmin(
    program: Program,
    binaries: str,
    budget: Budget,
    options: dict[str, Any],
    *,
    verbose: bool = False,
) -> Result | None:
    """Solve with the group `binaries` integer. None means that time ran out with no answer.

    `options` are laid over the package's own.
    """
    with budget.building():
        arguments = {"x0": program.guess} | program.bounds()
        job = {
            "functions": {name: f.serialize() for name, f in program.functions().items()},
            "arguments": {name: numbers.tolist() for name, numbers in arguments.items()},
        }
    settings = {**QUIET, "discrete": program.mask(binaries).tolist()}
    for attempt in (_QUICK, _PATIENT):
        if budget.expired:
            return None
        limit = max(_OWN_SHARE * budget.remaining - _HANDOVER, _LEAST_LIMIT)
        own = attempt | options | ({"time_limit": limit} if np.isfinite(limit) else {})
        answer = _run_worker(job | {"options": settings | {"bonmin": own}}, budget, verbose)
        if answer is None:
            return None
        if answer["status"] == "SUCCESS":
            status = "converged"
        elif answer["status"] != "LIMIT_EXCEEDED":
            continue
        elif abs(answer["f"]) < _NO_ANSWER:
            timed_out = answer["wall_time"] >= _NEARLY_ALL * limit
            status = "time_limit" if timed_out else "iteration_limit"
        else:
            return None
        point = np.clip(answer["x"], program.low, program.high)
        return Result(program.read(point), answer["f"] * program.cost_unit, status)
    raise SolveError(
        "Bonmin found no feasible schedule. Loosen the constraints, or try another master, more "
        "nodes or method='search'."
    )


def _run_worker(job: dict[str, Any], budget: Budget, verbose: bool) -> dict[str, Any] | None:
    """The worker's answer, or None if it had to be killed."""
    # The folder also keeps Bonmin from reading or leaving files in the user's.
    with tempfile.TemporaryDirectory(prefix="switched-mdt-") as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        try:
            run = subprocess.run(
                [sys.executable, "-P", str(_WORKER), str(os.getpid())],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=budget.remaining if np.isfinite(budget.remaining) else None,
                check=False,
            )
        except subprocess.TimeoutExpired as late:
            budget.add_child(0.0, late.timeout)
            return None
        log = run.stdout.decode(errors="replace")
        if verbose:
            print(log)
        if run.returncode:
            raise SolverCrash(
                f"Bonmin crashed (exit code {run.returncode}). Try other nodes or options, or "
                f"method='search'. Its last words: {log.strip()[-_LOG_SHOWN:]!r}"
            )
        answer = json.loads(Path(folder, "answer.json").read_text())
    budget.add_child(answer["build_time"], answer["solve_time"])
    return answer
