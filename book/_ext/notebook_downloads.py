"""Offer each executed page as .ipynb. The theme does that only for Markdown sources."""

import shutil
from pathlib import Path


def _offer(app, page, template, context, doctree):
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if context.get("page_source_suffix") == ".py":
        target = Path(app.outdir) / "_sources" / f"{page}.ipynb"
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(executed, target)
        context["ipynb_source"] = f"{page}.ipynb"


def setup(app):
    # Before the theme makes its buttons.
    app.connect("html-page-context", _offer, priority=400)
    return {"parallel_read_safe": True}
