"""SciPy's LSODA over one piece of a plan after another. It is none of the methods' integrators."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import odeint

from ..basics.checks import Array
from ..basics.time_text import span_text
from ..basics.tolerances import SAME_TIME
from ..errors import SolveError
from ..model.problem import NominalProblem
from ..numerics.buffers import Buffered
from ..numerics.convexified import convexified
from ..symbolic.plant import Plant
from ..symbolic.zones import with_lookout
from .sliding import SlidingWatch

Rates = Callable[[Array, float], Array]

#: The global error is then well below the promised 1e-7, unless the plant magnifies it.
RELATIVE_TOLERANCE = 1e-12
# The absolute tolerance takes over where a quantity falls below this share of its size.
_SMALL_SHARE = 0.1
# A state far from 0 moves in jumps of its last digit. Tolerances allow for that up to this share.
_COARSEST_DIGIT = 1e-9
_DIGIT = float(np.finfo(float).eps)
# Steps end so near to the edge of a zone, as a share of the tolerance's root. That is 1e-8.
_NEAR_EDGE = 0.01
# A jump in the rates can be placed only to within so many last digits of the time or the state.
_RESOLVED_DIGITS = 20
# Crossing the edge of a zone takes a few hundred steps. After so many, LSODA begins anew.
_RESTART_STEPS = 500
# It then gives up only if all its patience takes it less far than this share of the time scale.
_HEADWAY = 0.0025
# A share of the time scale. Longer steps could pass over a short pulse in a forcing term.
_LONGEST_STEP = 0.02
# A rough simulation may miss such a pulse.
_LONGEST_ROUGH_STEP = 0.1
# A state beyond this has blown up, and its square would soon overflow.
_BLOWN_UP = 1e100


class Tolerances(NamedTuple):
    """The absolute ones are the `relative` one times the `sizes` times the `share`, and `floor`."""

    relative: float
    #: Of each state and of the cost.
    sizes: Array
    share: float = _SMALL_SHARE
    floor: Array | float = 0.0
    #: Whether narrow zones may be stepped over.
    is_rough: bool = False


class Lsoda:
    """Carries the states and the running cost forward."""

    def __init__(
        self, problem: NominalProblem, x0: Array, tolerances: Tolerances, patience: int
    ) -> None:
        """`patience` is the most steps between two samples."""
        self._problem, self.tolerances, self._patience = problem, tolerances, patience
        y, sizes, timeline = np.append(x0, 0.0), tolerances.sizes, problem.timeline
        # LSODA's tolerance is relative to all of a state, so any offset is taken out for it.
        self._origin = np.where(np.abs(y) > sizes, y, 0.0)
        self._y, self._has_offset = y - self._origin, self._origin.any()
        digit = min((np.spacing(np.abs(self._origin)) / sizes).max(), _COARSEST_DIGIT)
        self._relative = tolerances.relative * max(digit / RELATIVE_TOLERANCE, 1)
        digit = max(digit, _DIGIT * tolerances.relative / RELATIVE_TOLERANCE)
        self._shortest_step = _RESOLVED_DIGITS * digit * problem.time_scale
        self._inset = clock_slack(problem) if len(timeline.jumps) + len(timeline.landmarks) else 0.0

    def follow(
        self, value: int, controls: Array, start: float, elapsed: Array
    ) -> tuple[Array, int]:
        """A row for each time `elapsed` since the `start` of a piece, and the number of steps."""
        problem, plant, inputs = self._problem, self._problem.plant, (start, elapsed[-1], controls)
        is_wary = plant.may_have_zones and not self.tolerances.is_rough
        self._lookout = _lookout(plant, value) if is_wary else None
        if self._lookout:
            blur, highest = self._lookout.inputs[-2:]
            blur[:], highest[:] = _NEAR_EDGE * self._relative**0.5 * self.tolerances.sizes[:-1], 0.0
        rates = on_piece(self._lookout or plain_rates(plant, value), *inputs, self._inset)
        if plant.jumps_with_state and value < len(plant.rates):
            rates = SlidingWatch(problem, value, rates, *inputs)
        if found := self._solve(rates, elapsed):
            self._y = found[0][-1]
            return found[0] + self._origin, found[1]
        if isinstance(rates, SlidingWatch):
            rates.explain_failure()
        raise SolveError(
            f"The simulation fails between t = {span_text(start, start + elapsed[-1], 'and')}: "
            "the state blows up, leaves the model's domain, or needs too many steps. "
            "Check the dynamics, or keep the state away with path_constraints."
        )

    def _solve(self, rates: Rates, elapsed: Array) -> tuple[Array, int] | None:
        """LSODA takes a jump for stiffness, and may never lengthen its steps again.

        So where there are zones, it begins anew whenever it has taken many.
        """
        rows, now, y, steps = [self._y[None]], 0.0, self._y, 0
        ahead, checked_at, tries = elapsed[1:], 0.0, 0
        while True:
            path, report = self._call(rates, y, now, ahead)
            reached, taken = report["tcur"], report["nst"]
            if report["message"] == "Integration successful.":
                # At a blow-up LSODA's steps can vanish, and it then reports success from that time.
                path = np.concatenate([*rows, path])
                is_sound = (
                    reached[-1] > (1 - SAME_TIME) * ahead[-1] and np.abs(path).max() < _BLOWN_UP
                )
                return (path, steps + taken[-1]) if is_sound else None
            if not self._lookout:
                return None
            # After any other failure, its report means nothing.
            if report["message"].startswith("Excess work"):
                done = int((reached < ahead).argmax())
                rows.append(path[:done])
                y, ahead, steps = path[done], ahead[done:], steps + taken[done]
                # It refuses to begin within a last digit of a sample.
                now = min(reached[done], (1 - 4 * _DIGIT) * ahead[0])
            tries += 1
            if now > checked_at + _HEADWAY * self._problem.time_scale:
                checked_at, tries = now, 0
            if tries * _RESTART_STEPS > self._patience:
                return None
            self._allow_for_jumps(self._lookout.inputs[-1])

    def _allow_for_jumps(self, highest_rates: Array) -> None:
        """No step can cross a jump more exactly than the time and the states are known."""
        floor = np.fmax(self._shortest_step * highest_rates, self.tolerances.floor)
        self.tolerances = self.tolerances._replace(floor=floor)

    def _call(
        self, rates: Rates, y: Array, now: float, ahead: Array
    ) -> tuple[Array, dict[str, Any]]:
        """A row for each time ahead, and LSODA's report."""
        origin, scale = self._origin, self._problem.time_scale
        relative, sizes, share, floor, _ = self.tolerances
        rtol, atol = np.full(len(y), self._relative), share * self._relative * sizes + floor
        atol += np.abs(np.spacing(origin))
        if self._lookout:
            y, origin, rtol = (np.append(each, 0.0) for each in (y, origin, rtol))
            atol = np.append(atol, _NEAR_EDGE * self._relative**0.5 * scale)
        path, report = odeint(
            (lambda y, time: rates(y + origin, time)) if self._has_offset else rates,
            y,
            np.append(now, ahead),
            rtol=rtol,
            atol=atol,
            tcrit=ahead[-1:],
            hmax=(_LONGEST_STEP if relative <= RELATIVE_TOLERANCE else _LONGEST_ROUGH_STEP) * scale,
            mxstep=_RESTART_STEPS if self._lookout else self._patience,
            full_output=True,
        )
        return path[1:, : len(sizes)], report


def clock_slack(problem: NominalProblem) -> float:
    """A jump this near to a switch counts as lying on it, since rules hold no better."""
    return 2 * problem.rulebook.slack


def on_piece(
    call: Buffered, start: float, length: float, controls: Array, inset: float = 0.0
) -> Rates:
    """The rates on one piece, by the time since its start. Each call overwrites the last result.

    The model's clock keeps `inset` away from the piece's ends, and so from any jump there.
    """
    (time, x, u, *_), result = call.inputs, call.outputs[0]
    nx = len(x)
    time[1], u[:] = start + length / 2, controls
    # This is called thousands of times, and a memoryview is quicker to write one number to.
    clock, run = time.data.cast("B").cast("d"), call.run

    def rates(y: Array, elapsed: float) -> Array:
        clock[0] = start + elapsed
        x[:] = y[:nx]
        run()
        return result

    if not (inset := min(inset, length / 2)):
        return rates
    return lambda y, elapsed: rates(y, min(max(elapsed, inset), length - inset))


def _rates(plant: Plant, value: int) -> ca.Function:
    return plant.rates[value] if value < len(plant.rates) else convexified(plant.rates)


def plain_rates(plant: Plant, value: int) -> Buffered:
    return plant.cached(("right side", value), lambda: Buffered(_rates(plant, value)))


def _lookout(plant: Plant, value: int) -> Buffered | None:
    def build() -> Buffered | None:
        if (function := with_lookout(_rates(plant, value))) is None:
            return None
        (call := Buffered(function)).carry_last()
        return call

    return plant.cached(("lookout", value), build)
