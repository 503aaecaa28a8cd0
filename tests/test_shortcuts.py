"""Each short cut in the numerics gives the answer of the long way, with less work."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from truth import integrator

from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.buffers import Batch, LazyBatch
from switched_mdt.numerics.convexified import convexified, convexified_by_differences
from switched_mdt.numerics.multiple.nlp import Block
from switched_mdt.numerics.plan import Plan
from switched_mdt.numerics.single.shooting import SingleShooting
from switched_mdt.numerics.single.subproblem import LinearConstraints, Subproblem


@pytest.mark.parametrize("rows", [123, 1, 50, 100])
def test_a_chained_batch_is_a_loop_over_its_rows(rows):
    x, h, random = ca.SX.sym("x", 2), ca.SX.sym("h"), np.random.default_rng(rows)
    steps = [ca.Function("step", [x, h], [ca.vertcat(x[1], h * v - x[0]), x[0]]) for v in range(3)]
    values, lengths = random.integers(3, size=rows), random.uniform(size=(rows, 1))
    batch = Batch(steps, chained=True)
    for start in [1.0, 2.0], [-3.0, 0.5]:
        expected = [start]
        for v, (length,) in zip(values, lengths, strict=True):
            expected.append([expected[-1][1], length * v - expected[-1][0]])
        ends, firsts = batch(values, np.array(start), lengths)
        assert ends == pytest.approx(np.array(expected[1:]))
        assert firsts[:, 0] == pytest.approx(np.array(expected)[:-1, 0])


def test_a_lazy_batch_builds_few_of_many_values_and_each_once():
    x, built = ca.SX.sym("x"), []
    batch = LazyBatch(lambda v: built.append(v) or ca.Function("times", [x], [v * x]), 200)
    for values in [150, 7, 150], [7], [199, 30, 31, 32, 33, 34, 150]:
        (products,) = batch(np.array(values), np.full((len(values), 1), 2.0))
        assert products[:, 0].tolist() == [2 * v for v in values]
    assert len(set(built)) == len(built) < 20


@pytest.mark.parametrize("anywhere", [np.array([0.3, 2.0]), None])
def test_both_convexified_forms_are_the_weighted_sum(anywhere):
    # The values 1 and 2 differ by a term that is free of the state, and 0 by more than that.
    def dynamics(t, x, u, v):
        return [x[1] ** 2 + v * u[0], ca.sin(x[0]) * (x[1] if v == 0 else 1)]

    rates = integrator(
        dynamics=dynamics, x0=[1, 1], values=range(3), control_bounds=[(0, 1)]
    ).plant.rates
    time, x = np.full(rates[0].numel_in(0), 0.4), [0.7, -1.2]
    weights, controls = [0.2, 0.5, 0.3], [0.9, 0.1, 0.6]
    total = sum(w * f(time, x, u).full() for w, f, u in zip(weights, rates, controls, strict=True))
    for mixed in convexified(rates), convexified_by_differences(rates, anywhere, shared=False):
        assert mixed(time, x, weights + controls).full() == pytest.approx(total)


def test_a_block_has_no_derivatives_by_its_fixed_entries_and_keeps_the_rest():
    z, point = ca.SX.sym("z", 3), [2.0, 3.0, 5.0]
    block = Block(z, ca.vertcat(z[0] * z[1] * z[2], z[0] ** 2 * z[1]), fixed=[1])
    assert block.gradient(point).full().ravel().tolist() == [15, 0, 6]
    assert block.jacobian(point).nonzeros() == [12]
    assert block.hessian(point, [1, 1]).full().tolist() == [[6, 0, 3], [0, 0, 0], [3, 0, 0]]


def test_slopes_alone_are_the_same_slopes_and_leave_no_adjoints():
    problem = integrator(path_constraints=lambda t, x, u, v: [x[0] ** 2 - 1])
    request = request_for(problem, TunedPath(), Budget())
    plan = Plan.holding([1, 0, 1], np.array([1.1, 1.3, 1.6]), [])
    shooting = SingleShooting(request, plan, np.linspace(0, 4, 9))
    rollout = shooting.evaluate(shooting.guess)
    gradient, jacobian, _ = shooting.derivatives(rollout, None)
    assert rollout.adjoints is None
    in_full = shooting.derivatives(rollout, np.ones(len(rollout.constraints)))
    assert gradient == pytest.approx(in_full.gradient)
    assert jacobian == pytest.approx(in_full.jacobian)


@pytest.mark.every_case
@pytest.mark.parametrize("offset", [-0.1, 0.5], ids=["feasible", "elastic"])
def test_a_step_from_the_last_ones_active_constraints_is_the_same_and_cheaper(offset):
    random, size = np.random.default_rng(0), 40
    jacobian, constraints = random.normal(size=(300, size)), np.full(300, offset)
    point = SimpleNamespace(variables=np.zeros(size), constraints=constraints)
    gradient, none = random.normal(size=size), np.empty(0)
    box = LinearConstraints(-np.ones(size), np.ones(size), np.empty((0, size)), none, none)
    model = Subproblem(point, box, gradient, jacobian, np.eye(size), 0 * constraints, 1)
    model.take_work()
    cold, cold_work = model.step(1.0, constraints, None), model.take_work()
    warm, warm_work = model.step(1.0, constraints, cold), model.take_work()
    assert warm.d == pytest.approx(cold.d, abs=1e-6)
    assert (cold.violation > 1e-6) == (offset > 0)
    assert warm_work < 0.8 * cold_work
