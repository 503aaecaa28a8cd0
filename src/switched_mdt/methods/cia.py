"""Combinatorial integral approximation: relax, round, and solve again for the controls."""

from dataclasses import dataclass

import numpy as np

from ..model import checks
from ..model.options import checked_init
from ..model.problem import Problem
from ..numerics.meter import Meter
from ..numerics.plan import Plan, merged
from ..numerics.relaxation import default_nodes, solve_relaxed
from ..numerics.rounding import round_exactly, rounding_task
from ..numerics.rounding_routes import by_pycombina, import_pycombina
from ..numerics.switching_times import polish
from .base import FREE_END, Method, Proposal, Request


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

    def propose(self, request: Request) -> Proposal:
        setup, problem, meter = request.setup, request.problem, request.setup.meter
        nodes = request.nodes or default_nodes(setup)
        with meter.share(0.7):
            relaxed = solve_relaxed(setup, nodes)
        least = problem.rulebook.min_dwells()
        task = rounding_task(relaxed.times, relaxed.weights, least, problem.last_mode)
        if self.rounding == "pycombina":
            indices, finished = by_pycombina(task, meter)
            rounding = task.rounding(indices, proven=finished)
        else:
            # A proof can take for ever with many values, so it never gets more than a minute.
            rounding = round_exactly(task, Meter(min(0.8 * meter.remaining, 60.0)))
        statuses = [relaxed.status.replace("infeasible", "stalled")]
        if not rounding.proven:
            statuses.append("time_limit" if np.isfinite(meter.remaining) else "iteration_limit")
        pieces = relaxed.rounded(rounding.indices)
        sequence, counts = merged(rounding.indices.tolist(), np.ones(nodes))
        dwell = counts * problem.horizon / nodes
        if problem.plant.nu:
            plan = Plan(sequence, dwell, counts.astype(int), pieces.controls)
            optimum = polish(setup, plan, None, nodes, multiple=request.multiple)
            statuses.append(optimum.status)
            pieces = optimum.plan.pieces
        else:
            pieces = Plan.holding(sequence, dwell, problem.middle_controls).pieces
        bound = relaxed.objective if relaxed.status == "converged" else None
        return Proposal(
            pieces,
            next((status for status in statuses if status != "converged"), "converged"),
            {"nodes": nodes, "eta": rounding.eta, "relaxed_cost": bound},
            short_last_mode=self.rounding == "pycombina",
        )
