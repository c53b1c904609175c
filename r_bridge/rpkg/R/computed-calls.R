# The worker runs no R code. So each call in a formula that it does not know is worked out here, and is
# fitted as a column with the call's name. The calls are kept only in this session, so that no saved fit
# can run code.
own_calls <- new.env()

# What the worker reads besides its list of functions.
formula_syntax <- c(
  "+", "-", "*", "/", "^", "(", "|", "||", "&", "!", "==", "!=", "<", ">", "<=", ">=", "%in%",
  "Q", "s", "ff"
)
term_operators <- c("+", "-", "*", "/", "^", "(", "|", "||", ":", "%in%")

with_own_calls <- function(formula, data) {
  state <- list2env(list(data = data, calls = list()))
  if (inherits(formula, "formula") && length(formula) == 3 && !is_file(data) && is.list(data)) {
    state$frame <- if (is.null(environment(formula))) globalenv() else environment(formula)
    delayedAssign("known", c(formula_syntax, setdiff(ask("formula_functions"), "[")), assign.env = state)
    formula[[3]] <- rewritten_terms(formula[[3]], state)
  }
  list(formula = formula, data = state$data, calls = state$calls, frame = state$frame)
}

function_name <- function(call) {
  sub("^(splines|stats|base)::", "", deparse1(call[[1]], backtick = FALSE))
}

rewritten_terms <- function(node, state) {
  if (!is.call(node)) {
    return(node)
  }
  if (!function_name(node) %in% term_operators) {
    return(rewritten(node, state, TRUE))
  }
  as.call(c(node[[1]], lapply(as.list(node)[-1], rewritten_terms, state)))
}

rewritten <- function(node, state, is_term = FALSE) {
  if (is.name(node)) {
    return(own_constant(node, state))
  }
  if (!is.call(node)) {
    return(node)
  }
  name <- function_name(node)
  if (name %in% state$known) {
    return(as.call(c(node[[1]], lapply(as.list(node)[-1], rewritten, state))))
  }
  if (is.name(node[[1]]) && !exists(name, state$frame, mode = "function")) {
    return(node) # the worker says what is wrong with it
  }
  own_call(node, state, is_term)
}

own_constant <- function(node, state) {
  name <- as.character(node)
  if (name %in% c("", names(state$data), "pi", "T", "F", state$known)) {
    return(node)
  }
  value <- get0(name, state$frame)
  if (is_constant(value, state$data)) as_literal(value) else node
}

is_constant <- function(value, data) {
  rows <- if (is.data.frame(data)) nrow(data) else vapply(data, NROW, 0)
  is.atomic(value) && is.null(dim(value)) && length(value) && (length(value) == 1 || !length(value) %in% rows)
}

as_literal <- function(value) {
  if (inherits(value, "Date")) {
    return(call("as.Date", as_literal(as.character(value))))
  }
  items <- as.list(if (is.integer(value)) as.numeric(value) else as.vector(value))
  if (length(items) == 1) items[[1]] else as.call(c(as.name("c"), unname(items)))
}

own_call <- function(node, state, is_term) {
  name <- gsub("`", "", deparse1(node))
  value <- worked_out(node, state$data, state$frame)
  inputs <- intersect(all.vars(node), names(state$data))
  if (!is_term && !length(inputs) && is_constant(value, state$data)) {
    return(as_literal(value))
  }
  columns <- as_columns(value, name)
  require_rows(value, name, state$data, inputs, is_term)
  for (column in names(columns)) {
    state$data[[column]] <- columns[[column]]
  }
  state$calls[[name]] <- list(
    call = stats::makepredictcall(value, node), inputs = inputs, columns = names(columns)
  )
  terms <- Reduce(function(a, b) call("+", a, b), lapply(names(columns), as.name))
  if (length(columns) > 1) call("(", terms) else terms
}

require_rows <- function(value, name, data, inputs, is_term) {
  rows <- if (is.data.frame(data)) nrow(data) else NROW(data[[c(inputs, names(data))[1]]])
  if (!is.atomic(value) || NROW(value) != rows || (NCOL(value) > 1 && !is_term)) {
    fail(name, " must give one value for each of the ", rows, " rows; or as a whole term, a matrix of them.")
  }
}

worked_out <- function(call, data, frame) {
  tryCatch(eval(call, data, frame), error = function(error) {
    fail(deparse1(call), " cannot be worked out: ", conditionMessage(error))
  })
}

as_columns <- function(value, name) {
  if (!is.matrix(value)) {
    return(stats::setNames(list(value), name))
  }
  columns <- lapply(seq_len(ncol(value)), function(n) as.vector(value[, n]))
  stats::setNames(columns, paste0(name, if (ncol(value) > 1) seq_len(ncol(value))))
}

# Return the plain facts that the fit keeps: each call's columns and inputs, and its value at their means.
remember_calls <- function(own, data, fit, formula) {
  if (!length(own$calls)) {
    return(NULL)
  }
  inputs <- unique(unlist(lapply(own$calls, `[[`, "inputs")))
  own_calls[[fit$key]] <- list(calls = own$calls, frame = own$frame, data = as.list(own$data)[inputs])
  numbers <- Filter(function(column) is.numeric(column) && is.null(dim(column)), as.list(data)[inputs])
  fitted_rows <- if (fit$sparse || is.null(fit$call$curve)) fit$rows else TRUE
  facts <- list(
    key = fit$key, formula = formula_text(formula), means = lapply(numbers, function(x) mean(x[fitted_rows])),
    fixed = ask("fixed_variables", list(fit)), calls = lapply(own$calls, `[`, c("inputs", "columns"))
  )
  for (name in names(own$calls)) {
    if (all(own$calls[[name]]$inputs %in% names(numbers))) {
      typical <- tryCatch(for_new_rows(facts, name, facts$means), wavefmm_error = function(error) NULL)
      facts$calls[[name]]$typical <- Filter(function(x) is.numeric(x) && is.finite(x), typical)
    }
  }
  facts
}

# New rows are put after the fitted ones, which shows whether the function treats each row on its own.
for_new_rows <- function(facts, name, new) {
  kept <- own_calls[[facts$key]]
  remedy <- paste0("Give ", toString(paste0("`", facts$calls[[name]]$columns, "`")), " with the new values.")
  if (is.null(kept)) {
    fail("The formula calls your own ", name, ", and a saved fit runs no code. ", remedy)
  }
  own <- kept$calls[[name]]
  if (!length(own$inputs) || !all(own$inputs %in% names(new))) {
    fail(name, " is worked out from ", toString(all.vars(own$call)), ", not all of which are given. ", remedy)
  }
  old <- kept$data[own$inputs]
  before <- as_columns(worked_out(own$call, old, kept$frame), name)
  after <- as_columns(worked_out(own$call, Map(stacked, old, as.list(new)[own$inputs]), kept$frame), name)
  first <- seq_along(before[[1]])
  same <- function(a, b) isTRUE(all.equal(as.vector(a), as.vector(b[first]), tolerance = 1e-10))
  if (length(before) != length(after) || !all(mapply(same, before, after))) {
    fail(name, " depends on which rows it is given, so it cannot be worked out for new ones. ", remedy)
  }
  lapply(after, `[`, -first)
}

stacked <- function(old, new) {
  if (is.matrix(old)) {
    return(rbind(old, new))
  }
  if (is.factor(old)) c(old, factor(new)) else c(old, if (is.factor(new)) as.character(new) else new)
}

new_data <- function(fit, data) {
  for (name in if (is.list(data) && !is_file(data)) names(fit$computed$calls)) {
    own <- fit$computed$calls[[name]]
    if (!all(own$columns %in% names(data)) && any(own$inputs %in% names(data))) {
      data[own$columns] <- for_new_rows(fit$computed, name, data)
    }
  }
  data_step(data)
}

# Named values of covariates, with those of the columns that are worked out from them.
own_values <- function(fit, values) {
  facts <- require_fit(fit)$computed
  given <- names(values)
  for (name in names(facts$calls)) {
    own <- facts$calls[[name]]
    if (any(own$columns %in% given) || !all(own$columns %in% facts$fixed)) {
      next
    }
    if (any(own$inputs %in% given)) {
      values[own$columns] <- for_new_rows(facts, name, utils::modifyList(facts$means, values))
    } else {
      values[names(own$typical)] <- own$typical
    }
  }
  values[intersect(given, setdiff(unlist(lapply(facts$calls, `[[`, "inputs")), facts$fixed))] <- NULL
  values
}

# The worker would vary such a covariate, and leave what is worked out from it behind.
require_own_column <- function(fit, names) {
  calls <- require_fit(fit)$computed$calls
  for (name in names(calls)) {
    if (any(names %in% calls[[name]]$inputs)) {
      fail(
        intersect(names, calls[[name]]$inputs)[1], " cannot be varied here, since your own ", name,
        " is worked out from it. Name `", calls[[name]]$columns[1], "`, or use mean_curve() for each value."
      )
    }
  }
}
