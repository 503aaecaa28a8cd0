"""Excuse as little of the past as it takes for the rules to be kept from now on."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..model.limits import Quota, Stay
from ..model.rulebook import Rulebook
from ..model.rules import Rule
from .feasibility import may_be_feasible

# An excuse is so many halvings from the least. The exact one would leave a single schedule.
_HALVINGS = 6


class Debt(NamedTuple):
    """What the past has left for one limit: time still owed, or time or starts used up."""

    rule: Rule | None
    limit: Stay | Quota | str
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
        kind = "start(s)" if isinstance(self.limit, Quota) else "of the present stay"
        remedy = f"{self.rule!r} is eased by {self.part(share):.3g} {kind}"
        if self.rule is None:
            remedy = "the first switch may be off the grid"
        return f"after what has happened the rules could not all be kept, so {remedy}."


def excuses(
    book: Rulebook, is_late: Callable[[], bool]
) -> tuple[dict[Stay | Quota | str, float], list[str]]:
    """Entries for `Rulebook.excused`, and a note on each. None unless the past is at fault."""

    def credits(shares: dict[int, float]) -> dict[Stay | Quota | str, float]:
        return {debts[k].limit: debts[k].credit(share) for k, share in shares.items() if share}

    def suffice(shares: dict[int, float]) -> bool:
        return may_be_feasible(replace(book, excused=credits(shares)), is_late)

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
    """Those to insist on come first: the grid, then the newest minimum stay, as of a trip."""
    waiting = [] if book.may_switch_at_start else [Debt(None, "grid", 1.0, is_owed=True)]
    owed, used = list[tuple[float, Debt]](), list[Debt]()
    for rule, quota in book.quotas:
        if spent := quota.tally.most - book.allowances_of(quota)[0].most:
            used.append(Debt(rule, quota, spent, book.spent_before(quota) - spent))
    for rule, stay in book.limits:
        if not isinstance(stay, Stay) or (age := book.served(stay)) is None:
            continue
        if age < stay.low:
            owed.append((age, Debt(rule, stay, stay.low - age, is_owed=True)))
        elif stay.high < math.inf:
            used.append(Debt(rule, stay, min(age, stay.high), max(age - stay.high, 0.0)))
    return waiting + [debt for _, debt in sorted(owed, key=lambda pair: pair[0])] + used
