"""A `Controller` on the water network for a day, and on a small tank for 1,000 steps.

The network's pumps deliver 3% less than the model says, and its demand strays from the pattern.
Time is CPU time. Y is what the plain ISTO takes on LVF with 400 nodes.
"""

import itertools

import numpy as np
from common import Table, peak_megabytes
from hard import cpu_time
from network import LEAST_STAYS, PUMPS, forecast, network
from plain_isto import plain_isto

import switched_mdt as sm

QUARTER = 0.25
# Every so many steps, a cold solve and Y are taken beside the controller's.
COMPARED = 8


def broken_rules(applied: sm.Schedule) -> int:
    """Counted without the package's own checks. The day's last stays may still go on."""
    broken = int((np.abs(applied.edges / QUARTER - (applied.edges / QUARTER).round()) > 1e-9).sum())
    for pump in PUMPS:
        modes = zip(applied.sequence, applied.dwell_times, strict=True)
        runs = itertools.groupby(modes, lambda mode, pump=pump: getattr(mode[0], pump))
        stays = [(setting, sum(length for _, length in run)) for setting, run in runs]
        broken += sum(length < LEAST_STAYS[setting] - 1e-9 for setting, length in stays[:-1])
    return broken


def a_day_of_the_network() -> None:
    table, random, surprise = Table("closed_loop"), np.random.default_rng(0), 0.0
    controller, plant = sm.Controller(network()), network().replace(params={"delivery": 0.97})
    for step in range(96):
        surprise = 0.95 * surprise + 0.015 * random.normal()
        params = {"demand": forecast(step, surprise)}
        arguments = step * QUARTER, plant.x0, params
        plan, seconds = cpu_time(lambda arguments=arguments: controller.step(*arguments))
        cold_cost = unit = None
        if step % COMPARED == COMPARED - 1:
            cold_cost = sm.solve(controller.problem).cost
            _, unit = cpu_time(lambda: plain_isto(sm.benchmark("lvf"), 400))
        table.add(
            step=step,
            status=plan.status,
            broken_rules=broken_rules(controller.applied) if step else 0,
            cost=plan.cost,
            cold_cost=cold_cost,
            seconds=round(seconds, 3),
            y_seconds=unit and round(unit, 3),
        )
        plant = sm.advance(plant.replace(params=params), plan, QUARTER)
    table.save()
    compared = [row for row in table.rows if row["y_seconds"]]
    usual = np.median([row["seconds"] for row in table.rows])
    unit = np.median([row["y_seconds"] for row in compared])
    loss = max(row["cost"] / row["cold_cost"] - 1 for row in compared)
    print(
        f"The median step takes {usual / unit:.2f} Y. Plans cost up to {loss:.2%} more than cold."
    )


def a_thousand_steps() -> None:
    def demand(now: float) -> sm.Series:
        times = now + np.arange(7)
        return sm.Series(times, 0.4 + 0.2 * np.sin(times), kind="hold")

    plant = sm.Problem(
        dynamics=lambda t, x, u, v, p: [v - p.demand(t) * x[0]],
        running_cost=lambda t, x, u, v, p: (x[0] - 1) ** 2,
        params={"demand": demand(0)},
        x0=[1],
        horizon=6,
        values=[0, 1],
        grid=0.5,
        min_dwell=1,
        rules=[sm.MaxStarts(6, 1, per=24)],
        last_mode="free",
    )
    table, controller = Table("closed_loop_memory"), sm.Controller(plant)
    for step in range(1001):
        params = {"demand": demand(step / 2)}
        plan = controller.step(step / 2, plant.x0, params)
        plant = sm.advance(plant.replace(params=params), plan, 0.5)
        if step % 100 == 0:
            table.add(step=step, peak_megabytes=peak_megabytes())
    table.save()


if __name__ == "__main__":
    # The small plant comes first, as the network's peak of memory would hide its own.
    a_thousand_steps()
    a_day_of_the_network()
