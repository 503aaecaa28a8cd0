"""Local search: try the moves of the best few candidates."""

from collections.abc import Callable, Hashable, Iterator

import numpy as np

from ..long_plans import is_long
from . import settings
from .moves import Move, ranked_moves
from .pool import Candidate, Kind, Pool


class LocalSearch:
    """Remembers which moves have been tried, so that it can be taken up again after new starts."""

    def __init__(self, pool: Pool, parents: Callable[[], list[Candidate]]) -> None:
        self._pool, self._parents = pool, parents
        self._queues: dict[Candidate, Iterator[tuple[float, Move]]] = {}
        self._tried: set[Hashable] = set()

    def run(self, tries: float, floor: float = -np.inf) -> None:
        """Stop when so many `tries` in a row gain nothing."""
        pool, budget, failures = self._pool, self._pool.request.budget, 0
        while failures < tries and (parents := self._parents()) and not budget.expired:
            first = parents[0]
            if first.was_cut_short:
                pool.resume(first)
                failures += 1
            elif found := self._next(parents, floor):
                parent, move = found
                self._tried.add(move.place)
                schedule = move.applied(parent.plan)
                # A move is tried only once, so the last one may end its solve.
                with budget.at_least(0.0, 2 * pool.solve_work(len(schedule[0]))):
                    failures += pool.attempt(
                        *schedule, parent.plan, Kind.REPAIR if parent.excess else Kind.MOVE
                    )
            else:
                return
            if any(pool.clearly_beats(new, first) for new in self._parents()[:1]):
                failures = 0

    def _next(self, parents: list[Candidate], floor: float) -> tuple[Candidate, Move] | None:
        """Moves that promise too little beside the gap to the cost `floor` are skipped."""
        pool = self._pool
        self._queues = {c: self._queues.get(c) or self._moves(c) for c in parents}
        for candidate, moves in self._queues.items():
            gap = np.inf if candidate.excess else pool.elite[0].cost - floor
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
