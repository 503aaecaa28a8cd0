"""Reference values, and checkers that share no code with the package."""

import itertools
import subprocess
import sys
import time
from pathlib import Path

import casadi as ca
import numpy as np
import psutil
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import switched_mdt as sm
from switched_mdt.methods.base import Proposal
from switched_mdt.numerics.plan import Plan

ROOT, DATA = Path(__file__).parents[1], Path(__file__).parent / "data"

# From a separate implementation: IPOPT on 1,000 intervals; every subsequence of the master, with
# 6 starts each; and a long random search.
RELAXED = {"dts": 4.731306, "lvf": 1.344083, "vdp": 1.294435, "trj": 1.444583}
BEST_IN_MASTER = {"dts": 4.731684, "lvf": 1.354015, "vdp": 1.305651, "trj": 1.517028}
BEST_KNOWN = BEST_IN_MASTER | {"trj": 1.446835, "three-tank": 8.988301}


def integrator(**changes):
    """x' = v from 0, tracking the ramp t/2."""
    keywords = {
        "dynamics": lambda t, x, u, v: [v],
        "running_cost": lambda t, x, u, v: (x[0] - t / 2) ** 2,
        "x0": [0],
        "horizon": 4,
        "values": [0, 1],
    }
    return sm.Problem(**keywords | changes)


def unstable_plant():
    """x' = x + v, to be held near 0, and the cost of a cycle of two shortest modes."""
    problem = integrator(
        dynamics=lambda t, x, u, v: [x[0] + v], running_cost=lambda t, x, u, v: x[0] ** 2,
        x0=0.2, values=[-1, 1], horizon=10, min_dwell=0.5,
    )  # fmt: skip
    # The cycle has the amplitude tanh(Δ/2), and a third of its square as mean.
    return problem, 10 * np.tanh(0.25) ** 2 / 3


class Fixed(sm.Method):
    """Proposes the values 0, 1, 0, ... between `edges`, unless given a `sequence`."""

    name, honours, takes = "fixed", None, frozenset({"start"})

    def __init__(self, edges, sequence=None, control=0.0, waiver=False, x0=None):
        self.edges, self.controls, self.waiver = np.array(edges, float), control, waiver
        self.values = np.array(sequence or np.arange(len(edges) - 1) % 2)
        self.x0 = None if x0 is None else np.atleast_1d(x0)

    def propose(self, request):
        shape = len(self.values), len(request.problem.control_bounds)
        pieces = Plan.between(self.edges, self.values, np.zeros(shape) + self.controls, self.x0)
        return Proposal(pieces, "converged", {"objective": -99.0}, self.waiver)


def scipy_run(problem, solution, method="DOP853", samples=2):
    """The cost, and dense times and states, from the user's own functions and solve_ivp."""
    y, times, states = np.append(solution.x[0], 0.0), [], []
    assert all(isinstance(a, sm.Free) or a == b for a, b in zip(problem.x0, y, strict=False))
    edges = np.union1d(solution.schedule.edges, solution.controls.times)
    for start, stop in itertools.pairwise(edges):
        if stop - start < 1e-12:
            continue
        inputs = solution.control((start + stop) / 2), solution.value((start + stop) / 2)

        def rates(t, y, inputs=inputs):
            point = (t, y[:-1], *inputs)
            cost = problem.running_cost(*point) if problem.running_cost else 0.0
            return np.append(ca.vertcat(*problem.dynamics(*point)).full(), float(cost))

        at = np.linspace(start, stop, samples)
        path = solve_ivp(rates, (start, stop), y, method, at, rtol=1e-11, atol=1e-13).y
        y = path[:, -1]
        times.append(at)
        states.append(path[:-1].T)
    end = float(problem.terminal_cost(y[:-1])) if problem.terminal_cost else 0.0
    return y[-1] + end, np.concatenate(times), np.concatenate(states)


def _stay_rows(rules, sequence, previous, held):
    """Yield (indicator of a stay's modes, least, greatest), or None if an order is forbidden."""
    whole = [previous[0], *sequence] if previous else list(sequence)
    changes = [(a, b) for a, b in itertools.pairwise(whole) if a != b]
    for rule in rules:
        if isinstance(rule, sm.MaxSwitches):
            if len(changes) > rule.n:
                yield None
        elif isinstance(rule, sm.Forbid):
            if (rule.from_value, rule.to_value) in changes:
                yield None
        else:
            served = previous[1] if previous and previous[0] in rule.values else None
            stay = []
            for k, value in enumerate([*sequence, object()]):
                if value in rule.values:
                    stay.append(k)
                    continue
                if stay or served is not None:
                    left = rule.duration - (served or 0)
                    row = np.isin(range(len(sequence)), stay).astype(float)
                    if isinstance(rule, sm.MaxDwell):
                        yield row, 0, max(left, 0)
                    elif held or k < len(sequence):
                        yield row, left, np.inf
                stay, served = [], None


def keeps(rules, schedule, previous=None, held=True):
    rows = _stay_rows(rules, schedule.sequence, previous, held)
    return all(r and r[1] - 1e-8 <= r[0] @ schedule.dwell_times <= r[2] + 1e-8 for r in rows)


def can_keep(rules, sequence, horizon, previous=None, held=True):
    """Whether some positive dwell times let the sequence keep the rules, by linear programming."""
    rows = list(_stay_rows(rules, sequence, previous, held))
    if any(row is None for row in rows):
        return False
    left = [sign * row for row, _, _ in rows for sign in (-1, 1)]
    right = [bound for _, low, high in rows for bound in (-low, min(high, horizon))]
    ones = np.ones((1, len(sequence)))
    return linprog(0 * ones[0], left or None, right or None, ones, [horizon], (1e-4, None)).success


def command(*arguments):
    return [sys.executable, "-m", "switched_mdt", *map(str, arguments)]


def run(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, check=False, **options
    )


def wait_for(condition, seconds=90):
    """The condition's first true result. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)
    return result


def descendants(pid, word):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        try:
            found += [child] * (word in " ".join(child.cmdline()))
        except (psutil.Error, OSError):
            # A process that is just starting or ending cannot be read.
            continue
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
