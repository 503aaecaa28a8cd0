"""An affine model and its rules on a grid of times, as a mixed-integer linear programme."""

import numpy as np
from scipy.linalg import expm

from ...basics.checks import Array, Indices
from ...basics.tolerances import ROUNDING_ERROR, SAME_TIME, resolution
from ...numerics.events import closing_check
from ...numerics.milp import Milp, Term
from ...numerics.plan import Plan
from ...numerics.request import Request
from ...numerics.rules_milp import RulesMilp, Unfit
from .affine import Affine
from .transitions import transition


class GridMilp:
    """The model beside a `RulesMilp`, which has the binaries of that `table`.

    The model is followed in steps between the `edges`. These are the cells too, unless the problem
    has a grid of its own. The steps in one of its cells then share their inputs.
    """

    def __init__(self, request: Request, model: Affine, edges: Array, table: Indices) -> None:
        self._request, self._problem, self._edges = request, request.problem, edges
        book, self.milp = request.problem.rulebook, Milp()
        self._grid = edges if book.ticks is None else book.ticks
        middles = (edges[:-1] + edges[1:]) / 2
        self._cell_of_step = self._grid.searchsorted(middles) - 1
        self._middles = request.problem.start_time + middles
        self._rules = RulesMilp(self.milp, book, self._grid, table)
        self._y, self._split = self._rules.y, self._rules.split
        #: Whether the programme says all that the problem says of schedules on this grid.
        self.is_exact = (
            model.is_held and not model.slopes.size and not (book.own_orders or book.own_spans)
        )
        #: Whether each schedule of the problem is in the programme, and costs no more there.
        self.is_relaxation = book.ticks is not None and model.is_never_dearer
        #: Whether shorter steps could bring it nearer to the problem.
        self.varies_in_steps = False
        self._add_model(model)
        self._rules.add_limits()
        self._add_fees(table)

    def plan_at(self, point: Array) -> Plan:
        x0 = np.clip(point[self._x[0]], *self._problem.x0_limits)
        controls = np.clip(point[self._u], *self._problem.control_limits)
        return Plan.between(self._grid, self._rules.values_at(point), controls, x0)

    def _add_model(self, model: Affine) -> None:
        problem, scales, milp = self._problem, self._request.scales, self.milp
        nx, lengths = problem.plant.nx, np.diff(self._edges)
        limits = np.tile([[[-np.inf]], [[np.inf]]], (1, len(self._edges), nx))
        limits[:, 0] = problem.x0_limits
        self._x = x = milp.unknowns((len(self._edges), nx), *limits, unit=scales.states)
        self._u = milp.unknowns(
            (len(self._y), problem.plant.nu), *problem.control_limits, unit=scales.controls
        )
        self._products: dict[tuple[int, int], Indices] = {}
        slacks = milp.unknowns((len(lengths), 1, model.slopes.shape[1]), -np.inf, unit=0)
        matrices = model.at(len(problem.values), self._middles, self._middles)

        if problem.grid is None:
            terms, constant = self._midpoint_flow(matrices)
            at_edges = len(model.slopes) - 1
        else:
            terms, constant = self._exact_flow(model)
            # A kink's rows hold for their means, which by Jensen's inequality never costs more.
            at_edges, kinks = problem.plant.n_path, nx + 1 + problem.plant.n_path
            means = [(factors[:, kinks:], z) for factors, z in terms]
            by_slacks = lengths[:, None, None] * model.slopes[1 + at_edges :]
            milp.at_most([*means, (by_slacks, slacks)], -constant[:, kinks:])
            rows = matrices[:, :, nx + 1 :, :nx]
            self.varies_in_steps = bool(rows.any() if model.is_held else rows.size)
        rises = [(factors[:, :nx], z) for factors, z in terms] + [(-1, x[1:, :, None])]
        milp.between(-constant[:, :nx], rises, -constant[:, :nx], scales.states)
        for factors, z in terms:
            milp.minimise(factors[:, nx : nx + 1], z)
        milp.minimise(constant[:, nx].sum() + model.end[0, nx], milp.unknowns(1, low=1, high=1))
        milp.minimise(lengths[:, None, None] * model.slopes[0], slacks)
        self._add_path(model, matrices, slacks, at_edges)
        self._add_end(model)

    def _midpoint_flow(self, matrices: Array) -> tuple[list[Term], Array]:
        """The state after each step and its cost, if the model stays as it is in the middle.

        That is enough to find a schedule whose times are optimised afterwards.
        """
        x, nx, lengths = self._x, self._problem.plant.nx, np.diff(self._edges)
        flow = np.zeros((len(lengths), 2 * (nx + 1), 2 * (nx + 1)))
        flow[:, : nx + 1, :nx] = matrices[0, :, : nx + 1, :nx]
        flow[:, : nx + 1, nx + 1 :] = np.eye(nx + 1)
        flow = expm(flow * lengths[:, None, None])[:, : nx + 1]
        drives, constant = self._terms(*self._split(matrices[:, :, : nx + 1]), x[:-1])
        terms = [(flow[..., :nx], x[:-1, None])] + [
            (flow[..., nx + 1 :] @ f, z) for f, z in drives[1:]
        ]
        return terms, (flow[..., nx + 1 :] @ constant[..., None])[..., 0]

    def _exact_flow(self, model: Affine) -> tuple[list[Term], Array]:
        """The state after each step, and the integrals of the model's other rows over it."""
        problem, middles, lengths = self._problem, self._middles, np.diff(self._edges)
        nx, width = problem.plant.nx, problem.plant.nx + problem.plant.nu + 1

        def matrix_at(share: float) -> Array:
            times = middles + (share - 0.5) * lengths
            first, added = self._split(model.at(len(problem.values), times, middles))
            if added[..., :nx, :].any():
                raise Unfit
            return np.concatenate([first, added.reshape(*first.shape[:2], -1)], axis=2)

        matrix, is_accurate = transition(matrix_at, lengths, nx, is_held=model.is_held)
        if not np.isfinite(matrix).all():
            raise Unfit
        self.is_relaxation &= is_accurate
        first, added = np.split(matrix, [width], axis=2)
        return self._terms(first, added.reshape(*first.shape, -1), self._x[:-1])

    def _add_path(self, model: Affine, matrices: Array, slacks: Indices, number: int) -> None:
        """That `number` of the model's constraints hold at each step's ends, seen from inside."""
        problem, milp, x, middles = self._problem, self.milp, self._x, self._middles
        nx, count, lengths = problem.plant.nx, len(problem.values), np.diff(self._edges)
        sizes, slopes = _row_sizes(self._request.scales.path, number), model.slopes[1 : 1 + number]
        reach = (0.5 - SAME_TIME) * lengths
        if problem.grid is not None:
            # A tick stands in for a jump this near, and the jump's far side would spoil the bound.
            near = resolution(SAME_TIME * problem.horizon, np.abs(middles).max())
            reach = np.maximum(lengths / 2 - near, 0.0)
        for side, states in (-1, x[:-1]), (1, x[1:]):
            rows = matrices if model.is_held else model.at(count, middles + side * reach, middles)
            rows = rows[:, :, nx + 1 : nx + 1 + number]
            differ = rows[..., :nx].any(axis=(0, 1, 3)) | (side < 0 or not model.is_held)
            terms, constant = self._terms(*self._split(rows[:, :, differ]), states)
            milp.at_most([*terms, (slopes[differ], slacks)], -constant, sizes[differ])
        if closing := closing_check(problem):
            times = np.full(len(lengths), closing.fixed_time)
            on_state = np.flatnonzero(closing.on_state)
            rows = model.at(count, times, times)[:, :, nx + 1 + on_state]
            terms, constant = self._terms(*self._split(rows), x[1:])
            last = [(factors[-1], z[-1]) for factors, z in terms]
            milp.at_most(last, -constant[-1], sizes[on_state])

    def _add_end(self, model: Affine) -> None:
        problem, scales, milp, x = self._problem, self._request.scales, self.milp, self._x
        nx = problem.plant.nx
        by_slacks = problem.plant.end_slopes
        slacks = milp.unknowns(by_slacks.shape[1], -np.inf, unit=0)
        milp.minimise(model.end[0, :nx], x[-1])
        milp.minimise(by_slacks[0], slacks)
        terms = [(model.end[1:, :nx], x[-1]), (by_slacks[1:], slacks)]
        milp.at_most(terms, -model.end[1:, nx], _row_sizes(scales.terminal, len(model.end) - 1))
        loop = problem.periodic_states
        milp.between(0, [(1, x[-1, loop, None]), (-1, x[0, loop, None])], 0)

    def _terms(self, first: Array, added: Array, x: Indices) -> tuple[list[Term], Array]:
        """The rows of each step's split matrices times (x, u, 1), as terms and a constant."""
        nx = x.shape[1]
        if added[..., :nx, :].any():
            raise Unfit
        inputs = [(first[..., nx:-1], self._u), (added[..., -1, :], self._y)]
        for control, binary in np.argwhere(added[..., nx:-1, :].any(axis=(0, 1))).tolist():
            inputs.append((added[..., nx + control, binary, None], self._product(control, binary)))
        terms = [(first[..., :nx], x), *((factors, z[self._cell_of_step]) for factors, z in inputs)]
        return [(factors, z[:, None]) for factors, z in terms], first[..., -1]

    def _product(self, control: int, binary: int) -> Indices:
        """Unknowns that equal u y in each cell, by McCormick's four inequalities."""
        if (control, binary) not in self._products:
            u, y, milp = self._u[:, [control]], self._y[:, [binary]], self.milp
            bounds = self._problem.control_bounds[control]
            unit = self._request.scales.controls[control]
            if not np.isfinite(bounds).all():
                raise Unfit
            self._products[control, binary] = w = milp.unknowns(u.shape, -np.inf, unit=unit)
            for sign, bound in zip((-1, 1), bounds, strict=True):
                milp.at_most([(sign, w), (-sign * bound, y)], 0)
                milp.at_most([(sign, u), (-sign, w), (sign * bound, y)], sign * bound)
        return self._products[control, binary]

    def _add_fees(self, table: Indices) -> None:
        problem, total = self._problem, np.zeros_like(self._problem.switch_fees)
        for column in table.T:
            # The values that differ from the first in this switch alone.
            alone = [np.flatnonzero(column == s)[0] for s in range(column.max() + 1)]
            fees = problem.switch_fees[np.ix_(alone, alone)]
            total += fees[np.ix_(column, column)]
            for pair in np.argwhere(fees).tolist():
                before, after = (
                    [problem.values[v] for v in np.flatnonzero(column == s)] for s in pair
                )
                self.milp.minimise(fees[*pair], self._rules.switches(before, after))
        if not np.allclose(total, problem.switch_fees, rtol=ROUNDING_ERROR, atol=0):
            raise Unfit


def _row_sizes(of_constraints: Array, rows: int) -> Array:
    """The rows after the constraints' are those of kinks, and have no usual size."""
    return np.pad(of_constraints, (0, rows - len(of_constraints)), constant_values=np.inf)
