# A formula means what it means in lm(). The worker keeps a call only if it gives R's value, since it can
# then work it out for new rows of a saved fit. Otherwise R's value is fitted as a column.
worker_agrees <- function(written, sent, state) {
  inputs <- intersect(all.vars(written), names(state$data))
  columns <- as.list(state$data)[intersect(c(inputs, all.vars(sent)), names(state$data))]
  if (!length(inputs) || !all(vapply(columns, is_plain_vector, NA)) || length(unique(lengths(columns))) > 1) {
    return(TRUE) # R has no meaning for a covariate that is a curve
  }
  if (!is.null(state$rows)) {
    columns <- lapply(columns, take_rows, state$rows)
  }
  complete <- stats::complete.cases(list2DF(columns[inputs]))
  if (fills_gaps(written, columns, complete, state$frame)) {
    return(FALSE)
  }
  columns <- lapply(columns, take_rows, which(complete))
  value <- value_or_null(written, columns, state$frame)
  is.null(value) || gives_value(sent, columns, value) # only the worker knows C(f, Sum) and its like
}

is_plain_vector <- function(column) {
  is.atomic(column) && NCOL(column) == 1
}

# Whether the call has a value where an input is missing, as ifelse(is.na(x), 0, x) has.
fills_gaps <- function(call, columns, complete, frame) {
  value <- if (!all(complete)) value_or_null(call, columns, frame)
  !is.null(value) && any(stats::complete.cases(value) & !complete)
}

value_or_null <- function(call, columns, frame) {
  value <- tryCatch(suppressWarnings(eval(call, columns, frame)), error = function(error) NULL)
  if (is.atomic(value) && length(value) && NROW(value) == NROW(columns[[1]])) value
}

gives_value <- function(call, columns, value) {
  is_factor <- is_categorical(value)
  value <- if (is_factor && !is.factor(value)) factor(value) else value
  coding <- if (!is.null(attr(value, "contrasts"))) stats::contrasts(value)
  if (is_factor && is.null(coding)) {
    value <- droplevels(value)
  }
  numbers <- matrix(as.numeric(unclass(value)), NROW(value))
  text <- formula_text(stats::as.formula(call("~", quote(y), call)))
  ask("gives_value", list(text, data_step(list2DF(lapply(columns, drop))), numbers, is_factor, coding))
}

is_categorical <- function(value) {
  (is.factor(value) || is.character(value) || is.logical(value)) && is.null(dim(value))
}

# Return the term, marked with any coding that R would give it other than the first level as the reference.
with_coding <- function(term, state) {
  named <- is.name(term)
  value <- if (named) state$data[[as.character(term)]] else value_in_data(term, state)
  if (!is_categorical(value) || (!named && !is.null(attr(value, "contrasts")))) {
    return(term)
  }
  coding <- coding_of(value)
  if (is.null(coding)) {
    return(term)
  }
  state$is_rewritten <- TRUE
  as.call(c(as.name("with.contrasts"), term, coding_arguments(coding)))
}

value_in_data <- function(call, state) {
  inputs <- intersect(all.vars(call), names(state$data))
  names_coding <- function_name(call) %in% c("C", "offset")
  if (length(inputs) && !names_coding) value_or_null(call, as.list(state$data)[inputs], state$frame)
}

# An ordered factor is coded like any other, unless its contrasts or options(contrasts) were changed.
coding_of <- function(value) {
  if (!is.null(attr(value, "contrasts"))) {
    return(as.matrix(stats::contrasts(value)))
  }
  kind <- 1 + is.ordered(value)
  option <- as.character(getOption("contrasts"))[kind]
  value <- factor(value)
  is_usual <- option %in% c(NA, "contr.treatment", c("contr.treatment", "contr.poly")[kind])
  if (!is_usual && nlevels(value) > 1) stats::contrasts(value)
}

# R's usual codings go by name, which keeps the formula short and serves any number of levels.
coding_arguments <- function(coding) {
  for (name in c("contr.sum", "contr.helmert", if (nrow(coding) < 20) "contr.poly")) {
    usual <- getExportedValue("stats", name)(nrow(coding))
    if (identical(colnames(usual), colnames(coding)) && isTRUE(all.equal(c(usual), c(coding), 1e-12))) {
      return(list(as.name(name)))
    }
  }
  labels <- if (is.null(colnames(coding))) seq_len(ncol(coding)) else colnames(coding)
  list(as_literal(c(coding)), as_literal(gsub("[\"\\\\]", "", labels)))
}

# The columns that a dot stands for are not written, so each coding is declared in a term that cancels.
with_codings_of_dot <- function(right, response, state) {
  for (name in setdiff(names(state$data), all.vars(response))) {
    coded <- with_coding(as.name(name), state)
    if (is.call(coded)) {
      right <- call("+", right, call("(", call("-", coded, as.name(name))))
    }
  }
  right
}

# As in lm(), a named list gives a matrix, a function or its name for each factor.
with_given_contrasts <- function(data, contrasts) {
  if (!is.null(contrasts) && (!is.list(contrasts) || is.null(names(contrasts)) || is_file(data))) {
    fail("contrasts is a named list, as in list(diet = \"contr.sum\"), and needs data that R has read.")
  }
  for (name in names(contrasts)) {
    if (!is_categorical(data[[name]])) {
      fail("contrasts names ", name, ", which is not a factor of the data. Remove it, or make it one.")
    }
    data[[name]] <- as.factor(data[[name]])
    stats::contrasts(data[[name]]) <- contrasts[[name]]
  }
  data
}

# Text is read as a formula only if it calls nothing but what the worker knows, so that it runs no other code.
text_as_formula <- function(text, known) {
  parsed <- tryCatch(str2lang(text), error = function(error) NULL)
  if (!is.call(parsed) || !identical(parsed[[1]], as.name("~"))) {
    return(text)
  }
  if (!all(called_functions(parsed) %in% c(known, term_operators, "~", "cbind"))) {
    return(text)
  }
  from_stats <- intersect(known, getNamespaceExports("stats"))
  frame <- list2env(mget(from_stats, asNamespace("stats")), parent = baseenv())
  structure(parsed, class = "formula", .Environment = frame)
}

called_functions <- function(node) {
  if (is.call(node)) c(function_name(node), unlist(lapply(as.list(node)[-1], called_functions)))
}
