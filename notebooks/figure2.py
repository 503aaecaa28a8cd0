# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Other dwell times and masters
#
# Your plant will not have the paper's dwell time, and you must pick a master yourself. The paper tests one
# of each on each problem. How far do its claims carry? This experiment is ours, and has no counterpart in the paper.
#
# ## The experiment
#
# `make figure2` runs every method at 100 nodes, in the paper's set-up and with a limit of 60 s. The
# top row varies $\Delta$ and keeps the paper's master of ten modes. The bottom row varies the master's length and
# keeps the paper's $\Delta$. CIA uses no master. [Our search](beyond.ipynb) needs none, and takes it as one more guess.

# %% alt="Cost above the relaxed cost on four problems, against the dwell time in the top row and the master's length in the bottom row. The methods part as the dwell time grows, most of all on TRJ." tags=["remove-input", "browsable-settings"]
import matplotlib.pyplot as plt
from switched_mdt.experiments.chapters import (
    best_costs,
    data_file,
    figure2_rows,
)
from switched_mdt.experiments.figure2 import plot_figure2

rows = figure2_rows()
plot_figure2(rows, best_costs())
plt.show()

# %% [markdown]
# *Choose a point to see its schedule. A grey bar marks the paper's setting, and the plain line is
# [the best known cost](best.ipynb). A cross marks a run that stopped at a limit. A ring marks a short last mode, which
# only pycombina allows, and which can cost less than any schedule that keeps the rule.
# The data are in [figure2.csv](../data/figure2.csv).*

# %% tags=["remove-input"]
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.claims import CLOSE
from switched_mdt.sweeps.figures import STYLES

runs = pd.DataFrame([vars(row) | row.parameters for row in rows])
by_dwell, by_master = (
    runs.dropna(subset=name).set_index(["method", "problem", name])
    for name in ("min_dwell", "master_length")
)
cost = by_dwell.cost
excess = cost["cia"] / cost["isto"] - 1
Markdown(f"""
Over the {len(excess)} settings of the top row, ISTO is within {CLOSE:.1%} of the MINLP in
{(abs(cost["isto"] / cost["minlp"] - 1) <= CLOSE).sum()}. With our rounding, CIA's cost is over {CLOSE:.1%} higher
than ISTO's in {(excess > CLOSE).sum()}, and that much lower in {(excess < -CLOSE).sum()}.
""")

# %% [markdown]
# ## The dwell time
#
# On TRJ the MINLP's line is flat around the paper's $\Delta$. No mode of its optimum is that short, so the
# paper's test there says little about how the methods handle the rule. These are TRJ's costs:


# %% tags=["remove-input"]
def particle(table, heading):
    costs = table.cost.xs("trj", level="problem").unstack("method")
    labels = {m: look["label"] for m, look in STYLES.items() if m in costs}
    shown = costs[list(labels)].map("{:.4g}".format)
    shown = shown.rename(index="{:g}".format, columns=labels)
    return shown.rename_axis(index=None, columns=heading)


particle(by_dwell, "Δ")

# %% [markdown]
# - **ISTO ends far off at $\Delta = 1.5$ and 2**, and at 1.5 it [never settles](isto.ipynb). But ten such
#   modes do not fit into the horizon, so the dwell time is not all that has changed. The map below
#   tells the two apart.
# - **With a short dwell time, CIA can win.** With our rounding it does on TRJ, where the master is too
#   short for the best schedule. It does on VDP too, for the reason given below. There the paper's $\Delta$ is the
#   worst of the six for CIA.
# - **Bonmin's tree tends to grow with $\Delta$**, except on VDP. The table counts its subproblems. A plus sign marks a tree
#   that is not whole, as time ran out or a branch was dropped.

# %% tags=["remove-input"]
minlp = by_dwell.loc["minlp"]
sizes = minlp.tree_nodes.map("{:.0f}".format).replace("nan", "?")
sizes += minlp.status.map(
    lambda status: "" if status == "converged" else "+"
)
sizes.unstack().rename(index=str.upper, columns="{:g}".format).rename_axis(
    index=None, columns="Δ"
)

# %% [markdown]
# ### Why the MINLP's line is flat on VDP
#
# At every $\Delta$, Bonmin ends at the same local optimum, which holds $-2$ throughout. It finds that in
# its first subproblem, and takes that cost for a lower bound on all others. So it never branches.
#
# From $\Delta = 1$ on, that schedule is the best known. With a short dwell time it is not, and the
# master is not to blame. It holds the sequence $(0.75, -2)$, which is as good as CIA's:

# %%
import switched_mdt as sm

problem = sm.benchmark("vdp").replace(min_dwell=0.5)
set_up = {"nodes": 100, "shooting": "multiple"}
pulse = sm.solve(problem, sm.STO([0.75, -2], [0.5, 19.5]), **set_up)
print(f"(0.75, -2) {pulse.cost:.4f}")
for method in "minlp", "isto", "cia":
    print(f"{method:10} {cost[method, 'vdp', 0.5]:.4f}")

# %% [markdown]
# ## The master
#
# TRJ's costs again, by the master's length:

# %% tags=["remove-input"]
particle(by_master, "modes")[["MINLP", "ISTO", "search"]]

# %% [markdown]
# One mode more than the paper's closes most of the gap to the search. So the gap in Figure 1 comes from
# this one master, and not from the idea of a master. On VDP no length helps, since the best
# schedule at the paper's $\Delta$ has one mode.
#
# ## When does ISTO go wrong?
#
# A master of $\bar M$ modes *overfills* the horizon if $\bar M \Delta \ge t_f$. Its modes then have no room to
# move unless some vanish. The paper's masters take half of the horizon at most, so the case does not arise there.
# `benchmarks/isto_map.py` varies $\Delta$ and $\bar M$ together, in the paper's set-up on 100 nodes.

# %% alt="Four maps of ISTO's loss over the master's length and the dwell time. DTS, LVF and VDP are pale nearly everywhere. TRJ has dark cells, most of them where the master overfills the horizon." tags=["remove-input"]
import numpy as np
from matplotlib.colors import LogNorm
from switched_mdt.benchmarks import PAPER_BENCHMARKS

grid = pd.read_csv(data_file("isto_map.csv"))
setting = ["problem", "min_dwell"]
grid["least"] = grid[["cost", "in_master"]].min(axis=1)
grid["loss"] = 100 * (grid.cost / grid.groupby(setting).least.cummin() - 1)
horizons = {name: sm.benchmark(name).horizon for name in PAPER_BENCHMARKS}
needed = grid.master_length * grid.min_dwell
grid["overfills"] = needed >= grid.problem.map(horizons)

figure, axes = plt.subplots(
    4, sharex=True, figsize=(5.4, 8), layout="constrained"
)
for axis, name in zip(axes, PAPER_BENCHMARKS, strict=True):
    own = grid[grid.problem == name].pivot(
        index="min_dwell", columns="master_length"
    )
    loss, dwells, lengths = own.loss, own.index, own.loss.columns
    shades = axis.imshow(
        loss.clip(lower=0.1),
        norm=LogNorm(0.1, 5000),
        cmap="Oranges",
        origin="lower",
        aspect="auto",
    )
    for (y, x), amount in np.ndenumerate(loss):
        if amount >= 1:
            ink = "white" if amount > 200 else "black"
            look = {"ha": "center", "va": "center", "size": 9}
            axis.text(x, y, f"{amount:.0f}", color=ink, **look)
    edges = np.arange(len(lengths) + 1) - 0.5
    (border,) = axis.step(
        edges[np.repeat((~own.overfills).sum(axis=1), 2)],
        np.repeat(np.arange(len(dwells) + 1), 2)[1:-1] - 0.5,
        "k",
        label="to the right, the master overfills",
    )
    paper = dwells.get_loc(sm.benchmark(name).min_dwell)
    box = plt.Rectangle((lengths.get_loc(10) - 0.5, paper - 0.5), 1, 1)
    box.set(fill=False, color="#0072B2", lw=2, label="the paper")
    axis.add_patch(box)
    axis.set_yticks(range(len(dwells)), map("{:g}".format, dwells))
    axis.set_xticks(range(len(lengths)), lengths)
    axis.set_ylabel(f"{name.upper()}\ndwell time $\\Delta$")
axis.set_xlabel("master's length $\\bar M$")
figure.legend(
    handles=[box, border],
    loc="outside upper center",
    ncols=2,
    frameon=False,
)
plt.show()

# %% [markdown]
# *ISTO's cost above the best that its master holds, in per cent. A cell with no number is within 1%. Up to ten modes, that best
# comes from trying every sequence. For a longer master it is the best seen so far in the row.*

# %% tags=["remove-input"]
is_bad = grid.loss > 5
full, roomy = grid[grid.overfills], grid[~grid.overfills]
long_ones = roomy[roomy.min_dwell >= 1]
failed = roomy[is_bad[roomy.index]]
Markdown(f"""
- **The worst runs all have a master that overfills the horizon.** ISTO loses over 5% in {is_bad[full.index].sum()} of the
  {len(full)} runs with one, and never settles in {(full.status != "converged").sum()}. The poor runs all have Δ ≥ {full[is_bad[full.index]].min_dwell.min():g} as well, and none is on DTS or LVF.
- **A long dwell time alone seldom does it.** Of the {len(long_ones)} runs with Δ ≥ 1 and room in the horizon, ISTO loses over 5%
  in {is_bad[long_ones.index].sum()}.
- **Room is no guarantee.** ISTO is a heuristic. It loses over 5% in {len(failed)} of all {len(roomy)} runs with room, each with
  {failed.master_length.max()} modes or fewer, and {(failed.min_dwell < 1).sum()} of them with Δ below 1.
""")

# %% [markdown]
# ### The remedy
#
# Choose a master that leaves room, with $\bar M \Delta < t_f$. That avoids the worst runs, but so short a
# master may lack the best sequence. ISTO is cheap, so it is better still to try several lengths and keep the
# cheapest schedule. The table has the cost above [the best known](best.ipynb), in per cent, for each setting in which the choice matters.

# %% tags=["remove-input"]
up_to_ten = grid[grid.master_length <= 10]
ways = {
    "ten modes": up_to_ten[up_to_ten.master_length == 10],
    "longest with room": up_to_ten[~up_to_ten.overfills],
    "best of 4 to 10": up_to_ten.sort_values("cost", ascending=False),
}
found = pd.DataFrame(
    {way: runs.groupby(setting).cost.last() for way, runs in ways.items()}
)
known = pd.DataFrame(best_costs()).unstack().reindex(found.index)
losses = 100 * (found.div(known, axis=0) - 1)
losses = losses[losses.max(axis=1) - losses.min(axis=1) > 1]
losses.index = [f"{name.upper()}, Δ = {d:g}" for name, d in losses.index]
losses.map("{:z.1f}".format)

# %% [markdown]
# ## Exercise
#
# On VDP with $\Delta = 0.5$, ISTO and the MINLP stay above the search. Find a master of ten modes with
# which ISTO catches up.

# %% tags=["solution"]
# The best schedule opens with 0.75, so let the master open with it too.
turned = [0.75, -2, -1] * 3 + [0.75]
isto = sm.solve(problem, "isto", master=turned, **set_up)
print(f"ISTO {isto.cost:.3f}, search {sm.solve(problem).cost:.3f}")
