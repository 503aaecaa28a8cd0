"""The schedules that the search has optimised."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.checks import Array
from ...model.schedule import merged
from ...numerics.dwell import DwellConstraints, constrain, without_slivers
from ...numerics.plan import Plan, edges_of, plan_from
from ...numerics.request import Request
from ...numerics.simulation import Pieces
from ...numerics.single import sto as single
from ...numerics.single.grid import refined, uniform_grid
from ...numerics.single.shooting import SingleShooting
from ...numerics.single.sqp import violation
from ...numerics.tolerances import COARSE
from ..flat_controls import turned_controls
from ..long_plans import banded_or_start, suits_banded
from . import settings


class Course(NamedTuple):
    """A plan's states and adjoints, with a row for each of `times`."""

    times: Array
    states: Array
    adjoints: Array


@dataclass(eq=False)
class Candidate:
    """A locally optimal plan. `excess` is its violation of the constraints, if that matters."""

    plan: Plan
    objective: float
    fees: float
    excess: float
    course: Callable[[], Course]

    @property
    def cost(self) -> float:
        return self.objective + self.fees

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible before infeasible; then cheaper, with near ties going to fewer modes."""
        return self.excess, self.cost + settings.MODE_PRICE * abs(self.cost) * len(self.plan.dwell)


class Pool:
    """Keeps the best few candidates, all measured on one grid, and skips repeated work."""

    def __init__(self, request: Request) -> None:
        self.request, self._problem, self.grid = request, request.problem, uniform_grid(request)
        self._visited: dict[tuple[int, ...], list[Array]] = defaultdict(list)
        self.elite: list[Candidate] = []
        self._work, self._solve_work = request.budget.affordable_work, list[float]()
        self.solves = 0
        #: The tries since the best candidate last became clearly better.
        self.idle = 0
        #: Whether a solve is dropped once it seems unable to lead, and not only to join the elite.
        self.leaders_only = False

    @property
    def best(self) -> Candidate | None:
        return self.elite[0] if self.elite else None

    @property
    def has_feasible(self) -> bool:
        return bool(self.elite) and not self.elite[0].excess

    @property
    def affordable_solves(self) -> float:
        """How many solves like those so far the whole budget would hold."""
        done = self._solve_work
        return self._work * len(done) / sum(done) if done else np.inf

    @property
    def _places(self) -> int:
        return int(np.clip(self.affordable_solves / settings.SOLVES_PER_ELITE, 1, settings.ELITE))

    @property
    def _tolerance(self) -> float:
        gains = np.log([settings.HURRIED_GAIN, settings.SOLVE_GAIN])
        return float(np.exp(np.interp(self._places, [1, settings.ELITE], gains)))

    def size_of(self, cost: float) -> float:
        """What gains on `cost` are relative to."""
        return max(abs(cost), settings.SMALLEST_COST * self.request.scales.cost)

    def clearly_beats(self, one: Candidate, other: Candidate) -> bool:
        if one.excess or other.excess:
            return one.excess < settings.LESS_INFEASIBLE * other.excess
        return one.cost < other.cost - settings.WORTHWHILE * self.size_of(other.cost)

    def attempt(
        self, sequence: Sequence[int], dwell: Array, controls: Pieces, *, start: bool = False
    ) -> Candidate | None:
        """Optimise a schedule from near `dwell`, unless the rules refuse it or it is no news.

        A `start` is solved to the end. Others are dropped once they seem unable to join the elite.
        """
        request, problem, sequence = self.request, self._problem, tuple(sequence)
        request.budget.spend(settings.ATTEMPT_WORK + settings.MODE_WORK * len(sequence))
        if not start and self._seen(sequence, dwell):
            return None
        if (allowed := constrain(problem, sequence, dwell)) is None:
            return None
        self._visited[sequence].append(edges_of(dwell))
        pieces = request.pieces.coarse + len(sequence) if problem.plant.nu else 1
        plan = plan_from(controls, sequence, allowed[1], pieces)
        if start and problem.periodic_states and len(problem.free_states):
            plan = self._after_one_turn(plan)
        if dear := len(sequence) > 2 * settings.SHORT_MODES:
            # So long a schedule is not to be solved twice.
            self._fit_grid(plan)
        if (found := self._solve(plan, allowed[0], start)) is None:
            return None
        self._visited[sequence].append(edges_of(found.plan.dwell))
        leads = self.best is None or found.rank < self.best.rank
        if shorter := without_slivers(problem, found.plan):
            schedule = merged(shorter.sequence, shorter.dwell)
            if again := self.attempt(*schedule, found.plan.pieces, start=start or leads):
                return again
            if not leads:
                return None
        if leads and not dear and found.excess < settings.FAR_OFF and self._fit_grid(found.plan):
            # It may owe its lead to the error of the grid.
            found = self._solve(found.plan, allowed[0], start=True)
        if found is not None:
            self._admit(found)
        return found

    def _after_one_turn(self, plan: Plan) -> Plan:
        """Begin free periodic states where they end. Those that forget quickly then close."""
        shooting, loop = (
            SingleShooting(self.request, plan, self.grid),
            self._problem.periodic_states,
        )
        rollout, x0 = shooting.evaluate(shooting.guess), shooting.x0.copy()
        if not np.isfinite(rollout.cost):
            return plan
        x0[loop] = rollout.x[-1, loop]
        return replace(plan, x0=np.clip(x0, *self._problem.x0_limits))

    def _solve(self, plan: Plan, constraints: DwellConstraints, start: bool) -> Candidate | None:
        before = self.request.budget.work
        found = self._optimum(plan, constraints, start)
        if len(plan.sequence) > 1:
            self._solve_work.append(self.request.budget.work - before)
        self.solves += 1
        self.idle += 1
        return found

    def _optimum(self, plan: Plan, constraints: DwellConstraints, start: bool) -> Candidate | None:
        fees = self._problem.switching_cost(plan.sequence)
        if suits_banded(self.request, plan):
            optimum = banded_or_start(self.request, plan, constraints, self.grid, self._tolerance)
            course = Course(optimum.times, optimum.states, optimum.adjoints)
            return _candidate(
                optimum.plan, optimum.objective, fees, optimum.violation, lambda: course
            )
        cutoff = np.inf
        places = 1 if self.leaders_only else self._places
        if not start and len(self.elite) >= places and not self.elite[places - 1].excess:
            cutoff = self.elite[places - 1].cost - fees
        iterations = settings.START_ITERATIONS if start else settings.MOVE_ITERATIONS
        found = self._descend(plan, constraints, fees, cutoff, iterations)
        while found and (turned := turned_controls(self.request, found.plan, self.grid)):
            other = self._descend(turned, constraints, fees, cutoff, iterations)
            if other is None or not self.clearly_beats(other, found):
                break
            found = other
        return found

    def _descend(
        self, plan: Plan, constraints: DwellConstraints, fees: float, cutoff: float, iterations: int
    ) -> Candidate | None:
        shooting = SingleShooting(self.request, plan, self.grid)
        rollout, status, _ = single.solve_sto(
            shooting, constraints, self._tolerance, cutoff=cutoff, max_iterations=iterations
        )
        if status == "cut_off":
            return None
        return _candidate(
            shooting.plan_at(rollout.variables),
            rollout.cost,
            fees,
            violation(rollout),
            lambda: Course(rollout.points, rollout.x, shooting.adjoints(rollout)),
        )

    def _fit_grid(self, plan: Plan) -> bool:
        """Refine the grid if it is too coarse for `plan`, and then measure the elite again."""
        if self.request.budget.expired:
            return False
        error = max(COARSE, settings.GRID_ERROR * self._tolerance)
        grid = refined(self.request, plan, self.grid, error)
        if len(grid) == len(self.grid):
            return False
        self.grid = grid
        for candidate in self.elite:
            shooting = SingleShooting(self.request, candidate.plan, grid)
            candidate.objective = shooting.evaluate(shooting.guess).cost
        self.elite = sorted((c for c in self.elite if np.isfinite(c.cost)), key=lambda c: c.rank)
        return True

    def _seen(self, sequence: tuple[int, ...], dwell: Array) -> bool:
        edges = edges_of(dwell)
        reach = edges[-1] * min(settings.SAME_SCHEDULE, settings.SAME_MODES / len(sequence))
        return any(np.abs(edges - old).max() < reach for old in self._visited.get(sequence, ()))

    def _admit(self, new: Candidate) -> None:
        if self.best is None or self.clearly_beats(new, self.best):
            self.idle = 0
        for old in self.elite:
            tied = not self.clearly_beats(new, old) and not self.clearly_beats(old, new)
            if tied and (new.plan.sequence == old.plan.sequence or new.rank >= old.rank):
                # Variants of one optimum would crowd out the different ones.
                return
        self.elite = sorted([*self.elite, new], key=lambda c: c.rank)[: self._places]


def _candidate(
    plan: Plan, objective: float, fees: float, violation: float, course: Callable[[], Course]
) -> Candidate | None:
    if not np.isfinite(objective + violation):
        return None
    excess = violation if violation > settings.NEARLY_FEASIBLE else 0.0
    return Candidate(plan, objective, fees, excess, course)
