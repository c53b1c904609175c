"""The manual as `make docs` has built it: its links, its contents, and its layout in a browser."""

from functools import cache
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

import wavefmm as wf
from tests.helpers.browser import DESKTOP, PHONE, layout_faults
from tests.helpers.external import ROOT

pytestmark = pytest.mark.site
SITE = ROOT / "build" / "site"
VIGNETTES = sorted(path.stem for path in (ROOT / "vignettes").glob("[0-9]*md"))
MAIN_PAGES = """index concepts 1-getting-started 10-paper 11-paper-in-r 7-maldi 8-channels 9-binary
    inference spm1d model accuracy performance reference-fitting reference-results"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = set(), [], []
        self.text = path.read_text(encoding="utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            if name == "id":
                self.anchors.add(value)
            elif name in ("href", "src"):
                (self.links if tag == "a" else self.loads).append(value)


page_at = cache(Page)


def leads_somewhere(path, link):
    address = urlsplit(link)
    target = (path.parent / unquote(address.path)).resolve() if address.path else path
    return target.is_file() and (not address.fragment or unquote(address.fragment) in page_at(target).anchors)


def test_links_and_anchors_lead_somewhere_and_nothing_is_loaded_from_outside():
    paths, broken = list(SITE.glob("*.html")), []
    assert len(paths) > len(list((ROOT / "docs").glob("*.md")))
    for path in paths:
        inside = [link for link in page_at(path).links if not urlsplit(link).scheme]
        broken += [
            (path.name, address)
            for address in inside + page_at(path).loads
            if not leads_somewhere(path, address)
        ]
    assert broken == []


def test_the_reference_has_every_public_name():
    names = {name for name in wf.__all__ if name not in ("datasets", "testing")}
    names |= {f"testing.{name}" for name in wf.testing.__all__}
    names |= {f"Fit.{name}" for name in vars(wf.Fit) if name[0] != "_"}
    anchors = {anchor for path in SITE.glob("reference-*.html") for anchor in page_at(path).anchors}
    assert {f"wavefmm.{name}" for name in names} - anchors == set()


@pytest.mark.parametrize("name", VIGNETTES)
def test_a_vignette_shows_its_output_and_figures(name):
    page = page_at(SITE / f"{name}.html")
    if "built without its output" in page.text:
        pytest.skip("its data, or R, were missing, and the page says so")
    assert any(load.startswith(f"_images/{name}") for load in page.loads)
    assert 'class="output"' in page.text or "highlight-text" in page.text
    assert str(ROOT) not in page.text and "&lt;Axes" not in page.text


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
@pytest.mark.parametrize("name", MAIN_PAGES.split())
def test_a_main_page_has_no_broken_image_or_overflow(name, width):
    assert layout_faults(SITE / f"{name}.html", width) == ([], [])


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_theme_does_not_hide_an_overflow(width, tmp_path):
    text = page_at(SITE / "index.html").text.replace("<head>", f'<head><base href="{SITE.as_uri()}/">')
    (page := tmp_path / "wide.html").write_text(text.replace("</h1>", '</h1><p style="width:2000px">x</p>'))
    assert layout_faults(page, width) == ([], ["p: x"])
