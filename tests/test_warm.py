"""A solve from a start looks beyond it, and sees the limits that lie ahead."""

import numpy as np
import pytest
from network import forecast, network
from scipy import optimize
from searching import hold, pool_for

import switched_mdt as sm
from switched_mdt.methods.search.cost_to_go import CostToGo, Reference
from switched_mdt.methods.search.repricing import repriced

PRICES = np.array([1.0, 1.2, 4, 5, 6, 7, 2, 3])


def tank(unit=1.0, is_soft=True):
    """It must be filled while that is cheap, and runs dry if the pump rests."""
    price = sm.Series(np.arange(9), [*PRICES, 0], kind="hold")
    limit = (lambda g: sm.Soft(g, price=100 / unit)) if is_soft else (lambda g: g)
    return sm.Problem(
        dynamics=lambda t, x, u, v: [unit * (v - 0.4)],
        running_cost=lambda t, x, u, v: price(t) * v,
        path_constraints=lambda t, x, u, v: [limit(-x[0])],
        terminal_constraints=lambda x: [limit(0.5 * unit - x[0])],
        x0=[0.3 * unit], horizon=8, values=[0, 1], grid=0.25,
    )  # fmt: skip


def around_holding(problem, value):
    hold(pool := pool_for(problem.nominal()), value)
    return CostToGo(pool.request, Reference.of_candidate(pool.request, pool.best, None))


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.every_case
def test_the_estimate_is_the_cost_of_keeping_the_rest_as_it_is(value):
    problem, rest = tank(), sm.Schedule([value], [8])
    (estimate,) = around_holding(problem, value).at(np.zeros(1), np.inf)
    levels = np.array([[-6.0], [-2], [2], [5]])
    true = [sm.simulate(problem.replace(x0=x0), rest).cost for x0 in levels]
    guessed = sm.simulate(problem, rest).cost + estimate(levels) - estimate(problem.x0)
    assert guessed == pytest.approx(true, abs=0.05 * np.ptp(true))


@pytest.mark.parametrize(("value", "unit", "is_soft"), [(0, 1, 1), (1, 1e5, 1), (0, 1e-4, 0)])
@pytest.mark.every_case
def test_repricing_gives_the_worth_of_the_state_in_the_relaxed_problem(value, unit, is_soft):
    def relaxed_cost(level):
        floors = np.append(np.zeros(7), 0.5) + 0.4 * np.arange(1, 9) - level
        return optimize.linprog(PRICES, -np.tri(8), -floors, bounds=(0, 1)).fun

    worth = (relaxed_cost(0.301) - relaxed_cost(0.3)) / 0.001
    reference = repriced(around_holding(tank(unit, is_soft), value)).reference
    assert reference.trajectory.adjoints[0, 0] * unit == pytest.approx(worth, rel=1e-3)
    assert reference.trajectory.states[-1, 0] / unit == pytest.approx(0.5)


@pytest.mark.parametrize("grid", [0.25, None])
@pytest.mark.every_case
def test_the_new_end_of_the_horizon_is_planned(grid):
    problem = sm.benchmark("trj").replace(grid=grid, last_mode="free")
    short = sm.solve(problem.replace(horizon=3))
    assert sm.solve(problem, start=short).cost < 1.05 * sm.solve(problem).cost


def test_a_start_that_breaks_soft_limits_gives_way_to_the_best_schedule():
    problem = tank()
    cold = sm.solve(problem)
    warm = sm.solve(problem, start=sm.Schedule([0], [8]))
    assert warm.cost == pytest.approx(cold.stats.lower_bound, rel=0.01)


@pytest.mark.parametrize("grid", [0.25, pytest.param(None, marks=pytest.mark.lengthy)])
def test_a_plan_for_the_network_that_has_drifted_far_off_is_mended(grid):
    """Long cold searches give 388, with a grid and without."""
    problem = network().replace(
        params={"demand": forecast(66, -0.04015469)}, x0=[2.90347361, 1.47322863], grid=grid,
        start_time=16.5, previous={"p1": (1, 1.76979), "p2": (1, 1.76979), "p6": (0, 9.5)},
    )  # fmt: skip
    drifted = sm.Schedule(
        [(1, 1, 0), (0, 0, 1), (0, 0, 0), (1, 1, 1), (0, 0, 0), (0, 0, 1)],
        [4.65640997, 2.59359004, 0.5, 11.28020553, 3.37194446, 1.59785],
        start_time=16.25,
    )
    assert sm.solve(problem, start=drifted).cost < 1.02 * 388
