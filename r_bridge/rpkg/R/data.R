# Data cross as R's own serialisation, and are read as an RDS file would be. A path is read by the worker.
data_step <- function(data) {
  if (is.null(data) || is_file(data)) {
    return(data)
  }
  if (!is.list(data) || is.null(names(data)) || !all(nzchar(names(data)))) {
    fail(
      "The data must be a data frame, a list with a name for every entry, or the path of a file. ",
      "Put a matrix of curves in a column, as in d$y <- curves."
    )
  }
  plain <- lapply(data, plain_column)
  if (is.data.frame(data)) {
    plain <- structure(plain, class = "data.frame", row.names = seq_len(nrow(data)))
  }
  encoding <- if (l10n_info()[["Latin-1"]]) "cp1252" else "utf-8"
  new_step("data", list(serialize(plain, NULL, version = 2), encoding))
}

is_file <- function(data) {
  inherits(data, "wfmm_step") || (is.character(data) && length(data) == 1)
}

plain_column <- function(column) {
  if (inherits(column, "POSIXlt")) {
    column <- as.POSIXct(column)
  }
  if (inherits(column, "POSIXct") && !nzchar(c(attr(column, "tzone"), "")[1])) {
    attr(column, "tzone") <- session_zone()
  }
  if (is.character(column) && is.null(dim(column))) { # so that the levels are in R's order, as in lm()
    return(factor(column))
  }
  if (inherits(column, "Matrix")) as.matrix(column) else column
}

# The zone in which R shows a time that names none.
session_zone <- function() {
  zone <- Sys.getenv("TZ")
  if (nzchar(zone)) zone else suppressWarnings(Sys.timezone())
}

# Make NA of the codes that haven marks as missing, before any call computes with them.
with_declared_missing <- function(data) {
  for (number in if (is.list(data) && !is_file(data)) which(vapply(data, inherits, NA, "haven_labelled"))) {
    column <- unclass(data[[number]])
    range <- attr(column, "na_range")
    in_range <- if (is.null(range)) FALSE else column >= range[1] & column <= range[2]
    column[which(column %in% attr(column, "na_values") | in_range)] <- NA
    data[[number]] <- structure(column, class = class(data[[number]]))
  }
  data
}

#' Say how to read a file of data
#'
#' A path alone serves as `data`. This adds the options that an ambiguous file needs, or a second file.
#'
#' @param path A file, or a folder with a file for each curve.
#' @param covariates The path of a second file or, for a folder, of its sample sheet.
#' @param ... Any of `key`, the columns that join the two; `layout = "columns"`, if each column is a curve;
#'   `header`, the numbers of the rows of column names; `sheet` and `covariates_sheet`; `delimiter`,
#'   `decimal` and `encoding`; `missing`, more words for a missing value; and `text`, columns of labels.
#' @return An object to give as `data` or `newdata`. The file is read when it is used.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' set.seed(1)
#' write.csv(data.frame(wavelength = 401:416, matrix(rnorm(160), 16)), path, row.names = FALSE)
#' wfmm(y ~ 1, wfmm_file(path, layout = "columns"), chains = 2, seed = 1)
#' @export
wfmm_file <- function(path, covariates = NULL, ...) {
  new_step("file", list(path), list(covariates = data_step(covariates), ...))
}

# The names that lm() would give the rows. Those of long data name points, and not curves.
row_labels <- function(data, options) {
  if (is.data.frame(data) && is.null(options$curve) && .row_names_info(data) > 0) rownames(data)
}

formula_text <- function(formula) {
  if (is.character(formula) && length(formula) == 1) {
    return(formula)
  }
  if (!inherits(formula, "formula")) {
    fail("The first argument must be a formula, such as y ~ group + (1 | subject).")
  }
  paste(trimws(deparse(formula, width.cutoff = 500, control = "digits17")), collapse = " ")
}

#' Simulate a study of colon crypts
#'
#' The design is that of Morris and Carroll (2006). No number in it is real.
#'
#' @param seed A whole number; by default, one drawn from R's generator.
#' @param rats,crypts,points The number of rats, of crypts in each, and of points on each curve.
#' @return A data frame with a row for each crypt: `rat`, `diet`, `time`, `adduct`, `apoptosis`, and the
#'   curve in `y_1`, `y_2` and so on.
#' @examples
#' simulate_crypts(seed = 1, rats = 2, crypts = 2, points = 3)
#' @export
simulate_crypts <- function(seed = NULL, rats = 30, crypts = 25, points = 256) {
  ask("simulate_crypts", list(chosen_seed(seed)), list(rats = rats, crypts = crypts, points = points))
}
