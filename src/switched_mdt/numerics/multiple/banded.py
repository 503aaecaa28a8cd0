"""(5) for long schedules and many controls, in work that grows linearly with both.

This is multiple shooting with the switching times themselves as unknowns, so each step depends on
two of them and the programme is banded. The *events* are the switches and the times of the data.
Every other node keeps its share of the way between two events. No step may cross a time of the
data, so a switch stays between two of them during one solve, and may pass one between solves.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...basics.checks import Array, Indices
from ...basics.tolerances import ROUNDING_ERROR, SHORTEST_MODE
from ...status import Status
from ..dwell import DwellConstraints, dwell_of
from ..plan import Plan
from ..request import Request
from ..tolerances import FEASIBLE
from .ipopt import Ipopt
from .nlp import Nlp, sparse_constant
from .nodes import Nodes, simulated_states

# An interior-point method ends about this share of a mode's length away from an active bound.
_ON_BOUND = 1e-5
# One more unknown lets all constraints give way, at this price in units of the cost. IPOPT then
# needs no restoration phase, and an equality written with both signs has an interior.
_ELASTIC_PRICE = 1e3
# A start may be near its optimum or far from it. A barrier that is chosen anew in each iteration
# suits both, and needs about a third fewer of them than one that only falls.
_ADAPTIVE_BARRIER = {
    "mu_strategy": "adaptive",
    "adaptive_mu_globalization": "never-monotone-mode",
    "bound_push": 1e-3,
}
# That one can circle a kink for ever, so only a smooth model gets it.
_FALLING_BARRIER = {"mu_init": 1e-5, "bound_push": 1e-5}
# The start's cost sets the unit, unless it happens to be below this share of the usual one.
_LEAST_SIZE = 1e-3
# Each solve lets a switch pass one time of the data. One that must pass more started far off.
_MAX_SOLVES = 40
# IPOPT's own default. A solve never asks it for more digits.
_TIGHTEST_TOLERANCE = 1e-8


class Banded(NamedTuple):
    """An optimum. `states` and `adjoints` have a row for each of `times`."""

    plan: Plan
    objective: float
    violation: float
    status: Status
    times: Array
    states: Array
    adjoints: Array

    def beats(self, other: "Banded", tolerance: float) -> bool:
        if max(self.violation, other.violation) > FEASIBLE:
            return self.violation < other.violation / 2
        return self.objective < other.objective - tolerance * abs(other.objective)


def solve_sto(
    request: Request,
    plan: Plan,
    dwell: DwellConstraints | None,
    grid: Array,
    tolerance: float,
    cost: float,
    margin: Array | float = 0.0,
) -> Banded:
    """From a plan that keeps `dwell` and has about this `cost`.

    With no `dwell`, the switching times stay as they are. Switches that lie on a time of the data
    are let go to the right and to the left in turn, until neither gains the share `tolerance`.
    """
    usual = request.scales.cost
    size = float(np.clip(abs(cost), _LEAST_SIZE * usual, usual))

    def solve(start: Plan, side: int) -> Banded:
        return _solve_once(request, start, dwell, grid, tolerance, margin, side, size)

    # A mode that only touches a cell of the data would have to keep that cell's constraints.
    best = solve(plan, 0 if request.problem.plant.path_reads_held_data else -1)
    sides_to_try = 2 if request.problem.plant.path_reads_held_data else 1
    for side in itertools.islice(itertools.cycle([1, -1]), _MAX_SOLVES):
        if dwell is None or not sides_to_try or not _on_data(request, best.plan)[1].any():
            return best
        if request.budget.expired:
            return best._replace(status=request.budget.limit_status)
        found = solve(best.plan, side)
        sides_to_try = 2 if found.beats(best, tolerance) else sides_to_try - 1
        best = found if found.beats(best, 0.0) else best
    return best._replace(status=Status.ITERATION_LIMIT)


def _on_data(request: Request, plan: Plan) -> tuple[Array, np.ndarray]:
    """The switching times, moved onto any time of the data that they touch, and which do.

    A free end is the last of them.
    """
    data, modes = request.problem.data_times(), len(plan.dwell)
    count = modes if request.problem.has_free_end else modes - 1
    switches = plan.dwell.cumsum()[:count]
    if not len(data):
        return switches, np.zeros(len(switches), bool)
    nearest = data[((data[:-1] + data[1:]) / 2).searchsorted(switches)]
    touches = (
        np.abs(nearest - switches)
        < _ON_BOUND * np.minimum(plan.dwell, np.roll(plan.dwell, -1))[:count]
    )
    touches |= np.abs(nearest - switches) < SHORTEST_MODE * request.scales.time / 2
    return np.where(touches, nearest, switches), touches


class _Layout:
    """The events in order, and the nodes between them.

    Node i lies ``share[i]`` of the way from the event ``left[i]`` to the next. A switch on a time
    of the data may move to the given `side` of it, or with 0 not at all.
    """

    def __init__(
        self, request: Request, plan: Plan, dwell: DwellConstraints | None, grid: Array, side: int
    ) -> None:
        problem, (switches, touches) = request.problem, _on_data(request, plan)
        data, near = problem.data_times(), SHORTEST_MODE * request.scales.time / 2
        earliest, latest = dwell.switch_bounds() if dwell else (switches, switches)
        room = switches - earliest if side < 0 else latest - switches
        self.pinned = (touches & ((side == 0) | (room < near))) | (latest - earliest < near)
        fixed = np.concatenate(
            [[0.0], np.setdiff1d(data, switches[self.pinned]), [problem.latest_end]]
        )
        walls = np.concatenate([[0.0], data, [problem.latest_end]])
        cell = data.searchsorted(switches, side="left" if side < 0 else "right")
        self.switches, self.fixed = switches, fixed
        self.low = np.where(self.pinned, switches, np.maximum(walls[cell], earliest))
        self.high = np.where(self.pinned, switches, np.minimum(walls[cell + 1], latest))
        self.high = np.maximum(self.low, self.high)

        # Events are numbered as in (switches, fixed). At equal times the horizon's start comes
        # first and its end last, and a switch stands on the side of a data time it may move to.
        times = np.concatenate([switches, fixed])
        fixed_ranks = np.concatenate([[-np.inf], np.zeros(len(fixed) - 2), [np.inf]])
        self.order = np.lexsort((np.append(np.full(len(switches), side), fixed_ranks), times))
        if problem.has_free_end:
            self.order = self.order[: self.order.tolist().index(len(switches) - 1) + 1]
        events = times[self.order]
        inner = np.union1d(grid, plan.edges)[1:]
        inner = inner[inner < events[-1]]
        left = np.clip(events.searchsorted(inner, side="right") - 1, 0, len(events) - 2)
        apart = np.minimum(inner - events[left], events[left + 1] - inner) > near
        apart &= np.diff(inner, prepend=-np.inf) > near
        left, inner = left[apart], inner[apart]
        shares = (inner - events[left]) / (events[left + 1] - events[left])
        position = np.union1d(np.arange(len(events)), left + shares)
        self.left: Indices = np.minimum(position.astype(int), len(events) - 2)
        self.share = position - self.left
        self.times = np.interp(position, np.arange(len(events)), events)
        self.modes = np.cumsum(self.order < len(switches))[self.left[:-1]]

        # Controls may change at the plan's own edges, and wherever held data jump.
        middles = (self.times[:-1] + self.times[1:]) / 2
        first, last = plan.counts.cumsum() - plan.counts, plan.counts.cumsum() - 1
        own = plan.edges[1:-1].searchsorted(middles)
        own = np.clip(own, first[self.modes], last[self.modes])
        may_follow_data = plan.controls.size and problem.grid is None
        held = problem.data_times("hold") if may_follow_data else np.empty(0)
        cells = held.searchsorted(events[:-1], side="right")[self.left[:-1]]
        starts = np.append(True, (np.diff(own) > 0) | (np.diff(cells) > 0))
        self.piece, self.controls = starts.cumsum() - 1, plan.controls[own[starts]]
        self.piece_edges = np.append(np.flatnonzero(starts), len(starts))

    def node_times(self, switches: ca.MX | ca.DM) -> ca.MX | ca.DM:
        events = ca.vertcat(switches, ca.DM(self.fixed))[self.order.tolist()]
        before, after = events[self.left.tolist()], events[(self.left + 1).tolist()]
        return (before * ca.DM(1 - self.share) + after * ca.DM(self.share)).T


def _solve_once(
    request: Request,
    plan: Plan,
    dwell: DwellConstraints | None,
    grid: Array,
    tolerance: float,
    margin: Array | float,
    side: int,
    size: float,
) -> Banded:
    request = request.around(request.problem.horizon, plan.start(request.problem))
    problem, scales, budget = request.problem, request.scales, request.budget
    with budget.building():
        layout = _Layout(request, plan, dwell, grid, side)
        time_unit = plan.dwell.mean()
        values = np.array(plan.sequence)[layout.modes]
        # Each step's share of the cost is then of order one, as IPOPT's barrier terms are.
        nlp = Nlp(size / len(values))
        states = simulated_states(request, values, layout.times, layout.controls[layout.piece])
        switches = nlp.unknown("switches", layout.switches, layout.low, layout.high, unit=time_unit)
        x = nlp.unknown("x", states, unit=scales.states)
        u = nlp.unknown("u", layout.controls, *problem.control_limits, unit=scales.controls)
        t = layout.node_times(switches)
        nodes = Nodes(request, nlp, values, t, ca.diff(t), x, u[:, layout.piece.tolist()])
        running_cost, next_states = nodes.runge_kutta_steps()
        nlp.minimise(running_cost, *nodes.terminal_cost())
        nlp.equal(x[:, 1:], next_states, unit=scales.states)
        if dwell is not None:
            _bound_stays(nlp, dwell, switches, layout.pinned, time_unit)
        give = ca.MX(0)
        if problem.constrained:
            give = nlp.unknown("give", [0.0], low=0.0, unit=1 / (_ELASTIC_PRICE * len(values)))
            nlp.minimise(_ELASTIC_PRICE * size * give)
        nodes.add_boundary(give)
        nodes.add_constraints(margin=margin, give=give)
    barrier = _ADAPTIVE_BARRIER if problem.plant.is_smooth else _FALLING_BARRIER
    tolerance = max(tolerance, _TIGHTEST_TOLERANCE)
    # Switching times that were relaxed and put back would add up to a drift over a long horizon.
    result = Ipopt(nlp, budget, **barrier, bound_relax_factor=0.0, tol=tolerance)()
    found = result.found
    given = float(found["give"][0]) if "give" in found else 0.0
    times = layout.node_times(ca.DM(found["switches"])).full().ravel()
    lengths = dwell_of(found["switches"], problem.latest_end)[: len(plan.sequence)]
    piece_modes = layout.modes[layout.piece_edges[:-1]]
    piece_lengths = np.maximum(np.diff(times[layout.piece_edges]), ROUNDING_ERROR * lengths.sum())
    shares = piece_lengths / np.bincount(piece_modes, piece_lengths)[piece_modes]
    optimum = Plan(plan.sequence, lengths, np.bincount(piece_modes), found["u"], shares)
    if len(problem.free_states):
        optimum = replace(optimum, x0=np.clip(found["x"][0], *problem.x0_limits))
    adjoints = nlp.prices(next_states, result.multipliers)
    return Banded(
        optimum,
        result.objective - _ELASTIC_PRICE * size * given,
        max(given, result.violation),
        result.status,
        times,
        found["x"],
        np.vstack([adjoints[0], adjoints]),
    )


def _bound_stays(
    nlp: Nlp, dwell: DwellConstraints, switches: ca.MX, pinned: np.ndarray, unit: float
) -> None:
    """The rows on several switches. Those on one alone are its bounds already."""
    matrix, low, high = dwell.on_switches
    rows = (np.count_nonzero(matrix, axis=1) > 1) & matrix[:, ~pinned].any(axis=1)
    if rows.any():
        nlp.between(low[rows], sparse_constant(matrix[rows]) @ switches, high[rows], unit=unit)
