#' Peaks, windows, slopes and other features of a posterior curve
#'
#' `peak()` gives the height and position of the highest or lowest point of a stretch. `window()` is a part
#' of the curve, whose band allows for that part alone. `derivative()` is its slope, by central differences.
#'
#' `apply()` gives the posterior of any function of the curve. `max()` and `which.max()` are those of each
#' draw as it is. The largest value of a rough draw is too large, so report `peak()`, which smooths the draws
#' as far as their noise calls for and takes off the bias that remains.
#'
#' For anything but a posterior curve, `apply()`, `which.max()` and `which.min()` are those of base R.
#'
#' @param x,X A posterior curve.
#' @param start,end Positions in the grid's units; by default, the ends of the curve. For a window of an
#'   image, two opposite corners.
#' @param kind `"max"`, or `"min"` for a trough.
#' @param MARGIN Left out, as in `apply(curve, FUN = sum)`; or the function, as in `apply(curve, sum)`.
#' @param FUN A function of one draw, which has the shape of the curve. It returns a number, or numbers.
#' @param ... For `apply()`, further arguments of `FUN`.
#' @return `peak()` gives a list of two posterior values, `height` and `position`. `which.max()` gives the
#'   index of a point, counted from 1, as a posterior value. `apply()` gives a posterior value or curve.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' groups <- means(fit, ~ diet)
#' peak(groups$fish)$height - peak(groups$corn)$height
#' regions(window(effect(fit, "diet"), 20, 32))
#' apply(derivative(groups$fish), function(slope) mean(slope > 0))
#' @export
peak <- function(x, start = NULL, end = NULL, kind = c("max", "min")) {
  posterior_parts(new_step("peak", list(x, start, end, match.arg(kind))), c("height", "position"))
}

# The named posteriors that one step gives, with any warning of that step given once.
posterior_parts <- function(step, names, class = NULL) {
  text <- ask("text", list(step))
  parts <- suppressWarnings(
    lapply(stats::setNames(nm = names), function(name) posterior_of("part", list(step, name))),
    classes = "wavefmm_warning"
  )
  structure(parts, step = step, text = text, class = c(class, "wfmm_parts"))
}

#' @export
print.wfmm_parts <- function(x, ...) {
  writeLines(attr(x, "text"))
  invisible(x)
}

#' @rdname peak
#' @importFrom stats window
#' @export
window.wfmm_curve <- function(x, start = NULL, end = NULL, ...) {
  require_no_dots(...)
  posterior_of("window", list(x, start, end))
}

#' @rdname peak
#' @export
derivative <- function(x) {
  posterior_of("derivative", list(x))
}

#' @rdname peak
#' @export
apply <- function(X, MARGIN, FUN, ...) { # nolint
  if (!inherits(X, "wfmm_curve")) {
    # The function is found here, since base R would look for its name in this frame.
    return(base::apply(X, MARGIN, match.fun(FUN), ...))
  }
  if (missing(MARGIN) == missing(FUN)) {
    fail("apply() takes each draw of a posterior curve whole, so it has no margin. Write apply(curve, f).")
  }
  given <- if (missing(FUN)) substitute(MARGIN) else substitute(FUN)
  each <- if (missing(FUN)) match.fun(MARGIN) else match.fun(FUN)
  by_draw(X, function(draw) each(draw, ...), if (is.name(given)) as.character(given) else "f")
}

#' @rdname peak
#' @export
which.max <- function(x) { # nolint
  if (inherits(x, "wfmm_curve")) by_draw(x, base::which.max, "which.max") else base::which.max(x)
}

#' @rdname peak
#' @export
which.min <- function(x) { # nolint
  if (inherits(x, "wfmm_curve")) by_draw(x, base::which.min, "which.min") else base::which.min(x)
}

# The worker runs no R code, so the draws come here, and the results go back.
by_draw <- function(curve, each, name) {
  draws <- ask("draws", list(curve))
  counts <- dim(draws)[1:2]
  shape <- dim(draws)[-(1:2)]
  dim(draws) <- c(prod(counts), prod(shape))
  results <- lapply(seq_len(nrow(draws)), function(row) {
    each(if (length(shape) > 1) array(draws[row, ], shape) else draws[row, ])
  })
  size <- unique(lengths(results))
  values <- unlist(results, use.names = FALSE)
  if (length(size) != 1 || !(is.numeric(values) || is.logical(values)) || !length(values)) {
    fail("The function must return a number, or the same count of numbers for every draw.")
  }
  result_shape <- if (size > 1) dim(as.array(results[[1]]))
  values <- array(t(matrix(as.numeric(values), size)), c(counts, result_shape))
  posterior_of("applied", list(curve, values, paste0(name, "(", curve$label, ")")))
}
