"""Linear models go to HiGHS. Its programme, and the beam's referee, against brute force."""

import itertools
import random

import casadi as ca
import numpy as np
import pytest
from linear_days import Day
from truth import integrator

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.search.affine import affine_model
from switched_mdt.methods.search.grid_milp import GridMilp
from switched_mdt.methods.search.linear import Linear
from switched_mdt.methods.search.referee import Referee
from switched_mdt.numerics.budget import Budget

CELLS = 5
PAIRS = list(itertools.product((0, 1), repeat=2))


def drawn(seed, *, loops=True):
    """Two switches with random rules, and each admissible schedule's cost on the grid."""
    draw = random.Random(seed)

    def group():
        switch, setting = draw.randrange(2), draw.randrange(2)
        whole = [v for v in PAIRS if v[switch] == setting]
        return whole if seed % 2 else draw.sample(PAIRS, draw.randint(1, 2))

    rules = [
        sm.MinDwell(draw.randint(2, 3), group()),
        sm.MinDwell(2, group()),
        sm.MaxDwell(draw.randint(2, 4), group()),
        sm.MaxSwitches(draw.randint(1, 3)),
        sm.MaxStarts(draw.randint(0, 1), group()),
        sm.Forbid(*([v] for v in draw.sample(PAIRS, 2))),
        sm.Unavailable(group(), first := draw.randint(0, 3), first + draw.randint(1, 2)),
    ]
    ends = [{}, {"periodic": loops}, {"last_mode": "free"}]
    ends += [{"previous": (draw.choice(PAIRS), draw.randint(1, 2))}] * 2
    prices = np.array([[draw.uniform(-1, 1) for _ in range(CELLS)] for _ in range(2)])
    first, second = (sm.Series(range(CELLS), row, "hold") for row in prices)
    fee = draw.choice([0, 0.2])
    problem = integrator(
        dynamics=lambda t, x, u, v: [0],
        running_cost=lambda t, x, u, v: v[0] * first(t) + v[1] * second(t),
        values=sm.Switches(a=[0, 1], b=[0, 1]), horizon=CELLS,
        rules=draw.sample(rules, draw.randint(1, 3)), switch_cost={"a": fee}, **draw.choice(ends),
    )  # fmt: skip
    costs = {}
    for indices in itertools.product(range(len(PAIRS)), repeat=CELLS):
        cells = [PAIRS[k] for k in indices]
        if not problem.rulebook.broken(sm.Schedule(cells, np.ones(CELLS))):
            before = [cells[-1]] if problem.periodic else []
            before += [problem.previous[0]] if problem.previous else []
            changes = np.abs(np.diff([v[0] for v in before + cells])).sum()
            costs[indices] = (prices.T * cells).sum() + fee * changes
    return problem, costs


@pytest.mark.parametrize("seed", range(24))
def test_the_programme_has_the_best_schedule_on_its_grid(seed):
    problem, costs = drawn(seed)
    request = request_for(problem, TunedPath(), Budget())
    linear = Linear(request)
    linear._edges = np.arange(CELLS + 1.0)
    programme = linear._stated()
    assert isinstance(programme, GridMilp)
    answer = programme.milp.solve(request.budget)
    assert answer.cost == pytest.approx(min(costs.values(), default=np.inf))
    if costs:
        assert costs[programme.plan_at(answer.point).sequence] == pytest.approx(answer.cost)


@pytest.mark.parametrize("seed", range(40, 60))
def test_the_beams_referee_allows_just_the_admissible_schedules(seed):
    # The beam does not see round a loop.
    problem, costs = drawn(seed, loops=False)
    referee, allowed = Referee(problem, np.arange(CELLS + 1.0)), set()

    def extend(cells, held, clocks, counts):
        if (now := len(cells)) == CELLS:
            allowed.add(cells)
            return
        for value, end in enumerate(referee.ends(now, np.array([held]), clocks, counts)[0]):
            clocks_after = referee.clocks_after(clocks, np.array([value]), now)
            if end > 0:
                more = counts + referee.counted[held, value]
                extend(cells + (value,) * (end - now), value, clocks_after, more)

    no_counts = np.zeros((1, referee.counted.shape[2]), int)
    extend((), referee.first_value, referee.first_clocks[None], no_counts)
    assert allowed == set(costs)


@pytest.mark.parametrize("seed", [6, 11])
def test_a_day_of_loads_costs_no_more_than_a_separate_programme_finds(seed):
    day = Day(seed)
    solution = sm.solve(day.problem(), sm.Search(effort=0.5))
    assert solution.cost <= day.by_highs() * (1 + 1e-5)
    assert any("HiGHS proved" in note for note in solution.stats.notes)


def test_the_programme_integrates_a_leaking_state_exactly():
    # From 1 the state decays, and holding it at or above 1/2 at the end takes the last two cells.
    problem = integrator(
        dynamics=lambda t, x, u, v: [0.6 * v - x[0]], running_cost=lambda t, x, u, v: x[0] + v,
        terminal_constraints=lambda x: [0.5 - x[0]], x0=[1], horizon=24, min_dwell=1,
    )  # fmt: skip
    found = Linear(request_for(problem, TunedPath(), Budget(60))).solve()
    assert found.plan.sequence == (0,) * 22 + (1, 1)
    assert found.cost == pytest.approx(1 + 0.6 * (1 + np.exp(-2)) + 2)


def test_a_curved_cost_and_a_soft_limit_go_in_but_prove_nothing():
    problem = integrator(
        dynamics=lambda t, x, u, v: [v * u[0]], running_cost=lambda t, x, u, v: v + u[0] ** 2,
        terminal_constraints=lambda x: [sm.Soft(2 - x[0], 100)], control_bounds=[(0, 2)],
    )  # fmt: skip
    found = Linear(request_for(problem, TunedPath(), Budget(60))).solve()
    # Running for a time T at the rate 2 / T costs T + 4 / T.
    assert found.cost == pytest.approx(4, rel=0.1)
    assert found.solved
    assert not found.proven


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"dynamics": lambda t, x, u, v: [v - x[0] ** 2], "running_cost": None},
        {"running_cost": lambda t, x, u, v: ca.sign(x[0] - 1)},
        {"running_cost": lambda t, x, u, v: -ca.fabs(x[0] - 1)},
        {"running_cost": None, "path_constraints": lambda t, x, u, v: [x[0] ** 2 - 4]},
        {"running_cost": None, "terminal_cost": lambda x: ca.cos(x[0])},
    ],
)
def test_other_models_are_not_taken_for_linear(changes):
    assert affine_model(integrator(**changes)) is None


def test_a_grid_that_is_too_fine_is_not_stated():
    year = sm.Series(range(8760), np.cos(np.arange(8760)), "hold")
    hourly = integrator(running_cost=lambda t, x, u, v: v * year(t), horizon=8760, min_dwell=2)
    fleeting = integrator(running_cost=lambda t, x, u, v: v * t, min_dwell=1e-6)
    for problem in hourly, fleeting:
        assert affine_model(problem) is not None
        assert Linear(request_for(problem, TunedPath(), Budget())).solve() is None


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_fee_for_moving_two_switches_at_once_counts_in_any_unit(unit):
    # Both should go on at t = 2. Paying the fee for that beats waiting with one.
    problem = integrator(
        dynamics=lambda t, x, u, v: [0],
        running_cost=lambda t, x, u, v: unit * sum(v) * (1 - 2 * (t > 2)),
        values=PAIRS,
        switch_cost={((0, 0), (1, 1)): 0.1 * unit},
    )
    found = Linear(request_for(problem, TunedPath(), Budget(60))).solve()
    assert found.cost / unit == pytest.approx(-3.9)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_piecewise_costs_that_apply_only_while_a_unit_is_on_reach_highs(order):
    # Each unit has a fixed cost and a price that rises at half load. The dearer has a third price.
    def fuel(k, p):
        bends = [ca.fmax(p, 3 * p - 10), ca.fmax(ca.fmax(2 * p, 4 * p - 10), 9 * p - 50)]
        return 4 + bends[k]

    demand = sm.Series(range(4), [3, 9, 18, 8], "hold")
    outage = sm.Series(range(4), [0, 0, 0, 1], "hold")
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [0], x0=[0], horizon=4, values=sm.Switches(a=order, b=order),
        running_cost=lambda t, x, u, v: sum(v[k] * fuel(order[k], u[k]) for k in (0, 1)),
        path_constraints=lambda t, x, u, v: [
            demand(t) - v[0] * u[0] - v[1] * u[1], outage(t) * v[order[0]]
        ],
        control_bounds=[(0, 10)] * 2, min_dwell=1,
    )  # fmt: skip
    found = Linear(request_for(problem, TunedPath(), Budget())).solve()
    # The cheaper unit alone at 3 and 9. At 18, 10 from it and 8 from the other, then left alone.
    assert found.cost == pytest.approx(7 + 21 + (24 + 26) + 26)


@pytest.mark.lengthy
def test_the_polish_of_units_with_piecewise_costs_converges_on_highs_answer():
    # In the style of pglib-uc. The least cost is from a separate programme on the hourly grid.
    loads = [160, 220, 290, 350], [30, 45, 60, 75], [20, 32, 44, 55]
    costs = [4600, 6100, 8100, 10100], [760, 1080, 1420, 1830], [1100, 1420, 1770, 2130]
    morning = [210, 190, 170, 110, 100, 100, 115, 190, 260, 330, 390, 430]
    evening = [455, 465, 470, 460, 440, 410, 380, 360, 320, 270, 230, 200]
    demand = sm.Series(range(24), morning + evening, "hold")

    def fuel(k, p):
        lines = zip(loads[k], costs[k], np.diff(costs[k]) / np.diff(loads[k]), strict=False)
        return ca.mmax(ca.vcat([cost + slope * (p - load) for load, cost, slope in lines]))

    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [0], x0=[0], horizon=24,
        values=sm.Switches(a=[0, 1], b=[0, 1], c=[0, 1]),
        control_bounds=[(load[0], load[-1]) for load in loads],
        running_cost=lambda t, x, u, v: sum(v[k] * fuel(k, u[k]) for k in range(3)),
        path_constraints=lambda t, x, u, v: [demand(t) - sum(v[k] * u[k] for k in range(3))],
        min_dwell={"a": {1: 8, 0: 5}, "b": {1: 8, 0: 4}, "c": 3},
        switch_cost={"a": {(0, 1): 9000}, "b": {(0, 1): 2500}, "c": {(0, 1): 600}},
        previous={"a": (1, 3), "b": (1, 100), "c": (0, 100)},
    )  # fmt: skip
    solution = sm.solve(problem)
    assert (solution.cost, solution.status) == (pytest.approx(207988.1, rel=1e-6), "converged")
