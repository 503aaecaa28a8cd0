"""A grid on the problem's clock, and starts that are counted by period."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import switched_mdt as sm
from switched_mdt.methods.search.referee import Referee
from switched_mdt.model.grid import Cells
from switched_mdt.model.limits import Span
from switched_mdt.numerics.snapping import snapped


def paying(prices, start_time=0.0, unit=1.0, **more):
    """No states: the value 1 costs each unit of time's price."""
    times = start_time + unit * np.arange(len(prices) + 1)
    price = sm.Series(times, [*prices, 0], kind="hold")
    return sm.Problem(
        running_cost=lambda t, x, u, v: v * price(t) / unit,
        x0=[], values=[0, 1], horizon=unit * len(prices), start_time=start_time, **more,
    )  # fmt: skip


def given(schedule, controls=None):
    return lambda problem, nodes: (schedule, controls) if controls else schedule


@pytest.mark.parametrize(("start", "unit"), [(0, 1), (0, 1e-4), (1.8e9, 3600), (-7, 1)])
def test_a_stay_is_rounded_up_and_never_down(start, unit):
    rules = [sm.MinDwell(1.1 * unit, [1])]
    problem = paying([5, -9, 1, 5], start, unit, grid=unit / 2, rules=rules)
    solution = sm.solve(problem)
    assert solution.cost == pytest.approx(-8.5)
    assert solution.schedule.switching_times - start == pytest.approx([unit, 2.5 * unit])


def test_a_greatest_stay_is_rounded_down_and_a_ban_takes_whole_cells():
    rules = [sm.MaxDwell(1.9, [1]), sm.Unavailable(1, 3.4, 3.6)]
    solution = sm.solve(paying([-1, -2, -1, -9, -1], grid=1, rules=rules))
    assert solution.cost == pytest.approx(-3)


@pytest.mark.parametrize(("previous", "first_switch"), [((0, 5), [1]), (None, [])])
def test_a_start_between_two_times_keeps_the_previous_value(previous, first_switch):
    solution = sm.solve(paying([-1, -1, -1], 0.3, grid=1, previous=previous))
    assert solution.schedule.switching_times == pytest.approx(first_switch)


@pytest.mark.parametrize(
    ("changes", "schedule", "fault"),
    [
        ({}, sm.Schedule([0, 1], [1.4, 1.6]), "switch at t = 1.4 is not on the grid"),
        ({"grid": [0.5, 1], "previous": (1, 9)}, sm.Schedule([0], [3]), "at the start is not on"),
        (
            {"grid": None, "rules": [sm.MaxStarts(1, 1, per=2)]},
            sm.Schedule([1, 0, 1], [1, 0.99, 1.01]),
            "starts in the period from t = 0",
        ),
    ],
)
@pytest.mark.every_case
def test_the_gate_refuses_what_misses_the_clock(changes, schedule, fault):
    with pytest.raises(sm.SolveError, match=fault):
        sm.solve(paying([1, 1, 1], grid=1).replace(**changes), given(schedule))


def steered(**more):
    return sm.Problem(
        dynamics=lambda t, x, u, v: [v + u[0] - 0.4 * x[0] ** 2],
        running_cost=lambda t, x, u, v: (x[0] - 1 - np.sin(2 * t)) ** 2 + 0.5 * u[0] ** 2 + 0.1 * v,
        x0=[0.5], horizon=3, values=[0, 1], control_bounds=[(-0.5, 0.5)], **more,
    )  # fmt: skip


def test_the_gate_refuses_a_control_that_changes_between_two_times():
    controls = sm.Controls([0, 1.5, 3], [0.1, 0.2])
    with pytest.raises(sm.SolveError, match=r"control's change at t = 1\.5"):
        sm.solve(steered(grid=1), given(sm.Schedule([0], [3]), controls))


def test_controls_are_optimised_for_each_cell():
    edges = np.array([0, 0.5, 1.5, 2.2, 3])

    def cost(levels, cells):
        def rates(t, z, k):
            error = z[0] - 1 - np.sin(2 * t)
            running = error**2 + 0.5 * levels[k] ** 2 + 0.1 * cells[k]
            return np.array([cells[k] + levels[k] - 0.4 * z[0] ** 2, running])

        z = np.array([0.5, 0.0])
        for k, h in enumerate(np.diff(edges) / 12):
            for t in edges[k] + h * np.arange(12):
                k1 = rates(t, z, k)
                k2 = rates(t + h / 2, z + h / 2 * k1, k)
                k3 = rates(t + h / 2, z + h / 2 * k2, k)
                z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(t + h, z + h * k3, k))
        return z[1]

    best = min(
        optimize.minimize(cost, np.zeros(4), (cells,), bounds=[(-0.5, 0.5)] * 4).fun
        for cells in itertools.product((0, 1), repeat=4)
    )
    solution = sm.solve(steered(grid=edges))
    assert solution.cost == pytest.approx(best, rel=1e-5)
    assert solution.controls.times == pytest.approx(edges)


@pytest.mark.parametrize("is_soft", [False, True])
def test_controls_stay_on_the_grid_beside_data_that_do_not(is_soft):
    cap = sm.Series([0, 0.9, 1.9, 3], [0.3, -0.2, 0.1, 0], kind="hold")
    limit = (lambda g: sm.Soft(g, price=50)) if is_soft else (lambda g: g)
    problem = steered(grid=0.5, path_constraints=lambda t, x, u, v: [limit(u[0] - cap(t))])
    solution = sm.solve(problem, sm.Search(effort=0.1))
    times, levels = solution.controls.times, solution.controls.levels[:, 0]
    assert times[1:-1][np.diff(levels) != 0] == pytest.approx([0.5, 1, 1.5, 2, 2.5], abs=1e-12)
    assert solution.controls(0.6)[0] < -0.199


def test_a_start_off_the_grid_is_moved_onto_it_and_never_returned():
    problem = sm.benchmark("lvf")
    free = sm.solve(problem)
    solution = sm.solve(problem.replace(grid=0.4), start=free)
    cells = solution.schedule.switching_times / 0.4
    assert cells == pytest.approx(cells.round())
    assert free.cost < solution.cost <= 1.02 * sm.solve(problem.replace(grid=0.4)).cost


def test_the_search_shifts_switches_on_a_grid_too_fine_for_its_beam():
    problem = sm.benchmark("lvf")
    fine = sm.solve(problem.replace(grid=0.005), sm.Search(effort=0.1))
    assert fine.cost == pytest.approx(sm.solve(problem).cost, rel=1e-4)


@pytest.mark.parametrize("method", ["isto", "minlp", "cia", sm.STO([0, 1])])
@pytest.mark.every_case
def test_a_method_that_cannot_keep_to_a_grid_says_so(method):
    with pytest.raises(sm.ProblemError, match="cannot honour grid"):
        sm.solve(sm.benchmark("lvf").replace(grid=0.5), method)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": 0}, "grid"),
        ({"grid": "15min"}, "grid"),
        ({"grid": [2, 1]}, "increase"),
        ({"grid": [1, np.nan]}, "grid"),
        ({"grid": 1e-9}, "Check its unit"),
        ({"grid": 1, "horizon": sm.Free(5, 12)}, "fixed horizon"),
        ({"grid": 5, "periodic": True}, "begin and end on the grid"),
        ({"rules": [sm.MaxStarts(1, 1, per=5)], "periodic": True}, "begin and end with a period"),
        ({"rules": [sm.MaxStarts(1, 1, per=1e-9)]}, "too many periods"),
    ],
)
@pytest.mark.every_case
def test_bad_clocks_are_refused(changes, message):
    with pytest.raises(sm.ProblemError, match=message):
        sm.benchmark("lvf").replace(**changes)


def test_rules_that_fit_no_whole_cells_name_the_grid():
    problem = paying([1] * 4, min_dwell=1.2, rules=[sm.MaxDwell(1.8)])
    assert sm.solve(problem).cost == pytest.approx(1.2)
    with pytest.raises(sm.SolveError, match=r"no feasible schedule.*the grid"):
        sm.solve(problem.replace(grid=1))


def test_snapping_finds_ticks_whenever_any_keep_the_bounds():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(150):
        ticks = np.append(0, random.uniform(0.2, 1, 8).cumsum())
        spans = [Span(k, k + 1, random.uniform(0.1, 1.2), random.uniform(1.2, 4)) for k in range(4)]
        spans += [Span(1, 3, random.uniform(0, 2.5)), Span(-1, 1, 0, random.uniform(1, 5))]

        def keeps(edges, spans=spans):
            lengths = [np.diff(edges)[np.arange(s.first, s.stop)].sum() for s in spans]
            return all(s.low <= w <= s.high for s, w in zip(spans, lengths, strict=True))

        exists = any(keeps([0, *c, ticks[-1]]) for c in itertools.combinations(ticks[1:-1], 3))
        wanted = np.array([0, *np.sort(random.uniform(0, ticks[-1], 3)), ticks[-1]])
        found = snapped(Cells.of(ticks, 0.0, ticks[-1]), spans, wanted)
        assert (found is not None and keeps(found) and set(found) <= set(ticks)) == exists
        outcomes.add(exists)
    assert outcomes == {True, False}


DIPS = [5, -1, 5, -3, 5, 5, 5, -2, 5, -4, 5, 5]


@pytest.mark.parametrize("grid", [None, 1])
@pytest.mark.parametrize(
    ("previous", "cost"),
    [(None, -7), ((0, 0.5), -7), (sm.Schedule([0, 1, 0], [9, 0.25, 0.25]), -4),
     (sm.Schedule([0, 1, 0], [9, 1, 0.25]), -7)],
)  # fmt: skip
@pytest.mark.every_case
def test_each_period_has_its_own_starts_less_those_made(grid, previous, cost):
    rules = [sm.MaxStarts(1, 1, per=7)]
    problem = paying(DIPS[:11], 1.0, grid=grid, previous=previous, rules=rules, min_dwell={1: 0.5})
    assert sm.solve(problem).cost == pytest.approx(cost, abs=1e-5)


def test_a_nonlinear_plant_waits_for_the_next_period_to_start_again():
    problem = sm.benchmark("lvf")
    free = sm.solve(problem).schedule
    assert free.sequence[:4] == (0, 1, 0, 1)
    assert free.edges[3] < 4.8
    limited = problem.replace(rules=[sm.MaxStarts(1, 1, per=4.8)])
    for solution in sm.solve(limited), sm.solve(limited, sm.STO([0, 1, 0, 1, 0], [2, 1, 1, 1, 7])):
        assert solution.schedule.edges[3] == pytest.approx(4.8)


def test_a_start_stays_in_its_period_if_the_next_has_no_room():
    problem = paying([1, 1, 1, -1, 5, -2], min_dwell={1: 0.5}, rules=[sm.MaxStarts(1, 1, per=2.9)])
    solution = sm.solve(problem, sm.STO([0, 1, 0, 1], [2.5, 1.5, 1, 1]))
    assert solution.schedule.switching_times == pytest.approx([2.9, 4, 5], abs=1e-5)


@pytest.mark.parametrize(("least", "cells"), [(1.0, 2), (1.1, 3)])
@pytest.mark.every_case
def test_a_beam_holds_a_new_value_for_just_enough_cells(least, cells):
    problem = paying([1] * 4, grid=0.5, min_dwell=least).nominal()
    referee = Referee(problem, problem.rulebook.ticks)
    ends = referee.ends(1, np.array([0]), np.empty((1, 0)), np.empty((1, 0), int))
    assert ends.tolist() == [[2, 1 + cells]]


def test_starts_that_a_greatest_rest_forces_are_found_or_shown_to_be_too_many():
    def resting(longest):
        rules = [sm.MaxDwell(longest, 0), sm.MaxDwell(0.5, 1), sm.MaxStarts(1, 1, per=2)]
        return paying([1] * 12, rules=rules, min_dwell={1: 0.5})

    assert sm.solve(resting(1.5)).cost == pytest.approx(3)
    with pytest.raises(sm.SolveError, match=r"no feasible schedule.*per=2"):
        sm.solve(resting(0.8))


def test_previous_by_name_counts_only_the_starts_that_it_tells_of():
    pumps = sm.Switches(a=[0, 1], b=[0, 1])
    problem = sm.Problem(
        running_cost=lambda t, x, u, v: -v.a - v.b, x0=[], values=pumps, horizon=4, start_time=10,
        previous={"a": (1, 5), "b": (0, 2)},
        rules=[sm.MaxStarts(1, pumps.where(**{name: 1}), per=24) for name in "ab"]
        + [sm.Unavailable(pumps.where(a=1), 11, 12)],
    )  # fmt: skip
    assert sm.solve(problem).cost == pytest.approx(-5)
