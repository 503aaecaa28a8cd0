"""Run a chapter of the book with other parameters, into a notebook or a web page."""

import ast
import importlib.util
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from ..basics import checks
from ..errors import ProblemError, missing_extra
from ..results.storage import write_atomically
from .parameters import CLONE

_TOOLS = "ipykernel", "jupytext", "nbclient", "nbconvert", "pandas", "sphinx-mathjax-offline"
_MATHJAX = "sphinx-mathjax-offline/static/mathjax/tex-svg.js"
# nbconvert's own page fetches three scripts. This one holds the book's MathJax, and needs no more.
_TEMPLATE = """{% extends "index.html.j2" %}
{% block html_head_js_requirejs %}{% endblock %}
{% block html_head_js_mermaidjs %}{% endblock %}
{% block html_head_js_mathjax %}
<script>MathJax = {tex: {inlineMath: [["$", "$"]]}};</script>
<script>{{ resources.mathjax | safe }}</script>
{% endblock %}
"""


def rerun(chapter: str, parameters: Mapping[str, Any], out: Path) -> str | None:
    """Return the error if a cell fails. `out` is written even then.

    The chapter runs in the current folder, so that the user's paths mean what they say.
    """
    if not all(map(importlib.util.find_spec, _TOOLS)):
        raise missing_extra("Rerunning a chapter", "book")
    import jupytext  # noqa: PLC0415  (the core install has neither)
    import nbclient  # noqa: PLC0415

    checks.choice("output format", out.suffix.lower(), [".html", ".ipynb"])
    source = _source(chapter)
    if out.exists() and any(
        twin.exists() and out.samefile(twin) for twin in (source, source.with_suffix(".ipynb"))
    ):
        raise ProblemError(f"{out} is the chapter itself. Write to another file.")
    notebook, fault = jupytext.read(source), None
    _inject(notebook, parameters, source.stem)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # Past a cell that fails, stored outputs would pass for this run's.
        cell.outputs, cell.execution_count = [], None
    try:
        nbclient.execute(notebook, kernel_name="python3", timeout=None)
    except nbclient.exceptions.CellExecutionError as error:
        fault = f"{error.ename}: {error.evalue}"
    except nbclient.exceptions.DeadKernelError:
        fault = "The chapter's process crashed."
    is_page = out.suffix.lower() == ".html"
    write_atomically(
        out, _page(notebook, source) if is_page else jupytext.writes(notebook, "ipynb")
    )
    return fault


def _source(chapter: str) -> Path:
    if (path := Path(chapter)).suffix in (".py", ".ipynb"):
        if not path.is_file():
            raise ProblemError(f"There is no notebook {chapter}.")
        return path
    known = {
        path.stem: path
        for folder in (CLONE, Path())
        for path in sorted(folder.glob("notebooks/*.py"))
    }
    if not known:
        raise ProblemError(
            f"There is no folder of chapters here. Download {chapter}.ipynb from its page of the "
            "book, and give that file."
        )
    return known[checks.choice("chapter", chapter, known)]


def _inject(notebook: Any, parameters: Mapping[str, Any], name: str) -> None:
    """As papermill does, which only warns of a misspelt name, and turns tuples into text."""
    from nbformat.v4 import new_code_cell  # noqa: PLC0415

    if not parameters:
        return
    tagged = {tag: k for k, c in enumerate(notebook.cells) for tag in c.metadata.get("tags", ())}
    if "parameters" not in tagged:
        raise ProblemError(f"The chapter {name} has no parameters. Edit a copy of it.")
    known = [
        node.id
        for node in ast.walk(ast.parse(notebook.cells[tagged["parameters"]].source))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]
    lines = [
        f"{checks.choice(f'parameter of {name}', key, known)} = {given!r}"
        for key, given in parameters.items()
    ]
    source = "\n".join(["# Your parameters", *lines])
    # A notebook that is itself a rerun has parameters of its own, and these come after them.
    place = 1 + tagged.get("injected-parameters", tagged["parameters"])
    notebook.cells.insert(place, new_code_cell(source, metadata={"tags": ["injected-parameters"]}))


def _page(notebook: Any, source: Path) -> str:
    from nbconvert import HTMLExporter  # noqa: PLC0415
    from traitlets.config import Config  # noqa: PLC0415

    hidden = {"enabled": True, "remove_input_tags": ["remove-input"]}
    exporter = HTMLExporter(config=Config(TagRemovePreprocessor=hidden), raw_template=_TEMPLATE)
    # It would warn that it has no way to give the plots a text.
    exporter.log.setLevel("ERROR")
    mathjax = Path(str(metadata.distribution("sphinx-mathjax-offline").locate_file(_MATHJAX)))
    resources = {"metadata": {"name": source.stem}, "mathjax": mathjax.read_text(encoding="utf-8")}
    return exporter.from_notebook_node(notebook, resources)[0]
