"""Assemble a large, sparse nonlinear programme from copies of small functions.

Each small function is differentiated once. Its arguments are affine in the unknowns, so the
programme's Jacobian and Hessian are block-diagonal matrices times constant ones, and building
takes milliseconds at any number of nodes.
"""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import Array


def sparse_constant(matrix: Array) -> ca.DM:
    """The non-zero entries of a NumPy matrix, as a CasADi one."""
    rows, columns = np.nonzero(matrix)
    entries = ca.DM(matrix[rows, columns])
    return ca.DM.triplet(rows.tolist(), columns.tolist(), entries, *matrix.shape)


class Block:
    """A function whose first output is a cost and whose others are constraints."""

    def __init__(self, argument: ca.SX | ca.MX, result: ca.SX | ca.MX) -> None:
        weights = type(argument).sym("weights", result.numel())
        hessian = ca.hessian(ca.dot(weights, result), argument)[0]
        gradient = ca.densify(ca.gradient(result[0], argument))
        self.size = result.numel()
        self.value = ca.Function("value", [argument], [ca.densify(result)])
        self.gradient = ca.Function("gradient", [argument], [gradient])
        self.jacobian = ca.Function("jacobian", [argument], [ca.jacobian(result[1:, 0], argument)])
        self.hessian = ca.Function("hessian", [argument, weights], [hessian])


class Program:
    """Minimise the blocks' costs plus `penalty`, in units of `cost_unit`."""

    def __init__(self, cost_unit: float, **sizes: int) -> None:
        """`sizes` names the groups of unknowns."""
        self.cost_unit = cost_unit
        stops = np.cumsum(list(sizes.values())).tolist()
        self.slices = {
            name: slice(stop - size, stop)
            for (name, size), stop in zip(sizes.items(), stops, strict=True)
        }
        self.z = ca.MX.sym("z", stops[-1])
        self.low, self.high = np.full(stops[-1], -np.inf), np.full(stops[-1], np.inf)
        self.guess = np.zeros(stops[-1])
        self.parameters, self.penalty = ca.MX.sym("parameters", 0), ca.MX(0)
        self._blocks: list[tuple[Block, ca.MX, Array]] = []
        self._block_bounds: list[tuple[Array, Array]] = []
        self._linear: list[ca.MX] = []
        self._linear_bounds: list[tuple[Array, Array]] = []

    def declare(
        self, name: str, guess: ArrayLike, low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> ca.MX:
        """Set a group's start and bounds. A `guess` with rows gives a matrix with those columns."""
        where, start = self.slices[name], np.asarray(guess, dtype=float)
        self.guess[where] = start.ravel()
        self.low[where] = np.broadcast_to(low, start.shape).ravel()
        self.high[where] = np.broadcast_to(high, start.shape).ravel()
        unknowns = self.z[where] if start.size else ca.MX(0, 1)
        return ca.reshape(unknowns, *start.shape[::-1]) if start.ndim == 2 else unknowns

    def repeat(self, block: Block, arguments: ca.MX, units: Array, *, equal: bool) -> None:
        """Add `block` for each column of `arguments`. Its constraints have the sizes `units`."""
        count = arguments.size2() * len(units)
        self._blocks.append((block, arguments, units))
        self._block_bounds.append((np.full(count, 0.0 if equal else -np.inf), np.zeros(count)))

    def rows(self, block: Block) -> slice:
        """Where the constraints of the first use of `block` stand among all of them."""
        position = [used for used, _, _ in self._blocks].index(block)
        first = sum(len(low) for low, _ in self._block_bounds[:position])
        return slice(first, first + len(self._block_bounds[position][0]))

    def constrain(self, linear: ca.MX, low: Array | float, high: Array | float = np.inf) -> None:
        """Add ``low <= linear <= high``."""
        zeros = np.zeros(linear.numel())
        self._linear.append(ca.vec(linear))
        self._linear_bounds.append((zeros + low, zeros + high))

    def bounds(self) -> dict[str, Array]:
        low, high = zip(*self._block_bounds, *self._linear_bounds, strict=True)
        rows = {"lbg": np.concatenate(low), "ubg": np.concatenate(high)}
        return rows | {"lbx": self.low, "ubx": self.high}

    def functions(self) -> dict[str, ca.Function]:
        """The programme and its derivatives, under the names that ``nlpsol`` takes."""
        z, inputs = self.z, [self.z, self.parameters]
        cost_weight = ca.MX.sym("cost_weight")
        multipliers = ca.MX.sym("multipliers", len(self.bounds()["lbg"]))
        cost, gradient = self.penalty, ca.gradient(self.penalty, z)
        hessian = cost_weight * ca.hessian(self.penalty, z)[0]
        rows, jacobians, used = [], [], 0
        for block, columns, units in self._blocks:
            copies = columns.size2()
            slope, constant = self._affine(ca.vec(columns))
            arguments = ca.reshape(slope @ z + constant, columns.shape)
            results = block.value.map(copies)(arguments)
            cost += ca.sum2(results[0, :]) / self.cost_unit
            gradient += (slope.T / self.cost_unit) @ ca.vec(block.gradient.map(copies)(arguments))
            weights = ca.repmat(cost_weight / self.cost_unit, 1, copies)
            if len(units):
                shrink = ca.DM(np.tile(1 / units, copies))
                rows.append(ca.vec(results[1:, :]) * shrink)
                jacobians.append(ca.diag(shrink) @ (_diagonal(block.jacobian, arguments) @ slope))
                own = multipliers[used : used + shrink.numel()] * shrink
                weights = ca.vertcat(weights, ca.reshape(own, -1, copies))
                used += shrink.numel()
            hessian += slope.T @ (_diagonal(block.hessian, arguments, weights) @ slope)
        slope, constant = self._affine(ca.vertcat(ca.MX(0, 1), *self._linear))
        g = ca.densify(ca.vertcat(*rows, slope @ z + constant))
        return {
            "nlp": ca.Function("nlp", inputs, [cost, g], ["x", "p"], ["f", "g"]),
            "grad_f": ca.Function("grad_f", inputs, [cost, ca.densify(gradient)]),
            "jac_g": ca.Function("jac_g", inputs, [g, ca.vertcat(*jacobians, slope)]),
            "hess_lag": ca.Function(
                "hess_lag", [*inputs, cost_weight, multipliers], [ca.triu(hessian)]
            ),
        }

    def _affine(self, expression: ca.MX) -> Any:
        slope, constant = ca.Function(
            "affine", [self.z], [ca.jacobian(expression, self.z), expression]
        )(0)
        return ca.sparsify(slope), constant


def _diagonal(function: ca.Function, *arguments: ca.MX) -> ca.MX:
    """The results for each column, down the diagonal of one matrix."""
    copies = arguments[0].size2()
    pattern = ca.kron(ca.Sparsity.diag(copies), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(copies)(*arguments), pattern)
