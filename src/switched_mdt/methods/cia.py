"""Combinatorial integral approximation as a method."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..model import checks
from ..model.options import checked_init
from ..model.problem import Problem
from ..numerics.rounding.exact import PROOF_TIME, round_exactly
from ..numerics.rounding.pycombina import by_pycombina, import_pycombina
from ..numerics.rounding.task import Rounding, Task
from ..paper.cia import approximate
from .base import FREE_END, Method, Proposal, Request
from .relaxation import converged_cost, default_nodes, solve_relaxed
from .sto import finish

# Each step's share of the time that is left when it begins.
_RELAXATION_SHARE, _ROUNDING_SHARE = 0.7, 0.8


@checked_init
@dataclass(frozen=True)
class CIA(Method):
    """The paper's baseline. Switching times stay on a uniform grid of ``nodes`` intervals.

    Parameters
    ----------
    rounding
        ``"exact"`` is the package's own `round_cia`. ``"pycombina"`` is the paper's choice, and
        must be installed separately. pycombina may end on a mode shorter than the minimum dwell
        time; such a solution is let through with ``short_last_mode`` set.
    """

    rounding: str = "exact"

    name = "cia"
    honours = frozenset({"MinDwell", FREE_END})

    def __post_init__(self) -> None:
        checks.choice("rounding", self.rounding, ("exact", "pycombina"))

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.rounding == "pycombina":
            import_pycombina()

    def fixed_steps(self, nodes: int | None) -> int | None:
        return nodes

    def propose(self, request: Request) -> Proposal:
        budget, nodes = request.budget, request.nodes or default_nodes(request)

        def round_weights(task: Task) -> Rounding:
            if self.rounding == "pycombina":
                return by_pycombina(task, budget)
            with budget.allowing(min(_ROUNDING_SHARE * budget.remaining, PROOF_TIME)):
                return round_exactly(task, budget)

        with budget.share(_RELAXATION_SHARE):
            relaxed = solve_relaxed(request, nodes)
        solve_controls = partial(finish, replace(request, nodes=nodes), keep_times=True)
        rounded, rounding = approximate(request, relaxed, round_weights, solve_controls)
        if relaxed.status != "converged":
            status = relaxed.status.replace("infeasible", "stalled")
        elif not rounding.proven:
            status = "time_limit" if np.isfinite(budget.remaining) else "iteration_limit"
        else:
            status = rounded.status
        bound = converged_cost(request, relaxed)
        stats = {"nodes": nodes, "eta": rounding.eta, "relaxed_cost": bound}
        return Proposal(rounded.pieces, status, stats, short_last_mode=self.rounding == "pycombina")
