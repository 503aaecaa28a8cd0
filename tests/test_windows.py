"""Values that are available only at some times, against enumeration on the data's grid."""

import itertools

import casadi as ca
import numpy as np
import pytest
from truth import integrator, keeps, scipy_run

import switched_mdt as sm

CELLS, LEVELS = 12, np.array([0.0, 1.0, 2.2])


class Heater:
    """x' = decay (level - x) with hourly prices, bans and a target, all drawn from a seed."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.count, self.decay = 2 + seed % 2, random.uniform(0.2, 1.5)
        self.price, self.weight = random.uniform(0, 1, CELLS), random.choice([0.0, 1.0, 5.0])
        self.target, self.least = random.uniform(0.3, 1), random.integers(1, 3, self.count)
        self.banned = random.uniform(size=(self.count, CELLS)) < 0.25
        # The heater may run at the end, so that the final temperature can be reached.
        self.banned[0] = self.banned[1, -2:] = False
        self.final = random.uniform(0.2, 0.5) if not self.weight else 0.0

    def problem(self):
        def hourly(data):
            return sm.Series(range(CELLS), data, "hold")

        price, bans = hourly(self.price), [hourly(row) for row in self.banned]
        return sm.Problem(
            dynamics=lambda t, x, u, v: [self.decay * (LEVELS[v] - x[0])],
            running_cost=lambda t, x, u, v: (
                price(t) * LEVELS[v] + self.weight * (x[0] - self.target) ** 2
            ),
            path_constraints=lambda t, x, u, v: [bans[v](t)],
            terminal_constraints=lambda x: [self.final - x[0]],
            x0=[0.5], horizon=CELLS, values=range(self.count),
            min_dwell=dict(enumerate(self.least)),
        )  # fmt: skip

    def on_the_grid(self):
        """Every feasible schedule that switches on the hour, with its cost in closed form."""
        picks = np.array(list(itertools.product(range(self.count), repeat=CELLS)), np.int8)
        picks = picks[~self.banned[picks, np.arange(CELLS)].any(axis=1)]
        x, cost = np.full(len(picks), 0.5), np.zeros(len(picks))
        served, admissible, a = np.zeros(len(picks)), np.ones(len(picks), bool), self.decay
        for k, values in enumerate(picks.T):
            away, off = x - LEVELS[values], LEVELS[values] - self.target
            squares = off**2 + 2 * off * away * -np.expm1(-a) / a
            squares += away**2 * -np.expm1(-2 * a) / (2 * a)
            cost += self.price[k] * LEVELS[values] + self.weight * squares
            x, served = LEVELS[values] + away * np.exp(-a), served + 1
            ends = picks[:, k + 1] != values if k + 1 < CELLS else np.ones(len(picks), bool)
            admissible &= ~ends | (served >= self.least[values])
            served[ends] = 0
        admissible &= x >= self.final
        return picks[admissible], cost[admissible]


@pytest.mark.parametrize("seed", range(6))
def test_never_worse_than_the_best_on_the_grid_or_than_a_start(seed):
    heater = Heater(seed)
    problem, (picks, costs) = heater.problem(), heater.on_the_grid()
    solution = sm.solve(problem, sm.Search(effort=0.5))
    assert solution.cost <= costs.min() * 1.001
    assert keeps([sm.MinDwell(d, [v]) for v, d in enumerate(heater.least)], solution.schedule)
    times = np.arange(1e-6, CELLS, 0.01)
    assert not heater.banned[solution.value(times), times.astype(int)].any()
    for row in costs.argmin(), len(costs) // 2:
        start = sm.Schedule(picks[row], np.ones(CELLS))
        assert sm.simulate(problem, start).cost == pytest.approx(costs[row])
        for method in sm.Search(), sm.STO():
            assert sm.solve(problem, method, start=start).cost <= costs[row] * (1 + 1e-9)


HELD = sm.Series([0, 13, 15, 24], [0, 1, 0, 0], kind="hold")
ONLY_FROM_13_TO_15 = {
    "held data": lambda t, x, u, v: [v - HELD(t)],
    "comparisons": lambda t, x, u, v: [v - (t > 13) * (t < 15)],
    "a parabola": lambda t, x, u, v: [(t - 13) * (t - 15)] if v else [],
}


@pytest.mark.parametrize("method", ["search", sm.STO([0, 1, 0])])
@pytest.mark.parametrize("form", ONLY_FROM_13_TO_15)
def test_a_run_that_fills_its_window(form, method):
    problem = integrator(
        running_cost=lambda t, x, u, v: v, path_constraints=ONLY_FROM_13_TO_15[form],
        terminal_constraints=lambda x: [2 - x[0]], horizon=24, min_dwell=2,
    )  # fmt: skip
    assert sm.solve(problem, method).schedule.switching_times == pytest.approx([13, 15], abs=1e-9)


def test_windows_follow_the_clock():
    problem = integrator(
        running_cost=lambda t, x, u, v: -v, path_constraints=ONLY_FROM_13_TO_15["held data"],
        start_time=12.3, min_dwell=0.5,
    )  # fmt: skip
    assert sm.solve(problem).schedule.switching_times == pytest.approx([13, 15], abs=1e-9)


def test_windows_that_leave_no_schedule_are_named():
    with pytest.raises(sm.SolveError, match=r"no value is available just after t = 1\.5"):
        sm.solve(integrator(path_constraints=lambda t, x, u, v: [t - 1 - v / 2]))
    late = integrator(path_constraints=lambda t, x, u, v: [3.5 - t if v else t - 3.7], min_dwell=1)
    with pytest.raises(sm.SolveError, match=r"no feasible schedule: MinDwell\(1, \[1\]\).*allow"):
        sm.solve(late)


def test_gears_with_speed_limits():
    # The speed rises from 0 to 30 and falls again. A higher gear is cheaper, where it is allowed.
    speed = sm.Series([0, 10, 20], [0, 30, 0])
    ranges = {1: (0, 12), 2: (6, 24), 3: (18, 40)}
    problem = integrator(
        values=[1, 2, 3], horizon=20, min_dwell=1, running_cost=lambda t, x, u, v: 4 - v,
        path_constraints=lambda t, x, u, v: [ranges[v][0] - speed(t), speed(t) - ranges[v][1]],
    )  # fmt: skip
    schedule = sm.solve(problem).schedule
    assert schedule.sequence == (1, 2, 3, 2, 1)
    assert schedule.switching_times == pytest.approx([2, 6, 14, 18], abs=1e-6)


@pytest.mark.lengthy
def test_unit_commitment_with_hours_of_no_demand():
    demands = [0, 0, 30, 70, 120, 120, 60, 0, 25, 25]
    demand = sm.Series(range(10), demands, "hold")
    low, high, standing, rate = [20, 10], [80, 50], [50, 10], [1.0, 2.0]

    def constraints(t, x, u, v):
        balance = u[0] + u[1] - demand(t)
        limits = [g for i in (0, 1) for g in (low[i] * v[i] - u[i], u[i] - high[i] * v[i])]
        return [balance, -balance, *limits]

    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [u[0] + u[1]], path_constraints=constraints,
        running_cost=lambda t, x, u, v: np.dot(standing, v) + rate[0] * u[0] + rate[1] * u[1],
        x0=[0], horizon=10, values=list(itertools.product((0, 1), repeat=2)), min_dwell=1,
        control_bounds=[(0, 80), (0, 50)],
    )  # fmt: skip
    # Hour by hour: the small unit up to 40, the large one up to 80, and then both.
    hourly = {0: 0, 25: 60, 30: 70, 60: 110, 70: 120, 120: 220}
    solution = sm.solve(problem, sm.Search(effort=0.3))
    assert solution.cost == pytest.approx(sum(hourly[d] for d in demands), rel=1e-5)
    assert solution.control(np.arange(10) + 0.5).sum(axis=1) == pytest.approx(demands, abs=1e-3)


def test_a_limit_on_the_state_that_holds_for_one_value_at_some_times():
    ban = sm.Series([0, 1, 3], [0, 1, 0], "hold")
    problem = integrator(
        running_cost=lambda t, x, u, v: -v, min_dwell=0.5, x0=[1],
        path_constraints=lambda t, x, u, v: [v * ban(t) * (x[0] - 0.5)],
    )  # fmt: skip
    solution = sm.solve(problem)
    assert solution.cost == pytest.approx(-2, abs=1e-5)
    assert solution.cost == pytest.approx(scipy_run(problem, solution)[0])


def test_a_tariff_that_repeats_each_day():
    problem = integrator(
        running_cost=lambda t, x, u, v: v * ca.if_else(ca.fmod(t, 24) < 6.3, -1, 1),
        horizon=48, min_dwell=1,
    )  # fmt: skip
    assert sm.solve(problem).cost == pytest.approx(-12.6, abs=1e-5)
