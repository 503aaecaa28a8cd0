"""First and second derivatives of a chain of Runge-Kutta steps.

CasADi differentiates only the model. The chain rule through the stages and along the steps is
done on stacked NumPy arrays, so nothing is built for a sequence or a grid, and the work for a
large model is matrix products. Arguments are laid out as (x, t, h, u).
"""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dtbtrs

from ...basics.checks import Array, Indices
from ...symbolic.graphs import calls_functions
from ...symbolic.plant import Plant
from ..buffers import LazyBatch
from ..rows import WITHIN, Argument
from ..runge_kutta import Tableau


def traced_row(plant: Plant) -> tuple[ca.SX, ca.SX, list[ca.SX]]:
    """A row, what derivatives are taken by, and (time, x, u, h)."""
    argument = Argument.of(plant.nx, plant.nu)
    row = ca.SX.sym("row", argument.size + 1)
    parts = [row[[argument.t, WITHIN]], row[argument.x], row[argument.u], row[argument.h]]
    return row, row[: argument.size], parts


class Smooth:
    """A vector function for each value, of rows (x, t, h, u, within), with its derivatives."""

    def __init__(self, plant: Plant, formulas: list[Callable[..., ca.SX]], group: int = 1) -> None:
        """`group` rows always share a value; handling them in one call saves overhead.

        Groups are the stages of a step, whose values the step itself gives.
        """
        self.argument, self._group = Argument.of(plant.nx, plant.nu), group
        row, free, parts = traced_row(plant)
        result = functools.cache(lambda value: formulas[value](*parts))
        self.size, self.width = result(0).numel(), self.argument.size
        weights = ca.SX.sym("weights", self.size)

        def batch(inputs: list[ca.SX], output: Callable[[ca.SX], ca.SX]) -> LazyBatch:
            return LazyBatch(lambda v: _grouped(inputs, output(result(v)), group), len(formulas))

        self._value = batch([row], lambda r: r)
        self._jacobian = batch([row], lambda r: ca.jacobian(r, free).T)
        self._hessian = batch([row, weights], lambda r: ca.hessian(ca.dot(weights, r), free)[0])

    def value(self, values: Indices, rows: Array) -> Array:
        return self._value(values, rows)[0].reshape(*rows.shape[:-1], self.size)

    def jacobian(self, values: Indices, rows: Array) -> Array:
        return self._jacobian(values, rows)[0].reshape(*rows.shape[:-1], self.size, self.width)

    def hessian(self, values: Indices, rows: Array, weights: Array) -> Array:
        """The Hessian of the weighted sum of the outputs."""
        result = self._hessian(values, rows, weights)[0]
        return result.reshape(*rows.shape[:-1], self.width, self.width)

    def at(self, value: int, rows: Array, weights: Array) -> tuple[Array, Array]:
        """One value's Jacobian and Hessian at each row."""
        values = np.full(len(rows), value)
        rows, weights = (np.repeat(each[:, None], self._group, axis=1) for each in (rows, weights))
        return self.jacobian(values, rows)[:, 0], self.hessian(values, rows, weights)[:, 0]


def _grouped(inputs: list[ca.SX], output: ca.SX, group: int) -> ca.Function:
    function = ca.Function("one", inputs, [dense := ca.densify(output)])
    if calls_functions(function):
        function = ca.Function("one", inputs, [ca.cse(dense)])
    return function.map(group).expand() if group > 1 else function


@functools.cache
def _stage_shifts(t: int, h: int, width: int, *nodes: float) -> Array:
    """A stage's argument is the step's, with t + c h in place of t, plus the earlier changes."""
    lift = np.tile(np.eye(width), (len(nodes), 1, 1))
    lift[:, t, h] = nodes
    return lift


@functools.cache
def _band_places(nx: int) -> Indices:
    """Where LAPACK's band storage keeps each entry of a block just below the diagonal."""
    rows, columns = np.divmod(np.arange(nx * nx), nx)
    return 2 * nx * columns + nx + rows - columns


class Chain:
    """The steps of one simulation, linearised.

    `stages` has shape (steps, stages, row). `changes` gives h times the rates.
    """

    def __init__(self, changes: Smooth, tableau: Tableau, values: Indices, stages: Array) -> None:
        self._changes, self._tableau, self._values, self._stages = changes, tableau, values, stages
        self._slopes = slopes = changes.jacobian(values, stages)
        steps, count, outputs, width = slopes.shape
        self.nx = nx = outputs - 1
        # How each stage's argument depends on the step's argument.
        self._lift = lift = np.empty((steps, count, width, width))
        lift[:] = _stage_shifts(changes.argument.t, changes.argument.h, width, *tableau.c.tolist())
        if tableau.explicit:
            total_slopes = np.empty_like(slopes)
            total_slopes[:, 0] = slopes[:, 0]
            for i in range(1, count):
                lift[:, i, :nx] += tableau.a[i, i - 1] * total_slopes[:, i - 1, :nx]
                np.matmul(slopes[:, i], lift[:, i], out=total_slopes[:, i])
        else:
            coupling = np.einsum("ij,kjab->kiajb", tableau.a, slopes[:, :, :nx, :nx])
            self._implicit = np.eye(count * nx) - coupling.reshape(steps, count * nx, count * nx)
            direct = np.einsum("ij,kjab->kiab", tableau.a, slopes[:, :, :nx] @ lift)
            offsets = np.linalg.solve(self._implicit, direct.reshape(steps, count * nx, width))
            lift[:, :, :nx] += offsets.reshape(steps, count, nx, width)
            total_slopes = slopes @ lift
        #: How each step's change of (state, cost) depends on its argument.
        self.jacobian = (tableau.b @ total_slopes.reshape(steps, count, -1)).reshape(
            steps, outputs, width
        )
        # The recursion x[k+1] = A[k] x[k] + ... is one banded triangular system.
        band = np.zeros((steps + 1, 2 * nx * nx))
        band[:-1, _band_places(nx)] = -self.jacobian[:, :nx, :nx].reshape(steps, -1)
        band[:-1, nx :: 2 * nx] -= 1
        self._band = band.reshape(-1, 2 * nx).T

    def propagate(self, sensitivities: Array) -> Array:
        """Fill in the states' sensitivities from the others. Return the running cost's gradient.

        The shape is (points, argument, variables).
        """
        nx, size = self.nx, sensitivities.shape[-1]
        sensitivities[1:, :nx] = self.jacobian[:, :nx, nx:] @ sensitivities[:-1, nx:]
        direct = sensitivities[:, :nx].reshape(-1, size)
        total = dtbtrs(self._band, direct, uplo="L", diag="U")[0]
        sensitivities[:, :nx] = total.reshape(-1, nx, size)
        return self.jacobian[:, nx].ravel() @ sensitivities[:-1].reshape(-1, size)

    def adjoints(self, sources: Array) -> Array:
        """The gradient by the state at each point of the running cost plus ``sources · x``."""
        sources = sources.copy()
        sources[:-1] += self.jacobian[:, self.nx, : self.nx]
        result = dtbtrs(self._band, sources.reshape(-1, 1), uplo="L", trans="T", diag="U")[0]
        return np.asarray(result).reshape(sources.shape)

    def curvature(self, adjoints: Array, sensitivities: Array) -> Array:
        """The steps' share of the Lagrangian's Hessian by the variables."""
        size, at_steps = sensitivities.shape[-1], sensitivities[:-1]
        curved = self._hessians(adjoints) @ at_steps
        return at_steps.reshape(-1, size).T @ curved.reshape(-1, size)

    def _hessians(self, adjoints: Array) -> Array:
        """Each step's Hessian of its cost plus the next adjoint times its next state."""
        tableau, nx, slopes = self._tableau, self.nx, self._slopes
        steps, count, _, width = slopes.shape
        ahead = np.ones((steps, 1, nx + 1))
        ahead[:, 0, :nx] = adjoints[1:]
        weights = ahead * tableau.b[:, None]
        if tableau.explicit:
            for i in range(count - 1, 0, -1):
                stage_adjoint = (weights[:, i, None] @ slopes[:, i, :, :nx])[:, 0]
                weights[:, i - 1, :nx] += tableau.a[i, i - 1] * stage_adjoint
        else:
            direct = (weights[:, :, None] @ slopes[..., :nx]).reshape(steps, count * nx, 1)
            stage_adjoints = np.linalg.solve(self._implicit.transpose(0, 2, 1), direct)
            weights[..., :nx] += tableau.a.T @ stage_adjoints.reshape(steps, count, nx)
        curved = self._changes.hessian(self._values, self._stages, weights) @ self._lift
        lift = self._lift.reshape(steps, count * width, width)
        return np.asarray(lift.transpose(0, 2, 1) @ curved.reshape(lift.shape))
