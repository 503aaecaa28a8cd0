"""The search's time and memory on large problems, each in a new process."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from common import Table, timed
from problems import heated_rod, long_horizon

import switched_mdt as sm

LARGE = {"20-state rod": heated_rod, "long TRJ": long_horizon}


def measure(name: str, nodes: int | None) -> dict:
    problem = LARGE[name]() if name in LARGE else sm.benchmark(name)
    solution, seconds = timed(lambda: sm.solve(problem, nodes=nodes), repeats=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "modes": len(solution.schedule),
        "cost": solution.cost,
        "seconds": seconds,
        "megabytes": peak // (2**20 if sys.platform == "darwin" else 2**10),
        "status": solution.status,
    }


if __name__ == "__main__":
    table = Table("scaling")
    cases = [(name, nodes) for name in ("trj", "valve-tank") for nodes in (400, 4000)]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, nodes in cases + [(name, None) for name in LARGE]:
            table.add(problem=name, nodes=nodes, **pool.submit(measure, name, nodes).result())
    table.save()
