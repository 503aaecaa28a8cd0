"""A receding horizon for a real plant. `control/` has its parts."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .attempts import noted
from .basics import checks
from .basics.checks import Array, Value
from .basics.options import checked_call
from .basics.source import package_source
from .control import file, inputs, report
from .control.booking import Booking, Interval
from .control.clock import Clock, Moment
from .control.planning import Planner, excusing
from .control.record import History, Mode, Row, Step, modes_of
from .errors import ProblemError, SolveError
from .gate.peaks import peak_states
from .methods.base import Method
from .model.calendar import Calendar
from .model.problem import Problem, pickled, unpickled
from .model.rules import Rule
from .model.schedule import Controls, Schedule
from .results.solution import Solution
from .results.stats import Costs
from .solving import budget_of, chosen_integrator, chosen_method

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNCOSTED = "the model or its data do not cover the time since the last step, so costs lacks it."


class Controller:
    """Plans anew from each measured state, and remembers what was applied.

    Dwell rules, ``MaxStarts(per=)`` and ``TimeOn(per=)`` count the whole past. On a ``grid``, a
    step that is less than a tenth of a cell from a tick counts as at that tick.

    Parameters
    ----------
    problem
        The model. Each plan has its ``horizon``, which may be `Free`, or ends where the data do.
        Its ``previous`` leads up to the first step, whatever its ``start_time``. A periodic
        problem is refused.
    method
        As for `solve`. One that takes a ``start`` gets the last plan.
    time_limit
        As for `solve`, in each step. Each further solve that a step needs may add half of it.
    nodes
        As for `solve`.
    integrator
        As for `solve`.
    origin : str | datetime | None
        The date and time at which the problem's clock reads 0. Steps then take dates, and periods
        of whole days begin at local midnight.
    unit : str | timedelta | None
        The problem's unit of time, such as ``"h"``. An `origin` needs it.
    tz : str | tzinfo | None
        The local time zone, in which dates without one are read.
    follows_plan
        True if the plant makes a plan's switches between steps by itself, False if it holds its
        inputs until the next step. By default it is taken to hold them if the recent steps came at
        each tick of the grid, and else to follow the plan.

    Attributes
    ----------
    log
        A named tuple for each step: ``t``, the ``value`` to apply, the plan's ``cost``, its
        ``status``, the ``seconds`` on the wall clock, and ``notes``. A step that raised
        `SolveError` has the status ``"failed"``, and None as its value and cost.
    """

    @checked_call
    def __init__(
        self,
        problem: Problem,
        method: str | Method | Callable[..., Any] = "search",
        *,
        time_limit: float | None = None,
        nodes: int | None = None,
        integrator: str = "auto",
        origin: Any = None,
        unit: Any = None,
        tz: Any = None,
        follows_plan: bool | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"problem must be a Problem, not {problem!r}. Use sm.Problem.")
        if problem.periodic_states:
            raise ProblemError(
                "A Controller cannot run a periodic problem, as its schedule just repeats. "
                "Give it problem.replace(periodic=False)."
            )
        budget_of(time_limit)
        if nodes is not None:
            checks.count("nodes", nodes, most=checks.MAX_NODES)
        self._planner = Planner(
            chosen_method(method), time_limit, nodes, chosen_integrator(integrator)
        )
        # Every step but the first has a past.
        self._planner.method.check(problem.replace(previous=(problem.values[0], 0)))
        if follows_plan is not None:
            follows_plan = checks.flag("follows_plan", follows_plan)
        self._follows_plan, self._peaks = follows_plan, peak_states(problem.nominal())
        self._own_rules = problem.rules
        #: The problem with its whole horizon, and with the params and rules of the last step.
        self._stated = inputs.awaiting_data(
            problem, Calendar.if_any(origin, unit, tz) or problem.calendar
        )
        self._problem = self._stated
        self._history, self._rows, self.log = History(), list[Row](), list[Step]()
        self._plan: Solution | None = None
        self._data: Mapping[str, Any] = {}

    @property
    def problem(self) -> Problem:
        """That of the last step, with its state, its past, its params and its rules.

        To clear a peak, give a variant of it to a new controller, and repeat the last step there.
        """
        return self._problem

    @property
    def value(self) -> Value:
        """The value to apply now. After a step that failed, it is the one in force."""
        return self._plan.schedule.sequence[0] if self._plan else self._history.value

    @property
    def control(self) -> Array | None:
        """The continuous controls to apply now. None until there has been a plan."""
        levels = self._rows[-1].control if self._rows else None
        return None if levels is None else np.array(levels)

    @property
    def applied(self) -> Schedule | None:
        """What was in force from the first step to the last. None until time has passed."""
        return self._history.between(self._rows[0].t, self._rows[-1].t) if self._rows else None

    @property
    def costs(self) -> Costs:
        """What the applied inputs have cost, from the first step to the last.

        The model gives each step's part, from its measured state and its params. Nothing at a
        horizon's end counts, and nor does a time that the data did not cover.
        """
        return report.total(self._rows)

    def time_of(self, date: Any) -> float:
        """What the problem's clock reads at a date, as a rule such as `Unavailable` needs it.

        Parameters
        ----------
        date : str | datetime
            The date and time.
        """
        return inputs.time_of(date, self._stated.calendar)

    @checked_call
    def step(
        self,
        t: Any,
        x: Any,
        params: Mapping[str, Any] | None = None,
        value: Value = None,
        rules: Sequence[Rule] | None = None,
    ) -> Solution:
        """Plan from the measured state. Then apply `value` and `control`.

        If no new plan is found, the result is the rest of the last one, with the status
        ``"fallback"``. If that would break a constraint, it is the plan that gets back within the
        constraints soonest, with the status ``"recovering"``.

        Parameters
        ----------
        t : float | str | datetime
            The time, or with an ``origin`` the date. Exactly that of the last step replaces that
            step's plan. An earlier tick is refused.
        x : Sequence[float | Free | None]
            The measured state, in order or by name. A peak (see `advance`) may be None or left out.
            A number or a `Free` in its place can raise its floor, and never lowers it.
        params
            The params that have changed, such as a forecast. They stay for later steps. With an
            ``origin``, a dated pandas Series may replace a `Series`, and gets its ``kind``.
        value
            What is really in force up to now, also by the switches' names. A switch that it
            contradicts was never made, or else the plant has tripped at `t`. If the rules can then
            no longer all be kept, they are eased as little as will do, with a note.
        rules
            Rules that hold beside the problem's own, until another list replaces them.

        Returns
        -------
        Solution
            The plan from `t` on.

        Raises
        ------
        ProblemError
            For bad input, such as NaN or data that end before the next tick. The controller stays
            as it was.
        SolveError
            If no plan was found, and the last has run out or no longer keeps the rules. The step
            is logged, and the inputs in force are taken to be held until the next.
        """
        began, budget = time.monotonic(), budget_of(self._planner.time_limit)
        clock = Clock(self._stated)
        now = clock.moment(self.time_of(t), self._rows)
        measured = inputs.measured(x, self._stated, self._peaks)
        value = inputs.reported(value, self._stated)
        booking = self._booked(clock, now, measured, value)
        x0 = inputs.with_floors(measured, booking.x, self._peaks)
        stated = self._restated(now, x0, params, rules)
        problem, history, notes = self._posed(stated, booking, now, value)
        problem, eased = self._planner.eased(problem, self._plan, budget)
        notes += eased

        def commit(plan: Solution | None, step: Step) -> None:
            """Nothing else changes anything, so a step that is refused does not."""
            last = self._rows[-1] if self._rows else None
            control = tuple(plan.control(now.t).tolist()) if plan else last and last.control
            levels = tuple(problem.x0_limits[0, : len(x0)].tolist())
            if last:
                self._rows[-1] = last._replace(costs=booking.costs)
            flags = booking.is_late, value is not None
            self._rows.append(Row(*now, *flags, levels, control, step.status))
            self._stated, self._problem, self._history, self._plan = stated, problem, history, plan
            self._data = {k: (stated.params or {})[k] for k in (*self._data, *(params or ()))}
            self.log.append(step)

        when = now.asked if abs(now.asked - now.t) <= clock.rounding(now.t) else now.t
        try:
            plan = noted(self._planner.plan(problem, self._plan, budget), *notes)
        except SolveError as error:
            seconds = time.monotonic() - began
            commit(None, Step(when, None, None, "failed", seconds, (*notes, str(error))))
            raise
        seconds, first = time.monotonic() - began, plan.schedule.sequence[0]
        commit(plan, Step(when, first, plan.cost, plan.status, seconds, plan.stats.notes))
        return _begun_at(plan, now.asked) if now.asked < when else plan

    def _booked(self, clock: Clock, now: Moment, x: list[float], value: Value) -> Booking:
        if not self._rows:
            return Booking(self._history, list(self._stated.stated_x0), None)
        follows = self._follows_plan
        follows = not clock.steps_at_each_tick(self._rows) if follows is None else follows
        last = self._problem, self._plan, self._history, self._rows[-1]
        booking = Interval(*last, now, self._peaks, follows).booked(value, np.array(x))
        if booking.costs is None and self._history.modes:
            return booking._replace(notes=(*booking.notes, _UNCOSTED))
        return booking

    def _restated(self, now: Moment, x0: list[Any], params: Any, rules: Any) -> Problem:
        changes: dict[str, Any] = {"start_time": now.t, "x0": x0}
        if self._rows:
            # The rules say how much of the past they need, so it follows.
            changes["previous"] = (
                (self._stated.values[0], 0) if self.value is None else (self.value, 0)
            )
        if params is not None:
            changes["params"] = inputs.on_the_clock(params, self._stated, now)
        if rules is not None:
            changes["rules"] = [*self._own_rules, *checks.items("rules", rules)]
        return self._stated.replace(**changes)

    def _posed(
        self, stated: Problem, booking: Booking, now: Moment, value: Value
    ) -> tuple[Problem, History, list[str]]:
        """The problem to solve, with its past and within its data; all that past; and notes."""
        history = booking.history
        if not self._rows:
            past = stated.rulebook.past
            history = history.after(modes_of(past.ending_at(now.t)) if past else [])
            history = history.after([] if value is None else [Mode(value, now.t)])
        changes, notes = inputs.within_data(stated)
        problem = stated.replace(previous=history.past_for(stated.rulebook), **changes)
        self._planner.method.check(problem)
        if booking.is_late and not now.is_on_tick:
            problem = excusing(problem, {"grid": 1.0})
        return problem, history, [*booking.notes, *notes]

    def to_pandas(self) -> Any:
        """A pandas DataFrame with a row for each step.

        Its columns are ``t``, the measured states, the controls and the ``value`` or switches that
        were applied, the ``status``, and the ``cost`` until the next step. That is NaN in the last
        row, and wherever `costs` lacks it.

        Returns
        -------
        pandas.DataFrame
            The table. With an ``origin``, ``t`` holds dates.
        """
        return report.table(self._rows, self._with_value_given(), self._stated)

    def plot(self) -> "Figure":
        """Draw the measured states and the applied inputs, against dates if there are any.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        return report.figure(self._rows, self._history, self._stated)

    def _with_value_given(self) -> History:
        return self._history.after([Mode(self.value, self._rows[-1].t)] if self._plan else [])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the past, the record and the last plan as versioned JSON, atomically.

        Parameters
        ----------
        path
            The file.
        """
        memory = file.Memory(self._history, self._rows, self.log, self._plan, self._data)
        file.write(path, memory, self._stated)

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Go on from what `save` wrote, with this controller's own model, params and rules.

        Give the next step its ``params`` and ``rules`` again.

        Parameters
        ----------
        path
            The file. It is refused if its values, states, controls or unit are not this
            controller's. Another ``origin`` is allowed for.
        """
        memory = file.read(path, stated := self._stated)
        problem, data = stated, {k: v for k, v in memory.data.items() if k in (stated.params or {})}
        if memory.rows:
            last = memory.rows[-1]
            x0 = inputs.with_floors(last.x, stated.stated_x0, self._peaks)
            changes = {"start_time": last.t, "x0": x0, "previous": None}
            try:
                problem = stated.replace(**changes, **{"params": data} if data else {})
            except ProblemError:
                # Today's model cannot read those data.
                problem, data = stated.replace(**changes), {}
            problem = problem.replace(previous=memory.history.past_for(problem.rulebook))
        self._history, self._rows, self.log, self._plan, _ = memory
        self._problem, self._data = problem, data

    def __reduce__(self) -> tuple[Any, ...]:
        # A method may hold a lambda, as the problem does.
        return object.__new__, (type(self),), (_build(), pickled(vars(self)))

    def __setstate__(self, state: Any) -> None:
        if not isinstance(state, tuple) or state[0] != _build():
            raise ProblemError(
                "This Controller was pickled by another version of switched_mdt or of CasADi, and "
                "would not run. Use save and restore, which outlast an upgrade."
            )
        vars(self).update(unpickled(state[1]))

    def __repr__(self) -> str:
        last = f", the last at t = {self.log[-1].t:.12g}: {self.log[-1].status}" if self.log else ""
        return f"<Controller: {len(self.log)} steps{last}>"


def _build() -> tuple[str, str]:
    return package_source(), ca.__version__


def _begun_at(plan: Solution, t: float) -> Solution:
    """The plan of an early step, with its first inputs in force from then on."""
    schedule, controls = plan.schedule, plan.controls
    lengths = np.diff(np.append(t, schedule.edges[1:]))
    return replace(
        plan,
        schedule=Schedule(schedule.sequence, lengths, t),
        t=np.append(t, plan.t[1:]),
        controls=Controls(np.append(t, controls.times[1:]), controls.levels),
    )
