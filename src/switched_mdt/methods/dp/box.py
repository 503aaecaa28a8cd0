"""The box of states that the lattice spans. A small one resolves more, and may miss the best."""

import itertools

import numpy as np

from ...model.checks import Array
from ...numerics.request import Request
from .flow import Flow

# So many random schedules are simulated, each sampled so often, and the cheapest few are kept.
_TRIALS, _SAMPLES, _KEPT = 200, 50, 5
# In shares of a course's range: the room that a box leaves on each side.
_ROOM = 0.3
# In shares of the box: a course this near to an edge may have been shaped by it.
_NEAR = 0.08
# A state that hardly moves gets this share of its size as its range.
_LEAST_RANGE = 1e-3


def first_box(request: Request, flow: Flow) -> Array:
    """Around the cheapest of some random schedules. Breaking a constraint counts as dear."""
    problem, random = request.problem, np.random.default_rng(0)
    count, times = len(problem.values), np.linspace(0, problem.horizon, _SAMPLES + 1)
    # Each schedule has its own liking for each value.
    likings = random.dirichlet(np.ones(count), _TRIALS).cumsum(axis=1)
    courses, costs = [np.tile(problem.x0[:, None], _TRIALS)], np.zeros(_TRIALS)
    for start, stop in itertools.pairwise(times):
        values, x = (likings[:, :-1] < random.random((_TRIALS, 1))).sum(axis=1), courses[-1].copy()
        for value in range(count):
            ends, spent = flow.hold(value, courses[-1], start, stop, (stop - start) / 2)
            own = values == value
            x[:, own], costs[own] = ends[:, own], (costs + spent)[own]
        courses.append(x)
    best = np.argsort(costs + flow.at_end(0, courses[-1]))[:_KEPT]
    return box_around(request, np.concatenate(np.array(courses)[..., best].transpose(2, 0, 1)))


def box_around(request: Request, states: Array) -> Array:
    states = states[np.isfinite(states).all(axis=1)]
    room = _ROOM * np.maximum(np.ptp(states, axis=0), _LEAST_RANGE * request.scales.states)
    return np.array([states.min(axis=0) - room, states.max(axis=0) + room])


def widened(box: Array, wanted: Array) -> Array:
    """Towards `wanted`, by half its width at most. A course that leaves a box may run far off."""
    outward, width = np.array([[-1], [1]]), box[1] - box[0]
    return box + outward * np.clip(outward * (wanted - box), 0, width / 2)


def is_near_edge(box: Array, states: Array) -> bool:
    shares = (states - box[0]) / (box[1] - box[0])
    return bool((np.abs(shares - 0.5) > 0.5 - _NEAR).any())
