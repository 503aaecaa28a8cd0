"""Dynamic programming against closed forms and brute force, and the search against it."""

import contextlib
import itertools
import math
import random
import signal
import tracemalloc

import casadi as ca
import numpy as np
import pytest
from problems import small_plant
from truth import BEST_KNOWN, integrator, unstable_plant

import switched_mdt as sm
from switched_mdt.methods.dp.bellman import ForwardPass, Lattice, ValueFunction, bytes_needed
from switched_mdt.methods.dp.estimate import findings
from switched_mdt.methods.dp.flow import Flow

CELLS = 6


@pytest.mark.parametrize("seed", range(16))
def test_rules_prices_and_the_past_against_brute_force(seed):
    # All data are on whole hours and the cost is linear, so some best schedule is on them too.
    draw = random.Random(seed)
    prices = np.array([[draw.uniform(-1, 1) for _ in range(CELLS)] for _ in range(3)])
    tables = [sm.Series(10 + np.arange(CELLS), row, "hold") for row in prices]
    first = draw.randint(10, 14)
    rules = [
        sm.Forbid(*draw.sample(range(3), 2)),
        sm.Unavailable(draw.randrange(3), first, first + 2),
    ]
    fees = {pair: draw.uniform(0, 0.4) for pair in itertools.permutations(range(3), 2)}
    past = draw.choice([None, (draw.randrange(3), draw.randint(0, 2))])
    problem = integrator(
        running_cost=lambda t, x, u, v: tables[v](t), values=range(3), horizon=CELLS, start_time=10,
        min_dwell={v: draw.randint(1, 3) for v in range(3)}, switch_cost=fees, previous=past,
        rules=draw.sample(rules, draw.randint(0, 2)), last_mode=draw.choice(["held", "free"]),
    )  # fmt: skip
    costs = [
        prices[cells, range(CELLS)].sum()
        + sum(fees.get(pair, 0) for pair in itertools.pairwise([*(past or ())[:1], *cells]))
        for cells in map(list, itertools.product(range(3), repeat=CELLS))
        if not problem.rulebook.broken(sm.Schedule(cells, np.ones(CELLS), 10))
    ]
    if not costs:
        with pytest.raises(sm.SolveError, match="There is no feasible schedule"):
            sm.solve(problem, "dp")
        return
    best = sm.solve(problem, sm.DP(points=5, ticks=2 * CELLS))
    assert (best.cost, best.stats.optimum) == pytest.approx((min(costs),) * 2, abs=1e-5)
    assert best.stats.optimum_error < 1e-5


def test_dwell_times_that_are_no_multiples_of_a_tick():
    # Running pays between t = 1 and 3, and a run lasts 2.71 at least.
    problem = integrator(
        running_cost=lambda t, x, u, v: v * ((t - 2) ** 2 - 1), min_dwell={0: 0.3, 1: 2.71}
    )
    exact, best = 2 * (1.355**3 / 3 - 1.355), sm.solve(problem, sm.DP(points=5, ticks=40))
    assert best.cost == pytest.approx(exact)
    assert abs(best.stats.optimum - exact) <= best.stats.optimum_error < 0.01
    assert "best possible cost is about -1.05" in repr(best)


@pytest.mark.parametrize(
    ("changes", "hours"),
    [
        ({"terminal_constraints": lambda x: [1.5 - x[0]]}, 1.5),
        ({"terminal_constraints": lambda x: [sm.Soft(9 - x[0], 3.5)]}, 2.5),
        ({"path_constraints": lambda t, x, u, v: [1.5 * (t >= 4) - x[0]]}, 1.5),
        ({"path_constraints": lambda t, x, u, v: [t - 2.5 - x[0]]}, 1.5),
        ({"terminal_cost": lambda x: sm.Series([0, 2, 4], [20, 0, 0])(x[0])}, 2),
    ],
)
def test_a_pump_runs_first_and_no_longer_than_it_must(changes, hours):
    problem = integrator(running_cost=lambda t, x, u, v: v * (1 + t), min_dwell=0.5, **changes)
    best = sm.solve(problem, sm.DP(points=301, ticks=32))
    assert best.schedule.sequence == (1, 0)
    assert best.schedule.dwell_times[0] == pytest.approx(hours, abs=1e-3)
    assert best.stats.optimum_error < 0.2 * best.cost


@pytest.mark.lengthy
def test_three_states():
    # Each value fills one tank, and the time goes round just once.
    problem = integrator(
        dynamics=lambda t, x, u, v: np.eye(3)[v], running_cost=None, values=range(3), x0=[0] * 3,
        terminal_cost=lambda x: ca.sumsqr(x - ca.DM([1, 2, 4])), horizon=6, min_dwell=0.5,
    )  # fmt: skip
    best = sm.solve(problem, sm.DP(points=15, ticks=36))
    assert best.x[-1] == pytest.approx([2 / 3, 5 / 3, 11 / 3], abs=1e-4)
    assert abs(best.stats.optimum - 1 / 3) <= best.stats.optimum_error < 0.2


@pytest.mark.parametrize("name", ["dts", "lvf"])
def test_the_papers_problems_on_a_small_lattice(name):
    best = sm.solve(sm.benchmark(name), sm.DP(points=41, ticks=100))
    assert best.cost == pytest.approx(BEST_KNOWN[name], rel=1e-5)
    assert best.stats.optimum_error < 0.04 * best.cost
    assert (best.status, best.stats.notes) == ("converged", ())


def test_a_box_that_is_too_small_is_widened():
    problem = sm.benchmark("trj").replace(min_dwell=2)
    best = sm.solve(problem, sm.DP(points=41, ticks=50, box=[(-0.2, 0.5), (-0.2, 0.2)]))
    assert best.cost == pytest.approx(12.0658, rel=1e-4)
    assert best.stats.optimum == pytest.approx(best.cost, rel=0.05)


@pytest.mark.lengthy
def test_an_unstable_plant_gets_no_false_optimum_and_is_solved_in_a_given_box():
    problem, cycle_cost = unstable_plant()
    stats = sm.solve(problem, "dp").stats
    assert "a smaller box" in stats.notes[0]
    assert stats.optimum is None or stats.optimum - stats.optimum_error < cycle_cost
    assert sm.solve(problem, sm.DP(box=[(-1, 1)])).cost < 1.2 * cycle_cost


def test_a_lattice_that_is_too_coarse_says_so_and_shows_its_progress(capfd):
    best = sm.solve(sm.benchmark("trj"), sm.DP(points=5, ticks=20), verbose=True)
    assert "does not resolve" in best.stats.notes[0]
    assert "dp on 5 points a state: 100%" in capfd.readouterr().err


@pytest.mark.parametrize("seed", [1, 5, 9])
@pytest.mark.lengthy
def test_the_search_finds_the_best_possible(seed):
    problem = small_plant(seed)
    best, found = sm.solve(problem, sm.DP(ticks=100)), sm.solve(problem, sm.Search(effort=0.3))
    assert best.stats.optimum - best.stats.optimum_error <= found.cost <= 1.002 * best.cost
    assert found.stats.optimum is found.stats.optimum_error is None


@pytest.mark.lengthy
def test_a_schedule_that_only_just_keeps_its_constraints_is_not_hidden_by_their_price():
    # The search's cost. With the strict price alone, both lattices agree on 7.2.
    best = sm.solve(small_plant(140), sm.DP(points=61, ticks=70))
    assert best.cost == pytest.approx(5.400595, rel=1e-4)


def test_when_time_runs_out_the_coarse_lattices_schedule_is_returned(monkeypatch):
    problem, clock, work_backward = sm.benchmark("lvf"), [0.0], ValueFunction.work_backward

    def slow_when_fine(self):
        clock[0] += 100 * (self.lattice.points == 21)
        return work_backward(self)

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(ValueFunction, "work_backward", slow_when_fine)
    best = sm.solve(problem, sm.DP(points=21, ticks=24), time_limit=50)
    assert (best.status, best.stats.optimum) == ("time_limit", None)
    with pytest.raises(sm.SolveError, match="Time ran out"):
        sm.solve(problem, sm.DP(points=41, ticks=24), time_limit=50)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"dynamics": lambda t, x, u, v: x, "x0": [0] * 4}, {}, "more than three states"),
        ({"control_bounds": [(0, 1)]}, {}, "continuous controls"),
        ({"dynamics": lambda t, x, u, v: 1e6 * (v - x)}, {}, "stiff"),
        ({}, {"points": 10**7}, r"needs about 19,920 MB"),
        ({}, {"max_megabytes": 1}, "max_megabytes=1"),
        ({}, {"box": [(0, 1)] * 2}, "box has 2 pairs"),
        ({}, {"box": [(1, 0)]}, "low below high"),
        ({}, {"ticks": 1}, "ticks must be at least"),
    ],
)
def test_what_is_refused(changes, options, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.solve(integrator(**changes), sm.DP(**options))


def oven():
    """It earns above 220 degrees, and must end below 60. Short runs only cost."""
    return integrator(
        dynamics=lambda t, x, u, v: [0.2 * (300 * v - (x[0] - 20))],
        running_cost=lambda t, x, u, v: 5 + v - 8 / (1 + ca.exp((220 - x[0]) / 3)),
        terminal_constraints=lambda x: [x[0] - 60],
        x0=[20],
        horizon=20,
        min_dwell=1,
    )


def swing():
    """It earns at an amplitude of over 10, which only pushing in time with it reaches."""
    return integrator(
        dynamics=lambda t, x, u, v: [x[1], v - x[0]],
        running_cost=lambda t, x, u, v: 1 + v**2,
        terminal_cost=lambda x: -25 / (1 + ca.exp((100 - ca.sumsqr(x)) / 8)),
        x0=[0, 0],
        horizon=6 * np.pi,
        values=[0, -1, 1],
        min_dwell=np.pi / 2,
    )


@pytest.mark.parametrize(
    ("problem", "far", "points"),
    [
        (oven(), sm.Schedule([1, 0], [10.5, 9.5]), 301),
        (swing(), sm.Schedule([1, -1] * 3, [np.pi] * 6), 61),
    ],
)
def test_a_prize_far_from_the_cheap_schedules_is_found(problem, far, points):
    best = sm.solve(problem, sm.DP(points=points, ticks=60))
    assert best.cost <= sm.simulate(problem, far).cost
    assert best.stats.optimum_error < 0.2 * best.cost


def test_the_error_reaches_a_prize_outside_the_box_that_was_given():
    stats = sm.solve(oven(), sm.DP(points=41, ticks=40, box=[(-1, 1)])).stats
    far = sm.simulate(oven(), sm.Schedule([1, 0], [10.5, 9.5])).cost
    assert stats.optimum - stats.optimum_error <= far


@pytest.mark.parametrize("wrap", [list, lambda limits: [sm.Soft(limits, 1000)]])
def test_the_error_reaches_a_schedule_that_only_just_keeps_its_limits(wrap):
    """A push at 2 for 5 and a brake at 3 for 2 end right on the wall, which earns 8."""
    price = sm.Series(range(7), [5, 5, 5, 2, 8, 5, 8], kind="hold")
    cart = sm.Problem(
        dynamics=lambda t, x, u, v: [x[1], v], running_cost=lambda t, x, u, v: abs(v) * price(t),
        path_constraints=lambda t, x, u, v: wrap([-x[0], x[0] - 1, x[1] - 1, -1 - x[1]]),
        terminal_cost=lambda x: -8 * x[0], x0=[0, 0], horizon=7, values=[-1, 0, 1], grid=1,
    )  # fmt: skip
    stats = sm.solve(cart, sm.DP(points=61)).stats
    assert abs(stats.optimum + 1) <= stats.optimum_error + 1e-9 < 8


def test_a_rule_is_not_known_by_its_name():
    class Forbid(sm.Rule):
        def limits(self):
            return [sm.Tally(None, None, 3)]

    with pytest.raises(sm.ProblemError, match="your own rule Forbid"):
        sm.solve(integrator(rules=[Forbid()]), "dp")


@pytest.mark.parametrize(
    ("problem", "points"),
    [(integrator(min_dwell=0.5), 20_001), (sm.benchmark("lvf").replace(horizon=2), 151)],
)
def test_the_memory_stays_under_the_cap(problem, points):
    cap = 1.01 * bytes_needed(problem, points, 12)
    tracemalloc.start()
    try:
        sm.solve(problem, sm.DP(points=points, ticks=12, max_megabytes=cap / 1e6))
        assert cap / 3 < tracemalloc.get_traced_memory()[1] < cap
    finally:
        tracemalloc.stop()


def test_an_interruption_ends_the_work_within_a_tick(monkeypatch):
    ticks, work_backward = [], ValueFunction.work_backward

    def swallowing(self):
        for _ in work_backward(self):
            ticks.append(None)
            with contextlib.suppress(TimeoutError):
                signal.raise_signal(signal.SIGINT)
            yield

    def handler(*_):
        raise TimeoutError

    monkeypatch.setattr(ValueFunction, "work_backward", swallowing)
    usual = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(TimeoutError):
            sm.solve(integrator(), sm.DP(points=11))
    finally:
        signal.signal(signal.SIGINT, usual)
    assert len(ticks) == 1


def test_the_search_for_a_box_keeps_to_the_time_limit(monkeypatch):
    clock, hold = [0.0], Flow.hold

    def slow(*arguments):
        clock[0] += 1
        return hold(*arguments)

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    monkeypatch.setattr(Flow, "hold", slow)
    with pytest.raises(sm.SolveError, match="Time ran out"):
        sm.solve(integrator(), sm.DP(points=5, ticks=6), time_limit=10)
    assert clock[0] < 20
    clock[0] = 0
    assert sm.solve(integrator(), sm.DP(points=5, ticks=6), time_limit=200).status == "time_limit"
    assert clock[0] < 210


@pytest.mark.parametrize(
    ("estimate", "cost", "error"),
    [(9.7, 10.1, 0.3), (8, 11, 5), (8, math.inf, None)],
    ids=["it vouches for the box", "it loses what it promises", "it tells nothing"],
)
@pytest.mark.every_case
def test_the_error_covers_what_the_widest_lattice_leaves_open(estimate, cost, error):
    def forward(half_width, points, estimate=10, cost=10):
        lattice = Lattice(np.array([[-half_width], [half_width]]), points, np.arange(2))
        return ForwardPass([0], np.ones(1), np.zeros((2, 1)), cost, estimate, lattice)

    passes = [forward(1, 9), forward(5, 9, estimate, cost), forward(1, 9), forward(1, 17)]
    assert findings(passes, [], 10).get("optimum_error") == pytest.approx(error)
