"""The relaxed problem: outer convexification on a uniform grid, with no switching rules."""

import contextlib
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..errors import SolveError
from ..model.checks import Array
from ..model.rules import MaxDwell, MinDwell
from .buffers import Batch
from .ipopt import Ipopt
from .multiple_shooting import Nodes, path_block, simulated_guess, step_block
from .program import Block, Program
from .runge_kutta import step_functions
from .setup import Setup
from .simulation import Pieces, convexified, integrate


class Relaxed(NamedTuple):
    """`weights` has shape (intervals, values) and `controls` (intervals, values, controls).

    `states` and `costates` have a row for the end of each interval.
    """

    times: Array
    weights: Array
    controls: Array
    states: Array
    costates: Array = np.empty(0)
    objective: float = np.nan
    status: str = "converged"

    @property
    def pieces(self) -> Pieces:
        """For simulating the relaxed dynamics."""
        intervals, values = self.weights.shape
        inputs = np.column_stack([self.weights, self.controls.reshape(intervals, -1)])
        return Pieces(self.times, np.full(intervals, values), inputs)

    def rounded(self, indices: np.ndarray) -> Pieces:
        """One value on each interval, with the controls that it has there."""
        return Pieces(self.times, indices, self.controls[np.arange(len(indices)), indices])


def default_nodes(setup: Setup) -> int:
    """200 intervals; up to 1,000 if short dwell rules or fast dynamics call for more."""
    problem = setup.problem
    rules = [rule for rule in problem.rulebook.rules if isinstance(rule, MinDwell | MaxDwell)]
    shortest = min((rule.duration for rule in rules), default=problem.horizon)
    wanted = max(np.ceil(4 * problem.horizon / shortest - 1e-9), 3 * setup.stable_steps)
    return int(np.clip(wanted, 200, 1000))


def relaxed_program(setup: Setup, nodes: int, cost_unit: float) -> tuple[Program, ca.MX]:
    """The programme, and its weights with a column for each interval.

    The last weight is one minus the others, which spares an unknown and an equation a node.
    """
    problem, plant, scales = setup.problem, setup.problem.plant, setup.scales
    count = len(problem.values)
    program = Program(
        cost_unit, x=nodes * plant.nx, weights=nodes * (count - 1), u=nodes * count * plant.nu
    )
    even, middle = np.full((nodes, count), 1 / count), np.tile(problem.middle_controls, count)
    others = program.declare("weights", even[:, 1:], 0.0, 1.0)
    weights = ca.vertcat(others, 1 - ca.sum1(others)) if count > 1 else ca.MX.ones(1, nodes)
    if count > 2:
        program.constrain(weights[-1, :], 0.0)
    unit = np.tile(scales.controls, count)
    limits = np.tile(problem.control_limits, count) / unit
    u = program.declare("u", np.tile(middle / unit, (nodes, 1)), *limits)
    inputs = ca.vertcat(weights, ca.diag(ca.DM(unit)) @ u) if plant.nu else weights

    chain, block = _relaxed_step(setup)
    times, steps = np.linspace(0, problem.horizon, nodes + 1), np.arange(nodes)
    start = np.column_stack([even, np.tile(middle, (nodes, 1))])
    guess = simulated_guess(setup, chain, 0 * steps, times, start)
    grid = Nodes(setup, program, ca.MX(ca.DM(times).T), guess)
    grid.connect(block, steps, inputs)
    if plant.n_path:
        path = plant.cached("relaxed path", lambda: path_block(convexified(plant.paths)))
        grid.restrict(path, steps, inputs, ca.MX.ones(1, nodes), 0.0)
    return program, weights


def _relaxed_step(setup: Setup) -> tuple[Batch, Block]:
    plant = setup.problem.plant

    def build() -> tuple[Batch, Block]:
        (step,) = step_functions(
            [convexified(setup.sparse_rates())], setup.tableau, setup.scales.states
        )
        return Batch([step], chained=True), step_block(step)

    return plant.cached(("relaxed", setup.sparse_key), build)


def solve_relaxed(setup: Setup, nodes: int) -> Relaxed:
    """A local solution, from equal weights."""
    cost_unit = setup.scales.cost
    for _ in range(2):
        with setup.meter.building():
            # Each interval's share of the cost is then of order one, as the barrier terms are.
            program, _ = relaxed_program(setup, nodes, cost_unit / nodes)
        result = Ipopt(program, setup.meter)()
        # On an unstable plant every probe runs away, and the first unit is far too large.
        if result.status != "converged" or not 0 < abs(result.objective) < 1e-4 * cost_unit:
            break
        cost_unit = max(abs(result.objective), 1e-9 * cost_unit)
    found = read_relaxed(setup, program, nodes, result.z)
    assert result.multipliers is not None
    gaps = result.multipliers[program.rows(_relaxed_step(setup)[1])]
    costates = np.nan_to_num(gaps).reshape(nodes, -1) / setup.scales.states
    return found._replace(costates=costates, objective=result.objective, status=result.status)


def read_relaxed(setup: Setup, program: Program, nodes: int, z: Array) -> Relaxed:
    """The weights and controls at the point `z` of a `relaxed_program`."""
    problem, count = setup.problem, len(setup.problem.values)
    others = z[program.slices["weights"]].reshape(nodes, count - 1)
    weights = np.column_stack([others, np.maximum(1 - others.sum(axis=1), 0)])
    controls = z[program.slices["u"]].reshape(nodes, count, problem.plant.nu)
    return Relaxed(
        np.linspace(0, problem.horizon, nodes + 1),
        weights / weights.sum(axis=1, keepdims=True),
        controls * setup.scales.controls,
        z[program.slices["x"]].reshape(nodes, -1) * setup.scales.states,
    )


def relaxed_cost(setup: Setup, relaxed: Relaxed) -> float:
    """The cost by accurate simulation.

    An unstable plant drifts off the solver's trajectory in open loop. If the solver converged and
    the simulation ends far from it for that reason, its own objective is the better figure.
    """
    cost = np.inf
    with contextlib.suppress(SolveError):
        cost = integrate(setup.problem, relaxed.pieces, samples=1, sizes=setup.scales.sizes).cost
    if relaxed.status == "converged" and not cost - relaxed.objective < 0.1 * abs(
        relaxed.objective
    ):
        return relaxed.objective
    return cost
