"""`TimeOn`, against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from searching import hold, pool_for
from truth import Fixed

import switched_mdt as sm
from switched_mdt.methods.search import settings
from switched_mdt.methods.search.beam import beam_search
from switched_mdt.methods.search.cost_to_go import CostToGo, Reference
from switched_mdt.numerics.feasibility import feasible_sequence

CELLS = 10


def load(prices, bend=0.0, **changes):
    """A load that pays each hour's price. With a `bend`, HiGHS cannot take its model."""
    first = changes.get("start_time", 0)
    price = sm.Series(first + np.arange(len(prices)), prices, "hold")
    keywords = {
        "dynamics": lambda t, x, u, v: [1 - bend * x[0] ** 2],
        "running_cost": lambda t, x, u, v: np.sum(v) * price(t),
        "x0": [0],
        "horizon": len(prices),
        "values": [0, 1],
        "grid": 1,
        "last_mode": "free",
    }
    return sm.Problem(**keywords | changes)


def by_brute_force(prices, first, served, least, most, per, stay):
    """The least cost. The load has run for the hours `served` up to the hour `first`."""
    costs = [np.inf]
    for cells in itertools.product([0, 1], repeat=CELLS):
        whole = [1] * served + list(cells)
        runs = [len(list(run)) for on, run in itertools.groupby(whole) if on]
        is_kept = all(length >= stay for length in runs[: len(runs) - cells[-1]])
        hours = np.arange(first - served, first + CELLS)
        for day in range(first // per, (first + CELLS - 1) // per + 1):
            on = np.sum(np.array(whole)[hours // per == day])
            is_kept &= least - max((day + 1) * per - first - CELLS, 0) <= on <= max(most, 0)
        costs += [prices @ cells] * bool(is_kept)
    return min(costs)


@pytest.mark.parametrize("bend", [0, 1e-3])
@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_the_best_schedule_that_keeps_it(seed, bend):
    random = np.random.default_rng(seed)
    prices, (first, served, least, extra, stay) = (
        random.normal(size=CELLS),
        random.integers(0, 4, 5),
    )
    served, per = min(served, least + extra), int(random.integers(4, 9))
    problem = load(
        prices,
        bend,
        start_time=first,
        previous=(1, served) if served else None,
        min_dwell={1: stay},
        rules=[sm.TimeOn([1], least, least + extra, per)],
    )
    best = by_brute_force(prices, first, served, least, least + extra, per, stay)
    if best == np.inf:
        with pytest.raises(sm.SolveError, match=r"no feasible schedule.*TimeOn"):
            sm.solve(problem)
    else:
        solution = sm.solve(problem)
        assert solution.cost == pytest.approx(best, abs=1e-6)
        assert bend or solution.stats.lower_bound == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (3600, 1_761_429_600), (1e-3, 0)])
def test_it_takes_the_cheapest_cells_in_any_unit(unit, offset):
    prices = np.random.default_rng(0).uniform(1, 2, 96)
    price = sm.Series(offset + unit * np.arange(96) / 4, prices, "hold")
    problem = sm.Problem(
        running_cost=lambda t, x, u, v: (v == "on") * price(t) / unit,
        x0=[], values=["on", "off"], start_time=offset, horizon=24 * unit, grid=unit / 4,
        rules=[sm.TimeOn("on", least=4.1 * unit)],
    )  # fmt: skip
    assert sm.solve(problem).cost == pytest.approx(np.sort(prices)[:17].sum() / 4, rel=1e-6)


def test_units_that_compete_for_the_cheap_hours_share_them_out():
    prices, units = np.random.default_rng(1).uniform(1, 9, 48), sm.Switches(a=[0, 1], b=[0, 2])
    rules = [sm.TimeOn(units.where(a=1), 9), sm.TimeOn(units.where(b=2), 7)]
    problem = load(prices, 1e-3, values=units, rules=[*rules, sm.Unavailable((1, 2), 0)])
    cheapest = np.sort(prices)
    assert sm.solve(problem).cost == pytest.approx(2 * cheapest[:7].sum() + cheapest[7:16].sum())


@pytest.mark.parametrize(("least", "most"), [(14, 15), (2, 4)])
def test_a_beam_keeps_it_where_the_state_decides(least, most):
    """Left alone, the level would be held at 1 by running a third of the time."""
    problem = load(
        [0] * 24,
        dynamics=lambda t, x, u, v: [v - 0.3 * x[0] ** 2],
        running_cost=lambda t, x, u, v: (x[0] - 1) ** 2,
        rules=[sm.TimeOn([1], least, most)],
    )
    hold(pool := pool_for(problem.replace(rules=[]).nominal()), 0)
    request = pool_for(problem.nominal()).request
    around = CostToGo(request, Reference.of_candidate(request, pool.best, None))
    with request.budget.allowing(work=settings.WORK):
        found = list(beam_search(around, pool.grid, settings.BEAMS[0]))
    assert found
    assert all(least <= dwell @ sequence <= most for sequence, dwell, _ in found)


def test_a_window_of_a_path_constraint_counts_when_a_first_schedule_is_sought():
    problem = load([1] * 6, path_constraints=lambda t, x, u, v: [v * (t > 2) * (t < 5)])
    witness = feasible_sequence(problem.replace(rules=[sm.TimeOn([1], 3)]).rulebook)
    assert witness == ((1, 0, 1), ((0, 2), (2, 5), (5, 6)))
    with pytest.raises(sm.SolveError, match=r"TimeOn.*path_constraints allow"):
        sm.solve(problem.replace(rules=[sm.TimeOn([1], 4)]))


def test_a_cell_that_a_period_cuts_counts_in_both():
    problem = load([-1, -5, -2], rules=[sm.TimeOn([1], most=1, per=1.5)])
    assert sm.solve(problem).schedule == sm.Schedule([0, 1, 0], [1, 1, 1])


def test_time_that_is_banned_after_the_horizon_is_not_counted_on():
    rules = [sm.TimeOn([1], least=3, per=8)]
    assert sm.solve(load([1, 2, 3, 4], rules=rules)).cost == pytest.approx(0)
    assert sm.solve(load([1, 2, 3, 4], rules=[*rules, sm.Unavailable([1], 5)])).cost == 3


@pytest.mark.parametrize("edges", [[0, 3, 4], [0, 1, 4]])
def test_the_gate_refuses_too_little_time_and_too_much(edges):
    problem = load([1] * 4, rules=[sm.TimeOn([1], 2, 2)])
    assert sm.solve(problem, Fixed([0, 2, 4])).cost == pytest.approx(2)
    with pytest.raises(sm.SolveError, match=r"breaks TimeOn\(\[1\], least=2, most=2\)"):
        sm.solve(problem, Fixed(edges))


@pytest.mark.parametrize("method", ["isto", "minlp", "cia", "dp"])
def test_other_methods_refuse_it_by_name(method):
    with pytest.raises(sm.ProblemError, match="cannot honour TimeOn"):
        sm.solve(load([1, 1], rules=[sm.TimeOn([1], 1)]), method)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.TimeOn([1], 5, 4), "least must not exceed"),
        (lambda: sm.TimeOn([1], 25, per=24), "least must not exceed"),
        (lambda: sm.TimeOn([1], -1), "at least 0"),
        (lambda: sm.TimeOn([1], per=0), "above 0"),
        (lambda: load([1, 1], grid=None, rules=[sm.TimeOn([1], 1)]), "needs a grid"),
        (lambda: load([1, 1], grid=1e-4 * 2, rules=[sm.TimeOn([1], 1)]), "at most 3,000 cells"),
        (lambda: load([1, 1], rules=[sm.TimeOn([2], 1)]), "unknown value"),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


def test_the_relaxation_keeps_it_too():
    problem = load([3, 1, 2, 4], rules=[sm.TimeOn([1], 1.5)])
    assert sm.relax(problem, 8).cost == pytest.approx(2, rel=1e-4)


def test_it_holds_beside_a_rule_with_code_of_its_own_and_for_a_single_value():
    class BeginsOn(sm.Rule):
        def allows(self, sequence):
            return sequence[0] == 1

    rule = sm.TimeOn([1], 2, 2)
    assert sm.solve(load([5, 4, 1, 2], rules=[rule, BeginsOn()])).cost == pytest.approx(6)
    assert sm.solve(load([5, 4], values=[1], rules=[rule])).cost == pytest.approx(9)


def test_advance_carries_the_time_that_is_spent():
    problem = load([-1] * 12, horizon=4, rules=[sm.TimeOn([1], most=3, per=8)])
    later = sm.advance(problem, sm.Schedule([1, 0, 1, 0], [1, 1, 1, 1]), 4)
    assert sm.solve(later).cost == pytest.approx(-1)


@pytest.mark.parametrize(("rested", "wait"), [(1, 1), (3, 0)])
def test_a_past_by_switch_counts_no_time_that_nobody_stated(rested, wait):
    units = sm.Switches(pump=[0, 1], fan=[0, 1])
    problem = load(
        np.arange(1, 7), values=units, start_time=6, min_dwell={"pump": {0: 2}},
        previous={"pump": (0, rested), "fan": (0, 5)},
        rules=[sm.TimeOn(units.where(pump=1), 2, per=12), sm.MaxStarts(2, units.where(pump=1), 12)],
    )  # fmt: skip
    assert sm.solve(problem).cost == pytest.approx(3 + 2 * wait)


def relay_of(controller, hours, **keywords):
    return [controller.step(hour, [0], **keywords).value(hour) for hour in hours]


def test_it_holds_in_each_day_of_a_loop_whose_horizon_is_short():
    prices = np.random.default_rng(2).normal(1, 1, 30)
    problem = load(prices, horizon=3, rules=[sm.TimeOn([1], 3, 4, per=8)])
    hours = np.reshape(relay_of(sm.Controller(problem), range(24)), (3, 8)).sum(axis=1)
    assert set(hours) <= {3, 4}


def test_the_last_start_does_not_go_to_a_run_that_is_too_short():
    rules = [sm.TimeOn([1], least=4, per=12), sm.MaxStarts(1, [1], per=12)]
    controller = sm.Controller(load([-1, *[1] * 14], horizon=3, rules=rules))
    assert relay_of(controller, range(12)) == [1] * 4 + [0] * 8
    assert "eased" not in str(controller.log)


def test_an_outage_takes_no_more_of_the_least_time_than_it_must():
    controller = sm.Controller(load([1] * 24, horizon=8, rules=[sm.TimeOn([1], least=4, per=8)]))
    relay = relay_of(controller, range(16), rules=[sm.Unavailable([1], 1, 7)])
    assert (relay[:8], sum(relay[8:])) == ([1, 0, 0, 0, 0, 0, 0, 1], 4)
    assert "per=8) is eased by 2 in one period" in controller.log[0].notes[-1]


def test_the_most_time_gives_way_if_the_unit_must_run():
    problem = load([1] * 9, horizon=3, previous=(1, 2), rules=[sm.TimeOn([1], most=2, per=8)])
    controller = sm.Controller(problem)
    assert relay_of(controller, [2, 3, 4], rules=[sm.Unavailable([0], 2, 3)]) == [1, 0, 0]


def test_a_least_time_that_the_rules_could_never_give_is_not_eased():
    rules = [sm.TimeOn([1], least=4, per=8), sm.MaxDwell(1, [1]), sm.MaxStarts(2, [1], per=8)]
    with pytest.raises(sm.SolveError, match="contradict"):
        sm.Controller(load([1] * 8, rules=rules)).step(0, [0])
