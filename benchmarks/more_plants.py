"""More hard problems, each after a published one.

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


def water_towers():
    """Three pumps and four valves fill four towers for a day (Bonvin, Demassey et al., 2017)."""
    # fmt: off
    hourly = [
        [9.83, 5, 3.67, 6.5, 5.67, 7.5, 3, 3, 2, 13.5, 14, 12,
         12, 12, 12, 12.83, 15.67, 13.17, 12, 10, 11, 14, 19.5, 10.17],
        [44.83, 18, 0, 0, 0, 0, 0, 45, 51.67, 0, 0, 0,
         15.17, 103.83, 34.83, 43.83, 54.83, 51.17, 53.5, 0.67, 0, 0, 1.5, 53.5],
        [14, 13.33, 25.5, 11, 10, 10, 11, 10.33, 30.17, 17.67, 36.33, 38,
         35, 35.17, 19.33, 31.83, 23.5, 16.83, 28, 33.5, 39, 38.5, 32.67, 29.67],
        [1, 1, 8.5, 9.5, 4, 2.33, 0, 1, 0.83, 2, 2, 2,
         2, 2, 2, 3, 2, 1, 2, 3, 2, 3, 3, 2],
    ]
    # fmt: on
    demands = [sm.Series(range(24), row, "hold") for row in hourly]
    tariff = sm.Series(range(24), [0.02916] * 8 + [0.04609] * 16, "hold")

    def heads_and_volumes(t, x, u, pumps):
        flow, branch = sum(u[i] for i in range(4)), u[1] + u[2]
        main_loss = 5.425e-5 * flow**2 + 3.819e-4 * flow
        branch_loss = main_loss + 2.7996e-4 * branch**2 + 1.49576e-3 * branch
        needed = [
            50 + main_loss + 8.9535e-4 * u[0] ** 2 + 3.40436e-3 * u[0],
            50 + branch_loss + 2.23839e-3 * u[1] ** 2 + 8.51091e-3 * u[1],
            45 + branch_loss + 1.34303e-3 * u[2] ** 2 + 5.10655e-3 * u[2],
            35 + main_loss + 4.4768e-4 * u[3] ** 2 + 1.70218e-3 * u[3],
        ]
        head = 63.0796 - 0.0064085 * (flow / max(pumps, 1)) ** 2
        lacking = [needed[i] + x[i] / 80 - head if pumps else -1 for i in range(4)]
        return [*lacking, *(100 - x[i] for i in range(4)), *(x[i] - 300 for i in range(4))]

    def bill(t, x, u, pumps):
        flow = sum(u[i] for i in range(4))
        return tariff(t) * (3.81101 * pumps + 0.09627 * (pumps > 0) * flow)

    return sm.Problem(
        dynamics=lambda t, x, u, pumps: [(pumps > 0) * u[i] - demands[i](t) for i in range(4)],
        running_cost=bill,
        path_constraints=heads_and_volumes,
        control_bounds=[(0, 100)] * 4,
        x0=[100] * 4,
        horizon=24,
        values=[0, 1, 2, 3],
        min_dwell=1,
    )


def glider():
    """A hang glider flies as far as it can through a thermal (Bulirsch et al., 1993)."""

    def dynamics(t, x, u, lift):
        off_centre = (x[0] / 100 - 2.5) ** 2
        climb = x[3] - 2.5 * (1 - off_centre) * ca.exp(-off_centre)
        force = 0.5 * 1.13 * 14 / 100 * ca.sqrt(x[2] ** 2 + climb**2)
        drag = 0.034 + 0.069662 * lift**2
        return [
            x[2],
            x[3],
            -force * (lift * climb + drag * x[2]),
            force * (lift * x[2] - drag * climb) - 9.81,
        ]

    end = {1: 900, 2: 13.23, 3: -1.288}
    return sm.Problem(
        dynamics=dynamics,
        terminal_cost=lambda x: -x[0],
        terminal_constraints=lambda x: [sm.Equal(x[i], target) for i, target in end.items()],
        x0=[0, 1000, 13.23, -1.288],
        horizon=sm.Free(50, 200),
        values=[0.35, 0.7, 1.05, 1.4],
        min_dwell=2,
    )


def truck():
    """A truck parks two trailers, at full speed ahead or in reverse (Vanroye et al., 2023)."""

    def dynamics(t, x, u, speed):
        first, second = x[2] - x[3], x[3] - x[4]
        turn0 = speed / 0.4 * ca.tan(u[0])
        turn1 = (speed * ca.sin(first) - 0.1 * ca.cos(first) * turn0) / 1.1
        speed1 = speed * ca.cos(first) + 0.1 * ca.sin(first) * turn0
        turn2 = (speed1 * ca.sin(second) - 0.2 * ca.cos(second) * turn1) / 0.8
        speed2 = speed1 * ca.cos(second) + 0.2 * ca.sin(second) * turn1
        return [speed2 * ca.cos(x[4]), speed2 * ca.sin(x[4]), turn0, turn1, turn2]

    square = np.pi / 2
    end = 0, -2, square, square, square
    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: 1 + (x[2] - x[3]) ** 2 + (x[3] - x[4]) ** 2,
        path_constraints=lambda t, x, u, v: [
            side * (x[i] - x[i + 1]) - square for i in (2, 3) for side in (1, -1)
        ],
        terminal_constraints=lambda x: [sm.Equal(x[i], target) for i, target in enumerate(end)],
        control_bounds=[(-np.pi / 6, np.pi / 6)],
        x0=[0] * 5,
        horizon=sm.Free(10, 120),
        values=[-0.2, 0.2],
        min_dwell=3,
    )
