"""The built book in Chromium, opened from disk. `make book` must have run."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time

import nbformat
import pytest
from chapters import BOOK, CHAPTERS, code_of
from playwright.sync_api import expect, sync_playwright

import rarevents as rv
from booktools import make_pdf
from rarevents import plot

HTML = BOOK.parent / "_build" / "html" / "book"
CHROMIUM = shutil.which("chromium")

pytestmark = pytest.mark.skipif(
    not (CHROMIUM and HTML.exists()) and not os.environ.get("CI"),
    reason="needs chromium on the PATH, and `make book`",
)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """A phone-sized page that fails its test on a console error or an outside request."""
    page, problems = browser.new_page(viewport={"width": 375, "height": 800}, offline=True), []
    page.on("console", lambda note: note.type == "error" and problems.append(note.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on(
        "request", lambda ask: ask.url.startswith(("file:", "data:")) or problems.append(ask.url)
    )
    yield page
    page.close()
    assert not problems


@pytest.mark.parametrize("name", [source.stem for source in sorted(BOOK.glob("*.md"))])
def test_page_reads_offline_on_a_phone(page, name):
    page.goto((HTML / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    page.eval_on_selector_all("code, pre", "all => all.forEach(e => e.remove())")  # these are raw
    text = page.inner_text("article")
    assert not [raw for raw in ("\\", "$", "`", "{glue", "{eval") if raw in text]
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    clipped = "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.parentNode.id)"
    assert page.eval_on_selector_all("div.math mjx-container", clipped) == []
    pictures = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert all(width > 0 and " " in alt for width, alt in pictures)


def test_reference_page_lists_every_public_name(page):
    page.goto((HTML / "api.html").as_uri())
    listed = page.eval_on_selector_all("dt.sig", "all => all.map(e => e.id)")
    public = [f"rarevents.{name}" for name in rv.__all__]
    public += [f"rarevents.plot.{name}" for name in plot.__all__]
    assert set(public) <= set(listed)


def test_reference_entries_link_to_their_source(page):
    page.goto((HTML / "api.html").as_uri())
    entries = page.locator("dl.function > dt, dl.class > dt")
    assert entries.count() == entries.locator(".viewcode-link").count() > 40
    page.locator("[id='rarevents.predict'] .viewcode-link").click()
    expect(page.locator("#predict")).to_contain_text("def predict(")


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_chapter_offers_its_notebook(chapter):
    html = (HTML / f"{chapter.stem}.html").read_text("utf-8")
    (name,) = re.findall(r'href="([^"]+\.ipynb)" download', html)
    notebook = nbformat.read(HTML / name, 4)
    nbformat.validate(notebook)
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert code == [cell.source for cell in code_of(chapter).cells]


def test_joined_book_keeps_its_equations_pictures_and_links(page):
    make_pdf.join_pages(page)
    assert page.locator("h1").count() == len(list(BOOK.glob("*.md")))
    assert page.locator(".math").count() == page.locator(".math:has(mjx-container)").count() > 500
    assert page.locator(".explorer img").count() == page.locator(".explorer").count() > 0
    targets = page.eval_on_selector_all("a[href^='#']", "all => all.map(a => a.hash.slice(1))")
    assert set(targets) <= set(page.eval_on_selector_all("[id]", "all => all.map(e => e.id)"))


def test_search_finds_a_term(page):
    page.goto((HTML.parent / "search.html").as_uri() + "?q=Fiedler")
    page.wait_for_selector("#search-results a[href*='reductions']")


@pytest.mark.parametrize("name", ["model", "data", "reductions", "wkb", "results"])
def test_every_slider_changes_its_picture(page, name):
    page.goto((HTML / f"{name}.html").as_uri())
    sliders = page.locator(".explorer input").all()
    assert sliders
    for slider in sliders:
        shown = slider.locator("xpath=../..").locator("img:visible")
        before = shown.get_attribute("src")
        slider.press("ArrowRight")
        assert shown.get_attribute("src") != before


@pytest.fixture
def lab(tmp_path):
    """The address of a JupyterLab on loopback that serves a copy of the book."""
    shutil.copytree(BOOK, tmp_path / "book")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = [f"--port={port}", "--ip=127.0.0.1", "--IdentityProvider.token=test", "--allow-root"]
    options += ["--no-browser", "--LabApp.extension_manager=readonly"]
    private = {"JUPYTER_CONFIG_DIR": str(tmp_path), "PYTHONPATH": ""}
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options],
        cwd=tmp_path / "book",
        env=os.environ | private,
        stderr=subprocess.DEVNULL,
    ) as server:
        try:
            for _ in range(240):
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.25)
            yield f"http://127.0.0.1:{port}/lab/tree/model.md?token=test"
        finally:
            server.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                server.wait(15)
            server.kill()


def test_chapter_runs_as_a_notebook_and_its_widget_responds(browser, lab):
    page = browser.new_page(viewport={"width": 1300, "height": 2500})
    page.set_default_timeout(60_000)
    page.goto(lab)
    page.wait_for_selector(".jp-Notebook .jp-CodeCell")
    page.wait_for_selector("text=Python 3 (ipykernel) | Idle")
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    page.wait_for_selector("text=mirrored: Mean time")
    quoting = page.locator(".jp-MarkdownCell", has_text="The rescaling shows two things")
    expect(quoting).to_contain_text(re.compile(r"= 0\.\d+, so the angles"), timeout=60_000)
    page.locator(".jp-WindowedPanel-outer").evaluate("panel => panel.scrollTo(0, 0)")
    picture = page.locator("img.widget-image")
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").press("ArrowRight")
    expect(picture).not_to_have_attribute("src", before, timeout=60_000)
    page.close()
