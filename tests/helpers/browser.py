"""Render a local page in headless Chromium, and say what is wrong with its layout."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest

DESKTOP, PHONE = 1280, 375

_FLAGS = (
    "--headless",
    "--no-sandbox",  # which cannot start as root, or in most containers
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--hide-scrollbars",  # as on a phone, where they take no width
    "--allow-file-access-from-files",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--blink-settings=lazyLoadEnabled=false",
)
# The page is in a frame, since a window cannot be as narrow as a phone, and the page may forbid scripts.
_FRAME = """<!DOCTYPE html><body><script>
function inspect(frame) {
  const page = frame.contentDocument, style = own => frame.contentWindow.getComputedStyle(own);
  page.querySelectorAll("details").forEach(own => { own.open = true; });
  const width = page.documentElement.clientWidth;
  const held = own => own && own !== page.body &&
    (style(own).position === "fixed" || style(own).overflowX !== "visible" || held(own.parentElement));
  const reach = own => {
    const box = own.getBoundingClientRect();
    return style(own).overflowX === "visible" ? Math.max(box.right, box.left + own.scrollWidth) : box.right;
  };
  const wide = [...page.body.querySelectorAll("*")].filter(
    own => reach(own) > width + 1 && style(own).position !== "fixed" && !held(own.parentElement));
  const found = {
    broken_images: [...page.images].filter(own => !own.naturalWidth)
      .map(own => (own.getAttribute("src") || "").slice(0, 80)),
    overflowing: wide.filter(own => !wide.some(other => other.parentElement === own))
      .map(own => `${own.localName}: ${own.textContent.trim().slice(0, 60)}`),
  };
  document.body.textContent = `FOUND ${encodeURIComponent(JSON.stringify(found))} END`;
}
</script><iframe style="width:%dpx;height:900px;border:0" onload="inspect(this)" src="%s"></iframe>"""


class Faults(NamedTuple):
    """The source of each image that did not load, and the tag and text of each element that is too wide."""

    broken_images: list[str]
    overflowing: list[str]


def require_browser() -> str:
    """Return the path of Chromium, or skip the test; under WAVEFMM_REQUIRE_BROWSER, fail it."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), "")
    if not found:
        stop = pytest.fail if os.environ.get("WAVEFMM_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not installed")
    return found


def layout_faults(page: str | Path, width: int) -> Faults:
    """Render a file ``width`` pixels wide, with its folds open and no network.

    An element overflows if it passes the right edge, unless it is fixed, or in a box that scrolls or clips.
    """
    browser, address = require_browser(), Path(page).resolve(strict=True).as_uri()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (frame := Path(folder, "frame.html")).write_text(_FRAME % (width, address), encoding="utf-8")
        command = [browser, *_FLAGS, f"--user-data-dir={folder}", "--dump-dom", frame.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    found = re.search(r"FOUND (\S+) END", done.stdout)
    assert found, f"Chromium did not render {page}: {done.stderr[-2000:]}"
    return Faults(**json.loads(unquote(found[1])))
