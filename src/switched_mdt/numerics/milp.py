"""State a mixed-integer linear programme by arrays of unknowns, and solve it with HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..model.checks import Array, Indices
from ..model.quiet import ignoring
from . import highs_worker
from .budget import Budget
from .stoppable import run_stoppably

#: Factors and the unknowns that they multiply. The products are added up along the last axis.
Term = tuple[Any, Indices]


class Answer(NamedTuple):
    """The best point found, if any, whether it is `proven` the best, and the tree's size."""

    point: Array | None
    cost: float
    proven: bool
    nodes: int


class Milp:
    def __init__(self) -> None:
        self._unknowns = np.array([[], [], [], []])  # Both bounds, unit, and whether integer.
        self._costs: list[Term] = []
        self._entries: list[list[np.ndarray]] = []
        self._bounds = np.empty((2, 0))

    def unknowns(
        self, shape: Any, low: ArrayLike = 0.0, high: ArrayLike = np.inf, *,
        unit: ArrayLike = 1.0, integer: bool = False,
    ) -> Indices:  # fmt: skip
        """The indices of an array of new unknowns. `unit` is their usual size."""
        columns = [np.broadcast_to(each, shape).ravel() for each in (low, high, unit, integer)]
        first, self._unknowns = self._unknowns.shape[1], np.hstack([self._unknowns, columns])
        return np.arange(first, self._unknowns.shape[1]).reshape(shape)

    def minimise(self, factors: ArrayLike, unknowns: Indices) -> None:
        self._costs.append((factors, unknowns))

    def between(self, low: ArrayLike, terms: list[Term], high: ArrayLike) -> None:
        """Bound the sum of the terms, in a row for each entry of their leading axes."""
        pairs = [np.broadcast_arrays(factors, unknowns) for factors, unknowns in terms]
        shape = np.broadcast_shapes(*(factors.shape[:-1] for factors, _ in pairs))
        first = self._bounds.shape[1]
        self._bounds = np.hstack(
            [self._bounds, [np.broadcast_to(b, shape).ravel() for b in (low, high)]]
        )
        rows = np.arange(first, self._bounds.shape[1]).reshape(*shape, 1)
        for factors, unknowns in pairs:
            entries = np.broadcast_arrays(factors, rows, unknowns)
            self._entries.append([part[entries[0] != 0] for part in entries])

    def at_most(self, terms: list[Term], high: ArrayLike) -> None:
        self.between(-np.inf, terms, high)

    @property
    def entries(self) -> int:
        return sum(len(factors) for factors, _, _ in self._entries)

    def solve(self, budget: Budget, **options: Any) -> Answer:
        """`options` go to HiGHS. Its tolerances are absolute, so it sees everything in units."""
        low, high, units, integer = self._unknowns
        factors, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        factors, sizes = factors * units[columns], np.zeros(self._bounds.shape[1])
        np.maximum.at(sizes, rows, np.abs(factors))
        sizes[sizes == 0] = 1.0
        matrix = sparse.csr_array((factors / sizes[rows], (rows, columns)), (len(sizes), len(low)))
        cost = np.zeros(len(low))
        for prices, unknowns in self._costs:
            np.add.at(cost, unknowns, prices * units[unknowns])
        programme = {
            "c": cost / (np.abs(cost[cost != 0]).mean() if cost.any() else 1.0),
            "constraints": (matrix, *self._bounds / sizes),
            "integrality": integer,
            "bounds": (low / units, high / units),
        }
        job = {"programme": programme, "options": options}
        with ignoring(RuntimeWarning, highs_worker.PASSED_ON):
            point, proven, nodes = run_stoppably(highs_worker, job, budget)
        if point is None:
            return Answer(None, np.inf, proven, nodes)
        return Answer(point * units, float(cost @ point), proven, nodes)
