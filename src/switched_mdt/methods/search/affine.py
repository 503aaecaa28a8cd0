"""Read a model that is affine in its states and controls as arrays of coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...basics.checks import Array
from ...model.problem import NominalProblem
from ...numerics.buffers import Batch
from ...symbolic.jumps import is_affine, steps_with
from ...symbolic.kinks import Epigraph, epigraph

# A curved cost gets tangents at these shares of each control's range.
_TANGENTS = (0.0, 0.25, 0.5, 0.75, 1.0)


class Affine(NamedTuple):
    """`batch` gives each value's matrix at a time. Its columns multiply (x, u, 1).

    Its rows are the dynamics, the running cost, and what must stay at or below 0: the path
    constraints first. Slacks stand in for the cost's kinks and curves, and enter all rows from the
    cost's on by `slopes`. The matrix `end` is the plant's function of that name, by (x, 1).
    """

    batch: Batch
    slopes: Array
    end: Array
    #: Whether the matrix changes only where held data do.
    is_held: bool
    #: Whether the tangents that stand in for the cost's curves, if it has any, all lie below it.
    is_never_dearer: bool

    def at(self, values: int, times: Array, within: Array) -> Array:
        """The matrices, of shape (values, times, rows, columns)."""
        clock = np.tile(np.column_stack([times, within]), (values, 1))
        (entries,) = self.batch(np.repeat(np.arange(values), len(times)), clock)
        return entries.reshape(values, len(times), len(self.slopes) + self.end.shape[1] - 1, -1)


def affine_model(problem: NominalProblem) -> Affine | None:
    """None unless it is affine, but for convex kinks and a cost that curves in each control."""
    plant = problem.plant
    time, x, u = inputs = plant.rates[0].sx_in()
    both, end, read = ca.vertcat(x, u), plant.end(x), []
    if not is_affine(end, x):
        return None
    for value, function in enumerate(plant.rates):
        rates = function(*inputs)
        paths = plant.paths[value](*inputs) if plant.paths else ca.SX(0, 1)
        if not ca.is_linear(rates[:-1], both):
            return None
        read.append((ca.vertcat(rates[:-1], paths), epigraph(rates[-1])))
    smooth, lifted = zip(*read, strict=True)
    if (aligned := _aligned(lifted, both)) is None:
        return None
    kinks, slopes = aligned
    linear, costs = list(map(ca.vertcat, smooth, kinks)), [each.cost for each in lifted]
    curvature = ca.hessian(ca.sum1(ca.vcat(costs)), both)[0]
    rows, columns = curvature.sparsity().get_triplet()
    curved = [row - plant.nx for row in rows]
    if (
        rows != columns
        or min(curved, default=0) < 0
        or not np.isfinite(problem.control_limits[:, curved]).all()
    ):
        return None
    if not is_affine(ca.cse(ca.vcat(linear)), both) or steps_with(ca.cse(ca.vcat(costs)), both):
        return None
    functions = []
    for column, cost in zip(linear, costs, strict=True):
        tangent, bends = _tangents(problem, cost, u, curved)
        whole = ca.vertcat(column[: plant.nx, :], tangent, column[plant.nx :, :], bends)
        functions.append(ca.Function("affine", [time], [ca.vec(_matrix(whole, both).T)]))
    by_kinks = np.insert(slopes, [1] * plant.n_path, 0.0, axis=0)
    by_bends = np.vstack(
        [
            np.ones(len(curved)),
            np.zeros((len(by_kinks) - 1, len(curved))),
            *[-np.eye(len(curved))] * len(_TANGENTS),
        ]
    )
    by_kinks = np.pad(by_kinks, [(0, len(by_bends) - len(by_kinks)), (0, 0)])
    is_held = not ca.depends_on(ca.vcat([*linear, *costs]), time[0])
    return Affine(
        Batch(functions),
        np.hstack([by_kinks, by_bends]),
        ca.evalf(_matrix(end, x)).full(),
        is_held,
        not curved or all(_is_convex_quadratic(cost, both) for cost in costs),
    )


def _is_convex_quadratic(cost: ca.SX, unknowns: ca.SX) -> bool:
    """For a cost with a diagonal Hessian. One that changes with time is not vouched for."""
    hessian, gradient = ca.hessian(cost, unknowns)
    return (
        is_affine(gradient, unknowns)
        and hessian.is_constant()
        and bool((ca.evalf(hessian).full() >= 0).all())
    )


def _aligned(lifted: Sequence[Epigraph], unknowns: ca.SX) -> tuple[list[ca.SX], Array] | None:
    """Each value's rows for one common list of slacks, and their slopes. None if there is none.

    A value may lack some kinks, as when a unit is off. Their rows then hold the slack at 0.
    """
    fullest = max(lifted, key=lambda each: each.exact.numel())
    common, kinks = _dependencies(fullest, unknowns), []
    for each in lifted:
        places = np.arange(len(common))
        if len(own := _dependencies(each, unknowns)) < len(common):
            # The kinks that are left keep their order.
            unused = iter(places)
            found = [next((k for k in unused if on <= common[k]), -1) for on in own]
            places = np.array(found, int)
        # Each slack has two rows.
        rows = (2 * places[:, None] + [0, 1]).ravel()
        if -1 in places or not np.array_equal(
            each.slopes, fullest.slopes[np.append(0, 1 + rows)][:, places]
        ):
            return None
        kinks.append(ca.SX.zeros(fullest.rows.numel()))
        kinks[-1][rows.tolist(), :] = each.rows
    return kinks, fullest.slopes


def _dependencies(lifted: Epigraph, unknowns: ca.SX) -> list[set[int]]:
    """Which of the unknowns each slack depends on."""
    slacks = ca.vertsplit(lifted.exact) if lifted.exact.numel() else []
    return [set(ca.jacobian_sparsity(slack, unknowns).get_col()) for slack in slacks]


def _matrix(column: ca.SX, unknowns: ca.SX) -> ca.SX:
    matrix = ca.horzcat(ca.jacobian(column, unknowns), column)
    return ca.densify(ca.substitute(matrix, unknowns, ca.SX.zeros(unknowns.numel())))


def _tangents(
    problem: NominalProblem, cost: ca.SX, u: ca.SX, curved: list[int]
) -> tuple[ca.SX, ca.SX]:
    """The cost's tangent at the middle, and how far others lie above it, in each curved control."""
    if not curved:
        return cost, ca.SX(0, 1)
    own, (low, high) = u[curved], problem.control_limits[:, curved]
    middle, function = (low + high) / 2, ca.vertcat(cost, ca.gradient(cost, own))
    level, slope = ca.vertsplit(
        ca.substitute(function, own, ca.DM(middle)), [0, 1, 1 + len(curved)]
    )
    # Two tangents of a parabola cross midway between their points.
    bends = [
        (ca.substitute(function[1:], own, ca.DM(point)) - slope) * (own - (point + middle) / 2)
        for point in (low + share * (high - low) for share in _TANGENTS)
    ]
    return level + ca.dot(slope, own - middle), ca.vcat(bends)
