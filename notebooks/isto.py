# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # ISTO
#
# Can a few smooth solves make the choice that branch and bound makes?
#
# ## Slacks in place of binaries
#
# Each mode should either last its minimum time or vanish. Give it a slack $e_k \ge 0$ that may
# stand in for time:
#
# $$ \sum_{k \in I} (w_k + e_k) \ge \Delta. \tag{19} $$
#
# Then ask that a mode use time or slack, never both:
#
# $$ 0 \le e \perp w \ge 0. \tag{20f} $$
#
# A mode with no slack keeps the rule. A mode with slack has no time, and can be dropped. Solvers
# handle such a complementarity badly, so it moves into the cost as a penalty:
#
# $$ \text{cost} + \gamma \sum_k e_k w_k + \gamma_0 \sum_k e_k^2. $$
#
# STO with this cost and (19) is $\Phi^\gamma_\text{isto}(v)$. For small $\gamma$ the modes are
# nearly free of the rule. As $\gamma$ grows, each short mode is pushed to one side or the other.
#
# ## Algorithm 1
#
# | Lines | Step |
# |---|---|
# | 1–4 | Start from the master. Solve with the first $\gamma$ and $\gamma_0$. |
# | 6–7 | If every $w_k > \epsilon$ and every $e_k < \epsilon$, stop. |
# | 9–10 | Multiply $\gamma$ by $\theta$, lower $\gamma_0$ to $\gamma_0'$, and solve again. |
# | 11–16 | If some $w_k \le \epsilon$, drop those modes, reset $\gamma$ and $\gamma_0$, and solve. |
# | 19 | Go back to line 6. |
#
# Each solve starts from the one before. After a drop, the nodes are spread anew in proportion to
# the dwell times, and neighbours with one value form one segment. The defaults are the paper's:

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import switched_mdt as sm
from switched_mdt.experiments.theory import licq_gradients
from switched_mdt.results.plots import COLOURS, plot_timelines

for name in ("gamma", "gamma0", "gamma0_reduced", "theta", "epsilon"):
    print(f"{name:15}{getattr(sm.ISTO(), name):g}")

# %% [markdown]
# ## A real run
#
# We solve the fishery in the paper's set-up. `stats.history` keeps every iterate.

# %%
problem = sm.benchmark("lvf")
solution = sm.solve(problem, "isto", nodes=100, shooting="multiple")
history = solution.stats.history
print(f"cost {solution.cost:.4f}, sequence {solution.schedule.sequence}")

# %% tags=["hide-input"]
rows = {}
for k, step in enumerate(history):
    line = (
        4
        if k == 0
        else 10
        if step.sequence == history[k - 1].sequence
        else 16
    )
    rows[f"{k + 1}: line {line}, {len(step.w)} modes"] = (
        step.sequence,
        step.w,
    )
plot_timelines(rows, problem.values)
plt.show()

# %% [markdown]
# Each row is one solve. While $\gamma$ is small, short bursts of fishing imitate the best mixture
# of the two values. As it grows, the shortest collapse. The same run, by its numbers:

# %% tags=["hide-input"]
figure, axes = plt.subplots(
    3, sharex=True, figsize=(7, 5.5), layout="constrained"
)
solves = range(1, len(history) + 1)
for k, step in zip(solves, history, strict=True):
    for axis, amounts in zip(axes, (step.w, step.e), strict=False):
        axis.plot(
            [k] * len(amounts),
            amounts,
            "o",
            color=COLOURS[1],
            markersize=4,
            alpha=0.6,
        )
axes[0].axhline(
    problem.min_dwell,
    color="black",
    linewidth=0.8,
    linestyle="--",
    label="$\\Delta$",
)
axes[0].set_yscale("symlog", linthresh=1)
axes[0].set_yticks([0, 0.5, 1, 3, 8], ["0", "0.5", "1", "3", "8"])
axes[0].set(ylabel="dwell times $w$", ylim=(-0.1, 10))
axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
axes[1].set(ylabel="slacks $e$")
axes[2].semilogy(solves, [step.gamma for step in history], "k.-")
axes[2].set(ylabel="$\\gamma$", xlabel="solve", xticks=solves)
plt.show()

# %% [markdown]
# The loop ends with slacks below $\epsilon$, which is not 0. The package therefore solves (5) once
# more with hard bounds, so the schedule that you get keeps $\Delta$ to rounding error.
#
# ## Does it stop?
#
# The paper's argument rests on a rank condition.
#
# ```{prf:definition} 3.1 in the paper
# :nonumber:
#
# Take a point that meets every constraint of (20), except perhaps (20f). *Infeasible-point
# MPCC-LICQ* holds there if these gradients are linearly independent: the dynamics (21a, b); the
# active dwell constraints (21c); the horizon (21d); each $w_k$ or $e_k$ that is 0 (21e); and both
# $w_k$ and $e_k$ wherever both are positive (21f).
# ```
#
# ```{prf:lemma} 3.2 in the paper
# :nonumber:
#
# Suppose that the penalty solutions for one sequence converge as $\gamma \to \infty$, and that the
# condition holds at their limit. Then the limit meets (20f), and is C-stationary for (20).
# ```
#
# The paper takes this from {cite:t}`hu2004`. C-stationarity is a weak first-order condition, so
# the lemma promises feasibility and no more than a candidate for a local optimum.
#
# ```{prf:theorem} 3.4 in the paper
# :nonumber:
#
# Under the same assumptions, Algorithm 1 stops after finitely many solves, with every
# $w_k > \epsilon$ and every $e_k < \epsilon$.
# ```
#
# **The idea.** Modes can be dropped only finitely often. After the last drop $\gamma$ grows without
# bound, so by the lemma each product $e_k w_k$ falls below $\epsilon^2$. No $w_k$ is below
# $\epsilon$, or it would be dropped. So every $e_k$ is.
#
# ## The rank condition on real iterates
#
# The dynamics' gradients are always independent, so only the rows in $w$ and $e$ matter
# (Remark 3.6). Call a mode *undecided* if it has both time and slack.

# %% tags=["nbval-ignore-output"]
gradients = [licq_gradients(step, problem.min_dwell) for step in history]
ranks = pd.DataFrame(
    {
        "undecided": [
            (np.minimum(step.w, step.e) > 1e-4).sum() for step in history
        ],
        "gradients": [len(rows) for rows in gradients],
        "rank": [np.linalg.matrix_rank(rows) for rows in gradients],
    },
    index=pd.Index(solves, name="solve"),
)
ranks

# %% tags=["nbval-ignore-output"]
holds = ranks["rank"] == ranks["gradients"]
undecided = holds[ranks["undecided"] > 0]
print(f"holds at {undecided.sum()} of {len(undecided)} undecided iterates")

# %%
print("holds at the last iterate:", holds.iloc[-1])

# %% [markdown]
# The condition holds at the end of this run, which is where the theorem needs it. It fails on the
# way, and not by accident. Slack is penalised, so a mode uses it only when its dwell constraint is
# active. If that mode is undecided and is a segment alone, the list has the gradients of
# $w_k + e_k$, of $w_k$ and of $e_k$, which are dependent.
#
# So for single-mode segments, assuming the condition at the limit comes close to assuming that
# nothing is undecided there. The paper says that it does not prove the assumption. The package
# does not rely on it: `sm.ISTO(max_iterations=...)` caps the loop, and a capped run drops its
# shortest modes until the rules can be kept.
#
# ## What Remark 3.7 leaves open
#
# The argument needs every mode to be able to grow to $\Delta$ or to vanish. A state constraint can
# forbid both: a short pulse may be needed to stay within bounds, while a full one overshoots. The
# paper makes no promise then, and the package declines.

# %%
try:
    sm.solve(sm.benchmark("egerstedt"), "isto")
except sm.ProblemError as error:
    print(error)

# %% [markdown]
# Nor does stopping mean stopping well. A dropped mode never returns, and a mode that has grown to
# $\Delta$ is not tried without. On the valve and tank problem, that leaves ISTO far from the best.

# %%
tank = sm.benchmark("valve-tank")
isto, shut = sm.solve(tank, "isto"), sm.solve(tank, sm.STO([0]))
print(f"ISTO {isto.cost:.0f}, valve shut throughout {shut.cost:.0f}")

# %% [markdown]
# ## Exercise
#
# Run the fishery with `sm.ISTO(theta=2)` and with `sm.ISTO(gamma=1)`. What happens to the number
# of solves, and to the cost?
