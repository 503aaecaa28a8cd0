"""State a mixed-integer linear programme by arrays of unknowns, and solve it with HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..basics.checks import Array, Indices
from ..basics.tolerances import ROUNDING_ERROR
from .budget import Budget
from .highs import Programme, run_highs

#: Factors and the unknowns that they multiply. The products are added up along the last axis.
Term = tuple[Any, Indices]

# HiGHS's defaults, in the units that it sees: it ignores a gap in cost below this,
_ABSOLUTE_GAP = 1e-6
# and takes a price below this for none.
_DUAL_TOLERANCE = 1e-7
# It takes 1e-6 for a whole number. Beside a larger factor than this, that would fill a row.
_LARGEST_FACTOR = 1e5
# A term below this share of its row is far inside HiGHS's tolerance.
_NEGLIGIBLE_TERM = 1e-9
# An unknown with no bounds is taken to stay within so many times its unit.
_FURTHEST = 1e6
# An ordinary price is this large to HiGHS: well above its tolerances, and far from overflow.
_ORDINARY_PRICE = 128


class Answer(NamedTuple):
    """The best point found, if any, and the size of HiGHS's tree.

    If it is `solved`, no point costs less by more than HiGHS's relative gap and the `error`.
    Solved or not, none costs less than `bound` by more than that gap.
    """

    point: Array | None
    cost: float
    solved: bool
    error: float
    nodes: int
    bound: float
    #: With no integers, the slope of the cost by each row's bound.
    multipliers: Array
    #: Whether HiGHS has proved that there is no point.
    is_infeasible: bool = False


class Milp:
    def __init__(self) -> None:
        self._unknowns = np.array([[], [], [], []])  # Both bounds, unit, and whether integer.
        self._costs: list[Term] = []
        self._entries: list[list[np.ndarray]] = []
        self._rows = np.array([[], [], []])  # Both bounds, and the usual size.

    def unknowns(
        self,
        shape: Any,
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        *,
        unit: ArrayLike = 1.0,
        integer: bool = False,
    ) -> Indices:
        """The indices of an array of new unknowns. `unit` is their usual size, or 0 if unknown."""
        columns = [np.broadcast_to(each, shape).ravel() for each in (low, high, unit, integer)]
        first = self._unknowns.shape[1]
        self._unknowns = np.hstack([self._unknowns, columns])
        return np.arange(first, self._unknowns.shape[1]).reshape(shape)

    def minimise(self, factors: ArrayLike, unknowns: Indices) -> None:
        self._costs.append((factors, unknowns))

    def between(
        self, low: ArrayLike, terms: list[Term], high: ArrayLike, size: ArrayLike = np.inf
    ) -> None:
        """Bound the sum of the terms, in a row for each entry of their leading axes.

        A row counts in units of its largest term, or of its usual `size` if that is less.
        """
        pairs = [np.broadcast_arrays(factors, unknowns) for factors, unknowns in terms]
        shape = np.broadcast_shapes(*(factors.shape[:-1] for factors, _ in pairs))
        added = [np.broadcast_to(each, shape).ravel() for each in (low, high, size)]
        first, self._rows = self._rows.shape[1], np.hstack([self._rows, added])
        rows = np.arange(first, self._rows.shape[1]).reshape(*shape, 1)
        for factors, unknowns in pairs:
            entries = np.broadcast_arrays(factors, rows, unknowns)
            self._entries.append([part[entries[0] != 0] for part in entries])

    def at_most(self, terms: list[Term], high: ArrayLike, size: ArrayLike = np.inf) -> None:
        self.between(-np.inf, terms, high, size)

    @property
    def entries(self) -> int:
        return sum(len(factors) for factors, _, _ in self._entries)

    def solve(self, budget: Budget, usual_cost: float = np.inf, **options: Any) -> Answer:
        """`options` go to HiGHS. Its tolerances are absolute, so it sees everything in units.

        Costs count in units of the mean price. A few dear unknowns raise that, and hide the rest
        from HiGHS. The `error` then shows it, and a `usual_cost` sets a smaller unit.
        """
        bounds, integer = self._unknowns[:2], self._unknowns[3]
        matrix, sizes, units = self._scaled()
        cost = np.zeros(len(units))
        for prices, unknowns in self._costs:
            np.add.at(cost, unknowns, prices * units[unknowns])
        cost_unit = _cost_unit(np.abs(cost[(cost != 0) & (bounds[0] < bounds[1])]), usual_cost)
        programme = Programme(
            cost / cost_unit, bounds / units, matrix, self._rows[:2] / sizes, integer
        )
        outcome = run_highs(programme, budget, options)
        point, solved, nodes, dual_bound, duals, is_whole, is_infeasible = outcome
        ranges = np.ones(len(cost)) if point is None else np.maximum(np.abs(point), 1)
        # Each price may be off by a tolerance and a rounding error, over its unknown's range.
        misread = _DUAL_TOLERANCE * cost_unit + ROUNDING_ERROR * np.abs(cost)
        error = float(_ABSOLUTE_GAP * cost_unit + misread @ ranges)
        if not is_whole or np.abs(matrix.data).max() > _LARGEST_FACTOR:
            error = np.inf
        bound = dual_bound * cost_unit - error if np.isfinite(dual_bound) else -np.inf
        if point is None:
            return Answer(
                None, np.inf, solved, np.inf, nodes, bound, duals, is_infeasible and is_whole
            )
        return Answer(
            point * units,
            float(cost @ point),
            solved,
            error,
            nodes,
            bound,
            duals * cost_unit / sizes,
        )

    def _scaled(self) -> tuple[sparse.csc_array, Array, Array]:
        """The matrix in units, and the units of the rows and of the unknowns."""
        factors, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        units, shape = self._unknowns[2], (self._rows.shape[1], self._unknowns.shape[1])
        largest = _greatest(np.abs(factors) * units[columns], rows, shape[0])
        # An unknown of no known size is taken to balance the other terms in its rows.
        balancing = _greatest(largest[rows] / np.abs(factors), columns, shape[1])
        units = np.select([units > 0, balancing > 0], [units, balancing], 1.0)
        factors = factors * units[columns]
        sizes = np.minimum(_greatest(np.abs(factors), rows, shape[0]), self._rows[2])
        sizes[sizes == 0] = 1.0
        matrix = sparse.csc_array((factors / sizes[rows], (rows, columns)), shape)
        # What cannot matter is left out here, so that whatever HiGHS still drops may.
        reach = np.abs(self._unknowns[:2] / units).max(axis=0).clip(max=_FURTHEST)
        terms = np.abs(matrix.data) * np.repeat(reach, np.diff(matrix.indptr))
        matrix.data[terms <= _NEGLIGIBLE_TERM] = 0.0
        matrix.eliminate_zeros()
        return matrix, sizes, units


def _greatest(amounts: Array, groups: Indices, count: int) -> Array:
    greatest = np.zeros(count)
    np.maximum.at(greatest, groups, amounts)
    return greatest


def _cost_unit(prices: Array, usual_cost: float) -> float:
    if not prices.size:
        return 1.0
    ordinary = np.clip(abs(usual_cost) / prices.size, prices.min(), prices.mean())
    return float(ordinary) / _ORDINARY_PRICE
