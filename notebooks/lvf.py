# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Lotka-Volterra fishing (LVF)
#
# Prey and predators rise and fall in cycles. A fleet catches both when it is out. Can well-timed
# fishing damp the cycle?
#
# ## The model
#
# $$
# \begin{aligned}
# \dot x_1 &= x_1 - x_1 x_2 - 0.4\, x_1 v, \\
# \dot x_2 &= -x_2 + x_1 x_2 - 0.2\, x_2 v,
# \end{aligned}
# $$
#
# $$ \text{cost} = \int_0^{12} (x_1 - 1)^2 + (x_2 - 1)^2\, dt, $$
#
# with $v \in \{0, 1\}$ and $x(0) = (0.5, 0.7)$. The paper names this problem and gives its
# $\Delta$. The equations are from the mintOC library ([Sager, 2012](../book/bibliography.md "mintoc")).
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

problem = sm.benchmark("lvf").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% alt="Prey and predators under each method, above the schedules. They settle near 1, except under CIA, where they keep cycling."
chapters.plot_solutions(solutions, ["prey $x_1$", "predators $x_2$"])
plt.show()

# %% [markdown]
# The relaxed solution shows why the fleet goes out twice.

# %% alt="The relaxed weight of fishing is 1 from time 2.4 to about 4, and then tapers off slowly."
chapters.plot_weights(problem, sm.relax(problem, 240))
plt.show()

# %% [markdown]
# It fishes fully and then tapers off. A schedule can imitate the taper only with bursts, and the
# minimum dwell time leaves room for one. The optimising methods shorten the first stay to make up
# for its size. At 50 nodes CIA makes one long stay of it all, and leaves a cycle that never dies out.
# No tie is to blame: that rounding is the only best one.
#
# The second burst lasts just $\Delta$, so the rule binds. Of the four problems, this one gives
# [Bonmin the largest tree](minlp.ipynb).
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% alt="Objective, its excess over the relaxed cost, and CPU time against the number of nodes, for each method on LVF." tags=["hide-input"]
chapters.plot_figure1("lvf")
plt.show()

# %% [markdown]
# ## Exercise
#
# Lower `master_length` step by step. What is the shortest master that holds the best schedule?

# %% tags=["solution"]
# Five modes: the master 0 1 0 1 0 is the best sequence itself.
for length in range(3, 7):
    (result,) = chapters.solve_with(
        sm.benchmark("lvf"), ["isto"], 50, length
    ).values()
    print(f"{length} modes: {result.cost:.4f}")
