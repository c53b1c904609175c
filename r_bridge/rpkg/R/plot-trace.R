#' Plot the chains
#'
#' @param fit A fit.
#' @param effects Names or numbers of effects, or any row names of [diagnostics()]; by default, all effects.
#' @param at A position in the grid's units; by default, where each is largest.
#' @param ... The arguments of [plot.default()].
#' @param col A colour for each chain.
#' @param legend Whether to name the chains.
#' @return A list with draws by chains for each panel, invisibly.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' plot_trace(fit, c("dietfish", "variance(rat)"))
#' @export
plot_trace <- function(fit, effects = NULL, at = NULL, ..., col = NULL, legend = TRUE) {
  traces <- ask("traces", list(fit, effect_names(fit, effects), at))
  rows <- lapply(names(traces), function(name) {
    chains <- traces[[name]]
    lines <- lapply(seq_len(ncol(chains)), function(n) list(chains[, n], NULL))
    names(lines) <- paste("chain", seq_along(lines))
    labels <- list(kind = "chains", title = name, x_label = "draw", y_label = "value")
    list(c(labels, list(x = seq_len(nrow(chains)), lines = lines)))
  })
  draw_rows(rows, col, legend, list(...))
  invisible(traces)
}
