"""Excuse as little of the past as it takes for the rules to be kept from now on."""

import math
from dataclasses import replace
from typing import NamedTuple

from ..model.limits import Quota, Stay
from ..model.rulebook import Excusable, Rulebook
from ..model.rules import Rule
from ..numerics.budget import Budget
from ..numerics.feasibility import may_be_feasible

# An excuse is so many halvings from the least. The exact one would leave a single schedule.
_HALVINGS = 6


class Debt(NamedTuple):
    """What the past has left for one limit: time still owed, or time or starts used up."""

    rule: Rule | None
    limit: Excusable
    amount: float
    #: How far the past has already gone beyond a maximum. Nobody can make up for that.
    overrun: float = 0.0
    is_owed: bool = False

    def part(self, share: float) -> float:
        part = share * self.amount
        return math.ceil(part) if isinstance(self.limit, Quota) else part

    def credit(self, share: float) -> float:
        """The entry of `Rulebook.excused` that lets it off that share."""
        return self.part(share) if self.is_owed else -self.overrun - self.part(share)

    def describe(self, share: float) -> str:
        kinds: dict[type, str] = {Quota: "start(s)", Stay: "of the present stay"}
        kind = kinds.get(type(self.limit), "in one period")
        remedy = f"{self.rule!r} is eased by {self.part(share):.3g} {kind}"
        if self.rule is None:
            remedy = "the first switch may be off the grid"
        return f"after what has happened the rules could not all be kept, so {remedy}."


def excuses(book: Rulebook, budget: Budget) -> tuple[dict[Excusable, float], list[str]]:
    """Entries for `Rulebook.excused`, and a note on each. None unless the past is at fault."""

    def credits(shares: dict[int, float]) -> dict[Excusable, float]:
        return {debts[k].limit: debts[k].credit(share) for k, share in shares.items() if share}

    def suffice(shares: dict[int, float]) -> bool:
        return may_be_feasible(replace(book, excused={**book.excused, **credits(shares)}), budget)

    debts = _debts(book)
    shares = dict.fromkeys(range(len(debts)), 1.0)
    if not debts or suffice({}) or not suffice(shares):
        return {}, []
    for k in shares:
        if suffice(shares | {k: 0.0}):
            shares[k] = 0.0
    for k in filter(shares.get, shares):
        for halving in range(1, _HALVINGS + 1):
            if suffice(shares | {k: (less := shares[k] - 0.5**halving)}):
                shares[k] = less
    return credits(shares), [debts[k].describe(share) for k, share in shares.items() if share]


def _debts(book: Rulebook) -> list[Debt]:
    """Those to insist on come first: the grid, then the newest minimum stay, as of a trip.

    The least time of a duty comes last, since falling short of it harms no machine.
    """
    waiting = [] if book.may_switch_at_start else [Debt(None, "grid", 1.0, is_owed=True)]
    owed, used = list[tuple[float, Debt]](), list[Debt]()
    for rule, quota in book.quotas:
        if spent := quota.tally.most - book.allowances_of[quota][0].most:
            used.append(Debt(rule, quota, spent, book.spent_before(quota) - spent))
    for rule, stay in book.limits:
        if not isinstance(stay, Stay) or (age := book.served(stay)) is None:
            continue
        if age < stay.low:
            owed.append((age, Debt(rule, stay, stay.low - age, is_owed=True)))
        elif stay.high < math.inf:
            used.append(Debt(rule, stay, min(age, stay.high), max(age - stay.high, 0.0)))
    short = []
    for rule, duty in book.duties:
        periods = list(book.periods_of(duty))
        if periods[0].most < duty.most:
            used.append(Debt(rule, duty, duty.most - periods[0].most))
        for k, period in enumerate(periods):
            # Only the past or a ban excuses a period, and not rules that could never be kept.
            has_past = period.start < -book.slack or (book.past and not k)
            if period.least > 0 and (has_past or book.windows):
                short.append(Debt(rule, (duty, k), period.least, is_owed=True))
    return waiting + [debt for _, debt in sorted(owed, key=lambda pair: pair[0])] + used + short
