"""One run of HiGHS: silent, within the time limit, and stopped by Ctrl-C."""

import threading
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..basics.checks import Array
from .budget import Budget

# Seconds. HiGHS needs a positive limit.
_LEAST_TIME = 0.05
# Seconds between two looks at its thread. On Windows, Ctrl-C is heard only between waits.
_POLL = 0.1
_Status = highspy.HighsModelStatus
# After any other ending its dual bound means nothing. The limit on nodes counts as on solutions.
_HAS_BOUND = _Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit


class Programme(NamedTuple):
    """Minimise ``prices @ z``, with z within `bounds` and ``matrix @ z`` within `row_bounds`."""

    prices: Array
    bounds: Array
    matrix: sparse.csc_array
    row_bounds: Array
    is_integer: Array


class Outcome(NamedTuple):
    """The best point found, if any, the size of the tree, and the least cost left in it."""

    point: Array | None
    solved: bool
    nodes: int
    dual_bound: float
    multipliers: Array
    #: Whether it took the programme as it was given. Otherwise it has proved nothing.
    is_whole: bool
    is_infeasible: bool


def run_highs(programme: Programme, budget: Budget, options: dict[str, Any]) -> Outcome:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    limits = {"time_limit": max(budget.remaining, _LEAST_TIME), "threads": 1}
    for name, setting in (options | limits).items():
        highs.setOptionValue(name, setting)
    # It drops tiny coefficients, and says so only here.
    is_whole = highs.passModel(_model(programme)) == highspy.HighsStatus.kOk
    _run_in_a_thread(highs)
    info, solution = highs.getInfo(), highs.getSolution()
    is_found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    status = highs.getModelStatus()
    return Outcome(
        np.array(solution.col_value) if is_found else None,
        status == _Status.kOptimal,
        max(info.mip_node_count, 0),
        info.mip_dual_bound if status in _HAS_BOUND else -np.inf,
        np.array(solution.row_dual),
        is_whole,
        status == _Status.kInfeasible,
    )


def _model(programme: Programme) -> highspy.HighsLp:
    model, matrix, kinds = highspy.HighsLp(), programme.matrix, highspy.HighsVarType
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = programme.prices
    model.col_lower_, model.col_upper_ = programme.bounds
    model.row_lower_, model.row_upper_ = programme.row_bounds
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data
    model.integrality_ = [
        kinds.kInteger if whole else kinds.kContinuous for whole in programme.is_integer
    ]
    return model


def _run_in_a_thread(highs: highspy.Highs) -> None:
    """The caller's thread is then free to hear Ctrl-C.

    HiGHS also keeps a pool for each thread that calls it, and a forked process waits for ever on a
    pool that it inherits. A new thread neither meets the user's pool nor leaves one behind.
    An executor would refuse the work once the main thread has ended.
    """
    abandoned, running = threading.Event(), Future[Any]()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))

    def run() -> None:
        try:
            running.set_result(highs.run())
        except BaseException as error:
            running.set_exception(error)
        finally:
            # As highspy's own threads do, against a deadlock on Windows.
            highs.resetThreadScheduler(False)

    thread = threading.Thread(target=run)
    try:
        thread.start()
        while not wait([running], _POLL).done:
            pass
    finally:
        abandoned.set()
        if thread.is_alive():
            thread.join()
    running.result()
