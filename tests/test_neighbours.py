"""State the same problem otherwise, and expect the same answer."""

import functools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest
from restated import Stated
from scipy.special import i0e
from truth import Fixed, integrator

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.search.linear import Linear
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.milp import Milp

HOURS, FULL = 6, 5.0


@dataclass(frozen=True)
class Tank:
    """A pump fills a tank against hourly demands, at hourly prices. The fields say it otherwise."""

    seed: int
    cost: float = 1.0
    state: float = 1.0
    hour: float = 1.0
    clock: float = 0.0
    days: int = 1
    #: The price of a setting that only costs, and the flow of one that floods the tank.
    dear: float = 0.0
    flood: float = 0.0
    #: The price of water that is bought, and that of ending low.
    bought: float = 0.0
    soft: float = 0.0
    no_bound: bool = False

    @property
    def data(self):
        random = np.random.default_rng(self.seed)
        demands = random.permutation([0.5, 0.75, 1, 1, 1.25, 1.5])
        return np.tile([random.uniform(5, 30, HOURS).round(1), demands], self.days)

    def problem(self, full=FULL):
        times = self.clock + self.hour * np.arange(HOURS * self.days)
        price, demand = (sm.Series(times, row, "hold") for row in self.data)

        def dynamics(t, x, u, v):
            inflow = [0, 2, self.flood][v] + (u[0] if self.bought else 0)
            return [self.state / self.hour * (inflow - demand(t))]

        def running_cost(t, x, u, v):
            bought = self.bought * u[0] if self.bought else 0
            return self.cost / self.hour * ([0, price(t), self.dear][v] + bought)

        def terminal_constraints(x):
            shortfall = 2 * self.state - x[0]
            return [sm.Soft(shortfall, self.soft) if self.soft else shortfall]

        bounds = [full * self.state, math.inf] if self.no_bound else [full * self.state]
        return sm.Problem(
            dynamics=dynamics,
            running_cost=running_cost,
            path_constraints=lambda t, x, u, v: [-x[0], *(x[0] - bound for bound in bounds)],
            terminal_constraints=terminal_constraints,
            x0=[2 * self.state],
            horizon=self.hour * HOURS * self.days,
            start_time=self.clock,
            values=range(3 if self.dear or self.flood else 2),
            min_dwell=self.hour,
            switch_cost=2 * self.cost,
            control_bounds=[(0, 3)] if self.bought else [],
        )

    def by_hand(self, on):
        """The cost and the levels of running in these quarter hours."""
        prices, demands = np.repeat(self.data, 4, axis=1)
        return prices @ on / 4 + 2 * np.abs(np.diff(on)).sum(), 2 + np.cumsum(2 * on - demands) / 4


@functools.cache
def cheapest(seed):
    """By brute force, of all schedules that switch on quarter hours."""

    def lengths(left):
        yield from [[left]] * (left >= 4)
        for first in range(4, left - 3):
            yield from ([first, *rest] for rest in lengths(left - first))

    costs = []
    for dwell in lengths(4 * HOURS):
        for first in 0, 1:
            cost, levels = Tank(seed).by_hand(np.repeat((first + np.arange(len(dwell))) % 2, dwell))
            if levels.min() >= 0 and levels.max() <= FULL and levels[-1] >= 2:
                costs.append(cost)
    return min(costs)


UNITS = [{name: unit} for name in ("cost", "state", "hour") for unit in (1e-9, 1e12)]
SAME = [{}, *UNITS, {"clock": 1e5}, {"no_bound": True}, {"dear": 1e5}]


def cases(changes):
    return pytest.mark.parametrize(("seed", "changes"), list(enumerate(changes)), ids=str)


@cases([*SAME, {"dear": 1e12}, {"days": 10}])
def test_simulate_and_the_gate(seed, changes):
    tank = Tank(seed, **changes)
    cost, levels = tank.by_hand(np.tile(np.repeat([1, 0], 12), tank.days))
    edges = tank.hour * np.arange(0, HOURS * tank.days + 1, 3.0)
    sequence = [1, 0] * tank.days
    run = sm.simulate(tank.problem(), sm.Schedule(sequence, np.diff(edges), tank.clock))
    assert run.cost / tank.cost == pytest.approx(cost, rel=1e-7)
    assert run.x.max() / tank.state == pytest.approx(levels.max(), rel=1e-7)

    passed = sm.solve(tank.problem(levels.max() * (1 + 1e-5)), Fixed(edges, sequence))
    assert passed.cost / tank.cost == pytest.approx(cost, rel=1e-7)
    with pytest.raises(sm.SolveError, match=r"path_constraints\[1\]"):
        sm.solve(tank.problem(levels.max() * (1 - 1e-5)), Fixed(edges, sequence))


@cases([{"dear": 1e12}, *SAME[1:]])
def test_dp(seed, changes):
    tank = Tank(seed, **changes)
    best = sm.solve(tank.problem(), sm.DP(points=81, ticks=48))
    assert best.cost / tank.cost <= cheapest(seed) * (1 + 1e-6)
    assert best.stats.optimum == pytest.approx(best.cost, rel=0.01)
    assert best.stats.optimum_error < 0.25 * best.cost


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_dp_beyond_the_range_of_single_precision(unit):
    best = sm.solve(Tank(0, cost=unit).problem(), sm.DP(points=81, ticks=48))
    assert best.stats.optimum / unit == pytest.approx(cheapest(0), rel=0.01)


@pytest.mark.lengthy
def test_dp_over_ten_days_does_as_well_as_on_each_day_alone():
    best = sm.solve(Tank(0, days=10).problem(), sm.DP(points=161, ticks=480))
    # Joining the days takes a switch at most, which costs 2.
    assert best.stats.optimum - best.stats.optimum_error <= best.cost <= 10 * (cheapest(0) + 2)


@cases([*SAME, {"bought": 1e5}, {"soft": 1e5}])
def test_highs_proves_the_best_schedule_on_its_grid(seed, changes):
    tank = Tank(seed, **changes)
    found = Linear(request_for(tank.problem(), TunedPath(), Budget())).solve()
    assert (len(found.plan.sequence), found.proven) == (4 * HOURS, True)
    assert found.cost / tank.cost == pytest.approx(cheapest(seed), rel=2e-6)


@cases([{"dear": 1e9}, {"dear": 1e12}, {"bought": 1e9}, {"soft": 1e9}, {"flood": 1e9}])
def test_beside_something_huge_highs_finds_it_too_but_proves_nothing(seed, changes):
    found = Linear(request_for(Tank(seed, **changes).problem(), TunedPath(), Budget())).solve()
    assert found.cost == pytest.approx(cheapest(seed), rel=2e-6)
    assert not found.proven


@cases([{"cost": 1e-9}, {"bought": 1e5}, {"soft": 1e12}])
def test_the_note_of_a_proof_is_true_to_within_what_it_says(seed, changes):
    tank = Tank(seed, **changes)
    solution = sm.solve(tank.problem(), sm.Search(effort=0.2))
    claims = [note for note in solution.stats.notes if "proved" in note]
    assert len(claims) == (not tank.soft)
    for claim in claims:
        within = float(claim.split()[-1].rstrip("."))
        assert solution.cost - within <= cheapest(seed) * tank.cost
        assert within == pytest.approx(1e-5 * solution.cost, rel=0.1)


def test_ten_days_get_a_true_proof_too():
    found = Linear(request_for(Tank(0, days=10).problem(), TunedPath(), Budget())).solve()
    on = np.repeat(found.plan.sequence, 4 * HOURS * 10 // len(found.plan.sequence))
    assert found.proven
    assert found.cost == pytest.approx(Tank(0, days=10).by_hand(on)[0])
    assert found.cost <= 10 * (cheapest(0) + 2)


DAILY, EDGE = 2 * np.pi / 24, np.arccos(0.9)
#: Each with its integral over a day.
PULSES = {
    "step": (lambda t: ca.sin(DAILY * t) > 0.9, 24 * EDGE / np.pi),
    "crest": (
        lambda t: ca.fmax(ca.sin(DAILY * t) - 0.9, 0),
        24 / np.pi * (np.sin(EDGE) - 0.9 * EDGE),
    ),
    "bell": (lambda t: ca.exp(-(((ca.fmod(t, 24) - 18) / 0.25) ** 2)), np.sqrt(np.pi) / 4),
    "von Mises": (lambda t: ca.exp(200 * (ca.cos(DAILY * (t - 7)) - 1)), 24 * i0e(200)),
    "power": (lambda t: ca.sin(DAILY * t / 2) ** 400, 24 * math.comb(400, 200) / 2**400),
}


def pulsed(name, days, hour=1.0, **more):
    return sm.Problem(
        dynamics=lambda t, x, u, v: [PULSES[name][0](t / hour) / hour],
        terminal_cost=lambda x: x[0],
        x0=[0],
        horizon=24 * days * hour,
        values=[0, 1],
        **more,
    )


@pytest.mark.parametrize(
    ("name", "days", "hour"),
    [
        ("step", 730, 1),
        ("crest", 365, 1e-9),
        ("bell", 365, 1),
        ("von Mises", 365, 1e12),
        ("power", 365, 3600),
    ],
)
@pytest.mark.lengthy
def test_no_daily_pulse_is_lost_on_a_long_horizon(name, days, hour):
    problem = pulsed(name, days, hour)
    cost = sm.simulate(problem, sm.Schedule([0], [problem.horizon])).cost
    assert cost == pytest.approx(days * PULSES[name][1], rel=1e-7)


@pytest.mark.lengthy
def test_both_edges_of_each_pulse_are_found_where_pulses_outnumber_the_first_probes():
    assert len(pulsed("step", 4000).jump_times) == 8000


def test_the_gate_sees_a_limit_that_a_year_of_pulses_breaks():
    limited = pulsed("step", 365, terminal_constraints=lambda x: [x[0] - 1250])
    with pytest.raises(sm.SolveError, match=r"terminal_constraints\[0\] is 7\.6"):
        sm.solve(limited, Fixed([0, limited.horizon]))


def test_more_pulses_than_can_be_checked_are_refused():
    with pytest.raises(sm.ProblemError, match="more than 100,000 times"):
        pulsed("step", 1e6)


#: The same plant as `Stated(seed)`, and a seed that brings the features which it bears on.
RESTATED = {
    "offsets": (0, {"offsets": (5e7, 273.15)}),
    "a fee": (4, {"fee": 1e5}),
    "a rebate and a rent": (2, {"fee": -1e9, "rent": 1e6}),
    "a base load": (0, {"base_load": 1e4}),
    "a big M": (4, {"big_m": 1e9}),
    "spreadsheet days": (6, {"clock": (45_000, 1 / 24)}),
    "Unix seconds": (4, {"clock": (1_700_002_800, 3600)}),
    "params": (2, {"as_params": True}),
    "all at once": (7, {"offsets": (-1e3, 1e6), "rent": 1e5, "big_m": 1e6,
                        "clock": (45_000, 1 / 24), "as_params": True}),
}  # fmt: skip


@functools.cache
def plain_answer(seed):
    problem = Stated(seed).problem()
    return problem, sm.solve(problem)


@pytest.mark.parametrize("how", RESTATED)
def test_a_plant_keeps_its_answer_however_it_is_stated(how):
    seed, changes = RESTATED[how]
    (plain, best), stated = plain_answer(seed), Stated(seed, **changes)
    solution = sm.solve(stated.problem())
    run, limit = sm.simulate(plain, stated.plainly(solution)), stated.numbers["limit"]
    assert (run.cost, solution.status) == (pytest.approx(best.cost, rel=1e-4), best.status)
    assert solution.cost - stated.fixed_cost == pytest.approx(run.cost, rel=1e-5)
    assert min(run.x[run.t >= 3, 1].min(), run.x[-1, 0]) > limit - 1e-4
    if best.stats.lower_bound is not None:
        assert 0.99 * run.cost < solution.stats.lower_bound - stated.fixed_cost < run.cost + 1e-5


def lagging(**changes):
    tank = {"dynamics": lambda t, x, u, v: [v - x[0]], "x0": [0], "min_dwell": 0.25}
    return integrator(**tank | {"running_cost": lambda t, x, u, v: (x[0] - 0.7) ** 2} | changes)


@pytest.mark.parametrize(
    ("fee", "method"),
    [
        (lambda x: 1e5, "search"),
        (lambda x: 1e5 * ca.exp(1e-12 * x[0]), "search"),
        (lambda x: 1e9, "isto"),
        (lambda x: 1e9, sm.DP(points=101, ticks=64)),
    ],
)
def test_a_fixed_fee_hides_no_gain_from_a_method(fee, method):
    solution = sm.solve(lagging(terminal_cost=fee), method)
    assert sm.simulate(lagging(), solution.schedule).cost == pytest.approx(0.150253, rel=1e-3)
    for figure in filter(None, [solution.stats.objective, solution.stats.optimum]):
        assert figure == pytest.approx(solution.cost, abs=0.01)


def test_nor_from_the_relaxed_problem():
    plain, dear = (sm.relax(lagging(terminal_cost=lambda x, f=f: f), 40) for f in (0, 1e9))
    assert [dear.cost - 1e9, dear.stats.objective - 1e9] == pytest.approx(
        [plain.cost] * 2, rel=1e-3
    )


def district(megawatts=1.0):
    """A heat store, a boiler and a heater with no bound, whose heat arrives with a lag."""
    price = sm.Series([0, 4, 8, 12], [30, 90, 30, 30], "hold")
    return sm.Problem(
        dynamics=lambda t, x, u, v: [v + x[1] / 14 - 0.4, megawatts * u[0] - x[1]],
        running_cost=lambda t, x, u, v: 1260 * v + price(t) * megawatts * u[0],
        path_constraints=lambda t, x, u, v: [330 - x[0], x[0] - 335],
        x0=[331, 1], horizon=12, values=[0, 1], grid=1, control_bounds=[(0, math.inf)],
    )  # fmt: skip


@pytest.mark.parametrize("megawatts", [1e-6, 1e9])
def test_the_unit_of_an_unbounded_control_changes_no_bound(megawatts):
    bounds = []
    for problem in district(), district(megawatts):
        (linear := Linear(request_for(problem, TunedPath(), Budget()))).solve()
        bounds.append(linear.bound)
    assert 0 < bounds[1] == pytest.approx(bounds[0], rel=1e-5)


def test_highs_proves_nothing_once_it_has_dropped_a_coefficient():
    """The least z + y with z + y / 1e10 >= 1, where y is nearly free."""
    milp = Milp()
    z, y = milp.unknowns(1, integer=True), milp.unknowns(1)
    milp.at_most([(-1, z), (-1e-10, y)], -1)
    milp.minimise(1, z)
    milp.minimise(1e-12, y)
    assert milp.solve(Budget()).bound <= 0.01
