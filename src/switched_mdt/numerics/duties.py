"""Find schedules on the grid that keep `TimeOn` and the other rules, or prove that none can."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ..basics.checks import Array, Value
from ..errors import SolveError
from ..model.rulebook import Rulebook
from ..model.schedule import run_starts
from .budget import Budget
from .milp import Milp
from .rules_milp import RulesMilp, Unfit, tables

# The first schedule that HiGHS finds will do.
_OPTIONS = {"mip_max_improving_sols": 1, "mip_max_nodes": 5000}
# HiGHS knows nothing of a rule with code of its own, so that gets so many schedules to choose from.
_TRIES = 30


def schedules_on_ticks(book: Rulebook, budget: Budget) -> Iterator[tuple[tuple[Value, ...], Array]]:
    """Sequences, each with the edges of its modes. There are none only if HiGHS has proved that."""
    rules, random = stated(book), np.random.default_rng(0)
    rules.milp.minimise(1.0, rules.switches(None, None))
    for _ in range(_TRIES):
        answer = rules.milp.solve(budget, **_OPTIONS)
        if answer.is_infeasible:
            return
        if answer.point is None:
            raise SolveError(
                "Gave up looking for a schedule that keeps TimeOn and the other rules; one may "
                "exist. Pass it as start=, or give a longer time_limit."
            )
        values = [book.values[v] for v in rules.values_at(answer.point)]
        starts = run_starts(values)
        yield tuple(values[k] for k in starts), rules.grid[[*starts, -1]]
        rules.milp.minimise(random.normal(0, 1 / len(values), rules.y.shape), rules.y)


def stated(book: Rulebook, prices: Array | None = None) -> RulesMilp:
    """All the limits on the book's grid. `prices` has a row for each value, and is minimised."""
    ticks = book.ticks
    assert ticks is not None
    for table in tables(book.values):
        with contextlib.suppress(Unfit):
            (rules := RulesMilp(Milp(), book, ticks, table)).add_limits()
            if prices is not None:
                rules.milp.minimise(rules.split(prices)[1], rules.y)
            break
    middles = (ticks[:-1] + ticks[1:]) / 2
    for value in book.path_windows:
        opens, closes = book.windows_of(value).T[..., None]
        rules.ban([value], ~((opens < middles) & (middles < closes)).any(axis=0))
    return rules
