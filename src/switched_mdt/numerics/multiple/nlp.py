"""State a large, sparse nonlinear programme line by line, in the problem's own units.

Its nonlinear parts are copies of small functions, each differentiated once. Their arguments are
affine in the unknowns, so the programme's Jacobian and Hessian are block-diagonal matrices times
constant ones, and building takes milliseconds at any number of nodes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...basics.checks import Array
from ...status import Status
from .. import work


def sparse_constant(matrix: Array) -> ca.DM:
    """The non-zero entries of a NumPy matrix, as a CasADi one."""
    rows, columns = np.nonzero(matrix)
    entries = ca.DM(matrix[rows, columns])
    return ca.DM.triplet(rows.tolist(), columns.tolist(), entries, *matrix.shape)


def combinations(rows: Sequence[Mapping[int, float]], column: ca.MX) -> ca.MX:
    """For each row, the sum of ``factor * column[k]`` over its items ``k: factor``."""
    matrix = np.zeros((len(rows), column.numel()))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = list(row.values())
    return sparse_constant(matrix) @ column


class Block:
    """A small function, with its derivatives. Its result is a cost, followed by its outputs."""

    def __init__(
        self,
        argument: ca.SX | ca.MX,
        result: ca.SX | ca.MX,
        guess: float = 0.0,
        fixed: Sequence[int] = (),
    ) -> None:
        """`guess` is the work of the function and its derivatives, where it cannot be counted.

        No unknown moves the entries `fixed` of the argument, so their derivatives are left empty.
        """
        kind = type(argument)
        weights, by = kind.sym("weights", result.numel()), kind(argument)
        for entry in fixed:
            by[entry] = kind.sym("unread")
        hessian = ca.hessian(ca.dot(weights, result), by)[0]
        gradient = ca.densify(ca.gradient(result[0], by))
        self.size, self.outputs = argument.numel(), result.numel() - 1
        self.value = ca.Function("value", [argument], [ca.densify(result)])
        self.cost = ca.Function("cost", [argument], [ca.densify(result[0])])
        self.gradient = ca.Function("gradient", [argument], [gradient])
        self.jacobian = ca.Function("jacobian", [argument], [ca.jacobian(result[1:, 0], by)])
        self.hessian = ca.Function("hessian", [argument, weights], [hessian])
        self.entries = self.jacobian.nnz_out(0) + self.hessian.nnz_out(0) // 2
        calls = [self.value, self.cost, self.gradient, self.jacobian, self.hessian]
        self.work = sum(map(work.of_call, calls)) if isinstance(argument, ca.SX) else guess
        self.work += work.FILL_IN * self.outputs**3


@dataclass(eq=False)
class Copies:
    """A block applied to each column of `arguments`. Its outputs are these `columns` of a whole."""

    block: Block
    arguments: ca.MX
    columns: list[int]


class Costs(NamedTuple):
    """The sum of some blocks' costs."""

    parts: list[Copies]


class Outputs(NamedTuple):
    """Some blocks' outputs, as a matrix with a column for each copy."""

    parts: list[Copies]


class _Group(NamedTuple):
    symbol: ca.MX
    where: slice
    unit: Array


class _Bound(NamedTuple):
    """``low <= (expression - offset) / unit <= 0``, on a block's outputs."""

    offset: ca.MX
    unit: Array
    low: float


class Result(NamedTuple):
    """A solver's answer. `multipliers` and `violation` are those of the scaled constraints."""

    found: dict[str, Array]
    objective: float
    status: Status
    multipliers: Array = np.empty(0)
    violation: float = 0.0
    tree_nodes: int | None = None
    notes: tuple[str, ...] = ()


class Nlp:
    """A nonlinear programme being built. A `unit` is the size that the solver is to see as 1."""

    def __init__(self, cost_unit: float) -> None:
        self.cost_unit = cost_unit
        self.guess = self.low = self.high = np.empty(0)
        self._groups: dict[str, _Group] = {}
        self._parameters: list[ca.MX] = []
        self._other_costs = ca.MX(0)
        self._costs: list[Copies] = []
        self._bounded: dict[Copies, _Bound] = {}
        self._linear: list[tuple[Array, ca.MX, Array]] = []

    def unknown(
        self,
        name: str,
        guess: ArrayLike,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        *,
        unit: ArrayLike = 1.0,
    ) -> ca.MX:
        """Add a vector of unknowns, or a matrix with a column for each row of `guess`."""
        start = np.asarray(guess, dtype=float)
        units = np.broadcast_to(unit, start.shape)
        where = slice(len(self.guess), len(self.guess) + start.size)
        self.guess = np.append(self.guess, start / units)
        self.low = np.append(self.low, low / units)
        self.high = np.append(self.high, high / units)
        symbol = ca.MX.sym(name, start.size)
        self._groups[name] = _Group(symbol, where, units)
        if not start.size:
            return ca.MX(0, len(start) if start.ndim == 2 else 1)
        unscaled = ca.DM(units.ravel().tolist()) * symbol
        return ca.reshape(unscaled, *start.shape[::-1]) if start.ndim == 2 else unscaled

    def parameter(self, name: str) -> ca.MX:
        """Add a number that is given anew for each solve."""
        self._parameters.append(ca.MX.sym(name))
        return self._parameters[-1]

    def minimise(self, *terms: Costs | ca.MX) -> None:
        """Add terms to the objective."""
        for term in terms:
            if isinstance(term, Costs):
                self._costs += term.parts
            else:
                self._other_costs += term

    def fix(self, unknowns: ca.MX, amounts: Array) -> None:
        """Pin some unknowns by their bounds, which takes them out of the solver's work."""
        self.limit(unknowns, amounts, amounts)

    def limit(self, unknowns: ca.MX, low: Array, high: Array) -> None:
        """Set the bounds of some unknowns."""
        ((slope, _),) = self._affine(unknowns)
        rows, columns = slope.sparsity().get_triplet()
        units = np.array(slope.nonzeros())
        self.low[columns], self.high[columns] = low[rows] / units, high[rows] / units
        self.guess = np.clip(self.guess, self.low, self.high)

    def equal(self, left: ca.MX, right: Outputs | float, *, unit: Any = 1.0) -> None:
        """``left == right``."""
        if isinstance(right, Outputs):
            for part in right.parts:
                self._bounded[part] = _Bound(left[:, part.columns], unit, 0.0)
        else:
            self.between(right, left, right, unit=unit)

    def at_most(self, outputs: Outputs, high: ca.MX, *, unit: Array) -> None:
        """Each column of `outputs` is at most the column `high`."""
        for part in outputs.parts:
            self._bounded[part] = _Bound(ca.repmat(high, 1, len(part.columns)), unit, -np.inf)

    def at_least(self, linear: ca.MX, low: float, *, unit: float = 1.0) -> None:
        self.between(low, linear, np.inf, unit=unit)

    def between(
        self, low: Array | float, linear: ca.MX, high: Array | float, *, unit: float = 1.0
    ) -> None:
        ones = np.ones(linear.numel())
        self._linear.append((ones * low / unit, ca.vec(linear) / unit, ones * high / unit))

    @property
    def free_unknowns(self) -> int:
        return int((self.low < self.high).sum())

    @property
    def parts(self) -> int:
        return len(self._bounded)

    @property
    def work(self) -> float:
        """What evaluating all blocks and their derivatives takes."""
        return sum(part.block.work * len(part.columns) for part in self._bounded)

    def start_from(self, **guesses: Array) -> None:
        """Change the guess of some groups of unknowns."""
        for name, guess in guesses.items():
            _, where, unit = self._groups[name]
            scaled = (guess / unit).ravel()
            self.guess[where] = np.clip(scaled, self.low[where], self.high[where])

    def __getitem__(self, name: str) -> ca.MX:
        """A group of unknowns, as a column."""
        symbol, _, unit = self._groups[name]
        return ca.DM(unit.ravel().tolist()) * symbol

    def mask(self, name: str) -> np.ndarray:
        """Which of the unknowns belong to a group."""
        chosen = np.zeros(len(self.guess), bool)
        chosen[self._groups[name].where] = True
        return chosen

    def read(self, point: Array) -> dict[str, Array]:
        """Each group of unknowns at a solver's point, in the shape and units of its guess."""
        return {
            name: point[where].reshape(unit.shape) * unit
            for name, (_, where, unit) in self._groups.items()
        }

    def prices(self, outputs: Outputs, multipliers: Array) -> Array:
        """What a unit more of each of the `outputs` would cost, with a row for each copy."""
        rows = self._rows()
        copies = sum(len(part.columns) for part in outputs.parts)
        prices = np.zeros((copies, outputs.parts[0].block.outputs))
        # Bonmin gives no multipliers.
        for part in outputs.parts if len(multipliers) else ():
            own = multipliers[rows[part]].reshape(len(part.columns), -1)
            prices[part.columns] = own / self._bounded[part].unit
        return np.nan_to_num(prices)

    def bounds(self) -> dict[str, Array]:
        """The bounds, under the names that ``nlpsol`` takes."""
        lows = [np.full(bound.offset.numel(), bound.low) for bound in self._bounded.values()]
        highs = [np.zeros(len(low)) for low in lows]
        lows += [low for low, _, _ in self._linear]
        highs += [high for _, _, high in self._linear]
        rows = {"lbg": np.concatenate(lows), "ubg": np.concatenate(highs)}
        return rows | {"lbx": self.low, "ubx": self.high}

    def functions(self) -> dict[str, ca.Function]:
        """The programme and its derivatives, under the names that ``nlpsol`` takes."""
        point, rows = self._point(), self._rows()
        cost_weight = ca.MX.sym("cost_weight")
        multipliers = ca.MX.sym("multipliers", len(self.bounds()["lbg"]))
        cost = self._other_costs / self.cost_unit
        hessian, gradient = ca.hessian(cost, point)
        hessian *= cost_weight
        constraints, jacobians = [], []
        parts = list(dict.fromkeys([*self._bounded, *self._costs]))
        offsets = self._affine(*(bound.offset for bound in self._bounded.values()))
        arguments_of = self._affine(*(part.arguments for part in parts))
        offset_of = dict(zip(self._bounded, offsets, strict=True))
        for part, (slope, constant) in zip(parts, arguments_of, strict=True):
            block, copies = part.block, len(part.columns)
            arguments = ca.reshape(slope @ point + constant, part.arguments.shape)
            cost_weights = ca.MX(1, copies)
            output_weights = ca.MX(block.outputs, copies)
            if part in self._costs:
                cost += ca.sum2(block.cost.map(copies)(arguments)) / self.cost_unit
                gradients = block.gradient.map(copies)(arguments)
                gradient += (slope.T / self.cost_unit) @ ca.vec(gradients)
                cost_weights = ca.repmat(cost_weight / self.cost_unit, 1, copies)
            if part in self._bounded:
                offset_slope, offset = offset_of[part]
                shrink = ca.DM(np.tile(1 / self._bounded[part].unit, copies))
                outputs = block.value.map(copies)(arguments)[1:, :]
                excess = ca.vec(outputs) - (offset_slope @ point + offset)
                constraints.append(excess * shrink)
                excess_slope = _diagonal(block.jacobian, arguments) @ slope - offset_slope
                jacobians.append(ca.diag(shrink) @ excess_slope)
                output_weights = ca.reshape(multipliers[rows[part]] * shrink, -1, copies)
            weights = ca.vertcat(cost_weights, output_weights)
            hessian += slope.T @ (_diagonal(block.hessian, arguments, weights) @ slope)
        ((slope, constant),) = self._affine(ca.veccat(ca.MX(0, 1), *(r[1] for r in self._linear)))
        g = ca.densify(ca.vertcat(*constraints, slope @ point + constant))
        inputs = [point, ca.vertcat(ca.MX.sym("none", 0), *self._parameters)]
        # The solvers ask for the values on their own, and never read them beside a derivative.
        return {
            "nlp": ca.Function("nlp", inputs, [cost, g], ["x", "p"], ["f", "g"]),
            "grad_f": ca.Function("grad_f", inputs, [ca.MX(0), ca.densify(gradient)]),
            "jac_g": ca.Function(
                "jac_g", inputs, [ca.MX.zeros(g.shape), ca.vertcat(*jacobians, slope)]
            ),
            "hess_lag": ca.Function(
                "hess_lag", [*inputs, cost_weight, multipliers], [ca.triu(hessian)]
            ),
        }

    def _point(self) -> ca.MX:
        return ca.vertcat(*(group.symbol for group in self._groups.values()))

    def _rows(self) -> dict[Copies, slice]:
        """Where each block's constraints stand among all of them. The linear ones come last."""
        rows, first = {}, 0
        for part, bound in self._bounded.items():
            rows[part] = slice(first, first + bound.offset.numel())
            first = rows[part].stop
        return rows

    def _affine(self, *expressions: ca.MX) -> list[tuple[ca.DM, ca.DM]]:
        """The slope and the constant of each one's entries. Many take little longer than one."""
        point, column = self._point(), ca.veccat(ca.MX(0, 1), *expressions)
        slope, constant = ca.Function("affine", [point], [ca.jacobian(column, point), column])(0)
        cuts = np.cumsum([0, *(expression.numel() for expression in expressions)]).tolist()
        pairs = ca.vertsplit(ca.sparsify(slope), cuts), ca.vertsplit(constant, cuts)
        return list(zip(*pairs, strict=True))


def _diagonal(function: ca.Function, *arguments: ca.MX) -> ca.MX:
    """The results for each column, down the diagonal of one matrix."""
    copies = arguments[0].size2()
    pattern = ca.kron(ca.Sparsity.diag(copies), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(copies)(*arguments), pattern)
