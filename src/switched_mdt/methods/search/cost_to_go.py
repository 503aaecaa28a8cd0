"""An estimate of the cost still to come from a state, expanded around a reference trajectory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import Array
from ...numerics import work
from ...numerics.plan import edges_of
from ...numerics.request import Request
from ...numerics.rows import step_rows
from ...numerics.simulation import Pieces
from ...numerics.single.ending import ending_of
from ...numerics.single.kernel import Kernel
from ...paper.cia import Relaxed
from . import settings
from .pool import Candidate, Course

# For each cell: the matrix products and decompositions, and the NumPy calls of the recursion.
_PRODUCTS, _CALLS = 60, 15


class Reference(NamedTuple):
    """A relaxed solution or a schedule, on equal cells, with what it costs.

    `weights` has shape (cells, values) and `controls` (cells, values, controls).
    """

    course: Course
    weights: Array
    controls: Array
    cost: float

    @staticmethod
    def of_relaxed(request: Request, relaxed: Relaxed) -> "Reference":
        states = np.vstack([request.problem.x0, relaxed.states])
        adjoints = np.vstack([relaxed.costates[0], relaxed.costates])
        course = Course(relaxed.times, states, adjoints)
        return Reference(course, relaxed.weights, relaxed.controls, relaxed.objective)

    @staticmethod
    def of_candidate(
        request: Request, candidate: Candidate, relaxed: Relaxed | None
    ) -> "Reference":
        """The values that are not in force take their controls from `relaxed`, if there is one."""
        problem, pieces, course = request.problem, candidate.plan.pieces, candidate.course()
        cells = min(len(course.times), settings.CURVATURE_ENTRIES // problem.plant.nx**2)
        cells, count = max(cells, settings.LEAST_CELLS), len(problem.values)
        middles = (np.arange(cells) + 0.5) / cells
        piece = pieces.edges[1:-1].searchsorted(middles * problem.horizon)
        controls = np.repeat(pieces.controls[piece, None], count, axis=1)
        if relaxed is not None:
            controls = relaxed.controls[(middles * len(relaxed.controls)).astype(int)]
            controls[np.arange(cells), pieces.values[piece]] = pieces.controls[piece]
        return Reference(course, np.eye(count)[pieces.values[piece]], controls, candidate.objective)

    def controls_for(self, sequence: Sequence[int], dwell: Array) -> Pieces:
        """A schedule with the controls that each of its values has here."""
        edges, cells = edges_of(dwell), np.linspace(0, dwell.sum(), len(self.controls) + 1)
        schedule = Pieces(edges, np.array(sequence), np.empty((len(dwell), 0)))
        if not self.controls.size:
            return schedule
        edges, values, _ = schedule.split(cells, 0.0)
        return Pieces(
            edges, values, self.controls[cells[1:-1].searchsorted(edges[:-1], "right"), values]
        )

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and the adjoints, with a row for each of `times`."""
        known, states, adjoints = self.course
        position = np.interp(times, known, np.arange(len(known)))
        left = np.minimum(position.astype(int), len(known) - 2)
        share = (position - left)[:, None]
        return (
            (1 - share) * states[left] + share * states[left + 1],
            (1 - share) * adjoints[left] + share * adjoints[left + 1],
        )


class Quadratic(NamedTuple):
    """``adjoint·δ + δ·curvature δ / 2``, where δ is the distance from `state`."""

    state: Array
    adjoint: Array
    curvature: Array

    def __call__(self, x: Array) -> Array:
        away = x - self.state
        return ((self.adjoint + 0.5 * away @ self.curvature) * away).sum(axis=-1)


class CostToGo:
    """The slope is the reference's adjoint. The curvature adds up the Hamiltonian's along the
    linearised flow, and forgets, because later switches can undo a deviation."""

    def __init__(self, request: Request, reference: Reference) -> None:
        self._request, self.reference = request, reference
        usual = settings.LEAST_PRICED_COST * request.scales.cost
        #: What it costs to break a constraint by its whole size, at the end or throughout.
        self.constraint_price = settings.CONSTRAINT_PRICE * float(
            np.fmax(abs(reference.cost), usual)
        )
        cells, nx = len(reference.weights), request.problem.plant.nx
        self._cell = request.problem.horizon / cells
        flow, curvatures = self._linearise(self._cell * np.arange(1.0, cells + 1))
        curvatures[-1] += self._final_curvature()
        # In units of each state's size, so that the decompositions are well conditioned.
        unit = request.scales.states
        self._units = np.outer(unit, unit)
        self._own = _convex(_finite(curvatures * self._units))
        flow = _finite(flow * unit / unit[:, None])
        # The Cayley form of the exponential stays bounded on stiff models.
        self._transitions = np.linalg.pinv(np.eye(nx) - flow / 2) @ (np.eye(nx) + flow / 2)
        request.budget.spend(cells * (_PRODUCTS * work.PRODUCT * nx**3 + _CALLS * work.NUMPY_CALL))

    def _linearise(self, ends: Array) -> tuple[Array, Array]:
        """For each cell, the slope of its change of state and the curvature of its Hamiltonian."""
        problem, reference, h = self._request.problem, self.reference, self._cell
        changes, nx, t = (
            Kernel.of(self._request).changes,
            problem.plant.nx,
            problem.start_time + ends,
        )
        states, adjoints = reference.at(ends)
        with_cost = np.column_stack([adjoints, np.ones(len(ends))])
        flow, curvatures = np.zeros((2, len(ends), nx, nx))
        for value in np.flatnonzero(reference.weights.any(axis=0)).tolist():
            rows = np.hstack([states, step_rows(t, h, reference.controls[:, value], t - h / 2)])
            jacobian, hessian = changes.at(value, rows, with_cost)
            flow += reference.weights[:, value, None, None] * jacobian[:, :nx, :nx]
            curvatures += reference.weights[:, value, None, None] * hessian[:, :nx, :nx]
        return flow, curvatures

    def _final_curvature(self) -> Array | float:
        """The terminal cost's, and a penalty across each terminal constraint that binds."""
        if (end := ending_of(self._request)) is None:
            return 0.0
        x = self.reference.course.states[-1]
        rows = end.value(x, end.exact_slacks(x) if end.slacks else np.empty(0))
        slopes, _, hessian = end.derivatives(x, np.eye(1, len(rows))[0])
        own = slice(1, 1 + self._request.problem.plant.n_terminal)
        binding = slopes[own][rows[own] > -settings.TIGHT]
        return hessian + self.constraint_price * binding.T @ binding

    def at(self, times: Array, memory: float) -> list[Quadratic]:
        """The estimate at each of `times`, up to a constant. It forgets in the time `memory`."""
        total, kept = self._own.copy(), np.exp(-self._cell / memory)
        for k in reversed(range(len(total) - 1)):
            transition = self._transitions[k + 1]
            total[k] += kept * transition.T @ total[k + 1] @ transition
        total = _finite(total / self._units)
        cells = np.clip(np.round(times / self._cell).astype(int) - 1, 0, len(total) - 1)
        rows = zip(*self.reference.at(times), cells, strict=True)
        return [Quadratic(state, adjoint, total[k]) for state, adjoint, k in rows]


def _finite(numbers: Array) -> Array:
    return np.nan_to_num(numbers, posinf=0, neginf=0)


def _convex(matrices: Array) -> Array:
    """Each symmetric matrix without its negative curvatures."""
    curvatures, axes = np.linalg.eigh(matrices)
    return axes * np.maximum(curvatures, 0)[:, None] @ axes.transpose(0, 2, 1)
