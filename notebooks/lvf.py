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
# $\Delta$. The equations are from the mintOC library {cite:p}`mintoc`.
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

problem = sm.benchmark("lvf").replace(min_dwell=min_dwell)
solutions = chapters.solve_with(problem, methods, nodes, master_length)
print(f"relaxed   cost {sm.relax(problem, nodes).cost:.3f}")
for name, result in solutions.items():
    print(f"{name:10}cost {result.cost:.3f}")

# %% [markdown]
# CIA's best roundings tie, so its cost can differ from one machine to the next.

# %%
chapters.plot_solutions(solutions, ["prey $x_1$", "predators $x_2$"])
plt.show()

# %% [markdown]
# The relaxed solution fishes fully and then tapers off. A schedule can imitate the taper only
# with bursts, and the minimum dwell time makes each burst too large. The optimising methods move
# the first stay to make up for that. CIA cannot, and the cycle that it leaves never dies out.
#
# Only the dwell time stands between the best schedule and a better one with many short
# bursts. Branch and bound learns that late, which makes LVF the slow problem for Bonmin.
#
# ## Its column of Figure 1
#
# This is the stored sweep, with the paper's parameters.

# %% tags=["hide-input"]
figures.plot_sweep(chapters.figure1_rows("lvf"))
plt.show()

# %% [markdown]
# ## Exercise
#
# Lower `master_length` step by step. What is the shortest master that holds the best schedule?
