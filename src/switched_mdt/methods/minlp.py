"""The mixed-integer formulation (18) as a method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..basics import checks
from ..basics.options import assign, checked_init
from ..errors import ProblemError, SolveError
from ..gate.sliding import SMOOTH_FORM
from ..numerics.dwell import slivers, thinned
from ..paper.minlp import choose_modes, formulate
from .base import GROUPS, Method, Proposal, Request
from .finishing import finish

# The rest of the time is for the last solve of (5).
_BONMIN_SHARE = 0.95
# A jump in time is spread over so many of the master's steps, so that the steps feel its slope.
_RAMP_STEPS = 4
_NO_ANSWER = "Bonmin had no answer within the limit; this is the master, made feasible."


@checked_init
@dataclass(frozen=True)
class MINLP(Method):
    """The paper's formulation (18): one binary for each mode of the master sequence.

    Bonmin's branch and bound is a heuristic here, because its subproblems are not convex. If it
    drops a branch because IPOPT fails there twice, the status is not ``"converged"``.

    Parameters
    ----------
    options
        Bonmin's and IPOPT's own options, laid over the package's.
    """

    options: Mapping[str, Any] = field(default_factory=dict)

    name = "minlp"
    honours = frozenset({"MinDwell", GROUPS, "path_constraints", "terminal_constraints"})
    takes = frozenset({"master", "start"})

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping):
            raise ProblemError(f"options must be a dict of Bonmin options, not {self.options!r}.")
        assign(self, options=checks.plain(dict(self.options)))

    def propose(self, request: Request) -> Proposal:
        budget = request.budget
        problem = request.problem
        master = request.master_plan()
        checks.count("The length of master", len(master.sequence), most=checks.MAX_MINLP_MASTER)
        with budget.building():
            nodes = request.path.branching_nodes(request, master)
            shooting = formulate(_without_jumps(request, nodes), master.regridded(nodes))
        try:
            with budget.share(_BONMIN_SHARE):
                choice = choose_modes(request, shooting, dict(self.options))
        except SolveError as error:
            if problem.plant.jumps_with_state:
                cause = "The cause may be a jump in the dynamics, as Bonmin needs them smooth."
                raise type(error)(f"{error} {cause} {SMOOTH_FORM}") from None
            raise
        stats = {"binaries": len(master.sequence), "variables": shooting.nlp.free_unknowns}
        if choice is None:
            optimum = finish(request, thinned(problem, master))
            return Proposal.of(optimum, budget.solver_limit, notes=(_NO_ANSWER,), **stats)
        plan = thinned(problem, choice.plan.without(slivers(problem, choice.plan)))
        # The nodes were spread for equal dwell times. Solve (5) once with them spread anew.
        optimum = finish(request, plan)
        return Proposal.of(
            optimum, choice.status, tree_nodes=choice.tree_nodes, notes=choice.notes, **stats
        )


def _without_jumps(request: Request, nodes: int) -> Request:
    """Nodes that move across a jump make the programme jump too, and Bonmin then gives up."""
    if not len(request.problem.all_jumps()):
        return request
    width = _RAMP_STEPS * request.problem.horizon / nodes
    return replace(request, scales=replace(request.scales, jump_width=width))
