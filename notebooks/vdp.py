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
# values and $\Delta$. The equations are the binary variant in the mintOC library ([Sager, 2012](../book/bibliography.md "mintoc")).
#
# ## All methods, solved
#
# Change these parameters here, or through papermill as [Rerunning](../book/rerunning.md) shows.

# %% tags=["parameters"]
nodes = 50
min_dwell = 1.0
master_length = 10
methods = ["cia", "minlp", "isto", "search"]

# %%
import matplotlib.pyplot as plt
import switched_mdt as sm
from switched_mdt.experiments import chapters

problem = sm.benchmark("vdp").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% alt="Position and velocity under each method, above the schedules. All come to rest alike, though their later modes differ."
chapters.plot_solutions(solutions, ["position $x_1$", "velocity $x_2$"])
plt.show()

# %% [markdown]
# The strongest damping, held throughout, is the best schedule known. Once the oscillator is at
# rest the value hardly matters, so ISTO has no reason to drop its later modes, and many schedules
# nearly tie.
#
# CIA's trouble lies in how the relaxed solution opens.

# %% alt="Relaxed weights of the three values. The exciting value has all the weight for a little over half a dwell time at the start, and then the strongest damping takes over."
usual = sm.benchmark("vdp")
chapters.plot_weights(usual, sm.relax(usual, 1000))
plt.show()

# %%
free = sm.solve(usual.replace(min_dwell=0), sm.STO([0.75, -2], [0.6, 19.4]))
print(f"the excitation lasts {free.schedule.dwell_times[0]:.2f}")

# %% [markdown]
# That excitation lasts over half of $\Delta$. Stretching it to $\Delta$ therefore gives a smaller
# $\eta$ than leaving it out, and CIA rounds it up, which is costly. Only at 50 nodes does CIA leave
# it out: there a stay takes three intervals, or 1.2. The later weights act on a state at rest.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% alt="Objective, its excess over the relaxed cost, and CPU time against the number of nodes, for each method on VDP." tags=["hide-input"]
chapters.plot_figure1("vdp")
plt.show()

# %% [markdown]
# ## Exercise
#
# Try `min_dwell` at 0.9, 0.7 and 0.5. When does it pay to open with the value 0.75?

# %% tags=["solution"]
# At 0.7 and 0.5, which are near the length of the relaxed excitation.
for dwell in 0.9, 0.7, 0.5:
    best = sm.solve(sm.benchmark("vdp").replace(min_dwell=dwell))
    print(f"Δ = {dwell}: opens with {best.schedule.sequence[0]}")
