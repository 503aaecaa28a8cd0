"""Take the fixed part out of a cost, where it dwarfs what a schedule can change.

Methods judge each gain by its share of the cost, so a large fee would hide all gains from them.
Only an answer shows how large the rest is, so this follows a first solve.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..gate.simulation import integrate
from ..model.problem import NominalProblem
from ..numerics.buffers import Batch, batched_rates
from ..numerics.plan import Plan
from ..numerics.proposal import Proposal
from ..numerics.request import Request
from ..results.stats import Costs
from ..symbolic.fixed_cost import FixedCost, split

# A cost misleads if what can vary is below this share of it.
_SMALL_PART = 0.1
# The statistics that are costs.
_COSTS = "objective", "relaxed_cost", "optimum", "lower_bound"


def levelled(
    request: Request, cost: float, times: Array, costs: Costs | None = None
) -> NominalProblem | None:
    """The problem less a constant, if most of an answer's `cost` over those `times` is fixed."""
    problem, small = request.problem, _SMALL_PART * abs(cost)
    fixed = FixedCost(problem.x0, None if problem.has_free_end else _cheapest_value(problem))
    if not abs(cost - _amount(problem, fixed.value, times)) < small:
        # No term of the model holds it, as when a target is far out of reach.
        spread = np.abs(request.scales.held_costs - cost).max(initial=0.0)
        if problem.has_free_end or not costs or not 0 < spread < small:
            return None
        rate = (costs.running + costs.soft - spread) / problem.horizon
        fixed = FixedCost(rate=rate, at_end=costs.terminal)
    lower = problem.restated(fixed_cost=fixed)
    return lower if lower.plant.has_cost or problem.switch_fees.any() else None


def fixed_part(stated: NominalProblem, lower: NominalProblem, plan: Plan) -> float:
    """How much more any plan costs in the `stated` problem than in the `lower` one."""
    return integrate(stated, plan, samples=1).cost - integrate(lower, plan, samples=1).cost


def on_level_of(stated: NominalProblem, lower: NominalProblem, proposal: Proposal) -> Proposal:
    """A proposal for the `lower` problem, with the costs that the `stated` one gives it."""
    stats, fixed = dict(proposal.stats), fixed_part(stated, lower, proposal.plan)
    stats |= {name: stats[name] + fixed for name in _COSTS if stats.get(name) is not None}
    steps = stats.get("history", ())
    stats["history"] = tuple(step._replace(objective=step.objective + fixed) for step in steps)
    return replace(proposal, stats=stats, check=None)


def _cheapest_value(problem: NominalProblem) -> int:
    """The one whose running cost is nearest to 0, at x0 and midway through the horizon."""
    count, middle = len(problem.values), problem.start_time + problem.horizon / 2
    inputs = (
        np.tile(row, (count, 1)) for row in ([middle] * 2, problem.x0, problem.middle_controls)
    )
    (rates,) = batched_rates(problem.plant)(np.arange(count), *inputs)
    return int(np.abs(rates[:, -1]).argmin())


def _amount(problem: NominalProblem, value: int | None, times: Array) -> float:
    """Roughly what the fixed terms add up to, with those of the value's running cost."""
    plant = problem.plant

    def build() -> Batch:
        time, x, u = inputs = plant.rates[0].sx_in()
        running = ca.SX(0) if value is None else plant.rates[value](*inputs)[-1]
        terms = [split(cost, x, u, x)[0] for cost in (running, plant.terminal(x)[0])]
        return Batch([ca.Function("fixed", [time, x], [ca.densify(ca.vcat(terms))])])

    middles = np.tile((times[:-1] + times[1:]) / 2, (2, 1)).T
    states = np.tile(problem.x0, (len(middles), 1))
    (terms,) = plant.cached(("fixed terms", value), build)(
        np.zeros(len(states), int), middles, states
    )
    return terms[:, 0] @ np.diff(times) + terms[0, 1]
