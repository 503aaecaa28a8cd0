"""`compare`: any method on any problem, its failures, and what a second call makes again."""

import functools
import importlib
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from truth import ROOT, integrator, is_gone, wait_for

import switched_mdt as sm
from switched_mdt.experiments.cli import main
from switched_mdt.sweeps import cell_worker
from switched_mdt.sweeps.records import read_sweep, write_sweep

lengthy = pytest.mark.lengthy
#: x rises while the value is 1, and the cost is its integral over 4 units of time.
RAMP = integrator(running_cost=lambda t, x, u, v: x[0], min_dwell=1)
STUDY = """
import enum
import switched_mdt as sm
Pump = enum.Enum("Pump", "OFF ON")
ramp = sm.Problem(
    dynamics=lambda t, x, u, v: [v is Pump.ON], running_cost=lambda t, x, u, v: x[0],
    x0=0, horizon=4, values=list(Pump), min_dwell=1,
)
def last(time):
    return sm.Schedule(list(Pump), [4 - time, time])
def short(problem, nodes):
    return last(1)
def long(problem, nodes):
    return last(2)
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_at_last(problem, nodes, time=2):
    return sm.Schedule([0, 1], [problem.horizon - time, time])


def costs(found):
    return {row.method: row.cost for row in found}


def mark(table):
    """A note that a row keeps only if it is not made again."""
    write_sweep(table, [replace(row, message="kept") for row in read_sweep(table)])


def remade(found):
    return {row.method for row in found if row.message != "kept"}


# Not marked lengthy, so that the oldest libraries run one comparison.
def test_every_kind_of_method_on_every_kind_of_problem(capfd):
    Path("study.py").write_text(STUDY.replace("list(Pump)", "[0, 1]").replace("is Pump.ON", ""))

    class Mine(sm.Method):
        name, honours = "mine", None

        def propose(self, request):
            print("noise")
            return on_at_last(request.problem, 0, 3)

    methods = [
        "isto", sm.ISTO(theta=5), on_at_last, Mine(), "study.py:short", "relaxed",
        lambda problem, nodes: on_at_last(problem, 0, nodes / 5),
    ]  # fmt: skip
    found = sm.compare([RAMP, "study.py:ramp"], methods, nodes=20, jobs=2)
    wanted = {
        "isto": 0, "ISTO(theta=5.0)": 0, "on_at_last": 2, "mine": 4.5, "study.py:short": 0.5,
        "relaxed": 0, "function": 8,
    }  # fmt: skip
    for name in "problem", "study.py:ramp":
        own = costs(row for row in found if row.problem == name)
        assert own == pytest.approx(wanted, abs=1e-5)
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in Path().iterdir()] == ["study.py"]


@lengthy
def test_each_way_to_fail_is_a_row_and_only_the_machines_are_tried_again(monkeypatch):
    def divides(problem, nodes):
        return 1 / 0

    def lacks(problem, nodes):
        importlib.import_module("no_such_solver")

    methods = {
        "hasty": functools.partial(on_at_last, time=0.5), "divides": divides, "lacks": lacks,
        "nothing": lambda *_: None, "aborts": lambda *_: os._exit(7), "ISTO": "isto",
        "fine": on_at_last,
    }  # fmt: skip
    limited = RAMP.replace(rules=[sm.MaxSwitches(1)])
    revisions = {name: "1" for name in methods if name != "ISTO"}
    found = sm.compare(limited, methods, out="t.csv", jobs=2, revisions=revisions)
    wanted = [
        ("failed", "MinDwell"), ("failed", "ZeroDivisionError: division by zero (in divides, line"),
        ("crashed", "no_such_solver"), ("failed", "returned NoneType"), ("crashed", "exit code 7"),
        ("refused", "cannot honour MaxSwitches"), ("feasible", ""),
    ]  # fmt: skip
    for row, (status, words) in zip(found, wanted, strict=True):
        assert (row.status, row.cost is None) == (status, status != "feasible")
        assert words in row.message
        assert words in repr(found)
    mark("t.csv")
    again = sm.compare(limited, methods, out="t.csv", revisions=revisions)
    assert remade(again) == {"lacks", "aborts"}


@lengthy
def test_a_hang_is_killed_with_what_it_started_and_the_next_cell_runs(monkeypatch):
    def hangs(problem, nodes):
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        Path("draft").write_text(f"{os.getpid()} {helper.pid}")
        Path("draft").rename("pids")
        time.sleep(600)

    def clock():
        # Time runs out once the method has begun, however slow the machine.
        return real() + 1000 * Path("pids").exists()

    real = time.monotonic
    monkeypatch.setattr("time.monotonic", clock)
    found = sm.compare(RAMP, [hangs, on_at_last])
    assert [row.status for row in found] == ["timed_out", "feasible"]
    for pid in map(int, Path("pids").read_text("utf-8").split()):
        assert wait_for(lambda p=pid: not psutil.pid_exists(p) or is_gone(psutil.Process(p)), 20)


@lengthy
@pytest.mark.parametrize("forks", [cell_worker.FORKS, False])
def test_each_cell_has_a_new_process_and_its_own_random_numbers(forks, monkeypatch):
    def tells(problem, nodes):
        sys.calls = getattr(sys, "calls", 0) + 1
        Path(f"{nodes}.txt").write_text(f"{sys.calls} {os.getpid()} {np.random.random()}")
        return on_at_last(problem, nodes)

    monkeypatch.setattr(cell_worker, "FORKS", forks)
    sm.compare(RAMP, tells, nodes=[1, 2])
    told = [Path(f"{n}.txt").read_text("utf-8").split() for n in (1, 2)]
    assert [len(set(each)) for each in zip(*told, strict=True)] == [1, 2, 2]
    assert told[0][0] == "1"


@lengthy
def test_a_function_in_a_file_is_run_again_unless_its_revision_stands(capsys):
    Path("study.py").write_text(STUDY)
    methods = "study.py:short", "study.py:long", "cia"
    line = ["sweep", "study.py:ramp", "--nodes", "8", "--methods", *methods]
    line += ["--revision", "study.py:short", "1"]
    assert main([*line, "--latex", "t.tex", "--profile", "p.pdf", "--plot", "f.pdf"]) == 0
    assert "{c}{short} & " in Path("t.tex").read_text("utf-8")
    assert all(Path(name).read_bytes().startswith(b"%PDF") for name in ("p.pdf", "f.pdf"))
    for old, new, label, changed in [
        ("last(2)", "last(3)", "1", {"study.py:long"}),
        ("[4 - time, time]", "[3 - time, 1 + time]", "2", {"study.py:long", "study.py:short"}),
    ]:
        mark("sweep.csv")
        Path("study.py").write_text(Path("study.py").read_text("utf-8").replace(old, new))
        assert main([*line[:-1], label]) == 0
        assert remade(read_sweep("sweep.csv")) == changed
    wanted = {"study.py:long": 8, "study.py:short": 2, "cia": 0}
    assert costs(read_sweep("sweep.csv")) == pytest.approx(wanted)
    assert main(["solve", "study.py:ramp", "--method", "study.py:short"]) == 0
    assert "short: cost 2" in capsys.readouterr().out


class Later(sm.MinDwell):
    """It reads a file, which no digest could see."""

    def limits(self):
        return [sm.Ban([0], 0, float(Path("until.txt").read_text("utf-8")))]


@lengthy
def test_rows_with_a_rule_of_ones_own_are_made_anew_unless_its_revision_stands():
    def run(until, **revisions):
        Path("until.txt").write_text(until)
        ruled = RAMP.replace(rules=[Later(1)])
        return sm.compare(ruled, sm.STO([1, 0]), out="t.csv", revisions=revisions).rows[0].cost

    found = [run("1"), run("2"), run("1", Later="a"), run("2", Later="a"), run("2", Later="b")]
    assert found == pytest.approx([3.5, 6, 3.5, 3.5, 6])


@lengthy
def test_a_built_in_method_resumes_until_one_of_its_settings_changes():
    def run(edge):
        best = sm.DP(points=5, ticks=5, box=[(-1, edge)])
        return remade(sm.compare(RAMP, {"best": best}, out="t.csv"))

    run(5)
    mark("t.csv")
    assert (run(5), run(5 + 1e-12)) == (set(), {"best"})


def test_a_solve_within_a_method_inherits_its_shooting():
    seen = []

    def wrapped(problem, nodes, **how):
        seen.append(sm.solve(problem, sm.STO([0]), nodes=nodes, **how))
        return seen[-1]

    plain = sm.solve(RAMP, wrapped, nodes=4, shooting="multiple")
    other = sm.solve(RAMP, lambda p, n: wrapped(p, n, shooting="auto"), shooting="multiple")
    wrapped(RAMP, 4)
    assert [each.stats.shooting for each in seen] == ["multiple", "auto", "auto"]
    assert (plain.stats.notes, other.stats.notes) == (
        (),
        ("function solved with shooting='auto'.",),
    )


SCRIPT = """
import switched_mdt as sm
lvf = sm.benchmark("lvf")
first = sm.solve(lvf, sm.STO([0, 1, 0]))
def again(problem, nodes):
    return first
found = sm.compare({"fishery": lvf}, again, out="t.csv", revisions={"again": "1"})
print(*(row.message for row in found))
"""


@lengthy
def test_a_script_with_no_guard_resumes_in_a_new_process():
    Path("script.py").write_text(SCRIPT)

    def run(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "script.py"], env=environment, text=True)

    assert run("1").strip() == ""
    mark("t.csv")
    assert run("2").strip() == "kept"


@lengthy
def test_a_module_runs_as_it_is_in_memory_unless_it_cannot_be_sent(monkeypatch, tmp_path):
    source = "import switched_mdt as sm\nTIME = 1\ndef run(problem, nodes):\n    {}\n"
    source += "    return sm.Schedule([0, 1], [4 - TIME, TIME])\n"
    Path("loose.py").write_text(source.format("pass"))
    Path("locked.py").write_text(source.format("LOCK.locked()") + "import threading\n")
    Path("locked.py").write_text(Path("locked.py").read_text("utf-8") + "LOCK = threading.Lock()")
    monkeypatch.syspath_prepend(tmp_path)
    loose, locked = map(importlib.import_module, ["loose", "locked"])
    loose.TIME = 2
    found = sm.compare(RAMP, {"loose": loose.run, "locked": locked.run})
    del sys.modules["loose"], sys.modules["locked"]
    assert costs(found) == pytest.approx({"loose": 2, "locked": 0.5})


@lengthy
def test_rules_and_functions_can_be_varied_and_a_changed_one_is_noticed():
    def run(weight):
        vary = {
            "rules": [[], [sm.MaxSwitches(0)]],
            "terminal_cost": [lambda x: weight * x[0]],
            "horizon": np.array([4, 5]),
        }
        return sm.compare(RAMP, on_at_last, vary=vary, out="t.csv").to_pandas()

    table = run(1)
    assert table.rules.tolist() == [[], [], "[MaxSwitches(0)]", "[MaxSwitches(0)]"]
    assert table.horizon.tolist() == [4, 5, 4, 5]
    assert table.cost.tolist() == pytest.approx([4, 4, np.nan, np.nan], nan_ok=True)
    assert run(2).cost[0] == pytest.approx(6)


@lengthy
def test_each_repeat_starts_from_the_method_as_it_was_given():
    calls = []

    def counts(problem, nodes):
        calls.append(nodes)
        return on_at_last(problem, nodes, len(calls))

    (row,) = sm.compare(RAMP, counts, repeats=3)
    assert (row.repeats, row.cost) == (3, pytest.approx(0.5))


@pytest.mark.book
def test_objects_go_through_a_notebook_which_may_use_magics():
    cells = (ROOT / "notebooks/sweep_cell.py").read_text("utf-8")
    more = "\n# %%\n# %matplotlib inline\n# %env N={nodes}\nopen(f'{method}{nodes}', 'w').close()\n"
    Path("cell.py").write_text(cells + more)
    methods = {"isto": on_at_last, "bound": "relaxed"}
    found = sm.compare(RAMP, methods, nodes=9, vary={"min_dwell": [{1: 1}]}, notebook="cell.py")
    assert costs(found) == pytest.approx({"isto": 2, "bound": 0}, abs=1e-5)
    assert Path("isto9").exists()
    Path("cell.py").write_text(cells.replace("row = cell", "1 / 0\nrow = cell"))
    (row,) = sm.compare(RAMP, "cia", notebook="cell.py")
    assert (row.status, "ZeroDivisionError" in row.message) == ("crashed", True)


@lengthy
def test_a_function_runs_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tcp://", **local) as cluster:
        found = sm.compare(RAMP, on_at_last, scheduler=cluster.scheduler_address)
    assert costs(found) == pytest.approx({"on_at_last": 2})


def test_a_scheduler_that_is_lost_is_named(monkeypatch):
    class Lost(Executor):
        def submit(self, *_):
            (future := Future()).cancel()
            future.set_running_or_notify_cancel()
            return future

    monkeypatch.setattr("switched_mdt.sweeps.sweep._executor", lambda *_: Lost())
    (row,) = sm.compare(RAMP, "isto", scheduler="tcp://127.0.0.1:8786")
    assert row.status == "crashed"
    assert "scheduler at tcp://127.0.0.1:8786 was lost" in row.message


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"problems": [RAMP, RAMP.replace(x0=1)]}, "would be named 'problem'"),
        ({"problems": []}, "problems is empty"),
        ({"problems": {"a": 3}}, "problems holds 3"),
        ({"problems": {1: "lvf"}}, "A name in problems"),
        ({"problems": "lfv"}, "Did you mean 'lvf'"),
        ({"methods": [lambda p, n: 1, lambda p, n: 2]}, "Give a dict"),
        ({"methods": {"a": "itso"}}, "Did you mean 'isto'"),
        ({"methods": sm.ISTO}, r"write ISTO\(\)"),
        ({"methods": {"a": lambda problem: 1}}, r"\(problem, nodes\)"),
        ({"methods": "nothing.py:mine"}, "no file nothing.py"),
        ({"methods": {"held": functools.partial(on_at_last, time=LOCK)}}, "held cannot be sent"),
        ({"nodes": [10, 0]}, "nodes must be at least 1"),
        ({"vary": {"min_dwel": [1]}}, "Did you mean 'min_dwell'"),
        ({"vary": {"min_dwell": 1}}, r"vary\['min_dwell'\] must be a list"),
        ({"vary": {"min_dwell": [1, 9]}}, "exceeds the horizon"),
        ({"vary": {"master": [[0, 7]]}}, "unknown value 7"),
        ({"vary": {"terminal_cost": [lambda x: 0, lambda x: 1]}}, "named alike"),
        ({"vary": ["min_dwell"]}, "vary must be a dict"),
        ({"vary": dict.fromkeys("abcd", range(100))}, "number of cells"),
        ({"revisions": {"isto": "1"}}, "no method or rule of your own"),
        ({"node": 3}, "Did you mean 'nodes'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.compare(**{"problems": RAMP, "methods": "isto", "out": "t.csv"} | arguments)
    assert not list(Path().iterdir())
