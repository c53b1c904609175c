#' Summarise a fit
#'
#' `summary()` says whether and where each effect differs from zero, how large it is, and whether the
#' chains agree. `as.data.frame()` has a row for each effect and point.
#'
#' @param object,x A fit.
#' @param level The probability of the intervals and bands.
#' @param row.names,optional Not used.
#' @param ... For `update()`, the arguments of [wfmm()] to change.
#' @param formula. Changes to the formula, as in [update.formula()].
#' @param evaluate Whether to fit the new model, or return its call.
#' @return `summary()` gives a list with the data frames `effects`, `terms`, `variation` and `regions`,
#'   and `notes`. `regions` has every region, where the printed findings name only the widest. If factors
#'   interact, `anova` has the test of each term, which is printed first. The data
#'   frame of a fit has the `mean`, `sd`, pointwise interval and simultaneous band.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' summary(fit)$effects
#' head(as.data.frame(fit))
#' @export
summary.wfmm <- function(object, level = 0.95, ...) {
  require_no_dots(...)
  as_result(ask("summary", list(object, level)), "summary.wfmm")
}

#' @rdname summary.wfmm
#' @export
as.data.frame.wfmm <- function(x, row.names = NULL, optional = FALSE, ..., level = 0.95) { # nolint
  ask("to_frame", list(x, level))
}

#' @rdname summary.wfmm
#' @importFrom stats update
#' @export
update.wfmm <- function(object, formula., ..., evaluate = TRUE) { # nolint
  if (is.null(object$call)) {
    fail("This fit was not made in R, so there is no call to update. Fit the new model with wfmm().")
  }
  call <- as.list(object$call)
  if (!missing(formula.)) {
    call$formula <- stats::update.formula(stats::formula(object), formula.)
    environment(call$formula) <- parent.frame()
  }
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (length(changes) && (is.null(names(changes)) || !all(nzchar(names(changes))))) {
    fail("Name each argument to change, as in likelihood = \"neg\".")
  }
  call[names(changes)] <- changes
  if (evaluate) eval(as.call(call), parent.frame()) else as.call(call)
}

#' @export
print.wfmm <- function(x, ...) {
  run <- x$settings
  draws <- if (identical(x$method, "direct")) {
    sprintf("Direct fit with %d independent draws", run$chains * run$draws)
  } else {
    sprintf("%d %s of %d draws", run$chains, ngettext(run$chains, "chain", "chains"), run$draws)
  }
  writeLines(c(
    paste("Functional mixed model:", x$description[1]), x$description[2],
    c(x$in_words, x$description[3])[1], # a fit from the first release has only the second
    sprintf("%s, seed %.0f", draws, run$seed),
    strwrap(paste("Effects:", toString(x$effects)), exdent = 2)
  ))
  invisible(x)
}

#' @importFrom stats formula
#' @export
formula.wfmm <- function(x, ...) {
  text <- c(x$written, x$computed$formula, x$formula)[1]
  parsed <- tryCatch(str2lang(text), error = function(error) NULL)
  if (!is.call(parsed) || !identical(parsed[[1]], as.name("~"))) {
    fail("This fit has no formula that R can read.")
  }
  structure(parsed, class = "formula", .Environment = globalenv())
}

#' @importFrom stats nobs
#' @export
nobs.wfmm <- function(object, ...) {
  length(object$rows)
}

# A list of results, which prints as the worker wrote it.
as_result <- function(x, class = NULL) {
  structure(x, class = c(class, "wfmm_result"))
}

#' @export
print.wfmm_result <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}
