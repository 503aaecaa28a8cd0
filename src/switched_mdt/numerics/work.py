"""A model of how long things take, in about microseconds of one current core.

Work is counted and never timed, so a method that stops by it gives the same answer on any machine
and under any load. The figures were fitted to profiles, and need only be right to a factor of 2.
"""

import casadi as ca

from ..basics.checks import Indices

WORK_PER_SECOND = 1e6
#: One call of a NumPy function on a small array, with the Python around it.
NUMPY_CALL = 3.0
#: One multiplication and addition in a large matrix product.
PRODUCT = 1e-4
#: One entry of an array operation.
ENTRY = 2e-3
# One instruction of CasADi's virtual machine.
_INSTRUCTION = 2.5e-3
# One call of a function in a batch.
_CALL = 0.2
# One lookup in a data series.
_LOOKUP = 0.1
# Beyond so many instructions a function outgrows the cache, and each takes twice as long.
_CACHED = 10_000
#: The part of an iteration of IPOPT that does not grow with the programme.
IPOPT_ITERATION = 500.0
# One row of IPOPT's linear system, in one iteration.
_IPOPT_ROW = 1.6
# One entry of that system.
_IPOPT_ENTRY = 0.13
#: Its factors fill in, by this much work for the cube of each step's equations.
FILL_IN = 5e-4
# One step of the gate's integrator, which calls back into Python about twice.
_GATE_STEP = 8.0
# One start of that integrator.
_GATE_START = 100.0
# One multiplication in the updates of an active-set method, which are not matrix products.
_ACTIVE_SET = 3 * PRODUCT
# Newton's method in an implicit step takes about so many iterations.
_NEWTON_ITERATIONS = 5
# Its residual and Jacobian take as long as so many evaluations of the model at each stage.
_NEWTON_EVALUATIONS = 2.5
# One multiplication in its sparse factorisation.
_FACTORISATION = 5e-3
# One state in one stage of an explicit step, which is also copied out.
_STAGE_STATE = 0.05


def of_call(function: ca.Function, lookups: int = 0) -> float:
    """One evaluation of a function made of scalar operations."""
    count = function.n_instructions()
    return _CALL + _INSTRUCTION * (count + max(count - _CACHED, 0)) + _LOOKUP * lookups


def of_explicit_step(rates: float, states: int, stages: int) -> float:
    """If one evaluation of the model takes `rates`."""
    return stages * (rates + _STAGE_STATE * states)


def of_implicit_step(rates: float, states: int, stages: int, slopes: int) -> float:
    """The same, if the model's Jacobian by the state has so many `slopes`."""
    unknowns, in_row = stages * states, stages * slopes / states
    factorisation = _FACTORISATION * unknowns * in_row**2
    return _NEWTON_ITERATIONS * (_NEWTON_EVALUATIONS * stages * rates + factorisation)


def of_simulation(steps: Indices, rates: float) -> float:
    """An accurate simulation, with so many steps on each of its pieces."""
    return len(steps) * _GATE_START + steps.sum() * (_GATE_STEP + 2 * rates)


def of_quadratic_programme(rows: int, variables: int, iterations: int) -> float:
    """One dense solve. Setting it up takes as long as an iteration for each variable."""
    return variables * (variables + rows) * (variables + iterations) * _ACTIVE_SET


def of_ipopt_rows(rows: int, entries: int) -> float:
    """IPOPT's own work in one iteration, on so many rows and entries of its linear system."""
    return _IPOPT_ROW * rows + _IPOPT_ENTRY * entries
