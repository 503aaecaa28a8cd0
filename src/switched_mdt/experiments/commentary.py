"""What a chapter says about a run that the reader may change, worked out from its results."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ..basics.checks import MAX_NODES, Value
from ..errors import SolveError
from ..model.problem import Problem
from ..results.markup import as_markdown
from ..results.solution import Relaxation, Solution
from ..solving import relax
from ..status import Status
from ..sweeps.cases import label_of
from .claims import CLOSE

# A mode within this share of its minimum dwell time is held there by the rule.
_AT_BOUND = 1e-4
# A relaxation on this many nodes shows whether a coarser one's grid is to blame for its cost.
_FINE_NODES = 1000
_NOT_CONVERGED = {
    Status.TIME_LIMIT: "ran out of time",
    Status.ITERATION_LIMIT: "stopped at its limit on iterations",
    Status.STALLED: "stalled",
}


def describe_run(problem: Problem, solutions: Mapping[str, Solution]) -> str:
    """A Markdown list: which method did best, what its schedule is, and how the others compare."""
    named = {as_markdown(label_of(method)): solution for method, solution in solutions.items()}
    # A short last mode breaks the rule, so such a schedule leads only if there is no other.
    leader = min(named, key=lambda name: (named[name].short_last_mode, round(named[name].cost, 4)))
    best = named[leader]
    is_undercut = any(s.short_last_mode and s.cost < best.cost for s in named.values())
    least = "the least cost that keeps the rule" if is_undercut else "the least cost"
    lines = [f"**{leader}** has {least}, {best.cost:.3f}. {_schedule(problem, best)}"]
    lines += [
        f"**{name}** {_compared(solution, best)}."
        for name, solution in named.items()
        if name != leader
    ]
    for name, solution in named.items():
        if solution.status in _NOT_CONVERGED:
            lines.append(f"**{name}** {_NOT_CONVERGED[solution.status]}, so it did not converge.")
        if solution.short_last_mode:
            lines.append(f"**{name}** ends on a mode that is shorter than the rule allows.")
    return "\n".join(f"- {line}" for line in lines)


def describe_relaxation(
    problem: Problem, relaxed: Relaxation, solutions: Mapping[str, Solution]
) -> str:
    """One more item for that list. If a schedule costs less, another solve looks for the cause."""
    text = f"- The relaxed cost, with mixed values and no dwell time, is {relaxed.cost:.3f}."
    least = min((round(solution.cost, 3) for solution in solutions.values()), default=np.inf)
    if least < round(relaxed.cost, 3):
        text += f" A schedule costs less, so it is no bound here. {_cause(problem, relaxed, least)}"
    return text


def describe_master(problem: Problem, master: Sequence[Value]) -> list[str]:
    """An item if the master overfills the horizon, which is where ISTO's bad results lie."""
    least = dict(zip(problem.values, problem.rulebook.min_dwells(), strict=True))
    needed = sum(least[value] for value, _ in itertools.groupby(master))
    if needed < problem.latest_end * (1 - _AT_BOUND):
        return []
    return [
        f"- The master overfills the horizon: at their minimum dwell times its modes need "
        f"{needed:g}, of the {problem.latest_end:g} that there is. ISTO can end far from the best "
        "schedule with such a master, so try a shorter one too."
    ]


def _cause(problem: Problem, relaxed: Relaxation, least: float) -> str:
    if relaxed.status in _NOT_CONVERGED:
        return f"Its solver {_NOT_CONVERGED[relaxed.status]}."
    nodes = len(relaxed.weights)
    finer = min(max(_FINE_NODES, 2 * nodes), MAX_NODES)
    try:
        cost = relax(problem, finer).cost
    except SolveError:
        return f"A solve on {finer} nodes, to find out why, failed."
    if round(cost, 3) > least:
        return f"Even on {finer} nodes it is {cost:.3f}, which points to a poor local optimum."
    text = f"Its grid of {nodes} nodes is too coarse: on {finer} it is {cost:.3f}."
    if (believed := relaxed.stats.objective) and round(believed, 3) != round(relaxed.cost, 3):
        text += f" Steps so long also mislead the solver, which took its cost to be {believed:.3f}."
    return text


def _modes(solution: Solution) -> str:
    return "1 mode" if len(solution.schedule) == 1 else f"{len(solution.schedule)} modes"


def _schedule(problem: Problem, solution: Solution) -> str:
    sequence, least = solution.schedule.sequence, problem.rulebook.min_dwells()
    bounds = [least[problem.values.index(value)] for value in sequence]
    held = np.isclose(solution.schedule.dwell_times, bounds, rtol=_AT_BOUND).sum()
    return (
        f"Its schedule has {_modes(solution)}: {as_markdown(', '.join(map(str, sequence)))}. "
        f"The minimum dwell time binds in {held or 'none'} of them."
    )


def _compared(solution: Solution, best: Solution) -> str:
    if not best.cost:
        return f"costs {solution.cost:.3g}, with {_modes(solution)}"
    excess = (solution.cost - best.cost) / abs(best.cost)
    if abs(excess) <= CLOSE:
        return f"is within {CLOSE:.1%} of that, with {_modes(solution)}"
    return f"costs {abs(excess):.1%} {'more' if excess > 0 else 'less'}, with {_modes(solution)}"
