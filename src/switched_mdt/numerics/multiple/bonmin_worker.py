"""The process that hosts Bonmin. It is run as a script, so it need not import the package."""

import ctypes
import json
import os
import signal
import sys
import time
from pathlib import Path

import casadi as ca

_PR_SET_PDEATHSIG = 1


def main() -> None:
    if sys.platform == "linux":
        # Die with the parent, even if it is killed outright.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != int(sys.argv[1]):
            return
    ca.load_nlpsol("bonmin")
    started = time.process_time()
    job = json.loads(Path("job.json").read_text())
    options = job["options"]
    options |= {name: ca.Function.deserialize(text) for name, text in job["functions"].items()}
    solver = ca.nlpsol("solver", "bonmin", options.pop("nlp"), options)
    built, wall = time.process_time(), time.monotonic()
    result = solver(**job["arguments"])
    answer = {
        "x": result["x"].nonzeros(),
        "f": float(result["f"]),
        "status": solver.stats()["return_status"],
        "build_time": built - started,
        "solve_time": time.process_time() - built,
        "wall_time": time.monotonic() - wall,
    }
    Path("answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
