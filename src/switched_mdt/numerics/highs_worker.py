"""One call of HiGHS. It may be run as a script, so it imports nothing of the package."""

import time
from collections.abc import Callable
from typing import Any

from scipy import optimize


def work(job: dict[str, Any], report: Callable[[tuple[Any, bool, float]], None]) -> None:
    started, options = time.process_time(), job["options"] | {"time_limit": job["seconds"]}
    result = optimize.milp(**job["programme"], options=options)
    # With no point found, SciPy does not say how many nodes that took.
    nodes = result.get("mip_node_count")
    answer = result.x, result.status == 0, options.get("node_limit", 0) if nodes is None else nodes
    report((answer, "time limit" not in result.message.lower(), time.process_time() - started))
