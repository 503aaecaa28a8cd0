"""Schedules to start from, and the beams to build more with."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...basics.checks import Array
from ...errors import SolveError
from ...model.schedule import merged
from ...model.switches import as_one_switch
from ...numerics.dwell import feasible, rule_constraints
from ...numerics.feasibility import Witness
from ...numerics.plan import Plan
from ...numerics.request import Request
from ...numerics.rounding.exact import round_quickly
from ...numerics.rounding.task import rounding_task
from ...numerics.single.shooting import SingleShooting
from ...numerics.single.sqp import violation
from ...paper.cia import Relaxed
from ..probing import by_name
from . import settings
from .factors import Combinations
from .settings import Variant

Start = tuple[tuple[int, ...], Array]


def first_feasible(request: Request) -> Plan:
    """A plan that keeps the rules and windows. If there is none, the error says why."""
    problem = request.problem

    def plan_for(witness: Witness) -> Plan | None:
        sequence = [problem.values.index(value) for value in witness.sequence]
        rules = rule_constraints(problem, sequence)
        even = np.full(len(sequence), problem.horizon / len(sequence))
        dwell = rules.within(witness.windows).nearest(even) if rules else None
        if dwell is None:
            return None
        plan = Plan.holding(sequence, dwell, request.scales.first_controls)
        # The witness of a loop has not counted the start at its seam.
        return feasible(problem, plan) if problem.rulebook.quotas else plan

    def closes(witness: Witness) -> bool:
        is_sure = not problem.periodic_states and problem.grid is None
        return is_sure or plan_for(witness) is not None

    if (plan := plan_for(request.feasible_sequence(closes))) is None:
        raise SolveError("Found no dwell times that keep the rules. Pass a schedule as start=.")
    return plan


def repairs(request: Request, start: Plan) -> Iterator[Start]:
    """An earlier plan with its ends changed, in case the new past or horizon rule it out."""
    past, values = request.problem.rulebook.past, request.problem.values
    for head in [(), *([(values.index(past.sequence[-1]),)] if past else [])]:
        for tail in [(), *((v,) for v in range(len(values)))]:
            dwell = np.pad(start.dwell, (len(head), len(tail)))
            yield merged((*head, *start.sequence, *tail), dwell)


def cycles(request: Request, grid: Array) -> Iterator[Start]:
    """The best few values alone, and then in turn for equal times, upwards and downwards."""
    values, modes = _best_values(request, grid), settings.CYCLE_MODES
    yield from (((value,), np.array([request.problem.horizon])) for value in values)
    for horizon, order in itertools.product(_horizons(request), (values, values[::-1])):
        sequence = list(itertools.islice(itertools.cycle(order), modes))
        yield merged(sequence, np.full(modes, horizon / modes))


def _best_values(request: Request, grid: Array) -> list[int]:
    """The few values that do best when held throughout: by their violation, and by their cost."""
    problem, values, outcomes = request.problem, by_name(request.problem), []
    if len(values) <= settings.FEW_VALUES:
        return values
    for value in values:
        plan = Plan.holding([value], np.array([problem.horizon]), request.scales.first_controls)
        shooting = SingleShooting(request, plan, grid)
        rollout = shooting.evaluate(shooting.guess)
        outcomes.append((np.nan_to_num(violation(rollout), nan=np.inf), rollout.cost))
        if request.budget.out_of_time:
            break
    violations, costs = np.transpose(outcomes)
    safest, cheapest = np.lexsort((costs, violations)), np.argsort(costs, kind="stable")
    in_turn = dict.fromkeys(np.column_stack([safest, cheapest]).ravel().tolist())
    return [values[k] for k in in_turn][: settings.FEW_VALUES]


def others(request: Request) -> Iterator[Start]:
    """Random schedules of a few modes, without end."""
    values, horizons = by_name(request.problem), _horizons(request)
    random = np.random.default_rng(0)
    while True:
        modes = int(random.integers(1, 2 * settings.CYCLE_MODES))
        shares = random.dirichlet(np.full(modes, 2.0))
        yield merged(random.choice(values, modes).tolist(), random.choice(horizons) * shares)


def _horizons(request: Request) -> list[float]:
    """The horizon. For a free one: its guess, and then two for each doubling over its range."""
    problem = request.problem
    if not problem.has_free_end:
        return [problem.horizon]
    least = max(problem.rulebook.earliest_end, problem.latest_end / settings.HORIZON_RATIO)
    count = math.ceil(2 * math.log2(problem.latest_end / least))
    return [problem.horizon, *np.geomspace(least, problem.latest_end, count + 1)[1:-1].tolist()]


def rounded(
    request: Request, relaxed: Relaxed, combinations: Combinations, allowed: float
) -> Plan | None:
    """CIA's rounding: of each switch alone, if they have their own minimum dwell times."""
    problem, table, least = request.problem, combinations.table, combinations.least
    if not combinations.has_clocks:
        table, least = as_one_switch(problem.values), [problem.rulebook.min_dwells()]
    work = settings.ROUNDING_WORK * len(relaxed.weights) * sum(map(len, least))
    if not any(map(any, least)) or work > allowed:
        return None
    request.budget.spend(work)
    columns, times = [], relaxed.times
    for column, own in zip(table.T, least, strict=True):
        weights = relaxed.weights @ np.eye(len(own))[column]
        task = rounding_task(times, weights, np.minimum(own, times[-1]), problem.last_mode)
        columns.append(round_quickly(task).indices)
    # Not every combination need be a value.
    matches = (np.transpose(columns)[:, None] == table).all(axis=2)
    return relaxed.rounded(matches.argmax(axis=1)) if matches.any(axis=1).all() else None


def varied(variants: Sequence[Variant]) -> Iterator[Variant]:
    """The beams as they are, and then again and again with other ticks and memories."""
    random = np.random.default_rng(0)
    yield from variants
    for variant in itertools.cycle(variants):
        ticks = int(random.integers(2, 3 * variant.ticks))
        yield variant._replace(ticks=ticks, memory=variant.memory * random.lognormal())
