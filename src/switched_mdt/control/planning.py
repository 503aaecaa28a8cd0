"""One step's plan: a new one if there is any, and else the safest inputs that keep the rules."""

import contextlib
import copy
from dataclasses import dataclass, replace

from ..attempts import noted
from ..basics.options import assign
from ..errors import ProblemError, SolveError
from ..methods.base import Method
from ..model.problem import Problem
from ..model.rulebook import Excusable
from ..model.rules import Unavailable
from ..numerics.budget import Budget
from ..numerics.feasibility import may_be_feasible
from ..results.solution import Solution
from ..solving import solve
from ..status import Status
from .easing import excuses
from .recovery import as_it_goes, keeps_rules, rest_of, softened

# The share of the time limit that may go to finding out what the past must be excused.
_EASING = 0.5
# Each solve gets this share of it, whatever came before.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Planner:
    """The arguments of `solve`."""

    method: Method
    time_limit: float | None
    nodes: int | None
    integrator: str

    def eased(
        self, problem: Problem, old: Solution | None, budget: Budget
    ) -> tuple[Problem, list[str]]:
        """With rules that can be kept after its past, and a note on each that had to give."""
        rest = old and rest_of(old, problem)
        # Following the old plan is better than easing a rule, unless time is owed beyond its end.
        if rest and not problem.rulebook.duties and keeps_rules(rest, problem):
            return problem, []
        with budget.share(_EASING):
            credits, notes = excuses(problem.rulebook, budget)
        return excusing(problem, credits), notes

    def plan(self, problem: Problem, old: Solution | None, budget: Budget) -> Solution:
        rest = old and rest_of(old, problem)
        start = old if rest else None
        try:
            return self._viable(problem, self._solved(problem, start, budget), budget)
        except SolveError as error:
            failure = error
        fallback = None
        if old and rest and keeps_rules(rest, problem):
            with contextlib.suppress(SolveError):
                fallback, faults = as_it_goes(problem, rest, replace(old, status=Status.FALLBACK))
                why = f"no new plan was found, so this is the rest of the last one. {failure}"
                stats = replace(fallback.stats, notes=(why, *fallback.stats.notes))
                fallback = replace(fallback, stats=stats)
                if not faults:
                    return fallback
        if found := self._way_back(problem, start, budget) or fallback:
            return found
        lack = "does not fit the value in force or the rules" if rest else "has run out"
        lack = f"the last one {lack}" if old else "there is none to fall back on"
        raise SolveError(f"Found no new plan, and {lack}. {failure}") from failure

    def _solved(self, problem: Problem, start: Solution | None, budget: Budget) -> Solution:
        limit = self.time_limit
        try:
            return solve(
                problem,
                self.method,
                nodes=self.nodes,
                time_limit=limit and max(budget.remaining, _LEAST_SHARE * limit),
                start=start if "start" in self.method.takes else None,
                integrator=self.integrator,
            )
        except (ProblemError, SolveError):
            raise
        except Exception as error:
            # A plant needs an input whatever has gone wrong, even in a solver's own code.
            raise SolveError(repr(error)) from error

    def _way_back(
        self, problem: Problem, start: Solution | None, budget: Budget
    ) -> Solution | None:
        """The plan that breaks the constraints least, by how far and for how long."""
        for variant in softened(problem) if problem.constrained else ():
            with contextlib.suppress(ProblemError, SolveError):
                found = self._solved(variant, start, budget)
                plan = rest_of(found, problem)
                assert plan is not None
                result, faults = as_it_goes(problem, plan, found)
                return replace(result, status=Status.RECOVERING) if faults else result
        return None

    def _viable(self, problem: Problem, plan: Solution, budget: Budget) -> Solution:
        """Solve again while the first value is a dead end for a period that outlasts the horizon.

        The last start of a day may else go to a run that is too short for its `TimeOn`.
        """
        book, t = problem.rulebook, problem.start_time
        stops = [p.stop for _, p in book.duty_periods if p.start <= book.slack]
        if book.ticks is None or max(stops, default=0.0) <= book.latest_end + book.slack:
            return plan
        with contextlib.suppress(ProblemError, SolveError):
            longer, until = problem.replace(horizon=max(stops), last_mode="free"), t + book.ticks[1]

            def is_possible(banned: list[object]) -> bool:
                rules = [*longer.rules, *([Unavailable(banned, t, until)] if banned else [])]
                return may_be_feasible(longer.replace(rules=rules).rulebook, budget)

            dead_ends, other = list[object](), plan
            while not is_possible([v for v in problem.values if v != other.value(t)]):
                dead_ends.append(other.value(t))
                if not is_possible(dead_ends):
                    return plan
                rules = [*problem.rules, Unavailable(dead_ends, t, until)]
                other = self._solved(problem.replace(rules=rules), other, budget)
            if dead_ends:
                return noted(other, f"{dead_ends[0]!r} now would leave TimeOn no way to be kept.")
        return plan


def excusing(problem: Problem, credits: dict[Excusable, float]) -> Problem:
    """With those entries added to its `Rulebook.excused`."""
    if not credits:
        return problem
    assign(problem := copy.copy(problem), excused={**problem.excused, **credits})
    return problem.replace()
