"""Saved solutions and tables, also after a spreadsheet has had them."""

import collections
import csv
import enum
import io
import json
import os
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from truth import DATA, integrator

import switched_mdt as sm
from switched_mdt.sweeps.records import read_sweep, write_sweep

Gear = enum.Enum("Gear", "LOW HIGH")
AWKWARD = [
    "heat",
    "=1+1",
    "007",
    "1-2",
    "Kühlen; an",
    "TRUE",
    " pad ",
    "",
    "(1, 2)",
    (1, "a", (2.5,)),
    3,
    0.125,
    -1.5,
    False,
    None,
]


@pytest.fixture(scope="module")
def solution():
    problem = integrator(
        dynamics=lambda t, x, u, v: [u[0] + (v != "=off")], values=["=off", ("pump", 1)],
        control_bounds=[(0, 0.1)], min_dwell=1, start_time=1,
    )  # fmt: skip
    return sm.solve(problem, "isto", nodes=8)


def test_a_solution_loads_whole(solution, tmp_path):
    solution.save(tmp_path / "s.json")
    loaded = sm.load(tmp_path / "s.json")
    for name in ("cost", "schedule", "values", "status", "stats", "short_last_mode"):
        assert getattr(loaded, name) == getattr(solution, name)
    assert np.array_equal(loaded.x, solution.x)
    assert np.array_equal(loaded.control(loaded.t), solution.control(solution.t))
    assert str(loaded) == str(solution)
    assert "&#x27;pump&#x27;" in loaded._repr_html_()
    assert [axis.get_ylabel() for axis in loaded.plot().axes] == ["states", "controls", "value"]


def test_version_1_of_the_solution_format_opens():
    loaded = sm.load(DATA / "solution_v1.json")
    assert loaded.schedule.sequence == ("off", ("pump", 1))
    assert loaded.cost == pytest.approx(2.0)
    assert loaded.x[-1] == pytest.approx([2 + 0.25 * 4])
    assert (loaded.control(1), loaded.value(3)) == (pytest.approx([0.25]), ("pump", 1))
    assert loaded.stats.history[0].gamma == 1e-4


def test_version_2_of_the_solution_format_opens():
    loaded = sm.load(DATA / "solution_v2.json")
    assert loaded.schedule.sequence == ((1, Gear.HIGH), (0, Gear.LOW))
    assert (loaded.value(0).pump, loaded.horizon) == (1, pytest.approx(3))
    assert (loaded.cost, loaded.soft_cost) == pytest.approx((2, 1))


def test_version_3_of_the_solution_format_opens():
    loaded = sm.load(DATA / "solution_v3.json")
    assert loaded.schedule == sm.Schedule([1], [4])
    assert (loaded.stats.optimum, loaded.stats.optimum_error) == pytest.approx((-4, 0), abs=1e-6)
    assert sm.load(DATA / "solution_v2.json").stats.optimum is None


def test_version_4_of_the_solution_format_opens():
    loaded = sm.load(DATA / "solution_v4.json")
    assert loaded.costs == pytest.approx(sm.Costs(running=2, terminal=-1, switching=0.25, soft=0.5))
    assert list(loaded.to_pandas()) == ["t", "level", "speed", "value"]
    assert loaded.stats.lower_bound == pytest.approx(1.75, rel=1e-4)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_solution_lacks_the_new_fields_and_is_saved_again(version, tmp_path):
    old = sm.load(DATA / f"solution_v{version}.json")
    old.save(tmp_path / "s.json")
    for loaded in old, sm.load(tmp_path / "s.json"):
        assert loaded.costs is loaded.state_names is loaded.stats.lower_bound is None
        assert list(loaded.to_pandas())[:2] == ["t", "x1"]
        assert str(loaded) == str(old)


def test_both_forms_of_a_schedules_table_open():
    values = ["off", "007", ("pump", 1), 0.5]
    assert sm.read_schedule(DATA / "schedule.csv") == sm.Schedule(values, [1, 2, 0.5, 0.5], 10)
    by_switch = sm.read_schedule(DATA / "schedule_switches.csv")
    assert [(v.pump, v.gear) for v in by_switch.sequence] == [(1, Gear.HIGH), (0, Gear.LOW)]


Pumps = collections.namedtuple("Pumps", "a b")


@pytest.mark.parametrize(
    "values",
    [
        list(Gear),
        list(enum.IntEnum("Gear", "LOW HIGH")),
        list(enum.StrEnum("Gear", "LOW HIGH")),
        list(enum.Enum("Gear", {"LOW": "=low", "HIGH": "high"}, type=str)),
        list(enum.Flag("Gear", "LOW HIGH")),
        [Pumps(0, Gear.LOW), Pumps(np.int64(1), Gear.LOW)],
    ],
)
def test_enums_and_named_tuples_survive_every_file(values, tmp_path):
    problem = integrator(dynamics=lambda t, x, u, v: [values.index(v)], values=values, min_dwell=1)
    solution = sm.solve(problem, "isto")
    solution.save(tmp_path / "s.json")
    solution.to_csv(tmp_path / "t.csv")
    sm.write_schedule(solution.schedule, tmp_path / "s.csv")
    assert "<" not in (tmp_path / "t.csv").read_text("utf-8")
    loaded = sm.load(tmp_path / "s.json")
    assert (loaded.stats, loaded.to_json()) == (solution.stats, solution.to_json())
    for schedule in loaded.schedule, sm.read_schedule(tmp_path / "s.csv"):
        assert {schedule} == {solution.schedule}
        assert sm.simulate(problem, schedule).cost == pytest.approx(solution.cost)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no FIFO")
def test_a_pipe_is_written_to_and_not_replaced(solution, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    sm.write_schedule(solution.schedule, pipe)
    assert os.read(reader, 5) == b"value"
    assert pipe.is_fifo()
    os.close(reader)


def test_a_plot_that_fails_leaves_the_old_one(solution, tmp_path):
    (path := tmp_path / "plot.svg").write_text("old")
    figure = solution.plot()
    figure.text(0, 0, r"$\nonsense$")
    with pytest.raises(ValueError, match="nonsense"):
        figure.savefig(path)
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["old"]
    solution.plot().savefig(path)
    assert "<svg" in path.read_text("utf-8")


@pytest.mark.parametrize("name", ["_level", "cost_$ / fee_$", "$5 to $6", r"$\nonsense$", "$x_1$"])
def test_a_states_name_is_shown_as_it_is_written(name, solution):
    figure = solution.plot([name])
    figure.savefig(io.BytesIO())
    (text,) = figure.axes[0].get_legend().texts
    assert (text.get_text(), text.get_parse_math()) == (name, name == "$x_1$")


def test_version_1_of_the_sweep_format_opens():
    failed, solved = read_sweep(DATA / "sweep_v1.csv")
    assert (failed.status, failed.cost, failed.parameters) == (
        "timed_out",
        None,
        {"min_dwell": {1: 0.8}},
    )
    assert (solved.problem, solved.nodes, solved.sequence) == ("lvf", 50, (0, 1, 0, 1, 0))
    assert solved.cost == pytest.approx(1.354015, abs=1e-6)
    assert sum(solved.dwell_times) == pytest.approx(12)


def test_version_2_of_the_sweep_format_opens():
    (row,) = read_sweep(DATA / "sweep_v2.csv")
    assert (row.method, row.repeats, row.cost) == ("minlp", 3, pytest.approx(1.38276, abs=1e-5))
    assert 0 < row.time_spread < row.cpu_time
    assert row.tree_nodes > 0


def test_version_3_of_the_sweep_format_opens():
    bound, late, slow = read_sweep(DATA / "sweep_v3.csv")
    assert (bound.method, bound.is_relaxed, late.is_relaxed) == ("bound", True, False)
    assert (late.status, late.dwell_times) == ("feasible", (2.5, 2, 7.5))
    assert (slow.problem, slow.method, slow.definition) == (
        "fishery",
        "slow ISTO",
        "ISTO(theta=5.0)",
    )


def test_a_version_1_table_is_saved_again_whole(tmp_path):
    lines = (DATA / "sweep_v1.csv").read_text("utf-8").splitlines()
    added = [f"{line},{cell}" for line, cell in zip(lines, ["Tree nodes", "few", "7"], strict=True)]
    (path := tmp_path / "t.csv").write_text("\n".join(added))
    write_sweep(path, old := read_sweep(path))
    assert read_sweep(path) == old
    assert (old[1].tree_nodes, old[1].extra) == (None, {"Tree nodes (added)": "7"})


def test_a_failed_save_loses_nothing(solution, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "s.json"
    path.write_text("old")
    with pytest.raises(sm.ProblemError, match="cannot be saved"):
        replace(solution, values=(range(1), range(2))).save(path)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space.*s\.json"):
        solution.save(path)
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:200], "not JSON"),
        (lambda text: "[]", "not a saved solution"),
        (lambda text: text.replace('"version": 4', '"version": 5'), "Upgrade"),
        (lambda text: text.replace('"cost"', '"price"'), "'cost' is missing"),
        (lambda text: json.dumps(json.loads(text) | {"x": [[0]]}), "x needs a row"),
        (lambda text: json.dumps(json.loads(text) | {"status": None}), "status must be"),
        (lambda text: json.dumps(json.loads(text) | {"short_last_mode": "no"}), "True or False"),
    ],
)
def test_a_bad_file_is_explained(spoil, words, solution, tmp_path):
    (tmp_path / "s.json").write_text(spoil(solution.to_json()))
    with pytest.raises(sm.ProblemError, match=words):
        sm.load(tmp_path / "s.json")


def test_the_trajectory_as_csv(solution, tmp_path):
    solution.to_csv(tmp_path / "t.csv")
    header, *rows = csv.reader((tmp_path / "t.csv").read_text("utf-8").splitlines())
    assert header == ["t", "x1", "u1", "value"]
    assert [float(row[1]) for row in rows] == solution.x[:, 0].tolist()
    assert {row[3] for row in rows} == {"text('=off')", "('pump', 1)"}


def dialect(text, delimiter=",", comma=False, pad=0):
    rows = [
        [c.replace(".", ",") if comma and re.fullmatch(r"[\d.e+-]+", c) else c for c in row]
        + [""] * pad
        for row in csv.reader(io.StringIO(text))
    ]
    csv.writer(out := io.StringIO(), delimiter=delimiter).writerows(rows)
    return out.getvalue()


SPREADSHEETS = {
    "as written": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: dialect(text, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "decimal commas": lambda text: dialect(text, ";", comma=True).encode(),
    "empty columns": lambda text: dialect(text, pad=2).encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n").encode(),
    "a title": lambda text: ("Results, May; final\n\n" + text).encode(),
    "a separator hint": lambda text: ("sep=;\n" + dialect(text, ";", comma=True)).encode(),
}


@pytest.mark.parametrize("save", SPREADSHEETS.values(), ids=SPREADSHEETS)
def test_tables_survive_a_spreadsheet(save, tmp_path):
    schedule, path = (
        sm.Schedule(AWKWARD, np.linspace(0.125, 1.875, len(AWKWARD)), 2.5),
        tmp_path / "t.csv",
    )
    sm.write_schedule(schedule, path)
    path.write_bytes(save(path.read_text("utf-8-sig")))
    assert sm.read_schedule(path) == schedule
    assert list(map(type, sm.read_schedule(path).sequence)) == list(map(type, AWKWARD))
    path.write_bytes(save((DATA / "sweep_v1.csv").read_text("utf-8")))
    assert read_sweep(path) == read_sweep(DATA / "sweep_v1.csv")


def test_labels_are_written_so_that_they_stay_text(tmp_path):
    labels = [value for value in AWKWARD if isinstance(value, str)]
    sm.write_schedule(sm.Schedule(labels, np.ones(len(labels))), tmp_path / "t.csv")
    cells = [row[0] for row in csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())]
    assert cells[1] == "heat"
    assert all(cell.startswith("text(") for cell in cells[2:])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
@pytest.mark.parametrize(
    "labels", [("Kühlen", "arrêt"), ("ÄÖÜ", "€"), ("Aus",) * 30_000 + ("µ",)], ids=len
)
def test_accents_read_as_they_were_saved(labels, encoding, tmp_path):
    text = "value;dwell_time\r\n" + "".join(f"{label};1,5\r\n" for label in labels)
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert sm.read_schedule(tmp_path / "t.csv").sequence == labels[-2:]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"value,length\na,1\n", "columns dwell_time"),
        (b"value,dwell_time\n", "no modes"),
        (b"value,dwell_time\na,1,5\n", "line 2 has more cells"),
        (b"value,dwell_time\na,5 s\n", "line 2: dwell_time is '5 s'"),
        (b"value,dwell_time\na,\n", "line 2: dwell_time is ''"),
        (b'value,dwell_time\na,"1,200"\n', "decimals or thousands"),
        (b"value;dwell_time\na;1.200\nb;0,5\n", "decimals or thousands"),
        (b"value,dwell_time\nK\x81hlen,1\n", "text encoding"),
        (b"value,start,dwell_time\na,0,1\nb,2,1\n", "line 3: start is 2"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_table_is_explained(content, words, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(sm.ProblemError, match=words):
        sm.read_schedule(tmp_path / "t.csv")


def test_added_columns_are_kept_and_newer_formats_refused(tmp_path):
    rows = [replace(row, extra={"remark": "checked"}) for row in read_sweep(DATA / "sweep_v1.csv")]
    write_sweep(path := tmp_path / "t.csv", rows)
    assert read_sweep(path) == rows
    path.write_text(path.read_text("utf-8").replace("\n3,", "\n4,"))
    with pytest.raises(sm.ProblemError, match="Upgrade"):
        read_sweep(path)
