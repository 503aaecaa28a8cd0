"""Path constraints at single instants: where a step sits right on its surface, and at the ends.

Samples on both sides of a jump miss a limit such as ``if_else(t == 6.6, g, 0)``.
"""

import casadi as ca
import numpy as np

from ..basics.checks import Array, Indices
from ..basics.time_text import time_text
from ..errors import ProblemError
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch
from ..symbolic.jumps import snapped
from ..symbolic.plant import Plant
from .lsoda import clock_slack

# A point's sides lie this many reaches away, so that they are clear of its surface.
_CLEAR = 2


def at_instants(
    problem: NominalProblem, values: Indices, points: Array, controls: Array, reach: Array
) -> tuple[Array, Array]:
    """The constraints at each point, and how far that is above both its sides.

    A point is a row (time, within, x). Any surface within its row of `reach` passes through it.
    """
    plant = problem.plant
    plain = plant.cached("path", lambda: Batch(plant.paths))
    exact = plant.cached("snapped paths", lambda: Batch(_snapped_paths(plant)))
    (there,) = exact(values, points, controls, reach)

    def sides(reaches: int) -> Array:
        both = points - reaches * reach, points + reaches * reach
        return np.maximum(*(plain(values, side[:, :2], side[:, 2:], controls)[0] for side in both))

    # A steep peak is above its sides as well, but by no more than their slope accounts for.
    near, far = sides(_CLEAR), sides(2 * _CLEAR)
    return there, there - near - 2 * np.abs(near - far)


def at_times(
    problem: NominalProblem, times: Array, values: Indices, x: Array, controls: Array
) -> tuple[Array, Array]:
    """`at_instants`, for the steps in time that lie at the `times`."""
    points = np.column_stack([problem.start_time + np.outer(times, [1, 1]), x])
    reach = np.zeros_like(points)
    reach[:, :2] = clock_slack(problem)
    return at_instants(problem, values, points, controls, reach)


def refuse_spikes(problem: NominalProblem, times: Array, broken: np.ndarray) -> None:
    """Raise for the first constraint that is `broken` at one of the times, and only there."""
    for k, i in np.argwhere(broken).tolist():
        when = time_text(problem.start_time + times[k], problem.time_scale)
        raise ProblemError(
            f"{problem.plant.path_names[i]} is broken at t = {when}, and applies at that instant "
            "only. No method can steer by an instant. Let it apply for a while: write "
            "(t >= a) * (t <= b) for t == a, and casadi.fabs(s) <= width for s == 0. For the end "
            "of the horizon, use terminal_constraints."
        )


def _snapped_paths(plant: Plant) -> list[ca.Function]:
    time, x, u = inputs = plant.paths[0].sx_in()
    point, reach = ca.vertcat(time, x), ca.SX.sym("reach", 2 + plant.nx)
    # What the values share is rewritten once.
    column = snapped(ca.cse(ca.vcat([path(*inputs) for path in plant.paths])), point, reach)
    parts = ca.vertsplit(ca.densify(column), plant.n_path)
    return [ca.Function("snapped", [point, u, reach], [part]) for part in parts]
