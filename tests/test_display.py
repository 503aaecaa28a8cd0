"""What a result shows: its text, its notes, its figures and the details of its files."""

import dataclasses
import io
import itertools
import json
import math

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import Fixed, integrator

import switched_mdt as sm
from switched_mdt.methods.base import Proposal
from switched_mdt.results import canvas, tables
from switched_mdt.results.plots import plot_timelines


class Claiming(Fixed):
    """Holds the value 1, and reports the given statistics."""

    def __init__(self, **stats):
        super().__init__([0, 4], [1])
        self.stats = stats

    def propose(self, request):
        return Proposal(super().propose(request).plan, "converged", self.stats)


def costing(cost, **stats):
    return sm.solve(integrator(running_cost=lambda *_: cost / 4), Claiming(**stats))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_note_says_when_the_optimiser_was_off_by_over_a_hundredth(unit):
    assert not costing(unit, objective=1.009 * unit).stats.notes
    assert "grid is coarse" in costing(unit, objective=1.011 * unit).stats.notes[0]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_near_a_cost_of_zero_the_optimiser_is_judged_by_the_problems_own_size(unit):
    cancelling = integrator(running_cost=lambda t, x, u, v: unit * (t - 2), x0=[1e9 * unit])
    assert not sm.solve(cancelling, Claiming(objective=0.01 * unit)).stats.notes
    free = integrator(
        dynamics=lambda t, x, u, v: [0, 0],
        running_cost=lambda t, x, u, v: unit * (1 - v),
        x0=[0, 0],
    )
    for objective, count in (1e-10, 0), (1e-9, 1):
        assert len(sm.solve(free, Claiming(objective=objective * unit)).stats.notes) == count


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_gap_to_the_relaxed_cost(unit):
    assert costing(unit, relaxed_cost=0.8 * unit).gap == pytest.approx(0.25)
    assert costing(unit, relaxed_cost=1e-5 * unit).gap > 0
    assert costing(unit, relaxed_cost=1e-7 * unit).gap is None
    assert not costing(unit, relaxed_cost=1.005 * unit).stats.notes
    assert "beats the relaxed" in costing(unit, relaxed_cost=1.02 * unit).stats.notes[0]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_root_that_is_clearly_negative_is_refused(unit):
    def solve(beyond):
        problem = integrator(running_cost=lambda t, x, u, v: ca.sqrt(unit * (4 - beyond - x[0])))
        return sm.solve(problem, Claiming())

    assert not solve(1e-6).stats.notes
    with pytest.raises(sm.SolveError, match="domain of its root"):
        solve(1e-4)


def test_the_times_in_the_statistics_are_parts_of_the_whole(monkeypatch):
    clock = itertools.count(1000)
    monkeypatch.setattr("time.process_time", lambda: float(next(clock)))
    for result in (lambda: costing(1)), (lambda: sm.relax(integrator(), 2)):
        began, stats, ended = next(clock), result().stats, next(clock)
        parts = stats.build_time, stats.solve_time, stats.verify_time
        assert min(parts) > 0
        assert ended - began - 6 <= sum(parts) < ended - began


def test_only_a_short_last_mode_is_waived_and_marked():
    problem = integrator(min_dwell=1)
    admissible, short = (sm.solve(problem, Fixed([0, t, 4], waiver=True)) for t in (2, 3.5))
    assert ["shorter than" in repr(each) for each in (admissible, short)] == [False, True]
    mark = short.plot().axes[-1].patches[-1]
    corners = mark.get_patch_transform().transform(mark.get_path().vertices)
    assert set(corners[:, 0]) == {3.5, 4}
    with pytest.raises(sm.SolveError):
        sm.solve(problem, Fixed([0, 3.5, 4]))


@pytest.mark.parametrize(("modes", "hidden"), [(30, 0), (31, 1)])
def test_a_long_table_shows_its_first_and_last_modes(modes, hidden):
    run = sm.simulate(integrator(horizon=modes), sm.Schedule(np.arange(modes) % 2, [1] * modes))
    lines = repr(run).splitlines()[1:]
    assert (len(lines), lines[0]) == (31, "  value  from  for")
    assert [line.split() for line in lines].count(["…"] * 3) == hidden
    assert lines[-4].split()[1] == str(modes - 4)


def test_the_panels_of_a_plot():
    problem = integrator(
        dynamics=lambda t, x, u, v: [v.a], values=sm.Switches(a=[0, 1], b=[0, 1, 2]),
        control_bounds=[(0, 1)], start_time=1,
    )  # fmt: skip
    schedule = sm.Schedule([(0, 1), (1, 0)], [1, 3], 1)
    figure = sm.simulate(problem, schedule, sm.Controls([1, 5], [1])).plot()
    states, _, first, second = figure.axes
    assert [axis.get_ylabel() for axis in figure.axes] == ["states", "controls", "a", "b"]
    assert [lane.patches[0].get_data().values.tolist() for lane in (first, second)] == [
        [0, 1],
        [1, 0],
    ]
    assert (second.get_xlabel(), second.get_xlim()) == ("time", (1, 5))
    # Every setting has the same room, with a margin that keeps its line off the frame.
    assert second.get_ylim() == pytest.approx((-0.4, 2.4))
    heights = states.get_gridspec().get_height_ratios()
    assert heights == pytest.approx([2.4, 1.2, 0.64, 0.86])
    assert figure.get_figheight() > sum(heights)
    assert states.get_legend() is not None


def test_a_lane_of_plain_values_is_taller_and_names_them():
    problem = integrator(dynamics=lambda *_: [0], values=[(0, 1), (1, 0)])
    figure = sm.simulate(problem, sm.Schedule([(0, 1)], [4])).plot(["_level"])
    assert figure.axes[0].get_gridspec().get_height_ratios() == pytest.approx([2.4, 0.94])
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == ["_level"]
    assert figure.axes[0].lines[0].get_label() == " _level"


def test_a_timelines_bars_and_the_labels_that_fit_them():
    rows = {"pump": sm.Schedule(["on", "standby", "on"], [3.1, 9.5, 87.4], 2), "b": (["on"], [1])}
    axis = plot_timelines(rows, ["on", "standby"])
    assert [bar.get_x() for bar in axis.patches] == pytest.approx([2, 5.1, 14.6, 0])
    assert [text.get_position()[0] for text in axis.texts] == pytest.approx([58.3, 0.5])
    assert axis.get_ylim() == (1.5, -0.5)
    assert axis.figure.get_figheight() == pytest.approx(1.56)


@pytest.mark.parametrize(
    ("label", "safe"), [("level", True), ("$x_1$", True), ("_a", False), ("5 $", False)]
)
def test_which_labels_a_legend_shows_as_they_are(label, safe):
    assert canvas.is_safe(label) == safe


def test_a_figure_is_saved_in_one_step_or_to_a_stream(tmp_path):
    figure, path = plt.figure(FigureClass=canvas.Figure, figsize=(1, 1)), tmp_path / "a.SVG"
    path.write_text("old")
    before = path.stat().st_ino
    figure.savefig(path)
    figure.savefig(stream := io.BytesIO(), format="svg")
    figure.savefig(tmp_path / "plain")
    assert path.stat().st_ino != before
    assert path.read_bytes()[:5] == stream.getvalue()[:5] == b"<?xml"
    assert (tmp_path / "plain.png").exists()


def test_json_has_no_infinity_and_a_foreign_or_damaged_file_is_named(tmp_path):
    solution, path = costing(1, eta=math.inf, objective=1.0), tmp_path / "a.json"
    content = json.loads(text := solution.to_json())
    assert (content["stats"]["eta"], content["stats"]["objective"], text[-1]) == (None, 1, "\n")
    for changes, words in (
        ({"format": "other"}, "not a saved solution"),
        ({"x": [[0]]}, r"entry of t\.$"),
        ({"values": [{"a": 1}]}, "Use numbers"),
    ):
        path.write_text(json.dumps(content | changes))
        with pytest.raises(sm.ProblemError, match=words):
            sm.load(path)
    stats = dataclasses.replace(solution.stats, relaxed_cost=2.0)
    assert dataclasses.replace(solution, stats=stats).gap is None


@pytest.fixture
def read(tmp_path):
    def schedule(text, encoding="utf-8"):
        (path := tmp_path / "a.csv").write_text(text, encoding)
        return sm.read_schedule(path)

    return schedule


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_details_of_a_table_that_is_read(read, encoding):
    assert read("value,dwell_time,a,b\n1,1.234\n", encoding) == sm.Schedule([1], [1.234])
    assert read('value,dwell_time\n1,"1,234"\n0,"0,5"\n').dwell_times[0] == 1.234


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("value;dwell_time\n1;1.234\n", "decimals or thousands"),
        ("value,dwell_time\n1,1e999\n", "plain number"),
        ("value,dwell_time,value\n1,1,1\n", "two columns"),
    ],
)
def test_details_of_a_table_that_is_refused(read, text, words):
    with pytest.raises(sm.ProblemError, match=words):
        read(text)


@pytest.mark.parametrize(("unit", "first"), [(1e-3, 0), (1e3, 0), (1, 1e8)])
def test_a_start_may_be_rounded_but_not_moved(read, unit, first):
    def shifted(by):
        starts = first + unit * np.array([0, 1, 2 + by]) + 0.09 * bool(first) * np.array([0, 0, 1])
        return read(
            "value,start,dwell_time\n"
            + "".join(f"{k},{t:.9e},{unit:e}\n" for k, t in enumerate(starts))
        )

    assert len(shifted(0.0015)) == 3
    with pytest.raises(sm.ProblemError, match="the mode before ends"):
        shifted(0.2 if first else 0.003)


def test_notes_and_numbers_in_cells_and_the_columns_that_are_missing(tmp_path):
    tables.write_table(path := tmp_path / "a.csv", ["a", "b", ""], [["é", 1, "note"], [2, 3]])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert [row.cells["column_3"] for row in tables.read_table(path, ["a"])] == ["note", ""]
    with pytest.raises(sm.ProblemError, match=r"the columns c\. Add"):
        tables.read_table(path, ["a", "b", "c"])
    cells = [
        tables.text_to_cell(text, may_be_number=may) for text in ("1-2", "a") for may in (0, 1)
    ]
    assert cells == ["text('1-2')", "1-2", "a", "a"]
