#' Outlying curves and subjects
#'
#' `outliers()` scores each curve, or each level of a grouping factor, and flags the highest scores.
#' `outlier_regions()` says where along the curve each is unusual.
#'
#' @param fit A fit.
#' @param term `"residual"` for curves, or a grouping factor.
#' @param level The probability of each score's interval.
#' @return A data frame, whose first column is the level or the number of the curve in the data.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' crypts[7, paste0("y_", 10:12)] <- 60
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, likelihood = "neg", chains = 2, seed = 1)
#' subset(outliers(fit), flagged)
#' head(outlier_regions(fit))
#' @export
outliers <- function(fit, term = "residual", level = 0.95) {
  count_curves_from_one(ask("outliers", list(fit, term, level)), fit, term)
}

#' @rdname outliers
#' @export
outlier_regions <- function(fit, term = "residual") {
  count_curves_from_one(ask("outlier_regions", list(fit, term)), fit, term)
}

#' Check and compare fits
#'
#' `diagnostics()` gives the worst R-hat and effective sample sizes of each quantity, and warns if they
#' fall short. `predictive_check()` compares the residuals with those of simulated data. `wfmm_loo()`
#' estimates how well each curve is predicted from the others, and `wfmm_compare()` ranks fits by that.
#'
#' @param fit A fit.
#' @param points The most grid points to look at.
#' @param replicates How many data sets to simulate.
#' @param by What to leave out: the levels of a grouping factor, each `"coefficient"` of a curve, or a whole
#'   `"curve"`. `wfmm_compare()` leaves out subjects if the models differ in a term that is constant
#'   within them.
#' @param draws The most draws to use.
#' @param ... Two or more fits of the same curves, with or without names.
#' @return A data frame; or from `wfmm_loo()`, a list with `elpd_loo`, `se`, `p_loo` and `pointwise`.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' diagnostics(fit)
#' wfmm_compare(fit, with_time = update(fit, . ~ . + diet * time))
#' @export
diagnostics <- function(fit, points = 1024) {
  ask("diagnostics", list(fit, points))
}

#' @rdname diagnostics
#' @export
predictive_check <- function(fit, replicates = 100) {
  ask("predictive_check", list(fit, replicates))$statistics
}

#' @rdname diagnostics
#' @export
wfmm_loo <- function(fit, by = NULL, draws = NULL) {
  result <- ask("loo", list(fit), list(by = by, draws = draws))
  if (result$by %in% c("coefficient", "curve")) {
    result$pointwise <- count_curves_from_one(result$pointwise, fit)
  }
  as_result(result)
}

#' @rdname diagnostics
#' @export
wfmm_compare <- function(..., by = NULL) {
  fits <- lapply(list(...), require_fit)
  if (length(fits) < 2) {
    fail("Give two or more fits, as in wfmm_compare(gaussian = a, neg = b).")
  }
  given <- as.list(substitute(list(...)))[-1]
  labels <- vapply(seq_along(fits), function(n) {
    if (is.language(given[[n]])) deparse1(given[[n]]) else paste("model", n)
  }, "")
  labels[nzchar(names(fits))] <- names(fits)[nzchar(names(fits))]
  ranked <- ask("compare", list(stats::setNames(fits, make.unique(labels))), list(by = by))
  if (is.null(by) && attr(ranked, "by") != "curve") {
    message("Each ", attr(ranked, "by"), " was left out whole.")
  }
  ranked
}
