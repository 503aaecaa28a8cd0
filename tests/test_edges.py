"""The edges of what is accepted: just inside a tolerance, just outside it, and in other units."""

import casadi as ca
import numpy as np
import pytest
from truth import integrator

import switched_mdt as sm
from switched_mdt.model.feasibility import feasible_sequence
from switched_mdt.model.schedule import time_text
from switched_mdt.results.plots import plot_timelines


def test_schedules_differ_by_their_values_lengths_or_start():
    schedule = sm.Schedule([0, 1], [1, 3], 2)
    assert schedule == sm.Schedule([0, 1], [1.0, 3.0], 2.0)
    for other in ([1, 0], [1, 3], 2), ([0, 1], [3, 1], 2), ([0, 1], [1, 3], 0), ([0], [4], 2):
        assert schedule != sm.Schedule(*other)


def test_a_time_far_from_zero_shows_six_digits_of_the_span():
    assert time_text(1000.123456789, 100) == "1000.123"
    assert time_text(1000.123456789, 0.1) == "1000.123457"


@pytest.mark.parametrize("side", [0, 1])
def test_controls_may_miss_an_end_by_a_rounding_error_only(side):
    problem = integrator(dynamics=lambda t, x, u, v: [u[0]], control_bounds=[(0, 1)])

    def final_state(missing):
        times = np.array([0.0, 4.0]) + missing * np.array([1 - side, -side])
        return sm.simulate(problem, sm.Schedule([0], [4]), sm.Controls(times, [1])).x[-1, 0]

    assert final_state(1e-12) == pytest.approx(4)
    with pytest.raises(sm.ProblemError, match="cover the whole"):
        final_state(0.01)


@pytest.mark.parametrize("side", [-1, 1])
def test_data_may_miss_an_end_by_a_rounding_error_only(side):
    series = sm.Series([0, 4], [1, 1], "linear")

    def reading(shift):
        return integrator(running_cost=lambda t, x, u, v: series(t + side * shift))

    assert sm.simulate(reading(1e-9), sm.Schedule([0], [4])).cost == pytest.approx(4)
    with pytest.raises(sm.ProblemError, match="Series"):
        reading(0.01)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_feasible_sequence_is_found_in_any_unit_of_time(unit):
    problem = integrator(horizon=4 * unit, min_dwell=unit, rules=[sm.MaxDwell(unit)])
    assert len(feasible_sequence(problem.rulebook).sequence) == 4


def test_the_past_is_blamed_only_if_it_is_at_fault():
    hopeless = integrator(rules=[sm.MaxDwell(1), sm.MaxSwitches(1)], previous=(0, 0.5))
    owing = integrator(rules=[sm.MaxDwell(2), sm.MaxSwitches(1)], previous=(0, 0.5))
    for problem, blamed in (hopeless, False), (owing, True):
        with pytest.raises(sm.SolveError, match="no feasible schedule") as error:
            sm.solve(problem)
        assert ("previous" in str(error.value)) == blamed


def test_a_value_is_available_while_its_controls_can_meet_the_demand():
    problem = integrator(
        path_constraints=lambda t, x, u, v: [v * (t - u[0])], control_bounds=[(1, 3)]
    )
    assert problem.rulebook.windows_of(1) == pytest.approx(np.array([[0, 3]]))


def test_free_entries_may_come_in_an_array():
    problem = integrator(x0=np.array([sm.Free(-1, 2)], object))
    assert problem.x0_limits.tolist() == [[-1], [2]]


def test_a_model_that_returns_another_kind_of_symbol_is_refused():
    with pytest.raises(sm.ProblemError, match="MX"):
        integrator(running_cost=lambda t, x, u, v: ca.MX.sym("p"))
    constant = integrator(running_cost=lambda t, x, u, v: ca.MX(2))
    assert sm.simulate(constant, sm.Schedule([0], [4])).cost == pytest.approx(8)


def test_each_switch_is_plotted_in_its_own_lane():
    problem = integrator(
        dynamics=lambda t, x, u, v: [v.a], values=sm.Switches(a=[0, 1], b=[0, 1]), start_time=1
    )
    lanes = sm.simulate(problem, sm.Schedule([(0, 1), (1, 0)], [1, 3], 1)).plot().axes[-2:]
    assert [lane.patches[0].get_data().values.tolist() for lane in lanes] == [[0, 1], [1, 0]]
    assert (lanes[-1].get_xlabel(), lanes[-1].get_xlim()) == ("time", (1, 5))


def test_the_error_says_how_far_any_schedule_gets():
    bans = [sm.Unavailable(0, 1), sm.Unavailable(1, 0, 0.5), sm.Unavailable(1, 3)]
    problem = integrator(
        values=range(3), rules=[*bans, sm.Unavailable(2, 0, 2), sm.Forbid([0, 1], 2)]
    )
    with pytest.raises(sm.SolveError, match=r"None gets past t = 3\."):
        sm.solve(problem)


def test_a_timelines_labels_stand_in_the_middle_of_their_bars():
    axis = plot_timelines({"pump": sm.Schedule([0, 1], [1, 3], 2)}, [0, 1])
    assert [text.get_position()[0] for text in axis.texts] == [2.5, 4.5]
