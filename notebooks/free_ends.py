# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Free ends and cycles
#
# Often the horizon or the initial state is part of the question. How soon can a plant reach its target?
# Which cycle is best in the long run?
# The search and `STO` answer both, together with every rule of [Rules, constraints and data](real_plants.ipynb).
#
# ## Least time
#
# `sm.Free(low, high)` is a number that the solver chooses. As the `horizon`, it makes the final
# time free, and dwell times stay in real time. `sm.Equal(a, b)` is an equality at the end.
# Here a mass is pushed from rest at 1 to rest at 0.

# %% alt="Position and speed of the mass under a dwell time of 1.5. It takes three modes to come to rest at zero."
import matplotlib.pyplot as plt
import numpy as np
import switched_mdt as sm

mass = sm.Problem(
    dynamics=lambda t, x, u, v: [x[1], v],
    running_cost=lambda t, x, u, v: 1,
    terminal_constraints=lambda x: [sm.Equal(x, 0)],
    x0=[1, 0],
    horizon=sm.Free(1, 10),
    values=[-1, 1],
)
for dwell in 0.5, 1.5:
    fastest = sm.solve(mass.replace(min_dwell=dwell))
    print(f"dwell time {dwell}: at rest after {fastest.horizon:.4f}")
fastest.plot(["position", "speed"])
plt.show()

# %% [markdown]
# One push and one brake take 1 each. A dwell time $\Delta > 1$ rules that out, and three modes are
# needed. With the lengths $\Delta$, $a + \Delta$ and $a$ they move the mass by $a^2 - \Delta^2$,
# which gives the time $2 (\Delta + \sqrt{1 + \Delta^2})$.

# %%
print(f"{2 * (1.5 + np.sqrt(1 + 1.5**2)):.4f}")

# %% [markdown]
# ## A cycle
#
# `periodic=True` makes the states end where they began, and `Free` entries of `x0` let the solver
# choose where that is. The schedule is then a loop: its last and first modes join, for every rule
# and switching cost.
#
# This thermostat's period is free too. To compare periods, the cost must be a mean. So the second
# state adds up the cost, the third is a clock, and only the first is periodic.

# %%
thermostat = sm.Problem(
    dynamics=lambda t, x, u, v: [v - x[0], (x[0] - 0.7) ** 2, 1],
    terminal_cost=lambda x: x[1] / x[2],
    x0=[sm.Free(0, 1), 0, 0],
    horizon=sm.Free(1, 2.5),
    periodic=[0],
    values=[0, 1],
    min_dwell=0.5,
)
cycle = sm.solve(thermostat)
print(f"period {cycle.horizon:.2f}, mean cost {cycle.cost:.5f}")

# %% [markdown]
# A cycle can begin anywhere, and `cycle.x[0]` is the start that was chosen. If we fix the start at
# 0.7, a stay must run over the end of the period. Its two parts count as one.

# %% tags=["nbval-ignore-output"]
sm.solve(thermostat.replace(x0=[0.7, 0, 0]))

# %% [markdown]
# A constant that is to be optimised, such as the size of a tank, is a `Free` state whose rate is 0.
#
# ## Two published problems
#
# `benchmarks/free_ends.py` solves two problems of mintOC, with dwell times of ours. The F-8 aircraft
# must come to rest in the least time, given only `Free(1, 10)`. The supermarket's two valves and its
# rack of compressors must find the cycle with the least mean power, from nine free states.

# %% tags=["hide-input"]
import pandas as pd
from switched_mdt.experiments.chapters import data_file

runs = pd.read_csv(data_file("free_ends.csv"), index_col="problem")
shown = runs[["reference", "relaxed", "cost", "horizon"]]
shown.map("{:.6g}".format).assign(
    modes=runs.modes, seconds=runs.seconds.round(1)
).rename_axis(None)

# %% [markdown]
# The *reference* is the best known time for the F-8, and the relaxed mean power for the supermarket.
# *Relaxed* is what `sm.relax` gives. It is a local optimum, and with a free horizon those can lie
# far apart.
#
# ## Exercise
#
# Halve the thermostat's dwell time, and the bounds on its period. What happens to the period,
# and to the mean cost?

# %% tags=["solution"]
# The rest lasts just Δ, so the period halves too. The ripple halves with
# it, and its square, the cost, falls to about a quarter.
quick = sm.solve(
    thermostat.replace(min_dwell=0.25, horizon=sm.Free(0.5, 1.25))
)
print(
    f"period {quick.horizon:.2f}, {quick.cost / cycle.cost:.2f} of the cost"
)
