#' Estimates of a fit
#'
#' Posterior means and intervals, as arrays whose first axis is the effect, level or curve, and whose next
#' is the grid. Images have an axis for each of their own.
#'
#' @param object A fit.
#' @param parm Names or numbers of effects; by default, all.
#' @param level The probability of the intervals.
#' @param simultaneous Whether the limits hold the whole curve at once, or each point on its own.
#' @param random Whether the fitted values include the random effects.
#' @param ... Not used.
#' @return `coef()` and `fixef()` give effects by grid, and `confint()` adds a last axis for the two limits.
#'   `ranef()` gives a list with levels by grid for each grouping factor, and for each slope as `g[x]`.
#'   `fitted()` and `residuals()` give curves by grid, or for a sparse fit a vector, named by the data's
#'   row names or, failing those, by the number of the curve or row.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' coef(fit)[, 8:12]
#' confint(fit)["diet[T.fish]", 8:12, ]
#' dim(ranef(fit)$rat)
#' matplot(t(residuals(fit)), type = "l")
#' @importFrom stats coef
#' @export
coef.wfmm <- function(object, ...) {
  require_no_dots(...)
  by_grid(ask("coefficients", list(object)), curve_effects(object), object$axes)
}

#' @rdname coef.wfmm
#' @export
fixef.wfmm <- function(object, ...) {
  coef(object, ...)
}

#' @rdname coef.wfmm
#' @export
ranef.wfmm <- function(object, ...) {
  require_no_dots(...)
  lapply(ask("random_means", list(object)), function(term) by_grid(term$means, term$levels, object$axes))
}

#' @rdname coef.wfmm
#' @importFrom stats confint
#' @export
confint.wfmm <- function(object, parm = NULL, level = 0.95, simultaneous = FALSE, ...) {
  require_no_dots(...)
  curves <- lapply(effect_names(object, parm), effect, fit = object)
  limits <- lapply(curves, confint, level = level, simultaneous = simultaneous)
  labels <- c(list(vapply(curves, `[[`, "", "label")), dimnames(limits[[1]]))
  array(do.call(rbind, lapply(limits, c)), unname(lengths(labels)), labels)
}

#' @rdname coef.wfmm
#' @importFrom stats fitted
#' @export
fitted.wfmm <- function(object, random = TRUE, ...) {
  require_no_dots(...)
  by_row(ask("fitted", list(object, random)), object)
}

#' @rdname coef.wfmm
#' @importFrom stats residuals
#' @export
residuals.wfmm <- function(object, random = TRUE, ...) {
  require_no_dots(...)
  by_row(ask("residuals", list(object, random)), object)
}

by_row <- function(values, fit) {
  rows <- if (is.null(fit$row_names)) fit$rows else fit$row_names
  if (fit$sparse) stats::setNames(values, rows) else by_grid(values, rows, fit$axes)
}
