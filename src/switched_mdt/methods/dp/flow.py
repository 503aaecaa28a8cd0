"""Hold one value from many states at once. Broken constraints add to the cost."""

import itertools
import math

import casadi as ca
import numpy as np

from ...basics.checks import Array
from ...numerics.buffers import Buffered
from ...numerics.events import closing_check
from ...numerics.request import Request
from ...numerics.rows import COST
from ...numerics.runge_kutta import TABLEAUS, step_functions
from ...symbolic.graphs import called_on, nodes

#: Breaking a constraint by its whole size, at the end or throughout, is priced at so many times the
#: usual cost. A low price lets schedules cheat.
STRICT = 100.0
#: On a problem's own grid no polish can mend a small violation. These are then tried in turn.
STRICTER = (3e3, 1e5, 1e7)


class Flow:
    """States come as an array with a row for each state and a column for each point."""

    def __init__(
        self,
        request: Request,
        strictness: float = STRICT,
        give: Array | None = None,
        share: float = 1.0,
    ) -> None:
        """With `give`, a limit counts as met if the states could meet it by moving so far.

        What lies beyond that is charged only a `share` of its price, be it hard or `Soft`.
        """
        self._problem, plant, scales = request.problem, request.problem.plant, request.scales
        time, x, _ = inputs = plant.rates[0].sx_in()
        price = strictness * scales.cost

        def excess(limits: ca.SX) -> ca.SX:
            room = 0 if give is None else ca.fabs(ca.jacobian(limits, x)) @ ca.DM(give)
            return share * ca.fmax(limits - room, 0)

        def let_off(soft: list[ca.SX]) -> ca.SX:
            return 0 if give is None else sum(ca.sum1(ca.fmax(g, 0) - excess(g)) for g in soft)

        broken = [excess(g(*inputs)) / scales.path for g in plant.steered_paths]
        closing = closing_check(self._problem)
        end = self._problem.start_time + self._problem.horizon
        self._end_clock = [closing.time(end) if closing else end] * 2
        rates, ends = [], []
        pairs = itertools.zip_longest(plant.rates, broken, fillvalue=ca.SX.zeros(plant.n_path))
        for v, (f, g) in enumerate(pairs):
            change, terminal = f(*inputs), plant.terminal(x)
            change[-1] -= let_off([soft(*inputs) for soft in plant.soft_paths[v : v + 1]])
            terminal[0] -= let_off([soft(x) for soft in plant.soft_ends])
            change[-1] += price * ca.sum1(g) / scales.time
            rates.append(ca.Function("rates", inputs, [change]))
            missed = ca.sum1(excess(terminal[1:, 0]) / scales.terminal)
            if closing:
                missed += ca.dot(g, closing.on_state.astype(float))
            ends.append(ca.Function("end", [x, time], [terminal[0] + price * missed]))
        row = ca.SX.sym("row", 3)
        steps = [step(x, row) for step in step_functions(rates, TABLEAUS["rk4"], scales.states)]
        self._steps = [ca.Function("step", [x, row], [ca.vertcat(z, r[COST])]) for z, r in steps]
        self._ends, self._calls = ends, dict[tuple[ca.Function, int], Buffered]()
        #: A power of 2 near the usual cost, so that dividing by it changes no digit.
        self.cost_unit = 2.0 ** round(math.log2(scales.cost))
        self._marks = self._problem.timeline.marks
        self._stable_step = 1 / scales.fastest_rate if scales.fastest_rate else np.inf
        #: Whether the result of `hold` depends on when it begins.
        self.reads_time = any(ca.depends_on(f(*inputs), time) for f in rates)

    def hold(
        self, value: int, x: Array, start: float, stop: float, step: float
    ) -> tuple[Array, Array]:
        """The states at `stop` and the cost until then, by RK4 with at most that `step`."""
        marks, cost = self._marks, np.zeros(x.shape[1])
        edges = [start, *marks[(start < marks) & (marks < stop)], stop]
        for left, right in itertools.pairwise(edges):
            count = math.ceil((right - left) / min(step, self._stable_step))
            h = (right - left) / count
            for t in self._problem.start_time + left + h * np.arange(count):
                result = self._call(self._steps[value], x, [t, h, t + h / 2])
                x, cost = result[:-1], cost + result[-1]
        return x, cost

    def at_end(self, value: int, x: Array) -> Array:
        return self._call(self._ends[value], x, self._end_clock)[0]

    def _call(self, function: ca.Function, x: Array, shared: list[float]) -> Array:
        if (key := (function, x.shape[1])) not in self._calls:
            self._calls[key] = Buffered(_for_many(*key))
        call = self._calls[key]
        call.inputs[0][:], call.inputs[1][:] = x.ravel(), shared
        call.run()
        return call.outputs[0].reshape(-1, x.shape[1]).copy()


def _for_many(function: ca.Function, points: int) -> ca.Function:
    """The function with a row of its first argument for each point, and one operation for all.

    CasADi's own `map` goes through the points one by one, which takes several times as long.
    """
    symbols = function.sx_in()
    many = ca.MX.sym("x", points, symbols[0].numel())
    shared = ca.MX.sym("p", symbols[1].numel())
    pairs = zip(
        ca.vertsplit(ca.vcat(symbols)), ca.horzsplit(many) + ca.vertsplit(shared), strict=True
    )
    known = {symbol.element_hash(): column for symbol, column in pairs}

    def of(entry: ca.SX) -> ca.MX:
        return ca.MX(float(entry)) if entry.is_constant() else known[entry.element_hash()]

    def beside(columns: list[ca.MX], rows: int) -> ca.MX:
        return ca.hcat([column + ca.DM.zeros(rows) for column in columns])

    result = ca.cse(function(*symbols))
    for node in (graph := list(nodes(result))):
        operands = list(map(of, node.operands))
        if node.called:
            flat = ca.SX.sym("operands", len(operands))
            call = ca.Function(
                "call", [flat], [ca.vcat(called_on(node.called, ca.vertsplit(flat)))]
            )
            rows = max(operand.numel() for operand in operands)
            columns = ca.horzsplit(call.map(rows)(beside(operands, rows).T).T)
        else:
            columns = [
                (ca.MX.unary if len(operands) == 1 else ca.MX.binary)(node.operation, *operands)
            ]
        known.update(zip((own.element_hash() for own in node.results), columns, strict=True))
    del graph
    return ca.Function(
        "many", [many, shared], [ca.densify(beside(list(map(of, ca.vertsplit(result))), points))]
    )
