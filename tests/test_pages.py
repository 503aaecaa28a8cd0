"""The built book, as a browser shows it from ``file://``."""

import json
import os
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from truth import ROOT

from switched_mdt.experiments.chapters import figure1_rows

pytestmark = pytest.mark.pages
HTML = ROOT / "_build/html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
NOISE = r"Traceback|NLP0\d+I|Cbc0\d+|This program contains Ipopt|Warning:|\{(doc|cite|class)|```"
_UNLINKED_TEXT = """[...document.querySelectorAll("article p")]
    .flatMap(p => [...p.childNodes]).filter(node => node.nodeType === Node.TEXT_NODE)
    .map(node => node.data).join(" ")"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright  # noqa: PLC0415

    found = filter(None, map(shutil.which, ["chromium", "google-chrome", "chromium-browser"]))
    program = next(found, None)
    assert program, "Chromium must be on the path"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.mark.parametrize("name", PAGES)
def test_page(name, browser):
    page, failed = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("requestfailed", lambda request: failed.append(request.url))
    page.goto((HTML / f"{name}.html").as_uri())
    if page.locator("article .math").count():
        page.wait_for_function("window.MathJax?.startup?.promise?.then(() => true)")
    assert not failed
    assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
    text = page.inner_text("article")
    assert not re.search(NOISE, text)
    prose = page.locator("article p, article td").all_inner_texts()
    assert not re.search(r"\$|\\[a-zA-Z]+|\bnan\b", " ".join(prose))
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    for image in page.locator("article img").all():
        assert len(image.get_attribute("alt").split()) > 8
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")

    links = {urlparse(href) for href in page.evaluate("[...document.links].map(a => a.href)")}
    for link in (link for link in links if link.scheme == "file"):
        target = Path(unquote(link.path))
        assert target.exists(), link.geturl()
        assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text()
    if name.startswith("notebooks/"):
        (download,) = (Path(unquote(link.path)) for link in links if link.path.endswith(".ipynb"))
        # The download is the notebook that nbval runs.
        codes = [
            [cell["source"] for cell in json.loads(path.read_text())["cells"]]
            for path in (download, ROOT / f"{name}.ipynb")
        ]
        assert codes[0] == codes[1]
        published = "BOOK_REPOSITORY" in os.environ
        assert any(link.netloc == "mybinder.org" for link in links) == published
    assert page.get_by_text("Show the solution").count() == page.locator("#exercise").count()
    if name in ("notebooks/index", "notebooks/figure1"):
        assert "Show code cell" not in text
    # Each equation number in the text is a link.
    unlinked = page.evaluate(_UNLINKED_TEXT)
    assert not re.search(r"(?<![\w)])\(\d\d?[a-f]?\)", unlinked)
    page.close()


def centre(page, problem, method, nodes):
    """Where a point of the objective's panel is on the screen."""
    plot = page.locator(f"#figure1 [data-problem={problem}] .plot")
    plot.evaluate("plot => plot.scrollIntoView({block: 'center', behavior: 'instant'})")
    box = plot.evaluate(
        """(plot, [method, nodes]) => {
            const k = plot.data.findIndex(trace => trace.meta === method);
            const points = plot.querySelectorAll(`.trace${plot._fullData[k].uid} .point`);
            return points[plot.data[k].x.indexOf(nodes)].getBoundingClientRect();
        }""",
        [method, nodes],
    )
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


@pytest.mark.parametrize(
    ("name", "phone", "theme"), [("index", False, "light"), ("figure1", True, "dark")]
)
def test_figure_1_can_be_browsed(name, phone, theme, browser):
    from playwright.sync_api import expect  # noqa: PLC0415

    size = {"width": 390 if phone else 1400, "height": 800}
    page, errors = (
        browser.new_page(viewport=size, has_touch=phone, color_scheme=theme, offline=True),
        [],
    )
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.goto((HTML / f"notebooks/{name}.html").as_uri())
    page.wait_for_selector("#figure1.drawn")
    expect(page.locator(".tag_browsable img")).to_be_hidden()
    (row,) = (row for row in figure1_rows("lvf") if (row.method, row.nodes) == ("cia", 50))

    # Hide the series that lies on the same spot.
    for box in page.locator("#figure1 input[value=pycombina]").all():
        box.uncheck()
    drawn = page.locator("#figure1 [data-problem=lvf] .plot").evaluate(
        "p => p.data.map(t => t.meta)"
    )
    assert ("cia" in drawn, "pycombina" in drawn) == (True, False)
    spot = centre(page, "lvf", "cia", 50)
    if not phone:
        page.mouse.move(*spot)
        expect(page.locator(".hovertext")).to_contain_text(
            re.compile(rf"cost {row.cost:.5f}[\d. ±]+ sconverged")
        )
    (page.touchscreen.tap if phone else page.mouse.click)(*spot)
    summary = page.locator("#figure1 .detail p")
    expect(summary).to_contain_text(f"LVF, CIA, N = 50, cost {row.cost:.5f}")
    expect(summary).to_contain_text(f"1 for {row.dwell_times[1]:.2f}")
    traces = page.locator("#figure1 .detail .plot").evaluate("p => p.data.map(t => [t.name, t.y])")
    assert [label for label, _ in traces] == ["relaxed"] * 3 + ["CIA"] * 3
    assert (traces[3][1][0], tuple(traces[5][1][:-1])) == (0.5, row.sequence)
    expect(page.locator("#figure1 .detail .plot")).to_be_in_viewport()

    page.select_option("#figure1 select[name=method]", "minlp")
    expect(summary).to_contain_text("LVF, MINLP, N = 50, cost 1.354")
    ink = page.locator("#figure1 .xtick text").first.evaluate("text => text.style.fill")
    assert (int(re.search(r"\d+", ink)[0]) > 128) == (theme == "dark")
    address = page.get_by_role("link", name="figure1.csv").evaluate("link => link.href")
    table = Path(unquote(urlparse(address).path))
    assert table.read_bytes() == (ROOT / "data/figure1.csv").read_bytes()

    page.emulate_media(media="print")
    expect(page.locator(".tag_browsable img")).to_be_visible()
    expect(page.locator("#figure1")).to_be_hidden()
    assert not [stack for stack in errors if re.search("figure1.*js|plotly", stack)]
    page.close()
