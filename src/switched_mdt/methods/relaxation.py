"""The relaxed problem as CIA, the search and `relax` use it: its grid, its solve and its cost."""

import contextlib

import numpy as np

from ..errors import SolveError
from ..model.rules import MaxDwell, MinDwell
from ..model.tolerances import SAME_TIME
from ..numerics.request import DEFAULT_NODES, Request
from ..numerics.simulation import integrate
from ..numerics.tolerances import NEGLIGIBLE_COST
from ..paper.cia import Relaxed, relax

# A rounding needs a few intervals to a dwell time, and RK4 a few to each barely stable step.
_PER_DWELL_TIME, _PER_STABLE_STEP = 4, 3
# Beyond this many, IPOPT and the rounding take longer than their answer is worth.
_MOST_NODES = 1000
# An optimum below this share of the usual cost has lost most of its digits to IPOPT's tolerance.
_MUCH_CHEAPER = 1e-4
# A simulation that costs this share more than the solver's trajectory has drifted off it.
_DRIFTED = 0.1


def default_nodes(request: Request) -> int:
    """200 intervals; up to 1,000 if short dwell rules or fast dynamics call for more."""
    problem = request.problem
    rules = [rule for rule in problem.rulebook.rules if isinstance(rule, MinDwell | MaxDwell)]
    shortest = min((rule.duration for rule in rules), default=problem.horizon)
    for_rules = np.ceil(_PER_DWELL_TIME * problem.horizon / shortest - SAME_TIME)
    wanted = max(for_rules, _PER_STABLE_STEP * request.stable_steps)
    return int(np.clip(wanted, DEFAULT_NODES, _MOST_NODES))


def solve_relaxed(request: Request, nodes: int) -> Relaxed:
    """A local solution."""
    usual = request.scales.cost
    relaxed = relax(request, nodes, usual)
    # On an unstable plant every probe runs away, and the usual cost is far too large.
    if relaxed.status == "converged" and 0 < abs(relaxed.objective) < _MUCH_CHEAPER * usual:
        return relax(request, nodes, max(abs(relaxed.objective), NEGLIGIBLE_COST * usual))
    return relaxed


def relaxed_cost(request: Request, relaxed: Relaxed) -> tuple[float, bool]:
    """The cost, and whether it is that of an accurate simulation.

    An unstable plant drifts off the solver's trajectory in open loop. If the solver converged and
    the simulation ends far from it for that reason, its own objective is the better figure.
    """
    cost = np.inf
    with contextlib.suppress(SolveError):
        pieces, sizes = relaxed.pieces, request.scales.sizes
        cost = integrate(request.problem, pieces, samples=1, sizes=sizes).cost
    drifted = cost - relaxed.objective > _DRIFTED * abs(relaxed.objective)
    return (relaxed.objective, False) if drifted and relaxed.status == "converged" else (cost, True)
