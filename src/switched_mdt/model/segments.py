"""The segment logic lives in `switched_mdt.paper.segments`. Programs import it from here too."""

from ..paper.segments import (
    Inequality,
    Segment,
    activation,
    describe,
    inequalities,
    segments,
    subsequences,
    supersets,
)

__all__ = [
    "Inequality",
    "Segment",
    "activation",
    "describe",
    "inequalities",
    "segments",
    "subsequences",
    "supersets",
]
