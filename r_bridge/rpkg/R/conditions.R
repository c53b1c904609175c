fail <- function(..., class = "wavefmm_input_error") {
  stop(errorCondition(paste0(...), class = c(class, "wavefmm_error")))
}

caution <- function(..., class = "wavefmm_data_warning") {
  warning(warningCondition(paste0(...), class = c(class, "wavefmm_warning")))
}

require_fit <- function(fit) {
  if (!inherits(fit, "wfmm")) {
    fail("This needs a fit from wfmm() or wfmm_sparse(), not an object of class ", class(fit)[1], ".")
  }
  if (!is.raw(fit$saved) && !is.list(fit$store)) {
    fail("This fit has lost its draws. Fit it again, or read it again from its file.")
  }
  fit
}

# A generic's dots would otherwise swallow a misspelt argument.
require_no_dots <- function(...) {
  if (...length()) {
    given <- ...names()
    fail("Unused argument", if (any(nzchar(given))) paste0(": ", toString(given[nzchar(given)])), ".")
  }
}
