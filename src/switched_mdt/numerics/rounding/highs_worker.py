"""One call of HiGHS. It may be run as a script, so it imports nothing of the package."""

import time
from collections.abc import Callable
from typing import Any

from scipy import optimize


def work(job: dict[str, Any], report: Callable[[tuple[Any, bool, float]], None]) -> None:
    started = time.process_time()
    result = optimize.milp(
        **job["programme"], options={"mip_rel_gap": 0.0, "time_limit": job["seconds"]}
    )
    # SciPy's status 1 stands for a limit.
    report(((result.x, result.status == 0), result.status != 1, time.process_time() - started))
