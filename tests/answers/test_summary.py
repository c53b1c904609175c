"""Summaries say all that was found, in words that suit the reader."""

import gc
import re
import weakref

import numpy as np
import pytest

import wavefmm as wf
from wavefmm.answers.fit import fitter_of
from wavefmm.cli.main import build_parser, main
from wavefmm.data.domain import make_domain
from wavefmm.posterior.regions import marked_in_words
from wavefmm.support.audience import Audience, speaking_to

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")

TINY = {"chains": 2, "warmup": 20, "draws": 40, "seed": 1, "threads": 1}
GROUP = np.tile(["a", "b"], 20)
STRIPES = [f"{start} to {start + 3}" for start in range(0, 48, 8)]


def flat(text):
    return " ".join(str(text).split())


@pytest.fixture(scope="module")
def striped():
    """Group b is far higher in six stripes, and one value is wild."""
    y = np.random.default_rng(0).normal(size=(40, 48)) + np.outer(GROUP == "b", 20 * (np.arange(48) % 8 < 4))
    y[:, 4:8] += np.where(np.arange(40) == 0, 60, 0)[:, None]
    return wf.fit("y ~ g", {"y": y, "g": GROUP}, transform="identity", **TINY)


def test_a_finding_that_is_cut_short_says_where_the_rest_is(striped):
    summary, pairs = striped.summary(), striped.pairs("g")
    assert "and 3 more (see summary().regions)" in flat(summary)
    assert "and 3 more (see its .regions)" in repr(striped.test("g"))
    assert "and 3 more (see regions())" in pairs.summary()["where"].iloc[0]
    found = summary.regions.query("effect == 'g[T.b]' and sign == 'positive'")
    assert [f"{row.start:g} to {row.end:g}" for row in found.itertuples()] == STRIPES
    assert striped.anova().loc["g", "where"] == f"not zero at {', '.join(STRIPES)}"
    marked = (np.arange(48) % 8 < 4) | (np.arange(48) == 12)
    assert marked_in_words(make_domain((48,)), marked) == "6 places, the widest being 8 to 12"


def test_the_command_lists_them_all_when_asked(striped, tmp_path, capsys):
    path = str(striped.save(tmp_path / "fit.wavefmm"))
    for asked in ([], ["--pairs", "g"]):
        main(["summary", path, *asked])
        assert "and 3 more (add --full to list them)" in flat(capsys.readouterr().out)
        main(["summary", path, *asked, "--full"])
        assert ", ".join(STRIPES) in flat(capsys.readouterr().out)


def test_many_channels_are_left_out_only_with_a_pointer():
    y, names = np.random.default_rng(0).normal(size=(40, 13, 8)), [f"e{n}" for n in range(13)]
    fit = wf.fit("y ~ g", {"y": y, "g": GROUP}, channels=names, **TINY)
    assert "summary().channels" in str(fit.summary()) and "residual in e12" not in str(fit.summary())
    with speaking_to(Audience("command", full=True)):
        assert "residual in e12" in str(fit.summary()) and "--full" not in str(fit.summary())


def test_advice_suits_the_route(striped):
    assert "likelihood='student'" in str(striped.summary()) and "draws=1000" in str(striped.summary())
    with speaking_to(Audience("r")):
        assert "summary(fit)$regions" in str(striped.summary()) and "outliers(fit)" in str(striped.summary())
    with speaking_to(Audience("command")):
        notes = " ".join(striped.summary().notes)
    flags = set(re.findall(r"--([a-z]+)", notes))
    assert {"likelihood", "warmup", "draws"} <= flags <= set(vars(build_parser().parse_args(["fit", "a"])))
    assert not re.search(r"\w=|\(\)", notes)


def test_the_text_has_no_code_and_the_tables_keep_their_names(striped):
    summary = striped.summary()
    assert list(summary.effects) == ["min", "max", "share_nonzero", "p_value", "rhat", "ess_bulk", "where"]
    assert not re.search("_|SpikeSlab|Identity", str(summary))


def test_what_is_remembered_is_safe_from_the_user_and_goes_with_the_fit():
    fit = wf.fit("y ~ g", {"y": np.random.default_rng(0).normal(size=(40, 8)), "g": GROUP}, **TINY)
    text, first = str(fit.summary()), fit.summary()
    first.effects["min"], first.variation["sd"] = 7.0, 7.0
    assert str(fit.summary()) == text and "at the 50% level" in str(fit.summary(0.5))
    assert fit.summary(0.01).effects["share_nonzero"].max() > first.effects["share_nonzero"].max()
    fitter = weakref.ref(fitter_of(fit))
    del fit
    gc.collect()
    assert fitter() is None
