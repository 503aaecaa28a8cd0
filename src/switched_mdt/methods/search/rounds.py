"""The control of the search: rounds that grow, and when to stop.

Nothing here or in a stage looks at the effort or the clock, except to stop. So a longer run repeats
a shorter one and goes on, and the best verified schedule can only get better.
"""

import itertools
import math
from collections.abc import Callable

from ...gate.simulation import refuse_sliding
from ...numerics.proposal import Proposal
from ...status import Status
from ..finishing import checked, finish
from . import settings
from .polish import Incumbent
from .pool import Candidate, Pool
from .stages import Stages, Turn


class _Account:
    """The work that a stage has left. Its pay is raised by `favour`, for as long as it gains."""

    def __init__(self, stage: Callable[[Turn], None]) -> None:
        self.stage, self.balance, self.favour = stage, 0.0, 1.0
        #: The best candidate when its last turn began.
        self.leader: Candidate | None = None

    @property
    def pay(self) -> float:
        """In the first round. Each round doubles it."""
        share = settings.BLIND_STAGES.get(self.stage.__name__, 1.0)
        return settings.FIRST_PAY * share * self.favour


class Rounds:
    """One run. In each round every stage takes a turn, and is paid twice the work of the last.

    The leader is polished and verified at *milestones* of the work, and when the evidence says that
    it may be the best. The search stops only there, unless time runs out.
    """

    def __init__(self, pool: Pool, effort: float) -> None:
        self._pool, self._budget, self._effort = pool, pool.request.budget, effort
        self._stages, self._incumbent = Stages(pool), Incumbent(pool.request)
        self._accounts = [_Account(stage) for stage in self._stages.in_order()]
        self._began, self._level = self._budget.work, settings.FIRST_MILESTONE

    def run(self) -> Proposal:
        pool, stages, request = self._pool, self._stages, self._pool.request
        if request.start is not None:
            with self._budget.allowing(work=settings.WARM_WORK):
                stages.warm(request.start, self._effort * settings.WARM_MOVES)
        is_warm = pool.has_feasible
        status = Status.CONVERGED if is_warm else self._search()
        if is_warm or status == Status.TIME_LIMIT:
            self._polish_in_full()
        if pool.best:
            refuse_sliding(request.problem, pool.best.plan)
        optimum = self._incumbent.proposal or checked(request, finish(request, stages.admissible))
        findings = {"lower_bound": stages.lower_bound} if is_warm else stages.findings(optimum)
        status = Status.TIME_LIMIT if self._budget.timed_out else status
        return Proposal.of(optimum, status, iterations=pool.solves, **findings)

    @property
    def _work(self) -> float:
        return self._budget.work - self._began

    @property
    def _milestone(self) -> float:
        return settings.WORK * float(settings.MILESTONE_RATIO**self._level)

    @property
    def _next_end(self) -> float:
        """The milestone that no stage may run past. The early ones are too close together."""
        return max(self._milestone, settings.WORK)

    @property
    def _least_effort(self) -> float:
        """The least that gets this far. Each effort ends at the milestone that is nearest to it."""
        return self._milestone / settings.WORK / math.sqrt(settings.MILESTONE_RATIO)

    @property
    def _effort_due(self) -> float:
        """A small effort is no reason to come back with nothing."""
        return self._effort if self._incumbent.is_feasible else max(self._effort, 1.0)

    def _search(self) -> Status:
        fruitless = 0
        for number in itertools.count():
            leader, was_whole = self._pool.best, True
            # The last round is cut short, so after the first the best paid go first.
            by_pay = sorted(self._accounts, key=lambda each: -each.pay)
            for account in by_pay if number else self._accounts:
                was_whole &= self._take_turn(account, number)
                if self._budget.out_of_time:
                    return Status.TIME_LIMIT
                if self._work >= self._milestone and self._ends_at_milestone():
                    return Status.ITERATION_LIMIT
            if self._pool.has_gained(leader, settings.SAME_COST):
                fruitless = 0
            elif was_whole and not self._stages.is_waiting:
                fruitless += 1
            if self._is_confirmed(fruitless):
                break
        return Status.CONVERGED

    def _take_turn(self, account: _Account, number: int) -> bool:
        """Pay the stage its work for this round, and say if it has spent that on the leader.

        One that is still overdrawn has spent it in advance, and does not run.
        """
        account.balance += account.pay * 2**number
        if account.balance <= 0:
            return not self._pool.has_gained(account.leader, settings.SAME_COST)
        account.leader = leader = self._pool.best
        before, left = self._work, self._next_end - self._work
        work = min(account.balance, left)
        credit = min(settings.OVERDRAFT_RATIO * work, settings.MOST_OVERDRAFT)
        with self._budget.allowing(work=work):
            account.stage(Turn(number, work, min(work + credit, left + settings.MOST_OVERRUN)))
        account.balance -= self._work - before
        if self._pool.has_gained(leader, settings.LARGE_GAIN):
            account.balance = max(account.balance, 0.0)
            # In the first round nearly everything gains.
            account.favour = min(2 * account.favour, settings.MOST_FAVOUR) if number else 1
        else:
            account.favour = max(account.favour / 2, 1)
        return True

    def _is_confirmed(self, fruitless: int) -> bool:
        """Whether so many whole rounds with no gain are enough. A narrow gap asks for fewer."""
        usual = sum(self._stages.gap > gap for gap in settings.GAPS_TO_CONFIRM)

        def is_enough_for(effort: float) -> bool:
            return fruitless >= max(usual + round(math.log2(effort)), min(usual, 1))

        if not is_enough_for(self._least_effort):
            return False
        # Some effort would stop here, so every effort must know what that one would return.
        self._polish_in_full()
        return is_enough_for(self._effort_due)

    def _ends_at_milestone(self) -> bool:
        """Polish the leader, and say whether the effort ends here."""
        passed = self._pass_milestones()
        if self._pool.has_feasible or passed >= settings.WORK:
            self._polish(settings.POLISH_SHARE * passed)
        self._pass_milestones()
        return self._effort_due < self._least_effort

    def _pass_milestones(self) -> float:
        """Move on to the next one, and return the last."""
        while self._milestone <= self._work:
            self._level += 1
        return self._milestone / settings.MILESTONE_RATIO

    def _polish_in_full(self) -> None:
        """For what is likely to be the answer: with all the work that is left."""
        self._polish((1 + settings.POLISH_SHARE) * self._next_end - self._work)

    def _polish(self, work: float) -> None:
        """A leader that was cut short goes on in the pool first, where the search gains by it."""
        pool, budget = self._pool, self._budget
        with budget.allowing(work=max(work, settings.POLISH_WORK)):
            if pool.best and pool.best.was_cut_short:
                with budget.allowing(work=settings.RESUME_SHARE * budget.remaining_work):
                    pool.resume(pool.best)
            self._incumbent.choose(pool.elite)
