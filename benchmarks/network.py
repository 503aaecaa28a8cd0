"""A water network of three pumps and two tanks, with time in hours and levels in metres.

The network is that of van Zyl, Savic and Walters (Operational optimization of water distribution
systems using a hybrid genetic algorithm, 2004). Its hydraulics are quadratic fits in two levels.
"""

import numpy as np

import switched_mdt as sm

# For the number of main pumps and of boosters that run: each tank's inflow in l/s, and the kW.
FITS = {
    (0, 0): [
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0],
    ],
    (0, 1): [
        [-129.868577, -0.592578, 0.592528, 0.001273, -0.002545, 0.001272],
        [129.868577, 0.592578, -0.592528, -0.001273, 0.002545, -0.001272],
        [43.477095, -0.996308, 0.996431, -0.006017, 0.012031, -0.006015],
    ],
    (1, 0): [
        [124.175654, -5.745083, 4.952558, -0.145346, 0.25989, -0.096512],
        [44.996069, 4.894666, -6.231321, 0.165203, -0.312652, 0.102985],
        [197.329187, -0.671181, -1.060235, 0.010941, -0.070364, -0.004083],
    ],
    (1, 1): [
        [47.263831, -2.412045, 0.53959, -0.017931, 0.000369, 0.000757],
        [135.620535, 0.53957, -0.594925, 0.000183, 0.001516, -0.001136],
        [240.935141, -2.295873, 1.122282, -0.047093, 0.012534, -0.00667],
    ],
    (2, 0): [
        [157.915243, -4.369307, 2.657224, -0.01346, -0.034523, 0.042301],
        [79.741443, 2.675547, -4.095971, -0.018684, 0.086658, -0.090582],
        [274.290717, -2.411485, -2.031264, -0.02601, 0.086886, -0.056508],
    ],
    (2, 1): [
        [117.733461, -2.995083, 0.409384, -0.02175, 0.000675, 0.000525],
        [138.908914, 0.409371, -0.571917, 0.000336, 0.001051, -0.001049],
        [325.955065, -4.352485, 0.984861, -0.032572, 0.011867, -0.006618],
    ],
}
# The first tank's outflow, in the difference of the heads and the demand.
DRAW = [-21.381412, -6.7202, 126.189392, 0.040765, 1.997057, -12.678416]
AREAS = 490.873852, 314.159265
USUAL_DEMAND = 150
# The demand in each hour of the day, as a multiple of that.
PATTERN = np.array(
    [
        0.62,
        0.62,
        0.67,
        0.76,
        0.91,
        1.1,
        1.48,
        1.71,
        1.48,
        1.02,
        0.73,
        0.55,
        0.49,
        0.55,
        0.73,
        1.02,
        1.36,
        1.53,
        1.53,
        1.36,
        1.1,
        0.91,
        0.76,
        0.67,
    ]
)
PUMPS = "p1", "p2", "p6"
LEAST_STAYS = {1: 1, 0: 0.5}
HOURS = np.arange(97)
PRICE = sm.Series(HOURS, np.where(HOURS % 24 < 7, 0.0244, 0.1194), kind="hold")


def quadratic(fit, a, b):
    return sum(c * term for c, term in zip(fit, [1, a, b, a * a, a * b, b * b], strict=True))


def hydraulics(x, v):
    return [quadratic(fit, x[0], x[1]) for fit in FITS[v.p1 + v.p2, v.p6]]


def dynamics(t, x, u, v, p):
    first, second, _ = hydraulics(x, v)
    draw = quadratic(DRAW, 5 + x[1] - x[0], p.demand(t))
    flows = p.delivery * first - draw, p.delivery * second + draw - USUAL_DEMAND * p.demand(t)
    return [3.6 * flow / area for flow, area in zip(flows, AREAS, strict=True)]


def forecast(quarter, surprise=0.0):
    """A day's demand from that quarter of an hour on. A present `surprise` fades in it."""
    ahead = np.arange(97)
    usual = PATTERN[(quarter + ahead) // 4 % 24]
    return sm.Series((quarter + ahead) / 4, usual * (1 + surprise * 0.95**ahead), kind="hold")


def network():
    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v, p: PRICE(t) * hydraulics(x, v)[2],
        path_constraints=lambda t, x, u, v, p: [
            sm.Soft([0.5 - x[0], x[0] - 4.9, 1 - x[1], x[1] - 9.9], price=200)
        ],
        terminal_constraints=lambda x, p: [sm.Soft([3 - x[0], 6 - x[1]], price=100)],
        params={"demand": forecast(0), "delivery": 1.0},
        x0=[3.0, 6.0],
        horizon=24,
        grid=0.25,
        values=sm.Switches(p1=[0, 1], p2=[0, 1], p6=[0, 1]),
        min_dwell=dict.fromkeys(PUMPS, LEAST_STAYS),
        switch_cost={pump: {(0, 1): 1} for pump in PUMPS},
        last_mode="free",
    )
