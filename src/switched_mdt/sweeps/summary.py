"""A sweep as one table, with a line for each case and columns for each method."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ..basics import checks
from ..results.markup import as_html
from .cases import STOPPED, Case, cases, chosen, measured, method_labels, problem_titles
from .records import Record

_HEADINGS = {"cost": "cost", "time": "time [s]"}
# Times vary by far more than the next digit.
_TIME_DIGITS = 2
# A float has no more.
_MOST_DIGITS = 17
_MARKS = {"†": "stopped at a limit", "‡": "short last mode"}
# Failures are explained under the table, up to a screenful.
_MOST_MESSAGES = 10
_ESCAPES = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a line, LaTeX would take these for its options.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
}
# LaTeX has no command for the other Greek capitals, as they look like Latin ones.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


class Entry(NamedTuple):
    """A number as it is shown, or a word where a method has none."""

    text: str
    is_number: bool = False
    is_best: bool = False
    marks: str = ""


class Summary:
    """`y` names the measures, and `digits` is for the costs."""

    def __init__(self, rows: Sequence[Record], y: str | Sequence[str], digits: int) -> None:
        self._rows, self._measures = rows, chosen("y", y, _HEADINGS)
        self._digits = checks.count("digits", digits, most=_MOST_DIGITS)
        self._methods, titles, found = method_labels(rows), problem_titles(rows), cases(rows)
        self._settings = list(dict.fromkeys(name for case in found for name in case.settings))
        self._lines = [
            (
                [titles[case.problem], *(str(case.settings.get(k, "")) for k in self._settings)],
                self._entries(case),
            )
            for case in found
        ]

    def _entries(self, case: Case) -> list[list[Entry]]:
        """For each method, an entry for each measure, or else one word."""
        rows = {row.method: row for row in case.rows}
        # What is shown decides, so that entries which look alike are marked alike.
        best = {
            measure: min(
                (float(self._shown(row, measure)) for row in case.rows if row.is_feasible),
                default=None,
            )
            for measure in self._measures
        }
        entries = []
        for row in map(rows.get, self._methods):
            if row is None or row.cost is None:
                entries.append([Entry(row.status.replace("_", " ") if row else "")])
                continue
            texts = [self._shown(row, measure) for measure in self._measures]
            marks = ["†" * (row.status in STOPPED) + "‡" * row.short_last_mode, "", ""]
            entries.append(
                [
                    Entry(text, True, row.is_feasible and float(text) == least, mark)
                    for text, least, mark in zip(texts, best.values(), marks, strict=False)
                ]
            )
        return entries

    def _shown(self, row: Record, measure: str) -> str:
        amount = measured(row, measure) or 0.0
        if measure == "cost":
            return f"{amount:#.{self._digits}g}".removesuffix(".")
        rounded = float(f"{amount:.{_TIME_DIGITS}g}")
        exponent = int(f"{rounded:e}".partition("e")[2])
        return f"{rounded:.{max(_TIME_DIGITS - 1 - exponent, 0)}f}"

    @property
    def _case_headings(self) -> list[str]:
        return ["problem", *("N" if name == "nodes" else name for name in self._settings)]

    @property
    def _notes(self) -> list[str]:
        used = "".join(e.marks for _, line in self._lines for own in line for e in own)
        return [f"{mark} {meaning}" for mark, meaning in _MARKS.items() if mark in used]

    @property
    def _failures(self) -> list[str]:
        failures = [f"{row.title}: {row.message}" for row in self._rows if row.cost is None]
        if len(failures) > _MOST_MESSAGES:
            failures[_MOST_MESSAGES:] = [f"and {len(failures) - _MOST_MESSAGES} more"]
        return failures

    def as_text(self) -> str:
        """The best entries have a star. Why a cell has no result stands below."""
        count, blank = len(self._measures), [""] * len(self._case_headings)
        headings = [_HEADINGS[measure] for measure in self._measures]
        table = [[*self._case_headings, *headings * len(self._methods)]]
        for case, line in self._lines:
            padded = (entry for own in line for entry in [*own, Entry("")][:count])
            table.append([*case, *(e.text + "*" * e.is_best + e.marks for e in padded)])
        names = (text for label in self._methods.values() for text in [label, ""][:count])
        table.insert(0, [*blank, *names])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([*lines, "; ".join(["* the best", *self._notes]), *self._failures])

    def as_html(self) -> str:
        """The same for a notebook, with the best entries in bold."""
        count, first = len(self._measures), self._case_headings
        headings = [_HEADINGS[measure] for measure in self._measures] * len(self._methods)
        head = [
            [_tag("th", "", len(first)), *(_tag("th", m, count) for m in self._methods.values())],
            [_tag("th", text) for text in (*first, *headings)],
        ]
        body = [
            [
                *(_tag("th", text) for text in case),
                *(
                    _tag("td", entry.text + entry.marks, count // len(own), is_bold=entry.is_best)
                    for own in line
                    for entry in own
                ),
            ]
            for case, line in self._lines
        ]
        top, rest = ("".join(f"<tr>{''.join(row)}</tr>" for row in part) for part in (head, body))
        below = "".join(f"<p>{as_html(text)}</p>" for text in self._notes + self._failures)
        return f"<table class='dataframe'><thead>{top}</thead><tbody>{rest}</tbody></table>{below}"

    def as_latex(self) -> str:
        count, first = len(self._measures), len(self._case_headings)
        labels = [escaped(label) for label in self._methods.values()]
        headings = ["$N$" if text == "N" else escaped(text) for text in self._case_headings]
        lines = [rf"\begin{{tabular}}{{{'l' * first}{'r' * count * len(labels)}}}", r"\toprule"]
        if count == 1:
            lines.append(_line([*headings, *labels]))
        else:
            lines.append(_line([""] * first + [_spanning(count, label) for label in labels]))
            starts = range(first + 1, first + count * len(labels), count)
            lines.append(" ".join(rf"\cmidrule(lr){{{k}-{k + count - 1}}}" for k in starts))
            lines.append(
                _line(headings + [_HEADINGS[name] for name in self._measures] * len(labels))
            )
        lines.append(r"\midrule")
        for case, line in self._lines:
            entries = (_typeset(entry, count // len(own)) for own in line for entry in own)
            lines.append(_line([*map(escaped, case), *entries]))
        lines.append(r"\bottomrule")
        if self._notes:
            notes = rf"\footnotesize {escaped('; '.join(self._notes))}"
            lines.append(_line([_spanning(first + count * len(labels), notes, "l")]))
        return "\n".join([*lines, r"\end{tabular}", ""])


def _tag(name: str, text: str, columns: int = 1, *, is_bold: bool = False) -> str:
    content = f"<b>{as_html(text)}</b>" if is_bold else as_html(text)
    return f"<{name} colspan='{columns}'>{content}</{name}>"


def escaped(text: str) -> str:
    """For pdfLaTeX. As in the figures, a name that is all one formula stays one."""
    if "$" in text:
        from ..results.canvas import is_formula  # noqa: PLC0415  (Matplotlib is slow to import)

        if is_formula(text) and not re.search(r"(?<!\\)[%&#]", text):
            return text
    return "".join(map(_escaped_letter, text))


def _escaped_letter(letter: str) -> str:
    if letter not in _GREEK:
        return _ESCAPES.get(letter, letter)
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.title() if letter.isupper() else name.lower()}$"


def _typeset(entry: Entry, columns: int) -> str:
    if not entry.is_number:
        return _spanning(columns, escaped(entry.text))
    digits, _, exponent = entry.text.partition("e")
    number = rf"{digits.removesuffix('.')} \cdot 10^{{{int(exponent)}}}" if exponent else digits
    return (rf"$\mathbf{{{number}}}$" if entry.is_best else f"${number}$") + escaped(entry.marks)


def _spanning(columns: int, text: str, alignment: str = "c") -> str:
    return rf"\multicolumn{{{columns}}}{{{alignment}}}{{{text}}}"


def _line(entries: Sequence[str]) -> str:
    return " & ".join(entries) + r" \\"
