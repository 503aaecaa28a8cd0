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
# Section 4 of the paper makes six claims about its three methods. Do they hold when someone else
# writes the code?
#
# ## What can be compared
#
# We have the paper's text, but not the values in its figure or the numbers of nodes that it used.
# It defines only TRJ. The other three models come from the mintOC library, which it cites, and
# the authors' versions may differ in detail. So we test the claims, and not the curves.
#
# ## The experiment
#
# Every method runs in the paper's set-up: multiple shooting with one RK4 step a node, IPOPT
# {cite:p}`ipopt` or Bonmin, and the paper's master sequences and dwell times. The objective is an
# accurate simulation of each result. Time is single-core CPU time for building and solving.

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.benchmarks import PAPER_BENCHMARKS
from switched_mdt.experiments.chapters import figure1_rows
from switched_mdt.experiments.claims import CLAIMS, verdict
from switched_mdt.experiments.figures import STYLES, plot_sweep

rows = figure1_rows()
sweep = pd.DataFrame([vars(row) | {"time": row.cpu_time} for row in rows])
plot_sweep(rows)
plt.show()

# %% tags=["hide-input"]
most = sweep.repeats.max()
Markdown(f"""
Each time is the mean of {most} solves. {(sweep.repeats < most).sum()} of the {len(sweep)} cells
have fewer, because no repeat begins once a cell has used {sweep.time_limit.max():.0f} s. That is
also the limit for one solve; {(sweep.status == "converged").sum()} cells converged within it. The
middle row measures from the relaxed cost at N = {sweep.nodes.max()}.

Machine: {sweep.hardware[0]}. Software: {max(sweep.versions, key=len).replace(" /", ",")}.
""")

# %% [markdown]
# ## The verdict
#
# The paper puts no numbers on its claims, so the criteria are ours. ✓ means reproduced and ✗ not
# reproduced. The claims about CIA are judged twice: with pycombina, as in the paper, and with our
# own rounding.

# %% tags=["hide-input"]
verdicts = {
    claim: {name: verdict(claim, rows, name) for name in PAPER_BENCHMARKS}
    for claim in CLAIMS
}
marks = {
    claim.text: {
        name.upper(): f"{'✓' if v.reproduced else '✗'} {v.evidence}"
        if v
        else "no data"
        for name, v in judged.items()
    }
    for claim, judged in verdicts.items()
}
pd.DataFrame(marks).T

# %% tags=["hide-input"]
criteria = {claim.text.split(" (")[0]: claim.criterion for claim in CLAIMS}
failed = {
    claim.text: [
        name.upper() for name, v in judged.items() if v and not v.reproduced
    ]
    for claim, judged in verdicts.items()
}
misses = "; ".join(
    f"*{text}* on {', '.join(names)}"
    for text, names in failed.items()
    if names
)
Markdown(
    "\n".join(
        f"- **{text}.** {criterion}" for text, criterion in criteria.items()
    )
    + f"\n\nNot reproduced: {misses or 'nothing'}."
)

# %% [markdown]
# The costs and times on the finest grid:

# %% tags=["hide-input"]
finest = sweep[sweep.nodes == sweep.nodes.max()]
texts = [f"{row.cost:.4f}, {row.time:.1f} s" for row in finest.itertuples()]
cells = finest.assign(text=texts).pivot(
    index="method", columns="problem", values="text"
)
labels = {
    method: style["label"]
    for method, style in STYLES.items()
    if method in cells.index
}
cells = cells.loc[list(labels), list(PAPER_BENCHMARKS)].rename(
    index=labels, columns=str.upper
)
cells.rename_axis(index=None, columns=None)

# %% [markdown]
# ## Reading the verdict
#
# The claims about cost and about the number of binaries are properties of the methods. Those about
# time also depend on the code, the solver's options and the machine, which the paper's text does
# not fix. A ratio close to its threshold can fall either way in another run.
#
# - **ISTO against Bonmin.** The lead depends on the size of Bonmin's tree. It is greatest on LVF.
#   On VDP the tree is small, and there is little to save.
# - **CIA against ISTO, in time.** On VDP the two are level. ISTO needs hardly more than one solve
#   there, and CIA's relaxation is one solve too.
# - **CIA against ISTO, in cost.** On DTS all methods are very close, and one of our roundings lands
#   a hair below ISTO's local optimum. That is the luck of a tie, and the claim holds in substance.
#
# ## Where we differ from the paper, and why
#
# | Here | Why |
# |---|---|
# | The objective comes from an adaptive simulation, not from RK4 on a common grid. | A coarse grid can flatter a schedule. |
# | The relaxed cost uses outer convexification, not the convex hull of $v$. | It works for any model. The two agree on these four, which are affine in $v$. |
# | Our rounding holds $\Delta$ in the last mode. | The other methods must. pycombina's series does not, and its short runs are ringed. |
# | ISTO and the MINLP end with one more solve of (5), on nodes spread anew. Its time counts. | It removes ISTO's $\epsilon$, and the error of nodes that were spread for other dwell times. |
# | The solvers have warm starts, and accept a feasible point whose cost has settled. Bonmin drops branches whose subproblem does not converge. | Empty modes leave the subproblems degenerate, and default settings then circle for long. |
# | Time leaves out starting Python and Bonmin's process, and the final check. | They are no part of the methods. The table keeps building apart from solving. |
#
# ## Exercise
#
# Run `make figure1 PROFILE=quick`, read `_build/figure1-quick.csv` with `read_sweep` from
# `switched_mdt.experiments.records`, and judge the claims on your own machine.
