# The worker says what each panel shows. `rows` has the panels of each quantity: one, or one for each channel.
# `given` are the user's arguments for plot.default().
draw_rows <- function(rows, col, legend, given, title = NULL) {
  apart <- length(rows[[1]]) > 1 || length(rows[[1]][[1]]$row_names) > 0
  for (panels in if (apart) rows else list(unlist(rows, recursive = FALSE))) {
    for (page in split(panels, (seq_along(panels) - 1) %/% 12)) {
      draw_page(page, col, legend, given, title)
    }
  }
}

# One panel goes in the current place, with its key inside. Several share a page, with one key below.
draw_page <- function(panels, col, legend, given, title) {
  key <- if (legend) unique(do.call(rbind, lapply(panels, key_of, col)))
  alone <- length(panels) == 1
  if (!alone) {
    old <- split_page(length(panels), key, title)
    on.exit(graphics::par(old))
  } else if (!nzchar(panels[[1]]$title) && !is.null(title)) {
    panels[[1]]$title <- title
  }
  for (panel in panels) {
    draw <- if (panel$kind == "map") draw_map else draw_lines
    draw(panel, col, given, if (alone) key)
  }
  if (!alone) {
    draw_key(key, graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), 0, page_columns(key))
    graphics::mtext(c(title, "")[1], outer = TRUE, cex = graphics::par("cex") * 1.1)
  }
}

# Return the settings to put back.
split_page <- function(count, key, title) {
  columns <- if (count == 4) 2 else min(count, 3)
  old <- graphics::par(c("mfrow", "cex", "mar", "mgp", "oma"))
  graphics::par(mfrow = c(ceiling(count / columns), columns))
  below <- if (NROW(key)) ceiling(nrow(key) / page_columns(key)) + 1 else 0
  graphics::par(mar = c(3.5, 3.5, 2.5, 1), mgp = c(2.2, 0.7, 0), oma = c(below, 0, 1.5 * length(title), 0))
  old
}

open_panel <- function(panel, defaults, given) {
  labels <- list(main = panel$title, xlab = panel$x_label, ylab = panel$y_label, type = "n", font.main = 1)
  room <- 0.95 * graphics::par("fin")[1] - abs(diff(graphics::par("mai")[c(2, 4)]))
  labels$cex.main <- min(graphics::par("cex.main"), room / graphics::strwidth(panel$title, "inches"))
  do.call(graphics::plot.default, utils::modifyList(c(defaults, labels), given), TRUE)
}

# A row for each entry, which is a line, or a swatch if `lty` is 0.
key_entries <- function(label, col, lty = 0) {
  data.frame(label = label, col = col, lty = lty)
}

key_of <- function(panel, col) {
  if (panel$kind == "map") {
    return(if (any(panel$flagged)) key_entries(paste("outlined:", panel$finding), "black", 1))
  }
  if (panel$kind != "curve") {
    styles <- line_styles(length(panel$lines), col)
    return(key_entries(names(panel$lines), styles$col, styles$lty))
  }
  colours <- curve_colours(col)
  percent <- paste0(100 * panel$level, "%")
  rbind(
    key_entries("posterior mean", colours$line, 1),
    if (length(panel$interval)) key_entries(paste(percent, "pointwise"), colours$interval),
    key_entries(paste(percent, "simultaneous"), colours$band),
    if (length(panel$observed)) key_entries("observed", "black", 1),
    if (any(panel$flagged)) key_entries(panel$finding, colours$region)
  )
}

key_size <- 0.85

key_columns <- function(key, inches) {
  mark <- 4 * graphics::par("cin")[1] * graphics::par("cex")
  each <- mark + max(graphics::strwidth(key$label, "inches", key_size), 0)
  most <- max(1, floor(inches / each))
  ceiling(NROW(key) / ceiling(NROW(key) / most))
}

page_columns <- function(key) {
  key_columns(key, graphics::par("din")[1])
}

draw_key <- function(key, x, y, yjust, columns) {
  if (NROW(key)) {
    graphics::legend(
      x, y, paste0(key$label, "  "),
      col = key$col, lty = key$lty, lwd = 1.5, pch = ifelse(key$lty == 0, 15, NA), pt.cex = 1.8,
      seg.len = 1.5, cex = key_size, ncol = columns, xjust = 0.5, yjust = yjust, bty = "n", xpd = NA
    )
  }
}

cell_edges <- function(x) {
  steps <- if (length(x) > 1) diff(x) else 1
  c(x[1] - steps[1] / 2, x + c(steps, steps[length(steps)])[seq_along(x)] / 2)
}
