"""Models as people write them."""

import functools

import casadi as ca
import numpy as np
import pytest
from truth import integrator, scipy_run, unstable_plant

import switched_mdt as sm

WAYS = {
    "search": {},
    "isto": {"method": "isto"},
    "isto-paper": {"method": "isto", "shooting": "multiple", "nodes": 50},
    "cia": {"method": "cia"},
    "minlp": {"method": "minlp"},
}


def options_for(way, master=(0, 1, 0, 1, 0)):
    return WAYS[way] | ({"master": master} if way == "minlp" else {})


@functools.cache
def lvf_in(way, cost=1.0, time=1.0, state=1.0):
    def dynamics(t, x, u, v):
        return [x[0] * (1 - x[1] - 0.4 * v) / time, x[1] * (x[0] / state - 1 - 0.2 * v) / time]

    problem = sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: cost / time * ((x[0] / state - 1) ** 2 + (x[1] - 1) ** 2),
        x0=[0.5 * state, 0.7],
        horizon=12 * time,
        values=[0, 1],
        min_dwell=0.5 * time,
    )
    return sm.solve(problem, **options_for(way))


@pytest.mark.parametrize(
    "unit",
    [{"cost": 1e-7}, {"cost": 1e7}, {"time": 3600}, {"state": 1e3}, {"state": 1e-6, "time": 1e-4}],
    ids=str,
)
@pytest.mark.parametrize("way", WAYS)
def test_units_do_not_matter(way, unit):
    plain, scaled = lvf_in(way), lvf_in(way, **unit)
    assert scaled.schedule.sequence == plain.schedule.sequence
    assert scaled.schedule.dwell_times / unit.get("time", 1) == pytest.approx(
        plain.schedule.dwell_times, abs=1e-3
    )
    assert scaled.cost / unit.get("cost", 1) == pytest.approx(plain.cost, rel=1e-6)


@pytest.mark.parametrize("way", WAYS)
def test_a_dwell_time_equal_to_the_horizon(way):
    problem = integrator(min_dwell=4, running_cost=lambda t, x, u, v: (x[0] - 0.9 * t) ** 2)
    assert sm.solve(problem, **options_for(way)).schedule.sequence == (1,)


@pytest.mark.parametrize("way", WAYS)
def test_no_dwell_time(way):
    solution = sm.solve(sm.benchmark("lvf").replace(min_dwell=0), **options_for(way))
    assert 1.34408 < solution.cost < 1.383


@pytest.mark.parametrize("way", WAYS)
def test_fewer_nodes_than_modes(way):
    solution = sm.solve(integrator(min_dwell=1), **options_for(way) | {"nodes": 2})
    assert solution.cost <= 4 / 3 + 1e-6


@pytest.mark.parametrize("way", WAYS)
def test_no_cost_at_all(way):
    assert sm.solve(integrator(min_dwell=1, running_cost=None), **options_for(way)).cost == 0


@pytest.mark.parametrize("root", [ca.sqrt, np.sqrt, lambda x: x**0.5])
def test_an_emptying_tank_matches_its_closed_form(root):
    tank = integrator(
        dynamics=lambda t, x, u, v: [v - root(x[0])], running_cost=lambda t, x, u, v: x[0], x0=1
    )
    result = sm.simulate(tank, sm.Schedule([0], [4]))
    assert (result.cost, result.x[-1, 0]) == (
        pytest.approx(2 / 3, rel=1e-7),
        pytest.approx(0, abs=1e-8),
    )


@pytest.mark.parametrize("x0", [0, 1])
@pytest.mark.parametrize("way", WAYS)
def test_a_tank_that_runs_empty(way, x0, capfd):
    tank = integrator(
        dynamics=lambda t, x, u, v: [v - ca.sqrt(x[0])],
        running_cost=lambda t, x, u, v: x[0],
        terminal_cost=lambda x: 20 * (x[0] - 0.6) ** 2,
        x0=x0,
        horizon=6,
        min_dwell=0.5,
    )
    tried = min(
        sm.simulate(tank, sm.Schedule([0, 1], [6 - w, w])).cost for w in np.arange(0.5, 2, 0.02)
    )
    solution = sm.solve(tank, **options_for(way))
    assert solution.cost < tried * (1.001 if way == "search" else 1.05)
    assert "root" not in str(solution)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("way", WAYS)
def test_a_model_that_blows_up_for_some_schedules(way, capfd):
    problem = integrator(
        dynamics=lambda t, x, u, v: [x[0] ** 2 if v else -x[0]],
        running_cost=lambda t, x, u, v: (x[0] - 1) ** 2,
        x0=1.5,
        values=[1, 0],
        horizon=8,
        min_dwell=0.3,
    )
    solution = sm.solve(problem, **options_for(way, (1, 0, 1, 0)))
    assert solution.cost == pytest.approx(scipy_run(problem, solution)[0], rel=1e-7)
    assert solution.cost <= sm.simulate(problem, sm.Schedule([0], [8])).cost * (1 + 1e-7)
    assert capfd.readouterr() == ("", "")


@pytest.mark.lengthy
def test_the_search_balances_an_unstable_plant():
    problem, cycle_cost = unstable_plant()
    assert sm.solve(problem).cost < 1.2 * cycle_cost


@pytest.mark.parametrize("way", WAYS)
def test_a_model_that_always_blows_up(way, capfd):
    problem = integrator(dynamics=lambda t, x, u, v: [1 + v + x[0] ** 2], min_dwell=1)
    with pytest.raises(sm.SolveError):
        sm.solve(problem, **options_for(way, (0, 1)), time_limit=5)
    assert capfd.readouterr() == ("", "")


def test_a_jump_written_with_if_else():
    problem = integrator(
        running_cost=lambda t, x, u, v: v * ca.if_else(t < 1.7, 1, -1), min_dwell=0.5
    )
    assert sm.solve(problem).cost == pytest.approx(-2.3, abs=2e-3)


@pytest.mark.parametrize("way", WAYS)
def test_a_perfect_fit(way):
    problem = integrator(running_cost=lambda t, x, u, v: (x[0] - t) ** 2, min_dwell=1)
    assert sm.solve(problem, **options_for(way)).cost < 1e-12
    assert sm.simulate(problem, sm.Schedule([1], [4])).cost < 1e-20
