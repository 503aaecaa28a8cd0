"""A controller in a real loop: late steps, a plant that disobeys, data that end, and dates."""

import datetime
import subprocess
import sys

import matplotlib.dates
import numpy as np
import pandas as pd
import pytest
from real_clock import Loop
from test_controller import OFF, ON, scripted

import switched_mdt as sm

SECOND = 1 / 3600
BERLIN = {"origin": "2025-10-25", "unit": "h", "tz": "Europe/Berlin"}


def load(**changes):
    """It is paid to run from 1 to 2, and from 3 to 4, and so on."""
    keywords = {
        "running_cost": lambda t, x, u, v, p: v * p.price(t),
        "params": {"price": sm.Series(np.arange(100), [1, -1] * 50, "hold")},
        "x0": [],
        "horizon": 3,
        "values": [OFF, ON],
        "grid": 0.25,
        "min_dwell": 0.5,
        "previous": (OFF, 5),
        "last_mode": "free",
    }
    return sm.Problem(**keywords | changes)


def tank(**changes):
    keywords = {
        "dynamics": lambda t, x, u, v, p: [v - 0.4],
        "running_cost": lambda t, x, u, v, p: v,
        "path_constraints": lambda t, x, u, v, p: {"empty": 1 - x[0], "full": x[0] - 5},
        "x0": [2],
        "state_names": ["level"],
    }
    return load(**keywords | changes)


def relay_of(controller, times, is_reported=False):
    relay = [controller.problem.previous[0]]
    for t in times:
        plan = controller.step(t, [], value=relay[-1] if is_reported else None)
        assert plan.value(t) == controller.value
        relay.append(controller.value)
    return relay[1:]


@pytest.mark.lengthy
@pytest.mark.parametrize(("plant", "seed", "horizon"), [("pool", 2, 6), ("tank", 1, 24)])
def test_in_a_random_loop_only_a_mishap_breaks_a_rule(plant, seed, horizon, tmp_path):
    loop = Loop(plant, seed, horizon=horizon).run(tmp_path)
    assert min(loop.counts.values()) > 0
    assert [rule for rule, cause in loop.breaks() if not cause] == []
    assert loop.is_as_applied()
    assert len(loop.relay) > 8


@pytest.mark.lengthy
def test_jitter_alone_or_restarts_alone_change_nothing(tmp_path):
    exact, *others = (
        Loop("pool", 0, only).run(tmp_path) for only in ((), ("jitter",), ("restarts",))
    )
    assert list(exact.breaks()) == []
    assert [other.stays() for other in others] == [exact.stays()] * 2
    assert others[1].controller.to_pandas().equals(exact.controller.to_pandas())


@pytest.mark.parametrize("is_reported", [True, False])
@pytest.mark.parametrize(("grid", "first"), [(0.25, 0), (np.arange(40) / 4, 0), (0.25, 48)])
def test_a_step_a_little_early_or_late_is_that_of_its_tick(grid, first, is_reported):
    ticks = first + np.arange(13) / 4
    times = ticks + np.random.default_rng(0).uniform(-80, 80, 13) * SECOND
    controller = sm.Controller(load(grid=grid))
    assert relay_of(controller, times, is_reported) == [0] * 4 + [1] * 4 + [0] * 4 + [1]
    assert controller.applied == sm.Schedule([OFF, ON, OFF], [1, 1, 1], first)
    assert [step.t for step in controller.log] == ticks.tolist()


@pytest.mark.parametrize("kind", ["hold", "linear"])
def test_a_forecast_may_begin_at_the_very_time_of_a_step(kind):
    controller = sm.Controller(load())
    for t in np.arange(4) / 4 + np.array([2, 20, -5, 1e-3]) * SECOND:
        plan = controller.step(t, [], {"price": sm.Series(t + np.arange(4), [-1] * 4, kind)})
        assert plan.cost == pytest.approx(-3, abs=0.01)


def test_a_loop_much_quicker_than_the_grid_switches_at_the_tick_and_not_before():
    times = np.arange(55, 63) / 60
    controller = sm.Controller(load(grid=1))
    assert relay_of(controller, [50 / 60, 51 / 60, *times]) == [0] * 7 + [1] * 3


@pytest.mark.parametrize("is_reported", [True, False])
@pytest.mark.parametrize(("late", "repeats"), [(1.1, 1), (1.25, 1), (1.6, 1), (1.1, 2)])
def test_a_step_that_is_very_late_or_missing_loses_only_that_time(late, repeats, is_reported):
    controller = sm.Controller(load(min_dwell=0.25))
    relay_of(controller, [0.5, 0.75, *[late] * repeats, 1.75, 2, 2.25], is_reported)
    assert controller.applied.sequence == (OFF, ON, OFF)
    assert controller.applied.switching_times == pytest.approx([late, 2])
    assert controller.costs.running == pytest.approx(late - 2)


@pytest.mark.parametrize(
    ("follows_plan", "times", "reported", "start"),
    [
        (None, [0, 0.5, 1.5], None, 1),
        (None, [0, 0.5, 1.5], OFF, None),
        (None, [0.25, 0.5, 1.5], None, None),
        (None, [0.25, 0.5, 1.5], ON, 1),
        (True, [0.25, 0.5, 1.5], None, 1),
        (False, [0, 0.5, 1.5], None, None),
    ],
)
def test_a_switch_between_steps_counts_if_the_plant_follows_plans(
    follows_plan, times, reported, start
):
    controller = sm.Controller(load(), follows_plan=follows_plan)
    for t in times:
        controller.step(t, [], value=reported if t == times[-1] else None)
    assert controller.applied.switching_times.tolist() == [start] * bool(start)
    assert controller.value == ON


def test_a_step_between_two_ticks_whose_tick_was_served_may_not_switch():
    controller = sm.Controller(load())
    relay_of(controller, [0, 0.25, 0.5])
    assert controller.step(0.6, [], {"price": sm.Series([0, 9], [-1, -1])}).value(0.6) == OFF


def test_a_state_that_drifts_does_not_make_a_trip_of_a_switch_that_was_only_just_due():
    controller = sm.Controller(tank(running_cost=lambda t, x, u, v, p: v * (20 - t)))
    assert controller.step(10, [1.11], value=OFF).schedule.switching_times[0] == 10.25
    controller.step(10.28, [1.05], value=OFF)
    assert (controller.applied.sequence, controller.value) == ((OFF,), ON)


def test_a_switch_that_was_given_out_stands_when_its_step_comes_twice():
    controller = sm.Controller(load(rules=[sm.MaxStarts(1, [ON], per=24)]))
    relay_of(controller, [0.5, 0.75, 1])
    dear = {"price": sm.Series([0, 9], [1, 1])}
    assert controller.step(1 + 5 * SECOND, [], dear).value(1) == ON
    assert relay_of_values(controller, [1 - SECOND, 1.25, 1.5]) == [ON, ON, OFF]
    with pytest.raises(sm.ProblemError, match="before the last step"):
        controller.step(1.25, [])


def relay_of_values(controller, times, **keywords):
    return [controller.step(t, [], **keywords).value(t) for t in times]


def test_one_run_that_is_reported_at_each_step_is_one_start():
    controller = sm.Controller(load(rules=[sm.MaxStarts(2, [ON], per=24)]))
    assert relay_of_values(controller, [0, 0.25, 0.5, 0.75], value=ON)[-1] == ON
    assert relay_of_values(controller, [2, 2.25, 2.5], value=ON) == [OFF] * 3
    assert controller.applied == sm.Schedule([ON], [2.5])
    assert "still in force" in controller.log[-1].notes[-1]
    assert relay_of_values(controller, [2.75, 3]) == [OFF, ON]


@pytest.mark.parametrize(
    ("before", "level", "has_run"),
    [
        (OFF, 1.16, True),
        (OFF, 0.92, False),
        (None, 0.92, False),
        (OFF, 1.02, False),
        (None, 1.02, True),
    ],
)
def test_the_state_tells_a_start_that_failed_from_one_that_tripped(before, level, has_run):
    controller = sm.Controller(tank())
    assert controller.step(0, [1.02], value=before).value(0) == ON
    controller.step(0.25, [level], value=OFF)
    assert controller.applied.sequence == (ON if has_run else OFF,)
    assert controller.to_pandas().value[0] == has_run
    assert controller.value == (OFF if has_run else ON)


def two_units(**changes):
    keywords = {
        "values": sm.Switches(pump=[0, 1], fan=["off", "on"]),
        "running_cost": lambda t, x, u, v, p: (v.pump + (v.fan == "on")) * p.price(t),
        "previous": {"pump": (0, 5), "fan": ("off", 5)},
    }
    return load(**keywords | changes)


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda row: pd.DataFrame([row])])
def test_each_switch_is_booked_by_its_name(kind):
    controller = sm.Controller(two_units())
    assert controller.step(1, [], value=kind({"fan": "off", "pump": 0})).value(1) == (1, "on")
    controller.step(1.25, [], value=kind({"fan": "on", "level": 7, "pump": 0}))
    assert controller.applied == sm.Schedule([(0, "on")], [0.25], 1)
    assert controller.value.pump == 1
    with pytest.raises(sm.ProblemError, match="'pump'"):
        controller.step(1.5, [], value=kind({"fan": "on", "pmup": 0}))


@pytest.mark.parametrize(
    ("unit", "offset", "bend", "grid"),
    [(1, 0, 0, 0.25), (1e4, 0, 0, 0.25), (1e-3, 300, 0, 0.25), (1, 0, 1e-3, 0.25), (1, 0, 0, None)],
)
def test_a_tank_below_its_limit_is_refilled_at_once_whatever_that_costs(unit, offset, bend, grid):
    def level(x):
        return (x[0] - offset) / unit

    problem = tank(
        dynamics=lambda t, x, u, v, p: [unit * (v - 0.4 - bend * level(x) ** 2)],
        running_cost=lambda t, x, u, v, p: v * (1 + 1000 * (t < 1)),
        path_constraints=lambda t, x, u, v, p: {"empty": 1 - level(x), "full": level(x) - 5},
        x0=[offset + 4 * unit],
        grid=grid,
    )
    controller = sm.Controller(problem)
    controller.step(0, problem.x0)
    plan = controller.step(0.25, [offset + 0.95 * unit])
    assert (plan.status, controller.value) == ("recovering", ON)
    assert "['empty'] is 0.05 at t = 0.25" in plan.stats.notes[0]
    assert level(plan.x[plan.t > 0.35].T).min() > 0.99
    assert plan.cost == pytest.approx(sm.simulate(controller.problem, plan).cost)
    assert controller.step(0.5, [offset + 1.1 * unit]).status == "converged"


def test_the_way_back_keeps_the_rules_and_the_limits_that_still_hold():
    problem = tank(
        dynamics=lambda t, x, u, v, p: [v - 0.1, v - 0.5 * x[1]],
        path_constraints=lambda t, x, u, v, p: [1 - x[0], x[1] - 0.6, v * (t > 2.5)],
        x0=[0, 0],
        state_names=None,
        previous=(OFF, 0.25),
    )
    plan = sm.Controller(problem).step(0, [0, 0])
    assert plan.status == "recovering"
    assert plan.schedule.switching_times[0] == 0.25
    assert plan.x[:, 1].max() <= 0.6
    assert ON not in plan.value([2.6, 2.9])


def test_a_limit_that_can_no_longer_be_kept_is_broken_as_little_as_possible():
    plan = sm.Controller(tank(previous=(OFF, 0))).step(0, [1.1])
    assert (plan.status, plan.schedule.switching_times[0]) == ("recovering", 0.5)


def test_a_goal_that_is_out_of_reach_is_approached():
    plan = sm.Controller(tank(terminal_constraints=lambda x, p: [4.5 - x[0]])).step(0, [2])
    assert (plan.status, plan.schedule.sequence) == ("recovering", (ON,))


@pytest.mark.parametrize("grid", [0.25, None])
@pytest.mark.parametrize("first", [0, 1_761_429_600])
def test_the_horizon_ends_with_the_data_and_grows_again(grid, first):
    controller = sm.Controller(load(grid=grid, last_mode="held"))
    for t, hours, horizon in (0, 2, 2), (1.75, 2, 0.25), (2, 9, 3):
        prices = {"price": sm.Series(first + np.arange(hours), np.ones(hours), "hold")}
        plan = controller.step(first + t, [], prices)
        assert plan.horizon == pytest.approx(horizon)
        assert any("the data end" in note for note in plan.stats.notes) == (horizon < 3)
    with pytest.raises(sm.ProblemError, match=r"too little data.*params\['price'\]"):
        controller.step(first + 9, [])


def test_a_free_horizon_ends_with_the_data_at_the_latest():
    problem = load(running_cost=lambda t, x, u, v, p: -(p.price(t) ** 2), grid=None)
    controller = sm.Controller(problem.replace(horizon=sm.Free(1, 5), last_mode="held"))
    assert controller.step(98, []).horizon == pytest.approx(2, abs=1e-3)
    assert controller.problem.last_mode == "held"
    with pytest.raises(sm.ProblemError, match="too little data"):
        controller.step(99.5, [])


@pytest.mark.parametrize("grid", [[0, 1], [1]])
def test_a_step_past_the_end_of_a_listed_grid_is_refused(grid):
    controller = sm.Controller(load(grid=grid))
    assert relay_of(controller, [0, 1 + SECOND]) == [OFF, ON]
    with pytest.raises(sm.ProblemError, match="grid ends at t = 1"):
        controller.step(1.5, [])


@pytest.mark.lengthy
def test_a_linear_model_is_solved_in_a_thread_that_outlives_the_main_one():
    script = """
import threading
import switched_mdt as sm
def loop():
    threading.main_thread().join()
    problem = sm.Problem(running_cost=lambda t, x, u, v: v - 2, x0=[], horizon=2, values=[0, 1], grid=1)
    print(round(sm.Controller(problem).step(0, []).stats.lower_bound))
threading.Thread(target=loop).start()
"""  # noqa: E501
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout.strip(), run.stderr) == ("-4", "")


@pytest.mark.parametrize("seed", range(4))
def test_a_warm_plan_after_new_prices_is_the_best_of_all(seed):
    old, new = np.random.default_rng(seed).uniform(1, 3, (2, 30))
    problem = tank(
        running_cost=lambda t, x, u, v, p: v * p.price(t),
        params={"price": sm.Series(range(30), old, "hold")},
        horizon=24,
        grid=0.5,
        min_dwell=2,
    )
    controller = sm.Controller(problem)
    controller.step(0, [3])
    plan = controller.step(0.5, [2.9], {"price": sm.Series(range(30), new, "hold")})
    assert plan.cost == pytest.approx(sm.solve(controller.problem).stats.lower_bound, rel=1e-4)


def test_rules_of_a_step_hold_until_others_replace_them():
    controller = sm.Controller(load(horizon=1, rules=[sm.MaxStarts(2, [ON], per=24)]))
    assert relay_of(controller, [0.75, 1]) == [OFF, ON]
    outage = [sm.Unavailable([ON], 1.25, 3.5)]
    assert controller.step(1.25, [], rules=outage).value(1.25) == OFF
    assert "MinDwell(0.5, [1]) is eased" in controller.log[-1].notes[-1]
    assert relay_of_values(controller, [1.5, 3]) == [OFF, OFF]
    assert controller.step(3.25, [], rules=[]).value(3.25) == ON
    assert relay_of_values(controller, [3.5, 4, 5]) == [ON, OFF, OFF]


def test_a_new_rule_counts_a_past_that_no_rule_asked_about():
    controller = sm.Controller(load(grid=1, horizon=2))
    relay_of(controller, range(41))
    for most, value in (20, OFF), (21, ON):
        assert controller.step(41, [], rules=[sm.MaxStarts(most, [ON], 48)]).value(41) == value


def test_an_old_plan_that_breaks_a_new_rule_is_not_followed():
    controller = sm.Controller(load(), scripted(([OFF, ON], [1, 2]), sm.SolveError("Nothing.")))
    controller.step(0, [])
    with pytest.raises(sm.SolveError, match="does not fit"):
        controller.step(0.25, [], rules=[sm.Unavailable([ON], 2)])
    assert controller.value == OFF


@pytest.mark.parametrize(
    "date",
    [
        "2025-10-26 03:00",
        "2025-10-26T02:00Z",
        pd.Timestamp("2025-10-25 22:00", tz="America/New_York"),
        datetime.datetime(2025, 10, 26, 3),
        np.datetime64("2025-10-26T03:00"),
        28,
    ],
)
def test_a_date_is_the_time_that_has_really_passed(date):
    assert sm.Controller(load(), **BERLIN).step(date, []).schedule.start_time == 28


@pytest.mark.parametrize(
    ("clock", "changes", "words"),
    [
        (BERLIN, {"t": "2025-10-26 02:30"}, "comes twice or never"),
        (BERLIN, {"t": "01/02/26"}, "t is .* several dates"),
        (BERLIN, {"t": pd.NaT}, "t must be a date"),
        (BERLIN | {"tz": None}, {"t": "2025-10-26T02:00Z"}, "Give tz"),
        (BERLIN, {"params": {"price": "naive"}}, r"params\['price'\].*tz_localize"),
        (BERLIN, {"params": {"prize": "naive"}}, "Did you mean 'price'"),
        ({}, {"params": {"price": "naive"}}, "origin"),
    ],
)
def test_dates_that_may_mean_several_times_are_refused(clock, changes, words):
    naive = pd.Series(1.0, pd.date_range("2025-10-25", periods=9, freq="h"))
    if "params" in changes:
        changes = {"params": dict.fromkeys(changes["params"], naive)}
    with pytest.raises(sm.ProblemError, match=words):
        sm.Controller(load(), **clock).step(**{"t": 0, "x": []} | changes)


@pytest.mark.parametrize(("kind", "cost"), [("hold", -2), ("linear", -2.5)])
def test_a_dated_forecast_takes_the_kind_of_the_one_that_it_replaces(kind, cost):
    problem = load(params={"price": sm.Series([0, 9], [1, 1], kind)}, horizon=1)
    prices = pd.Series([-2, -3], pd.date_range("2025-10-26 02:00", periods=2, freq="h", tz="UTC"))
    assert sm.Controller(problem, **BERLIN).step(28, [], {"price": prices}).cost == pytest.approx(
        cost
    )


@pytest.mark.parametrize(
    ("origin", "unit", "hour"),
    [("2025-10-25", "h", 1), ("2026-03-28", "s", 3600), ("2025-10-24 17:00", "D", 1 / 24)],
)
def test_days_follow_the_local_calendar(origin, unit, hour):
    """It earns most by starting as often and as early as it may."""
    rules = [sm.MaxStarts(1, [ON], per=24 * hour), sm.MaxDwell(hour, [ON])]
    problem = load(
        running_cost=lambda t, x, u, v, p: v * (t / hour - 999),
        grid=hour, horizon=30 * hour, min_dwell=0, rules=rules,
    )  # fmt: skip
    clock = {"origin": origin, "unit": unit, "tz": "Europe/Berlin"}
    controller = sm.Controller(problem, **clock)
    for k in range(0, 90, 10):
        controller.step(k * hour, [])
    starts = controller.applied.to_pandas(**clock).query("value == 1").start[1:]
    assert starts.dt.round("s").dt.hour.tolist() == [0] * len(starts)
    assert starts.dt.round("s").dt.day.diff().dropna().tolist() == [1] * (len(starts) - 1) != []


def test_a_short_day_may_be_spent_running():
    problem = load(grid=1, horizon=30, rules=[sm.TimeOn([ON], least=24, per=24)])
    plan = sm.Controller(problem, origin="2026-03-29", unit="h", tz="Europe/Berlin").step(0, [])
    assert (plan.schedule.sequence, "eased" in str(plan)) == ((ON,), False)


def metered_tank():
    problem = tank(
        dynamics=lambda t, x, u, v, p: [v - 0.4, 100 * v],
        running_cost=lambda t, x, u, v, p: v * p.price(t) + (u[0] - 0.3) ** 2,
        path_constraints=lambda t, x, u, v, p: [sm.Soft(x[0] - 2, price=0.01)],
        terminal_cost=lambda x, p: 7,
        terminal_constraints=lambda x, p: [sm.Soft(9 - x[0], price=0.01)],
        x0=[2, 0],
        state_names=["level", "cost"],
        control_bounds=[(0, 1)],
        control_names=["speed"],
        switch_cost=0.125,
    )
    controller = sm.Controller(problem, **BERLIN)
    for t in np.arange(24, 28.1, 0.25):
        controller.step(t, {"cost": 100 * t, "level": 3})
    return controller


def test_the_costs_are_those_of_what_was_applied():
    controller = metered_tank()
    # The level is 1 too high at each step, and rises by 0.15 or falls by 0.1 until the next.
    soft = 0.01 * (2 * 1.075 + 2 * 0.95)
    assert controller.costs == pytest.approx((-2, 0, 3 * 0.125, soft), abs=1e-4)
    assert controller.control == pytest.approx([0.3], abs=1e-3)
    table = controller.to_pandas()
    assert list(table) == ["t", "level", "cost", "speed", "value", "status", "step cost"]
    assert table["step cost"].sum() == pytest.approx(sum(controller.costs))
    assert table["step cost"][4] == pytest.approx(-0.25 + 0.125 + 0.0025 * 1.075, abs=1e-4)
    assert table["step cost"].isna().tolist() == [False] * 16 + [True]
    assert table.value.tolist() == [0] * 4 + [1] * 4 + [0] * 4 + [1] * 4 + [0]
    assert table.t.iloc[[0, -1]].dt.strftime("%d %H:%M").tolist() == ["26 00:00", "26 03:00"]
    assert table.cost[1] == 2425


def test_the_plot_has_dates_and_an_axis_for_each_size_of_state():
    axes = metered_tank().plot().axes
    curves = [[line.get_label() for line in axis.lines] for axis in axes[:2]]
    assert (curves, len(axes)) == ([["level"], ["cost"]], 4)
    ends = matplotlib.dates.num2date(axes[-1].get_xlim())
    assert [f"{end:%d %H:%M}" for end in pd.DatetimeIndex(ends).round("s")] == [
        "25 22:00",
        "26 02:00",
    ]
    assert axes[-1].xaxis.get_major_formatter().format_ticks(axes[-1].get_xlim())[-1] == "03:00"


def test_states_of_like_size_share_an_axis_in_a_solutions_plot_too():
    problem = tank(dynamics=lambda t, x, u, v, p: [1, 2, 100, 0], x0=[0, 0, 0, 1], state_names=None)
    axes = sm.simulate(problem, sm.Schedule([ON], [3])).plot(**BERLIN).axes
    assert [len(axis.lines) for axis in axes] == [3, 1, 0]
    assert "Europe/Berlin" in axes[-1].get_xlabel()


def test_a_time_beyond_the_plan_is_costed_and_one_beyond_the_data_is_named():
    controller = sm.Controller(load(running_cost=lambda t, x, u, v, p: p.price(t) ** 2))
    assert (controller.value, controller.control, controller.costs) == (None, None, (0, 0, 0, 0))
    assert len(controller.to_pandas()) == 0
    with pytest.raises(sm.ProblemError, match="nothing to plot"):
        controller.plot()
    relay_of(controller, [0, 50])
    controller.step(200, [], {"price": sm.Series([200, 209], [1, 1])})
    assert controller.costs.running == pytest.approx(50)
    assert controller.to_pandas().cost.isna().tolist() == [False, True, True]
    assert "costs lacks it" in controller.log[-1].notes[-1]
