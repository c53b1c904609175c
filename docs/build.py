"""Build the manual into build/site, from these pages and the vignettes that vignettes/build.py has run."""

import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build"
#: The pages link to each other as they lie in the repository. On the site they share one folder.
_FOLDER_IN_LINK = re.compile(r"(?<=\]\()(?:\.\./)?(?:docs|vignettes)/|(?<=\]\()\.\./")


def gather(folder: Path) -> None:
    pages = [*(ROOT / "docs").glob("*.md"), *(ROOT / "docs").glob("*.png"), ROOT / "CONTRIBUTING.md"]
    folder.mkdir(parents=True)
    for source in [*pages, *(BUILD / "vignettes").iterdir()]:
        target = Path(shutil.copy(source, folder))
        if target.suffix != ".png":
            target.write_text(_FOLDER_IN_LINK.sub("", target.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    pages, site, cache = BUILD / "pages", BUILD / "site", BUILD / "doctrees"
    for stale in (pages, site, cache):
        shutil.rmtree(stale, ignore_errors=True)
    gather(pages)
    options = ["--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs", "--doctree-dir", cache]
    if status := build_main([str(word) for word in (*options, pages, site)]):
        sys.exit(status)
    print(f"Wrote {site / 'index.html'}")
