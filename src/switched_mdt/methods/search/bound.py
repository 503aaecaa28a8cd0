"""The relaxed problem in the search: the beam's reference, and a guess at the gain left."""

import math

import numpy as np

from ...numerics import work
from ...numerics.multiple.nodes import step_block, step_block_work
from ...paper.cia import Relaxed
from ..relaxation import as_relaxed, descend
from . import settings
from .beam import typical_stay
from .cost_to_go import CostToGo, Reference
from .pool import Candidate, Pool


class Bound:
    """The best relaxed solution so far. It is a local optimum, so a schedule may beat it."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._request = pool, pool.request
        self.relaxed: Relaxed | None = None
        self.cost_to_go: CostToGo | None = None
        self._started_from: set[Candidate] = set()

    @property
    def found(self) -> float | None:
        """The relaxed cost, if the solver converged."""
        converged = self.relaxed is not None and self.relaxed.status == "converged"
        return self.relaxed.objective if self.relaxed and converged else None

    @property
    def cost(self) -> float:
        """The relaxed cost, if there is one that no schedule has beaten."""
        # A free horizon has local optima far apart, and the relaxation finds just one of them.
        if self.found is None or self._request.problem.has_free_end:
            return -np.inf
        return -np.inf if self._pool.has_feasible and self._is_doubtful() else self.found

    @property
    def gap(self) -> float:
        """The most that seems left to gain, as a share of the best cost."""
        if not self._pool.has_feasible:
            return np.inf
        best = self._pool.elite[0].cost
        return (best - self.cost) / self._pool.size_of(best)

    def relax(self, start: Candidate | None = None) -> None:
        """Solve from equal weights or from a schedule, if the budget affords it."""
        request = self._request
        if not (nodes := self._nodes()):
            return
        guess = None
        if start is not None:
            times, states, _ = start.course()
            guess = as_relaxed(request, start.plan.pieces, times, states, nodes)
        usual = request.scales.cost
        if self._pool.has_feasible:
            usual = min(usual, self._pool.size_of(self._pool.elite[0].objective))
        relaxed = descend(request, nodes, usual, guess, **settings.RELAXED_OPTIONS)
        if relaxed.status == "converged" and relaxed.objective < (self.found or np.inf):
            self.relaxed = relaxed
        elif self.relaxed is None and np.isfinite(relaxed.objective):
            # Even an unfinished solve points the beam somewhere new.
            self.relaxed = relaxed
        if self.relaxed is relaxed:
            self.cost_to_go = CostToGo(request, Reference.of_relaxed(relaxed))

    def _is_doubtful(self) -> bool:
        """Whether the relaxation failed, or a feasible schedule has beaten it."""
        if self.found is None:
            return True
        best, noise = self._pool.elite[0].objective, self._pool.size_of(0.0)
        return best < self.found - max(settings.BEATEN * abs(best), noise)

    def mend(self, tries: float) -> None:
        """If the relaxation failed or has been beaten, start it again from the best schedule."""
        if self.relaxed is None or not self._pool.has_feasible or not self._is_doubtful():
            return
        if (best := self._pool.elite[0]) not in self._started_from and len(
            self._started_from
        ) < tries:
            self._started_from.add(best)
            self.relax(best)

    def _nodes(self) -> int:
        """The intervals that dwell times and accuracy ask for and the budget affords, or 0."""
        request, problem, plant = self._request, self._request.problem, self._request.problem.plant
        for_stays = settings.RELAXED_PER_STAY * problem.horizon / typical_stay(problem)
        for_accuracy = max(len(self._pool.grid) - 1, 2 * request.stable_steps)
        wanted = max(for_stays, for_accuracy, settings.RELAXED_USUAL_NODES)
        if self.found is not None:
            # The grid may be why it was beaten.
            wanted *= 2
        affordable = request.budget.affordable_work / settings.RELAXED_ITERATIONS
        least = max(request.stable_steps, settings.RELAXED_LEAST_SHARE * for_accuracy)
        # Work that the values share is done once, so the guess is divided by their number.
        guess = step_block_work(request, relaxed=True) / len(problem.values)
        if least * guess > settings.RELAXED_MISJUDGED * affordable:
            return 0
        with request.budget.building():
            block = step_block(request, len(problem.values))
        rows = 2 * plant.nx + plant.n_path + len(problem.values) * (plant.nu + 1)
        each = block.work + work.of_ipopt_rows(rows, block.entries)
        if (nodes := int(min(wanted, affordable / each))) < least:
            return 0
        # Equal cells of the data are then not straddled.
        cells = len(problem.data_times()) + 1
        return cells * math.ceil(nodes / cells) if cells <= nodes else nodes
