"""What the plant did between two steps, from what it was given and what it says."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import Array, Value
from ..errors import SolveError
from ..model.problem import NO_RULES, Problem
from ..model.schedule import Controls
from ..model.switches import switch_names
from ..results.solution import Solution
from ..results.stats import Costs
from ..simulating import follow, plan_of
from .clock import Clock, Moment
from .record import History, Mode, Row, modes_of


class Booking(NamedTuple):
    """The `history` up to a step. The model says that it has led to `x`, for `costs`."""

    history: History
    x: list[Any]
    costs: Costs | None
    #: Whether a switch was due before the step, and was not made.
    is_late: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Interval:
    """From the `last` step, with its `problem` and its `plan`, to the moment `now`."""

    problem: Problem
    plan: Solution | None
    history: History
    last: Row
    now: Moment
    peaks: list[int]
    follows_plan: bool

    def booked(self, reported: Value, x: Array) -> Booking:
        """`reported` is None if the plant has said nothing. `x` is the measured state."""
        t, clock = self.now.t, Clock(self.problem)
        if self.now.asked == self.last.asked and reported is None:
            # No time has passed, so this step takes the place of the last.
            return self._lived([])._replace(is_late=self.last.is_late)
        planned = modes_of(self.plan.schedule) if self.plan else []
        planned = [Mode(mode.value, self.last.t) for mode in planned[:1]] + planned[1:]
        passed = planned[:1] + [m for m in planned[1:] if m.begins < t - clock.rounding(t)]
        # A plant that reports a later value of the plan has followed it.
        follows = self.follows_plan or (passed and passed[0].value != reported == passed[-1].value)
        given = passed if follows else passed[:1]
        booking = self._lived(given)
        booking = booking._replace(is_late=not follows and clock.has_passed_a_tick(self.last.t, t))
        if reported is None or reported == booking.history.value:
            return booking
        due = [mode.value for mode in planned if abs(mode.begins - t) <= clock.rounding(t)]
        if reported not in due:
            booking = self._contradicted(booking, given, reported, x)
        return booking._replace(history=booking.history.after([Mode(reported, t)]))

    def _contradicted(self, made: Booking, given: list[Mode], reported: Value, x: Array) -> Booking:
        """Either some switches were never made, or they were and the plant has tripped since."""
        tripped = made._replace(notes=(f"{reported!r} is in force, which was not planned.",))
        stayed = _without_last_moves(self.history.value, given, reported, self.problem.values)
        if stayed == given:
            return tripped
        unmade = self._lived(stayed)._replace(is_late=True)
        first = next(a.begins for a, b in zip(given, stayed, strict=True) if a != b)
        # A switch that was due only just now has left no trace in the state.
        if self.now.t - first > (self.now.t - self.last.t) / 2:
            shown = self._shows_a_switch(made.x, unmade.x, x)
            # A plant that speaks up only now and then reports its trips.
            is_rare = first == self.last.t and not self.last.is_reported
            if is_rare if shown is None else shown:
                return tripped
        if reported != unmade.history.value:
            return unmade._replace(notes=tripped.notes)
        return unmade._replace(notes=(f"{reported!r} is still in force, so it has not switched.",))

    def _shows_a_switch(self, made: list[Any], unmade: list[Any], x: Array) -> bool | None:
        """Whether the measured state is nearer to `made`. None if it says nothing."""
        assert self.plan is not None
        pairs = enumerate(zip(made, unmade, strict=True))
        moved = [
            i for i, (one, other) in pairs if i < len(x) and i not in self.peaks and one != other
        ]
        # A reading that has not changed at all is stale.
        if (x[moved] == np.take(self.last.x, moved)).all():
            return None
        ends = np.array([[end[i] for i in moved] for end in (made, unmade)])
        units = np.fmax(np.ptp(self.plan.x[:, moved], axis=0), np.ptp(ends, axis=0))
        to_made, to_unmade = np.linalg.norm((ends - x[moved]) / units, axis=1)
        return bool(to_made < to_unmade)

    def _lived(self, modes: list[Mode]) -> Booking:
        """Simulate the modes from the last measured state, as `advance` does."""
        history, problem, since = self.history.after(modes), self.problem, self.last.t
        unknown = Booking(history, list(problem.stated_x0), None)
        if (schedule := history.between(since, self.now.t)) is None:
            return unknown._replace(costs=Costs(0.0, 0.0, 0.0, 0.0) if history.modes else None)
        if (length := self.now.t - since) > problem.latest_end:
            problem = problem.replace(**NO_RULES, horizon=length)
        covered = min(length, problem.timeline.uncovered[0])
        if covered <= (rounding := Clock(problem).rounding(since)):
            return unknown
        current = problem.nominal(covered)
        x0 = current.x0.copy()
        if self.plan:
            x0[self.peaks] = self.plan.x[0, self.peaks]
        plan = replace(plan_of(current, schedule, self._controls(), 0.0, covered), x0=x0)
        with contextlib.suppress(SolveError):
            x, followed = follow(current, plan, self.peaks, is_checked=False)
            assert followed.costs is not None
            values = [history.before(since), *schedule.sequence]
            indices = list(map(problem.values.index, values))
            fees = float(problem.switch_fees[indices[:-1], indices[1:]].sum())
            soft = followed.costs.soft
            if problem.plant.soft_ends:
                soft -= float(problem.plant.soft_part.terminal(followed.x[-1]))
            costs = Costs(followed.costs.running, 0.0, fees, max(soft, 0.0))
            return Booking(history, x, costs if covered > length - rounding else None)
        return unknown

    def _controls(self) -> Controls | None:
        if self.plan and self.follows_plan:
            return self.plan.controls
        return Controls([0, 1], [self.last.control]) if self.last.control else None


def _without_last_moves(
    before: Value, given: list[Mode], reported: Value, values: tuple[Value, ...]
) -> list[Mode]:
    """The modes, if each switch never left the reported setting once it last had it."""
    is_named = bool(switch_names(values))
    chain = (
        [mode.value for mode in given] if before is None else [before, *(m.value for m in given)]
    )
    rows = [list(value) if is_named else [value] for value in chain]
    for switch, said in enumerate(reported if is_named else [reported]):
        had = [k for k, row in enumerate(rows) if row[switch] == said]
        for row in rows[had[-1] :] if had else ():
            row[switch] = said
    found = [tuple(row) if is_named else row[0] for row in rows[len(rows) - len(given) :]]
    if not set(found) <= set(values):
        return given
    pairs = zip(found, given, strict=True)
    return [Mode(values[values.index(value)], mode.begins) for value, mode in pairs]
