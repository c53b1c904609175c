#' Draws for the posterior package
#'
#' These methods make `posterior::as_draws()`, and so `as_draws_df()`, `as_draws_rvars()` and
#' `summarise_draws()`, work on a fit, a posterior curve or a posterior value. The draws of a dense fit are
#' reordered to carry the dependence along the curve, so judge convergence with [diagnostics()].
#'
#' @param x A fit, posterior curve or posterior value.
#' @param effects Names or numbers of effects; by default, all.
#' @param ... Not used.
#' @return A `draws_array`. Its variables are named like `b_dietfish[12]` for a fit, `curve[12]` for a
#'   curve, and `value`. The index counts the points of the grid, along each axis of an image.
#' @examples
#' if (requireNamespace("posterior", quietly = TRUE)) {
#'   crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#'   fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#'   posterior::summarise_draws(posterior::as_draws(fit, effects = "diet"))
#' }
#' @exportS3Method posterior::as_draws
as_draws.wfmm <- function(x, effects = NULL, ...) { # nolint
  require_no_dots(...)
  curves <- lapply(if (is.null(effects)) curve_effects(x) else effect_names(x, effects), effect, fit = x)
  if (length(unique(lapply(curves, `[[`, "axes"))) > 1) {
    fail("A surface has a grid of its own. Take its draws alone.")
  }
  variables <- make.unique(paste0("b_", sub("^\\(Intercept\\)$", "Intercept", lm_names(x$effects))))
  draws_of(curves, variables[match(vapply(curves, `[[`, "", "label"), x$effects)])
}

#' @rdname as_draws.wfmm
#' @exportS3Method posterior::as_draws
as_draws.wfmm_posterior <- function(x, ...) { # nolint
  require_no_dots(...)
  draws_of(list(x), if (length(x$axes)) "curve" else "value")
}

draws_of <- function(posteriors, variables) {
  parts <- lapply(posteriors, function(one) ask("draws", list(one)))
  axes <- unname(posteriors[[1]]$axes)
  if (length(axes)) {
    index <- do.call(paste, c(expand.grid(lapply(axes, seq_along)), sep = ","))
    variables <- paste0(rep(variables, each = length(index)), "[", index, "]")
  }
  shape <- c(dim(parts[[1]])[1:2], length(variables))
  posterior::as_draws_array(array(unlist(parts), shape, list(NULL, NULL, variables)))
}
