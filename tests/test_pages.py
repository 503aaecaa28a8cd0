"""The built book, as a browser shows it from ``file://``."""

import json
import re
import shutil
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest
from truth import ROOT

pytestmark = pytest.mark.pages
HTML = ROOT / "_build/html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
NOISE = r"Traceback|NLP0\d+I|Cbc0\d+|This program contains Ipopt|Warning:|\{(doc|cite|class)|```"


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
    page.close()
