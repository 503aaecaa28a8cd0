"""The two ways to transcribe and solve (5) and (20): the paper's set-up, and the tuned one."""

import numpy as np

from ..basics.checks import Array
from ..numerics.dwell import DwellConstraints, dwell_constraints, feasible
from ..numerics.plan import Plan
from ..numerics.proposal import Proposal
from ..numerics.request import DEFAULT_NODES, Path, PenaltySolver, PieceCounts, Request
from ..numerics.scales import Units
from ..numerics.single import sto as single
from ..numerics.single.grid import agrees_at_half, refined, uniform_grid
from ..numerics.single.penalty import TunedPenalty
from ..numerics.single.shooting import SingleShooting
from ..numerics.single.sqp import violation
from ..numerics.tolerances import COARSE, CONSTRAINT_TOLERANCE, FINE
from ..paper import isto as paper_isto
from ..paper import sto as paper
from ..status import Status
from .long_plans import banded_or_start, is_long, suits_banded

# The paper's settings still work in units that are off by up to this factor.
_UNITS_OFF = 30
# Controls have at most so many pieces while sequences are compared.
_COARSE_PIECES = 40
# Which modes of a master stay can be told at this integration error.
_ROUGH = 10 * COARSE
# A final grid is kept up to this error, as refining again would gain nothing that shows.
_FINE_ENOUGH = 10 * FINE
# A long plan's errors add up in the estimate but hardly move its optimum, and its steps are dear.
_LONG_ERROR = 10 * COARSE
# A final grid has at least so many cells.
_LEAST_CELLS = 32
# From so many on it is usually fine enough, so its error is estimated only after the solve.
_TRUSTED_CELLS = 200
# A solve that ends with this violation has not met the constraints, and a finer grid cannot help.
_INFEASIBLE = 10 * CONSTRAINT_TOLERANCE
# A head start stops at this relative gain, which leaves the fine grid one Newton step.
_HEAD_START_GAIN = 1e-6
# Nodes for multiple shooting, where it stands in for single shooting that blows up.
_RESCUE_NODES = 100
# Bonmin solves hundreds of subproblems, so accuracy may ask for no more nodes than this.
_BRANCHING_CELLS = 200
# Each mode gets so many, as it may grow long and takes only its own nodes along.
_NODES_PER_MODE = 5


def _banded(
    request: Request,
    plan: Plan,
    dwell: DwellConstraints | None,
    grid: Array,
    margin: Array,
    tolerance: float,
) -> Proposal:
    optimum = banded_or_start(request, plan, dwell, grid, tolerance, margin)
    status = _status(request, optimum.status, optimum.violation)
    return Proposal.solved(optimum.plan, status, optimum.objective, len(optimum.times) - 1)


def _status(request: Request, status: Status, violation: float) -> Status:
    return Status.INFEASIBLE if violation > _INFEASIBLE and not request.budget.expired else status


class PaperPath(Path):
    """Multiple shooting, one step for each of the N pieces of a plan, and IPOPT."""

    name = "multiple"

    def fixed_steps(self, nodes: int | None) -> int:
        return nodes or DEFAULT_NODES

    def piece_counts(self, request: Request) -> PieceCounts:
        nodes = self.fixed_steps(request.nodes)
        return PieceCounts(nodes, nodes)

    def coarse_grid(self, request: Request) -> Array:
        return np.array([0.0, request.problem.latest_end])

    def final_grid(self, request: Request, plan: Plan) -> Array:
        return self.coarse_grid(request)

    def finer_grid(self, request: Request, optimum: Proposal, grid: Array) -> None:
        return None

    def solve_sto(
        self,
        request: Request,
        plan: Plan,
        dwell: DwellConstraints | None,
        grid: Array,
        margin: Array,
        tolerance: float,
    ) -> Proposal:
        problem = request.problem
        if problem.has_free_end or len(problem.free_states) or problem.periodic_states:
            # The paper's (5) has no such ends. The banded form is multiple shooting as well.
            return _banded(request, plan, dwell, grid, margin, tolerance)
        return paper.solve_sto(request, plan, dwell.spans if dwell else None, grid, margin)

    def head_start(self, request: Request, plan: Plan, grid: Array) -> Plan:
        return plan

    def penalty_solver(
        self, request: Request, plan: Plan, units: Units, grid: Array
    ) -> PenaltySolver:
        return paper_isto.penalty_solver(request, plan, units)

    def rescales(self, natural: Units) -> bool:
        return not all(1 / _UNITS_OFF < unit < _UNITS_OFF for unit in natural)

    def branching_nodes(self, request: Request, master: Plan) -> int:
        return self.fixed_steps(request.nodes)


class TunedPath(Path):
    """Single shooting on a grid from an error estimate, and our own Newton method."""

    name = "auto"

    def fixed_steps(self, nodes: int | None) -> None:
        return None

    def piece_counts(self, request: Request) -> PieceCounts:
        if not request.problem.plant.nu:
            return PieceCounts(1, 1)
        nodes = request.nodes or DEFAULT_NODES
        return PieceCounts(min(nodes, _COARSE_PIECES), nodes)

    def coarse_grid(self, request: Request) -> Array:
        return refined(request, request.master_plan(), uniform_grid(request), _ROUGH)

    def final_grid(self, request: Request, plan: Plan) -> Array:
        grid = uniform_grid(request, request.nodes or _LEAST_CELLS)
        if is_long(request, plan):
            return refined(request, plan, grid, _LONG_ERROR)
        return refined(request, plan, grid, FINE) if len(grid) < _TRUSTED_CELLS else grid

    def finer_grid(self, request: Request, optimum: Proposal, grid: Array) -> Array | None:
        error = 2 * _LONG_ERROR if is_long(request, optimum.plan) else _FINE_ENOUGH
        if agrees_at_half(request, optimum.plan, grid, optimum.objective, error):
            return None
        finer = refined(request, optimum.plan, grid, error)
        return finer if len(finer) > len(grid) else None

    def solve_sto(
        self,
        request: Request,
        plan: Plan,
        dwell: DwellConstraints | None,
        grid: Array,
        margin: Array,
        tolerance: float,
    ) -> Proposal:
        if suits_banded(request, plan):
            return _banded(request, plan, dwell, grid, margin, tolerance)
        shooting = SingleShooting(request, plan, grid, margin)
        rollout, status, *_ = single.solve_sto(shooting, dwell, tolerance, last_step=True)
        status = _status(request, status, violation(rollout))
        found = shooting.plan_at(rollout.variables)
        return Proposal.solved(found, status, rollout.cost, len(rollout.values))

    def head_start(self, request: Request, plan: Plan, grid: Array) -> Plan:
        coarse = plan.joined(request.piece_counts.coarse)
        if suits_banded(request, coarse):
            return plan
        shooting = SingleShooting(request, plan := coarse, grid)
        dwell = dwell_constraints(request.problem, plan)
        rollout = single.solve_sto(shooting, dwell, _HEAD_START_GAIN, last_step=True).point
        return feasible(request.problem, shooting.plan_at(rollout.variables)) or plan

    def penalty_solver(
        self, request: Request, plan: Plan, units: Units, grid: Array
    ) -> PenaltySolver:
        tuned = TunedPenalty(request, plan, units, grid)
        if tuned.is_defined:
            return tuned
        # The start blows up. Multiple shooting can begin without a simulation.
        plan = plan.regridded(request.nodes or _RESCUE_NODES)
        return paper_isto.penalty_solver(request, plan, units)

    def rescales(self, natural: Units) -> bool:
        return True

    def branching_nodes(self, request: Request, master: Plan) -> int:
        grid = refined(request, master, uniform_grid(request), _ROUGH, _BRANCHING_CELLS)
        return max(len(grid), _NODES_PER_MODE * len(master.sequence), 2 * request.stable_steps)


#: By the `shooting` argument that chooses each.
PATHS: dict[str, Path] = {path.name: path for path in (TunedPath(), PaperPath())}
