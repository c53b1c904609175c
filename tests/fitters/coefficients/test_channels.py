"""Channels against their separate fits, and against the plain answer."""

import html
import shlex

import dask.array
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from matplotlib import pyplot
from scipy import io, stats

import wavefmm as wf
from tests.helpers.stores import assert_same_draws
from tests.helpers.studies import bump
from wavefmm.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
RUN = {"chains": 2, "warmup": 100, "draws": 500, "seed": 1, "threads": 1}
TINY = RUN | {"warmup": 20, "draws": 40}
NAMES, GROUP = ["hip", "=knee <b>", "ankle"], np.arange(40) % 2
SCALES, OFFSETS = np.array([[1], [1e4], [1e-5]]), np.array([[0], [1e6], [-1]])
_rng = np.random.default_rng(0)
#: Simulated: channels correlate 0.8, and group 1 has a bump in the first.
PLAIN = 0.45 * _rng.normal(size=(40, 3, 32)) + 0.9 * _rng.normal(size=(40, 1, 32))
PLAIN[:, 0] += np.outer(GROUP, 3 * bump(32))
Y = PLAIN * SCALES + OFFSETS


def fitted(y, names=NAMES, run=RUN, **options):
    return wf.fit("y ~ g", {"y": y, "g": GROUP}, channels=names, **run, **options)


@pytest.fixture(scope="module")
def fit():
    return fitted(Y)


def test_a_channel_is_as_in_its_own_fit_whatever_the_others(fit):
    turned = fitted((Y * [[1], [-1e-9], [1e9]])[:, ::-1].swapaxes(1, 2), NAMES[::-1], channel_axis=-1)
    assert turned.effect("g").draws.shape == (2, 500, 32, 3) and fit.effect("g").draws.shape == (
        2,
        500,
        3,
        32,
    )
    for joint, number in ((fit, 0), (turned, 0), (fit, 1), (fit, 2)):
        alone = fitted(Y[:, number], None)
        for ask in (
            lambda fitted: fitted.effect("g"),
            lambda fitted: fitted.effect("Intercept"),
            lambda fitted: fitted.variance(),
        ):
            in_channel, other = ask(joint).channel(NAMES[number]), ask(alone)
            assert np.abs((in_channel.mean() - other.mean()) / other.sd()).max() < 0.3
            assert np.median(in_channel.sd() / other.sd()) == pytest.approx(1, abs=0.06)


def test_sums_and_differences_have_the_errors_of_least_squares():
    effect = fitted(PLAIN, prior="flat").effect("g")
    for sign in (1, -1):
        values = PLAIN[:, 0] + sign * PLAIN[:, 2]
        errors = [stats.linregress(GROUP, column).stderr for column in values.T]
        combined = effect.channel("hip") + sign * effect.channel("ankle")
        assert np.median(combined.sd() / errors) == pytest.approx(1, abs=0.1)  # independent: 0.75 and 2.2


def test_the_test_names_a_peak_in_one_channel_and_a_broad_shift_in_another():
    y = np.random.default_rng(3).normal(size=(40, 3, 96))
    y[:, 0, 40] += 4 * GROUP
    y[:, 2] += 0.35 * GROUP[:, None]
    fit = fitted(y, transform="identity", prior="flat")
    found = fit.test("g")
    assert found.channels["nonzero"].tolist() == [True, False, True]
    assert found.p_value == found.channels["p_value"].min() and "hip, ankle" in repr(found)
    points = found.regions.groupby("channel")["points"].sum()
    assert points["hip"] == 1 and points["ankle"] > 30 and len(points) == 2


def test_regions_and_windows_stop_at_the_edge_of_a_channel():
    y = np.random.default_rng(4).normal(size=(40, 32, 12))
    y[:, 8:16, :2] += 8 * GROUP[:, None, None]
    fit = fitted(y, True, channel_axis=-1, transform="identity", prior="flat")
    for table in (fit.effect("g").regions(), fit.test("g").regions):
        assert table[["channel", "start", "end"]].to_numpy().tolist() == [["0", 8, 15], ["1", 8, 15]]
    assert fit.test("g").channels["nonzero"].sum() == 2


def test_the_false_discovery_rate_holds_in_each_channel(fit):
    found = fit.effect("g").discoveries(1.0)
    np.testing.assert_array_equal(found.flagged[0], fit.effect("g").channel("hip").discoveries(1.0).flagged)
    assert not found.flagged[1:].any() and 0 < found.flagged[0].sum() < 10
    # The second channel is all noise, in units so large that the posterior is surely beyond 1.
    assert fit.effect("g").discoveries(1.0, rule="posterior").flagged[1].all()


def test_densities_and_scores_follow_each_channel_s_units(fit):
    plain, jacobian = fitted(PLAIN), -np.log(SCALES).sum() * 32
    new = PLAIN[:3].copy()
    new[0, 1, :4] = np.nan
    change = fit.log_density({"y": new * SCALES + OFFSETS, "g": 0}) - plain.log_density({"y": new, "g": 0})
    np.testing.assert_allclose(change - jacobian, [4 * np.log(1e4), 0, 0], atol=1.5)
    assert np.corrcoef(fit.outliers()["score"], plain.outliers()["score"])[0, 1] > 0.99
    np.testing.assert_allclose((fit.residuals() / SCALES).std(axis=(0, 2)), 1, atol=0.1)
    sds = fit.summary().variation["sd"]
    np.testing.assert_allclose(sds[[f"residual in {name}" for name in NAMES]], SCALES.ravel(), rtol=0.1)
    assert np.diagonal(fit.correlation(), 32).mean() == pytest.approx(0.8, abs=0.05)


def test_gaps_pinned_points_and_masks_keep_their_places():
    y, mask = Y.swapaxes(1, 2).copy(), np.arange(32) < 30
    y[:, :3, 1], y[:, 5:8, 0] = 7.0, 2.0
    y[4, :, 1] = y[4, 20:24, 2] = y[1, 10, 0] = np.nan
    fit = fitted(y, mask=mask, run=RUN | {"draws": 100})
    mean, filled = fit.mean_curve().mean(), fit.imputed(4)
    assert (mean[:3, 1] == 7).all() and (mean[5:8, 0] == 2).all() and np.isnan(mean[30:]).all()
    scores = (filled.mean() - Y[4].T) / np.where(filled.sd() > 0, filled.sd(), np.nan)
    assert np.isfinite(scores).sum() == 27 + 4 and 0.4 < np.sqrt(np.nanmean(scores**2)) < 2


def test_images_and_lossy_transforms(tmp_path):
    y = np.random.default_rng(5).normal(size=(40, 8, 2, 8)) * [[1], [1e3]] + [[5], [-4e3]]
    fit = fitted(y, ["u", "v"], channel_axis=1, transform=wf.PCA(6), prior="flat", run=TINY)
    error = (fit.mean_curve().mean() - y.mean(axis=0)) / [[1], [1e3]]
    assert np.abs(error).max() < 0.1 and fit.effect("g").channel("v").mean().shape == (8, 8)
    assert list(fit.regions().columns[:3]) == ["effect", "channel", "start_row"]
    assert [axes.get_title() for axes in fit.plot("g")] == ["g in u", "g in v"]
    np.testing.assert_array_equal(wf.load(fit.save(tmp_path / "a")).fitted(), fit.fitted())


def test_a_prior_names_the_groups_of_each_channel():
    fit = fitted(Y, prior=wf.SpikeSlab(probability={"level 1": 1.0}), run=TINY)
    shares = fit.inclusion("g").groupby("group")["probability"].mean()
    assert [shares[f"level 1 ({name})"] for name in NAMES] == [1, 1, 1] and shares.min() < 1


def test_files_stores_lazy_arrays_and_workers_give_the_same_fit(tmp_path):
    local = fitted(Y, run=TINY)
    lazy = dask.array.from_array(Y, chunks=(7, 1, 32))
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        remote = fitted(Y, run=TINY | {"threads": None}, client=client)
    stored = fitted(lazy, run=TINY, store=tmp_path / "store")
    for other in (remote, stored, wf.load(tmp_path / "store"), wf.load(local.save(tmp_path / "file"))):
        assert_same_draws(local, other)
        pd.testing.assert_frame_equal(local.to_frame(), other.to_frame())
        assert other.channels == NAMES
    with pytest.raises(wf.InputError, match="transform"):
        fitted(Y, NAMES[::-1], run=TINY, store=tmp_path / "store")


def test_a_position_needs_its_channel(fit):
    for ask in (lambda curve: curve.at(3), lambda curve: curve.average()):
        with pytest.raises(wf.InputError, match=r"channel\('hip'\)"):
            ask(fit.effect("g"))
    with pytest.raises(wf.InputError, match="Did you mean 'ankle'"):
        fit.effect("g").channel("ankel")
    with pytest.raises(wf.InputError, match="has no channels"):
        fit.effect("g").channel("hip").channel("hip")


def test_few_channels_have_panels_and_many_a_map(fit):
    for axes, mean in zip(fit.plot("g"), fit.effect("g").mean(), strict=True):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), mean)
    names = [f"e{n}" for n in range(13)]
    many = fitted(np.random.default_rng(6).normal(size=(40, 8, 13)), names, run=TINY).effect("g")
    axes = many.plot()
    assert [label.get_text() for label in axes.get_yticklabels()] == names
    np.testing.assert_array_equal(axes.collections[0].get_array(), many.mean().T)
    assert len(fit.effect("g").plot(pyplot.subplots()[1]).get_yticklabels()) == 3


def test_the_command_names_the_channels_and_keeps_them_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", y=Y.swapaxes(1, 2), g=GROUP)
    pd.DataFrame({"name": NAMES}).to_csv("names.csv", index=False)
    line = "fit a.npz --formula y~g --channels names.csv --channel-axis -1 --chains 1 --draws 60 --threads 1"
    assert not main(shlex.split(f"{line} --seed 1 --warmup 30 --out a.wavefmm --report"))
    assert " in hip" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.escape(NAMES[1]) in page and NAMES[1] not in page
    assert not main(["export", "a.wavefmm", "--out", "a.csv"])
    assert set(pd.read_csv("a.csv")["channel"]) == {"hip", "'=knee <b>", "ankle"}
    assert not main(["export", "a.wavefmm", "--out", "a.mat"])
    assert io.loadmat("a.mat", simplify_cells=True)["channels"].tolist() == NAMES


def test_volumes_of_several_channels_go_back_to_nifti():
    nibabel, affine = pytest.importorskip("nibabel"), np.diag([2.0, 2, 2, 1])
    volumes = np.random.default_rng(7).normal(size=(2, 4, 3, 2, 40))
    data = {name: nibabel.Nifti1Image(volume, affine) for name, volume in zip("ab", volumes, strict=True)}
    fit = wf.fit("cbind(a, b) ~ g", data | {"g": GROUP}, transform="identity", **TINY)
    effect = fit.effect("g")
    image = fit.to_nifti([effect.mean(), effect.sd()])
    assert image.shape == (4, 3, 2, 4) and np.array_equal(image.affine, affine)
    np.testing.assert_allclose(image.get_fdata()[..., 2], effect.channel("a").sd(), rtol=1e-6)
