"""The functions that single shooting builds for a plant. They serve every sequence, grid and x0."""

from functools import cached_property
from typing import Any

import casadi as ca

from ...basics.checks import Array, Indices
from .. import work
from ..buffers import Batch
from ..request import Request
from ..rows import Argument
from .derivatives import Chain, Smooth
from .sparse_chain import SparseChain, SparseSmooth

# The work of the model's first and second derivatives, in evaluations of the model.
_DERIVATIVES_PER_MODEL = 5
# The array operations on each dense Jacobian of a stage.
_DENSE_PASSES = 14
# The NumPy calls on each sparse one.
_SPARSE_CALLS = 6


class Kernel:
    """`step` takes one step from each of many states, and `chain` many steps from one."""

    def __init__(self, request: Request) -> None:
        plant = request.problem.plant
        self._steps = request.steps()
        self._tableau = request.tableau
        self.argument = argument = Argument.of(plant.nx, plant.nu)
        self.chain = Batch(self._steps, chained=True)
        changes: list[Any] = [
            lambda t, x, u, h, f=f: ca.SX.binary(ca.OP_MUL, h, f(t, x, u)) for f in plant.rates
        ]
        stages = len(self._tableau.b)
        self.changes: Smooth | SparseSmooth
        if plant.is_large and self._tableau.explicit:
            self.changes = SparseSmooth(plant, changes)
            on_stage = _SPARSE_CALLS * work.NUMPY_CALL
        else:
            self.changes = Smooth(plant, changes, stages)
            on_stage = _DENSE_PASSES * work.ENTRY * argument.size**2
            on_stage += 3 * work.PRODUCT * argument.size**3
            on_stage *= 1 if self._tableau.explicit else stages
        #: The work of one step, and of its derivatives by its own argument.
        self.step_work = request.step_work
        self.derivative_work = stages * (on_stage + _DERIVATIVES_PER_MODEL * request.model_work)
        if plant.steered_paths:
            paths: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in plant.steered_paths]
            self.path = Smooth(plant, paths)
        if plant.has_terminal:
            ends: list[Any] = [lambda t, x, u, h: plant.end(x)]
            self.end = Smooth(plant, ends)
        if plant.soft_paths:
            soft: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in plant.soft_paths]
            self.soft_path = Smooth(plant, soft)
        if plant.soft_ends:
            soft = [lambda t, x, u, h: plant.soft_ends[0](x)]
            self.soft_end = Smooth(plant, soft)

    @cached_property
    def step(self) -> Batch:
        return Batch(self._steps)

    def linearise(self, values: Indices, stages: Array) -> Chain | SparseChain:
        if isinstance(self.changes, SparseSmooth):
            return SparseChain(self.changes, self._tableau, values, stages)
        return Chain(self.changes, self._tableau, values, stages)

    @staticmethod
    def of(request: Request) -> "Kernel":
        def build() -> Kernel:
            with request.budget.building():
                return Kernel(request)

        return request.cached("kernel", build)
