"""Five more hard problems, each after a published one.

Their constants were not checked against the sources, and the dwell times are ours. So do not
compare their costs with published ones.
"""

import casadi as ca
import numpy as np

import switched_mdt as sm


def free_flyer():
    """A free-flying robot with two thrusters (Sakawa, 1999)."""

    def dynamics(t, x, u, v):
        thrust = v.left + v.right
        return [
            x[3],
            x[4],
            x[5],
            thrust * ca.cos(x[2]),
            thrust * ca.sin(x[2]),
            0.2 * (v.left - v.right),
        ]

    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: abs(v.left) + abs(v.right),
        terminal_constraints=lambda x: [sm.Equal(x, 0)],
        x0=[-10, -10, np.pi / 2, 0, 0, 0],
        horizon=12,
        values=sm.Switches(left=[-1, 0, 1], right=[-1, 0, 1]),
        min_dwell=0.2,
    )


def bioreactor():
    """Algae that feed a digester (Bayen et al., 2015). The uptake has a pole just below 0."""

    def dynamics(t, x, u, v):
        light, growth = ca.fmax(0, ca.sin(np.pi * t / 5)) ** 2, 0.1 * x[1] / (x[1] + 0.05)
        return [
            light * x[0] / (1 + x[0]) - (0.005 + v) * x[0],
            v * (x[0] - x[1]) - growth * x[2],
            (growth - v) * x[2],
        ]

    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: -x[2] / 3,
        path_constraints=lambda t, x, u, v: [0.001 - x[2]],
        x0=[sm.Free(0.05, 0.25), sm.Free(0.5, 5), sm.Free(0.5, 3)],
        horizon=300,
        values=[0, 1],
        min_dwell=0.5,
    )


def hiv():
    """Interrupted treatment of HIV (Adams et al., 2004; Ernst et al., 2006)."""

    def dynamics(t, x, u, v):
        t1, t2, i1, i2, virus, immune = (x[i] for i in range(6))
        new1, new2 = (1 - v.rti) * 8e-7 * virus * t1, (1 - 0.34 * v.rti) * 1e-4 * virus * t2
        infected = i1 + i2
        return [
            1e4 - 0.01 * t1 - new1,
            31.98 - 0.01 * t2 - new2,
            new1 - (0.7 + 1e-5 * immune) * i1,
            new2 - (0.7 + 1e-5 * immune) * i2,
            (1 - v.pi) * 70 * infected - 13 * virus - new1 - new2,
            1
            + (0.3 * infected / (infected + 100) - 0.25 * infected / (infected + 500) - 0.1)
            * immune,
        ]

    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: 0.1 * x[4] + 2e4 * (v.rti**2 + v.pi**2) - 1e3 * x[5],
        x0=[163573, 5, 11945, 46, 63919, 24],
        horizon=750,
        values=sm.Switches(rti=[0, 0.7], pi=[0, 0.3]),
        min_dwell=5,
    )


def unit_commitment():
    """Ten generating units with a 10% reserve (Kazarlis et al., 1996). Two always run."""
    most = np.array([455, 455, 130, 130, 162, 80, 85, 55, 55, 55])
    least = np.array([150, 150, 20, 20, 25, 20, 25, 10, 10, 10])
    fixed = np.array([1000, 970, 700, 680, 450, 370, 480, 660, 665, 670])
    linear = np.array([16.19, 17.26, 16.6, 16.5, 19.7, 22.26, 27.74, 25.92, 27.27, 27.79])
    square = np.array([48, 31, 200, 211, 398, 712, 79, 413, 222, 173]) * 1e-5
    hours, start = [5, 5, 6, 3, 3, 1, 1, 1], [550, 560, 900, 170, 260, 30, 30, 30]
    load = [700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500]
    load += [1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800]
    demand, names = sm.Series(range(24), load, kind="hold"), [f"g{i}" for i in range(3, 11)]

    def running(v):
        return np.flatnonzero([1, 1, *v])

    return sm.Problem(
        dynamics=lambda t, x, u, v: [0],
        running_cost=lambda t, x, u, v: sum(
            fixed[i] + linear[i] * u[i] + square[i] * u[i] ** 2 for i in running(v)
        ),
        path_constraints=lambda t, x, u, v: [
            demand(t) - sum(u[i] for i in running(v)),
            1.1 * demand(t) - most[running(v)].sum() - 1e-6,
        ],
        x0=[0],
        horizon=24,
        values=sm.Switches(**{name: [0, 1] for name in names}),
        min_dwell=dict(zip(names, hours, strict=True)),
        switch_cost={name: {(0, 1): c} for name, c in zip(names, start, strict=True)},
        control_bounds=list(zip(least, most, strict=True)),
        previous=((0,) * 8, 6),
        last_mode="free",
    )


def lane_change():
    """A double lane change in least time, with five gears (Gerdts, 2005; mintOC)."""
    mass, front, rear, wheel = 1239, 1.19016, 1.37484, 0.302
    gears = {1: 3.91, 2: 2.002, 3: 1.33, 4: 1.0, 5: 0.805}

    def tyre(slip, stiffness, peak):
        z = stiffness * slip
        return peak * ca.sin(1.3 * ca.atan(z + 0.5 * (z - ca.atan(z))))

    def dynamics(t, x, u, v):
        speed, steer, slip, yaw, spin = (x[i] for i in range(2, 7))
        along, across = speed * ca.cos(slip), speed * ca.sin(slip)
        side_f = tyre(steer - ca.atan((front * spin - across) / along), 10.96, 4560.4)
        side_r = tyre(ca.atan((rear * spin + across) / along), 12.67, 3947.81)
        rolling = (
            (0.009 + 0.002 * speed / 100 + 0.0003 * (speed / 100) ** 4)
            * mass
            * 9.81
            / (front + rear)
        )
        ratio = 3.91 * gears[v] / wheel
        revs, throttle = ratio * speed, 1 - ca.exp(-3 * u[2])
        torque = throttle * (-37.8 + 1.54 * revs - 0.0019 * revs**2) - (1 - throttle) * (
            34.9 + 0.04775 * revs
        )
        long_f = -2 / 3 * u[1] - rolling * rear
        long_r = (
            ratio * torque - u[1] / 3 - rolling * front - 0.15 * 1.249512 * 1.4378946874 * speed**2
        )
        both = steer + slip
        forward = (
            long_r * ca.cos(slip)
            + long_f * ca.cos(both)
            - side_r * ca.sin(slip)
            - side_f * ca.sin(both)
        )
        sideways = (
            long_r * ca.sin(slip)
            + long_f * ca.sin(both)
            + side_r * ca.cos(slip)
            + side_f * ca.cos(both)
        )
        moment = front * (side_f * ca.cos(steer) + long_f * ca.sin(steer)) - rear * side_r
        return [
            speed * ca.cos(yaw - slip),
            speed * ca.sin(yaw - slip),
            forward / mass,
            u[0],
            spin - sideways / (mass * speed),
            spin,
            moment / 1752,
        ]

    def step(position, start):
        z = ca.fmin(ca.fmax(position - start, 0), 1)
        return ca.if_else(z < 0.5, 4 * z**3, 1 + 4 * (z - 1) ** 3)

    def track(t, x, u, v):
        h1, h2, h3, h4 = 1.9, 3.5, 5.55, 2.2
        low = h2 * (step(x[0], 44) - step(x[0], 70))
        high = h1 + (h3 - h1) * step(x[0], 15) + (h4 - h3) * step(x[0], 94)
        return [low + 0.75 - x[1], x[1] + 0.75 - high]

    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda *_: 1,
        path_constraints=track,
        terminal_constraints=lambda x: [sm.Equal(x[0], 140), sm.Equal(x[5], 0)],
        x0=[-30, sm.Free(0.75, 1.15), 10, 0, 0, 0, 0],
        horizon=sm.Free(5, 10),
        values=list(gears),
        min_dwell=0.3,
        control_bounds=[(-0.5, 0.5), (0, 15000), (0, 1)],
    )
