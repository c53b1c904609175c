# The value of an argument that may name columns of the data. `value` is forced only if it names none.
in_data <- function(expression, value, data, frames) {
  columns <- if (!is_file(data)) names(data)
  used <- all.vars(expression)
  frames <- Filter(is.environment, frames)
  sees_all <- function(frame) all(vapply(setdiff(used, columns), exists, NA, frame))
  if (is_file(data) && !sees_all(frames[[1]])) {
    fail("The columns of a file are not known in R. Read it first, or give a column's name in quotes.")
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

# In long data, a number of trials for each row reaches the worker as a column.
with_trials <- function(data, trials, is_long) {
  if (is_long && is.numeric(trials) && is.data.frame(data) && length(trials) == nrow(data)) {
    data[["(trials)"]] <- as.vector(trials)
    trials <- "(trials)"
  }
  list(data = data, trials = trials)
}

# An offset that reads only the data joins the formula as it is written, so that new rows get theirs.
with_offset <- function(formula, data, expression, value, frames) {
  if (is.null(expression)) {
    return(list(formula = formula, data = data))
  }
  if (!is_file(data) && !(is.language(expression) && all(all.vars(expression) %in% names(data)))) {
    value <- in_data(expression, value, data, frames)
    if (is.null(value)) {
      return(list(formula = formula, data = data))
    }
    if (!is.numeric(value) || (is.data.frame(data) && NROW(value) != nrow(data))) {
      fail("offset must be a number for each row of the data.")
    }
    data[["(offset)"]] <- value
    expression <- as.name("(offset)")
  }
  list(formula = with_term(formula, call("offset", expression)), data = data)
}

with_term <- function(formula, term) {
  if (!inherits(formula, "formula")) {
    return(paste(formula_text(formula), "+", deparse1(term)))
  }
  formula[[length(formula)]] <- call("+", formula[[length(formula)]], term)
  formula
}

# Return whether a missing covariate is an error, as with na.fail.
fails_if_missing <- function(action) {
  is_action <- function(name) identical(action, name) || identical(action, getExportedValue("stats", name))
  if (!is.null(action) && !is_action("na.omit") && !is_action("na.fail")) {
    fail("na.action is na.omit or na.fail. fit$rows has the rows that were fitted, to pad results with NA.")
  }
  is_action("na.fail")
}

require_complete <- function(data, text, weights) {
  if (is_file(data)) {
    fail("na.fail cannot look into a file. Read it first.")
  }
  parsed <- tryCatch(str2lang(text), error = function(error) NULL)
  used <- c(all.vars(parsed[[length(parsed)]]), weights)
  used <- if ("." %in% used) setdiff(names(data), all.vars(parsed[[2]])) else intersect(used, names(data))
  incomplete <- Filter(function(name) anyNA(data[[name]]), used)
  if (length(incomplete)) {
    fail("na.action is na.fail, and ", toString(incomplete), " has missing values. Use na.omit.")
  }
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

# R's method cannot take rows of a column of images, and without vctrs a tidyfun column would lose its grid.
take_rows <- function(column, rows) {
  if (inherits(column, "tf")) {
    curves <- unclass(column)[rows]
    attributes(curves) <- attributes(column)[names(attributes(column)) != "names"]
    return(curves)
  }
  others <- rep(list(TRUE), max(length(dim(column)) - 1, 0))
  if (length(others)) do.call(`[`, c(list(column, rows), others, drop = FALSE)) else column[rows]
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

data_rows <- function(data, rows) {
  columns <- lapply(data, take_rows, rows)
  structure(columns, class = "data.frame", row.names = rownames(data)[rows])
}
