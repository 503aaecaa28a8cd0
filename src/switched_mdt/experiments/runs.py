"""The run of a chapter under the reader's parameters: its solves, its words and its plot."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..basics.checks import Array, Value
from ..gate.simulation import integrate
from ..model.problem import Problem
from ..numerics.plan import Plan
from ..numerics.request import PAPER_MASTER_LENGTH, cyclic_master
from ..results.canvas import as_written
from ..results.plots import plot_timelines
from ..results.solution import Relaxation, Solution
from ..solving import relax, solve
from ..sweeps.cases import label_of
from ..sweeps.styles import STYLES, looks_of
from ..sweeps.targets import Loader, load_problem, prepare, typed
from .commentary import describe_master, describe_relaxation, describe_run
from .parameters import listed

#: The times, the heights and the name of a curve for the first state.
Target = tuple[Array, Array, str]


class Run:
    """The paper's methods in the paper's set-up, and the search as it comes, on one problem.

    Any parameter may be text, as a command line gives it. None leaves the model's own, and a
    `master` takes the place of `master_length`.
    """

    def __init__(
        self,
        model: Problem | str,
        methods: Sequence[str] | str,
        nodes: int,
        min_dwell: Any = None,
        master_length: int = PAPER_MASTER_LENGTH,
        master: Sequence[Value] | str | None = None,
        x0: Any = None,
        horizon: Any = None,
    ) -> None:
        model = load_problem(model) if isinstance(model, str) else model
        changes = {"min_dwell": min_dwell, "x0": x0, "horizon": horizon}
        given = {name: typed(item) for name, item in changes.items() if item is not None}
        self.problem = prepare(model, given)[0]
        cycle = cyclic_master(self.problem, master_length)
        self.master = cycle if master is None else listed("master", master)
        self._methods = listed("methods", methods)
        self.solutions = _solved(self.problem, self._methods, nodes, self.master)
        self.relaxed = relax(self.problem, nodes)

    def __repr__(self) -> str:
        costs = {"relaxed": self.relaxed.cost} | {m: s.cost for m, s in self.solutions.items()}
        return "\n".join(f"{name:9} cost {cost:.3f}" for name, cost in costs.items())

    def commentary(self) -> str:
        """A Markdown list, which says only what this run has found."""
        lines = [describe_run(self.problem, self.solutions)] if self.solutions else []
        if "isto" in self.solutions:
            lines += describe_master(self.problem, self.master)
        return "\n".join([*lines, describe_relaxation(self.problem, self.relaxed, self.solutions)])

    def plot(self, state_names: Sequence[str] = (), target: Target | None = None) -> Figure:
        """With the relaxed states too, if ``"relaxed"`` is among the methods."""
        names = state_names or [f"$x_{{{i + 1}}}$" for i in range(len(self.problem.x0))]
        is_asked = "relaxed" in self._methods
        relaxed = relaxed_trajectory(self.problem, self.relaxed) if is_asked else None
        return plot_solutions(self.solutions, names, target, relaxed)


def solve_with(
    problem: Problem, methods: Sequence[str] | str, nodes: int, master_length: int
) -> dict[str, Solution]:
    """The solutions of a `Run` alone."""
    master = cyclic_master(problem, master_length)
    return _solved(problem, listed("methods", methods), nodes, master)


def _solved(
    problem: Problem, names: list[str], nodes: int, master: list[Value]
) -> dict[str, Solution]:
    # A misspelt name is refused before anything is solved.
    methods = dict(zip(names, map(Loader().method, names), strict=True))
    return {
        name: solve(
            problem,
            method,
            nodes=nodes,
            master=master if "master" in method.takes and name != "search" else None,
            shooting="auto" if method.is_always_tuned else "multiple",
        )
        for name, method in methods.items()
        if method is not None
    }


def relaxed_trajectory(problem: Problem, relaxation: Relaxation) -> tuple[Array, Array]:
    """Times and states of an accurate simulation of the relaxed weights and controls."""
    edges = relaxation.times - problem.start_time
    plan = Plan.mixed(edges, relaxation.weights, relaxation.controls, relaxation.x0)
    run = integrate(problem.nominal(), plan)
    return run.clock[:, 0], run.x


def plot_solutions(
    solutions: dict[str, Solution],
    state_names: Sequence[str],
    target: Target | None = None,
    relaxed: tuple[Array, Array] | None = None,
) -> Figure:
    """Each state under every method, above the methods' schedules and costs.

    `relaxed` has the times and the states of a relaxation.
    """
    heights = [1.7] * len(state_names) + [0.2 + 0.42 * len(solutions)] * bool(solutions)
    figure, grid = plt.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        height_ratios=heights,
        figsize=(7, sum(heights) + 0.9),
        layout="constrained",
    )
    axes, looks = grid[:, 0], looks_of(dict.fromkeys(solutions, ""))
    for i, name in enumerate(state_names):
        if relaxed:
            axes[i].plot(relaxed[0], relaxed[1][:, i], **STYLES["relaxed"] | {"marker": ""})
        for k, (method, solution) in enumerate(solutions.items()):
            spacing = (0.02 * k, 0.02 * max(len(solutions), 4))
            style = looks[method] | {"label": label_of(method), "markevery": spacing}
            axes[i].plot(solution.t, solution.x[:, i], **style)
        as_written([axes[i].yaxis.label], [name])
    if target:
        axes[0].plot(*target[:2], label=target[2], color="0.75", linewidth=5, zorder=0)
    lines = list(axes[0].lines)
    legend = figure.legend(
        lines, [""] * len(lines), loc="outside upper center", ncols=5, frameon=False
    )
    as_written(legend.texts, [line.get_label() for line in lines])
    axes[-1].set_xlabel("time")
    for axis in axes:
        axis.margins(x=0)
    rows = {}
    for method, solution in solutions.items():
        flag = ", short last mode" if solution.short_last_mode else ""
        rows[f"{label_of(method)}{flag}\n{solution.cost:.4f}"] = solution.schedule
    if rows:
        plot_timelines(rows, next(iter(solutions.values())).values, axes[-1])
    return figure
