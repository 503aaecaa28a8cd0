"""A schedule with its controls, in the form that the optimisers change and the gate simulates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.checks import Array, Indices
from ..basics.options import assign
from ..basics.tolerances import ROUNDING_ERROR
from ..model.grid import Cells
from ..model.problem import NominalProblem
from ..model.schedule import merged

# Settles exact ties in the same way in any unit of time.
_TIE_BIAS = 1e-7


def spread(dwell: Array, nodes: int) -> Indices:
    """Share out `nodes` in proportion to the dwell times, at least one to each mode."""
    spare = max(nodes - len(dwell), 0)
    wanted = np.maximum(dwell / dwell.sum() * nodes - 1, 0) + ROUNDING_ERROR
    running = np.floor(np.cumsum(wanted) / wanted.sum() * spare + 0.5 + _TIE_BIAS).astype(int)
    return 1 + np.diff(running, prepend=0)


def edges_of(dwell: Array) -> Array:
    """The times at which the modes begin, and the end of the last."""
    edges = np.zeros(len(dwell) + 1)
    np.cumsum(dwell, out=edges[1:])
    return edges


@dataclass(frozen=True)
class Plan:
    """Mode k has the value with index ``sequence[k]`` and is cut into ``counts[k]`` pieces.

    `controls` has a row for each piece. The pieces of a mode are equal, unless `uneven` gives each
    one's share of its mode. Neighbours may share a value and modes may be empty. `x0` is the
    initial state, if it was chosen. An index one past the last value stands for the relaxed
    dynamics, whose controls are the weights followed by every value's controls.
    """

    sequence: tuple[int, ...]
    dwell: Array
    counts: Indices
    controls: Array
    uneven: Array | None = None
    x0: Array | None = None

    @staticmethod
    def holding(sequence: Sequence[int], dwell: Array, controls: Array) -> "Plan":
        """A plan with one piece to a mode, and the same controls throughout."""
        modes = len(sequence)
        return Plan(tuple(sequence), dwell, np.ones(modes, int), np.tile(controls, (modes, 1)))

    @staticmethod
    def between(edges: Array, values: Indices, controls: Array, x0: Array | None = None) -> "Plan":
        """A plan with a mode of one piece between each two edges."""
        counts = np.ones(len(values), int)
        plan = Plan(tuple(values.tolist()), np.diff(edges), counts, controls, x0=x0)
        # Adding up the dwell times would move the edges by rounding errors.
        assign(plan, edges=edges, values=values)
        return plan

    @staticmethod
    def mixed(edges: Array, weights: Array, controls: Array, x0: Array | None) -> "Plan":
        """The relaxed dynamics, from each interval's weights and every value's controls."""
        intervals, values = weights.shape
        inputs = np.column_stack([weights, controls.reshape(intervals, -1)])
        return Plan.between(edges, np.full(intervals, values), inputs, x0)

    @cached_property
    def piece_shares(self) -> Array:
        return 1 / self.counts[self.piece_modes] if self.uneven is None else self.uneven

    @cached_property
    def piece_modes(self) -> Indices:
        return np.repeat(np.arange(len(self.sequence)), self.counts)

    @cached_property
    def values(self) -> Indices:
        """The value of each piece."""
        return np.array(self.sequence)[self.piece_modes]

    @cached_property
    def edges(self) -> Array:
        """Where each piece begins, and the end of the last."""
        modes, starts = self.piece_modes, edges_of(self.dwell)
        # Counted from each mode's own start, so that rounding errors do not add up.
        before = edges_of(self.piece_shares)[:-1]
        share = before - before[self.counts.cumsum() - self.counts][modes]
        return np.append(starts[modes] + share * self.dwell[modes], starts[-1])

    def piece_at(self, times: Array) -> Indices:
        return self.edges[1:-1].searchsorted(times, side="right")

    def start(self, problem: NominalProblem) -> Array:
        return problem.x0 if self.x0 is None else self.x0

    def edge_matrix(self) -> Array:
        """The edges of the pieces as a linear function of the dwell times."""
        lengths = np.zeros((len(self.piece_modes) + 1, len(self.sequence)))
        lengths[1 + np.arange(len(self.piece_modes)), self.piece_modes] = self.piece_shares
        return np.asarray(np.cumsum(lengths, axis=0))

    def split(self, times: Array, slack: float) -> "Plan":
        """The same inputs, with an edge where they change, and at `times` over `slack` away."""
        inputs = np.column_stack([self.values, self.controls])
        edges = self.edges[
            np.concatenate([[True], (inputs[1:] != inputs[:-1]).any(axis=1), [True]])
        ]
        times = times[times < edges[-1]]
        edges = np.union1d(
            edges, times[edges.searchsorted(times - slack) == edges.searchsorted(times + slack)]
        )
        parent = self.piece_at(edges[:-1])
        return Plan.between(edges, self.values[parent], self.controls[parent], self.x0)

    def rescheduled(self, sequence: Sequence[int], dwell: Array, nodes: int) -> "Plan":
        """Another schedule on `nodes` pieces, with the controls that this plan has then."""
        if nodes <= 1 and not self.controls.size:
            counts, controls = np.ones(len(dwell), int), np.empty((len(dwell), 0))
        else:
            lengths = np.repeat(dwell / (counts := spread(dwell, nodes)), counts)
            controls = self.controls[self.piece_at(np.cumsum(lengths) - lengths / 2)]
        return Plan(tuple(sequence), dwell, counts, controls, x0=self.x0)

    def on_cells(self, sequence: Sequence[int], dwell: Array, cells: Cells) -> "Plan":
        """As `rescheduled`, for modes that end on ticks. The controls get a piece for each cell."""
        if not self.controls.size:
            return self.rescheduled(sequence, dwell, 1)
        counts, lengths = np.diff(cells.nearest(edges_of(dwell))), np.diff(cells.ticks)
        controls = self.controls[self.piece_at(cells.ticks[:-1] + lengths / 2)]
        shares = lengths / np.repeat(dwell, counts)
        return Plan(tuple(sequence), dwell, counts, controls, shares, self.x0)

    def regridded(self, nodes: int) -> "Plan":
        return self.rescheduled(self.sequence, self.dwell, nodes)

    def joined(self, nodes: int) -> "Plan":
        """The plan on `nodes` pieces, with equal neighbours merged."""
        return self.rescheduled(*merged(self.sequence, self.dwell), nodes)

    def subdivided(self, nodes: int) -> "Plan":
        """The same inputs on `nodes` pieces, if that is more than it has."""
        lengths = np.diff(self.edges)
        parts = spread(lengths, max(nodes, len(lengths)))
        modes = np.repeat(self.piece_modes, parts)
        shares = np.repeat(lengths / parts, parts) / self.dwell[modes]
        controls = np.repeat(self.controls, parts, axis=0)
        return replace(self, counts=np.bincount(modes), controls=controls, uneven=shares)

    def without(self, dropped: np.ndarray) -> "Plan":
        """The plan without the modes marked in `dropped`. Their time is not handed on."""
        kept = ~dropped
        sequence = tuple(np.array(self.sequence)[kept].tolist())
        kept_pieces = kept[self.piece_modes]
        uneven = None if self.uneven is None else self.uneven[kept_pieces]
        controls = self.controls[kept_pieces]
        return Plan(sequence, self.dwell[kept], self.counts[kept], controls, uneven, self.x0)

    def retimed(self, dwell: Array) -> "Plan":
        return replace(self, dwell=dwell)
