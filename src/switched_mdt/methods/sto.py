"""Switching time optimisation (5) as a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..basics import checks
from ..basics.checks import Array, Value
from ..basics.options import assign, checked_init
from ..errors import ProblemError, SolveError
from ..model.problem import Problem
from ..model.schedule import merged
from ..numerics.dwell import feasible
from ..numerics.plan import Plan
from .base import Method, Proposal, Request, features
from .finishing import finish

__all__ = ["STO", "finish"]


@checked_init
@dataclass(frozen=True, eq=False)
class STO(Method):
    """Switching time optimisation (5): the best dwell times and controls for a fixed sequence.

    Parameters
    ----------
    sequence
        The values, in order. A mode with no minimum dwell time may shrink away. It may be left out
        if `solve` is given a ``start``, whose sequence, dwell times and controls are then used.
    dwell_times
        Where to start. The default is those of ``start``, or else equal ones.
    """

    sequence: Sequence[Value] | None = None
    dwell_times: ArrayLike | None = None

    name = "sto"
    honours = None
    takes = frozenset({"start"})

    def __post_init__(self) -> None:
        if self.sequence is not None:
            assign(self, sequence=checks.values("sequence", self.sequence, checks.MAX_SEQUENCE))
        if self.dwell_times is not None:
            dwell = checks.vector("dwell_times", self.dwell_times)
            if len(dwell) != len(self.sequence or ()) or dwell.min() < 0 or not dwell.any():
                raise ProblemError("dwell_times needs one length for each mode, none negative.")
            assign(self, dwell_times=dwell)

    def refused(self, problem: Problem) -> list[str]:
        return [name for name in features(problem) if name == "grid"]

    def propose(self, request: Request) -> Proposal:
        problem, given = request.problem, self._first_plan(request)
        if (plan := feasible(problem, given)) is None:
            windows = " and the windows of its values" if problem.rulebook.windows else ""
            raise SolveError(
                "Found no dwell times that let the sequence "
                f"{[problem.values[v] for v in given.sequence]} keep the rules "
                f"{list(problem.rulebook.rules)}{windows} over the horizon. Change the sequence."
            )
        if problem.plant.nu and not request.budget.expired:
            # The pieces of the controls stretch with their mode. They are spread once more when
            # the switches are about where they will stay.
            grid = request.path.coarse_grid(replace(request, start=plan))
            plan = request.path.head_start(request, plan, grid)
        return finish(request, plan)

    def _first_plan(self, request: Request) -> Plan:
        problem, start = request.problem, request.start
        if self.sequence is None:
            if start is None:
                raise ProblemError("STO needs a sequence, or a start to take one from.")
            return start
        sequence = checks.known_values("sequence", self.sequence, problem.values)
        given = np.ones(len(sequence)) if self.dwell_times is None else np.asarray(self.dwell_times)
        if self.dwell_times is None or not problem.has_free_end:
            given = given * problem.horizon / given.sum()
        sequence, dwell = merged(sequence, given)
        if start is None:
            return Plan.holding(sequence, dwell, request.scales.first_controls)
        started = _dwell_times_in(sequence, start)
        dwell = started if self.dwell_times is None else dwell
        return start.rescheduled(sequence, dwell, request.piece_counts.final)


def _dwell_times_in(sequence: Sequence[int], start: Plan) -> Array:
    """The start's dwell times, with 0 for the modes of `sequence` that it lacks."""
    dwell, modes = np.zeros(len(sequence)), iter(range(len(sequence)))
    for value, length in zip(start.sequence, start.dwell, strict=True):
        if (k := next((k for k in modes if sequence[k] == value), None)) is None:
            raise ProblemError(
                "start has modes that STO's sequence lacks. Write sm.STO() to use its sequence."
            )
        dwell[k] = length
    return dwell
