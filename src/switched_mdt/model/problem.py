"""The optimal control problem (1) to (5)."""

import copy
import io
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import casadi as ca
import cloudpickle
import numpy as np

from ..basics import checks
from ..basics.checks import Array, Indices, Value
from ..basics.options import assign, checked_init
from ..basics.tolerances import SAME_TIME, TRAVELS, resolution
from ..errors import ProblemError
from ..symbolic.clock import Clock
from ..symbolic.plant import Equations, Plant, Restatement
from ..symbolic.timeline import Timeline
from .amounts import amounts, dwell_rules, switch_fees
from .calendar import Calendar
from .free import Free, bounds_and_guess, checked_horizon, checked_start, middle, periodic_states
from .grid import Cells, checked_grid
from .labelled import in_order
from .params import checked_params, updated
from .past import checked_past, runs_past
from .rulebook import Rulebook
from .rules import MinDwell, Rule
from .schedule import Schedule
from .switches import switch_names

#: The changes that leave a problem no rule, no past and no grid.
NO_RULES: Mapping[str, Any] = {"rules": (), "min_dwell": 0.0, "previous": None, "grid": None}


@checked_init
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem:
    r"""A switched system, its cost and its rules.

    Minimise :math:`\int L(t, x, u, v)\,dt + E(x(t_f))` plus any switching costs, subject to
    :math:`\dot x = f(t, x, u, v)`, over schedules of :math:`v` and continuous controls :math:`u`.

    The functions are called once for each value, when the problem is made. ``t``, ``x`` and
    ``u`` reach them as CasADi symbols; ``v`` is the value itself, so a plain ``if`` may test it.

    Parameters
    ----------
    dynamics
        ``f(t, x, u, v)``: one derivative for each state.
    x0 : Sequence[float | Free]
        The initial state. Entries may be `Free`. With ``[]`` there is no state, and no need for
        `dynamics`. A dict or a pandas row is matched to `state_names`.
    horizon : float | Free
        The length of time to plan for, or `Free`.
    values : Sequence[Value] | Switches
        The settings of the discrete input: numbers, tuples or labels; or `Switches`.
    running_cost
        ``L(t, x, u, v)``.
    terminal_cost
        ``E(x)``.
    min_dwell
        The minimum dwell time of every value, or ``{value: duration}``. With `Switches`, that of
        every switch, or ``{name: duration}``, or ``{name: {setting: duration}}``.
    control_bounds : Sequence[tuple[float, float]]
        A pair ``(low, high)`` for each continuous control.
    rules
        `MinDwell`, `MaxDwell`, `MaxSwitches`, `MaxStarts`, `TimeOn`, `Forbid` and `Unavailable`
        rules, or your own.
    switch_cost
        The cost of each switch, or ``{(from_value, to_value): cost}``. With `Switches`, each
        one that moves is paid for, and either form may be given by name.
    previous
        ``(value, elapsed)``: what was in force at the start, and for how long. Time already
        served counts towards dwell rules, and leaving the value is a switch. With `Switches`, also
        ``{name: (setting, elapsed)}``. Rules over groups may need more of the past: give a
        `Schedule`. With no ``start_time`` of its own it ends at the start. Otherwise it must reach
        the start, and is cut off there.
    last_mode
        ``"held"`` if the last stay must last its minimum dwell time, ``"free"`` if the end of
        the horizon may cut it short.
    path_constraints
        ``g(t, x, u, v)``: a list of expressions kept at or below 0 at all times, or a dict whose
        keys name them in messages. Entries may be `Soft`.
    terminal_constraints
        ``c(x)``: the same at the end. Entries may be `Equal` or `Soft`.
    start_time
        The time at which ``x0`` holds.
    periodic
        True, or a list of indices, for the states that must end where they began. The schedule is
        then a loop: its last and first modes join, for every rule and switching cost.
    grid
        The only times at which the value and the controls may change: a step, for its multiples
        on the problem's clock, or a list of times. Rules stay in real time, so a minimum stay is
        rounded up to the grid. A start between two of its times keeps the ``previous`` value.
    params
        Numbers, arrays and `Series` by name. Every function then takes ``p`` as its last
        argument, and reads them as ``p.name``. They are plain numbers there, so an ``if`` may test
        them.
    state_names
        A name for each state, for plots, tables and messages.
    control_names
        The same for the continuous controls.
    """

    dynamics: Callable[..., Any] | None = None
    x0: Array | Sequence[float | Free]
    horizon: float | Free
    values: Any
    running_cost: Callable[..., Any] | None = None
    terminal_cost: Callable[..., Any] | None = None
    min_dwell: float | Mapping[Value, Any] = 0.0
    control_bounds: Any = ()
    rules: Sequence[Rule] = ()
    switch_cost: float | Mapping[Any, Any] = 0.0
    previous: tuple[Value, float] | Mapping[str, Any] | Schedule | None = None
    last_mode: str = "held"
    path_constraints: Callable[..., Any] | None = None
    terminal_constraints: Callable[..., Any] | None = None
    start_time: float = 0.0
    periodic: bool | Sequence[int] = False
    grid: float | Sequence[float] | Array | None = None
    params: Mapping[str, Any] | None = None
    state_names: Sequence[str] | None = None
    control_names: Sequence[str] | None = None
    plant: Plant = field(init=False)
    #: The keywords ``horizon`` and ``x0`` as the user gave them, with all that is `Free`.
    _stated_ends: dict[str, Any] = field(init=False)
    #: The length of time that tolerances and units refer to: the horizon, or its guess.
    time_scale: float = field(init=False)
    #: The least and the greatest initial state, as two rows.
    x0_limits: Array = field(init=False)
    periodic_states: list[int] = field(init=False)
    #: What it costs to go from the value of each row to that of each column.
    switch_fees: Array = field(init=False)
    rulebook: Rulebook = field(init=False)
    timeline: Timeline = field(init=False)
    #: Whether its data may end too soon for now, as after `advance`. Using it checks them.
    awaits_data: bool = field(init=False, default=False)
    #: What the rules let this past off, as in `Rulebook.excused`.
    excused: Mapping[Any, float] = field(init=False, default_factory=dict)
    #: The dates on its clock, if a controller has given it any. Periods of days follow them.
    calendar: Calendar | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        self._settle(None)

    def replace(self, **changes: Any) -> "Problem":
        """A variant with some keywords changed.

        Unless a function, a param, the values or a size changes, the variant shares the traced
        model and everything built from it, so a new ``x0`` or ``start_time`` costs no rebuilding.

        Parameters
        ----------
        **changes : object
            The keywords of `Problem` to change. ``params`` need only hold those that change.

        Returns
        -------
        Problem
            The variant. This problem stays as it is.
        """
        for name in changes:
            checks.choice("Problem option", name, (item.name for item in fields(self) if item.init))
        variant = copy.copy(self)
        retraced = changes.keys() & {*Equations._fields, "values"}
        if "params" in changes:
            changes["params"] = updated(self.params, changes["params"], may_add=bool(retraced))
        past = self.previous
        if (
            "start_time" in changes
            and isinstance(past, Schedule)
            and not runs_past(past, self.start_time)
        ):
            # It leads up to the start, wherever that is, as the other forms of `previous` do.
            assign(
                variant, previous=past.ending_at(checks.number("start_time", changes["start_time"]))
            )
        assign(variant, **changes)
        if changes.keys() & {"previous", "start_time"}:
            assign(variant, excused={})
        variant._settle(None if retraced or "params" in changes else self.plant)
        return variant

    def _settle(self, plant: Plant | None) -> None:
        values = checks.values("values", self.values, checks.MAX_VALUES)
        if len(set(values)) < len(values):
            raise ProblemError(f"values has a repeated entry: {list(values)}. List each once.")
        assign(
            self,
            values=values,
            x0=checked_start(in_order("x0", self.x0, self.state_names)),
            horizon=checked_horizon(self.horizon),
            start_time=checks.number("start_time", self.start_time),
            min_dwell=amounts("min_dwell", self.min_dwell),
            switch_cost=amounts("switch_cost", self.switch_cost),
            control_bounds=_control_bounds(self.control_bounds),
            grid=checked_grid(self.grid),
            rules=tuple(checks.items("rules", self.rules)),
            params=self.params if plant else checked_params(self.params),
            last_mode=checks.choice("last_mode", self.last_mode, ("held", "free")),
        )
        if self.dynamics is None and len(self.x0):
            raise ProblemError("dynamics is missing. It must be a function of (t, x, u, v).")
        self._settle_names()
        x0_low, x0_high, x0_guess = _start_rows(self.x0)
        earliest_end, latest_end, guess = bounds_and_guess(self.horizon).tolist()
        assign(
            self,
            _stated_ends={"horizon": self.horizon, "x0": self.x0},
            time_scale=guess,
            x0_limits=np.array([x0_low, x0_high]),
            periodic_states=periodic_states(self.periodic, len(x0_guess)),
            switch_fees=switch_fees(self.switch_cost, values),
        )
        rules = self._all_rules()
        previous, past = checked_past(self.previous, values, rules, self.start_time)
        assign(self, previous=previous)
        if self.periodic_states and (self.previous is not None or self.last_mode == "free"):
            raise ProblemError(
                "A periodic schedule has no past and no end. Leave out previous and last_mode."
            )
        book = Rulebook(
            rules,
            values,
            self.start_time,
            earliest_end,
            latest_end,
            self.time_scale,
            past,
            self.last_mode,
            bool(self.periodic_states),
            cells=self._cells(earliest_end, latest_end),
            excused=self.excused,
            calendar=self.calendar,
        )
        book.refuse_contradictions()
        if not plant or (plant.stated_nx, plant.nu) != (len(self.x0), len(self.control_bounds)):
            plant = self._new_plant(Restatement())
        timeline = plant.time_signals.timeline(self.start_time, latest_end, self.time_scale)
        assign(self, plant=plant, rulebook=book, timeline=timeline)
        plant.check_defined(self.start_time, x0_guess, self.middle_controls)
        if not self.awaits_data:
            self.check_data(self.latest_end)
        assign(self, rulebook=replace(book, path_windows=self._windows()))

    def _cells(self, earliest_end: float, latest_end: float) -> Cells | None:
        if self.grid is None:
            return None
        if earliest_end < latest_end:
            raise ProblemError("grid needs a fixed horizon. Give a number, or leave grid out.")
        return Cells.of(self.grid, self.start_time, latest_end)

    def _new_plant(self, restated: Restatement) -> Plant:
        equations = Equations(*(getattr(self, name) for name in Equations._fields))
        sizes = len(self.stated_x0), len(self.control_bounds)
        return Plant(equations, self.values, *sizes, Clock(self.params), restated)

    def _settle_names(self) -> None:
        assign(
            self,
            state_names=checks.names("state_names", self.state_names, len(self.x0)),
            control_names=checks.names(
                "control_names", self.control_names, len(self.control_bounds)
            ),
        )
        columns = ["t", *(switch_names(self.values) or ["value"])]
        for name in *(self.state_names or ()), *(self.control_names or ()):
            if name in columns:
                raise ProblemError(
                    f"A table would have two columns named {name!r}. Change it in state_names or "
                    "control_names."
                )
            columns.append(name)

    def state_name(self, index: int) -> str:
        """What messages call a state."""
        return self.state_names[index] if self.state_names else f"x[{index}]"

    def state_sizes(self, x: Array) -> Array:
        """Each state's greatest magnitude in the rows of `x`, unless most of that is an offset."""
        travel = np.maximum(np.ptp(x, axis=0), self.x0_limits[1] - self.x0_limits[0])
        return np.minimum(np.abs(x).max(axis=0), TRAVELS * travel)

    def _windows(self) -> dict[Value, Array]:
        span = self.start_time, self.latest_end, self.timeline.marks, self.control_limits
        found = (timed.windows(*span) for timed in self.plant.timed)
        return {v: w for v, w in zip(self.values, found, strict=False) if w is not None}

    def check_data(self, length: float) -> None:
        """Raise unless every `Series` covers that `length` of time from the start."""
        when, fault = self.timeline.uncovered
        if when < length - resolution(SAME_TIME * self.time_scale, self.start_time + length):
            raise ProblemError(fault)

    def _all_rules(self) -> tuple[Rule, ...]:
        rules: list[Rule] = [*dwell_rules(self.min_dwell, self.values)]
        for rule in self.rules:
            if not isinstance(rule, Rule):
                raise ProblemError(f"rules holds {rule!r}. Use rules such as sm.MaxSwitches(3).")
            # A user's rule may spell itself out as built-in ones, which need checking in turn.
            for part in rule.expand(self.values):
                rules += [part] if type(part) is type(rule) else part.expand(self.values)
        return tuple(rule for rule in rules if type(rule) is not MinDwell or rule.duration)

    def nominal(self, horizon: float | None = None, x0: Array | None = None) -> "NominalProblem":
        """The problem as methods see it: `horizon` and `x0` are numbers, by default the guesses."""
        variant = object.__new__(NominalProblem)
        vars(variant).update(vars(self))
        if horizon is None:
            horizon = float(bounds_and_guess(self.horizon)[-1])
        if x0 is None:
            x0 = _start_rows(self.x0)[-1].copy()
        assign(variant, horizon=horizon, x0=x0)
        return variant

    @property
    def latest_end(self) -> float:
        """The greatest that the horizon may be."""
        return self.rulebook.latest_end

    @property
    def has_free_end(self) -> bool:
        return self.rulebook.earliest_end < self.latest_end

    @property
    def stated_x0(self) -> Any:
        """The initial state with its `Free` entries, which a nominal problem has numbers for."""
        return self._stated_ends["x0"]

    @property
    def free_states(self) -> Indices:
        """The entries of the initial state that the solver chooses."""
        return np.flatnonzero(self.x0_limits[0] < self.x0_limits[1])

    @property
    def has_only_ticks_to_choose(self) -> bool:
        """Whether a schedule on the grid leaves nothing continuous to optimise."""
        return self.grid is not None and not (self.plant.nu or len(self.free_states))

    @property
    def constrained(self) -> bool:
        """Whether the state has any constraint to keep."""
        return self.plant.constrained or bool(self.periodic_states)

    def data_times(self, kind: str | None = None) -> Array:
        """Where the data have corners or jumps inside the horizon, counted from its start."""
        held, corners = self.timeline.held, self.timeline.corners
        return held if kind == "hold" else np.union1d(held, corners)

    def all_jumps(self) -> Array:
        """Where held data or comparisons of ``t`` make the model jump, counted from the start."""
        times = np.union1d(self.data_times("hold"), self.timeline.jumps)
        return times[np.diff(times, prepend=-np.inf) > SAME_TIME * self.time_scale]

    @property
    def control_limits(self) -> Array:
        """The lower bounds in one row and the upper bounds in another."""
        return np.array(self.control_bounds, dtype=float).reshape(-1, 2).T

    @property
    def middle_controls(self) -> Array:
        """Controls midway between their bounds; nearest to 0 where a bound is infinite."""
        return np.array([middle(*bounds) for bounds in self.control_bounds])

    @property
    def jump_times(self) -> Array:
        """Where a comparison of ``t`` in the model changes, counted from the start."""
        return self.timeline.jumps

    def switch_fee(self, before: Value, after: Value) -> float:
        """What the switch from one value to another costs."""
        return float(self.switch_fees[checks.known_values("switch", (before, after), self.values)])

    def switching_cost(self, sequence: Sequence[Value]) -> float:
        """What the switches of `sequence` cost, with those from ``previous`` or round a loop.

        Entries that are not all values are read as their indices.
        """
        if not set(sequence) <= set(self.values) and set(sequence) <= {*range(len(self.values))}:
            return self.fees_along(sequence)
        return self.fees_along(checks.known_values("sequence", sequence, self.values))

    def fees_along(self, sequence: Sequence[int]) -> float:
        """`switching_cost` for the values' indices."""
        past = self.rulebook.past
        before = [self.values.index(past.sequence[-1])] if past else []
        after = sequence[:1] if self.periodic_states else []
        whole = [*before, *sequence, *after]
        return float(self.switch_fees[whole[:-1], whole[1:]].sum())

    def __copy__(self) -> Self:
        variant = object.__new__(type(self))
        vars(variant).update(vars(self))
        return variant

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (pickled(self),)

    def __repr__(self) -> str:
        horizon = f"{self.horizon:g}" if isinstance(self.horizon, float) else self.horizon
        return (
            f"<Problem: {self.plant.stated_nx} states, {self.plant.nu} controls, values "
            f"{list(self.values)}, horizon {horizon}, rules {list(self.rulebook.rules)}>"
        )


class NominalProblem(Problem):
    """A problem as methods see it, with numbers to begin from for its horizon and initial state.

    What is `Free` stays so, within `latest_end`, `x0_limits` and the rulebook's ends.
    """

    x0: Array
    horizon: float

    def replace(self, **changes: Any) -> "NominalProblem":
        """As `Problem.replace`. What is `Free` stays so, unless it is among the changes."""
        horizon = None if "horizon" in changes else self.horizon
        x0 = None if "x0" in changes else self.x0
        return super().replace(**self._stated_ends | changes).nominal(horizon, x0)

    def restated(self, **changes: Any) -> "NominalProblem":
        """With those fields of its plant's `Restatement` changed."""
        variant = copy.copy(self)
        assign(variant, plant=self._new_plant(self.plant.restated._replace(**changes)))
        return variant.replace()


class _ByValue(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles lambdas and local classes too, even those that refer back to their problem."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Problem):
            return object.__new__, (type(item),), vars(item)
        return super().reducer_override(item)


def pickled(item: Any) -> bytes:
    """Anything that may hold problems, CasADi's expressions, or code that no import reaches."""
    with ca.global_pickle_context():
        _ByValue(file := io.BytesIO()).dump(item)
    return file.getvalue()


def unpickled(content: bytes) -> Any:
    """In CasADi's contexts, expressions that share a symbol go on sharing it."""
    with ca.global_unpickle_context():
        return pickle.loads(content)


def _start_rows(x0: Any) -> Array:
    """The least, the greatest and the guess. With no states, those of the plant's idle one."""
    return np.array([bounds_and_guess(entry) for entry in (x0 if len(x0) else [0.0])]).T


def _control_bounds(given: Any) -> tuple[tuple[float, float], ...]:
    try:
        listed = [(low, high) for low, high in (() if given is None else given)]
    except (TypeError, ValueError):
        raise ProblemError("control_bounds must be a list of pairs, such as [(0, 1)].") from None
    limits = checks.reals("control_bounds", listed).reshape(len(listed), 2)
    pairs = tuple((low, high) for low, high in limits.tolist())
    for low, high in pairs:
        if not high - low >= 0:
            raise ProblemError(f"control_bounds has the pair {low, high}. Write (low, high).")
    return pairs
