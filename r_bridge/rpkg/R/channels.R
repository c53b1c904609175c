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
  axis_names <- if (isTRUE(place %in% seq_along(labels))) labels[[place]]
  if (is.null(axis_names)) {
    return(list(channels = channels, axis = axis))
  }
  list(channels = as.list(agreeing_names(axis_names, channels)), axis = place)
}

# The one axis whose dimnames are the channels: by their names, or else as they are words.
labelled_axis <- function(labels, channels) {
  fits <- function(axis_names) {
    are_words <- anyNA(suppressWarnings(as.numeric(axis_names)))
    if (is.character(channels)) setequal(axis_names, channels) else are_words
  }
  axes <- which(vapply(labels, fits, NA))
  if (length(axes) == 1) axes else if (isTRUE(channels)) 1
}

agreeing_names <- function(axis_names, channels) {
  if (is.null(channels) || isTRUE(channels)) {
    return(axis_names)
  }
  if (setequal(axis_names, channels) && !identical(axis_names, as.character(channels))) {
    order <- toString(axis_names)
    fail("The array has its channels in the order ", order, ". Use channels = TRUE, or reorder it.")
  }
  channels
}
