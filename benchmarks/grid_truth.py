"""Small problems on a grid: the best of all schedules, beside the search and its lower bound.

The brute force shares no code with the package. It reads the rules from plain numbers, and
integrates by small steps of its own.
"""

import itertools
import math
import random
from dataclasses import dataclass

import casadi as ca
import numpy as np
from common import tabulate

import switched_mdt as sm

SEEDS = range(60)
# By the number of values: so many cells give at most about 20,000 schedules.
CELLS = {2: 12, 3: 9, 4: 7}
# Steps of RK4 to a unit of time. The kinks of soft limits then cost it under 1e-5.
STEPS = 200
# Times closer than this were meant to be equal.
SAME = 1e-9
# A schedule that breaks a constraint by less than this may pass the gate.
BORDERLINE = 1e-4
SOFT_PRICE = 8.0
# The stays that rules ask for: some are whole cells, and some are not.
LEAST, MOST = (0.5, 0.7, 1.0, 1.2), (1.3, 1.5, 2.0, 2.6)


@dataclass(frozen=True)
class Truth:
    """The least cost of the `schedules` that keep all rules and constraints, or infinity.

    `lenient_cost` also admits those that break a constraint by next to nothing.
    """

    cost: float
    lenient_cost: float
    schedules: int


class Case:
    """A heater that feeds two stores in a row, under a random mix of features.

    The value is the heater's level. Its second store loses heat by a square law, unless `linear`.
    """

    def __init__(self, seed: int, *, linear: bool) -> None:
        self._draw = draw = random.Random(seed)
        self.linear, self.values = linear, range(draw.choice([2, 2, 3, 4]))
        self._draw_clock()
        self._draw_model()
        self._draw_rules()

    def _sometimes(self, chance: float) -> bool:
        return self._draw.random() < chance

    def _draw_clock(self) -> None:
        draw, cells = self._draw, CELLS[len(self.values)]
        is_even = self._sometimes(0.6)
        lengths = [0.5 if is_even else draw.choice([0.3, 0.5, 0.8]) for _ in range(cells)]
        times = draw.choice([0.0, 1.5, 100.0]) + np.cumsum([0, *lengths])
        self.grid = 0.5 if is_even else times.tolist()
        self.starts_on_grid = self._sometimes(0.7)
        start = times[0] + (0.0 if self.starts_on_grid else 0.2)
        self.edges = np.array([start, *times[1:-1], times[-1] - draw.choice([0.0, 0.0, 0.1])])

    def _draw_model(self) -> None:
        draw = self._draw
        # The data's times are mostly not the grid's.
        self.knots = self.edges[0] - 0.1 + 0.7 * np.arange(16)
        self.prices = [draw.uniform(0.2, 2.0) for _ in self.knots]
        self.demands = [draw.uniform(0.2, 0.8) for _ in self.knots]
        self.kind = draw.choice(["hold", "hold", "linear"])
        self.wave = draw.choice([0.0, 0.0, 0.4])
        self.transfer = draw.uniform(0.5, 2.0)
        self.worth = draw.uniform(0.5, 3.0)
        self.band = 1 - draw.uniform(0.15, 0.6), 1 + draw.uniform(0.15, 0.6)
        self.path, self.end = (draw.choice([None, "hard", "soft"]) for _ in range(2))

    def _draw_rules(self) -> None:
        draw, sometimes, values = self._draw, self._sometimes, self.values

        def groups(chance: float) -> list[list[int]]:
            sizes = [draw.randrange(1, len(values)) for _ in range(2) if sometimes(chance)]
            return [draw.sample(values, size) for size in sizes]

        self.least = [(draw.choice(LEAST), group) for group in groups(0.6)]
        self.most = [(draw.choice(MOST), group) for group in groups(0.2)]
        self.starts = [(draw.randint(1, 2), g, draw.choice([None, 2, 2.7])) for g in groups(0.3)]
        begins = [self.edges[0] + draw.choice([0.6, 1.0, 2.3]) for _ in range(2)]
        self.bans = [(g, t, t + 0.9) for g, t in zip(groups(0.15), begins, strict=False)]
        self.forbidden = (
            [tuple(draw.sample(values, 2))] if len(values) > 2 and sometimes(0.4) else []
        )
        self.switches = draw.randint(2, 5) if sometimes(0.25) else None
        pairs = itertools.permutations(values, 2) if sometimes(0.5) else []
        self.fees = {pair: draw.uniform(0, 0.2) for pair in pairs}
        self.previous = (draw.choice(values), draw.choice([0.2, 0.9])) if sometimes(0.6) else None
        self.last_mode = draw.choice(["held", "free"])

    def _rates(self, t, x, v, demand, sin):
        # With a wave, both a drive and the state's own matrix change with time.
        flow = self.transfer * (1 + self.wave * sin(2 * t)) * (x[0] - x[1])
        loss = 0.2 * (x[1] if self.linear else x[1] ** 2)
        heat = 1.6 * v / self.values[-1] + self.wave * sin(3 * t) / 2
        return [heat - flow - 0.1 * x[0], flow - loss - demand]

    def _limits(self, x):
        return [self.band[0] - x[1], x[1] - self.band[1]]

    def problem(self) -> sm.Problem:
        price, demand = (sm.Series(self.knots, d, self.kind) for d in (self.prices, self.demands))

        def stated(kind, rows):
            return {None: [], "hard": rows, "soft": [sm.Soft(rows, SOFT_PRICE)]}[kind]

        rules = [sm.MinDwell(*rule) for rule in self.least]
        rules += [sm.MaxDwell(*rule) for rule in self.most]
        rules += [sm.MaxStarts(n, group, per=per) for n, group, per in self.starts]
        rules += [sm.Unavailable(*ban) for ban in self.bans]
        rules += [sm.Forbid(*pair) for pair in self.forbidden]
        rules += [sm.MaxSwitches(self.switches)] if self.switches else []
        return sm.Problem(
            dynamics=lambda t, x, u, v: self._rates(t, x, v, demand(t), ca.sin),
            running_cost=lambda t, x, u, v: price(t) * v / self.values[-1] + 1 - 0.3 * x[1],
            terminal_cost=lambda x: self.worth * (1 - x[0] / 3),
            path_constraints=lambda t, x, u, v: stated(self.path, self._limits(x)),
            terminal_constraints=lambda x: stated(self.end, [1 - x[1]]),
            x0=[1.5, 1.0],
            values=list(self.values),
            start_time=self.edges[0],
            horizon=self.edges[-1] - self.edges[0],
            grid=self.grid,
            rules=rules,
            switch_cost=self.fees or 0.0,
            previous=self.previous,
            last_mode=self.last_mode,
        )

    def keeps_rules(self, cells: tuple[int, ...]) -> bool:
        """`cells` has the value in each cell."""
        pieces = list(zip(cells, self.edges, self.edges[1:], strict=False))
        for (group, start, stop), (value, left, right) in itertools.product(self.bans, pieces):
            if value in group and min(stop, right) - max(start, left) > SAME:
                return False
        if self.previous:
            value, elapsed = self.previous
            if cells[0] != value and not self.starts_on_grid:
                return False
            pieces.insert(0, (value, self.edges[0] - elapsed, self.edges[0]))
        switches = [(a[0], b[0]) for a, b in itertools.pairwise(pieces) if a[0] != b[0]]
        return (
            len(switches) <= (self.switches or math.inf)
            and not set(switches) & set(self.forbidden)
            and self._keeps_stays(pieces)
        )

    def _keeps_stays(self, pieces: list[tuple[int, float, float]]) -> bool:
        def stays(group):
            runs = itertools.groupby(pieces, lambda piece: piece[0] in group)
            return [(run[0][1], run[-1][2]) for run in (list(r) for inside, r in runs if inside)]

        for least, group in self.least:
            for start, stop in stays(group):
                is_cut_short = self.last_mode == "free" and stop == self.edges[-1]
                if stop - start < least - SAME and not is_cut_short:
                    return False
        for most, group, per in self.starts:
            if per:
                periods = [math.floor(start / per + SAME) for start, _ in stays(group)]
                # Periods that were over before the start no longer matter.
                counted = [k for k in periods if (k + 1) * per > self.edges[0] + SAME]
            else:
                counted = [0 for start, _ in stays(group) if start >= self.edges[0]]
            if max(map(counted.count, counted), default=0) > most:
                return False
        return all(b - a < most + SAME for most, group in self.most for a, b in stays(group))

    def truth(self) -> Truth:
        every = itertools.product(self.values, repeat=len(self.edges) - 1)
        allowed = list(filter(self.keeps_rules, every))
        if not allowed:
            return Truth(math.inf, math.inf, 0)
        costs, excess = self._simulated(np.array(allowed))
        past = self.previous[:1] if self.previous else ()
        costs += [sum(self.fees.get(p, 0) for p in itertools.pairwise(past + s)) for s in allowed]
        strict, lenient = (costs[excess <= e].min(initial=math.inf) for e in (0, BORDERLINE))
        return Truth(float(strict), float(lenient), int((excess <= 0).sum()))

    def _simulated(self, schedules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each schedule's cost without fees, and by how much it breaks a hard constraint."""
        z = np.tile([[1.5], [1.0], [0.0]], len(schedules))
        excess = np.zeros(len(schedules))
        times = np.union1d(self.edges, np.clip(self.knots, self.edges[0], self.edges[-1]))
        for left, right in itertools.pairwise(times):
            middle, steps = (left + right) / 2, math.ceil(STEPS * (right - left))
            v = schedules[:, np.searchsorted(self.edges[1:-1], middle)]
            h = (right - left) / steps
            for t in left + h * np.arange(steps):
                k1 = self._change(t, z, v, middle)
                k2 = self._change(t + h / 2, z + h / 2 * k1, v, middle)
                k3 = self._change(t + h / 2, z + h / 2 * k2, v, middle)
                z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + self._change(t + h, z + h * k3, v, middle))
                if self.path == "hard":
                    excess = np.maximum(excess, np.maximum(*self._limits(z)))
        short = np.maximum(1 - z[1], 0)
        cost = z[2] + self.worth * (1 - z[0] / 3) + SOFT_PRICE * short * (self.end == "soft")
        return cost, np.maximum(excess, short * (self.end == "hard"))

    def _change(self, t: float, z: np.ndarray, v: np.ndarray, middle: float) -> np.ndarray:
        when = self.knots[self.knots <= middle][-1] if self.kind == "hold" else t
        price, demand = (np.interp(when, self.knots, d) for d in (self.prices, self.demands))
        cost = price * v / self.values[-1] + 1 - 0.3 * z[1]
        if self.path == "soft":
            cost += SOFT_PRICE * np.maximum(self._limits(z), 0).sum(axis=0)
        return np.array([*self._rates(t, z, v, demand, math.sin), cost])


def row_of(key: tuple[bool, int]) -> dict:
    """Where there is no schedule, or the search finds none, that cost is infinite."""
    case = Case(key[1], linear=key[0])
    truth = case.truth()
    try:
        solution = sm.solve(case.problem())
        cost, bound = solution.cost, solution.stats.lower_bound
    except sm.SolveError:
        cost, bound = math.inf, None
    return {
        "linear": key[0],
        "seed": key[1],
        "schedules": truth.schedules,
        "best": truth.cost,
        "cost": cost,
        "lower_bound": bound,
    }


if __name__ == "__main__":
    tabulate("grid_truth", row_of, itertools.product([True, False], SEEDS))
