"""The box of states that the lattice spans. A small one resolves more, and may miss the best."""

import itertools

import numpy as np

from ...basics.checks import Array
from ...numerics.request import Request
from .flow import Flow

# The first box comes from so many random schedules.
_TRIALS = 200
# Each draws a value for so many equal intervals.
_INTERVALS = 50
# The box spans so many of the cheapest.
_KEPT = 5
# The room that a box leaves on each side, in shares of the range of the states within it.
_ROOM = 0.3
# Around all reachable states it needs less, since no schedule goes further.
_ROOM_AROUND_REACH = 0.08
# In shares of the box: a trajectory this near to an edge may have been shaped by it.
_NEAR = 0.08
# A state that hardly moves gets this share of its size as its range.
_LEAST_RANGE = 1e-3
# Reachable states are followed over so many steps.
_REACH_STEPS = 200
# They multiply with each step, so they are thinned out over so many cells.
_REACH_CELLS = 500
# A state of so many times the usual size has run away, and no lattice could span it.
_RUNAWAY = 1e6


def first_box(request: Request, flow: Flow) -> Array:
    """Around the cheapest of some random schedules. Breaking a constraint counts as dear."""
    problem, random = request.problem, np.random.default_rng(0)
    count = len(problem.values)
    times = np.linspace(0, problem.horizon, _INTERVALS + 1)
    # Each schedule has its own liking for each value.
    likings = random.dirichlet(np.ones(count), _TRIALS).cumsum(axis=1)
    states, costs = [np.tile(problem.x0[:, None], _TRIALS)], np.zeros(_TRIALS)
    for start, stop in itertools.pairwise(times):
        values = (likings[:, :-1] < random.random((_TRIALS, 1))).sum(axis=1)
        x = states[-1].copy()
        for value in range(count):
            ends, spent = flow.hold(value, states[-1], start, stop, (stop - start) / 2)
            own = values == value
            x[:, own], costs[own] = ends[:, own], (costs + spent)[own]
        states.append(x)
        if request.budget.expired:
            break
    best = np.argsort(costs + flow.at_end(0, states[-1]))[:_KEPT]
    return box_around(request, np.concatenate(np.array(states)[..., best].transpose(2, 0, 1)))


def reachable_box(request: Request, flow: Flow, known_cost: float) -> Array:
    """Around the states from which a schedule could beat `known_cost`, whatever the rules."""
    _, refunds = _reach(request, flow, np.full(_REACH_STEPS, np.inf))
    # What is spent beyond the known cost could still be earned back in the later steps.
    states, _ = _reach(request, flow, known_cost + np.cumsum(refunds[::-1])[::-1][1:])
    return box_around(request, states, _ROOM_AROUND_REACH)


def _reach(request: Request, flow: Flow, most_spent: Array) -> tuple[Array, Array]:
    """Try every value in every step, and drop the states that have cost over `most_spent`.

    Return the corners of each step's states, and the most that each step and the end can earn.
    """
    problem, values = request.problem, range(len(request.problem.values))
    x, spent, corners = problem.x0[:, None], np.zeros(1), [problem.x0]
    refunds = np.zeros(_REACH_STEPS + 1)
    times = np.linspace(0, problem.horizon, _REACH_STEPS + 1)
    for k, (start, stop) in enumerate(itertools.pairwise(times)):
        holds = [flow.hold(value, x, start, stop, stop - start) for value in values]
        ends, costs = map(np.hstack, zip(*holds, strict=True))
        totals = np.tile(spent, len(values)) + costs
        is_bounded = (np.abs(ends.T - problem.x0) < _RUNAWAY * request.scales.states).all(axis=1)
        if request.budget.expired or not (kept := is_bounded & (totals <= most_spent[k])).any():
            break
        refunds[k] = -costs[kept].min(initial=0.0)
        x, spent = _thinned(ends[:, kept], totals[kept])
        corners += [x.min(axis=1), x.max(axis=1)]
    refunds[-1] = -np.nanmin(flow.at_end(0, x), initial=0.0)
    return np.array(corners), refunds


def _thinned(x: Array, spent: Array) -> tuple[Array, Array]:
    """The outermost and the cheapest state of each cell."""
    low, width = x.min(axis=1, keepdims=True), np.ptp(x, axis=1, keepdims=True)
    shares = (x - low) / np.where(width > 0, width, 1)
    along = int(_REACH_CELLS ** (1 / len(x)))
    cells = np.ravel_multi_index(tuple((along * shares).astype(int)), [along] * len(x), "clip")
    orders = np.argsort([-((shares - 0.5) ** 2).sum(axis=0), spent])
    firsts = [order[np.unique(cells[order], return_index=True)[1]] for order in orders]
    # `Flow` builds its functions anew for each number of states, so that is kept the same.
    kept = np.resize(np.concatenate(firsts), 2 * _REACH_CELLS)
    return x[:, kept], spent[kept]


def box_around(request: Request, states: Array, room: float = _ROOM) -> Array:
    states = states[np.isfinite(states).all(axis=1)]
    margin = room * np.maximum(np.ptp(states, axis=0), _LEAST_RANGE * request.scales.states)
    return np.array([states.min(axis=0) - margin, states.max(axis=0) + margin])


def widened(box: Array, wanted: Array) -> Array:
    """Towards `wanted`, by half its width at most. States that leave a box may run far off."""
    outward, width = np.array([[-1], [1]]), box[1] - box[0]
    return box + outward * np.clip(outward * (wanted - box), 0, width / 2)


def is_near_edge(box: Array, states: Array) -> bool:
    shares = (states - box[0]) / (box[1] - box[0])
    return bool((np.abs(shares - 0.5) > 0.5 - _NEAR).any())


def covers(outer: Array, inner: Array) -> bool:
    return bool((outer[0] <= inner[0]).all() and (inner[1] <= outer[1]).all())
