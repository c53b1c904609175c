"""The check of pages catches what it is meant to."""

import pytest

from tests.helpers.browser import DESKTOP, PHONE, layout_faults, require_browser

PAGE = f"""<!DOCTYPE html>
<meta http-equiv="Content-Security-Policy" content="script-src 'none'">
<img src="there.svg"><img src="absent.png">
<main><details><div style="width:600px">box</div></details><p>{"m" * 50}</p></main>
<div style="overflow-x:auto"><div style="width:3000px">scrolls</div></div>"""


def test_broken_images_and_overflow_are_caught(tmp_path):
    (tmp_path / "there.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>')
    (page := tmp_path / "a page.html").write_text(PAGE)
    assert layout_faults(page, PHONE) == (["absent.png"], ["div: box", f"p: {'m' * 50}"])
    assert layout_faults(page, DESKTOP) == (["absent.png"], [])


def test_a_missing_browser_fails_only_where_one_is_required(monkeypatch):
    monkeypatch.setenv("PATH", "")
    for required, outcome in (("", pytest.skip.Exception), ("1", pytest.fail.Exception)):
        monkeypatch.setenv("WAVEFMM_REQUIRE_BROWSER", required)
        with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as caught:
            require_browser()
        assert caught.type is outcome
