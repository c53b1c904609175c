# Reduce a volume to the image nearest to a position along one axis.
take_plane <- function(figure, plane) {
  axes <- figure$axes
  if (length(axes) == 2) {
    return(figure)
  }
  if (length(axes) > 3) {
    fail("Only curves, images and volumes can be drawn. Take a slice of mean(x), and use image().")
  }
  if (is.null(plane)) {
    plane <- c(3, axes[[3]][length(axes[[3]]) %/% 2 + 1])
  }
  require_plane(plane, axes)
  index <- which.min(abs(axes[[plane[1]]] - plane[2]))
  slice <- function(values) {
    if (length(values)) array(values[slice.index(values, plane[1]) == index], dim(values)[-plane[1]])
  }
  list(
    mean = slice(figure$mean), flagged = slice(figure$flagged), axes = axes[-plane[1]],
    label = sprintf("%s, %s = %g", figure$label, names(axes)[plane[1]], axes[[plane[1]]][index])
  )
}

require_plane <- function(plane, axes) {
  valid <- is.numeric(plane) && length(plane) == 2 && plane[1] %in% 1:3
  if (!valid || !isTRUE(findInterval(plane[2], range(axes[[plane[1]]]), rightmost.closed = TRUE) == 1)) {
    fail("plane is the number of an axis (1, 2 or 3) and a position on its grid, as in c(3, 10).")
  }
}

draw_image <- function(figure, ...) {
  x <- cell_edges(figure$axes[[2]])
  y <- cell_edges(figure$axes[[1]])
  values <- figure$mean[is.finite(figure$mean)]
  signed <- !length(values) || min(values) <= 0 || diff(range(values)) == 0
  limits <- if (signed) c(-1, 1) * max(abs(values), .Machine$double.xmin) else range(values)
  colours <- grDevices::hcl.colors(101, if (signed) "Blue-Red 3" else "viridis")
  old <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 0, 0, 4.5)))
  on.exit(graphics::par(old))
  open_panel(
    list(
      x = range(x), y = range(y), ylim = rev(range(y)), xaxs = "i", yaxs = "i",
      main = figure$label, xlab = names(figure$axes)[2], ylab = names(figure$axes)[1]
    ),
    ...
  )
  graphics::rect(min(x), min(y), max(x), max(y), col = "grey75", border = NA) # shows outside a mask
  graphics::image(x, y, t(figure$mean), zlim = limits, col = colours, add = TRUE)
  if (any(figure$flagged)) {
    outline(x, y, figure$flagged)
  }
  graphics::box()
  colour_key(limits, colours)
}

# Draw each side of a pixel that parts a flagged one from one that is not.
outline <- function(x, y, flagged) {
  across <- which(rbind(FALSE, flagged) != rbind(flagged, FALSE), arr.ind = TRUE)
  graphics::segments(x[across[, 2]], y[across[, 1]], x[across[, 2] + 1], y[across[, 1]])
  down <- which(cbind(FALSE, flagged) != cbind(flagged, FALSE), arr.ind = TRUE)
  graphics::segments(x[down[, 2]], y[down[, 1]], x[down[, 2]], y[down[, 1] + 1])
}

# In the margin, so that it works in any layout of panels.
colour_key <- function(limits, colours) {
  inches <- graphics::grconvertX(1, "npc", "inches") + graphics::par("csi") * c(0.5, 1.3)
  x <- graphics::grconvertX(inches, "inches")
  y <- graphics::grconvertY(seq(0, 1, length.out = length(colours) + 1), "npc")
  graphics::rect(x[1], y[-length(y)], x[2], y[-1], col = colours, border = colours, xpd = NA)
  ticks <- pretty(limits)
  ticks <- ticks[ticks >= limits[1] & ticks <= limits[2]]
  heights <- graphics::grconvertY((ticks - limits[1]) / diff(limits), "npc")
  graphics::text(x[2], heights, format(ticks), pos = 4, offset = 0.3, cex = 0.85, xpd = NA)
}
