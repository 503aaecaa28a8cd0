"""The parts of the search, each shown to do its share."""

import numpy as np
import pytest
from problems import random_problem
from truth import integrator

import switched_mdt as sm
from switched_mdt.methods.search import pool


def test_the_beam_finds_what_moves_alone_miss():
    # The best of 4,000 solves from random schedules (benchmarks/generalisation.py).
    assert sm.solve(random_problem(100)).cost <= 7.213309 * 1.0005


def test_the_first_move_tried_is_the_one_that_gains_most(monkeypatch):
    # Only the value 3 pays, and only around t = 6.
    problem = integrator(
        running_cost=lambda t, x, u, v: (t - 6) ** 2 - 1 if v == 3 else v,
        values=range(5), horizon=8, min_dwell=1,
    )  # fmt: skip
    tried, attempt = [], pool.Pool.attempt

    def watched(self, sequence, *rest, **options):
        tried.append(tuple(sequence))
        return attempt(self, sequence, *rest, **options)

    monkeypatch.setattr(pool.Pool, "attempt", watched)
    solution = sm.solve(problem, start=sm.Schedule([0], [8]))
    assert tried[:2] == [(0,), (0, 3, 0)]
    assert solution.cost == pytest.approx(-4 / 3)
    assert np.allclose(solution.schedule.switching_times, [5, 7], atol=1e-4)
