"""The R package's own tests and manual, and its agreement with Python."""

import inspect
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import ROOT, real_data, require_r
from tests.helpers.studies import QUICK, small_study

PACKAGE = ROOT / "r_bridge" / "rpkg"
SETTINGS = ", ".join(f"{name} = {value}" for name, value in QUICK.items()) + ", threads = 1"
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def test_testthat(r, tmp_path):
    require_r("testthat", "posterior")
    code = f"""
    file.copy("{(PACKAGE / "tests" / "testthat").as_posix()}", ".", recursive = TRUE)
    results <- as.data.frame(testthat::test_dir("testthat", package = "wavefmm", load_package = "installed"))
    stopifnot(sum(results$passed) > 100, !results$skipped, !results$warning)
    """
    r.run(code, tmp_path)


def test_the_r_blocks_of_the_manual_run(r, tmp_path):
    require_r("posterior")
    text = (ROOT / "docs" / "r.md").read_text(encoding="utf-8")
    blocks = re.findall(r"(?<!<!-- not run -->\n)^```r\n(.*?)^```", text, re.S | re.M)
    assert "Where each effect differs from zero" in r.run("\n".join(blocks), tmp_path)


def test_the_same_seed_gives_the_same_draws_on_the_colon_data(r, tmp_path):
    require_r("posterior")
    path = real_data("colon.csv")
    code = f"""
    d <- read.csv("{path.as_posix()}")
    writeBin(unlist(d[-(1:3)], use.names = FALSE) + 0, "values")
    fit <- wfmm(y ~ diet * factor(time) + (1 | rat), d, {SETTINGS})
    writeBin(c(posterior::as_draws(fit)), "draws")
    """
    r.run(code, tmp_path)
    table = pd.read_csv(path)
    # R's reader and pandas' may round a decimal differently.
    curves = np.fromfile(tmp_path / "values").reshape(256, -1).T
    np.testing.assert_allclose(curves, table.iloc[:, 3:], rtol=1e-14)
    table = table.iloc[:, :3].join(pd.DataFrame(curves, columns=table.columns[3:]))
    fit = wf.fit("y ~ diet * factor(time) + (1|rat)", table, **QUICK, threads=1)
    expected = np.array([fit.effect(name).draws for name in fit.effect_names]).transpose(0, 3, 1, 2)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "draws"), expected.ravel())


def test_the_dti_data_run_as_loaded(r, tmp_path):
    code = f"""
    load("{real_data("dti.RData").as_posix()}")
    fit <- wfmm(cca ~ case + sex + (1 | ID), DTI, {SETTINGS})
    stopifnot(nobs(fit) == 382, dim(coef(fit)) == c(3, 93), is.na(residuals(fit)) == is.na(DTI$cca))
    stopifnot(paste0("sex[T.", levels(DTI$sex)[2], "]") %in% fit$effects)
    unshrunken <- update(fit, prior = "flat")
    cat(mean(average(effect(unshrunken, "case"))), nlme::fixef(nlme::lme(
      height ~ case + sex, transform(DTI[1:6], height = rowMeans(DTI$cca, na.rm = TRUE)), ~ 1 | ID
    ))[2])
    """
    wavefmm_time, mixed_model = map(float, r.run(code, tmp_path).split())
    assert wavefmm_time == pytest.approx(mixed_model, rel=0.1)


def test_fits_move_between_python_and_sessions_of_r(r, tmp_path):
    fit = wf.fit("y ~ group + (1|subject)", small_study(), **QUICK, threads=1)
    fit.save(tmp_path / "python.wavefmm")
    first = f"""
    d <- simulate_crypts(1, rats = 10, crypts = 2, points = 16)
    fit <- wfmm(y ~ diet + (1 | rat), d, {SETTINGS})
    saveRDS(list(fit = fit, curve = exp(effect(fit, 2)), means = coef(fit)), "fit.rds")
    writeBin(c(coef(wfmm_load("python.wavefmm"))), "from-python")
    """
    second = """
    saved <- readRDS("fit.rds")
    stopifnot(identical(coef(saved$fit), saved$means), mean(saved$curve) >= exp(saved$means[2, ]))
    dir.create("elsewhere")
    setwd("elsewhere")
    wfmm_save(saved$fit, "r.wavefmm")
    wfmm_report(saved$fit)
    """
    r.run(first, tmp_path)
    r.run(second, tmp_path)
    means = np.array([fit.effect(name).mean() for name in fit.effect_names])
    np.testing.assert_array_equal(np.fromfile(tmp_path / "from-python"), means.T.ravel())
    crypts = wf.datasets.simulate_crypts(1, rats=10, crypts=2, points=16)
    expected = wf.fit("y ~ diet + (1|rat)", crypts, **QUICK, threads=1).effect("diet").draws
    loaded = wf.load(tmp_path / "elsewhere" / "r.wavefmm")
    np.testing.assert_array_equal(loaded.effect("diet").draws, expected)
    assert "diet[T.fish]" in (tmp_path / "elsewhere" / "report.html").read_text(encoding="utf-8")


def test_the_c_locale_a_noisy_profile_and_lme4_do_no_harm(r, tmp_path):
    require_r("lme4")
    (tmp_path / ".Rprofile").write_text("cat('Welcome\\n')\n")
    (tmp_path / "numpy.py").write_text("raise SystemExit('a file of the project was imported')\n")
    code = f"""
    suppressMessages(library(lme4))
    d <- simulate_crypts(1, rats = 10, crypts = 2, points = 16)
    d$diet <- factor(d$diet, labels = c("maïs", "魚"))
    fit <- wfmm(y ~ diet + (1 | rat), d, {SETTINGS})
    stopifnot(identical(fixef(fit), coef(fit)), dim(ranef(fit)$rat) == c(10, 16))
    stopifnot(all.equal(mean(mean_curve(fit, diet = "maïs")), unname(coef(fit)[1, ])))
    writeLines(fit$effects[2], useBytes = TRUE)
    """
    assert r.run(code, tmp_path, LC_ALL="C").split() == ["Welcome", "diet[T.魚]"]


def test_r_has_the_arguments_that_python_has(r, tmp_path):
    names = {
        **{f"wf_{name.lower()}": name for name in ("Wavelet", "Fourier", "Cosine", "Spline", "PCA", "Basis")},
        **{f"wf_{name.lower()}": name for name in ("Gaussian", "NEG", "AR1", "Exponential", "Known")},
        **{
            "wf_student": "StudentT",
            "wf_compound_symmetry": "CompoundSymmetry",
            "wf_spike_slab": "SpikeSlab",
        },
        **{"wfmm": "Model", "wfmm_sparse": "fit_sparse"},
    }
    lines = r.run("\n".join(f"cat(names(formals({name})), '\\n')" for name in names), tmp_path).splitlines()
    for line, name in zip(lines, names.values(), strict=True):
        lacking = set(inspect.signature(getattr(wf, name)).parameters) - set(line.split())
        assert lacking <= (
            {"functions", "unknown", "store", "client", "checkpoint"} if "..." in line else set()
        ), name


def test_the_versions_agree():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nVersion: {version}\n" in (PACKAGE / "DESCRIPTION").read_text()


def test_text_has_the_levels_that_lm_gives_it(r, tmp_path):
    """Not among R's own tests, as testthat sorts text as C does."""
    code = f"""
    d <- data.frame(arm = c("control", "Patient"), y = I(matrix(rnorm(160), 20)))
    write.csv(d, "d.csv")
    theirs <- levels(factor(d$arm))[2]
    for (data in list(d, "d.csv")) cat(grepl(theirs, wfmm(y ~ arm, data, {SETTINGS})$effects[2]))
    cat(theirs)
    """
    output = r.run(code, tmp_path, LC_ALL="C.UTF-8")
    assert output.startswith("TRUETRUE")
    if not output.endswith("Patient"):
        pytest.skip("this R sorts text as Python does, so the two cannot be told apart")


def test_nifti_goes_in_and_out(r, tmp_path):
    nibabel, affine = pytest.importorskip("nibabel"), np.diag([2.0, -2, 3, 1])
    volumes = np.random.default_rng(0).normal(size=(4, 5, 6, 12))
    nibabel.Nifti1Image(volumes, affine).to_filename(tmp_path / "y.nii")
    code = f"""
    fit <- wfmm(y ~ 1, list(y = "y.nii"), prior = "flat", {SETTINGS})
    wfmm_nifti(fit, mean(effect(fit, 1)), "mean.nii")
    """
    r.run(code, tmp_path)
    written = nibabel.load(tmp_path / "mean.nii")
    np.testing.assert_allclose(written.get_fdata(), volumes.mean(axis=-1), atol=0.2)
    np.testing.assert_array_equal(written.affine, affine)
