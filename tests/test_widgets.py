"""The book's widgets, used by mouse, touch and keyboard, and printed."""

import re
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pytest
from truth import ROOT

from switched_mdt.experiments.chapters import dwell_time_rows, figure1_rows, figure2_rows

pytestmark = pytest.mark.pages
expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture(params=["desktop", "phone"])
def visit(request, browser):
    """Opens a page. The phone is dark. Afterwards, the static forms must be what is printed."""
    is_phone, errors = request.param == "phone", []
    page = browser.new_page(
        viewport={"width": 390 if is_phone else 1400, "height": 800},
        has_touch=is_phone, color_scheme="dark" if is_phone else "light", offline=True,
    )  # fmt: skip
    page.on("pageerror", lambda error: errors.append(error.stack))

    def open_widget(name, tag):
        page.goto((ROOT / f"_build/html/notebooks/{name}.html").as_uri())
        page.wait_for_selector(f"#{tag}.drawn")
        expect(page.locator(f".tag_{tag}")).to_be_hidden()
        return page.locator(f"#{tag}")

    yield open_widget
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    page.emulate_media(media="print")
    expect(page.locator(".widget:visible")).to_have_count(0)
    expect(page.locator(".widget + .cell .cell_output").first).to_be_visible()
    assert not errors
    page.close()


def panel(widget, problem, measure):
    return widget.locator(f".panel[data-problem={problem}][data-measure={measure}]").first


def series(panel):
    return panel.locator(".plot").evaluate("plot => plot.data.map(t => t.meta).filter(Boolean)")


def press(panel, method, at):
    """Click or tap a point where it is on the screen."""
    plot, page = panel.locator(".plot"), panel.page
    plot.evaluate("plot => plot.scrollIntoView({block: 'center', behavior: 'instant'})")
    box = plot.evaluate(
        """(plot, [method, at]) => {
            const k = plot.data.findIndex(trace => trace.meta === method);
            const points = plot.querySelectorAll(`.trace${plot._fullData[k].uid} .point`);
            return points[plot.data[k].x.indexOf(at)].getBoundingClientRect();
        }""",
        [method, at],
    )
    act = page.touchscreen.tap if page.viewport_size["width"] < 500 else page.mouse.click
    act(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_figure_1_opens_as_in_the_paper_and_the_rest_is_one_click_away(visit):
    widget = visit("index", "browsable")
    fishery = panel(widget, "lvf", "cost")
    expect(widget.locator(".panel:visible")).to_have_count(8)
    assert series(fishery) == ["relaxed", "pycombina", "minlp", "isto"]
    small = fishery.bounding_box()
    assert small["width"] > 230

    widget.get_by_text("Show everything").press("Enter")
    expect(widget.locator(".panel:visible")).to_have_count(12)
    widget.locator("input[value=pycombina]").press("Space")
    assert series(fishery) == ["best", "relaxed", "cia", "cia+sto", "minlp", "isto"]

    fishery.get_by_text("Enlarge").press("Enter")
    expect(widget.locator(".panel:visible")).to_have_count(1)
    assert fishery.bounding_box()["height"] > 1.5 * small["height"]
    fishery.get_by_text("Shrink").press("Enter")
    expect(widget.locator(".panel:visible")).to_have_count(12)

    ink = widget.locator(".xtick text").first.evaluate("text => text.style.fill")
    assert (int(re.search(r"\d+", ink)[0]) > 128) == (widget.page.viewport_size["width"] < 500)
    address = widget.page.get_by_role("link", name="figure1.csv").evaluate("link => link.href")
    table = Path(unquote(urlparse(address).path))
    assert table.read_bytes() == (ROOT / "data/figure1.csv").read_bytes()


def test_each_of_coinciding_points_can_be_chosen(visit):
    widget = visit("figure1", "browsable")
    summary, detail = widget.locator(".detail p"), widget.locator(".detail .plot")
    (wave,) = detail.evaluate("p => p.data.filter(t => t.name === 'target').map(t => t.y)")
    assert wave == pytest.approx(0.5 * np.sin(np.linspace(0, 10, len(wave))) + 1, abs=1e-4)

    press(panel(widget, "lvf", "cost"), "isto", 50)
    expect(summary).to_be_in_viewport()
    for row in (r for r in figure1_rows("lvf") if r.nodes == 50 and r.method in ("minlp", "isto")):
        widget.locator(f".neighbours [value={row.method}]").click()
        expect(summary).to_contain_text(f"LVF, {row.method.upper()}, N = 50, cost {row.cost:.5f}")
        expect(summary).to_contain_text(f"1 for {row.dwell_times[1]:.2f}")
        assert detail.evaluate("p => p.data.at(-1).y") == [*row.sequence, row.sequence[-1]]
    expect(detail).to_contain_text("predators")

    widget.locator("select[name=method]").select_option("cia")
    expect(summary).to_contain_text("LVF, CIA, N = 50, cost 1.66")
    expect(widget.locator("input[value=cia]")).to_be_checked()


def test_the_other_settings_are_browsed_alike(visit):
    widget = visit("figure2", "browsable-settings")
    press(panel(widget, "trj", "excess"), "isto", 1.5)
    (row,) = (
        row
        for row in figure2_rows()
        if (row.problem, row.method, row.parameters) == ("trj", "isto", {"min_dwell": 1.5})
    )
    summary = widget.locator(".detail p")
    expect(summary).to_contain_text(f"TRJ, ISTO, Δ = 1.5, cost {row.cost:.5f}, iteration limit")
    widget.locator("select[name=setting]").select_option("master = 11")
    expect(summary).to_contain_text("TRJ, ISTO, master = 11, cost 1.4")


def test_the_slider_shows_the_stored_runs(visit):
    widget = visit("index", "slider")
    expect(widget).to_contain_text("Δ = 0.5, as in the paper")
    for dwell in 0.75, 1:
        widget.locator("input").press("ArrowRight")
        runs = {r.method: r for r in dwell_time_rows("trj") if r.parameters["min_dwell"] == dwell}
        wanted = [runs[method] for method in ("cia", "minlp", "isto", "search")]
        expect(widget.locator(".cost")).to_have_text([f"{row.cost:.3f}" for row in wanted])
        modes = widget.locator(".bar").last.locator("span")
        expect(modes).to_have_text(list(map(str, wanted[-1].sequence)))


def test_the_bits_give_the_papers_cases(visit):
    widget = visit("segments", "bits")
    expect(widget).to_contain_text("2, 2, 3, 2. The rule asks for w5 ≥ Δ and w1 + w3 ≥ Δ.")
    widget.locator("button").nth(3).press("Space")
    expect(widget).to_contain_text("2, 2, 2. The rule asks for w1 + w3 + w5 ≥ Δ.")
    expect(widget.locator(".active")).to_contain_text("(16d) z{1,3,5} ≥")
    expect(widget).to_contain_text("(16c) z{1,3} ≤ 1 - z{1,3,5}")
