"""The gate, fed with proposals that break each rule and constraint, and ones that just pass."""

from dataclasses import replace

import pytest
from truth import Fixed, integrator, scipy_run

import switched_mdt as sm


class NeverTwo(sm.Rule):
    def allows(self, sequence):
        return 2 not in sequence


class QuickStart(sm.Rule):
    def spans(self, sequence):
        return [sm.Span(0, 1, high=1.5)]


def narrow_bump(t, x, u, v):
    steep = 1e4 * (t - 1.23456) ** 2
    return [1e-4 * (v == 0) - steep / (1 + steep)]


def problem_with(**changes):
    return integrator(**{"values": [0, 1, 2], "control_bounds": [(0, 1)]} | changes)


HAIR = 1e-8
LOOP = {"dynamics": lambda t, x, u, v: [0], "periodic": True}
#: What the problem says, a proposal that keeps it, one that breaks it, and the gate's words.
CASES = {
    "min_dwell, first mode": (
        {"min_dwell": 1}, Fixed([0, 1, 4]), Fixed([0, 1 - HAIR, 4]), r"MinDwell\(1, \[0\]\)"
    ),
    "min_dwell, last mode": (
        {"min_dwell": 1}, Fixed([0, 3, 4]), Fixed([0, 3 + HAIR, 4]), r"MinDwell\(1, \[1\]\)"
    ),
    "a free last mode frees no other": (
        {"min_dwell": 1, "last_mode": "free"},
        Fixed([0, 3.9, 4]), Fixed([0, 3, 3.9, 4]), "MinDwell",
    ),
    "the waiver frees no other": (
        {"min_dwell": 1},
        Fixed([0, 3.5, 4], waiver=True), Fixed([0, 0.5, 4], waiver=True), "MinDwell",
    ),
    "MinDwell over a group": (
        {"rules": [sm.MinDwell(2, [1, 2])]},
        Fixed([0, 1, 2, 3, 4], [0, 1, 2, 0]), Fixed([0, 1, 2, 3 - HAIR, 4], [0, 1, 2, 0]),
        r"MinDwell\(2, \[1, 2\]\)",
    ),
    "MaxDwell": (
        {"rules": [sm.MaxDwell(1, [1])]},
        Fixed([0, 1, 2, 4]), Fixed([0, 1, 2 + HAIR, 4]), r"MaxDwell\(1, \[1\]\)",
    ),
    "MaxDwell, last mode free": (
        {"rules": [sm.MaxDwell(1, [1])], "last_mode": "free"},
        Fixed([0, 3, 4]), Fixed([0, 3 - HAIR, 4]), "MaxDwell",
    ),
    "MaxDwell over a group": (
        {"rules": [sm.MaxDwell(2, [1, 2])]},
        Fixed([0, 1, 2, 3, 4], [0, 1, 2, 0]), Fixed([0, 1, 2, 3 + HAIR, 4], [0, 1, 2, 0]),
        r"MaxDwell\(2, \[1, 2\]\)",
    ),
    "MaxDwell over pieces of one value": (
        {"rules": [sm.MaxDwell(1, [1])]},
        Fixed([0, 0.5, 1, 4], [1, 1, 0]), Fixed([0, 1, 2, 4], [1, 1, 0]), "MaxDwell",
    ),
    "MaxSwitches": (
        {"rules": [sm.MaxSwitches(1)]}, Fixed([0, 1, 4]), Fixed([0, 1, 2, 4]), "MaxSwitches"
    ),
    "Forbid": (
        {"rules": [sm.Forbid(0, 1)]}, Fixed([0, 2, 4], [1, 0]), Fixed([0, 2, 4]), "Forbid"
    ),
    "time still owed": (
        {"min_dwell": 1, "previous": (0, 0.25)},
        Fixed([0, 0.75, 4]), Fixed([0, 0.75 - HAIR, 4]), "MinDwell",
    ),
    "time still owed, left at once": (
        {"min_dwell": 1, "previous": (1, 0.25)}, Fixed([0, 4], [1]), Fixed([0, 4]), "MinDwell"
    ),
    "time already served": (
        {"rules": [sm.MaxDwell(1, [0])], "previous": (0, 0.25)},
        Fixed([0, 0.75, 4]), Fixed([0, 0.75 + HAIR, 4]), "MaxDwell",
    ),
    "leaving previous is a switch": (
        {"rules": [sm.MaxSwitches(0)], "previous": (1, 9)},
        Fixed([0, 4], [1]), Fixed([0, 4]), "MaxSwitches",
    ),
    "leaving previous may be forbidden": (
        {"rules": [sm.Forbid(1, 0)], "previous": (1, 9)},
        Fixed([0, 4], [2]), Fixed([0, 4]), "Forbid"
    ),
    "a user's order": ({"rules": [NeverTwo()]}, Fixed([0, 4]), Fixed([0, 4], [2]), "NeverTwo"),
    "a user's span": (
        {"rules": [QuickStart()]}, Fixed([0, 1.5, 4]), Fixed([0, 1.6, 4]), "QuickStart"
    ),
    "too short": ({}, Fixed([0, 2, 4]), Fixed([0, 2, 3.9]), "add up to 3.9"),
    "too long": ({}, Fixed([0, 2, 4]), Fixed([0, 2, 4 + HAIR]), "add up to 4.0"),
    "upper bound": ({}, Fixed([0, 4], control=1), Fixed([0, 4], control=1.001), "control_bounds"),
    "lower bound": ({}, Fixed([0, 4]), Fixed([0, 4], control=-0.001), "control_bounds"),
    "terminal constraint": (
        {"terminal_constraints": lambda x: [-1, x[0] - 2]},
        Fixed([0, 2, 4]), Fixed([0, 1.9999, 4]), r"terminal_constraints\[1\]",
    ),
    "path constraint on the state": (
        {"path_constraints": lambda t, x, u, v: [x[0] - 2]},
        Fixed([0, 1, 3, 4]), Fixed([0, 1, 3.0001, 4]), r"path_constraints\[0\] is 0.0001",
    ),
    "path constraint on a control": (
        {"path_constraints": lambda t, x, u, v: [u[0] - 0.5]},
        Fixed([0, 4], control=0.5), Fixed([0, 4], control=0.5001), "path_constraints",
    ),
    "path constraint between samples": (
        {"path_constraints": narrow_bump},
        Fixed([0, 4], [1]), Fixed([0, 4]), r"path_constraints\[0\] is .* at t = 1.234",
    ),
    "a ban's start": (
        {"rules": [sm.Unavailable(1, 2, 3)]},
        Fixed([0, 1, 2, 4]), Fixed([0, 1, 2 + HAIR, 4]), "Unavailable",
    ),
    "a ban's stop, on the problem's clock": (
        {"rules": [sm.Unavailable(1, 12, 13)], "start_time": 10},
        Fixed([0, 3, 4]), Fixed([0, 3 - HAIR, 4]), "Unavailable",
    ),
    "Equal, from above": (
        {"terminal_constraints": lambda x: [sm.Equal(x[0], 2)]},
        Fixed([0, 2, 4]), Fixed([0, 1.9999, 4]), r"terminal_constraints\[0\]",
    ),
    "Equal, from below": (
        {"terminal_constraints": lambda x: [sm.Equal(x[0], 2)]},
        Fixed([0, 2, 4]), Fixed([0, 2.0001, 4]), r"terminal_constraints\[0\]",
    ),
    "a free horizon's least": (
        {"horizon": sm.Free(3, 5)}, Fixed([0, 3]), Fixed([0, 3 - HAIR]), "add up to 2.9"
    ),
    "a free horizon's most": (
        {"horizon": sm.Free(3, 5)}, Fixed([0, 5]), Fixed([0, 5 + HAIR]), "add up to 5.0"
    ),
    "a fixed start": ({}, Fixed([0, 4], x0=0.0), Fixed([0, 4], x0=0.001), "initial state"),
    "a free start": (
        {"x0": [sm.Free(1, 2)]}, Fixed([0, 4], x0=2.0), Fixed([0, 4], x0=2.001), "initial state"
    ),
    "a loop that does not close": (
        {"dynamics": lambda t, x, u, v: [v - 0.5], "periodic": True},
        Fixed([0, 2, 4]), Fixed([0, 2.0001, 4]), "periodic",
    ),
    "MinDwell over the seam": (
        LOOP | {"min_dwell": 1},
        Fixed([0, 0.5, 3.5, 4]), Fixed([0, 0.5, 3.5 + HAIR, 4]), "MinDwell",
    ),
    "MaxDwell over the seam": (
        LOOP | {"rules": [sm.MaxDwell(1, [0])]},
        Fixed([0, 0.5, 3.5, 4]), Fixed([0, 0.5, 3.5 - HAIR, 4]), "MaxDwell",
    ),
    "a stay that never ends": (
        LOOP | {"rules": [sm.MaxDwell(9, [0])]}, Fixed([0, 2, 4]), Fixed([0, 4]), "MaxDwell"
    ),
    "the seam is a switch": (
        LOOP | {"rules": [sm.MaxSwitches(2)]},
        Fixed([0, 1, 2, 4]), Fixed([0, 1, 2, 4], [0, 1, 2]), "MaxSwitches",
    ),
    "the seam may be forbidden": (
        LOOP | {"rules": [sm.Forbid(2, 0)]},
        Fixed([0, 1, 2, 4], [2, 1, 0]), Fixed([0, 1, 2, 4], [0, 1, 2]), "Forbid",
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_the_gate_passes_the_admissible_and_refuses_the_rest(case):
    changes, admissible, inadmissible, words = CASES[case]
    problem = problem_with(**changes)
    solution = sm.solve(problem, admissible)
    assert solution.cost == pytest.approx(scipy_run(problem, solution)[0])
    with pytest.raises(sm.SolveError, match=words):
        sm.solve(problem, inadmissible)


def test_the_one_waiver_is_flagged():
    problem = problem_with(min_dwell=1)
    solution = sm.solve(problem, Fixed([0, 3.5, 4], waiver=True))
    assert solution.short_last_mode
    assert "last mode is shorter" in str(solution)
    assert "last mode is shorter" in solution.plot().axes[0].get_title()
    assert not sm.solve(problem, Fixed([0, 2, 4], waiver=True)).short_last_mode


@pytest.mark.parametrize(
    ("status", "words"),
    [("time_limit", "Time ran out"), ("iteration_limit", "cap on work"), ("converged", "is local")],
)
def test_an_error_claims_only_what_was_shown(status, words):
    class Ended(Fixed):
        def propose(self, request):
            return replace(super().propose(request), status=status)

    with pytest.raises(sm.SolveError, match=f"{words}, so one may (still )?exist"):
        sm.solve(problem_with(terminal_constraints=lambda x: [1 - x[0]]), Ended([0, 4]))


def test_a_relaxation_that_runs_out_of_time_blames_the_time():
    problem = integrator(terminal_constraints=lambda x: [3 - x[0]])
    with pytest.raises(sm.SolveError, match="Time ran out, so one may exist"):
        sm.relax(problem, 50, time_limit=1e-6)


@pytest.mark.parametrize(
    ("changes", "sequence", "words"),
    [
        ({"rules": [sm.MaxDwell(2, [1])]}, [1, 0, 1], r"MaxDwell\(2, \[1\]\).*min_dwell=\{0: "),
        ({"rules": [sm.MaxDwell(4, [1])], "previous": (1, 4)}, [0, 1], "holding 0"),
        ({"rules": [sm.Forbid(1, 2)], "values": [0, 1, 2], "previous": (1, 1)}, [0, 2], "Forbid"),
    ],
)
def test_a_rule_is_not_kept_by_a_mode_of_no_length(changes, sequence, words):
    problem = integrator(running_cost=lambda t, x, u, v: -v, **changes)
    with pytest.raises(sm.ProblemError, match=words):
        sm.solve(problem, sm.STO(sequence))
    rests = sm.solve(problem.replace(min_dwell={0: 1e-6}), sm.STO(sequence)).schedule
    assert rests.dwell_times.min() == pytest.approx(1e-6)


def test_such_a_mode_is_named_by_its_switch_and_one_that_no_rule_needs_may_stay():
    inputs = sm.Switches(fan=[0, 1], pump=[0, 1])
    problem = sm.Problem(x0=[], horizon=4, values=inputs)
    blink = sm.Schedule([(0, 1), (0, 0), (0, 1)], [2, 1e-6, 2 - 1e-6])
    assert len(sm.solve(problem, lambda *_: blink).schedule) == 3
    with pytest.raises(sm.ProblemError, match=r"min_dwell=\{'pump': \{0: "):
        sm.solve(problem.replace(rules=[sm.MaxDwell(2, inputs.where(pump=1))]), lambda *_: blink)
