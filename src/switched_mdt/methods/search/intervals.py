"""The form of the relaxed problem that suits a model, and how many intervals it gets."""

import math
from dataclasses import replace
from functools import cached_property

from ...numerics import work
from ...numerics.multiple.nodes import step_block
from ...numerics.request import Request
from . import settings
from .beam import typical_stay
from .pool import Pool


def cheapest_form(request: Request) -> Request:
    """Implicit steps may be long, and have small derivatives. Many values share controls."""
    problem = request.problem
    is_dear = max(f.n_instructions() for f in problem.plant.rates) > settings.RELAXED_OPERATIONS
    if is_dear or problem.plant.is_large or request.stable_steps > settings.RELAXED_STABLE_STEPS:
        request = replace(request, integrator="collocation")
    is_wide = len(problem.values) * problem.plant.nu > settings.RELAXED_CONTROLS
    return replace(request, shares_controls=is_wide)


class Intervals:
    """The counts follow the pool's grid, which shows what accuracy asks for."""

    def __init__(self, request: Request, pool: Pool) -> None:
        self._request, self._problem, self._pool = request, request.problem, pool
        evaluations = settings.BUILD_EVALUATIONS * len(request.problem.values)
        self._build_work = evaluations * request.model_work

    @property
    def accurate(self) -> int:
        """The fewest on which a solution can be taken for a trajectory."""
        return max((len(self._pool.grid) - 1) // 2, self._request.stable_steps)

    @property
    def least(self) -> int:
        return self.accurate if self._request.tableau.explicit else settings.RELAXED_NODES

    @property
    def wanted(self) -> int:
        for_stays = int(2 * self._problem.horizon / typical_stay(self._problem))
        return max(for_stays, 2 * self.accurate, settings.RELAXED_USUAL_NODES)

    def affordable(self, planned: float) -> int:
        """As many as the `planned` work affords, or the least if the budget does, or else 0."""
        if self._build_work > (most := self._request.budget.remaining_work):
            return 0
        each = settings.RELAXED_ITERATIONS * self._work_of_one
        nodes = max(int(min(self.wanted, planned / each)), self.least)
        return 0 if nodes * each > most else self.aligned(nodes)

    def aligned(self, nodes: int) -> int:
        """So many or more, so that a whole number of them fills each equal cell of the data.

        With no data they fill a dwell time, since rounding lengthens that to whole intervals.
        """
        problem = self._problem
        jumps = len(problem.data_times())
        cells = jumps + 1 if jumps else int(problem.horizon / typical_stay(problem))
        return cells * math.ceil(nodes / cells) if cells <= nodes else nodes

    @cached_property
    def _work_of_one(self) -> float:
        """In one of IPOPT's iterations."""
        request, plant, count = self._request, self._problem.plant, len(self._problem.values)
        with request.budget.building():
            block = step_block(request, count)
        request.budget.spend(self._build_work)
        rows = 2 * block.outputs + plant.n_path + count + request.control_sets * plant.nu
        return block.work + work.of_ipopt_rows(rows, block.entries)
