# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Compare your own method
#
# You have a new heuristic and a plant, and your paper needs Figure 1 with your curve in it. A fair
# comparison checks every schedule in the same way, times every method alike, and shows the runs that
# fail. `sm.compare` does that. It is what makes our own Figure 1.
#
# ## A method is a function
#
# It takes a problem and a number of nodes, and returns a schedule. This one is a *rollout*. It goes
# through the grid from the left. At each step it may stay, or switch for one whole dwell time. It judges
# each choice by simulating three dwell times ahead, with whichever value does best after it.

# %% tags=["method"]
import math

import switched_mdt as sm


def rollout(problem, nodes, ahead=3):
    step, values = problem.horizon / nodes, problem.values
    dwell = max(problem.rulebook.min_dwells())
    stay = max(math.ceil(round(dwell / step, 9)), 1)

    def promise(choice):
        near = problem.replace(horizon=end * step)
        ways = [(choice + [v] * end)[:end] for v in values]
        plans = [sm.Schedule(way, [step] * end) for way in ways]
        return min(sm.simulate(near, plan).cost for plan in plans)

    grid = []
    while len(grid) < nodes:
        end = min(len(grid) + ahead * stay, nodes)
        holds = [[v] * (1 if grid[-1:] == [v] else stay) for v in values]
        fitting = [grid + h for h in holds if len(grid + h) <= nodes]
        grid = min(fitting, key=promise)
    return sm.Schedule(grid, [step] * nodes)


print(sm.solve(sm.benchmark("lvf"), rollout, nodes=40))

# %% [markdown]
# `sm.solve` is the place to debug it, since an error there comes with its traceback. The schedule passes
# [the same gate](../book/guarantees.md) as ours, and the cost is the gate's. If the problem has continuous
# controls, return a pair `(schedule, controls)`. Any `Solution` will do too.
#
# ## A new plant
#
# A buck converter lowers a voltage by switching it on and off. In scaled units, $x_1$ is the coil's
# current and $x_2$ the output, which should be 0.6 of the supply.

# %%
buck = sm.Problem(
    dynamics=lambda t, x, u, v: [v - x[1] - 0.1 * x[0], x[0] - x[1]],
    running_cost=lambda t, x, u, v: (x[1] - 0.6) ** 2,
    x0=[0, 0],
    horizon=8,
    values=[1, 0],
    min_dwell=0.4,
)

# %% [markdown]
# ## The comparison
#
# Change these parameters here, or as [Rerunning](../book/rerunning.md) shows. A model or a method in a
# file of yours is `"file.py:name"`.

# %% tags=["parameters"]
model = None  # Your plant, in place of the converter.
methods = ["rollout", "isto", "minlp", "cia"]
nodes = [20, 40]
problems = ["dts", "lvf", "vdp", "trj"]
published = []  # See "The published problems" below.
shooting = "multiple"  # The paper's set-up.
time_limit = 60
out = None  # A CSV file, from which a second run resumes.

# %% tags=["nbval-ignore-output"]
from switched_mdt.experiments.parameters import listed, published_problems

plants = {name: name for name in listed("problems", problems)}
plants |= {model: model} if model else {"buck": buck}
found = sm.compare(
    plants | published_problems(published),
    [rollout if m == "rollout" else m for m in listed("methods", methods)],
    nodes=listed("nodes", nodes),
    shooting=shooting,
    time_limit=time_limit,
    out=out,
)
found

# %% [markdown]
# Each run has a process of its own. One that breaks a rule, raises an error or hangs gets a row that says
# so, and the others go on. With `out`, a second run keeps the rows of the built-in methods and makes yours anew,
# unless `revisions=` [vouches for them](../book/sweeps.md).
#
# ## Figure 1

# %% alt="Objective and CPU time against the number of nodes, with a column for each problem and a curve for each method of this run."
import matplotlib.pyplot as plt

figure = found.plot()
plt.show()

# %% [markdown]
# To put your curve into the book's own Figure 1, run only your method, with `shooting="multiple"` and our
# nodes, and join the rows: `sm.Comparison([*figure1_rows(), *found]).plot()`. That function is in
# `switched_mdt.experiments.chapters`. Its times are from our machine, so compare only the costs.
#
# `figure.savefig("figure.pdf")` has the width of a journal's page, or of its column if there are at most
# two problems. Its fonts are embedded as TrueType, since publishers refuse Type 3.
#
# ## A performance profile
#
# With many problems, a column for each says too much. A performance profile
# ([Dolan and Moré, 2002](../book/bibliography.md "dolan2002")) has one curve for each method: the share of
# the cases on which it is within a factor $\tau$ of the best. At the left it shows how often a method wins.
# At the right it shows how often it gives a schedule at all.

# %% alt="Two performance profiles, of cost and of CPU time. Each method of this run has a rising staircase in each."
found.plot_profile()
plt.show()

# %% [markdown]
# A poor schedule that comes quickly wins on time. `found.plot_profile("time", within=0.01)` counts only
# those within 1% of the least cost.
#
# ## The table
#
# `to_latex` gives a table for the package `booktabs`, with the best entries in bold. Here it has the costs
# alone. `found.to_pandas()` has every column.

# %% tags=["nbval-ignore-output"]
print(found.to_latex("cost", digits=4))

# %% [markdown]
# ## Other settings
#
# `vary` takes any keyword of `Problem`, and the master. A dict gives your own names, also to a method with
# other settings. This comparison does not depend on the parameters above.

# %% tags=["nbval-ignore-output"]
by_dwell = sm.compare(
    {"buck": buck},
    {"rollout": rollout, "ISTO": "isto", "hasty ISTO": sm.ISTO(gamma=1)},
    nodes=20,
    vary={"min_dwell": [0.4, 0.8, 1.2, 1.6]},
)

# %% alt="Objective and CPU time on the converter against the dwell time, for the rollout and for ISTO with two settings."
by_dwell.plot(x="min_dwell")
plt.show()

# %%
table = by_dwell.to_pandas()
table.pivot(index="min_dwell", columns="method", values="cost").round(3)

# %% [markdown]
# ## The published problems
#
# A method should meet problems that it was not made for. In a clone, `benchmarks/hard_problems.py` has
# [the hard ones](measurements.ipynb) with their sources. Give this chapter some of their names, or `all`:
#
# ```text
# switched-mdt rerun compare -p published calcium,boost -p problems "[]" \
#     -p methods mine.py:heuristic,search -p nodes 100 -p shooting auto
# ```
#
# Most have constraints, rules or controls that the paper's methods or this rollout cannot honour. Their
# rows then say `refused` or `failed`. In your own script, `published_problems("all")` gives them as a dict.
#
# ## Exercise
#
# The rollout can switch only on its grid. Give its schedule to `sm.STO` as a start, which moves the
# switches. Does that catch up with ISTO on the converter?


# %% tags=["solution"]
# It does.
def polished(problem, nodes):
    start = rollout(problem, nodes)
    return sm.solve(problem, sm.STO(), start=start)


for row in sm.compare(buck, [rollout, polished, "isto"], nodes=20):
    print(f"{row.method:9}{row.cost:.4f}")
