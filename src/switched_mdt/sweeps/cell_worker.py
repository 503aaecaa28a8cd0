"""What the worker of a sweep does: it loads all that cells share, then takes one after another.

It is run as a script.
"""

import multiprocessing
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np

from switched_mdt.basics.source import package_source
from switched_mdt.sweeps import provenance
from switched_mdt.sweeps.cell import Cell
from switched_mdt.sweeps.records import Record, read_sweep, write_sweep

#: Windows has no fork, and the system libraries of macOS may crash after one.
FORKS = sys.platform == "linux"
#: The file in the worker's folder that holds its next cell.
INBOX = "cell.pickle"
#: Short beside the smallest cell.
POLL_SECONDS = 0.005
# With no cell for this long, its sweep has probably been killed, and left it on a cluster.
_IDLE_SECONDS = 300

Route = Callable[[Cell, Path], None]


def work(notebook: str | None, report: Callable[[tuple[Record | None, int | None]], None]) -> None:
    """Report each cell's row, if it made one, and the exit code of its process."""
    folder = Path(tempfile.gettempdir())
    table, route = folder / "row.csv", _route(notebook, folder)
    ca.has_nlpsol("ipopt")
    package_source()
    provenance.versions()
    while _has_come(folder / INBOX):
        cell = pickle.loads((folder / INBOX).read_bytes())
        (folder / INBOX).unlink()
        table.unlink(missing_ok=True)
        code = _forked(route, cell, table) if FORKS else route(cell, table)
        # As a table holds it, the row needs none of the model's classes.
        report((read_sweep(table)[0] if table.exists() else None, code or 0))


def _route(notebook: str | None, folder: Path) -> Route:
    if notebook is None:
        return lambda cell, table: write_sweep(table, [cell.measure()])
    # The core install has no papermill.
    from switched_mdt.sweeps.notebook_route import through_papermill  # noqa: PLC0415

    return through_papermill(Path(notebook), folder)


def _has_come(inbox: Path) -> bool:
    deadline = time.monotonic() + _IDLE_SECONDS
    while not inbox.exists() and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
    return inbox.exists()


def _forked(route: Route, cell: Cell, table: Path) -> int | None:
    def run() -> None:
        # Every cell would otherwise draw the same random numbers.
        np.random.seed()
        route(cell, table)

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    process.join()
    return process.exitcode
