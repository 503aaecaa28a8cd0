"""Inputs that are easily taken for something else: labels, clocks, durations, users' words."""

import collections
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
from truth import Fixed, integrator

import switched_mdt as sm
from switched_mdt.experiments.commentary import describe_run
from switched_mdt.results.tables import text_from_cell, text_to_cell

HOUSE = integrator(dynamics=lambda t, x, u, v: [v, 0], x0=[0, 0], state_names=["tank", "room"])
READINGS = {"room": 20, "time": 7, "tank": 40}


@pytest.mark.parametrize(
    "row",
    [
        READINGS,
        pd.Series(READINGS),
        pd.DataFrame([READINGS]),
        pd.Series(READINGS).to_frame(),
        collections.namedtuple("Row", READINGS)(**READINGS),
        pd.Series([40, 20]),
    ],
    ids=lambda row: type(row).__name__,
)
def test_a_labelled_state_is_read_by_its_labels(row):
    assert HOUSE.replace(x0=row).x0.tolist() == [40, 20]
    assert sm.Controller(HOUSE, Fixed([0, 4])).step(0, row).x[0].tolist() == [40, 20]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"x0": pd.Series({"room": 20, "tnak": 40})}, "what 'tank' is"),
        ({"x0": pd.Series([1, 2, 3], ["room", "tank", "tank"])}, "once"),
        ({"x0": pd.Series({"b": 1, "a": 2}), "state_names": None}, "Set state_names"),
        ({"params": {"power": pd.Series({1: 2.0, 0: 0.0})}}, "power.*has labels"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(changes, words):
    with pytest.raises(sm.ProblemError, match=words):
        HOUSE.replace(**changes)


def test_labelled_controls_are_read_by_their_labels():
    problem = integrator(
        running_cost=lambda t, x, u, v: u[0], control_bounds=[(0, 9)] * 2, control_names=["a", "b"]
    )
    controls = sm.Controls([0, 4], pd.DataFrame({"b": [2], "a": [1]}))
    assert sm.simulate(problem, sm.Schedule([0], [4]), controls).cost == pytest.approx(4)


def resting(previous, start_time):
    """It rests for 12 at most, and would rather rest."""
    return sm.Problem(
        x0=[], running_cost=lambda t, x, u, v: v, start_time=start_time, horizon=12, values=[0, 1],
        rules=[sm.MaxDwell(12, [0])], min_dwell={1: 1}, last_mode="free", previous=previous,
    )  # fmt: skip


@pytest.mark.parametrize("clock", [0, -1, 1.7e9])
def test_a_previous_schedule_is_cut_at_the_start(clock):
    today = sm.Schedule([1, 0, 1], [5, 12, 6], start_time=clock + 1)
    problem = resting(today, clock + 16)
    assert problem.rulebook.past == sm.Schedule([1, 0], [5, 10])
    assert problem.replace(start_time=clock + 18).rulebook.past == sm.Schedule([1, 0], [5, 12])
    with pytest.raises(sm.SolveError, match="MaxDwell"):
        sm.solve(problem, Fixed([0, 3, 4, 12]))


@pytest.mark.parametrize(("own", "start"), [(0, 16), (1, 16), (20, 16)])
def test_a_previous_schedule_that_misses_the_start_is_refused(own, start):
    with pytest.raises(sm.ProblemError, match=r"previous runs from .* start_time 16"):
        resting(sm.Schedule([1, 0], [5, 4], own), start)


def test_a_previous_schedule_with_no_clock_leads_up_to_any_start():
    for start in 0, 3, 16:
        assert resting(sm.Schedule([1, 0], [5, 4]), start).rulebook.past.dwell_times[-1] == 4
    moved = resting(sm.Schedule([1, 0], [5, 4], 7), 16).replace(start_time=30)
    assert moved.previous == sm.Schedule([1, 0], [5, 4], 21)


@pytest.mark.parametrize("clock", [0, 45_000, 1.7e9])
def test_the_start_of_a_slot_has_that_slots_inputs(clock):
    slots, typed = np.arange(400), clock + np.arange(400) / 10
    schedule = sm.Schedule(slots.tolist(), np.full(400, 0.1), clock)
    assert schedule.value(typed) == slots.tolist()
    assert sm.Controls(schedule.edges, slots)(typed).ravel().tolist() == slots.tolist()
    assert sm.Series(schedule.edges[:-1], slots, "hold")(typed).tolist() == slots.tolist()
    assert schedule.value(typed[1:] - 1e-5) == slots[:-1].tolist()


@pytest.mark.parametrize("one", [1, True, np.float64(1), np.int64(1)], ids=repr)
@pytest.mark.parametrize("window", [lambda t, v: v * (t < 2), lambda t, v: (t < 2) * v])
@pytest.mark.every_case
def test_a_comparison_times_the_value_1_is_a_window(one, window):
    problem = integrator(path_constraints=lambda t, x, u, v: [window(t, one if v else 0)])
    assert problem.rulebook.windows[1] == pytest.approx(np.array([[2, 4]]))


def test_a_bare_comparison_is_refused_for_a_single_value_too():
    with pytest.raises(sm.ProblemError, match="a comparison for the value 1"):
        integrator(path_constraints=lambda t, x, u, v: [2 * x[0], t <= 2] if v else [])


@pytest.mark.parametrize(
    "rule",
    [sm.MaxStarts(1, [1]), sm.MaxStarts(1, 1, per=4), sm.MinDwell(1.5), sm.Forbid([1, 2], 0)],
    ids=repr,
)
def test_a_rule_may_return_the_limits_of_a_built_in_one(rule):
    class Own(sm.Rule):
        def limits(self):
            return rule.limits()

    problem = integrator(values=[0, 1, 2], rules=[Own()])
    assert sm.solve(problem, Fixed([0, 2, 4])).cost > 0
    with pytest.raises(sm.SolveError, match="Own"):
        sm.solve(problem, Fixed([0, 1, 2, 3, 4]))


@pytest.mark.parametrize("unit", ["PT0.25H", "0,25h", "P0.5D", "1.5.5h", "2 1:00:00", "1-2h"])
def test_a_duration_that_pandas_would_misread_is_refused(unit):
    with pytest.raises(sm.ProblemError, match="unit must be"):
        sm.Schedule([1], [4]).to_pandas("2025-03-01", unit)


@pytest.mark.parametrize("unit", ["PT15M", "0.25h", "15 min", "0 days 00:15:00", "PT900.0S"])
def test_a_quarter_of_an_hour_in_the_forms_that_it_reads(unit):
    assert sm.Schedule([1], [4]).to_pandas("2025-03-01", unit).end[0].hour == 1


@pytest.mark.parametrize("zone", ["Europe", ""])
def test_a_folder_is_no_time_zone(zone):
    with pytest.raises(sm.ProblemError, match="tz must be"):
        sm.Schedule([1], [4]).to_pandas("2025-03-01", "h", zone)


def test_a_cell_of_text_is_named_by_its_date():
    column = pd.Series(["6.1", "-", "5.5"], pd.date_range("2024-11-12", periods=3, freq="h"))
    with pytest.raises(sm.ProblemError, match="'-' at 2024-11-12 01:00"):
        sm.Series.from_pandas(column, "2024-11-12", "h")


def test_the_advice_on_mixed_offsets_leads_back_to_local_time():
    stamps = [pd.Timestamp("2025-10-26 02:00+02:00"), pd.Timestamp("2025-10-26 02:00+01:00")]
    with pytest.raises(sm.ProblemError, match=r"utc=True.*tz_convert"):
        sm.Series.from_pandas(pd.Series([1, 2], stamps), "2025-10-26", "h")


@pytest.mark.parametrize("name", ["Jan 15", "15-Jul", "6 AM", "6:30pm", "SEPT2", "3. März", "#N/A"])
def test_a_name_that_a_spreadsheet_would_convert_stays_text(name):
    assert text_to_cell(name) == f"text({name!r})"
    assert text_from_cell(text_to_cell(name)) == name


def test_other_names_stay_bare_and_a_switchs_name_reads_back(tmp_path):
    names = ["x1", "market 1", "May", "6 pumps", ""]
    assert list(map(text_to_cell, names)) == names
    schedule = sm.Schedule(list(sm.Switches(mar1=[0, 1])), [1, 2])
    sm.write_schedule(schedule, tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text("utf-8").startswith("text('mar1'),")
    assert sm.read_schedule(tmp_path / "s.csv") == schedule


LABELS = ["<off>", "*$5 or $_9_*"]


def labelled():
    class Named(Fixed):
        name = "at_$5_or_$9_"

    problem = integrator(dynamics=lambda t, x, u, v: [v == LABELS[1]], values=LABELS)
    return problem, sm.solve(problem, Named([0, 2, 4]))


def test_labels_stay_text_in_a_table_and_a_title():
    _, solution = labelled()
    solution.plot().savefig(io.BytesIO())
    page = solution._repr_html_()
    assert "&lt;off&gt;" in page
    assert "$" not in re.sub(r"<span class='tex2jax_ignore mathjax_ignore'>.*?</span>", "", page)


@pytest.mark.book
def test_labels_stay_text_in_a_chapters_commentary():
    to_html = pytest.importorskip("nbconvert.filters").markdown2html
    problem, solution = labelled()
    page = to_html(describe_run(problem, {"_mine_": solution}))
    shown = html.unescape(re.sub(r"<[^>]*>", "", page))
    assert all(text in shown for text in ["_mine_", ", ".join(LABELS)])
    assert "mathjax_ignore" in page
