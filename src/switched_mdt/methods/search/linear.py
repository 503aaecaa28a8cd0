"""Solve a model that is affine with HiGHS, switching only on a grid of times."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array
from ...basics.tolerances import SAME_TIME
from ...model.problem import NominalProblem
from ...numerics.events import event_times
from ...numerics.milp import Answer
from ...numerics.plan import Plan
from ...numerics.request import Request
from ...numerics.rules_milp import Unfit, tables
from ...numerics.single.grid import cut
from . import settings
from .affine import affine_model
from .grid_milp import GridMilp


class Gridded(NamedTuple):
    """HiGHS's best plan. It is `solved` if no better one is left in the programme, and `proven`
    if that also says all that the problem says of schedules on its grid."""

    plan: Plan
    cost: float
    solved: bool
    proven: bool


class Linear:
    """The programme that is to be solved next, if the model has one."""

    def __init__(self, request: Request) -> None:
        self._request, problem = request, request.problem
        with request.budget.building():
            fits = len(problem.values) > 1 and not problem.has_free_end
            self.model = affine_model(problem) if fits else None
        self._edges = _first_edges(problem) if self.model else np.empty(0)
        self._grid_milp, self._has_run = self._stated(), False
        self._halvings_left = np.inf
        if problem.grid is not None:
            varies = self._grid_milp is not None and self._grid_milp.varies_in_steps
            self._halvings_left = settings.HIGHS_HALVINGS if varies else 0
        #: No schedule of the problem costs less. Only a grid of its own lets HiGHS prove that.
        self.bound = -np.inf
        #: HiGHS begins anew each time, so another try needs much more work than this.
        self._failed_with = 0.0

    @property
    def is_waiting(self) -> bool:
        return self._grid_milp is not None and not self._has_run

    def solve(self, most_nodes: int | None = None) -> Gridded | None:
        """None if the budget does not afford it, or no plan is found."""
        grid_milp, allowed = self._grid_milp, self._request.budget.remaining_work
        if grid_milp is None:
            return None
        # The root of HiGHS's tree, and one node.
        least = (settings.HIGHS_ROOT_WORK + settings.HIGHS_TREE_WORK) * grid_milp.milp.entries
        if allowed < max(least, 2 * self._failed_with):
            return None
        answer = self._answer(grid_milp, usual_cost := np.inf, most_nodes)
        # An answer shows what a good schedule costs, and so which unit would resolve that.
        while not self._is_resolved(answer) and abs(answer.cost) < usual_cost / 2:
            finer = self._answer(grid_milp, usual_cost := abs(answer.cost), most_nodes)
            if self._is_resolved(finer) or finer.cost < answer.cost:
                answer = finer
        if most_nodes is None:
            self._has_run, self._failed_with = True, 0.0 if answer.solved else allowed
        if answer.solved or answer.nodes >= settings.HIGHS_NODES:
            self._grid_milp = None
        if answer.point is None:
            return None
        # A bound allows for what is not resolved, so shorter steps may still tighten it.
        solved = answer.solved and (self._is_resolved(answer) or grid_milp.is_relaxation)
        plan = grid_milp.plan_at(answer.point)
        return Gridded(plan, answer.cost, solved, solved and grid_milp.is_exact)

    def halve_steps(self) -> None:
        """On a problem's own grid that adds no times to switch at, and only tightens the bound."""
        if self._halvings_left:
            self._edges, self._halvings_left = cut(self._edges, 2), self._halvings_left - 1
            self._grid_milp = self._stated()

    def _answer(self, grid_milp: GridMilp, usual_cost: float, most_nodes: int | None) -> Answer:
        budget, milp = self._request.budget, grid_milp.milp
        # Early nodes are the dearest, so the work of the tree grows like the root of their number.
        root = settings.HIGHS_ROOT_WORK * milp.entries
        tree = settings.HIGHS_TREE_WORK * milp.entries
        affordable = (max(budget.remaining_work - root, tree) / tree) ** 2
        nodes = int(min(affordable, most_nodes or settings.HIGHS_NODES))
        answer = milp.solve(budget, usual_cost, mip_max_nodes=nodes, **settings.HIGHS_OPTIONS)
        # With no need to branch, it has seldom needed its cuts and heuristics either.
        is_easy = answer.solved and answer.nodes <= 1
        budget.spend(tree if is_easy else root + tree * math.sqrt(answer.nodes))
        if grid_milp.is_relaxation:
            self.bound = max(self.bound, answer.bound - settings.HIGHS_GAP * abs(answer.bound))
        return answer

    def _is_resolved(self, answer: Answer) -> bool:
        is_on_grid = self._request.problem.grid is not None
        share = settings.HIGHS_BOUND_ERROR if is_on_grid else settings.HIGHS_GAP
        return answer.point is not None and answer.error <= share * abs(answer.cost)

    def _stated(self) -> GridMilp | None:
        """With binaries for each switch if that can be done, or else for each of a few values."""
        values, model = self._request.problem.values, self.model
        count, steps, ticks = len(values), len(self._edges), self._request.problem.rulebook.ticks
        cells = steps if ticks is None else len(ticks)
        # The rules on stays relate each cell to every other.
        if not model or (cells**2 + steps * model.batch.size) * count > settings.HIGHS_COEFFICIENTS:
            return None
        for table in tables(values, settings.HIGHS_VALUES):
            with contextlib.suppress(Unfit), self._request.budget.building():
                return GridMilp(self._request, model, self._edges, table)
        return None


def _first_edges(problem: NominalProblem) -> Array:
    """The times of the data, the windows and the periods, and those of the problem's grid.

    If it has none, they are cut evenly so that dwell times are whole cells.
    """
    book = problem.rulebook
    if book.ticks is not None:
        bans = np.array([(ban.start, ban.stop) for _, ban in book.bans]) - problem.start_time
        return event_times(problem, book.ticks, problem.timeline.marks, bans.ravel())
    periods = np.array([allowance.start for allowance in book.allowances])
    edges = event_times(problem, problem.data_times(), periods)
    durations = np.array([stay.low or stay.high for stay in problem.rulebook.stays])
    longest = durations.min(initial=problem.horizon / settings.HIGHS_CELLS)
    longest = max(longest, problem.horizon / math.sqrt(settings.HIGHS_COEFFICIENTS))
    usual = np.median(np.diff(edges))
    fewest = math.ceil(usual / longest - SAME_TIME)
    ticks = usual / np.arange(fewest, 2 * fewest + 1)
    fitting = (t for t in ticks if np.allclose(durations / t, np.round(durations / t)))
    return cut(edges, np.ceil(np.diff(edges) / next(fitting, ticks[0]) - SAME_TIME).clip(1))
