"""Random loops of a `Controller` on a real clock, judged from the relay's own record.

Each has 200 steps on the quarter hour, across a change of the clocks. The relay holds its setting
between steps, and the plant runs in real time. The judge shares no code with the package.
"""

import itertools
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from common import tabulate

import switched_mdt as sm

STEPS, QUARTER, SECOND = 200, 0.25, 1 / 3600
ZONE, HOUR = "Europe/Berlin", pd.Timedelta("1h")
LEAST_STAYS, STARTS, LEAST, MOST = {1: 1.0, 0: 0.5}, 3, 4, 6
MISHAPS = "jitter", "repeats", "misses", "trips", "outages", "restarts"
PLANTS = "pool", "tank", "curved tank"


def inflow(plant, level, pump):
    """The pool's state is the volume that it has filtered."""
    outflow = {"pool": 0.0, "tank": 0.2, "curved tank": 0.14 + 0.002 * level**2}
    return pump - outflow[plant]


def problem_of(plant, horizon):
    def limits(t, x, u, v, p):
        return [] if plant == "pool" else [1 - x[0], x[0] - 9]

    return sm.Problem(
        dynamics=lambda t, x, u, v, p: [inflow(plant, x[0], v)],
        running_cost=lambda t, x, u, v, p: v * p.price(t),
        path_constraints=limits,
        params={"price": sm.Series([0, horizon], [1, 1], kind="hold")},
        x0=[5],
        state_names=["level"],
        horizon=horizon,
        values=[0, 1],
        grid=QUARTER,
        min_dwell=LEAST_STAYS,
        rules=[sm.MaxStarts(STARTS, [1], per=24), sm.TimeOn([1], LEAST, MOST, per=24)],
        previous=(0, 5),
        last_mode="free",
    )


@dataclass
class Loop:
    """Times are hours since `origin`. `relay` has a pair (time, setting) for each switch."""

    plant: str
    seed: int
    mishaps: tuple[str, ...] = MISHAPS
    horizon: float = 24
    relay: list = field(default_factory=lambda: [(-5.0, 0)])
    trips: list = field(default_factory=list)
    outages: list = field(default_factory=list)
    #: The times for which a step was overdue.
    waits: list = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)

    def __post_init__(self):
        self.origin = pd.Timestamp(["2025-10-25", "2026-03-28"][self.seed % 2], tz=ZONE)
        hours = pd.date_range(self.origin, periods=120, freq="h")
        self.prices = pd.Series(np.random.default_rng(self.seed).uniform(-0.05, 0.4, 120), hours)
        self.random = np.random.default_rng([self.seed, 1])

    def befalls(self, mishap, chance):
        happens = self.random.random() < chance and mishap in self.mishaps
        self.counts[mishap] += happens
        return happens

    def wakes(self):
        """Each step's tick and its true time."""
        due = None
        for number in range(STEPS):
            tick = QUARTER * number
            due = tick if due is None else due
            if tick and self.befalls("misses", 0.05):
                continue
            jitter = self.random.choice([-1, 1]) * 10 ** self.random.uniform(-3, np.log10(30))
            time = tick + self.befalls("jitter", 1) * jitter * SECOND
            if self.befalls("misses", 0.03):
                time = tick = QUARTER * number + self.random.uniform(2, 12) / 60
            if tick > due:
                self.waits.append((due, tick))
            due = None
            yield tick, time
            if self.befalls("repeats", 0.08):
                yield tick, time + self.random.choice([0, 10]) * SECOND * (tick % QUARTER == 0)

    def forecast(self, tick):
        """Tomorrow's prices come at 13:00."""
        now = self.origin + tick * HOUR
        until = now.normalize() + pd.DateOffset(days=1 + (now.hour >= 13))
        return self.prices[self.origin + int(tick) * HOUR : until - HOUR]

    def new_controller(self):
        problem = problem_of(self.plant, self.horizon)
        return sm.Controller(problem, origin=self.origin, unit="h", tz=ZONE)

    def switch(self, time, setting):
        if setting != self.relay[-1][1]:
            self.relay.append((time, setting))

    def run(self, folder):
        self.controller, level, before = self.new_controller(), 5.0, 0.0
        for tick, time in self.wakes():
            for _ in range(10):
                level += inflow(self.plant, level, self.relay[-1][1]) * (time - before) / 10
            is_new, before = time - before > 60 * SECOND, time
            if is_new and self.relay[-1][1] and self.befalls("trips", 0.08):
                self.trips.append(tick)
                self.switch(time, 0)
            if self.befalls("outages", 0.015):
                start = QUARTER * (np.ceil(tick / QUARTER) + self.random.integers(4, 20))
                self.outages.append((start, start + 2))
            if self.befalls("restarts", 0.1):
                self.controller.save(path := Path(folder) / "state.json")
                self.controller = self.new_controller()
                self.controller.restore(path)
            self.controller.step(
                (self.origin + time * HOUR).tz_convert("UTC"),
                {"level": level},
                params={"price": self.forecast(tick)},
                value=self.relay[-1][1],
                rules=[sm.Unavailable([1], *outage) for outage in self.outages],
            )
            self.switch(time, self.controller.value)
            self.end = tick
        return self

    def stays(self):
        """Each (start, stop, setting) of the relay, with the jitter taken off its times."""
        times = np.array([time for time, _ in self.relay])
        ticks = QUARTER * np.round(times / QUARTER)
        edges = [*np.where(np.abs(times - ticks) <= 40 * SECOND, ticks, times), self.end]
        pairs = zip(itertools.pairwise(edges), self.relay, strict=True)
        return [(start, stop, setting) for (start, stop), (_, setting) in pairs]

    def is_as_applied(self):
        lasting = [(max(a, 0), b, setting) for a, b, setting in self.stays() if b > max(a, 0)]
        applied = self.controller.applied
        first = self.controller.log[0].t
        lasting = [(max(a, first), b, setting) for a, b, setting in lasting if b > first]
        edges = [*(start for start, _, _ in lasting), self.end]
        same_values = applied.sequence == tuple(setting for _, _, setting in lasting)
        return bool(same_values and np.allclose(applied.edges, edges, rtol=0, atol=1e-9))

    def breaks(self):
        """Each broken rule, and what forced that: a trip, a step that was overdue, or nothing."""
        stays = self.stays()
        runs = [(start, stop) for start, stop, setting in stays if setting]
        for start, stop, setting in stays[:-1]:
            if stop - start < LEAST_STAYS[setting] - 1e-9:
                is_trip = setting and np.isclose(self.trips, stop).any()
                yield f"the stay from {start}", "trip" if is_trip else None
        for outage in self.outages:
            if (over := overlap(runs, outage)) > 1e-9:
                is_forced = over <= overlap(self.waits, outage) + 1e-9
                yield f"the outage {outage}", "wait" if is_forced else None
        midnights = (pd.date_range(self.origin, periods=4, freq="D") - self.origin) / HOUR
        for day in itertools.pairwise(midnights):
            on, waited = overlap(runs, day), overlap(self.waits, day)
            if sum(day[0] <= start < day[1] for start, _ in runs) > STARTS:
                yield f"the starts in {day}", None
            if on > MOST + 1e-9:
                yield f"{on} hours in {day}", "wait" if on <= MOST + waited + 1e-9 else None
            if on < LEAST - 1e-9 and day[1] <= self.end:
                cause = "wait" if on >= LEAST - waited - 1e-9 else None
                is_forced = any(self.leaves_too_little(trip, runs, day) for trip in self.trips)
                yield f"{on} hours in {day}", "trip" if is_forced else cause

    def leaves_too_little(self, trip, runs, day):
        """Whether a trip left its day no start, or too little time after the rest that is due."""
        left = trip + LEAST_STAYS[0], day[1]
        lost = overlap([*self.outages, *self.waits], left)
        most = overlap(runs, (day[0], trip)) + max(left[1] - left[0] - lost, 0)
        starts = sum(day[0] <= start < trip for start, _ in runs)
        return day[0] <= trip < day[1] and (starts == STARTS or most < LEAST)


def overlap(intervals, window):
    return sum(max(min(stop, window[1]) - max(start, window[0]), 0) for start, stop in intervals)


def row_of(case):
    with tempfile.TemporaryDirectory() as folder:
        loop = Loop(*case).run(folder)
        exact, jittered, restarted = (
            Loop(*case, only).run(folder).stays() for only in ((), ("jitter",), ("restarts",))
        )
    causes = Counter(cause for _, cause in loop.breaks())
    return {
        "plant": loop.plant,
        "seed": loop.seed,
        "steps": len(loop.controller.log),
        **{mishap: loop.counts[mishap] for mishap in MISHAPS[1:]},
        "recovering": sum(step.status == "recovering" for step in loop.controller.log),
        "broken_by_trips": causes["trip"],
        "broken_by_waits": causes["wait"],
        "broken_otherwise": causes[None],
        "applied_is_record": loop.is_as_applied(),
        "same_with_jitter": jittered == exact,
        "same_with_restarts": restarted == exact,
    }


if __name__ == "__main__":
    tabulate("real_clock", row_of, itertools.product(PLANTS, range(4)))
