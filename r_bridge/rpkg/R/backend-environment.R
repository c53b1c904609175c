# Build a Python environment that has wavefmm and an rpy2 for this R.

on_windows <- function() {
  .Platform$OS.type == "windows"
}

on_mac <- function() {
  Sys.info()[["sysname"]] == "Darwin"
}

# The versions of Python for which every library has a wheel, newest first.
supported_pythons <- function() {
  intel_mac <- on_mac() && R.version$arch == "x86_64"
  paste0("3.", (if (intel_mac) 13 else 14):11)
}

rpy2_requirement <- function() {
  if (getRversion() >= "4.5") "rpy2>=3.6.7,<3.7" else "rpy2==3.5.17"
}

# The environment variables of a Python that R starts, whose temporary files go in `folder`.
# A private Python is shielded from the user's settings for other Pythons.
python_variables <- function(folder, private) {
  variables <- unclass(Sys.getenv())
  if (private) {
    variables <- variables[!names(variables) %in% c("PYTHONHOME", "PYTHONPATH", "VIRTUAL_ENV")]
    variables["RPY2_CFFI_MODE"] <- "ABI" # opens R's library when it runs, and so needs no compiler
  }
  # R puts the system's folders first, which would give this Python another's libpython.
  # They are searched last in any case.
  paths <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":")[[1]]
  paths <- paths[!grepl("^(/usr(/local)?)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", paths)]
  variables["LD_LIBRARY_PATH"] <- paste(paths, collapse = ":")
  variables["R_HOME"] <- R.home()
  variables["TMPDIR"] <- folder
  variables["PYTHONIOENCODING"] <- "utf-8"
  variables
}

build_environment <- function(folder, python) {
  if (!on_windows() && !length(list.files(R.home("lib"), "^libR[.]"))) {
    fail_backend("This R has no shared library, which wavefmm needs. Use one built with --enable-R-shlib.")
  }
  scratch <- tempfile("wavefmm", tempdir(check = TRUE))
  dir.create(scratch)
  on.exit(remove_folders(scratch))
  scratch <- normalizePath(scratch, "/")
  install <- create_environment(folder, python, scratch)
  writeLines(system.file(package = "wavefmm"), file.path(folder, "r-package"))

  write_python_source(file.path(scratch, "source"))
  # Where the newest release of a library has no wheel, an older one is taken, and nothing is compiled.
  wheels_only <- c("--only-binary=:all:", "--no-binary=wavefmm")
  run_step("Installing the libraries", c(install, wheels_only, "./source[formats,nifti]", "cffi"), scratch)
  run_step("Installing rpy2", c(install, rpy2_requirement()), scratch)
  trial <- "import wavefmm_r.embedding as r; r.start_bare_r_or_exit(); import wavefmm_r.session"
  run_step("Checking that it starts", c(backend_python(folder), "-P", "-c", trial), scratch)
}

# Make an empty environment, and return the command that installs into it.
create_environment <- function(folder, python, scratch) {
  uv <- unname(Sys.which("uv"))
  if (is.null(python)) {
    python <- Find(function(path) is_suitable(path, scratch, needs_pip = !nzchar(uv)), pythons_on_path())
  } else {
    python <- chosen_python(python, scratch, needs_pip = !nzchar(uv))
  }
  if (is.null(python)) {
    uv <- if (nzchar(uv)) uv else download_uv(scratch)
    # R is loaded into this Python, so the two must be for the same processor.
    os <- if (on_windows()) "windows" else if (on_mac()) "macos" else "linux"
    libc <- if (os == "linux") "gnu" else "none"
    request <- paste("cpython", supported_pythons()[1], os, R.version$arch, libc, sep = "-")
    run_step("Fetching Python", c(uv, "venv", "--python", request, folder), scratch)
  } else {
    command <- if (nzchar(uv)) c(uv, "venv", "--python", python) else c(python, "-m", "venv")
    run_step(paste("Making an environment from", python), c(command, folder), scratch)
  }
  # With no cache, nothing is left elsewhere, and no rpy2 that was built for another R is used.
  if (nzchar(uv)) {
    c(uv, "pip", "install", "--no-cache", "--python", backend_python(folder))
  } else {
    c(backend_python(folder), "-m", "pip", "install", "--no-cache-dir", "--disable-pip-version-check")
  }
}

pythons_on_path <- function() {
  paths <- unname(Sys.which(c("python3", "python", paste0("python", supported_pythons()))))
  # Apple's is too old, and running it can open a window that offers the developer tools.
  setdiff(paths, c("", if (on_mac()) "/usr/bin/python3"))
}

chosen_python <- function(python, scratch, needs_pip) {
  path <- if (file.exists(python)) path.expand(python) else unname(Sys.which(python))
  # The file itself is not resolved, as a link may select an environment.
  path <- file.path(normalizePath(dirname(path), "/", mustWork = FALSE), basename(path))
  if (!is_suitable(path, scratch, needs_pip)) {
    fail(
      python, " is not a Python from 3.11 to ", supported_pythons()[1], " for ", R.version$arch,
      if (needs_pip) " with the module ensurepip", ". Give another, or leave python out."
    )
  }
  path
}

is_suitable <- function(python, scratch, needs_pip) {
  probe <- paste0(
    "import sys, sysconfig", if (needs_pip) ", ensurepip", "; import platform; ",
    "print(sys.implementation.cache_tag, getattr(sys, 'abiflags', ''), ",
    "sysconfig.get_platform() if sys.platform == 'win32' else platform.machine(), sep='|')"
  )
  said <- tryCatch(
    processx::run(python, c("-c", probe), wd = scratch, env = python_variables(scratch, TRUE), timeout = 60),
    error = function(error) list(stdout = "")
  )
  versions <- paste0("cpython-", sub(".", "", supported_pythons(), fixed = TRUE))
  processors <- switch(R.version$arch,
    x86_64 = c("x86_64", "win-amd64"),
    aarch64 = c("aarch64", "arm64", "win-arm64"),
    R.version$arch
  )
  # The empty field rules out a free-threaded build, for which there are few wheels.
  trimws(said$stdout) %in% outer(versions, processors, paste, sep = "||")
}

# Download uv into `folder`, and return its path.
download_uv <- function(folder) {
  system <- if (on_windows()) "pc-windows-msvc" else if (on_mac()) "apple-darwin" else "unknown-linux-gnu"
  name <- paste0("uv-", R.version$arch, "-", system, if (on_windows()) ".zip" else ".tar.gz")
  releases <- Sys.getenv("UV_DOWNLOAD_URL", "https://github.com/astral-sh/uv/releases/latest/download")
  url <- paste0(releases, "/", name)
  message("No suitable Python was found. Downloading the installer uv, from ", url)
  archive <- file.path(folder, name)
  before <- options(timeout = max(600, getOption("timeout")))
  on.exit(options(before))
  try({
    utils::download.file(url, archive, mode = "wb", quiet = !watched())
    if (on_windows()) utils::unzip(archive, exdir = folder) else utils::untar(archive, exdir = folder)
  })
  uv <- list.files(folder, "^uv([.]exe)?$", recursive = TRUE, full.names = TRUE)
  if (!length(uv)) {
    fail_backend(
      "uv could not be downloaded. Check the network; or install uv, or a Python from 3.11 to ",
      supported_pythons()[1], ", and run install_backend() again."
    )
  }
  uv[1]
}

# Run one command of the installation, and show what it downloads.
run_step <- function(title, command, scratch) {
  message(title)
  variables <- python_variables(scratch, private = TRUE)
  variables["UV_PYTHON_INSTALL_DIR"] <- file.path(normalizePath(backend_root(), "/"), "python")
  variables["UV_CACHE_DIR"] <- file.path(scratch, "cache")
  variables["RPY2_API_FORCE"] <- "True" # skips rpy2's trial of the compiler, which ABI mode does not use
  show <- function(line, process) {
    if (grepl("^ *Downloading ", line) && !grepl(".metadata", line, fixed = TRUE)) {
      message("  ", sub("-[0-9].*[.]whl", "", trimws(line)))
    }
  }
  done <- processx::run(
    command[1], command[-1],
    wd = scratch, env = variables, error_on_status = FALSE, stderr_to_stdout = TRUE, encoding = "UTF-8",
    stdout_line_callback = show, cleanup_tree = TRUE, windows_hide_window = TRUE
  )
  if (!identical(done$status, 0L)) {
    said <- utils::tail(strsplit(done$stdout, "\r?\n")[[1]], 8)
    fail_backend(
      title, " failed, and no backend was changed. Check the network and the free space, or choose a ",
      "Python with install_backend(python = ). It said:\n", paste(said, collapse = "\n")
    )
  }
}
