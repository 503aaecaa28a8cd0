"""Revise a schedule of several switches in parts: a beam frees some and holds the others."""

import numpy as np

from . import settings
from .beam import Held, beam_search
from .bound import Bound
from .cost_to_go import CostToGo, Reference
from .factors import Combinations
from .improve import LocalSearch
from .pool import Candidate, Pool


class PartialRevision:
    """A large neighbourhood search. No beam is wide enough for all the clocks at once."""

    def __init__(self, pool: Pool, bound: Bound, moves: LocalSearch) -> None:
        self._pool, self._bound, self._moves = pool, bound, moves
        self._combinations = Combinations(pool.request.problem)
        self._random = np.random.default_rng(0)
        self._given_up_on: Candidate | None = None

    def run(self, effort: float) -> None:
        """Go on until a run of beams gains nothing, or this stage's share is spent."""
        pool, combinations = self._pool, self._combinations
        if not combinations.has_clocks or pool.best is self._given_up_on:
            return
        spent, failures = pool.request.budget.gauge(), 0
        patience = effort * settings.PARTIAL_PATIENCE * (combinations.count - 1) ** 2
        while pool.elite and failures < patience and spent() < settings.PARTIAL_SHARE:
            if self._bound.gap < settings.WORTHWHILE:
                return
            leader = pool.elite[0]
            self._revise(
                pool.elite[self._random.integers(len(pool.elite[: settings.PARTIAL_PARENTS]))]
            )
            failures += 1
            if pool.clearly_beats(pool.elite[0], leader):
                failures = 0
                self._moves.run(settings.PARTIAL_MOVES, settings.BLIND_SHARE, self._bound.cost)
        self._given_up_on = pool.best

    def _revise(self, parent: Candidate) -> None:
        pool, budget, random = self._pool, self._pool.request.budget, self._random
        reference = self._reference(parent)
        _, states, adjoints = course = reference.course
        # Other prices lead the same beam to other schedules.
        shaken = adjoints * random.normal(1, settings.PRICE_NOISE, states.shape[1])
        reference = reference._replace(course=course._replace(adjoints=shaken))
        variant = settings.PARTIAL_REVISION._replace(warmth=random.choice(settings.WARMTHS))
        held = Held(parent.plan, self._combinations.agreeing(self._combinations.some(random)))
        with budget.allowing(work=settings.REVISION_SHARE * budget.affordable_work):
            found = beam_search(CostToGo(pool.request, reference), pool.grid, variant, held=held)
        for schedule in found[: settings.PARTIAL_FINALISTS]:
            with budget.share(settings.LEADER_SHARE):
                pool.attempt(*schedule, reference.controls_for(*schedule))

    def _reference(self, parent: Candidate) -> Reference:
        """The relaxed solution, unless the parent may have another horizon or initial state."""
        request, bound = self._pool.request, self._bound
        if bound.cost_to_go and not (
            request.problem.has_free_end or len(request.problem.free_states)
        ):
            return bound.cost_to_go.reference
        return Reference.of_candidate(request, parent, bound.relaxed)
