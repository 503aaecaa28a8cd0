"""Rows that carry labels, which must never be read by position."""

from collections.abc import Collection, Mapping
from typing import Any

from ..basics import checks
from ..errors import ProblemError


def has_labels(given: Any) -> bool:
    """Whether it is a pandas object whose labels are anything but its positions."""
    axes = getattr(given, "axes", ()) if hasattr(given, "iloc") else ()
    return any(list(axis) != list(range(len(axis))) for axis in axes)


def in_order(name: str, given: Any, names: Any, optional: Collection[int] = ()) -> Any:
    """A dict, a pandas row or a named tuple as a list in the order of `names`. Else as it is.

    With no `names`, those of a solution's table stand in. An `optional` entry may be missing.
    """
    names = [names] if isinstance(names, str) else names and checks.items("state_names", names)
    if hasattr(given, "columns") and 1 in given.shape:
        given = given.iloc[0] if len(given) == 1 else given.iloc[:, 0]
    if names and set(getattr(given, "_fields", ())) & set(names):
        given = given._asdict()
    if not (isinstance(given, Mapping) or has_labels(given)):
        return given
    labels, entries = list(given.keys()), dict(given.items())
    if not names and len(labels) == 1:
        return list(entries.values())
    wanted = names or [f"x{i + 1}" for i in range(len(labels))]
    for i, label in enumerate(wanted):
        if labels.count(label) > 1 or (label not in labels and i not in optional):
            advice = f"Give each of {', '.join(wanted)} once" if names else "Set state_names"
            raise ProblemError(
                f"{name} has the labels {labels}, which do not say what {label!r} is. {advice}, "
                "or give a plain list."
            )
    return [entries.get(label) for label in wanted]
