"""The least cost of any schedule, and its error, from how far the lattices differ."""

from typing import Any

import numpy as np

from .bellman import ForwardPass
from .box import covers, is_near_edge

# Lattices that differ by this share of the cost do not agree.
_UNRESOLVED = 0.05
_TOO_COARSE = (
    "the lattice does not resolve this problem, so a much better schedule may exist. Give sm.DP "
    "more points or ticks, or a smaller box."
)


def findings(passes: list[ForwardPass], loose: list[ForwardPass], cost: float) -> dict[str, Any]:
    """The statistics, from the passes and the best verified `cost`.

    With constraints, the `loose` passes span all that the plant can reach, and err on the low side.
    """
    wide, fine = passes[1], passes[-1]
    *_, coarse = (forward for forward in passes if forward.lattice.points == wide.lattice.points)
    optimum, slack = min(fine.estimate, cost), _UNRESOLVED * abs(cost)
    errors = [abs(fine.estimate - coarse.estimate), abs(fine.estimate - cost)]
    promised, lost = coarse.estimate - wide.estimate, wide.cost - coarse.cost
    if loose:
        errors += [optimum - low for each in loose for low in (each.estimate, each.cost)]
    elif np.max([promised, lost]) <= slack and not is_near_edge(fine.lattice.box, fine.states):
        # The wide lattice vouches for the box: it steers about as well, and promises little better.
        errors.append(promised)
    elif not covers(fine.lattice.box, wide.lattice.box):
        # Outside the box there is only its word, which may be off by as much as it loses.
        errors.append(optimum - wide.estimate + abs(wide.cost - wide.estimate))
    if not np.isfinite(error := float(np.max(errors))):
        return {"notes": (_TOO_COARSE,)}
    return {
        "optimum": optimum,
        "optimum_error": error,
        "notes": (_TOO_COARSE,) * bool(error > slack),
    }
