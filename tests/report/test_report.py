"""The report, as a referee would read it."""

import html
import re
from collections import Counter
from functools import partial

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.browser import DESKTOP, PHONE, layout_faults
from tests.helpers.studies import small_study
from wavefmm.cli.main import main
from wavefmm.data.domain import make_domain
from wavefmm.fitters.coefficients.fitter import CoefficientFitter
from wavefmm.plots.arranging import panels_of
from wavefmm.plots.maps import map_of
from wavefmm.plots.scores import draw_scores
from wavefmm.report import data as data_section
from wavefmm.report.outliers import outliers
from wavefmm.report.pictures import Easel
from wavefmm.report.results import Results
from wavefmm.run import threads
from wavefmm.support.audience import Audience, speaking_to

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")

TINY = {"chains": 2, "warmup": 20, "draws": 40, "seed": 1, "threads": 1}
LONG = "a_level_with_a_very_long_name_" * 4
DATA = small_study(subjects=30, points=16)
DATA["group"] = np.where(DATA["group"] == "a", "<i>a", LONG)
DATA["y"][[17, 90]] += np.outer([6, 4], np.cos(np.arange(16) * 3))
DATA["y"][DATA["x"] > 0, 10:] += 3
DATA["y"][DATA["x"] > 1, 12:] = np.nan


@pytest.fixture(scope="module")
def fit():
    return wf.fit("y ~ group + (1|subject)", DATA, **TINY)


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    """As the command writes it."""
    folder = tmp_path_factory.mktemp("report")
    assert not main(
        ["report", str(fit.save(folder / "fit")), "--out", str(folder / "a.html"), "--title", LONG]
    )
    return folder / "a.html"


def words_of(page, section=""):
    source = page.read_text(encoding="utf-8").partition(f'<section id="{section}')[2]
    return html.unescape(re.sub("<[^>]*>", " ", source.partition("</section>")[0] if section else source))


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_no_image_is_broken_and_nothing_overflows(page, width):
    assert page.read_text(encoding="utf-8").count("<img") >= 10
    assert layout_faults(page, width) == ([], [])


def test_the_command_is_told_flags_and_text_stays_text(page):
    assert "--warmup 500 and --draws 1000" in words_of(page, "diagnostics")
    assert not re.search(r"\w=|\w\(\)", words_of(page).partition("Reproduction")[0])
    assert "<i>" not in page.read_text(encoding="utf-8") and "group = <i>a" in words_of(page, "data-and-fit")


def test_it_leads_with_the_few_outliers_that_stand_out(fit, page):
    assert fit.outliers()["flagged"].sum() > 4
    assert "2 of the 120 curves stand out for large residuals: curve 17 and curve 90." in words_of(
        page, "outliers"
    )
    with speaking_to(Audience("r")):
        assert "curve 18 and curve 91." in next(outliers(Results(fit, 0.95, None, None))).words


def test_the_fit_is_drawn_against_the_values_that_were_observed(fit, monkeypatch):
    monkeypatch.setattr(Easel, "gallery", lambda self, drawings, caption: drawings)
    ((raw, means, _),) = data_section.data(Results(fit, 0.95, None, None))
    assert set(raw.keywords["codes"]) == {0, 1} and np.isin(raw.keywords["curves"][:, 0], DATA["y"]).all()
    _, observed, fitted = means.keywords["pairs"][1]
    in_group = DATA["group"] == LONG
    np.testing.assert_allclose(observed, np.nanmean(DATA["y"][in_group], axis=0))
    np.testing.assert_allclose(fitted[-1], fit.fitted()[in_group & (DATA["x"] <= 1), -1].mean())


def test_a_summary_and_a_report_build_each_effect_once_and_show_progress(tmp_path, monkeypatch, capsys):
    fit, built, plain = (
        wf.fit("y ~ x", {"y": DATA["y"][:, :8], "x": DATA["x"]}, **TINY),
        Counter(),
        CoefficientFitter.effects,
    )

    def counting(fitter, weights, label, *record):
        curve = plain(fitter, weights, label, *record)
        source = curve._stream.source

        def counted(chain, rows):
            built[label, *record] += len(values := source(chain, rows))
            return values

        curve._stream.source = counted
        return curve

    monkeypatch.setattr(CoefficientFitter, "effects", counting)
    monkeypatch.setattr(threads, "_SLOW_VALUES", 0)
    with speaking_to(Audience(progress=True)):
        fit.summary()
        fit.report(tmp_path / "a.html")
    assert len(built) == 6 and max(built.values()) <= 80  # each as sampled, as reported, and unshrunken
    assert re.search("(?s)Summarising.*Reporting", capsys.readouterr().err)


def test_a_panel_keeps_nothing_of_those_drawn_before_it(fit):
    sketch = Results(fit, 0.95, None, None).digest.effects["Intercept"].sketch
    image = map_of(make_domain((4, 4)), "image", np.eye(4), "value", np.eye(4) > 0)
    curve, scores = panels_of(sketch)[0], partial(draw_scores, table=fit.outliers("subject"))
    pictures = Easel().gallery([curve, image, curve, scores, curve], "").pictures
    assert pictures[0] == pictures[2] == pictures[4] != pictures[1]
