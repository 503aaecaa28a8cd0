# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How good is good?
#
# Before you spend time on a better method, you want to know how much there is to gain. The paper
# measures its methods against the relaxed cost. But that ignores the dwell time, so a large gap may
# be nobody's fault. What is the best that any schedule can do?
#
# With up to three states and no continuous controls, dynamic programming can answer that.
#
# ## The idea
#
# Work backward from the end. Let $V_v(t, x)$ be the least cost still to come at time $t$ in the state $x$, if
# the value $v$ has been held for at least $\Delta$. At the end of the horizon, only the terminal cost $E$ is left:
#
# $$ V_v(t_f, x) = E(x). $$
#
# Before that, let time pass in *ticks* of length $h$. At each tick there are two choices. Stay in $v$ for one more tick,
# or switch to another value $v'$ and hold it for all of $\Delta$:
#
# $$
# \begin{aligned}
# \text{stay} &= c_v(h) + V_v\big(t + h, x_v(h)\big), \cr
# \text{switch} &= \min_{v' \ne v}\ c_{v'}(\Delta) + V_{v'}\big(t + \Delta, x_{v'}(\Delta)\big), \cr
# V_v(t, x) &= \min \{ \text{stay}, \text{switch} \}.
# \end{aligned}
# $$
#
# Here $x_v(s)$ is the state after holding $v$ for a time $s$, and $c_v(s)$ is the cost on the way. A switch is
# allowed only while $t + \Delta \le t_f$, so that the last mode keeps the rule too. The first mode counts as a switch.
#
# `method="dp"` computes $V$ on a *lattice*, a grid of states. It then runs forward from
# $x_0$, and always takes the cheaper choice. Last, it optimises the switching times, so that they
# need not lie on ticks.

# %%
import switched_mdt as sm

fishery = sm.benchmark("lvf")
best = sm.solve(fishery, "dp")
optimum, error = best.stats.optimum, best.stats.optimum_error
print(f"its schedule costs {best.cost:.4f}")
print(f"the best possible is about {optimum:.4f} ± {error:.3f}")

# %% [markdown]
# $V$ also says what to do in every other state. Here is where it pays to switch, at the time when
# the best schedule starts to fish and at the time when it stops.

# %% alt="Two maps of prey against predators, with the states shaded in which it pays to switch. In each, the best trajectory reaches the edge of the shaded region just as it switches." tags=["hide-input"]
import matplotlib.pyplot as plt
import numpy as np
from switched_mdt.methods.dp import value_function

function = value_function(fishery, sm.DP(points=81))
states = function.lattice.states()
figure, axes = plt.subplots(
    1, 2, sharey=True, figsize=(7, 3.4), layout="constrained"
)
fishing = np.array(best.value(best.t)) == 1
for held, axis in enumerate(axes):
    t = best.schedule.switching_times[held]
    costs = function.choices(held, states, t)
    gain = costs[held] - costs[1 - held]
    axis.tricontourf(*states, gain, [0, np.inf], colors="#F0E442")
    axis.plot(*best.x.T, color="0.4", linewidth=1, label="resting")
    axis.plot(
        *np.where(fishing, best.x.T, np.nan), linewidth=3, label="fishing"
    )
    axis.plot(*best.x[best.t.searchsorted(t)], "ko", label="now")
    axis.set_title(f"{('start', 'stop')[held]} fishing at t = {t:.2f}?")
    axis.set_xlabel("prey")
axes[0].set_ylabel("predators")
yes = plt.Rectangle((0, 0), 1, 1, color="#F0E442", label="yes")
figure.legend(
    handles=[yes, *axis.lines],
    loc="outside upper center",
    ncols=4,
    frameon=False,
)
plt.show()

# %% [markdown]
# ## How good are the paper's methods?
#
# `benchmarks/best.py` runs dynamic programming at the six values of $\Delta$ of
# [the last chapter](figure2.ipynb). The **best known** cost is that of its schedule, or of another method's
# if that keeps the rule and is cheaper. It is the black line in that chapter and in [Figure 1](figure1.ipynb).
#
# Why does a method cost more than the relaxed problem? Take three steps up from the relaxed cost:
#
# 1. Impose the **dwell time**. The cost rises to the best known.
# 2. Allow only the sequences in the **master**. The cost rises to the best of those, which we find by trying them all.
# 3. Let the **MINLP** or **ISTO** choose among them. The cost rises again if it misses the best.
#
# The table has each rise in per cent of the relaxed cost, at the paper's $\Delta$ and at 2. The
# methods ran in the paper's set-up, on 100 nodes. A star marks a run that met the limit of 60 s.

# %% tags=["remove-input"]
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.chapters import (
    best_costs,
    data_file,
    figure2_rows,
)
from switched_mdt.experiments.claims import CLOSE

setting = ["problem", "min_dwell"]
stored = pd.read_csv(data_file("best.csv"))
dp = stored.dropna(subset="min_dwell").set_index(setting)
known = pd.DataFrame(best_costs()).unstack().reindex(dp.index)
runs = pd.DataFrame([vars(row) | row.parameters for row in figure2_rows()])
relaxed = runs[runs.method == "relaxed"].set_index("problem").cost
runs = runs.dropna(subset="min_dwell").pivot(
    index=setting, columns="method"
)
costs, timed_out = runs.cost, runs.status.minlp == "time_limit"

both = dp.assign(known=known).dropna(subset="in_master").join(costs)
in_master = both[["in_master", "minlp", "isto"]].min(axis=1)
base = relaxed[both.index.get_level_values("problem")].to_numpy()
rises = {
    "dwell time": both.known - base,
    "master": in_master - both.known,
    "MINLP": both.minlp - in_master,
    "ISTO": both.isto - in_master,
}
table = pd.DataFrame(
    {name: 100 * rise / base for name, rise in rises.items()}
).map("{:z.2f}".format)
table.loc[timed_out[table.index], "MINLP"] += "*"
table.insert(0, "best known", both.known.map("{:.4f}".format))
table.index = [
    f"{name.upper()}, Δ = {dwell:g}" for name, dwell in table.index
]
table

# %% [markdown]
# - **At the paper's $\Delta$, its methods leave nothing to gain on DTS, LVF and VDP.** What remains
#   of the gap to the relaxed cost is the price of the dwell time.
# - **On TRJ, nearly all of the gap comes from the master.** Both methods find the best that it holds.
# - **At $\Delta = 2$, the MINLP has the best known schedule on all four**, even where time ran out before it had
#   finished its tree. On TRJ that schedule costs eight times the relaxed cost, and no method is to blame.
# - **ISTO loses more there on VDP and TRJ.** Ten modes of length 2 [overfill the horizon](figure2.ipynb), which the paper's masters never do.

# %% tags=["remove-input"]
close = costs.div(known, axis=0) <= 1 + CLOSE
doubt = 1 - (dp.optimum - dp.optimum_error) / known
undercut = 1 - costs.pycombina / known
text = f"""
Over all {len(known)} settings, the MINLP is within {CLOSE:.1%} of the best known cost in
{close.minlp.sum()}, ISTO in {close.isto.sum()}, CIA in {close.cia.sum()} and the search in
{close.search.sum()}. The MINLP met its time limit in {timed_out.sum()}.

How near is the best known to the best possible? By the estimate of the next section, a better schedule could save
{doubt.median():.2%} in the median setting, and {doubt.max():.1%} at most. The other methods beat the schedule of dynamic
programming by {(1 - known / dp.cost).max():.2%} at most.
"""
if (beaten := undercut[undercut > 1e-5]).size:
    name, dwell = beaten.idxmax()
    text += f"""
pycombina does run below the line, in {beaten.size} of the settings, and by {beaten.max():.1%} on {name.upper()} at Δ = {dwell:g}.
It lets the last mode end short of Δ, so it solves an easier problem.
"""
Markdown(text)

# %% [markdown]
# ## How far to trust it
#
# A lattice only approximates $V$. So the problem is solved on two, one twice as fine as the other in every
# state and in time. That gives three costs: the coarse lattice's, the fine lattice's, and the verified
# cost of the schedule. `stats.optimum` is the lesser of the last two. `stats.optimum_error` is the
# greatest distance from the fine lattice's cost to the other two, or more for the reasons below. It is an estimate, and no proof.

# %% tags=["remove-input"]
trials = pd.read_csv(data_file("best_error.csv"))
solved = trials.dropna(subset="optimum")
least = solved[["cost", "least_other"]].min(axis=1)
holds = least >= solved.optimum - solved.optimum_error
width = solved.optimum_error / solved.optimum.abs()
median = width.groupby(solved.kind).median()
Markdown(f"""
`benchmarks/best_error.py` tests it on {len(trials)} random plants of one or two states, and gets an optimum for {len(solved)}.
On {holds.sum()} of those, no schedule from the search, ISTO or CIA costs less than `optimum - optimum_error`.
The search is within {CLOSE:.1%} of the schedule of dynamic programming, or better, on
{(solved.search <= solved.cost + CLOSE * solved.cost.abs()).sum()}.

In {(trials.kind == "walled_plant").sum()} of the plants, good schedules run along a limit. There the error says little, at
{median.walled_plant:.0%} of the cost in the median. On the others it is {median.small_plant:.1%}.
A note says so if it is above 5%.
""")

# %% [markdown]
# Both lattices span one *box* of states, and a state outside it is priced as the nearest one inside.
# So their agreement says nothing of a better schedule that leaves the box. The box is therefore chosen with care:
#
# 1. Find where the plant can go, by trying every value at each of 200 steps. Paths that have already cost too much to win are left out.
# 2. Solve a coarse lattice over all of that region, and another around the best of some random schedules.
# 3. Fit the box to the cheaper answer, and widen it while the best schedule comes near its edge.
#
# If the lattice over the whole region is too coarse to vouch for the box, the error grows by what that lattice
# cannot rule out. If it tells nothing at all, there is no `optimum`.
#
# Give the box yourself, with `sm.DP(box=...)`, if the plant is unstable. Most schedules then run away,
# and the lattice around them can be far too coarse.
#
# Path and terminal constraints enter $V$ as a steep penalty. The final optimisation of the switching
# times then meets them exactly. The penalty spreads to neighbouring points, and so hides schedules that
# only just keep a limit. Further passes over the whole region therefore move each limit out by three
# cells, and with several states also lower its price until it is worth paying. That can only lower the optimum, and the error
# reaches down to theirs. So it is widest where good schedules run along a limit, and can there exceed the cost.
# An equality is refused.
# [Choosing a method](../book/methods.md) lists the rest.
#
# Time and memory grow with the number of points to the power of the number of states. These are
# for the default lattices, with the peak memory of the whole process:

# %% tags=["remove-input"]
sizes = stored.groupby("problem", sort=False)[
    ["states", "seconds", "megabytes"]
]
sizes.max().round().astype(int).rename_axis(None)

# %% [markdown]
# ## Exercise
#
# Let each switch of the fishery cost 0.05. Does the search still find the best possible schedule?

# %% tags=["solution"]
priced = fishery.replace(switch_cost=0.05)
for method in "search", sm.DP(points=61, ticks=100):
    found = sm.solve(priced, method)
    print(
        f"{found.stats.method:6} {found.cost:.4f}, {len(found.schedule)} modes"
    )
