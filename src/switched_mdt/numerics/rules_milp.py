"""The rules' limits on a grid of times, as the rows of a mixed-integer linear programme."""

import math
from collections.abc import Collection, Container, Sequence

import numpy as np

from ..basics.checks import Array, Indices, Value
from ..basics.tolerances import ROUNDING_ERROR, SAME_TIME, resolution
from ..model.limits import Stay, Tally
from ..model.rulebook import Rulebook
from ..model.switches import as_one_switch, as_switches, factors
from .milp import Milp, Term


class Unfit(Exception):
    """Something is no sum of one part for each switch, or multiplies a switch with a state."""


def tables(values: Sequence[Value], most_values: float = math.inf) -> list[Indices]:
    """The ways to give the values binaries: by switch, and by value if they are few enough."""
    found, each = factors(values), as_one_switch(values)
    is_product = bool(found) and math.prod(len(factor.settings) for factor in found) == len(values)
    by_switch = [as_switches(found)] if is_product else []
    return [*by_switch, each] if len(values) <= most_values else by_switch


class RulesMilp:
    """`table` has a row for each value and a column for each switch, with its setting's index.

    Each setting but the first of a switch has a binary `y` in each cell. Whatever depends on the
    value is then its amount for the first value, plus an amount for each y.
    """

    def __init__(self, milp: Milp, book: Rulebook, grid: Array, table: Indices) -> None:
        self.milp, self._book, self.grid, cells = milp, book, grid, len(grid) - 1
        owners = [(k, s) for k, column in enumerate(table.T) for s in range(1, column.max() + 1)]
        switch, setting = np.array(owners, int).reshape(-1, 2).T
        #: Which binaries are 1 in each value, and the value in which each is 1 alone.
        self._ones = (table[:, switch] == setting).astype(float)
        self._alone = (self._ones * (self._ones.sum(axis=1) == 1)[:, None]).argmax(axis=0)
        self.y = self.milp.unknowns((cells, len(owners)), 0, 1, integer=True)
        self.milp.at_most([(switch == np.unique(switch)[:, None], self.y[:, None])], 1)
        self._before = np.roll(self.y, 1, axis=0)
        if not book.periodic:
            # With no past, the first cell comes before itself, so that no switch is counted.
            known = self._ones[book.values.index(book.past.sequence[-1])] if book.past else None
            self._before[0] = (
                self.y[0] if known is None else self.milp.unknowns(len(owners), known, known)
            )
        if not book.may_switch_at_start:
            self.milp.between(0, [(1, self.y[0, :, None]), (-1, self._before[0, :, None])], 0)
        self._is_first = (np.arange(cells) == 0) & (not book.periodic and not book.past)

    def values_at(self, point: Array) -> Indices:
        """The index of the value in each cell."""
        return np.asarray(np.abs(point[self.y][:, None] - self._ones).sum(axis=2).argmin(axis=1))

    def split(self, amounts: np.ndarray) -> tuple[Array, Array]:
        """Amounts for each value, as the first one's and, along the last axis, what each y adds."""
        amounts = np.moveaxis(amounts, 0, -1).astype(float)
        first, added = amounts[..., 0], amounts[..., self._alone] - amounts[..., :1]
        # Each value has its own noise, or a dear one would drown the others.
        noise = ROUNDING_ERROR * (np.abs(amounts[..., :1]) + np.abs(added) @ self._ones.T)
        if not (np.abs(first[..., None] + added @ self._ones.T - amounts) <= noise).all():
            raise Unfit
        return first, np.where(np.abs(added) > noise[..., self._alone], added, 0.0)

    def _inside(self, group: Container[Value] | None) -> tuple[Array, Array]:
        return self.split(np.array([group is None or v in group for v in self._book.values]))

    def add_limits(self) -> None:
        """The windows that path constraints leave are not among them."""
        book, begins, ends = self._book, self.grid[:-1], self.grid[1:]
        near = resolution(SAME_TIME * book.time_scale, book.start_time)
        for _, ban in book.bans:
            start, stop = ban.start - book.start_time, ban.stop - book.start_time
            self.ban(ban.values, np.minimum(ends, stop) - np.maximum(begins, start) > near)
        for stay in book.stays:
            self._add_stay(stay)
        for tally in book.tallies:
            self.milp.at_most([(1, self._counted(tally))], tally.most)
        self._add_allowances()
        for _, period in book.duty_periods:
            (first, added), lengths = self._inside(period.values), period.within(begins, ends)
            terms: list[Term] = [((lengths[:, None] * added).ravel(), self.y.ravel())]
            fixed = first * lengths.sum()
            self.milp.between(period.least - fixed, terms, period.most - fixed)

    def ban(self, values: Collection[Value], is_banned: np.ndarray) -> None:
        """Keep the values out of the cells that are marked."""
        cells = self.y[is_banned]
        try:
            first, added = self._inside(values)
            self.milp.at_most([(added, cells)], -first)
        except Unfit:
            # Each banned value must differ from the one in force in some binary.
            ones = self._ones[[self._book.values.index(v) for v in values]]
            self.milp.at_most([(2 * ones - 1, cells[:, None])], ones.sum(axis=1) - 1)

    def switches(
        self,
        before: Container[Value] | None,
        after: Container[Value] | None,
        *,
        counts_first: bool = False,
    ) -> Indices:
        """Unknowns that are at least 1 where a cell begins with a switch between the groups."""
        was, was_added = self._inside(before)
        now, now_added = self._inside(after)
        counted = self.milp.unknowns((len(self.y), 1), 0, 1)
        first = self._is_first & counts_first
        terms: list[Term] = [
            (was_added * ~first[:, None], self._before),
            (now_added, self.y),
            (-1, counted),
        ]
        room = 1 - np.where(first, 1, was) - now
        values = self._book.values
        if before is None or after is None or any(v in before and v in after for v in values):
            # The groups overlap, so the value must change as well.
            changed = self.milp.unknowns(counted.shape, first[:, None], 1)
            for sign in 1, -1:
                rises: list[Term] = [(sign, self.y[..., None]), (-sign, self._before[..., None])]
                self.milp.at_most([*rises, (-1, changed[..., None])], 0)
            terms, room = [*terms, (1, changed)], room + 1
        self.milp.at_most(terms, room)
        return counted

    def _counted(self, tally: Tally) -> Indices:
        return self.switches(tally.before, tally.after, counts_first=tally.counts_first)[:, 0]

    def _add_allowances(self) -> None:
        book = self._book
        begins = self.grid[:-1] + book.slack
        for _, quota in book.quotas:
            counted = self._counted(quota.tally)
            for _, start, stop, most in book.allowances_of[quota]:
                self.milp.at_most([((start <= begins) & (begins < stop), counted)], most)

    def _add_stay(self, stay: Stay) -> None:
        book, grid, slack = self._book, self.grid, SAME_TIME * self._book.time_scale
        (first, added), served = self._inside(stay.values), book.served(stay)
        # How long before each cell each other one began, round the loop if there is one.
        ago = grid[:-1, None] - grid[:-1]
        ago = np.where(ago >= 0, ago, ago + grid[-1] if book.periodic else np.inf)
        if stay.low > np.diff(grid).min() + slack:
            others = [v for v in book.values if v not in stay.values]
            entries = self.switches(others, stay.values, counts_first=True)[:, 0]
            # Rajan and Takriti's inequality: a recent entry means being in the group.
            self.milp.at_most([(ago < stay.low - slack, entries), (-added, self.y)], first)
            if book.last_mode == "held" and not book.periodic:
                self.milp.at_most([(grid[:-1] + stay.low > grid[-1] + slack, entries)], 0)
        if served is not None:
            owed = grid[:-1] < stay.low - served - slack
            self.milp.at_most([(-added, self.y[owed])], first - 1)
        if stay.high < np.inf:
            # Not all the cells may be in the group that reach further back than the maximum.
            reach = ago + np.diff(grid)[:, None]
            too_far = np.where(reach > stay.high + slack, reach, np.inf).min(axis=1)
            spanned = (reach <= too_far[:, None]) & (reach < np.inf)
            from_past = grid[1:] + (-np.inf if served is None else served) > stay.high + slack
            spanned = spanned[(too_far < np.inf) | from_past | book.periodic]
            factors = (spanned[..., None] * added).reshape(len(spanned), self.y.size)
            self.milp.at_most([(factors, self.y.ravel())], spanned.sum(axis=1) * (1 - first) - 1)
