"""Run many cells, locally or on a Dask cluster, into a table that can be resumed."""

import contextlib
import functools
import importlib.util
import os
import uuid
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from ..basics import checks
from ..basics.options import checked_call
from ..basics.source import digest
from ..errors import ProblemError, missing_extra
from .cell import Cell, Task
from .isolation import run_isolated, stop
from .ledger import Ledger
from .records import Failure, Record, Slot
from .targets import Loader

# More is a slip of the keyboard, and would exhaust the machine.
_MAX_JOBS = 1024
# A scheduler that is there answers at once.
_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2
_OTHER_WORKER = "the worker has other code, versions or model than the sweep began with"


@checked_call
def sweep(
    cells: Sequence[Cell],
    path: str | os.PathLike[str],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    notebook: str | os.PathLike[str] | None = None,
    progress: bool = False,
    revisions: Mapping[str, str] | None = None,
) -> list[Record]:
    """Compute the cells that the table at `path` lacks, and return a row for every cell.

    The table is saved after each row. A row counts as finished only if it was made by the same
    package, versions, model and settings, and did not crash. Any other is computed again, and the
    old one moves to ``<name>.superseded.csv``. Several sweeps may share a table.

    Parameters
    ----------
    cells
        What to compute.
    path
        The CSV file.
    jobs
        How many cells run at once on this machine. Use 1 when the times matter.
    scheduler
        The address of a Dask scheduler to run on instead. Its workers need the same package,
        and any model file at the same path.
    notebook
        A parameterised notebook through which papermill runs each cell.
    progress
        Show a progress bar.
    revisions
        As for `compare`.

    Returns
    -------
    list[Record]
        A row for each cell, in their order.
    """
    cells, jobs = list(cells), checks.count("jobs", jobs, most=_MAX_JOBS)
    # Cells that differ in their repeats alone share the row with the most.
    wanted = {cell.record("").slot: cell for cell in sorted(cells, key=lambda cell: cell.repeats)}
    ledger = Ledger(Path(path), wanted)
    if notebook is not None:
        _check_notebook(notebook)
    tasks = _checked_tasks(wanted)
    own = {key: cell.own_code(tasks[key]) for key, cell in wanted.items()}
    revisions = _checked_revisions(revisions, own.values())
    # Runs through a notebook are timed in another setting, and the notebook is code too.
    route = Path(notebook).read_text(encoding="utf-8") if notebook else ""
    stamps = {key: digest(cell.stamp(tasks[key], revisions), route) for key, cell in wanted.items()}
    runner = os.path.abspath(notebook) if notebook else None
    rows = {row.slot: row for row in ledger.rows()}
    due = {
        key: cell
        for key, cell in wanted.items()
        if key not in rows
        or not revisions.keys() >= set(own[key])
        or rows[key].fingerprint != stamps[key]
        or rows[key].status == Failure.CRASHED
    }
    if due:
        prints = {key: cell.fingerprint(tasks[key].problem) for key, cell in due.items()}
        ledger.open()
        done = len(wanted) - len(due)
        with (
            contextlib.closing(_computed(due, runner, jobs, scheduler)) as computed,
            tqdm(total=len(wanted), initial=done, unit="cell", disable=not progress) as bar,
        ):
            for key, row in computed:
                is_same = row.fingerprint in ("", prints[key])
                kept = row if is_same else due[key].record(Failure.CRASHED, message=_OTHER_WORKER)
                rows[key] = replace(kept, fingerprint=stamps[key])
                ledger.store(rows[key])
                bar.set_postfix_str(f"{row.title}: {kept.status}", False)
                bar.update()
    if ledger.unsaved.exists():
        ledger.store()
    if ledger.unsaved.exists():
        warnings.warn(
            f"{path} cannot be written; is it open in a spreadsheet? The new rows are in "
            f"{ledger.unsaved}. Close it and run the sweep again to merge them.",
            stacklevel=3,
        )
    return [rows[cell.record("").slot] for cell in cells]


def _checked_tasks(cells: dict[Slot, Cell]) -> dict[Slot, Task]:
    """Refuse a bad model, parameter or method now, before any cell has run.

    A method that cannot honour a problem only gives a row, unless no cell could run at all.
    """
    loader = Loader()
    model, method = functools.cache(loader.problem), functools.cache(loader.method)
    tasks = {
        key: cell.task(model(cell.problem), method(cell.method)) for key, cell in cells.items()
    }
    possible = [task for task in tasks.values() if not task.is_refused]
    for task in possible or tasks.values():
        if task.method:
            task.method.check(task.problem)
    return tasks


def _checked_revisions(given: object, own: Iterable[list[str]]) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(f"revisions must be a dict such as {{'mine': '3'}}, not {given!r}.")
    known = dict.fromkeys(name for names in own for name in names)
    for name in given or ():
        if name not in known:
            raise ProblemError(
                f"revisions names {name!r}, which is no method or rule of your own. Those here "
                f"are: {', '.join(known) or 'none'}."
            )
    return {name: str(label) for name, label in (given or {}).items()}


def _computed(
    cells: dict[Slot, Cell], notebook: str | None, jobs: int, scheduler: str | None
) -> Generator[tuple[Slot, Record], None, None]:
    """Each row as it comes."""
    sweep_id = uuid.uuid4().hex
    with _executor(jobs, scheduler, sweep_id) as executor:
        futures = {
            executor.submit(run_isolated, cell, notebook, os.getcwd(), sweep_id): key
            for key, cell in cells.items()
        }
        for future in _finished(futures):
            key = futures[future]
            try:
                row = future.result()
            except CancelledError:
                lost = f"the Dask scheduler at {scheduler} was lost, or cancelled the cell"
                row = cells[key].record(Failure.CRASHED, message=lost)
            except Exception as error:
                row = cells[key].record(Failure.CRASHED, message=f"{type(error).__name__}: {error}")
            yield key, row


def _check_notebook(notebook: str | os.PathLike[str]) -> None:
    if not Path(notebook).is_file():
        raise ProblemError(f"There is no notebook {notebook}.")
    if not all(map(importlib.util.find_spec, ("IPython", "jupytext", "papermill"))):
        raise missing_extra("A sweep through a notebook", "book")


def _finished(futures: Iterable[Future[Record]]) -> Iterator[Future[Record]]:
    """Each as it ends. On Windows, Ctrl-C is heard only between waits."""
    pending = set(futures)
    while pending:
        done, pending = wait(pending, _POLL_SECONDS, FIRST_COMPLETED)
        yield from done


@contextlib.contextmanager
def _executor(jobs: int, scheduler: str | None, sweep_id: str) -> Iterator[Executor]:
    if scheduler is None:
        executor = ThreadPoolExecutor(jobs)
        try:
            yield executor
        finally:
            executor.shutdown(wait=False, cancel_futures=True)
            stop(sweep_id)
            executor.shutdown()
        return
    try:
        from distributed import Client  # noqa: PLC0415  (an optional extra)
    except ImportError:
        raise missing_extra("scheduler", "dask") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        finally:
            # Dask drops the cells that wait, but lets those run on that have begun.
            with contextlib.suppress(OSError):
                client.run(stop, sweep_id, on_error="ignore")
