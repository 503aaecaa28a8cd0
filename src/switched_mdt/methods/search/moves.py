"""The changes that the search tries on a schedule, ranked by the mode-insertion gradient."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import Array
from ...model.problem import Problem
from ...model.rules import MinDwell
from ...model.schedule import merged
from ...numerics.buffers import Batch
from ...numerics.plan import Plan, edges_of
from ...numerics.single.shooting import Rollout, SingleShooting

#: A value to hold from one time to another.
Stroke = tuple[int, float, float]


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
        tiny = 1e-9 * edges[-1]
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

    def __init__(self, shooting: SingleShooting, rollout: Rollout) -> None:
        problem = shooting.request.problem
        rates = problem.plant.cached("rates", lambda: Batch(problem.plant.rates))
        weights = np.column_stack([shooting.adjoints(rollout), np.ones(len(rollout.x))])
        given = np.concatenate([rollout.rows, rollout.rows[-1:]])
        clock = np.column_stack([problem.start_time + rollout.points, given[:, -1]])
        hamiltonians = np.column_stack(
            [
                (rates(np.full(len(clock), v), clock, rollout.x, given[:, 2:-1])[0] * weights).sum(
                    1
                )
                for v in range(len(problem.values))
            ]
        )
        steps = (hamiltonians[1:] + hamiltonians[:-1]) / 2 * rollout.rows[:, 1:2]
        steps = np.nan_to_num(
            steps - steps[np.arange(len(steps)), rollout.values, None], posinf=0, neginf=0
        )
        self._times = rollout.points
        self._totals = np.concatenate([np.zeros_like(steps[:1]), steps.cumsum(axis=0)]).T.copy()

    def over(self, value: int, start: Array | float, stop: Array | float) -> Array:
        totals = self._totals[value]
        return np.asarray(
            np.interp(stop, self._times, totals) - np.interp(start, self._times, totals)
        )


def shortest_stays(problem: Problem) -> list[float]:
    """How long a stay in each value may have to be, under any rule that concerns it."""
    rules = [rule for rule in problem.rulebook.rules if isinstance(rule, MinDwell)]
    return [
        max((rule.duration for rule in rules if value in rule.values), default=0.0)
        for value in problem.values
    ]


def ranked_moves(problem: Problem, plan: Plan, gradient: Gradient) -> list[Move]:
    """Every move, those with the best first-order change in cost first."""
    moves = [*_replacements(problem, plan), *_insertions(problem, plan, gradient)]
    return sorted(moves, key=lambda move: float(sum(gradient.over(*s) for s in move.strokes)))


def _move(plan: Plan, k: int, strokes: Sequence[Stroke], replaced: int) -> Move:
    """The move that paints over `replaced` modes from mode k on."""
    # A power of 2, so that schedules with a mode more or less share their clock.
    tick = plan.dwell.sum() / 2 ** len(plan.dwell).bit_length()
    around = plan.sequence[max(k - 2, 0) : k + 3]
    place = replaced, tuple(s[0] for s in strokes), around, round(strokes[0][1] / tick / 2)
    return Move(tuple(strokes), not replaced, place)


def _replacements(problem: Problem, plan: Plan) -> Iterator[Move]:
    """Remove one mode or two, give one another value, or swap two."""
    sequence, edges, modes = plan.sequence, edges_of(plan.dwell).tolist(), len(plan.sequence)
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


def _insertions(problem: Problem, plan: Plan, gradient: Gradient) -> Iterator[Move]:
    """Insert one mode or two, at a switch or where the gradient within a mode is least."""
    sequence, edges, count = plan.sequence, edges_of(plan.dwell), len(problem.values)
    lengths = np.maximum(shortest_stays(problem), 0.1 * plan.dwell.mean())
    singles = [(v,) for v in range(count)]
    # Pairs grow with the square of the values, so only a few values get them.
    pairs = list(itertools.permutations(range(count), 2)) if count <= 8 else []

    def strokes(values: tuple[int, ...], centre: Array | float) -> list[tuple[int, Array, Array]]:
        ends = edges_of(lengths[list(values)])
        ends -= ends[-1] / 2
        return [(v, centre + ends[i], centre + ends[i + 1]) for i, v in enumerate(values)]

    def move(k: int, values: tuple[int, ...], centre: float) -> Move:
        return _move(plan, k, [(v, float(a), float(b)) for v, a, b in strokes(values, centre)], 0)

    for k, edge in enumerate(edges):
        left, right = sequence[max(k - 1, 0) : k], sequence[k : k + 1]
        for values in singles + pairs:
            if values[:1] != left and values[-1:] != right:
                yield move(k, values, edge)
    for k, held in enumerate(sequence):
        for values in singles + pairs:
            length = lengths[list(values)].sum()
            # A mode much too short to split would shove the whole schedule aside.
            if held in values or plan.dwell[k] < 0.6 * (length + lengths[held]):
                continue
            inset = min(lengths[held] + length / 2, plan.dwell[k] / 2)
            centres = np.linspace(edges[k] + inset, edges[k + 1] - inset, 25)
            scores = np.sum([gradient.over(*s) for s in strokes(values, centres)], axis=0)
            padded = np.pad(scores, 1, constant_values=np.inf)
            dips = np.flatnonzero((scores < padded[:-2]) & (scores <= padded[2:]))
            for centre in centres[dips[np.argsort(scores[dips])[:3]]]:
                yield move(k, values, centre)
