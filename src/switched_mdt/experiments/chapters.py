"""What the book's chapters share: the stored data, and methods solved and drawn side by side."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..model import checks
from ..model.problem import Problem
from ..results.plots import plot_timelines
from ..results.solution import Solution
from ..solving import solve
from .figures import STYLES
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


def plot_solutions(solutions: dict[str, Solution], state_names: Sequence[str]) -> Figure:
    """Each state under every method, above the methods' schedules and costs."""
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
    figure.legend(handles=list(axes[0].lines), loc="outside upper center", ncols=5, frameon=False)
    rows = {}
    for method, solution in solutions.items():
        flag = ", short last mode" * solution.short_last_mode
        rows[f"{STYLES[method]['label']}{flag}\n{solution.cost:.4f}"] = solution.schedule
    plot_timelines(rows, next(iter(solutions.values())).values, axes[-1])
    return figure
