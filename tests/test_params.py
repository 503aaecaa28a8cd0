"""A model with params is the model with those numbers written in."""

import json
import math
import pickle

import casadi as ca
import numpy as np
import pytest

import switched_mdt as sm
from switched_mdt.experiments.cli import main
from switched_mdt.symbolic.clock import Params

FUNCTIONS = {
    "dynamics": lambda t, x, u, v, p: (
        p.coupling @ x + np.array([p.flow * v - p.demand(t), 0]) - 0.05 * x**3
    ),
    "running_cost": lambda t, x, u, v, p: v * p.price(t) + (x[1] - p.target[0]) ** 2,
    "terminal_cost": lambda x, p: p.target[1] * x[0] ** 2,
    "path_constraints": lambda t, x, u, v, p: [x[0] - p.top - 0.1 * p.demand(t / 2)],
}
REST = {"x0": [0.3, 0.2], "horizon": 6, "values": [0, 1], "min_dwell": 1}


def params(seed):
    random = np.random.default_rng(seed)
    times = np.linspace(0, 8, 7 + seed)
    return {
        "flow": random.uniform(1, 1.3),
        "top": random.uniform(1, 1.2),
        "coupling": np.array([[-0.5, 0], [1, -1]]) * random.uniform(0.8, 1.2),
        "target": random.uniform(0.5, 0.9, 2),
        "demand": sm.Series(times, random.uniform(0.1, 0.4, len(times))),
        "price": sm.Series(times, random.uniform(0, 0.2, len(times)), "hold"),
    }


def written_in(given, functions=FUNCTIONS, **rest):
    closures = {name: lambda *a, f=f: f(*a, Params(given)) for name, f in functions.items()}
    return sm.Problem(**closures, **REST | rest)


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"method": sm.STO([1, 0, 1])},
        {"method": sm.STO([1, 0, 1]), "integrator": "collocation"},
        {"method": sm.STO([1, 0, 1]), "shooting": "multiple", "nodes": 30},
        {
            "method": sm.STO([1, 0]),
            "shooting": "multiple",
            "nodes": 20,
            "integrator": "collocation",
        },
        {"method": "minlp", "master": [1, 0, 1], "nodes": 24},
        {"method": sm.DP(points=21, ticks=24)},
    ],
)
def test_new_params_give_what_the_numbers_written_in_give(how):
    problem = sm.Problem(**FUNCTIONS, **REST, params=params(0))
    before = sm.solve(problem, **how).cost
    found = sm.solve(problem.replace(params=params(1)), **how)
    assert found.cost == pytest.approx(sm.solve(written_in(params(1)), **how).cost, rel=1e-6)
    assert found.cost != pytest.approx(before, rel=1e-2)
    assert sm.solve(problem, **how).cost == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize("integrator", ["rk4", "collocation"])
def test_the_relaxed_problem_reads_new_params(integrator):
    problem = sm.Problem(**FUNCTIONS, **REST, params=params(0)).replace(params=params(2))
    ours, plain = (sm.relax(p, 30, integrator=integrator) for p in (problem, written_in(params(2))))
    assert ours.stats.objective == pytest.approx(plain.stats.objective, rel=1e-7)


def test_a_large_model_reads_new_params():
    def make(rate, **more):
        return sm.Problem(
            dynamics=lambda t, x, u, v, *p: (p[0].rate if p else rate) * (v - x * x),
            running_cost=lambda t, x, u, v, *p: ca.sumsqr(x - 0.5),
            x0=np.linspace(0, 0.2, 30), horizon=3, values=[0, 1], **more,
        )  # fmt: skip

    sm.solve(problem := make(None, params={"rate": 1}), method := sm.STO([1, 0]))
    found = sm.solve(problem.replace(params={"rate": 2}), method)
    assert found.cost == pytest.approx(sm.solve(make(2), method).cost, rel=1e-7)


@pytest.mark.parametrize(
    ("price", "costs"),
    [
        (lambda p: 1.0 if p.day in {5, 6} else 3.0, [1, 3]),
        (lambda p: {6: 1.0}.get(p.day, 3.0), [1, 3]),
        (lambda p: 1.0 if isinstance(p.day, int) and str(p.day) == "6" else 3.0, [1, 3]),
    ],
)
@pytest.mark.every_case
def test_a_model_sees_its_params_as_plain_numbers(price, costs):
    problem = sm.Problem(
        running_cost=lambda t, x, u, v, p: price(p), x0=[], horizon=1, values=[0], params={"day": 6}
    )
    found = [sm.solve(each).cost for each in (problem, problem.replace(params={"day": 2}))]
    assert found == pytest.approx(costs)


@pytest.mark.parametrize(
    ("cost", "first", "second"),
    [
        (lambda t, x, u, v, p: math.exp(p.k) * x[0], 1, 2),
        (lambda t, x, u, v, p: x[0] if p.k else -x[0], True, False),
        (lambda t, x, u, v, p: sum(x[0] for _ in range(p.k)), 2, 3),
        (lambda t, x, u, v, p: (x[0] + 1) ** p.k, 2, 0.5),
        (lambda t, x, u, v, p: ca.fmin(x[0], p.k), 0.4, np.inf),
        (lambda t, x, u, v, p: p.k * ca.fmax(x[0] - 0.4, 0), 0, 2),
        (lambda t, x, u, v, p: x[0] * (t < p.k), 2, 4.1),
        (lambda t, x, u, v, p: np.sum(p.k) * x[0], [1, 2], [1, 2, 3]),
        (lambda t, x, u, v, p: p["k"][v] * x[0], [1, 2], [3, 1]),
        (lambda t, x, u, v, p: p.k(x[0]), sm.Series([0, 2], [0, 1]), sm.Series([0, 2], [1, 5])),
        (lambda t, x, u, v, p: p.k(3) * t, sm.Series([0, 6], [0, 1]), sm.Series([0, 6], [1, 5])),
        (
            lambda t, x, u, v, p: p.k(t),
            sm.Series([0, 6], [0, 1]),
            sm.Series([0, 3], [1, 5], "hold"),
        ),
        (lambda t, x, u, v, p: p.price(p.demand(t) + t + p.k), 0.5, 0.9),
        (lambda t, x, u, v, p: 1.0 * (p.demand(t) > p.k), 0.2, 0.3),
    ],
)
@pytest.mark.every_case
def test_any_use_of_a_param_follows_its_change(cost, first, second):
    functions = FUNCTIONS | {"running_cost": cost, "path_constraints": lambda *_: []}
    problem = sm.Problem(**functions, **REST, params=params(0) | {"k": first})
    changed = problem.replace(params={"k": second, "flow": 1.4})
    plain = written_in(params(0) | {"k": second, "flow": 1.4}, functions)
    schedule = sm.Schedule([1, 0], [2, 4])
    assert sm.simulate(changed, schedule).cost == pytest.approx(sm.simulate(plain, schedule).cost)
    assert changed.timeline.marks == pytest.approx(plain.timeline.marks)


def test_a_soft_price_and_a_window_may_be_params():
    problem = sm.Problem(
        dynamics=lambda t, x, u, v, p: [v], x0=[0], horizon=4, values=[0, 1],
        path_constraints=lambda t, x, u, v, p: [v * p.barred(t)],
        terminal_constraints=lambda x, p: [sm.Soft(p.goal - x[0], price=p.price)],
        params={"barred": sm.Series([0, 2], [0, 1], "hold"), "goal": 5, "price": 1},
    )  # fmt: skip
    assert sm.solve(problem).costs.soft == pytest.approx(3)
    later = {"barred": sm.Series([0, 1, 3], [1, 0, 0], "hold"), "goal": 6, "price": 10}
    assert sm.solve(problem.replace(params=later)).costs.soft == pytest.approx(30)


def test_params_pickle_and_cannot_change_behind_the_problems_back():
    given = params(0)
    problem, schedule = sm.Problem(**FUNCTIONS, **REST, params=given), sm.Schedule([1], [6])
    given["target"][0] = 9
    again = pickle.loads(pickle.dumps(problem)).replace(params={"flow": 2})
    plain = written_in(params(0) | {"flow": 2})
    assert sm.simulate(again, schedule).cost == pytest.approx(sm.simulate(plain, schedule).cost)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"params": {"flwo": 1}}, "Did you mean 'flow'"),
        ({"params": {"flow": np.nan}}, r"params\['flow'\] holds NaN"),
        ({"params": {"flow": "much"}}, r"params\['flow'\].*real numbers"),
        ({"params": [1]}, "params must be a dict"),
        ({"params": {"price": sm.Series([0, 2], [1, 1], "hold")}}, "'price'] covers t = 0 to 4"),
        ({"params": {"demand": sm.Series([0, 4], [1, 1])}}, "'demand'] covers t = 0 to 4"),
        ({"terminal_cost": lambda x: x[0]}, r"terminal_cost\(x, p\) failed"),
        ({"terminal_cost": lambda x, p: p.worth}, "params has no 'worth', only flow"),
    ],
)
@pytest.mark.every_case
def test_bad_params_are_explained(changes, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.Problem(**FUNCTIONS, **REST, params=params(0)).replace(**changes)


def test_the_command_sets_names_in_params(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(
        "import switched_mdt as sm\n"
        "problem = sm.Problem(running_cost=lambda t, x, u, v, p: p.base + p.rates[v], x0=[],\n"
        "    horizon=2, values=[0, 1], params={'base': 0, 'rates': [1, 2]})"
    )
    settings = ["--set", "base=0.5", "--set", "rates=[4, 3]", "--set", "horizon=4"]
    assert main(["solve", str(model), *settings, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(4 * 3.5)
    assert main(["solve", str(model), "--set", "bass=1"]) != 0
    assert "'base'" in capsys.readouterr().err


@pytest.mark.lengthy
def test_a_sweep_varies_names_in_params():
    problem = sm.Problem(
        running_cost=lambda t, x, u, v, p: p.base + v * p.price(t), x0=[], horizon=2, values=[1],
        params={"base": 0, "price": sm.Series([0, 2], [1, 1])},
    )  # fmt: skip
    rows = sm.compare([problem], ["isto"], nodes=10, vary={"base": [1, 2]}).to_pandas()
    assert rows.cost.tolist() == pytest.approx([4, 6])
    prices = [sm.Series([0, 2], [k, k]) for k in (2, 3)]
    rows = sm.compare([problem], ["isto"], nodes=10, vary={"price": prices}).to_pandas()
    assert sorted(rows.cost) == pytest.approx([4, 6])
