"""Run IPOPT on an `Nlp`: silent, within the time limit, and stopped by Ctrl-C."""

from typing import Any

import casadi as ca
import numpy as np

from ...status import Status
from .. import work
from ..budget import Budget
from .nlp import Nlp, Result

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
# With no name for its file of options, IPOPT does not read an ipopt.opt in the working folder.
_DEFAULTS = {"print_level": 0, "sb": "yes", "max_iter": 500, "option_file_name": "", **_SETTLED}
# The work of building a solver, for each block of the programme.
_BUILD_WORK = 12e3
# A small programme is charged as one of so many, for the solver's own set-up.
_LEAST_BLOCKS = 2
# The rest takes as long as so many iterations.
_BUILD_ITERATIONS = 2
_STATUS = {
    "Solve_Succeeded": Status.CONVERGED,
    "Solved_To_Acceptable_Level": Status.CONVERGED,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}


class _Watch(ca.Callback):  # type: ignore[misc]
    """Asked after each iteration whether to stop."""

    def __init__(self, budget: Budget, iteration_work: float) -> None:
        super().__init__()
        self._budget, self._iteration_work = budget, iteration_work
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[float]:
        self._budget.spend(self._iteration_work)
        return [float(self._budget.expired)]


class Ipopt:
    """One built solver. Each call starts from the previous call's answer."""

    def __init__(self, nlp: Nlp, budget: Budget, **options: Any) -> None:
        self._nlp, self._budget, self._point = nlp, budget, nlp.guess
        with budget.building():
            functions, self._bounds = nlp.functions(), nlp.bounds()
            rows = len(nlp.guess) + len(self._bounds["lbg"])
            entries = functions["jac_g"].nnz_out(1) + functions["hess_lag"].nnz_out(0)
            iteration_work = work.IPOPT_ITERATION + work.of_ipopt_rows(rows, entries) + nlp.work
            blocks = max(nlp.parts, _LEAST_BLOCKS)
            budget.spend(_BUILD_WORK * blocks + _BUILD_ITERATIONS * iteration_work)
            self._watch = _Watch(budget, iteration_work)
            settings: dict[str, Any] = {**functions, **QUIET}
            settings |= {"ipopt": _DEFAULTS | options, "iteration_callback": self._watch}
            self._solver = ca.nlpsol("solver", "ipopt", settings.pop("nlp"), settings)

    def __call__(self, *parameters: float) -> Result:
        nlp = self._nlp
        answer = self._solver(x0=self._point, p=list(parameters), **self._bounds)
        self._budget.pass_on_interruption()
        point = answer["x"].full().ravel()
        if np.isfinite(point).all():
            self._point = np.clip(point, nlp.low, nlp.high)
        statuses = _STATUS | {"User_Requested_Stop": self._budget.limit_status}
        status = statuses.get(self._solver.stats()["return_status"], Status.STALLED)
        g = answer["g"].full().ravel()
        excess = np.maximum(g - self._bounds["ubg"], self._bounds["lbg"] - g).max(initial=0.0)
        objective = float(answer["f"]) * nlp.cost_unit
        multipliers = answer["lam_g"].full().ravel() * nlp.cost_unit
        return Result(
            nlp.read(self._point),
            objective,
            status,
            multipliers,
            float(np.nan_to_num(excess, nan=np.inf)),
        )
