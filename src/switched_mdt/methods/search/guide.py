"""The relaxed problem in the search: the beam's reference, and a guess at the gain left."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics import work
from ...numerics.multiple.nodes import step_block
from ...numerics.request import Request
from ...paper.cia import Relaxed
from ...status import Status
from ..probing import by_name
from ..relaxation import as_relaxed, cold_start, converged_cost, descend, on_a_line, relaxed_cost
from . import settings
from .beam import typical_stay
from .cost_to_go import CostToGo, Reference
from .pool import Candidate, Pool

_NO_GAP = "there is no gap, as {}."
_NOT_TRIED = "the search ended before it could afford the relaxed problem"
_NOT_SOLVED = "the relaxed problem did not converge on any grid that the search could afford"
_BEATEN = "this schedule beats the local optimum that was found for the relaxed problem"


class Guide:
    """The relaxed solution. It is a local optimum and no bound, so a schedule may beat it."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._request = pool, _cheapest_form(pool.request)
        self.relaxed: Relaxed | None = None
        self.cost_to_go: CostToGo | None = None
        self.was_tried = False
        self._restart_nodes = self._restarts_in_vain = 0
        self._restarted: Relaxed | None = None
        self._least_restarted = np.inf
        self._started_from: Candidate | None = None
        self._random = np.random.default_rng(0)

    @property
    def has_converged(self) -> bool:
        return self.relaxed is not None and self.relaxed.status == Status.CONVERGED

    @property
    def is_confirmed(self) -> bool:
        return self._restarts_in_vain >= settings.CONFIRMING_RESTARTS

    @property
    def is_fine(self) -> bool:
        """Whether finer intervals would lower the relaxed cost by little."""
        return self.relaxed is not None and 2 * len(self.relaxed.weights) > self._wanted_nodes()

    @property
    def cost(self) -> float:
        """The relaxed cost, if the solver converged and no schedule has beaten it."""
        # A free horizon has local optima far apart, and the relaxation finds just one of them.
        if not self.has_converged or self._is_beaten() or self._request.problem.has_free_end:
            return -np.inf
        assert self.relaxed is not None
        return self.relaxed.objective

    @property
    def gap(self) -> float:
        """The most that seems left to gain, as a share of the best cost."""
        if not self._pool.has_feasible:
            return np.inf
        best = self._pool.elite[0].cost
        return (best - self.cost) / self._pool.size_of(best)

    def report(self) -> tuple[float | None, tuple[str, ...]]:
        """The relaxed cost, and a note if that gives no gap."""
        if self.relaxed is None or not self.has_converged:
            return None, (_NO_GAP.format(_NOT_SOLVED if self.was_tried else _NOT_TRIED),)
        notes = (_NO_GAP.format(_BEATEN),) if self._is_beaten() else ()
        return converged_cost(self._request, self.relaxed), notes

    def relax(self, allowed: float) -> None:
        """Solve it on as many intervals as that work affords, if that promises something new."""
        request, pool, nodes = self._request, self._pool, self._affordable_nodes(allowed)
        if self.has_converged:
            self.refine(nodes)
        elif self.was_tried and pool.has_feasible:
            # So near a start converges soon or not at all.
            with request.budget.allowing(work=allowed):
                self._start_from_best(nodes)
        elif nodes:
            self.was_tried = True
            self._consider(
                cold_start(request, nodes, self._usual_cost(), **settings.RELAXED_OPTIONS)
            )

    def refine(self, nodes: int) -> None:
        """Solve it again on so many intervals, if those are many more and the work affords them."""
        if self.relaxed is not None and self.has_converged:
            nodes = min(nodes, self._affordable_nodes(self._request.budget.remaining_work))
            if nodes >= 2 * len(self.relaxed.weights):
                self._consider(self._descend(self.relaxed, nodes))

    def restart(self) -> None:
        """Solve it from random weights on few intervals, and keep the best such for `follow_up`."""
        if (old := self.relaxed) is None or not self.has_converged:
            return
        self._restart_nodes = self._restart_nodes or self._aligned(
            max(self._least_nodes(), len(old.weights) // 3)
        )
        rough = self._descend(
            self._at_random(old), self._restart_nodes, max_iter=settings.RESTART_ITERATIONS
        )
        self._restarts_in_vain += 1
        if rough.status == Status.CONVERGED and self._is_below(
            rough, min(old.objective, self._least_restarted)
        ):
            self._restarted, self._least_restarted = rough, rough.objective

    def follow_up(self) -> None:
        """Solve it from what has done better than it: a restart, or else the best schedule."""
        old, rough, self._restarted = self.relaxed, self._restarted, None
        if old is not None and rough is not None:
            self._consider(self._descend(rough, len(old.weights)))
        elif old is not None and self._is_beaten():
            self._start_from_best(len(old.weights))
        if self.relaxed is not old:
            self._restarts_in_vain = 0

    def _start_from_best(self, nodes: int) -> None:
        if nodes and (best := self._pool.best) and best is not self._started_from:
            self._started_from, (times, states, _) = best, best.trajectory()
            start = as_relaxed(self._request, best.plan, times, states, nodes)
            self._consider(self._descend(start, nodes))

    def _descend(self, start: Relaxed, nodes: int, **options: int) -> Relaxed:
        usual = self._usual_cost()
        return descend(self._request, nodes, usual, start, **settings.RELAXED_OPTIONS, **options)

    def _at_random(self, old: Relaxed) -> Relaxed:
        intervals, count = old.weights.shape
        # Each value has its own usual weight, or all starts would share the time about evenly.
        usual = 2 / count * self._random.lognormal(size=count)
        weights = np.empty((settings.RESTART_STRETCHES, count))
        weights[:, by_name(self._request.problem)] = self._random.dirichlet(usual, len(weights))
        start = old._replace(weights=weights[np.arange(intervals) * len(weights) // intervals])
        if line := on_a_line(self._request):
            return start._replace(states=np.linspace(*line.states, intervals + 1))
        return start

    def _consider(self, new: Relaxed) -> None:
        pool, old = self._pool, self.relaxed
        if new.status != Status.CONVERGED:
            # An unfinished solve is worth following only if it has got further than any schedule.
            best = pool.elite[0].objective if pool.has_feasible else np.inf
            is_better = not self.has_converged and -np.inf < new.objective < best
        elif old is None or not self.has_converged:
            is_better = True
        else:
            is_better = len(new.weights) > len(old.weights) or self._is_below(new, old.objective)
        if is_better and self._is_accurate(new):
            self.relaxed = new
            self.cost_to_go = CostToGo(pool.request, Reference.of_relaxed(new))

    def _is_below(self, relaxed: Relaxed, cost: float) -> bool:
        error = 2 * settings.RELAXED_ERROR * self._pool.size_of(relaxed.objective)
        return relaxed.objective < cost - error

    def _is_accurate(self, relaxed: Relaxed) -> bool:
        """An unfinished solve need not be a trajectory, nor need one of few implicit steps."""
        is_resolved = self._request.tableau.explicit or 2 * len(relaxed.weights) >= len(
            self._pool.grid
        )
        if is_resolved and relaxed.status == Status.CONVERGED:
            return True
        cost, is_simulated = relaxed_cost(self._request, relaxed)
        slack = settings.COARSE_RELAXED_ERROR * self._pool.size_of(relaxed.objective)
        return is_simulated and abs(cost - relaxed.objective) < slack

    def _is_beaten(self) -> bool:
        pool, relaxed = self._pool, self.relaxed
        if relaxed is None or not pool.has_feasible:
            return False
        grid_error = max(settings.RELAXED_ERROR * abs(relaxed.objective), pool.size_of(0.0))
        return pool.elite[0].objective < relaxed.objective - grid_error

    def _usual_cost(self) -> float:
        pool, usual = self._pool, self._request.scales.cost
        return min(usual, pool.size_of(pool.elite[0].objective)) if pool.has_feasible else usual

    def _accurate_nodes(self) -> int:
        return max(len(self._pool.grid) - 1, 2 * self._request.stable_steps)

    def _least_nodes(self) -> int:
        is_explicit = self._request.tableau.explicit
        return self._accurate_nodes() // 2 if is_explicit else settings.RELAXED_NODES

    def _wanted_nodes(self) -> float:
        problem = self._request.problem
        for_stays = 2 * problem.horizon / typical_stay(problem)
        return max(for_stays, self._accurate_nodes(), settings.RELAXED_USUAL_NODES)

    def _affordable_nodes(self, allowed: float) -> int:
        """The intervals that are wanted and `allowed`, or the fewest if an overdraft affords those."""
        request, problem = self._request, self._request.problem
        if self._build_work() > (most := request.budget.remaining_work):
            return 0
        each = settings.RELAXED_ITERATIONS * self._node_work
        nodes = max(int(min(self._wanted_nodes(), allowed / each)), self._least_nodes())
        return 0 if nodes * each > most else self._aligned(nodes)

    def _aligned(self, nodes: int) -> int:
        """So many intervals or a few more, which do not straddle equal cells of the data."""
        cells = len(self._request.problem.data_times()) + 1
        return cells * math.ceil(nodes / cells) if cells <= nodes else nodes

    def _build_work(self) -> float:
        return (
            settings.BUILD_EVALUATIONS
            * len(self._request.problem.values)
            * self._request.model_work
        )

    @cached_property
    def _node_work(self) -> float:
        """That of one interval in one of IPOPT's iterations."""
        request, plant = self._request, self._request.problem.plant
        count = len(request.problem.values)
        with request.budget.building():
            block = step_block(request, count)
        request.budget.spend(self._build_work())
        rows = 2 * block.outputs + plant.n_path + count + request.control_sets * plant.nu
        return block.work + work.of_ipopt_rows(rows, block.entries)


def _cheapest_form(request: Request) -> Request:
    """Implicit steps may be long, and keep a large model sparse. Many values share their controls."""
    problem = request.problem
    if problem.plant.is_large or request.stable_steps > settings.RELAXED_STABLE_STEPS:
        request = replace(request, integrator="collocation")
    is_wide = len(problem.values) * problem.plant.nu > settings.RELAXED_CONTROLS
    return replace(request, shares_controls=is_wide)
