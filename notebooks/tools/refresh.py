"""Execute jupytext sources, and write the .ipynb files whose outputs nbval compares."""

import sys
from pathlib import Path

import jupytext
import nbclient
import nbformat


def refresh(source: Path) -> None:
    notebook = jupytext.read(source)
    nbclient.execute(
        notebook, cwd=source.parent, record_timing=False, timeout=600
    )
    # Only what the code printed should show in a diff.
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
    for k, cell in enumerate(notebook.cells):
        cell.id = f"cell-{k}"
        cell.metadata = {
            key: cell.metadata[key]
            for key in ["tags"]
            if key in cell.metadata
        }
        if {"solution", "remove-input"} & set(
            cell.metadata.get("tags", ())
        ):
            cell.metadata.jupyter = {"source_hidden": True}
        if "solution" in cell.metadata.get("tags", ()):
            cell.metadata.jupyter.outputs_hidden = True
    nbformat.write(notebook, source.with_suffix(".ipynb"))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        refresh(Path(name))
