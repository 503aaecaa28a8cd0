"""The typical size of everything in a problem, so that the solvers work free of units."""

import contextlib
import itertools
from dataclasses import dataclass

import numpy as np

from ..errors import SolveError
from ..model.checks import Array
from ..model.plant import Plant
from ..model.problem import Problem
from .buffers import Batch
from .simulation import Pieces, Trajectory, integrate, right_side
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
    costs = []
    for probe in probes:
        running = np.abs(np.diff(probe.y[:, -1])).sum()
        running *= problem.horizon / probe.t[-1]
        costs.append([running + abs(probe.cost - probe.y[-1, -1])])
    path, terminal = zip(*(constraint_sizes(plant, probe) for probe in probes), strict=True)
    reach = np.array([np.abs(probe.x).max(axis=0) for probe in probes])
    # A state that starts at 0 and should stay there may still move by a rounding error.
    reach[(problem.x0 == 0) & (reach < 1e-12 * reach.max(axis=0))] = 0
    states = _smallest(reach)

    spent = np.array(costs)
    # So may the cost of a perfect fit.
    spent[spent < 1e-16 * spent.max()] = 0
    return Scales(
        states=states,
        controls=controls,
        cost=float(_smallest(spent)[0]),
        path=_smallest(np.array(path)),
        terminal=_smallest(np.array(terminal)),
        fastest_rate=max(_fastest_rate(problem, probe, states) for probe in probes),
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
    if not plant.radicands:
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


def _fastest_rate(problem: Problem, probe: Trajectory, sizes: Array) -> float:
    """The median spectral radius at a few samples, by finite differences.

    Of the two sides the gentler counts, so that an empty tank or a jump is not taken for stiffness.
    """
    sizes = np.maximum(sizes, np.abs(probe.x).max(axis=0))
    value, controls, nx = int(probe.pieces.values[0]), probe.pieces.controls[0], len(sizes)
    nudges = np.concatenate([np.zeros((1, nx)), np.diag(1e-7 * sizes), np.diag(-1e-7 * sizes)])
    changes = []
    for k in np.linspace(0, len(probe.t) - 1, 5).astype(int).tolist():
        rates = right_side(problem.plant, value, problem.start_time + probe.t[k], 0.0, controls)
        changes.append([rates(x, 0.0)[:nx].copy() for x in probe.x[k] + nudges])
    moved = np.array(changes)
    slopes = np.nan_to_num((moved[:, 1:] - moved[:, :1]) / (1e-7 * sizes), posinf=0, neginf=0)
    radii = np.abs(np.linalg.eigvals(slopes.reshape(5, 2, nx, nx))).max(axis=2).min(axis=1)
    return float(np.sort(radii)[2])
