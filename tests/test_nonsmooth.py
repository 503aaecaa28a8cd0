"""Kinks, flat spots and local optima of the relaxation."""

import casadi as ca
import numpy as np
import pytest
from hard_problems import HARD
from truth import integrator

import switched_mdt as sm
from switched_mdt.methods.base import Proposal
from switched_mdt.numerics.plan import Plan

pytestmark = pytest.mark.every_case

#: Each is least where x = 1.3, on its kink, and is 0 there.
KINKED = {
    "fabs": lambda x: 3 * ca.fabs(x[0] - 1.3),
    "fmax": lambda x: ca.fmax(1.3 - x[0], 0) * 5 + (x[0] - 1.3),
    "fmin": lambda x: -ca.fmin(x[0] - 1.3, 0) / 0.25 + (x[0] - 1.3),
    "nested": lambda x: ca.fmax(ca.fmax(2.6 - 2 * x[0], x[0] - 1.3), 3 * x[0] - 6),
}


@pytest.mark.parametrize("way", [{}, {"shooting": "multiple", "nodes": 20}])
@pytest.mark.parametrize("form", KINKED)
def test_an_optimum_on_a_kink_of_the_terminal_cost(form, way):
    problem = integrator(running_cost=lambda t, x, u, v: 0.1 * v * t, terminal_cost=KINKED[form])
    least = 0.1 * 1.3**2 / 2
    for method in sm.STO([1, 0]), "search":
        assert sm.solve(problem, method, **way).cost == pytest.approx(least, abs=1e-6)
    assert sm.solve(problem, "isto", master=[1, 0], **way).cost == pytest.approx(least, abs=1e-6)
    assert sm.relax(problem, 40).cost == pytest.approx(least, abs=1e-6)


def test_a_kink_that_opens_downwards_is_left_alone():
    problem = integrator(running_cost=None, terminal_cost=lambda x: -ca.fabs(x[0] - 1))
    assert sm.solve(problem).cost == pytest.approx(-3)


def test_the_relaxed_fishery_with_a_shortfall():
    assert sm.relax(HARD["lvf-shortfall"].make()).cost == pytest.approx(1.3652, abs=1e-4)


def test_a_relaxation_that_rides_along_a_kink():
    # Rise to the ramp at full speed, which takes 1, and then follow it.
    problem = integrator(running_cost=lambda t, x, u, v: ca.fabs(x[0] - t / 2), x0=[-0.5])
    relaxed = sm.relax(problem, 80)
    assert (relaxed.cost, relaxed.status) == (pytest.approx(0.25, abs=1e-3), "converged")


def test_a_relaxation_does_not_end_above_holding_one_value():
    # Equal weights end at a local optimum, x = 2. Holding 0 ends in a deeper one.
    problem = integrator(
        running_cost=None, terminal_cost=lambda x: 1 - ca.cos(np.pi * x[0]) + 0.2 * x[0] + 0.1
    )
    assert sm.relax(problem, 20).cost == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize(
    ("relaxed", "gap", "notes"), [(1.0, 1 / 3, 0), (1.334, None, 0), (3, None, 1)]
)
def test_there_is_no_gap_to_a_relaxed_cost_that_has_been_beaten(relaxed, gap, notes):
    class Claims(sm.Method):
        name = "claims"

        def propose(self, request):
            pieces = Plan.holding([1, 0], np.array([2.0, 2]), []).pieces
            return Proposal(pieces, "converged", {"relaxed_cost": relaxed})

    solution = sm.solve(integrator(), Claims())
    assert solution.gap == (gap and pytest.approx(gap))
    assert ("gap" in str(solution)) == bool(gap or notes)
    assert str(solution).count("beats the relaxed") == notes


#: What a control does, its bounds, and the greatest rate that it can give.
FLAT = {
    "|u|": (ca.fabs, 30, 30),
    "u|u|": (lambda u: u * ca.fabs(u), 5, 25),
    "-u|u|": (lambda u: -u * ca.fabs(u), 5, 25),
    "u²": (lambda u: u**2, 5, 25),
    "cos": (lambda u: 10 * (1 - ca.cos(u)), np.pi / 2, 10),
}


@pytest.mark.parametrize("method", ["search", sm.STO([1]), "cia"])
@pytest.mark.parametrize("form", FLAT)
def test_a_control_that_is_flat_midway_between_its_bounds(form, method):
    effect, bound, fastest = FLAT[form]
    problem = integrator(
        dynamics=lambda t, x, u, v: [v * effect(u[0])], control_bounds=[(-bound, bound)],
        running_cost=lambda t, x, u, v: (x[0] - 20) ** 2, horizon=5, min_dwell=0.5,
    )  # fmt: skip
    method = sm.Search(effort=0.1) if method == "search" else method
    assert sm.solve(problem, method, nodes=50).cost == pytest.approx(20**3 / 3 / fastest, rel=0.01)


def test_a_flat_control_that_must_go_both_ways():
    problem = integrator(
        dynamics=lambda t, x, u, v: [u[0] * ca.fabs(u[0])], control_bounds=[(-2, 2)], values=[0],
        running_cost=lambda t, x, u, v: (x[0] - ca.sin(2 * t)) ** 2,
    )  # fmt: skip
    assert sm.solve(problem, sm.STO([0]), nodes=60).cost < 1e-3
