"""Integrate a linear system over cells in which its inputs are constant, though its matrix is not.

A *matrix* has a leading axis for the cells. Its first rows are the dynamics and its other rows are
integrands. Its first columns multiply the state, and its other columns the inputs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...basics.checks import Array

# Blanes and Moan's commutator-free Magnus method of order 4: two half steps, each with a constant
# blend of the matrices at Gauss's two points.
_POINTS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_BLENDS = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3
# Steps are halved until that changes less than this share. The error is a fifteenth of the change.
_SETTLED = 1e-8
# A matrix that needs more steps to a cell than 2 to this power is too fast for its cells.
_HALVINGS = 7


class Transition(NamedTuple):
    """A matrix that gives the state at each cell's end and the integrals, from its start."""

    matrix: Array
    is_accurate: bool


def transition(
    matrix_at: Callable[[float], Array], lengths: Array, nx: int, *, is_held: bool
) -> Transition:
    """`matrix_at` gives the matrix at a share of each cell. If it `is_held`, at any share."""
    middle = matrix_at(0.5) * lengths[:, None, None]
    start = np.zeros_like(middle)
    start[:, :nx, :nx] = np.eye(nx)
    found = _advanced(start, middle, nx)
    if is_held:
        return Transition(found, True)
    for steps in 2 ** np.arange(_HALVINGS + 1):
        # An integral may cancel to nothing, so it is measured by what went into it.
        coarser, found, gross = found, start, np.abs(found)
        for step in range(steps):
            pair = np.array([matrix_at((step + point) / steps) for point in _POINTS])
            pair *= lengths[:, None, None]
            gross = np.maximum(gross, np.abs(pair).max(axis=0))
            for blend in np.tensordot(_BLENDS, pair, 1):
                found = _advanced(found, blend / (2 * steps), nx)
        if steps > 1 and (np.abs(found - coarser) <= _SETTLED * gross.max(axis=0)).all():
            return Transition(found, True)
    return Transition(found, False)


def _advanced(so_far: Array, matrix: Array, nx: int) -> Array:
    """The transition after one more unit of time under a constant matrix, which is exact."""
    # Van Loan's blocks give the exponential of the state matrix, and its first two integrals.
    blocks = np.tile(np.eye(3 * nx, k=nx), (len(matrix), 1, 1))
    blocks[:, :nx, :nx] = matrix[:, :nx, :nx]
    free, once, twice = np.split(expm(blocks)[:, :nx], 3, axis=2)
    drive, state = matrix.copy(), so_far[:, :nx]
    drive[..., :nx] = 0.0
    mean = once @ state + twice @ drive[:, :nx]
    integrals = so_far[:, nx:] + matrix[:, nx:, :nx] @ mean + drive[:, nx:]
    return np.concatenate([free @ state + once @ drive[:, :nx], integrals], axis=1)
