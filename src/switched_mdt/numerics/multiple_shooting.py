"""The paper's transcription: multiple shooting, one step a node, nodes tied to their mode."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from ..model.checks import Array, Indices
from .buffers import Batch
from .plan import Plan
from .program import Block, Program, sparse_constant
from .setup import Setup


def step_block(step: ca.Function) -> Block:
    """(x, t, h, u, within, next x) -> (cost, gap in (5c))."""
    nx, kind = step.size1_in(0), ca.SX if step.is_a("SXFunction") else ca.MX
    argument = kind.sym("argument", 2 * nx + step.size1_in(1))
    end, rest = step(argument[:nx], argument[nx:-nx])
    return Block(argument, ca.vertcat(rest[0], end - argument[-nx:]))


def path_block(path: ca.Function) -> Block:
    """(t, within, x, u, weight, margin) -> (0, weight * (g + margin))."""
    inputs, weight, margin = path.sx_in(), ca.SX.sym("weight"), ca.SX.sym("m", path.size1_out(0))
    result = ca.vertcat(0, weight * (path(*inputs) + margin))
    return Block(ca.vertcat(*inputs, weight, margin), result)


class Nodes:
    """The states at the nodes, as unknowns of a programme, with the constraints on them.

    `times` is a row of the nodes' times. `inputs` has a column for each step.
    """

    def __init__(self, setup: Setup, program: Program, times: ca.MX, guess: Array) -> None:
        self._setup, self._program = setup, program
        problem, scales = setup.problem, setup.scales
        scaled = program.declare("x", guess / scales.states)
        self._x = ca.horzcat(problem.x0, ca.diag(ca.DM(scales.states)) @ scaled)
        self._t, self._h = problem.start_time + times, times[0, 1:] - times[0, :-1]
        self._within = self._t[0, :-1] + self._h / 2
        if problem.terminal_cost is not None or problem.plant.n_terminal:
            (x,) = problem.plant.terminal.sx_in()
            block = problem.plant.cached("end block", lambda: Block(x, problem.plant.terminal(x)))
            program.repeat(block, self._x[:, -1], scales.terminal, equal=False)

    def connect(
        self, block: Block, steps: Indices, inputs: ca.MX, lengths: ca.MX | None = None
    ) -> None:
        """(5c) for the given steps. `lengths` may give their h in a sparser form."""
        now, after = steps.tolist(), (steps + 1).tolist()
        h = self._h if lengths is None else lengths
        arguments = ca.vertcat(
            self._x[:, now], self._t[0, now], h[0, now], inputs[:, now], self._within[0, now],
            self._x[:, after],
        )  # fmt: skip
        self._program.repeat(block, arguments, self._setup.scales.states, equal=True)

    def restrict(
        self, block: Block, steps: Indices, inputs: ca.MX, weights: ca.MX, margin: Array | float
    ) -> None:
        """Path constraints at the end of each step, and at its start if they can jump."""
        plant, now = self._setup.problem.plant, steps.tolist()
        margins = ca.repmat(ca.DM(np.zeros(plant.n_path) + margin), 1, len(now))
        for points in [(steps + 1).tolist(), *([now] if plant.path_jumps else [])]:
            arguments = ca.vertcat(
                self._t[0, points], self._within[0, now], self._x[:, points], inputs[:, now],
                weights[0, now], margins,
            )  # fmt: skip
            self._program.repeat(block, arguments, self._setup.scales.path, equal=False)


def simulated_guess(setup: Setup, chain: Batch, values: Indices, times: Array, u: Array) -> Array:
    """States at the nodes by simulation. Where that runs away, the initial state instead."""
    problem, h = setup.problem, np.diff(times)
    t = problem.start_time + times[:-1]
    x = chain(values, problem.x0, np.column_stack([t, h, u, t + h / 2]))[0]
    if (np.abs(x) < 1e3 * setup.scales.states).all():
        return x
    return np.tile(problem.x0, (len(x), 1))


class MultipleShooting:
    """(5a) to (5d) for a plan, with a node at each edge of its pieces and at `extra_times`.

    The caller adds what binds the dwell times `w`, which are in units of `time_unit`.
    """

    def __init__(
        self,
        setup: Setup,
        plan: Plan,
        time_unit: float,
        cost_unit: float,
        extra_times: Array | None = None,
        **extra_sizes: int,
    ) -> None:
        problem, plant, scales = setup.problem, setup.problem.plant, setup.scales
        self.setup, self._plan, self.time_unit = setup, plan, time_unit
        piece, share = _steps(plan, extra_times)
        self._modes, modes = plan.piece_modes[piece], len(plan.sequence)
        self._values, self.steps = np.array(plan.sequence)[self._modes], len(piece)
        self.program = program = Program(
            cost_unit, w=modes, x=len(piece) * plant.nx, u=plan.controls.size, **extra_sizes
        )
        self.w = program.declare("w", plan.dwell / time_unit, 0.0)
        program.constrain(ca.sum1(self.w), *[problem.horizon / time_unit] * 2)  # (5d)
        u = program.declare(
            "u", plan.controls / scales.controls, *problem.control_limits / scales.controls
        )
        self._u = ca.MX(0, len(piece))
        if plant.nu:
            self._u = (ca.diag(ca.DM(scales.controls)) @ u)[:, piece.tolist()]

        lengths = np.zeros((len(piece), modes))
        lengths[np.arange(len(piece)), self._modes] = share / plan.counts[self._modes]
        times = np.concatenate([np.zeros((1, modes)), lengths.cumsum(axis=0)])
        chain = plant.cached(
            ("chain", setup.sparse_key), lambda: Batch(setup.steps(sparse=True), chained=True)
        )
        guess = simulated_guess(
            setup, chain, self._values, times @ plan.dwell, plan.controls[piece]
        )
        self._nodes = Nodes(setup, program, self._by_dwell(times), guess)
        for value, block in self._by_value(
            "step", lambda v: step_block(setup.steps(sparse=True)[v])
        ):
            steps = np.flatnonzero(self._values == value)
            self._nodes.connect(block, steps, self._u, self._by_dwell(lengths))

    def _by_dwell(self, matrix: Array) -> ca.MX:
        return (sparse_constant(matrix * self.time_unit) @ self.w).T

    def _by_value(self, kind: str, build: Callable[[int], Block]) -> list[tuple[int, Block]]:
        plant, used = self.setup.problem.plant, sorted(set(self._plan.sequence))
        key = (kind, self.setup.sparse_key)
        return [(v, plant.cached((key, v), lambda v=v: build(v))) for v in used]  # type: ignore[misc]

    def add_path_constraints(
        self, included: ca.MX | None = None, margin: Array | float = 0
    ) -> None:
        """Keep the path constraints at the nodes of each mode that is `included`."""
        plant = self.setup.problem.plant
        if not plant.n_path:
            return
        weights = ca.MX.ones(1, len(self._modes))
        if included is not None and plant.path_varies:
            weights = included.T[0, self._modes.tolist()]
        for value, block in self._by_value("path", lambda v: path_block(plant.paths[v])):
            steps = np.flatnonzero(self._values == value)
            self._nodes.restrict(block, steps, self._u, weights, margin)

    def plan_at(self, z: Array) -> Plan:
        where = self.program.slices
        controls = z[where["u"]].reshape(self._plan.controls.shape) * self.setup.scales.controls
        return replace(self._plan, dwell=z[where["w"]] * self.time_unit, controls=controls)


def _steps(plan: Plan, extra_times: Array | None) -> tuple[Indices, Array]:
    """For each step, its piece and the share of that piece that it covers."""
    position = np.arange(len(plan.piece_modes) + 1, dtype=float)
    if extra_times is not None:
        inside = np.interp(extra_times, plan.pieces.edges, position)
        position = np.union1d(position, inside[np.abs(inside - inside.round()) > 1e-7])
    return position[:-1].astype(int), np.diff(position)
