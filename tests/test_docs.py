"""The code in the manual runs, and its links lead somewhere in the repository."""

import re
import warnings

import pytest

import wavefmm as wf
from tests.helpers.external import ROOT
from tests.helpers.pages import blocks, run_python

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL, *sorted(ROOT.glob("vignettes/*md"))]


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wf.ModelWarning)
        assert "wf" in run_python(page)
    failed_checks = [str(warning.message) for warning in caught if warning.category is wf.ModelWarning]
    if page.name == "random-terms.md":  # which shows the warning on purpose
        assert len(failed_checks) == 1 and "(x|subject)" in failed_checks[0]
    else:
        assert failed_checks == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
    assert [target for target in targets if not (page.parent / target).exists()] == []
