"""Simulation, integration steps and derivatives against closed forms and finite differences."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from truth import BEST_KNOWN, integrator, scipy_run

import switched_mdt as sm
from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.plan import Plan, spread
from switched_mdt.numerics.runge_kutta import TABLEAUS, step_functions
from switched_mdt.numerics.scales import Units
from switched_mdt.numerics.single.shooting import SingleShooting
from switched_mdt.paper.sto import MultipleShooting
from switched_mdt.symbolic import plant

SCHEDULES = {
    "dts": ([2, 1, 2, 1, 2, 1], [5.6491, 0.904, 1.2283, 0.5, 1.1827, 0.536]),
    "lvf": ([0, 1, 0, 1, 0], [2.4364, 1.5604, 0.5329, 0.5, 6.9703]),
    "vdp": ([-2], [20]),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_simulation_agrees_with_scipy_and_the_reference(name):
    problem = sm.benchmark(name)
    result = sm.simulate(problem, sm.Schedule(*SCHEDULES[name]))
    cost, _, states = scipy_run(problem, result)
    assert result.cost == pytest.approx(cost, rel=1e-8)
    assert result.cost == pytest.approx(BEST_KNOWN[name], abs=1e-6)
    assert result.x[-1] == pytest.approx(states[-1], abs=1e-8)
    assert np.isin(result.schedule.switching_times.round(12), result.t.round(12)).all()
    assert (np.diff(result.t) > 0).all()


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_simulation_is_accurate_in_any_unit(size):
    problem = integrator(
        dynamics=lambda t, x, u, v: [size * ca.cos(5 * t)],
        running_cost=lambda t, x, u, v: x[0] ** 2,
    )
    exact = (size / 5) ** 2 * (2 - np.sin(40) / 20)
    assert sm.simulate(problem, sm.Schedule([0], [4])).cost == pytest.approx(exact, rel=1e-8, abs=0)


def test_simulation_takes_controls_and_a_start_time():
    problem = integrator(
        dynamics=lambda t, x, u, v: [u[0] * t], running_cost=None, terminal_cost=lambda x: x[0],
        control_bounds=[(0, 5)], start_time=1,
    )  # fmt: skip
    result = sm.simulate(problem, sm.Schedule([0], [4], 1), sm.Controls([1, 2, 5], [1, 2]))
    assert result.cost == pytest.approx(1.5 + 21)
    assert result.control([1.5, 2]).tolist() == [[1], [2]]
    with pytest.raises(sm.ProblemError, match="continuous controls"):
        sm.simulate(problem, sm.Schedule([0], [4]))


def test_simulation_refuses_a_wrong_length_and_reports_a_blow_up(capfd):
    with pytest.raises(sm.ProblemError, match="add up to 3"):
        sm.simulate(integrator(), sm.Schedule([0], [3]))
    with pytest.raises(sm.SolveError, match="blows up"):
        sm.simulate(integrator(dynamics=lambda t, x, u, v: [1 + x[0] ** 2]), sm.Schedule([0], [4]))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("kind", "area"), [("hold", 1 + 3 * 2 + 2), ("linear", 2 + 5 + 3)])
def test_series_integrate_exactly(kind, area):
    series = sm.Series([0, 1, 3, 4], [1, 3, 2, 4], kind)
    problem = integrator(running_cost=lambda t, x, u, v: series(t))
    assert sm.simulate(problem, sm.Schedule([0], [4])).cost == pytest.approx(area, rel=1e-9)
    assert series(1.0) == 3
    with pytest.raises(sm.ProblemError, match="Series covers"):
        problem.replace(start_time=2)


@pytest.mark.parametrize(("name", "order"), [("rk4", 4), ("collocation", 5)])
def test_convergence_order(name, order):
    problem = integrator(dynamics=lambda t, x, u, v: [x[0] * ca.cos(t)], x0=[1])
    request, plan = (
        request_for(problem, TunedPath(), Budget(), name),
        Plan.holding([0], np.array([4.0]), []),
    )
    errors = []
    for cells in (32, 64):
        shooting = SingleShooting(request, plan, np.linspace(0, 4, cells + 1))
        errors.append(abs(shooting.evaluate(shooting.guess).x[-1, 0] - np.exp(np.sin(4))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@pytest.fixture(params=["rk4", "collocation", "rk4, as for a large model"])
def everything(request, monkeypatch):
    if "large" in request.param:
        monkeypatch.setattr(plant, "_LARGE", 0)
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [x[1] * u[1] + v * ca.sin(t), u[0] - x[0] * x[1] - v * x[0]],
        running_cost=lambda t, x, u, v: ca.sumsqr(x) * (1 + v) + t * u[0] ** 2,
        terminal_cost=lambda x: x[0] ** 2 * x[1] + 2 * ca.fmax(x[0] * x[1], x[1] ** 2),
        path_constraints=lambda t, x, u, v: [x[0] * u[0] - v * t, x[1] ** 2 - 1],
        terminal_constraints=lambda x: [x[0] * x[1]],
        control_bounds=[(0, 2), (-1, 3)],
        x0=[0.5, 0.2],
        horizon=2,
        values=[0, 1],
    )
    controls = np.random.default_rng(0).uniform(size=(5, 2))
    plan = Plan((0, 1, 0), np.array([0.53, 0.9, 0.57]), np.array([2, 2, 1]), controls)
    return request_for(problem, TunedPath(), Budget(), request.param.partition(",")[0]), plan


def differences(function, z):
    return np.array([(function(z + h) - function(z - h)) / 2e-6 for h in 1e-6 * np.eye(len(z))]).T


@pytest.mark.every_case
def test_single_shooting_derivatives(everything):
    shooting = SingleShooting(*everything, np.linspace(0, 2, 7))
    z, shot = shooting.guess, shooting.evaluate(shooting.guess)
    weights = np.random.default_rng(1).uniform(size=len(shot.constraints))
    gradient, jacobian, hessian = shooting.derivatives(shot, weights)

    def lagrangian_gradient(z):
        gradient, jacobian, _ = shooting.derivatives(shooting.evaluate(z), weights)
        return gradient + weights @ jacobian

    assert gradient == pytest.approx(differences(lambda z: shooting.evaluate(z).cost, z), abs=1e-6)
    assert jacobian == pytest.approx(
        differences(lambda z: shooting.evaluate(z).constraints, z), abs=1e-6
    )
    assert hessian == pytest.approx(differences(lagrangian_gradient, z), abs=1e-5)


def test_single_shooting_starts_from_the_given_state_and_ends_with_its_grid():
    request = request_for(integrator(), TunedPath(), Budget())
    plan = Plan.holding([1, 0], np.array([0.5, 1.5]), [])
    shooting = SingleShooting(request, replace(plan, x0=np.array([3.0])), np.linspace(0, 2, 5))
    assert shooting.evaluate(shooting.guess).x[[0, -1], 0] == pytest.approx([3, 3.5])
    assert shooting.plan_at(shooting.guess).dwell == pytest.approx(plan.dwell)


def test_assembled_derivatives(everything):
    shooting = MultipleShooting(*everything, Units(time=0.3, cost=2.0))
    nlp = shooting.nlp
    nlp.minimise(shooting.L, *shooting.E, ca.sumsqr(shooting.w))
    nlp.equal(shooting.x[:, 1:], shooting.F, unit=np.array([2.0, 3.0]))
    nlp.equal(ca.sum1(shooting.w), 2.0, unit=0.3)
    shooting.nodes.add_constraints()
    functions, z = nlp.functions(), nlp.guess
    weights = np.random.default_rng(1).uniform(size=functions["nlp"].numel_out(1))

    def output(name, i):
        return lambda z: functions[name](z, [])[i].full().squeeze()

    slope, jacobian = output("grad_f", 1), output("jac_g", 1)
    hessian = differences(lambda z: 0.7 * slope(z) + weights @ jacobian(z), z)
    assert slope(z) == pytest.approx(differences(output("nlp", 0), z), abs=1e-6)
    assert jacobian(z) == pytest.approx(differences(output("nlp", 1), z), abs=1e-6)
    assert functions["hess_lag"](z, [], 0.7, weights).full() == pytest.approx(
        np.triu(hessian), abs=1e-5
    )


def test_nodes_are_spread_in_proportion():
    assert spread(np.array([1.0, 3.0, 6.0]), 50).tolist() == [5, 15, 30]
    assert spread(np.array([0.0, 1.0]), 10).tolist() == [1, 9]
    assert spread(np.ones(4), 2).tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize("flow", [0, 1e-160, 1e-157, 1e-100])
def test_an_implicit_step_stays_finite_as_a_valve_closes(flow):
    tanks = integrator(
        dynamics=lambda t, x, u, v: [u[0] * (x[1] - x[0]), -x[1]],
        x0=[1, 2],
        control_bounds=[(0, 1)],
    )
    step = step_functions(tanks.plant.rates, TABLEAUS["collocation"], np.ones(2))[0]
    end = step(tanks.x0, [0, 1, flow, 0.5])[0].full().ravel()
    assert end == pytest.approx([1, 2 / np.e], rel=1e-3)
