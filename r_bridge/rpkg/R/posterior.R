#' Work with posterior curves
#'
#' A posterior curve comes from [effect()], [contrast()] and the like. `value_at()`, `average()`, `max()`
#' and `min()` turn it into a posterior value.
#'
#' `mean()` is the estimate, and `confint()` its limits. `probability()` is the share of draws within given
#' limits. `value_at()` interpolates linearly, and `average()` is the mean height over a stretch.
#'
#' `+`, `-`, `*`, `/`, `^`, `abs()`, `sqrt()`, `exp()`, the logarithms, `sin()` and its kin, and `tanh()`
#' work draw by draw, with numbers, arrays on the grid, and other curves and values of the same fit.
#'
#' @param x,object A posterior curve or value.
#' @param level The probability of the limits.
#' @param simultaneous Whether the limits hold the whole curve at once, or each point on its own.
#' @param above,below,beyond Limits on the value, or for `beyond` on its size. All that are given must hold.
#' @param position,start,end Positions in the grid's units; for an image, one along each axis.
#' @param parm,row.names,optional,... Not used.
#' @return `mean()`, `probability()` and `simbas()` have the shape of one curve, and `confint()` a further
#'   axis for the two limits. `simbas()` is the least error rate at which the simultaneous band leaves out
#'   zero. `as.data.frame()` has a row for each point.
#' @seealso [regions()], [peak()], [plot.wfmm()], [as_draws.wfmm()]
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' ratio <- mean_curve(fit, diet = "fish") / mean_curve(fit, diet = "corn")
#' probability(ratio, above = 1.1)
#' average(ratio, 28, 32)
#' confint(max(ratio))
#' @name posterior-curves
NULL

#' @rdname posterior-curves
#' @export
mean.wfmm_posterior <- function(x, ...) {
  require_no_dots(...)
  ask("mean", list(x))
}

#' @rdname posterior-curves
#' @export
confint.wfmm_posterior <- function(object, parm, level = 0.95, simultaneous = FALSE, ...) {
  require_no_dots(...)
  if (!missing(parm)) {
    fail("A curve has no parm. Give the probability as level = .")
  }
  limits <- unlist(ask(if (simultaneous && length(object$axes)) "band" else "interval", list(object, level)))
  labels <- c(lapply(object$axes, as.character), list(c("lower", "upper")))
  if (length(object$axes)) {
    return(array(limits, unname(lengths(labels)), labels))
  }
  stats::setNames(limits, labels[[1]])
}

#' @rdname posterior-curves
#' @export
as.data.frame.wfmm_posterior <- function(x, row.names = NULL, optional = FALSE, ..., level = 0.95) { # nolint
  as.data.frame(ask(if (length(x$axes)) "to_frame" else "value_summary", list(x, level)))
}

#' @rdname posterior-curves
#' @export
probability <- function(x, above = NULL, below = NULL, beyond = NULL) {
  ask("probability", list(x, above, below, beyond))
}

#' @rdname posterior-curves
#' @export
simbas <- function(x) {
  ask("simbas", list(x))
}

#' @rdname posterior-curves
#' @export
value_at <- function(x, position) {
  posterior_of("at", list(x, position))
}

#' @rdname posterior-curves
#' @export
average <- function(x, start = NULL, end = NULL) {
  posterior_of("average", list(x, start, end))
}

#' @export
print.wfmm_curve <- function(x, ...) {
  cat("<Posterior curve ", x$label, ": ", paste(lengths(x$axes), collapse = " x "), " points>\n", sep = "")
  invisible(x)
}

#' @export
print.wfmm_value <- function(x, ...) {
  row <- as.data.frame(x)
  cat(sprintf("<%s: mean %.4g, 95%% interval %.4g to %.4g>\n", x$label, row$mean, row$lower, row$upper))
  invisible(x)
}

utils::globalVariables(".Generic")

#' @export
Ops.wfmm_posterior <- function(e1, e2) {
  if (!.Generic %in% c("+", "-", "*", "/", "^")) {
    fail(.Generic, " holds in some draws only. Use probability(), with above = or below = .")
  }
  if (missing(e2)) {
    return(if (.Generic == "-") -1 * e1 else e1)
  }
  posterior_of("arithmetic", list(.Generic, e1, e2))
}

#' @export
Math.wfmm_posterior <- function(x, ...) {
  require_no_dots(...)
  trigonometry <- c("sin", "cos", "tan", "tanh", "asin", "acos", "atan", "atanh")
  if (!.Generic %in% c("abs", "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", trigonometry)) {
    fail(.Generic, "() does not work on a posterior. Apply it to posterior::as_draws(x).")
  }
  posterior_of("function", list(.Generic, x))
}

#' @export
Summary.wfmm_curve <- function(..., na.rm = FALSE) { # nolint
  if (!.Generic %in% c("max", "min") || ...length() != 1) {
    fail("Only max() and min() of one curve are defined. For anything else, use posterior::as_draws(x).")
  }
  posterior_of("function", list(.Generic, ..1))
}
