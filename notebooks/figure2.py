# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Figure 2: how far do the claims carry?
#
# The paper tests one dwell time and one master on each problem. What happens with others? It has no
# such figure, so this one is ours.
#
# ## The experiment
#
# `make figure2` runs every method at 100 nodes, in the paper's set-up and with a limit of 60 s. The
# top row varies $\Delta$ under the paper's master. The bottom row varies the master's length at the
# paper's $\Delta$. CIA uses no master, and [the search](beyond.ipynb) takes it as one more start.

# %% alt="Figure 2: cost above the relaxed cost on four problems, against the dwell time in the top row and the master's length in the bottom row. The methods part as the dwell time grows, most of all on TRJ." tags=["remove-input"]
import matplotlib.pyplot as plt
from switched_mdt.experiments.chapters import figure2_rows
from switched_mdt.experiments.figure2 import plot_figure2

rows = figure2_rows()
plot_figure2(rows)
plt.show()

# %% [markdown]
# *A grey bar marks the paper's setting. Only pycombina may end on a short mode, and so below the rest.
# The data are in [figure2.csv](../data/figure2.csv).*

# %% tags=["remove-input"]
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.claims import CLOSE
from switched_mdt.experiments.figures import STYLES

runs = pd.DataFrame([vars(row) | row.parameters for row in rows])
by_dwell, by_master = (
    runs.dropna(subset=name).set_index(["method", "problem", name])
    for name in ("min_dwell", "master_length")
)
cost = by_dwell.cost
excess = cost["cia"] / cost["isto"] - 1
Markdown(f"""
Over the {len(excess)} settings of the top row, ISTO is close to the MINLP in
{(abs(cost["isto"] / cost["minlp"] - 1) <= CLOSE).sum()}. With our rounding, CIA's cost is higher
than ISTO's in {(excess > CLOSE).sum()} and lower in {(excess < -CLOSE).sum()}. The tolerance is
that of the verdict.
""")

# %% [markdown]
# ## The dwell time
#
# On TRJ and VDP, the MINLP's line is flat around the paper's $\Delta$. The rule is not active in its
# optimum there, so those two tests say little about how the methods handle it. These are TRJ's costs:


# %% tags=["remove-input"]
def particle(table, heading):
    costs = table.cost.xs("trj", level="problem").unstack("method")
    labels = {m: look["label"] for m, look in STYLES.items() if m in costs}
    shown = costs[list(labels)].map("{:.4g}".format)
    shown = shown.rename(index="{:g}".format, columns=labels)
    return shown.rename_axis(index=None, columns=heading)


particle(by_dwell, "Δ")

# %% [markdown]
# - **With a long dwell time, ISTO need not stay close to the MINLP.** On TRJ it ends far above even
#   CIA. At 1.5 it [never settles](isto.ipynb), which is the cross in the figure. At 2 it settles, on a
#   poor sequence. It falls behind on VDP too.
# - **With a short dwell time, CIA can win.** It does on VDP and TRJ with our rounding, as it has no
#   master to hold it back. On VDP, the paper's $\Delta$ is the worst of the six for CIA.
# - **Bonmin's tree grows with $\Delta$**, except on VDP. Here are its nodes. A plus sign means that
#   time ran out first.

# %% tags=["remove-input"]
minlp = by_dwell.loc["minlp"]
sizes = minlp.tree_nodes.map("{:.0f}".format)
sizes += minlp.status.map(lambda status: "+" * (status != "converged"))
sizes.unstack().rename(index=str.upper, columns="{:g}".format).rename_axis(
    index=None, columns="Δ"
)

# %% [markdown]
# ## The master
#
# TRJ's costs again, by the master's length:

# %% tags=["remove-input"]
particle(by_master, "modes")[["MINLP", "ISTO", "search"]]

# %% [markdown]
# One mode more than the paper's closes most of the gap to the search. So the gap in Figure 1 is that
# of this master, and says little against masters as such. On VDP no length helps, since the best known
# schedule has one mode.
#
# A longer master is not always better in practice. It holds every schedule of a shorter one, but both
# methods are local. On LVF with 14 modes, Bonmin finishes its tree with a far worse schedule than it
# finds with 6.
#
# ## Exercise
#
# On VDP with $\Delta = 0.5$, ISTO and the MINLP stay above the search. Find a master of ten modes with
# which ISTO catches up.

# %% tags=["solution"]
# The best schedule opens with 0.75, so let the master open with it too.
import switched_mdt as sm

problem = sm.benchmark("vdp").replace(min_dwell=0.5)
turned = [0.75, -2, -1] * 3 + [0.75]
print(f"the paper's master: {sm.solve(problem, 'isto').cost:.3f}")
print(f"turned: {sm.solve(problem, 'isto', master=turned).cost:.3f}")
print(f"search: {sm.solve(problem).cost:.3f}")
