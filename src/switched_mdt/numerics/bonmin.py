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

from ..errors import SolveError
from .ipopt import QUIET, Result
from .meter import Meter
from .program import Program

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


def run_bonmin(
    program: Program, binaries: str, meter: Meter, options: dict[str, Any], *, verbose: bool = False
) -> Result | None:
    """Solve with the group `binaries` integer. None means that time ran out with no answer.

    `options` are laid over the package's own.
    """
    for attempt in (_QUICK, _PATIENT):
        result = _run_once(program, binaries, meter, attempt | options, verbose)
        if result is None or result.status != "infeasible":
            return result
    raise SolveError(
        "Bonmin found no feasible schedule. Loosen the constraints, or try another master, more "
        "nodes or method='search'."
    )


def _run_once(
    program: Program, binaries: str, meter: Meter, options: dict[str, Any], verbose: bool
) -> Result | None:
    discrete = np.zeros(len(program.guess), bool)
    discrete[program.slices[binaries]] = True
    with meter.building():
        request: dict[str, Any] = {
            "functions": {name: f.serialize() for name, f in program.functions().items()},
            "arguments": {
                k: v.tolist() for k, v in ({"x0": program.guess} | program.bounds()).items()
            },
            "options": {**QUIET, "discrete": discrete.tolist(), "bonmin": options},
        }
    if meter.expired:
        return None
    limited = np.isfinite(meter.remaining)
    # Bonmin looks at its clock only between nodes; it must stop early enough to hand over.
    request["time_limit"] = max(0.9 * meter.remaining - 0.5, 0.05) if limited else None
    # The folder also keeps Bonmin from reading or leaving files in the user's.
    with tempfile.TemporaryDirectory(prefix="switched-mdt-") as folder:
        Path(folder, "request.json").write_text(json.dumps(request))
        try:
            run = subprocess.run(
                [sys.executable, "-P", str(_WORKER), str(os.getpid())],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                timeout=meter.remaining if limited else None,
                check=False,
            )
        except subprocess.TimeoutExpired as late:
            meter.add_child(0.0, late.timeout)
            return None
        log = run.stdout.decode(errors="replace")
        if verbose:
            print(log)
        if run.returncode:
            raise SolveError(
                f"Bonmin crashed (exit code {run.returncode}). Try other nodes or options, or "
                f"method='search'. Its last words: {log.strip()[-300:]!r}"
            )
        answer = json.loads(Path(folder, "answer.json").read_text())
    meter.add_child(answer["build_time"], answer["solve_time"])
    stopped = answer["status"] == "LIMIT_EXCEEDED"
    if answer["status"] == "SUCCESS" or (stopped and abs(answer["f"]) < 1e40):
        timed_out = limited and answer["wall_time"] >= 0.95 * request["time_limit"]
        status = "converged" if not stopped else "time_limit" if timed_out else "iteration_limit"
        z = np.clip(answer["x"], program.low, program.high)
        return Result(z, answer["f"] * program.cost_unit, status)
    return None if stopped else Result(program.guess, np.inf, "infeasible")
