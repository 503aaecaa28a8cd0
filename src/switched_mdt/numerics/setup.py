"""What every transcription of one solve shares."""

from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca

from ..errors import ProblemError
from ..model.problem import Problem
from .meter import Meter
from .runge_kutta import RK4_REACH, TABLEAUS, Tableau, step_functions
from .scales import Scales, measure_scales

# Beyond this many steps for stability alone, the dearer implicit steps pay.
_STIFF_STEPS = 300


@dataclass(frozen=True)
class Setup:
    """A problem with its scales, its integrator and the meter of the solve."""

    problem: Problem
    scales: Scales
    integrator: str
    meter: Meter

    @staticmethod
    def of(problem: Problem, meter: Meter, integrator: str, nodes: int | None) -> "Setup":
        """Choose the integrator. `nodes` is the number of steps, if the user has fixed it."""
        with meter.building():
            scales = measure_scales(problem)
        stable_steps = scales.fastest_rate * problem.horizon / RK4_REACH
        stiff = stable_steps > (nodes or _STIFF_STEPS)
        if integrator == "auto":
            integrator = "collocation" if stiff else "rk4"
        elif integrator == "rk4" and stable_steps > max(nodes or 0, 10 * _STIFF_STEPS):
            raise ProblemError(
                f"The model is stiff: RK4 needs about {stable_steps:,.0f} steps to be stable. "
                "Use integrator='collocation' or 'auto'."
            )
        return Setup(problem, scales, integrator, meter)

    @property
    def tableau(self) -> Tableau:
        return TABLEAUS[self.integrator]

    @property
    def stable_steps(self) -> int:
        """The fewest steps over the horizon that keep the integrator stable."""
        steps = self.scales.fastest_rate * self.problem.horizon / RK4_REACH
        return int(steps) + 1 if self.tableau.explicit else 1

    @property
    def sparse_key(self) -> Hashable:
        """What multiple shooting's functions depend on, besides the plant."""
        widths = self.scales.root_widths
        return self.integrator, widths.tobytes() if widths.any() else b""

    def sparse_rates(self) -> list[ca.Function]:
        """The rates for IPOPT and Bonmin, which fail at the infinite slope of an empty tank."""
        plant, widths = self.problem.plant, self.scales.root_widths
        return plant.rounded_rates(widths) if widths.any() else plant.rates

    def steps(self, *, sparse: bool = False) -> list[ca.Function]:
        """One integration step for each value."""

        def build() -> list[ca.Function]:
            rates = self.sparse_rates() if sparse else self.problem.plant.rates
            return step_functions(rates, self.tableau, self.scales.states)

        key = self.sparse_key if sparse else (self.integrator, b"")
        return self.problem.plant.cached(("steps", key), build)
