"""The model at the nodes of multiple shooting: its steps, its terminal cost, its constraints.

As in `Plan`, an index one past the last value stands for the relaxed dynamics.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TypeVar

import casadi as ca
import numpy as np

from ...basics.checks import Array, Indices
from ..buffers import Batch
from ..convexified import convexified_by_differences
from ..events import closing_check
from ..request import Request
from ..rows import COST, LENGTH, START, row_size, step_rows
from ..runge_kutta import collocation_equations, step_functions
from .blending import blended
from .nlp import Block, Copies, Costs, Nlp, Outputs

T = TypeVar("T")
# A guess this many times the state's usual size is worse than none.
_RUNAWAY = 1e3
_PASSES = 2
# A ban such as v * ban(t) is never below 0. This share of its size gives IPOPT an interior.
_ROOM_IN_WINDOWS = 0.01
# A constraint that is lowered by so many times its size cannot bind.
_OUT_OF_REACH = 1e6
# With more values than this, it pays to find what they have in common.
_MANY_VALUES = 8


class Nodes:
    """`t` (from the start) and `x` have a column for each node; `h` and `u` one for each step.

    Step i holds the value ``values[i]``. All four are affine in the programme's unknowns.
    """

    def __init__(
        self,
        request: Request,
        nlp: Nlp,
        values: Indices,
        t: ca.MX,
        h: ca.MX,
        x: ca.MX,
        u: ca.MX,
    ) -> None:
        self._request, self._nlp, self._plant = request, nlp, request.problem.plant
        self._t, self._h, self._x, self._u = request.problem.start_time + t, h, x, u
        self._within = self._t[0, :-1] + h / 2
        self._steps = {int(v): np.flatnonzero(values == v).tolist() for v in np.unique(values)}

    def runge_kutta_steps(self) -> tuple[Costs, Outputs]:
        """The running cost of all steps, and the state at the end of each."""
        if len(self._request.problem.values) in self._steps and not self._request.tableau.explicit:
            return self._collocation_steps()
        parts = []
        for value, steps in self._steps.items():
            rows = self._x, self._t, self._h, self._u, self._within
            arguments = ca.vertcat(*(row[:, steps] for row in rows))
            parts.append(Copies(step_block(self._request, value), arguments, steps))
        return Costs(parts), Outputs(parts)

    def _collocation_steps(self) -> tuple[Costs, Outputs]:
        """The same for implicit relaxed steps, with their stage states as unknowns.

        Solving each step inside the programme would make its derivatives dense, and far dearer.
        """
        request, nlp, ((_, steps),) = self._request, self._nlp, self._steps.items()
        sizes = np.tile(request.scales.states, len(request.tableau.b))
        stages = nlp.unknown("stages", stage_guess(request, nlp.read(nlp.guess)["x"]), unit=sizes)
        arguments = ca.vertcat(self._x[:, :-1], self._t[:, :-1], self._h, self._u, self._within)
        part = Copies(
            step_block(request, len(request.problem.values)), ca.vertcat(arguments, stages), steps
        )
        nlp.equal(stages, Outputs([part]), unit=sizes)
        # Radau's last stage is the end of its step.
        end = ca.SX.sym("end", self._plant.nx)
        ends = Copies(Block(end, ca.vertcat(0, end)), stages[-self._plant.nx :, :], steps)
        return Costs([part]), Outputs([ends])

    def terminal_cost(self) -> list[Costs | ca.MX]:
        """The terms of E. If it has kinks, the slacks of its epigraph join the programme."""
        plant, unit = self._plant, self._request.scales.cost
        if not plant.has_terminal:
            return []
        epigraph = list(range(1 + plant.n_terminal, len(plant.end_slopes)))
        part = self._at_end(epigraph)
        if not plant.n_slacks:
            return [Costs([part])]
        guess = plant.slacks(self._nlp.read(self._nlp.guess)["x"][-1]).full().ravel()
        slacks = ca.DM(plant.end_slopes) @ self._nlp.unknown("slacks", guess, unit=unit)
        self._nlp.at_most(Outputs([part]), -slacks[epigraph], unit=np.full(len(epigraph), unit))
        return [Costs([part]), slacks[0]]

    def add_boundary(self, give: ca.MX | None = None) -> None:
        """Keep the initial state within its limits, and end periodic states where they began."""
        problem, sizes, x = self._request.problem, self._request.scales.states, self._x
        self._nlp.limit(x[:, 0], *problem.x0_limits)
        if loop := problem.periodic_states:
            gaps = (x[loop, -1] - x[loop, 0]) / ca.DM(sizes[loop])
            if give is None:
                self._nlp.equal(gaps, 0.0)
            else:
                self._nlp.at_least(ca.vertcat(give + gaps, give - gaps), 0.0)

    def add_constraints(
        self, included: ca.MX | None = None, margin: Array | float = 0.0, give: ca.MX | float = 0.0
    ) -> None:
        """Add the terminal constraints, and keep the path constraints `margin` below 0.

        They hold at the end of each step, at its start if they can jump, and as the horizon closes.
        All may be broken by `give` times their size. Without `included`, the caller keeps each
        value in its windows. With it, those constraints are added too, and a step whose entry in
        that row is 0 is free of the constraints that depend on the value.
        """
        plant, scales, nlp = self._plant, self._request.scales, self._nlp
        if plant.n_terminal:
            part = self._at_end(list(range(1, 1 + plant.n_terminal)))
            nlp.at_most(Outputs([part]), ca.MX(ca.DM(scales.terminal)) * give, unit=scales.terminal)
        whole = included is not None
        if not (plant.paths if whole else plant.steered_paths):
            return
        weights = ca.MX.ones(1, self._h.size2())
        if included is not None and plant.path_varies:
            weights = included
        margins = ca.DM(np.zeros(plant.n_path) + margin)

        def keep(
            block: Block, nodes: list[int], steps: list[int], clock: ca.MX, room: ca.DM
        ) -> None:
            rows = self._x[:, nodes], self._u[:, steps], weights[0, steps]
            part = Copies(block, ca.vertcat(clock, *rows, ca.repmat(room, 1, len(steps))), steps)
            nlp.at_most(Outputs([part]), ca.MX(ca.DM(scales.path)) * give, unit=scales.path)

        problem, last = self._request.problem, self._h.size2() - 1
        closing = closing_check(problem)
        for value, steps in self._steps.items():
            ends = [step + 1 for step in steps]
            checks = [(ends, steps), (steps, steps)] if plant.path_jumps else [(ends, steps)]
            if not plant.path_jumps and steps[0] == 0 and len(problem.free_states):
                checks = [([0, *ends], [0, *steps])]
            for nodes, own in checks:
                clock = ca.vertcat(self._t[0, nodes], self._within[0, own])
                keep(_path_block(self._request, value, whole), nodes, own, clock, margins)
            if closing and steps[-1] == last:
                end = ca.MX(closing.time(self._t[0, -1]))
                sharp = replace(self._request, scales=replace(scales, jump_width=0.0))
                room = margins - np.where(closing.on_state, 0.0, _OUT_OF_REACH * scales.path)
                keep(
                    _path_block(sharp, value, whole), [last + 1], [last], ca.vertcat(end, end), room
                )

    def _at_end(self, rows: list[int]) -> Copies:
        """The terminal cost, with the given rows of the plant's `end` as outputs."""
        x = self._plant.end.sx_in(0)
        block = self._plant.cached(
            ("end block", *rows), lambda: Block(x, self._plant.end(x)[[0, *rows]])
        )
        return Copies(block, self._x[:, -1], [0])


def even_times(request: Request, nlp: Nlp, nodes: int) -> tuple[ca.MX, ca.MX]:
    """The times of equal steps, and their lengths. A free horizon becomes the unknown "end"."""
    problem, shares = request.problem, ca.DM(np.linspace(0, 1, nodes + 1)).T
    end = ca.MX(problem.horizon)
    if problem.has_free_end:
        limits = problem.rulebook.earliest_end, problem.latest_end
        end = nlp.unknown("end", [problem.horizon], *limits, unit=problem.horizon)
    return end * shares, end * ca.DM.ones(1, nodes) / nodes


def stage_guess(request: Request, states: Array) -> Array:
    """For each step between `states`, its stage states in a row, on a straight line."""
    share = request.tableau.c[:, None]
    stages = (1 - share) * states[:-1, None] + share * states[1:, None]
    return stages.reshape(len(stages), -1)


def simulated_states(request: Request, values: Indices, times: Array, u: Array) -> Array:
    """States at the nodes by simulation. Where that runs away, the initial state instead."""
    problem, h = request.problem, np.diff(times)
    t = problem.start_time + times[:-1]
    relaxed = bool(values[0] == len(problem.values))
    chain = _cached(
        request, "chain", relaxed, lambda: Batch(_steps(request, relaxed), chained=True)
    )
    x = chain(
        np.zeros_like(values) if relaxed else values, problem.x0, step_rows(t, h, u, t + h / 2)
    )[0]
    if (np.abs(x - problem.x0) < _RUNAWAY * request.scales.states).all():
        return np.vstack([problem.x0, x])
    return np.tile(problem.x0, (len(times), 1))


def _cached(request: Request, key: Hashable, relaxed: bool, build: Callable[[], T]) -> T:
    roots, kinks = request.scales.root_widths, request.scales.kink_widths
    if request.scales.jump_width:
        # What is built then depends on the start time, which a plant knows nothing of.
        return build()
    rounding = roots.tobytes() if roots.any() else b"", kinks.tobytes()
    x0 = None if (anywhere := _anywhere(request)) is None or not relaxed else anywhere.tobytes()
    key = key, relaxed, request.shares_controls, rounding
    return request.cached(key, build, x0)


def _anywhere(request: Request) -> Array | None:
    """A state in the model's domain, if the relaxed dynamics have a use for one."""
    return request.problem.x0 if len(request.problem.values) > _MANY_VALUES else None


def _rates(request: Request, relaxed: bool) -> list[ca.Function]:
    """The model of each value, or the one relaxed model.

    Kinks and roots that reach 0 are rounded off, since IPOPT fails where a slope jumps.
    """
    plant, scales = request.problem.plant, request.scales
    rates = plant.rates
    if scales.rounds_off:
        rates = plant.rounded_rates(scales.root_widths, scales.kink_widths)
    if scales.jump_width:
        rates = [blended(each, request.problem, scales.jump_width) for each in rates]
    return [_mixed(request, rates)] if relaxed else rates


def _mixed(request: Request, functions: list[ca.Function]) -> ca.Function:
    return convexified_by_differences(functions, _anywhere(request), shared=request.shares_controls)


def _steps(request: Request, relaxed: bool) -> list[ca.Function]:
    scales = request.scales
    if not (relaxed or scales.rounds_off or scales.jump_width):
        return request.steps()

    def build() -> list[ca.Function]:
        return step_functions(_rates(request, relaxed), request.tableau, scales.states)

    return _cached(request, "node steps", relaxed, build)


def _implicit_block_work(request: Request) -> float:
    """A guess at one step with its Jacobian and Hessian, which take a few passes an argument."""
    plant = request.problem.plant
    return request.step_work * _PASSES * (plant.nx + plant.nu + 2)


def step_block(request: Request, value: int) -> Block:
    """(x, the step's row) -> (cost, next x). An implicit relaxed step is left unsolved."""
    relaxed, nx = value == len(request.problem.values), request.problem.plant.nx
    # The relaxed problem's nodes move only with a free horizon.
    fixed = (nx + START, nx + LENGTH) if relaxed and not request.problem.has_free_end else ()
    size, tableau = nx + row_size(_controls(request, relaxed)), request.tableau

    def build() -> Block:
        if relaxed and not tableau.explicit:
            return Block(*collocation_equations(_rates(request, relaxed)[0], tableau), fixed=fixed)
        step = _steps(request, relaxed)[0 if relaxed else value]
        kind = ca.SX if step.is_a("SXFunction") else ca.MX
        argument = kind.sym("argument", size)
        end, rest = step(argument[:nx], argument[nx:])
        return Block(argument, ca.vertcat(rest[COST], end), _implicit_block_work(request), fixed)

    return _cached(request, ("step block", value, fixed), relaxed, build)


def _controls(request: Request, relaxed: bool) -> int:
    """How many a step has. Those of a relaxed one begin with the weights."""
    problem = request.problem
    nu = problem.plant.nu
    return len(problem.values) + request.control_sets * nu if relaxed else nu


def _path_block(request: Request, value: int, whole: bool) -> Block:
    """(t, within, x, u, weight, margin) -> (0, weight * (g + margin))."""
    plant, relaxed = request.problem.plant, value == len(request.problem.values)

    def build() -> Block:
        paths = plant.paths if whole else plant.steered_paths
        path = _mixed(request, paths) if relaxed else paths[value]
        if request.scales.jump_width:
            path = blended(path, request.problem, request.scales.jump_width)
        inputs = path.sx_in()
        weight = ca.SX.sym("weight")
        margin = ca.SX.sym("m", plant.n_path)
        room = np.zeros(plant.n_path)
        if request.scales.jump_width:
            timed = np.flatnonzero(plant.timed[value].constant)
            room[timed] = _ROOM_IN_WINDOWS * request.scales.path[timed]
        result = ca.vertcat(0, weight * (path(*inputs) + margin - room))
        return Block(ca.vertcat(*inputs, weight, margin), result)

    return _cached(request, ("path block", value, whole), relaxed, build)
