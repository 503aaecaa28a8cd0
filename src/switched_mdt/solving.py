"""The entry points: `solve` and `relax`."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from .attempts import noted, solved, stats_of
from .basics import checks
from .basics.checks import Value
from .basics.options import checked_call
from .errors import ProblemError, SolveError
from .methods.base import Method, Request
from .methods.cia import CIA
from .methods.dp import DP
from .methods.isto import ISTO
from .methods.levelling import fixed_part, levelled
from .methods.minlp import MINLP
from .methods.paths import PATHS, PaperPath
from .methods.probing import request_for
from .methods.reasons import reason_for_relaxed, refuse_broken_start
from .methods.relaxation import leaves_domain, refuse_broken_instants, reported_cost, solve_relaxed
from .methods.search import Search
from .model.problem import NominalProblem, Problem
from .model.schedule import Schedule
from .numerics.budget import Budget
from .numerics.plan import Plan
from .numerics.processes.interrupts import interruptible
from .numerics.request import Path
from .numerics.runge_kutta import TABLEAUS
from .own_methods import as_method
from .results.solution import Relaxation, Simulation, Solution
from .results.stats import Stats
from .simulating import initial_state, nominal, plan_of
from .status import Status

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (Search, ISTO, MINLP, CIA, DP)}
# That of the solve under way. A user's method that calls ours is then timed in the same set-up.
_shooting = ContextVar("shooting", default="auto")
_TUNED_ONLY = "method={!r} has no shooting='multiple', so it ran on the tuned path."
_UNSIMULATED = (
    "the cost is that of the optimiser's own trajectory, whose steps are accurate. The plant is "
    "unstable, so a simulation of the weights drifts off it."
)
_RELAXATION_ENDED = {
    Status.TIME_LIMIT: "Time ran out, so one may exist. Try a longer time_limit, or fewer nodes.",
    Status.ITERATION_LIMIT: (
        "IPOPT reached its cap on iterations, so one may exist. Try other nodes."
    ),
    Status.STALLED: (
        "IPOPT is local, so one may still exist. Try other nodes, or other guesses for what is "
        "Free, and check that the constraints can be met."
    ),
}


@checked_call
def solve(
    problem: Problem,
    method: str | Method | Callable[..., Any] = "search",
    *,
    nodes: int | None = None,
    master: list[Value] | None = None,
    shooting: str | None = None,
    time_limit: float | None = None,
    start: Simulation | Schedule | None = None,
    integrator: str = "auto",
    verbose: bool = False,
) -> Solution:
    """Find a schedule and continuous controls, and verify them by accurate simulation.

    Parameters
    ----------
    problem
        What to solve.
    method
        ``"search"``, ``"isto"``, ``"minlp"``, ``"cia"``, ``"dp"``, or an object with its own
        settings, such as ``ISTO(theta=5)``. Or your own function of ``(problem, nodes)``, which
        returns a `Schedule`, a pair of one and its `Controls`, or a `Solution`.
    nodes
        The paper's N. Continuous controls are constant on each node; the default is then 200.
        The tuned path takes at least this many steps in its final polish, and adds more by an
        error estimate.
    master
        The master sequence. The default repeats the values, in order, to 10 modes.
    shooting
        ``"multiple"`` is the paper's set-up: multiple shooting, one step a node, IPOPT or
        Bonmin. ``"auto"`` is the tuned path, which the search always takes. That is the default,
        except within your own method, where it is that of the solve which called it.
    time_limit
        Seconds on the wall clock, after which the best schedule so far is verified and returned.
    start
        An earlier solution or a schedule to start from. Any part before the problem's
        ``start_time`` is cut off, and its last mode is extended to the end of the horizon.
        ISTO and the MINLP take its sequence as their master. If it is feasible, the result is
        never worse.
    integrator
        ``"rk4"``, or ``"collocation"`` (Radau, order 5) for stiff models. ``"auto"`` chooses
        from the eigenvalues of the dynamics.
    verbose
        Show the progress of the search or of ``"dp"``, or Bonmin's log.

    Returns
    -------
    Solution
        The best schedule found, simulated and checked against every rule and constraint.

    Raises
    ------
    ProblemError
        For a bad argument, or a feature of the problem that the method cannot honour.
    SolveError
        If no feasible schedule was found. Where it can, the message says whether ``x0``, the
        plant or the switching rules seem to be the cause.
    """
    problem = nominal(problem)
    budget = budget_of(time_limit)
    method = chosen_method(method)
    method.check(problem)
    shooting = _shooting.get() if shooting is None else shooting
    asked = PATHS[checks.choice("shooting", shooting, PATHS)]
    path = PATHS["auto"] if method.is_always_tuned else asked
    if nodes is not None:
        nodes = checks.count("nodes", nodes, most=checks.MAX_NODES)
    for name, given in (("master", master), ("start", start)):
        if given is not None and name not in method.takes:
            raise ProblemError(f"method={method.name!r} has no use for {name}. Leave it out.")
    if master is not None and start is not None:
        raise ProblemError("master and start both give a first sequence. Pass only one.")
    indices = None
    if master is not None:
        listed = checks.values("master", master, checks.MAX_MASTER)
        indices = checks.known_values("master", listed, problem.values)
    steps = path.fixed_steps(nodes) or method.fixed_steps(nodes)
    # A trial step may overflow. The solvers check for that, and NumPy should not print it.
    with np.errstate(all="ignore"), interruptible(budget), _inherited(path.name):
        first = None if start is None else _shifted(problem, start)

        def ask(form: NominalProblem) -> Request:
            request = _request(form, path, budget, integrator, steps)
            return replace(request, nodes=nodes, master=indices, verbose=verbose)

        solution = solved(problem, ask, method, first)
    return solution if path is asked else noted(solution, _TUNED_ONLY.format(method.name))


@contextlib.contextmanager
def _inherited(shooting: str) -> Iterator[None]:
    token = _shooting.set(shooting)
    try:
        yield
    finally:
        _shooting.reset(token)


@checked_call
def relax(
    problem: Problem,
    nodes: int = 1000,
    *,
    time_limit: float | None = None,
    integrator: str = "auto",
) -> Relaxation:
    """Solve the relaxed problem, in which the values may be mixed (outer convexification).

    Switching rules and switching costs do not apply to it, except for `Unavailable` and `TimeOn`.
    Path constraints hold at the nodes, as weighted sums over the values.
    The result is a local optimum, so it suggests a lower bound and does not prove one.

    Parameters
    ----------
    problem
        What to relax.
    nodes
        The number of equal intervals on which weights and controls are constant.
    time_limit
        As for `solve`.
    integrator
        As for `solve`.

    Returns
    -------
    Relaxation
        The weights of the values on each interval, and their cost.
    """
    problem = nominal(problem)
    nodes = checks.count("nodes", nodes, most=checks.MAX_NODES)
    budget = budget_of(time_limit)
    with np.errstate(all="ignore"), interruptible(budget):
        request = _request(problem, PaperPath(), budget, integrator, nodes)
        relaxed = solve_relaxed(request, nodes)
        if leaves_domain(request, relaxed):
            problem = problem.restated(roots=None)
            request = _request(problem, PaperPath(), budget, integrator, nodes)
            relaxed = solve_relaxed(request, nodes)
        if lower := levelled(request, relaxed.objective, problem.start_time + relaxed.times):
            relaxed = solve_relaxed(_request(lower, PaperPath(), budget, integrator, nodes), nodes)
            fixed = fixed_part(problem, lower, relaxed.plan)
            relaxed = relaxed._replace(objective=relaxed.objective + fixed)
        if relaxed.status == Status.INFEASIBLE or (
            problem.constrained and relaxed.status != Status.CONVERGED
        ):
            refuse_broken_start(request)
            advice = _RELAXATION_ENDED.get(relaxed.status, _RELAXATION_ENDED[Status.STALLED])
            reason = reason_for_relaxed(request) or advice
            raise SolveError(
                f"Found no point of the relaxed problem that meets its constraints. {reason}"
            )
        refuse_broken_instants(request, relaxed)
        stats = stats_of(request, "relaxed")
        cost, simulated = reported_cost(request, relaxed)
    if not simulated:
        stats["notes"] = (_UNSIMULATED,)
    stats["verify_time"] = budget.cpu_time - stats["build_time"] - stats["solve_time"]
    return Relaxation(
        cost,
        problem.start_time + relaxed.times,
        relaxed.weights,
        relaxed.controls,
        relaxed.status,
        Stats(**stats, nodes=nodes, objective=relaxed.objective),
        relaxed.states[0, : problem.plant.stated_nx],
    )


def chosen_method(given: object) -> Method:
    if isinstance(given, str):
        return METHODS[checks.choice("method", given, METHODS)]()
    return as_method(given)


def chosen_integrator(given: str) -> str:
    return checks.choice("integrator", given, ["auto", *TABLEAUS])


def budget_of(time_limit: float | None) -> Budget:
    if time_limit is None or checks.bound("time_limit", time_limit) == np.inf:
        return Budget()
    return Budget(checks.number("time_limit", time_limit, positive=True))


def _request(
    problem: NominalProblem, path: Path, budget: Budget, integrator: str, steps: int | None
) -> Request:
    return request_for(problem, path, budget, chosen_integrator(integrator), steps)


def _shifted(problem: NominalProblem, start: Simulation | Schedule) -> Plan:
    """The part of `start` that lies within the problem's horizon, stretched to cover it."""
    if not isinstance(start, Simulation | Schedule):
        raise ProblemError(f"start must be a Solution or a Schedule, not {start!r}.")
    schedule = start if isinstance(start, Schedule) else start.schedule
    checks.known_values("start", schedule.sequence, problem.values)
    checks.count("The number of modes in start", len(schedule), most=checks.MAX_SEQUENCE)
    controls = None if isinstance(start, Schedule) else start.controls
    lead = schedule.start_time - problem.start_time
    if not schedule.edges[-1] > problem.start_time or lead >= problem.latest_end:
        # It lies wholly outside the horizon, so it is a pattern to repeat.
        lead = 0.0
    book = problem.rulebook
    length = float(np.clip(lead + schedule.dwell_times.sum(), book.earliest_end, book.latest_end))
    plan = plan_of(problem, schedule, controls, lead, length)
    if isinstance(start, Simulation) and len(problem.free_states):
        plan = replace(plan, x0=np.clip(initial_state(problem, start), *problem.x0_limits))
    return replace(plan, controls=np.clip(plan.controls, *problem.control_limits))
