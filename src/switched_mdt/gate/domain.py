"""Refuse a simulation in which the model takes the root of a negative number, or the like."""

import copy

import numpy as np

from ..basics.checks import Array
from ..basics.options import assign
from ..errors import SolveError
from ..model.problem import NominalProblem
from .simulation import Trajectory
from .violations import violations_along

# An argument that stays above this share of its range at the samples is not 0 between them.
_CLEAR = 0.05


class NegativeRoot(SolveError):
    """`roots` has the names of those whose argument is negative."""

    roots: frozenset[str] = frozenset()


def refuse_negative_roots(
    problem: NominalProblem, trajectory: Trajectory, usual: Array | None = None
) -> None:
    """Each root's argument is checked as a constraint is, unless it is one of them already."""
    plant = problem.plant
    if not plant.has_other_roots:
        arguments = trajectory.radicands(plant) if plant.radicands else np.zeros((1, 0))
        if not (arguments < _CLEAR * np.ptp(arguments, axis=0)).any():
            return
    strict = copy.copy(problem)
    assign(strict, plant=plant.cached("all roots", lambda: problem.restated(roots=None).plant))
    found = violations_along(strict, trajectory, usual).faults(strict)
    own = {*plant.path_names, *plant.terminal_names}
    roots = {*strict.plant.path_names, *strict.plant.terminal_names} - own
    if faults := {name: text for name, text in found if name in roots}:
        error = NegativeRoot(
            f"The model is undefined along the schedule: {'; '.join(faults.values())}. The search "
            "keeps a model defined, as does any method that honours constraints. To clamp an "
            "argument instead, write casadi.sqrt(casadi.fmax(..., 0))."
        )
        error.roots = frozenset(faults)
        raise error
