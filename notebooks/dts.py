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
# equations are from the mintOC library ([Sager, 2012](../book/bibliography.md "mintoc")).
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
import switched_mdt as sm
from switched_mdt.experiments import chapters

problem = sm.benchmark("dts").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% alt="Both tank levels under each method, above the schedules. All run the pump fast at first and then alternate."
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

# %% alt="Objective, its excess over the relaxed cost, and CPU time against the number of nodes, for each method on DTS." tags=["hide-input"]
chapters.plot_figure1("dts")
plt.show()

# %% [markdown]
# ## Exercise
#
# Raise `min_dwell` to 2. How much is lost, and does CIA fall further behind?

# %% tags=["solution"]
# Every method loses about the same. So few modes fit that CIA finds
# nearly the schedule of the search.
usual = sm.solve(sm.benchmark("dts")).cost
slow = sm.benchmark("dts").replace(min_dwell=2)
for name in "cia", "isto", "search":
    result = sm.solve(slow, name, nodes=100)
    print(f"{name}: {result.cost / usual - 1:+.1%}")
