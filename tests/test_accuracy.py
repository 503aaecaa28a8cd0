"""The gate's numbers against closed forms, where an integrator or a tolerance is easily fooled."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from truth import Fixed, integrator

import switched_mdt as sm


def held(problem):
    return sm.simulate(problem, sm.Schedule([1], [problem.horizon]))


def bump(s, width):
    return sm.Series([-1e4, 0, width, 2 * width, 1e4], [0, 0, 1, 0, 0])(s)


#: Each is a function of the distance past a place and of a width, with its area over that width.
ZONES = {
    "two comparisons": (lambda s, w: (s > 0) * (s < w), 1),
    "a square": (lambda s, w: ca.if_else(s**2 < w**2, 1, 0), 2),
    "a tent": (lambda s, w: ca.fmax(1 - ca.fabs(s / w), 0), 1),
    "a bell": (lambda s, w: ca.exp(-((s / w) ** 2)), math.sqrt(math.pi)),
    "a high power": (lambda s, w: 1 / (1 + (s / w) ** 20), math.pi / 10 / math.sin(math.pi / 20)),
    "a table": (bump, 1),
    "a held table": (lambda s, w: sm.Series([-1e4, 0, w, 1e4], [0, 1, 0, 0], "hold")(s), 1),
}


@pytest.mark.parametrize(("width", "offset"), [(50, 5e7), (0.05, 0)])
@pytest.mark.parametrize("name", ZONES)
@pytest.mark.every_case
def test_a_zone_that_the_state_enters_counts(name, width, offset):
    zone, area = ZONES[name]
    problem = integrator(
        dynamics=lambda t, x, u, v: [10 * v], x0=[offset], horizon=1000,
        running_cost=lambda t, x, u, v: zone(x[0] - offset - 3675, width),
    )  # fmt: skip
    assert held(problem).cost == pytest.approx(area * width / 10, rel=1e-7)


def test_zones_that_slow_the_state_count_one_after_another():
    problem = integrator(
        dynamics=lambda t, x, u, v: [ca.if_else(ca.fmod(x[0], 100) > 99, 1, 10)],
        x0=[0.5],
        horizon=3 * 10.9,
    )
    assert held(problem).x[-1, 0] == pytest.approx(300.5, rel=1e-7)


def test_a_soft_limit_that_is_only_grazed_is_paid_for():
    problem = integrator(
        dynamics=lambda t, x, u, v: [-2 * (t - 37.3)], x0=[-(37.3**2)], horizon=100,
        running_cost=None, path_constraints=lambda t, x, u, v: [sm.Soft(x[0] + 0.01, 1)],
    )  # fmt: skip
    run = held(problem)
    assert [run.cost, run.costs.soft] == pytest.approx([4 / 3 * 0.01**1.5] * 2, rel=1e-6)


@pytest.mark.parametrize("dwell", [(28, 0), (150, 0), (0, 50), (50, 50)])
def test_growth_and_decay_keep_their_digits(dwell):
    problem = integrator(
        dynamics=lambda t, x, u, v: [v * x[0]], running_cost=None, terminal_cost=lambda x: x[0],
        x0=[1], horizon=sum(dwell), values=[-1, 1],
    )  # fmt: skip
    run = sm.simulate(problem, sm.Schedule([-1, 1], dwell[::-1]))
    assert run.cost / math.exp(dwell[0] - dwell[1]) == pytest.approx(1, rel=1e-7)


def balanced(horizon, **changes):
    """x' = x + v from 0.5, which the right switch brings to rest at 0. It magnifies any error."""
    problem = integrator(
        dynamics=lambda t, x, u, v: [x[0] - v], running_cost=lambda t, x, u, v: x[0] ** 2,
        x0=[0.5], horizon=horizon,
    ).replace(**changes)  # fmt: skip
    return problem, Fixed([0, math.log(2), horizon], [1, 0])


def test_an_unstable_plant_is_simulated_while_floats_allow():
    assert sm.solve(*balanced(12)).cost == pytest.approx(math.log(2) - 5 / 8, rel=1e-7)


@pytest.mark.parametrize(
    ("horizon", "changes", "words"),
    [
        (30, {}, "The cost is in doubt"),
        (30, {"running_cost": lambda t, x, u, v: v, "state_names": ["tilt"]}, "tilt is in doubt"),
    ],
)
def test_what_is_in_doubt_is_refused(horizon, changes, words):
    with pytest.raises(sm.SolveError, match=f"{words}.*unstable plant"):
        sm.solve(*balanced(horizon, **changes))


def test_a_constraint_is_in_doubt_if_two_simulations_disagree_on_it():
    problem, method = balanced(16, running_cost=None)
    end, verdicts = sm.solve(problem, method).x[-1, 0], set()
    for sign in 1, -1:
        try:
            sm.solve(
                problem.replace(terminal_constraints=lambda x, s=sign: [s * (x[0] - end)]), method
            )
        except sm.SolveError as error:
            verdicts.add(str(error).partition(":")[0])
    assert "A constraint is in doubt" in verdicts


def test_a_state_that_is_rounding_noise_raises_no_doubt():
    problem = integrator(
        dynamics=lambda t, x, u, v: [ca.cos(t), x[0] - ca.sin(t)],
        running_cost=lambda t, x, u, v: (x[0] - ca.sin(t)) ** 2,
        x0=[0, 0],
    )
    assert held(problem).cost == pytest.approx(0, abs=1e-15)


#: Each keeps x[0] at or above a limit from t = 2 on. x[1] and the control are 0 from then on.
FLOORS = {
    "on time": lambda low, t, x, u: low - 1e9 * (t < 2),
    "on a ramp": lambda low, t, x, u: low - 1e4 * ca.fmax(2 - t, 0) - 9 * (t < 2),
    "as a factor": lambda low, t, x, u: ca.if_else(t < 2, -1e9 * ca.fabs(low), low),
    "on a control": lambda low, t, x, u: low - 1e6 * u[0],
    "on a state": lambda low, t, x, u: low - 1e6 * x[1] - 9 * (t < 2),
}


@pytest.mark.parametrize("offset", [0, 5e7])
@pytest.mark.parametrize("name", FLOORS)
def test_no_big_m_and_no_offset_widens_a_tolerance(name, offset):
    def solve(limit):
        problem = integrator(
            dynamics=lambda t, x, u, v: [v, -0.5 * (t < 2)], x0=[offset, 1], running_cost=None,
            path_constraints=lambda t, x, u, v: [FLOORS[name](offset + limit - x[0], t, x, u)],
            control_bounds=[(0, 1)],
        )  # fmt: skip
        plan = sm.Schedule([1, 0], [2, 2]), sm.Controls([0, 2, 4], [1, 0])
        return sm.solve(problem, lambda *_: plan)

    assert solve(2).x[-1, 0] == pytest.approx(offset + 2, abs=1e-7)
    with pytest.raises(sm.SolveError, match=r"path_constraints\[0\] is 0.001"):
        solve(2.001)


def test_a_meter_far_from_0_must_still_rise():
    meter = integrator(
        dynamics=lambda t, x, u, v: [10 * v], running_cost=lambda t, x, u, v: v, x0=[5e9],
        terminal_constraints=lambda x: [5e9 + 4 - x[0]],
    )  # fmt: skip
    assert sm.solve(meter, sm.STO([1, 0])).cost == pytest.approx(0.4, rel=1e-4)


def draining(outflow, **changes):
    keywords = {"dynamics": lambda t, x, u, v: [v - 0.5 - outflow(x[0])], "x0": [1]}
    return integrator(**keywords | {"running_cost": lambda t, x, u, v: v} | changes)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (draining(ca.sqrt), r"x\[0\] from the domain of its root"),
        (draining(lambda level: 0, terminal_cost=lambda x: x[0] ** 1.5), "root is 1"),
        (draining(lambda level: 0, path_constraints=lambda t, x, u, v: ca.sqrt(x) - 5), "root"),
        (draining(lambda level: 0.1 * ca.fmax(ca.log(level), 0)), "logarithm"),
    ],
)
@pytest.mark.every_case
def test_a_model_that_is_undefined_along_a_schedule_is_refused(problem, words):
    with pytest.raises(sm.SolveError, match=words):
        sm.simulate(problem, sm.Schedule([0], [4]))
    with pytest.raises(sm.SolveError, match=words):
        sm.solve(problem, Fixed([0, 4]))


@pytest.mark.parametrize(
    "outflow",
    [
        lambda level: ca.sqrt(ca.fmax(level, 0)),
        lambda level: (level > 0) * ca.sqrt(level),
        lambda level: ca.if_else(level > 0, ca.sqrt(level), -0.1 * ca.sqrt(-level)),
    ],
)
@pytest.mark.every_case
def test_a_root_that_is_clamped_or_not_used_limits_nothing(outflow):
    assert sm.solve(draining(outflow), Fixed([0, 4])).x[-1, 0] < -1


def test_a_method_that_honours_constraints_keeps_a_root_defined():
    """The level falls by 2 unless the pump makes up for half of that."""
    problem = draining(lambda level: 1e-9 * ca.sqrt(level))
    assert sm.solve(problem, sm.STO([1, 0])).cost == pytest.approx(1, rel=1e-5)
    assert sm.relax(problem, 20).cost == pytest.approx(1, rel=1e-4)
    assert sm.solve(problem, sm.STO([1, 0]), start=sm.Schedule([1, 0], [3, 1])).cost < 1.001
    with pytest.raises(sm.SolveError, match="undefined"):
        sm.solve(problem, "cia", nodes=20)


def test_a_relaxation_on_too_few_nodes_reports_what_its_weights_cost():
    problem = integrator(running_cost=lambda t, x, u, v: ca.sin(2 * np.pi * t) ** 2)
    relaxed = sm.relax(problem, 4)
    assert relaxed.stats.objective == pytest.approx(0, abs=1e-6)
    assert (relaxed.cost, relaxed.stats.notes) == (pytest.approx(2), ())


@pytest.mark.parametrize("product", [lambda A, x: A * x, lambda A, x: x * A])
@pytest.mark.every_case
def test_a_product_that_numpy_and_casadi_read_differently_is_refused(product):
    A = np.array([[-1.0, 2], [0, -3]])
    with pytest.raises(sm.ProblemError, match="Write A @ x"):
        integrator(dynamics=lambda t, x, u, v: np.sum(product(A, x), axis=1), x0=[1, 2])


@pytest.mark.parametrize("method", ["isto", "cia"])
def test_a_state_that_moves_by_rounding_alone_changes_nothing(method):
    def solve(rest):
        problem = integrator(
            dynamics=lambda t, x, u, v: [v, 20 * (rest - x[1]) + 1e-13 * ca.sin(9 * t)],
            x0=[0, rest],
            min_dwell=0.5,
        )
        return sm.solve(problem, method, nodes=40)

    far, plain = solve(20.1), solve(0)
    assert (far.cost, far.status) == (pytest.approx(plain.cost, rel=1e-5), plain.status)


def test_the_state_in_doubt_is_named_wherever_it_stands():
    problem, method = balanced(
        30, dynamics=lambda t, x, u, v: [v, x[1] - v], running_cost=lambda t, x, u, v: v,
        x0=[0, 0.5], state_names=["level", "tilt"],
    )  # fmt: skip
    with pytest.raises(sm.SolveError, match="tilt is in doubt"):
        sm.solve(problem, method)


def test_an_offset_on_a_control_widens_no_tolerance():
    problem = integrator(
        control_bounds=[(1e6, 1e6 + 0.01)], path_constraints=lambda t, x, u, v: [u[0] - 1e6 - 0.005]
    )

    def solve(excess):
        plan = sm.Schedule([1], [4]), sm.Controls([0, 4], [1e6 + 0.005 + excess])
        return sm.solve(problem, lambda *_: plan)

    assert solve(0).status == "feasible"
    with pytest.raises(sm.SolveError, match="path_constraints"):
        solve(3e-6)


def test_a_root_that_fails_only_once_another_is_kept_is_kept_too():
    """Pumping for 1 fills one tank enough, and so empties the other unless it comes late."""
    problem = integrator(
        dynamics=lambda t, x, u, v: [v - 0.5, 0.25 - v] - 1e-9 * ca.sqrt(x), x0=[1, 0.4],
        running_cost=lambda t, x, u, v: v * (1 + t),
    )  # fmt: skip
    solution = sm.solve(problem, sm.STO([0, 1, 0]))
    assert solution.schedule.switching_times == pytest.approx([1.4, 2.4], abs=1e-4)


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.every_case
def test_a_rest_of_no_length_is_refused_with_the_dwell_time_to_set(place):
    inputs = sm.Switches(fan=[0, 1], pump=[0, 1])
    on, off = inputs.where(fan=0, pump=1)[0], inputs.where(fan=0, pump=0)[0]
    problem = integrator(dynamics=lambda t, x, u, v: [v.pump], values=inputs)

    class MustRest(sm.Rule):
        def allows(self, sequence):
            return off in sequence

    sequence, dwell = [
        ([off, on], [1e-6, 4]),
        ([on, off, on], [2, 1e-6, 2]),
        ([on, off], [4, 1e-6]),
    ][place]
    schedule = sm.Schedule(sequence, np.multiply(dwell, 4 / sum(dwell)))
    with pytest.raises(sm.ProblemError, match=r"min_dwell=\{'pump': \{0: "):
        sm.solve(problem.replace(rules=[MustRest()]), lambda *_: schedule)


@pytest.mark.parametrize(
    ("late_in", "solves", "status"), [(1, 1, "time_limit"), (2, 2, "time_limit"), (3, 2, "stalled")]
)
@pytest.mark.every_case
def test_a_fee_is_never_converged_on_without_the_second_solve(monkeypatch, late_in, solves, status):
    real, requests = sm.STO.propose, []

    def propose(self, request):
        requests.append(request)
        request.budget.timed_out = len(requests) == late_in
        if len(requests) == 2:
            raise sm.SolveError("No progress.")
        proposal = real(self, request)
        return replace(proposal, status="time_limit") if late_in == 1 else proposal

    monkeypatch.setattr(sm.STO, "propose", propose)
    solution = sm.solve(integrator(terminal_cost=lambda x: 1e5), sm.STO([1, 0]))
    assert (len(requests), solution.status) == (solves, status)
    assert solution.cost == pytest.approx(1e5, abs=10)
