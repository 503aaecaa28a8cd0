"""What a user's method may be, and may return: a plain function, and a plain schedule."""

import inspect
import os
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .basics.options import assign
from .errors import ProblemError
from .methods.base import Method, Proposal, Request
from .model.problem import NominalProblem
from .model.schedule import Controls, Schedule
from .numerics.request import DEFAULT_NODES
from .results.solution import Simulation, Solution
from .simulating import stated_plan
from .status import Status

# A call that lasts so many seconds on the clock, and uses under so small a share of them, has had
# its work done elsewhere. A busy machine alone does not explain that.
_LONG_CALL = 1.0
_IDLE_SHARE = 0.1


class Function(Method):
    """A function of ``(problem, nodes)``. It is offered any problem, and the gate judges it."""

    honours = None
    name = "function"

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        self._call = _with_problem_and_nodes(function)
        if (name := getattr(function, "__name__", "")).isidentifier():
            assign(self, name=name)

    def propose(self, request: Request) -> Proposal:
        began, used = time.monotonic(), _cpu_seconds()
        answer = self._call(request.problem, request.nodes or DEFAULT_NODES)
        lasted, used = time.monotonic() - began, _cpu_seconds() - used
        proposal = as_proposal(request.problem, answer, self.name)
        status, notes = proposal.status, []
        if request.budget.out_of_time:
            status = Status.TIME_LIMIT
            notes.append(f"{self.name} took {lasted:.3g} s, and so overran the time limit.")
        if lasted > _LONG_CALL and used < _IDLE_SHARE * lasted:
            notes.append(f"{self.name} waited for most of {lasted:.3g} s, which is no CPU time.")
        if isinstance(answer, Solution) and answer.stats.shooting != request.path.name:
            notes.append(f"{self.name} solved with shooting={answer.stats.shooting!r}.")
        # It is not charged for the probing of the problem, which it does not get to see.
        stats = {"build_time": 0.0, "solve_time": used, "notes": tuple(notes)}
        return replace(proposal, status=status, stats=stats)


def as_method(given: object) -> Method:
    """A method object as it is, or a function as one."""
    if isinstance(given, type) and issubclass(given, Method):
        raise ProblemError(f"method must be an object, not a class: write {given.__name__}().")
    if isinstance(given, Method):
        return given
    if isinstance(given, type) or not callable(given):
        raise ProblemError(
            f"Unknown method {given!r}. Give a name such as 'isto', an object such as sm.ISTO(), "
            "or a function of (problem, nodes) that returns a Schedule."
        )
    return Function(given)


def as_proposal(problem: NominalProblem, answer: object, source: str) -> Proposal:
    """What `source` returned, for the gate. Any cost that comes with it is left behind."""
    if isinstance(answer, Proposal):
        return answer
    controls = None
    if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], Schedule):
        answer, controls = answer
    if not isinstance(answer, Schedule | Simulation):
        raise ProblemError(
            f"{source} returned {type(answer).__name__}. It must return a Schedule, a pair "
            "(Schedule, Controls), or a Solution."
        )
    if isinstance(answer, Schedule) and problem.plant.nu and not isinstance(controls, Controls):
        raise ProblemError(
            f"The problem has continuous controls, so {source} must return a pair (Schedule, "
            "Controls), or a Solution. sm.solve(problem, sm.STO(), start=schedule) finds some."
        )
    # A bare schedule was made for the numbers that the method was shown.
    x0 = problem.x0 if isinstance(answer, Schedule) else None
    status = answer.status if isinstance(answer, Solution) else Status.FEASIBLE
    return Proposal(stated_plan(problem, answer, controls, x0), status)


def _with_problem_and_nodes(function: Callable[..., Any]) -> Callable[[NominalProblem, int], Any]:
    """Refuse a function that cannot take them now, and not when it is first called."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        # Compiled functions may not say.
        return function
    is_named = "nodes" in list(signature.parameters)[1:]
    try:
        signature.bind(None, nodes=0) if is_named else signature.bind(None, 0)
    except TypeError as error:
        raise ProblemError(
            f"A method's function must take (problem, nodes), but this one takes {signature}: "
            f"{error}."
        ) from None
    return (lambda problem, nodes: function(problem, nodes=nodes)) if is_named else function


def _cpu_seconds() -> float:
    """Of this process, and of those that it has waited for, such as a solver's."""
    others = os.times()
    return time.process_time() + others.children_user + others.children_system
