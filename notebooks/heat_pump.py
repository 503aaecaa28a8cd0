# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A heat pump in closed loop
#
# Forecasts change and models err, so a real controller plans ahead, follows the plan for a while, and plans
# again. This is model predictive control. How do dwell times hold across those solves, and how fast can each one be?
#
# ## The model
#
# A heat pump warms a storage tank, and the tank warms a house. The pump is less efficient when the
# tank is hot or the air is cold. The price changes each hour. The room must stay between 20 and
# 22 °C. Once started, the pump must run for 1.5 hours on either level, and once stopped it must
# rest for one. All figures are invented.

# %% tags=["model"]
import numpy as np
import switched_mdt as sm

hours = np.arange(49)
morning = 0.14 * np.exp(-(((hours % 24 - 8) / 2) ** 2))
evening = 0.2 * np.exp(-(((hours % 24 - 19) / 2.5) ** 2))
price = sm.Series(hours, 0.18 + (morning + evening), kind="hold")  # per kWh
outside = sm.Series(
    hours, 3 - 4 * np.cos(2 * np.pi * (hours - 3) / 24)
)  # °C
power = {"off": 0.0, "low": 1.5, "high": 3.0}  # kW


def dynamics(t, x, u, v):
    tank, room = x[0], x[1]
    efficiency = 0.4 * (tank + 273) / (tank - outside(t) + 5)
    radiators = 0.2 * (tank - room)
    loss = 0.2 * (room - outside(t))
    return [
        (efficiency * power[v] - radiators) / 1.2,
        (radiators - loss) / 4,
    ]


house = sm.Problem(
    dynamics=dynamics,
    running_cost=lambda t, x, u, v: price(t) * power[v],
    # Stored heat has a worth, or each plan would end with a cold tank.
    terminal_cost=lambda x: -0.07 * (1.2 * x[0] + 4 * x[1] - 130),
    path_constraints=lambda t, x, u, v: [20 - x[1], x[1] - 22, x[0] - 55],
    x0=[40, 20.5],
    horizon=12,
    values=list(power),
    min_dwell={"off": 1.0, "low": 0.5, "high": 0.5},
    rules=[sm.MinDwell(1.5, ["low", "high"])],
    switch_cost={("off", "low"): 0.05, ("off", "high"): 0.05},
    # Time goes on after the horizon, so the last stay can be finished later.
    last_mode="free",
)

# %% [markdown]
# ## The loop
#
# `sm.advance` follows a solution for a while, and returns the problem that remains. It has the new
# state, the new start time, and the recent modes as `previous`, so time already served counts. On
# a real plant, put the measured state in with `.replace(x0=...)`. A new forecast goes in the same
# way, as a `dynamics` or `running_cost` that calls a new `Series`. It need only cover the horizon.
# A solution is followed by the clock, so if a solve fails, the loop can go on with the last plan.
#
# `start=` hands over the last plan. The search then only repairs and briefly improves it. It
# solves no relaxation, so a warm solution has no `gap`. If the old plan cannot
# be made feasible, a full search follows.


# %%
def one_day(problem):
    plan, sequence, dwell_times = None, [], []
    for hour in range(24):
        plan = sm.solve(problem, start=plan)
        edges = np.minimum(plan.schedule.edges, hour + 1)
        sequence += plan.schedule.sequence
        dwell_times += list(np.diff(edges))
        problem = sm.advance(problem, plan, 1.0)
    return sm.Schedule(sequence, np.round(dwell_times, 12))


applied = one_day(house)
day = sm.simulate(house.replace(horizon=24), applied)

# %% alt="Price, pump power, tank and room temperatures over a day in closed loop. The pump charges the tank before each price peak." tags=["hide-input"]
import matplotlib.pyplot as plt
from switched_mdt.results.plots import COLOURS

figure, axes = plt.subplots(
    4, sharex=True, figsize=(7, 6), layout="constrained"
)
axes[0].stairs(
    price.data[:24], hours[:25], baseline=None, color="0.3", linewidth=1.5
)
axes[1].stairs(
    [power[v] for v in applied.sequence],
    applied.edges,
    fill=True,
    color=COLOURS[2],
)
axes[2].plot(day.t, day.x[:, 0], color=COLOURS[1])
axes[3].plot(day.t, day.x[:, 1], color=COLOURS[0])
axes[3].axhspan(20, 22, color="0.92", zorder=0)
for axis, name in zip(
    axes, ["price", "pump [kW]", "tank [°C]", "room [°C]"], strict=True
):
    axis.set_ylabel(name)
axes[3].set(
    xlabel="hour", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(19.7, 22.3)
)
plt.show()

# %% [markdown]
# The pump charges the tank before each price peak, and rests through it.
#
# ## Did the rules hold?
#
# Each solve saw only its own horizon. We check the day that was really applied, as a whole.

# %%
print("rules broken:", house.replace(horizon=24).rulebook.broken(applied))
print(
    "comfort kept:",
    day.x[:, 1].min() > 19.999 and day.x[:, 1].max() < 22.001,
)

# %% [markdown]
# ## A real room
#
# So far the plant was the model, and the plan came true. A real room will sometimes be outside its
# bounds, and then no schedule is feasible. `sm.Soft` bounds put a price on that instead. This room starts too
# cold, and loses more heat than the model knows, so we also aim a little above 20 °C.

# %%
problem = house.replace(
    x0=[30, 18.5],
    path_constraints=lambda t, x, u, v: [
        sm.Soft([20.2 - x[1], x[1] - 22, x[0] - 55], price=10)
    ],
)
plant = problem.replace(
    dynamics=lambda t, x, u, v: np.add(dynamics(t, x, u, v), [0, -0.08])
)
plan, rooms = None, [plant.x0[1]]
for _ in range(16):
    plan = sm.solve(problem, start=plan)
    plant = sm.advance(plant, plan, 1.0)
    problem = sm.advance(problem, plan, 1.0).replace(x0=plant.x0)
    rooms.append(plant.x0[1])

# %% alt="The room's temperature each hour. It starts at 18.5 degrees, climbs into the comfort band and stays there." tags=["hide-input"]
axis = plt.subplots(figsize=(7, 2.4), layout="constrained")[1]
axis.plot(rooms, "o-", color=COLOURS[0], markersize=4)
axis.axhspan(20, 22, color="0.92", zorder=0)
axis.set(xlabel="hour", ylabel="room [°C]")
plt.show()

# %% [markdown]
# ## Warm against cold

# %% tags=["hide-input"]
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.chapters import data_file

runs = pd.read_csv(data_file("warm_start.csv"))
share, loss = (
    runs.warm_seconds / runs.cold_seconds,
    runs.warm_cost / runs.cold_cost - 1,
)
Markdown(f"""
`benchmarks/warm_start.py` solves each later hour of this day both ways. In the median a warm solve
takes {runs.warm_seconds.median():.2f} s and a cold one {runs.cold_seconds.median():.1f} s. Over the
day the warm solves take {runs.warm_seconds.sum() / runs.cold_seconds.sum():.0%} of the time, and
in the worst hour {share.max():.0%}. A warm plan costs {loss.mean():.2%} more on average, and
{loss.max():.1%} at most.
""")

# %% [markdown]
# ## Exercise
#
# Shorten the horizon to 4 hours. What does the day cost when the controller cannot see the evening
# peak coming?

# %% tags=["solution", "nbval-ignore-output"]
# It costs a few per cent more.
hasty = sm.simulate(
    house.replace(horizon=24), one_day(house.replace(horizon=4))
)
print(f"12 hours ahead {day.cost:.2f}, 4 hours ahead {hasty.cost:.2f}")
