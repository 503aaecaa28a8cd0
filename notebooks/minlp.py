# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The MINLP
#
# A fine grid makes the dynamics accurate. Must it also make the combinatorics hard?
#
# ## The formulation
#
# Put the inequalities (16) and (17) into STO on the master, and let the solver choose $b$ too:
#
# $$
# \begin{aligned}
# \min_{x,u,w,b,z}\ & \sum_k L(x_k, u_k, \bar v_k, w_k) + E(x_{\bar M+1}) \cr
# \text{s.t. } & x_{k+1} = F(x_k, u_k, \bar v_k, w_k), \cr
# & \textstyle\sum_k w_k = t_f, \cr
# & 0 \le w_k \le b_k T, \cr
# & \text{(16), (17)}, \quad b \in \{0,1\}^{\bar M}.
# \end{aligned} \tag{18}
# $$
#
# To compute $F$ and $L$, the $N$ **nodes** are shared out among the modes. Mode $k$ takes $N_k$
# Runge-Kutta steps of length $w_k / N_k$, so the steps stretch with their mode. The state at
# each node is an unknown, tied to its neighbour by an equation: multiple shooting. Bonmin
# {cite:p}`bonmin` solves the result by branch and bound.
#
# ## The usual formulation
#
# The usual way fixes the grid instead. Binaries $\beta_{i,v}$ pick one value on each interval $i$,
# and a value that is switched on must stay on:
#
# $$ \beta_{j,v} \ge \beta_{i,v} - \beta_{i-1,v} \quad \text{for } t_i < t_j < t_i + \Delta. $$
#
# With $n$ values that is $(n - 1) N$ free binaries, and a switch can fall only on a node.
#
# ## Size against $N$
#
# For the paper's TRJ problem, with three values and a master of ten modes:

# %%
import matplotlib.pyplot as plt
import pandas as pd
import switched_mdt as sm
from switched_mdt.experiments.figures import STYLES, log_axis

problem = sm.benchmark("trj")
paper = {
    n: sm.solve(problem, "minlp", nodes=n, shooting="multiple")
    for n in (20, 40, 100, 200)
}
pd.DataFrame(
    {
        "unknowns in (18)": [
            solution.stats.variables for solution in paper.values()
        ],
        "binaries in (18)": [
            solution.stats.binaries for solution in paper.values()
        ],
        "binaries on a grid": [
            (len(problem.values) - 1) * n for n in paper
        ],
    },
    index=pd.Index(paper, name="N"),
)

# %% [markdown]
# ## Both, solved
#
# `sm.GridMINLP` is the usual formulation, given to the same solver with the same options.

# %%
grid = {
    n: sm.solve(problem, sm.GridMINLP(), nodes=n) for n in (7, 10, 15, 20)
}
print(f"(18) with 40 nodes: cost {paper[40].cost:.3f}")
print(f"grid with 10 nodes: cost {grid[10].cost:.3f}")

# %% tags=["hide-input"]
figure, (left, right) = plt.subplots(
    1, 2, figsize=(7, 3), layout="constrained"
)
styles = (
    STYLES["minlp"] | {"label": "(18)"},
    {"label": "grid", "color": "black", "marker": "P"},
)
for solutions, style in zip((paper, grid), styles, strict=True):
    times = {
        n: s.stats.build_time + s.stats.solve_time
        for n, s in solutions.items()
    }
    left.plot(list(times), list(times.values()), **style)
    right.plot(
        list(solutions), [s.cost for s in solutions.values()], **style
    )
left.set(xlabel="nodes $N$", ylabel="CPU time [s]")
right.set(xlabel="nodes $N$", ylabel="cost")
for axis in (left.xaxis, left.yaxis, right.xaxis):
    log_axis(axis)
right.legend()
plt.show()

# %% [markdown]
# On the grid, each new node deepens the tree, and the time climbs steeply while the grid is still
# too coarse to place a switch well. In (18), new nodes only make each subproblem larger.
#
# The grid formulation is not tied to a master, though. With enough nodes and time it could find
# schedules that (18) cannot. {doc}`beyond` returns to that.
#
# ## What to expect from Bonmin
#
# - **It is a heuristic here.** STO is not convex, so a subproblem's local optimum is no true
#   bound. `status == "converged"` means that the tree was finished.
# - **Its time depends on the problem.** Many $b$ give the same sequence, and fractional $b$ bound
#   weakly. Where the minimum dwell time changes the optimum much, as on LVF, most of the tree is
#   visited. The package warm-starts the subproblems, and drops a branch whose subproblem does not
#   converge. If that leaves nothing, it starts again with more patience.
#   `sm.MINLP(options={...})` sets others.
# - **It runs in its own process**, so that a crash or an overrun cannot take yours with it.
#
# ## Exercise
#
# `subsequences` in `switched_mdt.model.segments` lists the distinct sequences in a master. Solve
# each one for LVF with `sm.STO`. Does the best agree with Bonmin, and which way is faster?
