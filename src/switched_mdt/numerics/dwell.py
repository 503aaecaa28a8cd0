"""The dwell times that the rules leave to one sequence, as linear constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import daqp
import numpy as np

from ..model.checks import Array
from ..model.problem import Problem
from ..model.rules import Span
from ..model.tolerances import SHORTEST_MODE, TIME_TOLERANCE
from .plan import Plan, edges_of

# Well inside the gate's tolerance, since one stay is the difference of two corrected times.
_SLACK = 0.01 * TIME_TOLERANCE
# A mode this short is only held open by its lower bound.
_SLIVER = 10 * SHORTEST_MODE


def span_matrix(spans: Sequence[Span], modes: int) -> Array:
    """A row for each span, with ones at its modes."""
    ends = np.array([(span.first, span.stop) for span in spans]).reshape(-1, 2)
    positions = np.arange(modes)
    return ((ends[:, :1] <= positions) & (positions < ends[:, 1:])).astype(float)


@dataclass(frozen=True)
class DwellConstraints:
    """The `spans` bound sums of dwell times, and all of them add up to `end_time`."""

    spans: Sequence[Span]
    modes: int
    end_time: float

    @cached_property
    def on_switches(self) -> tuple[Array, Array, Array]:
        """``low <= matrix @ switching times <= high``, in which form (5d) holds by itself."""
        sums = span_matrix(self.spans, self.modes)
        low, high = np.array([(span.low, span.high) for span in self.spans]).T
        offset = sums[:, -1] * self.end_time
        return sums[:, :-1] - sums[:, 1:], low - offset, high - offset

    def nearest(self, dwell: Array) -> Array | None:
        """The feasible dwell times whose switching times are nearest, or None if there are none."""
        matrix, low, high = self.on_switches
        low, high = low / self.end_time, high / self.end_time
        switches = edges_of(dwell)[1:-1] / dwell.sum()
        fixed = ~matrix.any(axis=1)
        broken = (low > high + _SLACK) | (fixed & ((low > _SLACK) | (high < -_SLACK)))
        if broken.any():
            return None
        matrix, low, high = matrix[~fixed], low[~fixed], high[~fixed]
        now = matrix @ switches
        if ((now < low - _SLACK) | (now > high + _SLACK)).any():
            # DAQP needs finite bounds, and no sum comes near twice the whole.
            high = np.clip(high, low, 2.0)
            identity = np.eye(len(switches))
            switches, _, flag, _ = daqp.solve(
                identity, -switches, matrix, high, low, primal_tol=_SLACK
            )
            if flag < 0:
                return None
        return dwell_of(switches * self.end_time, self.end_time)


def dwell_of(switches: Array, end_time: float) -> Array:
    """The dwell times between the given switching times."""
    edges = np.empty(len(switches) + 2)
    edges[0], edges[1:-1], edges[-1] = 0.0, switches, end_time
    return np.maximum(edges[1:] - edges[:-1], 0.0)


def dwell_constraints(problem: Problem, sequence: Sequence[int]) -> DwellConstraints | None:
    """The constraints (5e) and their like, or None if the rules refuse the sequence outright."""
    book, modes = problem.rulebook, len(sequence)
    values = [problem.values[v] for v in sequence]
    if not book.allows(values):
        return None
    limits = {(k, k + 1): (SHORTEST_MODE * problem.time_scale, np.inf) for k in range(modes)}
    for _, (first, stop, low, high) in book.bounds(values):
        if first < stop:
            least, most = limits.get((first, stop), (low, high))
            limits[first, stop] = max(least, low), min(most, high)
        elif low > 0:
            return None
    spans = [Span(*ends, *bounds) for ends, bounds in limits.items()]
    return DwellConstraints(spans, modes, problem.horizon)


def minimum_stays(problem: Problem, sequence: Sequence[int]) -> list[Span]:
    """The segments of a sequence, each with its Δ as ``low``."""
    values = [problem.values[v] for v in sequence]
    return [span for _, span in problem.rulebook.bounds(values) if span.low > 0]


def feasible(problem: Problem, plan: Plan) -> Plan | None:
    """The plan with the nearest dwell times that keep the rules, if there are any."""
    constraints = dwell_constraints(problem, plan.sequence)
    dwell = None if constraints is None else constraints.nearest(plan.dwell)
    return None if dwell is None else plan.retimed(dwell)


def thinned(problem: Problem, plan: Plan) -> Plan:
    """Make a plan keep minimum dwell times, by dropping its shortest modes while it must."""
    while (result := feasible(problem, plan)) is None:
        plan = plan.without(np.arange(len(plan.dwell)) == plan.dwell.argmin())
    return result


def slivers(problem: Problem, plan: Plan) -> np.ndarray:
    """Which modes have shrunk to nothing."""
    return plan.dwell < _SLIVER * problem.time_scale


def without_slivers(problem: Problem, plan: Plan) -> Plan | None:
    """The plan less the modes that have shrunk to nothing, if there are any and the rules agree."""
    empty = slivers(problem, plan)
    return feasible(problem, plan.without(empty)) if empty.any() else None
