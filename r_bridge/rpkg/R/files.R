#' Save, load and report a fit
#'
#' [saveRDS()] works on a fit. `wfmm_save()` writes the file that the command line and Python's `wf.load`
#' open too, and `wfmm_load()` reads theirs. `wfmm_report()` writes one self-contained page of findings,
#' plots, checks and methods.
#'
#' @param fit A fit.
#' @param path The file. One that is there is replaced only once the new one is complete.
#' @param title That of the page; by default, the formula.
#' @inheritParams regions
#' @return `wfmm_load()` gives a fit, which has no call to [update()]. The others give the path, invisibly.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet + (1 | rat), crypts, chains = 2, seed = 1)
#' path <- wfmm_save(fit, tempfile(fileext = ".wavefmm"))
#' wfmm_load(path)
#' @export
wfmm_save <- function(fit, path) {
  invisible(ask("save", list(require_fit(fit), path.expand(path))))
}

#' @rdname wfmm_save
#' @export
wfmm_load <- function(path) {
  ask("load", list(path.expand(path)))
}

#' @rdname wfmm_save
#' @export
wfmm_report <- function(fit, path = "report.html", title = NULL, level = 0.95, delta = NULL, fdr = NULL) {
  options <- list(title = title, level = level, delta = delta, fdr = fdr)
  invisible(ask("report", list(require_fit(fit), path.expand(path)), options))
}

#' Write results as NIfTI
#'
#' For a fit of NIfTI volumes, writes an image in the space of the data.
#'
#' @param fit A fit.
#' @param values An array in the shape of one volume, such as `mean(effect(fit, "age"))`; or several along
#'   a first axis, as `coef(fit)` has them.
#' @param path A name that ends in `.nii` or `.nii.gz`.
#' @return The path, invisibly.
#' @export
wfmm_nifti <- function(fit, values, path) {
  invisible(ask("nifti", list(require_fit(fit), values, path.expand(path))))
}
