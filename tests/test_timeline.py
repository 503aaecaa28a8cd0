"""What a problem knows of its own functions: their jumps, pulses, data, windows and constraints."""

import casadi as ca
import numpy as np
import pytest
from truth import integrator

import switched_mdt as sm

#: A unit of time, and a start in that unit.
CLOCKS = pytest.mark.parametrize(("unit", "start"), [(1, 0), (1e-6, 7), (1e6, -9), (1, 1000)])


def timed(unit, start, cost=None, **changes):
    """A horizon of 4 units. `cost` is a function of the units since the start."""
    running_cost = cost and (lambda t, x, u, v: cost(t / unit - start))
    return integrator(
        running_cost=running_cost, horizon=4 * unit, start_time=start * unit, **changes
    )


@CLOCKS
def test_steps_in_time_are_found_once_and_counted_from_the_start(unit, start):
    # The first and last lie on the ends, and the two near 1 are one.
    places = 1e-10, 1, 1 + 1e-12, 1.001, 4 - 1e-10, 5
    problem = timed(unit, start, lambda s: sum(s > place for place in places))
    timeline = problem.timeline
    assert timeline.jumps / unit == pytest.approx([1, 1.001])
    assert set((timeline.breaks / unit).round(6)) == {0, 1, 1.001, 4}
    assert timeline.closing == pytest.approx((start + 4) * unit)
    assert not len(timeline.landmarks)


@CLOCKS
def test_steps_just_outside_the_horizon_lie_on_its_ends(unit, start):
    timeline = timed(unit, start, lambda s: (s > -2e-9) + (s > 4 + 2e-9)).timeline
    assert set((timeline.breaks / unit).round(6)) == {0, 4}
    assert timed(unit, start, lambda s: (s > -1e-6) + (s > 4 + 1e-6)).timeline.closing is None


@CLOCKS
def test_a_narrow_pulse_has_a_landmark(unit, start):
    timeline = timed(unit, start, lambda s: ca.exp(-(((s - 2.71) / 1e-5) ** 2))).timeline
    assert np.abs(timeline.landmarks / unit - 2.71).min() < 1e-7
    assert not len(timed(unit, start, ca.sin).timeline.landmarks)


def test_a_wave_in_a_constraint_has_its_peaks_marked():
    problem = integrator(path_constraints=lambda t, x, u, v: [x[0] + ca.sin(t) - 9])
    assert np.abs(problem.timeline.landmarks - np.pi / 2).min() < 1e-7


def test_a_square_wave_that_is_faster_than_the_first_probes_loses_no_jump():
    problem = timed(1, 0, lambda s: ca.floor(600 * s + 0.5) + (s > 2.00001))
    assert len(problem.timeline.jumps) == 2401


@CLOCKS
def test_data_give_their_own_times(unit, start):
    times = (start + np.array([0, 1, 2.5, 4])) * unit
    held, joined = (
        sm.Series(times, [1, 2, 3, 4], "hold"),
        sm.Series(times + unit * np.array([0, 1, 1, 0]), times),
    )
    steps = times[1] + 1e-10 * unit, times[0] + unit / 2
    problem = integrator(
        running_cost=lambda t, x, u, v: held(t) + joined(t) + sum(t > step for step in steps),
        horizon=4 * unit, start_time=start * unit,
    )  # fmt: skip
    assert problem.data_times("hold") / unit == pytest.approx([1, 2.5])
    assert problem.data_times() / unit == pytest.approx([1, 2, 2.5, 3.5])
    assert problem.all_jumps() / unit == pytest.approx([0.5, 1, 2.5])
    assert problem.timeline.closing == times[-1]


def test_each_argument_of_a_series_is_read_on_its_own():
    held = sm.Series([0, 3, 6], [1, 10, 100], "hold")
    problem = timed(1, 0, lambda s: held(s) + held(2 * s) + held(s + 0.5))
    assert problem.data_times() == pytest.approx([1.5, 2.5, 3])
    assert sm.simulate(problem, sm.Schedule([0], [4])).cost == pytest.approx(13 + 116.5 + 17.5)


def test_the_knots_of_a_table_and_steps_inside_an_argument_are_marked():
    table = ca.interpolant("table", "linear", [[0, 1.234, 5]], [0, 1, 2])
    assert np.abs(timed(1, 0, table).timeline.marks - 1.234).min() < 1e-9
    held = sm.Series([0, 9], [1, 2], "hold")
    problem = timed(1, 0, lambda s: held(s) + held(ca.fmod(s, 3)))
    assert problem.timeline.jumps == pytest.approx([3])


@pytest.mark.parametrize(("kind", "end"), [("linear", -1), ("hold", 1)])
def test_a_series_ends_with_its_data_and_is_flat_beyond(kind, end):
    series, x = sm.Series([-4, -3, -1], [1, 2, 5], kind), ca.SX.sym("x")
    read = ca.Function("read", [x], [series(x)])
    assert (series.end, float(read(-50)), float(read(50))) == (end, 1, 5)


@CLOCKS
@pytest.mark.parametrize("side", [-1, 1])
def test_data_may_miss_an_end_by_a_rounding_error_in_any_unit(unit, start, side):
    def reading(shift):
        series = sm.Series((start + np.array([0, 4]) + side * shift) * unit, [1, 1])
        return timed(unit, start).replace(running_cost=lambda t, x, u, v: series(t))

    assert reading(1e-9).timeline.uncovered[0] == np.inf
    with pytest.raises(sm.ProblemError, match="A Series covers"):
        reading(1e-7)


def windows(rows, bounds=((1, 3),), **changes):
    """When the value 1 is available. Only it must keep the `rows`."""
    problem = integrator(
        path_constraints=lambda t, x, u, v: rows(t, u) if v else [],
        control_bounds=bounds,
        **changes,
    )
    assert 0 not in problem.rulebook.windows
    return problem.rulebook.windows_of(1).round(6).tolist()


@pytest.mark.parametrize(
    ("rows", "bounds", "expected"),
    [
        (lambda t, u: [t - 1.25 * u[0]], [(1, 2)], [[0, 2.5]]),
        (lambda t, u: [2 * u[0] - t, -1], [(1, 3)], [[2, 4]]),
        (lambda t, u: [t - u[0] ** 2], [(0, 1)], [[0, 4]]),
        (lambda t, u: [t - u[0], u[0] - 2, u[1] - 5], [(-9, 9), (0, 1)], [[0, 2]]),
        (lambda t, u: [t - 5 - u[0], u[0] + 2], [(-np.inf, np.inf)], [[0, 3]]),
        (lambda t, u: [ca.fabs(t - 2) - 1], [], [[1, 3]]),
    ],
)
def test_a_value_is_available_while_some_controls_meet_all_constraints(rows, bounds, expected):
    assert windows(rows, bounds) == expected


@CLOCKS
def test_a_window_between_two_curves_in_any_unit(unit, start):
    def rows(t, x, u, v):
        s = t / unit - start
        return [ca.if_else(s < 3, ca.cos(s) - 0.5, 3.0001 - s)]

    found = timed(unit, start, path_constraints=rows).rulebook.windows_of(0) / unit
    assert found == pytest.approx(np.array([[np.pi / 3, 3], [3.0001, 4]]))


HELD = sm.Series([0, 2, 4], [1, 2, 3], "hold")


@pytest.mark.parametrize(
    ("rows", "flags"),
    [
        (lambda t, x, u, v: [x[0] - 9], {"on_state"}),
        (lambda t, x, u, v: [x[0] - 9 - v], {"on_state", "varies", "jumps"}),
        (lambda t, x, u, v: [x[0] - u[0]], {"reads_controls", "jumps"}),
        (lambda t, x, u, v: [-u[0]], {"reads_controls", "jumps"}),
        (lambda t, x, u, v: [x[0] - HELD(t), t - 9],
         {"on_state", "reads_held_data", "jumps", "steps_in_time", "closing"}),
        (lambda t, x, u, v: [x[0] - (t < 2)], {"on_state", "steps_in_time"}),
        (lambda t, x, u, v: [HELD(t) - 9], {"steps_in_time"}),
        (None, set()),
    ],
)  # fmt: skip
def test_what_path_constraints_read(rows, flags):
    problem = integrator(path_constraints=rows, control_bounds=[(0, 1)])
    names = "on_state", "varies", "jumps", "reads_controls", "reads_held_data", "steps_in_time"
    found = {name for name in names if np.any(getattr(problem.plant, f"path_{name}"))}
    assert found | ({"closing"} if problem.checks_closing else set()) == flags
    assert problem.constrained == bool(rows)


def test_optimisers_see_no_constraint_that_time_alone_decides():
    def seen(rows):
        plant = integrator(path_constraints=rows).plant
        return [g([3, 3], 5, []).nonzeros() for g in plant.steered_paths]

    assert seen(lambda t, x, u, v: [v * t]) == []
    assert seen(lambda t, x, u, v: [t, x[0]] if v else [x[0]]) == [[5, -1], [-1, 5]]
    assert seen(lambda t, x, u, v: [t] if v else [x[0]]) == [[5], [-1]]
    assert seen(lambda t, x, u, v: [x[0]] * (1 + v)) == [[5, -1], [5, 5]]


@pytest.mark.parametrize(
    ("change", "jumps"),
    [
        (lambda t, x: ca.sign(x[0]), True),
        (lambda t, x: x[0] * (t > 1), False),
        (lambda t, x: 1, False),
    ],
)
def test_only_a_step_of_the_dynamics_in_the_state_can_make_it_stick(change, jumps):
    problem = integrator(
        dynamics=lambda t, x, u, v: [0, change(t, x)], x0=[0, 0],
        running_cost=lambda t, x, u, v: ca.sign(x[0]),
    )  # fmt: skip
    assert problem.plant.jumps_with_state == jumps


def test_the_function_that_is_undefined_at_the_start_is_named():
    with pytest.raises(sm.ProblemError, match="running_cost gives NaN"):
        integrator(running_cost=lambda t, x, u, v: 1 / x[0])
    with pytest.raises(sm.ProblemError, match="dynamics gives NaN"):
        integrator(dynamics=lambda t, x, u, v: [1, ca.sqrt(x[1])], x0=[0, -1])
    assert integrator(dynamics=lambda t, x, u, v: [ca.sqrt(x[0])], x0=[-1e-9]).x0 < 0


def test_soft_limits_are_priced_on_the_way_and_at_the_end():
    on_the_way = {"path_constraints": lambda t, x, u, v: [sm.Soft(x[0] - 2, 3), x[0] - 9]}
    at_the_end = {"terminal_constraints": lambda x: np.array([sm.Soft(sm.Equal(x[0], 5), 7)])}
    unbroken = {"terminal_constraints": lambda x: [sm.Soft(x[0] - 5, 7)]}
    for changes, price in (on_the_way, 6), (at_the_end, 7), (unbroken, 0):
        problem = integrator(running_cost=lambda *_: 1, terminal_cost=lambda x: 2, **changes)
        run = sm.simulate(problem, sm.Schedule([1], [4]))
        assert (run.cost, run.soft_cost) == pytest.approx((6 + price, price))
        assert ("for soft constraints" in repr(run)) == bool(price)


def test_a_variant_traces_the_model_again_only_if_it_must():
    problem = integrator(dynamics=lambda t, x, u, v: x, running_cost=None)
    assert problem.replace(x0=[3]).plant is problem.plant
    assert problem.replace(x0=[3, 4]).plant.nx == 2
