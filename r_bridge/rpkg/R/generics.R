#' Variances and the design of a fit
#'
#' The generics of `lm()` and lme4, for curves. Those with no meaning here, such as `AIC()` and `vcov()`,
#' give an error that names the call to use.
#'
#' @param object,x A fit.
#' @param stratum A level of the likelihood's `by`.
#' @param sigma,... Not used.
#' @return `sigma()` gives the residual standard deviation at each point, for a curve of weight 1.
#'   `VarCorr()` gives sources by grid: the variance of each column of each random term, and then of the
#'   residuals. Both come from the posterior mean of [variance_curve()]; for covariances, see
#'   [covariance_surface()]. `model.matrix()` gives X, with a column for each of `fit$effects`.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' sigma(fit)[8:12]
#' VarCorr(fit)[, 8:12]
#' head(model.matrix(fit))
#' @importFrom stats sigma
#' @export
sigma.wfmm <- function(object, stratum = NULL, ...) {
  require_no_dots(...)
  on_axes(sqrt(mean(variance_curve(object, stratum = stratum))), object$axes)
}

#' @rdname sigma.wfmm
#' @export
VarCorr.wfmm <- function(x, sigma = 1, ...) { # nolint
  require_no_dots(...)
  if (!identical(sigma, 1)) {
    fail("These variances are in the units of the data already. Leave out sigma.")
  }
  found <- ask("variance_means", list(x))
  by_grid(found$means, found$names, x$axes)
}

#' @rdname sigma.wfmm
#' @importFrom stats model.matrix
#' @export
model.matrix.wfmm <- function(object, ...) {
  require_no_dots(...)
  found <- ask("model_matrix", list(object))
  rows <- if (is.null(object$row_names)) object$rows else object$row_names
  structure(found$matrix, dimnames = list(rows, object$effects), assign = found$assign)
}

# Label values that have the shape of one curve.
on_axes <- function(values, axes) {
  labels <- lapply(axes, as.character)
  if (length(axes) == 1) stats::setNames(values, labels[[1]]) else structure(values, dimnames = labels)
}

#' @export
summary.wfmm_posterior <- function(object, level = 0.95, ...) {
  require_no_dots(...)
  as.data.frame(object, level = level)
}

#' @importFrom stats quantile
#' @export
quantile.wfmm_posterior <- function(x, probs = seq(0, 1, 0.25), ...) {
  draws <- ask("draws", list(x))
  if (!length(x$axes)) {
    return(quantile(draws, probs, ...))
  }
  found <- apply(draws, seq_along(x$axes) + 2, quantile, probs, na.rm = TRUE, ...)
  by_grid(array(found, c(length(probs), unname(lengths(x$axes)))), names(quantile(0, probs)), x$axes)
}

# Without these, R's defaults would give an empty value, or an error that is no help.
no_likelihood <- function(object, ...) {
  fail("A Bayesian fit has no maximised likelihood. Use wfmm_loo() or wfmm_compare(), or anova() for terms.")
}

#' @importFrom stats logLik
#' @export
logLik.wfmm <- no_likelihood

#' @importFrom stats deviance
#' @export
deviance.wfmm <- no_likelihood

#' @importFrom stats extractAIC
#' @export
extractAIC.wfmm <- function(fit, scale, k = 2, ...) no_likelihood(fit)

#' @importFrom stats drop1
#' @export
drop1.wfmm <- function(object, scope, ...) no_likelihood(object)

#' @importFrom stats df.residual
#' @export
df.residual.wfmm <- function(object, ...) {
  fail("Intervals and tests come from the draws, with no degrees of freedom. Use confint() or anova().")
}

#' @importFrom stats vcov
#' @export
vcov.wfmm <- function(object, ...) {
  fail(
    "The effects have a covariance at every point. Use contrast() for a sum of them, as.data.frame() for ",
    "their standard deviations, or posterior::as_draws() for anything else."
  )
}

#' @importFrom stats weights
#' @export
weights.wfmm <- function(object, ...) {
  ask("weights", list(object))
}

#' @importFrom stats model.frame
#' @export
model.frame.wfmm <- function(formula, ...) {
  fail("Use model.matrix() for the design, or fit$rows for the rows of your data that were fitted.")
}

#' @importFrom stats simulate
#' @export
simulate.wfmm <- function(object, nsim = 1, seed = NULL, ...) {
  fail("Use predict() with interval = \"prediction\" for new curves, or predictive_check().")
}

#' @importFrom stats cooks.distance
#' @export
cooks.distance.wfmm <- function(model, ...) {
  fail("Use outliers() for unusual curves, or wfmm_loo() for influential ones.")
}
