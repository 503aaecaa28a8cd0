"""The mixed-integer formulation (18), solved by Bonmin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from ..errors import ProblemError
from ..model import checks
from ..model.checks import Array
from ..model.options import checked_init
from ..model.problem import Problem
from ..model.rules import MinDwell
from ..model.segments import inequalities, segments
from ..numerics.bonmin import run_bonmin
from ..numerics.multiple_shooting import MultipleShooting
from ..numerics.plan import Plan
from ..numerics.program import sparse_constant
from .base import GROUPS, Method, Proposal, Request
from .sto import finish, thinned


@checked_init
@dataclass(frozen=True)
class MINLP(Method):
    """The paper's formulation (18): one binary for each mode of the master sequence.

    Bonmin's branch and bound is a heuristic here, because its subproblems are not convex.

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

    def propose(self, request: Request) -> Proposal:
        setup, problem, master = request.setup, request.problem, request.master_plan()
        checks.count("The length of master", len(master.sequence), most=checks.MAX_MINLP_MASTER)
        with setup.meter.building():
            shooting = formulate(request, master.regridded(_nodes(request, master)))
        program, options = shooting.program, dict(self.options)
        with setup.meter.share(0.95):
            result = run_bonmin(program, "b", setup.meter, options, verbose=request.verbose)
        stats = {"binaries": len(master.sequence), "variables": len(program.guess)}
        if result is None:
            notes = ("Bonmin had no answer within the limit; this is the master, made feasible.",)
            optimum = finish(request, thinned(problem, master))
            status = "time_limit" if np.isfinite(setup.meter.remaining) else "iteration_limit"
            return Proposal.of(optimum, status, notes=notes, **stats)
        plan = shooting.plan_at(result.z)
        empty = (result.z[program.slices["b"]] < 0.5) | (plan.dwell < 1e-6 * problem.horizon)
        plan = thinned(problem, plan.without(empty))
        # The nodes were spread for equal dwell times. Solve (5) once with them spread anew.
        return Proposal.of(finish(request, plan), result.status, **stats)


def _nodes(request: Request, master: Plan) -> int:
    """The user's nodes on the paper's path. The tuned path branches on a coarse grid."""
    if request.multiple:
        return request.coarse_pieces
    grid = request.coarse_grid(most=200)
    # One mode may grow over much of the horizon, and it takes only its own nodes along.
    return max(len(grid), 5 * len(master.sequence), 2 * request.setup.stable_steps)


def dwell_constraints(problem: Problem, master: tuple[int, ...]) -> tuple[Array, Array]:
    """(16) and (17a) as ``matrix @ (w, b, z) >= low``, with w in units of the horizon.

    Each rule has its own segments. Were they pooled, (16c) would let a long stay in a group
    switch off the rule on one of its values.
    """
    values, modes = [problem.values[v] for v in master], len(master)
    rules = [rule for rule in problem.rulebook.rules if isinstance(rule, MinDwell)]
    families = [segments(values, rule.values) for rule in rules]
    rows: list[dict[int, float]] = []
    low: list[float] = []
    first_z = 2 * modes
    for rule, family in zip(rules, families, strict=True):
        for line in inequalities(family):  # (16)
            b = {modes + k: factor for k, factor in line.b.items()}
            rows.append({**b, **{first_z + i: factor for i, factor in line.z.items()}})
            low.append(-line.constant)
        for i, segment in enumerate(family):  # (17a)
            rows.append(
                {**dict.fromkeys(segment.modes, 1), first_z + i: -rule.duration / problem.horizon}
            )
            low.append(0.0)
        first_z += len(family)
    matrix = np.zeros((len(rows), first_z))
    for row, entries in zip(matrix, rows, strict=True):
        row[list(entries)] = list(entries.values())
    return matrix, np.array(low, dtype=float)


def formulate(request: Request, master: Plan) -> MultipleShooting:
    """(18), with (18a) to (18d) from multiple shooting."""
    problem, modes = request.problem, len(master.sequence)
    matrix, low = dwell_constraints(problem, master.sequence)
    count = matrix.shape[1] - 2 * modes
    units = problem.horizon / 10, request.setup.scales.cost / 10
    shooting = MultipleShooting(request.setup, master, *units, b=modes, z=count)
    program, share = shooting.program, shooting.w * (shooting.time_unit / problem.horizon)
    b = program.declare("b", np.ones(modes), 0.0, 1.0)
    z = program.declare("z", np.zeros(count), 0.0, 1.0)  # (17b)
    program.constrain(b - share, 0.0)  # (18e), with T the horizon
    if count:
        program.constrain(sparse_constant(matrix) @ ca.vertcat(share, b, z), low)  # (18f)
    shooting.add_path_constraints(included=b)
    return shooting
