"""The search's control: the budget says only where to stop, and it stops early only on evidence."""

import itertools
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hard_problems import HARD, house
from searching import hold, pool_for
from truth import integrator

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.search import settings
from switched_mdt.methods.search.polish import Incumbent
from switched_mdt.methods.search.pool import Pool
from switched_mdt.methods.search.rounds import Rounds
from switched_mdt.methods.search.stages import Stages
from switched_mdt.numerics.budget import Budget


@pytest.fixture
def small_budget(monkeypatch):
    """A tenth of the usual work, so that quick problems reach the cap."""
    for name in "WORK", "FIRST_PAY", "MOST_OVERDRAFT", "MOST_OVERRUN", "POLISH_WORK":
        monkeypatch.setattr(settings, name, getattr(settings, name) / 10)


@pytest.fixture
def solve_with_route(monkeypatch):
    """Solves, and also returns every schedule that was tried, with the work done by then."""
    route, attempt = [], Pool.attempt

    def watched(self, sequence, *rest):
        route.append((tuple(sequence), self.request.budget.work))
        return attempt(self, sequence, *rest)

    def solve(*arguments, **options):
        route.clear()
        return sm.solve(*arguments, **options), list(route)

    monkeypatch.setattr(Pool, "attempt", watched)
    return solve


@pytest.fixture
def clock(monkeypatch):
    """A clock that advances by a millisecond each time that it is read."""
    readings = itertools.count()
    monkeypatch.setattr("time.monotonic", lambda: next(readings) / 1000)
    return lambda: next(readings) / 1000


SLOW = {
    "long": lambda: sm.benchmark("trj").replace(horizon=60),
    "constrained": lambda: sm.Problem(**house(hours=48)),
}


@pytest.mark.parametrize("name", SLOW)
@pytest.mark.lengthy
@pytest.mark.usefixtures("small_budget")
def test_more_effort_takes_the_same_route_further(name, solve_with_route):
    runs = [solve_with_route(SLOW[name](), sm.Search(effort=effort)) for effort in (0.1, 0.3, 1)]
    for (less, shorter), (more, longer) in itertools.pairwise(runs):
        assert longer[: len(shorter)] == shorter
        assert more.cost <= less.cost
    (least, shortest), _, (most, longest) = runs
    assert most.cost < least.cost
    assert len(shortest) < len(longest)
    assert longest[-1][1] < 1.5 * settings.WORK
    assert (least.status, most.status) == ("iteration_limit", "iteration_limit")
    assert least.cost < 1.5 * most.cost


def test_a_later_polish_that_ends_worse_does_not_replace_an_earlier_one():
    request = request_for(integrator(running_cost=lambda t, x, u, v: 1 + v), TunedPath(), Budget())
    incumbent = Incumbent(request)
    for value in 0, 1:
        pool = Pool(request)
        hold(pool, value)
        incumbent.choose(pool.elite)
    assert incumbent.proposal.check.cost == pytest.approx(4)


@pytest.mark.lengthy
@pytest.mark.usefixtures("small_budget")
def test_a_time_limit_that_is_barely_not_reached_changes_nothing(solve_with_route, clock):
    problem, began = HARD["f8-exact"].make(), clock()
    free, route = solve_with_route(problem)
    limited, same_route = solve_with_route(problem, time_limit=1.02 * (clock() - began))
    assert same_route == route
    assert (limited.schedule, limited.status) == (free.schedule, free.status)


@pytest.mark.lengthy
def test_a_schedule_is_verified_early_in_case_time_runs_out(monkeypatch):
    now, restart = [0.0], Stages.restart

    def on_a_frozen_machine(self, turn):
        if turn.round == 2:
            monkeypatch.setattr("time.monotonic", lambda: now.append(now[-1] + 1e3) or now[-1])
        restart(self, turn)

    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    monkeypatch.setattr(Stages, "restart", on_a_frozen_machine)
    solution = sm.solve(HARD["f8-exact"].make(), time_limit=100)
    assert solution.status == "time_limit"
    assert solution.x[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("min_dwell", "rounds"), [(0.1, 1), (1.0, 3)])
def test_a_wider_gap_asks_for_more_rounds(min_dwell, rounds, monkeypatch):
    # The relaxed cost is 0.2, and a cycle of two stays of Δ adds about Δ²/12.
    seen, moves = [], Stages.moves
    monkeypatch.setattr(Stages, "moves", lambda self, turn: seen.append(1) or moves(self, turn))
    problem = integrator(min_dwell=min_dwell, terminal_cost=lambda x: 0.2 * 1.000001 ** x[0])
    assert sm.solve(problem).status == "converged"
    assert len(seen) == rounds


def scripted(monkeypatch, stage):
    """The status of a search that holds one value at first, and then has only that stage."""
    pool = pool_for(integrator())
    stages = [lambda turn: pool.best or hold(pool, 0), lambda turn: stage(pool, turn)]
    monkeypatch.setattr(Stages, "in_order", lambda self: stages)
    monkeypatch.setattr(Stages, "is_waiting", False)
    return Rounds(pool, effort=1).run().status


@pytest.mark.every_case
@pytest.mark.parametrize(("gains", "rounds"), [(False, [0, 2, 3]), (True, [0, 2, 3, 4])])
def test_an_overdrawn_stage_confirms_only_the_leader_that_it_began_with(gains, rounds, monkeypatch):
    seen = []

    def overdraw(pool, turn):
        seen.append(turn.round)
        if not turn.round:
            pool.request.budget.spend(5 * settings.FIRST_PAY)
            if gains:
                pool.elite[0] = replace(pool.best, objective=0.999 * pool.best.objective)

    assert scripted(monkeypatch, overdraw) == "converged"
    assert seen == rounds


def test_no_polish_takes_the_rest_of_the_work_before_any_effort_would_stop(monkeypatch):
    # With no gap, the efforts that pass a third of the cap need two fruitless rounds or more.
    seen = []
    monkeypatch.setattr(Rounds, "_polish_in_full", lambda self: seen.append("polish"))
    monkeypatch.setattr(settings, "FIRST_PAY", settings.WORK)

    def spend(pool, turn):
        seen.append(turn.round)
        pool.request.budget.spend(0 if turn.round else 0.4 * settings.WORK)

    assert scripted(monkeypatch, spend) == "converged"
    assert seen == [0, 1, 2, "polish", 3, "polish"]


@pytest.mark.lengthy
def test_the_search_does_not_stop_at_a_wide_gap():
    # D'Onofrio's chemotherapy, from mintOC. The first schedules cost three times as much.
    def dynamics(t, x, u, v):
        tumour = -x[0] * (0.192 * ca.log(x[0] / x[1]) + v[1])
        vessels = 5.85 * x[0] - x[1] * (0.00873 * x[0] ** (2 / 3) + 0.15 * v[0] + v[1])
        return [tumour, vessels, v[0], v[1]]

    problem = sm.Problem(
        dynamics=dynamics, terminal_cost=lambda x: x[0], x0=[12000, 15000, 0, 0], horizon=6,
        terminal_constraints=lambda x: [x[2] - 300, x[3] - 2],
        values=sm.Switches(first=[0, 75], second=[0, 1]), min_dwell=0.25,
    )  # fmt: skip
    assert sm.solve(problem, sm.Search(effort=0.5)).cost < 1.01 * 855.493


def test_a_reward_far_away_is_found_though_the_relaxation_stays_put():
    # Going straight there costs 6 × 1.2, and staying 14 × 0.1, less a little on the way in.
    def running_cost(t, x, u, v):
        return 1 - 0.9 * ca.exp(-2 * ca.sumsqr(x - np.array([4, -2]))) + 0.2 * np.abs(v).sum()

    problem = sm.Problem(
        dynamics=lambda t, x, u, v: list(v), running_cost=running_cost, x0=[0, 0], horizon=20,
        values=[(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)], min_dwell=0.5,
    )  # fmt: skip
    assert sm.relax(problem, 40).cost == pytest.approx(20)
    assert sm.solve(problem, sm.Search(effort=0.3)).cost < 8.6
