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
# A plant needs an input even when no plan keeps its constraints. With hard bounds, an open window is enough
# for that. The controller then plans the quickest way back, whatever that costs, and says so.

# %%
controller = sm.Controller(house)
controller.step(0, [40, 20.5])
plan = controller.step(1, [38, 19.0])
print(plan.status, controller.value)

# %% [markdown]
# | What happens | What `step` does |
# |---|---|
# | No plan keeps the constraints | Keeps the rules, and breaks the constraints least, by how far and for how long. A limit that still holds gives way last. The status is `recovering`. |
# | The solve fails, or finds nothing within `time_limit` | Returns the rest of the last plan, with the status `fallback`. |
# | The same, and the last plan has run out or no longer keeps the rules | Raises `SolveError`. The next step may succeed. |
# | A forecast is shorter than the horizon | Plans to the end of the data, with a note. Terminal costs and constraints then apply there. |
# | A sensor gives NaN, the data end before the next tick, or a listed `grid` has ended | Raises `ProblemError`, and changes nothing. |
# | A unit is out for a while | Takes `rules=[sm.Unavailable(...)]`, which hold until another list replaces them. `controller.time_of(date)` gives the times. |
# | After a trip or an outage the rules cannot all be kept | Eases one as little as will do, with a note: first the `least` of `TimeOn`, then a maximum, then a minimum stay. |
#
# `controller.log` has each step's status, time and notes.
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
# ## On a real clock
#
# A real loop wakes a little late, speaks in dates, and is restarted now and then. With an `origin`, a step takes a
# date and dated forecasts, and a day's three starts are counted from local midnight. This day has 25
# hours, as the clocks go back. The house is again 3 degrees colder than forecast.

# %%
import tempfile
from pathlib import Path

import pandas as pd

clock = {"origin": "2025-10-26", "unit": "h", "tz": "Europe/Berlin"}
dates = pd.date_range("2025-10-26", periods=49, freq="h", tz=clock["tz"])
model = soft.replace(x0=house.x0, previous=("off", 9))
cold = model.replace(params={"outside": sm.Series(hours, outside.data - 3)})

controller, plant = sm.Controller(model, **clock), cold
with tempfile.TemporaryDirectory() as folder:
    for tick in pd.date_range(dates[0], dates[25], freq="15min"):
        error = -3 * 0.9 ** np.abs(hours - controller.time_of(tick))
        controller.step(
            tick + pd.Timedelta("2s"),
            {"tank": plant.x0[0], "room": plant.x0[1]},
            params={"outside": pd.Series(outside.data + error, dates)},
        )
        held = sm.Schedule([controller.value], [0.25])
        plant = sm.advance(plant, held, 0.25)
        controller.save(state := Path(folder) / "state.json")
        if tick == dates[12]:  # a restart
            controller = sm.Controller(model, **clock)
            controller.restore(state)

# %% tags=["nbval-ignore-output"]
controller.to_pandas().round({"tank": 1, "room": 1, "cost": 2}).head(3)

# %% alt="Tank and room temperatures and the pump's level over the day, against local time. The pump charges the tank before the morning and the evening peak of the price."
controller.plot()
plt.show()

# %% [markdown]
# Dwell times and starts are counted from what the controller books, so it books only what happened.
#
# | A step | is booked so |
# |---|---|
# | is less than a tenth of a cell from a tick | It is that tick's step. In a loop much quicker than the grid, only the nearest step is. |
# | is later than that, or follows a missed one | The relay has held its value. A switch that was due may be made at once, off the grid. |
# | comes twice | The first one's switch stands. Only exactly the same `t`, with no `value=`, replaces it. |
# | reports the value from before a switch | The switch was never made. It was made and the unit has tripped if the measured state is nearer to that, or if the state says nothing and the last step had no `value=`. |
# | reports any other value that was not planned | The unit has tripped at that step. |
#
# The first loops on this page step once an hour, and their plant makes the plan's switches in between.
# The controller takes a plant to hold its value only if the steps come at each tick. `follows_plan=` settles it either way.
# A relay that holds through a missed step can overrun a maximum or an outage by that time, and nothing can mend that.

# %% tags=["hide-input"]
loops = pd.read_csv(data_file("real_clock.csv"))
Markdown(f"""
`benchmarks/real_clock.py` runs {len(loops)} random loops of 200 ticks on a pool pump and two tanks, under dwell times,
`MaxStarts` and `TimeOn`. They have jitter of 1 ms to 30 s, day-ahead prices, a change of the clocks, {loops.misses.sum()} late or missed steps,
{loops.repeats.sum()} repeated ones, {loops.trips.sum()} trips, {loops.outages.sum()} outages and {loops.restarts.sum()} restarts.
By the relay's own record, trips broke {loops.broken_by_trips.sum()} rules and overdue steps {loops.broken_by_waits.sum()}.
{loops.broken_otherwise.sum()} were broken otherwise, and `applied` equals that record in {loops.applied_is_record.sum()} loops.
The relay does just what it does on an exact clock in {loops.same_with_jitter.sum()} loops with jitter alone, and in
{loops.same_with_restarts.sum()} with restarts alone.
""")

# %% [markdown]
# ## What did we save?
#
# `controller.costs` is what the applied inputs have cost, with the price of the `Soft` bounds. To judge the bill, run a plain thermostat on
# the same cold house. It keeps the same minimum run and rest, and may start as often as it likes. It gets its best case: of
# both levels and eleven set points, the cheapest that keeps the room above 20 °C. Each side is credited with the heat that it leaves stored.


# %% tags=["nbval-ignore-output"]
def thermostat(level, set_point):
    plant, values, held = cold, ["off"], np.inf
    for _ in range(100):
        wanted = level if plant.x0[1] < set_point else "off"
        may_switch = held >= (1.0 if values[-1] == "off" else 1.5)
        values.append(wanted if may_switch else values[-1])
        held = 0.25 + (held if values[-1] == values[-2] else 0)
        plant = sm.advance(plant, sm.Schedule(values[-1:], [0.25]), 0.25)
    return sm.Schedule(values[1:], [0.25] * 100)


def account(schedule):
    run = sm.simulate(cold.replace(horizon=25), schedule)
    bill = run.costs.running + run.costs.switching
    return {
        "bill": bill,
        "less stored heat": bill + house.terminal_cost(run.x[-1], None),
        "coldest": run.x[:, 1].min(),
    }


tried = [
    account(thermostat(level, set_point))
    for level in running
    for set_point in np.linspace(20, 21, 11)
]
rival = min(
    (row for row in tried if row["coldest"] >= 20),
    key=lambda row: row["less stored heat"],
)
ours = account(controller.applied)
saving = 1 - ours["less stored heat"] / rival["less stored heat"]
print(pd.DataFrame([rival, ours], ["thermostat", "controller"]).round(2))
print(f"The controller saves {saving:.0%}.")

# %% tags=["remove-cell"]
assert saving > 0.05
assert ours["coldest"] >= 20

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
