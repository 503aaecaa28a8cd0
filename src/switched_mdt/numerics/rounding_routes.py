"""Rounding by other people's solvers: HiGHS for any grid, and pycombina as in the paper."""

import contextlib
import importlib
import io
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, sparse

from ..errors import ProblemError
from ..model.checks import Indices
from .meter import Meter

if TYPE_CHECKING:
    from .rounding import Task


def by_highs(task: "Task", bound: float, meter: Meter) -> tuple[Indices | None, bool]:
    """The rounding as a mixed-integer linear programme, and whether its optimum was proven.

    The unknowns are, for each interval and value, whether it is chosen, how often it has been
    entered, and its drift in units of `bound`; then η.
    """
    intervals, count = task.weights.shape
    size, cells = task.weights.size, np.arange(task.weights.size)
    same, earlier = sparse.eye_array(size), sparse.eye_array(size, k=-count)
    lengths = np.repeat(np.diff(task.times), count) / bound
    until = np.where(task.until < 0, intervals, task.until)
    # The entries that have served their time by each interval are those up to this one.
    served = np.column_stack(
        [column.searchsorted(np.arange(intervals), side="right") - 1 for column in until.T]
    ).ravel()
    some = served >= 0
    columns = served[some] * count + cells[some] % count
    released = sparse.coo_array((np.ones(some.sum()), (cells[some], columns)), shape=(size, size))
    eta, owed = sparse.coo_array(np.ones((size, 1))), lengths * task.weights.ravel()
    rows = [
        ([sparse.kron(sparse.eye_array(intervals), np.ones((1, count))), None, None, None], 1, 1),
        ([earlier - same, same - earlier, None, None], 0, np.inf),
        ([None, same - earlier, None, None], 0, task.until.ravel() >= 0),
        ([same, released - same, None, None], 0, np.inf),
        ([sparse.diags_array(lengths), None, same - earlier, None], owed, owed),
        ([None, None, same, eta], 0, np.inf),
        ([None, None, -same, eta], 0, np.inf),
    ]
    heights = [intervals] + [size] * 6
    low, high = (
        np.concatenate([np.zeros(n) + row[i] for n, row in zip(heights, rows, strict=True)])
        for i in (1, 2)
    )
    result = _interruptible(
        optimize.milp,
        np.append(np.zeros(3 * size), 1.0),
        constraints=(sparse.block_array([row[0] for row in rows], format="csr"), low, high),
        integrality=np.repeat([1, 0], [size, 2 * size + 1]),
        bounds=(
            np.repeat([0, -2], [2 * size, size + 1]),
            np.repeat([1, np.inf, 1.001], [size, 2 * size, 1]),
        ),
        options={"mip_rel_gap": 0.0, "time_limit": max(meter.remaining, 1e-3)},
    )
    if result.x is None:
        return None, False
    return result.x[:size].reshape(intervals, count).argmax(axis=1), result.status == 0


def _interruptible(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Wait in Python, where Ctrl-C is heard, while HiGHS works towards its own time limit."""
    answer: Future[Any] = Future()

    def work() -> None:
        try:
            answer.set_result(function(*args, **kwargs))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer.result()


def import_pycombina() -> Any:
    """pycombina, without the notice that it prints on import."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return importlib.import_module("pycombina")
    except ImportError:
        raise ProblemError(
            "rounding='pycombina' needs pycombina, which is not on PyPI and needs a C++ compiler. "
            "Install it as https://pycombina.readthedocs.io describes, or use rounding='exact'."
        ) from None


def by_pycombina(task: "Task", meter: Meter) -> tuple[Indices, bool]:
    """pycombina's branch and bound, and whether it finished. It leaves the last mode free."""
    pycombina = import_pycombina()
    weights = np.clip(task.weights, 0, 1)
    if weights.shape[1] == 1:
        return np.zeros(len(weights), np.int64), True
    problem = pycombina.BinApprox(
        task.times, (weights / weights.sum(axis=1, keepdims=True)).T.copy(), binary_threshold=0.0
    )
    problem.set_min_up_times(np.array(task.min_dwell))
    solver = pycombina.CombinaBnB(problem)
    solver.solve(verbosity=0, max_cpu_time=max(min(meter.remaining, 300.0), 0.05))
    if solver.status == "User interrupt":
        raise KeyboardInterrupt
    return np.asarray(problem.b_bin).argmax(axis=0), solver.status == "Optimal solution found"
