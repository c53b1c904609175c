#' Plot effects and other posterior curves
#'
#' A curve shows its mean, its pointwise interval (darker) and its simultaneous band (lighter), with its
#' [regions()] shaded and zero on the axis. Intercepts, means and variances are shaded only for a `delta`.
#' An image shows its mean, with the regions outlined and the first row at the top. So does the surface of an
#' `ff()` or `s()` term, with its covariate running upward. Channels have a panel each, or if curves have more
#' than 12, make one map; each effect then fills a page.
#'
#' @param x A fit, for a panel for each effect; or a posterior curve, which is drawn in the current panel
#'   and can be added to.
#' @param effects Names or numbers of effects; by default, all.
#' @inheritParams regions
#' @param level The probability of the interval and the band.
#' @param shade Whether to mark the regions.
#' @param plane For a volume, the number of an axis and a position along it; by default the middle of the
#'   last axis.
#' @param col The colour of a curve and its bands; one for each of several lines; or for an image, the
#'   colours of its scale, from low to high.
#' @param legend Whether to say what the lines and shades are.
#' @param ... For a fit, the arguments for each curve. For a curve, those of [plot.default()], such as
#'   `main`, `xlab` and `xlim`.
#' @return `x`, invisibly.
#' @seealso [plot_surface()], [plot_trace()]
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet * time + (1 | rat), crypts, chains = 2, seed = 1)
#' plot(fit)
#' plot(effect(fit, "diet"), delta = 1, col = "purple", xlab = "depth", main = "Fish oil against corn oil")
#' @export
plot.wfmm <- function(x, effects = NULL, ...) {
  plot_curves(lapply(effect_names(x, effects), effect, fit = x), "effect", ...)
  invisible(x)
}

#' @rdname plot.wfmm
#' @export
plot.wfmm_curve <- function(x, level = 0.95, delta = NULL, fdr = NULL, shade = TRUE, plane = NULL, ...,
                            col = NULL, legend = TRUE, null = NULL, alternative = NULL, within = NULL) {
  plot_curves(
    list(x), "value", level, delta, fdr, shade, plane, ...,
    col = col, legend = legend, null = null, alternative = alternative, within = within
  )
  invisible(x)
}

plot_curves <- function(curves, quantity, level = NULL, delta = NULL, fdr = NULL, shade = NULL, plane = NULL,
                        ..., col = NULL, legend = TRUE, null = NULL, alternative = NULL, within = NULL) {
  plane <- checked_plane(plane, curves[[1]]$axes)
  options <- list(level = level, delta = delta, fdr = fdr, shade = shade, plane = plane)
  options <- c(options, hypothesis_options(null, alternative, within))
  draw_rows(ask("curve_panels", list(curves, quantity), options), col, legend, list(...))
}

#' Plot a correlation or covariance surface
#'
#' Draws the posterior mean between each pair of positions. Channels have a block each.
#'
#' @inheritParams covariance_surface
#' @param term `"residual"`, or a grouping factor. By default it is the residuals, or if the model has no
#'   surface for them, the first grouping factor.
#' @param kind Which of the two to draw.
#' @param col The colours of the scale, from low to high.
#' @param ... The arguments of [plot.default()].
#' @return The matrix that was drawn, invisibly.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' plot_surface(fit, "rat")
#' @export
plot_surface <- function(fit, term = NULL, kind = c("correlation", "covariance"), column = NULL,
                         stratum = NULL, window = NULL, ..., col = NULL) {
  panel <- ask("surface_panel", list(require_fit(fit), term, match.arg(kind), column, stratum, window))
  draw_rows(list(list(panel)), col, FALSE, list(...))
  invisible(panel$values)
}

# Only a volume has planes.
checked_plane <- function(plane, axes) {
  axes <- Filter(is.numeric, axes)
  if (is.null(plane) || length(axes) != 3) {
    return(NULL)
  }
  valid <- is.numeric(plane) && length(plane) == 2 && plane[1] %in% 1:3
  if (!valid || !isTRUE(findInterval(plane[2], range(axes[[plane[1]]]), rightmost.closed = TRUE) == 1)) {
    fail("plane is the number of an axis (1, 2 or 3) and a position on its grid, as in c(3, 10).")
  }
  plane
}
