"""Optimal control of switched systems under dwell time constraints."""

from . import old_spellings
from .benchmarks import benchmark
from .controller import Controller
from .errors import ProblemError, SolveError
from .methods.base import Method
from .methods.cia import CIA
from .methods.dp import DP
from .methods.grid_minlp import GridMINLP
from .methods.isto import ISTO
from .methods.minlp import MINLP
from .methods.search import Search
from .methods.sto import STO
from .model.free import Free
from .model.limits import Ban, Span, Stay, Tally
from .model.problem import Problem
from .model.rules import (
    Forbid,
    MaxDwell,
    MaxStarts,
    MaxSwitches,
    MinDwell,
    Rule,
    TimeOn,
    Unavailable,
)
from .model.schedule import Controls, Schedule
from .model.series import Series
from .model.switches import Switches
from .numerics.rounding.exact import round_cia
from .numerics.rounding.task import Rounding
from .results.solution import Relaxation, Simulation, Solution, load
from .results.stats import Costs, Iterate, Stats
from .results.tables import read_schedule, write_schedule
from .simulating import advance, simulate
from .solving import relax, solve
from .status import Status
from .sweeps.compare import compare
from .sweeps.comparison import Comparison
from .symbolic.constraints import Equal, Soft

old_spellings.install()

__version__ = "0.1.0"
__all__ = [
    "CIA",
    "DP",
    "ISTO",
    "MINLP",
    "STO",
    "Ban",
    "Comparison",
    "Controller",
    "Controls",
    "Costs",
    "Equal",
    "Forbid",
    "Free",
    "GridMINLP",
    "Iterate",
    "MaxDwell",
    "MaxStarts",
    "MaxSwitches",
    "Method",
    "MinDwell",
    "Problem",
    "ProblemError",
    "Relaxation",
    "Rounding",
    "Rule",
    "Schedule",
    "Search",
    "Series",
    "Simulation",
    "Soft",
    "Solution",
    "SolveError",
    "Span",
    "Stats",
    "Status",
    "Stay",
    "Switches",
    "Tally",
    "TimeOn",
    "Unavailable",
    "advance",
    "benchmark",
    "compare",
    "load",
    "read_schedule",
    "relax",
    "round_cia",
    "simulate",
    "solve",
    "write_schedule",
]
