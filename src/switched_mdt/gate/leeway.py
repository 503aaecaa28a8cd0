"""How far a constraint may be broken: by as much as small errors in its inputs would move it.

So its tolerance follows how it moves where it is near its bound, and no offset or big M.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..basics.tolerances import TRAVELS
from ..model.problem import NominalProblem
from ..numerics.buffers import LazyBatch
from ..numerics.tolerances import CONSTRAINT_TOLERANCE, FEASIBLE
from ..symbolic.constraints import ALWAYS_HOLDS
from ..symbolic.plant import Plant
from .lsoda import clock_slack
from .simulation import Trajectory

# The rounding errors of a long simulation, as a share of a state's magnitude.
_ROUNDING = 1e-13
#: A path constraint's inputs begin with so many times.
TIMES = 2


class Sizes(NamedTuple):
    """Of some constraints: how far each moves with the states and controls, and its own amount."""

    movement: Array
    amounts: Array


def greatest_sizes(problem: NominalProblem, probes: list[Trajectory]) -> Array:
    """Of each state. One that rests under some inputs is no offset if others move it."""
    return np.asarray(np.max([problem.state_sizes(probe.x) for probe in probes], axis=0))


def constraint_sizes(
    problem: NominalProblem, trajectory: Trajectory, greatest: Array
) -> tuple[Sizes, Sizes]:
    """Of the path constraints at each sample, and of the terminal ones."""
    plant, states = problem.plant, np.minimum(np.abs(trajectory.x).max(axis=0), greatest)
    path = Sizes(*np.empty((2, 1, 0)))
    terminal = Sizes(*np.empty((2, 1, 0)))
    if plant.n_path:
        amounts, slopes = trajectory.along(path_slopes(plant))
        by_inputs = np.abs(slopes).reshape(len(amounts), plant.n_path, -1)[..., TIMES:]
        sizes = np.append(states, _control_sizes(problem, trajectory))
        path = Sizes(by_inputs @ sizes, np.where(amounts == ALWAYS_HOLDS, 0.0, amounts))
    if plant.n_terminal:
        amounts, slopes = (out.full() for out in terminal_slopes(plant)(trajectory.x[-1]))
        terminal = Sizes(states[None] @ np.abs(slopes[:, 1:]), amounts.T[:, 1:])
    return path, terminal


def _control_sizes(problem: NominalProblem, trajectory: Trajectory) -> Array:
    widths = np.diff(problem.control_limits, axis=0)[0]
    return np.minimum(np.abs(trajectory.plan.controls).max(axis=0), TRAVELS * widths)


class Leeway:
    """How far the times, each state and each control may be off, for a constraint to hold."""

    def __init__(
        self, problem: NominalProblem, trajectory: Trajectory, usual: Array | None
    ) -> None:
        nx = problem.plant.nx
        sizes = np.append(problem.state_sizes(trajectory.x), _control_sizes(problem, trajectory))
        own, self._limits = CONSTRAINT_TOLERANCE * sizes, problem.control_limits
        if usual is not None:
            # A state that a solver holds almost still is known no better than the solver knows it.
            own[:nx] = np.maximum(own[:nx], FEASIBLE * usual[:nx] * (sizes[:nx] > 0))
        largest = [np.abs(rows).max(axis=0) for rows in (trajectory.x, trajectory.plan.controls)]
        self._least = np.append([2 * clock_slack(problem), 0], _ROUNDING * np.concatenate(largest))
        self.whole = self._least + np.pad(own, (TIMES, 0))

    def at(self, x: Array, u: Array) -> Array:
        """A row for each point. What lies right on 0 or on its bound has next to none.

        It is not to blame for a violation, and a big M on it would let any pass.
        """
        apart = np.abs([u, *(u - limit for limit in self._limits)]).min(axis=0)
        blame = np.hstack([np.zeros((len(x), TIMES)), np.abs(x), apart])
        return np.minimum(self.whole, self._least + 2 * blame)


def path_slopes(plant: Plant) -> LazyBatch:
    """The path constraints, and each one's slopes by the state and the controls."""
    paths = plant.paths
    return plant.cached("slopes", lambda: LazyBatch(lambda v: _with_slopes(paths[v]), len(paths)))


def terminal_slopes(plant: Plant) -> ca.Function:
    """The terminal cost and constraints, and their slopes with a column for each."""
    return plant.cached("terminal slopes", lambda: _with_slopes(plant.terminal))


def _with_slopes(function: ca.Function) -> ca.Function:
    inputs = function.sx_in()
    result = function(*inputs)
    slopes = ca.jacobian(result, ca.vcat(inputs)).T
    return ca.Function("slopes", inputs, [ca.densify(result), ca.densify(slopes)])
