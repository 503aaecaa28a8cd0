"""One solve's time limit, and its account of the CPU time spent on building."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType


class Budget:
    """Counts wall time down to a limit, and CPU time up."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._cpu_start = time.process_time()
        self._child_time = 0.0
        self._is_building = False
        self._interruption: BaseException | None = None
        self.build_time = 0.0

    @property
    def remaining(self) -> float:
        return -math.inf if self._interruption else self._deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def cpu_time(self) -> float:
        return time.process_time() - self._cpu_start + self._child_time

    def add_child(self, build_time: float, solve_time: float) -> None:
        """Count the work of another process."""
        self.build_time += build_time
        self._child_time += build_time + solve_time

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """Count the enclosed work as model building. May be nested."""
        nested, self._is_building = self._is_building, True
        start = time.process_time()
        try:
            yield
        finally:
            self._is_building = nested
            if not nested:
                self.build_time += time.process_time() - start

    @contextlib.contextmanager
    def interruptible(self) -> Iterator[None]:
        """Make sure that what the handler of Ctrl-C raises ends the enclosed work.

        Raised inside CasADi, it can turn into a failed solve or another error, get lost, or crash
        the process. There it only makes the time run out, and is raised when the work has ended.
        """
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return

        def interrupt(number: int, frame: FrameType | None) -> None:
            try:
                usual(number, frame)
            except BaseException as error:
                self._interruption = error
                if not _inside_casadi(frame):
                    raise

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
            if self._interruption:
                raise self._interruption from None

    def share(self, fraction: float) -> contextlib.AbstractContextManager[None]:
        """Let the enclosed work use only `fraction` of the time that remains."""
        return self.allowing(fraction * self.remaining)

    @contextlib.contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        """Give the enclosed work its own limit."""
        deadline, self._deadline = self._deadline, time.monotonic() + seconds
        try:
            yield
        finally:
            self._deadline = deadline


def _inside_casadi(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("casadi"):
            return True
        frame = frame.f_back
    return False
