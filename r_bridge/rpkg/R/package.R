#' Bayesian functional mixed models
#'
#' Where along a curve or image does a factor matter, and how sure can you be? Start with [wfmm()].
#'
#' @section The worker:
#' The statistics are computed by one background process, which starts when it is first needed and ends
#' with R. It opens no network port. If it dies, the next call starts another, and no fit is lost.
#' It runs the Python that [install_backend()] sets up, or the one from which `wavefmm install-r` installed
#' this package. The environment variable `WAVEFMM_PYTHON` overrides both.
#'
#' @section Conditions:
#' Errors have the class `wavefmm_error`, with `wavefmm_input_error` for input that cannot be used and
#' `wavefmm_worker_error` if the worker died. Warnings have the class `wavefmm_warning`, with
#' `wavefmm_data_warning`, `wavefmm_model_warning` or `wavefmm_convergence_warning`.
#' @keywords internal
"_PACKAGE"

# These are lme4's generics too, so it does not matter which package is attached last.

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

.onUnload <- function(libpath) {
  stop_worker()
}
