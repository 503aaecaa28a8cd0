"""What every transcription of one solve shares."""

from dataclasses import dataclass

import casadi as ca

from ..errors import ProblemError
from ..model.checks import Array
from ..model.problem import Problem
from .meter import Meter
from .runge_kutta import RK4_REACH, TABLEAUS, Tableau, step_function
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

    def steps(self) -> list[ca.Function]:
        """One integration step for each value."""
        plant = self.problem.plant
        sizes: Array = self.scales.states
        return plant.cached(
            ("steps", self.integrator),
            lambda: [step_function(rates, self.tableau, sizes) for rates in plant.rates],
        )
