"""The search itself: gather starts, improve the best of them by moves, polish the winner."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from ...errors import SolveError
from ...model import checks
from ...model.feasibility import feasible_sequence
from ...model.options import checked_init
from ...model.schedule import merged
from ...numerics.dwell import feasible
from ...numerics.plan import Plan
from ...numerics.rounding.exact import round_exactly
from ...numerics.rounding.task import rounding_task
from ...numerics.violations import simulate_checked
from ...paper.cia import Relaxed
from ..base import Method, Proposal, Request
from ..isto import ISTO
from ..paths import TunedPath
from ..relaxation import default_nodes, relaxed_cost, solve_relaxed
from ..sto import finish
from .beam import Variant, beam_search
from .moves import Gradient, Move, ranked_moves
from .pool import WORTHWHILE, Candidate, Pool

# In the pool's units of work: about 15 s on a current core.
_WORK = 12e6
# How many sequences may be optimised in a row without a gain.
_PATIENCE, _WARM_PATIENCE = 150, 12


@checked_init
@dataclass(frozen=True)
class Search(Method):
    """Local search over sequences, with switching time optimisation for each. The default.

    It is deterministic unless ``time_limit`` stops it. With ``start`` it only repairs and
    briefly improves that solution, which suits a receding horizon.

    Parameters
    ----------
    effort
        Scales how long the search goes on without a gain, and its cap on work.
    """

    effort: float = 1.0

    name = "search"
    honours = None
    takes = frozenset({"master", "start"})

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, positive=True)

    def propose(self, request: Request) -> Proposal:
        coarse, budget = replace(request, path=TunedPath()), request.budget
        pool, relaxed, spares = Pool(coarse), None, []
        with (
            budget.share(0.85),
            tqdm(desc="search", unit=" solves", disable=not request.verbose) as bar,
        ):
            if request.start is not None:
                _warm_starts(coarse, pool, request.start)
                status = self._improve(coarse, pool, bar, _WARM_PATIENCE, -np.inf)
            if pool.best is None or pool.best.excess:
                fallback = _first_feasible(coarse)
                pool.attempt(fallback.sequence, fallback.dwell, fallback.pieces, start=True)
                spares.append(fallback)
                relaxed = _cold_starts(coarse, pool)
                bound = relaxed.objective if relaxed else -np.inf
                status = self._improve(coarse, pool, bar, _PATIENCE, bound)
        optimum = _polish(request, pool) if pool.elite else finish(request, spares[0])
        stats = {
            "iterations": pool.solves,
            "relaxed_cost": relaxed_cost(request, relaxed)[0] if relaxed else None,
        }
        return Proposal.of(optimum, status, **stats)

    def _improve(self, request: Request, pool: Pool, bar: tqdm, patience: int, bound: float) -> str:
        """Try the best candidate's moves; when they run out, the next best one's."""
        queues: dict[Candidate, Iterator[Move]] = {}
        tried: set[Hashable] = set()
        record, last_gain = pool.best, pool.solves
        while record is not None and (best := pool.best) is not None:
            if request.budget.expired:
                return "time_limit"
            if pool.work > self.effort * _WORK:
                return "iteration_limit"
            if best.clearly_beats(record):
                record, last_gain = best, pool.solves
                pool.fit_grid(best.plan)
            if not best.excess and abs(best.cost - bound) < WORTHWHILE * abs(best.cost):
                break
            queues = {c: queues.get(c) or _moves(request, c, tried) for c in pool.elite}
            found = next(((c, move) for c, moves in queues.items() for move in moves), None)
            if found is None:
                break
            parent, move = found
            idle = pool.solves - last_gain
            if idle > self.effort * patience and (parent is not best or patience < _PATIENCE):
                break
            tried.add(move.place)
            pool.attempt(*move.applied(parent.plan), parent.plan.pieces)
            if not bar.disable:
                bar.set_postfix_str(f"cost {best.cost:.6g}, {len(best.plan.sequence)} modes", False)
                bar.update(pool.solves - bar.n)
        return "time_limit" if request.budget.expired else "converged"


def _moves(request: Request, candidate: Candidate, tried: set[Hashable]) -> Iterator[Move]:
    """By rank, except that changes which failed in a similar schedule come last."""
    gradient = Gradient(candidate.shooting, candidate.rollout)
    moves = ranked_moves(request.problem, candidate.plan, gradient)
    yield from sorted(moves, key=lambda move: move.place in tried)


def _first_feasible(request: Request) -> Plan:
    problem = request.problem
    sequence = [problem.values.index(value) for value in feasible_sequence(problem.rulebook)]
    plan = feasible(
        problem, Plan.holding(sequence, np.ones(len(sequence)), problem.middle_controls)
    )
    if plan is None:
        raise SolveError("Found no dwell times that keep the rules. Pass a schedule as start=.")
    return plan


def _warm_starts(request: Request, pool: Pool, start: Plan) -> None:
    """The old plan; if the new past or horizon rule that out, the same with its ends changed."""
    pool.attempt(start.sequence, start.dwell, start.pieces, start=True)
    if pool.best is not None and not pool.best.excess:
        return
    past, values = request.problem.rulebook.past, request.problem.values
    heads = [(), *([(values.index(past.sequence[-1]),)] if past else [])]
    for head in heads:
        for tail in [(), *((v,) for v in range(len(values)))]:
            dwell = np.pad(start.dwell, (len(head), len(tail)))
            pool.attempt(*merged((*head, *start.sequence, *tail), dwell), start.pieces)


def _cold_starts(request: Request, pool: Pool) -> Relaxed | None:
    """Each value alone, roundings of the relaxation, and ISTO. Return the relaxation if solved."""
    problem, budget = request.problem, request.budget
    whole = np.array([problem.horizon])
    for value in range(len(problem.values)):
        if not budget.expired:
            plan = Plan.holding([value], whole, problem.middle_controls)
            pool.attempt(plan.sequence, whole, plan.pieces)
    if budget.expired:
        return None
    with budget.share(0.5):
        relaxed = solve_relaxed(request, default_nodes(request))
    controls = relaxed.rounded(relaxed.weights.argmax(axis=1))
    # Beams that differ in grid and cost_to_go fail in different ways. The last is sparing with
    # switches, for the rules that limit them.
    for ticks, memory, thrift in ((3, 0.1, 0), (4, 0.4, 0), (6, 0.2, 0), (3, 1.5, 1)):
        best, price = pool.best, 0.0
        if best is not None and np.isfinite(relaxed.objective):
            price = thrift * abs(best.cost - relaxed.objective) / len(best.plan.sequence)
        found = beam_search(request, relaxed, pool.typical_step, Variant(ticks, memory, price))
        for k, schedule in enumerate(found):
            if k == 0 or (pool.work < _WORK / 2 and not budget.expired):
                pool.attempt(*schedule, controls, start=k == 0)
    least = problem.rulebook.min_dwells()
    if not budget.expired and 0 < min(least) <= max(least) <= problem.horizon:
        task = rounding_task(relaxed.times, relaxed.weights, least, problem.last_mode)
        indices = round_exactly(task, budget, fall_back=False).indices
        schedule = merged(indices.tolist(), np.diff(relaxed.times))
        pool.baselines.append(pool.attempt(*schedule, relaxed.rounded(indices), start=True))
    if not budget.expired and not ISTO().refused(problem):
        plan = ISTO().iterate(replace(request, start=None))[0]
        pool.baselines.append(pool.attempt(plan.sequence, plan.dwell, plan.pieces, start=True))
    elif request.master is not None:
        plan = request.master_plan()
        pool.attempt(*merged(plan.sequence, plan.dwell), controls, start=True)
    return relaxed if relaxed.status == "converged" else None


def _polish(request: Request, pool: Pool) -> Proposal:
    """Polish the winner, and rivals that the coarse grid cannot tell from it. Keep the best."""
    problem, leader = request.problem, pool.elite[0]
    doubt = (2e-3 if problem.plant.nu or problem.plant.n_path else 2e-4) * abs(leader.cost)
    rivals = [*pool.elite[1:3], *filter(None, pool.baselines)] if request.start is None else []
    close = {
        c.plan.sequence: c for c in reversed([leader, *rivals]) if c.cost < leader.cost + doubt
    }
    results: list[tuple[float, float, int, Proposal]] = []
    for k, candidate in enumerate(dict.fromkeys([leader, *close.values(), *pool.elite[:5]])):
        # The others get their turn only while none has met the constraints.
        spare = candidate not in close.values() and any(fault == 0 for fault, *_ in results)
        if k and (spare or request.budget.expired):
            break
        optimum = finish(request, candidate.plan)
        fault = cost = np.inf
        with contextlib.suppress(SolveError):
            pieces, sizes = optimum.plan.pieces, request.scales.sizes
            trajectory, found = simulate_checked(problem, pieces, samples=1, sizes=sizes)
            fault = found.worst() if found.worst() > 1 else 0.0
            cost = trajectory.cost + candidate.cost - candidate.rollout.cost
        # A tie goes to the earlier candidate.
        results.append((fault, cost + 1e-9 * k * abs(cost), k, optimum))
    return min(results)[-1]
