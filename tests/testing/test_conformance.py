"""The built-in components pass `wavefmm.testing`, and components with one mistake each do not."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import fft

import wavefmm as wf
from tests.helpers.external import ROOT
from wavefmm.testing._likelihood import check_likelihood
from wavefmm.testing._prior import check_prior
from wavefmm.testing._transform import check_transform

MASK = np.hypot(*np.ogrid[-6:7, -13:13]) < 12
MASKABLE = [wf.Wavelet(), wf.Wavelet(compress=0.99), wf.Identity(), wf.Chain(wf.Wavelet(), wf.PCA())]
WHOLE = [
    wf.Wavelet("bior2.2", compress=0.99),
    wf.Wavelet("bior2.2", boundary="periodic", drop_levels=1),
    wf.Fourier(),
    wf.Cosine(compress=0.99),
    wf.Spline(),
    wf.PCA(),
    wf.Basis(fft.dctn, fft.idctn),
]


@pytest.mark.parametrize("transform", MASKABLE + WHOLE, ids=str)
def test_built_in_transforms_pass(transform):
    for shape in [(37,), (6, 11), (3, 4, 10)]:
        check_transform(transform, shape)
    if transform in MASKABLE:
        check_transform(transform, mask=MASK)


@pytest.mark.parametrize(
    "prior",
    [wf.Flat(), *map(wf.SpikeSlab, ["student", "laplace"]), wf.SpikeSlab("normal", "empirical")],
    ids=str,
)
def test_built_in_priors_pass(prior):
    check_prior(prior, replicates=800)


@pytest.mark.parametrize(
    "block", [wf.Gaussian(), wf.NEG(), wf.NEG(gross=0.05), wf.StudentT(), wf.StudentT(4)], ids=str
)
def test_built_in_likelihoods_pass(block):
    check_likelihood(block, replicates=1000)


def run_page(name, old="", new=""):
    text = (ROOT / "docs" / name).read_text()
    code = "\n".join(re.findall(r"(?<!<!-- not run -->\n)```python\n(.*?)```", text, re.DOTALL))
    assert not old or code.count(old) == 1
    exec(compile(code.replace(old, new), name, "exec"), {"__name__": __name__})
    return code


def test_the_pages_run_on_public_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("extending.md", "transforms.md"):
        code = run_page(name)
        assert set(re.findall(r"\bwf\.(\w+)", code)) <= set(wf.__all__)
        assert not re.search(r"wavefmm\.|\._[a-z]", code)


MISTAKES = [
    ("np.cumsum(coefficients, axis=1)", "np.cumsum(coefficients, axis=1) / 2", "does not undo"),
    ("np.diff(curves, prepend=0)", "np.diff(curves, prepend=1)", "not linear"),
    ("np.cumsum(variances, axis=1)", "variances", r"variance\(\) is not"),
    ("self.precision[j] = 1 / ", "self.precision[j] = 2 / ", "not draw from the posterior"),
    ("noise / np.sqrt(precision)", "noise / precision", "units|posterior"),
    (
        "rng.standard_normal(len(mean))",
        "np.random.default_rng().normal(size=len(mean))",
        "same state and seed",
    ),
    ("dimension / 2 * np.log(weight)", "np.log(weight) / 2", "In dimension 2, log_density"),
    ("np.exp(wide - ", "0.7 * np.exp(wide - ", "not draw from the posterior"),
    ("1 - self.share + self.share * self.inflation", "1.0", "variance_factor"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_a_mistake_in_the_page_is_caught(old, new, message):
    with pytest.raises(AssertionError, match=message):
        run_page("extending.md", old, new)


@dataclass(frozen=True)
class Misled(wf.StudentT):
    """Its weights suit its degrees of freedom, but those are drawn from distances that are too small."""

    def start(self, dimension, bounds):
        step = super().start(dimension, bounds)
        right = step.update

        def update(distances, weights, rng, gain):
            right(0.5 * distances, weights, rng, gain)
            df = step.parameters["df"].repeat(np.diff(bounds))
            weights[...] = rng.chisquare(df + dimension, weights.shape) / (df + distances)

        step.update = update
        return step


def test_a_wrong_update_of_a_parameter_is_caught():
    with pytest.raises(AssertionError, match="not draw from the posterior"):
        check_likelihood(Misled(), replicates=1000)


class Overconfident(wf.Prior):
    def start(self, context):
        step = wf.SpikeSlab().start(context)
        right = step.update
        step.update = lambda system, effects, rng: right(1.3 * system, effects, rng)
        return step


def test_a_wrong_prior_step_is_caught_without_a_simulator():
    with pytest.raises(AssertionError, match="not draw from the posterior"):
        check_prior(Overconfident(), replicates=2000)
