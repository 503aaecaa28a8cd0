"""Polish candidates on the final grid, and hold on to the best one that would pass the gate."""

from dataclasses import replace

import numpy as np

from ...numerics.plan import Plan
from ...numerics.proposal import Proposal
from ...numerics.request import Request
from ...status import Status
from ..finishing import checked, finish
from . import settings
from .pool import Candidate


class Incumbent:
    """The best polished candidate so far."""

    def __init__(self, request: Request) -> None:
        self._request = request
        #: The work that each candidate's polish was allowed, or infinity if it had enough,
        #: and the plan that another polish would go on from.
        self._polished: dict[Candidate, tuple[float, Plan]] = {}
        self._source: Candidate | None = None
        self.proposal: Proposal | None = None
        self._rank = np.inf, np.inf

    @property
    def is_feasible(self) -> bool:
        return self._rank[0] == 0

    def choose(self, elite: list[Candidate]) -> None:
        """Polish the leader, and the others for as long as a polish has lost what they promise."""
        budget = self._request.budget
        work = budget.remaining_work
        for candidate in elite:
            promise = candidate.cost + settings.LARGE_GAIN * abs(candidate.cost)
            is_needed = not self.is_feasible or (candidate.excess, promise) < self._rank
            is_due = candidate is elite[0] or (is_needed and not budget.expired)
            allowed, plan = self._polished.get(candidate, (-np.inf, candidate.plan))
            if is_due and allowed < work:
                proposal = self._polish(plan, work >= settings.FULL_POLISH_WORK)
                allowed = work if proposal.status == Status.ITERATION_LIMIT else np.inf
                self._polished[candidate] = allowed, proposal.plan if proposal.passes else plan
                self._offer(candidate, proposal)

    def _polish(self, plan: Plan, in_full: bool) -> Proposal:
        """Constraints take many rounds, so those are first made with few pieces of the controls."""
        request, pieces = self._request, len(plan.controls)
        is_rough = request.problem.grid is None and pieces < request.piece_counts.final
        if not (request.problem.constrained and is_rough):
            return checked(request, finish(request, plan, is_optimised=True))
        rough = checked(request, finish(request, plan, is_optimised=True, pieces=pieces))
        if not in_full or (rough.passes and request.budget.expired):
            return replace(rough, status=request.budget.limit_status)
        plan = rough.plan if rough.passes else plan
        return checked(request, finish(request, plan, is_optimised=True, is_feasible=rough.passes))

    def _offer(self, candidate: Candidate, proposal: Proposal) -> None:
        """Near ties go to the earlier candidate, and to its later polish."""
        assert proposal.check is not None
        cost, fault = proposal.check
        fault, tie = fault if fault > 1 else 0.0, settings.TIE * abs(cost)
        if (
            not self.proposal
            or (fault, cost + (-tie if candidate is self._source else tie)) < self._rank
        ):
            self.proposal, self._source, self._rank = proposal, candidate, (fault, cost)
