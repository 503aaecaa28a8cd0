"""Digests of code and of models. They depend on no address, and on no order within a set."""

import enum
import functools
import hashlib
import random
import re
import sys
import types
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ..model.problem import Problem
from ..model.series import Series
from ..results.stats import Stats
from ..symbolic.plant import Plant
from . import own_code

# Sums and products are taken modulo this prime, so their order and grouping do not matter.
_PRIME = 2**61 - 1
_PICKLE_PROTOCOL = 4
_PROBLEM_FIELDS = {item.name for item in fields(Problem)}


@functools.cache
def package_source() -> str:
    """A digest of every source file of the package."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"), key=Path.as_posix)
    return digest(*(path.read_text(encoding="utf-8") for path in files))


def content(item: Any) -> str:
    """A digest of a problem or a method, with all the user's code and data that it refers to.

    A problem counts as it was traced, so the data files that it has read count too.
    """
    return _Reader(own_code.package_of(item)).read(item)


class _Reader:
    """Follows the user's own code. A library counts by its version, unless it is the `home`."""

    def __init__(self, home: str) -> None:
        self._home = home
        # The objects are kept, as another could take a freed one's id.
        self._seen: dict[int, tuple[Any, str]] = {}

    def read(self, item: Any) -> str:
        if item is None or type(item) in (bool, int, float, complex, str, bytes):
            return repr(item)
        if id(item) not in self._seen:
            # This ends a cycle.
            self._seen[id(item)] = item, "..."
            self._seen[id(item)] = item, digest(*map(self.read, self._parts(item)))
        return self._seen[id(item)][1]

    def _parts(self, item: Any) -> Collection[Any]:
        """What makes the object what it is."""
        if isinstance(item, Problem):
            return self._problem(item)
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, types.FunctionType):
            return self._function(item)
        if isinstance(item, types.CodeType):
            return item.co_code, item.co_consts, item.co_names
        if isinstance(item, types.ModuleType):
            return self._module(item, vars(item))
        if isinstance(item, Mapping | set | frozenset):
            entries = item.items() if isinstance(item, Mapping) else item
            return type(item), *sorted(map(self.read, entries))
        if isinstance(item, list | tuple):
            return item
        return _data(item)

    def _problem(self, problem: Problem) -> Collection[Any]:
        plant, past = problem.plant, problem.rulebook.past
        each, terminal = plant.cached("digests", lambda: _functions(plant))
        # The order of the values counts, as it sets the master.
        by_value = problem.values, each, problem.switch_fees
        ends = problem.x0, problem.horizon, problem.start_time, problem.periodic_states
        rest = problem.control_bounds, problem.last_mode, past, terminal, problem.params
        rules = sorted(map(self.read, problem.rulebook.rules))
        # A subclass may hold more for the user's own method to read.
        added = {name: item for name, item in vars(problem).items() if name not in _PROBLEM_FIELDS}
        return by_value, ends, rest, problem.grid, rules, added

    def _class(self, kind: type) -> Collection[Any]:
        module = sys.modules.get(kind.__module__)
        if module and self._is_library(vars(module)):
            return kind.__qualname__, module
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return kind.__name__, kind.__bases__, members

    def _function(self, function: types.FunctionType) -> Collection[Any]:
        held = own_code.closure(function)
        if self._is_library(function.__globals__):
            return function.__qualname__, sys.modules.get(function.__globals__["__name__"]), held
        words = own_code.words(function.__code__)
        used = {
            name: self._module(found, words) if isinstance(found, types.ModuleType) else found
            for name, found in (own_code.globals_of(function) | held).items()
        }
        settings = function.__defaults__, function.__kwdefaults__, vars(function)
        return function.__code__, settings, used

    def _module(
        self, module: types.ModuleType, words: Collection[str], within: tuple[Any, ...] = ()
    ) -> Collection[Any]:
        """Of the user's own, only what the `words` name, so that the rest of it may change."""
        if self._is_library(vars(module)) or module in within:
            package = sys.modules.get(module.__name__.partition(".")[0], module)
            return module.__name__, str(vars(package).get("__version__"))
        return [
            self._module(found, words, (*within, module))
            if isinstance(found, types.ModuleType)
            else (name, found)
            for name, found in sorted(vars(module).items())
            if name in words and not name.startswith("__")
        ]

    def _is_library(self, namespace: Mapping[str, Any]) -> bool:
        name = namespace.get("__name__", "__main__")
        is_home = name.partition(".")[0] == self._home
        return not is_home and own_code.is_library(name, namespace.get("__file__"))


def _data(item: Any) -> Collection[Any]:
    """The parts of an object that is no code or plain container: mostly, what pickle would save."""
    if isinstance(item, np.ndarray) and item.dtype != object:
        return str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).digest()
    if isinstance(item, Series):
        return item.times, item.data, item.kind
    if isinstance(item, Stats):
        # An earlier solution's times differ from run to run.
        return ()
    if isinstance(item, ca.Function | ca.DM):
        return [item.serialize()]
    if isinstance(item, property):
        return item.fget, item.fset
    if isinstance(item, functools.cached_property):
        return [item.func]
    if isinstance(item, enum.Enum | ca.SX | ca.MX):
        return [repr(item)]
    if callable(item) or isinstance(item, classmethod):
        name = str(getattr(item, "__name__", ""))
        # These belong to a generator that is seeded anew in each process.
        if any(vars(module).get(name) is item for module in (random, np.random)):
            return [name]
        if isinstance(item, types.MethodType):
            return item.__func__, item.__self__
        if hasattr(item, "__wrapped__"):
            return [item.__wrapped__]
    try:
        recipe = item.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:
        return [without_address(item)]
    # After the third part come iterators over the object's entries.
    return [recipe] if isinstance(recipe, str) else [*recipe[:3], *map(_listed, recipe[3:5])]


def without_address(item: Any) -> str:
    """Its `repr`, the same in any process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item))


def _listed(entries: Any) -> list[Any]:
    return list(entries or ())


def _functions(plant: Plant) -> tuple[list[Any], Any]:
    """Constraints are sorted, as their order has no meaning."""
    paths = [sorted(_rows(path)) for path in plant.paths] or [[]] * len(plant.rates)
    cost, *ends = _rows(plant.terminal)
    return list(zip(map(_rows, plant.rates), paths, strict=True)), (cost, sorted(ends))


def _rows(function: ca.Function) -> list[int]:
    """A number for each row of the function, from the operations that make it."""
    inputs = function.sx_in()
    column = ca.densify(function(*inputs))
    symbols = ca.vertsplit(ca.vcat(inputs))
    known = {symbol.element_hash(): _number(k) for k, symbol in enumerate(symbols)}

    def of(node: ca.SX) -> int:
        return _number(float(node)) if node.is_constant() else known[node.element_hash()]

    for node in ca.vertsplit(ca.Function("graph", inputs, [column]).instructions_sx()):
        if node.is_leaf() or node.is_output():
            continue
        operation, parts = node.op(), [of(node.dep(i)) for i in range(node.n_dep())]
        if operation == ca.OP_CALL:
            called = node.which_function()
            for k in range(called.nnz_out()):
                known[node.get_output(k).element_hash()] = _number(called.serialize(), parts, k)
        elif operation in (ca.OP_ADD, ca.OP_SUB):
            sign = 1 if operation == ca.OP_ADD else -1
            known[node.element_hash()] = (parts[0] + sign * parts[1]) % _PRIME
        elif operation == ca.OP_MUL:
            known[node.element_hash()] = parts[0] * parts[1] % _PRIME
        elif operation == ca.OP_NEG:
            known[node.element_hash()] = -parts[0] % _PRIME
        else:
            known[node.element_hash()] = _number(operation, parts)
    return [of(row) for row in ca.vertsplit(column)]


def _number(*parts: Any) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()) % _PRIME


def digest(*parts: str) -> str:
    """It starts with a letter, so that a spreadsheet never takes it for a number."""
    return "h" + hashlib.sha256("\0".join(parts).encode()).hexdigest()[:15]
