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
# itself {cite:p}`paper`.
#
# ## All methods, solved
#
# Change these parameters here, or through papermill as {doc}`../book/rerunning` shows.

# %% tags=["parameters"]
nodes = 50
min_dwell = 0.5
master_length = 10
methods = ["cia", "minlp", "isto", "search"]

# %%
import matplotlib.pyplot as plt
import switched_mdt as sm
from switched_mdt.experiments import chapters, figures

problem = sm.benchmark("trj").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% [markdown]
# CIA's best roundings tie, so its cost can differ from one machine to the next.

# %%
chapters.plot_solutions(solutions, ["position $x_1$", "velocity $x_2$"])
plt.show()

# %% [markdown]
# CIA keeps the integral of $v$, the velocity, close to the relaxed one. The cost depends on the
# position, which adds up whatever error remains. Nothing pulls it back, so equally good roundings
# can drift very differently.
#
# The MINLP and ISTO agree, and both miss the best schedule: it has more modes than the master
# can hold. The search needs no master.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% tags=["hide-input"]
figures.plot_sweep(chapters.figure1_rows("trj"))
plt.show()

# %% [markdown]
# ## Exercise
#
# Raise `master_length` with `methods = ["isto"]`. How long must the master be to match the search?
