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
  request <- list(getNamespaceVersion("wavefmm"), as_utf8(getwd()), as.list(names(fits)), step)
  worker <- running_worker()
  reply <- exchange(worker, request)
  if (length(reply$missing)) {
    for (key in reply$missing) {
      writeBin(fits[[key]], fit_file(worker))
      ask("restore", list(key))
      unlink(fit_file(worker))
    }
    reply <- exchange(worker, request)
  }
  # Before any warning, whose handler might send another request.
  if (inherits(reply$value, "wfmm")) {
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

fit_file <- function(worker) {
  file.path(worker$folder, "fit.wavefmm")
}

# Reduce a value to steps, lists and plain vectors. Each fit becomes its key, and is noted in `fits`.
pack <- function(x, fits) {
  if (inherits(x, "wfmm")) {
    if (!is.raw(x$saved) || !is.character(x$key)) {
      fail("This fit has lost its draws. Fit it again, or read it again from its file.")
    }
    fits[[x$key]] <- x$saved
    return(new_step("stored", list(x$key)))
  }
  if (inherits(x, "wfmm_posterior")) {
    return(pack(x$step, fits))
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
  if (is.character(x) || is.factor(x)) {
    return(as_utf8(as.character(x)))
  }
  if (inherits(x, "Matrix")) {
    x <- as.matrix(x)
  }
  if (!is.numeric(x) && !is.logical(x)) {
    fail(
      "An argument is of class ", class(x)[1], ", but only numbers, text and lists of them can be used. ",
      "Compute what you need as a column or a matrix first."
    )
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
