"""Let Ctrl-C and other signals end a solve, wherever it is when they come."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from .budget import Budget

_SIGNALS = [int(number) for number in signal.Signals]


@contextlib.contextmanager
def interruptible(budget: Budget) -> Iterator[None]:
    """Make sure that what a signal's handler raises ends the enclosed work.

    Raised inside CasADi, it can turn into a failed solve or another error, get lost, or crash the
    process. There it only makes the time run out, and is raised when the work has ended.
    """
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _SIGNALS if is_main}
    usual = {number: handler for number, handler in handlers.items() if callable(handler)}

    def interrupt(number: int, frame: FrameType | None) -> None:
        try:
            usual[number](number, frame)
        except BaseException as error:
            budget.interruption = error
            if not _inside_casadi(frame):
                raise

    try:
        for number in usual:
            signal.signal(number, interrupt)
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        budget.pass_on_interruption()


def _inside_casadi(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("casadi"):
            return True
        frame = frame.f_back
    return False
