"""Random small problems that mix every feature, against brute force that shares no code."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import switched_mdt as sm

VALUES = list(itertools.product((0, 1), repeat=2))
SLACK = 1e-5


class Room:
    """Two heaters on x' = decay (level - x), so that states and costs have closed forms."""

    def __init__(self, seed, switches=2):
        random, self.switches = np.random.default_rng(seed), switches
        self.decay, self.target = random.uniform(0.4, 1.5), random.uniform(0.4, 1.1)
        self.gain, self.price = random.uniform(0.4, 1, 2), random.uniform(0, 0.15, 2)
        self.least, self.fee = random.uniform(0.3, 1.2, (2, 2)), random.uniform(0, 0.005, 2)
        self.ban = random.uniform(0.5, 2) + np.array([0, random.uniform(0.3, 1)])
        self.periodic, free_end, free_start = (bool(seed >> bit & 1) for bit in range(3))
        self.ends = (2.5, 5.0) if free_end else (4.0, 4.0)
        self.starts = (0.0, 1.5) if free_start else (self.target - 0.1,) * 2
        self.final, self.soft = self.target + random.uniform(-0.1, 0.1), random.uniform() < 0.5

    def problem(self):
        inputs = sm.Switches(a=[0, 1], b=[0, 1])

        def ends(x):
            if self.soft:
                return [sm.Soft(self.final - x[0], price=0.5)]
            return [] if self.periodic else [sm.Equal(x[0], self.final)]

        return sm.Problem(
            dynamics=lambda t, x, u, v: [self.decay * (self.gain @ v - x[0])],
            running_cost=lambda t, x, u, v: self.price @ v + (x[0] - self.target) ** 2,
            terminal_constraints=ends, periodic=self.periodic, values=inputs,
            x0=[sm.Free(*self.starts)], horizon=sm.Free(*self.ends),
            min_dwell={name: dict(enumerate(self.least[i])) for i, name in enumerate("ab")},
            switch_cost=dict(zip("ab", self.fee, strict=True)),
            rules=[sm.MaxSwitches(self.switches), sm.Unavailable(inputs.where(a=1), *self.ban)],
        )  # fmt: skip

    def changes(self, sequence):
        turn = np.array([*sequence, sequence[0]] if self.periodic else sequence)
        return np.abs(np.diff(turn, axis=0))

    def run(self, sequence, dwell, x0):
        """The cost without its soft part, and the final state."""
        x, cost, a = x0, (self.changes(sequence) @ self.fee).sum(), self.decay
        for value, w in zip(sequence, dwell, strict=True):
            level = self.gain @ value
            away, off = x - level, level - self.target
            cost += (self.price @ value + off**2) * w - 2 * off * away * np.expm1(-a * w) / a
            cost -= away**2 * np.expm1(-2 * a * w) / (2 * a)
            x = level + away * np.exp(-a * w)
        return cost, x

    def stays(self, sequence):
        """For each stay of each heater, which modes it has and how long they must last."""
        for i, own in enumerate(np.array(sequence).T):
            stay = np.append(0, np.diff(own) != 0).cumsum()
            if self.periodic and own[0] == own[-1]:
                if not stay[-1]:
                    continue
                stay[stay == stay[-1]] = 0
            for k in set(stay):
                yield stay == k, self.least[i, own[stay == k][0]]

    def misses(self, sequence, dwell, x0):
        """What must be 0."""
        x = self.run(sequence, dwell, x0)[1]
        return [x - x0] if self.periodic else [] if self.soft else [x - self.final]

    def checked_cost(self, sequence, dwell, x0):
        """Infinite if anything is broken."""
        edges, (cost, x) = np.append(0, np.cumsum(dwell)), self.run(sequence, dwell, x0)
        banned = np.minimum(edges[1:], self.ban[1]) - np.maximum(edges[:-1], self.ban[0])
        admissible = (
            self.changes(sequence).any(axis=1).sum() <= self.switches
            and all(modes @ dwell >= least - SLACK for modes, least in self.stays(sequence))
            and (banned * np.array(sequence)[:, 0] <= SLACK).all()
            and self.ends[0] - SLACK <= edges[-1] <= self.ends[1] + SLACK
            and self.starts[0] - SLACK <= x0 <= self.starts[1] + SLACK
            and np.allclose(self.misses(sequence, dwell, x0), 0, atol=SLACK)
        )
        return cost + self.soft * 0.5 * max(self.final - x, 0) if admissible else np.inf

    def brute_force(self):
        """Every sequence, with every choice of the modes that come before the ban."""
        return min(
            self.optimised(sequence, before)
            for modes in range(1, self.switches + 2)
            for sequence in itertools.product(VALUES, repeat=modes)
            if all(a != b for a, b in itertools.pairwise(sequence))
            and self.changes(sequence).any(axis=1).sum() <= self.switches
            for before in range(sum(a for a, _ in sequence) + 1)
        )

    def optimised(self, sequence, before):
        """The unknowns are the dwell times, x0, and the shortfall at the end."""
        modes, running = np.arange(len(sequence)), [k for k, v in enumerate(sequence) if v[0]]
        rows = [(modes >= 0, *self.ends), *((m, least, 9) for m, least in self.stays(sequence))]
        rows += [(modes <= k, 0, self.ban[0]) for k in running[:before]]
        rows += [(modes < k, self.ban[1], 9) for k in running[before:]]
        matrix, low, high = map(np.array, zip(*rows, strict=True))
        matrix = np.pad(matrix.astype(float), [(0, 0), (0, 2)])
        bounds = optimize.Bounds(*np.transpose([(0, 9)] * len(modes) + [self.starts, (0, 9)]))

        def run(z):
            return self.run(sequence, z[:-2], z[-2])

        constraints = [
            {"type": "ineq", "fun": lambda z: np.append(matrix @ z - low, high - matrix @ z)},
            {"type": "ineq", "fun": lambda z: z[-1] - self.final + run(z)[1]},
            {"type": "eq", "fun": lambda z: self.misses(sequence, z[:-2], z[-2])},
        ]
        costs = [np.inf]
        for slope in np.random.default_rng(0).normal(size=(3, len(modes) + 2)):
            corner = optimize.milp(slope, constraints=(matrix, low, high), bounds=bounds)
            if not corner.success:
                break
            z = optimize.minimize(
                lambda z: run(z)[0] + self.soft * 0.5 * z[-1], corner.x, method="SLSQP",
                bounds=bounds, constraints=constraints, tol=1e-10,
            ).x  # fmt: skip
            costs.append(self.checked_cost(sequence, z[:-2], z[-2]))
        return min(costs)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_agrees_with_brute_force_and_a_separate_checker(seed):
    room = Room(seed)
    solution = sm.solve(room.problem(), sm.Search(effort=0.3))
    found = solution.schedule.sequence, solution.schedule.dwell_times, solution.x[0, 0]
    assert solution.cost == pytest.approx(room.checked_cost(*found), rel=1e-6)
    assert solution.cost == pytest.approx(room.brute_force(), rel=1e-3)


class RoomOnTheClock(Room):
    """The same on a grid, with starts counted by period, params, and names."""

    EDGES, PERIOD = np.array([0, 0.5, 1.25, 2, 2.5, 3.25, 4]), 2

    def __init__(self, seed):
        super().__init__(seed, switches=4)
        self.ends, self.soft = (4.0, 4.0), True
        self.starts = (0.0, 1.5) if self.periodic else (self.target - 0.1,) * 2

    def problem(self):
        free, inputs = super().problem(), sm.Switches(a=[0, 1], b=[0, 1])
        stated = free.replace(
            dynamics=lambda t, x, u, v, p: [p.decay * (self.gain @ v - x[0])],
            running_cost=lambda t, x, u, v, p: self.price @ v + (x[0] - p.target) ** 2,
            terminal_constraints=lambda x, p: {"warm": sm.Soft(p.final - x[0], price=0.5)},
            params={"decay": 9.0, "target": 9.0, "final": 9.0}, state_names=["room"],
            rules=[*free.rules, sm.MaxStarts(1, inputs.where(b=1), per=self.PERIOD)],
            grid=self.EDGES,
        )  # fmt: skip
        return stated.replace(params={name: getattr(self, name) for name in stated.params})

    def checked_cost(self, sequence, dwell, x0):
        begins, running = np.append(0, np.cumsum(dwell))[:-1], np.array(sequence)[:, 1]
        started = np.diff(running, prepend=running[-1] if self.periodic else 0) > 0
        periods = (begins[started] + SLACK) // self.PERIOD
        is_on_grid = (np.abs(begins[:, None] - self.EDGES).min(axis=1) < SLACK).all()
        is_kept = is_on_grid and len(set(periods)) == len(periods)
        return super().checked_cost(sequence, dwell, x0) if is_kept else np.inf

    def brute_force(self):
        dwell, costs = np.diff(self.EDGES), []
        for cells in itertools.product(VALUES, repeat=len(dwell)):
            # The end is affine in the start, which gives the one start that closes a loop.
            closing = self.run(cells, dwell, 0.0)[1] / -np.expm1(-4 * self.decay)
            if (
                self.starts[0] - SLACK
                <= (x0 := closing if self.periodic else self.starts[0])
                <= 1.5
            ):
                costs.append(self.checked_cost(cells, dwell, x0))
        return min(costs)


@pytest.mark.parametrize("seed", range(6))
def test_so_it_does_on_a_grid_with_params_and_starts_per_period(seed):
    room = RoomOnTheClock(seed)
    solution = sm.solve(room.problem(), sm.Search(effort=0.3))
    found = solution.schedule.sequence, solution.schedule.dwell_times, solution.x[0, 0]
    assert solution.cost == pytest.approx(room.checked_cost(*found), rel=1e-5)
    assert solution.cost == pytest.approx(room.brute_force(), rel=1e-5)
    assert "room" in solution.to_pandas()
