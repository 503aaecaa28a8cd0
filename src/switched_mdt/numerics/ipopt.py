"""Run IPOPT on a `Program`: silent, within the time limit, and stopped by Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..model.checks import Array
from .meter import Meter
from .program import Program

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
_STATUS = {
    "Solve_Succeeded": "converged",
    "Solved_To_Acceptable_Level": "converged",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "User_Requested_Stop": "time_limit",
    "Infeasible_Problem_Detected": "infeasible",
}


class Result(NamedTuple):
    z: Array
    objective: float
    status: str
    multipliers: Array | None = None


class _Watch(ca.Callback):  # type: ignore[misc]
    """Asked after each iteration whether to stop."""

    def __init__(self, meter: Meter) -> None:
        super().__init__()
        self.meter, self.interrupted = meter, False
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[float]:
        return [float(self.interrupted or self.meter.expired)]

    @contextlib.contextmanager
    def passing_on_interrupts(self) -> Iterator[None]:
        """CasADi would report Ctrl-C as a failed solve. Hold it back, and raise it after."""
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return
        self.interrupted = False
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
        if self.interrupted:
            usual(signal.SIGINT, None)


class Ipopt:
    """One built solver. Each call starts from the previous call's answer."""

    def __init__(self, program: Program, meter: Meter, **options: Any) -> None:
        self._program, self._meter, self._z = program, meter, program.guess
        with meter.building():
            self._watch, self._bounds = _Watch(meter), program.bounds()
            settings: dict[str, Any] = {**program.functions(), **QUIET}
            settings["ipopt"] = {
                "print_level": 0,
                "sb": "yes",
                "max_iter": 500,
                **_SETTLED,
                **options,
            }
            settings["iteration_callback"] = self._watch
            self._solver = ca.nlpsol("solver", "ipopt", settings.pop("nlp"), settings)

    def __call__(self, parameters: Sequence[float] = ()) -> Result:
        program = self._program
        with self._watch.passing_on_interrupts():
            answer = self._solver(x0=self._z, p=list(parameters), **self._bounds)
        report, z = self._solver.stats(), answer["x"].full().ravel()
        if np.isfinite(z).all():
            self._z = np.clip(z, program.low, program.high)
        status = _STATUS.get(report["return_status"], "stalled")
        objective = float(answer["f"]) * program.cost_unit
        multipliers = answer["lam_g"].full().ravel() * program.cost_unit
        return Result(self._z, objective, status, multipliers)
