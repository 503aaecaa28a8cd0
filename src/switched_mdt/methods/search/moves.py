"""The changes that the search tries on a schedule, ranked by the mode-insertion gradient."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array, Indices
from ...basics.tolerances import SAME_TIME
from ...model.grid import Cells
from ...model.problem import NominalProblem
from ...model.schedule import merged
from ...numerics.plan import Plan, edges_of
from ...numerics.request import Request
from . import settings
from .cost_to_go import every_value, hamiltonians
from .factors import Combinations, Stroke
from .pool import Candidate


class Move(NamedTuple):
    """`strokes` are painted over the schedule. `place` names the same change in similar ones."""

    strokes: tuple[Stroke, ...]
    inserts: bool
    place: Hashable

    def applied(self, plan: Plan) -> tuple[tuple[int, ...], Array]:
        """The new sequence and rough dwell times. A mode that is painted over keeps its turn."""
        edges = edges_of(plan.dwell)
        first, stop = self.strokes[0][1], self.strokes[-1][2]
        # An insertion is made at its centre, and pushes the switches near it aside.
        left, right = [(first + stop) / 2] * 2 if self.inserts else (first, stop)
        tiny = SAME_TIME * edges[-1]
        before = int(edges[:-1].searchsorted(left - tiny))
        after = int(edges[1:].searchsorted(right + tiny, side="right"))
        sequence = [*plan.sequence[:before], *(s[0] for s in self.strokes), *plan.sequence[after:]]
        starts = [
            *np.minimum(edges[:before], first),
            *(s[1] for s in self.strokes),
            *np.maximum(edges[after:-1], stop),
        ]
        return merged(sequence, np.diff(np.clip([*starts, edges[-1]], 0, edges[-1])))


class Gradient:
    """The first-order change in cost from holding another value over an interval.

    Its rate is H(v) − H(the value in force), with the Hamiltonian H = L + λ·f.
    """

    def __init__(self, request: Request, candidate: Candidate) -> None:
        plan, (times, states, adjoints) = candidate.plan, candidate.trajectory()
        middles = (times[:-1] + times[1:]) / 2
        piece = plan.edges[1:-1].searchsorted(middles)
        states, adjoints = (states[:-1] + states[1:]) / 2, (adjoints[:-1] + adjoints[1:]) / 2
        controls = plan.controls[piece, None].repeat(len(request.problem.values), axis=1)
        rates = hamiltonians(every_value(request, middles, states, controls), adjoints)
        changes = rates - rates[plan.values[piece], np.arange(len(piece))]
        changes = np.nan_to_num(changes * np.diff(times), posinf=0, neginf=0)
        self._times, self._penalty = times, candidate.penalty if candidate.excess else 0.0
        self._totals = np.pad(changes.cumsum(axis=1), [(0, 0), (1, 0)])

    def over(self, values: Indices | int, start: Array, stop: Array) -> Array:
        return self._total(values, stop) - self._total(values, start)

    def bounded(self, changes: Array) -> Array:
        """A move can do no more than remove the violation. What goes beyond that overshoots."""
        return np.abs(changes + self._penalty) - self._penalty if self._penalty else changes

    def _total(self, values: Indices | int, times: Array) -> Array:
        position = np.interp(times, self._times, np.arange(len(self._times)))
        left = np.minimum(position.astype(int), len(self._times) - 2)
        before, after = self._totals[values, left], self._totals[values, left + 1]
        return before + (position - left) * (after - before)


def ranked_moves(request: Request, candidate: Candidate) -> list[tuple[float, Move]]:
    """Every move with its first-order change in cost, the best first."""
    problem = request.problem
    plan = candidate.plan
    gradient = Gradient(request, candidate)
    combinations, moves = Combinations(problem), []
    if combinations.count:
        middles = edges_of(plan.dwell)[1:-1]
        moves += [
            _move(plan, int(middles.searchsorted(s[0][1])), s, 1)
            for s in combinations.changes(plan)
        ]
    # A change of the whole value seldom keeps several clocks, so it is for few values or none.
    if len(problem.values) <= settings.PAIRED_VALUES or not any(map(any, combinations.least)):
        moves += [*_replacements(problem, plan), *_insertions(problem, plan, gradient)]
    if cells := problem.rulebook.cells:
        moves += _shifts(plan, cells)
    request.budget.spend(settings.ATTEMPT_WORK * len(moves))
    if problem.rulebook.windows:
        moves += _window_fills(problem, plan)
        moves = [move for move in moves if all(_may_hold(problem, *s) for s in move.strokes)]
    if not moves:
        return []
    owners = [k for k, move in enumerate(moves) for _ in move.strokes]
    values, starts, stops = map(np.array, zip(*(s for m in moves for s in m.strokes), strict=True))
    changes = gradient.bounded(
        np.bincount(owners, gradient.over(values, starts, stops)).astype(float)
    )
    if problem.switch_fees.any():
        fees = [problem.fees_along(move.applied(plan)[0]) for move in moves]
        changes = changes + np.array(fees) - candidate.fees
    return [(float(changes[k]), moves[k]) for k in np.argsort(changes, kind="stable")]


def _may_hold(problem: NominalProblem, value: int, start: float, stop: float) -> bool:
    """Whether the value is available at some time of the stroke. The solve moves it inside."""
    opens, closes = problem.rulebook.windows_of(problem.values[value]).T
    return bool(((opens < stop) & (closes > start)).any())


def _window_fills(problem: NominalProblem, plan: Plan) -> Iterator[Move]:
    """Hold a value for the whole of one of its windows."""
    edges = edges_of(plan.dwell)
    for value, windows in problem.rulebook.windows.items():
        for opens, closes in windows.tolist():
            if opens >= edges[-1]:
                continue
            k = int(edges[1:-1].searchsorted(opens))
            yield _move(plan, k, [(problem.values.index(value), opens, min(closes, edges[-1]))], 1)


def _move(plan: Plan, k: int, strokes: Sequence[Stroke], replaced: int) -> Move:
    """The move that paints over `replaced` modes from mode k on."""
    # A power of 2, so that schedules with a mode more or less share their clock.
    tick = plan.dwell.sum() / 2 ** len(plan.dwell).bit_length()
    around = plan.sequence[max(k - 2, 0) : k + 3]
    place = replaced, tuple(s[0] for s in strokes), around, round(strokes[0][1] / tick / 2)
    return Move(tuple(strokes), not replaced, place)


def _shifts(plan: Plan, cells: Cells) -> Iterator[Move]:
    """Move one switch, or two in a row, by 1, 2, 4 or more cells, as no solve will."""
    sequence, ticks = plan.sequence, cells.ticks.tolist()
    at = cells.nearest(edges_of(plan.dwell)).tolist()

    def move(first: int, stop: int, steps: tuple[int, ...]) -> Iterator[Move]:
        """The switches from `first` to `stop` take these steps, if all their modes survive."""
        edges = [at[first - 1], *np.add(at[first:stop], steps).tolist(), at[stop]]
        if all(a < b for a, b in itertools.pairwise(edges)):
            pairs = zip(sequence[first - 1 : stop], itertools.pairwise(edges), strict=True)
            strokes = tuple((value, ticks[a], ticks[b]) for value, (a, b) in pairs)
            yield Move(strokes, False, (at[first], steps))

    sizes = [sign * 2**power for power in range(len(ticks).bit_length()) for sign in (1, -1)]
    for k, size in itertools.product(range(1, len(sequence)), sizes):
        yield from move(k, k + 1, (size,))
        if k + 1 < len(sequence):
            yield from move(k, k + 2, (size, size))


def _replacements(problem: NominalProblem, plan: Plan) -> Iterator[Move]:
    """Remove one mode or two, give one another value, or swap two."""
    sequence = plan.sequence
    edges = edges_of(plan.dwell).tolist()
    modes = len(plan.sequence)
    for k in range(modes):
        start, stop = edges[k : k + 2]
        for value in range(len(problem.values)):
            if value != sequence[k]:
                yield _move(plan, k, [(value, start, stop)], 1)
        if k + 1 == modes:
            continue
        end = edges[k + 2]
        turn = start + (end - stop)
        yield _move(plan, k, [(sequence[k + 1], start, turn), (sequence[k], turn, end)], 2)
        for value in range(len(problem.values)):
            if value not in sequence[k : k + 2]:
                yield _move(plan, k, [(value, start, end)], 2)


def _insertions(problem: NominalProblem, plan: Plan, gradient: Gradient) -> Iterator[Move]:
    """Insert one mode or two, at a switch or where the gradient within a mode is least."""
    sequence = plan.sequence
    edges = edges_of(plan.dwell).tolist()
    count = len(problem.values)
    lengths = np.maximum(
        problem.rulebook.shortest_stays(), settings.SHORTEST_INSERTION * plan.dwell.mean()
    ).tolist()
    singles = [(v,) for v in range(count)]
    pairs = list(itertools.permutations(range(count), 2)) if count <= settings.PAIRED_VALUES else []

    def offsets(values: tuple[int, ...]) -> list[float]:
        """The edges of the inserted modes, from their centre."""
        ends = [0.0, *itertools.accumulate(lengths[v] for v in values)]
        return [end - ends[-1] / 2 for end in ends]

    def move(k: int, values: tuple[int, ...], centre: float) -> Move:
        ends = itertools.pairwise(centre + offset for offset in offsets(values))
        return _move(plan, k, [(v, *both) for v, both in zip(values, ends, strict=True)], 0)

    for k, edge in enumerate(edges):
        left, right = sequence[max(k - 1, 0) : k], sequence[k : k + 1]
        for values in singles + pairs:
            if values[:1] != left and values[-1:] != right:
                yield move(k, values, edge)
    held_lengths = np.array(lengths)[list(sequence)]
    places = np.linspace(0, 1, settings.PLACES_COMPARED)
    for values in singles + pairs:
        ends = offsets(values)
        # A mode much too short to split would shove the whole schedule aside.
        roomy = plan.dwell >= settings.ROOM_TO_SPLIT * (2 * ends[-1] + held_lengths)
        modes = [k for k in np.flatnonzero(roomy).tolist() if sequence[k] not in values]
        if not modes:
            continue
        inset = np.minimum(held_lengths + ends[-1], plan.dwell / 2)[modes, None]
        centres = (
            np.array(edges)[modes, None] + inset + places * (plan.dwell[modes, None] - 2 * inset)
        )
        scores = np.full((len(modes), len(places) + 2), np.inf)
        inner = scores[:, 1:-1]
        inner[:] = sum(
            gradient.over(v, centres + ends[i], centres + ends[i + 1]) for i, v in enumerate(values)
        )
        inner[:] = gradient.bounded(inner)
        dips = np.where((inner < scores[:, :-2]) & (inner <= scores[:, 2:]), inner, np.inf)
        for k, own, where in zip(modes, dips, centres, strict=True):
            for place in own.argsort()[: settings.PLACES_TRIED]:
                if np.isfinite(own[place]):
                    yield move(k, values, float(where[place]))
