"""Make a request, by probing the problem: how large its quantities are, and how stiff it is."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..basics.checks import Array, Indices
from ..basics.tolerances import ROUNDING_ERROR
from ..errors import ProblemError, SolveError
from ..gate.leeway import Sizes, constraint_sizes, greatest_sizes
from ..gate.lsoda import on_piece, plain_rates
from ..gate.simulation import Trajectory, integrate
from ..model.problem import NominalProblem, Problem
from ..numerics.budget import Budget
from ..numerics.buffers import Batch, batched_rates
from ..numerics.plan import Plan
from ..numerics.request import Path, Request
from ..numerics.runge_kutta import RK4_REACH
from ..numerics.scales import Scales
from ..symbolic.plant import Plant

# Beyond this many steps for stability alone, the dearer implicit steps pay.
_STIFF_STEPS = 300
# An implicit step of a large model is dearer still, by about this factor.
_LARGE_FACTOR = 8
# Beyond this many, RK4 is refused even where the user asks for it.
_HOPELESS_STEPS = 3000
# The shares of the horizon that a probe tries, until the state stays in bounds.
_PROBE_SHARES = (1.0, 0.1, 0.01)
_PROBE_SAMPLES = 16
# A state that ends this many times larger than in the probe's first part has run away.
_RUNAWAY = 1e5
# That part's share of the probe.
_FIRST_PART = 0.25
# A perfect fit's cost, beside the worst probe's: a rounding error, squared in part.
_NO_COST = 1e-16
# An unbounded control's size is a rough estimate, so within this factor its own unit serves.
_UNIT_RANGE = 100
# A state's size is at least this share of its offset, or a solver would lack the digits for it.
_LEAST_MOVED = 1e-7
# A constraint's slack counts towards its size up to so many times how far it moves.
_MOST_SLACK = 100
# A root's argument is seen to reach 0 below this share of its range.
_EMPTY = 1e-3
# The root is then rounded off over this share of that range.
_ROUNDED_RANGE = 0.03
# A kink is rounded off over this share of the range around it, which moves the cost by less.
_KINK_RANGE = 1e-4
# A free initial state is at least this share of its range in size, whatever its guess.
_FREE_RANGE = 0.1
# Of many values, this many spread over the list are probed.
_MOST_PROBED = 8
# A slope below this share of a control's effect is none.
_FLAT = 1e-4
#: How far from the middle a flat control is put, as a share of its range.
OFF_CENTRE = 0.2
# About the root of the machine precision, which is best for a one-sided difference.
_NUDGE = 1e-7
# An odd number, so that the median is one of them.
_RATE_SAMPLES = 5


def request_for(
    problem: Problem, path: Path, budget: Budget, integrator: str = "auto", steps: int | None = None
) -> Request:
    """Measure the scales and choose the integrator. `steps` is their number, if it is fixed."""
    problem = problem.nominal()
    with budget.building():
        scales = measure_scales(problem)
    stable_steps = scales.fastest_rate * problem.horizon / RK4_REACH
    if integrator == "auto":
        affordable = _STIFF_STEPS * (_LARGE_FACTOR if problem.plant.is_large else 1)
        integrator = "collocation" if stable_steps > (steps or affordable) else "rk4"
    elif integrator == "rk4" and stable_steps > max(steps or 0, _HOPELESS_STEPS):
        raise ProblemError(
            f"The model is stiff: RK4 needs about {stable_steps:,.0f} steps to be stable. "
            "Use integrator='collocation' or 'auto'."
        )
    return Request(problem, path, budget, scales, integrator)


def by_name(problem: NominalProblem) -> list[int]:
    """The values' indices, in an order that does not depend on how the user has listed them."""
    return sorted(range(len(problem.values)), key=lambda index: repr(problem.values[index]))


def measure_scales(problem: NominalProblem) -> Scales:
    """Roughly simulate constant inputs, and keep the smallest sizes that are not 0.

    A good schedule does no worse than the best of these, while the worst may blow up.
    """
    plant = problem.plant
    width = np.diff(problem.control_limits, axis=0).ravel()
    controls = np.where(np.isfinite(width) & (width > 0), width, 1.0)
    probes = list(filter(None, held_inputs(problem)))
    for i in np.flatnonzero(np.isinf(width)).tolist() if probes else ():
        controls[i] = _unbounded_size(problem, probes, i)
    flat = _flat_controls(problem, controls, probes)
    if not probes:
        states = np.where(problem.x0 == 0, 1.0, np.abs(problem.x0))
        return Scales(
            time=problem.time_scale,
            states=states,
            controls=controls,
            first_controls=problem.middle_controls,
            flat=flat,
            cost=1.0,
            path=np.ones(plant.n_path),
            terminal=np.ones(plant.n_terminal),
            best_hold=(0, np.inf),
            held_costs=np.empty(0),
            fastest_rate=0.0,
            root_widths=np.empty(0),
            kink_widths=np.empty(0),
        )
    costs = []
    for probe in probes:
        running = np.abs(np.diff(probe.y[:, -1])).sum()
        running *= problem.time_scale / probe.t[-1]
        costs.append([running + abs(probe.cost - probe.y[-1, -1])])
    moved = greatest_sizes(problem, probes)
    path, terminal = zip(*(constraint_sizes(problem, p, moved) for p in probes), strict=True)
    reach = np.array([np.abs(probe.x).max(axis=0) for probe in probes])
    states = np.maximum(_smallest(reach), np.abs(problem.x0))
    states = np.where(moved > 0, np.clip(moved, _LEAST_MOVED * states, states), states)
    widths = np.diff(problem.x0_limits, axis=0).ravel()
    states = np.maximum(states, _FREE_RANGE * np.where(np.isfinite(widths), widths, 0))

    whole = [p for p in probes if p.t[-1] == problem.horizon and not plant.nu]
    held = [(int(probe.plan.values[0]), probe.cost) for probe in whole]
    return Scales(
        time=problem.time_scale,
        states=states,
        controls=controls,
        first_controls=_first_controls(problem, flat * controls, _probed(problem)),
        flat=flat,
        cost=float(_smallest(np.array(costs), _NO_COST)[0]),
        path=_constraint_scales(path),
        terminal=_constraint_scales(terminal),
        best_hold=min(held, key=lambda hold: hold[1], default=(0, np.inf)),
        held_costs=np.array([p.cost if p.t[-1] == problem.horizon else np.inf for p in probes]),
        fastest_rate=max(_fastest_rate(problem, probe, states) for probe in probes),
        root_widths=_root_widths(plant, probes),
        kink_widths=_kink_widths(plant, probes),
    )


def held_inputs(problem: NominalProblem) -> Iterator[Trajectory | None]:
    """A probe for each value, with the controls midway and at their bounds."""
    # Each control's bound nearer to 0, and the other one, whichever way its sign is counted.
    limits = problem.control_limits
    corners = np.take_along_axis(limits, np.abs(limits).argsort(axis=0, kind="stable"), axis=0)
    settings = [problem.middle_controls, *(u for u in corners if u.size and np.isfinite(u).all())]
    for value, controls in itertools.product(_probed(problem).tolist(), settings):
        yield _probe(problem, value, controls)


def _probed(problem: NominalProblem) -> Indices:
    spread = np.unique(np.linspace(0, len(problem.values) - 1, _MOST_PROBED).round().astype(int))
    return np.array(by_name(problem))[spread]


def _probe(problem: NominalProblem, value: int, controls: Array) -> Trajectory | None:
    """One value held for the horizon, or for a shorter time if the state runs away."""
    for share in _PROBE_SHARES:
        edges = np.array([0.0, share * problem.horizon])
        plan = Plan.between(edges, np.array([value]), controls[None])
        with contextlib.suppress(SolveError):
            probe = integrate(problem, plan, samples=_PROBE_SAMPLES, rough=True)
            if not _runs_away(probe):
                return probe
    return None


def _runs_away(probe: Trajectory) -> bool:
    """Each state counts in its own unit. One that begins at 0 may just be slow to stir."""
    early = np.abs(probe.x[probe.t <= _FIRST_PART * probe.t[-1]]).max(axis=0)
    has_grown = np.abs(probe.x).max(axis=0) > _RUNAWAY * early
    stirred = has_grown[early > 0]
    return bool(has_grown[probe.x[0] != 0].any() or (stirred.size and stirred.all()))


def _unbounded_size(problem: NominalProblem, probes: list[Trajectory], i: int) -> float:
    """How much of the control acts as strongly as all else does: on a rate, or on a constraint."""
    plant, step = problem.plant, np.eye(problem.plant.nu)[i]
    step *= -1 if problem.control_limits[1, i] < np.inf else 1
    batches = [(batched_rates(plant), slice(-1))]
    if plant.paths:
        batches.append((plant.cached("path", lambda: Batch(plant.paths)), slice(None)))
    for batch, own in batches:
        usual, effects = [], []
        for probe in probes:
            (plain,), plan = probe.along(batch), probe.plan
            more = Plan.between(plan.edges, plan.values, plan.controls + step)
            usual.append(plain[:, own])
            effects.append((replace(probe, plan=more).along(batch)[0] - plain)[:, own])
        amounts, slopes = (np.abs(np.vstack(rows)).max(axis=0) for rows in (usual, effects))
        if (both := (amounts > 0) & (slopes > 0)).any():
            size = (amounts[both] / slopes[both]).min()
            return 1.0 if 1 / _UNIT_RANGE < size < _UNIT_RANGE else size
    return 1.0


def _flat_controls(problem: NominalProblem, sizes: Array, probes: list[Trajectory]) -> np.ndarray:
    """Whether, for some value, a control acts on the dynamics but has no slope in the middle."""
    plant = problem.plant
    middle = problem.middle_controls
    flat = np.zeros(len(sizes), bool)
    if not plant.nu or not probes:
        return flat
    rates = batched_rates(plant)
    count = len(problem.values)
    clock, x = (np.tile(rows, (count, 1)) for rows in (probes[-1].clock, probes[-1].x))
    values = np.repeat(range(count), len(probes[-1].t))

    def change(shift: Array) -> Array:
        """For each value and state, the greatest change of its rate from one side to the other."""
        sides = [rates(values, clock, x, np.tile(middle + u, (len(x), 1)))[0] for u in shift]
        return np.abs(sides[1] - sides[0])[:, :-1].reshape(count, len(probes[-1].t), -1).max(axis=1)

    for i, step in enumerate(np.diag(sizes)):
        slope = change(np.outer([-_NUDGE, _NUDGE], step)) / _NUDGE
        effect = change(np.outer([0, OFF_CENTRE], step)) + change(np.outer([0, -OFF_CENTRE], step))
        flat[i] = (slope < _FLAT * effect).any()
    return flat


def _first_controls(problem: NominalProblem, flat_sizes: Array, probed: Indices) -> Array:
    """Off-centre where the middle is flat, on the side that does better when held throughout."""
    if not flat_sizes.any():
        return problem.middle_controls

    def cost(controls: Array) -> float:
        probes = filter(None, (_probe(problem, value, controls) for value in probed.tolist()))
        return min((p.cost for p in probes if p.t[-1] == problem.horizon), default=np.inf)

    sides = [problem.middle_controls + side * OFF_CENTRE * flat_sizes for side in (1, -1)]
    return min(np.clip(sides, *problem.control_limits), key=cost)


def _root_widths(plant: Plant, probes: list[Trajectory]) -> Array:
    if not plant.radicands:
        return np.empty(0)
    seen = [[probe.radicands(plant, v) for v in range(len(plant.rates))] for probe in probes]
    size = _smallest(np.array([np.max(rows, axis=1) for rows in seen]))
    lowest = np.min([np.min(rows, axis=1) for rows in seen], axis=0)
    # A power of 2, so that a slightly different x0 can use what was built before.
    return np.where(lowest < _EMPTY * size, 2 ** np.floor(np.log2(_ROUNDED_RANGE * size)), 0)


def _kink_widths(plant: Plant, probes: list[Trajectory]) -> Array:
    if not plant.kinks:
        return np.empty(0)
    batch = plant.cached("kinks", lambda: Batch(plant.kinks))
    seen = [[probe.along(batch, v)[0] for v in range(len(plant.rates))] for probe in probes]
    size = _smallest(np.array([np.abs(rows).max(axis=1) for rows in seen]))
    return 2 ** np.floor(np.log2(_KINK_RANGE * size))


def _constraint_scales(probes: Sequence[Sizes]) -> Array:
    """Slack that dwarfs how far a constraint moves, as a big M does, is no part of its size."""
    whole = [np.fmax(movement, np.abs(amounts)).max(axis=0) for movement, amounts in probes]
    near = np.max([np.fmax(*probe).max(axis=0) for probe in probes], axis=0)
    return np.minimum(_smallest(np.array(whole)), np.where(near > 0, _MOST_SLACK * near, np.inf))


def _smallest(rows: Array, noise: float = ROUNDING_ERROR) -> Array:
    """Each column's least entry, or 1. What should be 0 may be a rounding error of the largest."""
    least = np.where(rows > noise * rows.max(axis=0), rows, np.inf).min(axis=0)
    return np.where(np.isfinite(least), least, 1.0)


def _fastest_rate(problem: NominalProblem, probe: Trajectory, sizes: Array) -> float:
    """The median spectral radius at a few samples, by finite differences.

    Of the two sides the gentler counts, so that an empty tank or a jump is not taken for stiffness.
    """
    sizes = np.maximum(sizes, np.abs(probe.x).max(axis=0))
    value = int(probe.plan.values[0])
    controls = probe.plan.controls[0]
    nx = len(sizes)
    nudges = np.concatenate([np.zeros((1, nx)), np.diag(_NUDGE * sizes), np.diag(-_NUDGE * sizes)])
    if problem.plant.jumps_with_state:
        # Right on a jump, as at sign(0), neither side is gentle.
        nudges = nudges + 2 * _NUDGE * sizes
    changes = []
    for k in np.linspace(0, len(probe.t) - 1, _RATE_SAMPLES).astype(int).tolist():
        rates = on_piece(
            plain_rates(problem.plant, value), problem.start_time + probe.t[k], 0.0, controls
        )
        changes.append([rates(x, 0.0)[:nx].copy() for x in probe.x[k] + nudges])
    moved = np.array(changes)
    slopes = np.nan_to_num((moved[:, 1:] - moved[:, :1]) / (_NUDGE * sizes), posinf=0, neginf=0)
    radii = np.abs(np.linalg.eigvals(slopes.reshape(-1, 2, nx, nx))).max(axis=2).min(axis=1)
    return float(np.sort(radii)[_RATE_SAMPLES // 2])
