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
        next(csv.reader((tmp_path / f).read_text("utf-8").splitlines())) for f in ("t.csv", "s.csv")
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


PAIR, SWAPPED = sm.Switches(pump=[0, 1], fan=[0, 1]), sm.Switches(fan=[0, 1], pump=[0, 1])
PUMPING, FANNING = SWAPPED.where(pump=1, fan=0)[0], SWAPPED.where(pump=0, fan=1)[0]


def pair(**changes):
    """The pump costs 10 an hour, and the fan 1."""
    cost = {"running_cost": lambda t, x, u, v: 10 * v.pump + v.fan}
    return integrator(dynamics=lambda t, x, u, v: [v.pump], values=PAIR, **cost | changes)


@pytest.mark.parametrize(
    "table",
    [
        "fan,pump,start,dwell_time\n0,1,0,3\n1,0,3,1",
        "Fan,PUMP,dwell_time,remark\n0,1,3,first\n1,0,1,then",
        "start,dwell_time,fan,pump\n0,3,0,1\n3,1,1,0",
        ",dwell_time,end,fan,pump\n0,3,3,0,1\n1,1,4,1,0",
    ],
)
def test_a_files_switches_are_matched_by_name(table, tmp_path):
    (path := tmp_path / "s.csv").write_text(table)
    assert sm.simulate(pair(), sm.read_schedule(path)).cost == pytest.approx(31)


@pytest.mark.parametrize(
    "header", ["valve,fan,dwell_time", "pump,dwell_time,fan", "pump,fan,valve,dwell_time"]
)
def test_foreign_or_missing_switches_are_refused(header, tmp_path):
    cells = ["4" if name == "dwell_time" else "1" for name in header.split(",")]
    (path := tmp_path / "s.csv").write_text(f"{header}\n{','.join(cells)}")
    with pytest.raises(sm.ProblemError, match="but they are pump, fan"):
        sm.simulate(pair(), sm.read_schedule(path))


def test_every_way_in_matches_by_name():
    schedule = sm.Schedule([PUMPING, FANNING], [3, 1])
    assert schedule == sm.Schedule([*PAIR.where(pump=1, fan=0), FANNING], [3, 1])
    assert schedule != sm.Schedule([*PAIR.where(pump=0, fan=1), PUMPING], [3, 1])
    assert sm.solve(pair(), sm.STO([PUMPING])).cost == pytest.approx(40)
    assert sm.solve(pair(), "isto", master=[PUMPING]).cost == pytest.approx(40)
    assert sm.solve(pair(), sm.STO(), start=sm.Schedule([PUMPING], [4])).cost == pytest.approx(40)
    assert pair(previous=(PUMPING, 1)).previous[0].pump == 1
    assert pair(rules=[sm.Forbid(PUMPING, FANNING)]).rulebook.broken(schedule)
    assert not pair(rules=[sm.Forbid(FANNING, PUMPING)]).rulebook.broken(schedule)
    bars = plot_timelines({"plan": schedule}, pair().values).texts
    assert [text.get_text() for text in bars] == ["1", "0", "0", "1"]


def test_forbid_takes_lists():
    inputs = sm.Switches(gear=[0, 1, 2], fan=[0, 1])
    problem = integrator(
        dynamics=lambda t, x, u, v: [v.gear], running_cost=lambda t, x, u, v: 2 - v.gear + v.fan,
        values=inputs, min_dwell=1, previous={"gear": (0, 5), "fan": (0, 5)},
        rules=[sm.Forbid(inputs.where(gear=0), inputs.where(gear=2))],
    )  # fmt: skip
    assert sm.solve(problem, sm.Search(effort=0.2)).cost == pytest.approx(1)
    assert repr(problem.rules[0]) == "Forbid(2 values with gear=0, 2 values with gear=2)"


def test_previous_by_switch_credits_a_group_with_no_time_that_it_may_not_have_served():
    running = sm.MinDwell(2, INPUTS.where(fan=["low", "high"]))
    problem = plant(previous={"pump": (1, 9), "fan": ("high", 0.5)}, rules=[running])
    for stop, faults in (1.5, 0), (1.4, 1):
        schedule = sm.Schedule([(1, "high"), (1, "off")], [stop, 4 - stop])
        assert len(problem.rulebook.broken(schedule)) == faults
    with pytest.raises(TypeError):
        problem.previous["pump"] = 0, 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: plant(previous={"pump": (1, 1)}), "previous lacks 'fan'"),
        (lambda: plant(previous={"pumps": (1, 1)}), "Did you mean 'pump'"),
        (lambda: plant(previous={"pump": 1, "fan": ("off", 1)}), r"previous\['pump'\] must be"),
        (lambda: plant(previous={"pump": (1, 1), "fan": (0, 1)}), "unknown value 0"),
        (lambda: integrator(previous={"pump": (1, 1)}), "needs Switches"),
        (lambda: integrator(rules=[sm.Forbid([1], 1)]), "names no switch"),
        (lambda: sm.Switches(**{f"s{i}": [0, 1] for i in range(63)}), "above the limit"),
        (lambda: sm.Switches(**{f"s{i}": [0, 1] for i in range(1100)}), "above the limit"),
        (lambda: sm.Switches(level=range(10**30)), "above the limit"),
    ],
)
def test_bad_histories_and_sizes_are_named(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


def test_a_switch_keeps_a_name_that_a_tables_own_column_has(tmp_path):
    problem = integrator(
        dynamics=lambda t, x, u, v: [v.u1], values=sm.Switches(u1=[0, 1], end=[0, 1]),
        control_bounds=[(0, 1)],
    )  # fmt: skip
    run = sm.simulate(problem, sm.Schedule([(1, 0)], [4]), sm.Controls([0, 4], [0.5]))
    run.to_csv(tmp_path / "t.csv")
    assert (
        (tmp_path / "t.csv")
        .read_text("utf-8")
        .startswith("t,state 1,control 1,u1,end\n0.0,0.0,0.5,1,0")
    )
    assert list(run.schedule.to_pandas()) == ["u1", "end", "start", "end time", "dwell_time"]


def test_switches_that_differ_in_their_capitals_read_back(tmp_path):
    schedule = sm.Schedule(list(sm.Switches(P=[0, 1], p=[0, 1])), [1] * 4)
    sm.write_schedule(schedule, tmp_path / "s.csv")
    read = sm.read_schedule(tmp_path / "s.csv")
    assert (read, read.sequence[1].P, read.sequence[1].p) == (schedule, 0, 1)
