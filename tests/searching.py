"""The search's pool, set up alone so that a test can feed it schedules."""

import numpy as np

from switched_mdt.methods.paths import TunedPath
from switched_mdt.methods.probing import request_for
from switched_mdt.methods.search.pool import Kind, Pool
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.plan import Plan


def pool_for(problem):
    return Pool(request_for(problem, TunedPath(), Budget()))


def hold(pool, value):
    """Offer the schedule that holds the value with this index throughout."""
    problem = pool.request.problem
    plan = Plan.holding([value], np.array([problem.horizon]), np.zeros(problem.plant.nu))
    pool.attempt(plan.sequence, plan.dwell, plan, Kind.START)
