"""Put the browsable Figure 1 before each cell tagged ``browsable``, and ship what it needs.

``book/_static/figure1.js`` draws it. The cell's own picture stays for print and for Jupyter.
"""

import json
from pathlib import Path

import numpy as np
from docutils import nodes
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

import switched_mdt as sm
from switched_mdt.experiments import chapters
from switched_mdt.experiments.benchmarks import PAPER_BENCHMARKS
from switched_mdt.experiments.figures import STOPPED, STYLES

_SHOWN = (
    "problem",
    "method",
    "nodes",
    "cost",
    "cpu_time",
    "time_spread",
    "status",
    "short_last_mode",
)
_SAMPLES, _DECIMALS = 161, 4
#: For Matplotlib's marker, Plotly's symbol and a character like it.
_MARKERS = {
    ".": ("circle", "•"),
    "^": ("triangle-up", "▲"),
    "v": ("triangle-down-open", "▽"),
    "P": ("cross", "+"),
    "s": ("square-open", "□"),
    "o": ("circle", "●"),
}


def _sampled(t, x):
    even = np.linspace(t[0], t[-1], _SAMPLES)
    return [np.interp(even, t, state).round(_DECIMALS).tolist() for state in x.T]


def _point(row):
    problem = sm.benchmark(row.problem)
    point = {name: getattr(row, name) for name in _SHOWN} | {"stopped": row.status in STOPPED}
    if row.method == "relaxed":
        # The table holds no weights. These models are affine in v, so its mean says it all.
        relaxed = sm.relax(problem, row.nodes)
        run = chapters.relaxed_trajectory(problem, relaxed)
        edges, values = relaxed.times, relaxed.weights @ np.array(problem.values)
    else:
        simulation = sm.simulate(problem, sm.Schedule(row.sequence, row.dwell_times))
        run = simulation.t, simulation.x
        edges, values = simulation.schedule.edges, simulation.schedule.sequence
    steps = {"edges": edges, "values": values}
    return (
        point
        | {k: np.round(v, _DECIMALS).tolist() for k, v in steps.items()}
        | {"x": _sampled(*run)}
    )


def _content():
    rows = [row for row in chapters.figure1_rows() if row.cost is not None]
    methods = {
        name: {"label": style["label"], "colour": to_hex(style["color"])}
        | dict(zip(("symbol", "sign"), _MARKERS[style["marker"]], strict=True))
        for name, style in STYLES.items()
        if any(row.method == name for row in rows)
    }
    return {"methods": methods, "points": list(map(_point, rows)), "ties": chapters.figure1_ties()}


def _is_browsable(node):
    return isinstance(node, nodes.container) and "tag_browsable" in node["classes"]


def _insert(app, doctree, page):
    for cell in list(doctree.findall(_is_browsable)):
        links = {
            name: app.builder.get_relative_uri(page, f"notebooks/{name}")
            for name in PAPER_BENCHMARKS
        }
        columns = "".join(
            f'<div class="column" data-problem="{name}"><a href="{link}">{name.upper()}</a>'
            '<div class="plot"></div></div>'
            for name, link in links.items()
        )
        html = f'<div id="figure1" hidden><div class="columns">{columns}</div></div>'
        cell.parent.insert(cell.parent.index(cell), nodes.raw("", html, format="html"))


def _add_scripts(app, page, template, context, doctree):
    if doctree and any(doctree.findall(_is_browsable)):
        for script in "plotly.min.js", "figure1-data.js", "figure1.js":
            app.add_js_file(script, loading_method="defer")


def _write_scripts(app):
    # As a script, since a page on file:// may not fetch.
    static = Path(app.outdir) / "_static"
    static.mkdir(parents=True, exist_ok=True)
    (static / "plotly.min.js").write_text(get_plotlyjs(), encoding="utf-8")
    (static / "figure1-data.js").write_text(f"const FIGURE1 = {json.dumps(_content())};")


def setup(app):
    app.connect("builder-inited", _write_scripts)
    app.connect("doctree-resolved", _insert)
    app.connect("html-page-context", _add_scripts)
    return {"parallel_read_safe": True}
