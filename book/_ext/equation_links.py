"""Link each of the paper's equation numbers in the text to where the book displays it."""

import functools
import re
from pathlib import Path

from docutils import nodes

_TAG = re.compile(r"\\tag\{(\w+)\}")
_MENTION = re.compile(r"(?<![\w)])\((\d+)([a-f]?)\)")


@functools.cache
def _pages(source):
    """The page of each displayed equation."""
    return {
        number: f"notebooks/{path.stem}"
        for path in sorted(Path(source).glob("notebooks/*.py"))
        for number in _TAG.findall(path.read_text(encoding="utf-8"))
    }


def _target(match, pages):
    """The line itself, or else the whole equation, or else its first line."""
    number, letter = match.groups()
    return next((tag for tag in (number + letter, number, number + "a") if tag in pages), None)


def _link(app, doctree, page):
    pages = _pages(app.srcdir)
    for block in doctree.findall(nodes.math_block):
        block["ids"] += [f"eq-{number}" for number in _TAG.findall(block.astext())]
    for text in list(doctree.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.emphasis):
            continue
        parts, done = [], 0
        for match in _MENTION.finditer(text):
            if tag := _target(match, pages):
                address = f"{app.builder.get_relative_uri(page, pages[tag])}#eq-{tag}"
                link = nodes.reference("", match[0], internal=True, refuri=address)
                parts, done = [*parts, nodes.Text(text[done : match.start()]), link], match.end()
        if parts:
            text.parent.replace(text, [*parts, nodes.Text(text[done:])])


def setup(app):
    app.connect("doctree-resolved", _link)
    return {"parallel_read_safe": True}
