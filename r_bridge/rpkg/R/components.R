# The step that builds a component, from the arguments of the constructor that calls this.
component <- function(name) {
  new_step(name, options = mget(names(formals(sys.function(-1))), parent.frame()))
}

#' @export
print.wfmm_step <- function(x, ...) {
  cat("<", written_step(x), ">\n", sep = "")
  invisible(x)
}

written_step <- function(x) {
  if (!inherits(x, "wfmm_step")) {
    return(if (is.null(dim(x))) deparse1(x) else paste(paste(dim(x), collapse = " x "), "matrix"))
  }
  options <- sprintf("%s = %s", names(x$options), vapply(x$options, written_step, ""))
  paste0(x$name, "(", toString(c(vapply(x$arguments, written_step, ""), options)), ")")
}

#' Transforms
#'
#' What maps a curve or image to the coefficients that are modelled. `NULL` chooses the default.
#'
#' @param name A discrete wavelet, such as `"db8"`, `"sym4"` or `"haar"`.
#' @param levels How often to halve the curve.
#' @param boundary `"adapted"`, `"symmetric"`, or `"periodic"` for curves that truly wrap.
#' @param decorrelate Whether to whiten neighbouring smooth coefficients.
#' @param compress Keep only the coefficients that hold this share, such as 0.999, of every curve's energy.
#' @param drop_levels Leave out this many of the finest levels.
#' @param size,degree The number of B-splines along each axis, and their degree.
#' @param components,share How many principal components to keep, or the share of variance that they hold.
#' @param forward,inverse A (coefficients, points) and a (points, coefficients) matrix; either may be left
#'   out. They see an image flattened row by row, as `c(t(image))`, which is not R's own order.
#' @param groups The name and count of each run of coefficients that share their shrinkage, such as
#'   `c(smooth = 4, detail = 28)`.
#' @param ... Transforms or their names. Each is applied to the coefficients of the one before.
#' @return A description of the transform, for the `transform` argument of [wfmm()].
#' @examples
#' wf_wavelet("db4", levels = 3, compress = 0.999)
#' wf_chain("db4", wf_pca(share = 0.95))
#' wf_basis(inverse = cbind(1, poly(1:32, 5)))
#' @name transforms
NULL

#' @rdname transforms
#' @export
wf_wavelet <- function(name = NULL, levels = NULL, boundary = NULL, decorrelate = NULL, compress = NULL,
                       drop_levels = NULL) {
  component("Wavelet")
}

#' @rdname transforms
#' @export
wf_fourier <- function(compress = NULL) component("Fourier")

#' @rdname transforms
#' @export
wf_cosine <- function(compress = NULL) component("Cosine")

#' @rdname transforms
#' @export
wf_spline <- function(size = NULL, degree = NULL) component("Spline")

#' @rdname transforms
#' @export
wf_pca <- function(components = NULL, share = NULL) component("PCA")

#' @rdname transforms
#' @export
wf_identity <- function() new_step("Identity")

#' @rdname transforms
#' @export
wf_basis <- function(forward = NULL, inverse = NULL, groups = NULL) {
  new_step("Basis", options = list(forward = forward, inverse = inverse, groups = as_entries(groups)))
}

#' @rdname transforms
#' @export
wf_chain <- function(...) new_step("Chain", list(...))

#' Likelihoods
#'
#' The distribution of the residuals or of a random term: normal, double exponential (NEG) or Student t.
#' The last two resist outliers. `NULL` chooses the default.
#'
#' @param by The name of a column, each level of which has its own variance function.
#' @param correlation One of the [correlations].
#' @param variance `"coefficient"` for a variance at each coefficient, or `"level"` for each wavelet level.
#' @param gross The prior share of values that come from a Cauchy distribution instead.
#' @param df The degrees of freedom. By default they are sampled.
#' @return A description, for the `likelihood` or `random` argument of [wfmm()].
#' @examples
#' wf_student(df = 4)
#' list(rat = wf_gaussian(by = "diet"))
#' @name likelihoods
NULL

#' @rdname likelihoods
#' @export
wf_gaussian <- function(by = NULL, correlation = NULL, variance = NULL) component("Gaussian")

#' @rdname likelihoods
#' @export
wf_neg <- function(by = NULL, correlation = NULL, variance = NULL, gross = NULL) component("NEG")

#' @rdname likelihoods
#' @export
wf_student <- function(df = NULL, by = NULL, correlation = NULL, variance = NULL) component("StudentT")

#' Correlation between curves
#'
#' Correlation between the residuals of different curves, or between the levels of a random term.
#'
#' @param time The name of a column of whole numbers. The correlation is `rho ^ lag`.
#' @param position The name of a numeric column. The correlation is `exp(-distance / range)`.
#' @param within The name of a column. Only rows in the same level of it are correlated.
#' @param matrix A given matrix, such as a kinship matrix. For residuals it has a row for each curve. For
#'   a random term it has a row for each level, matched by row name if there are any.
#' @param fit A fit.
#' @param level The probability of the intervals.
#' @return A description, for the `correlation` argument of [wfmm()] or of the [likelihoods].
#'   `correlation_parameters()` gives a data frame with a row for each that was estimated.
#' @examples
#' wf_ar1("visit", within = "subject")
#' @name correlations
NULL

#' @rdname correlations
#' @export
wf_ar1 <- function(time, within = NULL) new_step("AR1", list(time, within))

#' @rdname correlations
#' @export
wf_exponential <- function(position, within = NULL) new_step("Exponential", list(position, within))

#' @rdname correlations
#' @export
wf_compound_symmetry <- function(within) new_step("CompoundSymmetry", list(within))

#' @rdname correlations
#' @export
wf_known <- function(matrix) {
  matrix <- as.matrix(matrix)
  new_step("Known", list(matrix), list(labels = rownames(matrix)))
}

#' @rdname correlations
#' @export
correlation_parameters <- function(fit, level = 0.95) {
  ask("correlation_parameters", list(fit, level))
}

#' Priors on the fixed effects
#'
#' The spike and slab shrinks small coefficients to zero and keeps large ones. The flat prior does not
#' shrink. `NULL` chooses the default.
#'
#' @param slab `"student"`, `"laplace"` or `"normal"`.
#' @param hyper `"bayes"` to sample the amount of shrinkage, or `"empirical"` to estimate it once.
#' @param shrink_smooth Whether to shrink the broad shape too, which lowers broad features.
#' @param probability,width Fix the probability that a coefficient is not zero, or the slab's scale in
#'   standard errors: one number, or numbers named by group, such as `c("level 1" = 0.01)`.
#' @return A description, for the `prior` argument of [wfmm()].
#' @examples
#' wf_spike_slab(hyper = "empirical")
#' @name priors
NULL

#' @rdname priors
#' @export
wf_spike_slab <- function(slab = NULL, hyper = NULL, shrink_smooth = NULL, probability = NULL, width = NULL) {
  probability <- as_entries(probability)
  width <- as_entries(width)
  component("SpikeSlab")
}

#' @rdname priors
#' @export
wf_flat <- function() new_step("Flat")
