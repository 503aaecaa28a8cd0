"""Mistakes are named at once, and ordinary ways of writing a model work."""

import copy
import dataclasses
import math

import casadi as ca
import numpy as np
import pytest
from truth import integrator

import switched_mdt as sm


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"x0": [0, 0]}, "dynamics gives 1 .* x0 has 2"),
        ({"x0": [np.nan]}, "x0 holds NaN"),
        ({"x0": []}, "dynamics gives 1 .* x0 has 0"),
        ({"x0": "a"}, "x0 must hold real"),
        ({"horizon": 0}, "horizon must be above 0"),
        ({"horizon": np.inf}, "horizon must be a finite"),
        ({"values": []}, "values is empty"),
        ({"values": [0, 1, 1.0]}, "values has a repeated"),
        ({"values": [0, np.nan]}, "values holds nan"),
        ({"values": "on"}, "values must be a list"),
        ({"min_dwell": 5}, "min_dwell.* exceeds the horizon"),
        ({"min_dwell": -1}, "min_dwell must be at least 0"),
        ({"min_dwell": {2: 1}}, "min_dwell has the unknown value 2"),
        ({"min_dwel": 1}, "Did you mean 'min_dwell'"),
        ({"control_bounds": (0, 1)}, "control_bounds must be a list of pairs"),
        ({"control_bounds": [(1, 0)]}, "control_bounds has the pair"),
        ({"control_bounds": [(0, np.nan)]}, "control_bounds has the pair"),
        ({"dynamics": lambda t, x, u, v: [math.sin(t)]}, "dynamics.*math.sin"),
        ({"dynamics": lambda t, x, u, v: [v * (math.sin(t) > 0)]}, "dynamics.*math.sin"),
        ({"dynamics": lambda t, x, u, v: [1 if x[0] > 0 else 0]}, "dynamics.*if_else"),
        ({"dynamics": lambda t, x, u, v: [x[1]]}, "dynamics.*each number in x0"),
        ({"dynamics": lambda t, x, u, v: [u[0]]}, "dynamics.*control_bounds"),
        ({"dynamics": lambda t, x, u, v: [1] if v else None}, "returned None for the value 0"),
        ({"dynamics": lambda x: [1]}, r"dynamics\(t, x, u, v\) failed"),
        ({"dynamics": lambda t, x, u, v: [1 / x[0]]}, "dynamics gives NaN or infinity at x0"),
        ({"dynamics": lambda t, x, u, v: [ca.sqrt(x[0] - 1)]}, "dynamics gives NaN"),
        ({"dynamics": lambda t, x, u, v: [ca.SX.sym("p")]}, "dynamics uses the symbols"),
        ({"running_cost": lambda t, x, u, v: [t, t]}, "running_cost gives 2"),
        ({"running_cost": lambda t, x, u, v: np.nan * t}, "running_cost holds NaN"),
        ({"terminal_cost": 3}, "terminal_cost must be a function"),
        ({"path_constraints": lambda t, x, u, v: [x[0] <= 1]}, "path_constraints.*comparison"),
        ({"terminal_constraints": lambda x: [x[0] == 1]}, "terminal_constraints.*comparison"),
        ({"rules": [sm.Forbid(0, 2)]}, "unknown value 2"),
        ({"rules": [sm.MinDwell(1, [0, 2])]}, "unknown value 2"),
        ({"rules": sm.MaxSwitches(1)}, "rules must be a list"),
        ({"rules": ["slow"]}, "rules holds 'slow'"),
        ({"previous": (2, 0.1)}, "previous has the unknown value"),
        ({"previous": 1}, "previous must be"),
        ({"switch_cost": -1}, "switch_cost must be at least 0"),
        ({"switch_cost": {0: 1}}, "switch_cost has the key"),
        ({"last_mode": "short"}, "Unknown last_mode"),
    ],
)
def test_mistakes_in_a_problem_are_named(changes, words):
    with pytest.raises(sm.ProblemError, match=words):
        integrator(**changes)
    with pytest.raises(sm.ProblemError, match=words):
        integrator().replace(**changes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ISTO"}, "Did you mean 'isto'"),
        ({"method": sm.ISTO}, r"write ISTO\(\)"),
        ({"node": 5}, "Did you mean 'nodes'"),
        ({"nodes": 0}, "nodes must be at least 1"),
        ({"nodes": 2.5}, "nodes must be a whole number"),
        ({"nodes": 10**9}, "above the limit of 20,000"),
        ({"master": [0, 2]}, "master has the unknown value 2"),
        ({"master": []}, "master is empty"),
        ({"master": range(10**9)}, "above the limit of 200"),
        ({"method": "minlp", "master": [0, 1] * 21}, "above the limit of 40"),
        ({"method": "cia", "master": [0, 1]}, "no use for master"),
        ({"shooting": "multi"}, "Did you mean 'multiple'"),
        ({"time_limit": 0}, "time_limit must be above 0"),
        ({"start": [0, 1]}, "start must be"),
        ({"start": sm.Schedule([7], [4])}, "start has the unknown value 7"),
        ({"integrator": "euler"}, "Unknown integrator"),
    ],
)
def test_mistakes_in_a_call_are_named(options, words):
    with pytest.raises(sm.ProblemError, match=words):
        sm.solve(integrator(), **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.ISTO(gama=1), "Did you mean 'gamma'"),
        (lambda: sm.ISTO(theta=1), "theta must be above 1"),
        (lambda: sm.CIA(rounding="sum-up"), "Unknown rounding"),
        (lambda: sm.Search(effort=0), "effort must be above 0"),
        (lambda: sm.MaxSwitches(-1), "at least 0"),
        (lambda: sm.MaxDwell(0, [1]), "above 0"),
        (lambda: sm.Forbid(1, 1), "names no switch"),
        (lambda: sm.Schedule([0, 1], [1]), "one dwell time for each mode"),
        (lambda: sm.Schedule([0], [-1]), "must not be negative"),
        (lambda: sm.Series([0, 0], [1, 2]), "strictly increasing"),
        (lambda: sm.Problem(x0=[0]), "missing a required"),
        (lambda: sm.benchmark("lfv"), "Unknown benchmark"),
        (lambda: sm.solve("lvf"), "sm.benchmark"),
    ],
)
def test_other_mistakes_are_named(make, words):
    with pytest.raises(sm.ProblemError, match=words):
        make()


@pytest.mark.parametrize(
    "changes",
    [
        {
            "x0": 0,
            "dynamics": lambda t, x, u, v: v,
            "running_cost": lambda t, x, u, v: (x - t / 2) ** 2,
        },
        {"x0": np.zeros((1, 1), int), "values": np.array([0, 1]), "horizon": np.int64(4)},
        {"dynamics": lambda t, x, u, v: np.array([v * (np.sin(t) ** 2 + np.cos(t) ** 2)])},
        {"dynamics": lambda t, x, u, v: np.zeros((1, 1)) @ x + v, "values": range(2)},
    ],
)
def test_ways_of_writing_a_model_agree_and_are_silent(changes, recwarn, capfd):
    cost = sm.simulate(integrator(**changes), sm.Schedule([1, 0], [2, 2])).cost
    assert cost == pytest.approx(4 / 3, rel=1e-8)
    assert not recwarn
    assert capfd.readouterr() == ("", "")


def test_a_problem_is_immutable():
    x0, dwell = np.zeros(1), {1: 0.5}
    problem = integrator(x0=x0, min_dwell=dwell)
    x0[0], dwell[1] = 9, 9
    assert (problem.x0[0], problem.min_dwell) == (0, {1: 0.5})
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.horizon = 2
    with pytest.raises(ValueError, match="read-only"):
        problem.x0[0] = 1
    assert (problem.replace(min_dwell=0.8).min_dwell, problem.min_dwell) == (0.8, {1: 0.5})


def test_a_solved_problem_can_be_copied():
    problem = integrator(min_dwell=1)
    cost = sm.solve(problem, "isto").cost
    assert sm.solve(copy.deepcopy(problem), "isto").cost == cost


def test_a_schedule_merges_drops_and_is_right_continuous():
    schedule = sm.Schedule(["a", "b", "a", "c"], [1, 0, 2, 1])
    assert schedule == sm.Schedule(["a", "c"], [3, 1])
    assert schedule.switching_times.tolist() == [3]
    assert schedule.value([0, 2.999, 3, 4]) == ["a", "a", "c", "c"]
    with pytest.raises(sm.ProblemError, match="between 0 and 4"):
        schedule.value(5)
