"""Schedules to start from that need no relaxation."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...errors import SolveError
from ...model.checks import Array
from ...model.feasibility import Witness, feasible_sequence
from ...model.schedule import merged
from ...numerics.dwell import rule_constraints
from ...numerics.plan import Plan
from ...numerics.request import Request
from ...numerics.single.shooting import SingleShooting
from . import settings
from .beam import typical_stay
from .settings import Variant

Start = tuple[tuple[int, ...], Array]


def first_feasible(request: Request) -> Plan:
    """A plan that keeps the rules and windows. If there is none, the error says why."""
    problem = request.problem

    def plan_for(witness: Witness) -> Plan | None:
        sequence = [problem.values.index(value) for value in witness.sequence]
        rules, even = (
            rule_constraints(problem, sequence),
            np.full(len(sequence), problem.horizon / len(sequence)),
        )
        dwell = rules.within(witness.windows).nearest(even) if rules else None
        return (
            None if dwell is None else Plan.holding(sequence, dwell, request.scales.first_controls)
        )

    def closes(witness: Witness) -> bool:
        return not problem.periodic_states or plan_for(witness) is not None

    if (plan := plan_for(feasible_sequence(problem.rulebook, closes))) is None:
        raise SolveError("Found no dwell times that keep the rules. Pass a schedule as start=.")
    return plan


def repairs(request: Request, start: Plan) -> Iterator[Start]:
    """An earlier plan with its ends changed, in case the new past or horizon rule it out."""
    past, values = request.problem.rulebook.past, request.problem.values
    for head in [(), *([(values.index(past.sequence[-1]),)] if past else [])]:
        for tail in [(), *((v,) for v in range(len(values)))]:
            dwell = np.pad(start.dwell, (len(head), len(tail)))
            yield merged((*head, *start.sequence, *tail), dwell)


def best_values(request: Request, grid: Array) -> list[int]:
    """The few values that cost least when held throughout, in the problem's order."""
    problem, costs = request.problem, []
    if len(problem.values) <= settings.FEW_VALUES:
        return list(range(len(problem.values)))
    for value in range(len(problem.values)):
        plan = Plan.holding([value], np.array([problem.horizon]), request.scales.first_controls)
        shooting = SingleShooting(request, plan, grid)
        costs.append(shooting.evaluate(shooting.guess).cost)
        if request.budget.expired:
            break
    return sorted(np.argsort(costs, kind="stable")[: settings.FEW_VALUES].tolist())


def cycles(request: Request, values: Sequence[int], length: int) -> Iterator[Start]:
    """Equal stays that cycle through the values, upwards and downwards."""
    for horizon, order in itertools.product(horizons(request), (values, values[::-1])):
        sequence = list(itertools.islice(itertools.cycle(order), length))
        yield merged(sequence, np.full(length, horizon / length))


def horizons(request: Request) -> list[float]:
    """The horizon. For a free one: its guess, and then some at equal ratios over its range."""
    problem = request.problem
    if not problem.has_free_end:
        return [problem.horizon]
    least = max(problem.rulebook.earliest_end, problem.latest_end / settings.HORIZON_RATIO)
    count = math.ceil(settings.HORIZONS_PER_DOUBLING * math.log2(problem.latest_end / least))
    return [problem.horizon, *np.geomspace(least, problem.latest_end, count + 1)[1:-1].tolist()]


def regular_starts(request: Request, values: Sequence[int]) -> Iterator[Start]:
    """Patterns that switch at a steady pace, and then short sequences."""
    stays = request.problem.horizon / typical_stay(request.problem)
    patterns = [round(stays / each) for each in settings.PATTERN_STAYS]
    short_enough = [length for length in patterns if 1 < length <= 2 * settings.SHORT_MODES]
    for length in dict.fromkeys([*short_enough, *settings.SHORT_LENGTHS[1:]]):
        yield from cycles(request, values, length)


def random_starts(request: Request, modes: int, random: np.random.Generator) -> Iterator[Start]:
    """Schedules with up to a few more than so many modes, without end."""
    count = len(request.problem.values)
    most = min(modes + settings.RANDOM_EXTRA_MODES, settings.SHORT_MODES)
    while True:
        length = random.integers(2, most + 1)
        # Each value differs from the one before.
        shifts = random.integers(1, max(count, 2), length)
        sequence = (random.integers(count) + shifts.cumsum()) % count
        # Each value has its own typical stay, or all starts would share the time about evenly.
        dwell = random.exponential(size=length) * random.lognormal(size=count)[sequence]
        yield merged(sequence.tolist(), random.choice(horizons(request)) * dwell / dwell.sum())


def varied(variants: Sequence[Variant], random: np.random.Generator) -> Iterator[Variant]:
    """The beams as they are, and then again and again with other ticks and memories."""
    yield from variants
    for variant in itertools.cycle(variants):
        ticks = int(random.integers(*settings.RANDOM_TICKS))
        yield variant._replace(ticks=ticks, memory=variant.memory * random.lognormal())
