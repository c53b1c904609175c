draw_map <- function(panel, col, given, key) {
  x <- cell_edges(panel$x)
  y <- cell_edges(panel$y)
  limits <- unlist(panel$limits)
  colours <- scale_colours(limits, col)
  old <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 0, 0, 5.5)))
  on.exit(graphics::par(old))
  if (panel$square) {
    shrink_to(diff(range(x)) / diff(range(y)))
  }
  frame <- list(
    x = range(x), y = range(y), ylim = sort(range(y), panel$downward), xaxs = "i", yaxs = "i",
    xaxt = if (length(panel$column_names)) "n" else "s", yaxt = if (length(panel$row_names)) "n" else "s"
  )
  open_panel(panel, frame, given)
  graphics::rect(min(x), min(y), max(x), max(y), col = "#DDDDDD", border = NA) # shows outside a mask
  even <- function(edges) isTRUE(all.equal(diff(edges), rep(diff(edges)[1], length(edges) - 1)))
  raster <- even(x) && even(y) && identical(grDevices::dev.capabilities()$rasterImage, "yes")
  graphics::image(x, y, t(panel$values), zlim = limits, col = colours, add = TRUE, useRaster = raster)
  graphics::box()
  if (any(panel$flagged)) {
    outline(x, y, panel$flagged, length(panel$row_names) > 0)
  }
  name_blocks(1, panel$x, panel$column_names)
  name_blocks(2, panel$y, panel$row_names)
  colour_key(limits, colours, panel$quantity)
  graphics::mtext(c(key$label, "")[1], line = 0.2, cex = key_size * graphics::par("cex"))
}

scale_colours <- function(limits, col) {
  if (length(col)) {
    return(grDevices::colorRampPalette(c(if (length(col) == 1) "white", col))(101))
  }
  signed <- limits[1] < 0 && limits[2] > 0
  grDevices::hcl.colors(101, if (signed) "RdBu" else "viridis", rev = signed)
}

# Widen the margins until the panel has this ratio of width to height.
shrink_to <- function(ratio) {
  inches <- graphics::par("pin")
  spare <- pmax(inches - c(inches[2] * ratio, inches[1] / ratio), 0)
  graphics::par(mai = graphics::par("mai") + spare[c(2, 1, 2, 1)] / 2)
}

name_blocks <- function(side, positions, labels) {
  if (length(labels)) {
    size <- max(0.35, min(1, graphics::par("pin")[side] / length(labels) / graphics::par("csi") * 1.2))
    middles <- colMeans(matrix(positions, ncol = length(labels)))
    upright <- if (length(labels) > 4) 2 else 1
    graphics::axis(side, middles, labels, las = upright, cex.axis = size, tcl = -0.2, gap.axis = 0)
  }
}

# Draw each side of a cell that parts a flagged one from one that is not; or `by_row`, from another row.
outline <- function(x, y, flagged, by_row) {
  parts <- if (by_row) `|` else xor
  across <- which(parts(rbind(FALSE, flagged), rbind(flagged, FALSE)), arr.ind = TRUE)
  down <- which(xor(cbind(FALSE, flagged), cbind(flagged, FALSE)), arr.ind = TRUE)
  for (white in c(TRUE, FALSE)) { # one of the two shows on any colour
    graphics::segments(
      x[c(across[, 2], down[, 2])], y[c(across[, 1], down[, 1])],
      x[c(across[, 2] + 1, down[, 2])], y[c(across[, 1], down[, 1] + 1)],
      col = if (white) "white" else "black", lwd = if (white) 2.5 else 1
    )
  }
}

# In the margin, so that it works in any layout of panels.
colour_key <- function(limits, colours, quantity) {
  inches <- graphics::grconvertX(1, "npc", "inches") + graphics::par("csi") * c(0.5, 1.3)
  x <- graphics::grconvertX(inches, "inches")
  y <- graphics::grconvertY(seq(0, 1, length.out = length(colours) + 1), "npc")
  graphics::rect(x[1], y[-length(y)], x[2], y[-1], col = colours, border = colours, xpd = NA)
  ticks <- pretty(limits)
  ticks <- ticks[ticks >= limits[1] & ticks <= limits[2]]
  heights <- graphics::grconvertY((ticks - limits[1]) / diff(limits), "npc")
  graphics::text(x[2], heights, format(ticks, trim = TRUE), pos = 4, offset = 0.3, cex = key_size, xpd = NA)
  graphics::mtext(quantity, side = 4, line = 4, cex = key_size * graphics::par("cex"))
}
