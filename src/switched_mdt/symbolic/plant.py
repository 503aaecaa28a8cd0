"""The traced model: CasADi functions that know nothing of x0, the horizon or the rules."""

import copy
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import casadi as ca
import numpy as np

from ..basics.checks import Array, Value
from ..errors import ProblemError
from .clock import Clock, tracing_clock
from .constraints import ALWAYS_HOLDS
from .fixed_cost import FixedCost
from .graphs import operations_in
from .jumps import STEPS, STICKY, steps_with, sticky_surfaces
from .kinks import KINKS, epigraph, smooth_kinks
from .roots import PARTIAL, ROOTS, domain, guard_roots
from .timeline import TimeSignals
from .tracing import Traced, aligned, trace, trace_constraints
from .windows import TimedConstraints
from .zones import PLAIN

T = TypeVar("T")
# A state handed over from a simulation may lie this far below an empty tank's 0.
_NEARLY_EMPTY = 1e-8
# From this many states on, dense derivatives by the state cost more than all the rest.
_LARGE = 24


class Equations(NamedTuple):
    """The user's functions, under their keywords of `Problem`."""

    dynamics: Callable[..., Any] | None
    running_cost: Callable[..., Any] | None
    terminal_cost: Callable[..., Any] | None
    path_constraints: Callable[..., Any] | None
    terminal_constraints: Callable[..., Any] | None


class Restatement(NamedTuple):
    """How a plant departs from the user's functions."""

    #: The roots whose arguments are kept at or above 0, as constraints. None stands for all.
    roots: frozenset[str] | None = frozenset()
    fixed_cost: FixedCost | None = None
    #: By name, prices at which constraints are `Soft` after all, if they read the state.
    prices: Mapping[str, float] | None = None

    def with_prices(self, limits: Traced, x: ca.SX) -> Traced:
        if not (self.prices and limits.names):
            return limits
        rows, names, priced = [ca.SX(0, 1)], list[str](), []
        for name, row in zip(limits.names, ca.vertsplit(limits.rows), strict=True):
            if name in self.prices and ca.depends_on(row, x):
                priced.append(self.prices[name] * row)
            else:
                rows, names = [*rows, row], [*names, name]
        if not priced:
            return limits
        own = 0 if limits.penalty is None else limits.penalty
        penalty = own + sum(ca.fmax(row, 0) for row in priced)
        return Traced(ca.vcat(rows), names, penalty, ca.vertcat(limits.priced, *priced))

    def with_roots(self, limits: Traced, *others: ca.SX) -> Traced:
        """The constraints, and those of the roots in them or in the `others`."""
        if self.roots is not None and not self.roots:
            return limits
        found = domain(ca.vertcat(limits.rows, limits.priced, *others))
        found = {k: row for k, row in found.items() if self.roots is None or k in self.roots}
        rows = ca.vertcat(limits.rows, *found.values())
        return limits._replace(rows=rows, names=[*limits.names, *found])


class Plant:
    """A problem's functions, and a cache of all that is built from them.

    ``rates``, ``paths``, ``radicands`` and ``kinks`` hold a function of (time, x, u) for each
    value, where time is the pair of a `Clock`. ``rates`` gives the dynamics followed by the running
    cost. ``terminal(x)`` gives the terminal cost followed by the terminal constraints.

    The gate uses those. For the optimisers, ``steered_paths`` leaves out the constraints that only
    time decides, which become windows; and ``end(x)`` is ``terminal(x)`` with the cost's
    `Epigraph`, whose rows come last and whose slacks enter by ``end_slopes``.
    """

    def __init__(
        self,
        equations: Equations,
        values: Sequence[Value],
        nx: int,
        nu: int,
        clock: Clock,
        restated: Restatement,
    ) -> None:
        # The solvers need a state, so a model with none gets one that stays at 0.
        self.nx, self.stated_nx, self.nu, self._values = max(nx, 1), nx, nu, values
        self._local = threading.local()
        x, u = ca.SX.sym("x", self.nx), ca.SX.sym("u", self.nu)
        stated, on_path = x[:nx, :], equations.path_constraints
        token = tracing_clock.set(clock)
        try:
            raw = [_rates(equations, clock.t, stated, u, value) for value in values]
            limits = [
                trace_constraints("path_constraints", on_path, clock.t, stated, u, value)
                for value in values
            ]
            ends = trace_constraints("terminal_constraints", equations.terminal_constraints, stated)
            end_cost = _one("terminal_cost", equations.terminal_cost, stated)
        finally:
            tracing_clock.reset(token)
        self.restated = restated
        *limits, ends = (restated.with_prices(traced, x) for traced in (*limits, ends))
        limits, ends = [*map(restated.with_roots, limits, raw)], restated.with_roots(ends, end_cost)
        if restated.fixed_cost:
            costs, end_cost = restated.fixed_cost.taken_from([r[-1] for r in raw], end_cost, x, u)
            raw = [ca.vertcat(r[:-1], cost) for r, cost in zip(raw, costs, strict=True)]
        paths, self.path_names = aligned(limits)
        self.n_lookups, inputs = len(clock.lookups), [ca.vertcat(clock.t, clock.within), x, u]
        self.has_soft = any(traced.penalty is not None for traced in (*limits, ends))
        unpriced = raw
        if self.has_soft:
            penalties = [ca.SX(0) if t.penalty is None else t.penalty for t in (*limits, ends)]
            raw = [ca.vertcat(r[:-1], r[-1] + p) for r, p in zip(raw, penalties, strict=False)]
        operations = operations_in(whole := ca.vcat([*raw, *paths]))
        self.time_signals = TimeSignals(whole, ca.vcat(paths), clock, ca.vertcat(x, u))
        #: Whether the model and its path constraints are free of roots, kinks and jumps.
        self.is_smooth = not operations & (ROOTS | KINKS | STICKY)
        elsewhere = operations_in(ca.vcat([*paths, end_cost, ends.rows, ends.priced]))
        everywhere = operations | elsewhere
        #: Whether it may be undefined in silence, in a way that `radicands` do not show.
        self.has_other_roots = bool(
            elsewhere & ROOTS or (everywhere & PARTIAL and everywhere & (KINKS | STEPS))
        )
        #: Whether an integrator could step over something in the dynamics or the running cost.
        self.may_have_zones = not operations <= PLAIN
        #: Whether the dynamics may jump as the state moves.
        self.jumps_with_state = bool(operations & STICKY) and bool(
            sticky_surfaces(ca.vcat([column[:-1] for column in raw]), x).numel()
        )
        if self.has_soft:
            self._set_soft_part(inputs, unpriced, penalties)
        #: Each `Soft` limit times its price: a function for each value, and one for the end.
        self.soft_paths = _padded(inputs, [guard_roots(t.priced)[0] for t in limits], 0.0)
        at_end = [guard_roots(ends.priced)[0]] if ends.priced.numel() else []
        self.soft_ends = [ca.Function("terminal", [x], [column]) for column in at_end]
        self._set_rates(inputs, raw, operations)
        self._set_paths(inputs, [guard_roots(path)[0] for path in paths], clock)
        self._set_terminal(x, end_cost, ends)

    def _set_rates(self, inputs: list[ca.SX], raw: list[ca.SX], operations: set[int]) -> None:
        self.rates = self._unguarded = [ca.Function("rates", inputs, [column]) for column in raw]
        self.radicands: list[ca.Function] = []
        self.kinks: list[ca.Function] = []
        if not operations & (ROOTS | KINKS):
            return
        rates, radicands = zip(*map(guard_roots, raw), strict=True)
        self.rates = [ca.Function("rates", inputs, [column]) for column in rates]
        self.radicands = _padded(inputs, list(radicands), 0.0)
        if operations & KINKS:
            unknowns = ca.vcat(inputs[1:])
            self.kinks = _padded(inputs, [smooth_kinks(rates, unknowns)[1] for rates in raw], 0.0)

    def _set_paths(self, inputs: list[ca.SX], paths: list[ca.SX], clock: Clock) -> None:
        _, x, u = inputs
        self.paths = self.steered_paths = _padded(inputs, paths, ALWAYS_HOLDS)
        self.n_path: int = self.paths[0].numel_out(0) if self.paths else 0
        self.timed = [TimedConstraints(path, *inputs) for path in paths] if self.paths else []
        rows = ca.horzcat(ca.SX(self.n_path, 0), *(function(*inputs) for function in self.paths))
        #: Which constraints bind at the very ends of the horizon, where only the state is given.
        self.path_on_state = np.array(
            [ca.depends_on(row, x) and not ca.depends_on(row, u) for row in ca.vertsplit(rows)],
            bool,
        )
        self.path_steps_in_time = self.n_path > 0 and steps_with(ca.vcat(paths), inputs[0])
        self.path_varies = len({function.serialize() for function in self.paths}) > 1
        if any(timed.constant.any() for timed in self.timed):
            paths = [ca.SX(path) for path in paths]
            for path, timed in zip(paths, self.timed, strict=True):
                path[np.flatnonzero(timed.constant).tolist()] = ALWAYS_HOLDS
            nothing_left = all(timed.constant.all() for timed in self.timed)
            self.steered_paths = [] if nothing_left else _padded(inputs, paths, ALWAYS_HOLDS)
        steered = ca.vcat(paths)
        self.path_reads_held_data = self.n_path > 0 and ca.depends_on(steered, clock.within)
        self.path_reads_controls = self.n_path > 0 and ca.depends_on(steered, u)
        self.path_jumps = self.path_varies or self.path_reads_held_data or self.path_reads_controls

    def _set_soft_part(self, inputs: list[ca.SX], raw: list[ca.SX], penalties: list[ca.SX]) -> None:
        """A plant for the gate to simulate, whose only costs are the soft constraints'."""
        part = copy.copy(self)
        columns = [
            guard_roots(ca.vertcat(r[:-1], p))[0] for r, p in zip(raw, penalties, strict=False)
        ]
        part.rates = [ca.Function("rates", inputs, [column]) for column in columns]
        part.terminal = ca.Function("terminal", [inputs[1]], [guard_roots(penalties[-1])[0]])
        part.has_terminal = True
        self.soft_part = part

    def _set_terminal(self, x: ca.SX, cost: ca.SX, constraints: Traced) -> None:
        ends, self.terminal_names, penalty, _ = constraints
        cost = cost if penalty is None else cost + penalty
        self.n_terminal = ends.numel()
        self.has_terminal = bool(self.n_terminal) or not cost.is_zero()

        def function(*rows: ca.SX) -> ca.Function:
            return ca.Function("terminal", [x], [guard_roots(ca.vertcat(*rows))[0]])

        self.terminal = self.end = function(cost, ends)
        lifted = epigraph(cost)
        self.n_slacks = lifted.exact.numel()
        self.end_slopes = np.insert(lifted.slopes, [1] * self.n_terminal, 0.0, axis=0)
        if self.n_slacks:
            self.end = function(lifted.cost, ends, lifted.rows)
            self.slacks = function(lifted.exact)

    @property
    def is_large(self) -> bool:
        return self.nx >= _LARGE

    @property
    def has_cost(self) -> bool:
        inputs = self.rates[0].sx_in()
        costs = [self.terminal(inputs[1])[0], *(rates(*inputs)[-1] for rates in self.rates)]
        return not ca.vcat(costs).is_zero()

    @property
    def constrained(self) -> bool:
        """Whether there is any path or terminal constraint."""
        return bool(self.n_path or self.n_terminal)

    def rounded_rates(self, root_widths: Array, kink_widths: Array) -> list[ca.Function]:
        """`rates` with each value's roots and kinks rounded off over its row of the widths."""
        inputs, rounded = self.rates[0].sx_in(), []
        for value, raw in enumerate(self._unguarded):
            column = raw(*inputs)
            if kink_widths.size:
                column = smooth_kinks(column, ca.vcat(inputs[1:]), kink_widths[value].tolist())[0]
            column = guard_roots(column, root_widths[value].tolist() if root_widths.size else ())[0]
            rounded.append(ca.Function("rates", inputs, [column]))
        return rounded

    def check_defined(self, t: float, x0: Array, u: Array) -> None:
        """Raise if the model is undefined at the start."""
        x0 = np.where(np.abs(x0) < _NEARLY_EMPTY, np.abs(x0), x0)
        point = [ca.DM([t, t]), ca.DM(x0.tolist()), ca.DM(u.tolist())]
        for value, rates in zip(self._values, self._unguarded, strict=True):
            finite = np.isfinite(rates.call(point)[0].nonzeros())
            if not finite.all():
                name = "running_cost" if finite[:-1].all() else "dynamics"
                raise ProblemError(
                    f"{name} gives NaN or infinity at x0 for the value {value!r}. Change x0, or "
                    "look for a division by 0 or a root or logarithm of a negative number."
                )

    def cached(self, key: Hashable, build: Callable[[], T], built_from: Hashable = None) -> T:
        """Build something once. Each thread has its own, since built things own buffers.

        It is built anew when `built_from` changes, which has all that it takes from one problem.
        """
        cache = self._local.__dict__.setdefault("cache", {})
        if key not in cache or cache[key][0] != built_from:
            cache[key] = built_from, build()
        return cache[key][1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())


def _rates(equations: Equations, t: ca.SX, x: ca.SX, u: ca.SX, value: Any) -> ca.SX:
    change = trace("dynamics", equations.dynamics, t, x, u, value, size=x.numel())
    if change.numel() != x.numel():
        raise ProblemError(
            f"dynamics gives {change.numel()} derivatives for the value {value!r}, but x0 has "
            f"{x.numel()} entries. Return one derivative for each state."
        )
    change = change if x.numel() else ca.SX.zeros(1)
    return ca.vertcat(change, _one("running_cost", equations.running_cost, t, x, u, value))


def _padded(inputs: list[ca.SX], columns: list[ca.SX], filler: float) -> list[ca.Function]:
    """Functions with equally many results; no functions if there are no results at all."""
    if not (size := max(column.numel() for column in columns)):
        return []
    filled = [ca.vertcat(column, ca.DM.ones(size - column.numel()) * filler) for column in columns]
    return [ca.Function("padded", inputs, [column]) for column in filled]


def _one(name: str, function: Any, *arguments: Any) -> ca.SX:
    result = ca.SX(0) if function is None else trace(name, function, *arguments, size=1)
    if result.numel() != 1:
        raise ProblemError(f"{name} gives {result.numel()} numbers. Return one, such as their sum.")
    return result
