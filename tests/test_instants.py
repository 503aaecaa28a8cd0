"""Jumps, spikes and narrow pulses in time and in the state: each is kept or refused."""

import casadi as ca
import numpy as np
import pytest
from truth import Fixed, integrator

import switched_mdt as sm

pytestmark = pytest.mark.every_case

PRICE = sm.Series(range(12), [23, 17, 9, 14, 14, 13, 21, 24, 27, 28, 28, 22], "hold")
STEP = sm.Series([0, 7, 12], [0, 1, 1], "hold")
PULSE = ca.interpolant("pulse", "linear", [[0, 6.6, 6.60001, 6.60002, 12]], [0, 0, 1, 0, 0])


def battery(due, **changes):
    """It must hold 2 wherever `due` is 1. The two cheapest hours before t = 6 cost 22."""
    keywords = {
        "running_cost": lambda t, x, u, v: v * PRICE(t),
        "path_constraints": lambda t, x, u, v: [2 * due(t) - x[0]],
        "horizon": 12,
        "min_dwell": 1,
    }
    return integrator(**keywords | changes)


AT_SEVEN = {
    "held data": STEP,
    "held data in minutes": lambda t: sm.Series([0, 420, 720], [0, 1, 1], "hold")(60 * t),
    "held data, rounded up": sm.Series([0, np.nextafter(7, 8), 12], [0, 1, 1], "hold"),
    "a comparison": lambda t: t >= 7,
    "an equality": lambda t: t == 7,
    "floor": lambda t: ca.floor(t / 7),
    "fmod": lambda t: (t > 1) * (ca.fmod(t, 7) < 0.5),
}


@pytest.mark.parametrize("form", AT_SEVEN)
def test_a_deadline_at_the_end_of_the_horizon_is_kept(form):
    problem = battery(AT_SEVEN[form], horizon=7)
    with pytest.raises(sm.SolveError, match=r"path_constraints\[0\] is 2 at t = 7"):
        sm.solve(problem, Fixed([0, 7]))
    assert sm.solve(problem, sm.Search(effort=0.2)).cost == pytest.approx(22, rel=1e-5)
    assert sm.relax(problem, 14).cost == pytest.approx(22, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "options"),
    [("minlp", {"master": [0, 1, 0]}), (sm.STO([0, 1, 0]), {"shooting": "multiple", "nodes": 21})],
)
def test_the_papers_methods_keep_that_deadline_too(method, options):
    assert sm.solve(battery(STEP, horizon=7), method, **options).x[-1, 0] > 2 - 1e-5


def test_a_deadline_that_the_end_misses_by_a_rounding_error():
    assert 0.1 + 0.7 < 0.8
    problem = integrator(
        running_cost=lambda t, x, u, v: v, start_time=0.1, horizon=0.7,
        path_constraints=lambda t, x, u, v: [0.5 * (t >= 0.8) - x[0]],
    )  # fmt: skip
    assert sm.solve(problem, sm.STO([0, 1])).cost == pytest.approx(0.5, rel=1e-5)


def test_what_begins_only_after_the_end_asks_for_nothing():
    assert sm.solve(battery(lambda t: t > 7, horizon=7), sm.STO([0])).cost == 0


def test_a_free_end_stops_short_of_a_deadline_or_meets_it():
    problem = battery(STEP, horizon=sm.Free(5, 9), running_cost=lambda t, x, u, v: 9 * v - 1)
    assert sm.solve(problem, Fixed([0, 6.999])).cost == pytest.approx(-6.999)
    assert sm.solve(problem, sm.STO([1, 0], [1, 7])).x[-1, 0] == pytest.approx(2, abs=1e-5)
    with pytest.raises(sm.SolveError, match="is 2 at t = 7"):
        sm.solve(problem, Fixed([0, 7]))


def test_a_limit_that_ends_as_the_horizon_begins_binds_the_start():
    problem = battery(lambda t: t <= 3, start_time=3, horizon=4)
    with pytest.raises(sm.SolveError, match="is 2 at t = 3"):
        sm.solve(problem, Fixed([0, 4]))
    assert sm.solve(problem.replace(x0=[2]), Fixed([0, 4])).cost == 0


def test_a_ban_on_the_inputs_may_begin_as_the_horizon_ends_and_a_note_says_so():
    problem = integrator(
        running_cost=lambda t, x, u, v: -v, horizon=7, min_dwell=1,
        path_constraints=lambda t, x, u, v: [x[0] - 9, v * STEP(t)],
    )  # fmt: skip
    solution = sm.solve(problem, sm.STO([1]))
    assert solution.cost == pytest.approx(-7)
    assert "path_constraints[1] changes just as the horizon ends" in str(solution)
    assert not sm.solve(problem, sm.STO([0])).stats.notes


SPIKES = {
    "==": lambda t: t == 6.6,
    "== that no float meets": lambda t: t - 100 == -93.40000000000002 + 3e-15,
    "!=": lambda t: 1 - (t != 6.6),
    "two comparisons": lambda t: ca.logic_and(t >= 6.6, t <= 6.6),
    "two strict ones": lambda t: 1 - (t < 6.6) - (t > 6.6),
    "sign": lambda t: 1 - ca.sign(t - 6.6) ** 2,
    "not": lambda t: ca.logic_not(t - 6.6),
    "if_else on a number": lambda t: ca.if_else(t - 6.6, 0, 1),
    "floor and ceil": lambda t: 1 + ca.floor(t / 20 + 0.67) - ca.ceil(t / 20 + 0.67),
    "fmod": lambda t: ca.fmod(t + 13.4, 20) == 0,
    "held data and a comparison": lambda t: STEP(t + 0.4) * (t <= 6.6),
}


@pytest.mark.parametrize("form", SPIKES)
def test_a_limit_on_one_instant_is_refused_where_it_is_broken(form):
    problem, words = battery(SPIKES[form]), r"at t = 6\.6, and applies at that instant only"
    with pytest.raises(sm.ProblemError, match=words):
        sm.solve(problem, sm.STO([0]))
    with pytest.raises(sm.ProblemError, match=words):
        sm.relax(problem, 12)
    assert sm.solve(problem, Fixed([0, 4.6, 12])).x[-1, 0] == pytest.approx(7.4)


NARROW = {
    "a window": lambda t: (t >= 6.6) * (t <= 6.60001),
    "fabs": lambda t: ca.fabs(t - 6.6) < 1e-5,
    "a square": lambda t: (t - 6.6) ** 2 < 1e-10,
    "a triangle": lambda t: ca.fmax(0, 1 - 1e5 * ca.fabs(t - 6.6)),
    "a bell": lambda t: ca.exp(-(((t - 6.6) / 1e-5) ** 2)),
    "a quotient": lambda t: 1 / (1 + 1e14 * (t - 6.6) ** 2),
    "two ramps": lambda t: (ca.tanh(1e7 * (t - 6.6)) - ca.tanh(1e7 * (t - 6.60001))) / 2,
    "remainder": lambda t: ca.remainder(t + 3.4, 20) < -9.99999,
    "copysign": lambda t: (ca.copysign(1, t - 6.6) - ca.copysign(1, t - 6.60001)) / 2,
    "atan2": lambda t: ca.atan2(6.6 - t, -1) < 1e-5 - np.pi,
    "an interpolant": PULSE,
    "a series on another clock": lambda t: sm.Series([0, 13.2, 13.20001, 24], [0, 1, 0, 0], "hold")(
        2 * t
    ),
}


@pytest.mark.parametrize("form", NARROW)
def test_a_narrow_limit_in_time_is_kept(form):
    problem = battery(NARROW[form])
    with pytest.raises(sm.SolveError, match=r"path_constraints\[0\] is 2 at t = 6\.(6|59999)"):
        sm.solve(problem, Fixed([0, 12]))
    assert sm.solve(problem, sm.STO([0, 1, 0], [2, 1, 9])).cost == pytest.approx(23, rel=1e-5)


@pytest.mark.parametrize(
    ("form", "area"),
    [("a window", 1), ("a square", 2), ("a triangle", 1), ("a bell", np.pi**0.5), ("two ramps", 1),
     ("an interpolant", 1), ("a series on another clock", 0.5)],
)  # fmt: skip
def test_a_narrow_pulse_in_the_dynamics_is_integrated(form, area):
    problem = integrator(dynamics=lambda t, x, u, v: [1e5 * NARROW[form](t)], horizon=12)
    assert sm.simulate(problem, sm.Schedule([0], [12])).x[-1, 0] == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize("form", [*list(SPIKES)[:-1], *list(NARROW)[:-2]])
def test_the_same_forms_of_a_state_are_seen(form):
    problem = battery(
        STEP, dynamics=lambda t, x, u, v: [v, 1], x0=[0, 0],
        path_constraints=lambda t, x, u, v: [2 * (SPIKES | NARROW)[form](x[1]) - x[0]],
    )  # fmt: skip
    with pytest.raises(
        sm.ProblemError if form in SPIKES else sm.SolveError, match=r"at t = 6\.[56]"
    ):
        sm.solve(problem, Fixed([0, 12]))
    assert sm.solve(problem, Fixed([0, 4.5, 12])).x[-1, 0] == pytest.approx(7.5)


@pytest.mark.parametrize(
    "harmless",
    [
        lambda t, x, v: (t < 7) * (x[0] - 20) + (t > 7) * (x[0] - 30),
        lambda t, x, v: ca.if_else(t == 0, 1, ca.sin(t) / t) - 2,
        lambda t, x, v: ca.sin(t - 3.3) / (t - 3.3) - 2,
        lambda t, x, v: v * (t >= 3) * (t <= 5),
        lambda t, x, v: ca.fabs(ca.sin(t) ** 2 + ca.cos(t) ** 2 - 1) - 1,
        lambda t, x, v: (ca.sin(300 * t) > 0) * (x[0] - 20),
    ],
)
def test_steps_that_do_no_harm_are_let_through(harmless):
    problem = battery(STEP, path_constraints=lambda t, x, u, v: [harmless(t, x, v)])
    assert sm.solve(problem, Fixed([0, 5, 12])).x[-1, 0] == pytest.approx(7)


@pytest.mark.lengthy
def test_a_model_that_jumps_too_often_is_refused():
    with pytest.raises(sm.ProblemError, match="too often to be checked"):
        battery(lambda t: ca.fmod(t, 1e-5) < 5e-6)


@pytest.mark.parametrize(
    "argument",
    [lambda t: t / 0.9, lambda t: t - 1, lambda t: t**2 / 10, lambda t: 13 * ca.sin(t / 4)],
)
def test_any_argument_in_time_is_checked_against_the_data(argument):
    with pytest.raises(sm.ProblemError, match="A Series covers 0 to 12, but the model reads it"):
        integrator(running_cost=lambda t, x, u, v: v * PRICE(argument(t)), horizon=12)


@pytest.mark.parametrize(
    ("rate", "horizon", "times"),
    [
        (lambda t, x: PRICE(t / 3600) / 3600, 12 * 3600, 1),
        (lambda t, x: PRICE(ca.fmod(t, 12)), 36, 3),
        (lambda t, x: PRICE(12 - t), 12, 1),
        (lambda t, x: PRICE(ca.sqrt(t)) / ca.fmax(2 * ca.floor(ca.sqrt(t)) + 1, 1), 144, 1),
        (lambda t, x: ca.if_else(t < 2, 0, PRICE(t - 2) * (1 + x[0])), 14, 1),
        (lambda t, x: ca.sum1(PRICE(ca.vertcat(t, 12 - t))), 12, 2),
    ],
)
def test_data_on_another_clock_integrate_exactly(rate, horizon, times):
    problem = integrator(running_cost=lambda t, x, u, v: rate(t, x), horizon=horizon)
    cost = sm.simulate(problem, sm.Schedule([0], [horizon])).cost
    assert cost == pytest.approx(times * PRICE.data.sum(), rel=1e-9)


def test_switches_land_on_the_jumps_of_data_in_seconds():
    problem = battery(
        STEP, running_cost=lambda t, x, u, v: v * (PRICE(t / 3600) - 15), path_constraints=None,
        horizon=12 * 3600, min_dwell=3600,
    )  # fmt: skip
    times = sm.solve(problem, sm.Search(effort=0.2)).schedule.switching_times
    assert times / 3600 == pytest.approx([2, 6], abs=1e-6)


@pytest.mark.parametrize(
    "step",
    [
        lambda u: ca.if_else(u > 0.5, -1, 1),
        lambda u: 0.5 - ca.floor(u + 0.5),
        lambda u: ca.sign(0.5 - u),
        lambda u: ca.fmod(u + 1.5, 2) - 1.4,
        lambda u: 1 - 2 * (u == 1),
        lambda u: 1 - 2 * STEP(8 * u),
    ],
)
def test_a_step_in_a_control_closes_no_window(step):
    problem = integrator(control_bounds=[(0, 2)], path_constraints=lambda t, x, u, v: [step(u[0])])
    assert not problem.rulebook.windows


def test_a_very_short_window_is_found():
    problem = integrator(path_constraints=lambda t, x, u, v: [v * (t - 1.3) * (t - 1.3001)])
    assert problem.rulebook.windows[1] == pytest.approx(np.array([[1.3, 1.3001]]), abs=1e-10)


def test_the_relaxation_of_many_values_keeps_a_step_in_the_state():
    # Only the value 9 does anything, and only once x is above 1.
    problem = integrator(
        dynamics=lambda t, x, u, v: [1, (v == 9) * (x[0] > 1)], x0=[0, 0], values=range(10),
        running_cost=None, terminal_cost=lambda x: -x[1],
    )  # fmt: skip
    assert sm.relax(problem, 20).cost == pytest.approx(-3, abs=1e-3)
