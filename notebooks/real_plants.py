# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Rules, constraints and data
#
# Real plants ask for more than one minimum dwell time. How do you say what yours needs?
# The default search honours everything on this page. [Choosing a method](../book/methods.md) lists what the other
# methods do.
#
# ## Switching rules
#
# | Write | To say |
# |---|---|
# | `MinDwell(d, values)` | each unbroken stay within the group lasts at least `d` |
# | `MaxDwell(d, values)` | each such stay lasts at most `d` |
# | `MaxSwitches(n)` | the value changes at most `n` times |
# | `MaxStarts(n, values)` | the group is entered at most `n` times |
# | `TimeOn(values, least, most)` | the time in the group adds up to that; it needs a `grid`. Both take `per=24`, to count by the day. |
# | `Forbid(a, b)` | the value never goes straight from `a` to `b`; each may be a list |
# | `Unavailable(values, start, stop)` | none of the values is in force between those times; `stop` may be left out |
# | `switch_cost=c` | each switch adds `c` to the cost; `{(a, b): c}` prices them singly |
# | `previous=(v, elapsed)` | `v` has been in force that long; leaving it is a switch |
# | `last_mode="free"` | the horizon may cut the last stay short |
#
# Here is the fishery under one change at a time.

# %% alt="The fishery's schedule under five sets of rules, as bars. A limit or a price on switches leaves one trip, and a maximum dwell time splits it."
import textwrap

import casadi as ca
import matplotlib.pyplot as plt
import switched_mdt as sm
from switched_mdt.results.plots import plot_timelines

fishery = sm.benchmark("lvf")
variants = {
    "as it is": {},
    "MaxDwell(0.9, [1])": {"rules": [sm.MaxDwell(0.9, [1])]},
    "MaxSwitches(2)": {"rules": [sm.MaxSwitches(2)]},
    "switch_cost=0.05": {"switch_cost": 0.05},
    "previous=(1, 0.2)": {"previous": (1, 0.2)},
}
solutions = {
    name: sm.solve(fishery.replace(**change))
    for name, change in variants.items()
}
for name, solution in solutions.items():
    print(f"{name:20}{solution.cost:.4f}")
plot_timelines(
    {name: s.schedule for name, s in solutions.items()}, fishery.values
)
plt.show()

# %% [markdown]
# If rules leave no schedule at all, the error names the ones that conflict, and no others.

# %%
try:
    sm.solve(fishery.replace(rules=[sm.MaxDwell(2), sm.MaxSwitches(3)]))
except sm.SolveError as error:
    print(textwrap.fill(str(error), 72))

# %% [markdown]
# ## Several switches, and windows
#
# `sm.Switches` names each actuator and lists its settings. `v` is then a named tuple. `min_dwell`
# and `switch_cost` are keyed by name, and one switch's move does not restart another's clock.
# `previous` may be keyed so too, as in `{"pump": (1, 0.5), "valve": ("shut", 3)}`.
# `where` lists the matching values, for any rule. Here the pump may not run from 4 to 6.

# %% alt="A tank's level, with one lane for the pump and one for the valve. The pump is off from 4 to 6."
inputs = sm.Switches(pump=[0, 1], valve=["shut", "half", "open"])
outflow = {"shut": 0, "half": 0.3, "open": 0.8}
tank = sm.Problem(
    dynamics=lambda t, x, u, v: [
        v.pump - outflow[v.valve] - 0.3 - 0.3 * ca.sin(t / 2)
    ],
    running_cost=lambda t, x, u, v: x[0] ** 2 + 0.05 * v.pump,
    x0=[0],
    horizon=12,
    values=inputs,
    min_dwell={"pump": {1: 2.0, 0: 1.0}, "valve": 0.7},
    rules=[sm.Unavailable(inputs.where(pump=1), 4, 6)],
)
sm.solve(tank).plot(["level"])
plt.show()

# %% [markdown]
# ## Path and terminal constraints
#
# `path_constraints(t, x, u, v)` and `terminal_constraints(x)` return lists of expressions to keep
# at or below 0. An equality at the end is `sm.Equal(a, b)`. Path constraints hold between the nodes
# too: the solve adds points wherever the accurate simulation breaks one. The Egerstedt problem keeps
# $x_1 \ge 0.4$, with `lambda t, x, u, v: [0.4 - x[0]]`.

# %% alt="The Egerstedt problem's two states. The first touches the shaded bound at 0.4 and never crosses it."
bounded = sm.solve(sm.benchmark("egerstedt"))
print(f"cost {bounded.cost:.4f}, least x1 {bounded.x[:, 0].min():.4f}")
bounded.plot().axes[0].axhspan(0.3, 0.4, color="0.85")
plt.show()

# %% [markdown]
# ## Soft limits
#
# `sm.Soft(g, price)` lets $g \le 0$ be broken for `price` times the excess. In a path constraint
# that is integrated over time. It is part of `cost`, and `soft_cost` says how much. Here the
# fishery should end with at least 1.1 prey. A low price is paid, and a high one is avoided.

# %%
for fine in 0.1, 10:
    soft = sm.solve(
        fishery.replace(
            min_dwell=0.2,
            terminal_constraints=lambda x, fine=fine: [
                sm.Soft(1.1 - x[0], price=fine)
            ],
        )
    )
    print(
        f"price {fine:4}: cost {soft.cost:.3f}, soft {soft.soft_cost:.3f},",
        f"prey {soft.x[-1, 0]:.2f}",
    )

# %% [markdown]
# ## Measured data
#
# `sm.Series` turns a table into a function of time. Here a pump must keep a reservoir between its
# limits against a changing demand, and leave it at least as full as it began. The price holds for each
# hour. Both series are invented.

# %% alt="The reservoir's level, the price and the pump's schedule. The pump runs in the cheap hours."
price = sm.Series(
    range(12), [9, 8, 8, 12, 20, 26, 24, 15, 10, 11, 22, 25], kind="hold"
)
demand = sm.Series([0, 3, 5, 8, 12], [0.2, 0.3, 0.9, 0.4, 0.6])
reservoir = sm.Problem(
    dynamics=lambda t, x, u, v: [1.2 * (v == "on") - demand(t)],
    running_cost=lambda t, x, u, v: price(t) * (v == "on"),
    path_constraints=lambda t, x, u, v: [0.5 - x[0], x[0] - 3],
    terminal_constraints=lambda x: [1 - x[0]],
    x0=[1],
    horizon=12,
    values=["off", "on"],
    min_dwell=1,
)
plan = sm.solve(reservoir)
print(f"cost {plan.cost:.1f}")
axis = plan.plot(["level"]).axes[0]
axis.plot(
    plan.t,
    price(plan.t) / 10,
    color="0.5",
    linestyle="--",
    label="price / 10",
)
axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
plt.show()

# %% [markdown]
# Call a series on `t` itself. The integration steps then end on the data's times, and a switch can
# sit exactly on a jump in price. So it can on a jump that you write as a comparison of `t`, such as
# `casadi.if_else(t < 7, 1, 3)`.
#
# ## Dated data
#
# `sm.Series.from_pandas` takes a column with a time index. You say when the problem's clock reads 0,
# and what its unit is. It counts the time that really passes, so this day, on which the clocks go
# back, has 25 hours. A gap or a missing number is refused by its date.

# %%
import pandas as pd

index = pd.date_range(
    "2025-10-26", "2025-10-26 23:00", freq="h", tz="Europe/Berlin"
)
column = pd.Series(20.0 + 10 * (index.hour >= 17), index)
tariff = sm.Series.from_pandas(
    column, origin="2025-10-26", unit="h", kind="hold"
)
print(f"{tariff.end:g} hours; at t = 17.5 the price is {tariff(17.5):g}")
try:
    sm.Series.from_pandas(column.drop(index[9]), "2025-10-26", "h")
except sm.ProblemError as error:
    print(textwrap.fill(str(error), 72))

# %% [markdown]
# A schedule goes back to dates in the same way. Its first mode lasts four hours, though the clock
# moves on by three.

# %%
plan = sm.Schedule(["on", "off"], [4, 21])
plan.to_pandas(origin="2025-10-26", unit="h", tz="Europe/Berlin")

# %% [markdown]
# ## Stiff models
#
# A very fast state would force RK4 into tiny steps. The package estimates the fastest rate before
# it solves, and turns to Radau collocation when that pays. `integrator=` overrides the choice. Here
# the tank's inflow follows the pump almost at once.

# %%
tanks = sm.benchmark("dts")
lagged = tanks.replace(
    dynamics=lambda t, x, u, v: [
        *tanks.dynamics(t, x, u, x[2]),
        1e4 * (v - x[2]),
    ],
    x0=[2, 2, 2],
)
stiff = sm.solve(lagged, "isto")
print(f"{stiff.stats.integrator}: cost {stiff.cost:.2f}")

# %% [markdown]
# ## Exercise
#
# A rule is one class. Subclass `sm.Rule`, and write `allows(self, sequence)` so that the fleet
# goes out at most once. Compare the cost with that of `MaxSwitches(2)`.


# %% tags=["solution"]
# The same cost: the best schedule with two switches is one trip.
class OneTrip(sm.Rule):
    def allows(self, sequence):
        return list(sequence).count(1) <= 1


once = sm.solve(fishery.replace(rules=[OneTrip()]))
print(f"{once.cost:.4f} and {solutions['MaxSwitches(2)'].cost:.4f}")
