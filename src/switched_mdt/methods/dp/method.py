"""Dynamic programming as a method: two lattices, a polish, and how far the two differ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basics import checks
from ...basics.options import assign, checked_init
from ...errors import ProblemError, SolveError
from ...model.problem import Problem
from ...model.schedule import merged
from ...numerics.budget import Budget
from ...numerics.dwell import feasible
from ...numerics.plan import Plan
from ...status import Status
from ..base import FREE_LAST_MODE, Method, Proposal, Request
from ..finishing import checked, finish
from ..paths import TunedPath
from ..probing import request_for
from .bellman import ForwardPass, Lattice, ValueFunction, bytes_needed, ticks_of
from .box import box_around, first_box, is_near_edge, reachable_box, widened
from .estimate import findings
from .flow import STRICTER, Flow
from .passes import has_limits, loose_passes, solve_lattice, solve_widely

# By the number of states: the points along each. Finer lattices take over half a minute.
_POINTS = {1: 1001, 2: 121, 3: 35}
# The horizon has at least so many ticks.
_LEAST_TICKS = 200
# The shortest stay has so many, or its switches could hardly be placed.
_TICKS_PER_STAY = 4
# Time and memory grow with the ticks, so the default stops here.
_MOST_TICKS = 2000
# The coarse lattice has half as many, and its splines need three.
_FEWEST = 5
# Explicit steps on every point of a lattice are hopeless beyond this many for stability.
_MOST_STABLE_STEPS = 5000
# The box is widened at most so often.
_WIDENINGS = 10
# The polish of a schedule with more modes takes seconds.
_QUICK_MODES = 40
_MEGABYTE = 1e6
# A coarse pass within this share of the cheapest may be the better one on a fine lattice.
_RIVAL = 0.05
_NO_TIME = "time ran out before two lattices could be compared, so there is no optimum."


@checked_init
@dataclass(frozen=True, eq=False)
class DP(Method):
    """Dynamic programming over a lattice of up to three states, with no continuous controls.

    It weighs all schedules at once, so ``stats.optimum`` estimates the least cost of any.
    ``stats.optimum_error`` comes from lattices that are half as fine, one of which spans all states
    from which a schedule could do better, and from one with looser constraints. Neither is a proof,
    and both are None if the lattices cannot vouch for them.

    Parameters
    ----------
    points
        The lattice's points along each state. The default is 1001, 121 or 35 for one, two or three.
    ticks
        About how many times a schedule may switch at. The default is 200, or four to the shortest
        minimum dwell time, up to 2,000. A problem's ``grid`` takes their place.
    box : Sequence[tuple[float, float]] | None
        A pair ``(low, high)`` for each state. By default it comes from simulations. Either is
        widened if the best schedule comes near its edge.
    max_megabytes
        A lattice whose arrays need more memory is refused.
    """

    points: int | None = None
    ticks: int | None = None
    box: Any = None
    max_megabytes: float = 1000.0

    name = "dp"
    honours = frozenset(
        {"MinDwell", FREE_LAST_MODE, "previous", "switch_cost", "Forbid", "Unavailable", "Soft"}
        | {"path_constraints", "terminal_constraints", "grid"}
    )

    def __post_init__(self) -> None:
        for name in "points", "ticks":
            if (given := getattr(self, name)) is not None:
                assign(self, **{name: checks.count(name, given, least=_FEWEST)})
        assign(
            self, max_megabytes=checks.number("max_megabytes", self.max_megabytes, positive=True)
        )
        if self.box is not None:
            assign(self, box=(box := checks.array("box", self.box)))
            if box.shape[1:] != (2,) or (box[:, 0] >= box[:, 1]).any():
                raise ProblemError("box must be a list of pairs (low, high), with low below high.")

    def refused(self, problem: Problem) -> list[str]:
        plant = problem.plant
        present = {
            "more than three states": plant.nx not in _POINTS,
            "continuous controls": plant.nu,
            "Equal": len(set(plant.terminal_names)) < plant.n_terminal,
        }
        return super().refused(problem) + [name for name, used in present.items() if used]

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.box is not None and len(self.box) != (nx := problem.plant.nx):
            raise ProblemError(f"box has {len(self.box)} pairs. Give {nx}, one for each state.")
        if self.ticks is not None and problem.grid is not None:
            raise ProblemError("The problem's grid says when to switch. Leave out sm.DP's ticks.")
        points, ticks = self._sizes(problem)
        needed = bytes_needed(problem.nominal(), points, ticks) / _MEGABYTE
        if needed > self.max_megabytes:
            raise ProblemError(
                f"The lattice needs about {needed:,.0f} MB, above max_megabytes="
                f"{self.max_megabytes:g}. Give sm.DP fewer points or ticks, or raise that."
            )

    def propose(self, request: Request) -> Proposal:
        problem, budget = request.problem, request.budget
        if request.scales.fastest_rate * problem.horizon > _MOST_STABLE_STEPS:
            raise ProblemError("method='dp' cannot integrate so stiff a model. Use 'search'.")
        # If the rules contradict each other, this says which.
        request.feasible_sequence()
        if not (passes := list(self.forward_passes(request))):
            raise SolveError("Time ran out on the first lattice. Try a longer time_limit.")
        first, last = passes[0], passes[-1]
        is_whole, loose = last.lattice.points > first.lattice.points, []
        if is_whole and has_limits(problem):
            # Their schedules may break the constraints a little, which the polish can often mend.
            loose = loose_passes(request, passes[1], last.lattice, budget.gauge())
        best = _best_polished(request, [*passes[::-1], *filter(None, loose)])
        for strictness in STRICTER if problem.grid is not None else ():
            if best.passes or budget.out_of_time:
                break
            flow = Flow(request, strictness)
            if stricter := solve_lattice(request, flow, last.lattice, budget.gauge()):
                best = _best_polished(request, [stricter])
        if not (is_whole and all(loose)):
            return Proposal.of(best, Status.TIME_LIMIT, notes=(_NO_TIME,))
        assert best.check is not None
        status = Status.TIME_LIMIT if budget.timed_out else Status.CONVERGED
        return Proposal.of(
            best, status, **findings(passes, [*filter(None, loose)], best.check.cost)
        )

    def forward_passes(self, request: Request) -> Iterator[ForwardPass]:
        """The best schedule on each lattice in turn, for as long as there is time.

        The first two are coarse: one spans good schedules, and one all that could beat those. The
        box is then fitted to the cheaper pass, or to both, and the last lattice is fine.
        """
        with request.budget.building():
            problem, flow = request.problem, Flow(request)
        (points, ticks), spent = self._sizes(problem), request.budget.gauge()
        box = first_box(request, flow) if self.box is None else np.asarray(self.box).T
        coarse = Lattice(box, math.ceil(points / 2), ticks_of(problem, math.ceil(ticks / 2)))
        if not (near := solve_lattice(request, flow, coarse, spent)):
            return
        yield near
        reach = coarse._replace(box=reachable_box(request, flow, near.cost))
        if not (wide := solve_widely(request, near._replace(lattice=reach), spent)):
            return
        yield wide
        if self.box is None:
            least = min(near.cost, wide.cost)
            most = np.inf if has_limits(problem) else least + _RIVAL * abs(least)
            rivals = [c for c in (near, wide) if not c.cost > most]
            box = box_around(request, np.concatenate([rival.states for rival in rivals]))
        for lattice in coarse, Lattice(box, points, ticks_of(problem, ticks)):
            for _ in range(1 + _WIDENINGS):
                if lattice is coarse and box is coarse.box:
                    # The user's own box has been solved on already.
                    forward: ForwardPass | None = near
                else:
                    forward = solve_lattice(request, flow, lattice._replace(box=box), spent)
                if not forward:
                    return
                yield forward
                if not is_near_edge(box, forward.states):
                    break
                box = widened(box, box_around(request, forward.states))

    def _sizes(self, problem: Problem) -> tuple[int, int]:
        shortest = min(filter(None, problem.rulebook.min_dwells()), default=np.inf)
        usual = np.clip(_TICKS_PER_STAY * problem.latest_end / shortest, _LEAST_TICKS, _MOST_TICKS)
        return self.points or _POINTS[problem.plant.nx], self.ticks or round(usual)


def value_function(problem: Problem, method: DP) -> ValueFunction:
    """V on the method's fine lattice, to look into."""
    method.check(problem)
    *_, forward = method.forward_passes(request := request_for(problem, TunedPath(), Budget()))
    function = ValueFunction(request.problem, Flow(request), forward.lattice)
    list(function.work_backward())
    return function


def _best_polished(request: Request, passes: list[ForwardPass]) -> Proposal:
    """Free the switching times from the ticks. A coarser pass may then be the best after all.

    On the problem's own grid the times stay, and the passes are only checked.
    """
    found: list[Proposal] = []
    for forward in passes:
        plan = Plan.holding(*merged(forward.sequence, forward.dwell), np.empty(0))
        if len(plan.sequence) <= _QUICK_MODES or not any(each.passes for each in found):
            found.append(checked(request, finish(request, feasible(request.problem, plan) or plan)))
    return min(found, key=lambda each: (not each.passes, each.check))
