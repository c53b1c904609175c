# As in Python: the palette of Okabe and Ito, which the colour blind can tell apart, and a dark red.
line_colours <- c("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#882255")

# The dashes change each time that the colours run out.
line_styles <- function(count, col) {
  col <- if (is.null(col)) line_colours else col
  list(col = rep_len(col, count), lty = (seq_len(count) - 1) %/% length(col) %% 4 + 1)
}

# Tints and not transparency, which some devices lack.
curve_colours <- function(col) {
  line <- c(col, line_colours)[1]
  region <- tint(line_colours[4], 0.25)
  list(line = line, interval = tint(line, 0.45), band = tint(line, 0.22), region = region)
}

tint <- function(col, share) {
  grDevices::rgb(t(255 - share * (255 - grDevices::col2rgb(col))), maxColorValue = 255)
}

# A `key` goes inside the panel, in room that is made for it above the curves.
draw_lines <- function(panel, col, given, key) {
  shown <- panel[c("mean", "interval", "band", "lines", "y_limits", "observed")]
  guides <- panel$null + c(if (isTRUE(panel$zero)) 0, c(-1, 1) * panel$delta)
  limits <- range(unlist(shown), guides, finite = TRUE)
  inches <- graphics::par("pin")
  columns <- key_columns(key, inches[1])
  lines <- if (NROW(key)) ceiling(nrow(key) / columns) + 1 else 0
  height <- max(0.5, 1 - lines * key_size * graphics::par("csi") / inches[2])
  limits[2] <- limits[1] + diff(limits) / height
  open_panel(panel, list(x = range(panel$x), y = limits, bty = "l"), given)
  if (panel$kind == "curve") draw_curve(panel, col, height) else draw_overlay(panel, col)
  graphics::box(bty = "l")
  draw_key(key, graphics::grconvertX(0.5, "npc"), graphics::grconvertY(1, "npc"), 1, columns)
}

# Regions are shaded up to this share of the panel's `height`.
draw_curve <- function(panel, col, height) {
  colours <- curve_colours(col)
  edges <- cell_edges(panel$x)
  y <- graphics::grconvertY(c(0, height), "npc")
  for (run in runs(panel$flagged)) {
    ends <- edges[range(run) + 0:1]
    graphics::rect(ends[1], y[1], ends[2], y[2], col = colours$region, border = colours$region)
  }
  ribbon(panel$x, panel$band, colours$band)
  ribbon(panel$x, panel$interval, colours$interval)
  graphics::abline(h = if (panel$zero) panel$null, col = "grey40")
  graphics::abline(h = panel$null + c(-1, 1) * panel$delta, col = "grey40", lty = 2)
  graphics::lines(panel$x, panel$mean, col = colours$line, lwd = 1.5)
  if (length(panel$observed)) {
    graphics::lines(panel$x, panel$observed, lwd = 1.5)
  }
}

# Each line is its values, and then perhaps its limits.
draw_overlay <- function(panel, col) {
  styles <- line_styles(length(panel$lines), col)
  for (n in seq_along(panel$lines)) {
    ribbon(panel$x, panel$lines[[n]][[2]], grDevices::adjustcolor(styles$col[n], 0.25))
  }
  for (n in seq_along(panel$lines)) {
    width <- if (panel$kind == "chains") 0.5 else 1.5
    graphics::lines(panel$x, panel$lines[[n]][[1]], col = styles$col[n], lty = styles$lty[n], lwd = width)
  }
}

ribbon <- function(x, limits, colour) {
  for (run in if (length(limits)) runs(is.finite(limits[[1]]))) {
    y <- c(limits[[1]][run], rev(limits[[2]][run]))
    graphics::polygon(x[c(run, rev(run))], y, col = colour, border = NA)
  }
}

# The indices of each stretch that is TRUE.
runs <- function(marked) {
  index <- which(as.logical(marked))
  split(index, index - seq_along(index))
}
