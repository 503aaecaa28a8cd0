"""The stages of a round. Each offers schedules to the pool, and does more in later rounds."""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ...model.schedule import merged
from ...numerics.plan import Plan
from ...numerics.proposal import Proposal
from ...paper.cia import Relaxed
from ...status import Status
from ..finishing import checked
from . import settings, starts
from .beam import beam_search
from .cost_to_go import CostToGo, Reference
from .factors import Combinations
from .guide import Guide
from .improve import LocalSearch
from .linear import Gridded, Linear
from .pool import Candidate, Kind, Pool
from .repricing import repriced
from .settings import Variant
from .time_on import cheapest_to_first_order
from .walls import has_walls

_PROVEN = (
    "HiGHS proved that no inputs which change only on its grid of {} cells cost less, "
    "to within {:.1e}."
)


class Turn(NamedTuple):
    """The number of the round, from 0, and the work that a stage may plan with in it.

    A solve that is of no use unless it ends may take as much as `overdraft`.
    """

    round: int
    work: float
    overdraft: float
    #: Whether it revises a user's start.
    is_warm: bool = False


class Stages:
    def __init__(self, pool: Pool) -> None:
        self._pool, self._request = pool, pool.request
        self._problem, self._budget = pool.request.problem, pool.request.budget
        self._guide, self._moves = Guide(pool), LocalSearch(pool, lambda: pool.elite)
        self._repairs = LocalSearch(pool, lambda: [hopeful] if (hopeful := pool.hopeful) else [])
        self._switches = Combinations(self._problem)
        self._cycles = starts.cycles(self._request, pool.grid)
        self._other_starts = starts.others(self._request)
        self._beams = starts.varied(settings.BEAMS)
        self._revisions = starts.varied(settings.REVISIONS)
        self._repricings = starts.varied(settings.REPRICED)
        self._rounded: Relaxed | None = None
        self._proven: Gridded | None = None
        self.lower_bound: float | None = None
        #: Whether HiGHS has solved its programme, and times off its grid have gained little.
        #: On the problem's own grid: whether the best schedule costs what HiGHS's bound says.
        self._is_settled = False

    @cached_property
    def admissible(self) -> Plan:
        """A plan that keeps the rules."""
        return starts.first_feasible(self._request)

    @cached_property
    def _linear(self) -> Linear:
        return Linear(self._request)

    def in_order(self) -> list[Callable[[Turn], None]]:
        first = self.cycles, self.highs, self.relax, self.restart, self.beam
        return [*first, self.explore, self.revise, self.repair, self.moves]

    @property
    def gap(self) -> float:
        """The most that seems left to gain, as a share of the best cost."""
        guide = self._guide
        # Constraints make for many local optima, and the relaxation finds just one.
        has_many_optima = self._problem.constrained and not self._linear.model
        is_reliable = guide.is_trusted if has_many_optima else guide.is_fine
        return 0.0 if self._is_settled else guide.gap if is_reliable else np.inf

    @property
    def is_waiting(self) -> bool:
        """Whether HiGHS or the relaxation has yet to be afforded."""
        return not self._is_settled and (self._linear.is_waiting or not self._guide.was_tried)

    def findings(self, optimum: Proposal) -> dict[str, Any]:
        """The statistics that say how good the answer is."""
        assert optimum.check is not None
        relaxed_cost, notes = self._guide.report(optimum.check.cost)
        return {
            "relaxed_cost": relaxed_cost,
            "lower_bound": self.lower_bound,
            "notes": (*self._proof(optimum.check.cost), *notes),
        }

    def warm(self, start: Plan, tries: float) -> None:
        """Repair an earlier plan, and revise it for as long as that gains much.

        Its new end is only its last mode stretched, and single moves seldom mend a broken limit.
        On a grid HiGHS goes first, as new data may call for a schedule that is nothing like it.
        """
        pool = self._pool
        pool.attempt(*merged(start.sequence, start.dwell), start, Kind.START)
        if not pool.has_feasible:
            self._try(starts.repairs(self._request, start), start)
        if self._problem.grid is not None:
            work = self._budget.remaining_work / 2
            self.highs(Turn(round=0, work=work, overdraft=work, is_warm=True))
        if self._is_settled:
            return
        for _ in range(settings.WARM_PASSES):
            leader, work = pool.best, self._budget.remaining_work
            turn = Turn(round=0, work=work, overdraft=work, is_warm=True)
            self._revise(settings.REVISIONS[0], turn)
            self._reprice(settings.REPRICED, turn)
            if not pool.has_gained(leader, settings.FAR_OFF):
                break
        # Moves are ranked with no eye for the walls, and then need a solve to keep clear of them.
        if not (self._problem.has_only_ticks_to_choose and has_walls(self._problem)):
            self._moves.run(tries)

    def cycles(self, turn: Turn) -> None:
        """Blind starts: each value alone, short cycles, and in later rounds random schedules."""
        pool, admissible = self._pool, self.admissible
        if not turn.round and self._request.master is not None:
            self._start_from(self._request.master_plan(), turn)
        self._try(self._cycles, admissible)
        if not turn.round and not (pool.best and len(admissible.sequence) == 1):
            self._start_from(admissible, turn)
        self._try(itertools.islice(self._other_starts, turn.round**2), admissible)

    def highs(self, turn: Turn) -> None:
        """Its steps are halved for as long as it finishes and leads, and free times do better.

        On the problem's own grid, for as long as it finishes and its bound is not met.
        """
        linear, is_on_grid = self._linear, self._problem.grid is not None
        work = settings.HIGHS_SHARE * turn.work
        if self._switches.count or is_on_grid:
            work = turn.overdraft if turn.round or turn.is_warm else settings.HIGHS_FIRST_WORK
        with self._budget.allowing(work=work):
            while found := linear.solve(settings.HIGHS_WARM_NODES if turn.is_warm else None):
                leader = self._pool.best
                self._start_from(found.plan, turn)
                if is_on_grid:
                    self._is_settled = self._meets(linear.bound)
                else:
                    self._proven = found if found.proven else self._proven
                    self._is_settled = found.solved and self._leads_with(found.cost)
                is_of_use = is_on_grid or self._pool.best is not leader
                if self._is_settled or not (found.solved and is_of_use):
                    break
                linear.halve_steps()
        self.lower_bound = linear.bound if linear.bound > -np.inf else None

    def relax(self, turn: Turn) -> None:
        if self._is_settled:
            # It is then only for the gap.
            self._guide.relax(turn.work / settings.OVERDRAFT_RATIO)
            return
        with self._urgent(turn.overdraft, settings.URGENT_RELAXATION):
            self._guide.relax(turn.work)
            if not self._pool.has_feasible:
                # A coarse one may slip past a constraint between its nodes.
                self._guide.refine(settings.RELAXED_USUAL_NODES)
        # A beam sees the end late, and keeps constraints only roughly. Elsewhere it does better.
        if turn.round or self._problem.constrained or self._problem.plant.has_terminal:
            self.rounding(turn)

    def restart(self, turn: Turn) -> None:
        """Look for a better relaxed solution. That of a linear model is the best already."""
        if self._linear.model or not turn.round:
            return
        times = turn.round * (settings.RESTARTS if self._problem.constrained else 1)
        with self._overdrawing(turn):
            self._repeat(self._guide.restart, times, turn.overdraft)
        with self._overdrawing(turn):
            self._guide.follow_up()
        self.rounding(turn)

    def rounding(self, turn: Turn) -> None:
        """Round the relaxed solution, if it is a new one."""
        if (relaxed := self._guide.relaxed) is not None and relaxed is not self._rounded:
            self._rounded = relaxed
            if self._problem.rulebook.duties and (cost_to_go := self._guide.cost_to_go):
                with self._budget.allowing(work=settings.HIGHS_FIRST_WORK):
                    plan = cheapest_to_first_order(cost_to_go)
            else:
                plan = starts.rounded(self._request, relaxed, self._switches, turn.overdraft)
            if plan:
                self._start_from(plan, turn)

    def beam(self, turn: Turn) -> None:
        """Follow the relaxed solution on the true dynamics."""
        if (cost_to_go := self._guide.cost_to_go) is None or self._is_settled:
            return

        def follow() -> None:
            variant = next(self._beams)
            if self._problem.plant.steered_paths and not self._pool.has_feasible:
                # Long ticks give few modes, which a solve brings within path constraints sooner.
                variant = variant._replace(ticks=1)
            if self._guide.gap > settings.WORTHWHILE:
                self._beam(variant, cost_to_go, turn)

        with self._urgent(turn.work, settings.URGENT_BEAM):
            self._repeat(follow, 1 + turn.round, turn.work)

    def explore(self, turn: Turn) -> None:
        """Let a beam stray from the best schedule at no charge, for gains that no slope leads to.

        A solve there may need a finer grid, so it is spent only on what is cheapest as it stands.
        """
        pool = self._pool
        if (best := pool.best) is None or self._linear.model:
            return
        around, variant = self._around(best), settings.EXPLORING.widened(turn.round)
        work, overdraft = turn.work, 0.0
        if not self._guide.relaxed:
            # With no relaxation to follow, this is the main hope.
            work, overdraft = turn.overdraft, settings.URGENT_BEAM
        with self._budget.allowing(work=work):
            found = next(beam_search(around, pool.grid, variant, overdraft), None)
        if found and found.cost < best.cost:
            self._start_from(around.reference.controls_for(found.sequence, found.dwell), turn)

    def revise(self, turn: Turn) -> None:
        """Run a beam around the best schedule. The first round makes do with a sound guide's."""
        if self._is_settled:
            return
        self._repeat(
            lambda: self._reprice([next(self._repricings)], turn), 1 + turn.round, turn.work / 2
        )
        if self._pool.best and (turn.round or self._guide.cost == -np.inf):
            self._revise(next(self._revisions), turn)

    def repair(self, turn: Turn) -> None:
        """Try the moves of a schedule that is nearly feasible, and much cheaper than the best."""
        if hopeful := self._pool.hopeful:
            self._move(self._repairs, hopeful, turn)

    def moves(self, turn: Turn) -> None:
        if best := self._pool.best:
            self._move(self._moves, best, turn)

    def _move(self, search: LocalSearch, parent: Candidate, turn: Turn) -> None:
        with self._overdrawing(turn):
            self._pool.shift_all(parent)
        # The longer a schedule, the dearer each move and the less of it that one move can mend.
        modes = len(parent.plan.dwell)
        worth = min(settings.SHORT_MODES / modes, 1.0) ** 2
        if self._pool.solve_work(modes) < worth * turn.work:
            with self._budget.allowing(work=worth * turn.work):
                each = settings.SIMULATED_MOVE if self._problem.has_only_ticks_to_choose else 1
                search.run(worth * settings.MOVES * 2**turn.round / each, self._guide.cost)
        elif parent.was_cut_short:
            with self._overdrawing(turn):
                self._pool.resume(parent)

    def _leads_with(self, cost: float) -> bool:
        """Whether the best schedule costs about that. HiGHS's may break a user's own rule."""
        pool, slack = self._pool, settings.LARGE_GAIN * self._pool.size_of(cost)
        return pool.has_feasible and abs(pool.elite[0].cost - cost) < slack

    def _meets(self, bound: float) -> bool:
        """Whether the best schedule would pass the gate, at about that cost."""
        if not (best := self._pool.best) or not self._leads_with(bound):
            return False
        proposal = checked(self._request, Proposal(best.plan, Status.CONVERGED))
        assert proposal.check is not None
        slack = settings.SAME_COST * self._pool.size_of(bound)
        return proposal.passes and proposal.check.cost < bound + slack

    def _revise(self, variant: Variant, turn: Turn) -> None:
        if (best := self._pool.best) and not self._budget.out_of_time:
            self._beam(variant, self._around(best), turn)

    def _reprice(self, variants: Iterable[Variant], turn: Turn) -> None:
        """Follow the relaxation that is linearised around the best schedule."""
        if not has_walls(self._problem):
            return
        estimate_for = cache(lambda best: repriced(self._around(best)))
        for variant in variants:
            if (best := self._pool.best) and (estimate := estimate_for(best)):
                self._beam(variant, estimate, turn)

    def _around(self, best: Candidate) -> CostToGo:
        reference = Reference.of_candidate(self._request, best, self._guide.relaxed)
        return CostToGo(self._request, reference)

    def _beam(self, variant: Variant, cost_to_go: CostToGo, turn: Turn) -> None:
        pool, controls_for = self._pool, cost_to_go.reference.controls_for
        found = beam_search(cost_to_go, pool.grid, variant.widened(turn.round), turn.overdraft)
        if (first := next(found, None)) is None:
            return
        plan = controls_for(first.sequence, first.dwell)
        if turn.is_warm and pool.has_feasible and first.cost >= pool.elite[0].cost:
            # No cheaper as it stands, it seldom wins, so it gets the short solve of a move.
            pool.attempt(first.sequence, first.dwell, plan)
        else:
            # If its solve is cut short and it looks good, the moves will go on with it.
            work = min(turn.overdraft, 2 * turn.work) if pool.has_feasible else settings.URGENT_BEAM
            self._start_from(plan, turn._replace(overdraft=work))
        if len(first.sequence) <= settings.LONG_MODES:
            for sequence, dwell, _ in itertools.islice(found, settings.FINALISTS + turn.round):
                if not self._budget.expired:
                    pool.attempt(sequence, dwell, controls_for(sequence, dwell))

    def _repeat(self, step: Callable[[], None], times: int, work: float) -> None:
        """Take the step so many times, or until one more like the last would exceed the `work`."""
        budget, began = self._budget, self._budget.work
        for _ in range(times):
            before = budget.work
            step()
            if budget.out_of_time or (budget.work - began) + (budget.work - before) > work:
                return

    def _urgent(self, work: float, more: float) -> contextlib.AbstractContextManager[None]:
        """Allow that work, or more for a likely way to the first feasible schedule."""
        least = 0.0 if self._pool.has_feasible else more
        return self._budget.allowing(work=max(work, least))

    def _overdrawing(self, turn: Turn) -> contextlib.AbstractContextManager[None]:
        return self._budget.allowing(work=turn.overdraft)

    def _start_from(self, plan: Plan, turn: Turn) -> None:
        with self._overdrawing(turn):
            self._pool.attempt(*merged(plan.sequence, plan.dwell), plan, Kind.START)

    def _try(self, schedules: Iterable[starts.Start], source: Plan) -> None:
        """Those for which there is no work left stay in an iterator, for the next round."""
        remaining = iter(schedules)
        while not self._budget.expired and (schedule := next(remaining, None)):
            self._pool.attempt(*schedule, source, Kind.MOVE if self._pool.best else Kind.START)

    def _proof(self, cost: float) -> tuple[str, ...]:
        if proven := self._proven:
            # HiGHS's gap, and as much again for its tolerances.
            bound = proven.cost - 2 * settings.HIGHS_GAP * abs(proven.cost)
            slack = settings.WORTHWHILE * abs(proven.cost)
            if cost <= bound + slack:
                return (_PROVEN.format(len(proven.plan.sequence), slack),)
        return ()
