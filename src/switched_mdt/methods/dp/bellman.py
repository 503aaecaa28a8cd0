"""Bellman's recursion: backward in time over a lattice of states, then forward from x0.

V_v(t, x) is the least cost still to come, if the value v is in force and has served its time. It is
the lesser of staying until the next tick, and of entering another value for its whole minimum
dwell time. So no clock of the stay is needed as a further state.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ...basics.checks import Array
from ...basics.tolerances import SAME_TIME
from ...errors import SolveError
from ...model.problem import NominalProblem
from ...numerics.events import event_times
from .flow import Flow

#: Single precision halves the memory, and its error is far below the lattice's.
ENTRY = np.dtype(np.float32)
# So many copies of the lattice's states and costs are in use for each value, as measured.
_SCRATCH = 12
# An integration step spans at most so many ticks.
_TICKS_PER_STEP = 2.01
# A problem's own grid may be too coarse for that, and the horizon then has at least so many steps.
_LEAST_STEPS = 100
# A gain below this share of the whole cost is the interpolation's noise.
_WORTH_A_SWITCH = 1e-5
# What is in force before the first mode. It has the last row of the fees.
_NONE = -1
# A cubic B-spline's values at its three inner knots.
_AT_KNOTS = np.array([1, 4, 1]) / 6
_THIRD_DIFFERENCE = np.array([-1.0, 3, -3, 1])


class Lattice(NamedTuple):
    """So many `points` along each state of the `box`, whose two rows are its corners."""

    box: Array
    points: int
    ticks: Array

    def states(self) -> Array:
        axes = np.linspace(self.box[0], self.box[1], self.points).T
        return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)

    def positions(self, x: Array) -> Array:
        """Counted in cells. A state outside the box takes the place of the nearest inside."""
        low, high = self.box[..., None]
        return np.clip(np.nan_to_num((x - low) / (high - low)), 0, 1) * (self.points - 1)


class ForwardPass(NamedTuple):
    """Holds of one value each, the states between them as rows, and their simulated `cost`.

    The `estimate` is the least cost by the `lattice`.
    """

    sequence: list[int]
    dwell: Array
    states: Array
    cost: float
    estimate: float
    lattice: Lattice


def ticks_of(problem: NominalProblem, count: int) -> Array:
    """About `count` even ticks that divide the shortest stay, and the times when anything jumps.

    A problem's own grid takes their place.
    """
    if problem.rulebook.ticks is not None:
        return problem.rulebook.ticks
    even = np.arange(0, problem.horizon, _tick_length(problem, count))
    return event_times(problem, _last_entries(problem), even)


def bytes_needed(problem: NominalProblem, points: int, ticks: int) -> float:
    """For the table of V, and for the arrays that are in use while a tick is worked on."""
    nx = problem.plant.nx
    even_ticks = problem.horizon / _tick_length(problem, ticks)
    later_events = event_times(problem, _last_entries(problem))[1:]
    own = problem.rulebook.ticks
    table = (even_ticks + len(later_events) if own is None else len(own)) * ENTRY.itemsize
    scratch = _SCRATCH * (nx + 1) * np.dtype(float).itemsize
    return (table + scratch) * float(points + 2) ** nx * len(problem.values)


def _tick_length(problem: NominalProblem, count: int) -> float:
    tick = problem.horizon / count
    shortest = min(filter(None, problem.rulebook.min_dwells()), default=0.0)
    return shortest / round(shortest / tick) if shortest > tick else tick


def _last_entries(problem: NominalProblem) -> Array:
    """The latest time at which each value can be entered, and still serve its time."""
    return problem.horizon - np.array(problem.rulebook.min_dwells())


def _spline_fit(points: int) -> Callable[[Array], Array]:
    """Gives the coefficients of a cubic spline through each column, with one more beyond each end.

    Its end pieces are parabolas. SciPy's own filter would make them flat, and that error spreads.
    """

    def sliding(weights: Array) -> sparse.csr_array:
        shape = points + 3 - len(weights), points + 2
        return sparse.diags_array(weights, offsets=range(len(weights)), shape=shape).tocsr()

    third = sliding(_THIRD_DIFFERENCE)
    solve = splu(sparse.vstack([third[[0]], sliding(_AT_KNOTS), third[[-1]]]).tocsc()).solve
    return lambda columns: solve(np.pad(columns, [(1, 1), (0, 0)]))


class ValueFunction:
    """V on a lattice. It is known once `work_backward` has run."""

    def __init__(self, problem: NominalProblem, flow: Flow, lattice: Lattice) -> None:
        self._problem, self._flow, self.lattice = problem, flow, lattice
        book, values, self._ticks = problem.rulebook, problem.values, lattice.ticks
        self._least, self._slack = book.min_dwells(), SAME_TIME * problem.horizon
        self._step = _TICKS_PER_STEP * np.diff(self._ticks).max()
        if book.cells:
            self._step = min(self._step, problem.horizon / _LEAST_STEPS)
        barred = [
            [a == b or any(t.counts(a, b) for t in book.tallies) for b in values] for a in values
        ]
        self._fees = np.pad(np.where(barred, np.inf, problem.switch_fees), [(0, 1), (0, 0)])
        # Cubic splines follow a smooth V far better, but ring beside a constraint's steep price.
        self._order = 1 if problem.constrained or problem.plant.has_soft else 3
        self._fit = _spline_fit(lattice.points) if self._order > 1 else None
        shape = (lattice.points + (2 if self._fit else 0),) * problem.plant.nx
        # In the flow's unit of cost, since single precision has little range.
        self._table = np.empty((len(self._ticks), len(values), *shape), ENTRY)
        self._states = lattice.states()
        # For each value and stay, the last hold from all the lattice's states, after its length.
        self._holds: dict[tuple[int, float], tuple[int, tuple[Array, Array]]] = {}

    def work_backward(self) -> Iterator[None]:
        """Fill in V, and yield after each tick."""
        x, values = self._states, range(len(self._least))
        for k in reversed(range(len(self._ticks) - 1)):
            t = self._ticks[k]
            entering = np.array([self._total(v, x, t, self._least[v]) for v in values])
            for v in values:
                switching = (entering + self._fees[v, :, None]).min(axis=0)
                self._store(k, v, np.minimum(self._total(v, x, t, 0.0), switching))
            yield

    def choices(self, held: int, x: Array, t: float, owed: float = 0.0) -> Array:
        """The least cost to come if each value follows the one `held`, as a row for each."""
        stays = self._stays(held, owed)
        fees = self._fees[held] + (np.inf if owed else 0.0)
        if held != _NONE:
            fees[held] = 0.0
        return fees[:, None] + [self._total(v, x, t, stay) for v, stay in enumerate(stays)]

    def run_forward(self) -> ForwardPass:
        """From x0, always take the cheapest choice. The states are simulated, and not rounded."""
        problem, past = self._problem, self._problem.rulebook.past
        held = problem.values.index(past.sequence[-1]) if past else _NONE
        owed = problem.rulebook.owed(past.sequence[-1]) if past else 0.0
        if not problem.rulebook.may_switch_at_start:
            owed = max(owed, self._ticks[1])
        if owed <= self._slack:
            owed = 0.0
        times, sequence, states = [0.0], [], [problem.x0]
        estimate = self.choices(held, problem.x0[:, None], 0.0, owed).min()
        cost = 0.0
        while (t := times[-1]) < problem.horizon:
            costs = self.choices(held, x := states[-1][:, None], t, owed)[:, 0]
            if np.isinf(costs.min()):
                raise SolveError(
                    "Found no schedule that switches on the ticks; one may exist. Try more ticks, "
                    "or method='search'."
                )
            if held != _NONE:
                costs[held] -= _WORTH_A_SWITCH * abs(estimate)
            value = int(costs.argmin())
            times.append(self._end_of_hold(t, self._stays(held, owed)[value]))
            x, spent = self._flow.hold(value, x, t, times[-1], self._step)
            cost += spent[0] + (self._fees[held, value] if value != held else 0.0)
            states.append(x[:, 0])
            sequence.append(value)
            held, owed = value, 0.0
        cost += self._flow.at_end(held, x)[0]
        return ForwardPass(
            sequence, np.diff(times), np.array(states), float(cost), float(estimate), self.lattice
        )

    def _stays(self, held: int, owed: float) -> list[float]:
        """For how long each value must be held, if it is chosen."""
        return [owed if v == held else least for v, least in enumerate(self._least)]

    def _end_of_hold(self, t: float, stay: float) -> float:
        """After the `stay`, but not before the next tick nor after the horizon.

        On the problem's own grid, the stay is rounded up to a tick.
        """
        ticks = self._ticks
        stop = max(t + stay, ticks[ticks.searchsorted(t + self._slack)])
        nearest = ticks[min(ticks.searchsorted(stop - self._slack), len(ticks) - 1)]
        is_on_tick = self._problem.grid is not None or nearest < stop + self._slack
        return float(nearest if is_on_tick else stop)

    def _total(self, value: int, x: Array, t: float, stay: float) -> Array:
        """The cost of holding the value for at least `stay`, and V from there."""
        problem, stop = self._problem, self._end_of_hold(t, stay)
        opens, closes = problem.rulebook.windows_of(problem.values[value]).T
        is_available = ((opens < t + self._slack) & (closes > stop - self._slack)).any()
        if not is_available or (problem.last_mode == "held" and t + stay > stop + self._slack):
            return np.full(x.shape[1], np.inf)
        if self._flow.reads_time or x is not self._states:
            ends, cost = self._flow.hold(value, x, t, stop, self._step)
        else:
            key, length = (value, stay), round((stop - t) / self._slack)
            if key not in self._holds or self._holds[key][0] != length:
                self._holds[key] = length, self._flow.hold(value, x, t, stop, self._step)
            ends, cost = self._holds[key][1]
        return np.nan_to_num(cost + self._read(value, ends, stop), nan=np.inf, posinf=np.inf)

    def _store(self, k: int, value: int, costs: Array) -> None:
        """A state that blows up counts as the dearest other, which keeps the splines sound."""
        table, costs = self._table[k, value], costs / self._flow.cost_unit
        finite = costs < np.finfo(ENTRY).max ** 0.5
        if not finite.any():
            table[:] = np.inf
            return
        costs = np.where(finite, costs, costs[finite].max())
        if self._fit:
            # Each turn fits along the first axis, and moves that to the end.
            for _ in range(table.ndim):
                costs = self._fit(costs.reshape(self.lattice.points, -1)).T
        table[:] = costs.reshape(table.shape)

    def _read(self, value: int, x: Array, t: float) -> Array:
        """V, interpolated between the states and between the ticks."""
        if t == self._ticks[-1]:
            return self._flow.at_end(value, x)
        k = int(self._ticks.searchsorted(t, side="right")) - 1
        if np.isinf((table := self._table[k, value]).flat[0]):
            return np.full(x.shape[1], np.inf)
        positions = self.lattice.positions(x) + (len(table) - self.lattice.points) / 2
        found = self._flow.cost_unit * ndimage.map_coordinates(
            table, positions, float, self._order, "nearest", prefilter=False
        )
        if not (share := (t - self._ticks[k]) / (self._ticks[k + 1] - self._ticks[k])):
            return found
        return (1 - share) * found + share * self._read(value, x, self._ticks[k + 1])
