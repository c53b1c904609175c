#' One person against the norm
#'
#' `outside()` lists the stretches where a measured curve leaves the band that holds a whole new curve with
#' those covariates. `plot_prediction()` draws the curve over that band.
#'
#' @param fit A fit.
#' @param newdata A data frame of covariates, with a row for each prediction. Leave out the subject, or name
#'   a new one, for the norm of the population.
#' @param observed A curve on the fit's grid, as it was measured; or a matrix with a row for each prediction.
#' @param level The probability of the band.
#' @inheritParams plot.wfmm
#' @param ... The arguments of [plot.default()].
#' @return `outside()` gives a data frame with a row for each stretch, and none if the curve stays inside. It
#'   has the row of `newdata` as `curve`, and the `side`. At the `peak` it has the `observed` value, the
#'   band's `limit`, and as `z` the standard deviations from the mean.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' odd <- c(predict(fit, data.frame(diet = "fish"))) + 20 * (1:32 %in% 10:12)
#' outside(fit, data.frame(diet = "fish"), odd)
#' plot_prediction(fit, data.frame(diet = "fish"), odd)
#' @export
outside <- function(fit, newdata, observed, level = 0.95) {
  stretches <- ask("outside", list(fit, new_data(fit, newdata), as_numbers(observed), level))
  stretches$curve <- as.integer(stretches$curve) + 1L
  stretches
}

#' @rdname outside
#' @export
plot_prediction <- function(fit, newdata, observed = NULL, level = 0.95, ..., col = NULL, legend = TRUE) {
  rows <- ask("prediction_panels", list(fit, new_data(fit, newdata), as_numbers(observed), level))
  draw_rows(rows, col, legend, list(...))
  invisible(fit)
}

as_numbers <- function(x) {
  if (is.data.frame(x)) as.matrix(x) else x
}
