"""What the error says when there is no schedule. The amounts are worked out by hand."""

import re

import casadi as ca
import pytest

import switched_mdt as sm
from switched_mdt.methods import reasons

QUICK = sm.Search(effort=0.1)


def tank(draw=0.5, size=1.0, hour=1.0, start_time=0.0, **changes):
    """The pump brings 1 an hour, and the level must stay between 0 and 1, for 6 hours."""
    keywords = {
        "dynamics": lambda t, x, u, v: [(v - draw) * size / hour],
        "running_cost": lambda t, x, u, v: v,
        "path_constraints": lambda t, x, u, v: {"empty": -x[0], "full": x[0] - size},
        "x0": [0.5 * size], "horizon": 6 * hour, "values": [0, 1], "min_dwell": hour,
        "start_time": start_time, "state_names": ["level"],
    }  # fmt: skip
    return sm.Problem(**keywords | changes)


def error_of(problem, method=QUICK, **options):
    with pytest.raises(sm.SolveError) as error:
        sm.solve(problem, method, **options)
    return str(error.value)


def at_best(message):
    """The constraints that even the relaxed problem breaks, with their amounts and any times."""
    assert "too weak" in message
    assert "no proof" in message
    assert "likely cause" not in message
    part = message.partition("at best ")[2].partition(". That")[0]
    found = re.findall(r"(\S+) is (\S+?)(?: at t = (\S+?))?(?:,| and|$)", part)
    return {name: tuple(map(float, filter(None, numbers))) for name, *numbers in found}


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(sm.Search, "propose", lambda *_: pytest.fail("The search ran."))


@pytest.mark.parametrize(("size", "hour"), [(1, 1), (1e-6, 3600), (1e6, 1e-3)])
def test_a_start_beyond_a_limit_is_refused_before_any_search(size, hour, no_search):
    message = error_of(tank(size=size, hour=hour, start_time=2 * hour, x0=[1.01 * size]))
    assert message.startswith(
        f"There is no feasible schedule. x0 itself (level = {1.01 * size:.9g})"
    )
    assert f"path_constraints['full'] is {0.01 * size:.3g} at t = {2 * hour:g}." in message
    assert "exist" not in message


def with_valve(**changes):
    keywords = {
        "path_constraints": lambda t, x, u, v: [x[0] - 1 - u[0]],
        "control_bounds": [(0, 0.25)],
    }
    return tank(**keywords | changes)


BROKEN_STARTS = {
    "whatever the control": (lambda: with_valve(x0=[1.5]), "[0] is at least 0.25 at t = 0"),
    "all of a free range": (lambda: tank(x0=[sm.Free(1.25, 2)]), "is at least 0.25 at t = 0"),
    "another constraint for each value": (
        lambda: tank(path_constraints=lambda t, x, u, v: {"on": x[0]} if v else {"off": 1 - x[0]}),
        "['off'] is at least 0.5 or path_constraints['on'] is at least 0.5",
    ),
    "a limit that ends just then": (
        lambda: tank(start_time=3, path_constraints=lambda t, x, u, v: [2.5 * (t <= 3) - x[0]]),
        "is 2 at t = 3",
    ),
    "a limit from data": (
        lambda: tank(
            start_time=1, params={"least": sm.Series([0, 1, 9], [0, 0.75, 0], "hold")},
            dynamics=lambda t, x, u, v, p: [v], running_cost=None,
            path_constraints=lambda t, x, u, v, p: [p.least(t) - x[0]],
        ),
        "is 0.25 at t = 1",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", BROKEN_STARTS)
def test_other_broken_starts(case, no_search):
    make, words = BROKEN_STARTS[case]
    assert re.search(f"x0 itself.*{re.escape(words)}", error_of(make()))


@pytest.mark.parametrize("method", ["search", "minlp", sm.STO([0, 1])])
def test_every_method_of_ours_names_the_start(method):
    assert "x0 itself" in error_of(tank(x0=[-1]), method)


SOUND_STARTS = {
    "within the gate's tolerance": lambda: tank(x0=[1 + 1e-7]),
    "a soft limit": lambda: tank(
        x0=[2], path_constraints=lambda t, x, u, v: [sm.Soft(x[0] - 1, price=1), -x[0]]
    ),
    "only the guess is bad": lambda: tank(x0=[sm.Free(0.5, 3)]),
    "a control at its bound helps": lambda: with_valve(x0=[1.2]),
    "a curved control helps": lambda: with_valve(
        x0=[1.5], control_bounds=[(-1, 2)], path_constraints=lambda t, x, u, v: [x[0] - u[0] ** 2]
    ),
    "one value is allowed": lambda: tank(
        x0=[1.5], path_constraints=lambda t, x, u, v: [v * (x[0] - 1)]
    ),
    "a limit that has just ended": lambda: tank(
        start_time=3, path_constraints=lambda t, x, u, v: [2 * (t < 3) - x[0]]
    ),
    # The gate's tolerance is a millionth of the greatest level, which is e¹⁴.
    "a plant that runs away": lambda: tank(
        dynamics=lambda t, x, u, v: [x[0] * (3 + v)], x0=[0.9], running_cost=None,
        path_constraints=lambda t, x, u, v: [1 - x[0]],
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", SOUND_STARTS)
def test_a_start_that_the_gate_can_pass_is_solved(case):
    assert sm.solve(SOUND_STARTS[case](), QUICK).horizon == pytest.approx(6)


def test_a_start_that_is_barely_beyond_a_limit_is_named_once_the_method_has_failed():
    message = error_of(tank(x0=[1 + 2e-5]), sm.STO([0, 1, 0, 1]))
    assert re.match(r"Found no schedule.*x0 itself.*is 2e-05 at t = 0", message)
    assert "exist" not in message


@pytest.mark.parametrize(("size", "hour"), [(1, 1), (1e-6, 3600), (1e6, 1e-3)])
def test_a_pump_that_cannot_keep_up(size, hour):
    found = at_best(error_of(tank(1.25, size, hour, start_time=2 * hour)))
    assert found == {"path_constraints['empty']": pytest.approx((size, 8 * hour))}


WEAK = {
    "at the end": (
        {"path_constraints": None, "terminal_constraints": lambda x: {"refill": sm.Equal(x[0], 4)}},
        {"terminal_constraints['refill']": (0.5,)},
    ),
    "periodic": ({"draw": 1.05, "periodic": True}, {"level": (0.3,)}),
    "with a control": (
        {"dynamics": lambda t, x, u, v: [v * u[0] - 0.5], "control_bounds": [(0, 0.25)]},
        {"path_constraints['empty']": (1, 6)},
    ),
    # The level approaches 1 / 4 as 1 / 4 + exp(-4 t) / 4.
    "nonlinear, for a while": (
        {
            "dynamics": lambda t, x, u, v: [v**2 - 4 * ca.fabs(x[0])],
            "path_constraints": lambda t, x, u, v: [ca.exp(-((t - 3) ** 2)) - x[0]],
        },
        {"path_constraints[0]": (0.75, 3)},
    ),
    "a free horizon": (
        {"horizon": sm.Free(1, 2), "path_constraints": None,
         "terminal_constraints": lambda x: [2 - x[0]]},
        {"terminal_constraints[0]": (0.5,)},
    ),
    "a deadline at the very end": (
        {"path_constraints": lambda t, x, u, v: [4 * (t >= 6) - x[0]]},
        {"path_constraints[0]": (0.5, 6)},
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", WEAK)
def test_other_weak_plants(case):
    changes, expected = WEAK[case]
    found = at_best(error_of(tank(**changes)))
    assert found == {name: pytest.approx(pair, rel=1e-2) for name, pair in expected.items()}


def test_relax_gives_the_same_reasons():
    with pytest.raises(sm.SolveError) as error:
        sm.relax(tank(1.25), 30)
    assert at_best(str(error.value)) == {"path_constraints['empty']": (1, 6)}
    with pytest.raises(sm.SolveError, match="x0 itself"):
        sm.relax(tank(x0=[2]), 30)


def test_a_constraint_that_could_be_met_is_not_blamed_beside_one_that_cannot():
    problem = tank(
        dynamics=lambda t, x, u, v: [v.a, v.b], values=sm.Switches(a=[0, 1], b=[0, 1]),
        x0=[0, 0], state_names=None, running_cost=None, path_constraints=None,
        terminal_constraints=lambda x: {"easy": 5.5 - x[0], "hard": 7 - x[1]},
    )  # fmt: skip
    assert at_best(error_of(problem)) == {"terminal_constraints['hard']": (1,)}


RULES = {
    "min_dwell=2.5": {"min_dwell": 2.5},
    "MaxSwitches(1)": {"min_dwell": 0, "rules": [sm.MaxSwitches(1)]},
    "Unavailable(": {"min_dwell": 0, "rules": [sm.Unavailable(1, start=1, stop=4)]},
    "min_dwell=1.5) after previous": {"min_dwell": 1.5, "previous": (1, 0.0)},
}


@pytest.mark.parametrize("words", RULES)
def test_the_rules_are_named_if_the_relaxed_problem_can_do_it(words):
    message = error_of(tank(**RULES[words]))
    assert f"the likely cause is the switching rules ({words}" in message
    assert "may still exist" in message
    assert "weak" not in message


def test_a_grid_that_is_too_coarse_is_named():
    assert "the likely cause is the grid." in error_of(tank(min_dwell=0, grid=1.5))
    assert "rules (min_dwell=1) or the grid." in error_of(tank(grid=1.5))


def test_a_weak_plant_is_not_excused_by_its_grid():
    assert at_best(error_of(tank(1.25, grid=0.5))) == {"path_constraints['empty']": (1, 6)}


def test_a_fixed_sequence_is_among_the_causes():
    message = error_of(tank(min_dwell=0), sm.STO([1, 0]))
    assert "the likely cause is method='sto'" in message


def test_no_rule_is_blamed_for_a_limit_that_falls_between_the_relaxed_nodes():
    brief = tank(path_constraints=lambda t, x, u, v: [9 * (t > 3.001) * (t < 3.002) - x[0]])
    assert "likely cause" not in error_of(brief, sm.STO([1]))


def test_no_plant_is_called_weak_when_a_schedule_beats_the_relaxed_problem(monkeypatch):
    """One interval cannot fill the tank and then drain it."""
    monkeypatch.setattr(reasons, "default_nodes", lambda _: 1)
    problem = tank(
        dynamics=lambda t, x, u, v: [v - 0.5, x[0]], x0=[0, 0], state_names=None,
        path_constraints=None, terminal_constraints=lambda x: [sm.Equal(x[0], 0), 4.6 - x[1]],
    )  # fmt: skip
    assert "weak" not in error_of(problem, sm.STO([1, 0]))


@pytest.mark.parametrize(
    ("method", "options"),
    [(lambda problem, nodes: sm.Schedule([0], [6]), {}), ("search", {"time_limit": 1e-6})],
)
def test_no_time_goes_on_reasons_for_a_users_method_or_after_the_limit(
    method, options, monkeypatch
):
    monkeypatch.setattr(reasons, "descend", lambda *_, **__: pytest.fail("It was relaxed."))
    assert "path_constraints['empty']" in error_of(tank(1.25), method, **options)
