#' Where an effect matters
#'
#' `regions()` lists the stretches where a curve is larger in size than `delta`, at a false discovery rate.
#' Without `delta`, it lists those where it differs from zero, and the `claim` that each makes.
#' `test_term()` asks whether
#' any effect of a term differs from zero anywhere, at single points or on average over windows of
#' several widths.
#'
#' @param x A posterior curve; a fit, for each of its effects in turn; or the result of [means()] or
#'   [pairs.wfmm()], under one band.
#' @param delta The least size that matters.
#' @param fdr The expected share of flagged points that are not beyond `delta`; by default 0.10.
#' @param level The probability of the simultaneous band.
#' @param rule With `delta`: "screened", the default, flags only points that also differ from zero, which
#'   keeps the rate at any `delta`. "posterior" is the rule of Zhu, Brown and Morris (2011).
#' @param null The value to judge against; by default zero, or 1 for the ratios of [pairs.wfmm()].
#' @param alternative `"greater"` or `"less"` looks on that side of the null alone, and so finds more there.
#' @param within For equivalence, a margin. Regions are then where the whole band is within it of the null.
#' @param fit A fit.
#' @param term The names of one or more terms of the formula.
#' @return `regions()` gives a data frame with the `start`, `end` and `peak` of each region, in the grid's
#'   units. For a curve with `delta`, its attributes hold the `threshold` and the error rates.
#'   `test_term()` gives a list with the `p_value`, `nonzero`, `simbas`, `regions` and their `width`. With
#'   channels, regions have a `channel`, and the test has a p value for each in `channels`.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + factor(time) + (1 | rat), crypts, chains = 2, seed = 1)
#' regions(effect(fit, "diet"), delta = 1, fdr = 0.05)
#' test_term(fit, "time")
#' @export
regions <- function(x, delta = NULL, fdr = NULL, level = 0.95, rule = NULL, null = NULL, alternative = NULL,
                    within = NULL) {
  options <- c(list(rule = rule), hypothesis_options(null, alternative, within))
  ask("regions", list(x, delta, fdr, level), options)
}

hypothesis_options <- function(null, alternative, within) {
  list(null = null, alternative = if (!identical(alternative, "two.sided")) alternative, within = within)
}

#' @rdname regions
#' @export
test_term <- function(fit, term, level = 0.95) {
  as_result(ask("test", list(fit, term, level)))
}
