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
# Let $V_v(t, x)$ be the least cost still to come from the state $x$, if the value $v$ is in force and
# has served its time. The schedule then has two choices. It stays until the next tick, $h$ later. Or
# it enters another value $v'$, and holds that for all of $\Delta$:
#
# $$
# V_v(t, x) = \min \Big\{ c_v(h) + V_v\big(t + h, x_v(h)\big),\;
# \min_{v' \ne v} \big[ c_{v'}(\Delta) + V_{v'}\big(t + \Delta, x_{v'}(\Delta)\big) \big] \Big\}
# $$
#
# Here $x_v(s)$ and $c_v(s)$ are the state and the cost after holding $v$ for a time $s$. The jump
# over $\Delta$ keeps the rule, so no clock is needed as a further state.
#
# `method="dp"` works backward from the end, on a lattice of states. It then runs forward from
# $x_0$, always takes the cheaper choice, and at last optimises the switching times, so that they
# need not lie on ticks.

# %%
import switched_mdt as sm

fishery = sm.benchmark("lvf")
best = sm.solve(fishery, "dp")
print(f"schedule {best.cost:.4f}")
print(f"optimum  {best.stats.optimum:.4f} ± {best.stats.optimum_error:.3f}")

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
# `benchmarks/best.py` finds the best possible cost at the six values of $\Delta$ of
# [the last chapter](figure2.ipynb). It is the black line there and in [Figure 1](figure1.ipynb). The gap from the relaxed cost to
# a method's cost then has three parts:
#
# - The **dwell time** costs the step from the relaxed cost to the best possible.
# - The **master** costs the step from there to its best subsequence, found by trying them all.
# - The **local solve** of the MINLP or ISTO costs the rest.
#
# The table has each part in per cent of the relaxed cost, at the paper's $\Delta$ and at 2. The
# methods ran in the paper's set-up, on 100 nodes.

# %% tags=["remove-input"]
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.chapters import data_file, figure2_rows
from switched_mdt.experiments.claims import CLOSE

stored = pd.read_csv(data_file("best.csv"))
known = stored.dropna(subset="min_dwell").set_index(
    ["problem", "min_dwell"]
)
runs = pd.DataFrame([vars(row) | row.parameters for row in figure2_rows()])
relaxed = runs[runs.method == "relaxed"].set_index("problem").cost
costs = runs.dropna(subset="min_dwell").pivot(
    index=["problem", "min_dwell"], columns="method", values="cost"
)
both = known.dropna(subset="in_master").join(costs)
in_master = both[["in_master", "minlp", "isto"]].min(axis=1)
base = relaxed[both.index.get_level_values("problem")].to_numpy()
parts = {
    "dwell time": both.cost - base,
    "master": in_master - both.cost,
    "MINLP": both.minlp - in_master,
    "ISTO": both.isto - in_master,
}
table = pd.DataFrame(
    {name: 100 * part / base for name, part in parts.items()}
)
table = table.map("{:z.2f}".format)
table.insert(
    0,
    "best possible",
    both.optimum.map("{:.4f} ± ".format)
    + both.optimum_error.map("{:.4f}".format),
)
table.index = [
    f"{name.upper()}, Δ = {dwell:g}" for name, dwell in table.index
]
table

# %% [markdown]
# - **At the paper's $\Delta$, its methods are as good as any can be on DTS, LVF and VDP.** What is left
#   of the gap to the relaxed cost is the price of the dwell time.
# - **On TRJ, nearly all of the gap is the master's.** Both methods find the best that it holds.
# - **At $\Delta = 2$, the MINLP still finds the best possible schedule on all four.** On TRJ that costs
#   eight times the relaxed cost, and no method is to blame. ISTO's further loss on VDP and TRJ is its own.

# %% tags=["remove-input"]
close = costs.div(known.cost, axis=0) <= 1 + CLOSE
least = costs.drop(columns="pycombina").min(axis=1)
Markdown(f"""
Over all {len(known)} settings, the MINLP is within {CLOSE:.1%} of the best possible in
{close.minlp.sum()}, ISTO in {close.isto.sum()} and CIA in {close.cia.sum()}. The search is in
{close.search.sum()}. No method is more than {(1 - least / known.cost).max():.2%} below the
schedule of dynamic programming.
""")

# %% [markdown]
# ## How far to trust it
#
# The problem is solved on two lattices, one twice as fine as the other in every state and in time.
# `optimum` is the fine lattice's cost, or the verified cost of its schedule if that is less.
# `optimum_error` is how far the fine lattice's cost is from the coarse one's, or from the verified
# cost if that is further. It is an estimate, and no proof.

# %% tags=["remove-input"]
trials = pd.read_csv(data_file("best_error.csv"))
least = trials[["cost", "least_other"]].min(axis=1)
holds = least >= trials.optimum - trials.optimum_error
width = trials.optimum_error / trials.optimum.abs()
Markdown(f"""
`benchmarks/best_error.py` tests it on {len(trials)} random plants of one or two states, of which
{trials.constrained.sum()} have constraints. On {holds.sum()} of them, no schedule from the search,
ISTO or CIA costs less than `optimum - optimum_error`. The error is {width.median():.1%} of the cost in
the median, and {width.max():.0%} at most. A note warns of an error above 5%, or of one that
holds only inside the box, and
{trials.has_note.sum()} of the plants got one. The search is within {CLOSE:.1%} of the schedule of
dynamic programming, or better, on {(trials.search <= (1 + CLOSE) * trials.cost).sum()}.
""")

# %% [markdown]
# Both lattices span one box of states, and a state outside it is priced as the nearest one inside.
# So their agreement says nothing of a better schedule far away. To look for one, every value is tried
# at each of 200 steps from a cloud of states, less those that have already cost too much to win. A
# coarse lattice is solved over all that this reaches, and another around the best of some random
# schedules. The box is fitted to the cheaper answer, and widened while the best schedule comes near
# its edge. If the wide lattice is too coarse to vouch for the box, a note says that the error holds
# only inside it.
#
# Give the box yourself, with `sm.DP(box=...)`, if the plant is unstable. Most schedules then run away,
# and the lattice around them can be far too coarse. If a note says so, do not rely on the error.
#
# Path and terminal constraints enter $V$ as a steep penalty. The final optimisation of the switching
# times then meets them exactly. A further coarse pass with a mild penalty looks for schedules that
# only just keep them, and can still miss one that has no room at all. The estimate is least sharp
# with constraints: a narrow target needs a fine lattice, and an equality is refused.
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
