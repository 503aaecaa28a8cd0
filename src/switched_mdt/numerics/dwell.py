"""The dwell times that the rules leave to one sequence, as linear constraints."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import daqp
import numpy as np

from ..basics.checks import Array
from ..basics.tolerances import SHORTEST_MODE, TIME_TOLERANCE
from ..errors import SolveError
from ..model.grid import Cells
from ..model.limits import Span
from ..model.problem import NominalProblem
from .periods import period_spans
from .plan import Plan, edges_of
from .snapping import snapped

# Well inside the gate's tolerance, since one stay is the difference of two corrected times.
_SLACK = 0.01 * TIME_TOLERANCE
# A mode this short is only held open by its lower bound.
_SLIVER = 10 * SHORTEST_MODE
# The first placement in windows fails only under rules over groups, and then a near one will do.
_MAX_PLACEMENTS = 8


def span_matrix(spans: Sequence[Span], modes: int, turn: int | None = None) -> Array:
    """A row for each span, with ones at its modes. A negative start counts back from `turn`."""
    ends = np.array([(span.first, span.stop) for span in spans]).reshape(-1, 2)
    positions = np.arange(modes)
    inside = (ends[:, :1] <= positions) & (positions < ends[:, 1:])
    if turn is not None:
        inside |= (ends[:, :1] + turn <= positions) & (positions < turn)
    return inside.astype(float)


@dataclass(frozen=True)
class DwellConstraints:
    """The `spans` bound sums of dwell times, and all of them add up to `end_time`.

    With a `free_end`, the last of the `modes` is no mode of the plan. It only fills the time up to
    the latest end, so the plan's end is one more switching time.
    """

    spans: Sequence[Span]
    modes: int
    end_time: float
    free_end: bool = False
    cells: Cells | None = None

    @property
    def _plan_modes(self) -> int:
        return self.modes - 1 if self.free_end else self.modes

    @cached_property
    def on_switches(self) -> tuple[Array, Array, Array]:
        """``low <= matrix @ switching times <= high``, in which form (5d) holds by itself."""
        wraps = any(span.first < 0 for span in self.spans)
        sums = span_matrix(self.spans, self.modes, self._plan_modes if wraps else None)
        low, high = np.array([(span.low, span.high) for span in self.spans]).T
        offset = sums[:, -1] * self.end_time
        return sums[:, :-1] - sums[:, 1:], low - offset, high - offset

    def switch_bounds(self) -> tuple[Array, Array]:
        """How early and how late each switch may be, by the rows that involve it alone."""
        matrix, low, high = self.on_switches
        earliest = np.zeros(self.modes - 1)
        latest = np.full(self.modes - 1, self.end_time)
        rows, switches = np.nonzero(matrix * (np.count_nonzero(matrix, axis=1) == 1)[:, None])
        ends = np.array([low[rows], high[rows]]) / matrix[rows, switches]
        np.maximum.at(earliest, switches, ends.min(axis=0))
        np.minimum.at(latest, switches, ends.max(axis=0))
        return earliest, latest

    def filled(self, dwell: Array) -> Array:
        """A plan's dwell times, with one for each of the `modes`."""
        return np.append(dwell, max(self.end_time - dwell.sum(), 0.0)) if self.free_end else dwell

    def within(self, windows: Sequence[Sequence[float]]) -> "DwellConstraints":
        """These constraints, with each mode kept inside its window (from, until)."""
        windows = [*windows, (0.0, self.end_time)][: self.modes]
        pairs = enumerate(itertools.pairwise(windows), 1)
        spans = [
            Span(0, k, opens, closes)
            for k, ((_, closes), (opens, _)) in pairs
            if opens > 0 or closes < self.end_time
        ]
        return replace(self, spans=[*self.spans, *spans])

    def nearest(self, dwell: Array) -> Array | None:
        """The feasible dwell times whose switching times are nearest, or None if there are none."""
        if self.cells:
            edges = snapped(self.cells, self.spans, edges_of(dwell) * self.end_time / dwell.sum())
            return None if edges is None else np.diff(edges)
        (matrix, low, high), dwell = self.on_switches, self.filled(dwell)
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
        return dwell_of(switches * self.end_time, self.end_time)[: self._plan_modes]


def dwell_of(switches: Array, end_time: float) -> Array:
    """The dwell times between the given switching times."""
    edges = np.empty(len(switches) + 2)
    edges[0], edges[1:-1], edges[-1] = 0.0, switches, end_time
    return np.maximum(edges[1:] - edges[:-1], 0.0)


def constrain(
    problem: NominalProblem, sequence: Sequence[int], dwell: Array
) -> tuple[DwellConstraints, Array] | None:
    """The constraints on a schedule, and the nearest dwell times that keep them, if any do.

    Where values are not always available, each mode gets the nearest window that is possible.
    Where starts are counted by period, each gets the nearest period with room.
    No times are moved for `TimeOn`, so a schedule that breaks it has none.
    """
    if (rules := rule_constraints(problem, sequence)) is None:
        return None
    book, values = problem.rulebook, [problem.values[v] for v in sequence]
    if book.quotas:
        if (in_periods := period_spans(book, values, edges_of(dwell))) is None:
            return None
        rules = replace(rules, spans=[*rules.spans, *in_periods])
    choices: Iterable[DwellConstraints] = [rules]
    if book.windows:
        windows = [book.windows_of(value) for value in values]
        if rules.free_end:
            windows.append(np.array([[0.0, rules.end_time]]))
        placements = itertools.islice(
            _placements(rules, windows, rules.filled(dwell)), _MAX_PLACEMENTS
        )
        choices = map(rules.within, placements)
    for constraints in choices:
        if (nearest := constraints.nearest(dwell)) is None:
            continue
        if not (book.duties and any(book.missed_duties(values, edges_of(nearest)))):
            return constraints, nearest
    return None


def dwell_constraints(problem: NominalProblem, plan: Plan) -> DwellConstraints | None:
    """The constraints of `constrain` alone."""
    if not (problem.rulebook.windows or problem.rulebook.quotas):
        return rule_constraints(problem, plan.sequence)
    found = constrain(problem, plan.sequence, plan.dwell)
    return found[0] if found else None


class _Placed(NamedTuple):
    """Windows for the first modes, and how early and how late the next mode can then begin."""

    windows: list[list[float]]
    soonest: float
    latest: float


def _placements(
    rules: DwellConstraints, windows: list[Array], dwell: Array
) -> Iterator[list[list[float]]]:
    """A window for each mode that the bounds on single modes allow, by a depth-first search.

    Each mode tries first the window that overlaps most with where `dwell` has it.
    """
    edges = edges_of(dwell) * rules.end_time / dwell.sum()
    slack = _SLACK * rules.end_time
    stack, explored = [_Placed([], 0.0, 0.0)], set[tuple[int, float, float]]()
    while stack:
        chosen, soonest, latest = stack.pop()
        if (k := len(chosen)) == rules.modes:
            if latest >= rules.end_time - slack:
                yield chosen
            continue
        # Other windows that leave the next mode the same times have the same outcome.
        if (k, soonest, latest) in explored:
            continue
        explored.add((k, soonest, latest))
        overlaps = np.minimum(windows[k][:, 1], edges[k + 1]) - np.maximum(
            windows[k][:, 0], edges[k]
        )
        for opens, closes in windows[k][np.argsort(overlaps)].tolist():
            begins = max(soonest, opens)
            first_end = begins + rules.spans[k].low
            last_end = min(latest + rules.spans[k].high, closes)
            if begins <= latest + slack and first_end <= last_end + slack:
                stack.append(_Placed([*chosen, [opens, closes]], first_end, last_end))


def rule_constraints(problem: NominalProblem, sequence: Sequence[int]) -> DwellConstraints | None:
    """(5e) and its like, with the single modes first. None if the rules refuse the sequence."""
    book, modes = problem.rulebook, len(sequence)
    values = [problem.values[v] for v in sequence]
    if not book.allows(values) or not book.may_begin_with(values[0]):
        return None
    limits = {(k, k + 1): (SHORTEST_MODE * problem.time_scale, np.inf) for k in range(modes)}
    for _, (first, stop, low, high) in book.bounds(values):
        if first < stop:
            least, most = limits.get((first, stop), (low, high))
            limits[first, stop] = max(least, low), min(most, high)
        elif low > 0:
            return None
    spans = [Span(*ends, *bounds) for ends, bounds in limits.items()]
    if not problem.has_free_end:
        return DwellConstraints(spans, modes, book.latest_end, cells=book.cells)
    spans.insert(modes, Span(modes, modes + 1, 0.0, book.latest_end - book.earliest_end))
    return DwellConstraints(spans, modes + 1, book.latest_end, free_end=True)


def minimum_stays(problem: NominalProblem, sequence: Sequence[int]) -> list[Span]:
    """The segments of a sequence, each with its Δ as ``low``."""
    values = [problem.values[v] for v in sequence]
    return [span for _, span in problem.rulebook.bounds(values) if span.low > 0]


def feasible(problem: NominalProblem, plan: Plan) -> Plan | None:
    """The plan with the nearest dwell times that keep the rules, if there are any."""
    found = constrain(problem, plan.sequence, plan.dwell)
    return plan.retimed(found[1]) if found else None


def thinned(problem: NominalProblem, plan: Plan) -> Plan:
    """Make a plan keep minimum dwell times, by dropping its shortest modes while it must."""
    while (result := feasible(problem, plan)) is None:
        if len(plan.dwell) == 1:
            raise SolveError("Found no schedule that keeps the rules. Try another master or start.")
        plan = plan.without(np.arange(len(plan.dwell)) == plan.dwell.argmin())
    return result


def slivers(problem: NominalProblem, plan: Plan) -> np.ndarray:
    """Which modes have shrunk to nothing."""
    return plan.dwell < (SHORTEST_MODE if problem.rulebook.cells else _SLIVER) * problem.time_scale


def without_slivers(problem: NominalProblem, plan: Plan) -> Plan | None:
    """The plan less the modes that have shrunk to nothing, if there are any and the rules agree."""
    empty = slivers(problem, plan)
    return feasible(problem, plan.without(empty)) if empty.any() else None
