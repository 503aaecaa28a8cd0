# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Your own problem
#
# To use the package on your plant, you write two Python functions and list the values. This chapter
# goes from an empty cell to a checked schedule, for a cold store.
#
# ## The plant
#
# A compressor cools a tank of brine. It is `"off"`, on `"eco"`, or on `"boost"`, which cools more
# for each hour but less for each kilowatt-hour. A pump, whose speed $u$ is continuous, carries the
# cold to the room. The afternoon sun warms the room, which should stay at 4 °C, with the
# brine near −1 °C. The figures are invented.
#
# ## Write the functions
#
# The dynamics and the running cost are functions of `(t, x, u, v)`. The value `v` is an ordinary
# Python object, so it can be a label and you can look it up or test it with `if`. The other three
# are symbols, so use CasADi's or NumPy's mathematics on them, such as `ca.sin(t)` or `x @ Q @ x`.

# %%
import casadi as ca
import matplotlib.pyplot as plt
import switched_mdt as sm

COOLING = {"off": 0, "eco": 5, "boost": 9}  # kW of cold
POWER = {"off": 0, "eco": 1, "boost": 3}  # kW of electricity


def dynamics(t, x, u, v):
    room, brine = x[0], x[1]
    outside = 20 + 8 * ca.sin(ca.pi * t / 12)
    carried = u[0] * (room - brine)
    leak = 0.05 * (outside - brine)
    return [
        (0.15 * (outside - room) - carried) / 2,
        carried + leak - COOLING[v],
    ]


def running_cost(t, x, u, v):
    off_target = 2 * (x[0] - 4) ** 2 + 0.1 * (x[1] + 1) ** 2
    return off_target + 0.3 * POWER[v] + 0.2 * u[0] ** 2


# %% [markdown]
# ## State the problem, and solve it

# %%
store = sm.Problem(
    dynamics=dynamics,
    running_cost=running_cost,
    x0=[6, 2],
    horizon=12,
    values=["off", "eco", "boost"],
    min_dwell={"off": 1.0, "eco": 0.75, "boost": 0.75},
    control_bounds=[(0, 1)],
)
solution = sm.solve(store)
print(f"cost {solution.cost:.1f}, {solution.status}")

# %% tags=["nbval-ignore-output"]
solution

# %% alt="The room's and the brine's temperatures, the pump's speed and the compressor's schedule over twelve hours."
solution.plot(["room", "brine"])
plt.show()

# %% [markdown]
# The cost is that of an accurate simulation, made after the optimiser has finished, and every
# rule has been checked on it. [Guarantees and limits](../book/guarantees.md) says what that does and does not promise.
#
# ## Use the answer

# %%
print("at the start:", solution.value(0.0), solution.control(0.0).round(1))
print("room at the end:", solution.x[-1, 0].round(0))

# %% [markdown]
# `solution.schedule` has the `sequence`, the `dwell_times` and the `switching_times`.
# `solution.save("store.json")` keeps everything, and `sm.load` reads it back.
# `solution.to_csv(...)` and `sm.write_schedule(...)` write tables.
#
# A problem never changes. `replace` makes a variant:

# %%
slower = sm.solve(store.replace(min_dwell=3))
print(f"with three-hour stays: cost {slower.cost:.1f}")

# %% [markdown]
# ## When something is wrong
#
# Mistakes are reported when the problem is made. The most common is to use `math` or `if` on a
# symbol.

# %%
import math
import textwrap

try:
    store.replace(running_cost=lambda t, x, u, v: math.sin(t))
except sm.ProblemError as error:
    print(textwrap.fill(str(error), 72))

# %% [markdown]
# ## From the command line
#
# Put the functions and `store` in a file `model.py`, and run
# `switched-mdt solve model.py:store --plot store.png`.
#
# ## Exercise
#
# What is `"boost"` worth? Solve the store without it.

# %% tags=["solution"]
# `min_dwell` names the values too, so both must change.
modest = store.replace(
    values=["off", "eco"], min_dwell={"off": 1.0, "eco": 0.75}
)
print(f"without boost: {sm.solve(modest).cost - solution.cost:+.1f}")
