"""The keyword ``params``: the numbers, arrays and data that a model reads by name."""

import keyword
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..basics import checks
from ..errors import ProblemError
from .amounts import FixedMapping
from .dated import has_dates
from .labelled import has_labels
from .series import Series


def checked_params(given: Any) -> Mapping[str, Any] | None:
    """In a form that cannot change."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise ProblemError(f"params must be a dict such as {{'area': 400}}, not {given!r}.")
    for name in given:
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name.startswith("_"):
            raise ProblemError(
                f"params cannot hold {name!r}. Use a Python name with no leading underscore."
            )
    return FixedMapping({name: _entry(f"params[{name!r}]", given[name]) for name in given})


def updated(old: Mapping[str, Any] | None, changes: Any, *, may_add: bool) -> Any:
    """The old params with some changed. Only new functions could read a new name."""
    if old is None or not isinstance(changes, Mapping):
        return changes
    for name in () if may_add else changes:
        checks.choice("name in params", name, old)
    return {**old, **changes}


def _entry(name: str, given: Any) -> Any:
    if isinstance(given, Series):
        return given
    if has_dates(given):
        raise ProblemError(
            f"{name} has dates. Convert it with sm.Series.from_pandas. Only the steps of a "
            "Controller with an origin take it as it is."
        )
    if has_labels(given):
        raise ProblemError(
            f"{name} has labels, and a model would read it by position. Give its .to_numpy(), in "
            "the order that the model expects."
        )
    found = checks.reals(f"{name}, if it is no Series,", given, flags=True)
    if np.isnan(found).any():
        raise ProblemError(f"{name} holds NaN. Give numbers.")
    found.flags.writeable = False
    # A model may count with a whole number.
    return (
        found if found.ndim else int(given) if isinstance(given, numbers.Integral) else float(found)
    )
