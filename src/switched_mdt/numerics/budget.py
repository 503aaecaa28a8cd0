"""One solve's limits on time and work, and its account of CPU time."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from ..status import Status


class Budget:
    """Counts wall time and `work` down to their limits, and CPU time up.

    Work has no limit until a method sets one. See `numerics.work` for its unit.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._cpu_start = time.process_time()
        self._child_time = 0.0
        self._is_building = False
        #: What a signal's handler raised, while it is held back.
        self.interruption: BaseException | None = None
        self._work_limit = math.inf
        self.build_time = self.work = 0.0
        #: Whether the clock has cut anything short, which makes the result depend on the machine.
        self.timed_out = False
        #: Called after each piece of work.
        self.observer: Callable[[], None] | None = None

    @property
    def remaining(self) -> float:
        return -math.inf if self.interruption else self._deadline - time.monotonic()

    @property
    def out_of_time(self) -> bool:
        late = self.remaining <= 0
        self.timed_out |= late
        return late

    @property
    def expired(self) -> bool:
        return self.out_of_time or self.remaining_work <= 0

    @property
    def limit_status(self) -> Status:
        """The status of something that stops because the budget has expired."""
        return Status.TIME_LIMIT if self.remaining <= 0 else Status.ITERATION_LIMIT

    @property
    def solver_limit(self) -> Status:
        """The status of another library's solver that stopped short, and does not say why."""
        return Status.TIME_LIMIT if math.isfinite(self.remaining) else Status.ITERATION_LIMIT

    @property
    def remaining_work(self) -> float:
        return self._work_limit - self.work

    def gauge(self) -> Callable[[], float]:
        """A function that gives the share spent since now, of the time or of the work if more."""
        began = time.monotonic()
        seconds = self.remaining
        done = self.work
        work = self.remaining_work
        if seconds <= 0 or work <= 0:
            return lambda: 1.0

        def spent() -> float:
            by_time = 1.0 if self.interruption else (time.monotonic() - began) / seconds
            return max(by_time, (self.work - done) / work)

        return spent

    def spend(self, work: float) -> None:
        self.work += work
        if self.observer:
            self.observer()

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

    def pass_on_interruption(self) -> None:
        """Raise what was held back inside CasADi, if anything."""
        if self.interruption:
            raise self.interruption from None

    def share(self, fraction: float) -> contextlib.AbstractContextManager[None]:
        """Let the enclosed work use only `fraction` of the time and the work that remain."""
        return self.allowing(fraction * self.remaining, fraction * self.remaining_work)

    def at_least(self, seconds: float, work: float) -> contextlib.AbstractContextManager[None]:
        """Let the enclosed work have so much, even if less remains."""
        return self.allowing(max(self.remaining, seconds), max(self.remaining_work, work))

    @contextlib.contextmanager
    def allowing(self, seconds: float | None = None, work: float | None = None) -> Iterator[None]:
        """Give the enclosed work its own limits. One that is left out stays as it is."""
        outer = self._deadline, self._work_limit
        if seconds is not None:
            self._deadline = time.monotonic() + seconds
        if work is not None:
            self._work_limit = self.work + work
        try:
            yield
        finally:
            self._deadline, self._work_limit = outer
