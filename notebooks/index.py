# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Which sequence, and when to switch?
#
# A pump, a valve or a gear takes one of a few values, and must hold each for a minimum time.
# **Which sequence is best, and when should it switch?**
#
# {cite:t}`paper` answer with a small mixed-integer
# programme (MINLP) and a fast heuristic for it (ISTO), and compare both with rounding (CIA).
# This book explains their methods, reproduces their Figure 1, and tests their
# claims. It is also the manual of `switched_mdt`, the Python package that does the work.

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
from switched_mdt.experiments.chapters import data_file, figure1_rows
from switched_mdt.experiments.figures import plot_sweep

rows = figure1_rows()
plot_sweep(rows)
plt.show()

# %% [markdown]
# *Our Figure 1: cost and computing time against the number of nodes, on the paper's four
# problems. The middle row redraws the top one so that small differences show.*
#
# ## Findings

# %% tags=["hide-input"]
import numpy as np
import pandas as pd
from IPython.display import Markdown
from switched_mdt.experiments.benchmarks import PAPER_BENCHMARKS
from switched_mdt.experiments.claims import CLAIMS, verdict

sweep = pd.DataFrame([vars(row) | {"time": row.cpu_time} for row in rows])
cost, time = (
    sweep.pivot(index=["problem", "nodes"], columns="method", values=name)
    for name in ("cost", "time")
)
lead = np.exp(np.log(time.minlp / time.isto).groupby("problem").mean())
excess = cost.cia / cost.isto - 1
verdicts = [
    v
    for c in CLAIMS
    for name in PAPER_BENCHMARKS
    if (v := verdict(c, rows, name))
]
trj = (
    pd.read_csv(data_file("methods.csv"))
    .query("problem == 'trj'")
    .set_index("way")
)
Markdown(f"""
1. The MINLP has {sweep.binaries.max():.0f} binaries at any number of nodes.
2. ISTO's cost is within {abs(cost.isto / cost.minlp - 1).max():.3%} of the MINLP's, and it is
   {lead.min():.1f} to {lead.max():.0f} times as fast, depending on the problem.
3. CIA costs more than ISTO in {(excess > 0).sum()} of {len(excess)} runs, by up to
   {excess.max():.0%}. More nodes do not close that gap.
4. Of {len(verdicts)} checks of the paper's claims, {sum(v.reproduced for v in verdicts)} hold in
   our data.
5. The master sequence limits both of the paper's methods. On TRJ they stop at
   {trj.cost["MINLP, paper"]:.4f}; a search without one reaches {trj.cost["search"]:.4f}.
""")

# %% [markdown]
# ## Where to go next
#
# | To | Read |
# |---|---|
# | learn the method | {doc}`switched_systems`, and on from there |
# | see which claims hold | {doc}`figure1` |
# | get the best schedule quickly | {doc}`beyond` |
# | solve your own plant | {doc}`own_problem`, then {doc}`real_plants` |
# | rerun with other parameters | {doc}`../book/rerunning` |
#
# Every chapter with results is a notebook. The download button at its top gives the `.ipynb` file.
