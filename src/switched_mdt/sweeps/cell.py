"""One cell of a sweep: a problem, a method and a number of nodes, solved and timed."""

import statistics
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca

from ..basics import checks
from ..basics.options import assign, checked_init
from ..basics.source import digest, package_source
from ..errors import ProblemError, SolveError, SolverCrash
from ..methods.base import Method
from ..model.problem import Problem
from ..results.labels import is_literal
from ..results.solution import Relaxation, Solution
from ..solving import relax, solve
from ..status import Status
from . import fingerprints, provenance
from .packing import Named, as_named, is_library
from .records import Failure, Record
from .targets import Loader, method_named, model_file, prepare

# Decimals of a second. More would be noise.
_TIME_DIGITS = 5
# These may be gone at the next try, with no change to the code.
_OF_THE_MACHINE = SolverCrash, ImportError, MemoryError, OSError


class Task(NamedTuple):
    """A cell's problem with its parameters, its method (None to relax), and `solve`'s keywords."""

    problem: Problem
    method: Method | None
    options: dict[str, Any]

    @property
    def is_refused(self) -> bool:
        return bool(self.method and self.method.refused(self.problem))


@checked_init
@dataclass(frozen=True)
class Cell:
    """What one row of a sweep's table is to hold.

    Parameters
    ----------
    problem
        A benchmark's name, or ``model.py:problem``.
    method
        A method's name, ``"relaxed"``, ``"pycombina"`` for CIA with that rounding,
        ``"cia+sto"`` for ``CIA(sto=True)``; or ``file.py:name``.
    nodes
        The paper's N.
    shooting
        As for `solve`.
    time_limit
        Seconds for each solve. No repeat begins once the cell has used this long.
    repeats
        How many solves the times are averaged over.
    parameters
        Keywords of `Problem`, names in its ``params``, or ``master``,
        ``master_length`` or ``integrator``.
    """

    problem: str | Named
    method: str | Named
    nodes: int
    shooting: str = "auto"
    time_limit: float = 120.0
    repeats: int = 1
    parameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.method, Named) and not model_file(str(self.method)):
            method_named(self.method)
        checks.choice("shooting", self.shooting, ["auto", "multiple"])
        assign(
            self,
            problem=self.problem if isinstance(self.problem, Named) else str(self.problem),
            method=self.method if isinstance(self.method, Named) else str(self.method),
            shooting=str(self.shooting),
            nodes=checks.count("nodes", self.nodes, most=checks.MAX_NODES),
            repeats=checks.count("repeats", self.repeats),
            time_limit=checks.number("time_limit", self.time_limit, positive=True),
            parameters=checks.plain(self.parameters),
        )
        if not is_literal(self.parameters):
            raise ProblemError(
                f"parameters must be plain numbers, text, lists or dicts, not {self.parameters}. "
                "sm.compare can vary anything else."
            )

    def task(self, model: Problem, method: Method | None) -> Task:
        """What to solve, given what the cell's problem and method stand for."""
        applied = as_named(self.problem).applied
        changes = {name: given for name, given in self.parameters.items() if name not in applied}
        problem, options = prepare(model, changes)
        if "master" in options:
            master = checks.values("master", options["master"])
            checks.known_values("master", master, problem.values)
        # One sweep may vary the master across methods, of which only some have one.
        if method is None or "master" not in method.takes:
            options.pop("master", None)
        return Task(problem, method, options | {"nodes": self.nodes, "time_limit": self.time_limit})

    def fingerprint(self, problem: Problem) -> str:
        """Equal in two processes only if both have the same package, files and model."""
        texts = [as_named(target).content for target in (self.problem, self.method)]
        files = filter(None, (model_file(text) for text in texts if isinstance(text, str)))
        sources = [path.read_text(encoding="utf-8", errors="replace") for path, _ in files]
        return digest(self._setting(problem), *sources)

    def own_code(self, task: Task) -> list[str]:
        """The names of the user's method and rules in it, which no digest can see into."""
        rules = task.problem.rulebook.rules
        names = {type(rule).__name__ for rule in rules if not fingerprints.is_built_in(rule)}
        is_ours = task.method is None or fingerprints.is_built_in(task.method)
        return sorted(names) + [str(self.method)] * (not is_ours)

    def stamp(self, task: Task, revisions: Mapping[str, str]) -> str:
        """Changes with anything that could change the row, if the `revisions` are true."""
        labels = [revisions.get(name) for name in self.own_code(task)]
        method: Any = as_named(self.method).definition
        if fingerprints.is_built_in(task.method):
            method = type(task.method).__name__, vars(task.method)
        settings = fingerprints.exactly((method, labels))
        return digest(self._setting(task.problem), settings)

    def _setting(self, problem: Problem) -> str:
        model = fingerprints.content(problem)
        settings = repr((self.record("").key[1:], float(self.time_limit), self.repeats))
        return digest(package_source(), self._versions(), model, settings)

    def _versions(self) -> str:
        method = as_named(self.method)
        extra = ["pycombina"] if "pycombina" in (method.definition or method.name) else []
        return provenance.versions(*extra)

    def record(self, status: str, **results: Any) -> Record:
        """A row for this cell."""
        settings: dict[str, Any] = {
            "problem": str(self.problem),
            "method": str(self.method),
            "definition": as_named(self.method).definition,
            "nodes": self.nodes,
            "shooting": self.shooting,
            "time_limit": self.time_limit,
            "parameters": dict(sorted(self.parameters.items())),
            "versions": self._versions(),
            "hardware": provenance.hardware(),
        }
        return Record(status=str(status), **settings | results)

    def measure(self) -> Record:
        """Solve in this process. Each repeat starts from a new problem, with nothing built."""
        ca.has_nlpsol("ipopt")  # Loads it, which is no part of a solve.
        started, runs, fingerprint = time.monotonic(), list[Solution | Relaxation](), ""
        while not runs or (
            len(runs) < self.repeats and time.monotonic() - started < self.time_limit
        ):
            loader = Loader()
            task = self.task(loader.problem(self.problem), loader.method(self.method))
            fingerprint = fingerprint or self.fingerprint(task.problem)
            try:
                runs.append(self._solve(task))
            except Exception as error:
                status = Failure.REFUSED if task.is_refused else Failure.FAILED
                status = Failure.CRASHED if isinstance(error, _OF_THE_MACHINE) else status
                return self.record(status, message=_explained(error), fingerprint=fingerprint)
            if runs[-1].status == Status.TIME_LIMIT:
                break
        return self._summary(runs, fingerprint)

    def _summary(self, runs: list[Solution | Relaxation], fingerprint: str) -> Record:
        last = runs[-1]
        build = statistics.mean(run.stats.build_time for run in runs)
        rest = statistics.mean(run.stats.solve_time for run in runs)
        results: dict[str, Any] = {
            "build_time": round(build, _TIME_DIGITS),
            "solve_time": round(rest, _TIME_DIGITS),
        }
        if len(runs) > 1:
            spread = statistics.stdev(run.stats.build_time + run.stats.solve_time for run in runs)
            results["time_spread"] = round(spread, _TIME_DIGITS)
        if isinstance(last, Solution):
            results["tree_nodes"] = last.stats.tree_nodes
            results["sequence"] = last.schedule.sequence
            results["dwell_times"] = tuple(last.schedule.dwell_times.tolist())
            results["short_last_mode"] = last.short_last_mode
        return self.record(
            last.status,
            cost=last.cost,
            repeats=len(runs),
            binaries=last.stats.binaries,
            eta=last.stats.eta,
            message=" ".join(last.stats.notes),
            fingerprint=fingerprint,
            **results,
        )

    def _solve(self, task: Task) -> Solution | Relaxation:
        if task.method is None:
            return relax(task.problem, **task.options)
        return solve(task.problem, task.method, shooting=self.shooting, **task.options)


def _explained(error: Exception) -> str:
    """The error, and the last line of the user's own code that it passed through."""
    is_ours = isinstance(error, ProblemError | SolveError)
    message = str(error) if is_ours else f"{type(error).__name__}: {error}"
    places = [
        f" (in {frame.f_code.co_name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_library(frame.f_code.co_filename)
    ]
    return message + "".join(places[-1:])
