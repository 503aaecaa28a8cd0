"""Switching rules, constraints, measured data and the receding horizon."""

import itertools
import re

import casadi as ca
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from truth import ROOT, Fixed, can_keep, integrator, keeps, scipy_run

import switched_mdt as sm
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.feasibility import feasible_sequence

LVF = sm.benchmark("lvf")


def test_max_dwell_bounds_each_stay_and_not_the_total():
    schedule = sm.solve(LVF.replace(rules=[sm.MaxDwell(0.9, [1])])).schedule
    stays = schedule.dwell_times[np.array(schedule.sequence) == 1]
    assert len(stays) > 1
    assert stays.max() <= 0.9 + 1e-8 < stays.sum()


def test_two_switches_cost_what_mintoc_publishes():
    assert sm.solve(LVF.replace(rules=[sm.MaxSwitches(2)])).cost == pytest.approx(1.38276, abs=1e-5)


def test_time_already_served_counts():
    schedule = sm.solve(LVF.replace(previous=(1, 0.2))).schedule
    assert (schedule.sequence[0], schedule.dwell_times[0]) == (1, pytest.approx(0.3, abs=1e-8))
    assert sm.solve(LVF.replace(previous=(1, 0.5))).schedule.sequence[0] == 0


def test_switching_costs_are_part_of_the_cost():
    solution = sm.solve(LVF.replace(switch_cost=0.05))
    assert solution.cost == pytest.approx(1.38276 + 2 * 0.05, abs=1e-5)
    priced = integrator(switch_cost={(0, 1): 10, (1, 0): 1}, previous=(0, 1))
    assert sm.simulate(priced, sm.Schedule([1, 0], [2, 2])).cost == pytest.approx(4 / 3 + 11)


@pytest.mark.parametrize("method", ["search", "isto", "cia"])
def test_a_free_last_mode_may_be_short(method):
    problem = integrator(running_cost=lambda t, x, u, v: v * (3.8 - t), min_dwell={1: 1})
    assert sm.solve(problem, method).schedule.sequence == (0,)
    free = sm.solve(problem.replace(last_mode="free"), method).schedule
    assert free.dwell_times == pytest.approx([3.8, 0.2], abs=1e-3)


def test_up_and_down_times_for_two_actuators():
    values = list(itertools.product((0, 1), repeat=2))
    rules = [
        sm.MinDwell(duration, [v for v in values if v[i] == state])
        for i, state, duration in [(0, 1, 0.9), (0, 0, 0.7), (1, 1, 0.5), (1, 0, 1.1)]
    ]
    problem = integrator(
        dynamics=lambda t, x, u, v: [0.7 * v[0] + 0.4 * v[1]], values=values, rules=rules
    )
    solutions = [sm.solve(problem, method) for method in ("search", "isto")]
    assert all(keeps(rules, solution.schedule) for solution in solutions)
    assert solutions[0].cost <= solutions[1].cost * (1 + 1e-6)
    assert solutions[0].cost < sm.solve(problem.replace(min_dwell=1.1, rules=[])).cost


def test_a_new_rule_is_one_class():
    class AtMostOneCatch(sm.Rule):
        def allows(self, sequence):
            return list(sequence).count(1) <= 1

    problem = LVF.replace(rules=[AtMostOneCatch()])
    assert sm.solve(problem).cost == pytest.approx(1.38276, abs=1e-5)
    with pytest.raises(sm.ProblemError, match="AtMostOneCatch"):
        sm.solve(problem, "isto")


def test_contradictions_name_the_rules_at_fault():
    with pytest.raises(sm.ProblemError, match=r"MinDwell\(0.5, \[1\]\).*MaxDwell\(0.3, \[1\]\)"):
        LVF.replace(rules=[sm.MaxDwell(0.3, [1])])
    with pytest.raises(sm.SolveError, match=r"MaxDwell\(2, \[0\]\).*MaxSwitches\(3\)") as error:
        sm.solve(LVF.replace(rules=[sm.MaxDwell(2), sm.MaxSwitches(3)]))
    assert "MinDwell" not in str(error.value)


VALUES = st.sampled_from([0, 1, 2])
GROUPS = st.lists(VALUES, min_size=1, max_size=2, unique=True)
RULES = st.one_of(
    st.builds(sm.MinDwell, st.sampled_from([0.5, 1.0, 1.5, 2.5]), GROUPS),
    st.builds(sm.MaxDwell, st.sampled_from([0.5, 1.0, 1.5, 2.5]), GROUPS),
    st.permutations([0, 1, 2]).map(lambda order: sm.Forbid(*order[:2])),
)
CASES = {
    "rules": st.lists(RULES, min_size=2, max_size=6),
    "previous": st.none() | st.tuples(VALUES, st.sampled_from([0.0, 0.25, 1.0, 3.0])),
    "held": st.booleans(),
}


def with_rules(rules, previous, held):
    try:
        return integrator(
            dynamics=lambda t, x, u, v: [v - 0.7], values=[0, 1, 2], rules=rules,
            previous=previous, last_mode="held" if held else "free",
        )  # fmt: skip
    except sm.ProblemError:
        return assume(False)


@settings(max_examples=150)
@given(**CASES, switches=st.integers(0, 3), stay=st.sampled_from([1.0, 1.5, 2.5]))
@pytest.mark.lengthy
def test_no_feasible_schedule_is_said_exactly_where_brute_force_finds_none(
    rules, previous, held, switches, stay
):
    rules = [*rules, sm.MaxSwitches(switches), *(sm.MaxDwell(stay, [v]) for v in (0, 1))]
    problem = with_rules(rules, previous, held)
    sequences = (
        s
        for length in range(1, switches + 2)
        for s in itertools.product(range(3), repeat=length)
        if all(a != b for a, b in itertools.pairwise(s))
    )
    if any(can_keep(rules, s, 4, previous, held) for s in sequences):
        assert can_keep(rules, feasible_sequence(problem.rulebook).sequence, 4, previous, held)
    else:
        with pytest.raises(sm.SolveError, match="no feasible schedule"):
            sm.solve(problem)


@settings(max_examples=15)
@given(**CASES, switches=st.integers(1, 8))
@pytest.mark.lengthy
def test_every_schedule_passes_a_separate_checker(rules, previous, held, switches):
    rules = [*rules, sm.MaxSwitches(switches), *(sm.MinDwell(1e-3, [v]) for v in range(3))]
    problem = with_rules(rules, previous, held)
    try:
        feasible_sequence(problem.rulebook)
    except sm.SolveError:
        assume(False)
    assert keeps(rules, sm.solve(problem, sm.Search(effort=0.1)).schedule, previous, held)


FEATURES = {
    "`min_dwell`, `MinDwell` on one value": {"min_dwell": 1},
    "`MinDwell` over a group": {"rules": [sm.MinDwell(1, [0, 1])]},
    "`MaxDwell`": {"rules": [sm.MaxDwell(1, [1])]},
    "`MaxSwitches`": {"rules": [sm.MaxSwitches(2)]},
    "`MaxStarts`": {"rules": [sm.MaxStarts(1, [1])]},
    "`MaxStarts` with `per`": {"rules": [sm.MaxStarts(1, [1], per=2)]},
    "`grid`": {"grid": 0.5},
    "`Forbid`": {"rules": [sm.Forbid(0, 1)]},
    "`switch_cost`": {"switch_cost": 0.1},
    "`previous`": {"previous": (1, 0.1)},
    '`last_mode="free"`': {"last_mode": "free"},
    "`path_constraints`": {"path_constraints": lambda t, x, u, v: [x[0] - 1]},
    "`terminal_constraints`": {"terminal_constraints": lambda x: [x[0] - 1]},
    "`Equal`": {"terminal_constraints": lambda x: [sm.Equal(x[0], 2)]},
    "`Soft`": {"terminal_constraints": lambda x: [sm.Soft(x[0] - 1, price=1)]},
    "`Unavailable`": {"rules": [sm.Unavailable(1, 1, 2)]},
    "`Free` horizon": {"horizon": sm.Free(3, 4)},
    "`Free` entries of `x0`": {"x0": [sm.Free(0, 1)]},
    "`periodic`": {"periodic": True},
    "`Switches` with their own dwell times": {
        "values": sm.Switches(a=[0, 1], b=[0, 1]),
        "dynamics": lambda t, x, u, v: [v.a + v.b],
    },
}
#: What the refusal says, where that is not the feature's first word.
REFUSED_AS = {"Equal": "terminal_constraints", "Switches": "MinDwell over a group"}
#: Dynamic programming honours terminal inequalities, so it names the equality.
REFUSED_BY_DP_AS = REFUSED_AS | {"Equal": "Equal"}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_books_table_says_who_honours_what(feature):
    lines = (ROOT / "book/methods.md").read_text("utf-8").splitlines()
    rows = {
        cells[0]: cells[1:]
        for line in lines
        if (cells := [c.strip() for c in line.split("|")[1:-1]])
    }
    problem = integrator(**{"values": [0, 1, 2], "min_dwell": 1} | FEATURES[feature])
    for method, answer in zip(rows["Feature"], rows[feature], strict=True):
        if answer == "yes":
            master = {"master": [problem.values[v] for v in (1, 0, 1)]} if "minlp" in method else {}
            ticks = None if problem.grid else 40
            quick = sm.DP(points=101, ticks=ticks) if method == "`dp`" else method.strip("`")
            assert sm.solve(problem, quick, nodes=20, **master).status == "converged"
        else:
            word = re.findall(r"\w+", feature)[0]
            refused_as = REFUSED_BY_DP_AS if method == "`dp`" else REFUSED_AS
            with pytest.raises(sm.ProblemError, match=refused_as.get(word, word)):
                sm.solve(problem, method.strip("`"))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "minlp", "master": [1, 3, 2, 1], "nodes": 12, "shooting": "multiple"}],
)
def test_egerstedt_keeps_its_bound_between_nodes(options):
    problem = sm.benchmark("egerstedt")
    states = scipy_run(problem, sm.solve(problem, **options), samples=500)[2]
    assert states[:, 0].min() == pytest.approx(0.4, abs=2e-6)


@pytest.mark.parametrize(
    "options", [{}, {"nodes": 30}, {"nodes": 400}, {"nodes": 30, "shooting": "multiple"}]
)
def test_bryson_denham(options):
    # For x <= l <= 1/6, the control falls linearly to 0 at t = 3 l, and the cost is 4 / (9 l).
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [x[1], u[0]],
        running_cost=lambda t, x, u, v: u[0] ** 2 / 2,
        path_constraints=lambda t, x, u, v: [x[0] - 1 / 9],
        terminal_constraints=lambda x: [x[0], -x[0], x[1] + 1, -x[1] - 1],
        control_bounds=[(-20, 20)],
        x0=[0, 1],
        horizon=1,
        values=[0],
    )
    solution = sm.solve(problem, **options)
    assert solution.cost == pytest.approx(4, rel=3 / options.get("nodes", 200) ** 2)
    states = scipy_run(problem, solution, samples=30)[2]
    assert states[:, 0].max() <= 1 / 9 + 1e-6
    assert states[-1] == pytest.approx([0, -1], abs=1e-6)


def test_a_peak_inside_a_mode_is_found():
    # A ball is thrown for τ and then falls; its highest point is τ², so τ = 1.
    problem = sm.Problem(
        dynamics=lambda t, x, u, v: [x[1], v],
        terminal_cost=lambda x: -x[1],
        path_constraints=lambda t, x, u, v: [x[0] - 1],
        x0=[0, 0],
        horizon=3.1,
        values=[1, -1],
    )
    assert sm.solve(problem, sm.STO([1, -1])).schedule.dwell_times[0] == pytest.approx(1, abs=1e-6)


def test_a_constraint_on_one_value_only():
    problem = integrator(
        running_cost=lambda t, x, u, v: -v * (5 - t), min_dwell=0.5,
        path_constraints=lambda t, x, u, v: [1.3 - t] if v else [],
    )  # fmt: skip
    assert sm.solve(problem).schedule.dwell_times == pytest.approx([1.3, 2.7], abs=1e-5)


def test_impossible_constraints_are_reported():
    problem = integrator(min_dwell=1, terminal_constraints=lambda x: [5 - x[0]])
    with pytest.raises(sm.SolveError, match=r"terminal_constraints\[0\] is 1"):
        sm.solve(problem)
    with pytest.raises(sm.SolveError, match="relaxed problem"):
        sm.relax(problem, nodes=20)


def test_a_pump_runs_in_the_cheapest_hours():
    prices = [5, 1, 7, 8, 2, 3, 9, 4]
    price = sm.Series(range(8), prices, "hold")
    problem = integrator(
        running_cost=lambda t, x, u, v: price(t) * v, terminal_constraints=lambda x: [2.5 - x[0]],
        horizon=8, min_dwell=0.5,
    )  # fmt: skip
    solution = sm.solve(problem)
    assert solution.cost == pytest.approx(1 + 2 + 0.5 * 3, rel=1e-6)
    assert solution.schedule.switching_times == pytest.approx([1, 2, 4, 5.5], abs=1e-5)


STIFF = integrator(
    dynamics=lambda t, x, u, v: [x[1], 1e5 * (v - x[1]) - 10 * x[1] ** 3], x0=[0, 0], min_dwell=1
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "isto", "master": [0, 1, 0]},
        {"method": "isto", "shooting": "multiple", "nodes": 30},
        {"method": "cia", "nodes": 40},
        {"method": "minlp", "master": [1, 0, 1]},
    ],
)
@pytest.mark.lengthy
def test_a_stiff_model_gets_collocation(options):
    solution = sm.solve(STIFF, **options)
    assert solution.stats.integrator == "collocation"
    assert solution.cost == pytest.approx(scipy_run(STIFF, solution, "LSODA")[0], rel=1e-7)
    # The fast state only delays the input by 1e-5.
    limit = sm.solve(integrator(min_dwell=1), **options)
    # CIA's roundings tie, so only their η is comparable.
    figures = [s.stats.eta or s.cost for s in (solution, limit)]
    assert figures[0] == pytest.approx(figures[1], rel=2e-3)


def test_rk4_on_a_stiff_model_gets_advice():
    with pytest.raises(sm.ProblemError, match="collocation"):
        sm.solve(STIFF, integrator="rk4")


def test_a_receding_horizon_keeps_the_rules_and_builds_nothing(monkeypatch):
    rules = [
        sm.MinDwell(1.3, [1, 2]),
        sm.MinDwell(0.7, [0]),
        sm.MinDwell(0.4, [1]),
        sm.MinDwell(0.4, [2]),
        sm.MaxDwell(1.1, [1]),
    ]
    problem = integrator(
        values=[0, 1, 2], rules=rules, running_cost=lambda t, x, u, v: (x[0] - t) ** 2
    )
    solution, sequence, dwell = sm.solve(problem), [], []
    first = problem
    for name in ("Function", "nlpsol"):
        monkeypatch.setattr(ca, name, None)
    for step in range(1, 21):
        edges = np.minimum(solution.schedule.edges, problem.start_time + 0.3)
        sequence += solution.schedule.sequence
        dwell += np.diff(edges).tolist()
        problem = sm.advance(problem, solution, 0.3)
        solution = sm.solve(problem, start=solution)
        assert solution.t[0] == pytest.approx(0.3 * step)
    applied = sm.Schedule(sequence, np.round(dwell, 12))
    assert len(applied) > 4
    assert keeps(rules, applied, held=False)
    assert problem.x0 == pytest.approx(sm.simulate(first.replace(horizon=6), applied).x[-1])


def test_a_start_is_the_minlps_master():
    solution = sm.solve(LVF, "minlp", start=sm.Schedule([0, 1, 0], [2, 2, 8]))
    assert (solution.stats.binaries, solution.cost) == (3, pytest.approx(1.38276, abs=1e-5))


@pytest.mark.parametrize("method", ["search", "isto"])
def test_a_start_is_used(method):
    problem = sm.benchmark("trj")
    start = sm.Schedule(
        [1, -1, 1, 0, 1, 0, 1, -1, 1, -1, 0, -1, 0],
        [1.17, 2.01, 0.5, 0.61, 0.5, 0.52, 0.52, 0.5, 0.5, 0.64, 0.6, 0.5, 1.43],
    )
    assert sm.solve(problem, method, start=start).cost < 1.447


class Calm(sm.Rule):
    """Limits, beside code that lets nearly all through."""

    def __init__(self, *limits):
        self._limits = limits

    def limits(self):
        return self._limits

    def allows(self, sequence):
        return sequence[0] == 0

    def spans(self, sequence):
        return [sm.Span(0, 1, low=0.25)]


@pytest.mark.parametrize(
    "limit", [sm.Tally(None, None, 1), sm.Stay(0, low=1.5), sm.Ban(0, 2.25, 2.75)], ids=repr
)
def test_a_rules_limits_hold_beside_its_own_code(limit):
    problem = integrator(min_dwell=0.5, rules=[Calm(limit)])
    assert sm.solve(problem.replace(rules=[Calm()]), Fixed([0, 1, 2, 3, 4])).cost > 0
    for refused in Fixed([0, 1, 2, 3, 4]), Fixed([0, 4], [1]):
        with pytest.raises(sm.SolveError, match="Calm"):
            sm.solve(problem, refused)


def test_the_search_keeps_both_halves_of_such_a_rule():
    problem = integrator(min_dwell=0.5, rules=[Calm(sm.Tally(None, None, 1))])
    assert sm.solve(problem, sm.Search(effort=0.1)).schedule.sequence == (0, 1)


@pytest.mark.parametrize(
    ("limit", "words"),
    [(sm.Ban(0, 3, 1), "stop after it starts"), (sm.Stay(7, 1), "7"), (sm.Stay(0, np.nan), "low")],
)
def test_a_limit_that_could_not_apply_is_refused(limit, words):
    with pytest.raises(sm.ProblemError, match=words):
        integrator(rules=[Calm(limit)])


def pumps_week():
    """Each of three pumps is on, and off, for 2 to 6 hours. The zones are too many to cover."""
    pumps = sm.Switches(a=[0, 1], b=[0, 1], c=[0, 1])
    return integrator(
        dynamics=lambda t, x, u, v: [sum(v) - x[0]],
        horizon=168,
        values=pumps,
        min_dwell=2,
        rules=[sm.MaxDwell(6, pumps.where(**{name: s})) for name in "abc" for s in (0, 1)],
    )


def test_an_admissible_sequence_is_found_on_a_long_horizon():
    book = pumps_week().rulebook
    assert can_keep(book.rules, feasible_sequence(book).sequence, 168)


def test_the_search_for_an_admissible_sequence_ends_with_the_time(monkeypatch):
    clock = itertools.count(step=0.1)
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    with pytest.raises(sm.SolveError, match=r"Time ran out while looking.*one may exist"):
        sm.solve(pumps_week(), time_limit=1)
    assert next(clock) < 5


def test_a_proven_contradiction_stands_if_time_runs_out_while_naming_its_rules():
    class Hurried(Budget):
        looks = itertools.count()
        out_of_time = property(lambda self: next(self.looks) >= 3)

    problem = integrator(rules=[sm.MaxDwell(1), sm.MaxSwitches(1), sm.Forbid(1, 0)])
    with pytest.raises(sm.SolveError, match="There is no feasible") as unhurried:
        feasible_sequence(problem.rulebook)
    with pytest.raises(sm.SolveError, match="There is no feasible") as hurried:
        feasible_sequence(problem.rulebook, budget=Hurried())
    assert str(unhurried.value).count("(") == 3
    assert str(hurried.value).count("(") == 4


@pytest.mark.parametrize(("stay", "count"), [(0.3, 20), (0.1, 70), (1 / 3, 33), (7e-4, 40)])
@pytest.mark.parametrize("clock", [0, 45_000])
def test_stays_of_one_exact_length_fill_the_horizon(stay, count, clock):
    problem = sm.Problem(
        x0=[], running_cost=lambda t, x, u, v: v, horizon=stay * count, values=[0, 1],
        min_dwell=stay, rules=[sm.MaxDwell(stay)], start_time=clock,
    )  # fmt: skip
    assert len(feasible_sequence(problem.rulebook).sequence) == count
    with pytest.raises(sm.SolveError, match="no feasible schedule"):
        feasible_sequence(problem.replace(horizon=stay * (count + 1e-6)).rulebook)
