"""Solve one lattice: as the problem is stated, or so that the estimate errs on the low side.

A limit's price spreads to its neighbours on a lattice, and hides the schedules that only just keep
it. A limit that is moved out, and priced lower, shows those, and can only lower the optimum.
"""

from collections.abc import Callable

import numpy as np
from tqdm import tqdm

from ...errors import SolveError
from ...model.problem import Problem
from ...numerics.plan import edges_of
from ...numerics.request import Request
from .bellman import ForwardPass, Lattice, ValueFunction
from .flow import Flow

# The rest of the time is for the polish.
_LATTICE_SHARE = 0.85
# A limit is moved out by so many cells.
_GIVE = 3.0
# Its price is lowered by this factor at a time.
_PRICE_STEP = 4
# A limit that is kept at this share of its price does not bind.
_LEAST_SHARE = 1e-6
# Whether a pass keeps the limits is seen in so many steps.
_STEPS = 200
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"


def has_limits(problem: Problem) -> bool:
    return problem.constrained or problem.plant.has_soft


def solve_lattice(
    request: Request, flow: Flow, lattice: Lattice, spent: Callable[[], float]
) -> ForwardPass | None:
    """None if time runs out. Only one table is in memory at a time."""
    function = ValueFunction(request.problem, flow, lattice)
    text, ticks = f"dp on {lattice.points} points a state", len(lattice.ticks) - 1
    steps = tqdm(
        function.work_backward(), text, ticks, disable=not request.verbose, bar_format=_BAR
    )
    return function.run_forward() if all(spent() < _LATTICE_SHARE for _ in steps) else None


def solve_widely(
    request: Request, known: ForwardPass, spent: Callable[[], float], share: float = 1.0
) -> ForwardPass | None:
    """On the lattice of `known`, which spans all that the plant can reach, with loose limits."""
    try:
        return solve_lattice(request, _loose(request, known.lattice, share), known.lattice, spent)
    except SolveError:
        # So coarse a lattice may steer an unstable plant to infinity. It then tells nothing.
        return known._replace(estimate=np.nan)


def loose_passes(
    request: Request, wide: ForwardPass, fine: Lattice, spent: Callable[[], float]
) -> list[ForwardPass | None]:
    """The `wide` pass on as many points as `fine`, and at a price that is worth paying.

    Moving a limit is enough with one state. With more, an error in one makes another drift.
    """
    finer = solve_widely(request, wide._replace(lattice=fine._replace(box=wide.lattice.box)), spent)
    if request.problem.plant.nx == 1:
        return [finer]
    full, free = _loose(request, wide.lattice, 1.0), _loose(request, wide.lattice, 0.0)
    share, found = 1.0, wide
    while share > _LEAST_SHARE and np.isclose(_cost(full, found), _cost(free, found), atol=0):
        share /= _PRICE_STEP
        if not (cheaper := solve_widely(request, wide, spent, share)):
            return [finer, None]
        found = cheaper
    return [finer, found]


def _loose(request: Request, lattice: Lattice, share: float) -> Flow:
    give = _GIVE * np.ptp(lattice.box, axis=0) / (lattice.points - 1)
    return Flow(request, give=give if has_limits(request.problem) else None, share=share)


def _cost(flow: Flow, forward: ForwardPass) -> float:
    """Of its holds under another flow, without switching costs."""
    edges, x = edges_of(forward.dwell), forward.states[..., None]
    holds = zip(forward.sequence, x, edges, edges[1:], strict=False)
    running = sum(flow.hold(*hold, edges[-1] / _STEPS)[1][0] for hold in holds)
    return float(running + flow.at_end(forward.sequence[-1], x[-1])[0])
