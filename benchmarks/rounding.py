"""Our rounding beside pycombina's, where that is installed, on the tests' reference cases."""

import importlib.util
import json
from functools import partial

import numpy as np
from common import DATA, Table, timed

import switched_mdt as sm
from switched_mdt.numerics.budget import Budget
from switched_mdt.numerics.rounding.pycombina import by_pycombina
from switched_mdt.numerics.rounding.task import rounding_task


def with_pycombina(*arguments) -> sm.Rounding:
    return by_pycombina(rounding_task(*arguments, "free"), Budget())


if __name__ == "__main__":
    ways = {mode: partial(sm.round_cia, last_mode=mode) for mode in ("held", "free")}
    if importlib.util.find_spec("pycombina"):
        ways["pycombina"] = with_pycombina
    table = Table("rounding")
    for case in json.loads((DATA.parent / "tests/data/cia_cases.json").read_text("utf-8")):
        times = np.linspace(0, case["horizon"], len(case["weights"]) + 1)
        for way, solver in ways.items():
            result, seconds = timed(partial(solver, times, case["weights"], case["min_dwell"]))
            table.add(
                case=case["name"], way=way, eta=result.eta, proven=result.proven, seconds=seconds
            )
    table.save()
