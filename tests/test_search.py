"""The parts of the search, each shown to do its share."""

import itertools
import re

import casadi as ca
import numpy as np
import pytest
from hard_problems import HARD, heated_room, house
from searching import hold, pool_for
from truth import BEST_KNOWN, integrator

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.relaxation import on_a_line
from switched_mdt.methods.search import pool, settings
from switched_mdt.methods.search.beam import beam_search
from switched_mdt.methods.search.guide import Guide
from switched_mdt.methods.search.improve import LocalSearch
from switched_mdt.methods.search.intervals import Intervals
from switched_mdt.methods.search.pool import Kind
from switched_mdt.methods.search.stages import Stages, Turn
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.multiple import banded
from switched_mdt.numerics.plan import Plan
from switched_mdt.numerics.runge_kutta import TABLEAUS
from switched_mdt.numerics.single.grid import refined
from switched_mdt.numerics.single.shooting import SingleShooting
from switched_mdt.numerics.work import WORK_PER_SECOND


def test_the_relaxation_and_the_beam_find_what_moves_alone_miss():
    assert sm.solve(sm.benchmark("trj")).cost == pytest.approx(BEST_KNOWN["trj"], rel=1e-5)


def test_moves_find_a_stay_across_the_end_of_a_period_which_no_beam_builds():
    problem = integrator(
        dynamics=lambda t, x, u, v: [-x[0] ** 3],
        running_cost=lambda t, x, u, v: -v * ca.cos(np.pi * t),
        min_dwell=0.9, periodic=True,
    )  # fmt: skip
    assert sm.solve(problem).cost == pytest.approx(-4 / np.pi)


def test_the_first_move_tried_is_the_one_that_gains_most(monkeypatch):
    # Only the value 3 pays, and only around t = 6.
    problem = integrator(
        running_cost=lambda t, x, u, v: (t - 6) ** 2 - 1 if v == 3 else v,
        values=range(5), horizon=8, min_dwell=1,
    )  # fmt: skip
    tried, attempt = [], pool.Pool.attempt

    def watched(self, sequence, *rest, **options):
        tried.append(tuple(sequence))
        return attempt(self, sequence, *rest, **options)

    monkeypatch.setattr(pool.Pool, "attempt", watched)
    solution = sm.solve(problem, start=sm.Schedule([0], [8]))
    assert tried[:2] == [(0,), (0, 3, 0)]
    assert solution.cost == pytest.approx(-4 / 3)
    assert np.allclose(solution.schedule.switching_times, [5, 7], atol=1e-4)


@pytest.mark.parametrize("name", ["f8-miss", "f8-exact", "lvf-shortfall", "banned-heater"])
@pytest.mark.lengthy
def test_the_smaller_hard_problems(name):
    # The F-8 needs the short cycles, and the shortfall needs the rounding.
    make, best_known, _ = HARD[name]
    solution = sm.solve(make(), sm.Search(effort=0.3))
    assert solution.cost <= best_known * 1.0001 + 1e-6
    assert solution.gap is None or solution.gap >= 0


@pytest.mark.lengthy
def test_exploring_finds_what_the_relaxation_and_the_first_starts_miss():
    # A narrow well, far from where every slope leads: on for 0.5 in all, out of 4.
    problem = integrator(
        running_cost=None, min_dwell=0.1,
        terminal_cost=lambda x: 1 + (x[0] - 2.5) ** 2 / 50 - ca.exp(-(((x[0] - 0.5) / 0.15) ** 2)),
    )  # fmt: skip
    assert sm.relax(problem, 50).cost == pytest.approx(1)
    assert sm.solve(problem).cost < 0.09


@pytest.mark.lengthy
def test_a_large_model_with_many_values_has_a_gap():
    # Short cycles and moves alone end at 432.4.
    problem = sm.Problem(**heated_room(cells=5)).replace(horizon=4)
    assert sm.solve(problem, sm.Search(effort=0.3)).cost < 432.1
    # That cost is within the relaxed one's error, so only a longer dwell time leaves a gap.
    assert sm.solve(problem.replace(min_dwell=1.5), sm.Search(effort=0.3)).gap < 0.01


def test_a_long_schedule_does_as_well_in_each_period_as_a_short_one():
    # Following a ramp at half the slope costs Δ²/48 a unit of time, in a cycle of two stays of Δ.
    solution = sm.solve(integrator(horizon=60, min_dwell=0.5), sm.Search(effort=0.3))
    assert len(solution.schedule) > 100
    assert solution.cost == pytest.approx(60 * 0.5**2 / 48, rel=0.08)


@pytest.mark.parametrize("nodes", [630, 315, 1000])
def test_relaxed_intervals_fill_a_dwell_time_unless_they_are_longer(nodes):
    candidates = pool_for(integrator(horizon=10, min_dwell=0.02))
    aligned = Intervals(candidates.request, candidates).aligned(nodes)
    assert aligned == (nodes if nodes < 500 else 1000)


def test_a_beam_overdraws_to_switch_between_whole_dwell_times():
    # Following this ramp takes stays of 1 and 4/3 in turn.
    ramp = integrator(running_cost=lambda t, x, u, v: (x[0] - 3 * t / 7) ** 2)
    candidates = pool_for(ramp.replace(horizon=40, min_dwell=1))
    guide = Guide(candidates)
    guide.relax(WORK_PER_SECOND)

    def stays(overdraft):
        with candidates.request.budget.allowing(work=75 * settings.TICK_WORK):
            found = beam_search(guide.cost_to_go, candidates.grid, settings.BEAMS[0], overdraft)
        return next(found).dwell

    assert stays(0.0) == pytest.approx(stays(0.0).round())
    assert stays(WORK_PER_SECOND) != pytest.approx(stays(WORK_PER_SECOND).round())


def test_progress_shows_the_budget_and_the_best_cost(capfd):
    sm.solve(sm.benchmark("lvf"), verbose=True)
    assert re.search(r"[1-9]\d*% of the budget.*cost 1\.354", capfd.readouterr().err)


def test_moves_that_lose_to_first_order_are_not_solved():
    # Holding 0 is within 0.1 of the bound given, and every move from it loses more at once.
    problem = integrator(running_cost=lambda t, x, u, v: 1 + v, values=range(3), min_dwell=0.5)
    solves = []
    for bound in 3.9, -np.inf:
        candidates = pool_for(problem)
        hold(candidates, 0)
        LocalSearch(candidates, lambda own=candidates: own.elite).run(5, floor=bound)
        solves.append(candidates.solves - 1)
    assert solves == [0, 5]


@pytest.mark.parametrize("work", [5e4, 1e5, 4e5])
def test_a_polish_with_no_budget_for_a_finer_grid_still_meets_the_constraints(work):
    class Hurried(sm.STO):
        def propose(self, request):
            with request.budget.allowing(work=work):
                return super().propose(request)

    problem, sequence = sm.Problem(**house(hours=48)), [1, 0] * 12 + [1]
    hurried = sm.solve(problem, Hurried(sequence), nodes=20)
    assert 19.4999 < sm.simulate(problem, hurried.schedule).x[:, 0].min() < 19.7


def test_a_leader_that_owes_its_lead_to_the_grid_is_found_out():
    # The cost is a wave in the state, and the first grid sees only its troughs.
    problem = integrator(running_cost=lambda t, x, u, v: 1 - ca.cos(24 * np.pi * x[0]) - 0.1 * v)
    candidates = pool_for(problem)
    hold(candidates, 1)
    assert candidates.best.cost == pytest.approx(3.6, rel=1e-3)


def test_an_implicit_step_stays_short_of_a_pole():
    # s' = -s / (K + s) runs out at t = 1. Past the pole at -K there is a false solution.
    problem = integrator(dynamics=lambda t, x, u, v: [-x[0] / (0.01 + x[0])], x0=[1])
    (step, _) = request_for(problem, TunedPath(), Budget(), "collocation").steps()
    for length in 0.5, 1.5, 3:
        end = float(step(1, [0, length, length / 2])[0])
        assert end == pytest.approx(max(1 - length, 0), abs=0.04)


def explored(problem, seconds):
    """The pool with the first value held throughout: its grid then, and itself after exploring."""
    candidates = pool_for(problem)
    hold(candidates, 0)
    grid = candidates.grid
    Stages(candidates).explore(Turn(0, seconds * WORK_PER_SECOND, seconds * WORK_PER_SECOND))
    return grid, candidates


@pytest.mark.lengthy
def test_exploring_finds_the_healthy_state_of_hiv(monkeypatch):
    # No treatment gives -1.3e7, and the best known one -1.1e11.
    monkeypatch.setattr(settings, "START_ITERATIONS", 0)
    assert explored(HARD["hiv"].make(), 2)[1].best.cost < -1e10


def test_exploring_in_vain_leaves_the_grid_coarse():
    problem = integrator(
        dynamics=lambda t, x, u, v: [1e3 * (v - x[0] ** 3 - x[0])],
        running_cost=lambda t, x, u, v: 1 + x[0], x0=[0], min_dwell=0.5,
    )  # fmt: skip
    before, candidates = explored(problem, 1)
    assert len(candidates.grid) == len(before)


def test_a_plan_that_blows_up_has_its_longest_cells_split():
    problem = integrator(dynamics=lambda t, x, u, v: [30 * (v - x[0] ** 3)], horizon=1)
    request = request_for(problem, TunedPath(), Budget(), "rk4")
    plan = Plan.holding([1], np.ones(1), np.empty(0))
    uneven = np.append(np.linspace(0, 0.01, 50), [0.5, 1])
    grid = refined(request, plan, uneven, np.inf, most=120)
    shooting = SingleShooting(request, plan, grid)
    assert shooting.evaluate(shooting.guess).x[-1] == pytest.approx(1)
    assert grid[:50] == pytest.approx(uneven[:50])


@pytest.mark.lengthy
def test_a_stiff_model_with_one_short_infusion():
    # The level follows the pump within 1e-3. The dose is 0.3, and a later one is dearer.
    problem = integrator(
        dynamics=lambda t, x, u, v: [1e3 * (v - x[0]), x[0]],
        running_cost=lambda t, x, u, v: v * (1 + t), x0=[0, 0], horizon=48, min_dwell=0.25,
        terminal_constraints=lambda x: [sm.Equal(x[1], 0.3)],
    )  # fmt: skip
    assert sm.solve(problem, sm.Search(effort=0.3)).cost == pytest.approx(0.3 + 0.045, rel=1e-4)


def test_rounding_noise_gives_an_equality_no_scale():
    # With the heading held, the drift is cos(π/2), which is not quite 0.
    def dynamics(t, x, u, v):
        return [ca.cos(x[1]), v]

    problem = integrator(
        dynamics=dynamics, running_cost=lambda t, x, u, v: abs(v), x0=[0, np.pi / 2],
        values=[-1, 0, 1], min_dwell=0.1, terminal_constraints=lambda x: [sm.Equal(x[0], 0)],
    )  # fmt: skip
    assert request_for(problem, TunedPath(), Budget()).scales.terminal.min() > 0.1


def test_the_relaxation_starts_on_a_line_to_the_nearest_allowed_end():
    problem = integrator(
        dynamics=lambda t, x, u, v: [x[1], v, 1], x0=[0, 1, 2],
        terminal_constraints=lambda x: [sm.Equal(x[0], 6), x[1] - 9, 3 - x[2]],
    )  # fmt: skip
    line = on_a_line(request_for(problem, TunedPath(), Budget()))
    assert line.states == pytest.approx(np.array([[0, 1, 2], [6, 1, 3]]))


@pytest.mark.lengthy
def test_a_restart_gets_the_free_flying_robot_past_its_published_optimum():
    # Sakawa (1999), whose 7.9101 is the local optimum that equal weights lead to.
    def dynamics(t, x, u, v):
        thrust, torque = v.left + v.right, 0.2 * (v.left - v.right)
        return [x[3], x[4], x[5], thrust * ca.cos(x[2]), thrust * ca.sin(x[2]), torque]

    problem = sm.Problem(
        dynamics=dynamics, running_cost=lambda t, x, u, v: abs(v.left) + abs(v.right),
        terminal_constraints=lambda x: [sm.Equal(x, 0)], x0=[-10, -10, np.pi / 2, 0, 0, 0],
        horizon=12, values=sm.Switches(left=[-1, 0, 1], right=[-1, 0, 1]), min_dwell=0.2,
    )  # fmt: skip
    assert sm.solve(problem).cost < 7.7


class OneStart(sm.Rule):
    def allows(self, sequence):
        return list(sequence).count(1) <= 1


class OneStartByLimits(sm.Rule):
    def limits(self):
        return [sm.Tally([0], [1], 1, counts_first=True)]


@pytest.mark.parametrize("rule", [OneStart(), OneStartByLimits(), sm.MaxStarts(1, 1)])
def test_one_start_is_the_best_single_run(rule):
    margins = np.random.default_rng(3).normal(0, 1, 16)
    margin = sm.Series(range(16), margins, "hold")
    problem = integrator(
        running_cost=lambda t, x, u, v: v * margin(t), horizon=16, min_dwell=1, rules=[rule]
    )
    best = min(margins[a:b].sum() for a in range(16) for b in range(a + 1, 17))
    assert sm.solve(problem, sm.Search(effort=0.3)).cost == pytest.approx(best)


@pytest.mark.parametrize(
    ("sequence", "changes", "starts"),
    [
        ([1, 2, 0, 1], {}, 2),
        ([0, 1, 2, 1], {}, 1),
        ([1, 2, 0, 1], {"previous": (2, 1)}, 1),
        ([1, 2, 0, 1], {"previous": (0, 1)}, 2),
        ([1, 2, 0, 1], {"periodic": True}, 1),
        ([1, 0, 2, 0], {"periodic": True}, 2),
    ],
)
def test_what_counts_as_a_start(sequence, changes, starts):
    for most in starts - 1, starts:
        problem = integrator(values=range(3), rules=[sm.MaxStarts(most, [1, 2])], **changes)
        assert bool(problem.rulebook.broken(sm.Schedule(sequence, [1] * 4))) == (most < starts)


def test_a_soft_limit_costs_no_more_than_a_hard_one():
    # On until the tank is full, off until it is empty: the cheap hours are the first and last.
    price = sm.Series(range(5), [1, 2, 3, 2, 1], "hold")
    hard = integrator(
        dynamics=lambda t, x, u, v: [v - 0.4], running_cost=lambda t, x, u, v: v * price(t),
        path_constraints=lambda t, x, u, v: [-x[0], x[0] - 0.9], x0=[0.1], horizon=5, min_dwell=1,
    )  # fmt: skip
    soft = hard.replace(path_constraints=lambda t, x, u, v: [sm.Soft([-x[0], x[0] - 0.9], 1e4)])
    method = sm.STO([1, 0, 1], [1.2, 2, 1.8])
    enough = 1.01 * sm.solve(hard, method).cost
    assert sm.solve(soft, method).cost < enough
    # A start that is ranked too dear would never be polished.
    candidates = pool_for(soft)
    plan = Plan.holding([1, 0, 1], np.array([1.2, 2, 1.8]), np.empty(0))
    candidates.attempt(plan.sequence, plan.dwell, plan, Kind.START)
    assert candidates.best.cost < enough


def test_under_soft_limits_most_solves_do_without_ipopt(monkeypatch):
    calls, solve_sto = [], banded.solve_sto
    monkeypatch.setattr(banded, "solve_sto", lambda *given: calls.append(1) or solve_sto(*given))
    problem = sm.benchmark("lvf").replace(
        path_constraints=lambda t, x, u, v: [sm.Soft(x[0] - 1.6, 100)]
    )
    solution = sm.solve(problem)
    assert 0 < len(calls) < solution.stats.iterations / 2


def test_the_search_ends_when_no_stage_has_anything_to_work_on(monkeypatch):
    # As for a model whose relaxation does not fit the budget.
    monkeypatch.setattr(Stages, "relax", lambda self, turn: None)
    monkeypatch.setattr(settings, "WORK", 2e5)
    with pytest.raises(sm.SolveError, match="blows up"):
        sm.solve(integrator(dynamics=lambda t, x, u, v: [(1 + v) * x[0] ** 2], x0=[1]))


def searching(problem):
    """A new pool for the problem, and the stages that feed it."""
    candidates = pool_for(problem)
    candidates.request.budget._work_limit = settings.WORK
    return candidates, Stages(candidates)


TURN = Turn(0, settings.FIRST_PAY, 4 * settings.FIRST_PAY)


def test_the_dearest_value_is_tried_if_it_alone_is_feasible():
    problem = integrator(
        dynamics=lambda t, x, u, v: [v - 5], running_cost=lambda t, x, u, v: v,
        path_constraints=lambda t, x, u, v: [-1 - x[0]], values=range(6), min_dwell=1,
    )  # fmt: skip
    candidates, stages = searching(problem)
    stages.cycles(TURN)
    assert candidates.has_feasible


def test_a_beam_keeps_limits_that_a_held_value_would_pass_by_far():
    # Held for the whole horizon, either value misses the tank's limits by a hundred times its size.
    price = sm.Series(range(600), 1 + 0.5 * np.sin(np.arange(600) / 3.8), "hold")
    problem = integrator(
        dynamics=lambda t, x, u, v: [v - 0.5], running_cost=lambda t, x, u, v: price(t) * v,
        path_constraints=lambda t, x, u, v: [-x[0], x[0] - 2], x0=[1], horizon=600, min_dwell=2,
    )  # fmt: skip
    _, stages = searching(problem)
    stages._guide.relax(WORK_PER_SECOND)
    grid, variant = np.arange(601.0), settings.BEAMS[0]._replace(ticks=2, width=12)
    found = next(beam_search(stages._guide.cost_to_go, grid, variant))
    levels = 1 + np.cumsum((np.array(found.sequence) - 0.5) * found.dwell)
    assert levels.min() > -1e-9
    assert levels.max() < 2 + 1e-9


def test_a_cheap_schedule_that_is_nearly_feasible_is_repaired():
    # Holding 1 is cheap and ends 0.1 short. One least stay at 3 mends that, and costs 0.3 more.
    problem = integrator(
        running_cost=lambda t, x, u, v: {1: 1, 2: 9, 3: 4}[v], values=[1, 2, 3], min_dwell=0.1,
        terminal_constraints=lambda x: [4.1 - x[0]],
    )  # fmt: skip
    candidates, stages = searching(problem)
    for value in 1, 0:
        hold(candidates, value)
    assert (candidates.best.cost, candidates.hopeful.cost) == pytest.approx((36, 4))
    stages.repair(TURN._replace(round=1))
    assert candidates.best.cost == pytest.approx(4.3)


def test_the_hopeful_schedule_is_not_forgotten_for_a_later_one():
    # Holding 1 ends 0.1 short. Holding 0.9 ends 0.5 short, and saves too little for that.
    problem = integrator(
        running_cost=lambda t, x, u, v: v**3, values=[2, 1, 0.9],
        terminal_constraints=lambda x: [4.1 - x[0]],
    )  # fmt: skip
    candidates, _ = searching(problem)
    for value in range(3):
        hold(candidates, value)
    assert candidates.hopeful.cost == pytest.approx(4)


def test_many_values_share_their_relaxed_controls():
    problem = integrator(
        running_cost=lambda t, x, u, v: 1 + (v - 3) ** 2 + (u[0] - v) ** 2 + u[1] ** 2,
        values=range(8), control_bounds=[(-10, 10)] * 2, min_dwell=1,
    )  # fmt: skip
    guide = Guide(searching(problem)[0])
    guide.relax(WORK_PER_SECOND)
    assert guide.cost == pytest.approx(4, rel=1e-3)
    assert guide.relaxed.controls[..., 0] == pytest.approx(3, abs=0.01)


def test_a_solve_that_is_cut_short_ends_on_a_curved_constraint(monkeypatch):
    problem = integrator(
        dynamics=lambda t, x, u, v: [u[0], u[1]], running_cost=None, terminal_cost=lambda x: -x[1],
        terminal_constraints=lambda x: [sm.Equal(ca.sumsqr(x), 1)], x0=[1, 0], values=[0],
        horizon=1, control_bounds=[(-0.3, 0.3)] * 2,
    )  # fmt: skip
    monkeypatch.setattr(settings, "START_ITERATIONS", 1)
    candidates, _ = searching(problem)
    hold(candidates, 0)
    assert candidates.best.was_cut_short
    assert candidates.best.cost < -0.1
    assert np.hypot(*candidates.best.states[-1]) == pytest.approx(1, abs=1e-6)


def stiff_cascade(tanks):
    rates = np.geomspace(0.5, 3000, tanks)[np.random.default_rng(0).permutation(tanks)]

    def flows(x):
        return [rate * x[i] * (1 + 0.3 * rate * x[i]) for i, rate in enumerate(rates)]

    return sm.Problem(
        dynamics=lambda t, x, u, v: -np.diff([v, *flows(x)]),
        running_cost=lambda t, x, u, v: (flows(x)[-1] - 0.8 - 0.5 * ca.sin(t / 4)) ** 2 + 0.02 * v,
        x0=0.3 / rates, horizon=40, values=[0, 1, 2], min_dwell=1,
    )  # fmt: skip


@pytest.mark.lengthy
def test_a_stiff_model_of_many_states_has_a_gap():
    solution = sm.solve(stiff_cascade(19), sm.Search(effort=0.3))
    assert solution.stats.integrator == "collocation"
    assert solution.gap < 0.05


def test_implicit_relaxed_steps_agree_with_explicit_ones():
    problem = sm.benchmark("dts")
    costs = [sm.relax(problem, 50, integrator=name).stats.objective for name in TABLEAUS]
    assert costs[0] == pytest.approx(costs[1], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"BUILD_EVALUATIONS": np.inf, "WORK": 3e5}, "before it could afford"),
        ({"RELAXED_OPTIONS": {"max_iter": 1}}, "did not converge"),
        ({}, "or is about 0"),
    ],
)
def test_a_note_says_why_there_is_no_gap(change, reason, monkeypatch):
    for name, setting in change.items():
        monkeypatch.setattr(settings, name, setting)
    solution = sm.solve(integrator(min_dwell=1), sm.Search(effort=0.1))
    assert solution.gap is None
    assert reason in solution.stats.notes[-1]


class TwoStartsEach(sm.Rule):
    def allows(self, sequence):
        return all(
            sum(on for on, _ in itertools.groupby(value[k] for value in sequence)) <= 2
            for k in (0, 1)
        )


@pytest.mark.lengthy
def test_a_users_own_rule_on_two_switches_does_as_well_as_the_built_in_one():
    prices = [
        sm.Series(range(20), row, "hold") for row in np.random.default_rng(0).normal(size=(2, 20))
    ]
    switches = sm.Switches(a=[0, 1], b=[0, 1])
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [0], x0=[0], horizon=20, values=switches, min_dwell=1,
        running_cost=lambda t, x, u, v: v.a * prices[0](t) + v.b * prices[1](t),
    )  # fmt: skip
    built_in = [sm.MaxStarts(2, switches.where(a=1)), sm.MaxStarts(2, switches.where(b=1))]
    best = sm.solve(problem.replace(rules=built_in)).cost
    assert sm.solve(problem.replace(rules=[TwoStartsEach()])).cost == pytest.approx(best)
