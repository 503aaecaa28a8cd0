"""CSV files that survive a spreadsheet. Every table that the package reads comes through here."""

import contextlib
import csv
import io
import itertools
import math
import os
import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import chardet

from ..basics.checks import Value
from ..basics.time_text import time_text
from ..basics.tolerances import SAME_TIME, TYPED_TIME
from ..errors import ProblemError
from ..model.schedule import Schedule
from ..model.switches import check_name, combination, switch_names
from .labels import literal, restored, stored
from .storage import write_atomically

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MONTHS = (
    "january february march april may june july august september october november december "
    "januar februar märz mrz mai juni juli oktober dezember"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TIMES = ("start", "dwell_time")
_ENDS = ("end", "end_time")
_KNOWN = {"value", *_TIMES, *_ENDS}
# The csv module has one limit for all threads.
_FIELD_LIMIT = threading.Lock()
# What spreadsheets save. A few labels cannot tell code pages apart, so there is only the Western.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write atomically. Excel takes a file for UTF-8 only if it is marked, so mark it if needed."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_atomically(path, text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


@dataclass(frozen=True)
class Row:
    """One line of a table, with what is needed to read its numbers and to blame it."""

    cells: dict[str, str]
    #: Each column's heading as it was written.
    headings: dict[str, str]
    where: str
    delimiter: str
    decimal_marks: frozenset[str]

    def number(self, column: str) -> float:
        text = self.cells[column].replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
            raise ProblemError(
                f"{self.where}: {column} is {text!r}. Write a plain number, with no units or "
                "thousands separators."
            )
        # In 1,234 the comma may group thousands. Only the file's other numbers can tell.
        mark = "," if "," in text else "."
        usual = {"."} if self.delimiter == "," else set()
        if _GROUPED.fullmatch(text) and (self.decimal_marks or usual) != {mark}:
            raise ProblemError(
                f"{self.where}: {column} is {text!r}, where {mark!r} may mark decimals or "
                "thousands. Save numbers without thousands separators, or add a trailing 0."
            )
        return float(text.replace(",", "."))


def read_table(
    path: str | os.PathLike[str], columns: Sequence[str], *, has_switches: bool = False
) -> list[Row]:
    """The rows under the first line that names all `columns`, whatever its delimiter.

    Capitals do not matter in a heading, unless it may be a switch's.
    """
    text, nearest = _decode(path), set[str]()
    for delimiter in ",;\t|":
        try:
            lines = _lines(text, delimiter)
        except csv.Error:
            continue
        for k, (_, line) in enumerate(lines):
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in line]
            if has_switches:
                pairs = zip(header, line, strict=True)
                header = [name if name in _KNOWN else written for name, written in pairs]
            if set(columns) <= set(header):
                return _rows(str(path), header, line, lines[k + 1 :], delimiter)
            nearest = max(nearest, set(columns) & set(header), key=len)
    missing = ", ".join(column for column in columns if column not in nearest)
    raise ProblemError(f"{path} has no header line with the columns {missing}. Add or rename them.")


def _lines(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row's cells, with its line number. A cell may be as long as the file."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    with _FIELD_LIMIT:
        usual = csv.field_size_limit(len(text) + 1)
        try:
            return [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
        finally:
            csv.field_size_limit(usual)


def _rows(
    path: str,
    header: list[str],
    written: list[str],
    lines: list[tuple[int, list[str]]],
    delimiter: str,
) -> list[Row]:
    # Notes may stand in a column with no heading.
    for k in (k for k, name in enumerate(header) if not name):
        if any(any(line[k : k + 1]) for _, line in lines):
            header[k], written[k] = f"column_{k + 1}", f"column {k + 1}"
    named = [name for name in header if name]
    if twice := {name for name in named if named.count(name) > 1}:
        raise ProblemError(f"{path} has two columns named {twice.pop()!r}. Remove one.")
    numbers = [cell for _, line in lines for cell in line if _NUMBER.fullmatch(cell)]
    marks = frozenset(
        m for cell in numbers if not _GROUPED.fullmatch(cell) for m in ".," if m in cell
    )
    rows = []
    for number, line in lines:
        if not any(line):
            continue
        where = f"{path}, line {number}"
        if any(line[len(header) :]):
            raise ProblemError(f"{where} has more cells than the header. Check its delimiters.")
        cells = dict(zip(header, line + [""] * len(header), strict=False))
        rows.append(Row(cells, dict(zip(header, written, strict=True)), where, delimiter, marks))
    return rows


def _decode(path: str | os.PathLike[str]) -> str:
    raw = Path(path).read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ProblemError(f"{path} is a workbook, not CSV. Save it as CSV UTF-8.")
    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)
    try:
        return raw.decode(found["encoding"] or "utf-8").rstrip("\x1a")
    except UnicodeDecodeError:
        raise ProblemError(f"{path} has an unknown text encoding. Save it as CSV UTF-8.") from None


def value_columns(values: Sequence[Value]) -> tuple[Sequence[str], list[list[str]]]:
    """The headings, and the cells of each value: one column, or one for each switch."""
    names = switch_names(values)
    cells = [list(map(value_to_cell, v if names else [v])) for v in values]
    return [*map(text_to_cell, names or ["value"])], cells


def value_to_cell(value: Value) -> str:
    """Numbers as they are, tuples in brackets, and labels in a form that stays text.

    A spreadsheet would make a formula of ``=1+1``, a number of ``007`` and a date of ``1-2``.
    Only plain words are safe, so other labels go inside ``text(...)``.
    """
    if not isinstance(value := stored(value), str):
        return repr(value)
    word = re.fullmatch(r"[^\W\d_]+([ _-][^\W\d_]+)*", value)
    return value if word and value.lower() not in _KEYWORDS else f"text({value!r})"


def text_to_cell(text: str, *, may_be_number: bool = False) -> str:
    """Free text as it is, unless a spreadsheet or `text_from_cell` would make something else of it.

    With `may_be_number`, numbers and dates are what they look like.
    """
    if may_be_number and _NUMBER.fullmatch(text):
        return text
    changed = text != text.strip() or "\r" in text or text.startswith((*"=+-@#'", "text("))
    typed = text.lower() in _KEYWORDS or _NUMBER.fullmatch(text) or _is_like_a_date(text)
    return f"text({text!r})" if changed or (typed and not may_be_number) else text


def _is_like_a_date(text: str) -> bool:
    """Or a time or an amount: it has no words, or only a month or an AM or PM beside its digits."""
    words = re.findall(r"[^\W\d]+", re.sub(r"(?<=\d) ?[ap]m?\b", "", text.lower()))
    months = all(len(word) > 2 and re.search(rf"\b{word}", _MONTHS) for word in words)
    return bool(text) and months and (not words or any(map(str.isdigit, text)))


def text_from_cell(cell: str) -> str:
    with contextlib.suppress(ValueError, SyntaxError):
        if cell.startswith("text(") and isinstance(text := literal(cell.removeprefix("text")), str):
            return text
    return cell


_KEYWORDS = {"true": True, "false": False, "none": None, "wahr": True, "falsch": False}


def value_from_cell(row: Row, column: str) -> Value:
    """The reverse of `value_to_cell`."""
    text = row.cells[column]
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    if re.fullmatch(r"[+-]?\d+", text):
        return int(text)
    if _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-")):
        return row.number(column)
    try:
        if not text:
            raise ValueError
        if text.startswith(("text(", "(", "{'enum'")):
            return restored(literal(text.removeprefix("text")))
    except (ValueError, SyntaxError):
        raise ProblemError(
            f"{row.where}: {column} is {text!r}. Write a number, a word, text('...') or a tuple."
        ) from None
    return text


def write_schedule(schedule: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a schedule as CSV, with a row for each mode: its value, start and dwell time.

    With `Switches`, the value has a column for each.

    Parameters
    ----------
    schedule
        What to write.
    path
        The file.
    """
    names, labels = value_columns(schedule.sequence)
    modes = zip(labels, schedule.edges.tolist(), schedule.dwell_times.tolist(), strict=False)
    write_table(path, [*names, "start", "dwell_time"], [[*own, *rest] for own, *rest in modes])


def read_schedule(path: str | os.PathLike[str]) -> Schedule:
    """Read what `write_schedule` wrote, even after a spreadsheet has saved it again.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Schedule
        The modes in the file's rows.
    """
    rows = read_table(path, ["dwell_time"], has_switches=True)
    if not rows:
        raise ProblemError(f"{path} has a header but no modes.")
    dwell = [row.number("dwell_time") for row in rows]
    starts = [row.number("start") for row in rows] if "start" in rows[0].cells else [0.0]
    # A spreadsheet saves what it shows, so allow for rounding but not for a lost or moved row.
    slack = 2 * TYPED_TIME * sum(dwell) / len(dwell)
    for row, start, before, length in zip(rows[1:], starts[1:], starts, dwell, strict=False):
        if abs(start - before - length) > slack + SAME_TIME * abs(start):
            raise ProblemError(
                f"{row.where}: start is {time_text(start, length)}, but the mode before ends at "
                f"{time_text(before + length, length)}. Mend the times, or delete the start column."
            )
    return Schedule(list(map(_value_in, rows)), dwell, starts[0])


def _value_in(row: Row) -> Value:
    """With no column for the value, those before the times are switches, or else those after."""
    if "value" in row.cells:
        return value_from_cell(row, "value")
    # A column with no heading has notes, or pandas' row numbers.
    named = [name for name in row.cells if not re.fullmatch(r"(column \d+)?", row.headings[name])]
    before = list(itertools.takewhile(lambda name: name not in _TIMES, named))
    columns = before or [name for name in named if name not in (*_TIMES, *_ENDS)]
    if not columns:
        raise ProblemError(f"{row.where}: there is no column named value. Add or rename it.")
    names = [text_from_cell(row.headings[column]) for column in columns]
    for name in names:
        check_name(name)
    return combination(names, [value_from_cell(row, column) for column in columns])
