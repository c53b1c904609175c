#' Predict and classify new curves
#'
#' `predict()` gives the curve to expect at new covariates. `log_density()` says how probable new curves are
#' under the fit, and `classify()` which level of a factor each has, by Bayes' rule.
#'
#' A level of a grouping factor that was fitted brings its random effect. One that was not, or is not
#' given, has the spread of a new subject.
#'
#' @param object,fit A fit.
#' @param newdata A data frame of covariates; for `log_density()` and `classify()`, with curves too.
#'   Without it, `predict()` gives the [fitted()] values.
#' @param interval `"confidence"` for limits of the subject's mean curve, or `"prediction"` for those of a
#'   new curve, with its residual.
#' @param level The probability of the limits.
#' @param simultaneous Whether the limits hold the whole curve at once, or each point on its own.
#' @param observed For a sparse fit, new observations, which inform the curves of their subjects.
#' @param residual Whether the limits are those of a new observation, or of the subject's curve.
#' @param by The name of the factor to predict.
#' @param prior The named probability of each level; by default, its share of the fitted curves.
#' @param curve,grid How to find the curves of `newdata`, as in [wfmm()].
#' @param ... Not used.
#' @param re.form As in lme4: `NULL` for all random effects, and `NA` or `~0` for none.
#' @return `predict()` gives rows by grid; with an `interval`, a list of `fit`, `lower` and `upper`.
#'   `predict_points()`, for sparse fits, gives a data frame for each row at its own time.
#'   `log_density()` gives the log predictive density of each curve, and `classify()` a data frame of
#'   probabilities.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' str(predict(fit, data.frame(diet = "fish"), interval = "prediction"))
#' classify(fit, simulate_crypts(seed = 2, rats = 2, crypts = 1, points = 32)[-1], by = "diet")
#' @importFrom stats predict
#' @export
predict.wfmm <- function(object, newdata = NULL, interval = c("none", "confidence", "prediction"),
                         level = 0.95, simultaneous = FALSE, observed = NULL, ..., re.form = NULL) { # nolint
  require_no_dots(...)
  interval <- match.arg(interval)
  random <- keeps_random_effects(re.form, interval, observed)
  if (is.null(newdata) && is.null(observed)) {
    if (interval != "none") {
      fail("An interval needs newdata, with a row for each curve to predict.")
    }
    return(fitted(object, random))
  }
  arguments <- list(object, new_data(object, newdata), interval, level, simultaneous)
  options <- list(observed = new_data(object, observed))
  parts <- ask(if (random) "predict" else "population", arguments, options)
  parts <- lapply(parts, by_grid, rownames(newdata), object$axes)
  if (interval == "none") parts$fit else parts
}

#' @rdname predict.wfmm
#' @export
predict_points <- function(fit, newdata, residual = TRUE, observed = NULL, level = 0.95) {
  options <- list(observed = new_data(fit, observed), level = level)
  ask("predict_points", list(fit, new_data(fit, newdata), residual), options)
}

#' @rdname predict.wfmm
#' @export
log_density <- function(fit, newdata, curve = NULL, grid = NULL) {
  ask("log_density", list(fit, new_data(fit, newdata)), list(curve = curve, grid = unname(grid)))
}

#' @rdname predict.wfmm
#' @export
classify <- function(fit, newdata, by, prior = NULL, curve = NULL, grid = NULL) {
  options <- list(prior = as_entries(prior), curve = curve, grid = unname(grid))
  require_variable(fit, by)
  probabilities <- ask("classify", list(fit, new_data(fit, newdata), by), options)
  message(attr(probabilities, "validation"))
  probabilities
}

keeps_random_effects <- function(form, interval, observed) {
  if (is.null(form)) {
    return(TRUE)
  }
  if (!identical(form, NA) && !(inherits(form, "formula") && identical(form[[length(form)]], 0))) {
    fail("re.form is NULL, NA or ~0. For a new level of one factor, leave its column out of newdata.")
  }
  if (interval == "prediction" || !is.null(observed)) {
    fail(
      "re.form = NA gives the population's mean. For a new subject's curve, leave out re.form, and leave ",
      "the grouping factor out of newdata."
    )
  }
  FALSE
}
