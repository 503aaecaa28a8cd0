"""The search on the hard problems: left alone, and under a time limit.

Time is CPU time in units of Y, which is what the plain ISTO takes on LVF with 400 nodes.
"""

import time

from common import Table
from hard_problems import HARD
from plain_isto import plain_isto

import switched_mdt as sm

LIMIT_IN_Y = 3


def cpu_time(work):
    started = time.process_time()
    return work(), time.process_time() - started


def is_near(cost: float, best: float) -> bool:
    """Within 1%, or within 1e-6 of a cost of 0."""
    return cost <= best + (0.01 * abs(best) or 1e-6)


def cost_within(problem: sm.Problem, seconds: float) -> float:
    """Infinite if no schedule is found, which is a result too."""
    try:
        return sm.solve(problem, time_limit=seconds).cost
    except sm.SolveError:
        return float("inf")


if __name__ == "__main__":
    table = Table("hard")
    for name, (make, best_known, source) in HARD.items():
        # Anew for each problem, as a shared machine changes its pace.
        _, unit = cpu_time(lambda: plain_isto(sm.benchmark("lvf"), 400))
        solution, seconds = cpu_time(lambda make=make: sm.solve(make()))
        table.add(
            problem=name,
            modes=len(solution.schedule),
            best_known=best_known,
            cost=solution.cost,
            status=solution.status,
            time_in_y=round(seconds / unit, 2),
            cost_at_limit=cost_within(make(), LIMIT_IN_Y * unit),
            y_seconds=round(unit, 2),
            source=source,
        )
    table.save()
    for column in "cost", "cost_at_limit":
        near = sum(is_near(row[column], row["best_known"]) for row in table.rows)
        print(f"{column}: {near} of {len(HARD)} are within 1% of the best known")
