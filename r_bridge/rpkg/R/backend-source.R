# The package carries the Python source that it was made with, so that the two always match.
# It is read when the package is installed. That needs no shell, which R for Windows does not have.

source_parts <- c(
  "pyproject.toml", "README.md", "LICENSE", "wavefmm", "formulas/wavefmm_formulas", "r_bridge/wavefmm_r"
)

# The contents of each file of the Python source, by its path; or none, if it is not there.
# tools/python has links to it, which R CMD build turns into a copy. A clone on Windows has no links.
read_python_source <- function() {
  has_source <- function(root) {
    dir.exists(file.path(root, "r_bridge/wavefmm_r")) && all(file.exists(file.path(root, source_parts)))
  }
  root <- Find(has_source, c("tools/python", "../.."))
  if (is.null(root)) {
    return(list())
  }
  files_of <- function(part) {
    if (!dir.exists(file.path(root, part))) {
      return(part)
    }
    file.path(part, list.files(file.path(root, part), recursive = TRUE))
  }
  paths <- unlist(lapply(source_parts, files_of))
  paths <- sort(paths[!grepl("__pycache__", paths, fixed = TRUE)], method = "radix")
  sapply(paths, simplify = FALSE, function(path) {
    readBin(file.path(root, path), "raw", file.size(file.path(root, path)))
  })
}

# A short digest of the files that decide what the backend does.
source_digest <- function(files) {
  files <- files[!names(files) %in% c("README.md", "LICENSE")]
  joined <- tempfile()
  on.exit(unlink(joined))
  writeBin(c(charToRaw(toString(names(files))), unlist(files, use.names = FALSE)), joined)
  substr(unname(tools::md5sum(joined)), 1, 10)
}

python_source <- read_python_source()
python_digest <- source_digest(python_source)

# Write the source into a folder, as a project that pip or uv can install.
write_python_source <- function(folder) {
  for (path in names(python_source)) {
    dir.create(dirname(file.path(folder, path)), recursive = TRUE, showWarnings = FALSE)
    writeBin(python_source[[path]], file.path(folder, path))
  }
  # A wheel holds the R package too, which the backend has no use for.
  project <- readLines(file.path(folder, "pyproject.toml"))
  writeLines(project[!startsWith(project, "\"r_bridge/rpkg/")], file.path(folder, "pyproject.toml"))
}

require_python_source <- function() {
  if (length(python_source)) {
    return(invisible())
  }
  if (nzchar(system.file("python", package = "wavefmm"))) {
    fail(
      "This package was installed by 'wavefmm install-r', and runs that command's Python. To have a backend ",
      "instead, install it from a clone, with: R CMD INSTALL r_bridge/rpkg",
      class = "wavefmm_worker_error"
    )
  }
  fail(
    "This package was built without its Python source, as happens on Windows. Install it again from a ",
    "clone, with R CMD INSTALL r_bridge/rpkg, or give remotes::install_git() the argument build = FALSE.",
    class = "wavefmm_worker_error"
  )
}
