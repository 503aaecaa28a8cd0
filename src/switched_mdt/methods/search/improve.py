"""Local search: try the moves of the best few candidates."""

from collections.abc import Hashable, Iterator

import numpy as np

from ..long_plans import is_long
from . import settings
from .moves import Move, ranked_moves
from .pool import Candidate, Pool


class LocalSearch:
    """Remembers which moves have been tried, so that it can be taken up again after new starts."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._queues: dict[Candidate, Iterator[tuple[float, Move]]] = {}
        self._tried: set[Hashable] = set()

    def run(self, patience: float, share: float = 1.0, bound: float = -np.inf) -> None:
        """Try the best candidate's moves, then the next best one's.

        Stop when `patience` solves in a row gain nothing, or `share` of the budget is spent. Moves
        that promise too little beside the gap to `bound` are skipped.
        """
        pool, began, spent = self._pool, self._pool.solves, self._pool.request.budget.gauge()
        while min(pool.idle, pool.solves - began) < patience and spent() < share:
            if (found := self._next(bound)) is None:
                return
            parent, move = found
            self._tried.add(move.place)
            pool.attempt(*move.applied(parent.plan), parent.plan.pieces)

    def _next(self, bound: float) -> tuple[Candidate, Move] | None:
        pool = self._pool
        self._queues = {c: self._queues.get(c) or self._moves(c) for c in pool.elite}
        for candidate, moves in self._queues.items():
            gap = np.inf if candidate.excess else pool.elite[0].cost - bound
            if gap < settings.WORTHWHILE * pool.size_of(candidate.cost):
                return None
            for change, move in moves:
                if change < settings.SCREEN * gap:
                    return candidate, move
        return None

    def _moves(self, candidate: Candidate) -> Iterator[tuple[float, Move]]:
        """By rank, except that changes which failed in a similar schedule come last."""
        if not is_long(self._pool.request, candidate.plan):
            moves = ranked_moves(self._pool.request, candidate)
            yield from sorted(moves, key=lambda ranked: ranked[1].place in self._tried)
