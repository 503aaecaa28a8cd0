"""Every released name, imported from its released path and called as programs call it.

A release is what `__all__` holds, and what the README, the book and the notebooks import or call.
Add to this file with each release. Never take anything out of it.
"""

import importlib
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from switched_mdt.experiments.benchmarks import PAPER_BENCHMARKS
from switched_mdt.experiments.cell import Cell
from switched_mdt.experiments.records import read_sweep, write_sweep
from switched_mdt.experiments.sweep import sweep
from switched_mdt.experiments.targets import cyclic_master
from switched_mdt.model.segments import (
    activation,
    describe,
    inequalities,
    segments,
    subsequences,
)
from truth import BEST_IN_MASTER, RELAXED, integrator

import switched_mdt as sm
from switched_mdt import old_spellings
from switched_mdt.experiments import chapters, figures
from switched_mdt.experiments.claims import CLAIMS, CLOSE, PAPER_CLAIMS, verdict
from switched_mdt.experiments.figure2 import plot_figure2
from switched_mdt.experiments.theory import licq_gradients, z_range
from switched_mdt.methods import base
from switched_mdt.methods.base import Proposal, Request
from switched_mdt.methods.dp import value_function
from switched_mdt.methods.paths import PATHS
from switched_mdt.methods.sto import finish
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.plan import Plan
from switched_mdt.paper.isto import algorithm_1, penalty_solver
from switched_mdt.paper.minlp import formulate
from switched_mdt.paper.sto import solve_sto
from switched_mdt.results.plots import COLOURS, plot_timelines
from switched_mdt.solving import METHODS

#: Each name of `__all__`, with its arguments in order. Later ones may be added.
SIGNATURES = {
    "Ban": "values start stop",
    "DP": "points ticks box max_megabytes",
    "MaxStarts": "n values per",
    "Costs": "running terminal switching soft",
    "Stay": "values low high",
    "Tally": "before after most counts_first",
    "CIA": "rounding sto",
    "Equal": "a b",
    "Free": "low high guess",
    "Soft": "g price",
    "Switches": "settings",
    "Unavailable": "values start stop",
    "ISTO": "gamma gamma0 gamma0_reduced theta epsilon max_iterations rescale",
    "MINLP": "options",
    "STO": "sequence dwell_times",
    "Controller": "problem method time_limit nodes integrator",
    "Controls": "times levels",
    "Forbid": "from_value to_value",
    "GridMINLP": "",
    "Iterate": "sequence w e gamma gamma0 objective",
    "MaxDwell": "duration values",
    "MaxSwitches": "n",
    "Method": "",
    "MinDwell": "duration values",
    "Problem": "dynamics x0 horizon values running_cost terminal_cost min_dwell control_bounds "
    "rules switch_cost previous last_mode path_constraints terminal_constraints start_time "
    "periodic grid params state_names control_names",
    "Relaxation": "cost times weights controls status stats x0",
    "Rounding": "eta indices proven",
    "Rule": "",
    "Schedule": "sequence dwell_times start_time",
    "Search": "effort",
    "Series": "times data kind",
    "Simulation": "cost schedule t x controls values soft_cost costs state_names control_names",
    "Solution": "cost schedule t x controls values status stats short_last_mode soft_cost "
    "costs state_names control_names",
    "Span": "first stop low high",
    "Stats": "method shooting integrator build_time solve_time verify_time nodes objective "
    "iterations binaries variables eta relaxed_cost history notes tree_nodes optimum optimum_error "
    "lower_bound",
    "advance": "problem solution duration",
    "benchmark": "name",
    "load": "path",
    "read_schedule": "path",
    "relax": "problem nodes time_limit integrator",
    "round_cia": "times weights min_dwell last_mode time_limit",
    "simulate": "problem schedule controls",
    "solve": "problem method nodes master shooting time_limit start integrator verbose",
    "write_schedule": "schedule path",
}
LVF, TWO_SWITCHES = sm.benchmark("lvf"), pytest.approx(1.38276, abs=1e-5)


@pytest.mark.parametrize("name", SIGNATURES)
def test_names_keep_their_arguments(name):
    assert name in sm.__all__
    released = SIGNATURES[name].split()
    assert list(inspect.signature(getattr(sm, name)).parameters)[: len(released)] == released


@pytest.mark.parametrize(("old", "new"), old_spellings.MODULES.items())
def test_an_old_path_gives_the_very_module_of_the_new_one(old, new):
    module = importlib.import_module(f"switched_mdt.{old}")
    assert module is importlib.import_module(f"switched_mdt.{new}")
    assert module.__spec__.name == f"switched_mdt.{new}"


def test_errors():
    assert {"ProblemError", "SolveError"} <= set(sm.__all__)
    assert issubclass(sm.ProblemError, ValueError)
    assert issubclass(sm.SolveError, RuntimeError)


def test_methods():
    assert set(METHODS) >= {"search", "isto", "minlp", "cia"}
    isto = sm.solve(LVF, sm.ISTO(theta=10), nodes=50, shooting="multiple", integrator="rk4")
    assert isto.cost == pytest.approx(BEST_IN_MASTER["lvf"], rel=1e-4)
    assert isinstance(isto.stats, sm.Stats)
    assert isinstance(isto.stats.history[0], sm.Iterate)
    assert licq_gradients(isto.stats.history[-1], 0.5).shape[1] == 2 * len(isto.stats.history[-1].w)
    assert sm.solve(LVF, sm.MINLP(options={}), master=[0, 1, 0]).cost == TWO_SWITCHES
    assert sm.solve(LVF, sm.STO([0, 1, 0], [2, 2, 8]), time_limit=60).cost == TWO_SWITCHES
    assert sm.solve(LVF, sm.Search(effort=0.5), start=isto).cost <= isto.cost * (1 + 1e-9)
    assert sm.solve(LVF, sm.CIA(rounding="exact"), nodes=50).gap > 0
    assert sm.solve(LVF, sm.GridMINLP(), nodes=6).stats.binaries == 6
    relaxed = sm.relax(LVF, nodes=100)
    assert isinstance(relaxed, sm.Relaxation)
    assert relaxed.cost == pytest.approx(RELAXED["lvf"], rel=1e-3)
    rounding = sm.round_cia(relaxed.times, relaxed.weights, 0.5, last_mode="free")
    assert isinstance(rounding, sm.Rounding)
    assert (rounding.proven, len(rounding.indices)) == (True, 100)


def test_a_users_method_and_rule():
    class OneTrip(sm.Rule):
        def allows(self, sequence):
            return list(sequence).count(1) <= 1

        def spans(self, sequence):
            return [sm.Span(0, 1, low=0.1)]

    class Trips(sm.Method):
        name, honours, takes = "trips", frozenset({"MinDwell"}), frozenset()

        def propose(self, request):
            problem = request.problem
            assert not request.setup.meter.expired
            assert 0 < request.setup.meter.remaining <= 60
            plans = [
                Plan.holding(sequence, np.array(dwell), problem.middle_controls)
                for sequence, dwell in [([0], [12.0]), ([0, 1, 0], [2.0, 2, 8])]
            ]
            optima = [finish(request, plan) for plan in plans]
            return Proposal.of(min(optima, key=lambda optimum: optimum.objective))

    class Unpolished(sm.ISTO):
        def propose(self, request):
            plan, status, history = self.iterate(request)
            return Proposal(plan.pieces, status, {"iterations": len(history)})

    ruled = LVF.replace(rules=[OneTrip()])
    assert sm.solve(LVF, Trips(), time_limit=60).cost == TWO_SWITCHES
    assert sm.solve(LVF, Unpolished()).cost == pytest.approx(BEST_IN_MASTER["lvf"], rel=1e-3)
    assert sm.solve(ruled).cost == TWO_SWITCHES
    assert Trips().refused(ruled) == ["OneTrip"]


def test_problems_results_and_files(tmp_path):
    price = sm.Series([0, 1, 2, 3], [1, 2, 3, 4], kind="hold")
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [v * u[0]], running_cost=lambda t, x, u, v: price(t) * v,
        x0=[0], horizon=2, values=[0, 1], control_bounds=[(0, 3)], switch_cost=0.5,
        rules=[sm.MinDwell(1, [1]), sm.MaxDwell(1, [0]), sm.MaxSwitches(1), sm.Forbid(1, 0)],
    )  # fmt: skip
    schedule = sm.Schedule([0, 1], [1, 1])
    result = sm.simulate(problem, schedule, sm.Controls([0, 2], [3]))
    assert isinstance(result, sm.Simulation)
    assert (result.cost, result.value(1), result.control(1)[0]) == (pytest.approx(2.5), 1, 3)
    assert (schedule.edges.tolist(), schedule.switching_times.tolist()) == ([0, 1, 2], [1])
    assert (price.data[1], price(1.5)) == (2, 2)
    assert problem.rulebook.broken(schedule) == []
    assert problem.rulebook.min_dwells() == [0, 1]
    assert sm.advance(problem, result, 1.5).x0 == pytest.approx([1.5])

    solution = sm.solve(problem, sm.STO([0, 1]), nodes=4)
    solution.save(tmp_path / "solution.json")
    solution.to_csv(tmp_path / "trajectory.csv")
    sm.write_schedule(schedule, tmp_path / "schedule.csv")
    assert isinstance(loaded := sm.load(tmp_path / "solution.json"), sm.Solution)
    assert loaded.to_json() == solution.to_json()
    assert sm.read_schedule(tmp_path / "schedule.csv") == schedule
    assert (tmp_path / "trajectory.csv").read_text("utf-8").startswith("t,x1,u1,value")
    assert solution.plot(["level"]).axes[0].get_legend().texts[0].get_text() == "level"


def test_segments():
    family = segments([2, 3, 2], [2])
    assert activation(family, [1, 0, 1]) == [0, 0, 1]
    assert z_range(family, [1, 0, 1]).tolist() == [[0, 0, 1]] * 2
    assert describe(next(inequalities(family)), family) == "z{1} ≤ b1"
    assert len(subsequences(cyclic_master(LVF, 10))) == 19


def test_chapters_and_figures():
    rows = chapters.figure1_rows("trj")
    assert PAPER_BENCHMARKS == ("dts", "lvf", "vdp", "trj")
    assert chapters.data_file("methods.csv").is_file()
    assert verdict(CLAIMS[0], rows, "trj").reproduced
    assert figures.plot_sweep(rows).axes[0].get_title() == "TRJ"
    solutions = chapters.solve_with(LVF, ["isto"], 50, 10)
    assert chapters.plot_solutions(solutions, ["prey", "predators"]).axes[0].get_ylabel() == "prey"
    axis = plot_timelines({"ISTO": solutions["isto"].schedule}, LVF.values)
    assert len(axis.patches) == len(solutions["isto"].schedule)
    axis = plt.subplots()[1]
    axis.plot([1, 10], [1, 10], **figures.STYLES["isto"] | {"color": COLOURS[0]})
    figures.log_axis(axis.yaxis)
    assert axis.get_yscale() == "log"


def test_sweeps(tmp_path):
    cell = Cell("trj", "isto", 50, shooting="auto", time_limit=60, repeats=1, parameters={})
    write_sweep(tmp_path / "one.csv", [cell.measure()])
    rows = [*read_sweep(tmp_path / "one.csv"), *sweep([cell], tmp_path / "two.csv", jobs=1)]
    assert [row.cost for row in rows] == pytest.approx([BEST_IN_MASTER["trj"]] * 2, rel=1e-5)


def test_the_chapters_excerpts_and_second_figure():
    assert "(20f)" in chapters.excerpt(penalty_solver, "# (20a)", "# (20f)")
    assert "# 1, 2" in chapters.excerpt(algorithm_1, "# 1, 2")
    assert "(18f)" in chapters.excerpt(formulate, "# (18a)", "# (18f)")
    assert "(5e)" in chapters.excerpt(solve_sto, "# (5a)", "# (5e)")
    assert all(claim in CLAIMS for claim in PAPER_CLAIMS)
    assert 0 < CLOSE < 1
    assert plot_figure2(chapters.figure2_rows()).axes


def test_fees_jumps_and_stays():
    fees = {("low", "high"): 2, ("high", "low"): 3}
    problem = integrator(
        dynamics=lambda t, x, u, v: [t > 1], values=["low", "high"], switch_cost=fees
    )
    assert (problem.switch_fee("low", "high"), problem.switch_fee("high", "low")) == (2, 3)
    assert problem.switching_cost(["low", "high", "low", "high"]) == 7
    assert problem.switching_cost([1, 0]) == 3
    assert problem.jump_times == pytest.approx([1])
    assert list(sm.MinDwell(1, [1, 2]).stays([1, 2, 0, 1])) == [(0, 2), (3, 4)]


def test_a_proposals_keywords():
    one, other = (Plan.holding([v], np.array([12.0]), LVF.middle_controls) for v in (0, 1))
    assert Proposal(pieces=one, status="converged").plan is one
    assert Proposal(one, "converged", source=other).pieces is one
    assert Proposal(one, "converged").with_plan(other).source is other
    with pytest.raises(sm.ProblemError, match="needs a plan"):
        Proposal(status="converged")


def test_the_value_function():
    # From 3, the best is to stand still for the 4 units of time.
    problem = integrator(running_cost=lambda t, x, u, v: x[0], x0=[3], min_dwell=1)
    function = value_function(problem, sm.DP(points=11, ticks=8))
    assert function.choices(0, np.array([[3.0]]), 0.0).min() == pytest.approx(12)
    assert function.run_forward().estimate == pytest.approx(12)


def test_what_a_method_may_ask_of_its_request():
    request = Request.of(LVF, PATHS["multiple"], Budget())
    assert request.pieces.final == 200
    assert base.FREE_END == "last_mode='free'"
    ban = sm.Series([0, 12, 13], [0, 1, 1], kind="hold")
    closing = LVF.replace(path_constraints=lambda t, x, u, v: [ban(t) * x[0] - 5])
    assert (LVF.checks_closing, closing.checks_closing) == (False, True)
