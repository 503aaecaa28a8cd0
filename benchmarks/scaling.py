"""The search's time and memory on large problems, each in a new process."""

from concurrent.futures import ProcessPoolExecutor

from common import Table, peak_megabytes, timed
from problems import heated_rod

import switched_mdt as sm


def long_trj(horizon: float) -> sm.Problem:
    return sm.benchmark("trj").replace(horizon=horizon)


LARGE = {
    "20-state rod": heated_rod,
    "TRJ to t = 100": lambda: long_trj(100),
    "TRJ to t = 400": lambda: long_trj(400),
}


def measure(name: str, nodes: int | None) -> dict:
    make = LARGE.get(name, lambda: sm.benchmark(name))
    solution, seconds = timed(lambda: sm.solve(make(), nodes=nodes))
    return {
        "modes": len(solution.schedule),
        "cost": solution.cost,
        "seconds": seconds,
        "megabytes": peak_megabytes(),
        "status": solution.status,
    }


if __name__ == "__main__":
    table = Table("scaling")
    cases = [(name, nodes) for name in ("trj", "valve-tank") for nodes in (400, 4000)]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, nodes in cases + [(name, None) for name in LARGE]:
            table.add(problem=name, nodes=nodes, **pool.submit(measure, name, nodes).result())
    table.save()
    shorter, longer = (row["seconds"] for row in table.rows[-2:])
    print(f"Four times the horizon takes {longer / shorter:.2f} times as long")
