"""`TimeOn` in the search: a first schedule from HiGHS, and the time that a beam must carry."""

import numpy as np

from ...basics.checks import Array, Indices
from ...numerics import duties
from ...numerics.plan import Plan
from . import settings
from .cost_to_go import CostToGo, hamiltonians


def cheapest_to_first_order(cost_to_go: CostToGo) -> Plan | None:
    """The schedule that keeps the rules with the least integral of the Hamiltonian.

    Units that compete for the cheap hours need it, as a beam prices each one's time alone.
    """
    problem, budget = cost_to_go.request.problem, cost_to_go.request.budget
    ticks = problem.rulebook.ticks
    assert ticks is not None
    middles = (ticks[:-1] + ticks[1:]) / 2
    rates, _ = cost_to_go.options(middles)
    prices = hamiltonians(rates, cost_to_go.reference.at(middles)[1]) * np.diff(ticks)
    if not np.isfinite(prices).all():
        return None
    rules = duties.stated(problem.rulebook, prices)
    if (work := settings.HIGHS_ROOT_WORK * rules.milp.entries) > budget.remaining_work:
        return None
    budget.spend(work)
    if (point := rules.milp.solve(budget, mip_max_nodes=1).point) is None:
        return None
    values = tuple(rules.values_at(point).tolist())
    return cost_to_go.reference.controls_for(values, np.diff(ticks))


class TimeAccounts:
    """Arrays have a column for each period of each duty. `times` are the beam's ticks."""

    def __init__(self, cost_to_go: CostToGo, times: Array) -> None:
        problem = cost_to_go.request.problem
        periods = [period for _, period in problem.rulebook.duty_periods]
        slack, self._tick = problem.rulebook.duty_slack, np.median(np.diff(times))
        self._least = np.array([period.least - slack for period in periods])
        self._most = np.array([period.most + slack for period in periods])
        self._inside = np.array([[v in p.values for p in periods] for v in problem.values])
        self._lengths = np.array([period.within(times[:-1], times[1:]) for period in periods]).T
        self._elapsed = np.pad(self._lengths.cumsum(axis=0), [(1, 0), (0, 0)])

        _, excess = cost_to_go.options((times[:-1] + times[1:]) / 2)
        best_in, best_out = (
            np.where(group[:, None], excess[..., None], np.inf).min(axis=0)
            for group in (self._inside, ~self._inside)
        )
        #: What being in the group costs in each cell, to first order and for each unit of time.
        self._prices = np.nan_to_num(best_in - best_out, posinf=0.0, neginf=0.0)
        self._lengths[best_in == np.inf] = 0.0
        self._left = np.pad(self._lengths[::-1].cumsum(axis=0)[::-1], [(0, 1), (0, 0)])

    def after(self, spent: Array, values: Indices, now: int, ends: Indices) -> Array:
        """Once the `values` have been held from the tick `now` to the ticks `ends`."""
        return np.asarray(spent + self._inside[values] * (self._elapsed[ends] - self._elapsed[now]))

    def are_broken(self, spent: Array, ends: Indices) -> np.ndarray:
        """Which schedules have spent too much by the ticks `ends`, or can no longer catch up."""
        return np.asarray(((spent > self._most) | (spent + self._left[ends] < self._least)).any(-1))

    def regions(self, spent: Array, now: int) -> Array:
        """The times in whole ticks, as far as they still matter."""
        left = self._left[now]
        binds = (left > 0) & ((spent < self._least) | (spent + left > self._most))
        return np.where(binds, np.round(spent / self._tick), -1.0)

    def estimate(self, spent: Array, now: int) -> Array:
        """What each schedule's further time costs, if it takes the cheapest cells that are left."""
        total = np.zeros(len(spent))
        for k in np.flatnonzero(self._left[now]).tolist():
            order = now + self._prices[now:, k].argsort()
            prices, lengths = self._prices[order, k], self._lengths[order, k]
            taken, costs = np.pad(np.cumsum([lengths, prices * lengths], axis=1), [(0, 0), (1, 0)])
            bounds = self._least[k] - spent[:, k], self._most[k] - spent[:, k]
            total += np.interp(np.clip(lengths[prices < 0].sum(), *bounds), taken, costs)
        return total
