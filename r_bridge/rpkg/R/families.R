likelihood_of_family <- function(family, likelihood) {
  if (is.null(family)) {
    return(likelihood)
  }
  if (!is.null(likelihood)) {
    fail("family and likelihood say the same thing. Give one of them.")
  }
  if (is.character(family)) {
    return(family)
  }
  family <- if (is.function(family)) tryCatch(family(), error = function(error) NULL) else family
  links <- c(gaussian = "identity", binomial = "logit", poisson = "log")
  if (!inherits(family, "family") || !identical(unname(links[family$family]), family$link)) {
    fail(
      "That family or link is not offered. Use gaussian(), binomial() or poisson() with its default link, ",
      "or family = \"negative_binomial\"."
    )
  }
  family$family
}

#' The dispersion of a negative binomial fit
#'
#' @param fit A fit with `likelihood = "negative_binomial"`.
#' @return A posterior curve of the dispersion, which is `1 / theta`: the variance of a count is
#'   `mean + dispersion * mean^2`.
#' @examples
#' d <- list(y = matrix(rnbinom(60 * 8, size = 2, mu = 5), 60))
#' mean(dispersion(wfmm(y ~ 1, d, family = "negative_binomial", chains = 2, seed = 1)))
#' @export
dispersion <- function(fit) {
  posterior_of("dispersion", list(fit))
}

# The effects that lie on the fit's own grid, and so can stand side by side.
curve_effects <- function(fit) {
  setdiff(require_fit(fit)$effects, fit$surfaces)
}
