"""Several switches, each with its own settings, clock and price."""

import csv
import pickle

import pytest
from truth import integrator, keeps

import switched_mdt as sm
from switched_mdt.results.plots import plot_timelines

INPUTS = sm.Switches(pump=[0, 1], fan=["off", "low", "high"])
SPEED = {"off": 0, "low": 0.2, "high": 0.45}


def plant(**changes):
    keywords = {
        "dynamics": lambda t, x, u, v: [0.8 * v.pump - SPEED[v[1]]],
        "values": INPUTS,
        "min_dwell": {"pump": 1.5, "fan": {"off": 0.5, "low": 0.4, "high": 0.25}},
    }
    return integrator(**keywords | changes)


def long_form():
    values = [(pump, fan) for pump in (0, 1) for fan in SPEED]
    least = [(0, 0, 1.5), (0, 1, 1.5), (1, "off", 0.5), (1, "low", 0.4), (1, "high", 0.25)]
    rules = [sm.MinDwell(d, [v for v in values if v[i] == setting]) for i, setting, d in least]
    return integrator(
        dynamics=lambda t, x, u, v: [0.8 * v[0] - SPEED[v[1]]], values=values, rules=rules
    )


@pytest.fixture(scope="module")
def solution():
    return sm.solve(plant(), sm.Search(effort=0.2))


def test_where_lists_the_matching_values():
    assert INPUTS.where(pump=1) == [(1, "off"), (1, "low"), (1, "high")]
    assert INPUTS.where(pump=0, fan=["low", "high"]) == [(0, "low"), (0, "high")]
    assert pickle.loads(pickle.dumps(INPUTS.where(fan="low")))[1].pump == 1


def test_one_switch_does_not_restart_anothers_clock(solution):
    assert keeps(long_form().rules, solution.schedule)
    assert solution.schedule.dwell_times.max() < 1.5
    assert solution.value(0).pump == 1


@pytest.mark.parametrize("method", ["isto", "minlp"])
def test_the_papers_methods_take_switches_as_they_take_the_long_form(method):
    master = [(1, "low"), (1, "off"), (1, "low"), (0, "low")]
    short, long = (sm.solve(p, method, master=master, nodes=20) for p in (plant(), long_form()))
    assert short.cost == pytest.approx(long.cost)
    assert short.schedule.sequence[0].fan == long.schedule.sequence[0][1]


def test_each_switch_that_moves_is_paid_for():
    schedule = sm.Schedule([(0, "off"), (1, "low"), (1, "off")], [1, 1, 2])

    def fees(switch_cost):
        return sm.simulate(plant(running_cost=None, switch_cost=switch_cost), schedule).cost

    assert fees(1) == 3
    assert fees({"pump": 10}) == 10
    assert fees({"pump": 10, "fan": {("low", "off"): 0.5}}) == 10.5


def test_each_clock_runs_on_across_solves():
    problem = plant(last_mode="free")
    followed = sm.Schedule([(1, "high"), (1, "off")], [1, 3])
    later = sm.advance(problem, followed, 1.25).replace(
        running_cost=lambda t, x, u, v: v.pump + (v.fan == "off")
    )
    # The pump has run for 1.25 of its 1.5, and the fan has rested for 0.25 of its 0.5.
    assert sm.solve(later, sm.Search(effort=0.2)).cost == pytest.approx(0.5)


def test_plots_have_a_lane_and_tables_a_column_for_each(solution, tmp_path):
    assert [axis.get_ylabel() for axis in solution.plot().axes] == ["states", "pump", "fan"]
    assert ["pump", "fan", "from", "for"] in map(str.split, str(solution).splitlines())
    assert "<th>pump</th><th>fan</th>" in solution._repr_html_()
    solution.to_csv(tmp_path / "t.csv")
    sm.write_schedule(solution.schedule, tmp_path / "s.csv")
    headers = [
        next(csv.reader((tmp_path / f).read_text().splitlines())) for f in ("t.csv", "s.csv")
    ]
    assert headers == [["t", "x1", "pump", "fan"], ["pump", "fan", "start", "dwell_time"]]


def test_files_keep_the_names(solution, tmp_path):
    solution.save(tmp_path / "s.json")
    sm.write_schedule(solution.schedule, tmp_path / "s.csv")
    for schedule in sm.load(tmp_path / "s.json").schedule, sm.read_schedule(tmp_path / "s.csv"):
        assert schedule == solution.schedule
        assert schedule.sequence[0].pump == 1
        assert sm.simulate(plant(), schedule).cost == pytest.approx(solution.cost)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (sm.Switches, "needs a keyword"),
        (lambda: sm.Switches(pump=[0, 0]), "repeated setting"),
        (lambda: sm.Switches(pump=[]), "pump is empty"),
        (lambda: sm.Switches(start=[0, 1]), "cannot be named 'start'"),
        (lambda: sm.Switches(**dict.fromkeys("abcdefghi", (0, 1))), "512, above the limit"),
        (lambda: INPUTS.where(pumps=1), "Did you mean 'pump'"),
        (lambda: INPUTS.where(fan="max"), "unknown value 'max'"),
        (lambda: plant(min_dwell={"fans": 1}), "Did you mean 'fan'"),
        (lambda: plant(min_dwell={"fan": {"max": 1}}), "unknown value 'max'"),
        (lambda: plant(switch_cost={"fan": {"low": 1}}), r"Use \(from_value, to_value\)"),
        (lambda: integrator(min_dwell={0: {1: 2}}), "min_dwell must be a finite number"),
        (lambda: sm.solve(plant(), "cia"), "MinDwell over a group"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


def test_a_timeline_has_a_lane_for_each_switch():
    inputs = sm.Switches(pump=[0, 1], fan=["off", "on"])
    schedule = sm.Schedule([(0, "off"), (1, "off"), (1, "on")], [1, 2, 1])
    axis = plot_timelines(
        {"plan": schedule}, integrator(dynamics=lambda *_: [0], values=inputs).values
    )
    assert [text.get_text() for text in axis.get_yticklabels()] == ["plan: pump", "plan: fan"]
    assert [bar.get_width() for bar in axis.patches] == [1, 3, 3, 1]
