"""One call of `solve`: its checked arguments, and what all its transcriptions share."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from ..basics import checks
from ..basics.checks import Array, Value
from ..model.problem import NominalProblem, Problem
from . import work
from .budget import Budget
from .dwell import DwellConstraints
from .feasibility import Witness, feasible_sequence
from .plan import Plan
from .proposal import Proposal
from .runge_kutta import RK4_REACH, TABLEAUS, Tableau, step_functions
from .scales import Scales, Units

T = TypeVar("T")
PAPER_MASTER_LENGTH = 10
#: The paper's N when the user names none: the middle of the range in its Figure 1.
DEFAULT_NODES = 200
# With no sequence that keeps the rules there is no answer at all, so that gets at least this long.
_SEQUENCE_SECONDS = 1.0

#: Solves the penalised (20) for γ and γ₀, from its last answer: the plan, e and the objective.
PenaltySolver = Callable[[float, float], tuple[Plan, Array, float]]


def cyclic_master(problem: Problem, length: int) -> list[Value]:
    """The values, in order, repeated to `length` modes."""
    length = checks.count("master_length", length, most=max(checks.MAX_MASTER, len(problem.values)))
    return list(itertools.islice(itertools.cycle(problem.values), length))


@dataclass(frozen=True)
class Request:
    """What a method is asked. Values are given by their index."""

    problem: NominalProblem
    path: "Path"
    budget: Budget
    scales: Scales
    integrator: str
    nodes: int | None = None
    master: tuple[int, ...] | None = None
    start: Plan | None = None
    verbose: bool = False
    #: Whether one set of controls serves all values in the relaxed dynamics.
    shares_controls: bool = False
    #: Whether the relaxed problem minimises its worst violation, in place of the cost.
    is_elastic: bool = False

    def around(self, horizon: float, x0: Array) -> "Request":
        """The request with other nominal values of what is free."""
        return replace(self, problem=self.problem.nominal(horizon, x0))

    @property
    def piece_counts(self) -> "PieceCounts":
        return self.path.piece_counts(self)

    @property
    def control_sets(self) -> int:
        """How many sets of controls the relaxed dynamics have."""
        return 1 if self.shares_controls else len(self.problem.values)

    @property
    def tableau(self) -> Tableau:
        return TABLEAUS[self.integrator]

    @property
    def stable_steps(self) -> int:
        """The fewest steps over the horizon that keep the integrator stable."""
        steps = self.scales.fastest_rate * self.problem.horizon / RK4_REACH
        return int(steps) + 1 if self.tableau.explicit else 1

    @cached_property
    def model_work(self) -> float:
        """The work of one evaluation of the model."""
        plant = self.problem.plant
        return max(work.of_call(rates, plant.n_lookups) for rates in plant.rates)

    @cached_property
    def step_work(self) -> float:
        plant, stages = self.problem.plant, len(self.tableau.b)
        if self.tableau.explicit:
            return work.of_explicit_step(self.model_work, plant.nx, stages)
        # The last row is the running cost's.
        slopes = max(rates.jac_sparsity(0, 1).T.colind(plant.nx) for rates in plant.rates)
        return work.of_implicit_step(self.model_work, plant.nx, stages, slopes)

    def cached(self, key: Hashable, build: Callable[[], T], built_from: Hashable = None) -> T:
        """Build something from the steps once, for all requests that would build the same."""
        units = b"" if self.tableau.explicit else self.scales.states.tobytes()
        return self.problem.plant.cached((key, self.integrator), build, (units, built_from))

    def steps(self) -> list[ca.Function]:
        """One integration step for each value."""
        rates, units = self.problem.plant.rates, self.scales.states
        return self.cached("steps", lambda: step_functions(rates, self.tableau, units))

    def feasible_sequence(self, closes: Callable[[Witness], bool] = lambda _: True) -> Witness:
        """A sequence that keeps the rules. If none is found in time, the error says why."""
        with self.budget.at_least(_SEQUENCE_SECONDS, 0.0):
            return feasible_sequence(self.problem.rulebook, closes, self.budget)

    def master_plan(self) -> Plan:
        """The master sequence with equal dwell times, or else the schedule of `start`."""
        if self.start is not None:
            return self.start
        problem, count = self.problem, len(self.problem.values)
        length = max(PAPER_MASTER_LENGTH, count) if count > 1 else 1
        master = self.master or [problem.values.index(v) for v in cyclic_master(problem, length)]
        dwell = np.full(len(master), problem.horizon / len(master))
        return Plan.holding(master, dwell, self.scales.first_controls)


class PieceCounts(NamedTuple):
    """How many pieces a plan has while its sequence is being chosen, and in the end."""

    coarse: int
    final: int


class Path(ABC):
    """One way to transcribe and solve (5) and (20). `methods.paths` has the two.

    A grid lists the times, from 0 to the horizon, at which steps end besides a plan's own edges.
    """

    #: The ``shooting`` argument that chooses it.
    name: ClassVar[str]

    @abstractmethod
    def fixed_steps(self, nodes: int | None) -> int | None:
        """The number of integration steps, if the path cannot add more for accuracy."""

    @abstractmethod
    def piece_counts(self, request: Request) -> PieceCounts:
        """Into how many pieces plans are cut."""

    @abstractmethod
    def coarse_grid(self, request: Request) -> Array:
        """A grid just fine enough to tell which modes of the master should stay."""

    @abstractmethod
    def final_grid(self, request: Request, plan: Plan) -> Array:
        """The grid on which the last solve of (5) begins."""

    @abstractmethod
    def finer_grid(self, request: Request, optimum: Proposal, grid: Array) -> Array | None:
        """A better grid, if `grid` has turned out too coarse for the optimum found on it."""

    @abstractmethod
    def solve_sto(
        self,
        request: Request,
        plan: Plan,
        dwell: DwellConstraints | None,
        grid: Array,
        margin: Array,
        tolerance: float,
    ) -> Proposal:
        """(5), from a plan that keeps `dwell`. With no `dwell`, only the controls may change."""

    @abstractmethod
    def head_start(self, request: Request, plan: Plan, grid: Array) -> Plan:
        """A plan nearer to the optimum of (5), if the coarse `grid` gives one cheaply."""

    @abstractmethod
    def penalty_solver(
        self, request: Request, plan: Plan, units: Units, grid: Array
    ) -> PenaltySolver:
        """The penalised (20) for the plan's sequence."""

    @abstractmethod
    def rescales(self, natural: Units) -> bool:
        """Whether ISTO's settings apply in the `natural` units, unless the user says."""

    @abstractmethod
    def branching_nodes(self, request: Request, master: Plan) -> int:
        """The nodes of (18)."""
