"""Solve problems of every kind with each stage of the search left out in turn.

The search counts its work, so two solves may run at once. Two short cuts save hours: a stage that
did no work on a problem is not left out there, and a solve that has caught up with the whole search
ends with its round.
"""

import contextlib
import math
from functools import partial, wraps
from typing import NamedTuple
from unittest.mock import patch

import devices
import tariff
from common import tabulate
from generalisation import SEEDS
from hard_problems import HARD, f8_least_time, supermarket
from linear_days import Day
from problems import random_problem

import switched_mdt as sm
from switched_mdt.benchmarks import BENCHMARK_NAMES
from switched_mdt.methods.search import settings
from switched_mdt.methods.search.rounds import Rounds
from switched_mdt.methods.search.stages import Stages

STAGES = (
    "cycles",
    "highs",
    "relax",
    "rounding",
    "explore",
    "beam",
    "moves",
    "restart",
    "revise",
    "repair",
)
# The polishes before the last, which secure an answer in case time runs out.
EARLY_POLISH = "secure"
CAUGHT_UP = 1e-4


def built(kind, *arguments) -> sm.Problem:
    return kind(*arguments).problem()


PROBLEMS = {
    **{name: hard.make for name, hard in HARD.items()},
    "f8-least-time": f8_least_time,
    "periodic-supermarket": supermarket,
    "house-24": partial(built, tariff.house, 24),
    "reservoir-24": partial(built, tariff.reservoir, 24),
    "reservoir-168": partial(built, tariff.reservoir, 168),
    "appliances-0": partial(built, devices.Devices, 0, False),
    "stores-0": partial(built, devices.Devices, 0, True),
    **{f"day-{seed}": partial(built, Day, seed) for seed in range(4)},
    **{name: partial(sm.benchmark, name) for name in BENCHMARK_NAMES},
    **{f"random-{seed}": partial(random_problem, seed) for seed in SEEDS},
}


class Run(NamedTuple):
    """The cost, the leader's cost before its polish, and the stages that did any work."""

    cost: float
    leader: float
    worked: set[str]


def run(name: str, left_out: str | None = None, target: float = -math.inf) -> Run:
    worked, pools, is_confirmed = set(), [], Rounds._is_confirmed

    def watched(stage):
        usual = getattr(Stages, stage)

        @wraps(usual)
        def call(self, turn):
            pools.append(self._pool)
            before = self._budget.work
            if stage != left_out:
                usual(self, turn)
            if self._budget.work > before:
                worked.add(stage)

        return call

    def has_caught_up(self, fruitless) -> bool:
        leader = self._pool.elite[0].cost if self._pool.has_feasible else math.inf
        if caught_up := leader < target + CAUGHT_UP * abs(target):
            self._polish_in_full()
        return caught_up or is_confirmed(self, fruitless)

    cost, changes = math.inf, {stage: watched(stage) for stage in STAGES}
    ending = patch.object(Rounds, "_is_confirmed", has_caught_up)
    first = 0 if left_out == EARLY_POLISH else settings.FIRST_MILESTONE
    polishing = patch.object(settings, "FIRST_MILESTONE", first)
    with patch.multiple(Stages, **changes), ending, polishing, contextlib.suppress(sm.SolveError):
        cost = sm.solve(PROBLEMS[name]()).cost
    # A solve that ends before the first milestone has had no early polish.
    if pools[0].request.budget.work > settings.WORK * settings.MILESTONE_RATIO**first:
        worked.add(EARLY_POLISH)
    return Run(cost, pools[0].best.cost if pools[0].best else math.inf, worked)


def row_of(name: str) -> dict:
    whole = run(name)
    without = {
        stage: run(name, stage, whole.leader).cost if stage in whole.worked else None
        for stage in (*STAGES, EARLY_POLISH)
    }
    return {"problem": name, "cost": whole.cost} | without


if __name__ == "__main__":
    tabulate("ablation", row_of, PROBLEMS)
