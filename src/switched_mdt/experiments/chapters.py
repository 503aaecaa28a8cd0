"""What the book's chapters share: the stored data, and methods solved and drawn side by side."""

import inspect
import itertools
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..model import checks
from ..model.checks import Array
from ..model.problem import Problem
from ..numerics.plan import Plan
from ..numerics.simulation import integrate
from ..results.plots import FILLS, plot_timelines
from ..results.solution import Relaxation, Solution
from ..results.tables import read_table
from ..solving import solve
from .figures import STYLES, Ranges, plot_sweep
from .records import Record, read_sweep
from .targets import cyclic_master, method_named


def data_file(name: str) -> Path:
    """A file of ``data/``. A wheel carries a copy, so that downloaded notebooks run anywhere."""
    package = Path(__file__).parents[1]
    in_wheel = package / "data"
    return (in_wheel if in_wheel.is_dir() else package.parents[1] / "data") / name


def figure1_rows(problem: str | None = None) -> list[Record]:
    """The stored sweep behind Figure 1, or one column of it."""
    return [row for row in read_sweep(data_file("figure1.csv")) if problem in (None, row.problem)]


def figure1_ties() -> Ranges:
    """The stored range of cost over CIA's tied roundings."""
    ties = defaultdict(list)
    for row in read_table(data_file("ties.csv"), ["problem", "nodes", "least", "greatest"]):
        ends = row.number("least"), row.number("greatest")
        ties[row.cells["problem"]].append((int(row.number("nodes")), *ends))
    return ties


def plot_figure1(problem: str | None = None) -> Figure:
    """Figure 1 from the stored data, or one column of it."""
    return plot_sweep(figure1_rows(problem), figure1_ties())


def figure2_rows() -> list[Record]:
    """The stored sweeps over the dwell time and the master's length."""
    return read_sweep(data_file("figure2.csv"))


def relaxed_trajectory(problem: Problem, relaxation: Relaxation) -> tuple[Array, Array]:
    """Times and states of an accurate simulation of the relaxed weights and controls."""
    edges = relaxation.times - problem.start_time
    plan = Plan.mixed(edges, relaxation.weights, relaxation.controls, relaxation.x0)
    run = integrate(problem, plan)
    return run.clock[:, 0], run.x


def plot_weights(problem: Problem, relaxation: Relaxation) -> Figure:
    """The relaxed weights over time, stacked, under a bar as long as the dwell time."""
    figure, axis = plt.subplots(figsize=(7, 2.3), layout="constrained")
    tops = relaxation.weights.cumsum(axis=1).T
    for value, top, weights, fill in zip(
        problem.values, tops, relaxation.weights.T, itertools.cycle(FILLS), strict=False
    ):
        axis.stairs(
            top, relaxation.times, baseline=top - weights, fill=True, color=fill, label=str(value)
        )
    dwell = [problem.start_time, problem.start_time + max(problem.rulebook.min_dwells())]
    axis.plot(dwell, [1.12, 1.12], "k|-", label="$\\Delta$")
    axis.set(xlabel="time", ylabel="relaxed weight", yticks=[0, 0.5, 1])
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def excerpt(function: Callable[..., Any], first: str = "", last: str = "") -> str:
    """Markdown that shows a function's source, or its lines from one text to another."""
    lines = inspect.getsource(function).splitlines()
    start = next(k for k, line in enumerate(lines) if first in line)
    stop = max(k for k, line in enumerate(lines) if last in line) + 1
    code = textwrap.dedent("\n".join(lines[start:stop]))
    file = "/".join(function.__module__.split(".")[1:])
    return f"From `{file}.py`:\n\n```python\n{code}\n```"


def solve_with(
    problem: Problem, methods: Sequence[str] | str, nodes: int, master_length: int
) -> dict[str, Solution]:
    """Solve by each method: the paper's in the paper's set-up, the search as it comes.

    `methods` may be one string with commas, as a command line gives it.
    """
    names = methods.replace(",", " ").split() if isinstance(methods, str) else methods
    solutions = {}
    for name, method in {
        name: method_named(name) for name in checks.items("methods", names)
    }.items():
        master = cyclic_master(problem, master_length) if name in ("minlp", "isto") else None
        shooting = "auto" if name == "search" else "multiple"
        solutions[name] = solve(problem, method, nodes=nodes, master=master, shooting=shooting)
    return solutions


def plot_solutions(
    solutions: dict[str, Solution],
    state_names: Sequence[str],
    target: tuple[Array, Array, str] | None = None,
) -> Figure:
    """Each state under every method, above the methods' schedules and costs.

    `target` has the times, heights and name of a curve for the first state.
    """
    heights = [1.7] * len(state_names) + [0.2 + 0.42 * len(solutions)]
    figure, axes = plt.subplots(
        len(heights), sharex=True, height_ratios=heights, figsize=(7, sum(heights) + 0.9),
        layout="constrained",
    )  # fmt: skip
    for i, name in enumerate(state_names):
        for k, (method, solution) in enumerate(solutions.items()):
            spacing = (0.02 * k, 0.02 * max(len(solutions), 4))
            axes[i].plot(solution.t, solution.x[:, i], markevery=spacing, **STYLES[method])
        axes[i].set_ylabel(name)
    if target:
        axes[0].plot(*target[:2], label=target[2], color="0.75", linewidth=5, zorder=0)
    figure.legend(handles=list(axes[0].lines), loc="outside upper center", ncols=5, frameon=False)
    rows = {}
    for method, solution in solutions.items():
        flag = ", short last mode" * solution.short_last_mode
        rows[f"{STYLES[method]['label']}{flag}\n{solution.cost:.4f}"] = solution.schedule
    plot_timelines(rows, next(iter(solutions.values())).values, axes[-1])
    return figure
