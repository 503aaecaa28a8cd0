"""A schedule with its controls, in the form that the optimisers change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.checks import Array, Indices
from ..model.schedule import merged
from ..model.tolerances import ROUNDING_ERROR
from .simulation import Pieces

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
    initial state, if it was chosen.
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
    def of(pieces: Pieces) -> "Plan":
        """A plan with a mode for each piece."""
        counts = np.ones(len(pieces.values), int)
        return Plan(
            tuple(pieces.values.tolist()),
            np.diff(pieces.edges),
            counts,
            pieces.controls,
            x0=pieces.x0,
        )

    @staticmethod
    def cut(
        sequence: Sequence[int], dwell: Array, piece_modes: Indices, lengths: Array, controls: Array
    ) -> "Plan":
        """A plan whose pieces belong to the given modes, in proportion to `lengths`."""
        lengths = np.maximum(lengths, ROUNDING_ERROR * dwell.sum())
        shares = lengths / np.bincount(piece_modes, lengths)[piece_modes]
        return Plan(tuple(sequence), dwell, np.bincount(piece_modes), controls, shares)

    @cached_property
    def piece_shares(self) -> Array:
        return 1 / self.counts[self.piece_modes] if self.uneven is None else self.uneven

    @cached_property
    def piece_modes(self) -> Indices:
        return np.repeat(np.arange(len(self.sequence)), self.counts)

    @cached_property
    def pieces(self) -> Pieces:
        modes = self.piece_modes
        # Counted from each mode's own start, so that rounding errors do not add up.
        before = edges_of(self.piece_shares)[:-1]
        share = before - before[self.counts.cumsum() - self.counts][modes]
        starts = edges_of(self.dwell)
        edges = np.append(starts[modes] + share * self.dwell[modes], starts[-1])
        return Pieces(edges, np.array(self.sequence)[modes], self.controls, self.x0)

    def edge_matrix(self) -> Array:
        """The edges of the pieces as a linear function of the dwell times."""
        lengths = np.zeros((len(self.piece_modes) + 1, len(self.sequence)))
        lengths[1 + np.arange(len(self.piece_modes)), self.piece_modes] = self.piece_shares
        return np.asarray(np.cumsum(lengths, axis=0))

    def rescheduled(self, sequence: Sequence[int], dwell: Array, nodes: int) -> "Plan":
        """Another schedule on `nodes` pieces, with the controls that this plan has then."""
        return plan_from(self.pieces, sequence, dwell, nodes)

    def regridded(self, nodes: int) -> "Plan":
        return self.rescheduled(self.sequence, self.dwell, nodes)

    def joined(self, nodes: int) -> "Plan":
        """The plan on `nodes` pieces, with equal neighbours merged."""
        return self.rescheduled(*merged(self.sequence, self.dwell), nodes)

    def without(self, dropped: np.ndarray) -> "Plan":
        """The plan without the modes marked in `dropped`. Their time is not handed on."""
        kept = ~dropped
        sequence = tuple(np.array(self.sequence)[kept].tolist())
        pieces = kept[self.piece_modes]
        uneven = None if self.uneven is None else self.uneven[pieces]
        return Plan(
            sequence, self.dwell[kept], self.counts[kept], self.controls[pieces], uneven, self.x0
        )

    def retimed(self, dwell: Array) -> "Plan":
        return replace(self, dwell=dwell)


def plan_from(source: Pieces, sequence: Sequence[int], dwell: Array, nodes: int) -> Plan:
    """A plan on `nodes` pieces, whose controls are those of `source` at the pieces' middles."""
    if nodes <= 1 and source.controls.shape[1] == 0:
        return Plan(
            tuple(sequence),
            dwell,
            np.ones(len(dwell), int),
            np.empty((len(dwell), 0)),
            x0=source.x0,
        )
    counts = spread(dwell, nodes)
    lengths = np.repeat(dwell / counts, counts)
    rows = np.searchsorted(source.edges[1:-1], np.cumsum(lengths) - lengths / 2, side="right")
    return Plan(tuple(sequence), dwell, counts, source.controls[rows], x0=source.x0)
