# By process id: a fork of R must neither use its parent's worker nor let it be collected.
workers <- new.env()

current_worker <- function() {
  workers[[as.character(Sys.getpid())]]
}

running_worker <- function() {
  worker <- current_worker()
  if (is.null(worker) || !worker$process$is_alive() || !dir.exists(worker$folder)) {
    stop_worker()
    worker <- start_worker()
    assign(as.character(Sys.getpid()), worker, envir = workers)
  }
  worker
}

start_worker <- function() {
  python <- find_python()
  if (!requireNamespace("processx", quietly = TRUE)) {
    fail(
      "wavefmm needs the package processx. Run install.packages(\"processx\").",
      class = "wavefmm_worker_error"
    )
  }
  folder <- tempfile("wavefmm", tempdir(check = TRUE))
  dir.create(folder, mode = "0700")
  folder <- normalizePath(folder)
  process <- processx::process$new(
    python, c("-P", "-m", "wavefmm_r.worker", folder, Sys.getpid()),
    stdin = "|", stdout = "|", stderr = file.path(folder, "log"), wd = folder,
    env = python_variables(folder, private = identical(python, backend_python())),
    windows_hide_window = TRUE
  )
  list(process = process, folder = folder)
}

stop_worker <- function() {
  worker <- current_worker()
  if (!is.null(worker)) {
    rm(list = as.character(Sys.getpid()), envir = workers)
    worker$process$kill()
    unlink(worker$folder, recursive = TRUE)
  }
}

# The Python that the worker runs: the user's choice, or that of `wavefmm install-r`, or else the backend's.
find_python <- function() {
  python <- Sys.getenv("WAVEFMM_PYTHON")
  recorded <- system.file("python", package = "wavefmm")
  if (!nzchar(python) && nzchar(recorded)) {
    python <- readLines(recorded, n = 1, encoding = if (on_windows()) "UTF-8" else "unknown")
  }
  if (!nzchar(python)) {
    return(require_backend())
  }
  if (!file.exists(python) && !nzchar(Sys.which(python))) {
    remedy <- if (nzchar(recorded)) {
      "Run 'wavefmm install-r' in a terminal, or set WAVEFMM_PYTHON to a Python that has wavefmm."
    } else {
      "Set WAVEFMM_PYTHON to a Python that has wavefmm, or unset it and run wavefmm::install_backend()."
    }
    fail(
      "The Python that wavefmm runs was not found at ", python, ". ", remedy,
      class = "wavefmm_worker_error"
    )
  }
  path.expand(python)
}

# Send one request, and wait for its reply.
exchange <- function(worker, request) {
  saveRDS(request, file.path(worker$folder, "request.rds"), compress = FALSE)
  # After an interrupt, only ending the worker stops it at once, whatever it is doing.
  done <- FALSE
  on.exit(if (!done) stop_worker())
  try(worker$process$write_input("\n"), silent = TRUE) # a death is reported below, with its cause
  wait_for_reply(worker)
  done <- TRUE
  on.exit(unlink(file.path(worker$folder, c("request.rds", "reply.rds"))))
  readRDS(file.path(worker$folder, "reply.rds"))
}

wait_for_reply <- function(worker) {
  bar <- NULL
  on.exit(if (!is.null(bar)) close(bar))
  while (worker$process$is_incomplete_output()) {
    worker$process$poll_io(200)
    for (line in worker$process$read_output_lines()) {
      if (line == "done") {
        return(invisible())
      }
      if (is.null(bar)) {
        bar <- utils::txtProgressBar(0, 100, style = 3, width = 40, file = stderr())
      }
      utils::setTxtProgressBar(bar, as.numeric(line))
    }
  }
  report_death(worker)
}

report_death <- function(worker) {
  worker$process$wait(2000)
  log <- file.path(worker$folder, "log")
  said <- if (file.exists(log)) utils::tail(readLines(log, warn = FALSE, encoding = "UTF-8"), 5)
  if (!length(said)) {
    said <- "It may have run out of memory. Earlier fits are safe, and the next call starts a new one."
  }
  fail(
    "The wavefmm worker stopped (status ", worker$process$get_exit_status(), "). ",
    paste(said, collapse = "\n"),
    class = "wavefmm_worker_error"
  )
}
