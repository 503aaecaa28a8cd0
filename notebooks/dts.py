# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Double tank (DTS)
#
# A pump with two speeds fills an upper tank, which drains into a lower one. Each outflow grows
# with the root of the level. Can the lower level be brought to a set point and held there?
#
# ## The model
#
# $$ \dot x_1 = v - \sqrt{x_1}, \qquad \dot x_2 = \sqrt{x_1} - \sqrt{x_2}, $$
#
# $$ \text{cost} = \int_0^{10} 2\,(x_2 - 3)^2\, dt, $$
#
# with $v \in \{1, 2\}$ and $x(0) = (2, 2)$. The paper names this problem and gives its $\Delta$. The
# equations are from the mintOC library {cite:p}`mintoc`.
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

problem = sm.benchmark("dts").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% [markdown]
# CIA's best roundings tie, so its cost can differ from one machine to the next.

# %%
chapters.plot_solutions(
    solutions, ["upper level $x_1$", "lower level $x_2$"]
)
plt.show()

# %% [markdown]
# Nearly all of the cost arises while the tank fills, and there every method runs the pump fast.
# After that no speed holds the level, so the pump alternates. The two tanks smooth that out, so
# quite different schedules cost almost the same. It makes DTS kind to CIA, and gives the local
# methods several optima to choose from.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% tags=["hide-input"]
figures.plot_sweep(chapters.figure1_rows("dts"))
plt.show()

# %% [markdown]
# ## Exercise
#
# Raise `min_dwell` to 2. Which method suffers most, and why?
