"""`compare`: every method on every problem, under every choice of the settings."""

import contextlib
import functools
import itertools
import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basics import checks
from ..basics.options import checked_call
from ..errors import ProblemError
from ..methods.base import Method
from ..model.problem import Problem
from ..own_methods import as_method
from ..results.labels import is_literal
from .cell import Cell
from .comparison import Comparison
from .packing import Named, described, named
from .sweep import sweep
from .targets import SOLVE_KEYWORDS, Loader, prepare

# More would take days, and is a slip in one of the lists.
_MAX_CELLS = 100_000


@checked_call
def compare(
    problems: Any,
    methods: Any,
    *,
    nodes: int | Sequence[int] = 200,
    vary: Mapping[str, Sequence[Any]] | None = None,
    shooting: str = "auto",
    time_limit: float = 120.0,
    repeats: int = 1,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    notebook: str | os.PathLike[str] | None = None,
    progress: bool = False,
    revisions: Mapping[str, str] | None = None,
) -> Comparison:
    """Run every method on every problem, each time in a process of its own, and verify and time it.

    A broken rule, an exception, a crash or a hang becomes a row that says so, and the rest go on.

    Parameters
    ----------
    problems : dict | list
        By name: each a `Problem`, a benchmark's name, or ``"file.py:name"``. A list will do, or
        just one, where they have names already.
    methods : dict | list
        Likewise: each a method's name, ``"relaxed"``, an object such as ``ISTO(theta=5)``,
        ``"file.py:name"``, or a function of ``(problem, nodes)`` as `solve` takes it.
    nodes
        The paper's N, or several.
    vary
        A list of values for any keywords of `Problem` or names in its ``params``, and for
        ``master``, ``master_length`` or ``integrator``. Every combination is run.
    shooting
        As for `solve`, and the default of any solve within your own method. Figure 1 has
        ``"multiple"``.
    time_limit
        Seconds for each solve. A process that takes a fifth longer, and 20 s more, is killed.
    repeats
        How many solves the times are averaged over. None begins once a cell has used `time_limit`.
    out
        A CSV file, which is saved after each row. A later call takes from it every row whose model
        and settings are still the same, unless it has a method or a rule of your own.
    jobs
        How many cells run at once on this machine. Use 1 when the times matter.
    scheduler
        The address of a Dask scheduler to run on instead.
    notebook
        A parameterised notebook through which papermill runs each cell.
    progress
        Show a progress bar.
    revisions
        A label for any method of your own, by its name in the table, or rule, by its class's name.
        It is your word that nothing they depend on has changed: their rows in `out` are kept while
        the label stays the same.

    Returns
    -------
    Comparison
        The rows, with their figures and tables.
    """
    problems = _by_name("problems", problems, _problem_name)
    methods = _by_name("methods", methods, _method_name)
    sizes = list(dict.fromkeys(_one_or_more("nodes", nodes)))
    lists = _lists(vary)
    count = len(problems) * len(methods) * len(sizes) * math.prod(map(len, lists.values()))
    checks.count("The number of cells", count, most=_MAX_CELLS)
    variants = [dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values())]
    solvers = [named(name, method) for name, method in methods.items()]
    cells = [
        Cell(model, solver, size, shooting, time_limit, repeats, parameters)
        for name, problem in problems.items()
        for model, parameters in _variants_of(name, problem, variants)
        for size in sizes
        for solver in solvers
    ]
    with contextlib.ExitStack() as ending:
        table = out or Path(ending.enter_context(tempfile.TemporaryDirectory()), "sweep.csv")
        rows = sweep(
            cells,
            table,
            jobs=jobs,
            scheduler=scheduler,
            notebook=notebook,
            progress=progress,
            revisions=revisions,
        )
    return Comparison(rows)


def _one_or_more(kind: str, given: Any) -> list[Any]:
    is_one = isinstance(given, str) or not np.iterable(given)
    if not (listed := [given] if is_one else checks.items(kind, given)):
        raise ProblemError(f"{kind} is empty. Give at least one.")
    return listed


def _by_name(kind: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    is_dict = isinstance(given, Mapping)
    for entry in _one_or_more(kind, list(given) if is_dict else given):
        item = given[entry] if is_dict else entry
        item = os.fspath(item) if isinstance(item, os.PathLike) else item
        # This also refuses what is neither a problem nor a method.
        own = item if isinstance(item, str) else name_of(item)
        name = checks.text(f"A name in {kind}", entry) if is_dict else own
        if found.setdefault(name, item) is not item and found[name] != item:
            raise ProblemError(
                f"Two of the {kind} would be named {name!r}. Give a dict with a name for each."
            )
    return found


def _problem_name(problem: object) -> str:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problems holds {problem!r}. Give a Problem, a benchmark's name or 'file.py:name'."
        )
    return "problem"


def _method_name(given: object) -> str:
    """With its settings, if any were changed."""
    method, text = as_method(given), described(given)
    if not isinstance(given, Method):
        return method.name
    if text.startswith(f"{type(method).__name__}(") and not text.endswith("()"):
        return text
    return vars(type(method)).get("name", type(method).__name__)


def _lists(vary: Mapping[str, Sequence[Any]] | None) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping | None):
        raise ProblemError(f"vary must be a dict such as {{'min_dwell': [0.5, 1]}}, not {vary!r}.")
    lists = {}
    for name, given in (vary or {}).items():
        listed = _one_or_more(f"vary[{name!r}]", checks.items(f"vary[{name!r}]", given))
        labelled = {repr(_label(item)): item for item in listed}
        if len(labelled) < len(listed) and not all(map(is_literal, checks.plain(listed))):
            raise ProblemError(
                f"Two entries of vary[{name!r}] would be named alike in the table. Give the "
                "variants as problems, each under a name of its own."
            )
        lists[name] = list(labelled.values())
    return lists


def _label(item: Any) -> Any:
    """What a table holds of a parameter."""
    return checks.plain(item) if is_literal(checks.plain(item)) else described(item)


def _variants_of(
    name: str, problem: str | Problem, variants: list[dict[str, Any]]
) -> list[tuple[Named, dict[str, Any]]]:
    """A table cannot hold rules or functions. So those go into the problem, and it has labels."""
    unchanged = functools.cache(lambda: named(name, problem))
    found = []
    for variant in variants:
        changes = {k: item for k, item in variant.items() if k not in SOLVE_KEYWORDS}
        labels = {keyword: _label(item) for keyword, item in variant.items()}
        if not is_literal(checks.plain(changes)):
            # They may fit the problem only together with the other changes.
            model = problem if isinstance(problem, Problem) else Loader().problem(problem)
            found.append((named(name, prepare(model, changes)[0], tuple(changes)), labels))
        else:
            found.append((unchanged(), labels))
    return found
