"""The pages in a real browser."""

import shutil

import pytest

from rlamech.experiments import AuditResult
from rlamech.experiments.results.reporting.comparison import comparison_page
from rlamech.experiments.results.reporting.page import report_page

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
WIDTHS = (320, 390, 768, 1280)
MARKUP = "</title></pre></svg><script>document.title='ran'</script><img src=x>{{7*7}}" + "W" * 200
LABEL = "_$\\x$<i id=a>"  # short, so that plots show all of it

# Anything past the page's edge, and any of a plot's text that is past the plot's.
OVERFLOWING = """() => {
    const isOutside = (inner, outer) => {
        const a = inner.getBoundingClientRect(), b = outer.getBoundingClientRect();
        return a.width > 0 && (a.left < b.left - 2 || a.right > b.right + 2);
    };
    const page = document.documentElement;
    return [...document.querySelectorAll("html, main *:not(svg *), svg text")]
        .filter(e => e.closest("svg") && e.tagName == "text" ? isOutside(e, e.closest("svg"))
            : isOutside(e, page) || (e.clientWidth > 0 && e.scrollWidth > e.clientWidth + 1))
        .map(e => e.tagName + ": " + e.textContent.trim().slice(0, 40));
}"""


def typed(figures):
    return AuditResult(figures).figures


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on PATH")
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a page, checks what every page must satisfy, and returns the tab."""
    tab, requests, complaints = browser.new_page(offline=True), [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(str(error)))

    def check(page):
        file = tmp_path / "page.html"
        file.write_text(page.html, encoding="utf-8")
        tab.goto(file.as_uri())
        tab.evaluate("document.querySelectorAll('details').forEach(e => e.open = true)")
        for width in WIDTHS:
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate(OVERFLOWING) == [], f"at {width} pixels"
        assert (requests, complaints) == ([file.as_uri()], [])
        assert tab.locator("script, img, i").count() == 0
        assert tab.locator("figure svg").count() == len(page.charts)
        ids = tab.evaluate("[...document.querySelectorAll('[id]')].map(e => e.id)")
        targets = tab.evaluate("[...document.querySelectorAll('use')].map(e => e.href.baseVal)")
        assert len(ids) == len(set(ids))
        assert {target[1:] for target in targets} <= set(ids)
        return tab

    yield check
    tab.close()


@pytest.mark.parametrize("name", ["found", "strategic", "crowd", "seats", "wide", "users"])
def test_every_shape_of_report_fits_and_stays_offline(name, results, visit):
    assert visit(report_page(typed(results[name]))).locator("h1").bounding_box()["y"] < 200


def test_a_comparison_fits_and_stays_offline(results, visit):
    runs = {name: typed(figures) for name, figures in results.items()}
    assert visit(comparison_page(runs)).locator(".stacking tbody tr").count() == len(results)


def test_hostile_text_stays_text(results, visit):
    run = results["found"]
    run["scenario"]["name"] = run["witnesses"][0]["text"] = run["theory_note"] = MARKUP
    run["files"] = {MARKUP: MARKUP}
    run["learners"][0].update(name=LABEL, curve=[{"auctions": 1, "gain": 0.1}])
    tab = visit(report_page(typed(run)))
    assert tab.title() == f"{MARKUP} · rlamech"
    assert tab.locator(".subject b").text_content() == MARKUP
    assert LABEL in tab.locator("svg text").all_text_contents()


def test_hostile_labels_stay_text_in_a_comparison(results, visit):
    tab = visit(comparison_page({MARKUP: typed(results["found"]), LABEL: typed(results["wide"])}))
    assert tab.locator("summary").all_text_contents() == [MARKUP, LABEL]
    assert LABEL in tab.locator("svg text").all_text_contents()
