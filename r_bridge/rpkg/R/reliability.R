#' Test-retest reliability
#'
#' How well one curve tells subjects apart, and how large a change in one subject is more than error.
#'
#' A term that is constant within subjects, such as their site, counts as a difference between them. All
#' others, such as sessions and raters, count as error. The fixed effects count as neither.
#'
#' @param fit A fit.
#' @param subject The grouping factor whose levels were measured more than once.
#' @param window `c(start, end)`, for the reliability of the average over that stretch; for an image, a list
#'   of two corners. By default, it is that of each point.
#' @param x The result of `reliability()`.
#' @inheritParams plot.wfmm
#' @param ... The arguments of [plot.default()].
#' @return A list of three posterior curves, or with a `window` of three values: the intraclass correlation
#'   `icc`, the standard error of measurement `sem`, and the least `detectable_change`, which error alone
#'   passes in 5% of retests.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' plot(reliability(fit, "rat"))
#' reliability(fit, "rat", window = c(20, 30))
#' @export
reliability <- function(fit, subject, window = NULL) {
  step <- new_step("reliability", list(fit, subject, window))
  posterior_parts(step, c("icc", "sem", "detectable_change"), "wfmm_reliability")
}

#' @rdname reliability
#' @export
plot.wfmm_reliability <- function(x, level = 0.95, ..., col = NULL, legend = TRUE) {
  draw_rows(ask("reliability_panels", list(attr(x, "step"), level)), col, legend, list(...))
  invisible(x)
}
