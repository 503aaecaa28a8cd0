"""Run Bonmin in a process of its own.

Bonmin prints from C whatever its options say, overruns its time limit, ignores Ctrl-C and can
end with a segmentation fault. From outside, all four can be handled.
"""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ProblemError, SolveError, SolverCrash
from ...status import Status
from ..budget import Budget
from ..processes import bonmin_worker
from ..processes.runner import run_apart
from .ipopt import QUIET
from .nlp import Nlp, Result

_WORKER = Path(bonmin_worker.__file__)
# Warm starts make the search through the tree several times faster. Fixed binaries leave some
# subproblems degenerate, and those take hundreds of iterations. One that exceeds the cap is solved
# again from a cold start before its branch is dropped. The barrier oracle is IPOPT's own default.
_QUICK: dict[str, Any] = {
    "algorithm": "B-BB",
    "warm_start": "optimum",
    "tol": 1e-6,
    "max_iter": 1000,
    "nlp_failure_behavior": "fathom",
    "mu_oracle": "quality-function",
}
# Giving up on the root reads as infeasibility, so that verdict is checked from another side.
_PATIENT = _QUICK | {"max_iter": 3000, "mu_oracle": "probing", "num_resolve_at_root": 2}
# Bonmin looks at its clock only between nodes, so its own limit is this share of ours.
# Its clock counts CPU time. On a busy machine ours runs out first, and its last report stands.
_OWN_SHARE = 0.9
# Seconds that are taken off as well, for its process to start and to hand over.
_HANDOVER = 0.5
# Seconds. It needs a positive limit.
_LEAST_LIMIT = 0.05
# Bonmin does not say which limit stopped it. Past this share of its time, it was the clock.
_NEARLY_ALL = 0.95
# With no schedule found, Bonmin reports an objective of 1e50.
_NO_ANSWER = 1e40
_LOG_SHOWN = 300
_DROPPED = (
    "IPOPT did not converge on {} of Bonmin's subproblems, within its option max_iter. Bonmin "
    "drops the branch below such a subproblem, so it may have missed a better schedule."
)


def run_bonmin(
    nlp: Nlp,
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
        arguments = {"x0": nlp.guess} | nlp.bounds()
        job = {
            "functions": {name: f.serialize() for name, f in nlp.functions().items()},
            "arguments": arguments,
        }
    settings = {**QUIET, "discrete": nlp.mask(binaries).tolist()}
    rescued = None
    for attempt in (_QUICK, _PATIENT):
        if budget.expired:
            return rescued
        limit = max(_OWN_SHARE * budget.remaining - _HANDOVER, _LEAST_LIMIT)
        own = attempt | options | ({"time_limit": limit} if np.isfinite(limit) else {})
        answer = _run_worker(job | {"options": settings | {"bonmin": own}}, budget, verbose)
        if answer["status"] == "ERROR":
            _refuse_bad_options(answer, options)
        found = abs(answer.get("f", np.inf)) < _NO_ANSWER
        if answer["status"] == "SUCCESS":
            return _result(nlp, answer, Status.CONVERGED)
        if answer["status"] in ("LIMIT_EXCEEDED", "UNFINISHED"):
            timed_out = answer.get("solve_time", np.inf) >= _NEARLY_ALL * limit
            status = Status.TIME_LIMIT if timed_out else Status.ITERATION_LIMIT
            return _result(nlp, answer, status) if found else rescued
        if answer["status"] == "ERROR" and found:
            rescued = _result(nlp, answer, Status.STALLED)
    if rescued:
        return rescued
    raise SolveError(
        "Bonmin found no feasible schedule. It is local and keeps to the master, so one may still "
        "exist. Try another master, more nodes or method='search'."
    )


def _result(nlp: Nlp, answer: dict[str, Any], status: Status) -> Result:
    point = np.clip(answer["x"], nlp.low, nlp.high)
    # Only the log has these counts.
    counts = re.findall(r"Cbc000[15]I .* and (\d+) nodes", answer["log"])
    tree_nodes = int(counts[-1]) if counts else None
    unsolved = _unsolved(answer["log"])
    notes = (_DROPPED.format(unsolved),) if unsolved else ()
    if unsolved:
        status = Status.merged(status, Status.ITERATION_LIMIT)
    objective = answer["f"] * nlp.cost_unit
    return Result(nlp.read(point), objective, status, tree_nodes=tree_nodes, notes=notes)


def _unsolved(log: str) -> int:
    """The log has a line for each solve. A failure is final unless a second try follows it."""
    solves = re.findall(r"NLP0014I.*", log)
    return sum(
        "FAILED" in solve and "resolve robustness" not in following
        for solve, following in itertools.pairwise([*solves, ""])
    )


def _refuse_bad_options(answer: dict[str, Any], options: dict[str, Any]) -> None:
    if unknown := re.search(r"No such BONMIN option: (\S+)", answer["message"]):
        raise ProblemError(f"Bonmin has no option {unknown[1]!r}. Check its spelling.")
    if options and "Uncaught error" not in answer["message"]:
        named = {name: given for name, given in options.items() if name in answer["log"]}
        raise ProblemError(
            f"Bonmin refuses a setting in options={named or options}. Check its type and range."
        )


def _run_worker(job: dict[str, Any], budget: Budget, verbose: bool) -> dict[str, Any]:
    """The worker's answer; or, if it had to be killed, the best that it had seen."""
    ended = run_apart(_WORKER, job, budget.remaining)
    if verbose:
        print(ended.log)
    if ended.code:
        raise SolverCrash(
            f"Bonmin crashed (exit code {ended.code}). Try other nodes or options, or "
            f"method='search'. Its last words: {ended.log.strip()[-_LOG_SHOWN:]!r}"
        )
    answer: dict[str, Any] = {"status": "UNFINISHED", "log": ended.log} | (ended.report or {})
    budget.add_child(answer.get("build_time", 0.0), answer.get("solve_time", ended.cpu_time))
    return answer
