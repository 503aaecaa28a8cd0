"""Users' text in a page, where it must become neither markup nor maths."""

import html
import re


def as_html(text: str) -> str:
    """MathJax reads a page after its entities are resolved, so it has to be told to keep out."""
    escaped = html.escape(text)
    if "$" not in text and "\\" not in text:
        return escaped
    return f"<span class='tex2jax_ignore mathjax_ignore'>{escaped}</span>"


def as_markdown(text: str) -> str:
    """Entities mean the same to every dialect, unlike backslashes. Tags are left as they are."""
    marks = r"[*_`~|$\\\[\]{}\n](?![^<]*>)"
    return re.sub(marks, lambda found: f"&#{ord(found[0])};", as_html(text))
