"""The typical size of everything in a problem, so that the solvers work free of units."""

import contextlib
import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..errors import SolveError
from ..model.checks import Array
from ..model.plant import Plant
from ..model.problem import Problem
from .buffers import Batch
from .simulation import Pieces, Trajectory, integrate
from .violations import constraint_sizes


@dataclass(frozen=True)
class Scales:
    """Positive magnitudes. `fastest_rate` is the Jacobian's typical spectral radius.

    `root_widths` has a row for each value, with a small width for each root whose argument is
    seen to reach 0, and 0 for the others.
    """

    states: Array
    controls: Array
    cost: float
    path: Array
    terminal: Array
    fastest_rate: float
    root_widths: Array

    @property
    def sizes(self) -> Array:
        return np.append(self.states, self.cost)


def measure_scales(problem: Problem) -> Scales:
    """Roughly simulate constant inputs, and keep the smallest sizes that are not 0.

    A good schedule does no worse than the best of these, while the worst may blow up.
    """
    plant = problem.plant
    width = np.diff(problem.control_limits, axis=0).ravel()
    controls = np.where(np.isfinite(width) & (width > 0), width, 1.0)
    settings = [
        problem.middle_controls,
        *(u for u in problem.control_limits if plant.nu and np.isfinite(u).all()),
    ]
    holds = itertools.product(range(len(problem.values)), settings)
    probes = [probe for hold in holds if (probe := _probe(problem, *hold))]
    if not probes:
        states = np.where(problem.x0 == 0, 1.0, np.abs(problem.x0))
        return Scales(
            states,
            controls,
            1.0,
            np.ones(plant.n_path),
            np.ones(plant.n_terminal),
            0.0,
            np.empty(0),
        )
    jacobians = plant.cached("jacobians", lambda: _jacobians(plant))
    costs, rates = [], []
    for probe in probes:
        running = np.abs(np.diff(probe.y[:, -1])).sum()
        running *= problem.horizon / probe.t[-1]
        costs.append([running + abs(probe.cost - probe.y[-1, -1])])
        matrices = np.nan_to_num(probe.along(jacobians)[0]).reshape(-1, plant.nx, plant.nx)
        rates.append(np.median(np.abs(np.linalg.eigvals(matrices)).max(axis=1)))
    path, terminal = zip(*(constraint_sizes(plant, probe) for probe in probes), strict=True)
    reach = np.array([np.abs(probe.x).max(axis=0) for probe in probes])
    # A state that starts at 0 and should stay there may still move by a rounding error.
    reach[(problem.x0 == 0) & (reach < 1e-12 * reach.max(axis=0))] = 0
    spent = np.array(costs)
    # So may the cost of a perfect fit, by the square of one.
    spent[spent < 1e-24 * spent.max()] = 0
    return Scales(
        states=_smallest(reach),
        controls=controls,
        cost=float(_smallest(spent)[0]),
        path=_smallest(np.array(path)),
        terminal=_smallest(np.array(terminal)),
        fastest_rate=float(max(rates)),
        root_widths=_root_widths(plant, probes),
    )


def _probe(problem: Problem, value: int, controls: Array) -> Trajectory | None:
    """One value held for the horizon, or for a shorter time if the state runs away."""
    for share in (1.0, 0.1, 0.01):
        edges = np.array([0.0, share * problem.horizon])
        pieces = Pieces(edges, np.array([value]), controls[None])
        with contextlib.suppress(SolveError):
            probe = integrate(problem, pieces, samples=16, rough=True)
            early = np.abs(probe.x[probe.t <= edges[1] / 4]).max()
            if early == 0 or np.abs(probe.x).max() < 1e5 * early:
                return probe
    return None


def _root_widths(plant: Plant, probes: list[Trajectory]) -> Array:
    if not plant.radicands[0].numel_out(0):
        return np.empty(0)
    batch = plant.cached("radicands", lambda: Batch(plant.radicands))
    values = range(len(plant.rates))
    seen = [
        [batch(np.full(len(p.t), v), p.clock, p.x, p.pieces.controls[p.piece])[0] for v in values]
        for p in probes
    ]
    size = _smallest(np.array([np.max(rows, axis=1) for rows in seen]))
    lowest = np.min([np.min(rows, axis=1) for rows in seen], axis=0)
    # A power of 2, so that a slightly different x0 can use what was built before.
    return np.where(lowest < 1e-3 * size, 2 ** np.floor(np.log2(0.03 * size)), 0)


def _smallest(rows: Array) -> Array:
    least = np.where(rows > 0, rows, np.inf).min(axis=0)
    return np.where(np.isfinite(least), least, 1.0)


def _jacobians(plant: Plant) -> Batch:
    inputs = plant.rates[0].sx_in()
    slopes = [ca.jacobian(rates(*inputs)[:-1], inputs[1]) for rates in plant.rates]
    return Batch([ca.Function("jacobian", inputs, [ca.densify(slope)]) for slope in slopes])
