"""The built book in Chromium, opened from disk. `make book` must have run."""

import os
import shutil

import pytest
from chapters import BOOK
from playwright.sync_api import sync_playwright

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
    text = page.inner_text("article")
    assert not [raw for raw in ("\\(", "\\[", "$", "\\frac", "{glue") if raw in text]
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
    pictures = page.eval_on_selector_all(
        "article img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert all(width > 0 and " " in alt for width, alt in pictures)
