"""When a model's functions of time have jumps, corners and narrow pulses, and when data run out."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..basics.checks import Array
from ..basics.time_text import span_text, time_text
from ..basics.tolerances import SAME_TIME, TIME_TOLERANCE, resolution
from .clock import Clock, Lookup
from .graphs import knots_of, nodes_reading, rewritten
from .jumps import WAVES, feeding, landmarks_of, sharp_among, sides_of_steps
from .scanning import changes

# Changes are first looked for in so many cells, at random places that keep in step with no period.
_CELLS = 2000
_PROBES = (np.arange(_CELLS) + np.append(0, np.random.default_rng(0).random(_CELLS - 1))) / _CELLS


class Timeline(NamedTuple):
    """Times inside a horizon, counted from its start.

    Data jump at `held` and have `corners`. A step in ``t`` changes at `jumps`. Some part of the
    model turns or changes sign at `landmarks`, so a narrow pulse has one inside it. `breaks` has
    the times of `held` and `jumps`, and those at the horizon's ends too. If there is one at the
    latest end, `closing` is that time on the problem's clock. `uncovered`
    has the time up to which there are data, if that is too soon, and a sentence that says so.
    """

    held: Array = np.empty(0)
    corners: Array = np.empty(0)
    jumps: Array = np.empty(0)
    landmarks: Array = np.empty(0)
    breaks: Array = np.empty(0)
    closing: float | None = None
    uncovered: tuple[float, str] = (np.inf, "")

    @property
    def marks(self) -> Array:
        """All the times at which an accurate integration must end a step."""
        return np.unique(np.concatenate([self.held, self.corners, self.jumps, self.landmarks]))


class TimeSignals:
    """The parts of a model that depend on time alone. They are traced once, for any horizon."""

    def __init__(self, model: ca.SX, constraints: ca.SX, clock: Clock, others: ca.SX) -> None:
        """`model` includes the `constraints`. `others` are its symbols besides the clock's."""
        self._model, self._clock, self._lookups = model, clock, clock.lookups
        self._is_scanned = False
        if not (self._lookups or ca.depends_on(model, clock.t)):
            return
        model, constraints = ca.cse([model, constraints])
        found = nodes_reading(model, clock.t, others)
        own = {hash(lookup.series.function) for lookup in self._lookups}
        tables = [
            n for n in found if n.called and len(n.operands) == 1 and hash(n.called) not in own
        ]
        # An integrator follows a plain wave by itself. Passed through anything sharp, even with
        # the state, the wave may leave a pulse on its crest and nothing to follow between two.
        sharp = sharp_among(nodes_reading(model, clock.t), clock.t) if found else []
        pulses = [part for node in sharp if hash(node.called) not in own for part in node.results]
        watched = feeding(found, ca.vertcat(constraints, *pulses)) if found else []
        self._plain = [ca.is_equal(lookup.argument, clock.t) for lookup in self._lookups]
        # A series that reads t itself needs no scan, as its times are known.
        self._grids = [
            np.empty(0) if plain else np.append(lookup.series.times, lookup.series.end)
            for lookup, plain in zip(self._lookups, self._plain, strict=True)
        ] + [knots_of(node.called) for node in tables]
        arguments = [lookup.argument for lookup in self._lookups]
        if not all(self._plain):
            # Held data read another symbol, so their arguments are no part of what was found.
            watched += nodes_reading(ca.vcat(arguments), clock.t)
        self._is_scanned = bool(watched or not all(self._plain))
        waves = [node.results[0] for node in watched if node.operation in WAVES]
        hints = ca.vcat([ca.SX(0, 1), *landmarks_of(watched)])
        self._hints = 2 * hints.numel()
        columns = [
            ca.vcat([ca.SX(0, 1), *arguments, *(node.operands[0] for node in tables)]),
            ca.vcat([ca.SX(0, 1), *sides_of_steps(watched)]),
            # A wave is never taken for noise, however fast it is.
            ca.vertcat(*waves, hints, ca.jacobian(hints, clock.t)) > 0,
        ]
        columns = ca.substitute([*map(ca.densify, columns)], [clock.within], [clock.t])
        self._signals = ca.Function("signals", [clock.t], ca.cse(columns))

    def _at(self, times: Array) -> list[Array]:
        """A row for each time: of the tables' arguments, the steps' sides, the landmarks' signs."""
        results = self._signals.map(len(times) + 1)(np.append(times, 0.0))
        # CasADi cannot map over no times, so there is one to spare.
        return [result.full().T[:-1] for result in results]

    def timeline(self, start: float, length: float, time_scale: float) -> Timeline:
        if not (self._is_scanned or self._lookups):
            return Timeline()
        end = start + length
        slack = resolution(SAME_TIME * time_scale, start + length)
        crossings, jumps, landmarks = list(self._grids), np.empty(0), np.empty(0)
        if self._is_scanned:
            *crossings, jumps, landmarks = self._scan(start - slack, end + slack)
        data = {"hold": [np.empty(0)], "linear": [np.empty(0)]}
        for k, (series, _, _) in enumerate(self._lookups):
            data[series.kind].append(series.times[1:] if self._plain[k] else crossings[k])
            if self._plain[k]:
                crossings[k] = np.array([series.times[0], series.end])
        held, corners = (np.unique(np.concatenate(times)) for times in data.values())
        landmarks = np.concatenate([landmarks, *crossings[len(self._lookups) :]])
        known = np.sort(np.concatenate([[-np.inf, np.inf], held, corners, jumps]))
        apart = known.searchsorted(landmarks - slack) == known.searchsorted(landmarks + slack)

        def inside(times: Array, same: float) -> Array:
            times = np.sort(times[(times > start + slack) & (times < end - slack)]) - start
            return times[np.diff(times, prepend=-np.inf) > same]

        same = resolution(TIME_TOLERANCE * time_scale, end)
        found = Timeline(
            inside(held, same),
            inside(corners, same),
            inside(jumps, same),
            inside(landmarks[apart], slack),
            np.concatenate([held, jumps]) - start,
            _closing(end, *(times[np.abs(times - end) < slack] for times in (held, jumps))),
        )
        edges = np.concatenate([[start, end], start + found.marks, *crossings])
        return found._replace(uncovered=self._uncovered(edges, start, end, slack))

    def _scan(self, start: float, end: float) -> list[Array]:
        """When each table's argument passes a knot, when steps change, and the landmarks."""
        probes = np.append(start + (end - start) * _PROBES, end)

        def parts(times: Array) -> list[Array]:
            arguments, sides, signs = self._at(times)
            tables = zip(self._grids, arguments.T, strict=True)
            rows = [grid.searchsorted(argument, "right")[:, None] for grid, argument in tables]
            return [*rows, np.nan_to_num(sides), signs]

        before, after = changes(lambda times: np.hstack(parts(times)), probes, self._hints)
        pairs = zip(parts(before), parts(after), strict=True)
        return [after[(old != new).any(axis=1)] for old, new in pairs]

    def _uncovered(self, edges: Array, start: float, end: float, slack: float) -> tuple[float, str]:
        """Between the `edges`, each argument is monotone and on one side of its data's ends."""
        if not self._lookups:
            return np.inf, ""
        times = np.unique(
            np.clip(np.append(edges - slack, edges + slack), start + slack, end - slack)
        )
        faults = [(np.inf, "")]
        for lookup, arguments in zip(self._lookups, self._at(times)[0].T, strict=False):
            first, last = lookup.series.times[0], lookup.series.end
            room = resolution(TIME_TOLERANCE * (last - first), last)
            outside = times[(arguments < first - room) | (arguments > last + room)]
            if (when := self._first_read(lookup, outside)) is None:
                continue
            covered, horizon = span_text(first, last), span_text(start, end)
            name = self._clock.name_of(lookup.series)
            if ca.is_equal(lookup.argument, self._clock.t):
                fault = f"{name} covers t = {covered}, but the horizon runs from {horizon}."
            else:
                reads = span_text(np.nanmin(arguments), np.nanmax(arguments))
                fault = (
                    f"{name} covers {covered}, but the model reads it from {reads}, and first "
                    f"beyond its data at t = {time_text(when, end - start)}. To hold its ends, "
                    "bound its argument with casadi.fmin and fmax."
                )
            covered_for = edges[edges < when].max(initial=start) - start
            faults.append((covered_for, f"{fault} Add data or shorten the horizon."))
        return min(faults)

    def _first_read(self, lookup: Lookup, times: Array) -> float | None:
        """The first of the times at which no condition on time keeps the model from using it."""
        if not len(times):
            return None
        marker = ca.SX.sym("marker")
        clock = ca.vertcat(self._clock.t, self._clock.within)
        marked = rewritten(self._model, lambda *_: None, {lookup.result.element_hash(): marker})
        then = (ca.substitute(marked, clock, ca.DM([t, t])) for t in times)
        return next(
            (t for t, model in zip(times, then, strict=True) if ca.depends_on(model, marker)), None
        )


def _closing(end: float, held: Array, jumps: Array) -> float | None:
    """The end as it was meant: 0.1 + 0.7 is just short of data or a comparison that say 0.8."""
    if len(held):
        return float(held.max())
    return min((end, *jumps.tolist()), key=lambda time: len(repr(time))) if len(jumps) else None
