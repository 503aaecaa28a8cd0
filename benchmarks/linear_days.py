"""Random days of loads with caps, peak charges and start costs: the search beside HiGHS.

The programme for HiGHS is written here, on the hourly grid, and shares no code with the package.
"""

import numpy as np
from common import Table, timed
from scipy import optimize

import switched_mdt as sm

HOURS = 24
SEEDS = range(24)


class Day:
    """Each load must run for so many hours, in runs and rests of some least length."""

    def __init__(self, seed: int) -> None:
        random, hour = np.random.default_rng(seed), np.arange(HOURS)
        self.count = count = int(random.integers(3, 8))
        wave = 6 * np.sin((hour - random.uniform(0, 24)) * np.pi / 6)
        self.price, self.base = 20 + wave + random.normal(0, 3, HOURS), random.uniform(1, 2, HOURS)
        self.power, self.hours = random.uniform(1, 4, count).round(1), random.integers(3, 8, count)
        self.least = np.column_stack([random.integers(1, 3, count), random.integers(1, 4, count)])
        self.cap = 2 + max(0.5 * self.power.sum(), self.power.max()) + 100 * (seed % 4 == 1)
        self.peak_price = random.uniform(10, 40) * (seed % 2)
        self.start_cost = random.uniform(0, 15, count) * (seed % 3 > 0)

    def problem(self) -> sm.Problem:
        price, base = (sm.Series(range(HOURS), data, "hold") for data in (self.price, self.base))
        names = [f"load{i}" for i in range(self.count)]
        return sm.Problem(
            dynamics=lambda t, x, u, v: [*v, 0],
            running_cost=lambda t, x, u, v: price(t) * (self.power @ v),
            terminal_cost=lambda x: self.peak_price * x[-1],
            path_constraints=lambda t, x, u, v: [base(t) + self.power @ v - x[-1]],
            terminal_constraints=lambda x: self.hours - x[:-1],
            x0=[*np.zeros(self.count), sm.Free(0, self.cap) if self.peak_price else self.cap],
            horizon=HOURS,
            values=sm.Switches(**dict.fromkeys(names, (0, 1))),
            min_dwell={n: dict(enumerate(row)) for n, row in zip(names, self.least, strict=True)},
            switch_cost={n: {(0, 1): fee} for n, fee in zip(names, self.start_cost, strict=True)},
            previous=dict.fromkeys(names, (0, HOURS)),
        )

    def by_highs(self) -> float:
        """The unknowns are whether each load runs in each hour, whether it starts, and the peak."""
        size = self.count * HOURS
        on, starts = np.eye(2 * size + 1)[:-1].reshape(2, self.count, HOURS, -1)
        peak, rows = np.eye(2 * size + 1)[-1], []
        for i, (rest, run) in enumerate(self.least):
            rows.append((-on[i].sum(axis=0), -self.hours[i]))
            for k in range(HOURS):
                rise = on[i, k] - (on[i, k - 1] if k else 0)
                rows.append((rise - starts[i, k], 0))
                # A run or a rest that begins must last, and must fit into the day.
                rows += [(rise - (on[i, j] if j < HOURS else 0), 0) for j in range(k, k + run)]
                rows += [
                    (on[i, j] - rise, 1) if j < HOURS else (-rise, 0) for j in range(k, k + rest)
                ]
        drawn = np.einsum("i,ikz->kz", self.power, on)
        rows += [(drawn[k] - peak, -self.base[k]) for k in range(HOURS)]
        matrix, most = map(np.array, zip(*rows, strict=True))
        return optimize.milp(
            self.price @ drawn + self.start_cost @ starts.sum(axis=1) + self.peak_price * peak,
            constraints=(matrix, -np.inf, most),
            integrality=1 - peak,
            bounds=(0, 1 + (self.cap - 1) * peak),
        ).fun


if __name__ == "__main__":
    table = Table("linear_days")
    for seed in SEEDS:
        day = Day(seed)
        ours, our_seconds = timed(lambda day=day: sm.solve(day.problem()), repeats=1)
        theirs, their_seconds = timed(day.by_highs, repeats=1)
        table.add(
            seed=seed,
            loads=day.count,
            cost=ours.cost,
            seconds=our_seconds,
            highs_cost=theirs,
            highs_seconds=their_seconds,
        )
    table.save()
    ratio = np.median([row["seconds"] / row["highs_seconds"] for row in table.rows])
    print(f"In the median, the search takes {ratio:.2f} times as long as HiGHS alone")
