"""The relaxed problem as CIA, the search and `relax` use it: its grid, its solve and its cost."""

import contextlib
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import ODEintWarning

from ..basics.checks import Array
from ..basics.quiet import ignoring
from ..basics.tolerances import SAME_TIME
from ..errors import SolveError
from ..gate.accuracy import certified
from ..gate.instants import at_times, refuse_spikes
from ..gate.leeway import terminal_slopes
from ..gate.lsoda import Lsoda, Tolerances
from ..gate.simulation import integrate
from ..numerics.buffers import Batch
from ..numerics.multiple.ipopt import WARM_START, Ipopt
from ..numerics.multiple.nodes import stage_guess
from ..numerics.plan import Plan, edges_of
from ..numerics.request import DEFAULT_NODES, Request
from ..numerics.tolerances import COARSE, CONSTRAINT_TOLERANCE, FINE, NEGLIGIBLE_COST
from ..paper.cia import OuterConvexification, Relaxed
from ..status import Status

# A rounding needs a few intervals to a dwell time.
_PER_DWELL_TIME = 4
# RK4 needs a few to each barely stable step.
_PER_STABLE_STEP = 3
# Beyond this many, IPOPT and the rounding take longer than their answer is worth.
_MOST_NODES = 1000
# A grid this many times finer than the default is started from a solve on that.
_COARSE_FIRST = 2.5
# The first solve leaves the rest of the time to a second.
_FIRST_SHARE = 0.5
# A start on a line leaves the rest of the work to one from a simulation.
_LINE_SHARE = 0.7
# That start is far from any trajectory. A high barrier keeps IPOPT off the bounds until it is one.
_COLD = {"mu_init": 10.0, "bound_push": 0.01}
# A refinement starts close to its optimum, and ends once the cost has settled. Left alone, IPOPT
# may go on for hundreds of iterations, to gain digits by making the weights chatter.
_REFINING = {
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "acceptable_iter": 4,
    "acceptable_tol": 1.0,
    "acceptable_obj_change_tol": 1e-6,
}
# With windows or held data, a free horizon gets so many solves to settle in.
_HORIZON_SOLVES = 3
# Kinks are first rounded off over so many times their final width.
_ROUNDER = (256, 16)
# An optimum below this share of the usual cost has lost most of its digits to IPOPT's tolerance.
_MUCH_CHEAPER = 1e-4
# A simulation that costs this share more than the solver's trajectory has drifted off it.
_DRIFTED = 0.1
# A weight, or a root's negative argument, counts from this share of its range on.
_IN_USE = 0.01
# An accurate simulation that needs more steps than this from one node to the next has failed.
_STEPS_A_NODE = 5000
# The solver's own cost stands if such simulations give it to within this share.
_SAME_COST = 1e-3
# A held value's cost is only a rough probe's, so it beats the relaxed one only by this share.
_CLEARLY_CHEAPER = 0.1


def default_nodes(request: Request) -> int:
    """200 intervals; up to 1,000 if short dwell rules or fast dynamics call for more."""
    problem = request.problem
    shortest = min([problem.horizon, *(stay.low or stay.high for stay in problem.rulebook.stays)])
    for_rules = np.ceil(_PER_DWELL_TIME * problem.horizon / shortest - SAME_TIME)
    wanted = max(for_rules, _PER_STABLE_STEP * request.stable_steps)
    return int(np.clip(wanted, DEFAULT_NODES, _MOST_NODES))


def solve_relaxed(request: Request, nodes: int) -> Relaxed:
    """A local solution, from equal weights. If holding one value beats that, from there too.

    A fine grid is started from a coarse one, since IPOPT makes slow headway on it from afar.
    """
    budget, usual = request.budget, request.scales.cost
    if nodes > _COARSE_FIRST * (coarse := default_nodes(request)):
        with budget.share(_FIRST_SHARE):
            start = solve_relaxed(request, coarse)
        if start.status == Status.CONVERGED:
            usual = min(usual, max(abs(start.objective), NEGLIGIBLE_COST * usual))
            return _solve(request, nodes, usual, start, _REFINING)
    with budget.share(_FIRST_SHARE):
        relaxed = cold_start(request, nodes, usual)
    value, held_cost = request.scales.best_hold
    margin = _CLEARLY_CHEAPER * abs(held_cost)
    beaten = not request.problem.constrained and held_cost < relaxed.objective - margin
    if beaten and not budget.expired:
        held = Plan.holding(
            [value], np.array([request.problem.horizon]), request.scales.first_controls
        )
        probe = integrate(request.problem, held, samples=nodes, rough=True)
        start = as_relaxed(request, held, probe.t, probe.x, nodes)
        relaxed = min(relaxed, descend(request, nodes, usual, start), key=lambda r: r.objective)
    elif relaxed.status == Status.TIME_LIMIT and not budget.expired:
        relaxed = descend(request, nodes, usual, relaxed)
    return relaxed


def cold_start(request: Request, nodes: int, usual_cost: float, **options: Any) -> Relaxed:
    """From states on a line to their target, if there is one; failing that, from a simulation."""
    if (line := on_a_line(request)) is None:
        return descend(request, nodes, usual_cost, None, **options)
    # Products of weights and controls slow IPOPT down, so at first all values share theirs.
    plant, budget = request.problem.plant, request.budget
    shares = request.shares_controls or (plant.nu > 0 and not plant.path_reads_controls)
    first = replace(request, shares_controls=shares)
    coarse = min(max(nodes // 2, 2 * request.stable_steps), nodes)
    with budget.allowing(work=_LINE_SHARE * budget.remaining_work):
        rough = descend(first, coarse, usual_cost, line, **_COLD | options)
    if rough.status == Status.TIME_LIMIT:
        return rough
    if rough.status != Status.CONVERGED:
        return descend(request, nodes, usual_cost, None, **options)
    relaxed = descend(request, nodes, usual_cost, rough, **options)
    return relaxed if relaxed.status == Status.CONVERGED else rough._replace(status=relaxed.status)


def on_a_line(request: Request) -> Relaxed | None:
    """Equal weights, and states that head for the nearest end that the constraints allow."""
    problem = request.problem
    scales = request.scales
    count = len(request.problem.values)
    if not problem.plant.n_terminal:
        return None
    rows, slopes = (out.full() for out in terminal_slopes(problem.plant)(problem.x0))
    rows, slopes = rows[1:, 0], slopes.T[1:] * scales.states
    if not (broken := rows > 0).any() or not np.isfinite(slopes[broken]).all():
        return None
    shift = np.linalg.lstsq(slopes[broken], -rows[broken], rcond=None)[0] * scales.states
    times = np.array([0.0, problem.horizon])
    states = problem.x0 + np.outer([0, 1], shift)
    weights = np.full((1, count), 1 / count)
    controls = np.tile(scales.first_controls, (1, count, 1))
    return Relaxed(times, weights, controls, states, 0 * states[1:], np.nan, Status.STALLED)


def descend(
    request: Request, nodes: int, usual_cost: float, start: Relaxed | None = None, **options: Any
) -> Relaxed:
    """One local solve, from `start` or else from equal weights. `options` go to IPOPT.

    Sharp kinks are reached by way of rounder ones, each solved from the last.
    """
    scales = request.scales
    for times in _ROUNDER if scales.kink_widths.any() else ():
        rounder = replace(request, scales=replace(scales, kink_widths=times * scales.kink_widths))
        start = _solve(rounder, nodes, usual_cost, start, options)
    relaxed = _solve(request, nodes, usual_cost, start, options)
    # On an unstable plant every probe runs away, and the usual cost is far too large.
    size = 0.0 if request.is_elastic else abs(relaxed.objective)
    if relaxed.status == Status.CONVERGED and 0 < size < _MUCH_CHEAPER * usual_cost:
        again = _solve(request, nodes, max(size, NEGLIGIBLE_COST * usual_cost), start, options)
        return again if again.status == Status.CONVERGED else relaxed
    return relaxed


def _solve(
    request: Request, nodes: int, usual_cost: float, start: Relaxed | None, options: dict[str, Any]
) -> Relaxed:
    """Windows and held data are laid on the grid of the start's horizon.

    So a free horizon is moved in a few solves, each on the last one's grid, and then held.
    """
    problem = request.problem
    timed = problem.rulebook.windows or len(problem.data_times("hold"))
    if problem.has_free_end and timed:
        for _ in range(_HORIZON_SOLVES):
            start = _solve_once(request, nodes, usual_cost, start, options)
        return _solve_once(request, nodes, usual_cost, start, options, hold_end=True)
    return _solve_once(request, nodes, usual_cost, start, options)


def _solve_once(
    request: Request,
    nodes: int,
    usual_cost: float,
    start: Relaxed | None,
    options: dict[str, Any],
    *,
    hold_end: bool = False,
) -> Relaxed:
    if start is not None and start.times[-1] > 0:
        request = request.around(start.times[-1], start.states[0])
    with request.budget.building():
        # Each interval's share of the cost is then of order one, as IPOPT's barrier terms are.
        relaxation = OuterConvexification(request, nodes, usual_cost / nodes)
        _keep_available(request, relaxation)
        _keep_duties(request, relaxation)
        if hold_end:
            relaxation.nlp.fix(relaxation.nlp["end"], relaxation.times[-1:])
        if start is not None:
            _start_from(request, relaxation, start)
    options = (WARM_START if start is not None else {}) | options
    return relaxation.read(Ipopt(relaxation.nlp, request.budget, **options)())


def _start_from(request: Request, relaxation: OuterConvexification, start: Relaxed) -> None:
    times = relaxation.times
    cells = start.times[1:-1].searchsorted((times[:-1] + times[1:]) / 2)
    weights, controls = start.weights[cells], start.controls[cells]
    if request.shares_controls:
        controls = (weights[..., None] * controls).sum(axis=1)
    x = np.column_stack([np.interp(times, start.times, state) for state in start.states.T])
    relaxation.nlp.start_from(x=x, weights=weights[:, :-1], u=controls.reshape(len(cells), -1))
    if not request.tableau.explicit:
        relaxation.nlp.start_from(stages=stage_guess(request, x))


def _keep_available(request: Request, relaxation: OuterConvexification) -> None:
    """Bound each weight by the share of its interval in which the value is available.

    Where it is available throughout, its own controls keep the constraints that are free of the
    state. In the weighted sum alone, one value's surplus could cover for another's shortfall.
    """
    problem, nlp, times = request.problem, relaxation.nlp, relaxation.times
    nu, middles = problem.plant.nu, problem.start_time + (times[:-1] + times[1:]) / 2
    shares = np.ones((len(problem.values), len(middles)))
    for v in range(len(problem.values)) if problem.rulebook.windows or problem.plant.timed else ():
        opens, closes = problem.rulebook.windows_of(problem.values[v]).T
        overlaps = np.minimum(times[1:, None], closes) - np.maximum(times[:-1, None], opens)
        share = np.maximum(overlaps, 0).sum(axis=1) / np.diff(times)
        whole = share > 1 - SAME_TIME
        shares[v, ~whole] = share[~whole]
        has_own = problem.plant.path_reads_controls and not request.shares_controls
        if has_own and (cells := np.flatnonzero(whole).tolist()):
            own = relaxation.u[v * nu : (v + 1) * nu, cells]
            for row in problem.plant.timed[v].terms(middles[cells]).transpose(1, 0, 2):
                if size := (np.abs(row[:, 1:]) @ request.scales.controls).max():
                    nlp.between(-np.inf, ca.sum1(own * row[:, 1:].T), -row[:, 0], unit=size)
    if (most := shares[:-1].T.ravel()).min(initial=1.0) < 1:
        nlp.limit(relaxation.alpha[:-1, :], 0 * most, most)
    # The last weight is no unknown of its own.
    if partly := np.flatnonzero(shares[-1] < 1).tolist():
        nlp.between(-np.inf, relaxation.alpha[-1, partly], shares[-1, partly])


def _keep_duties(request: Request, relaxation: OuterConvexification) -> None:
    """Bound the weights of each group of `TimeOn`, integrated over each period."""
    problem, times = request.problem, relaxation.times
    for _, period in problem.rulebook.duty_periods:
        group = [v for v, value in enumerate(problem.values) if value in period.values]
        spent = ca.sum1(relaxation.alpha[group, :]) @ period.within(times[:-1], times[1:])
        relaxation.nlp.between(period.least, spent, period.most, unit=times[1])


def as_relaxed(request: Request, plan: Plan, times: Array, states: Array, nodes: int) -> Relaxed:
    """A schedule whose `states` at `times` are known, as a start for the relaxed problem."""
    edges = np.linspace(0, plan.edges[-1], nodes + 1)
    count = len(request.problem.values)
    lengths = np.eye(count)[plan.values] * np.diff(plan.edges)[:, None]
    held = [np.interp(edges, plan.edges, edges_of(column)) for column in lengths.T]
    weights = np.diff(held).T / np.diff(edges)[:, None]
    controls = plan.controls[plan.edges[1:-1].searchsorted((edges[:-1] + edges[1:]) / 2)]
    states = np.column_stack([np.interp(edges, times, x) for x in states.T])
    return Relaxed(
        edges,
        weights,
        controls[:, None].repeat(count, 1),
        states,
        0 * states[1:],
        np.nan,
        Status.STALLED,
    )


def refuse_broken_instants(request: Request, relaxed: Relaxed) -> None:
    """Raise as the gate does, for a constraint that only an instant between the nodes breaks."""
    problem, times = request.problem, request.problem.timeline.jumps
    if not (problem.plant.path_steps_in_time and len(times := times[times < relaxed.times[-1]])):
        return
    states = np.column_stack([np.interp(times, relaxed.times, x) for x in relaxed.states.T])
    cells = relaxed.times[1:-1].searchsorted(times, side="right")
    values = relaxed.weights[cells].argmax(axis=1)
    there, spike = at_times(problem, times, values, states, relaxed.controls[cells, values])
    refuse_spikes(
        problem, times, np.minimum(there, spike) > CONSTRAINT_TOLERANCE * request.scales.path
    )


def converged_cost(request: Request, relaxed: Relaxed) -> float | None:
    """The cost to measure a gap from: the solver's own, unless it solved a rounded-off model."""
    if relaxed.status != Status.CONVERGED:
        return None
    return relaxed_cost(request, relaxed)[0] if request.scales.rounds_off else relaxed.objective


def leaves_domain(request: Request, relaxed: Relaxed) -> bool:
    """Whether it may take the root of a negative number, by more than its steps' error."""
    plant, t = request.problem.plant, request.problem.start_time + relaxed.times[1:]
    if plant.has_other_roots or not plant.radicands:
        return plant.has_other_roots
    cells, values = np.nonzero(relaxed.weights > _IN_USE)
    inputs = (
        np.column_stack([t, t])[cells],
        relaxed.states[1:][cells],
        relaxed.controls[cells, values],
    )
    (arguments,) = plant.cached("radicands", lambda: Batch(plant.radicands))(values, *inputs)
    return bool((arguments < -_IN_USE * np.ptp(arguments, axis=0)).any())


def relaxed_cost(request: Request, relaxed: Relaxed) -> tuple[float, bool]:
    """The cost, and whether it is that of an accurate simulation.

    An unstable plant drifts off the solver's trajectory in open loop. If the solver converged and
    the simulation ends far from it for that reason, its own objective is the better figure.
    """
    cost = np.inf
    with contextlib.suppress(SolveError):
        plan, sizes = relaxed.plan, request.scales.sizes
        cost = integrate(request.problem, plan, samples=1, sizes=sizes).cost
    drifted = cost - relaxed.objective > _DRIFTED * abs(relaxed.objective)
    return (
        (relaxed.objective, False)
        if drifted and relaxed.status == Status.CONVERGED
        else (cost, True)
    )


def reported_cost(request: Request, relaxed: Relaxed) -> tuple[float, bool]:
    """The same for the user, who gets the solver's own figure only if its steps are accurate."""
    problem, sizes = request.problem, request.scales.sizes
    if not relaxed_cost(request, relaxed)[1] and _has_accurate_steps(request, relaxed):
        return relaxed.objective, False
    return certified(problem, relaxed.plan, sizes).trajectory.cost, True


def _has_accurate_steps(request: Request, relaxed: Relaxed) -> bool:
    """Whether a simulation from each node reaches the next, at the cost that the solver saw."""
    problem, plan, sizes = request.problem, relaxed.plan, request.scales.sizes
    ends, mixed = [], len(problem.values)
    for k, (x, u) in enumerate(zip(relaxed.states, plan.controls, strict=False)):
        lsoda, start = Lsoda(problem, x, Tolerances(FINE, sizes), _STEPS_A_NODE), plan.edges[k]
        try:
            with ignoring(ODEintWarning):
                path, _ = lsoda.follow(
                    mixed, u, problem.start_time + start, plan.edges[k : k + 2] - start
                )
        except SolveError:
            return False
        ends.append(path[-1])
    x, costs = np.split(np.array(ends), [-1], axis=1)
    cost = costs.sum() + float(problem.plant.terminal(x[-1])[0])
    is_same = abs(cost - relaxed.objective) <= _SAME_COST * abs(cost)
    return bool(is_same and (np.abs(x - relaxed.states[1:]) <= COARSE * sizes[:-1]).all())
