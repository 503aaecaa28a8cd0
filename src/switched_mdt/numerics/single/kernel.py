"""The functions that single shooting builds for a plant. They serve every sequence, grid and x0."""

from typing import Any

from ..buffers import Batch
from ..request import Request
from ..rows import Argument
from .derivatives import Smooth


class Kernel:
    """`step` takes one step from each of many states, and `chain` many steps from one."""

    def __init__(self, request: Request) -> None:
        plant, steps = request.problem.plant, request.steps()
        self.argument = argument = Argument.of(plant.nx, plant.nu)
        self.chain, self.step = Batch(steps, chained=True), Batch(steps)
        changes: list[Any] = [lambda t, x, u, h, f=f: h * f(t, x, u) for f in plant.rates]
        self.changes = Smooth(argument, changes, len(request.tableau.b))
        if plant.n_path:
            paths: list[Any] = [lambda t, x, u, h, g=g: g(t, x, u) for g in plant.paths]
            self.path = Smooth(argument, paths)
        if plant.has_terminal:
            self.terminal = Smooth(argument, [lambda t, x, u, h: plant.terminal(x)])

    @staticmethod
    def of(request: Request) -> "Kernel":
        def build() -> Kernel:
            with request.budget.building():
                return Kernel(request)

        return request.problem.plant.cached(("kernel", request.integrator), build)
