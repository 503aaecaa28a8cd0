"""An estimate of the cost still to come from a state, expanded around the relaxed solution."""

import numpy as np

from ...model.checks import Array
from ...numerics.request import Request
from ...numerics.single.kernel import Kernel
from ...paper.cia import Relaxed


def constraint_price(request: Request, relaxed: Relaxed) -> float:
    """Breaking a constraint by 1% of its size for the whole horizon costs half the cost again."""
    return 50 * float(np.fmax(abs(relaxed.objective), 0.01 * request.scales.cost))


class CostToGo:
    """``λ·δ + δ·Pδ / 2``, where δ is the state's distance from the relaxed one.

    P adds up the Hamiltonian's curvature along the linearised flow, and forgets with the time
    constant `memory`: about how long later switches need to undo a deviation.
    """

    def __init__(self, request: Request, relaxed: Relaxed, memory: float) -> None:
        problem, kernel, nx = request.problem, Kernel.of(request), request.problem.plant.nx
        cells, unit = len(relaxed.weights), request.scales.states
        self._relaxed, self._unit, h = relaxed, unit, problem.horizon / cells
        t, stages = problem.start_time + relaxed.times[1:], len(request.tableau.b)
        pulls = np.repeat(np.column_stack([relaxed.costates, np.ones(cells)])[:, None], stages, 1)
        flow, bend = np.zeros((2, cells, nx, nx))
        for v, weights in enumerate(relaxed.weights.T):
            rows = np.column_stack(
                [relaxed.states, t, np.full(cells, h), relaxed.controls[:, v], t - h / 2]
            )
            at = np.full(cells, v), np.repeat(rows[:, None], stages, axis=1)
            flow += weights[:, None, None] * kernel.changes.jacobian(*at)[:, 0, :nx, :nx]
            bend += weights[:, None, None] * kernel.changes.hessian(*at, pulls)[:, 0, :nx, :nx]
        if problem.plant.has_terminal:
            at = np.zeros(1, int), rows[-1:]
            tight = kernel.terminal.value(*at)[0, 1:] > -0.01 * request.scales.terminal
            slopes = (kernel.terminal.jacobian(*at)[0, 1:, :nx] / request.scales.terminal[:, None])[
                tight
            ]
            bend[-1] += kernel.terminal.hessian(*at, np.eye(1, len(tight) + 1))[0, :nx, :nx]
            bend[-1] += constraint_price(request, relaxed) * slopes.T @ slopes
        flow = np.nan_to_num(flow * unit / unit[:, None], posinf=0, neginf=0)
        curvatures, axes = np.linalg.eigh(
            np.nan_to_num(bend * np.outer(unit, unit), posinf=0, neginf=0)
        )
        bend = axes * np.maximum(curvatures, 0)[:, None] @ axes.transpose(0, 2, 1)
        # The Cayley form of the exponential stays bounded on stiff models.
        transitions = np.linalg.pinv(np.eye(nx) - flow / 2) @ (np.eye(nx) + flow / 2)
        for k in range(cells - 2, -1, -1):
            bend[k] += np.exp(-h / memory) * transitions[k + 1].T @ bend[k + 1] @ transitions[k + 1]
        self._bend = bend

    def __call__(self, t: float, x: Array) -> Array:
        """For each row of `x` at the time `t`, up to a constant."""
        relaxed = self._relaxed
        position = max(t / relaxed.times[1] - 1, 0.0)
        k = min(int(position), len(relaxed.states) - 2)
        blend = np.array([k + 1 - position, position - k])
        away = x - blend @ relaxed.states[k : k + 2]
        scaled = away / self._unit
        bent = (scaled @ self._bend[round(position)] * scaled).sum(axis=1)
        return np.asarray(away @ (blend @ relaxed.costates[k : k + 2]) + bent / 2)
