"""Two published problems with free ends: the F-8 in least time, and the periodic supermarket."""

from common import Table, timed
from hard_problems import f8_least_time, supermarket

import switched_mdt as sm

RELAXED_NODES = 140

if __name__ == "__main__":
    table = Table("free_ends")
    for name, make, reference in (
        ("F-8", f8_least_time, 3.78086),
        ("supermarket", supermarket, 12072.3),
    ):
        solution, seconds = timed(lambda make=make: sm.solve(make()), repeats=1)
        table.add(
            problem=name,
            reference=reference,
            relaxed=sm.relax(make(), RELAXED_NODES).cost,
            cost=solution.cost,
            horizon=solution.horizon,
            modes=len(solution.schedule),
            seconds=seconds,
        )
    table.save()
