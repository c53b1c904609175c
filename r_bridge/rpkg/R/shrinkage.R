#' What the prior did, and what was imputed
#'
#' `unshrunken()` gives the estimate with no prior, by generalised least squares. `inclusion()` gives the
#' probability that each coefficient of an effect is not zero. `imputed()` gives a fitted curve with its
#' missing points drawn. None is for sparse fits.
#'
#' @param fit A fit.
#' @param name An effect, as for [effect()]. `unshrunken()` also takes the weights of a [contrast()].
#' @param curve The number of a curve in the data: one of `fit$rows`.
#' @return `unshrunken()` has the shape of one curve, `inclusion()` is a data frame with a row for each
#'   coefficient, and `imputed()` a posterior curve.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' crypts[3, paste0("y_", 10:12)] <- NA
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, draws = 300, seed = 1)
#' unshrunken(fit, "dietfish")
#' head(inclusion(fit, "dietfish"))
#' plot(imputed(fit, 3), shade = FALSE)
#' @export
unshrunken <- function(fit, name) {
  if (is.numeric(name) && !is.null(names(name))) {
    return(on_axes(ask("unshrunken", contrast(fit, name)$step$arguments), fit$axes))
  }
  on_axes(ask("unshrunken", list(fit, one_effect(fit, name))), fit$axes)
}

#' @rdname unshrunken
#' @export
inclusion <- function(fit, name) {
  table <- ask("inclusion", list(fit, one_effect(fit, name)))
  table$coefficient <- table$coefficient + 1L
  table
}

#' @rdname unshrunken
#' @export
imputed <- function(fit, curve) {
  if (!is.numeric(curve) || length(curve) != 1 || !curve %in% require_fit(fit)$rows) {
    fail("Give the number of one curve that was fitted. fit$rows lists them.")
  }
  position <- if (is.null(fit$subset)) curve else match(curve, fit$subset)
  found <- posterior_of("imputed", list(fit, position - 1))
  found$label <- paste("curve", curve)
  found
}

one_effect <- function(fit, name) {
  name <- effect_names(fit, name)
  if (length(name) != 1) {
    fail("Name one effect of: ", toString(fit$effects), ".")
  }
  name
}
