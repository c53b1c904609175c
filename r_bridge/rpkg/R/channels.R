#' Curves with several channels
#'
#' A fit has channels, such as joints or electrodes, if its formula starts with `cbind(a, b) ~`, or if
#' [wfmm()] is given `channels`. Each has its own units and shrinkage. Bands, [regions()] and [test_term()]
#' hold over all channels at once, and name them.
#'
#' @param x A posterior curve; for `channel_names()`, also a fit.
#' @param name The name of one channel.
#' @return `channel()` gives that channel's posterior curve. Its draws pair up with those of the others, so
#'   sums and differences are right, and its band is for this channel alone. `channel_names()` gives the
#'   names, or `NULL` if there are no channels.
#' @examples
#' set.seed(1)
#' d <- data.frame(group = rep(c("a", "b"), 15))
#' d$hip <- matrix(rnorm(30 * 32), 30)
#' d$knee <- d$hip + matrix(rnorm(30 * 32), 30) + 3 * (d$group == "b")
#' fit <- wfmm(cbind(hip, knee) ~ group, d, chains = 2, seed = 1)
#' test_term(fit, "group")
#' gap <- effect(fit, "group")
#' average(channel(gap, "knee") - channel(gap, "hip"))
#' plot(gap)
#' @export
channel <- function(x, name) {
  posterior_of("channel", list(x, name))
}

#' @rdname channel
#' @export
channel_names <- function(x) {
  unlist(Filter(is.character, x$axes), use.names = FALSE)
}

# The worker sees no dimnames of an array, so channels are matched to them here.
named_channels <- function(formula, data, channels, axis) {
  response <- tryCatch(as.character(str2lang(formula_text(formula))[[2]]), error = function(error) NULL)
  labels <- if (length(response) == 1 && is.list(data)) dimnames(data[[response]])[-1]
  wanted <- !isFALSE(channels) && length(c(channels, axis))
  if (!wanted || length(labels) < 2) {
    return(list(channels = channels, axis = axis))
  }
  place <- if (is.null(axis)) labelled_axis(labels, channels) else axis + (length(labels) + 1) * (axis < 0)
  own <- if (isTRUE(place %in% seq_along(labels))) labels[[place]]
  if (is.null(own)) {
    return(list(channels = channels, axis = axis))
  }
  list(channels = as.list(agreeing_names(own, channels)), axis = place)
}

# The one axis whose dimnames are the channels: by their names, or else as they are words.
labelled_axis <- function(labels, channels) {
  fits <- function(own) {
    if (is.character(channels)) setequal(own, channels) else anyNA(suppressWarnings(as.numeric(own)))
  }
  found <- which(vapply(labels, fits, NA))
  if (length(found) == 1) found else if (isTRUE(channels)) 1
}

agreeing_names <- function(own, channels) {
  if (is.null(channels) || isTRUE(channels)) {
    return(own)
  }
  if (setequal(own, channels) && !identical(own, as.character(channels))) {
    fail("The array has its channels in the order ", toString(own), ". Use channels = TRUE, or reorder it.")
  }
  channels
}

draw_channels <- function(figure, delta, plane, ...) {
  along <- figure$channel_axis
  labels <- figure$axes[[along]]
  if (length(figure$axes) == 2 && length(labels) > 12) {
    return(draw_channel_map(figure, ...))
  }
  old <- graphics::par(c("mfrow", "cex", "mar", "mgp"))
  on.exit(graphics::par(old))
  graphics::par(mfrow = grDevices::n2mfrow(min(length(labels), 12)))
  graphics::par(mar = c(3.5, 3.5, 2.5, 1), mgp = c(2.2, 0.7, 0))
  for (number in seq_along(labels)) {
    slice <- function(values) {
      if (length(values)) drop(array(values[slice.index(values, along) == number], dim(values)[-along]))
    }
    one <- list(
      mean = slice(figure$mean), flagged = slice(figure$flagged), axes = figure$axes[-along],
      interval = lapply(figure$interval, slice), band = lapply(figure$band, slice),
      label = paste(figure$label, "in", labels[number])
    )
    if (length(one$axes) == 1) draw_curve(one, delta, ...) else draw_image(take_plane(one, plane), ...)
  }
}

# A row for each channel. Channels of very different sizes are each divided by their typical sd.
draw_channel_map <- function(figure, ...) {
  along <- figure$channel_axis
  labels <- figure$axes[[along]]
  rows <- function(values) if (along == 1 || is.null(values)) values else t(values)
  typical <- apply(rows(figure$sd), 1, function(own) stats::median(own[own > 0], na.rm = TRUE))
  alike <- max(typical, na.rm = TRUE) <= 30 * min(typical, na.rm = TRUE)
  map <- list(
    mean = rows(figure$mean) / if (alike) 1 else typical, flagged = rows(figure$flagged),
    axes = c(stats::setNames(list(seq_along(labels)), ""), figure$axes[-along]),
    label = paste0(figure$label, if (!alike) " / the channel's typical sd")
  )
  old <- graphics::par(mar = pmax(graphics::par("mar"), c(0, 0, 0, 4.5)))
  on.exit(graphics::par(old))
  draw_image(map, yaxt = "n", ...)
  size <- max(0.35, min(1, graphics::par("pin")[2] / length(labels) / graphics::par("csi") * 1.2))
  graphics::axis(2, seq_along(labels), labels, las = 1, cex.axis = size, tcl = -0.2, gap.axis = 0)
}
