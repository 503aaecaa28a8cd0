# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The search in detail
#
# [Beyond the paper](beyond.ipynb) gives the idea of the default method. Come here to look up one of its
# stages, or to see how it does on problems like yours. Each table names the script that made its data.
#
# ## The stages
#
# The search works in *rounds*. The first is small, so a good schedule comes early. Each later one is larger:
# a finer relaxation, wider beams, more moves, other starts. In a round these stages take turns.
#
# 1. **Cycles.** Each value alone, short cycles through the values, and later random schedules.
# 2. **HiGHS**, if the model is linear in its states and controls. It switches on the data's grid,
#    with one binary for each setting of a switch. A note on the solution says if HiGHS proved its answer
#    the best on that grid.
# 3. **Relax.** The relaxed solution gives a reference state $\bar x(t)$ and an adjoint
#    $\lambda(t)$, the price of each state at each time. CIA's rounding of it is one start.
# 4. **Restart.** The relaxed problem has local optima too, so it is solved again from random weights.
# 5. **Beam search.** It builds schedules forward in time, simulates each, and keeps those with the least
#    cost so far plus a cost-to-go, $\lambda^\top \delta + \tfrac12 \delta^\top P \delta$ with
#    $\delta = x - \bar x$. The matrix $P(t)$ says how fast the remaining cost curves up, so the
#    beam, unlike CIA, sees where an error matters.
# 6. **Explore and revise.** Two more beams take the best schedule as their reference. The first has
#    $P = 0$ and spreads out over the states, to find gains that no slope leads to.
# 7. **Moves.** Local changes to the best few schedules: insert, remove, replace or swap modes. With the Hamiltonian
#    $H = \ell + \lambda^\top f$, holding $v'$ in place of $v$ changes the cost at the rate
#    $H(v') - H(v)$ ([Axelsson et al., 2008](../book/bibliography.md "axelsson2008")), which ranks them.
# 8. **Repair.** The same moves, on a schedule that is nearly feasible and much cheaper than the best.
#
# Every schedule that a stage offers has its switching times optimised. It counts as the best so far
# only once an accurate simulation has confirmed its cost. A stage may do twice the work in each round,
# and more while it gains. Work is counted in operations and not in seconds, so the result repeats.
#
# ### The solver for the switching times
#
# The tuned path's Newton method has exact Hessians, and begins each step from the constraints that were active in the
# last. An estimate of the integration error chooses the grid on which sequences are compared. With over a hundred modes or
# hundreds of control nodes, a banded form with IPOPT takes over, whose work grows linearly. Under `Soft` path
# constraints, that form also solves the starts and the final schedule, since kinks stall the Newton method.
#
# ### Limits that lie ahead
#
# That cost-to-go is smooth, so it would let a beam drain a tank that runs dry hours later. `Soft` limits
# therefore add a *wall* for each later time: the price of the limit, linearised along the reference.
# A linear programme over the weights of the values and these walls then gives a new reference, whose multipliers
# say what the state is worth. The revising stage follows that one too.
#
# ### On a grid
#
# With `grid`, the beams' ticks and HiGHS's cells are the grid's times. A schedule's switches stay on them, and only its
# controls are optimised. Moves shift switches by whole cells. With no controls nothing can mend a broken
# constraint afterwards, so hard constraints get walls too.
#
# Under `TimeOn`, HiGHS finds a first schedule that keeps the rules, whatever the model. It also finds the one with the least
# integral of the relaxed solution's Hamiltonian. A beam prices the time that is still owed at the cheapest cells that are left.
#
# ### From a start
#
# A `start` is repaired if it breaks a rule, and then revised by those beams, which also plan the part of the
# horizon that it does not cover. On a grid, HiGHS first gets a linear model for 50 nodes of its tree, since new
# prices may call for a schedule that is nothing like the last. The rounds follow only if that gives nothing feasible.
# [Closed loop](heat_pump.ipynb) has the times and costs.
#
# ## When it stops
#
# What a round does never depends on `effort` or `time_limit`. They only say where to stop, so a longer run
# repeats a shorter one and goes on. Each time the work has tripled, the best schedule is *polished* on a fine
# grid and verified. The answer is the best of those.
#
# The search ends as `converged` once it has evidence, and the wider the gap, the more it asks for:
#
# | What seems left to gain | Larger rounds in a row that must gain nothing |
# |---|---|
# | up to 1% of the cost, or HiGHS has settled it | none |
# | up to 10% | one |
# | up to about all of it | two |
# | more, or unknown | three |
#
# With constraints on a nonlinear model, the gap counts only once eight restarts have found nothing better.
# Without such evidence it ends at a cap on work, as `iteration_limit`. `sm.Search(effort=3)` triples
# the cap and asks for two more rounds, and `verbose=True` shows the best cost against the budget.
# The result is a local one.
#
# ## What each stage is worth
#
# `benchmarks/ablation.py` solves this page's kinds of problem with one stage left out. A stage
# stays only while some problem gets worse without it.

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.chapters import data_file

ablation = pd.read_csv(data_file("ablation.csv"), index_col="problem")
without = ablation.loc[:, "cycles":"secure"]
without = without.rename(columns={"secure": "early polish"})
loss = without.sub(ablation.cost, axis=0).div(
    ablation.cost.abs().clip(1e-3), axis=0
)
finite = loss.where(loss < np.inf)
summary = {
    "ran on": without.count(),
    "no schedule": (loss == np.inf).sum(),
    "worse": (finite > 0.001).sum(),
    "better": (finite < -0.001).sum(),
    "greatest loss": (
        finite.max().map("{:z.1%}, ".format) + finite.idxmax()
    ).where(finite.max() > 0.001, ""),
}
print(f"{len(ablation)} problems")
pd.DataFrame(summary)

# %% [markdown]
# *No schedule* counts the problems that the search cannot solve without the stage. *Worse* and *better* count costs that change by over 0.1% without the stage. The stages share one
# budget, so leaving one out can help. *Early polish* is that of the best schedule each time the
# work has tripled. It is not there to gain, but so that a longer run knows a shorter one's answer.
#
# ## Hard problems
#
# `benchmarks/hard.py` has problems of the kinds that people bring: many local optima, a kink, a ban,
# 64 states with 36 values, a stiff oscillator, hundreds of modes, and targets that are hard to reach.
# They helped to choose the search's settings, so they show what it can do and are no blind test. The
# equations are the sources', and the dwell times ours.

# %% tags=["hide-input"]
hard = pd.read_csv(data_file("hard.csv"), index_col="problem")
costs = pd.DataFrame({"search": hard.cost, "hurried": hard.cost_at_limit})
every = [hard.best_known, costs, without.loc[hard.index]]
known = pd.concat(every, axis=1).min(axis=1)
near = costs.le(known + (0.01 * known.abs()).clip(1e-6), axis=0)
costs.insert(0, "known", known)
shown = costs.round(6).map("{:.5g}".format).replace("inf", "no schedule")
shown.assign(
    seconds=(hard.time_in_y * hard.y_seconds).round(1),
    modes=hard.modes,
    source=hard.source,
).rename_axis(None)

# %% tags=["hide-input"]
Markdown(f"""
*Known* is the least cost that we have seen: on this page, with a stage left out, or by other means.
*Search* is the cost of the default solve, and *seconds* its time. *Hurried* is the cost with a
`time_limit` of about {3 * hard.y_seconds.median():.0f} s. Of the {len(hard)} problems, {near.search.sum()} come
within 1% of the known cost, and {near.hurried.sum()} do when hurried.
{(hard.status == "iteration_limit").sum()} of the default solves end at the cap on work, and their status says so.
""")

# %% [markdown]
# **Three of these rest on chance.** The same problem in other units, with its states in another order, takes
# another route through the search.
#
# - On `hiv` the relaxation does not converge, and only narrow beams are left. Two such changes gave −9.3e10 and −1.1e11.
# - `supermarket` ends 2% above the known cost as it is written here, and 1% above with `effort=3`. Both changes reached the known cost.
# - On `lane-change` a single solve takes a large share of the budget. Of eleven such changes, two ended 1% to 2% above
#   the known cost, and one found no schedule.
#
# ## Beside HiGHS
#
# With linear dynamics and a price for each quarter of an hour, the usual tool is a mixed-integer
# linear programme on that grid. `benchmarks/tariff.py` gives one to HiGHS for 30 s.

# %% tags=["hide-input"]
tariff = pd.read_csv(
    data_file("tariff.csv"), index_col=["problem", "hours"]
)
columns = {
    "cost": "search",
    "seconds": "time [s]",
    "highs_cost": "HiGHS",
    "highs_bound": "its bound",
    "highs_seconds": "its time [s]",
}
tariff[list(columns)].rename(columns=columns).round(2).astype(
    object
).fillna("none")

# %% [markdown]
# `benchmarks/devices.py` does the same for six devices with their own up and down times, under a
# shared limit on power. *Appliances* must run for so long in all. *Stores* leak, and have limits.

# %% tags=["hide-input"]
devices = pd.read_csv(data_file("devices.csv"), index_col="problem")
devices[list(columns)].rename(columns=columns).round(2).rename_axis(None)

# %% tags=["hide-input"]
days = pd.read_csv(data_file("linear_days.csv"))
excess = days.cost / days.highs_cost - 1
Markdown(f"""
`benchmarks/linear_days.py` draws {len(days)} days of {days.loads.min()} to {days.loads.max()} loads
with caps, peak charges and start costs. The search is at most {excess.max():z.2%} above a programme
written for each day on its hourly grid, and up to {-excess.min():z.2%} below it. It takes {days.seconds.median():.1f} s
in the median, and {(days.seconds / days.highs_seconds).median():.1f} times as long as that programme. The first half of
the days helped to choose the search's settings.
""")

# %% [markdown]
# HiGHS's bound holds for schedules on the grid. The search may switch at any time, so it can end
# below that bound. With several switches HiGHS goes first. With one, it waits for a round that affords it.
#
# ## Other problems, and larger ones

# %% tags=["hide-input"]
trials = pd.read_csv(data_file("generalisation.csv"))
ratio = trials[["isto", "cia", "multistart"]].rdiv(trials.search, axis=0)
Markdown(f"""
`benchmarks/generalisation.py` draws {len(trials)} nonlinear plants with {trials["values"].min()} to
{trials["values"].max()} values and {trials.states.min()} to {trials.states.max()} states. Changes to
the search's settings are checked on them, so they are no blind test. The search is worse than ISTO on
{(ratio.isto > 1 + 1e-6).sum()} of them and worse than CIA on {(ratio.cia > 1 + 1e-6).sum()}. On
{(ratio.multistart < 1.0005).sum()} it is within 0.05% of a long random multistart, or better. In
the median its cost is {1 - ratio.isto.median():.0%} below ISTO's. ISTO ran on the tuned path here, with the default master.
""")

# %% [markdown]
# `benchmarks/scaling.py` measures size, with the peak memory of the whole process.

# %% tags=["hide-input"]
scaling = pd.read_csv(
    data_file("scaling.csv"), dtype={"nodes": str}
).fillna("default")
scaling.set_index("problem")[
    ["nodes", "modes", "cost", "seconds", "megabytes", "status"]
].round({"cost": 3, "seconds": 1}).rename_axis(None)

# %% [markdown]
# TRJ to t = 100 ends 2.4% above the relaxed cost, and TRJ to t = 400 ends 12% above it, or 11% with `effort=3`. The wider
# gap asks for one more round before the search stops, so the time grows by somewhat more than the horizon.
