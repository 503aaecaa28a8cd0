"""Run one cell in a process of its own, so that nothing it does can stop the sweep."""

import ast
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from ..numerics.processes import kill_tree, when_gone
from .cell import Cell
from .records import Record, read_sweep, write_sweep

# Time to start Python and a kernel, load the model and verify the answer.
_GRACE = 20.0
# A solve may overrun its limit by this share.
_OVERRUN = 0.2
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# A model that loops over a set then adds up its terms in one order.
_REPEATABLE = _ONE_THREAD | {"PYTHONHASHSEED": "0"}
_PARENT = "SWITCHED_MDT_PARENT"
# By sweep, since several may share this process.
_running: dict["subprocess.Popen[bytes]", str] = {}
_stopped: set[str] = set()


def run_isolated(cell: Cell, notebook: str | None, directory: str, sweep_id: str = "") -> Record:
    """The cell's row. A crash or an overrun gives a row too. Paths count from `directory`."""
    # The last repeat may begin just before the limit.
    limit = cell.time_limit * (min(cell.repeats, 2) + _OVERRUN) + _GRACE
    with tempfile.TemporaryDirectory(prefix="switched-mdt-", ignore_cleanup_errors=True) as folder:
        Path(folder, "cell.txt").write_text(repr(asdict(cell)), encoding="utf-8")
        log, row = Path(folder, "log.txt"), Path(folder, "row.csv")
        with (
            log.open("wb") as output,
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, folder, *([notebook] if notebook else [])],
                # A cluster's worker may not have the directory; a benchmark does not need it.
                cwd=directory if os.path.isdir(directory) else None,
                env=os.environ | _REPEATABLE | {"TMPDIR": folder, _PARENT: str(os.getpid())},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            ) as process,
        ):
            _running[process] = sweep_id
            try:
                process.wait(0 if sweep_id in _stopped else limit)
            except subprocess.TimeoutExpired:
                return cell.record("timed_out", message=f"killed after {limit:g} s")
            finally:
                del _running[process]
                _kill(process.pid)
        if row.exists():
            return read_sweep(row)[0]
        words = log.read_text(errors="replace").strip().splitlines()[-1:]
        return cell.record("crashed", message=" ".join([f"exit code {process.returncode}", *words]))


def stop(sweep_id: str) -> None:
    """End the cells of one sweep that this process is waiting for, or is about to."""
    _stopped.add(sweep_id)
    for process, owner in list(_running.items()):
        if owner == sweep_id:
            _kill(process.pid)


def _kill(leader: int) -> None:
    if sys.platform == "win32":
        kill_tree(leader)
    else:
        with contextlib.suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _abandon(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    _kill(os.getpid())


def _through_papermill(cell: Cell, notebook: str, folder: Path) -> Record:
    import jupytext  # noqa: PLC0415  (the core install has neither)
    import papermill  # noqa: PLC0415

    source, row = folder / "cell.ipynb", folder / "notebook.csv"
    jupytext.write(jupytext.read(notebook), source)
    # As text, since papermill would turn tuples, and keys that are numbers, into strings.
    parameters = asdict(cell) | {"parameters": repr(cell.parameters), "output": str(row)}
    # papermill itself only warns.
    if unknown := parameters.keys() - papermill.inspect_notebook(source).keys():
        sys.exit(f"{notebook} lacks the parameters {', '.join(sorted(unknown))}")
    papermill.execute_notebook(source, None, parameters, progress_bar=False)
    return replace(read_sweep(row)[0], problem=cell.problem)


def _main(name: str, notebook: str | None = None) -> None:
    folder = Path(name)
    when_gone(int(os.environ[_PARENT]), lambda: _abandon(folder))
    cell = Cell(**ast.literal_eval((folder / "cell.txt").read_text(encoding="utf-8")))
    record = _through_papermill(cell, notebook, folder) if notebook else cell.measure()
    write_sweep(folder / "row.csv", [record])


if __name__ == "__main__":
    _main(*sys.argv[1:])
