"""The report and the summary lead with the terms, and what they say of each is true."""

import base64
import html
import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from wavefmm.answers.term_words import result_sentence
from wavefmm.data.domain import make_domain
from wavefmm.plots.panels import OverlayPanel
from wavefmm.posterior.regions import marked_in_words
from wavefmm.report.charts import Chart, Line, svg_of
from wavefmm.report.outliers import outliers
from wavefmm.report.pictures import Easel
from wavefmm.report.results import Results
from wavefmm.report.term_pictures import term_gallery

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ModelWarning")

RUN = {"chains": 2, "draws": 200, "seed": 1, "threads": 1}
LABELS = {"x": "Time (ms)", "y": "Amplitude (µV)"}
TIMES = 10.0 * np.arange(24)


def repeated_measures():
    """Simulated. Loud adds 4 at 40 to 70 ms; and at 160 to 190 ms, 3 on the right and -3 on the left."""
    rng = np.random.default_rng(0)
    cells = itertools.product(range(10), ["faint", "loud"], ["left", "right"], ["<b>old", "new"])
    table = pd.DataFrame(cells, columns=["id", "sound", "side", "word"])
    y = 0.5 * rng.normal(size=(80, 24)) + rng.normal(size=(10, 1))[table["id"]]
    y[table["id"] == 7] += 2 * rng.normal(size=(8, 24))
    loud = (table["sound"] == "loud").to_numpy()
    y[loud, 4:8] += 4
    y[loud, 16:20] += np.where(table["side"] == "right", 3, -3)[loud, None]
    return {name: table[name].to_numpy() for name in table} | {"y": y, "dose": rng.normal(size=80)}


DATA = repeated_measures()


@pytest.fixture(scope="module")
def fit():
    formula = "y ~ sound * side * word + Error(id/(sound * side * word))"
    return wf.fit(formula, DATA, grid=TIMES, labels=LABELS, **RUN)


def drawn(fit, factors, monkeypatch):
    """Return a term's sentence and its panels."""
    monkeypatch.setattr(Easel, "gallery", lambda self, drawings, *others, **options: drawings)
    results = Results(fit, 0.95, None, None)
    marginal = next(marginal for marginal in results.terms[0] if marginal.factors == factors)
    (panels,) = term_gallery(results, marginal)
    return result_sentence(results.fitter, marginal, 0.95), panels


def test_a_main_effect_is_the_difference_of_its_marginal_means(fit, monkeypatch):
    sentence, (means, difference) = drawn(fit, ("sound",), monkeypatch)
    assert "(p < 0.0025): mean Amplitude was higher for loud than for faint at 40 to 70 ms" in sentence
    expected = {level: curve.mean() for level, curve in fit.means("sound").items()}
    np.testing.assert_allclose(means.lines["sound = loud"][0], expected["loud"], atol=0.02)
    np.testing.assert_allclose(difference.mean, expected["loud"] - expected["faint"], atol=0.02)
    assert f"(loud − faint) was {difference.mean.max():.3g} µV" in sentence
    assert (means.x_label, means.y_label, difference.y_label) == (*LABELS.values(), "difference (µV)")


def test_an_interaction_is_a_difference_of_differences(fit, monkeypatch):
    sentence, (means, contrast) = drawn(fit, ("sound", "side"), monkeypatch)
    assert "the difference loud − faint was higher for right than for left at 160 to 190 ms" in sentence
    assert len(means.lines) == 4 and contrast.mean[16:20].mean() == pytest.approx(6, abs=0.5)
    assert drawn(fit, ("word",), monkeypatch)[0].startswith("There was no clear effect of word (p = 0.")


def test_the_direction_follows_the_coding_and_a_slope_is_per_unit(monkeypatch):
    data = DATA | {"y": DATA["y"] - 2 * DATA["dose"][:, None]}
    data["sound"] = pd.Categorical(DATA["sound"], ["loud", "faint"])
    fit = wf.fit("y ~ sound * side + dose + (1|id)", data, **RUN)
    assert "was lower for faint than for loud at position 4 to 7" in drawn(fit, ("sound",), monkeypatch)[0]
    sentence, (_, slope) = drawn(fit, ("dose",), monkeypatch)
    assert "decreased with dose at position 0 to 23" in sentence and "per unit" in sentence
    assert slope.mean.mean() == pytest.approx(-2, abs=0.1) and slope.y_label == "change per unit in y"


def test_a_factor_with_several_levels_has_its_pairs(tmp_path, monkeypatch):
    arm = np.where(DATA["sound"] == "loud", "high", DATA["word"])
    fit = wf.fit("y ~ arm + (1|id)", DATA | {"arm": arm}, **RUN)
    page = fit.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert "high - new" in page and "The pairs that differ" in page and "<b>" not in page
    _, (means, departures) = drawn(fit, ("arm",), monkeypatch)
    assert isinstance(departures, OverlayPanel) and departures.flagged[4:8].all() and len(means.lines) == 3


def test_terms_come_before_coded_effects_and_no_sentence_is_repeated(fit, tmp_path):
    page = fit.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.index("<h3>sound × side × word</h3>") < page.index("[T.")
    assert "R-hat" not in page and "<b>" not in page
    prose = " ".join(re.findall(r"<(?:p|figcaption)\b[^>]*>(.*?)</", page))
    sentences = re.split(r"(?<=[a-z)]\.) ", html.unescape(prose))
    assert len(sentences) > 30 and len(set(sentences)) == len(sentences)
    pictures = re.findall(r"svg\+xml;base64,([^\"]*)", page)
    assert len([ElementTree.fromstring(base64.b64decode(picture)) for picture in pictures]) >= 15


def test_the_summary_of_a_factorial_design_leads_with_its_terms(fit):
    summary = fit.summary()
    for text in (str(summary), summary._repr_html_()):
        assert text.index("loud − faint is positive at 40 to 70 ms") < text.index("Intercept")
        assert text.count("is taken at") == 1
    pd.testing.assert_frame_equal(summary.anova, fit.anova().rename_axis(None))
    assert list(summary.effects.index) == fit.effect_names
    assert "sound, on average" in set(summary.regions["effect"])
    assert wf.fit("y ~ sound + side", DATA, **RUN).summary().anova is None


def test_anova_has_no_p_of_zero(fit):
    assert fit.anova().loc["sound", "p_value"] == 1 / 401


def test_one_unusual_subject_is_not_told_of_in_each_stratum(fit):
    parts = list(outliers(Results(fit, 0.95, None, None)))
    assert "They are all from id 7." in parts[0].words
    assert sum(part.kind == "gallery" for part in parts) <= 2


def test_fragments_are_joined_in_words_but_separate_peaks_are_not():
    marked = np.zeros(200, dtype=bool)
    marked[[*range(10, 30), 32, *range(35, 60), 100, 104, 150]] = True
    assert marked_in_words(make_domain((200,)), marked) == "10 to 59 (with gaps), 100, 104, 150"


def test_a_chart_keeps_text_as_text_and_leaves_gaps_open():
    values = np.array([1, 2, np.nan, 2, 1.0])
    chart = Chart("<script>\x00", np.arange(5.0), "a & b", "y", [Line(values, "#123456")])
    root = ElementTree.fromstring(svg_of(chart, 400, 300))
    assert {"<script> ", "a & b"} <= {node.text for node in root}
    assert next(node for node in root if node.get("stroke") == "#123456").get("d").count("M") == 2
    level = Chart("", np.zeros(1), "x", "y", [Line(np.zeros(1), "#123456")])
    assert "nan" not in svg_of(level, 400, 300)


def test_the_peaks_of_nifti_volumes_are_in_millimetres(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    group = np.arange(16) % 2
    volumes = np.random.default_rng(0).normal(size=(6, 5, 4, 16))
    volumes[4, 1, 2] += 30 * group
    affine = np.array([[0, -2, 0, 10], [3, 0, 0, -20], [0, 0, 4, 5], [0, 0, 0, 1.0]])
    fit = wf.fit(
        "y ~ g", {"y": nibabel.Nifti1Image(volumes, affine), "g": group}, transform="identity", **RUN
    )
    for table in (fit.regions().query("effect == 'g'"), fit.test("g").regions, fit.summary().regions):
        top = table.loc[table["estimate"].idxmax()]
        assert top[["peak_i", "peak_j", "peak_k"]].tolist() == [4, 1, 2]
        assert top[["peak_x_mm", "peak_y_mm", "peak_z_mm"]].tolist() == [8, -8, 13]
    page = fit.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert "x, y, z = 8, -8, 13 mm" in page and "peak x mm" in page
