"""Random small problems that mix every feature, and a reading of them that shares no code.

All times are whole ticks, so schedules often meet a rule exactly. The states have closed forms.
"""

import itertools
import random

import casadi as ca
import numpy as np
from scipy.integrate import simpson

import switched_mdt as sm

TICK, SAMPLES = 0.25, 201
SWITCHES = {"pump": [0, 1], "fan": ["off", "low", "high"]}


def runs(flags):
    """The first tick and the length of each run of true flags."""
    first = 0
    for flag, run in itertools.groupby(flags):
        length = len(list(run))
        if flag:
            yield first, length
        first += length


class Stated:
    """A problem drawn around a schedule, which has a value and a control for each tick.

    x₁' = drive - decay x₁, where drive = gain(v) + u + load(t), and x₂' = gain(v) - drain.
    """

    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.named = self.sometimes(0.5)
        self.values = list(itertools.product(*SWITCHES.values())) if self.named else [0, "b", 2.5]
        self.inputs = sm.Switches(**SWITCHES)
        self.ticks = self.drawn_ticks(draw.randint(1, 5))
        count = len(self.ticks)
        self.gain = {v: draw.uniform(-1, 2) for v in self.values}
        self.start, self.decay = draw.choice([0, 0, 7.5, -3]), draw.uniform(0.3, 2)
        self.has_control = self.sometimes(0.5)
        self.u = np.repeat([draw.uniform(0, 1) * self.has_control for _ in self.ticks], 2)[:count]
        # The data run past both ends of any horizon, and their clock may count minutes.
        self.data_times = self.start + TICK * np.arange(-4, count + 9, 2)
        self.load, self.price = ([draw.uniform(0, 1) for _ in self.data_times] for _ in range(2))
        self.minutes, self.late = draw.choice([1, 60]), self.time(draw.randint(0, count))
        self.x0 = np.array([draw.uniform(-1, 1), draw.uniform(-1, 1)])
        self.periodic = self.sometimes(0.25)
        self.drain = np.mean([self.gain[v] for v in self.ticks]) + 0.1 * self.sometimes(0.15)
        self.held = self.periodic or self.sometimes(0.6)
        self.draw_ends()
        self.draw_past()
        self.draw_rules()
        self.draw_constraints()

    def sometimes(self, share):
        return self.random.random() < share

    def time(self, tick):
        return self.start + TICK * tick

    def drawn_ticks(self, modes):
        stays = [
            [self.random.choice(self.values)] * self.random.randint(2, 6) for _ in range(modes)
        ]
        return list(itertools.chain(*stays))

    def group(self):
        if self.named and self.sometimes(0.6):
            k, name = self.random.choice(list(enumerate(SWITCHES)))
            setting = self.random.choice(SWITCHES[name])
            return [v for v in self.values if v[k] == setting]
        return self.random.sample(self.values, self.random.randint(1, 2))

    def spelt(self, value, plain=True):
        """The value as a user might give it: plain, or with its switches named in another order."""
        if not self.named or (plain and self.sometimes(0.3)):
            return value
        settings = [("pump", [value[0]]), ("fan", [value[1]])]
        return sm.Switches(**dict(self.random.sample(settings, 2))).where()[0]

    def draw_ends(self):
        length, self.ends, self.first_x = len(self.ticks), None, None
        if self.sometimes(0.3):
            self.ends = self.random.choice([(0, 4), (-2, 0), (-1, 3), (1, 3)]) + np.array(length)
        if self.sometimes(0.3):
            self.first_x = self.x0[0] + np.array(self.random.choice([(0, 1), (-1, 1), (0.1, 1)]))

    def draw_past(self):
        self.past, self.previous = [], None
        if self.periodic or self.sometimes(0.4):
            return
        value = self.ticks[0] if self.sometimes(0.5) else self.random.choice(self.values)
        self.past = [value] * self.random.randint(1, 5)
        self.previous = self.spelt(value), TICK * len(self.past)
        if self.sometimes(0.4):
            self.past = self.drawn_ticks(2) + self.past
            self.previous = sm.Schedule(list(map(self.spelt, self.past)), [TICK] * len(self.past))
        elif self.named and self.sometimes(0.7):
            longer = self.random.randint(0, 3)
            self.previous = {
                "fan": (value[1], TICK * (len(self.past) + longer)),
                "pump": (value[0], TICK * len(self.past)),
            }
            self.past = [(1 - value[0], value[1])] * longer + self.past

    def draw_rules(self):
        draw, count = self.random, len(self.ticks)
        self.least, self.min_dwell, self.fees, self.switch_cost = [], {}, {}, {}
        for k, (name, settings) in enumerate(
            (SWITCHES if self.named else {0: self.values}).items()
        ):
            ticks = {setting: draw.choice([0, 1, 2, 2, min(3, count)]) for setting in settings}
            fees = {pair: draw.uniform(0, 1) for pair in itertools.permutations(settings, 2)}
            own = {setting: TICK * length for setting, length in ticks.items()}, fees
            if self.sometimes(0.3):
                ticks, fees = dict.fromkeys(settings, 2), dict.fromkeys(fees, 0.7)
                own = 2 * TICK, 0.7
            self.min_dwell[name], self.switch_cost[name] = own
            self.fees[k] = fees
            for setting, length in ticks.items():
                group = [v for v in self.values if (v[k] if self.named else v) == setting]
                self.least.append((length, group))
        self.rules, self.most, self.forbidden, self.bans, self.switches = [], [], [], [], None

        def spelt(group):
            return list(map(self.spelt, group))

        if self.sometimes(0.3):
            self.least.append((length := draw.randint(1, min(count, 5)), group := self.group()))
            self.rules.append(sm.MinDwell(TICK * length, spelt(group)))
        if self.sometimes(0.3):
            self.most.append((length := draw.randint(5, 8), group := self.group()))
            self.rules.append(sm.MaxDwell(TICK * length, spelt(group)))
        if self.sometimes(0.3):
            self.switches = draw.randint(1, 5)
            self.rules.append(sm.MaxSwitches(self.switches))
        if self.sometimes(0.4) and (before := self.group()) != (after := self.group()):
            self.forbidden.append((before, after))
            self.rules.append(sm.Forbid(spelt(before), spelt(after)))
        for _ in range(draw.choice([0, 0, 1, 2])):
            first, group = draw.randint(-3, count), self.group()
            stop = np.inf if self.sometimes(0.2) else first + draw.randint(1, 5)
            self.bans.append((group, first, stop))
            self.rules.append(sm.Unavailable(spelt(group), self.time(first), self.time(stop)))

    def draw_constraints(self):
        draw, x = self.random, self.states()

        def margin():
            return draw.choice([1e-3, 1e-3, 1e-3, 0.5, -1e-3])

        self.soft_path = [
            (draw.uniform(-1, 1), draw.uniform(1, 3)) for _ in range(draw.choice([0, 2]))
        ]
        self.soft_end = [
            (draw.uniform(-1, 2), draw.uniform(1, 3)) for _ in range(draw.choice([0, 2]))
        ]
        # The ceiling holds for some values only, and the floor from a time on.
        self.capped = self.group()
        capped, late = [v in self.capped for v in self.ticks], self.samples() >= self.late
        self.ceiling = x[capped, :, 0].max(initial=0) + margin() if self.sometimes(0.4) else None
        self.floor = x[late, 1].min() - margin() if self.sometimes(0.4) else None
        self.final_most = x[-1, -1, 0] + margin() if self.sometimes(0.3) else None
        self.final = (
            x[-1, -1, 1] + draw.choice([0, 0, 0, 1e-3, -1e-3]) if self.sometimes(0.3) else None
        )

    # The problem, as a user would write it.

    def problem(self):
        load = sm.Series(self.data_times * self.minutes, self.load, "hold")
        price = sm.Series(self.data_times, self.price)

        def dynamics(t, x, u, v):
            drive = self.gain[v] + (u[0] if self.has_control else 0) + load(t * self.minutes)
            return [drive - self.decay * x[0], self.gain[v] - self.drain]

        def cost(t, x, u, v):
            return price(t) * self.gain[v] + x[0] ** 2 + (t > self.late) * x[1]

        def path(t, x, u, v):
            rows = [sm.Soft(x[k] - level, fee) for k, (level, fee) in enumerate(self.soft_path)]
            if self.floor is not None:
                rows.append(ca.if_else(t >= self.late, self.floor - x[1], -1))
            return rows + (
                [x[0] - self.ceiling] if self.ceiling is not None and v in self.capped else []
            )

        def terminal(x):
            rows = [] if self.final_most is None else [x[0] - self.final_most]
            if self.soft_end:
                (level, cost), (target, other) = self.soft_end
                rows += [sm.Soft(level - x[0], cost), sm.Soft(sm.Equal(x[1], target), other)]
            return rows + ([] if self.final is None else [sm.Equal(x[1], self.final)])

        own = (self.min_dwell, self.switch_cost)
        min_dwell, switch_cost = own if self.named else (each[0] for each in own)
        return sm.Problem(
            dynamics=dynamics,
            running_cost=cost, terminal_cost=lambda x: x[0] * x[1],
            path_constraints=path, terminal_constraints=terminal,
            x0=[self.x0[0] if self.first_x is None else sm.Free(*self.first_x), self.x0[1]],
            horizon=TICK * len(self.ticks) if self.ends is None else sm.Free(*TICK * self.ends),
            values=self.inputs if self.named else self.values, rules=self.rules,
            control_bounds=[(0, 1)] * self.has_control, min_dwell=min_dwell,
            switch_cost=switch_cost, previous=self.previous,
            last_mode="held" if self.held else "free", start_time=self.start,
            periodic=[1] * self.periodic,
        )  # fmt: skip

    def schedule(self):
        """With switches, each mode names them in one order or the other."""
        named = [self.spelt(v, plain=False) for v in self.ticks]
        return sm.Schedule(named, [TICK] * len(self.ticks), self.start)

    # The separate reading.

    def samples(self):
        return self.time(np.arange(len(self.ticks))[:, None] + np.linspace(0, 1, SAMPLES))

    def states(self):
        """Of shape (ticks, samples, 2)."""
        x, rows, elapsed = self.x0, [], np.linspace(0, TICK, SAMPLES)
        for k, value in enumerate(self.ticks):
            rest = (self.gain[value] + self.u[k] + self.load[2 + k // 2]) / self.decay
            first = rest + (x[0] - rest) * np.exp(-self.decay * elapsed)
            rows.append(np.column_stack([first, x[1] + (self.gain[value] - self.drain) * elapsed]))
            x = rows[-1][-1]
        return np.array(rows)

    def changes(self):
        whole = self.past[-1:] + self.ticks + self.ticks[: self.periodic]
        return [(a, b) for a, b in itertools.pairwise(whole) if a != b]

    def costs(self):
        """The whole cost, and the part of it that is for soft constraints."""
        x, t, gains = self.states(), self.samples(), np.array([self.gain[v] for v in self.ticks])
        rates = np.interp(t, self.data_times, self.price) * gains[:, None] + x[..., 0] ** 2
        rates += (t[:, :1] >= self.late) * x[..., 1]
        end, soft = x[-1, -1], 0.0
        for k, (level, cost) in enumerate(self.soft_path):
            soft += cost * simpson(np.maximum(x[..., k] - level, 0), x=t).sum()
        if self.soft_end:
            (level, cost), (target, other) = self.soft_end
            soft += cost * max(level - end[0], 0) + other * abs(end[1] - target)
        pairs = [zip(a, b, strict=True) if self.named else [(a, b)] for a, b in self.changes()]
        fees = sum(self.fees[k].get(pair, 0) for moves in pairs for k, pair in enumerate(moves))
        return simpson(rates, x=t).sum() + end[0] * end[1] + soft + fees, soft

    def stays(self, group):
        """Each stay's length in ticks, whether it is the last, and whether any of it lies ahead."""
        inside = [v in group for v in self.past + self.ticks]
        if self.periodic:
            turn = inside.index(False) if False in inside else None
            lengths = (
                [np.inf] if turn is None else [n for _, n in runs(inside[turn:] + inside[:turn])]
            )
            return [(length, False, True) for length in lengths]
        ends = [(first + length, length) for first, length in runs(inside)]
        begin = len(self.past)
        return [(length, end == len(inside), end > begin) for end, length in ends if end >= begin]

    def is_banned(self, value, tick):
        return any(value in group and first <= tick < stop for group, first, stop in self.bans)

    def faults(self):
        """The words for all that the schedule breaks."""
        x, changes = self.states(), self.changes()
        capped, late = [v in self.capped for v in self.ticks], self.samples() >= self.late
        found = {
            "MinDwell": any(
                length < least and (self.held or not last)
                for least, group in self.least
                for length, last, _ in self.stays(group)
            ),
            "MaxDwell": any(
                length > most and ahead
                for most, group in self.most
                for length, _, ahead in self.stays(group)
            ),
            "MaxSwitches": self.switches is not None and len(changes) > self.switches,
            "Forbid": any(a in old and b in new for old, new in self.forbidden for a, b in changes),
            "Unavailable": any(self.is_banned(v, k) for k, v in enumerate(self.ticks)),
            "add up to": self.ends is not None and self.ends[0] > len(self.ticks),
            "initial state": self.first_x is not None and self.first_x[0] > self.x0[0],
            "periodic": self.periodic and abs(x[-1, -1, 1] - self.x0[1]) > 1e-9,
            "path_constraints": (self.floor is not None and (x[late, 1] < self.floor).any())
            or (self.ceiling is not None and (x[capped, :, 0] > self.ceiling).any()),
            "terminal_constraints": (self.final is not None and x[-1, -1, 1] != self.final)
            or (self.final_most is not None and x[-1, -1, 0] > self.final_most),
        }
        return {word for word, broken in found.items() if broken}, set(found)
