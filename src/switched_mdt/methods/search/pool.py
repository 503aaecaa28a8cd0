"""The schedules that the search has optimised. Only one with a checked cost may lead them."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array
from ...basics.tolerances import SAME_TIME
from ...errors import SolveError
from ...gate.simulation import estimate
from ...gate.sliding import Stuck
from ...model.schedule import merged
from ...numerics import work
from ...numerics.dwell import DwellConstraints, constrain, dwell_constraints, without_slivers
from ...numerics.plan import Plan, edges_of
from ...numerics.proposal import Proposal
from ...numerics.request import Request
from ...numerics.single import sto as single
from ...numerics.single.grid import refined, uniform_grid
from ...numerics.single.shooting import SingleShooting
from ...numerics.single.sqp import violation
from ...numerics.tolerances import COARSE, CONSTRAINT_TOLERANCE
from ...status import Status
from ..finishing import checked
from ..flat_controls import turned_controls
from ..long_plans import banded_or_start, suits_banded
from . import settings


class Kind(Enum):
    """Where a schedule comes from, which says how long to persist with it."""

    #: Solved to the end.
    START = auto()
    #: Skipped if it is no news, and dropped once it seems unable to join the elite.
    MOVE = auto()
    #: A move of an infeasible schedule, which is not dropped.
    REPAIR = auto()


class StatesAndAdjoints(NamedTuple):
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
    states: Array
    trajectory: Callable[[], StatesAndAdjoints]
    #: Whether a limit on its iterations or work ended its solve.
    was_cut_short: bool
    #: What its adjoints charge for its violation, if that is known.
    penalty: float = 0.0
    was_shifted: bool = False

    @property
    def cost(self) -> float:
        return self.objective + self.fees

    @property
    def rank(self) -> tuple[float, float]:
        """Feasible before infeasible; then cheaper, with near ties going to fewer modes."""
        return self.excess, self.cost + settings.MODE_PRICE * abs(self.cost) * len(self.plan.dwell)

    def dominates(self, other: "Candidate") -> bool:
        """Whether it is both cheaper and nearer to feasible."""
        return self.cost < other.cost and self.excess < other.excess


class Pool:
    """Keeps the best few candidates, all optimised on one grid, and skips repeated work."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._problem, self._cells = request.problem, request.problem.rulebook.cells
        self.grid = uniform_grid(request)
        self._visited: dict[tuple[int, ...], list[Array]] = defaultdict(list)
        self._work_per_mode: list[float] = []
        self.elite: list[Candidate] = []
        self._infeasible: list[Candidate] = []
        self.solves = 0

    @property
    def best(self) -> Candidate | None:
        return self.elite[0] if self.elite else None

    @property
    def has_feasible(self) -> bool:
        return bool(self.elite) and not self.elite[0].excess

    @property
    def hopeful(self) -> Candidate | None:
        """The best of the nearly feasible candidates that cost much less than the leader."""
        if (best := self.best) is None:
            return None
        size = self.size_of(best.cost)

        def merit(candidate: Candidate) -> float:
            return candidate.cost + settings.HOPEFUL_PRICE * size * candidate.excess

        cheaper = [c for c in self._infeasible if c.cost < best.cost - settings.HOPEFUL_GAIN * size]
        return min(cheaper, key=merit, default=None)

    def solve_work(self, modes: int) -> float:
        """What a solve of so many modes may take, to judge by those so far."""
        return modes * statistics.fmean(self._work_per_mode or [1.0])

    def _places(self, plan: Plan) -> int:
        """Where solves like this plan's are dear, fewer candidates are kept."""
        solves = settings.WORK / self.solve_work(len(plan.sequence))
        return min(max(int(solves / settings.SOLVES_PER_ELITE), 1), settings.ELITE)

    def _tolerance(self, plan: Plan) -> float:
        gains = np.log([settings.HURRIED_GAIN, settings.SOLVE_GAIN])
        return float(np.exp(np.interp(self._places(plan), [1, settings.ELITE], gains)))

    def _grid_error(self, plan: Plan) -> float:
        return max(COARSE, settings.GRID_ERROR * self._tolerance(plan))

    def size_of(self, cost: float) -> float:
        """What gains on `cost` are relative to."""
        return max(abs(cost), settings.SMALLEST_COST * self.request.scales.cost)

    def clearly_beats(
        self, one: Candidate, other: Candidate, share: float = settings.WORTHWHILE
    ) -> bool:
        if one.excess or other.excess:
            return one.excess < settings.LESS_INFEASIBLE * other.excess
        return one.cost < other.cost - share * self.size_of(other.cost)

    def has_gained(self, leader: Candidate | None, share: float) -> bool:
        """Whether the best is now better by that share than an earlier `leader`."""
        best = self.best
        return best is not None and (not leader or self.clearly_beats(best, leader, share))

    def attempt(
        self, sequence: Sequence[int], dwell: Array, source: Plan, kind: Kind = Kind.MOVE
    ) -> bool:
        """Optimise a schedule from near `dwell` and the controls of `source`. Say if it was new."""
        start = kind == Kind.START
        checked_modes = len(sequence) + settings.ATTEMPT_OVERHEAD
        self.request.budget.spend(settings.ATTEMPT_WORK * checked_modes)
        if not start and self._seen(tuple(sequence), dwell):
            return False
        if (allowed := constrain(self._problem, sequence, dwell)) is None:
            return False
        if self._cells:
            # Many rough times come to the same ticks.
            if not start and self._seen(tuple(sequence), dwell := allowed[1]):
                return False
            plan = source.on_cells(sequence, allowed[1], self._cells)
        else:
            pieces = self.request.piece_counts.coarse + len(sequence)
            plan = source.rescheduled(sequence, allowed[1], pieces if self._problem.plant.nu else 1)
        self._visited[tuple(sequence)].append(edges_of(dwell))
        if start:
            plan = self._after_one_turn(plan)
        grid = self.grid
        # So long a schedule is not to be solved twice.
        if len(sequence) > settings.LONG_MODES or (start and self._blows_up(plan)):
            self._refine_for(plan, self._grid_error(plan))
        leader, made_for_it = self.best, self.grid
        self._optimise(plan, allowed[0], kind)
        if self.best is leader and self.grid is made_for_it:
            self.grid = grid
        return True

    def resume(self, candidate: Candidate) -> None:
        """Go on with a solve that was cut short."""
        candidate.was_cut_short = False
        if dwell := dwell_constraints(self._problem, candidate.plan):
            self._optimise(candidate.plan, dwell, Kind.START)

    def shift_all(self, candidate: Candidate) -> None:
        """On a grid, move all switches at once: to the ticks nearest to their best free times."""
        if not self._cells or candidate.was_shifted:
            return
        candidate.was_shifted = True
        dwell = dwell_constraints(self._problem, candidate.plan)
        if dwell and (
            free := self._descend(candidate.plan, replace(dwell, cells=None), Kind.START)
        ):
            self.attempt(free.plan.sequence, free.plan.dwell, free.plan, Kind.REPAIR)

    def _optimise(self, plan: Plan, dwell: DwellConstraints, kind: Kind) -> None:
        found = self._solve(plan, dwell, kind)
        if found and (shorter := without_slivers(self._problem, found.plan)):
            schedule = merged(shorter.sequence, shorter.dwell)
            self.attempt(*schedule, found.plan, Kind.START if self._would_lead(found) else kind)
            found = found if self._would_lead(found) else None
        # A start may owe its defeat to the grid's error, and on ticks no near one makes up for it.
        is_final = kind == Kind.START and self._problem.has_only_ticks_to_choose
        if found and (is_final or self._would_lead(found)):
            found = self._checked(found, dwell)
        if found and self._would_lead(found) and self._problem.has_only_ticks_to_choose:
            self._check_between_points(found)
        if found:
            self._admit(found)

    def _blows_up(self, plan: Plan) -> bool:
        """A start leads to states that the grid was not made for, and would then be lost."""
        shooting = SingleShooting(self.request, plan, self.grid)
        return not np.isfinite(shooting.evaluate(shooting.guess).cost)

    def _would_lead(self, candidate: Candidate) -> bool:
        return self.best is None or candidate.rank < self.best.rank

    def _seen(self, sequence: tuple[int, ...], dwell: Array) -> bool:
        edges = edges_of(dwell)
        reach = settings.SAME_SCHEDULE * edges[-1] / max(len(sequence), settings.SAME_MODES)
        reach = SAME_TIME * edges[-1] if self._cells else reach
        return any(np.abs(edges - old).max() < reach for old in self._visited.get(sequence, ()))

    def _after_one_turn(self, plan: Plan) -> Plan:
        """Begin free periodic states where they end. Those that forget quickly then close."""
        if not ((loop := self._problem.periodic_states) and len(self._problem.free_states)):
            return plan
        shooting = SingleShooting(self.request, plan, self.grid)
        rollout, x0 = shooting.evaluate(shooting.guess), shooting.x0.copy()
        x0[loop] = rollout.x[-1, loop] if np.isfinite(rollout.cost) else x0[loop]
        return replace(plan, x0=np.clip(x0, *self._problem.x0_limits))

    def _solve(self, plan: Plan, dwell: DwellConstraints, kind: Kind) -> Candidate | None:
        """The local optimum, with no control left on a flat spot."""
        before = self.request.budget.work
        found = self._descend(plan, dwell, kind)
        while found and (turned := turned_controls(self.request, found.plan, self.grid)):
            if not (
                (other := self._descend(turned, dwell, kind)) and self.clearly_beats(other, found)
            ):
                break
            found = other
        self.solves += 1
        if len(plan.sequence) > 1:
            self._work_per_mode.append((self.request.budget.work - before) / len(plan.sequence))
        if found:
            self._visited[plan.sequence].append(edges_of(found.plan.dwell))
        return found

    def _descend(self, plan: Plan, dwell: DwellConstraints, kind: Kind) -> Candidate | None:
        fees = self._problem.fees_along(plan.sequence)
        tolerance, movable = self._tolerance(plan), None if dwell.cells else dwell
        if dwell.cells and self._problem.has_only_ticks_to_choose:
            found = self._as_it_is(plan, fees)
        elif suits_banded(self.request, plan, is_trial=kind != Kind.START):
            optimum = banded_or_start(self.request, plan, movable, self.grid, tolerance)
            trajectory = StatesAndAdjoints(optimum.times, optimum.states, optimum.adjoints)
            found = Candidate(
                optimum.plan,
                optimum.objective,
                fees,
                optimum.violation,
                trajectory.states,
                lambda: trajectory,
                optimum.status == Status.ITERATION_LIMIT,
            )
        else:
            rivals = self.elite[self._places(plan) - 1 :]
            cutoff = (
                np.inf
                if kind != Kind.MOVE or not rivals or rivals[0].excess
                else rivals[0].cost - fees
            )
            shooting = SingleShooting(self.request, plan, self.grid)
            iterations = (
                settings.START_ITERATIONS if kind == Kind.START else settings.MOVE_ITERATIONS
            )
            end, status, _, multipliers = single.solve_sto(
                shooting, movable, tolerance, cutoff=cutoff, max_iterations=iterations
            )
            if status == Status.CUT_OFF:
                return None
            found = Candidate(
                shooting.plan_at(end.variables),
                end.cost,
                fees,
                violation(end),
                end.x,
                lambda: StatesAndAdjoints(end.points, end.x, shooting.adjoints(end, multipliers)),
                status == Status.ITERATION_LIMIT,
                multipliers.sum() * violation(end),
            )
        if dwell.cells:
            # Solvers keep even fixed times only to their tolerance.
            found.plan = found.plan.on_cells(plan.sequence, plan.dwell, dwell.cells)
        if found.excess <= CONSTRAINT_TOLERANCE:
            found.excess = 0.0
        return found if np.isfinite(found.objective + found.excess) else None

    def _as_it_is(self, plan: Plan, fees: float) -> Candidate:
        """With no solve there are no multipliers, so the worst violation is given a price."""
        shooting = SingleShooting(self.request, plan, self.grid)
        end = shooting.evaluate(shooting.guess)
        excess, prices = violation(end), np.zeros(len(end.constraints))
        if excess > CONSTRAINT_TOLERANCE:
            prices[end.constraints.argmax()] = settings.CONSTRAINT_PRICE * self.size_of(end.cost)
        return Candidate(
            plan,
            end.cost,
            fees,
            excess,
            end.x,
            lambda: StatesAndAdjoints(end.points, end.x, shooting.adjoints(end, prices)),
            was_cut_short=False,
            penalty=prices.sum() * excess,
        )

    def _checked(self, found: Candidate, dwell: DwellConstraints) -> Candidate | None:
        """The candidate once an accurate simulation agrees with its grid, or else at its true cost.

        It may owe its lead to the grid's error, and would then mislead every later stage.
        """
        while True:
            try:
                error = self._error(found)
            except Stuck:
                # If it leads to the end, the user is told. Any other would be a poor answer.
                return found
            except SolveError:
                return None
            # A large violation is clear on a rough grid too.
            slight = (1 - settings.LESS_INFEASIBLE) * found.excess
            tolerance = max(self._grid_error(found.plan), slight)
            if error < 2 * tolerance or not self._refine_for(found.plan, tolerance, error):
                return found
            found = self._solve(found.plan, dwell, Kind.START) or found
            if not self._would_lead(found):
                return found

    def _check_between_points(self, found: Candidate) -> None:
        """No polish can mend what the gate would find there."""
        if self._problem.constrained and not found.excess:
            proposal = checked(self.request, Proposal(found.plan, Status.CONVERGED))
            if proposal.check and not proposal.passes:
                found.excess = min(CONSTRAINT_TOLERANCE * proposal.check.fault, 1.0)

    def _error(self, found: Candidate) -> float:
        """The grid's relative error in the cost and, if constraints need it, in the final state.

        The candidate is given its true cost, unless the error is no more than usual.
        """
        request, scales = self.request, self.request.scales
        # An unstable plant's usual sizes are those of runaways, and would hide the error.
        own = np.append(np.abs(found.states).max(axis=0), abs(found.objective))
        sizes = np.clip(own, settings.SMALLEST_SIZE * scales.sizes, scales.sizes)
        truth = estimate(self._problem, found.plan, settings.CHECK_TOLERANCE, sizes)
        request.budget.spend(work.of_simulation(truth.steps, request.model_work))
        size = max(self.size_of(truth.cost), np.abs(truth.y[:, -1]).max())
        if (error := abs(truth.cost - found.objective) / size) > self._grid_error(found.plan):
            found.objective = truth.cost
        if self._problem.constrained:
            reach = np.maximum(self._problem.state_sizes(truth.x), scales.states)
            error = max(error, (np.abs(truth.x[-1] - found.states[-1]) / reach).max())
        return error

    def _refine_for(self, plan: Plan, tolerance: float, error: float = np.inf) -> bool:
        """Refine the grid if it is too coarse for the plan, and say whether it was."""
        before = self.grid
        if not self.request.budget.expired:
            self.grid = refined(self.request, plan, before, tolerance, seen_error=error)
        return len(self.grid) > len(before)

    def _admit(self, new: Candidate) -> None:
        if 0 < new.excess < settings.NEARLY_FEASIBLE:
            # One that another dominates is never the hopeful one.
            self._infeasible = [old for old in self._infeasible if not new.dominates(old)]
            if not any(old.dominates(new) for old in self._infeasible):
                self._infeasible.append(new)
        for old in self.elite:
            tied = not self.clearly_beats(new, old) and not self.clearly_beats(old, new)
            if tied and (new.plan.sequence == old.plan.sequence or new.rank >= old.rank):
                # Variants of one optimum would crowd out the different ones.
                return
        self.elite = sorted([*self.elite, new], key=lambda c: c.rank)
        del self.elite[self._places(self.elite[0].plan) :]
