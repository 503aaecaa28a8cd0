"""The order in which the search spends its budget: cheap things first, each within its share."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ...model.schedule import merged
from ...numerics.plan import Plan
from ...numerics.proposal import Proposal
from ...numerics.rounding.exact import round_quickly
from ...numerics.rounding.task import rounding_task
from ...numerics.simulation import Pieces, refuse_sliding
from ..isto import ISTO
from ..relaxation import converged_cost
from ..sto import finish
from . import settings, starts
from .beam import beam_search
from .bound import Bound
from .cost_to_go import CostToGo, Reference
from .factors import Combinations
from .improve import LocalSearch
from .parts import PartialRevision
from .polish import Incumbent
from .pool import Candidate, Pool
from .settings import Variant


class Stages:
    """One run of the search."""

    def __init__(self, pool: Pool, incumbent: Incumbent, effort: float) -> None:
        self._pool, self._incumbent, self._effort = pool, incumbent, effort
        self._request, self._problem = pool.request, pool.request.problem
        self._budget, self._spent = pool.request.budget, pool.request.budget.gauge()
        self._combinations = Combinations(self._problem)
        self._bound, self._moves = Bound(pool), LocalSearch(pool)
        self._has_beamed = False
        self._random = np.random.default_rng(0)
        self._parts = PartialRevision(pool, self._bound, self._moves)
        self._variants = starts.varied(settings.VARIANTS, self._random)
        self._revisions = starts.varied(settings.REVISIONS, self._random)
        # What ISTO and CIA led to. The answer is not to be worse, even by a near tie.
        self._baselines: list[Candidate] = []
        whole, controls = np.array([self._problem.horizon]), self._request.scales.first_controls
        self._first_controls = Plan.holding([0], whole, controls).pieces

    def run(self) -> Proposal:
        request, pool, budget, fallback = self._request, self._pool, self._budget, None
        constrained = self._problem.constrained
        kept_back = settings.CONSTRAINED_POLISH_SHARE if constrained else settings.POLISH_SHARE
        with budget.share(1 - kept_back):
            self._spent = budget.gauge()
            if request.start is not None:
                self._warm(request.start)
            if not pool.has_feasible:
                self._cold(fallback := starts.first_feasible(request))
            status = budget.nearer_limit if self._spent() > settings.USED_UP else "converged"
        at_risk = constrained and not self._incumbent.is_feasible
        least = settings.VITAL_POLISH_WORK if at_risk else settings.LEAST_POLISH_WORK
        with budget.allowing(work=max(budget.remaining_work, least)):
            if pool.elite:
                refuse_sliding(self._problem, pool.elite[0].plan.pieces)
                rivals = (
                    [*pool.elite[1 : 1 + settings.RIVALS], *self._baselines] if fallback else []
                )
                self._incumbent.choose(pool.elite, rivals)
            optimum = self._incumbent.proposal or finish(request, fallback or pool.elite[0].plan)
        status = "time_limit" if budget.timed_out or optimum.status == "time_limit" else status
        bound = self._bound.relaxed and converged_cost(request, self._bound.relaxed)
        return Proposal.of(optimum, status, iterations=pool.solves, relaxed_cost=bound)

    def _warm(self, start: Plan) -> None:
        """Repair and briefly improve an earlier plan. If that fails, time is left to begin anew."""
        pool = self._pool
        with self._budget.share(settings.WARM_SHARE):
            pool.attempt(start.sequence, start.dwell, start.pieces, start=True)
            if not pool.has_feasible:
                self._try(starts.repairs(self._request, start), start.pieces)
            pool.leaders_only = True
            self._moves.run(self._effort * settings.WARM_PATIENCE)
            pool.leaders_only = False

    def _cold(self, fallback: Plan) -> None:
        request, pool, budget, bound = self._request, self._pool, self._budget, self._bound
        with budget.share(settings.CHEAP_STARTS_SHARE):
            pool.attempt(fallback.sequence, fallback.dwell, fallback.pieces, start=True)
            values = starts.best_values(request, pool.grid)
            self._try(((value,), np.array([self._problem.horizon])) for value in values)
            self._try(starts.cycles(request, values, settings.SHORT_LENGTHS[0]))
        share = settings.RELAXATION_SHARE if pool.has_feasible else settings.VITAL_RELAXATION_SHARE
        with budget.share(share):
            bound.relax()
        self._beam(next(self._variants), bound.cost_to_go, settings.FIRST_BEAM_SHARE)
        for warmth in settings.WARMTHS if self._combinations.has_clocks else ():
            warm = settings.PARTIAL_REVISION._replace(warmth=warmth)
            self._beam(warm, bound.cost_to_go, settings.BEAM_SHARE)
        if not pool.has_feasible:
            self._beam(settings.CAUTIOUS, bound.cost_to_go, settings.CAUTIOUS_SHARE)
        if bound.found is None:
            self._revise()
        self._secure()
        self._from_master()
        for _ in itertools.chain([None], self._explorations(values)):
            self._improve()
            self._secure()
            self._parts.run(self._effort)
            with budget.share(settings.RELAXATION_SHARE):
                bound.mend(self._effort * settings.MENDINGS)
            closed = bound.gap < settings.WORTHWHILE and self._effort <= 1
            if closed or pool.idle >= self._patience() or self._spent() > settings.USED_UP:
                return

    def _patience(self) -> float:
        """How many tries in a row may gain nothing. A narrow gap leaves little to look for."""
        least, most = settings.LEAST_PATIENCE, settings.MOST_PATIENCE
        return self._effort * float(
            np.interp(self._bound.gap, [0, settings.WIDE_GAP], [least, most])
        )

    def _improve(self) -> None:
        pool = self._pool
        if pool.best is None:
            return
        # The longer a schedule, the dearer each move and the less of it that one move can mend.
        worth = min(settings.SHORT_MODES / len(pool.best.plan.dwell), 1.0) ** 2
        patience = min(self._patience() - pool.idle, self._effort * settings.MOVES_IN_A_ROW)
        self._moves.run(worth * patience, worth * settings.MOVES_SHARE, self._bound.cost)

    def _explorations(self, values: list[int]) -> Iterator[None]:
        """New starts without end, a batch at a time. Each kind takes its turn."""
        request, pool, random = self._request, self._pool, self._random
        regular = starts.regular_starts(request, values)
        for turn in itertools.count():
            # Once the gap is closed, only a start far from the relaxed solution can do better.
            if self._bound.gap > settings.WORTHWHILE:
                self._beam(next(self._variants), self._bound.cost_to_go, settings.BEAM_SHARE)
                if not turn:
                    self._from_rounding()
                yield
                self._revise()
            modes = len(pool.best.plan.dwell) if pool.best else 1
            short = modes <= settings.SHORT_MODES or not pool.has_feasible
            if short or modes <= 2 * settings.SHORT_MODES:
                randoms = starts.random_starts(request, modes, random) if short else ()
                batch = itertools.chain(regular, randoms)
                self._try(
                    itertools.islice(batch, settings.STARTS_PER_TURN), share=settings.BLIND_SHARE
                )
            # Even a turn that finds nothing new to solve must use up patience.
            pool.idle += 1
            yield

    def _try(
        self, schedules: Iterable[starts.Start], controls: Pieces | None = None, share: float = 1.0
    ) -> None:
        """No new one is begun once `share` of the budget is spent."""
        spent = self._budget.gauge()
        for schedule in schedules:
            if spent() < share:
                self._pool.attempt(*schedule, controls or self._first_controls)

    def _revise(self) -> None:
        """Run a beam around the best schedule, and again for as long as that gains much."""
        request, pool, variant = self._request, self._pool, next(self._revisions)
        while pool.has_feasible and not self._budget.expired:
            best = pool.elite[0]
            cost_to_go = CostToGo(
                request, Reference.of_candidate(request, best, self._bound.relaxed)
            )
            self._beam(variant, cost_to_go, settings.REVISION_SHARE)
            if pool.elite[0].cost > best.cost - settings.GOOD_REVISION * pool.size_of(best.cost):
                return

    def _beam(self, variant: Variant, cost_to_go: CostToGo | None, share: float) -> None:
        pool, budget, price = self._pool, self._budget, 0.0
        if cost_to_go is None or budget.expired:
            return
        if pool.best and self._bound.found is not None:
            gap = abs(pool.best.cost - self._bound.found)
            price = variant.thrift * gap / len(pool.best.plan.dwell)
        if not pool.has_feasible and self._has_beamed:
            variant = variant._replace(strictness=settings.CAUTIOUS.strictness)
        self._has_beamed = True
        with budget.allowing(work=share * budget.affordable_work):
            found = beam_search(cost_to_go, pool.grid, variant, price)
        pool.idle += settings.BEAM_TRIES
        if not found:
            return
        controls = cost_to_go.reference.controls_for
        with budget.share(settings.LEADER_SHARE):
            pool.attempt(*found[0], controls(*found[0]), start=True)
        # The finalists of a long schedule differ only near its end.
        if len(found[0][0]) <= 2 * settings.SHORT_MODES:
            spent = budget.gauge()
            for schedule in found[1 : 1 + int(settings.FINALIST_SHARE * self._patience())]:
                if spent() < settings.BLIND_SHARE:
                    pool.attempt(*schedule, controls(*schedule))

    def _from_master(self) -> None:
        """What ISTO makes of the master, or where it cannot be used, the user's master as it is."""
        request, pool, budget = replace(self._request, start=None), self._pool, self._budget
        too_dear = pool.has_feasible and len(pool.elite[0].plan.dwell) > 2 * settings.SHORT_MODES
        usable = not ISTO().refused(self._problem)
        too_dear |= pool.affordable_solves < settings.SOLVES_FOR_ISTO
        if budget.expired or (request.master is None and (too_dear or not usable)):
            return
        with budget.share(settings.START_SHARE):
            plan = ISTO().iterate(request)[0] if usable else request.master_plan()
        self._add_baseline(merged(plan.sequence, plan.dwell), plan.pieces)

    def _from_rounding(self) -> None:
        problem, relaxed = self._problem, self._bound.relaxed
        least, combinations = problem.rulebook.min_dwells(), self._combinations
        by_switch = combinations.has_clocks
        if relaxed is None or not (by_switch or 0 < min(least) <= max(least) <= relaxed.times[-1]):
            return
        columns = sum(map(len, combinations.least)) if by_switch else len(least)
        rounding_work = settings.ROUNDING_WORK * len(relaxed.weights) * columns
        if rounding_work > settings.START_SHARE * self._budget.affordable_work:
            return
        self._budget.spend(rounding_work)
        if by_switch:
            indices = combinations.rounded(relaxed)
        else:
            task = rounding_task(relaxed.times, relaxed.weights, least, problem.last_mode)
            indices = round_quickly(task).indices
        if indices is not None:
            schedule = merged(indices.tolist(), np.diff(relaxed.times))
            self._add_baseline(schedule, relaxed.rounded(indices))

    def _add_baseline(self, schedule: starts.Start, controls: Pieces) -> None:
        with self._budget.share(settings.LEADER_SHARE):
            if candidate := self._pool.attempt(*schedule, controls, start=True):
                self._baselines.append(candidate)

    def _secure(self) -> None:
        """Have one schedule in hand that passes the gate, since a late polish may be cut short."""
        at_risk = self._problem.constrained and not self._incumbent.is_feasible
        due = self._spent() > settings.SECURE_AFTER and not self._budget.expired
        if at_risk and due and self._pool.has_feasible:
            with self._budget.share(settings.LEADER_SHARE):
                self._incumbent.offer(self._pool.elite[0])
