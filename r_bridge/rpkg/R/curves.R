# A posterior curve or value is the step that makes it, so it lasts as long as its fit does.
posterior_of <- function(name, arguments, options = list()) {
  step <- new_step(name, arguments, options)
  facts <- ask("describe", list(step))
  kind <- if (is.null(facts$axes)) "wfmm_value" else "wfmm_curve"
  structure(c(facts, list(step = step)), class = c(kind, "wfmm_posterior"))
}

#' Posterior curves of a fit
#'
#' Effects, contrasts, means, variances and random effects, each with its whole posterior. See
#' [posterior-curves] for what to do with them.
#'
#' * `effect()` is one fixed effect, and `contrast()` a weighted sum of them.
#' * `mean_curve()` is the population's mean at given covariates, with no random effect.
#' * `variance_curve()` is a term's variance along the curve, and `variance_share()` its share of the total.
#' * `random_effect()` is how one level, such as a subject, departs from the population.
#' * `subject_curve()` is the population's curve plus that subject's random effect.
#' * `principal_component()` is a main way in which the levels of a `term` differ; by default, the first.
#'
#' @param fit A fit.
#' @param name An effect: as in `fit$effects`, as `lm()` would name it, or by number.
#' @param weights Named weights on the effects, or text such as `"a - 2 * b"` with the names of
#'   `fit$effects` or of `lm()`.
#' @param .fit A fit. The dot keeps it apart from the names of covariates.
#' @param ... A value for any of the covariates. Other factors are averaged evenly, and other numbers held
#'   at their mean.
#' @param term `"residual"`, or a grouping factor.
#' @param column A slope of the term.
#' @param stratum A level of the likelihood's `by`.
#' @param level One level of the grouping factor.
#' @param number Which eigenfunction of the subjects' covariance.
#' @param part Its curve; or, as a posterior value, the variance of its scores or its share of the variance.
#' @return A posterior curve. `subject_curve()` is for sparse fits.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet * time + (1 | rat), crypts, chains = 2, seed = 1)
#' gap <- contrast(fit, c(dietfish = 1, "dietfish:time" = 12))
#' same <- mean_curve(fit, diet = "fish", time = 12) - mean_curve(fit, diet = "corn", time = 12)
#' all.equal(mean(gap), mean(same))
#' plot(variance_curve(fit, "rat"), shade = FALSE)
#' @export
contrast <- function(fit, weights) {
  if (!is.character(weights)) {
    if (is.null(names(weights)) || anyDuplicated(effect_names(fit, names(weights)))) {
      fail("Name each weight by a different effect: ", toString(require_fit(fit)$effects), ".")
    }
    weights <- stats::setNames(as.list(weights), effect_names(fit, names(weights)))
  }
  posterior_of("contrast", list(fit, weights))
}

#' @rdname contrast
#' @export
effect <- function(fit, name) {
  posterior_of("effect", list(fit, one_effect(fit, name)))
}

#' @rdname contrast
#' @export
mean_curve <- function(.fit, ...) {
  posterior_of("mean_curve", list(.fit), with_computed(.fit, list(...)))
}

#' @rdname contrast
#' @export
variance_curve <- function(fit, term = "residual", column = NULL, stratum = NULL) {
  posterior_of("variance", list(fit, term, column, stratum))
}

#' @rdname contrast
#' @export
variance_share <- function(fit, term = "residual") {
  posterior_of("variance_share", list(fit, term))
}

#' @rdname contrast
#' @export
random_effect <- function(fit, term, level, column = NULL) {
  posterior_of("random_effect", list(require_fit(fit), term, level, column))
}

#' @rdname contrast
#' @export
subject_curve <- function(fit, level) {
  posterior_of("subject_curve", list(fit, level))
}

#' @rdname contrast
#' @export
principal_component <- function(fit, number = 1, part = c("curve", "variance", "share"), term = NULL) {
  posterior_of("principal_component", c(list(fit, number, match.arg(part)), term))
}

#' Covariance and correlation along the curve
#'
#' How the residuals, or the curves of a random term, vary together at each pair of points. For one row
#' with its uncertainty, see [covariance_curve()].
#'
#' @inheritParams contrast
#' @param window Only the points from `c(start, end)`; for an image, a list of two corners.
#' @param every Only one point in this many.
#' @return The posterior mean, as a matrix of points by points. Those of an image are taken row by row.
#' @seealso [plot_surface()]
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' correlation_surface(fit, "rat")[1:3, 1:3]
#' @export
covariance_surface <- function(fit, term = "residual", column = NULL, stratum = NULL, window = NULL,
                               every = 1) {
  ask("covariance", list(fit, term, column, stratum, window, every))
}

#' @rdname covariance_surface
#' @export
correlation_surface <- function(fit, term = "residual", column = NULL, stratum = NULL, window = NULL,
                                every = 1) {
  ask("correlation", list(fit, term, column, stratum, window, every))
}
