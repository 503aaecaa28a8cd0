"""What every method receives and returns, and how it declares what it can honour."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..errors import ProblemError
from ..model.checks import Array
from ..model.problem import Problem
from ..model.rules import MinDwell
from ..numerics.grid import refined, uniform_grid
from ..numerics.plan import Plan
from ..numerics.setup import Setup
from ..numerics.simulation import Pieces
from ..numerics.switching_times import COARSE, COARSE_PIECES, DEFAULT_PIECES, Optimum

GROUPS, FREE_END = "MinDwell over a group", "last_mode='free'"
PAPER_MASTER_LENGTH = 10
#: The nodes of the paper's set-up when the user names none.
PAPER_NODES = 200


def features(problem: Problem) -> list[str]:
    """The names of everything in `problem` that a method might be unable to honour."""
    found = [
        GROUPS if type(rule) is MinDwell and len(rule.values) > 1 else type(rule).__name__
        for rule in problem.rulebook.rules
    ]
    price = problem.switch_cost
    present = {
        "switch_cost": any(price.values()) if isinstance(price, Mapping) else price > 0,
        "previous": problem.previous is not None,
        FREE_END: problem.last_mode == "free",
        "path_constraints": problem.plant.n_path > 0,
        "terminal_constraints": problem.plant.n_terminal > 0,
    }
    return list(dict.fromkeys(found + [name for name, used in present.items() if used]))


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`. Values are given by their index."""

    setup: Setup
    nodes: int | None = None
    multiple: bool = False
    master: tuple[int, ...] | None = None
    start: Plan | None = None
    verbose: bool = False

    @property
    def problem(self) -> Problem:
        return self.setup.problem

    @property
    def coarse_pieces(self) -> int:
        """How many pieces a plan has while the sequence is being chosen."""
        if self.multiple:
            return self.nodes or PAPER_NODES
        return min(self.nodes or COARSE_PIECES, COARSE_PIECES) if self.problem.plant.nu else 1

    @property
    def final_pieces(self) -> int:
        if self.multiple:
            return self.nodes or PAPER_NODES
        return (self.nodes or DEFAULT_PIECES) if self.problem.plant.nu else 1

    def coarse_grid(self, most: int = 4000) -> Array:
        """A grid just fine enough to tell which modes of the master should stay."""
        return refined(self.setup, self.master_plan(), uniform_grid(self.setup), 10 * COARSE, most)

    def master_plan(self) -> Plan:
        """The master sequence with equal dwell times, or else the schedule of `start`."""
        if self.start is not None:
            return self.start
        problem = self.problem
        cycle = itertools.cycle(range(len(problem.values)))
        length = max(PAPER_MASTER_LENGTH, len(problem.values)) if len(problem.values) > 1 else 1
        master = self.master or tuple(itertools.islice(cycle, length))
        dwell = np.full(len(master), problem.horizon / len(master))
        return Plan.holding(master, dwell, problem.middle_controls)


@dataclass(frozen=True)
class Proposal:
    """A method's answer. `stats` are fields of `Stats`."""

    pieces: Pieces
    status: str
    stats: dict[str, Any] = field(default_factory=dict)
    short_last_mode: bool = False

    @staticmethod
    def of(optimum: Optimum, status: str = "converged", **stats: Any) -> "Proposal":
        """A polished plan. A `status` other than converged outranks the polish's."""
        known = {"objective": optimum.objective, "nodes": optimum.steps} | stats
        return Proposal(
            optimum.plan.pieces, optimum.status if status == "converged" else status, known
        )


class Method(ABC):
    """A way to propose a schedule. Subclass it and pass an instance to `solve` as ``method``."""

    name: ClassVar[str]
    #: The `features` that it honours; None for all.
    honours: ClassVar[frozenset[str] | None] = frozenset()
    #: Which of ``master`` and ``start`` it takes.
    takes: ClassVar[frozenset[str]] = frozenset()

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

    @abstractmethod
    def propose(self, request: Request) -> Proposal:
        """Find a schedule and controls, within the time that ``request.setup.meter`` allows."""
