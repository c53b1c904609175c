#' The power of a planned study
#'
#' The chance that [test_term()] finds a term in a new study, with this fit as its pilot. Each study is
#' simulated with the pilot's design, variances and correlations along the curve, and is fitted with the
#' defaults. Those variances are taken as known.
#'
#' @param fit A Gaussian fit of curves on a shared grid.
#' @param term The term to test.
#' @param n The sizes to try. They count the subjects of all groups together, or the curves if there is no
#'   random term. Groups keep the pilot's proportions, and subjects its number of curves.
#' @param effect The true effect, as a curve on the grid; or a matrix with a row for each column of a term
#'   with several. By default it is the pilot's estimate, which is optimistic.
#' @param subject The grouping factor that `n` counts; by default, the formula's first.
#' @param level One less the error rate of the test.
#' @param replicates The studies to simulate of each size.
#' @return A data frame with a row for each `n`, which has the `power` and its Monte Carlo error `se`.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' pilot <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' wfmm_power(pilot, "diet", n = c(10, 30), effect = 2 * (1:32 > 24), replicates = 10)
#' @export
wfmm_power <- function(fit, term, n, effect = NULL, subject = NULL, level = 0.95, replicates = 200) {
  ask("power", list(fit, term, n, effect), list(subject = subject, level = level, replicates = replicates))
}
