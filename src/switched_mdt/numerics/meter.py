"""One solve's time limit, and its account of the CPU time spent on building."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType


class Meter:
    """Counts wall time down to a limit, and CPU time up."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._cpu_start = time.process_time()
        self._child_time = 0.0
        self._is_building = self._interrupted = False
        self.build_time = 0.0

    @property
    def remaining(self) -> float:
        return -math.inf if self._interrupted else self._deadline - time.monotonic()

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
        """Make sure that Ctrl-C ends the enclosed work with `KeyboardInterrupt`.

        Raised inside one of CasADi's wrappers, it can turn into another error, get lost or crash
        the process. There it only makes the time run out, and is raised when the work has ended.
        """
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(_: int, frame: FrameType | None) -> None:
            self._interrupted = True
            while frame is not None:
                if frame.f_globals.get("__name__", "").startswith("casadi"):
                    return
                frame = frame.f_back
            raise KeyboardInterrupt

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._interrupted:
                raise KeyboardInterrupt from None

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
