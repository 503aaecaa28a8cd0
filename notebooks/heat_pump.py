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
# again. This is model predictive control. Each plan sees only its own horizon. How do the switching
# rules hold across plans, and what happens when the plant does not do as it is told?
#
# ## The model
#
# A heat pump warms a storage tank, and the tank warms a house. The pump is less efficient when the
# tank is hot or the air is cold. The price changes each hour. The room must stay between 20 and
# 22 °C. Once started, the pump must run for 1.5 hours on either level, and once stopped it must
# rest for one. It may start three times a day, and switches only on the quarter hour. All figures
# are invented.
#
# What will change from plan to plan goes in `params`, and the functions read it from `p`.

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
running = ["low", "high"]


def dynamics(t, x, u, v, p):
    tank, room = x[0], x[1]
    efficiency = 0.4 * (tank + 273) / (tank - p.outside(t) + 5)
    radiators = 0.2 * (tank - room)
    loss = 0.2 * (room - p.outside(t))
    return [
        (efficiency * power[v] - radiators) / 1.2,
        (radiators - loss) / 4,
    ]


house = sm.Problem(
    dynamics=dynamics,
    running_cost=lambda t, x, u, v, p: p.price(t) * power[v],
    # Stored heat has a worth, or each plan would end with a cold tank.
    terminal_cost=lambda x, p: -0.07 * (1.2 * x[0] + 4 * x[1] - 130),
    path_constraints=lambda t, x, u, v, p: {
        "too cold": 20 - x[1],
        "too warm": x[1] - 22,
        "tank too hot": x[0] - 55,
    },
    params={"price": price, "outside": outside},
    state_names=["tank", "room"],
    x0=[40, 20.5],
    horizon=12,
    values=list(power),
    grid=0.25,
    min_dwell={"off": 1.0, "low": 0.5, "high": 0.5},
    rules=[sm.MinDwell(1.5, running), sm.MaxStarts(3, running, per=24)],
    switch_cost={("off", "low"): 0.05, ("off", "high"): 0.05},
    # Time goes on after the horizon, so the last stay can be finished later.
    last_mode="free",
)

# %% [markdown]
# ## The loop
#
# A plan that forgot the past would stop a pump that has just started, and spend the day's starts
# again each hour. `sm.Controller` remembers. Its `step` takes the time and the measured state, and
# returns a verified plan from then on. Here the model stands in for the house: `sm.advance` follows
# the plan for an hour.


# %%
def one_day(problem):
    controller, plant = sm.Controller(problem), problem
    for hour in range(25):
        plan = controller.step(hour, plant.x0)
        plant = sm.advance(plant, plan, 1.0)
    return controller.applied


applied = one_day(house)
day = sm.simulate(house.replace(horizon=24), applied)

# %% alt="Price, pump power, tank and room temperatures over a day in closed loop. The pump charges the tank before each price peak." tags=["hide-input"]
import matplotlib.pyplot as plt
from switched_mdt.results.plots import COLOURS


def draw_pump(axis, schedule):
    levels = [power[v] for v in schedule.sequence]
    axis.stairs(levels, schedule.edges, fill=True, color=COLOURS[2])
    axis.set_ylabel("pump [kW]")


def draw_room(axis, t, room):
    axis.plot(t, room, color=COLOURS[0])
    axis.axhspan(20, 22, color="0.92", zorder=0)
    axis.set(xlabel="hour", ylabel="room [°C]", xlim=(0, t[-1]))
    axis.set_xticks(np.arange(0, t[-1] + 1, 3))


figure, axes = plt.subplots(
    4, sharex=True, figsize=(7, 6), layout="constrained"
)
axes[0].stairs(
    price.data[:24], hours[:25], baseline=None, color="0.3", linewidth=1.5
)
axes[0].set_ylabel("price")
draw_pump(axes[1], applied)
axes[2].plot(day.t, day.x[:, 0], color=COLOURS[1])
axes[2].set_ylabel("tank [°C]")
draw_room(axes[3], day.t, day.x[:, 1])
plt.show()

# %% [markdown]
# The pump charges the tank before each price peak, and rests through it. No plan saw the whole day,
# so we check what was really applied.

# %%
print("rules broken:", house.replace(horizon=24).rulebook.broken(applied))
print(
    "comfort kept:",
    day.x[:, 1].min() > 19.999 and day.x[:, 1].max() < 22.001,
)

# %% [markdown]
# ## A real house
#
# So far the plan came true. A real room will sometimes be outside its bounds, and then no schedule
# is feasible. `sm.Soft` bounds put a price on that instead. This room starts too cold, and we aim
# a little above 20 °C.
#
# Two more things go wrong. The weather is 3 degrees colder than forecast, so each step corrects the
# forecast by the error that it sees now. And after an hour, within its minimum run, the pump trips.
# `value=` tells the controller what is really in force.

# %%
soft = house.replace(
    x0=[30, 18.5],
    path_constraints=lambda t, x, u, v, p: [
        sm.Soft([20.2 - x[1], x[1] - 22, x[0] - 55], price=10)
    ],
)
plant = soft.replace(params={"outside": sm.Series(hours, outside.data - 3)})
controller, rooms = sm.Controller(soft), []
for hour in range(16):
    error = -3 * 0.9 ** np.abs(hours - hour)
    plan = controller.step(
        hour,
        plant.x0,
        params={"outside": sm.Series(hours, outside.data + error)},
        value="off" if hour == 1 else None,
    )
    rooms.append(plant.x0[1])
    plant = sm.advance(plant, plan, 1.0)

print(controller.log[1].notes[-1])

# %% alt="Pump power and room temperature. The pump trips after an hour, rests for one, and starts again. The room climbs from 18.5 degrees into the comfort band and stays there." tags=["hide-input"]
figure, axes = plt.subplots(
    2, sharex=True, figsize=(7, 3.6), layout="constrained"
)
draw_pump(axes[0], controller.applied)
axes[0].annotate("trip", (1, 3), (1.1, 2.6))
draw_room(axes[1], hours[:16], rooms)
plt.show()

# %% [markdown]
# The trip broke the minimum run, and nothing can mend that. The rules bind from there on: the pump
# rests for its hour, cold as the room is, and the new start counts as one of the three.
#
# ## When a step goes wrong
#
# A plant needs an input even when there is no new plan. With hard bounds, an open window is enough
# for that. The controller then goes on with the last plan, and says so.

# %%
controller = sm.Controller(house)
controller.step(0, [40, 20.5])
plan = controller.step(1, [38, 19.0])
print(
    plan.status,
    "from",
    plan.schedule.edges[0],
    "to",
    plan.schedule.edges[-1],
)

# %% [markdown]
# | What happens | What `step` does |
# |---|---|
# | The solve fails, or finds nothing within `time_limit` | Returns the rest of the last plan. Its notes give the reason, and name any constraint that it breaks. |
# | The same, and the last plan has run out or does not fit a trip | Raises `SolveError`. The next step may succeed. |
# | A sensor gives NaN, or a forecast ends too soon | Raises `ProblemError`, and changes nothing. |
# | After a trip the rules cannot all be kept, as when a standby pump must cut its rest short | Eases a stay under way, or today's count of starts, as little as will do. A note says which. |
# | The program restarts | Goes on from `pickle.loads`, if you saved `pickle.dumps(controller)`. |
#
# `controller.log` has a record of each step, and `pandas.DataFrame(controller.log)` makes it a table.
#
# ## A charge on the peak
#
# Some tariffs also charge for the highest power drawn. Write that as a state that never moves, is
# `sm.Free`, bounds the power, and has a price. A peak that has been reached is paid for, so later
# plans may use it at no cost, and may still exceed it. The controller carries it as a floor.

# %%
metered = house.replace(
    dynamics=lambda t, x, u, v, p: [*dynamics(t, x, u, v, p), 0],
    terminal_cost=lambda x, p: house.terminal_cost(x, p) + 0.5 * x[2],
    path_constraints=lambda t, x, u, v, p: {
        **house.path_constraints(t, x, u, v, p),
        "above the peak": power[v] - x[2],
    },
    x0=[40, 20.5, sm.Free(0, 5)],
    state_names=["tank", "room", "peak"],
)
controller = sm.Controller(metered)
# A bath drains the tank in the first hour, and the pump has to catch up.
for hour, measured in enumerate([[40, 20.5], [27, 20.9], [33, 20.7]]):
    plan = controller.step(hour, measured)
    floor = controller.problem.x0[2].low
    print(
        f"hour {hour}: reached {floor:.1f} kW, planned {plan.x[0, 2]:.1f} kW"
    )

# %% [markdown]
# ## What is inside
#
# A step moves the problem along the last plan, as `sm.advance` does, and calls `sm.solve` with that
# plan as its `start`. You can call the two yourself. The start is what makes a step quick.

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
`benchmarks/warm_start.py` solves each later hour of the house's day both ways. In the median a warm solve
takes {runs.warm_seconds.median():.2f} s and a cold one {runs.cold_seconds.median():.1f} s. Over the
day the warm solves take {runs.warm_seconds.sum() / runs.cold_seconds.sum():.0%} of the time, and
in the worst hour {share.max():.0%}. A warm plan costs {loss.mean():.2%} more on average, and
{loss.max():.1%} at most.
""")

# %% tags=["hide-input"]
steps = pd.read_csv(data_file("closed_loop.csv"))
memory = pd.read_csv(
    data_file("closed_loop_memory.csv"), index_col="step"
).peak_megabytes
excess = steps.cost / steps.cold_cost - 1
Markdown(f"""
`benchmarks/closed_loop.py` runs a water network of three pumps and two tanks for {len(steps)} steps of 15 minutes,
with pumps that deliver 3% less than its model says. {steps.status.isin(["fallback", "failed"]).sum()} steps fail, and
{steps.broken_rules.max()} rules are broken. The median step takes {steps.seconds.median():.2f} s, which is
{steps.seconds.median() / steps.y_seconds.median():.2f} of what the plain ISTO takes on LVF. Each eighth plan is set beside a cold
solve, and costs {excess.mean():.1%} more on average and {excess.max():.1%} at most. That network helped to choose the
beams' settings, so this is no blind test. On a small tank the process holds {memory[100]} MB after 100 steps,
{memory[500]} MB after 500, and {memory[1000]} MB after 1,000.
""")

# %% [markdown]
# ## Exercise
#
# Shorten the horizon to 4 hours. What does the day cost when the controller cannot see the evening
# peak coming?

# %% tags=["solution", "nbval-ignore-output"]
hasty = sm.simulate(
    house.replace(horizon=24), one_day(house.replace(horizon=4))
)
print(f"12 hours ahead {day.cost:.2f}, 4 hours ahead {hasty.cost:.2f}")
