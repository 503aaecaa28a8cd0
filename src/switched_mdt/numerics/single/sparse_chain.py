"""`Chain` for large models, whose dense Jacobians and Hessians would take most of the time.

Only the model's non-zero derivatives are evaluated. The sensitivities, which have a column for
each variable and not for each state, are carried through the stages one after another.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ...basics.checks import Array, Indices
from ...model.schedule import run_starts
from ...symbolic.plant import Plant
from ..buffers import Batch
from ..rows import Argument
from ..runge_kutta import Tableau
from .derivatives import traced_row


class _Pattern(NamedTuple):
    """A function that gives the non-zero entries of a matrix, and where they stand."""

    entries: Batch
    rows: Indices
    columns: Indices

    def __call__(self, *inputs: Array) -> Array:
        return self.entries(np.zeros(len(inputs[0]), int), *inputs)[0][:, :-1]


def _pattern(inputs: list[ca.SX], matrix: ca.SX) -> _Pattern:
    rows, columns = (np.array(part, dtype=int) for part in matrix.sparsity().get_triplet())
    # The padding keeps the result from being empty.
    entries = ca.vertcat(matrix.nz[:] if len(rows) else ca.SX(0, 1), ca.SX.zeros(1))
    return _Pattern(Batch([ca.Function("entries", inputs, [ca.vec(entries)])]), rows, columns)


class SparseSmooth:
    """As `Smooth`, with each value's derivatives built when they are first needed."""

    def __init__(self, plant: Plant, formulas: list[Callable[..., ca.SX]]) -> None:
        self.argument, self._formulas = Argument.of(plant.nx, plant.nu), formulas
        self._row = traced_row(plant)
        self.patterns = functools.cache(self._patterns)

    def _patterns(self, value: int) -> tuple[_Pattern, _Pattern]:
        """The Jacobian, and the Hessian of the weighted outputs."""
        row, free, parts = self._row
        result = self._formulas[value](*parts)
        weights = ca.SX.sym("weights", result.numel())
        hessian = ca.hessian(ca.dot(weights, result), free)[0]
        return _pattern([row], ca.jacobian(result, free)), _pattern([row, weights], hessian)

    def at(self, value: int, rows: Array, weights: Array) -> tuple[Array, Array]:
        """One value's dense Jacobian and Hessian at each row."""
        slopes, curvatures = self.patterns(value)
        jacobian = np.zeros((len(rows), weights.shape[1], self.argument.size))
        hessian = np.zeros((len(rows), self.argument.size, self.argument.size))
        jacobian[:, slopes.rows, slopes.columns] = slopes(rows)
        hessian[:, curvatures.rows, curvatures.columns] = curvatures(rows, weights)
        return jacobian, hessian


class SparseChain:
    """The steps of one simulation, linearised, for a tableau in which a stage feeds the next."""

    def __init__(
        self, changes: SparseSmooth, tableau: Tableau, values: Indices, stages: Array
    ) -> None:
        self._changes, self._tableau, self._values, self._stages = changes, tableau, values, stages
        self._argument, self.nx = changes.argument, changes.argument.x.stop
        self._feeds = [*np.diag(tableau.a, -1).tolist(), 0.0]
        self._entries: dict[int, tuple[Indices, Array]] = {}
        for value in np.unique(values).tolist():
            steps = np.flatnonzero(values == value)
            pattern = changes.patterns(value)[0]
            entries = pattern(stages[steps].reshape(-1, stages.shape[-1]))
            places = pattern.rows * self._argument.size + pattern.columns
            by_step = entries.reshape(len(steps), len(tableau.b), -1)
            self._entries |= {
                k: (places, own) for k, own in zip(steps.tolist(), by_step, strict=True)
            }
        self._slopes = {v: np.zeros((self.nx + 1, self._argument.size)) for v in set(values)}

    def propagate(self, sensitivities: Array) -> Array:
        """As `Chain.propagate`."""
        argument, tableau, nx = self._argument, self._tableau, self.nx
        at_stages = np.repeat(sensitivities[:-1, None], len(tableau.b), axis=1)
        at_stages[:, :, argument.t] += tableau.c[:, None] * at_stages[:, :, argument.h]
        changes = np.empty((len(tableau.b), nx + 1, sensitivities.shape[-1]))
        total = np.zeros_like(changes[0])
        total[:nx] = sensitivities[0, :nx]
        for k, value in enumerate(self._values):
            (places, entries), slopes = self._entries[k], self._slopes[value]
            flat, stage = slopes.reshape(-1), at_stages[k]
            stage[:, :nx] = total[:nx]
            for i, feed in enumerate(self._feeds):
                flat[places] = entries[i]
                np.dot(slopes, stage[i], out=changes[i])
                if feed:
                    stage[i + 1, :nx] += feed * changes[i, :nx]
            total += (tableau.b @ changes.reshape(len(changes), -1)).reshape(total.shape)
            sensitivities[k + 1, :nx] = total[:nx]
        self._at_stages = at_stages
        return total[nx]

    def adjoints(self, sources: Array) -> Array:
        """As `Chain.adjoints`."""
        nx, b = self.nx, self._tableau.b
        adjoints = sources.copy()
        self._weights = np.empty((len(self._values), len(b), nx + 1))
        self._weights[:, :, nx] = b
        for k in reversed(range(len(self._values))):
            (places, entries), slopes = self._entries[k], self._slopes[self._values[k]]
            flat = slopes.reshape(-1)
            weights = self._weights[k]
            adjoint = adjoints[k]
            weights[:, :nx] = b[:, None] * adjoints[k + 1]
            adjoint += adjoints[k + 1]
            for i in reversed(range(len(b))):
                flat[places] = entries[i]
                of_stage = weights[i].dot(slopes)[:nx]
                adjoint += of_stage
                if i:
                    weights[i - 1, :nx] += self._feeds[i - 1] * of_stage
        return adjoints

    def curvature(self, adjoints: Array, sensitivities: Array) -> Array:
        """As `Chain.curvature`. It uses what `propagate` and `adjoints` left at the stages."""
        width, size = sensitivities.shape[1:]
        total = np.zeros((size, size))
        edges = [*run_starts(self._values.tolist()), len(self._values)]
        for steps in itertools.starmap(slice, itertools.pairwise(edges)):
            pattern = self._changes.patterns(int(self._values[steps.start]))[1]
            rows = self._stages[steps].reshape(-1, self._stages.shape[-1])
            entries = pattern(rows, self._weights[steps].reshape(len(rows), -1))
            # The stages' Hessians, down the diagonal of one matrix.
            offsets = width * np.arange(len(rows))[:, None]
            places = (pattern.rows + offsets).ravel(), (pattern.columns + offsets).ravel()
            hessians = sparse.coo_array(
                (entries.ravel(), places), shape=(offsets.size * width,) * 2
            )
            at_stages = self._at_stages[steps].reshape(-1, size)
            total += at_stages.T @ (hessians @ at_stages)
        return total
