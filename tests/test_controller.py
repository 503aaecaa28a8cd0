"""The closed loop: what a controller remembers, what it survives, and how a peak is carried."""

import copy
import gc
import pickle

import casadi as ca
import numpy as np
import pytest
from truth import integrator, keeps

import switched_mdt as sm

OFF, ON = 0, 1


def tank(**changes):
    """A level to be held at 0.5, by a pump that fills it twice as fast as it drains."""
    keywords = {
        "dynamics": lambda t, x, u, v: [v - 0.5],
        "running_cost": lambda t, x, u, v: (x[0] - 0.5) ** 2,
        "x0": [0],
        "horizon": 3,
        "values": [OFF, ON],
        "min_dwell": 1,
        "last_mode": "free",
    }
    return sm.Problem(**keywords | changes)


def scripted(*answers):
    """A method that gives or raises each answer in turn. A schedule is a pair of lists."""
    left = list(answers)

    def script(problem, nodes):
        if isinstance(answer := left.pop(0), BaseException):
            raise answer
        return sm.Schedule(*answer, problem.start_time)

    return script


def run(controller, times, level=0.0):
    """The tank in closed loop, by its closed form. Returns each plan."""
    plans = []
    for t, later in zip(times, [*times[1:], times[-1]], strict=True):
        plans.append(plan := controller.step(t, [level]))
        lengths = np.diff(np.minimum(plan.schedule.edges, later))
        level += (np.array(plan.schedule.sequence) - 0.5) @ lengths
    return plans


FILL, NOTHING = ([ON, OFF, ON], [1, 1, 1]), sm.SolveError("Nothing.")


@pytest.mark.parametrize(("grid", "first"), [(None, 0), (0.3, 480_000), (0.5, 0.05)])
def test_dwell_times_hold_across_steps_that_are_shorter(grid, first):
    controller = sm.Controller(tank(grid=grid, previous=(OFF, 5)))
    assert controller.applied is None
    times = first + 0.3 * np.arange(13)
    plans = run(controller, times.tolist())
    applied = controller.applied
    assert applied.edges[[0, -1]] == pytest.approx(times[[0, -1]], abs=1e-8)
    assert len(applied) > 2
    assert keeps([sm.MinDwell(1, [v]) for v in (OFF, ON)], applied, (OFF, 5), held=False)
    for t, plan, record in zip(times[:-1], plans, controller.log, strict=False):
        assert applied.value(t + 1e-6) == plan.value(t + 1e-6)
        assert record[:4] == (t, plan.value(t), plan.cost, plan.status)
    if grid:
        cells = applied.switching_times / grid
        assert cells == pytest.approx(cells.round(), abs=1e-6)


def test_a_switch_that_is_due_is_not_yet_made_whatever_the_rounding():
    controller = sm.Controller(tank(), scripted(FILL, ([ON], [3])))
    controller.step(480_000.1, [0])
    controller.step(np.nextafter(480_001.1, np.inf), [0])
    assert controller.log[1].status == "feasible"
    assert controller.applied.sequence == (ON,)


def test_starts_are_counted_through_each_period():
    problem = tank(min_dwell=0, grid=0.5, rules=[sm.MaxStarts(1, [ON], per=4)])
    run(controller := sm.Controller(problem), np.arange(0, 8.5, 0.5).tolist())
    applied = controller.applied
    starts = applied.edges[:-1][np.equal(applied.sequence, ON)]
    assert (starts // 4).tolist() == [0, 1]


def test_new_params_and_controls_are_planned_for():
    problem = sm.Problem(
        running_cost=lambda t, x, u, v, p: (u[0] * v - p.wanted(t)) ** 2 + 0.1 * v,
        params={"wanted": sm.Series([0, 2], [0.5, 0.5])},
        x0=[], horizon=2, values=[OFF, ON], control_bounds=[(0, 1)], grid=0.5,
    )  # fmt: skip
    controller = sm.Controller(problem)
    for t, wanted, value in (0, 0.5, ON), (0.5, 0.8, ON), (1, 0.1, OFF):
        plan = controller.step(t, [], {"wanted": sm.Series([t, t + 2.5], [wanted] * 2)})
        assert plan.value(t) == value
        assert plan.cost == pytest.approx(2 * min(0.1, wanted**2), abs=1e-6)
    assert controller.step(1.5, []).cost == pytest.approx(2 * 0.1**2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"x": [np.nan]}, r"measured x\[0\] must be a finite"),
        ({"x": [None]}, "must be a finite"),
        ({"x": [0, 0]}, "x has 2 entries"),
        ({"t": np.nan}, "t must be a finite"),
        ({"t": 0.25}, "before the last step"),
        ({"t": 9.99}, "too little data.*Series"),
        ({"value": 7}, "unknown value"),
        ({"value": np.nan}, "finite"),
        ({"params": {"gain": np.nan}}, "NaN"),
        ({"params": {"gian": 1}}, "Did you mean 'gain'"),
        ({"params": {"aim": sm.Series([0, 1.5], [1, 1])}}, "too little data"),
        ({"t": "2025-03-01"}, "origin and unit"),
        ({"rules": [3]}, "rules holds 3"),
        ({"rules": [sm.Unavailable([7], 0)]}, "unknown value"),
        ({"rules": [sm.TimeOn([ON], 1)]}, "needs a grid"),
        ({"value": {"pump": 1}}, "labels"),
        ({"valeu": 1}, "Did you mean 'value'"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(changes, words):
    problem = tank(
        dynamics=lambda t, x, u, v, p: [p.gain * v - 0.5],
        running_cost=lambda t, x, u, v, p: (x[0] - p.aim(t)) ** 2,
        params={"gain": 1.0, "aim": sm.Series([0, 10], [1, 1])},
    )
    controller = sm.Controller(problem, scripted(FILL, NOTHING, NOTHING))
    run(controller, [0, 0.5])
    before = {
        name: copy.copy(item) if isinstance(item, list) else item
        for name, item in vars(controller).items()
    }
    with pytest.raises(sm.ProblemError, match=words):
        controller.step(**{"t": 1.5, "x": [0.3], "value": ON, "params": {"gain": 2.0}} | changes)
    assert vars(controller) == before
    assert controller.step(1.5, 0.3).schedule == sm.Schedule([OFF, ON], [0.5, 1], 1.5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Controller("tank"), "must be a Problem"),
        (lambda: sm.Controller(integrator(periodic=True)), "periodic"),
        (lambda: sm.Controller(integrator(), "cia"), "cannot honour previous"),
        (lambda: sm.Controller(tank(), time_limit=0), "time_limit"),
        (lambda: sm.Controller(tank(), nodes=0), "nodes"),
        (lambda: sm.Controller(tank(), follows_plan="no"), "follows_plan"),
        (lambda: sm.Controller(tank(), origin="2025-03-01"), "unit"),
        (lambda: sm.Controller(tank(), tz="Europe/Berlin"), "origin"),
        (lambda: sm.Controller(tank(), integrator="rk5"), "Did you mean 'rk4'"),
    ],
)
def test_what_could_not_run_is_refused_before_the_first_step(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


def test_only_the_measured_state_need_lie_in_the_models_domain():
    problem = tank(dynamics=lambda t, x, u, v: [v * ca.log(x[0]) - 1] if v else [-1], x0=[1])
    controller = sm.Controller(problem, lambda problem, nodes: sm.Schedule([OFF], [3]))
    controller.step(0, [1])
    assert controller.step(2, [0.5]).x[0] == [0.5]


def test_the_same_time_may_come_again():
    controller = sm.Controller(tank())
    assert [controller.step(0, [level]).value(0) for level in (0, 2)] == [ON, OFF]
    assert controller.applied is None
    controller.step(0.5, [0])
    assert controller.applied == sm.Schedule([OFF], [0.5])


@pytest.mark.parametrize(("grid", "rest"), [(None, 1), (0.5, 1.25)])
def test_a_pump_that_trips_in_its_minimum_run_rests_and_starts_again(grid, rest):
    controller = sm.Controller(tank(grid=grid))
    assert controller.step(0, [-2]).value(0) == ON
    plan = controller.step(0.25, [-2], value=OFF)
    assert plan.schedule.sequence == (OFF, ON)
    assert plan.schedule.dwell_times[0] == pytest.approx(rest)
    assert controller.log[-1].notes == ("0 is in force, which was not planned.",)
    controller.step(0.5, [-2], value=OFF)
    assert controller.applied == sm.Schedule([ON, OFF], [0.25, 0.25])
    assert "not planned" not in str(controller.log[-1])


def duty_and_standby(**changes):
    """Running costs, and the first pump less. Both may be off for half an hour at most."""
    pumps = sm.Switches(a=[OFF, ON], b=[OFF, ON])
    keywords = {
        "running_cost": lambda t, x, u, v: v.a + 2 * v.b,
        "x0": [],
        "horizon": 6,
        "values": pumps,
        "min_dwell": {name: {OFF: 3} for name in "ab"},
        "path_constraints": lambda t, x, u, v: [1 - v.a - v.b],
        "previous": {"a": (ON, 1), "b": (OFF, 1)},
        "last_mode": "free",
    }
    return sm.Problem(**keywords | changes)


@pytest.mark.parametrize("grid", [None, 0.5])
def test_the_standby_cuts_its_rest_short_and_the_pump_that_tripped_does_not(grid):
    controller = sm.Controller(duty_and_standby(grid=grid))
    controller.step(0, [])
    plan = controller.step(0.5, [], value=(OFF, OFF))
    assert plan.schedule.sequence == ((OFF, ON), (ON, OFF))
    assert plan.schedule.dwell_times[0] == pytest.approx(3)
    (eased,) = (note for note in plan.stats.notes if "eased" in note)
    assert "b=0) is eased by 1.5 of" in eased
    assert "eased" not in str(controller.step(1, []))


@pytest.mark.parametrize("method", ["search", sm.DP(points=20, ticks=60)])
def test_a_stay_is_cut_no_shorter_than_it_must_be(method):
    problem = tank(min_dwell={OFF: 2}, previous=(OFF, 0), rules=[sm.Unavailable([OFF], 1.5)])
    for plan in run(sm.Controller(problem, method), [0, 0.5]):
        assert plan.status != "fallback"
        assert plan.schedule.sequence[:2] == (OFF, ON)
        assert plan.schedule.switching_times[0] == pytest.approx(1.5, abs=2 / 64)


def test_an_overrun_maximum_ends_at_the_next_time_of_the_grid_and_binds_afterwards():
    problem = tank(min_dwell=0, grid=0.5, rules=[sm.MaxDwell(1, [ON])], previous=(ON, 5))
    plan = sm.Controller(problem).step(0.25, [-9])
    assert plan.schedule.sequence[:4] == (ON, OFF, ON, OFF)
    assert plan.schedule.dwell_times[:3] == pytest.approx([0.25, 0.5, 1])
    assert "MaxDwell(1, [1]) is eased by 0.25" in plan.stats.notes[-1]


def test_a_banned_value_that_is_found_in_force_is_left_without_waiting_for_the_grid():
    controller = sm.Controller(tank(grid=0.5, rules=[sm.Unavailable([ON], 0, 2)]))
    controller.step(0, [-9])
    plan = controller.step(0.25, [-9], value=ON)
    assert plan.schedule == sm.Schedule([OFF, ON], [1.75, 1.25], 0.25)
    assert "off the grid" in str(plan.stats.notes)


def test_a_spent_allowance_is_exceeded_by_one_start_if_the_pump_must_run():
    rules = [sm.MaxStarts(2, [ON], per=24), sm.MaxDwell(1, [OFF])]
    past = sm.Schedule([OFF, ON] * 3, [0.5] * 6)
    controller = sm.Controller(tank(min_dwell=0, grid=0.5, rules=rules, previous=past))
    plan = controller.step(5, [3], value=OFF)
    assert plan.schedule == sm.Schedule([OFF, ON, OFF], [1, 1, 1], 5)
    assert "eased by 1 start" in plan.stats.notes[-1]


def test_rules_that_contradict_each_other_without_any_past_are_not_eased():
    problem = tank(rules=[sm.Unavailable([OFF, ON], 1, 2)], previous=(ON, 0))
    with pytest.raises(sm.SolveError, match="no value is available"):
        (controller := sm.Controller(problem)).step(0, [0])
    assert "eased" not in str(controller.log)


def test_the_old_plan_is_followed_rather_than_a_rule_eased():
    """Modes of exactly 1 fill a horizon of 2 only from a switch."""
    problem = tank(horizon=2, last_mode="held", rules=[sm.MaxDwell(1)])
    plans = run(sm.Controller(problem), [0, 0.5, 1])
    assert [plan.status == "fallback" for plan in plans] == [False, True, False]


@pytest.mark.parametrize("failure", [NOTHING, ZeroDivisionError("Nothing.")])
def test_after_a_failure_the_old_plan_goes_on_from_the_measured_state(failure, tmp_path):
    problem = tank(running_cost=lambda t, x, u, v: x[0])
    controller = sm.Controller(problem, scripted(FILL, *[failure] * 3, FILL))
    controller.step(0, [0])
    plan = controller.step(1, [7])
    assert plan.schedule == sm.Schedule([OFF, ON], [1, 1], 1)
    assert plan.cost == pytest.approx(2 * 6.75)
    assert (plan.status, controller.log[-1].status) == ("fallback", "fallback")
    assert "Nothing." in controller.log[-1].notes[0]
    plan.save(tmp_path / "plan.json")
    assert sm.load(tmp_path / "plan.json").status == "fallback"
    assert controller.step(2.5, [0]).schedule == sm.Schedule([ON], [0.5], 2.5)
    with pytest.raises(sm.SolveError, match=r"has run out.*Nothing"):
        controller.step(3, [0])
    assert controller.log[-1][:4] == (3, None, None, "failed")
    assert controller.step(10, [0]).status == "feasible"
    assert controller.applied == sm.Schedule([ON, OFF, ON], [1, 1, 8])


def test_the_last_value_is_held_when_a_step_comes_after_the_plan_has_ended():
    run(controller := sm.Controller(tank(), scripted(FILL, FILL)), [0, 5])
    assert controller.applied == sm.Schedule([ON, OFF, ON], [1, 1, 3])


def test_a_method_that_finds_no_way_back_leaves_the_old_plan_and_a_warning():
    problem = tank(path_constraints=lambda t, x, u, v: {"full": x[0] - 1})
    controller = sm.Controller(problem, scripted(FILL, NOTHING, NOTHING))
    controller.step(0, [0])
    plan = controller.step(0.5, [3])
    assert (plan.status, plan.schedule.switching_times.tolist()) == ("fallback", [1, 2])
    assert "breaks constraints" in plan.stats.notes[1]
    assert "full" in plan.stats.notes[1]


def test_there_is_no_falling_back_on_no_plan_or_against_a_trip():
    controller = sm.Controller(tank(), scripted(NOTHING, FILL, NOTHING, NOTHING))
    with pytest.raises(sm.SolveError, match="none to fall back on"):
        controller.step(-1, [0])
    controller.step(0, [0])
    with pytest.raises(sm.SolveError, match="does not fit the value in force"):
        controller.step(0.5, [0], value=OFF)
    with pytest.raises(sm.SolveError, match="none to fall back on"):
        controller.step(0.75, [0])
    assert controller.applied == sm.Schedule([ON, OFF], [0.5, 0.25])


def test_a_planned_switch_that_is_reported_is_no_trip():
    controller = sm.Controller(tank(), scripted(FILL, NOTHING))
    controller.step(0, [0])
    assert controller.step(1, [0], value=OFF).status == "fallback"


def test_an_interrupt_is_passed_on_and_changes_nothing():
    controller = sm.Controller(tank(), scripted(FILL, KeyboardInterrupt()))
    controller.step(0, [0])
    with pytest.raises(KeyboardInterrupt):
        controller.step(1, [0])
    assert (controller.applied, len(controller.log)) == (None, 1)


def test_with_no_time_to_solve_there_is_still_a_plan():
    controller = sm.Controller(tank(), time_limit=1e-9)
    assert {plan.status for plan in run(controller, [0, 0.5, 1])} <= {"time_limit", "fallback"}


def test_a_free_horizon_is_chosen_anew_in_each_step():
    problem = tank(
        running_cost=lambda t, x, u, v: 1,
        terminal_constraints=lambda x: [1 - x[0]],
        horizon=sm.Free(0.1, 5),
    )
    plans = run(sm.Controller(problem), [0, 0.5, 1.5])
    assert [plan.horizon for plan in plans] == pytest.approx([2, 1.5, 0.5], abs=1e-4)


@pytest.mark.parametrize("method", ["search", lambda problem, nodes: sm.Schedule([OFF], [3])])
def test_a_pickled_controller_goes_on_as_the_original_does(method):
    controller = sm.Controller(tank(grid=0.25, rules=[sm.MaxStarts(1, [ON], per=3)]), method)
    run(controller, [0, 0.5])
    restarted = pickle.loads(pickle.dumps(controller))
    own, other = (run(each, [0.75, 1.5, 2.5], level=0.4) for each in (controller, restarted))
    assert [(p.schedule, p.cost) for p in own] == [(p.schedule, p.cost) for p in other]
    assert restarted.applied == controller.applied
    assert [record[:4] for record in restarted.log] == [record[:4] for record in controller.log]


@pytest.mark.lengthy
def test_steps_leave_nothing_behind_but_the_log():
    def alive():
        gc.collect()
        kinds = sm.Problem, sm.Solution, sm.Series, ca.Function
        return sum(issubclass(type(item), kinds) for item in gc.get_objects())

    problem = tank(
        dynamics=lambda t, x, u, v, p: [v - p.demand(t)],
        running_cost=lambda t, x, u, v, p: (x[0] - 0.5) ** 2,
        params={"demand": sm.Series([0, 3], [0.5, 0.5])},
        rules=[sm.MaxStarts(2, [ON], per=4)],
        grid=1,
    )
    controller, counts = sm.Controller(problem), []
    for t in range(25):
        controller.step(t, [t % 2], {"demand": sm.Series([t, t + 3], [0.5, 0.5 + t / 100])})
        if t in (8, 24):
            counts.append((alive(), len(controller.problem.previous)))
    assert len(controller.applied) > 20
    assert counts[1] <= counts[0]


def metered(limit=lambda power, peak: power - peak, peak=None, price=1, **changes):
    """A base load of t, a load of 2 that earns 3 an hour, and a charge on the peak."""
    keywords = {
        "dynamics": lambda t, x, u, v: [v, 0],
        "running_cost": lambda t, x, u, v: -3 * v,
        "terminal_cost": lambda x: price * x[1],
        "path_constraints": lambda t, x, u, v: [limit(t + 2 * v, x[1]), x[0] - 99],
        "x0": [0, peak or sm.Free(0, 20)],
        "horizon": 4,
        "values": [OFF, ON],
    }
    return sm.Problem(**keywords | changes)


@pytest.mark.parametrize(
    ("problem", "floor"),
    [
        (metered(), 3),
        (metered(peak=sm.Free(5, 20, 6)), 5),
        (metered(peak=sm.Free(0, 2.5)), 2.5),
        (metered(peak=sm.Free(-np.inf, np.inf)), 3),
        (metered(lambda power, peak: power**2 - peak**2, sm.Free(0, np.inf)), 3),
        (metered(lambda power, peak: power / peak - 1, sm.Free(0.1, 20)), 3),
        (metered(lambda power, peak: 1e6 * power - peak, sm.Free(0, np.inf)), 3e6),
        (metered(path_constraints=lambda t, x, u, v: [ca.sin(2 * t) - x[1], x[0]]), 1),
        (metered(path_constraints=lambda t, x, u, v: [1 + 4 * (t >= 1.5) - x[1]]), 1),
        (metered(path_constraints=lambda t, x, u, v: [ca.if_else(t > 2, 5 - x[1], -1)]), 0),
    ],
)
def test_a_peak_is_carried_as_the_highest_that_was_reached(problem, floor):
    energy, peak = sm.advance(problem, sm.Schedule([ON, OFF], [1, 3]), 1.5).x0
    assert energy == pytest.approx(1)
    assert (peak.low, peak.high) == (pytest.approx(floor, rel=1e-5), problem.x0[1].high)


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": lambda t, x, u, v: [v * x[1], 0]},
        {"dynamics": lambda t, x, u, v: [v, -0.1 * v]},
        {"price": 0},
        {"path_constraints": None},
        {"limit": lambda power, least: least - power, "price": -1},
    ],
)
def test_other_free_states_keep_what_was_chosen(changes):
    problem = metered(**changes, horizon=1, values=[ON])
    plan = sm.solve(problem)
    assert sm.advance(problem, plan, 1).x0 == pytest.approx(plan.x[-1])


def test_a_peak_whose_price_is_0_for_now_is_carried_too():
    problem = sm.Problem(
        dynamics=lambda t, x, u, v, p: [0], terminal_cost=lambda x, p: p.price * x[0],
        path_constraints=lambda t, x, u, v, p: [2 * v - x[0]],
        x0=[sm.Free(0, 20)], horizon=4, values=[OFF, ON], params={"price": 0},
    )  # fmt: skip
    assert sm.advance(problem, sm.Schedule([ON], [4]), 1).x0[0].low == pytest.approx(2)


def test_a_later_plan_may_raise_the_peak_and_gains_nothing_below_it():
    problem = metered(grid=1)
    plan = sm.solve(problem)
    assert plan.x[0, 1] == pytest.approx(6)
    later = sm.advance(problem, plan, 1)
    assert later.x0[1].low == pytest.approx(3)
    assert sm.solve(later, start=plan).x[0, 1] == pytest.approx(7)


def test_a_controller_keeps_the_highest_floor():
    controller = sm.Controller(metered(grid=1))
    steps = (0, [0], 0), (1, [1, None], 3), (1, [1, 2], 3), (1, np.array([1, 9]), 9)
    for t, x, floor in *steps, (2, [2, sm.Free(0, 5)], 9), (2, [2, sm.Free(10, 11)], 10):
        plan = controller.step(t, x)
        assert controller.problem.x0[1] == sm.Free(controller.problem.x0[1].low, 20)
        assert controller.problem.x0[1].low == pytest.approx(floor)
        assert plan.x[0, 1] == pytest.approx(max(floor, t + 6))
    assert [controller.step(t, [3, 25]).x[0, 1] for t in (3, 4)] == [20, 20]
    assert controller.problem.x0[1] == sm.Free(20, 20)
    with pytest.raises(sm.ProblemError, match=r"measured x\[1\]"):
        controller.step(5, [3, np.nan])
