"""Seeded heaters and tanks, each of which can be stated in several ways that mean the same."""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca
import numpy as np

import switched_mdt as sm

HOURS = 8


@dataclass(frozen=True)
class Stated:
    """A store and a room, with a comfort limit from some hour on. Defaults give the plain form."""

    seed: int
    #: Added to each state.
    offsets: tuple[float, float] = (0.0, 0.0)
    #: Added to the cost: at the end, by the hour, and as a base load at the hourly price.
    fee: float = 0.0
    rent: float = 0.0
    base_load: float = 0.0
    #: What lifts the limit before its hour. With 0 it is written as a branch.
    big_m: float = 0.0
    #: When the horizon begins, and how long an hour is.
    clock: tuple[float, float] = (0.0, 1.0)
    as_params: bool = False

    @property
    def numbers(self):
        random = np.random.default_rng(self.seed)
        times = self.clock[0] + self.clock[1] * np.arange(HOURS)
        return {
            "power": random.uniform(2.5, 4),
            "loss": random.uniform(0.1, 0.25),
            "limit": random.uniform(1, 2),
            "day": int(random.integers(7)),
            "price": sm.Series(times, random.uniform(1, 3, HOURS).round(2), "hold"),
        }

    @property
    def fixed_cost(self):
        return self.fee + self.rent * HOURS + self.base_load * self.numbers["price"].data.sum()

    def problem(self):
        (start, hour), numbers = self.clock, self.numbers
        # Each bit of the seed brings one feature.
        is_curved, on_grid, has_outage = (self.seed >> bit & 1 for bit in range(3))

        def dynamics(t, x, u, v, p):
            store, room = x[0] - self.offsets[0], x[1] - self.offsets[1]
            leak = p.loss * room * (1 + 0.1 * room * is_curved)
            return [(p.power * v - (store - room)) / hour, (0.5 * (store - room) - leak) / hour]

        def running_cost(t, x, u, v, p):
            comfort = is_curved * 0.1 * (x[1] - self.offsets[1] - 2) ** 2
            load = (0.8 if p.day in {5, 6} else 1) * v + self.base_load
            return (p.price(t) * load + comfort + self.rent) / hour

        def path_constraints(t, x, u, v, p):
            cold, early = self.offsets[1] + p.limit - x[1], t < start + 3 * hour
            return [cold - self.big_m * early if self.big_m else ca.if_else(early, -1, cold)]

        functions = {
            "dynamics": dynamics,
            "running_cost": running_cost,
            "path_constraints": path_constraints,
            "terminal_cost": lambda x, p: self.fee,
            "terminal_constraints": lambda x, p: [self.offsets[0] + p.limit - x[0]],
        }
        if not self.as_params:
            literals = SimpleNamespace(**numbers)
            functions = {k: lambda *a, f=f: f(*a, literals) for k, f in functions.items()}
        outage = sm.Unavailable(1, start + 4 * hour, start + 5 * hour)
        return sm.Problem(
            **functions,
            params=numbers if self.as_params else None,
            x0=self.offsets,
            start_time=start,
            horizon=HOURS * hour,
            values=[0, 1],
            min_dwell=hour,
            grid=hour / 2 if on_grid else None,
            rules=[outage] * has_outage,
        )

    def plainly(self, solution):
        """Its schedule, on the clock of the plain form."""
        dwell = solution.schedule.dwell_times / self.clock[1]
        return sm.Schedule(solution.schedule.sequence, dwell)
