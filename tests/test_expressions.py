"""How a model's expressions are read and rewritten, against their values on numbers."""

import casadi as ca
import numpy as np
import pytest

import switched_mdt as sm
from switched_mdt.symbolic import jumps
from switched_mdt.symbolic.graphs import knots_of, nodes, nodes_reading, rewritten
from switched_mdt.symbolic.kinks import epigraph, smooth_kinks
from switched_mdt.symbolic.roots import guard_roots
from switched_mdt.symbolic.scanning import changes
from switched_mdt.symbolic.symbols import Symbols, strict_symbols

pytestmark = pytest.mark.every_case

S, OTHER = ca.SX.sym("s"), ca.SX.sym("other")


def at(expression, *points):
    return ca.Function("f", [S], [expression])(np.array([points], float)).full().squeeze()


def last_node(expression):
    return list(nodes(expression))[-1]


@pytest.mark.parametrize(
    ("step", "places"),
    [
        (S < 1.3, [1.3]),
        (ca.sign(4 * S - 2), [0.5]),
        (ca.floor(S + 0.3), [0.7, 1.7, 2.7]),
        (ca.ceil(S / 2), [2]),
        (ca.fmod(S, 1.25), [1.25, 2.5]),
        (ca.remainder(S, 2), [1]),
        (ca.copysign(S + 1, S - 2), [2]),
        (ca.logic_and(S - 1, S - 2), [1, 2]),
    ],
    ids=str,
)
def test_a_steps_surface_is_where_it_jumps(step, places):
    surface = jumps.Surface.of(*last_node(step)[:2])
    points = np.linspace(0.105, 2.905, 281)
    changed = np.diff(at(surface.side, *points)) != 0
    assert (points[:-1][changed] + 0.005) == pytest.approx(places)
    assert at(surface.distance, *places) == pytest.approx(0, abs=1e-12)
    assert np.all(np.abs(at(surface.distance, *(np.array(places) + 0.1))) > 0.04)


@pytest.mark.parametrize("step", [ca.floor(S), S < 1])
def test_being_on_a_surface_is_a_side_of_its_own(step):
    assert len(set(at(jumps.Surface.of(*last_node(step)[:2]).side, 0.9, 1, 1.1))) == 3


def test_the_distance_from_a_comparison_does_not_wrap():
    assert at(jumps.Surface.of(*last_node(S < 1)[:2]).distance, 5.25) == 4.25


@pytest.mark.parametrize(
    ("expression", "gentle"),
    [
        (ca.sin(S), True),
        (S / 3, True),
        (S / -3, True),
        (ca.SX.binary(ca.OP_CONSTPOW, S, ca.SX(2.5)), True),
        (ca.SX.binary(ca.OP_CONSTPOW, S, ca.SX(-2.5)), False),
        (3 / S, False),
        (ca.sin(S) ** 12, True),
        (ca.sin(S) ** 40, False),
        (ca.sin(S) ** 7 * ca.cos(S) ** 7, False),
        (ca.exp(S), False),
    ],
    ids=str,
)
def test_only_polynomials_and_waves_hide_no_pulse(expression, gentle):
    assert bool(jumps.sharp_among(nodes_reading(expression, S), S)) != gentle


def test_a_kinks_landmark_is_where_its_sides_meet():
    assert at(jumps.landmarks_of([last_node(ca.fmax(S, 2))])[-1], 2, 5).tolist() == [0, 3]


def test_a_step_counts_only_for_the_symbols_that_move_its_surface():
    assert jumps.steps_with(ca.floor(S) * OTHER, S)
    assert not jumps.steps_with(ca.floor(OTHER) * S**2, S)
    assert not jumps.steps_with(ca.if_else(OTHER > 0, S, 0), S)
    assert not jumps.steps_with(S**2, S)


def test_a_step_within_reach_takes_its_value_on_the_surface():
    both = jumps.snapped(ca.vertcat(ca.floor(S), ca.ceil(S), ca.eq(S, 2)), S, ca.SX(0.01))
    assert at(both, 1.995, 2.005, 2.4).T.tolist() == [[2, 2, 1], [2, 2, 1], [2, 3, 0]]


def test_changes_are_found_to_the_last_digit_and_noise_in_hints_is_not():
    def levels(points):
        return np.column_stack([points >= 0.3, (points + 0.1) - points > 0.1])

    before, after = changes(levels, np.linspace(0, 1, 200), hints=1)
    assert (np.nextafter(0.3, 0), 0.3) in zip(before, after, strict=True)
    assert np.abs(after - 0.3).max() < 0.01


@pytest.mark.parametrize(
    ("kink", "exact", "sign"),
    [(ca.fabs(S - 1), lambda s: abs(s - 1), 2), (ca.fmax(S, 1), lambda s: np.maximum(s, 1), 1),
     (ca.fmin(S, 1), lambda s: np.minimum(s, 1), -1)],
)  # fmt: skip
def test_a_rounded_kink_differs_by_its_width_at_the_corner_only(kink, exact, sign):
    smooth, distance = smooth_kinks(kink + 0 * ca.fabs(OTHER), S, [0.01])
    points = np.array([-4, 1, 6.0])
    assert at(smooth, *points) - exact(points) == pytest.approx([0, sign * 0.005, 0], abs=2e-5)
    assert at(distance, *points) == pytest.approx(points - 1)
    assert at(smooth_kinks(kink, S)[0], 1) == exact(1)
    assert smooth_kinks(kink + ca.fabs(OTHER), S)[1].numel() == 1


@pytest.mark.parametrize(
    ("cost", "slacks"),
    [
        (3 * ca.fabs(S - 1) + ca.sin(S), 1),
        (ca.fabs(S) / 4 - ca.fabs(S - 1), 1),
        (S - ca.fmin(S, 2) * 5, 1),
        (ca.fmax(ca.fabs(S), 2) * 3 + ca.fmin(S, 0), 2),
        (S * ca.fabs(S) + ca.fabs(S) / (9 + S), 0),
    ],
    ids=str,
)
def test_an_epigraph_with_its_least_slacks_is_the_cost(cost, slacks):
    lifted = epigraph(cost)
    assert lifted.exact.numel() == slacks
    for point in -3, 0.4, 7:
        least = np.atleast_1d(at(lifted.exact, point))
        assert at(lifted.cost, point) + lifted.slopes[0] @ least == pytest.approx(at(cost, point))
        rows = at(lifted.rows, point) + lifted.slopes[1:] @ least
        assert rows.reshape(-1, 2).max(axis=1) == pytest.approx(np.zeros(slacks))


def test_a_sum_of_thousands_of_kinks_does_not_exhaust_the_stack():
    cost = sum(ca.fabs(S - k) for k in range(1100))
    assert 100 < epigraph(cost).exact.numel() < 1100


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_rounded_root_is_flat_at_zero_and_joins_the_root_smoothly(power):
    def with_derivatives(expression):
        slope = ca.jacobian(expression, S)
        return ca.vertcat(expression, slope, ca.jacobian(slope, S))

    rounded, true = map(with_derivatives, (guard_roots(S**power, [0.3])[0], S**power))
    assert at(rounded, 0.3 - 1e-9, 0.31) == pytest.approx(at(true, 0.3, 0.31), rel=1e-6)
    assert at(rounded, -1, 1e-9) == pytest.approx(np.zeros((3, 2)), abs=1e-5)
    assert at(guard_roots(S**power)[0], -1, 1e-4).tolist() == pytest.approx([0, 1e-4**power])


@pytest.mark.parametrize("power", [ca.SX(200), ca.SX(-0.5), S])
def test_other_powers_are_no_roots(power):
    assert guard_roots(ca.SX.binary(ca.OP_POW, S, power))[1].numel() == 0


def test_a_call_is_rewritten_with_its_operands():
    table = ca.interpolant("table", "linear", [[0, 1, 3]], [5, 2, 4])
    cosine = rewritten(table(ca.sin(S)), lambda op, new: ca.cos(S) if op == ca.OP_SIN else None)
    assert at(cosine, 0) == 2
    assert knots_of(table).tolist() == [0, 1, 3]
    plane = ca.interpolant("plane", "linear", [[0, 1], [0, 2]], [9, 8, 7, 6])
    assert knots_of(plane).tolist() == [0, 1, 2]


def test_numpys_forms_keep_their_shapes_and_either_bound_may_be_left_out():
    x = Symbols.of(ca.vertcat(S, -S))
    with strict_symbols([]):
        forms = np.clip(x, None, 1), np.clip(x, 1, None), x[0] * x, ca.DM([2, 3]) + np.abs(x)[0]
        assert (x + S).shape == (x * ca.vertcat(S, 1)).shape == (2,)
    assert [at(ca.vcat(list(form)), 2).tolist() for form in forms[:3]] == [[1, -2], [2, 1], [4, -4]]


def test_a_model_cannot_change_the_state_for_the_next_function():
    def dynamics(t, x, u, v):
        x[0] = 1
        return [x[0]]

    problem = sm.Problem(
        dynamics=dynamics, running_cost=lambda t, x, u, v: x[0], x0=[0], horizon=4, values=[0]
    )
    assert sm.simulate(problem, sm.Schedule([0], [4])).cost == pytest.approx(8)
