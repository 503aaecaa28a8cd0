"""The same plant in other units and another order gets the same answer."""

import casadi as ca
import numpy as np
import pytest
from hard_problems import HARD, heated_room

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.numerics.budget import Budget


class Coordinates:
    """New entry k is the old entry ``order[k]`` times ``factors[k]``, of either sign."""

    def __init__(self, size, random):
        self.order = random.permutation(size)
        self.factors = random.choice([-1, 1], size) * 10 ** random.uniform(-2, 2, size)

    def new(self, old):
        return [old[int(i)] * factor for i, factor in zip(self.order, self.factors, strict=True)]

    def old(self, new):
        return (
            ca.vcat([new[int(k)] / self.factors[k] for k in self.order.argsort()])
            if len(self.order)
            else new
        )


def disguised(problem, seed):
    """The problem in disguise, and the new coordinates of its states."""
    random = np.random.default_rng(seed)
    states = Coordinates(len(problem.x0), random)
    controls = Coordinates(len(problem.control_bounds), random)

    def along(function):
        return function and (lambda t, x, u, v: function(t, states.old(x), controls.old(u), v))

    def at_end(function):
        return function and (lambda x: function(states.old(x)))

    changed = problem.replace(
        dynamics=lambda *point: states.new(along(problem.dynamics)(*point)),
        running_cost=along(problem.running_cost),
        path_constraints=along(problem.path_constraints),
        terminal_cost=at_end(problem.terminal_cost),
        terminal_constraints=at_end(problem.terminal_constraints),
        x0=states.new(problem.x0),
        control_bounds=[sorted(pair) for pair in controls.new(np.array(problem.control_bounds))],
        values=[problem.values[i] for i in random.permutation(len(problem.values))],
    )
    return changed, states


def two_valves():
    """Each control fills a tank of its own, so the corner that a probe takes shows in the sizes."""
    return sm.Problem(
        dynamics=lambda t, x, u, v: [v * u[0] - x[0], u[1] + x[0] - x[1]],
        running_cost=lambda t, x, u, v: (x[1] - 2 - ca.sin(t)) ** 2 + v + u[1] ** 2,
        x0=[0, 0], horizon=6, values=[0, 1, 2], min_dwell=0.5, control_bounds=[(1, 2), (0.1, 3)],
    )  # fmt: skip


QUICK = {
    "two-valves": two_valves,
    "trj": lambda: sm.benchmark("trj"),
    "lvf-shortfall": HARD["lvf-shortfall"].make,
    "three-tank": lambda: sm.benchmark("three-tank"),
}


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.lengthy
def test_a_disguise_leaves_the_cost_as_it_is(name):
    problem, method = QUICK[name](), sm.Search(effort=0.3)
    costs = [sm.solve(disguised(problem, seed)[0], method).cost for seed in (1, 2)]
    # A tie may fall the other way, and a search that stops at a narrow gap leaves that in.
    assert costs == pytest.approx([sm.solve(problem, method).cost] * 2, rel=1e-3)


@pytest.mark.parametrize("make", [two_valves, lambda: sm.Problem(**heated_room(cells=2))])
@pytest.mark.parametrize("seed", range(3))
def test_a_disguise_changes_the_scales_by_its_units_alone(make, seed):
    problem = make()
    changed, states = disguised(problem, seed)
    plain, other = (request_for(p, TunedPath(), Budget()).scales for p in (problem, changed))
    assert other.cost == pytest.approx(plain.cost, rel=0.02)
    assert other.states == pytest.approx(np.abs(states.new(plain.states)), rel=0.02)


def test_a_state_that_rests_under_one_value_is_not_taken_for_an_offset():
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [v],
        path_constraints=lambda t, x, u, v: [x[0] - 5],
        running_cost=lambda t, x, u, v: -x[0],
        x0=[4],
        horizon=2,
        values=[0, 1],
    )
    assert request_for(problem, TunedPath(), Budget()).scales.path == pytest.approx([4])
