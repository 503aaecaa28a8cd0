"""Is dynamic programming's error honest? On random plants, no other method should get below it."""

import contextlib

from common import tabulate
from problems import small_plant, walled_plant

import switched_mdt as sm

# The method was not tuned on these.
PLANTS = dict.fromkeys(range(200, 248), small_plant) | dict.fromkeys(range(300, 324), walled_plant)
OTHERS = sm.ISTO(), sm.CIA(sto=True)


def claim_of(problem: sm.Problem) -> dict:
    try:
        best = sm.solve(problem, "dp")
    except sm.SolveError:
        return {"cost": None, "optimum": None, "optimum_error": None, "has_note": False}
    return {
        "cost": best.cost,
        "optimum": best.stats.optimum,
        "optimum_error": best.stats.optimum_error,
        "has_note": bool(best.stats.notes),
    }


def row_of(seed: int) -> dict:
    problem, others = PLANTS[seed](seed), []
    search = sm.solve(problem).cost
    for method in OTHERS:
        with contextlib.suppress(sm.ProblemError, sm.SolveError):
            others.append(sm.solve(problem, method).cost)
    return {
        "seed": seed,
        "kind": PLANTS[seed].__name__,
        "states": len(problem.x0),
        "constrained": problem.constrained,
        **claim_of(problem),
        "search": search,
        "least_other": min([search, *others]),
    }


if __name__ == "__main__":
    tabulate("best_error", row_of, PLANTS)
