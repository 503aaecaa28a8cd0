"""The command ``switched-mdt``."""

import argparse
import contextlib
import io
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..basics import checks
from ..benchmarks import BENCHMARK_NAMES
from ..errors import ProblemError, SolveError
from ..results.storage import write_atomically
from ..results.tables import write_schedule
from ..solving import solve
from ..sweeps.compare import compare
from ..sweeps.comparison import Comparison
from ..sweeps.targets import METHOD_NAMES, Loader, prepare, typed
from .rerun import rerun

_EXIT_CODES = (
    "Exit codes: 0 done; 1 no feasible schedule, rows without a result, or a chapter that failed; "
    "2 bad input; 130 interrupted."
)
_DPI = 200
_PROBLEM = f"a benchmark ({', '.join(BENCHMARK_NAMES)}) or model.py:problem"
_METHOD = f"{', '.join(METHOD_NAMES)}, or file.py:function"
_SET = (
    "change a keyword or param of the problem, as in min_dwell=0.8, or master_length or integrator"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal cannot show must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    # A batch system's polite kill then cleans up as Ctrl-C does.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(args.run(args))
    except (ProblemError, OSError, SolveError) as error:
        print(f"switched-mdt: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, SolveError) else 2
    except KeyboardInterrupt:
        print("switched-mdt: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, usual)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="switched-mdt",
        description="Optimal control of switched systems under dwell time constraints.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, run: Any) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXIT_CODES, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        return sub.add_argument

    one = command("solve", "Solve one problem and print its schedule.", _solve)
    one("problem", help=_PROBLEM)
    one("--method", default="search", help=f"{_METHOD} (default: search)")
    one("--nodes", type=int, metavar="N", help="the paper's N")
    one("--time-limit", type=float, metavar="SECONDS", help="return the best so far after this")
    one("--set", action="append", default=[], metavar="NAME=VALUE", help=_SET)
    one(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="save the solution, or print it as JSON",
    )
    one("--plot", metavar="FILE", help="save a plot (.png, .svg or .pdf)")
    one("--schedule", metavar="FILE", help="save the schedule as CSV")
    one("--trajectory", metavar="FILE", help="save the trajectory as CSV")

    many = command("sweep", "Solve every combination into a table; a rerun resumes.", _sweep)
    many("problems", nargs="+", metavar="problem", help=_PROBLEM)
    many(
        "--methods",
        nargs="+",
        default=["search"],
        metavar="NAME",
        help=f"relaxed, {_METHOD} (default: search)",
    )
    many("--nodes", nargs="+", type=int, default=[200], metavar="N", help="(default: 200)")
    many(
        "--time-limit",
        type=float,
        default=120.0,
        metavar="SECONDS",
        help="for each solve (default: 120)",
    )
    many(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"{_SET}; repeat a name to sweep it",
    )
    many("--repeats", type=int, default=1, help="solves to average the times over (default: 1)")
    many("--out", default="sweep.csv", metavar="FILE", help="the table (default: sweep.csv)")
    many(
        "--revision",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "LABEL"),
        help="keep the rows of your own method or rule for as long as its label stays the same",
    )
    many("--jobs", type=int, default=1, help="cells to run at once (default: 1)")
    many("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    many("--notebook", metavar="FILE", help="run each cell through this notebook, with papermill")
    many("--plot", metavar="FILE", help="save a figure of cost and time")
    for add in (one, many):
        add("--shooting", default="auto", help="auto, or multiple for the paper's set-up")
        add("--quiet", action="store_true", help="show no progress")

    draw = command("figure", "Draw a sweep's table as Figure 1 is drawn.", _figure)
    draw("table", help="a sweep's CSV file")
    draw("plot", help="the picture to write (.png, .svg or .pdf)")
    for add in (many, draw):
        add("--x", default="nodes", metavar="NAME", help="plot against this (default: nodes)")
        add("--profile", metavar="FILE", help="save performance profiles")
        add("--latex", metavar="FILE", help="save a table for LaTeX")

    again = command("rerun", "Run a chapter of the book with your parameters.", _rerun)
    again("chapter", help="its name, such as vdp, or its .py or .ipynb file")
    again("out", nargs="?", help="the .html or .ipynb file to write (default: my-CHAPTER.html)")
    again(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="such as -p min_dwell 1, or -p master 0,1,0",
    )
    # argparse would take a list such as -1,0,1 for an option.
    commands.choices["rerun"]._negative_number_matcher = re.compile(r"-[\d.]")
    return parser


def _settings(pairs: list[str]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ProblemError(f"--set takes NAME=VALUE, such as min_dwell=0.8, not {pair!r}.")
        found.setdefault(name.strip(), []).append(typed(text))
    return found


def _check_outputs(plots: Sequence[str | None], *paths: str | None) -> None:
    """Refuse a file that cannot be written now, not after the work is done."""
    for plot in filter(None, plots):
        checks.choice("plot format", Path(plot).suffix.lower(), [".png", ".svg", ".pdf"])
    for path in (Path(path) for path in (*plots, *paths) if path):
        if path.is_dir() or not path.parent.is_dir():
            raise ProblemError(f"Cannot write {path}: give a file in a folder that exists.")


def _solve(args: argparse.Namespace) -> int:
    _check_outputs([args.plot], args.json, args.schedule, args.trajectory)
    settings = _settings(args.set)
    if twice := [name for name, given in settings.items() if len(given) > 1]:
        raise ProblemError(f"--set gives {twice[0]} twice. Use sweep to try several.")
    # What a model file prints must not spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        loader = Loader()
        problem, options = prepare(
            loader.problem(args.problem), {name: given[0] for name, given in settings.items()}
        )
        if (method := loader.method(args.method)) is None:
            raise ProblemError("The relaxed problem has no schedule. Use sweep for its cost.")
        solution = solve(
            problem,
            method,
            nodes=args.nodes,
            shooting=args.shooting,
            time_limit=args.time_limit,
            verbose=args.method in ("search", "dp") and not args.quiet and sys.stderr.isatty(),
            **options,
        )
    print(solution.to_json().strip() if args.json == "-" else solution)
    if args.json not in (None, "-"):
        solution.save(args.json)
    if args.schedule:
        write_schedule(solution.schedule, args.schedule)
    if args.trajectory:
        solution.to_csv(args.trajectory)
    if args.plot:
        solution.plot().savefig(args.plot, dpi=_DPI)
    return 0


def _sweep(args: argparse.Namespace) -> int:
    _check_outputs([args.plot, args.profile], args.latex)
    settings = _settings(args.set)
    checks.choice("--x", args.x, ["nodes", *settings])
    with contextlib.redirect_stdout(sys.stderr):
        found = compare(
            args.problems,
            args.methods,
            nodes=args.nodes,
            vary=settings,
            shooting=args.shooting,
            time_limit=args.time_limit,
            repeats=args.repeats,
            out=args.out,
            jobs=args.jobs,
            scheduler=args.scheduler,
            notebook=args.notebook,
            progress=not args.quiet,
            revisions=dict(args.revision),
        )
    failures = [row for row in found if row.cost is None]
    for row in failures:
        print(f"{row.title}: {row.status}: {row.message}", file=sys.stderr)
    print(f"{args.out}: {len(found)} rows, {len(failures)} without a result")
    _present(found, args)
    return int(bool(failures))


def _figure(args: argparse.Namespace) -> int:
    _check_outputs([args.plot, args.profile], args.latex)
    _present(Comparison.read(args.table), args)
    return 0


def _present(found: Comparison, args: argparse.Namespace) -> None:
    if args.plot:
        found.plot(args.x).savefig(args.plot, dpi=_DPI)
    if args.profile:
        found.plot_profile().savefig(args.profile, dpi=_DPI)
    if args.latex:
        write_atomically(args.latex, found.to_latex())


def _rerun(args: argparse.Namespace) -> int:
    out = args.out or f"my-{Path(args.chapter).stem}.html"
    _check_outputs([], out)
    names = [name for name, _ in args.parameter]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ProblemError(f"-p gives {twice[0]} twice.")
    fault = rerun(args.chapter, {name: typed(text) for name, text in args.parameter}, Path(out))
    if fault:
        print(f"switched-mdt: error: {fault}\n{out} has the run up to there.", file=sys.stderr)
    else:
        print(out)
    return int(bool(fault))
