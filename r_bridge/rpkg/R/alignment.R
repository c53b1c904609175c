#' Align curves in time
#'
#' Curves whose features come at different times average to a blur. `register()` lines them up.
#' `wfmm(..., align = TRUE)` does so before it fits, so that its effects are of height alone, and `timing()`
#' is then the fit of the displacements, in which a positive effect is a delay.
#'
#' `align` may also be `"shift"`, or the `warps` of `register()`, such as those from landmarks.
#'
#' @param curves A matrix with a row for each curve; or an array (curve, channel, point), whose channels
#'   share one warp.
#' @param grid The increasing positions of the points; by default, they count from 1.
#' @param method `"elastic"` stretches each curve smoothly between its fixed ends. `"shift"` slides it whole.
#' @param landmarks The positions of the same events on each curve, with a row for each curve. In the place
#'   of a `method`, each event is brought to its mean position.
#' @param fit A fit that was made with `align`.
#' @param x The result of `register()`.
#' @param channel The number of the channel to draw.
#' @param ... The arguments of [matplot()].
#' @return `register()` gives a list of the aligned `curves`, their mean as `template`, and the `warps`. Row i
#'   of those is where on curve i each aligned point lies. `timing()` gives a fit.
#' @examples
#' set.seed(1)
#' time <- seq(0, 1, length.out = 51)
#' d <- data.frame(late = rep(c(FALSE, TRUE), 10))
#' d$y <- exp(-(outer(rnorm(20, 0.45 + 0.1 * d$late, 0.03), time, "-") / 0.1)^2) + rnorm(20 * 51, sd = 0.02)
#' plot(register(d$y, time))
#' fit <- wfmm(y ~ late, d, grid = time, align = TRUE, chains = 2, seed = 1)
#' test_term(timing(fit), "late")
#' @export
register <- function(curves, grid = NULL, method = c("elastic", "shift"), landmarks = NULL) {
  curves <- as_numbers(curves)
  if (is.null(grid)) {
    grid <- seq_len(utils::tail(dim(as.array(curves)), 1))
  }
  found <- ask("register", list(curves, grid, match.arg(method)), list(landmarks = as_numbers(landmarks)))
  dimnames(found$curves) <- dimnames(curves)
  as_result(c(found, list(original = curves)), "wfmm_registration")
}

#' @rdname register
#' @export
plot.wfmm_registration <- function(x, channel = 1, ...) {
  of_channel <- function(values) if (is.matrix(values)) values else values[, channel, ]
  shown <- list(
    `as given` = of_channel(x$original), aligned = of_channel(x$curves), timing = sweep(x$warps, 2, x$grid)
  )
  old <- split_page(3, NULL, NULL)
  on.exit(graphics::par(old))
  for (title in names(shown)) {
    defaults <- list(
      x = x$grid, y = t(shown[[title]]), type = "l", lty = 1, col = "grey70", bty = "l", main = title,
      font.main = 1, xlab = "position", ylab = if (title == "timing") "delay" else "value"
    )
    do.call(graphics::matplot, utils::modifyList(defaults, list(...)))
    graphics::lines(x$grid, colMeans(shown[[title]], na.rm = TRUE), col = line_colours[1], lwd = 2)
  }
  invisible(x)
}

#' @rdname register
#' @export
timing <- function(fit) {
  displacements <- ask("hand_over", list(new_step("timing", list(require_fit(fit)))))
  for (name in c("row_names", "rows", "subset", "computed")) {
    displacements[[name]] <- fit[[name]]
  }
  displacements
}
