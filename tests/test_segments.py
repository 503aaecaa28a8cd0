"""(13), (14), (16) and (17), exhaustively on small masters."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from truth import integrator, keeps

import switched_mdt as sm
from switched_mdt.methods.minlp import dwell_constraints
from switched_mdt.model import segments as logic

EXAMPLE = (2, 3, 2, 3, 2)


def test_the_papers_example():
    family = logic.segments(EXAMPLE, [2])
    assert list(map(str, family)) == ["{1}", "{3}", "{5}", "{1,3}", "{3,5}", "{1,3,5}"]  # (13)

    def active(b):
        return {str(s) for s, z in zip(family, logic.activation(family, b), strict=True) if z}

    assert active([1, 1, 1, 1, 1]) == {"{1}", "{3}", "{5}"}  # (10)
    assert active([1, 0, 1, 1, 1]) == {"{1,3}", "{5}"}  # (11)
    assert active([1, 0, 1, 0, 1]) == {"{1,3,5}"}
    last = [logic.describe(line, family) for line in logic.inequalities(family)][-1]
    assert last == "z{1,3,5} ≥ b1 + b3 + b5 - 2 - b2 - b4"


@pytest.mark.parametrize(
    ("master", "group"),
    [(EXAMPLE, [2]), ((0, 1, 0, 1, 0, 1), [1]), ((0, 1, 2, 0, 1, 2), [0, 1]), ((0, 0, 1, 0), [0])],
)
def test_16_leaves_only_the_z_of_14(master, group):
    family = logic.segments(master, group)
    lines = list(logic.inequalities(family))
    matrix = [[-line.z.get(i, 0) for i in range(len(family))] for line in lines]
    for b in itertools.product((0, 1), repeat=len(master)):
        right = [line.constant + sum(c * b[k] for k, c in line.b.items()) for line in lines]
        z = np.array(logic.activation(family, b))
        # The point of the polytope furthest from this corner of the cube is the corner itself.
        assert linprog(2 * z - 1, matrix, right, bounds=(0, 1)).x == pytest.approx(z)


@pytest.mark.parametrize(
    ("master", "rules"),
    [
        ((0, 1, 0, 1, 0), [sm.MinDwell(2, [0])]),
        ((0, 1, 0, 1, 0), [sm.MinDwell(2, [0]), sm.MinDwell(3, [1])]),
        ((0, 1, 2, 0, 1), [sm.MinDwell(4, [0, 1]), sm.MinDwell(2, [1])]),
        ((0, 1, 2, 0, 1), [sm.MinDwell(3, [0, 1]), sm.MinDwell(3, [1, 2])]),
        ((0, 1, 2, 3, 0), [sm.MinDwell(4, [0, 1, 2]), sm.MinDwell(3, [1]), sm.MinDwell(2, [2, 3])]),
    ],
)
def test_18_admits_exactly_the_subsequence_schedules_that_keep_the_rules(master, rules):
    horizon, modes = 6, len(master)
    problem = integrator(values=range(4), rules=rules, horizon=horizon)
    matrix, low = dwell_constraints(problem, master)
    families = [logic.segments(master, rule.values) for rule in rules]
    choices = np.array(
        [
            [*b, *(z for family in families for z in logic.activation(family, b))]
            for b in itertools.product((0, 1), repeat=modes)
        ]
    )
    admitted, lawful = set(), set()
    for w in itertools.product(range(horizon + 1), repeat=modes):
        if sum(w) != horizon:
            continue
        schedule, share = sm.Schedule(master, w), np.array(w) / horizon
        rows = matrix[:, :modes] @ share + choices @ matrix[:, modes:].T
        if ((rows >= low - 1e-12).all(axis=1) & (share <= choices[:, :modes]).all(axis=1)).any():
            admitted.add(schedule)
        if keeps(rules, schedule):
            lawful.add(schedule)
    assert admitted == lawful
    assert len(lawful) > 5


def test_the_number_of_distinct_subsequences():
    assert len(logic.subsequences([0, 1] * 5)) == 19
    assert len(logic.subsequences(([0, 1, 2] * 4)[:10])) == 285
