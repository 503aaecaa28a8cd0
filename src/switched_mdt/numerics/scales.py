"""The typical size of everything in a problem, so that the solvers work free of units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array

# The paper's problems have horizons and costs of about this size, and its settings presume that.
_PAPER_SIZE = 10


class Units(NamedTuple):
    """The units of time and cost in which a solver works, and ISTO's settings are meant."""

    time: float
    cost: float


@dataclass(frozen=True)
class Scales:
    """Positive magnitudes. `fastest_rate` is the Jacobian's typical spectral radius.

    `root_widths` has a row for each value, with a small width for each root whose argument is
    seen to reach 0, and 0 for the others. `kink_widths` has a small width for each kink.

    `flat` marks the controls in which the model has no slope midway between their bounds, though
    it has one elsewhere. `first_controls` is where solvers begin: midway, or off a flat spot.
    `best_hold` is the value that costs least when held throughout, with roughly that cost.
    `held_costs` are those of all the constant inputs that were tried.
    """

    time: float
    states: Array
    controls: Array
    first_controls: Array
    flat: np.ndarray
    cost: float
    path: Array
    terminal: Array
    best_hold: tuple[int, float]
    held_costs: Array
    fastest_rate: float
    root_widths: Array
    kink_widths: Array
    #: Where a programme asks for it, the time over which the model's jumps are rounded off.
    jump_width: float = 0.0

    @property
    def sizes(self) -> Array:
        return np.append(self.states, self.cost)

    @property
    def rounds_off(self) -> bool:
        """Whether IPOPT and Bonmin see roots or kinks rounded off."""
        return bool(self.root_widths.any() or self.kink_widths.any())

    @property
    def natural_units(self) -> Units:
        """The units in which the problem has the size of the paper's."""
        return Units(self.time / _PAPER_SIZE, self.cost / _PAPER_SIZE)
