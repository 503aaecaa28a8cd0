"""Turn what a command line or a cell names into a problem and a way to solve it."""

import ast
import contextlib
import runpy
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from types import FunctionType
from typing import Any

from ..basics import checks
from ..benchmarks import benchmark
from ..errors import ProblemError
from ..methods.base import Method
from ..methods.cia import CIA
from ..model.free import Free
from ..model.problem import Problem, unpickled
from ..numerics.request import cyclic_master
from ..own_methods import as_method
from ..results.labels import literal
from ..solving import METHODS
from .packing import Named, as_named

__all__ = [
    "METHOD_NAMES",
    "Loader",
    "cyclic_master",
    "load_problem",
    "method_named",
    "model_file",
    "prepare",
]

_VARIANTS = {"pycombina": CIA(rounding="pycombina"), "cia+sto": CIA(sto=True)}
METHOD_NAMES = (*METHODS, *_VARIANTS)
PROBLEM_KEYWORDS = [item.name for item in fields(Problem) if item.init]
SOLVE_KEYWORDS = ["master", "master_length", "integrator"]


def method_named(name: str) -> Method | None:
    """None for ``"relaxed"``.

    ``"pycombina"`` is CIA with that rounding, and ``"cia+sto"`` is CIA followed by (5).
    """
    if checks.choice("method", name, ["relaxed", *METHOD_NAMES]) == "relaxed":
        return None
    return _VARIANTS[name] if name in _VARIANTS else METHODS[name]()


def model_file(target: str, usual: str = "problem") -> tuple[Path, str] | None:
    """The file and variable that ``model.py:name`` means, or None for a built-in name."""
    if target.endswith(".py"):
        return Path(target), usual
    path, colon, name = target.rpartition(":")
    return (Path(path), name) if colon else None


def load_problem(target: str) -> Problem:
    """A benchmark, or a variable in a Python file: a problem, or a function that returns one."""
    return Loader().problem(target)


class Loader:
    """Runs each file once, so that a problem and a method from one file share its classes."""

    def __init__(self) -> None:
        self._variables: dict[Path, dict[str, Any]] = {}

    def problem(self, target: str | Named) -> Problem:
        if not isinstance(given := _unpacked(target), str):
            return given
        if (found := model_file(given)) is None:
            return benchmark(given)
        problem = self._variable("problem", *found, Problem)
        if callable(problem):
            with _running(found[0]):
                problem = problem()
        if not isinstance(problem, Problem):
            raise ProblemError(f"{given} is {problem!r}. It must be a Problem, or return one.")
        return problem

    def method(self, target: str | Named) -> Method | None:
        """None stands for ``"relaxed"``."""
        if not isinstance(given := _unpacked(target), str):
            return as_method(given)
        if found := model_file(given, "method"):
            return as_method(self._variable("method", *found, (Method, FunctionType)))
        return method_named(given)

    def _variable(self, kind: str, path: Path, name: str, suggested: Any) -> Any:
        if not path.is_file():
            raise ProblemError(f"There is no file {path}. Give a built-in name or file.py:{kind}.")
        variables = self.variables(path)
        usable = [k for k, v in variables.items() if isinstance(v, suggested) or k == name]
        return variables[checks.choice(f"{kind} in {path}", name, usable)]

    def variables(self, path: Path) -> dict[str, Any]:
        if (real := path.resolve()) not in self._variables:
            # As when the file is run as a script, it may import its neighbours.
            if str(real.parent) not in sys.path:
                sys.path.append(str(real.parent))
            with _running(path):
                self._variables[real] = runpy.run_path(str(real), run_name="model")
        return self._variables[real]


def _unpacked(target: str | Named) -> Any:
    content = as_named(target).content
    return content if isinstance(content, str) else unpickled(content)


@contextlib.contextmanager
def _running(path: Path) -> Iterator[None]:
    try:
        yield
    except ProblemError:
        raise
    except Exception as error:
        raise ProblemError(f"Running {path} failed: {type(error).__name__}: {error}") from error


def typed(given: Any) -> Any:
    """What text from a command line stands for: a number, a list or the like, or else itself."""
    try:
        return literal(given) if isinstance(given, str) else given
    except (ValueError, SyntaxError):
        return given


def prepare(model: Problem, parameters: Mapping[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The problem with `parameters` applied, and those of them that are keywords of `solve`."""
    keywords, own = [*PROBLEM_KEYWORDS, *SOLVE_KEYWORDS], model.params or {}
    for name in parameters:
        checks.choice("parameter", name, [*keywords, *own])
        if name in keywords and name in own:
            raise ProblemError(f"{name} is both a keyword and a name in params. Rename that entry.")
    changes = {k: _with_free(k, given) for k, given in parameters.items() if k in PROBLEM_KEYWORDS}
    if named := {name: given for name, given in parameters.items() if name in own}:
        changes["params"] = {**changes.get("params", {}), **named}
    options = {name: given for name, given in parameters.items() if name in SOLVE_KEYWORDS}
    problem = model.replace(**changes)
    if "master_length" in options:
        if "master" in options:
            raise ProblemError("master and master_length both give the master. Set only one.")
        options["master"] = cyclic_master(problem, options.pop("master_length"))
    return problem, options


def _with_free(name: str, given: Any) -> Any:
    """A horizon or an initial state may be text such as ``[0, Free(1, 2)]``."""
    if name not in ("horizon", "x0") or not isinstance(given, str) or "Free(" not in given:
        return given

    def read(node: ast.expr) -> Any:
        if isinstance(node, ast.List | ast.Tuple):
            return [read(entry) for entry in node.elts]
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Free", "sm.Free"):
            keywords = {str(keyword.arg): read(keyword.value) for keyword in node.keywords}
            return Free(*map(read, node.args), **keywords)
        return ast.literal_eval(node)

    try:
        return read(ast.parse(given, mode="eval").body)
    except ProblemError:
        raise
    except (SyntaxError, ValueError):
        raise ProblemError(f"{name} is {given!r}. Write numbers and Free(low, high).") from None
