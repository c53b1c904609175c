# A step names one of the worker's fixed operations, and its arguments, which may be fits or other steps.
# An option that is NULL is left out, so that every default has one home.
new_step <- function(name, arguments = list(), options = list()) {
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) {
    fail("Give a name to each further argument, as in name = value.")
  }
  if (anyDuplicated(names(options))) {
    fail("The argument ", names(options)[anyDuplicated(names(options))], " is given twice.")
  }
  options <- Filter(Negate(is.null), options)
  structure(list(name = name, arguments = unname(arguments), options = options), class = "wfmm_step")
}

# Compute a step, and raise the worker's warnings and errors here.
ask <- function(name, arguments = list(), options = list()) {
  fits <- new.env()
  step <- pack(new_step(name, arguments, options), fits)
  request <- list(getNamespaceVersion("wavefmm"), as_utf8(getwd()), as.list(names(fits)), step, watched())
  worker <- running_worker()
  reply <- exchange(worker, request)
  if (length(reply$missing)) {
    for (key in reply$missing) {
      restore(fits[[key]], worker)
    }
    reply <- exchange(worker, request)
  }
  # Before any warning, whose handler might send another request.
  if (inherits(reply$value, "wfmm") && is.null(reply$value$store)) {
    reply$value$saved <- readBin(fit_file(worker), "raw", file.size(fit_file(worker)))
    unlink(fit_file(worker))
  }
  for (one in reply$warnings) {
    caution(one$message, class = one$class)
  }
  if (!is.null(reply$error)) {
    fail(reply$error$message, class = reply$error$class)
  }
  reply$value
}

# Whether someone is there to see a progress bar.
watched <- function() {
  (interactive() || isatty(stderr())) && !isTRUE(getOption("knitr.in.progress"))
}

restore <- function(fit, worker) {
  if (is.null(fit$store)) {
    on.exit(unlink(fit_file(worker)))
    writeBin(fit$saved, fit_file(worker))
  }
  ask("restore", list(fit$key, fit$store$path, fit$store$fingerprint))
}

fit_file <- function(worker) {
  file.path(worker$folder, "fit.wavefmm")
}

# Reduce a value to steps, lists and plain vectors. Each fit becomes its key, and is noted in `fits`.
pack <- function(x, fits) {
  if (inherits(x, "wfmm")) {
    fits[[x$key]] <- require_fit(x)
    return(new_step("stored", list(x$key)))
  }
  if (inherits(x, "wfmm_posterior")) {
    return(pack(x$step, fits))
  }
  if (inherits(x, "wfmm_family")) {
    return(pack(attr(x, "step"), fits))
  }
  if (is.function(x) || inherits(x, "family")) {
    fail(
      "An R function or family cannot be used. Give a component by name, as in \"gaussian\", or call it, as ",
      "in wf_wavelet(). Compute anything else as a column or a matrix first."
    )
  }
  if (is.list(x)) {
    parts <- lapply(unclass(x), pack, fits)
    return(structure(parts, names = as_utf8(names(x)), class = if (inherits(x, "wfmm_step")) "wfmm_step"))
  }
  pack_vector(x)
}

pack_vector <- function(x) {
  if (is.null(x) || is.raw(x)) {
    return(x)
  }
  if (is.character(x) || inherits(x, c("factor", "Date"))) {
    return(as_utf8(as.character(x)))
  }
  if (inherits(x, "Matrix")) {
    x <- as.matrix(x)
  }
  if (!is.numeric(x) && !is.logical(x)) {
    fail("An argument is of class ", class(x)[1], ". Give numbers, text, or lists of them.")
  }
  structure(as.vector(x), dim = dim(x))
}

# In the C locale, enc2utf8() alone would spell out the bytes of text that is UTF-8 already.
as_utf8 <- function(text) {
  if (!length(text)) {
    return(text)
  }
  unmarked <- Encoding(text) == "unknown" & validUTF8(text)
  if (any(unmarked)) {
    Encoding(text[unmarked]) <- "UTF-8"
  }
  enc2utf8(text)
}
