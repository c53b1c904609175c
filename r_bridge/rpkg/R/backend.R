#' Install or remove the backend
#'
#' wavefmm computes in Python. `install_backend()` builds a private Python environment for it, from the
#' Python source that this package carries and the libraries that it downloads. It needs no compiler. Run it
#' once, and again after you upgrade wavefmm or R; the first call that needs it says so.
#'
#' It takes a suitable Python that is on the `PATH`. Failing that, it has the installer uv fetch one, and
#' downloads uv for the purpose if need be, from uv's releases on GitHub or from the address in
#' `UV_DOWNLOAD_URL`. Libraries are installed by uv if it is on the `PATH`, and otherwise by pip, with your
#' settings for that program. The R package processx is installed too, if you lack it.
#'
#' The backend is kept in `tools::R_user_dir("wavefmm")`, which the variable `R_USER_DATA_DIR` moves. It takes
#' its place there only when it is complete, so it is safe to interrupt, or to run in two sessions at once.
#' `remove_backend()` deletes the backends of every version of wavefmm and R, and any Python that was fetched.
#'
#' @param python The path of the Python to build it from, if you want to choose.
#' @param force Whether to build it again if it is already there.
#' @return Invisibly, the folder that was installed or removed.
#' @examples
#' \dontrun{
#' install_backend()
#' remove_backend()
#' }
#' @export
install_backend <- function(python = NULL, force = !is.null(python)) {
  check_backend_arguments(python, force)
  require_python_source()
  install_processx()
  if (force || !file.exists(backend_python())) {
    build_backend(python, force)
    remove_superseded()
  }
  message("The backend is ready, in ", backend_folder())
  if (nzchar(Sys.getenv("WAVEFMM_PYTHON"))) {
    message("It is not used while WAVEFMM_PYTHON is set.")
  }
  invisible(backend_folder())
}

#' @rdname install_backend
#' @export
remove_backend <- function() {
  stop_worker()
  root <- backend_root()
  remove_folders(root)
  if (dir.exists(root)) {
    fail_backend("Not all of ", root, " could be removed. Close other sessions of R, and try again.")
  }
  invisible(root)
}

check_backend_arguments <- function(python, force) {
  if (!is.null(python) && !(is.character(python) && length(python) == 1 && !is.na(python))) {
    fail("python must be the path of one Python, or be left out.")
  }
  if (!isTRUE(force) && !isFALSE(force)) {
    fail("force must be TRUE or FALSE.")
  }
}

fail_backend <- function(...) {
  fail(..., class = "wavefmm_worker_error")
}

# A path is never taken as a pattern.
remove_folders <- function(paths) {
  unlink(paths, recursive = TRUE, force = TRUE, expand = FALSE)
}

backend_root <- function() {
  file.path(path.expand(tools::R_user_dir("wavefmm")), "backend")
}

# The name says what a backend was built for, so that an upgrade of R or of wavefmm finds none.
backend_folder <- function() {
  file.path(backend_root(), paste0(backend_prefix(), python_digest))
}

backend_prefix <- function() {
  paste0("R", getRversion()[, 1:2], "-", R.version$arch, "-")
}

backend_python <- function(folder = backend_folder()) {
  file.path(folder, if (on_windows()) "Scripts/python.exe" else "bin/python")
}

# The backend's Python. If there is none, a person is offered it, and a script gets an error.
require_backend <- function() {
  if (file.exists(backend_python())) {
    return(backend_python())
  }
  require_python_source()
  problem <- if (dir.exists(backend_folder())) {
    "The Python that wavefmm's backend was built from is gone."
  } else if (length(list.files(backend_root(), "^R"))) {
    "wavefmm or R has changed since its backend was installed."
  } else {
    "wavefmm's backend, a private Python environment, is not installed yet."
  }
  if (interactive() && !isTRUE(getOption("knitr.in.progress"))) {
    message(problem, " It takes about 1 GB, in ", backend_root())
    if (isTRUE(utils::askYesNo("Download and install it now?"))) {
      return(backend_python(install_backend()))
    }
  }
  fail_backend(problem, " Run wavefmm::install_backend().")
}

# It is not among the imports, so that R CMD INSTALL works in an R that has nothing else yet.
install_processx <- function() {
  if (requireNamespace("processx", quietly = TRUE)) {
    return(invisible())
  }
  message("Installing the R package processx")
  repositories <- getOption("repos")
  repositories[repositories == "@CRAN@"] <- utils::getCRANmirrors(local.only = TRUE)$URL[1]
  try(utils::install.packages("processx", repos = repositories))
  if (!requireNamespace("processx", quietly = TRUE)) {
    has_apt <- Sys.info()[["sysname"]] == "Linux" && nzchar(Sys.which("apt"))
    fail_backend(
      "The R package processx could not be installed, for the reason above. Install it yourself",
      if (has_apt) ", as with 'apt install r-cran-processx'", ", and run install_backend() again."
    )
  }
}

# Build the environment under another name, and rename it once it is known to work.
build_backend <- function(python, force) {
  dir.create(backend_root(), recursive = TRUE, showWarnings = FALSE)
  if (file.access(backend_root(), 2) != 0) {
    fail_backend(backend_root(), " cannot be written. Set R_USER_DATA_DIR to a folder that can.")
  }
  root <- normalizePath(backend_root(), "/")
  draft <- tempfile("unfinished-", root)
  displaced <- tempfile("unfinished-", root)
  on.exit(remove_folders(c(draft, displaced)))
  build_environment(draft, python)
  stop_worker()
  target <- backend_folder()
  if (dir.exists(target) && (force || !file.exists(backend_python()))) {
    suppressWarnings(file.rename(target, displaced))
  }
  if (suppressWarnings(file.rename(draft, target))) {
    return(invisible())
  }
  # Another session may have finished first, and its backend serves as well.
  if (force || !file.exists(backend_python())) {
    suppressWarnings(file.rename(displaced, target))
    fail_backend("The backend could not be put in ", target, ". Close other sessions of R, and try again.")
  }
}

# Remove the backends of this package's earlier versions, and what a killed installation has left.
remove_superseded <- function() {
  served_this_package <- function(folder) {
    mark <- file.path(folder, "r-package")
    file.exists(mark) && identical(readLines(mark), system.file(package = "wavefmm"))
  }
  folders <- setdiff(list.files(backend_root(), full.names = TRUE), backend_folder())
  for_this_r <- folders[startsWith(basename(folders), backend_prefix())]
  remove_folders(for_this_r[vapply(for_this_r, served_this_package, TRUE)])
  unfinished <- folders[startsWith(basename(folders), "unfinished-")]
  # A younger one may be another session's, which is still at work.
  days <- difftime(Sys.time(), file.mtime(unfinished), units = "days")
  remove_folders(unfinished[which(days > 1)])
}
