"""Run IPOPT on a `Program`: silent, within the time limit, and stopped by Ctrl-C."""

from typing import Any

import casadi as ca
import numpy as np

from ..budget import Budget
from .program import Program, Result

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}
#: IPOPT's defaults push a start far from its bounds, which throws a good one away.
WARM_START = {"mu_init": 1e-4, "bound_push": 1e-4}
# An empty mode or a weight of 0 leaves some unknowns undetermined, and IPOPT can then circle its
# optimum for hundreds of iterations. Accept a feasible point whose cost has stopped changing.
_SETTLED = {
    "acceptable_iter": 8,
    "acceptable_tol": 1e-2,
    "acceptable_obj_change_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-5,
}
# A solve that converges at all takes a few dozen iterations.
_DEFAULTS = {"print_level": 0, "sb": "yes", "max_iter": 500, **_SETTLED}
_STATUS = {
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "converged",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "User_Requested_Stop": "time_limit",
    "Infeasible_Problem_Detected": "infeasible",
}


class _Watch(ca.Callback):  # type: ignore[misc]
    """Asked after each iteration whether to stop."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget = budget
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[float]:
        return [float(self._budget.expired)]


class Ipopt:
    """One built solver. Each call starts from the previous call's answer."""

    def __init__(self, program: Program, budget: Budget, **options: Any) -> None:
        self._program, self._point = program, program.guess
        with budget.building():
            self._watch, self._bounds = _Watch(budget), program.bounds()
            settings: dict[str, Any] = {**program.functions(), **QUIET}
            settings |= {"ipopt": _DEFAULTS | options, "iteration_callback": self._watch}
            self._solver = ca.nlpsol("solver", "ipopt", settings.pop("nlp"), settings)

    def __call__(self, *parameters: float) -> Result:
        program = self._program
        answer = self._solver(x0=self._point, p=list(parameters), **self._bounds)
        point = answer["x"].full().ravel()
        if np.isfinite(point).all():
            self._point = np.clip(point, program.low, program.high)
        status = _STATUS.get(self._solver.stats()["return_status"], "stalled")
        objective = float(answer["f"]) * program.cost_unit
        multipliers = answer["lam_g"].full().ravel() * program.cost_unit
        return Result(program.read(self._point), objective, status, multipliers)
