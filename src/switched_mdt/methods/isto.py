"""Iterative switching time optimisation: Algorithm 1."""

from dataclasses import dataclass

import numpy as np

from ..errors import ProblemError
from ..model import checks
from ..model.options import assign, checked_init
from ..numerics.plan import Plan
from ..results.stats import Iterate
from .base import FREE_END, GROUPS, Method, Proposal, Request
from .penalty import Units, penalty_problem
from .sto import finish, settled, thinned


@checked_init
@dataclass(frozen=True)
class ISTO(Method):
    """The paper's heuristic, Algorithm 1. The defaults are the paper's.

    Parameters
    ----------
    gamma
        γ, the first weight on the products of slacks and dwell times.
    gamma0
        γ₀, the weight on the squared slacks in the first solve for each sequence.
    gamma0_reduced
        γ₀′, that weight in later solves.
    theta
        θ, the factor by which γ grows.
    epsilon
        ε, below which a dwell time or slack counts as 0.
    max_iterations
        A cap on the number of penalty problems solved.
    rescale
        The settings are absolute numbers, so they presume units. If True, they apply in units
        where the horizon is 10 and the best single value costs 10, or the first iterate
        costs 1 if that unit is much smaller. If False, they apply in the
        problem's own units, as in the paper. By default the tuned path always rescales, and
        ``shooting="multiple"`` only where one of the units is off by more than a factor of 30.
    """

    gamma: float = 1e-4
    gamma0: float = 1.0
    gamma0_reduced: float = 1e-2
    theta: float = 10.0
    epsilon: float = 1e-4
    max_iterations: int = 200
    rescale: bool | None = None

    name = "isto"
    honours = frozenset({"MinDwell", GROUPS, FREE_END})
    takes = frozenset({"master", "start"})

    def __post_init__(self) -> None:
        for setting in ("gamma", "gamma0", "gamma0_reduced", "theta", "epsilon"):
            checks.number(setting, getattr(self, setting), positive=True)
        if self.theta <= 1:
            raise ProblemError(f"theta must be above 1, or gamma never grows; it is {self.theta}.")
        assign(self, max_iterations=checks.count("max_iterations", self.max_iterations))

    def propose(self, request: Request) -> Proposal:
        plan, status, history = self.iterate(request)
        # Slacks below ε are not 0. Solving (5) with hard bounds keeps that out of the answer.
        optimum = finish(request, plan, tolerance=1e-6)
        return Proposal.of(optimum, status, iterations=len(history), history=tuple(history))

    def iterate(self, request: Request) -> tuple[Plan, str, list[Iterate]]:
        """Algorithm 1, with its line numbers. The plan that it returns keeps the rules."""
        problem, meter = request.problem, request.setup.meter
        units = Units.of(request, self.rescale)
        grid = None if request.multiple else request.coarse_grid()
        epsilon, history = self.epsilon * units.time, list[Iterate]()

        def compute() -> tuple[Plan, np.ndarray]:
            plan, e, objective = phi.solve(gamma, gamma0)
            values = tuple(problem.values[v] for v in plan.sequence)
            w = tuple(plan.dwell.tolist())
            history.append(Iterate(values, w, tuple(e.tolist()), gamma, gamma0, objective))
            return plan, e

        def stopped() -> bool:
            return meter.expired or len(history) >= self.max_iterations or gamma > 1e16

        def collapsed() -> np.ndarray:
            return plan.dwell <= min(epsilon, plan.dwell.max() / 2)

        phi = penalty_problem(request, request.master_plan(), units, grid)  # 1, 2
        gamma, gamma0 = self.gamma, self.gamma0  # 3
        plan, e = compute()  # 4
        for _ in range(4):
            # Where no single value does well, the first unit of cost is too large. Begin again.
            if units.rescaled and 0 < abs(history[-1].objective) < units.cost / 3 and not stopped():
                units = units._replace(cost=abs(history.pop().objective))
                phi = penalty_problem(request, plan, units, grid)
                plan, e = compute()
        status = "converged"
        while (collapsed() | (e >= epsilon)).any():  # 5 to 8
            if stopped():
                status = "time_limit" if meter.expired else "iteration_limit"
                break
            gamma, gamma0 = self.theta * gamma, self.gamma0_reduced  # 9
            plan, e = compute()  # 10
            if collapsed().any() and not stopped():  # 11
                phi = penalty_problem(request, plan.without(collapsed()), units, grid)  # 12 to 14
                gamma, gamma0 = self.gamma, self.gamma0  # 15
                plan, e = compute()  # 16
        if meter.expired:
            status = "time_limit"
        plan = thinned(problem, plan.without(collapsed()))
        return plan if grid is None else settled(request, plan, grid), status, history
