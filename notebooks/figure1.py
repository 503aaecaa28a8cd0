# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Figure 1 and the verdict
#
# You may want to choose a method on the paper's word. Its section 4 makes six claims about its three
# methods. Do they hold when someone else writes the code?
#
# ## What can be compared
#
# We have the paper's text, but not the values in its figure or the numbers of nodes that it used.
# So we test its claims, and not its curves. It defines only TRJ. The other three models come from the
# mintOC library, which it cites. [The last chapter](outside.ipynb) checks them against outside data.
#
# ## The experiment
#
# Every method runs in the paper's set-up: multiple shooting with one RK4 step a node, IPOPT
# ([Wächter and Biegler, 2006](../book/bibliography.md "ipopt")) or Bonmin, and the paper's master sequences and dwell times. The objective is an
# accurate simulation of each result. Time is single-core CPU time for building and solving.

# %% alt="Figure 1: objective, its excess over the relaxed cost, and CPU time against the number of nodes, on four problems. ISTO and the MINLP have flat, nearly equal costs. CIA's jump about above them. The MINLP is the slowest." tags=["remove-input", "browsable"]
import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown
from switched_mdt.benchmarks import PAPER_BENCHMARKS
from switched_mdt.experiments.chapters import (
    data_file,
    figure1_rows,
    plot_figure1,
)
from switched_mdt.experiments.claims import (
    AGAINST_STO,
    CLAIMS,
    FULL_TIME_LIMIT,
    PAPER_CLAIMS,
    paper_rounding,
    verdict,
)

rows = figure1_rows()
plot_figure1()
plt.show()

# %% [markdown]
# *Choose a point to see its schedule. A ring marks a short last mode. Beyond the paper's four series, there are
# our own rounding, CIA followed by STO, [the best known cost](best.ipynb), and the range of CIA's
# [tied roundings](cia.ipynb). A further row shows the excess over the relaxed cost. The data are in [figure1.csv](../data/figure1.csv).*

# %% tags=["remove-input"]
sweep = pd.DataFrame(
    [
        vars(row) | {"time": row.cpu_time}
        for row in rows
        if not row.is_stored
    ]
)
most, spread = sweep.repeats.max(), sweep.time_spread / sweep.time
Markdown(f"""
Each time is the mean of {most} solves. {(sweep.repeats < most).sum()} of the {len(sweep)} points
have fewer, because no repeat begins once a point has used {sweep.time_limit.max():.0f} s. That is
also the limit for one solve; {(sweep.status == "converged").sum()} points converged within it.
The repeats of a point have a standard deviation of {spread.median():.0%} in the median, and of
{spread.max():.0%} at most. The excess over the relaxed cost uses that cost at N = {sweep.nodes.max()}.

Machine: {sweep.hardware[0]}. Software: {max(sweep.versions, key=len).replace(" /", ",")}.
""")

# %% [markdown]
# ## The verdict
#
# The paper puts no numbers on its claims, so the criteria are ours.
#
# | Mark | Meaning |
# |---|---|
# | ✓ | reproduced |
# | ✗ | not reproduced |
# | ≈ | too close to call |
# | ? | not enough to judge |

# %% tags=["remove-input"]
criteria = "\n".join(
    f"- **{claim.text.split(' (')[0]}.** {claim.criterion}"
    for claim in PAPER_CLAIMS
)
rounding = {
    "pycombina": "CIA is rounded by pycombina here, as in the paper.",
    "cia": "This sweep ran without pycombina, so CIA is judged with our own rounding. "
    "Any pycombina points in the figure are stored ones, from an earlier sweep.",
}[paper_rounding(rows)]
Markdown(f"""
{criteria}

A time is too close to call if the threshold lies in the range shown. That range is two standard errors
to each side. It covers the scatter over N and between repeats, so neither one outlier nor a noisy machine
can win a claim. A cost has no such noise, so it is never too close to call.

There is not enough to judge if a time rests on only two N, or if a solve was stopped before
{FULL_TIME_LIMIT} s. {rounding}
""")


# %% tags=["remove-input"]
def judged(claims, rows=rows):
    table = {claim.text: {} for claim in claims}
    for claim in claims:
        for name in PAPER_BENCHMARKS:
            found = verdict(claim, rows, name)
            text = (
                f"{found.mark} {found.evidence}"
                if found
                else "? not enough to judge"
            )
            table[claim.text][name.upper()] = text
    return pd.DataFrame(table).T.rename(
        index=lambda text: text.removesuffix(" (pycombina)")
    )


judged(PAPER_CLAIMS)

# %% [markdown]
# Here are the two claims about CIA again, with our own rounding and with [one solve of (5)](cia.ipynb) after it:

# %% tags=["remove-input"]
ours = [claim for claim in CLAIMS if claim not in PAPER_CLAIMS]
judged(sorted([*ours, *AGAINST_STO], key=lambda claim: claim.text))

# %% [markdown]
# ## Reading the verdict
#
# The claims about cost are properties of the methods. Those about time also depend on the code, the
# solver's options and the machine, which the paper's text does not fix. These remarks are on the sweep that
# comes with the book. If you run your own, go by the tables above.
#
# - **ISTO against Bonmin.** The lead is greatest on LVF, which has [the largest tree](minlp.ipynb). On
#   VDP Bonmin does not branch at all, and there is little to save.
# - **CIA against ISTO, in time.** On VDP the two are nearly level, since the relaxed problem alone takes
#   at least half as long as ISTO.
# - **CIA against ISTO, in cost.** On DTS, CIA with pycombina is dearer at every N, by under 0.06%. So the claim holds, but
#   hardly matters there. On TRJ it holds for both solvers' roundings, but the band shows tied ones that beat ISTO.
# - **With one solve of (5) after it**, CIA meets ISTO on LVF from 100 nodes on, and beats both ISTO and
#   the MINLP on TRJ. It stays higher on VDP, where its first mode is the wrong one.
#
# All this is at one dwell time and one master for each problem. [The next chapter](figure2.ipynb) varies them.
#
# ### Is Bonmin needed?
#
# Many values of $b$ give the same sequence. So one could solve (7) without branch and bound: list the
# distinct sequences in the master, and solve (5) for each. `benchmarks/enumeration.py` does both.

# %% tags=["remove-input"]
both = pd.read_csv(data_file("enumeration.csv"), index_col="problem")
both = both.rename(index=str.upper).rename_axis(None)
pd.DataFrame(
    {
        "sequences": both.sequences,
        "their best": both.cost.round(4),
        "time [s]": both.seconds.round(1),
        "Bonmin": both.bonmin_cost.round(4),
        "its time [s]": both.bonmin_seconds.round(1),
    }
)

# %% tags=["remove-input"]
lead = both.bonmin_seconds / both.seconds
Markdown(f"""
At {both.nodes.iloc[0]} nodes, **trying every sequence is {lead["LVF"]:.0f} times as fast as Bonmin on LVF**, and
{lead["DTS"]:.0f} times on DTS. With two values the master holds only {both.sequences["LVF"]} sequences. With three it holds
{both.sequences["TRJ"]}, and Bonmin is the faster: {1 / lead["TRJ"]:.0f} times on TRJ and {1 / lead["VDP"]:.0f} times on VDP.
""")

# %% [markdown]
# ## Where we differ from the paper, and why
#
# | Here | Why |
# |---|---|
# | The objective comes from an adaptive simulation, not from RK4 on a common grid. | A coarse grid can flatter a schedule. |
# | The relaxed cost uses outer convexification, not the convex hull of $v$. | It works for any model. The two agree on these four, which are affine in $v$. |
# | Our rounding holds $\Delta$ in the last mode. | The other methods must. pycombina's series does not, and its short runs are ringed. |
# | ISTO and the MINLP end with one more solve of (5), on nodes spread anew. Its time counts. | It removes ISTO's $\epsilon$, and the error of nodes that were spread for other dwell times. |
# | The solvers have warm starts, and accept a feasible point once its cost stops changing. Each of Bonmin's subproblems gets 1,000 iterations, and as many again from a cold start. | Empty modes leave the subproblems degenerate, and default settings then take very many iterations. |
# | Time leaves out starting Python and Bonmin's process, and the final check. | They are no part of the methods. The table keeps building apart from solving. |
#
# ## Exercise
#
# Run `make figure1 PROFILE=quick`, read `_build/figure1-quick.csv` with `read_sweep` from
# `switched_mdt.sweeps.records`, and judge the claims on your own machine. Which can so small a
# sweep decide?

# %% tags=["solution", "nbval-ignore-output"]
# Only those about costs and binaries. Without that file, this judges the
# same points of the stored sweep.
from pathlib import Path

from switched_mdt.sweeps.records import read_sweep

quick = Path("../_build/figure1-quick.csv")
stored = [row for row in rows if row.nodes <= 100]
judged(CLAIMS, read_sweep(quick) if quick.exists() else stored)
