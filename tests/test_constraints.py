"""`Unavailable`, `Equal` and `Soft`, against the long forms that say the same."""

import casadi as ca
import numpy as np
import pytest
from hard_problems import HARD
from problems import heat_pump
from truth import integrator

import switched_mdt as sm


@pytest.mark.lengthy
def test_unavailable_costs_what_the_path_constraint_costs():
    by_path = HARD["banned-heater"][0]()
    by_rule = by_path.replace(path_constraints=None, rules=[sm.Unavailable([1], 11, 13)])
    assert sm.solve(by_rule).cost == pytest.approx(sm.solve(by_path).cost, rel=1e-6)
    costs = [sm.relax(problem, nodes=48).cost for problem in (by_rule, by_path)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@pytest.mark.parametrize("method", ["search", sm.STO([1, 0, 1])])
def test_a_mode_may_touch_a_ban_on_the_problems_clock(method):
    problem = integrator(
        running_cost=lambda t, x, u, v: -v, rules=[sm.Unavailable(1, 11, 12.5)], start_time=10
    )
    assert sm.solve(problem, method).schedule.switching_times == pytest.approx([11, 12.5], abs=1e-9)


def test_the_relaxation_keeps_a_ban():
    problem = integrator(running_cost=lambda t, x, u, v: -v, rules=[sm.Unavailable(1, 1, 2.5)])
    assert sm.relax(problem, nodes=40).cost == pytest.approx(-2.5, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rules": [sm.Unavailable(0, 11, 13), sm.Unavailable(1, 12.5, 14)]}, r"after t = 12\.5"),
        (
            {"rules": [sm.Unavailable(0, 11, 12), sm.Unavailable(1, 12, 13)], "min_dwell": 2.5},
            r"Unavailable\(\[1\], 12, 13\).* None gets past t = 1[12]",
        ),
    ],
)
def test_windows_that_leave_no_schedule_are_refused_with_the_time(changes, words):
    with pytest.raises(sm.SolveError, match=f"no feasible schedule.*{words}"):
        sm.solve(integrator(start_time=10, **changes))


@pytest.mark.parametrize("method", ["search", "minlp", sm.STO([1, 0, 1])])
def test_equal_is_both_signs(method):
    options = {"master": [1, 0, 1], "nodes": 20} if method == "minlp" else {}
    short, long = (
        sm.solve(integrator(min_dwell=1, terminal_constraints=ends), method, **options)
        for ends in (lambda x: [sm.Equal(x[0], 2.6)], lambda x: [x[0] - 2.6, 2.6 - x[0]])
    )
    assert short.x[-1, 0] == pytest.approx(2.6)
    assert short.cost == pytest.approx(long.cost)


def test_a_soft_shortfall_at_the_end():
    problem = sm.benchmark("lvf").replace(
        min_dwell=0.2, terminal_constraints=lambda x: [sm.Soft(1.1 - x[0], price=10)]
    )
    assert sm.solve(problem).cost == pytest.approx(1.3699, abs=1e-4)


@pytest.mark.parametrize("method", ["search", sm.STO([1, 0])])
def test_a_soft_limit_is_broken_as_far_as_it_pays(method):
    # To run on at τ costs 4 τ - 9, and 0.5 (4 - τ) for the higher level. They cancel at τ = 2.
    problem = integrator(
        running_cost=lambda t, x, u, v: -9 * v + 4 * v * t,
        path_constraints=lambda t, x, u, v: [sm.Soft(x[0] - 1, price=0.5)],
        rules=[sm.MaxSwitches(1)],
    )
    solution, stop = sm.solve(problem, method), 2.0
    assert solution.schedule.switching_times == pytest.approx([stop], abs=1e-3)
    assert solution.soft_cost == pytest.approx(0.5 * (0.5 + 2), rel=1e-3)
    assert solution.cost == pytest.approx(-9 * stop + 2 * stop**2 + 1.25, rel=1e-6)
    assert "of the cost is for soft constraints" in str(solution)
    assert sm.relax(problem, nodes=40).cost == pytest.approx(solution.cost, rel=1e-3)


def test_soft_entries_beside_hard_ones():
    problem = integrator(
        running_cost=None, min_dwell=0.5,
        terminal_constraints=lambda x: [sm.Soft(sm.Equal(x[0], 3), price=2), x[0] - 1.25],
    )  # fmt: skip
    solution = sm.solve(problem)
    assert solution.cost == pytest.approx(2 * 1.75) == solution.soft_cost
    with pytest.raises(sm.SolveError, match=r"terminal_constraints\[1\]"):
        sm.solve(problem.replace(x0=[2]))


@pytest.mark.book
def test_a_loop_that_starts_too_cold_recovers_on_a_plant_that_is_not_the_model():
    house = heat_pump()
    problem = house.replace(
        x0=[30, 18.5],
        path_constraints=lambda t, x, u, v, p: [
            sm.Soft([20.2 - x[1], x[1] - 22], price=10),
            sm.Soft(x[0] - 55, price=10),
        ],
    )

    def leakier(t, x, u, v, p):
        tank, room = house.dynamics(t, x, u, v, p)
        return [tank, room - 0.08]

    plant, plan, rooms = problem.replace(dynamics=leakier), None, []
    for _ in range(14):
        plan = sm.solve(problem, sm.Search(effort=0.2), start=plan)
        plant = sm.advance(plant, plan, 1.0)
        problem = sm.advance(problem, plan, 1.0).replace(x0=plant.x0)
        rooms.append(plant.x0[1])
    assert rooms[0] < 19
    assert np.all(np.abs(np.array(rooms[-4:]) - 21) <= 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Unavailable(1, 22, 6), "Over midnight, write two"),
        (lambda: integrator(rules=[sm.Unavailable(2, 0, 1)]), "unknown value 2"),
        (lambda: sm.Soft(0, price=-1), "price must be at least 0"),
        (lambda: integrator(path_constraints=lambda t, x, u, v: [sm.Equal(x, 1)]), "both signs"),
        (lambda: integrator(terminal_cost=lambda x: sm.Soft(x, 1)), "belongs in the list"),
        (
            lambda: integrator(terminal_constraints=lambda x: [sm.Equal([x, x], [1, 2, 3])]),
            "2 entries on one side and 3",
        ),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


@pytest.mark.parametrize("stop", [(), (None,), (np.inf,)])
def test_a_ban_may_have_no_end(stop):
    problem = integrator(running_cost=lambda t, x, u, v: -v, rules=[sm.Unavailable(1, 1.5, *stop)])
    assert sm.solve(problem, sm.STO([1, 0])).cost == pytest.approx(-1.5)


def test_a_switch_passes_grid_points_at_which_a_limit_is_just_met():
    # The store is empty, and so on its limit, until the pump starts. The start should be late.
    problem = integrator(
        running_cost=lambda t, x, u, v: v * (5 - t), path_constraints=lambda t, x, u, v: [-x[0]],
        min_dwell=0.5,
    )  # fmt: skip
    solution = sm.solve(problem, sm.STO([0, 1], [1, 3]), nodes=32)
    assert solution.schedule.dwell_times == pytest.approx([3.5, 0.5])


@pytest.mark.parametrize(
    "free",
    [
        lambda t, x: x[0] - np.inf,
        lambda t, x: -np.inf - x[0],
        lambda t, x: x[0] - ca.if_else(t < 9, np.inf, 0),
        lambda t, x: ca.fmin(x[0], np.inf) - 100,
    ],
)
def test_an_infinite_bound_is_no_bound(free):
    problem, method = integrator(min_dwell=1), sm.STO([1, 0, 1])
    bounded = problem.replace(
        path_constraints=lambda t, x, u, v: [free(t, x)],
        terminal_constraints=lambda x: [free(4, x)],
    )
    solution = sm.solve(bounded, method)
    assert solution.cost == pytest.approx(sm.solve(problem, method).cost)
    assert (solution.status, solution.stats.notes) == ("converged", ())


def test_a_bound_that_is_infinite_for_a_while_holds_afterwards():
    problem = integrator(path_constraints=lambda t, x, u, v: [x[0] - ca.if_else(t < 3, np.inf, 1)])
    assert sm.solve(problem, sm.STO([0, 1, 0])).x[-1] == pytest.approx(1)


def test_a_soft_limit_on_terms_that_share_their_parts_builds():
    # Term by term, these are 2 ** 60 paths.
    mixing = np.array([[0.9, 0.1], [0.1, 0.85]])

    def later(x):
        for _ in range(60):
            x = ca.DM(mixing) @ x
        return [sm.Soft(1 - x[0], 10)]

    problem = integrator(dynamics=lambda t, x, u, v: [0, 0], x0=[1, 2], terminal_constraints=later)
    shortfall = 1 - (np.linalg.matrix_power(mixing, 60) @ [1, 2])[0]
    assert sm.simulate(problem, sm.Schedule([0], [4])).soft_cost == pytest.approx(10 * shortfall)
