#' Marginal means, their differences, and tests of terms
#'
#' `means()` gives the mean curve of each level, with other factors averaged evenly and numbers at their
#' mean. `pairs()` gives every difference between two of them. `anova()` tests each term, averaged in the
#' same way. All are taken before shrinkage, so none depends on which level is the reference.
#'
#' The `summary()`, [regions()], `plot()` and `as.data.frame()` of means or pairs share one band, which holds
#' every curve at every point at once. A curve that is taken out with `[[` has its own band.
#'
#' Differences have a panel each. Means share one for each level of `by`, unless they are images.
#'
#' @param fit A fit.
#' @param x,object For `pairs()` and `anova()`, a fit. Otherwise, the result of `means()` or `pairs()`.
#' @param factor The name of a column, or several for each of their cells; by default, all factors. A formula
#'   such as `~ B | A` gives `by` too. As in emmeans, `pairwise ~ B` asks for all differences,
#'   `trt.vs.ctrl ~ B` for those from the first level, and `trt.vs.ctrlk ~ B` from the last. Only the
#'   differences are then given.
#' @param by The names of columns, within each level of which the means are taken.
#' @param at A named list with the value of other covariates; or for any of `factor` and `by`, the values
#'   to take.
#' @param type `"link"` for the scale of the model, which is the default. `"response"` undoes a link or a
#'   calculation such as `log(y)`. Pairs are then ratios or odds ratios, and are judged against 1.
#' @param reference A level, such as the control. Each other level is then compared with it alone.
#' @param level The probability of the band, or one less the error rate of the tests.
#' @inheritParams plot.wfmm
#' @param row.names,optional Not used.
#' @param ... For `plot()`, the arguments of [plot.default()].
#' @return `means()` and `pairs()` give a named list of posterior curves, of class `wfmm_family`. Its
#'   `summary()` has a row for each, with a `p_value` that allows for all of them. `anova()` gives a data
#'   frame with a row for each term.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet * time + (1 | rat), crypts, chains = 2, seed = 1)
#' anova(fit)
#' gaps <- pairs(fit, "diet", by = "time", at = list(time = c(0, 12)))
#' summary(gaps)
#' plot(gaps)
#' @export
means <- function(fit, factor = NULL, by = NULL, at = NULL, type = NULL, reference = NULL) {
  family_of("means", fit, factor, by, at, type, reference)
}

#' @rdname means
#' @importFrom graphics pairs
#' @export
pairs.wfmm <- function(x, factor = NULL, by = NULL, at = NULL, ..., type = NULL, reference = NULL) {
  require_no_dots(...)
  family_of("pairs", x, factor, by, at, type, reference)
}

#' @rdname means
#' @importFrom stats anova
#' @export
anova.wfmm <- function(object, ..., level = 0.95) {
  if (any(vapply(list(...), inherits, NA, "wfmm"))) {
    fail("anova() tests the terms of one fit. To compare fits, use wfmm_compare().")
  }
  require_no_dots(...)
  with_row_names(ask("anova", list(object, level)))
}

family_of <- function(kind, fit, factor, by, at, type = NULL, reference = NULL) {
  left <- left_of_comparison(factor)
  if (nzchar(left)) {
    kind <- "pairs"
  }
  if (kind == "means" && !is.null(reference)) {
    fail("Means have no reference. Use pairs(), or a formula such as trt.vs.ctrl ~ arm.")
  }
  if (inherits(factor, "formula")) {
    right <- factor[[length(factor)]]
    barred <- is.call(right) && identical(right[[1]], as.name("|"))
    by <- c(if (barred) all.vars(right[[3]]), by)
    factor <- all.vars(if (barred) right[[2]] else right)
  }
  require_variable(fit, c(factor, by, names(Filter(function(value) length(value) > 1, at))))
  held <- with_computed(fit, as.list(at))
  options <- list(at = if (length(held)) held, scale = type, reference = reference)
  if (startsWith(left, "trt") && is.null(reference)) {
    options$reference <- ask("end_level", list(fit, factor, by, options$at, left == "trt.vs.ctrlk"))
  }
  step <- new_step(kind, list(fit, factor, by), options)
  labels <- ask("labels", list(step))
  curves <- lapply(stats::setNames(nm = labels), function(label) {
    member <- list(label = label, axes = fit$axes, step = new_step("member", list(step, label)))
    structure(member, class = c("wfmm_curve", "wfmm_posterior"))
  })
  structure(curves, step = step, class = "wfmm_family")
}

# The comparison that the left of a formula asks for, as in emmeans; or "".
left_of_comparison <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) < 3) {
    return("")
  }
  left <- deparse1(formula[[2]])
  if (!left %in% c("pairwise", "tukey", "trt.vs.ctrl", "trt.vs.ctrl1", "trt.vs.ctrlk")) {
    fail("The left of the formula cannot be ", left, ". Use pairwise, trt.vs.ctrl or trt.vs.ctrlk, or none.")
  }
  left
}

with_row_names <- function(table) {
  data.frame(table[-1], row.names = table[[1]], check.names = FALSE)
}

#' @rdname means
#' @export
summary.wfmm_family <- function(object, level = 0.95, ...) {
  require_no_dots(...)
  with_row_names(ask("summary", list(object, level)))
}

#' @rdname means
#' @export
as.data.frame.wfmm_family <- function(x, row.names = NULL, optional = FALSE, ..., level = 0.95) { # nolint
  ask("to_frame", list(x, level))
}

#' @export
print.wfmm_family <- function(x, ...) {
  writeLines(ask("family_text", list(x)))
  invisible(x)
}

# R's default would write out the whole fit that each curve refers to.
#' @export
format.wfmm_family <- function(x, ...) {
  vapply(x, format, "")
}

#' @export
format.wfmm_posterior <- function(x, ...) {
  paste0("<", x$label, ">")
}

#' @export
pairs.wfmm_family <- function(x, ..., reference = NULL) {
  require_no_dots(...)
  step <- attr(x, "step")
  if (step$name != "means") {
    fail("These are pairs already. Subtract one from another, as in x[[1]] - x[[2]].")
  }
  given <- step$arguments
  family_of("pairs", given[[1]], given[[2]], given[[3]], step$options$at, step$options$scale, reference)
}

#' @rdname means
#' @export
plot.wfmm_family <- function(x, level = 0.95, plane = NULL, ..., col = NULL, legend = TRUE, null = NULL,
                             alternative = NULL, within = NULL) {
  options <- hypothesis_options(null, alternative, within)
  found <- ask("family_panels", list(x, level, checked_plane(plane, x[[1]]$axes)), options)
  draw_rows(found$rows, col, legend, list(...), found$title)
  invisible(x)
}

#' @exportS3Method emmeans::recover_data
recover_data.wfmm <- function(object, ...) { # nolint
  # emmeans raises any text that it is given here as its error.
  "emmeans takes numbers, and these effects are curves. Use means(fit, ~ B | A) or pairs(fit, ~ B | A)."
}
