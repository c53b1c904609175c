#' Plot effects and other posterior curves
#'
#' A curve shows its mean, its pointwise interval (darker) and its simultaneous band (lighter), with its
#' [regions()] shaded. An image shows its mean, with the regions outlined and the first row at the top.
#' Channels have a panel each, or if curves have more than 12, make one map; each effect then fills a page.
#'
#' @param x A fit, for a panel for each effect; or a posterior curve, which is drawn in the current panel
#'   and can be added to.
#' @param effects Names or numbers of effects; by default, all.
#' @inheritParams regions
#' @param level The probability of the interval and the band.
#' @param shade Whether to mark the regions.
#' @param plane For a volume, the number of an axis and a position along it; by default the middle of the
#'   last axis.
#' @param ... For a fit, the arguments for each curve. For a curve, those of [plot.default()], such as
#'   `main`, `xlab` and `xlim`.
#' @return `x`, invisibly.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet * time + (1 | rat), crypts, chains = 2, seed = 1)
#' plot(fit)
#' plot(effect(fit, "diet"), delta = 1, xlab = "depth", main = "Fish oil against corn oil")
#' @export
plot.wfmm <- function(x, effects = NULL, ...) {
  curves <- lapply(effect_names(x, effects), effect, fit = x)
  old <- split_page(if (length(channel_names(x))) 1 else length(curves)) # with channels, each fills a page
  on.exit(graphics::par(old))
  for (curve in curves) {
    plot(curve, ...)
  }
  invisible(x)
}

#' @rdname plot.wfmm
#' @export
plot.wfmm_curve <- function(x, level = 0.95, delta = NULL, fdr = NULL, shade = TRUE, plane = NULL, ...) {
  figure <- c(ask("figure", list(x, level, shade, delta, fdr)), list(label = x$label, axes = x$axes))
  names(figure$axes) <- figure$titles # with their units
  if (length(figure$channel_axis)) {
    draw_channels(figure, delta, plane, ...)
  } else if (length(x$axes) == 1) {
    draw_curve(figure, delta, ...)
  } else {
    draw_image(take_plane(figure, plane), ...)
  }
  invisible(x)
}

# The colours are tints of the blue and orange of Okabe and Ito, which the colour blind can tell apart.
draw_curve <- function(figure, delta, ...) {
  x <- figure$axes[[1]]
  open_panel(
    list(
      x = range(x), y = range(figure$band, figure$interval, finite = TRUE),
      main = figure$label, xlab = names(figure$axes), ylab = "posterior mean", bty = "l"
    ),
    ...
  )
  edges <- cell_edges(x)
  height <- graphics::grconvertY(0:1, "npc")
  for (run in runs(figure$flagged)) {
    ends <- edges[range(run) + 0:1]
    graphics::rect(ends[1], height[1], ends[2], height[2], col = "#F9E3B3", border = "#F9E3B3")
  }
  for (run in runs(is.finite(figure$mean))) {
    ribbon(x, figure$band, run, "#C7E0EE")
    ribbon(x, figure$interval, run, "#8CC0DC")
  }
  graphics::abline(h = 0, col = "grey40")
  graphics::abline(h = c(-1, 1) * delta, col = "grey40", lty = 3)
  graphics::lines(x, figure$mean, col = "#0072B2", lwd = 1.5)
  graphics::box(bty = "l")
}

# Return the settings to put back. One plot goes in the current panel, and so changes none.
split_page <- function(count) {
  if (count == 1) {
    return(list())
  }
  count <- min(count, 12) # more go on further pages
  columns <- if (count == 4) 2 else min(count, 3)
  old <- graphics::par(c("mfrow", "cex", "mar", "mgp"))
  graphics::par(mfrow = c(ceiling(count / columns), columns))
  graphics::par(mar = c(3.5, 3.5, 2.5, 1), mgp = c(2.2, 0.7, 0))
  old
}

open_panel <- function(defaults, ...) {
  do.call(graphics::plot.default, utils::modifyList(c(defaults, type = "n", font.main = 1), list(...)), TRUE)
}

ribbon <- function(x, limits, run, colour) {
  y <- c(limits[[1]][run], rev(limits[[2]][run]))
  graphics::polygon(x[c(run, rev(run))], y, col = colour, border = NA)
}

# The indices of each stretch that is TRUE.
runs <- function(marked) {
  index <- which(as.logical(marked))
  split(index, index - seq_along(index))
}

cell_edges <- function(x) {
  steps <- if (length(x) > 1) diff(x) else 1
  c(x[1] - steps[1] / 2, x + c(steps, steps[length(steps)])[seq_along(x)] / 2)
}
