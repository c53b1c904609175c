#' Plot the chains
#'
#' @param fit A fit.
#' @param effects Names or numbers of effects, or any row names of [diagnostics()]; by default, all effects.
#' @param at A position in the grid's units; by default, where each is largest.
#' @param ... The arguments of [plot.default()].
#' @return A list with draws by chains for each panel, invisibly.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' plot_trace(fit, c("dietfish", "variance(rat)"))
#' @export
plot_trace <- function(fit, effects = NULL, at = NULL, ...) {
  traces <- ask("traces", list(fit, effect_names(fit, effects), at))
  old <- split_page(length(traces))
  on.exit(graphics::par(old))
  colours <- grDevices::adjustcolor(c("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"), 0.7)
  for (name in names(traces)) {
    chains <- traces[[name]]
    panel <- list(x = c(1, nrow(chains)), y = range(chains), main = name, xlab = "draw", ylab = "value")
    open_panel(c(panel, bty = "l"), ...)
    graphics::matlines(chains, lty = 1, lwd = 0.6, col = colours)
  }
  invisible(traces)
}
