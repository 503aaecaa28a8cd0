"""Dynamic programming as a method: two lattices, a polish, and how far the two differ."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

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
from .box import box_around, covers, first_box, is_near_edge, reachable_box, widened
from .flow import LENIENT, STRICTER, Flow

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
# The rest of the time is for the polish.
_LATTICE_SHARE = 0.85
# The polish of a schedule with more modes takes seconds.
_QUICK_MODES = 40
_MEGABYTE = 1e6
# An error above this share of the cost leaves the optimum open.
_UNRESOLVED = 0.05
# A coarse pass within this share of the cheapest may be the better one on a fine lattice.
_RIVAL = 0.05
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
_TOO_COARSE = (
    "the lattice does not resolve this problem, so a much better schedule may exist. Give sm.DP "
    "more points or ticks, or a smaller box."
)
_BEYOND_BOX = (
    "optimum_error holds only for schedules that stay in the box {}. The plant can reach further, "
    "and a lattice over all of that is too coarse to rule out a better schedule there."
)
_NO_TIME = "time ran out before two lattices could be compared, so there is no optimum."


@checked_init
@dataclass(frozen=True, eq=False)
class DP(Method):
    """Dynamic programming over a lattice of up to three states, with no continuous controls.

    It weighs all schedules at once, so ``stats.optimum`` estimates the least cost of any.
    ``stats.optimum_error`` comes from lattices that are half as fine, one of which spans all states
    from which a schedule could do better. Neither is a proof.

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
        candidates = passes[::-1]
        if problem.constrained:
            # Its schedule may break the constraints a little, which the polish can often mend.
            lattice = first.lattice._replace(box=last.lattice.box)
            lenient = _solve_lattice(request, Flow(request, LENIENT), lattice, budget.gauge())
            candidates += [lenient] if lenient else []
        best = _best_polished(request, candidates)
        for strictness in STRICTER if problem.grid is not None else ():
            if best.passes or budget.out_of_time:
                break
            flow = Flow(request, strictness)
            if stricter := _solve_lattice(request, flow, last.lattice, budget.gauge()):
                best = _best_polished(request, [stricter])
        if last.lattice.points == first.lattice.points:
            return Proposal.of(best, Status.TIME_LIMIT, notes=(_NO_TIME,))
        assert best.check is not None
        cost, fine = best.check.cost, last.estimate
        error, notes = _error_and_notes(passes, cost)
        status = Status.TIME_LIMIT if budget.timed_out else Status.CONVERGED
        optimum = min(fine, cost)
        return Proposal.of(best, status, optimum=optimum, optimum_error=error, notes=notes)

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
        if not (near := _solve_lattice(request, flow, coarse, spent)):
            return
        yield near
        reach = coarse._replace(box=reachable_box(request, flow, near.cost))
        try:
            wide = _solve_lattice(request, flow, reach, spent)
        except SolveError:
            # So coarse a lattice may steer an unstable plant to infinity. It then tells nothing.
            wide = near._replace(estimate=np.nan, lattice=reach)
        if not wide:
            return
        yield wide
        if self.box is None:
            least = min(near.cost, wide.cost)
            rivals = [c for c in (near, wide) if not c.cost > least + _RIVAL * abs(least)]
            box = box_around(request, np.concatenate([rival.states for rival in rivals]))
        for lattice in coarse, Lattice(box, points, ticks_of(problem, ticks)):
            for _ in range(1 + _WIDENINGS):
                if lattice is coarse and box is coarse.box:
                    # The user's own box has been solved on already.
                    forward: ForwardPass | None = near
                else:
                    forward = _solve_lattice(request, flow, lattice._replace(box=box), spent)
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


def _solve_lattice(
    request: Request, flow: Flow, lattice: Lattice, spent: Callable[[], float]
) -> ForwardPass | None:
    """None if time runs out. Only one table is in memory at a time."""
    function = ValueFunction(request.problem, flow, lattice)
    text, ticks = f"dp on {lattice.points} points a state", len(lattice.ticks) - 1
    steps = tqdm(
        function.work_backward(), text, ticks, disable=not request.verbose, bar_format=_BAR
    )
    return function.run_forward() if all(spent() < _LATTICE_SHARE for _ in steps) else None


def _error_and_notes(passes: list[ForwardPass], cost: float) -> tuple[float, tuple[str, ...]]:
    """How far the lattices differ from each other and from the polished `cost`."""
    wide, fine, notes = passes[1], passes[-1], []
    *_, coarse = (forward for forward in passes if forward.lattice.points == wide.lattice.points)
    error = max(abs(fine.estimate - coarse.estimate), abs(fine.estimate - cost))
    if error > _UNRESOLVED * abs(cost) or is_near_edge(fine.lattice.box, fine.states):
        notes.append(_TOO_COARSE)
    # The wide lattice vouches for the box if it steers about as well, and promises no better.
    promised, lost = coarse.estimate - wide.estimate, wide.cost - coarse.cost
    if np.max([promised, lost]) <= _UNRESOLVED * abs(cost):
        error = max(error, promised)
    elif not covers(fine.lattice.box, wide.lattice.box):
        pairs = ", ".join(f"({low:.3g}, {high:.3g})" for low, high in fine.lattice.box.T)
        notes.append(_BEYOND_BOX.format(pairs))
    return error, tuple(notes)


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
