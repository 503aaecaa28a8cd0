# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Van der Pol (VDP)
#
# An oscillator has three settings for its damping. Two calm it near the origin, and one excites
# it. Which brings it to rest at the least cost?
#
# ## The model
#
# $$ \dot x_1 = x_2, \qquad \dot x_2 = v\,(1 - x_1^2)\, x_2 - x_1, $$
#
# $$ \text{cost} = \int_0^{20} x_1^2 + x_2^2\, dt, $$
#
# with $v \in \{-2, -1, 0.75\}$ and $x(0) = (1, 0)$. The paper names this problem and gives its
# values and $\Delta$. The equations are the binary variant in the mintOC library {cite:p}`mintoc`.
#
# ## All methods, solved
#
# Change these parameters here, or through papermill as {doc}`../book/rerunning` shows.

# %% tags=["parameters"]
nodes = 50
min_dwell = 1.0
master_length = 10
methods = ["cia", "minlp", "isto", "search"]

# %%
import matplotlib.pyplot as plt
import switched_mdt as sm
from switched_mdt.experiments import chapters, figures

problem = sm.benchmark("vdp").replace(min_dwell=min_dwell)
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
# The strongest damping, held throughout, is the best schedule known. Once the oscillator is at
# rest the value hardly matters, so ISTO has no reason to drop its later modes, and many schedules
# nearly tie.
#
# The relaxed solution opens with a brief excitation, far shorter than $\Delta$. Depending on the
# grid, CIA either omits it or stretches it to a whole dwell time, which is costly.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% tags=["hide-input"]
figures.plot_sweep(chapters.figure1_rows("vdp"))
plt.show()

# %% [markdown]
# ## Exercise
#
# Lower `min_dwell` until the best schedule opens with the value 0.75. How short must it be?
