"""How far a simulation may be off, to judge by a second one with other tolerances.

An integrator bounds the error of each step, and cannot know what the plant then makes of it.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.time_text import time_text
from ..errors import SolveError
from ..model.problem import NominalProblem
from ..numerics.plan import Plan
from .lsoda import RELATIVE_TOLERANCE, Tolerances
from .simulation import Trajectory, integrate, peaks, rerun

# The second simulation has this tolerance, and so a far larger error.
_COARSE = 1e-8
# If even that error is below this share, the first one's is well below the promised 1e-7.
_AGREED = 1e-5
# As tight as LSODA allows.
_TIGHTEST = 5e-14
# What is small now may grow, so the absolute tolerance falls by as much as LSODA can bear.
_SMALL_SHARES = (1e-100, 1e-10, 1.0)
# The cost is in doubt if the next best simulation differs by this share. Its error is some twenty
# times that of the best.
_DOUBTFUL_COST = 1e-6
# A cost near 0 has no digits to keep, so that counts only if a state differs by this share too.
_SURE_STATE = 1e-8
# A state that differs by this share is in doubt, whatever the cost.
_DOUBTFUL_STATE = 1e-4
# A quantity that never agrees to this share of itself is 0, with rounding noise.
_RESOLVED = 1e-6
UNSTABLE = (
    "Errors grow too much along this schedule, as they do in an unstable plant with no feedback. "
    "Use a shorter horizon and solve again as it recedes, or put a stabilising feedback into the "
    "model."
)


class Doubtful(SolveError):
    """No simulation in floating point settles the result."""


class Certified(NamedTuple):
    """A trajectory. If its error may matter, `next_best` is another, which is further off."""

    trajectory: Trajectory
    next_best: Trajectory | None


def certified(problem: NominalProblem, plan: Plan, sizes: Array | None = None) -> Certified:
    """Simulate to the promised accuracy, or raise `Doubtful`."""
    first = integrate(problem, plan, sizes=sizes)
    usual = first.tolerances.sizes
    with contextlib.suppress(SolveError):
        coarse = rerun(problem, first, Tolerances(_COARSE, usual))
        if max(*_errors(first, coarse, usual).max(axis=0), _cost_error(first, coarse)) < _AGREED:
            return Certified(first, None)
    best, other = _best_two(problem, first)
    errors = _errors(best, other, usual)
    errors[:, ~(np.abs(best.y - other.y) < _RESOLVED * np.abs(best.y)).any(axis=0)] = 0.0
    if (worst := errors[:, :-1].max()) > _SURE_STATE and _cost_error(best, other) > _DOUBTFUL_COST:
        raise Doubtful(
            f"The cost is in doubt: two accurate simulations give {best.cost:.7g} and "
            f"{other.cost:.7g}. {UNSTABLE}"
        )
    if worst > _DOUBTFUL_STATE:
        k, i = np.argwhere(errors[:, :-1] > _DOUBTFUL_STATE)[0]
        when = time_text(problem.start_time + best.t[k], problem.time_scale)
        raise Doubtful(f"{problem.state_name(i)} is in doubt from t = {when} on. {UNSTABLE}")
    return Certified(best, other)


def _best_two(problem: NominalProblem, first: Trajectory) -> tuple[Trajectory, Trajectory]:
    """The most accurate simulation that can be had, and the next best."""
    sizes = peaks(problem, first, first.tolerances.sizes)
    for share in _SMALL_SHARES:
        with contextlib.suppress(SolveError):
            best = rerun(problem, first, Tolerances(_TIGHTEST, sizes, share))
            return best, rerun(problem, first, Tolerances(RELATIVE_TOLERANCE, sizes, share))
    # The model's own rounding noise allows nothing tighter.
    return first, rerun(problem, first, first.tolerances._replace(relative=20 * RELATIVE_TOLERANCE))


def _errors(one: Trajectory, other: Trajectory, usual: Array) -> Array:
    """At each sample, as a share of how far each state and the running cost have ranged."""
    reach = np.abs(one.y).max(axis=0)
    # A state that is far from 0 has only so many digits left for how it moves.
    sizes = np.maximum(np.minimum(reach, np.maximum(usual, np.ptp(one.y, axis=0))), _COARSE * reach)
    return np.abs(one.y - other.y) / np.where(sizes > 0, sizes, usual)


def _cost_error(one: Trajectory, other: Trajectory) -> float:
    size = max(abs(one.cost), np.abs(one.y[:, -1]).max(), np.finfo(float).tiny)
    return abs(one.cost - other.cost) / size
