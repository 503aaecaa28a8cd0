"""The relaxed problem in the search: the beam's reference, and a guess at the gain left."""

import numpy as np

from ...paper.cia import Relaxed
from ...results.solution import gap_between
from ...status import Status
from ..probing import by_name
from ..relaxation import as_relaxed, cold_start, converged_cost, descend, on_a_line, relaxed_cost
from . import settings
from .cost_to_go import CostToGo, Reference
from .intervals import Intervals, cheapest_form
from .pool import Candidate, Pool

_NOT_TRIED = "there is no gap, as the search ended before it could afford the relaxed problem."
_NOT_SOLVED = "there is no gap, as the relaxed problem did not converge within the work allowed."
_NO_MEASURE = "there is no gap, as the relaxed cost is not below this one, or is about 0."


class Guide:
    """The relaxed solution. It is a local optimum and no bound, so a schedule may beat it."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._request = pool, cheapest_form(pool.request)
        self._intervals = Intervals(self._request, pool)
        self.relaxed: Relaxed | None = None
        self.cost_to_go: CostToGo | None = None
        self.was_tried = False
        self._started_from: Candidate | None = None
        self._random = np.random.default_rng(0)
        #: The best restart that has yet to be followed up, and the least cost of any.
        self._restarted: Relaxed | None = None
        self._least_restarted = np.inf
        self._restarts_in_vain = 0

    @property
    def _optimum(self) -> Relaxed | None:
        return self.relaxed if self.relaxed and self.relaxed.status == Status.CONVERGED else None

    @property
    def is_trusted(self) -> bool:
        """Whether neither finer intervals nor other starts are likely to lower the cost by much."""
        return self.is_fine and self._restarts_in_vain >= settings.CONFIRMING_RESTARTS

    @property
    def is_fine(self) -> bool:
        return self.relaxed is not None and 2 * len(self.relaxed.weights) > self._intervals.wanted

    @property
    def cost(self) -> float:
        """The relaxed cost, if the solver converged and no schedule has beaten it."""
        # A free horizon has local optima far apart, and the relaxation finds just one of them.
        if (optimum := self._optimum) is None or self._request.problem.has_free_end:
            return -np.inf
        return -np.inf if self._is_beaten(optimum) else optimum.objective

    @property
    def gap(self) -> float:
        """The most that seems left to gain, as a share of the best cost."""
        if not self._pool.has_feasible:
            return np.inf
        best = self._pool.elite[0].cost
        return (best - self.cost) / self._pool.size_of(best)

    def report(self, cost: float) -> tuple[float | None, tuple[str, ...]]:
        """The relaxed cost, and a note if that gives no gap to the answer's `cost`."""
        if (relaxed := self._optimum and converged_cost(self._request, self._optimum)) is None:
            return None, (_NOT_SOLVED if self.was_tried else _NOT_TRIED,)
        return relaxed, (_NO_MEASURE,) * (gap_between(cost, relaxed) is None)

    def relax(self, planned: float) -> None:
        """Solve it on as many intervals as the `planned` work affords, if that promises news."""
        request, nodes = self._request, self._intervals.affordable(planned)
        if self._optimum:
            self.refine(nodes)
        elif self.was_tried and self._pool.has_feasible:
            # So near a start converges soon or not at all.
            with request.budget.allowing(work=planned):
                self._start_from_best(nodes)
        elif nodes:
            self.was_tried = True
            options = settings.RELAXED_OPTIONS
            self._consider(cold_start(request, nodes, self._usual_cost(), **options))

    def refine(self, nodes: int) -> None:
        """Solve it again on so many intervals, if those are many more and the budget allows."""
        if optimum := self._optimum:
            nodes = min(nodes, self._intervals.affordable(self._request.budget.remaining_work))
            if nodes >= 2 * len(optimum.weights):
                self._consider(self._descend(optimum, nodes))

    def restart(self) -> None:
        """Solve it from random weights on few intervals, and keep the best such to follow up."""
        if (optimum := self._optimum) is None:
            return
        few = min(len(optimum.weights), self._intervals.wanted) // settings.RESTART_COARSENING
        nodes = self._intervals.aligned(max(few, self._intervals.least))
        rough = self._descend(self._at_random(optimum), nodes, max_iter=settings.RESTART_ITERATIONS)
        self._restarts_in_vain += 1
        to_beat = min(optimum.objective, self._least_restarted)
        if rough.status == Status.CONVERGED and self._is_below(rough, to_beat):
            self._restarted, self._least_restarted = rough, rough.objective

    def follow_up(self) -> None:
        """Solve it from what has done better than it: a restart, or else the best schedule."""
        optimum, rough, self._restarted = self._optimum, self._restarted, None
        if optimum and rough:
            self._consider(self._descend(rough, len(optimum.weights)))
        elif optimum and self._is_beaten(optimum):
            self._start_from_best(len(optimum.weights))
        if self._optimum is not optimum:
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
            return start._replace(states=np.linspace(line.states[0], line.states[1], intervals + 1))
        return start

    def _consider(self, new: Relaxed) -> None:
        pool, old = self._pool, self._optimum
        if new.status != Status.CONVERGED:
            # An unfinished solve is worth following only if it has got further than any schedule.
            best = pool.elite[0].objective if pool.has_feasible else np.inf
            is_better = old is None and -np.inf < new.objective < best
        elif old is None or len(new.weights) > len(old.weights):
            is_better = True
        else:
            is_better = self._is_below(new, old.objective)
        if is_better and self._is_trajectory(new):
            self.relaxed = new
            self.cost_to_go = CostToGo(pool.request, Reference.of_relaxed(new))

    def _is_trajectory(self, relaxed: Relaxed) -> bool:
        """An unfinished solve need not be one, and few implicit steps may give a false optimum."""
        is_resolved = len(relaxed.weights) >= self._intervals.accurate
        if relaxed.status == Status.CONVERGED and (is_resolved or self._request.tableau.explicit):
            return True
        cost, is_simulated = relaxed_cost(self._request, relaxed)
        slack = settings.COARSE_RELAXED_ERROR * self._pool.size_of(relaxed.objective)
        return is_simulated and abs(cost - relaxed.objective) < slack

    def _is_below(self, relaxed: Relaxed, cost: float) -> bool:
        error = 2 * settings.RELAXED_ERROR * self._pool.size_of(relaxed.objective)
        return relaxed.objective < cost - error

    def _is_beaten(self, relaxed: Relaxed) -> bool:
        pool = self._pool
        grid_error = max(settings.RELAXED_ERROR * abs(relaxed.objective), pool.size_of(0.0))
        return pool.has_feasible and pool.elite[0].objective < relaxed.objective - grid_error

    def _usual_cost(self) -> float:
        pool, usual = self._pool, self._request.scales.cost
        return min(usual, pool.size_of(pool.elite[0].objective)) if pool.has_feasible else usual
