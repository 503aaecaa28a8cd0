"""A receding horizon for a real plant: follow the plan, solve again, and cope if that fails."""

import copy
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .attempts import noted
from .basics import checks
from .basics.checks import Value
from .basics.options import assign, checked_call
from .basics.tolerances import SAME_TIME, SHORTEST_MODE, resolution
from .errors import ProblemError, SolveError
from .gate.accuracy import Doubtful, certified
from .gate.domain import NegativeRoot, refuse_negative_roots
from .gate.peaks import peak_states
from .gate.simulation import integrate
from .gate.verify import simulation_of
from .gate.violations import violations_along
from .methods.base import Method
from .model.free import Free, raised
from .model.labelled import in_order
from .model.past import JUST_BEGUN
from .model.problem import Problem, pickled, unpickled
from .model.schedule import Schedule
from .numerics.excuses import excuses
from .results.solution import Solution
from .results.stats import Stats
from .simulating import follow, plan_of
from .solving import budget_of, chosen_integrator, chosen_method, solve
from .status import Status

# The share of the time limit that may go to finding out what the past must be excused.
_EXCUSING = 0.5


class Step(NamedTuple):
    """One entry of `Controller.log`."""

    t: float
    value: Value
    cost: float | None
    status: str
    seconds: float
    notes: tuple[str, ...]


class Controller:
    """Plans anew from each measured state, and remembers what was applied.

    It takes it that each plan is followed until the next step, with any switch in between. With
    steps on the problem's ``grid``, it is enough to hold ``plan.value(t)``. Dwell rules and
    ``MaxStarts(per=)`` count the whole past. A controller pickles, and goes on where it was.

    Parameters
    ----------
    problem
        The model. Each plan has its ``horizon``, which may be `Free`. Its ``previous`` leads up to
        the first step, whatever its ``start_time``. A periodic problem is refused.
    method
        As for `solve`. One that takes a ``start`` gets the last plan.
    time_limit
        As for `solve`, in each step.
    nodes
        As for `solve`.
    integrator
        As for `solve`.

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
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"problem must be a Problem, not {problem!r}. Use sm.Problem.")
        if problem.periodic_states:
            raise ProblemError(
                "A Controller cannot run a periodic problem, as its schedule just repeats. "
                "Give it problem.replace(periodic=False)."
            )
        self._method = chosen_method(method)
        # Every step but the first has a past.
        self._method.check(problem.replace(previous=(problem.values[0], 0)))
        budget_of(time_limit)
        if nodes is not None:
            checks.count("nodes", nodes, most=checks.MAX_NODES)
        self._time_limit, self._nodes = time_limit, nodes
        self._integrator = chosen_integrator(integrator)
        self._peaks = peak_states(problem.nominal())
        self._plan: Solution | None = None
        self._applied: Schedule | None = None
        self._problem, self.log = problem, list[Step]()

    @property
    def problem(self) -> Problem:
        """That of the last step, with its state, its past and its params.

        To change a rule or clear a peak, give a variant of it to a new controller, and repeat the
        last step there.
        """
        return self._problem

    @property
    def applied(self) -> Schedule | None:
        """What was in force from the first step to the last. None until time has passed."""
        return self._applied

    @checked_call
    def step(
        self, t: float, x: Any, params: Mapping[str, Any] | None = None, value: Value = None
    ) -> Solution:
        """Plan from the measured state. Apply ``plan.value(t)`` and ``plan.control(t)``.

        If the solve fails, the result is the rest of the last plan, simulated from `x`, with the
        status ``"fallback"``. Its notes give the reason, and name any constraint that it breaks.

        Parameters
        ----------
        t
            The time. It may be that of the last step again, but no earlier one.
        x : Sequence[float | Free | None]
            The measured state, in order or by name. A peak (see `advance`) may be None or left out.
            A number or a `Free` in its place can raise its floor, and never lowers it.
        params
            The params that have changed, such as a forecast. They stay for later steps.
        value
            What is really in force, if that may not be what was planned, as after a trip. A
            change counts as made at `t`. If the rules can then no longer all be kept, the stays
            under way and this period's starts are eased as little as will do, with a note. The last
            resort is one switch at `t`, off the grid.

        Returns
        -------
        Solution
            The plan from `t` on.

        Raises
        ------
        ProblemError
            For bad input, such as NaN or data that end too soon. The controller stays as it was.
        SolveError
            If no plan was found, and the last has run out or does not fit `value`. The step is
            logged, and the value in force is taken to be held until the next.
        """
        began, t = time.monotonic(), self._checked_time(t)
        expected, modes = self._followed_to(t)
        changes = {"start_time": t, "x0": self._state(x, expected)}
        if modes:
            book = self._problem.rulebook
            changes["previous"] = book.past_after(modes.sequence, modes.dwell_times).ending_at(t)
        problem = self._problem.replace(**changes, **({} if params is None else {"params": params}))
        problem.check_data(problem.latest_end)
        start = old = self._plan if self._plan and _left(self._plan, problem) else None
        notes = list[str]()
        if value is not None and (value := _known(value, problem)) != _in_force(problem):
            if self.log and not (old and old.value(t) == value):
                old, notes = None, [f"{value!r} is in force, which was not planned."]
            past = problem.rulebook.past_after([value], np.array([JUST_BEGUN]))
            problem = problem.replace(previous=past.ending_at(t))

        try:
            # As long as the old plan keeps the rules, following it is better than easing them.
            if not old or self._problem.excused:
                problem, eased = self._excused(problem)
                notes += eased
            plan = self._solved(problem, start, old, time.monotonic() - began)
        except SolveError as error:
            record = Step(t, None, None, "failed", time.monotonic() - began, (*notes, str(error)))
            self._commit(problem, None, modes, record)
            raise
        plan = noted(plan, *notes)
        seconds = time.monotonic() - began
        record = Step(t, plan.value(t), plan.cost, plan.status, seconds, plan.stats.notes)
        self._commit(problem, plan, modes, record)
        return plan

    def _commit(
        self, problem: Problem, plan: Solution | None, modes: Schedule | None, record: Step
    ) -> None:
        """The only place where a step changes anything, so that one that is refused does not."""
        if modes:
            self._applied = _joined(self._applied, modes)
        self._problem, self._plan = problem, plan
        self.log.append(record)

    def _same_time(self, t: float) -> float:
        return resolution(SAME_TIME * self._problem.time_scale, t)

    def _checked_time(self, given: float) -> float:
        t, last = checks.number("t", given), self._problem.start_time
        if not self.log:
            return t
        if abs(t - last) <= self._same_time(t):
            return last
        if t < last:
            raise ProblemError(f"t is {t:.12g}, before the last step at {last:.12g}.")
        return t

    def _followed_to(self, t: float) -> tuple[Any, Schedule | None]:
        """The state that the last plan leads to by `t`, and the modes since the last step.

        That state only gives the peaks' floors: the model may be undefined at the rest of it.
        """
        problem, plan = self._problem, self._plan
        elapsed = t - problem.start_time if self.log else 0.0
        if not (plan and elapsed):
            held = problem.rulebook.with_previous(()) if elapsed else []
            return problem.stated_x0, Schedule(
                held, [elapsed], problem.start_time
            ) if held else None
        # A switch that is due now has not been made yet, whatever the rounding of the times.
        ends = plan.schedule.dwell_times.cumsum()
        if len(due := ends[np.abs(ends - elapsed) <= self._same_time(t)]):
            elapsed = due[-1]
        x0, modes = follow(problem, plan, min(elapsed, ends[-1]), self._peaks, is_checked=False)
        if elapsed > ends[-1]:
            modes = _joined(modes, Schedule(modes.sequence[-1:], [elapsed - ends[-1]]))
        return x0, modes

    def _state(self, x: Any, expected: Any) -> list[float | Free]:
        """The measured state, with each peak `Free` above its highest floor."""
        problem, size, peaks = self._problem, len(expected), self._peaks
        x = in_order("x", x, problem.state_names, optional=peaks)
        given = checks.items("x", x.ravel() if isinstance(x, np.ndarray) else _listed(x))
        if len(given) == size - len(peaks):
            for i in peaks:
                given.insert(i, None)
        if len(given) != size:
            without = f", or {size - len(peaks)} without its peaks" if peaks else ""
            raise ProblemError(f"x has {len(given)} entries. The problem has {size}{without}.")

        def entry(i: int, measured: Any) -> float | Free:
            if i in peaks and (measured is None or isinstance(measured, Free)):
                level = measured.low if measured else -np.inf
            else:
                level = checks.number(f"The measured {problem.state_name(i)}", measured)
            return raised(expected[i], level) if i in peaks else level

        return [entry(i, measured) for i, measured in enumerate(given)]

    def _excused(self, problem: Problem) -> tuple[Problem, list[str]]:
        budget = budget_of(self._time_limit)
        with budget.share(_EXCUSING):
            credits, notes = excuses(problem.rulebook, lambda: budget.out_of_time)
        assign(problem := copy.copy(problem), excused=credits)
        return problem.replace() if credits else problem, notes

    def _solved(
        self, problem: Problem, start: Solution | None, old: Solution | None, spent: float
    ) -> Solution:
        """A new plan, or else the rest of the `old` one."""
        limit = self._time_limit
        try:
            return solve(
                problem,
                self._method,
                nodes=self._nodes,
                time_limit=limit and max(limit - spent, (1 - _EXCUSING) * limit),
                start=start if "start" in self._method.takes else None,
                integrator=self._integrator,
            )
        except ProblemError:
            raise
        except Exception as error:
            # A plant needs an input whatever has gone wrong, even in a solver's own code.
            reason = str(error) if isinstance(error, SolveError) else repr(error)
            if old:
                return _rest_of(old, problem, reason)
            lack = "does not fit the value in force" if start else "has run out"
            lack = f"the last one {lack}" if self._plan else "there is none to fall back on"
            raise SolveError(f"Found no new plan, and {lack}. {reason}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        # A method may hold a lambda, as the problem does.
        return object.__new__, (type(self),), pickled(vars(self))

    def __setstate__(self, content: bytes) -> None:
        vars(self).update(unpickled(content))

    def __repr__(self) -> str:
        last = f", the last at t = {self.log[-1].t:.12g}: {self.log[-1].status}" if self.log else ""
        return f"<Controller: {len(self.log)} steps{last}>"


def _listed(x: Any) -> Any:
    return x if np.iterable(x) else [x]


def _known(value: Value, problem: Problem) -> Value:
    (index,) = checks.known_values("value", [checks.value("value", value)], problem.values)
    return problem.values[index]


def _in_force(problem: Problem) -> Value:
    return past.sequence[-1] if (past := problem.rulebook.past) else None


def _left(plan: Solution, problem: Problem) -> float:
    """How long the plan goes on after the problem's start; 0 if too short to be a mode."""
    left = plan.schedule.start_time - problem.start_time + plan.horizon
    return left if left > SHORTEST_MODE * problem.time_scale else 0.0


def _joined(first: Schedule | None, second: Schedule) -> Schedule:
    if first is None:
        return second
    lengths = np.append(first.dwell_times, second.dwell_times)
    return Schedule(first.sequence + second.sequence, lengths, first.start_time)


def _rest_of(old: Solution, stated: Problem, reason: str) -> Solution:
    """What remains of a plan, from the problem's state. It kept the rules, and so still does."""
    problem, lead = stated.nominal(), old.schedule.start_time - stated.start_time
    plan = plan_of(problem, old.schedule, old.controls, lead, _left(old, problem))
    x0, peaks = problem.x0.copy(), problem.free_states
    x0[peaks] = np.clip(old.x[0, peaks], *problem.x0_limits[:, peaks])
    plan = replace(plan, x0=x0)
    with np.errstate(all="ignore"):
        notes = [f"no new plan was found, so this is the rest of the last one. {reason}"]
        try:
            trajectory = certified(problem, plan).trajectory
            refuse_negative_roots(problem, trajectory)
        except (Doubtful, NegativeRoot) as error:
            # The plant needs its inputs all the same.
            trajectory = integrate(problem, plan)
            notes.append(f"its states and cost from the measured state are void. {error}")
        violations = violations_along(problem, trajectory, None)
    if faults := violations.describe(problem):
        notes.append(f"from the measured state it breaks constraints: {'; '.join(faults)}.")
    values = [problem.values[v] for v in plan.values]
    schedule = Schedule(values, np.diff(plan.edges), problem.start_time)
    stats = Stats(old.stats.method, old.stats.shooting, old.stats.integrator, 0.0, 0.0, 0.0)
    result = simulation_of(problem, schedule, trajectory)
    return noted(Solution(**vars(result), status=Status.FALLBACK, stats=stats), *notes)
