"""Problems for the measurements in this folder. None of them is known to the package."""

from pathlib import Path

import casadi as ca
import numpy as np

import switched_mdt as sm


def random_problem(seed: int, states: int | None = None) -> sm.Problem:
    """A weakly damped nonlinear plant that tracks a sine: 2 to 4 values, 2 to 6 states."""
    rng = np.random.default_rng(seed)
    values, drawn_states = rng.integers(2, 5), rng.integers(2, 7)
    states = states or drawn_states
    horizon = rng.choice([6.0, 8.0, 10.0, 12.0])

    def matrix(size: float) -> np.ndarray:
        return size * rng.normal(size=(states, states)) / np.sqrt(states)

    spin = matrix(0.9)
    shared = spin - spin.T - np.diag(rng.uniform(0.05, 0.6, states))
    linear = [shared + matrix(0.25) for _ in range(values)]
    push = rng.normal(size=(values, states))
    push -= push.mean(axis=0) * rng.uniform(0.5, 1)
    bend, weights = matrix(0.4), rng.uniform(0.1, 2, states)
    amplitude, pace = rng.uniform(0, 0.8), rng.uniform(0.4, 1.5)
    return sm.Problem(
        dynamics=lambda t, x, u, v: linear[v] @ x + push[v] + bend @ ca.tanh(x),
        running_cost=lambda t, x, u, v: (
            weights[0] * (x[0] - amplitude * ca.sin(pace * t)) ** 2
            + ca.dot(weights[1:], x[1:, 0] ** 2)
        ),
        x0=rng.normal(size=states),
        horizon=horizon,
        values=range(values),
        min_dwell=round(horizon * rng.uniform(0.03, 0.12), 2),
    )


def small_plant(seed: int) -> sm.Problem:
    """One or two states. By the seed it is plain, or has uneven rules, or has constraints."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, 1 if seed % 4 == 1 else 2)
    if seed % 3 == 1:
        dwell = {value: problem.min_dwell * rng.uniform(0.5, 1.5) for value in problem.values}
        return problem.replace(min_dwell=dwell, switch_cost=rng.uniform(0, 0.05), previous=(0, 0.1))
    if seed % 3 == 2:
        # This schedule keeps them, so there is one.
        cycle = sm.Schedule(np.arange(6) % len(problem.values), np.full(6, problem.horizon / 6))
        first = sm.simulate(problem, cycle).x[:, 0]
        room = 0.05 * np.ptp(first)
        return problem.replace(
            path_constraints=lambda t, x, u, v: [x[0] - first.max() - room],
            terminal_constraints=lambda x: [first[-1] - room - x[0]],
        )
    return problem


def heated_rod(states: int = 20) -> sm.Problem:
    """A radiating rod with a heater at each end, whose middle should follow a sine."""

    def dynamics(t, x, u, v):
        padded = ca.vertcat(x[0], x, x[-1])
        change = 8 * (padded[:-2] - 2 * x + padded[2:]) - 0.1 * x - 0.05 * x**3
        change[0] += 4 * (v == "left")
        change[-1] += 5 * (v == "right")
        return change

    return sm.Problem(
        dynamics=dynamics,
        running_cost=lambda t, x, u, v: ca.sumsqr(x - 0.6 - 0.2 * ca.sin(t)) / states,
        x0=np.linspace(0.3, 0.7, states),
        horizon=10,
        values=["off", "left", "right"],
        min_dwell=0.4,
    )


def heat_pump() -> sm.Problem:
    """The plant of the book's chapter on the closed loop, from that chapter's own cell."""
    import jupytext  # noqa: PLC0415  (the tests use this file without the book's tools)

    notebook = jupytext.read(Path(__file__).parents[1] / "notebooks/heat_pump.py")
    (cell,) = (cell for cell in notebook.cells if "model" in cell.metadata.get("tags", ()))
    exec(cell.source, names := {})
    return names["house"]


def controlled_problem(seed: int) -> sm.Problem:
    """A random plant with a continuous control: tanks, an oscillator or a room, by the seed."""
    rng = np.random.default_rng(seed)
    gain, level, pace, price = rng.uniform([3, 1.5, 0.6, 0.5], [12, 3, 1.4, 1.5])

    def tanks(t, x, u, v):
        outflow = ca.sqrt(x + 0.001)
        return [gain * v + u[0] - outflow[0], outflow[0] - outflow[1]]

    def oscillator(t, x, u, v):
        return [x[1], gain / 3 * (v - 1) + u[0] - x[0] - 0.3 * x[1] * (1 + x[0] ** 2)]

    def room(t, x, u, v):
        return [gain * v + u[0] - 1.5 * (x[0] - x[1]), 0.7 * x[0] - 1.2 * x[1]]

    def miss(t, state):
        return (state - level - 0.5 * ca.sin(pace * t)) ** 2

    dynamics, cost, values, bounds = [
        (tanks, lambda t, x, u, v: 100 * miss(t, x[1]) + gain * v + price * u[0], 2, (0, 10)),
        (oscillator, lambda t, x, u, v: miss(t, x[0] + level) + price * u[0] ** 2, 3, (-1, 1)),
        (room, lambda t, x, u, v: 10 * miss(t, x[1]) + gain * v + price * u[0] ** 2, 2, (0, 4)),
    ][seed % 3]
    return sm.Problem(
        dynamics=dynamics,
        running_cost=cost,
        x0=rng.uniform(1, 3, 2),
        horizon=10,
        values=range(values),
        min_dwell=round(rng.uniform(0.2, 0.9), 2),
        control_bounds=[bounds],
    )


def walled_plant(seed: int) -> sm.Problem:
    """Two states between limits that good schedules touch or graze. Odd seeds have a grid."""
    rng = np.random.default_rng(seed)
    price, drag = sm.Series(range(8), rng.integers(1, 9, 8), "hold"), rng.choice([0, 0.2, 0.5])
    spring, reach, speed = rng.choice([0, 0, 0.5]), rng.choice([1, 1.5, 2]), rng.choice([1, 1.2, 2])
    worth, goal = rng.uniform(4, 12), rng.choice([0, 0.5 * reach])
    soft = (lambda g: [sm.Soft(g, 1000)]) if seed % 5 == 4 else list
    return sm.Problem(
        dynamics=lambda t, x, u, v: [x[1], v - drag * x[1] - spring * x[0]],
        running_cost=lambda t, x, u, v: abs(v) * price(t),
        terminal_cost=lambda x: -worth * x[0],
        path_constraints=lambda t, x, u, v: soft(
            [-x[0], x[0] - reach, x[1] - speed, -speed - x[1]]
        ),
        terminal_constraints=lambda x: soft([goal - x[0]]),
        x0=[0, 0],
        horizon=8,
        values=[-1, 0, 1],
        **({"grid": 1} if seed % 2 else {"min_dwell": rng.choice([0.5, 1])}),
    )
