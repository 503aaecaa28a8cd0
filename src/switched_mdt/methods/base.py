"""What every method receives and returns, and how it declares what it can honour."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar

from ..errors import ProblemError
from ..model import rules
from ..model.problem import Problem
from ..model.rules import MinDwell, Rule
from ..model.schedule import Schedule
from ..numerics.proposal import Proposal
from ..numerics.request import Request
from ..results.solution import Simulation

__all__ = ["FREE_LAST_MODE", "GROUPS", "Method", "Proposal", "Request", "features"]

GROUPS = "MinDwell over a group"
FREE_LAST_MODE = "last_mode='free'"


def features(problem: Problem) -> list[str]:
    """The names of everything in `problem` that a method might be unable to honour."""
    present = {
        "switch_cost": problem.switch_fees.any(),
        "a Free horizon": problem.has_free_end,
        "a Free x0": len(problem.free_states) > 0,
        "periodic": bool(problem.periodic_states),
        "grid": problem.grid is not None,
        "MaxStarts with per": bool(problem.rulebook.quotas),
        "Soft": problem.plant.has_soft,
        "previous": problem.previous is not None,
        FREE_LAST_MODE: problem.last_mode == "free",
        "path_constraints": problem.plant.n_path > 0,
        "terminal_constraints": problem.plant.n_terminal > 0,
    }
    found = [_feature_of(rule, present) for rule in problem.rulebook.rules]
    return list(dict.fromkeys(found + [name for name, used in present.items() if used]))


def _feature_of(rule: Rule, others: Collection[str]) -> str:
    """Its class's name, unless a user's class would then pass for something built in."""
    kind = type(rule)
    if type(rule) is MinDwell and len(rule.values) > 1:
        return GROUPS
    is_namesake = vars(rules).get(kind.__name__, kind) is not kind or kind.__name__ in others
    return f"your own rule {kind.__name__}" if is_namesake else kind.__name__


class Method(ABC):
    """A way to propose a schedule. Subclass it and pass an instance to `solve` as ``method``."""

    name: ClassVar[str] = "method"
    #: The `features` that it honours; None for all.
    honours: ClassVar[frozenset[str] | None] = frozenset()
    #: Which of ``master`` and ``start`` it takes.
    takes: ClassVar[frozenset[str]] = frozenset()
    #: Whether it runs on the tuned path, whatever ``shooting`` says.
    is_always_tuned: ClassVar[bool] = False

    def refused(self, problem: Problem) -> list[str]:
        """The features of `problem` that this method cannot honour."""
        if self.honours is None:
            return []
        return [name for name in features(problem) if name not in self.honours]

    def check(self, problem: Problem) -> None:
        """Refuse, by name, whatever would otherwise be ignored."""
        if refused := self.refused(problem):
            raise ProblemError(
                f"method={self.name!r} cannot honour {', '.join(refused)}. "
                "Use method='search', which honours everything."
            )

    def fixed_steps(self, nodes: int | None) -> int | None:
        """The number of integration steps, if the method keeps to a grid of its own."""
        return None

    @abstractmethod
    def propose(self, request: Request) -> Proposal | Schedule | Simulation:
        """Find a schedule and controls, within the time that ``request.budget`` allows.

        Parameters
        ----------
        request
            The problem, the budget and the other arguments of `solve`.

        Returns
        -------
        Proposal | Schedule | Simulation
            A schedule and controls, which `solve` then verifies. A pair of a `Schedule` and its
            `Controls` will do too.
        """
