"""The schedules that the search has optimised, and the work that it has spent on them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.checks import Array
from ...model.schedule import merged
from ...numerics.dwell import dwell_constraints, without_slivers
from ...numerics.plan import Plan, edges_of, plan_from
from ...numerics.simulation import Pieces
from ...numerics.single.grid import refined, uniform_grid
from ...numerics.single.shooting import Rollout, SingleShooting
from ...numerics.single.sqp import violation
from ...numerics.single.sto import solve_sto
from ...numerics.tolerances import COARSE
from ..base import Request

#: A relative gain below this is not worth another mode.
WORTHWHILE = 1e-5
_ELITE = 8
# Nearly feasible on the coarse grid; the polish makes up the rest.
_NEARLY_FEASIBLE = 1e-6


@dataclass(eq=False)
class Candidate:
    """A locally optimal plan. `cost` includes the switching costs."""

    plan: Plan
    cost: float
    excess: float
    shooting: SingleShooting
    rollout: Rollout

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible before infeasible; then cheaper, with near ties going to fewer modes."""
        return self.excess, self.cost + 0.1 * WORTHWHILE * abs(self.cost) * len(self.plan.sequence)

    def clearly_beats(self, other: "Candidate") -> bool:
        if self.excess or other.excess:
            return self.excess < 0.99 * other.excess
        return self.cost < other.cost - WORTHWHILE * abs(other.cost)


class Pool:
    """Keeps the best few candidates, all measured on one grid, and skips repeated work."""

    def __init__(self, request: Request) -> None:
        self._request, self._problem = request, request.problem
        self._grid = uniform_grid(self._request)
        self._visited: dict[tuple[int, ...], list[Array]] = defaultdict(list)
        self.elite: list[Candidate] = []
        #: What ISTO and CIA led to. The answer must not be worse, even by a near tie.
        self.baselines: list[Candidate | None] = []
        self.solves = 0
        #: Roughly microseconds, but counted and not timed, so that the search is repeatable.
        self.work = 0.0

    @property
    def best(self) -> Candidate | None:
        return self.elite[0] if self.elite else None

    @property
    def typical_step(self) -> float:
        return self._problem.horizon / (len(self._grid) - 1)

    def fit_grid(self, plan: Plan) -> None:
        """Refine the grid if it is too coarse for `plan`, and measure the elite again."""
        grid = refined(self._request, plan, self._grid, COARSE)
        if len(grid) > len(self._grid):
            self._grid = grid
            for candidate in self.elite:
                candidate.shooting = SingleShooting(self._request, candidate.plan, grid)
                rollout = candidate.shooting.evaluate(candidate.shooting.guess)
                candidate.cost += rollout.cost - candidate.rollout.cost
                candidate.rollout = rollout
            self.elite = sorted(
                (c for c in self.elite if np.isfinite(c.cost)), key=lambda c: c.rank
            )

    def attempt(
        self, sequence: Sequence[int], dwell: Array, controls: Pieces, *, start: bool = False
    ) -> Candidate | None:
        """Optimise a schedule from near `dwell`, unless the rules refuse it or it is no news.

        A `start` is always solved to the end. Others are dropped once they seem unable to join
        the elite.
        """
        problem, sequence = self._problem, tuple(sequence)
        self.work += 30 + 3 * len(sequence)
        if not start and self._seen(sequence, dwell):
            return None
        constraints = dwell_constraints(problem, sequence)
        feasible = None if constraints is None else constraints.nearest(dwell)
        if feasible is None:
            return None
        self._visited[sequence].append(edges_of(dwell))
        pieces = self._request.pieces.coarse + len(sequence) if problem.plant.nu else 1
        plan = plan_from(controls, sequence, feasible, pieces)
        if start:
            self.fit_grid(plan)
        fees = problem.switching_cost([problem.values[v] for v in sequence])
        cutoff = np.inf
        if not start and len(self.elite) == _ELITE and not self.elite[-1].excess:
            cutoff = self.elite[-1].cost - fees
        shooting = SingleShooting(self._request, plan, self._grid)
        rollout, status, iterations = solve_sto(
            shooting,
            constraints,
            0.02 * WORTHWHILE,
            cutoff=cutoff,
            max_iterations=60 if start else 30,
        )
        self.solves += 1
        self.work += (iterations + 0.5) * _iteration_work(shooting, rollout)
        if status == "cut_off" or not np.isfinite(rollout.cost):
            return None
        plan = shooting.plan_at(rollout.variables)
        self._visited[sequence].append(edges_of(plan.dwell))
        excess = violation(rollout) if violation(rollout) > _NEARLY_FEASIBLE else 0.0
        if shorter := without_slivers(problem, plan):
            unbeaten = self.best is None or (excess, rollout.cost + fees) < self.best.rank
            schedule = merged(shorter.sequence, shorter.dwell)
            return self.attempt(*schedule, plan.pieces, start=start or unbeaten)
        self._admit(candidate := Candidate(plan, rollout.cost + fees, excess, shooting, rollout))
        return candidate

    def _seen(self, sequence: tuple[int, ...], dwell: Array) -> bool:
        edges = edges_of(dwell)
        reach = self._problem.horizon * min(0.05, 0.5 / len(sequence))
        return any(np.abs(edges - old).max() < reach for old in self._visited.get(sequence, ()))

    def _admit(self, new: Candidate) -> None:
        for old in self.elite:
            tied = not new.clearly_beats(old) and not old.clearly_beats(new)
            if tied and (new.plan.sequence == old.plan.sequence or new.rank >= old.rank):
                # Variants of one optimum would crowd out the different ones.
                return
        self.elite = sorted([*self.elite, new], key=lambda candidate: candidate.rank)[:_ELITE]


def _iteration_work(shooting: SingleShooting, rollout: Rollout) -> float:
    plant, unknowns = shooting.request.problem.plant, len(rollout.variables)
    width = plant.nx + plant.nu + 2
    model = 0.1 * plant.rates[0].n_instructions() + 0.12 * width**2
    per_step = model * (1 if shooting.request.tableau.explicit else 4) + 0.012 * width * unknowns
    constraints = len(rollout.constraints) * (1 + 0.1 * unknowns)
    return float(250 + len(rollout.values) * per_step + 0.25 * unknowns**2 + constraints)
