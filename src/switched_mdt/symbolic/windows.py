"""When each value may be in force, as far as path constraints say so without the state.

A constraint such as ``v * ban(t) <= 0`` gives a switching time no slope to follow. As windows of
time it becomes a pair of bounds.
"""

import casadi as ca
import daqp
import numpy as np

from ..basics.checks import Array
from ..basics.tolerances import ROUNDING_ERROR, SAME_TIME
from .jumps import is_affine
from .scanning import changes

# The exit flag of DAQP.
_INFEASIBLE = -1
# DAQP lets a constraint be broken by this much, so that rounding errors close no window.
_PRIMAL_TOLERANCE = 1e-9
# Two smooth functions of time can cross twice between their own turning points. So many equal
# cells are probed for that.
_CELLS = 2000


class TimedConstraints:
    """One value's path constraints that are free of the state and linear in the controls.

    `constant` marks those that the controls cannot change either.
    """

    def __init__(self, path: ca.SX, time: ca.SX, x: ca.SX, u: ca.SX) -> None:
        rows = ca.vertsplit(path)
        stateless = np.array([not ca.depends_on(row, x) for row in rows], bool)
        controlled = np.array([ca.depends_on(row, u) for row in rows], bool)
        linear = [not c or is_affine(row, u) for row, c in zip(rows, controlled, strict=True)]
        self.constant = stateless & ~controlled
        chosen = np.flatnonzero(stateless & np.array(linear, bool)).tolist()
        self._function, self._width = None, 1 + u.numel()
        if chosen:
            column = path[chosen]
            terms = ca.horzcat(column, ca.jacobian(column, u))
            at_zero = ca.substitute(terms, u, ca.SX.zeros(u.numel()))
            self._function = ca.Function("timed", [time], [ca.densify(ca.vec(at_zero.T))])
            self._reads_time = ca.depends_on(column, time[0])

    def windows(self, start: float, length: float, marks: Array, limits: Array) -> Array | None:
        """The intervals, counted from `start`, in which some controls meet the constraints.

        None stands for all the time. `marks` are the timeline's, and `limits` has the controls'
        lower and upper bounds.
        """
        if self._function is None:
            return None

        def allowed(times: Array) -> np.ndarray:
            return self._allowed(start + times, limits)

        edges, slack = np.concatenate([[0.0], marks, [length]]), SAME_TIME * length
        if self._reads_time:
            probes = np.concatenate([edges - slack, edges + slack, np.linspace(0, length, _CELLS)])
            found = changes(allowed, np.unique(np.clip(probes, slack, length - slack)))[1]
            apart = edges.searchsorted(found - slack) == edges.searchsorted(found + slack)
            edges = np.union1d(edges, found[apart])
        is_open = allowed((edges[:-1] + edges[1:]) / 2)
        return (
            None
            if is_open.all()
            else edges[np.diff(is_open, prepend=False, append=False)].reshape(-1, 2)
        )

    def terms(self, times: Array) -> Array:
        """For each time and constraint: its value at u = 0, and then its slope in each control."""
        if self._function is None:
            return np.empty((len(times), 0, self._width))
        columns = self._function(np.stack([times, times])).full()
        return columns.T.reshape(len(times), -1, self._width)

    def _allowed(self, times: Array, limits: Array) -> np.ndarray:
        rows, which = np.unique(self.terms(times), axis=0, return_inverse=True)
        return _satisfiable(rows[..., 0], rows[..., 1:], *limits)[which.ravel()]


def _satisfiable(offsets: Array, slopes: Array, low: Array, high: Array) -> np.ndarray:
    """For each case, whether ``offsets + slopes @ u <= 0`` for some u within its bounds."""
    best = np.where(slopes > 0, low, np.where(slopes < 0, high, 0.0))
    # Rounding errors must not close a window that the controls can just keep open.
    reach = (slopes * best).sum(axis=2)
    possible = (offsets + reach <= ROUNDING_ERROR * np.abs(offsets)).all(axis=1)
    # Constraints that share a control may each be possible, and yet not together.
    undecided = possible & ((slopes != 0).sum(axis=1) > 1).any(axis=1)
    size, largest = len(low), np.finfo(float).max
    for case in np.flatnonzero(undecided):
        upper = np.minimum(np.append(high, -offsets[case]), largest)
        lower = np.maximum(np.append(low, np.full(offsets.shape[1], -np.inf)), -largest)
        matrix = np.ascontiguousarray(slopes[case])
        _, _, flag, _ = daqp.solve(
            np.eye(size), np.zeros(size), matrix, upper, lower, primal_tol=_PRIMAL_TOLERANCE
        )
        possible[case] = flag != _INFEASIBLE
    return possible
