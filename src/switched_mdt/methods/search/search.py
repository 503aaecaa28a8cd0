"""The search as a method: its budget, and its progress bar."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

from tqdm import tqdm

from ...basics import checks
from ...basics.options import assign, checked_init
from ..base import Method, Proposal, Request
from ..paths import TunedPath
from . import settings
from .pool import Pool
from .rounds import Rounds

_BAR = "{desc}: {percentage:3.0f}% of the budget|{bar}| {elapsed}{postfix}"


@checked_init
@dataclass(frozen=True)
class Search(Method):
    """Local search over sequences, with switching time optimisation for each. The default.

    It works in rounds, each larger than the last, and ``effort`` and ``time_limit`` only say where
    to stop. So more effort is never worse, and a limit that is not reached changes nothing. With
    ``start`` it only repairs and briefly improves that solution, which suits a receding horizon.

    Parameters
    ----------
    effort
        Scales the cap on work, to the nearest power of 3. Each doubling also asks for one more
        round with no gain, before the search ends by itself.
    """

    effort: float = 1.0

    name = "search"
    honours = None
    takes = frozenset({"master", "start"})
    is_always_tuned = True

    def __post_init__(self) -> None:
        assign(self, effort=checks.number("effort", self.effort, positive=True))

    def propose(self, request: Request) -> Proposal:
        # A user's method may hand its own request on.
        pool = Pool(replace(request, path=TunedPath()))
        with _progress(request, pool, self.effort * settings.WORK):
            return Rounds(pool, self.effort).run()


@contextlib.contextmanager
def _progress(request: Request, pool: Pool, work: float) -> Iterator[None]:
    """Show the share of the time or of the work that is spent, and the best cost so far."""
    if not request.verbose:
        yield
        return
    budget = request.budget
    with budget.allowing(work=work):
        spent = budget.gauge()
    with tqdm(desc="search", total=1.0, bar_format=_BAR, miniters=0) as bar:

        def show() -> None:
            if best := pool.best:
                state = "infeasible" if best.excess else f"cost {best.cost:.6g}"
                bar.set_postfix_str(f"{state}, {len(best.plan.sequence)} modes", refresh=False)
            bar.update(min(spent(), 1.0) - bar.n)

        budget.observer = show
        try:
            yield
        finally:
            budget.observer = None
            show()
