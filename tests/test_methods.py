"""Each method against reference values and closed forms."""

import casadi as ca
import numpy as np
import pytest
from problems import controlled_problem
from truth import BEST_IN_MASTER, BEST_KNOWN, RELAXED, integrator, keeps, scipy_run

import switched_mdt as sm
from switched_mdt.methods import long_plans
from switched_mdt.numerics.multiple import bonmin
from switched_mdt.paper.segments import subsequences

METHODS = ["search", "isto", "minlp", "cia"]


def assert_admissible(problem, solution):
    assert keeps([sm.MinDwell(problem.min_dwell, [v]) for v in problem.values], solution.schedule)
    assert solution.schedule.dwell_times.sum() == pytest.approx(problem.horizon, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "nodes", "cost"),
    [
        *((name, 1000, cost) for name, cost in RELAXED.items()),
        ("three-tank", 100, 8.775979),
        ("valve-tank", 300, 17.766),
        ("egerstedt", 150, 0.995584),
    ],
)
def test_relaxation(name, nodes, cost):
    result = sm.relax(sm.benchmark(name), nodes=nodes)
    assert result.cost == pytest.approx(cost, rel=3e-5 if name == "valve-tank" else 4e-6)
    assert result.weights.sum(axis=1) == pytest.approx(np.ones(nodes))
    assert len(result.times) == nodes + 1


@pytest.mark.parametrize("name", BEST_IN_MASTER)
def test_minlp_finds_the_best_in_master(name, capfd):
    problem = sm.benchmark(name)
    solution = sm.solve(problem, "minlp", nodes=50, shooting="multiple")
    assert solution.cost == pytest.approx(BEST_IN_MASTER[name], rel=2e-4)
    assert (solution.status, solution.stats.binaries) == ("converged", 10)
    assert_admissible(problem, solution)
    assert capfd.readouterr() == ("", "")


def test_a_root_that_bonmin_gives_up_on_is_not_called_infeasible(monkeypatch):
    monkeypatch.setitem(bonmin._QUICK, "max_iter", 2)
    solution = sm.solve(sm.benchmark("lvf"), "minlp", master=[0, 1, 0])
    assert solution.cost == pytest.approx(1.38276, abs=1e-5)


def test_a_branch_that_bonmin_drops_shows_in_the_solution():
    problem = sm.benchmark("lvf").replace(min_dwell=2)
    hasty, usual = (
        sm.solve(problem, sm.MINLP(options), nodes=20, master=[0, 1, 0, 1, 0], shooting="multiple")
        for options in ({"max_iter": 18}, {})
    )
    assert "may have missed a better schedule" in " ".join(str(hasty).split())
    assert (hasty.status, usual.status, usual.stats.notes) == ("iteration_limit", "converged", ())


@pytest.mark.parametrize(
    ("solves", "unsolved"),
    [
        (["OPT", "INFEAS"], 0),
        (["FAILED", "OPT resolve robustness"], 0),
        (["FAILED", "FAILED resolve robustness", "OPT"], 1),
        (["FAILED", "OPT", "FAILED"], 2),
    ],
)
def test_a_subproblem_that_is_solved_at_the_second_try_is_not_dropped(solves, unsolved):
    log = "".join(f"NLP0012I \n Num Status\nNLP0014I 1 {solve}\n" for solve in solves)
    assert bonmin._unsolved(log) == unsolved


def test_minlp_agrees_with_enumeration_under_overlapping_rules():
    problem = sm.benchmark("trj").replace(
        horizon=5, min_dwell={1: 1.5}, rules=[sm.MinDwell(2.5, [-1, 0]), sm.MinDwell(2, [0, 1])]
    )
    master, costs = [1, 0, -1, 0, 1], []
    for sequence in subsequences(master):
        try:
            costs.append(sm.solve(problem, sm.STO(sequence)).cost)
        except sm.SolveError:
            continue
    assert sm.solve(problem, "minlp", master=master).cost == pytest.approx(min(costs), rel=1e-5)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
@pytest.mark.parametrize("nodes", [50, 200, 400])
@pytest.mark.parametrize("name", BEST_IN_MASTER)
def test_isto_is_near_the_best_in_master(name, nodes, shooting):
    problem = sm.benchmark(name)
    solution = sm.solve(problem, "isto", nodes=nodes, shooting=shooting)
    assert solution.cost == pytest.approx(BEST_IN_MASTER[name], rel=2e-3)
    assert solution.status == "converged"
    assert_admissible(problem, solution)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
def test_isto_follows_algorithm_1(shooting):
    history = sm.solve(sm.benchmark("trj"), "isto", nodes=50, shooting=shooting).stats.history
    assert history[0].sequence == (-1, 0, 1, -1, 0, 1, -1, 0, 1, -1)
    assert (history[0].gamma, history[0].gamma0) == (1e-4, 1)
    for before, after in zip(history, history[1:], strict=False):  # noqa: RUF007
        if after.sequence == before.sequence:
            assert (after.gamma, after.gamma0) == (pytest.approx(10 * before.gamma), 1e-2)
        else:
            kept = [v for v, w in zip(before.sequence, before.w, strict=True) if w > 1e-4]
            assert (list(after.sequence), after.gamma, after.gamma0) == (kept, 1e-4, 1)
    assert min(history[-1].w) > 1e-4 > max(history[-1].e)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
def test_each_iterate_minimises_the_penalised_cost(shooting):
    # Off for w and then on costs (w - 0.6)², and off has the slack e = 1 - w. So the first iterate
    # minimises (w - 0.6)² + γ w (1 - w) + γ₀ (1 - w)².
    problem = integrator(
        running_cost=None, terminal_cost=lambda x: (x[0] - 3.4) ** 2, min_dwell={0: 1}
    )
    gamma, gamma0 = 0.1, 3.0
    method = sm.ISTO(gamma=gamma, gamma0=gamma0, rescale=False)
    history = sm.solve(problem, method, master=[0, 1], shooting=shooting).stats.history
    w = (1.2 - gamma + 2 * gamma0) / (2 - 2 * gamma + 2 * gamma0)
    assert (history[0].w[0], history[0].e[0]) == pytest.approx((w, 1 - w), abs=1e-4)
    for step in history:
        cost = sm.simulate(problem, sm.Schedule(step.sequence, step.w)).cost
        penalty = step.gamma * np.dot(step.e, step.w) + step.gamma0 * np.dot(step.e, step.e)
        assert step.objective == pytest.approx(cost + penalty, abs=1e-6)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
def test_neither_epsilon_nor_the_cap_leaks(shooting):
    problem = sm.benchmark("lvf").replace(min_dwell=2.0)
    for method, status in (
        (sm.ISTO(epsilon=0.2), "converged"),
        (sm.ISTO(max_iterations=1), "iteration_limit"),
    ):
        solution = sm.solve(problem, method, nodes=50, shooting=shooting)
        assert solution.status == status
        assert_admissible(problem, solution)


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
def test_switching_times_match_a_closed_form(shooting):
    tau = np.linspace(0, 4, 400_001)
    exact = tau**3 / 12 + 2 / 3 * ((tau / 2) ** 3 - (tau - 2) ** 3)
    solution = sm.solve(integrator(), sm.STO([1, 0]), shooting=shooting)
    assert solution.schedule.switching_times == pytest.approx([tau[exact.argmin()]], abs=1e-4)
    assert solution.cost == pytest.approx(exact.min(), rel=1e-7)


def test_a_mode_that_shrinks_away_is_dropped_unless_a_rule_needs_it():
    problem = integrator(
        values=[0, 1, 2], running_cost=lambda t, x, u, v: (v - 2 * (t > 2)) ** 2 + 9 * (v == 1)
    )
    assert sm.solve(problem, sm.STO([0, 1, 2])).schedule.sequence == (0, 2)
    forbidden = problem.replace(rules=[sm.Forbid(0, 2)])
    with pytest.raises(sm.ProblemError, match="only by holding 1"):
        sm.solve(forbidden, sm.STO([0, 1, 2]))


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_search_finds_the_best_known(name, capfd):
    problem = sm.benchmark(name)
    solution = sm.solve(problem)
    assert solution.cost <= BEST_KNOWN[name] * (1 + 1e-4)
    assert solution.cost == pytest.approx(scipy_run(problem, solution)[0], rel=1e-7)
    assert 0 < solution.gap < 0.03
    assert "local result" in str(solution)
    assert_admissible(problem, solution)
    assert capfd.readouterr() == ("", "")


@pytest.mark.lengthy
def test_search_on_the_further_problems():
    assert (
        sm.solve(sm.benchmark("egerstedt").replace(path_constraints=None)).cost <= 0.992738 * 1.0001
    )
    assert sm.solve(sm.benchmark("valve-tank").replace(min_dwell=0.15)).cost <= 18.60


def test_search_is_deterministic_and_can_show_progress(capfd):
    first, second = sm.solve(sm.benchmark("dts")), sm.solve(sm.benchmark("dts"), verbose=True)
    assert (first.schedule, first.cost) == (second.schedule, second.cost)
    assert "cost 4.73" in capfd.readouterr().err


@pytest.mark.parametrize("shooting", ["auto", "multiple"])
@pytest.mark.parametrize("method", ["isto", "minlp", "cia"])
def test_valve_tank(method, shooting):
    problem = sm.benchmark("valve-tank")
    master = {} if method == "cia" else {"master": [0, 1, 0]}
    solution = sm.solve(problem, method, nodes=40, shooting=shooting, **master)
    assert solution.cost == pytest.approx(scipy_run(problem, solution)[0], rel=1e-7)
    assert ((solution.controls.levels >= 0) & (solution.controls.levels <= 10)).all()
    assert_admissible(problem, solution)
    # The controls are optimal for the schedule: moving them all a little does not help.
    for factor in (0.98, 1.02):
        levels = np.minimum(solution.controls.levels * factor, 10)
        moved = sm.simulate(
            problem, solution.schedule, sm.Controls(solution.controls.times, levels)
        )
        assert moved.cost > solution.cost


@pytest.mark.parametrize("bounds", [(-5, 5), (-np.inf, np.inf)])
@pytest.mark.parametrize("method", METHODS)
def test_one_value_is_plain_optimal_control(method, bounds):
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [u[0]],
        running_cost=lambda t, x, u, v: x[0] ** 2 + u[0] ** 2,
        control_bounds=[bounds],
        x0=[1],
        horizon=2,
        values=["only"],
    )
    solution = sm.solve(problem, method)
    assert solution.cost == pytest.approx(np.tanh(2), rel=2e-5)
    assert solution.control(1.0) == pytest.approx([-np.sinh(1) / np.cosh(2)], abs=5e-3)


@pytest.mark.lengthy
def test_the_search_takes_the_sparse_route_too():
    assert sm.solve(sm.benchmark("valve-tank"), nodes=400).cost == pytest.approx(20.151, abs=1e-3)


def test_many_control_nodes_take_the_sparse_route():
    problem = sm.benchmark("valve-tank")
    solution = sm.solve(problem, sm.STO([0]), nodes=600)
    assert np.diff(solution.controls.times).min() == pytest.approx(10 / 600)
    assert solution.cost == pytest.approx(20.151, abs=1e-3)


@pytest.mark.parametrize("kind", ["hold", "linear"])
@pytest.mark.parametrize("nodes", [50, 400])
def test_switching_times_pass_the_datas_times_with_many_controls_too(nodes, kind):
    # Running pays from t = 5 (held) or 4.5 (linear) on, and the start switches at 1.3.
    price = sm.Series(range(9), [4, 3, 3, 2, 1, -1, -2, -2, -2], kind)
    problem = integrator(
        running_cost=lambda t, x, u, v: v * price(t) + (u[0] - ca.sin(t)) ** 2,
        control_bounds=[(-2, 2)], horizon=8, min_dwell=0.5,
    )  # fmt: skip
    solution = sm.solve(problem, sm.STO([0, 1], [1.3, 6.7]), nodes=nodes)
    assert solution.schedule.switching_times == pytest.approx(
        [5 if kind == "hold" else 4.5], abs=5e-3
    )
    assert solution.status == "converged"


def test_a_long_sequence_is_solved_as_exactly_as_a_short_one(monkeypatch):
    problem, method = sm.benchmark("lvf"), sm.STO([0, 1, 0, 1, 0], [2, 2, 1, 1, 6])
    monkeypatch.setattr(long_plans, "_DENSE_MODES", 0)
    assert sm.solve(problem, method).cost == pytest.approx(BEST_KNOWN["lvf"], rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_terminal_cost_time_and_labels(method):
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [ca.cos(t) if v == ("pump", 1) else 0],
        terminal_cost=lambda x: -x[0],
        x0=0,
        horizon=2 * np.pi,
        values=[("pump", 1), "off"],
        min_dwell={"off": 1},
    )
    solution = sm.solve(problem, method)
    assert solution.schedule.sequence == (("pump", 1), "off", ("pump", 1))
    assert solution.cost == pytest.approx(-2, rel=1e-6)


def test_binaries_at_every_node_match_brute_force():
    problem = integrator(min_dwell=1.0)
    schedules = [sm.Schedule([int(bit) for bit in f"{n:08b}"], [0.5] * 8) for n in range(256)]
    best = min(sm.simulate(problem, s).cost for s in schedules if s.dwell_times.min() >= 1)
    solution = sm.solve(problem, sm.GridMINLP(), nodes=8)
    assert (solution.cost, solution.stats.binaries) == (pytest.approx(best), 8)


@pytest.mark.parametrize("seed", [None, 6, 24, 69])
def test_the_tuned_isto_lets_a_mode_collapse_where_the_papers_does(seed):
    # In each, forcing one mode to its Δ costs from a fifth more to seven times as much.
    problem = sm.benchmark("valve-tank") if seed is None else controlled_problem(seed)
    tuned, paper = (sm.solve(problem, "isto", nodes=50, shooting=s) for s in ("auto", "multiple"))
    assert tuned.cost < 1.02 * paper.cost
