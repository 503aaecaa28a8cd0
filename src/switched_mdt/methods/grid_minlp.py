"""The usual mixed-integer formulation, with binaries at every node. It is here for comparison."""

from dataclasses import dataclass

import casadi as ca

from ..errors import SolveError
from ..numerics.bonmin import run_bonmin
from ..numerics.relaxation import read_relaxed, relaxed_program
from ..numerics.rounding import rounding_task
from .base import Method, Proposal, Request


@dataclass(frozen=True)
class GridMINLP(Method):
    """One binary for each node and each value but the last, on a fixed grid, solved by Bonmin.

    It is practical only for a few dozen nodes; the default is 20.
    """

    name = "grid_minlp"
    honours = frozenset({"MinDwell"})

    def propose(self, request: Request) -> Proposal:
        setup, nodes = request.setup, request.nodes or 20
        with setup.meter.building():
            program, on = relaxed_program(setup, nodes, setup.scales.cost / 10)
            start = read_relaxed(setup, program, nodes, program.guess)
            task = rounding_task(*start[:2], setup.problem.rulebook.min_dwells(), "held")
            entered = on - ca.horzcat(ca.MX(on.size1(), 1), on[:, :-1])
            for k, ends in enumerate(task.until.tolist()):
                for v, end in enumerate(ends):
                    if end < 0:
                        program.constrain(-entered[v, k], 0.0)
                    elif end > k + 1:
                        program.constrain(on[v, k + 1 : end] - entered[v, k], 0.0)
        result = run_bonmin(program, "weights", setup.meter, {}, verbose=request.verbose)
        if result is None:
            raise SolveError("Bonmin found no schedule within time_limit. Use fewer nodes.")
        found = read_relaxed(setup, program, nodes, result.z)
        stats = {
            "objective": result.objective,
            "nodes": nodes,
            "binaries": nodes * (on.size1() - 1),
            "variables": len(program.guess),
        }
        return Proposal(found.rounded(found.weights.argmax(axis=1)), result.status, stats)
