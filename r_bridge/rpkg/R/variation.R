#' Effects in standard deviations, and covariances with their posterior
#'
#' `standardised()` divides an effect by the standard deviation at each point, as Cohen's d does.
#' `covariance_curve()` is one row of [covariance_surface()], so that [value_at()] of it is one entry.
#'
#' @inheritParams contrast
#' @param effect An effect, as for [effect()], or any posterior curve of the fit, such as a [contrast()].
#' @param term `"residual"`, or a grouping factor. By default, `standardised()` adds up all terms, and
#'   `covariance_curve()` takes the residuals or, in a sparse fit, the subjects.
#' @param position The position, in the grid's units, whose covariance with each point is wanted.
#' @param channel The channel that the position is in, if the fit has channels.
#' @return A posterior curve.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' plot(standardised(fit, "diet"))
#' value_at(covariance_curve(fit, 10, "rat"), 20)
#' @export
standardised <- function(fit, effect, term = NULL) {
  curve <- if (inherits(effect, "wfmm_curve")) effect else effect(fit, effect)
  posterior_of("standardised", list(fit, curve, term))
}

#' @rdname standardised
#' @export
covariance_curve <- function(fit, position, term = NULL, column = NULL, stratum = NULL, channel = NULL) {
  posterior_of("covariance_curve", list(fit, position, term, column, stratum, channel))
}
