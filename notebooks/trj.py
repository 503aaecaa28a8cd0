# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Particle trajectory (TRJ)
#
# A particle can be pushed forward, pushed back, or left to coast. How closely can it follow a
# wave?
#
# ## The model
#
# $$ \dot x_1 = x_2, \qquad \dot x_2 = v, \tag{22b} $$
#
# $$ \text{cost} = \int_0^{10} \big(x_1 - 0.5 \sin t - 1\big)^2\, dt, \tag{22a} $$
#
# with $v \in \{-1, 0, 1\}$ and $x(0) = (0, 0)$. This is the one problem that the paper defines
# itself ([Abbasi-Esfeden et al., 2025](../book/bibliography.md "paper")).
#
# ## All methods, solved
#
# Change these parameters here, or through papermill as [Rerunning](../book/rerunning.md) shows.

# %% tags=["parameters"]
nodes = 50
min_dwell = 0.5
master_length = 10
methods = ["cia", "minlp", "isto", "search"]

# %%
import matplotlib.pyplot as plt
import numpy as np
import switched_mdt as sm
from switched_mdt.experiments import chapters

problem = sm.benchmark("trj").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% [markdown]
# Here [CIA's best roundings tie](cia.ipynb), so its cost can differ from one machine to the next.

# %% alt="The particle's position beside the wave that it should follow, its velocity, and each method's schedule."
t = np.linspace(0, 10, 200)
chapters.plot_solutions(
    solutions,
    ["position $x_1$", "velocity $x_2$"],
    (t, 0.5 * np.sin(t) + 1, "wave"),
)
plt.show()

# %% [markdown]
# CIA keeps the integral of $v$, the velocity, close to the relaxed one. The cost depends on the
# position, which adds up whatever error remains. Nothing pulls it back, so equally good roundings
# can drift very differently.
#
# The MINLP and ISTO agree, and both miss the best schedule: it has more modes than the master
# can hold. [One more mode](figure2.ipynb) closes most of the gap. The search needs no master.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% alt="Objective, its excess over the relaxed cost, and CPU time against the number of nodes, for each method on TRJ." tags=["hide-input"]
chapters.plot_figure1("trj")
plt.show()

# %% [markdown]
# ## Exercise
#
# How long must the master $-1, 0, 1, -1, \dots$ be to hold the search's sequence? Does ISTO find that
# sequence in it?

# %% tags=["solution"]
# Walk along the master, and take each mode of the sequence as it comes.
# The master then holds the best schedule, but ISTO drops other modes.
import itertools

particle = sm.benchmark("trj")
best = sm.solve(particle)
master = enumerate(itertools.cycle(particle.values), start=1)
for wanted in best.schedule.sequence:
    length = next(k for k, value in master if value == wanted)
(isto,) = chapters.solve_with(particle, ["isto"], 100, length).values()
print(f"{length} modes; ISTO is worse: {isto.cost > best.cost + 1e-4}")
