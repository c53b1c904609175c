# The value of an argument that may name columns of the data. `value` is forced only if it names none.
in_data <- function(expression, value, data, frames) {
  columns <- if (!is_file(data)) names(data)
  used <- all.vars(expression)
  frames <- Filter(is.environment, frames)
  sees_all <- function(frame) all(vapply(setdiff(used, columns), exists, NA, frame))
  if (is_file(data) && !sees_all(frames[[1]])) {
    fail("The columns of a file are not known in R. Read it first, or give weights as a name in quotes.")
  }
  if (!any(used %in% columns)) {
    return(value)
  }
  eval(expression, data, c(Filter(sees_all, frames), frames)[[1]])
}

# Weights reach the worker as the name of a column.
with_weights <- function(data, expression, value, frames) {
  if (is.name(expression) && !is_file(data) && as.character(expression) %in% names(data)) {
    return(list(data = data, column = as.character(expression)))
  }
  weights_as_column(data, in_data(expression, value, data, frames))
}

weights_as_column <- function(data, value) {
  if (is.null(value) || is.character(value) || !is.data.frame(data)) {
    return(list(data = data, column = value))
  }
  if (!is.numeric(value) || length(value) != nrow(data)) {
    fail("weights must be a number for each of the ", nrow(data), " rows of the data.")
  }
  data[["(weights)"]] <- as.vector(value)
  list(data = data, column = "(weights)")
}

chosen_rows <- function(subset, data) {
  if (is.null(subset)) {
    return(list(data = data))
  }
  if (!is.data.frame(data)) {
    fail("subset needs a data frame. Put the curves in one of its columns, as in d$y <- curves.")
  }
  rows <- row_numbers(subset, data)
  if (!length(rows)) {
    fail("subset leaves no rows. Check its condition.")
  }
  data <- as.data.frame(data)
  list(data = data_rows(data, rows), rows = rows)
}

row_numbers <- function(subset, data) {
  if (is.logical(subset) && length(subset) == nrow(data)) {
    return(which(subset))
  }
  rows <- if (is.numeric(subset) || is.character(subset)) {
    unname(stats::setNames(seq_len(nrow(data)), rownames(data))[subset])
  }
  if (is.null(rows) || anyNA(rows) || anyDuplicated(rows)) {
    fail("subset must be TRUE or FALSE for each of the ", nrow(data), " rows, or pick each row at most once.")
  }
  rows
}

# R's own method cannot take rows of a column of images.
data_rows <- function(data, rows) {
  columns <- lapply(data, function(column) {
    others <- rep(list(TRUE), max(length(dim(column)) - 1, 0))
    if (length(others)) do.call(`[`, c(list(column, rows), others, drop = FALSE)) else column[rows]
  })
  structure(columns, class = "data.frame", row.names = rownames(data)[rows])
}
