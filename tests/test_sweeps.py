"""Sweeps that share a table or a process, their fingerprints, and their tables' text."""

import csv
import enum
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from test_command_line import IN_A_CELL, MODEL
from truth import DATA, command, descendants, integrator, is_gone, wait_for

import switched_mdt as sm
from switched_mdt.sweeps.cell import Cell
from switched_mdt.sweeps.figures import plot_sweep
from switched_mdt.sweeps.fingerprints import content
from switched_mdt.sweeps.ledger import Ledger
from switched_mdt.sweeps.records import read_sweep, write_sweep
from switched_mdt.sweeps.sweep import sweep

ROW = read_sweep(DATA / "sweep_v1.csv")[1]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


WRITER = f"""
import dataclasses, pathlib, sys
from switched_mdt.sweeps.ledger import Ledger, read_sweep
row = read_sweep({str(DATA / "sweep_v1.csv")!r})[1]
print(flush=True)
for nodes in range(int(input()), 61, 2):
    Ledger(pathlib.Path("t.csv")).store(dataclasses.replace(row, nodes=nodes))
"""


@pytest.mark.lengthy
def test_processes_that_share_a_table_lose_no_row():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER], **pipes) for _ in range(2)]
    for writer in writers:
        writer.stdout.readline()
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda writer, first: writer.communicate(first), writers, "12"))
    assert [row.nodes for row in read_sweep("t.csv")] == list(range(1, 61))


def test_threads_that_share_a_table_lose_no_row():
    def write(nodes):
        Ledger(Path("t.csv")).store(replace(ROW, nodes=nodes))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(write, range(1, 41)))
    assert [row.nodes for row in read_sweep("t.csv")] == list(range(1, 41))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes of a file")
def test_another_user_may_take_the_lock():
    ledger = Ledger(Path("t.csv"))
    with ledger._lock:
        assert Path(".t.csv.lock").stat().st_mode & 0o666 == 0o666


@pytest.mark.lengthy
def test_a_sweep_that_ends_leaves_anothers_cells_running():
    waiting = "open('begun', 'w').close()\n    while not os.path.exists('go'): time.sleep(0.05)"
    Path("slow.py").write_text(MODEL + IN_A_CELL + waiting)
    with ThreadPoolExecutor() as threads:
        slow = threads.submit(sweep, [Cell("slow.py", "isto", 9)], "t.csv")
        try:
            wait_for(Path("begun").exists)
            parameters = {"min_dwell": {np.int64(1): np.float32(0.5)}, "x0": np.zeros(2)}
            limit = np.float64(60)
            sweep(
                [Cell("trj", "isto", np.int64(9), time_limit=limit, parameters=parameters)], "t.csv"
            )
        finally:
            Path("go").touch()
        slow.result()
    assert [row.status for row in read_sweep("t.csv")] == ["converged"] * 2


@pytest.mark.lengthy
def test_a_table_that_is_held_open_loses_no_row(monkeypatch):
    write_sweep("t.csv", [ROW])
    cells, rename = [Cell("trj", "isto", 9), Cell("trj", "cia", 9)], Path.replace

    def refuse(draft, target):
        if target.name == "t.csv":
            raise PermissionError(13, "Access is denied")
        return rename(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse)
        with pytest.warns(UserWarning, match=r"t\.unsaved\.csv"):
            rows = sweep(cells, "t.csv", jobs=2)
    assert read_sweep("t.csv") == [ROW]
    assert sweep(cells, "t.csv") == rows
    assert read_sweep("t.csv") == [ROW, *rows[::-1]]
    assert [path.name for path in Path().glob("*.csv")] == ["t.csv"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.lengthy
def test_ctrl_c_stops_a_cell_on_a_dask_worker():
    distributed = pytest.importorskip("distributed")
    Path("hang.py").write_text(MODEL + IN_A_CELL + "time.sleep(600)")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, protocol="tcp://", **local) as cluster,
        subprocess.Popen(
            command("sweep", "hang.py", "--scheduler", cluster.scheduler_address)
        ) as cli,
    ):
        cells = wait_for(lambda: descendants(os.getpid(), "cell_worker"))
        cli.send_signal(signal.SIGTERM)
        assert cli.wait(60) == 130
        assert wait_for(lambda: all(map(is_gone, cells)), 20)


UNORDERED = """
import switched_mdt as sm
from switched_mdt.sweeps.fingerprints import content
labels = {"off", "low", "mid", "high", "max"}
class Own(sm.Rule):
    def __init__(self):
        self.banned, self.token, self.itself = {"nested": [labels]}, object(), self
        self.test = lambda value: value in {"a", "b", "c"} or value in self.banned
problem = sm.Problem(
    dynamics=lambda t, x, u, v: [sum(x[0] ** (ord(label[1]) / 100) for label in labels) - len(v)],
    path_constraints=lambda t, x, u, v: [x[0] - ord(label[1]) for label in labels],
    x0=[1], horizon=2, values=sorted(labels), min_dwell=dict.fromkeys(labels, 1), rules=[Own()],
    switch_cost={("off", label): len(label) for label in labels - {"off"}},
)
print(list(labels))
print(content(problem))
"""


@pytest.mark.lengthy
def test_a_fingerprint_depends_on_no_hash_order_and_no_address():
    outputs = [
        subprocess.check_output(
            [sys.executable, "-c", UNORDERED], env=os.environ | {"PYTHONHASHSEED": seed}
        ).splitlines()
        for seed in "12"
    ]
    assert outputs[0][0] != outputs[1][0]
    assert outputs[0][1] == outputs[1][1]


def test_a_fingerprint_sees_every_change():
    def priced(data, kind="hold"):
        series = sm.Series([0, 2, 4], data, kind)
        return {"running_cost": lambda t, x, u, v: series(t) * v}

    changes = [
        {}, priced([1, 2, 3]), priced([1, 2, 4]), priced([1, 2, 3], "linear"),
        {"dynamics": lambda t, x, u, v: [1 - v]}, {"dynamics": lambda t, x, u, v: [x[0] - t]},
        {"dynamics": lambda t, x, u, v: [t - x[0]]}, {"switch_cost": {(0, 1): 1}},
        {"switch_cost": {(1, 0): 1}}, {"horizon": sm.Free(3, 4)}, {"x0": [sm.Free(0, 1)]},
        {"values": [1, 0]}, {"periodic": True}, {"previous": (0, 1)}, {"previous": (0, 2)},
        {"terminal_constraints": lambda x: [x]}, {"path_constraints": lambda t, x, u, v: [x]},
        {"grid": 1}, {"grid": 0.5}, {"grid": [0, 1, 3, 4]},
        *({"rules": [sm.MaxStarts(1, 1, per=period)]} for period in (None, 1, 2)),
        *({"rules": [sm.MaxDwell(most, 1)]} for most in (1, 1 + 1e-12)),
    ]  # fmt: skip
    assert len({content(integrator(**change)) for change in changes}) == len(changes)


@pytest.mark.parametrize("text", ["=1+1", "-a.py", "+1 day", "@home", " pad ", "text('a')", "a\rb"])
def test_users_text_stays_text_in_every_column(text):
    row = replace(ROW, problem=text, message=text, extra={text: text, "Run-Time (s)": "-1.5"})
    write_sweep("t.csv", [row])
    assert read_sweep("t.csv") == [row]
    header, cells = csv.reader(Path("t.csv").read_text("utf-8").splitlines())
    assert (header[-1], cells[-1]) == ("Run-Time (s)", "-1.5")
    assert (header + cells).count(f"text({text!r})") == 4


def test_a_name_that_looks_like_a_number_and_notes_with_no_heading_are_kept():
    write_sweep("t.csv", [replace(ROW, problem="007", message="1-2")])
    header, line = Path("t.csv").read_text("utf-8").splitlines()
    assert "text('007')" in line
    assert "text('1-2')" in line
    Path("t.csv").write_text(f"{header},\n{line},look at this\n")
    assert list(read_sweep("t.csv")[0].extra.values()) == ["look at this"]


def test_a_row_with_the_most_nodes_reads_back():
    limit = csv.field_size_limit()
    row = replace(ROW, sequence=(0, 1) * 10_000, dwell_times=(1 / 3,) * 20_000)
    write_sweep("t.csv", [row])
    assert read_sweep("t.csv") == [row]
    assert csv.field_size_limit() == limit


def test_enums_in_a_table_read_back():
    gear, level = enum.Enum("Gear", "LOW HIGH"), enum.IntEnum("Level", "OFF ON")
    row = replace(ROW, sequence=(gear.LOW, (gear.HIGH, level.ON)), dwell_times=(1.0, 2.0))
    write_sweep("t.csv", [row])
    assert read_sweep("t.csv") == [row]


def test_a_title_is_shown_as_it_is_written():
    figure = plot_sweep([replace(ROW, problem="cost_$_/_$.py")])
    figure.savefig("f.png")
    assert figure.axes[0].get_title() == "cost_$_/_$.py"


@pytest.mark.lengthy
def test_cells_that_differ_in_their_time_limit_get_a_row_each():
    cells = [Cell("vdp", "isto", 20, time_limit=limit, repeats=1) for limit in (50, 60)]
    assert [row.time_limit for row in sweep(cells, "t.csv", jobs=2)] == [50, 60]
    assert [row.time_limit for row in read_sweep("t.csv")] == [50, 60]
    titles = [axis.get_title() for axis in plot_sweep(read_sweep("t.csv")).axes]
    assert sum("time_limit=" in title for title in titles) == 2


def test_a_new_time_limit_replaces_a_row_that_the_sweep_does_not_ask_for():
    Ledger(Path("t.csv")).store(replace(ROW, time_limit=50))
    Ledger(Path("t.csv")).store(replace(ROW, time_limit=60))
    assert [row.time_limit for row in read_sweep("t.csv")] == [60]
    assert [row.time_limit for row in read_sweep("t.superseded.csv")] == [50]
