"""The functions that single shooting builds for a plant. They serve every sequence, grid and x0."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...basics.checks import Array, Indices
from .. import work
from ..buffers import Batch, Buffered
from ..request import Request
from ..rows import Argument, row_size
from ..runge_kutta import stage_times
from .derivatives import Chain, Smooth
from .sparse_chain import SparseChain, SparseSmooth

# The work of the model's first and second derivatives, in evaluations of the model.
_DERIVATIVES_PER_MODEL = 5
# The array operations on each dense Jacobian of a stage.
_DENSE_PASSES = 14
# The NumPy calls on each sparse one.
_SPARSE_CALLS = 6


def _open_steps(request: Request) -> tuple[Batch, Buffered]:
    """The open plant's steps, and what adds this problem's readings to a step's row."""
    plant, steps = request.problem.plant, request.open_steps()
    longer, size = ca.SX.sym("row", steps[0].size1_in(1)), row_size(plant.nu)
    feed = plant.feed(size, lambda row: stage_times(row, request.tableau))
    batch = request.cached(plant.open, "batch of steps", lambda: Batch(steps))
    return batch, Buffered(feed(ca.Function("same", [longer], [longer])))


class Kernel:
    """`step` takes one step from each of many states, and `chain` many steps from one."""

    def __init__(self, request: Request) -> None:
        plant, model = request.problem.plant, request.problem.plant.open
        self._steps = request.steps()
        self._tableau = request.tableau
        self.argument = argument = Argument.of(plant.nx, plant.nu)
        self._together = _open_steps(request) if model.n_readings else None
        self.chain = Batch(self._steps, chained=True)
        changes: list[Any] = [
            lambda t, x, u, h, f=f: ca.SX.binary(ca.OP_MUL, h, f(t, x, u)) for f in model.rates
        ]
        stages = len(self._tableau.b)
        self.changes: Smooth | SparseSmooth
        if plant.is_large and self._tableau.explicit:
            self.changes = SparseSmooth(plant, changes)
            on_stage = _SPARSE_CALLS * work.NUMPY_CALL
        else:
            self.changes = Smooth(plant, "changes", changes, stages)
            on_stage = _DENSE_PASSES * work.ENTRY * argument.size**2
            on_stage += 3 * work.PRODUCT * argument.size**3
            on_stage *= 1 if self._tableau.explicit else stages
        #: The work of one step, and of its derivatives by its own argument.
        self.step_work = request.step_work
        self.derivative_work = stages * (on_stage + _DERIVATIVES_PER_MODEL * request.model_work)
        if plant.steered_paths:
            paths: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in model.steered_paths]
            self.path = Smooth(plant, "paths", paths)
        if plant.has_terminal:
            # The readings follow the two times.
            ends: list[Any] = [lambda t, x, u, h: model.end(ca.vertcat(x, t[2:, :]))]
            self.end = Smooth(plant, "end", ends)
        if plant.soft_paths:
            soft: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in model.soft_paths]
            self.soft_path = Smooth(plant, "soft paths", soft)
        if plant.soft_ends:
            soft = [lambda t, x, u, h: model.soft_ends[0](ca.vertcat(x, t[2:, :]))]
            self.soft_end = Smooth(plant, "soft ends", soft)

    @cached_property
    def step(self) -> Batch:
        return Batch(self._steps)

    def step_together(self, values: Indices, x: Array, rows: Array) -> list[Array]:
        """`step` for rows that share their times, so that params are read only once."""
        if self._together is None:
            return self.step(values, x, rows)
        steps, read = self._together
        read.inputs[0][:] = rows[0]
        read.run()
        longer = np.tile(read.outputs[0], (len(rows), 1))
        longer[:, : rows.shape[1]] = rows
        return steps(values, x, longer)

    def linearise(self, values: Indices, stages: Array) -> Chain | SparseChain:
        if isinstance(self.changes, SparseSmooth):
            return SparseChain(self.changes, self._tableau, values, stages)
        return Chain(self.changes, self._tableau, values, stages)

    @staticmethod
    def of(request: Request) -> "Kernel":
        def build() -> Kernel:
            with request.budget.building():
                return Kernel(request)

        return request.cached(request.problem.plant, "kernel", build)
