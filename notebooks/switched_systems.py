# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Switched systems and dwell times
#
# What exactly is to be chosen, and why does a minimum dwell time make the choice hard?
# [Notation and terms](../book/notation.md) lists the symbols. Equation numbers are the paper's.
#
# ## Modes
#
# A state $x$ moves under a continuous control $u$ and a discrete input $v$:
#
# $$ \dot x(t) = f\big(x(t), u(t), v(t)\big). \tag{1} $$
#
# The input takes one of a few **values**. An interval with one value is a **mode**. The modes'
# values form the **sequence** $(v_1, \dots, v_M)$, and their lengths are the **dwell times**
# $(w_1, \dots, w_M)$. The two together are a **schedule**.
#
# Our example is a fishery. Prey and predators rise and fall in cycles. The fleet is
# out ($v = 1$) or in port ($v = 0$), and the cost is the distance of both stocks from 1. Here
# is a schedule with three modes, chosen by eye.

# %% alt="Prey and predators over twelve time units, under a schedule that fishes from 2 to 5. Both keep cycling afterwards."
import matplotlib.pyplot as plt
import numpy as np
import switched_mdt as sm
from switched_mdt.model.segments import subsequences
from switched_mdt.results.plots import plot_timelines

fishery = sm.benchmark("lvf")
guess = sm.Schedule(sequence=[0, 1, 0], dwell_times=[2, 3, 7])
sm.simulate(fishery, guess).plot(["prey", "predators"])
plt.show()

# %% [markdown]
# ## Switching time optimisation
#
# Fix the sequence, and only real numbers are left to choose. Let $x_k$ be the state as mode $k$
# begins. Let $F$ carry it through that mode, let $L$ be the mode's cost, and let $E$ price the final
# state. **Switching time optimisation** (STO) is the smooth problem
#
# $$
# \begin{aligned}
# \Phi(v) = \min_{x,\,u,\,w \ge 0}\ & \textstyle\sum_{k} L(x_k, u_k, v_k, w_k) + E(x_{M+1}) && \text{a} \cr
# \text{s.t. } & x_1 = \bar x_1, && \text{b} \cr
# & x_{k+1} = F(x_k, u_k, v_k, w_k), && \text{c} \cr
# & \textstyle\sum_k w_k = t_f, && \text{d} \cr
# & \textstyle\sum_{k \in I} w_k \ge \Delta \quad \text{for each } I, && \text{e}
# \end{aligned} \tag{5}
# $$
#
# from the initial state $\bar x_1$ over the horizon $t_f$. The last line is the **minimum dwell
# time** $\Delta$. A **segment** $I$ is a set of modes whose time counts together. For now, each
# mode is a segment of its own.
#
# The package states it line by line. `w` has its lower bound from where it is made, and a `unit`
# only tells the solver how large something is.

# %% tags=["remove-input"]
from IPython.display import Markdown
from switched_mdt.experiments.chapters import excerpt
from switched_mdt.paper.sto import solve_sto

Markdown(excerpt(solve_sto, "# (5a)", "# (5e)"))

# %% [markdown]
# With three modes there are two switching times, so the whole problem fits in a picture.

# %%
best = sm.solve(fishery, sm.STO([0, 1, 0]))
by_eye = sm.simulate(fishery, guess)
print(f"by eye {by_eye.cost:.3f}, optimised {best.cost:.3f}")

# %% alt="Contours of the cost over the wait and the fishing time. A star marks the least cost, at a wait of 2.6 and a fishing time of 1.7." tags=["hide-input"]
starts, lengths = np.linspace(0.5, 5, 24), np.linspace(0.1, 4, 24)
costs = [
    [
        sm.simulate(
            fishery, sm.Schedule([0, 1, 0], [a, b, 12 - a - b])
        ).cost
        for a in starts
    ]
    for b in lengths
]
figure, axis = plt.subplots(figsize=(6, 3.6), layout="constrained")
figure.colorbar(
    axis.contourf(starts, lengths, costs, 14, cmap="Blues"), label="cost"
)
axis.axhspan(
    0.1,
    fishery.min_dwell,
    fill=False,
    hatch="///",
    label="shorter than $\\Delta$",
)
axis.plot(
    *guess.dwell_times[:2], "ko", markerfacecolor="white", label="by eye"
)
axis.plot(
    *best.schedule.dwell_times[:2], "k*", markersize=12, label="optimised"
)
axis.set(xlabel="wait $w_1$", ylabel="fishing time $w_2$")
axis.legend(loc="upper right")
plt.show()

# %% [markdown]
# ## Sequence optimisation
#
# The sequence matters as well. **Sequence optimisation** chooses its length and its values:
#
# $$ \min_{M,\; v} \Phi(v). \tag{6} $$
#
# Without a minimum dwell time, a longer sequence cannot be worse: STO may shrink a useless mode
# to nothing. With one, every mode must last $\Delta$, wanted or not. The picture shows STO's
# answer for sequences of growing length. The cost falls, and then rises again.

# %% alt="Optimised schedules of 1, 3, 5, 7 and 9 modes as bars. The one with five modes costs least."
rows = {}
for modes in (1, 3, 5, 7, 9):
    sequence = [k % 2 for k in range(modes)]
    start = [2.5, *[0.7] * (modes - 2), 9.5 - 0.7 * (modes - 2)][:modes]
    solution = sm.solve(fishery, sm.STO(sequence, start))
    rows[f"cost {solution.cost:.3f}"] = solution.schedule
plot_timelines(rows, fishery.values)
plt.show()

# %% [markdown]
# ## The master sequence
#
# Problem (6) has no fixed size, so no solver can take it as it stands. The paper's idea is to
# fix one long **master sequence** $\bar v$, and allow only what is left of it when modes are
# dropped. A binary $b_k$ says whether mode $k$ stays:
#
# $$ \min_{b \in \{0,1\}^{\bar M}} \phi(b). \tag{7} $$
#
# Here $\phi(b)$ is STO on the master, with one more constraint for some $T \ge t_f$:
#
# $$ 0 \le w_k \le b_k T. \tag{8e} $$
#
# A dropped mode lasts no time, so it changes neither the state nor the cost.

# %% alt="A master of ten alternating modes, and two sequences left by dropping some. In the second, equal values lie side by side."
master = [0, 1] * 5
rows = {"master": (master, np.full(10, 1.2))}
for bits in ("1111100000", "1010011011"):
    kept = [
        value for value, bit in zip(master, bits, strict=True) if bit == "1"
    ]
    rows[f"b = {bits}"] = (kept, np.full(len(kept), 12 / len(kept)))
plot_timelines(rows, fishery.values)
plt.show()
distinct = len(subsequences(master))
print(f"{2 ** len(master)} values of b give {distinct} distinct sequences")

# %% [markdown]
# In the last row, dropped modes leave equal values side by side. The plant sees one long stay
# there, so $\Delta$ should apply to the sum, and not to each part. Which sums to bound now
# depends on $b$. The next chapter turns that into linear inequalities.
#
# ## Exercise
#
# STO is not convex. Solve the five-mode sequence from equal dwell times, with
# `sm.STO([0, 1, 0, 1, 0])`, and from a few starts of your own. How many local optima can you
# find?

# %% tags=["solution", "nbval-ignore-output"]
# Several, and far apart. Equal dwell times need not lead to the best.
sequence = [0, 1, 0, 1, 0]
starts = np.random.default_rng(0).dirichlet(np.ones(5), 12)
optima = {
    round(sm.solve(fishery, sm.STO(sequence, start)).cost, 3)
    for start in starts
}
print(f"from equal times: {sm.solve(fishery, sm.STO(sequence)).cost:.3f}")
print("from random ones:", sorted(optima))
