"""Hard problems of the size and kind that users bring, with the best costs known before.

The equations are the named sources'; the dwell times are ours. Each best known cost belongs to a
feasible schedule, and none is proven optimal.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import more_plants
import numpy as np

import switched_mdt as sm


def f8(**end):
    """F-8 aircraft (Kaya and Noakes; mintOC). The sequence + - + - comes to rest at t = 3.78086."""

    def dynamics(t, x, u, w):
        a, pitch, q = x[0], x[1], x[2]
        return [
            -0.877 * a
            + q
            - 0.088 * a * q
            + 0.47 * a**2
            - 0.019 * pitch**2
            - a**2 * q
            + 3.846 * a**3
            - 0.215 * w
            + 0.28 * a**2 * w
            + 0.47 * a * w**2
            + 0.63 * w**3,
            q,
            -4.208 * a
            - 0.396 * q
            - 0.47 * a**2
            - 3.564 * a**3
            - 20.967 * w
            + 6.265 * a**2 * w
            + 46 * a * w**2
            + 61.4 * w**3,
        ]

    return {
        "dynamics": dynamics,
        "x0": [0.4655, 0, 0],
        "values": [-0.05236, 0.05236],
        "min_dwell": 0.1,
    } | end


def electric_car():
    """Sager, Claeys and Messine (mintOC)."""
    gear = 0.033

    def dynamics(t, x, u, v):
        resistance = 250 * 9.81 * 0.03 + 0.5 * 1.293 * 2 * 0.4 * (gear * x[1]) ** 2
        return [
            (150 * v - 0.03 * x[0] - 0.27 * x[1]) / 0.05,
            (0.27 * x[0] - gear * resistance) / (250 * gear**2),
            gear * x[1],
        ]

    return {
        "dynamics": dynamics,
        "running_cost": lambda t, x, u, v: 150 * v * x[0] + 0.05 * x[0] ** 2,
        "path_constraints": lambda t, x, u, v: [x[0] - 150, -150 - x[0]],
        "terminal_constraints": lambda x: [100 - x[2]],
        "x0": [0, 0, 0],
        "horizon": 10,
        "values": [-1, 1],
        "min_dwell": 0.02,
    }


def heated_room(cells=8):
    """Two stepped heaters (after Marko and Wachsmuth, arXiv:2411.06856): 64 states, 36 values."""
    h = 2 / cells
    centres = -1 + h * (np.arange(cells) + 0.5)
    line = (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)) / h**2
    line[0, 0] = line[-1, -1] = -1 / h**2 - 0.12 / h
    spread = ca.sparsify(ca.DM(np.kron(line, np.eye(cells)) + np.kron(np.eye(cells), line)))
    east, north = (grid.ravel() for grid in np.meshgrid(centres, centres))
    left, right = (20 * np.exp(-10 * ((east - side) ** 2 + north**2)) for side in (-1, 1))
    return {
        "dynamics": lambda t, x, u, v: spread @ x + v[0] * left + v[1] * right,
        "running_cost": lambda t, x, u, v: 0.5 * h**2 * ca.sumsqr(x - 20) + 10 * sum(v),
        "x0": [10] * cells**2,
        "horizon": 10,
        "min_dwell": 0.25,
        "values": list(itertools.product(range(6), repeat=2)),
    }


def calcium():
    """Calcium oscillations (mintOC, as ampl_mintoc states it). Stiff, with many local optima."""
    rest = (6.78677, 22.65836, 0.384306, 0.28977)

    def dynamics(t, x, u, v):
        g, plc, cyt, er = (x[i] for i in range(4))
        release = 5 * plc * cyt * er / (er + 2.67) + er / 10 - 4.85 * cyt / (cyt + 0.05)
        return [
            0.09 + 2.30066 * g - 0.64 * g * plc / (g + 0.19) - 4.88 * g * cyt / (g + 1.18),
            2.08 * g - 32.24 * plc / (plc + 29.09),
            release + 0.7 * plc + 13.58 * g - 153 * cyt / ((1 + 0.3 * v) * cyt + 0.16),
            -release,
        ]

    return {
        "dynamics": dynamics,
        "running_cost": lambda t, x, u, v: (
            sum((x[i] - r) ** 2 for i, r in enumerate(rest)) + 100 / 22 * v
        ),
        "x0": [0.03966, 1.09799, 0.00142, 1.65431],
        "horizon": 22,
        "values": [0, 1],
        "min_dwell": 0.2,
    }


def boost(horizon=400):
    """Boost converter, per unit (Girard, Pola and Tabuada), with a tracking cost of ours."""
    share = 1 / 1.005

    def dynamics(t, x, u, v):
        if v == "closed":
            return [(1 - 0.05 * x[0]) / 3, -share * x[1] / 70]
        return [(1 - (0.05 + 0.005 * share) * x[0] - share * x[1]) / 3, share * (x[0] - x[1]) / 70]

    return {
        "dynamics": dynamics,
        "running_cost": lambda t, x, u, v: (x[0] - 1.35) ** 2 + 25 * (x[1] - 1.13) ** 2,
        "path_constraints": lambda t, x, u, v: [1.15 - x[0], x[0] - 1.55, 1.09 - x[1], x[1] - 1.17],
        "x0": [1.2, 1.12],
        "horizon": horizon,
        "values": ["closed", "open"],
        "min_dwell": 0.5,
    }


def banned_heater():
    """A heater that may not run from 11:00 to 13:00."""
    ban = sm.Series([0, 11, 13, 24], [0, 1, 0, 0], kind="hold")
    return {
        "dynamics": lambda t, x, u, v: [(5 - x[0]) / 30 + 0.8 * v],
        "running_cost": lambda t, x, u, v: (x[0] - 21) ** 2,
        "path_constraints": lambda t, x, u, v: [v * ban(t)],
        "x0": [20],
        "horizon": 24,
        "values": [0, 1],
        "min_dwell": 1,
    }


def house(hours=168):
    """Air and walls of a house, an hourly tariff and a comfort band. The data are invented."""
    random, h = np.random.default_rng(1), np.arange(hours)
    wave = 0.25 + 0.08 * np.sin((h - 13) * np.pi / 12) + 0.07 * np.sin((h - 4) * np.pi / 6)
    price = sm.Series(h, np.round(wave + 0.03 * random.standard_normal(hours), 3), "hold")
    weather = 2 + 4 * np.sin((h - 9) * np.pi / 12) + 0.5 * random.standard_normal(hours)
    outside = sm.Series(h, np.round(weather, 1), "hold")
    return {
        "dynamics": lambda t, x, u, v: [
            -0.55 * x[0] + 0.5 * x[1] + 0.05 * outside(t) + 2.8 * v,
            0.1 * x[0] - 0.11 * x[1] + 0.01 * outside(t),
        ],
        "running_cost": lambda t, x, u, v: 2 * v * price(t),
        "path_constraints": lambda t, x, u, v: [19.5 - x[0], x[0] - 23.5],
        "terminal_constraints": lambda x: [20 - x[0], 19 - x[1]],
        "x0": [21, 19.3],
        "horizon": hours,
        "values": [0, 1],
        "min_dwell": {0: 0.5, 1: 1},
    }


def f8_least_time() -> sm.Problem:
    ends = {"horizon": sm.Free(1, 10), "terminal_constraints": lambda x: [sm.Equal(x, 0)]}
    return sm.Problem(**f8(running_cost=lambda *_: 1, **ends))


def supermarket() -> sm.Problem:
    """Refrigeration by day (Larsen et al.; mintOC): two valves and a rack of two compressors.

    It is periodic, from a free start. The last two states are the energy and a clock, and the cost
    is their ratio, the mean power. Relaxed, that is 12,072 W.
    """

    def dynamics(t, x, u, v):
        p = x[0]
        boiling = -51.2005 + p * (29.224 - 4.3544 * p)
        latent = 1e5 * (2.2988 + p * (0.0217 * p - 0.1704))
        rates, vapour = [], 0.2
        for case in (0, 1):
            goods, wall, air, liquid = (x[1 + 4 * case + i] for i in range(4))
            to_air, to_wall = 300 * (goods - air), 500 * (air - wall)
            drawn = 4000 * liquid * (wall - boiling)
            vapour += drawn / latent
            rates += [
                -to_air / 2e5,
                (to_wall - drawn) / (260 * 385),
                (to_air + 3000 - to_wall) / 5e4,
                (1 - liquid) / 40 if v[case] else -drawn / latent,
            ]
        volume = v.rack * 0.5 * 0.81 * 0.08
        slope = 5.4817 + p * (-0.4742 + p * (0.2161 - 0.0329 * p))
        work = 1e5 * (1.2189 + p * (2.4923 + p * (0.0265 * p - 0.4346)))
        return [(vapour - volume * (4.6073 * p + 0.3798)) / (5 * slope), *rates, volume * work, 1]

    guesses = [1.6, *[3.5, -2.5, 3.5, 0.2] * 2]
    return sm.Problem(
        dynamics=dynamics,
        terminal_cost=lambda x: x[9] / x[10],
        path_constraints=lambda t, x, u, v: [x[0] - 1.7, 2 - x[3], x[3] - 5, 2 - x[7], x[7] - 5],
        x0=[*(sm.Free(-np.inf, np.inf, guess) for guess in guesses), 0, 0],
        horizon=sm.Free(650, 750),
        periodic=range(9),
        values=sm.Switches(left=[0, 1], right=[0, 1], rack=[0, 1, 2]),
        min_dwell={"left": 20, "right": 20, "rack": 10},
    )


def supermarket_from_a_start() -> sm.Problem:
    """The same plant over 700 s from a fixed state, with a slower rack."""
    cycle, horizon = supermarket(), 700
    return cycle.replace(
        dynamics=lambda *point: cycle.dynamics(*point)[:9],
        running_cost=lambda *point: cycle.dynamics(*point)[9] / horizon,
        terminal_cost=None,
        x0=[entry.guess for entry in cycle.x0[:9]],
        horizon=horizon,
        periodic=False,
        min_dwell={"left": 20, "right": 20, "rack": 60},
    )


def at_rest(x):
    return [sign * x[i] for i in range(3) for sign in (1, -1)]


def shortfall(x):
    return 10 * ca.fmax(0, 1.1 - x[0])


class Hard(NamedTuple):
    make: Callable[[], sm.Problem]
    best_known: float
    source: str


HARD = {
    "f8-miss": Hard(
        lambda: sm.Problem(**f8(horizon=3.78086, terminal_cost=ca.sumsqr)),
        0.0,
        "Kaya and Noakes; mintOC",
    ),
    "f8-exact": Hard(
        lambda: sm.Problem(
            **f8(horizon=3.8, running_cost=lambda *_: 1, terminal_constraints=at_rest)
        ),
        3.8,
        "Kaya and Noakes; mintOC",
    ),
    "lvf-shortfall": Hard(
        lambda: sm.benchmark("lvf").replace(min_dwell=0.2, terminal_cost=shortfall),
        1.36989,
        "mintOC",
    ),
    "banned-heater": Hard(lambda: sm.Problem(**banned_heater()), 2.18106, "ours"),
    "heated-room": Hard(lambda: sm.Problem(**heated_room()), 791.576, "after Marko and Wachsmuth"),
    "calcium": Hard(lambda: sm.Problem(**calcium()), 1642.94, "mintOC"),
    "electric-car": Hard(
        lambda: sm.Problem(**electric_car()), 24794.5, "Sager, Claeys and Messine; mintOC"
    ),
    "boost": Hard(lambda: sm.Problem(**boost()), 1.16245, "Girard, Pola and Tabuada"),
    "house-week": Hard(lambda: sm.Problem(**house()), 46.745, "ours"),
    "trj-100": Hard(lambda: sm.benchmark("trj").replace(horizon=100), 1.4758, "the paper"),
    "supermarket": Hard(supermarket_from_a_start, 12380.8, "Larsen et al.; mintOC"),
    "free-flyer": Hard(more_plants.free_flyer, 7.69421, "after Sakawa"),
    "bioreactor": Hard(more_plants.bioreactor, -1069.61, "after Bayen et al."),
    "hiv": Hard(more_plants.hiv, -1.21821e11, "after Adams et al."),
    "unit-commitment": Hard(more_plants.unit_commitment, 562838, "after Kazarlis et al."),
    "lane-change": Hard(more_plants.lane_change, 6.79451, "after Gerdts"),
    "water-towers": Hard(more_plants.water_towers, 11.0383, "after Bonvin, Demassey et al."),
    "glider": Hard(more_plants.glider, -1217.66, "after Bulirsch et al."),
    "truck": Hard(more_plants.truck, 43.8098, "after Vanroye et al."),
}
