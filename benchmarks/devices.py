"""Six on/off devices with their own up and down times, under a shared limit on power.

Each fills a leaky store that must stay within limits, and end as full as it began. A day has 96
prices. HiGHS solves the same problem on that grid. All data are invented.
"""

from functools import partial

import numpy as np
from common import Table, timed
from scipy import optimize, sparse
from tariff import HIGHS_SECONDS, STEP, Device, day_data

import switched_mdt as sm

COUNT = 6


class Devices:
    """With `stores` False they only have to run for so long in all, as appliances do."""

    def __init__(self, seed: int, stores: bool) -> None:
        random, (_, self.price, _) = np.random.default_rng(seed), day_data(24, seed)
        self.power = random.uniform(1, 4, COUNT).round(1)
        self.limit = 0.5 * self.power.sum()
        self.least = STEP * random.integers(2, 9, (COUNT, 2))
        self.hours = STEP * random.integers(12, 36, COUNT)
        self.leak = random.uniform(0.02, 0.08, COUNT) * stores
        self.band = random.uniform(1.5, 3, COUNT) if stores else np.full(COUNT, np.inf)

    def problem(self) -> sm.Problem:
        price, names = sm.Series(STEP * np.arange(96), self.price, "hold"), "abcdef"
        banded = np.flatnonzero(np.isfinite(self.band))
        return sm.Problem(
            dynamics=lambda t, x, u, v: np.array(v) - self.hours / 24 - self.leak * x,
            running_cost=lambda t, x, u, v: price(t) * (self.power @ v),
            path_constraints=lambda t, x, u, v: [
                self.power @ v - self.limit,
                *(sign * x[i] - self.band[i] for i in banded for sign in (1, -1)),
            ],
            terminal_constraints=lambda x: -x,
            x0=np.zeros(COUNT),
            horizon=24,
            values=sm.Switches(**dict.fromkeys(names, (0, 1))),
            min_dwell={
                name: dict(enumerate(row)) for name, row in zip(names, self.least, strict=True)
            },
        )

    def by_highs(self, seconds: float) -> optimize.OptimizeResult:
        parts = [
            Device(
                drift=-self.leak[[i], None],
                push=np.ones(1),
                load=np.full((96, 1), -self.hours[i] / 24),
                price=self.power[i] * self.price,
                x0=np.zeros(1),
                low=-self.band[[i]],
                high=self.band[[i]],
                final=np.zeros(1),
                least=tuple(self.least[i]),
            ).programme()
            for i in range(COUNT)
        ]
        cost, rows, low, high, integer, least, most = zip(*parts, strict=True)
        shared = sparse.hstack([power * sparse.eye_array(96, 3 * 96) for power in self.power])
        return optimize.milp(
            np.concatenate(cost),
            constraints=[
                (sparse.block_diag(rows), np.concatenate(low), np.concatenate(high)),
                (shared, -np.inf, self.limit),
            ],
            integrality=np.concatenate(integer),
            bounds=(np.concatenate(least), np.concatenate(most)),
            options={"time_limit": seconds},
        )


if __name__ == "__main__":
    table = Table("devices")
    for stores in False, True:
        for seed in range(2):
            devices = Devices(seed, stores)
            ours, our_seconds = timed(
                lambda devices=devices: sm.solve(devices.problem()), repeats=1
            )
            theirs, their_seconds = timed(partial(devices.by_highs, HIGHS_SECONDS), repeats=1)
            table.add(
                problem=f"{'stores' if stores else 'appliances'} {seed}",
                cost=ours.cost,
                seconds=our_seconds,
                highs_cost=theirs.fun,
                highs_bound=theirs.mip_dual_bound,
                highs_seconds=their_seconds,
            )
    table.save()
