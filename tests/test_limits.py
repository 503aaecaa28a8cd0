"""Time limits, Ctrl-C, crashes, and what is left behind."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import casadi as ca
import highspy
import numpy as np
import psutil
import pytest
from truth import Fixed, descendants, integrator, is_gone, wait_for

import switched_mdt as sm
from switched_mdt.experiments.cli import main
from switched_mdt.methods import finishing
from switched_mdt.methods.long_plans import suits_banded
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.milp import Milp
from switched_mdt.numerics.multiple import ipopt
from switched_mdt.numerics.plan import Plan
from switched_mdt.numerics.processes.runner import Worker, run_apart, when_gone
from switched_mdt.numerics.single.grid import refined, uniform_grid

sends_signals = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows cannot send these signals to another process"
)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
@pytest.mark.parametrize("method", ["search", "isto", "minlp", "cia"])
def test_a_spent_time_limit_gives_a_verified_schedule_and_says_so(method, shooting):
    solution = sm.solve(sm.benchmark("lvf"), method, shooting=shooting, time_limit=1e-4)
    assert solution.status == "time_limit"
    assert solution.schedule.dwell_times.min() >= 0.5 - 1e-8


@pytest.mark.lengthy
def test_bonmin_is_stopped_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solution = sm.solve(sm.benchmark("lvf"), "minlp", nodes=2000, shooting="multiple", time_limit=2)
    assert solution.status == "time_limit"
    assert not descendants(os.getpid(), "bonmin_worker")
    assert not list(tmp_path.iterdir())


def test_a_bonmin_crash_is_an_error_and_no_more():
    def crash():
        wait_for(lambda: descendants(os.getpid(), "bonmin_worker"))[0].kill()

    threading.Thread(target=crash).start()
    with pytest.raises(sm.SolveError, match="Bonmin crashed"):
        sm.solve(sm.benchmark("lvf"), "minlp", nodes=400, shooting="multiple")
    assert sm.solve(sm.benchmark("vdp"), "minlp").status == "converged"


@sends_signals
def test_a_bonmin_that_gets_no_cpu_keeps_its_best_and_is_not_charged_for_the_wait(
    monkeypatch, tmp_path
):
    clock = time.monotonic
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def starve():
        wait_for(lambda: list(tmp_path.glob("*/report.pickle")))
        descendants(os.getpid(), "bonmin_worker")[0].send_signal(signal.SIGSTOP)
        monkeypatch.setattr(time, "monotonic", lambda: clock() + 960)

    threading.Thread(target=starve).start()
    solution = sm.solve(
        sm.benchmark("lvf"), "minlp", nodes=30, shooting="multiple", time_limit=1000
    )
    assert (solution.status, solution.stats.notes) == ("time_limit", ())
    assert solution.cost < 3
    assert 0.1 < solution.stats.solve_time < 100


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"node_limt": 3}, "no option 'node_limt'"),
        ({"tol": -1.0, "node_limit": 9}, "{'tol': -1.0}"),
    ],
)
def test_a_bad_option_of_bonmin_is_named(options, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.solve(sm.benchmark("vdp"), sm.MINLP(options))


def test_bonmin_takes_numpy_numbers():
    options = {"node_limit": np.int64(1000), "tol": np.float32(1e-6)}
    assert sm.solve(sm.benchmark("vdp"), sm.MINLP(options)).status == "converged"


def test_ipopt_reads_no_file_of_options(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_wall_time 1e-9\nprint_level 5\n")
    assert sm.relax(sm.benchmark("lvf"), 20).status == "converged"
    assert capfd.readouterr() == ("", "")


def test_bonmin_speaks_when_asked(capfd):
    sm.solve(sm.benchmark("vdp"), "minlp", verbose=True)
    assert "NLP0014I" in capfd.readouterr().out


def started(call, folder):
    # A test run in the background would pass on its deafness to Ctrl-C.
    hearing = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)"
    start = "import switched_mdt as sm\nlvf = sm.benchmark('lvf')\nprint(flush=True)"
    script = f"{hearing}\n{start}\n{call}\nprint('finished')"
    process = subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        env=os.environ | {"TMPDIR": str(folder)},
    )  # fmt: skip
    process.stdout.readline()
    return process


@pytest.mark.parametrize(
    "call",
    [
        "sm.solve(lvf.replace(min_dwell=0.02), sm.Search(effort=1000))",
        "sm.solve(lvf, 'isto', nodes=20000, shooting='multiple')",
        "sm.solve(lvf, 'minlp', nodes=1000, shooting='multiple')",
        "sm.solve(sm.benchmark('trj'), 'cia', nodes=20000)",
    ],
)
@sends_signals
@pytest.mark.lengthy
def test_ctrl_c_stops_a_solve(call, tmp_path):
    with started(call, tmp_path) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.5)
        children = descendants(process.pid, "")
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=60)
    assert "finished" not in output
    assert errors.strip().endswith("KeyboardInterrupt")
    assert all(map(is_gone, children))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("reaction", ["raise SystemError", "pass"])
def test_an_interrupt_that_a_library_garbles_or_swallows_still_stops_a_solve(reaction, tmp_path):
    call = f"""
import signal
class Careless(sm.ISTO):
    def propose(self, request):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            {reaction}
        return super().propose(request)
sm.solve(lvf, Careless())
"""
    with started(call, tmp_path) as process:
        assert process.communicate(timeout=60)[1].strip().endswith("KeyboardInterrupt")


@pytest.mark.parametrize(
    ("reaction", "last_words"),
    [("raise SystemExit('bye')", "bye"), ("print('heard')", "converged")],
)
def test_a_users_own_handler_decides_what_ctrl_c_does_inside_ipopt(reaction, last_words, tmp_path):
    call = f"""
import signal, sys
from switched_mdt.numerics.multiple import ipopt
def handler(*_):
    {reaction}
signal.signal(signal.SIGINT, handler)
watch = ipopt._Watch.eval
def interrupted(*arguments):
    signal.raise_signal(signal.SIGINT)
    return watch(*arguments)
ipopt._Watch.eval = interrupted
status = sm.relax(lvf, 50).status
assert signal.getsignal(signal.SIGINT) is handler
sys.exit(status)
"""
    with started(call, tmp_path) as process:
        output, errors = process.communicate(timeout=60)
    assert errors.strip() == last_words
    assert ("heard" in output) == ("heard" in reaction)


#: Stands in for pycombina: it ends only at its limit, and hears no signal until then.
DEAF = """
import signal, time
import numpy as np
class BinApprox:
    def __init__(self, times, weights, **_): self.b_bin = np.eye(len(weights), 1) + 0 * weights
    def set_min_up_times(self, _): pass
class CombinaBnB:
    status = "Maximum CPU time reached"
    def __init__(self, _): pass
    def solve(self, max_cpu_time, **_):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        time.sleep(max_cpu_time)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
"""
HARD_ROUNDING = """
import highspy, numpy as np, os, pathlib
from switched_mdt.numerics.rounding import exact
run, sign = highspy.Highs.run, pathlib.Path(os.environ["TMPDIR"], "running")
highspy.Highs.run = lambda highs: (sign.touch(), run(highs))
quick = exact.by_dynamic_programming
exact.by_dynamic_programming = lambda *job: quick(*job) if job[2] else (None, False)
sm.round_cia(range(201), np.random.default_rng(0).dirichlet(np.ones(6), 200), 5)
"""


@sends_signals
@pytest.mark.lengthy
def test_ctrl_c_stops_pycombina(tmp_path, monkeypatch):
    (tmp_path / "pycombina.py").write_text(DEAF)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with started("sm.solve(lvf, sm.CIA('pycombina'), nodes=20)", tmp_path) as process:
        (child,) = wait_for(lambda: descendants(process.pid, "pycombina_worker"))
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=40)[1].strip().endswith("KeyboardInterrupt")
    # If the signal comes while the worker is being started, that ends by itself a moment later.
    assert wait_for(lambda: is_gone(child), 20)


@sends_signals
def test_ctrl_c_stops_highs(tmp_path):
    with started(HARD_ROUNDING, tmp_path) as process:
        wait_for((tmp_path / "running").exists)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=40)[1].strip().endswith("KeyboardInterrupt")


@sends_signals
def test_highs_goes_on_after_a_ctrl_c_that_the_users_handler_takes(monkeypatch):
    heard, run = threading.Event(), highspy.Highs.run

    def interrupted(highs):
        os.kill(os.getpid(), signal.SIGINT)
        assert heard.wait(30)
        run(highs)

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    milp = Milp()
    milp.minimise(-1.0, whole := milp.unknowns(1, integer=True))
    milp.at_most([(2.0, whole)], 5)
    before = signal.signal(signal.SIGINT, lambda *_: heard.set())
    try:
        assert milp.solve(Budget()).cost == pytest.approx(-2)
    finally:
        signal.signal(signal.SIGINT, before)


def test_an_interrupted_caller_waits_for_its_workers_end(tmp_path, monkeypatch):
    (script := tmp_path / "sleeper.py").write_text("import time\ntime.sleep(60)")
    workers, wait = [], subprocess.Popen._wait

    def interrupted_once(process, timeout):
        workers.append(process)
        if len(workers) == 1:
            raise KeyboardInterrupt
        return wait(process, timeout)

    monkeypatch.setattr(subprocess.Popen, "_wait", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run_apart(script, None)
    assert workers[0].returncode is not None


def test_a_worker_notices_its_parents_end_without_linuxs_help():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        when_gone(parent.pid, (noticed := threading.Event()).set)
        assert not noticed.wait(0.3)
        parent.kill()
        assert noticed.wait(20)


def test_bonmin_does_not_outlive_a_killed_parent(tmp_path):
    with started("sm.solve(lvf, 'minlp', nodes=2000, shooting='multiple')", tmp_path) as process:
        (worker,) = wait_for(lambda: descendants(process.pid, "bonmin_worker"))
        process.kill()
    assert wait_for(lambda: is_gone(worker), 20)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these caps")
def test_oversized_requests_are_refused_under_a_cap_on_memory_and_cpu(tmp_path):
    calls = """
import itertools, resource
import numpy as np
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for call in (
    lambda: sm.solve(lvf, nodes=10**12),
    lambda: sm.relax(lvf, nodes=10**12),
    lambda: sm.solve(lvf, "minlp", master=range(10**12)),
    lambda: sm.solve(lvf, "isto", master=itertools.cycle([0, 1])),
    lambda: sm.round_cia(range(10**10), np.broadcast_to(0.5, (10**10, 2)), 1),
):
    try:
        call()
    except sm.ProblemError as error:
        print(error)
"""
    with started(calls, tmp_path) as process:
        assert process.stdout.read().count("above the limit") == 5


@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM"])
def test_a_signal_inside_ipopt_ends_the_command(number, monkeypatch):
    watch = ipopt._Watch.eval

    def interrupted(*arguments):
        signal.raise_signal(getattr(signal, number))
        return watch(*arguments)

    monkeypatch.setattr(ipopt._Watch, "eval", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["solve", "vdp", "--method", "isto", "--shooting", "multiple"]) == 130
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("ending", ["time.sleep(600)", "os.abort()"])
def test_what_a_worker_starts_ends_with_it_even_in_a_session_of_its_own(ending, tmp_path):
    (script := tmp_path / "worker.py").write_text(f"""
import os, subprocess, sys, time
def work(job, report):
    sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
    report(subprocess.Popen(sleeper, start_new_session=True).pid)
    {ending}
""")
    with contextlib.closing(Worker(script, None)) as worker:
        sleeper = psutil.Process(wait_for(worker.report))
        assert not is_gone(sleeper)
    assert wait_for(lambda: is_gone(sleeper), 20)


def test_handlers_stay_as_the_user_leaves_them():
    seen = []

    def first(*_):
        signal.signal(signal.SIGINT, second)

    def second(*_):
        seen.append("second")

    class Pressing(Fixed):
        def propose(self, request):
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGINT)
            seen.append(signal.getsignal(signal.SIGABRT))
            return super().propose(request)

    usual = {number: signal.signal(number, first) for number in (signal.SIGINT, signal.SIGABRT)}
    try:
        sm.solve(integrator(), Pressing([0, 4]))
        assert (signal.getsignal(signal.SIGINT), seen) == (second, ["second", first])
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


@sends_signals
@pytest.mark.lengthy
def test_a_terminals_ctrl_c_that_the_user_takes_spares_the_solvers_process(tmp_path):
    call = """
import os
os.setsid()
signal.signal(signal.SIGINT, lambda *_: print("heard"))
print(sm.solve(sm.benchmark("vdp"), "minlp").status)
"""
    with started(call, tmp_path) as process:
        wait_for(lambda: descendants(process.pid, "bonmin_worker"))
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[0].split() == ["heard", "converged", "finished"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its pools")
def test_a_forked_pool_works_after_highs_has_had_a_pool_of_threads(tmp_path):
    # The user's own call stands for a machine with four cores.
    call = """
import highspy, multiprocessing
own = highspy.Highs()
own.silent()
own.setOptionValue("threads", 4)
own.minimize(own.addBinary())
day = sm.Problem(
    dynamics=lambda t, x, u, v: [2.3 * v - 1], running_cost=lambda t, x, u, v: v * (1 + (t > 3)),
    x0=[0], horizon=6, values=[0, 1], min_dwell=1, path_constraints=lambda t, x, u, v: [-x[0]],
)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(sm.solve, [day, sm.Search(effort=0.2)]).get(60).cost)
"""
    with started(call, tmp_path) as process:
        assert float(process.communicate(timeout=90)[0].split()[0]) == pytest.approx(6 / 2.3)


def stiff_plant(states):
    rates = np.logspace(0, 5, states)
    return integrator(
        dynamics=lambda t, x, u, v: rates * (ca.tanh(ca.vertcat(v, x[:-1])) * u[0] - x + u[1]),
        running_cost=lambda t, x, u, v: (x[-1] - 0.5) ** 2 + ca.sumsqr(u),
        x0=np.ones(states),
        control_bounds=[(-1, 1)] * 2,
        min_dwell=1,
    )


def test_many_stiff_states_get_a_grid_and_an_algebra_that_they_can_afford():
    request = request_for(stiff_plant(19), TunedPath(), Budget())
    jumping = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    plan = Plan((0, 1), np.array([2.0, 2.0]), np.array([100, 100]), jumping)
    assert not suits_banded(request, plan)
    assert len(refined(request, plan, uniform_grid(request), 1e-12)) < 400


def test_with_no_time_limit_the_last_solve_ends_at_a_cap_on_work(monkeypatch):
    monkeypatch.setattr(finishing, "_MOST_WORK", 1.0)
    problem, method = sm.benchmark("lvf"), sm.STO([0, 1, 0])
    assert sm.solve(problem, method).status == "iteration_limit"
    assert sm.solve(problem, method, time_limit=600).status == "converged"


@pytest.mark.parametrize("name", ["SIGINT", "SIGBREAK", "SIGHUP", "SIGALRM", "SIGUSR1"])
def test_what_a_handler_raises_inside_ipopt_comes_out(name, monkeypatch):
    number, watch = getattr(signal, name, signal.SIGTERM), ipopt._Watch.eval

    def interrupted(*arguments):
        signal.raise_signal(number)
        return watch(*arguments)

    def handler(*_):
        raise TimeoutError(name)

    monkeypatch.setattr(ipopt._Watch, "eval", interrupted)
    usual = signal.signal(number, handler)
    try:
        with pytest.raises(TimeoutError, match=name):
            sm.relax(sm.benchmark("lvf"), 20)
    finally:
        signal.signal(number, usual)
