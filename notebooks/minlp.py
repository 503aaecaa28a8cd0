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
# A master of five modes leaves 32 choices of $b$, and each further mode doubles that. **Branch and bound** looks for the
# best choice without trying them all. Step through it on a small heater, and watch for branches that are
# cut off because even their most hopeful cost is too high.

# %% alt="A tree of eleven subproblems, each with its fixed binaries, its schedule and its bound. The best cost falls from 39.2 to 25.6, and three branches are pruned." tags=["remove-input", "tree"]
import matplotlib.pyplot as plt
from switched_mdt.experiments import mechanisms
from switched_mdt.results.plots import COLOURS, FILLS

heater = mechanisms.heater()
tree = mechanisms.branch_and_bound(heater)
columns = mechanisms.columns(tree)
edges = {"split": "grey", "best": COLOURS[2], "pruned": COLOURS[1]}
axis = plt.subplots(figsize=(7, 5), layout="constrained")[1]
for i, (own, x) in enumerate(zip(tree, columns, strict=True)):
    y = -len(own.fixed)
    if own.parent is not None:
        xs = [x, x, columns[own.parent], columns[own.parent]]
        axis.plot(xs, [y, y + 0.5, y + 0.5, y + 1], c="grey", zorder=0)
    look = {"color": "white", "edgecolor": edges[own.verdict], "lw": 1.5}
    axis.bar(x, 0.74, 0.92, y - 0.37, **look)
    centred = {"ha": "center", "va": "center", "size": 9}
    axis.text(x, y + 0.21, f"{i + 1}: b = {own.bits}", **centred)
    axis.text(x, y - 0.22, f"{own.bound:.1f} {own.verdict}", **centred)
    widths = 0.8 * own.w / heater.horizon
    fills = [
        COLOURS[4] if k in own.short else FILLS[heater.values.index(value)]
        for k, value in enumerate(mechanisms.MASTER)
    ]
    starts = x - 0.4 + widths.cumsum() - widths
    axis.barh(y, widths, 0.13, starts, color=fills, ec="k", lw=0.4)
depth = max(len(own.fixed) for own in tree)
axis.set(xlim=(-0.5, max(columns) + 0.5), ylim=(-depth - 0.4, 0.4))
axis.set_axis_off()
plt.show()

# %% [markdown]
# *Each box is one real solve. It shows $b_1$ to $b_5$, with ? for those not yet fixed, then the schedule that it found, and that schedule's
# cost. Grey is the power 2 and blue the power 3. Orange marks a mode that is too short.*
#
# The heater has the powers 2 and 3, and its temperature follows $\dot x = v - x$ from $x = 2$. The running cost is
# $100\,(x - 2.6)^2$, up to $t_f = 5$. As in the example (9), the master is $(2, 3, 2, 3, 2)$, and only the
# value 2 has a minimum dwell time. Here $\Delta = 1.5$.
#
# ## Branch and bound
#
# A solver such as IPOPT cannot handle "0 or 1", but it can handle "anywhere from 0 to 1". Allowing that is called
# *relaxing* a binary. A **subproblem** fixes some of the binaries, and relaxes the rest.
#
# Relaxing only adds choices. So a subproblem's least cost is a **bound**: however we fix its other
# binaries, the cost cannot be lower. We begin with nothing fixed, at the *root* of the tree.
# Each solve ends in one of three ways.
#
# | What the solve finds | What follows |
# |---|---|
# | The bound is no lower than the best cost so far. | **Prune**: nothing in this branch can win, so leave it. |
# | The bound is lower, and the schedule keeps the rule. | It is the new **best**. Nothing in this branch can beat it. |
# | The bound is lower, but the schedule breaks the rule. | **Split**: make two subproblems, with one more binary fixed at 1 and at 0. |
#
# When no branch is left, the best so far is the answer. Here that takes 11 solves. The last one alone
# rules out all 16 choices with $b_3 = 0$.
#
# The first splits do not raise the bound. While mode 3 might still join mode 1 or mode 5, its $z$ in (17) can
# stay below 1, and that weakens the rule.
#
# The paper leaves all this to the solver Bonmin ([Bonami et al., 2008](../book/bibliography.md "bonmin")). Our figure splits on the open binary
# nearest to a short mode. Bonmin has its own rules for that, and goes on until every binary is 0 or 1.
#
# ## The formulation
#
# This is the problem that is solved. It is (8), with the inequalities (16) and (17) in the place of
# line f, and with $b$ and $z$ among the unknowns:
#
# $$
# \begin{aligned}
# & \min_{x,u,w,b,z}\ E(x_{\bar M+1}) \cr
# & \quad + \textstyle\sum_k L(x_k, u_k, \bar v_k, w_k) && \text{a} \cr
# \text{s.t. } & x_1 = \bar x_1, && \text{b} \cr
# & x_{k+1} = F(x_k, u_k, \bar v_k, w_k), && \text{c} \cr
# & \textstyle\sum_k w_k = t_f, && \text{d} \cr
# & 0 \le w_k \le b_k T, && \text{e} \cr
# & G(w, b, z_I) \ge 0 \text{ for each } I, && \text{f}
# \end{aligned} \tag{18}
# $$
#
# with $b \in \{0,1\}^{\bar M}$. Some unknowns are whole numbers and others are not, and $F$ and $L$ are not linear.
# So it is called a mixed-integer nonlinear programme (MINLP).

# %% tags=["remove-input"]
from IPython.display import Markdown
from switched_mdt.experiments.chapters import Run, excerpt, figure1_rows
from switched_mdt.paper.minlp import formulate

Markdown(excerpt(formulate, "# (18a)", "# (18f)"))

# %% [markdown]
# $F$ and $L$ come from [multiple shooting](shooting.ipynb) on $N$ nodes, or time steps. Accuracy asks for many
# nodes, but (18) has one binary for each mode of the master, whatever $N$ is. That is the point of the formulation.
#
# ## The usual formulation
#
# The usual way has no master. It fixes a grid of $N$ equal nodes, and picks a value for each. The binary
# $\beta_{i,v}$ is 1 if node $i$, which starts at $t_i$, has the value $v$. A value that is switched on there must stay on for $\Delta$:
#
# $$ \beta_{j,v} \ge \beta_{i,v} - \beta_{i-1,v} \quad \text{for } t_i < t_j < t_i + \Delta. $$
#
# The right side is 1 only where the value is switched on. With $n$ values there are $(n - 1) N$ free binaries, since the last
# value is on whenever no other is. And a switch can fall only where two nodes meet.
#
# ## How many binaries?
#
# We take the [particle problem](trj.ipynb), with three values and a master of ten modes. Its dwell
# time is raised to 1 here. On these coarse grids the paper's 0.5 would be no longer than one
# node, and the grid's inequality would never apply.

# %%
import pandas as pd
import switched_mdt as sm
from switched_mdt.sweeps.figures import STYLES, log_axis

problem = sm.benchmark("trj").replace(min_dwell=1)
paper = {
    n: sm.solve(problem, "minlp", nodes=n, shooting="multiple")
    for n in (12, 16, 20, 100)
}
pd.DataFrame(
    {
        "unknowns in (18)": [s.stats.variables for s in paper.values()],
        "binaries in (18)": [s.stats.binaries for s in paper.values()],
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
grid = {n: sm.solve(problem, sm.GridMINLP(), nodes=n) for n in (12, 16, 20)}
print(f"(18) with 16 nodes: cost {paper[16].cost:.2f}")
print(f"grid with 16 nodes: cost {grid[16].cost:.2f}")

# %% alt="Number of subproblems, CPU time and cost against the number of nodes. The grid formulation's tree and time climb steeply by 20 nodes, while those of (18) stay small and its cost is lower." tags=["hide-input"]
figure, axes = plt.subplots(1, 3, figsize=(7, 2.7), layout="constrained")
styles = (
    STYLES["minlp"] | {"label": "(18)"},
    {"label": "grid", "color": "black", "marker": "X"},
)
measures = {
    "subproblems": lambda s: s.stats.tree_nodes,
    "CPU time [s]": lambda s: s.stats.build_time + s.stats.solve_time,
    "cost": lambda s: s.cost,
}
for axis, (name, measure) in zip(axes, measures.items(), strict=True):
    for runs, style in zip((paper, grid), styles, strict=True):
        axis.plot(list(runs), list(map(measure, runs.values())), **style)
    axis.set(xlabel="nodes $N$", ylabel=name, ylim=(0, None))
    log_axis(axis.xaxis)
axis.legend()
plt.show()

# %% [markdown]
# On the grid, the tree has hundreds of subproblems while the nodes are still too long to place a switch
# well. In (18), more nodes make each subproblem larger, but the tree stays small.
#
# The grid formulation is not tied to a master, though. With enough nodes and time it could find
# schedules that (18) cannot. [How good is good?](best.ipynb) shows how much is lost by keeping to the master.
#
# ## How large is the tree?
#
# These are the runs behind [Figure 1](figure1.ipynb), at several $N$. With no pruning, a tree on ten binaries would have 2,046 subproblems
# below its root. The last column compares the answer with the *relaxed* cost, which is the least that we find if values may be mixed and no rule applies.

# %% tags=["hide-input"]
rows = pd.DataFrame(map(vars, figure1_rows())).sort_values("nodes")
relaxed = rows.query("method == 'relaxed'").groupby("problem").last()
runs = rows.query("method == 'minlp'").groupby("problem")
best, trees = runs.last(), runs.tree_nodes.agg(["min", "max"]).astype(int)
pd.DataFrame(
    {
        "subproblems": [
            f"{a}" + f" to {b}" * int(b > a) for a, b in trees.to_numpy()
        ],
        "shortest mode / Δ": [
            round(min(dwell) / sm.benchmark(name).min_dwell, 1)
            for name, dwell in best.dwell_times.items()
        ],
        "above relaxed": (best.cost / relaxed.cost - 1).map(
            "{:.2%}".format
        ),
    }
).rename(index=str.upper).rename_axis(None)

# %% [markdown]
# LVF has by far the largest tree, and on VDP Bonmin stops at the root. One might expect a large tree where the answer
# is far above the relaxed cost, but LVF's is nearer than VDP's. The dwell time matters more:
# [a longer one tends to make the tree grow](figure2.ipynb). On TRJ and VDP, every mode of the
# answer is longer than $\Delta$ anyway.
#
# ## What to expect from Bonmin
#
# - **It may miss the best schedule.** A bound is true only if the subproblem's least cost was found. But STO has
#   local optima, so a bound may be too high, and a good branch may be pruned. `status == "converged"` means only that no branch was left.
#   `stats.tree_nodes` counts the subproblems below the root.
# - **Its options are ours, and not the paper's.** Each subproblem starts from its parent's solution, and gets 1,000
#   iterations. If that is too few it gets as many again from a cold start. If that fails too, its branch is dropped, and the status is
#   `iteration_limit`. If no schedule is found at all, Bonmin starts again with more iterations.
#   `sm.MINLP(options={...})` sets other options.
# - **It runs in its own process**, so that a crash or an overrun cannot take yours with it.
#
# ## Your run
#
# Change these parameters here, or as [Rerunning](../book/rerunning.md) shows. They change this section
# alone, and all that it says is worked out from the results. For comparison it runs [the search](beyond.ipynb), our own method. That needs no master, so it may
# find a better schedule.

# %% tags=["parameters"]
problem = "trj"  # A benchmark, or "file.py:name".
min_dwell = None  # The problem's own, or such as 1.
master_length = 10  # The values, repeated to so many modes.
master = None  # Or a master of your own, such as [1, -1, 1].
nodes = 50

# %%
run = Run(problem, "minlp,search", nodes, min_dwell, master_length, master)
stats = run.solutions["minlp"].stats
print(f"master {run.master}")
print(f"{stats.binaries} binaries among {stats.variables} unknowns")
print(run)

# %% tags=["remove-input", "nbval-ignore-output"]
Markdown(f"""
{run.commentary()}
- Bonmin's tree had {stats.tree_nodes} subproblems below its root. A full one has {2 ** (stats.binaries + 1) - 2:,}.
""")

# %% alt="Each state under the MINLP and the search in this run, above their two schedules." tags=["hide-input"]
run.plot()
plt.show()

# %% [markdown]
# ## Exercise
#
# `subsequences` in `switched_mdt.paper.segments` lists the distinct sequences in a master. Solve
# each one for LVF with `sm.STO`. Does the best agree with Bonmin, and which way is faster?

# %% tags=["solution", "nbval-ignore-output"]
# They agree. Many b give one sequence, so there are far fewer sequences
# than Bonmin has subproblems. The verdict on Figure 1 has all four problems.
import time

from switched_mdt.paper.segments import subsequences

began, fishery = time.process_time(), sm.benchmark("lvf")
costs = [
    sm.solve(fishery, sm.STO(sequence), nodes=50, shooting="multiple").cost
    for sequence in subsequences([0, 1] * 5)
]
seconds = time.process_time() - began
bonmin = next(r for r in figure1_rows("lvf") if r.method == "minlp")
print(f"{len(costs)} sequences: {min(costs):.4f} in {seconds:.1f} s")
print(f"Bonmin, as stored: {bonmin.cost:.4f} in {bonmin.cpu_time:.1f} s")
