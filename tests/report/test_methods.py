"""The methods paragraph is prose, and says what was done in each kind of fit."""

import re

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.report.methods import methods
from wavefmm.report.results import Results

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")

TINY = {"chains": 1, "warmup": 8, "draws": 12, "seed": 1, "threads": 1}
DATA = small_study(points=16)
DATA |= {"hits": 1.0 * (DATA["y"] > 1.8), "signal": np.random.default_rng(1).normal(size=(48, 16))}
DATA |= {"image": DATA["y"].reshape(48, 4, 4), "size": np.exp(DATA["y"])}

#: The formula and options of a fit, what must be said of it, and what must not.
KINDS = {
    "dense": (
        "log(size) ~ group * factor(visit) + I(x^2) + (1|subject)",
        {},
        "the logarithm of size; the interaction of group and visit (as a factor); the square of x; "
        "12 levels of subject had a random intercept; coiflet 2; coarsest were not shrunk; before shrinkage",
        "heavy tails; channel; imputed",
    ),
    "robust": (
        "y ~ x",
        {
            "likelihood": wf.StudentT(df=5, by="group", correlation=wf.AR1("visit", "subject")),
            "prior": wf.SpikeSlab("normal", "empirical", width={"level 1": 3}),
            "dependence": False,
        },
        "Student t, with 5 degrees of freedom; in each level of group; autoregressive correlation "
        "over visit; empirical Bayes estimates; except where we fixed the width; "
        "modelled as independent; Zhu, Brown and Morris",
        "reordered; not shrunk; before shrinkage",
    ),
    "channels": (
        "cbind(y, signal) ~ group",
        {"transform": wf.PCA(3), "prior": "flat"},
        "2 channels; principal components (the first 3); flat priors; all points and channels",
        "wavelets; spike; before shrinkage",
    ),
    "images": (
        "image ~ x",
        {"mask": np.arange(16).reshape(4, 4) > 1},
        "48 images of 4 × 4; mask of 14",
        "curves",
    ),
    "binomial": (
        "hits ~ signal",
        {"likelihood": "binomial"},
        "binomial, with a logit link; value of signal at that same point; weak normal priors; link scale",
        "Gaussian; half-t; trials",
    ),
    "surfaces": (
        'y ~ s(x, k=4) + ff(signal, limits="s<=t", k=4)',
        {"prior": "flat"},
        "a smooth function of x; the curve signal over its past; 4 penalised cubic B-splines",
        "link; wavelets; spike",
    ),
}


def paragraph(fit):
    model, tests, *references = (part.words for part in methods(Results(fit, 0.95, None, None)))
    text = f"{model} {tests}"
    assert not re.search(r"[=~|_*^\[\]{}<>]|\w\(|[a-z][A-Z]", text.replace("McCaffrey", "")), text
    cited = set(re.findall(r"[ (]((?:19|20)\d\d)\)", text))
    assert cited == {re.search(r"\((\d{4})\)", reference)[1] for reference in references}
    return text


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_fit_is_described_truly(kind):
    formula, options, said, unsaid = KINDS[kind]
    text = paragraph(wf.fit(formula, DATA, **options, **TINY))
    assert [words for words in said.split("; ") if words not in text] == [], text
    assert [words for words in unsaid.split("; ") if words in text] == [], text


def test_a_function_of_the_users_own_need_not_be_at_hand(tmp_path):
    fit = wf.fit("y ~ bent(x) + group + (1|subject)", DATA, functions={"bent": np.tanh}, **TINY)
    with pytest.warns(wf.DataWarning, match="your own bent"):
        loaded = wf.load(fit.save(tmp_path / "fit"))
    assert loaded.description.methods == fit.description.methods and "a function of x" in paragraph(loaded)
    assert Results(loaded, 0.95, None, None).groups[0] == "group"


def test_the_worst_r_hat_is_quoted_even_if_it_is_of_a_variance(monkeypatch):
    fit = wf.fit("y ~ group + (1|subject)", DATA, **TINY | {"chains": 2})
    table = Results(fit, 0.95, None, None).convergence
    table.loc["variance(subject)", "rhat"] = 9.876
    monkeypatch.setattr(Results, "convergence", table)
    assert "was 9.876, for a variance parameter" in paragraph(fit)


def test_a_direct_fit_has_no_chains_and_random_terms_share_their_sentences():
    text = paragraph(wf.fit("y ~ group + (1|subject) + (1|visit)", DATA, method="direct", draws=20, seed=1))
    assert "80 independent draws" in text and "R-hat" not in text and "warm-up" not in text
    assert text.count("random intercept") == text.count("Gaussian") == 1


def test_sparse_curves_are_described_truly():
    table = {"y": DATA["y"][:, 0], "t": DATA["x"], "id": DATA["subject"]}
    text = paragraph(wf.fit_sparse("y ~ 1 + (1|id)", table, "t", **TINY))
    assert "12 levels of id, which had 4 each" in text and "candidate breakpoints" in text
    assert "wavelet" not in text and "shrinkage" not in text
