"""Run a solver in a process of its own, where it can be stopped and cannot take its caller down.

This file is also that process's script, so it imports nothing of the package.
"""

import contextlib
import ctypes
import math
import os
import pickle
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_PR_SET_PDEATHSIG = 1
# Seconds between two looks at a process. On Windows, Ctrl-C is heard only between waits.
_POLL = 0.1
_JOB, _REPORT = "job.pickle", "report.pickle"


class Ending(NamedTuple):
    """`report` is the worker's last, if it made any. `code` is None if it had to be killed.

    `cpu_time` is the whole process's, as last seen.
    """

    report: Any
    code: int | None
    log: str
    cpu_time: float


def run_apart(script: Path, job: Any, seconds: float = math.inf) -> Ending:
    """Call the script's ``work(job, report)``, for at most so many `seconds` on the wall clock."""
    deadline = time.monotonic() + seconds
    # The folder also keeps a solver from reading or leaving files in the user's.
    with tempfile.TemporaryDirectory(prefix="switched-mdt-", ignore_cleanup_errors=True) as folder:
        Path(folder, _JOB).write_bytes(pickle.dumps(job))
        with subprocess.Popen(
            [sys.executable, "-P", __file__, str(script), str(os.getpid())],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            log, cpu_time = None, 0.0
            try:
                while log is None and (left := deadline - time.monotonic()) > 0:
                    try:
                        log = process.communicate(timeout=min(left, _POLL))[0]
                    except subprocess.TimeoutExpired:
                        cpu_time = max(cpu_time, _cpu_time(process.pid))
            finally:
                if (code := process.poll()) is None:
                    kill_tree(process.pid)
            log = process.communicate()[0] if log is None else log
        report = Path(folder, _REPORT)
        last = pickle.loads(report.read_bytes()) if report.exists() else None
    return Ending(last, code, log.decode(errors="replace"), cpu_time)


def _family(pid: int) -> list[psutil.Process]:
    """A process, after all that it has started. On Windows, ``python`` may be a mere launcher."""
    try:
        return [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]
    except psutil.Error:
        return []


def _cpu_time(pid: int) -> float:
    try:
        return sum(sum(member.cpu_times()[:2]) for member in _family(pid))
    except psutil.Error:
        return 0.0


def kill_tree(pid: int) -> None:
    for member in _family(pid):
        with contextlib.suppress(psutil.Error):
            member.kill()


def when_gone(pid: int, action: Callable[[], Any]) -> None:
    """Act once a process has ended, however it ended.

    This polls. On Windows, a thread that blocks on a pipe from that process would hang the loading
    of IPOPT's Fortran runtime (https://github.com/numpy/numpy/issues/24290).
    """

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL)
        action()

    threading.Thread(target=watch, daemon=True).start()


def _report(content: Any) -> None:
    draft = Path("draft")
    draft.write_bytes(pickle.dumps(content))
    draft.replace(_REPORT)


def _main(script: str, parent: str) -> None:
    if sys.platform == "linux":
        # This works even under a solver that lets no other thread run.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    when_gone(int(parent), lambda: os._exit(1))
    runpy.run_path(script)["work"](pickle.loads(Path(_JOB).read_bytes()), _report)


if __name__ == "__main__":
    _main(*sys.argv[1:])
