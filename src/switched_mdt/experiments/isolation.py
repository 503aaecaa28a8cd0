"""Run one cell in a process of its own, so that nothing it does can stop the sweep."""

import ast
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import asdict, replace
from pathlib import Path

from .cell import Cell
from .records import Record, read_sweep, write_sweep

# Time to start Python and a kernel, load the model and verify the answer.
_GRACE = 20.0
# A solve may overrun its limit by this share.
_OVERRUN = 0.2
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_running: set["subprocess.Popen[bytes]"] = set()


def run_isolated(cell: Cell, notebook: str | None, directory: str) -> Record:
    """The cell's row. A crash or an overrun gives a row too. Paths count from `directory`."""
    # The last repeat may begin just before the limit.
    limit = cell.time_limit * (min(cell.repeats, 2) + _OVERRUN) + _GRACE
    with tempfile.TemporaryDirectory(prefix="switched-mdt-") as folder:
        Path(folder, "cell.txt").write_text(repr(asdict(cell)), encoding="utf-8")
        log, row = Path(folder, "log.txt"), Path(folder, "row.csv")
        with (
            log.open("wb") as output,
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, folder, *([notebook] if notebook else [])],
                # A cluster's worker may not have the directory; a benchmark does not need it.
                cwd=directory if os.path.isdir(directory) else None,
                env=os.environ | _ONE_THREAD | {"TMPDIR": folder},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            ) as process,
        ):
            _running.add(process)
            try:
                process.wait(limit)
            except subprocess.TimeoutExpired:
                return cell.record("timed_out", message=f"killed after {limit:g} s")
            finally:
                _running.discard(process)
                _kill(process.pid)
        if row.exists():
            return read_sweep(row)[0]
        words = log.read_text(errors="replace").strip().splitlines()[-1:]
        return cell.record("crashed", message=" ".join([f"exit code {process.returncode}", *words]))


def stop_all() -> None:
    """End the cells that this process is waiting for."""
    for process in list(_running):
        _kill(process.pid)


def _kill(leader: int) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def _die_with_parent(folder: Path) -> None:
    """The parent holds our standard input open, however it ends."""
    os.read(0, 1)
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
    threading.Thread(target=_die_with_parent, args=[folder], daemon=True).start()
    cell = Cell(**ast.literal_eval((folder / "cell.txt").read_text(encoding="utf-8")))
    record = _through_papermill(cell, notebook, folder) if notebook else cell.measure()
    write_sweep(folder / "row.csv", [record])


if __name__ == "__main__":
    _main(*sys.argv[1:])
