"""Problems and methods under the user's names, packed for the process of a cell."""

import contextlib
import dataclasses
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from ..errors import ProblemError
from ..model.problem import pickled
from . import fingerprints

# cloudpickle has one list of the modules to send whole, for all threads.
_REGISTERING = threading.Lock()
_OURS_AND_PYTHONS = {Path(__file__).parents[1], Path(sysconfig.get_path("stdlib"))}
_INSTALLED = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Named:
    """What a name in a table stands for.

    Attributes
    ----------
    name
        What the table and the figures call it.
    content
        Text, as on the command line, or a pickled object.
    definition
        What it is, in a few words.
    applied
        Those of a cell's parameters that this problem has already. They only label its rows.
    """

    name: str
    content: str | bytes = field(repr=False)
    definition: str = ""
    applied: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.name


def named(name: str, item: Any, applied: tuple[str, ...] = ()) -> Named:
    """Take the object as it is now, so that what happens to it later changes no row."""
    if isinstance(item, str):
        return Named(name, item, "" if item == name else item)
    try:
        content = _packed(item)
    except Exception as error:
        raise ProblemError(
            f"{name} cannot be sent to a process of its own: {error}. Create that inside the "
            "function, or put it all in a file and give 'file.py:name'."
        ) from error
    return Named(name, content, described(item), applied)


def as_named(target: str | Named) -> Named:
    """Plain text is its own name."""
    return named(target, target) if isinstance(target, str) else target


def _packed(item: Any) -> bytes:
    """With the user's loose files as they are in memory, which the disk may no longer hold."""
    try:
        with _sending_whole(_loose_modules()):
            return pickled(item)
    except Exception:
        # One of them holds what only its import can make, such as a lock.
        return pickled(item)


def is_library(file: str) -> bool:
    """Whether a source file is Python's, this package's, or an installed one."""
    path = Path(file)
    is_known = file.startswith("<frozen ") or not _OURS_AND_PYTHONS.isdisjoint(path.parents)
    return is_known or not _INSTALLED.isdisjoint(path.parts)


def _loose_modules() -> list[types.ModuleType]:
    """The imported files of the user's that are part of no package."""
    found = []
    for name, module in list(sys.modules.items()):
        if type(module) is types.ModuleType and module.__name__ == name != "__main__":
            file = vars(module).get("__file__") or ""
            if file.endswith(".py") and not module.__package__ and not is_library(file):
                found.append(module)
    return found


@contextlib.contextmanager
def _sending_whole(modules: list[Any]) -> Iterator[None]:
    with _REGISTERING, contextlib.ExitStack() as undo:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def described(item: Any) -> str:
    """As one would type it, with no address, and with only the settings that were changed."""
    if getattr(getattr(type(item), "__dataclass_params__", None), "repr", False):
        changed = [
            f"{setting.name}={described(getattr(item, setting.name))}"
            for setting in dataclasses.fields(item)
            if setting.repr and repr(getattr(item, setting.name)) != _default(setting)
        ]
        return f"{type(item).__name__}({', '.join(changed)})"
    if type(item) is list:
        return f"[{', '.join(map(described, item))}]"
    if callable(item) and hasattr(item, "__name__"):
        return f"{item.__name__}(...)"
    return fingerprints.without_address(item)


def _default(setting: dataclasses.Field[Any]) -> str:
    factory = setting.default_factory
    return repr(setting.default if factory is dataclasses.MISSING else factory())
