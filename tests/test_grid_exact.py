"""On a grid: the search, its lower bound and dp, against brute force and closed forms."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest
from grid_truth import Case
from scipy.integrate import solve_ivp
from test_linear import drawn
from truth import integrator

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.search import settings
from switched_mdt.methods.search.linear import Linear
from switched_mdt.methods.search.transitions import transition
from switched_mdt.numerics.budget import Budget


def linear_of(problem):
    return Linear(request_for(problem.nominal(), TunedPath(), Budget()))


def assert_proved(solution, best):
    assert solution.cost == pytest.approx(best, rel=1e-5)
    assert best - 1e-4 * abs(best) < solution.stats.lower_bound < best


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", [2, 12, 19, 140])
def test_the_search_finds_the_best_of_all_schedules_and_proves_it(seed):
    case = Case(seed, linear=True)
    assert_proved(sm.solve(case.problem()), case.truth().cost)


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", [4])
def test_it_finds_the_best_for_a_nonlinear_plant_and_claims_no_bound(seed):
    case = Case(seed, linear=False)
    solution = sm.solve(case.problem())
    assert solution.cost == pytest.approx(case.truth().cost, rel=1e-5)
    assert solution.stats.lower_bound is None


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", range(30, 46))
def test_the_programme_alone_has_the_rules_as_they_were_stated(seed):
    case = Case(seed, linear=True)
    case.path = case.end = None
    best, found = case.truth().cost, linear_of(case.problem()).solve()
    assert (found.cost if found else math.inf) == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_for_several_switches_and_for_loops(seed):
    problem, costs = drawn(seed)
    linear, best = linear_of(problem.replace(grid=1)), min(costs.values(), default=-np.inf)
    linear.solve()
    assert best - 1e-4 <= linear.bound <= best


def priced(prices, **changes):
    price = sm.Series(range(len(prices)), prices, "hold")
    keywords = {"running_cost": lambda t, x, u, v: v * price(t), "horizon": len(prices), "grid": 1}
    return integrator(**keywords | changes)


def test_there_is_no_bound_without_a_grid():
    assert sm.solve(priced([1, -1, 1, -1], grid=None, min_dwell=1)).stats.lower_bound is None


@pytest.mark.parametrize("grid", [None, 1])
def test_the_programme_counts_starts_by_period(grid):
    problem = priced([-1, 9, -2, -3, 9, -4], grid=grid, rules=[sm.MaxStarts(1, [1], per=3)])
    # The run from t = 2 belongs to the first period, which leaves a start for the second.
    assert linear_of(problem).solve().cost == pytest.approx(-9)


def test_without_a_grid_the_programme_can_start_just_as_a_period_begins():
    problem = priced([-5, 99, -1], grid=None, rules=[sm.MaxStarts(1, [1], per=2.31)])
    assert linear_of(problem).solve().cost == pytest.approx(-5 - 0.69)


def test_a_control_keeps_its_level_over_a_cell_in_which_the_data_change():
    wanted = sm.Series([0, 0.25, 1, 2], [0, 1, 0.5, 0.5], "hold")
    problem = integrator(
        running_cost=lambda t, x, u, v: ca.fabs(v * u[0] - wanted(t)) + 0.1 * v,
        control_bounds=[(0, 1)], horizon=2, grid=1,
    )  # fmt: skip
    assert_proved(sm.solve(problem), 0.25 + 0.2)


def test_a_soft_limit_that_is_crossed_within_a_cell_is_not_overcharged():
    problem = priced([-1, 1], path_constraints=lambda t, x, u, v: [sm.Soft(x[0] - 0.625, price=1)])
    assert_proved(sm.solve(problem), -1 + 0.375**2 / 2 + 0.375)


def test_a_peak_between_the_ticks_does_not_settle_the_search():
    # Thrown up, it is back at 0 after the cell, and reaches 0.25 unless it is braked.
    problem = priced(
        [1, 1], horizon=1, x0=[0, 1], dynamics=lambda t, x, u, v: [x[1], -2 - 2 * v],
        path_constraints=lambda t, x, u, v: [x[0] - 0.2],
    )  # fmt: skip
    assert linear_of(problem).solve().cost == pytest.approx(0)
    assert_proved(sm.solve(problem), 1)


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_limit_that_drops_on_a_tick_does_not_reach_into_the_cell_before(start):
    problem = integrator(
        dynamics=lambda t, x, u, v: [u[0]],
        running_cost=lambda t, x, u, v: v - u[0],
        path_constraints=lambda t, x, u, v: [u[0] - (t < start + 2)],
        control_bounds=[(0, 1)], start_time=start, grid=1,
    )  # fmt: skip
    (linear := linear_of(problem)).solve()
    assert linear.bound == pytest.approx(-2, rel=1e-4)


@pytest.mark.parametrize(
    ("curve", "has_bound"),
    [(lambda u: u**2, True), (lambda u: -(u**2), False), (lambda u: u**4, False)],
)
def test_of_curved_costs_only_a_convex_parabola_gives_a_bound(curve, has_bound):
    problem = integrator(
        running_cost=lambda t, x, u, v: v + curve(u[0]) - 0.7 * u[0],
        control_bounds=[(0, 1)], grid=1,
    )  # fmt: skip
    assert (linear := linear_of(problem)).solve()
    best = -4 * 0.35**2
    assert 1.2 * best < linear.bound < best if has_bound else linear.bound == -np.inf


def test_a_drive_that_is_too_fast_to_integrate_gives_no_bound():
    problem = integrator(running_cost=lambda t, x, u, v: v * ca.sin(3000 * t), grid=1)
    assert (linear := linear_of(problem)).solve()
    assert linear.bound == -np.inf


@pytest.mark.lengthy
def test_the_bound_is_reported_when_highs_stops_early(monkeypatch):
    # A knapsack: each hour fills the store by its own amount.
    sizes, worths = np.random.default_rng(0).uniform(1, 1.3, (2, 16)).cumprod(axis=0)
    size = sm.Series(range(16), sizes, "hold")
    problem = priced(
        -worths, dynamics=lambda t, x, u, v: [v * size(t)], terminal_constraints=lambda x: [x - 9]
    )
    every = np.array(list(itertools.product([0, 1], repeat=16)))
    best = -(every @ worths)[every @ sizes <= 9].max()
    monkeypatch.setattr(settings, "HIGHS_NODES", 1)
    monkeypatch.setitem(settings.HIGHS_OPTIONS, "mip_max_improving_sols", 1)
    assert not linear_of(problem).solve().solved
    assert 1.2 * best < sm.solve(problem, sm.Search(effort=0.1)).stats.lower_bound < best


@pytest.mark.parametrize(("claimed", "reported"), [(-2.1, -2.1), (-2 + 1e-6, -2), (-1.9, None)])
def test_no_bound_is_above_the_verified_cost(monkeypatch, claimed, reported):
    monkeypatch.setattr(Linear, "bound", property(lambda _: claimed, lambda *_: None), False)
    solution = sm.solve(priced([-1, -1]), sm.Search(effort=0.1))
    assert solution.stats.lower_bound == (reported and pytest.approx(reported, rel=1e-9))


def test_a_transition_follows_a_matrix_that_changes_with_time():
    def matrix(t):
        return np.array([[-t, 3, math.sin(5 * t)], [-2, math.cos(t), 1], [t, 1, t**2]])

    found = transition(lambda share: matrix(share / 2)[None], np.array([0.5]), 2, is_held=False)
    true = solve_ivp(
        lambda t, z: matrix(t) @ [*z[:2], 1], (0, 0.5), [1, -1, 0], rtol=1e-12, atol=1e-12
    )
    assert found.is_accurate
    assert found.matrix[0] @ [1, -1, 1] == pytest.approx(true.y[:, -1], abs=1e-8)


@pytest.mark.lengthy
@pytest.mark.parametrize("seed", [6, 17])
def test_dp_finds_the_best_of_all_schedules(seed):
    case = Case(seed, linear=False)
    case.most, case.starts, case.switches = [], [], None
    case.least = [(least, group[:1]) for least, group in case.least]
    solution = sm.solve(case.problem(), sm.DP(points=81))
    assert solution.cost == pytest.approx(case.truth().cost, rel=1e-5)


def test_dp_rounds_stays_up_and_waits_for_the_first_tick():
    problem = priced(
        [-9, -9, 1, 2, 2], start_time=0.5, horizon=4, previous=(0, 1), min_dwell={1: 1.1}
    )
    solution = sm.solve(problem, sm.DP(points=11))
    assert solution.schedule.edges == pytest.approx([0.5, 1, 3, 4.5])
    assert solution.stats.optimum == pytest.approx(-8)


def test_dp_integrates_in_steps_that_are_shorter_than_a_coarse_grids_cells():
    problem = integrator(running_cost=lambda t, x, u, v: v * (ca.cos(np.pi * t) - 0.1), grid=2)
    assert sm.solve(problem, sm.DP(points=11)).stats.optimum_error < 1e-5


def test_dp_refuses_ticks_of_its_own_beside_a_grid():
    with pytest.raises(sm.ProblemError, match=r"grid.*ticks"):
        sm.solve(priced([1, 1]), sm.DP(ticks=20))
