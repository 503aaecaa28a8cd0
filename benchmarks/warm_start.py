"""A day of the heat pump in closed loop, solved each hour both warm and cold.

Both solves reuse the built functions, so the difference is the start alone.
"""

from functools import partial

from common import Table, timed
from problems import heat_pump

import switched_mdt as sm

if __name__ == "__main__":
    table, problem = Table("warm_start"), heat_pump()
    warm = sm.solve(problem)
    for hour in range(1, 24):
        problem = sm.advance(problem, warm, 1.0)
        warm, warm_seconds = timed(partial(sm.solve, problem, start=warm), repeats=1)
        cold, cold_seconds = timed(partial(sm.solve, problem), repeats=1)
        table.add(
            hour=hour,
            warm_cost=warm.cost,
            cold_cost=cold.cost,
            warm_seconds=warm_seconds,
            cold_seconds=cold_seconds,
        )
    table.save()
