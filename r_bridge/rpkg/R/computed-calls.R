# The worker runs no R code. So each call in a formula that it does not know, or reads otherwise than R, is
# worked out here, and is fitted as a column with the call's name. The calls are kept only in this session,
# so that no saved fit can run code.
remembered_calls <- new.env()

# What the worker reads besides its list of functions.
formula_syntax <- c(
  "+", "-", "*", "/", "^", "(", "|", "||", "&", "!", "==", "!=", "<", ">", "<=", ">=", "%in%",
  "Q", "s", "ff"
)
term_operators <- c("+", "-", "*", "/", "^", "(", "|", "||", ":", "%in%")

# Return the formula and the data to send, and the calls that were worked out. `rows` are those to be fitted.
evaluated_formula <- function(formula, data, rows, is_binomial) {
  state <- list2env(list(data = data, calls = list(), rows = rows, is_rewritten = FALSE))
  delayedAssign("known", c(formula_syntax, setdiff(ask("formula_functions"), "[")), assign.env = state)
  in_r <- is.list(data) && !is_file(data)
  sent <- if (in_r && is_file(formula)) text_as_formula(formula, state$known) else formula
  if (in_r && inherits(sent, "formula") && length(sent) == 3) {
    written <- sent
    sent <- rewritten_formula(written, state, is_binomial)
    formula <- if (identical(sent, written)) formula else sent
  }
  list(
    formula = formula, data = state$data, calls = state$calls, frame = state$frame,
    is_rewritten = state$is_rewritten
  )
}

rewritten_formula <- function(formula, state, is_binomial) {
  state$frame <- if (is.null(environment(formula))) globalenv() else environment(formula)
  formula[[3]] <- rewritten_terms(formula[[3]], state)
  if ("." %in% all.vars(formula[[3]])) {
    formula[[3]] <- with_codings_of_dot(formula[[3]], formula[[2]], state)
  }
  if (is_binomial) {
    formula[[2]] <- rewritten_counts(formula[[2]], state)
  }
  formula
}

# The worker takes cbind(successes, failures) by name, so each side that is a call becomes a column.
rewritten_counts <- function(left, state) {
  if (!is.call(left) || function_name(left) != "cbind") {
    return(left)
  }
  for (side in which(vapply(as.list(left), is.call, NA))) {
    name <- gsub("`", "", deparse1(left[[side]]))
    state$data[[name]] <- worked_out(left[[side]], state$data, state$frame)
    left[[side]] <- as.name(name)
  }
  state$is_rewritten <- TRUE
  unname(left)
}

function_name <- function(call) {
  sub("^(splines|stats|base)::", "", deparse1(call[[1]], backtick = FALSE))
}

# A factor that only groups the curves needs no coding.
rewritten_terms <- function(node, state, is_group = FALSE) {
  if (!is.call(node) || !function_name(node) %in% term_operators) {
    term <- if (is.call(node)) rewritten_variable(node, state) else node
    return(if (is_group || !is.language(term)) term else with_coding(term, state))
  }
  operands <- as.list(node)[-1]
  groups <- is_group | (function_name(node) %in% c("|", "||") & seq_along(operands) == 2)
  as.call(c(node[[1]], Map(rewritten_terms, operands, list(state), groups)))
}

rewritten_variable <- function(node, state, is_term = TRUE) {
  if (function_name(node) == "offset" && length(node) == 2 && is.call(node[[2]])) {
    return(call("offset", rewritten_variable(node[[2]], state, FALSE)))
  }
  before <- mget(c("data", "calls"), state)
  sent <- rewritten(node, state, is_term)
  is_left_to_worker <- function_name(node) %in% setdiff(state$known, c("s", "ff", "offset"))
  if (!is_left_to_worker || worker_agrees(node, sent, state)) {
    return(sent)
  }
  list2env(before, state)
  computed_term(node, state, is_term)
}

rewritten <- function(node, state, is_term = FALSE) {
  if (is.name(node)) {
    return(inlined_constant(node, state))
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
  computed_term(node, state, is_term)
}

inlined_constant <- function(node, state) {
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

computed_term <- function(node, state, is_term) {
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
remember_calls <- function(evaluated, data, fit, formula) {
  if (!length(evaluated$calls)) {
    return(NULL)
  }
  inputs <- unique(unlist(lapply(evaluated$calls, `[[`, "inputs")))
  remembered_calls[[fit$key]] <- list(
    calls = evaluated$calls, frame = evaluated$frame, data = as.list(evaluated$data)[inputs]
  )
  numbers <- Filter(function(column) is.numeric(column) && is.null(dim(column)), as.list(data)[inputs])
  fitted_rows <- if (fit$sparse || is.null(fit$call$curve)) fit$rows else TRUE
  facts <- list(
    key = fit$key, formula = formula_text(formula), means = lapply(numbers, function(x) mean(x[fitted_rows])),
    fixed = ask("fixed_variables", list(fit)),
    calls = lapply(evaluated$calls, `[`, c("inputs", "columns"))
  )
  for (name in names(evaluated$calls)) {
    if (all(evaluated$calls[[name]]$inputs %in% names(numbers))) {
      typical <- tryCatch(for_new_rows(facts, name, facts$means), wavefmm_error = function(error) NULL)
      facts$calls[[name]]$typical <- Filter(function(x) is.numeric(x) && is.finite(x), typical)
    }
  }
  facts
}

# New rows are put after the fitted ones, which shows whether the function treats each row on its own.
for_new_rows <- function(facts, name, new) {
  kept <- remembered_calls[[facts$key]]
  remedy <- paste0("Give ", toString(paste0("`", facts$calls[[name]]$columns, "`")), " with the new values.")
  if (is.null(kept)) {
    fail("The formula calls your own ", name, ", and a saved fit runs no code. ", remedy)
  }
  computed <- kept$calls[[name]]
  if (!length(computed$inputs) || !all(computed$inputs %in% names(new))) {
    inputs <- toString(all.vars(computed$call))
    fail(name, " is worked out from ", inputs, ", not all of which are given. ", remedy)
  }
  old <- kept$data[computed$inputs]
  before <- as_columns(worked_out(computed$call, old, kept$frame), name)
  together <- Map(stacked, old, as.list(new)[computed$inputs])
  after <- as_columns(worked_out(computed$call, together, kept$frame), name)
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
  if (is.factor(old)) {
    labels <- c(as.character(old), as.character(new))
    return(factor(labels, union(levels(old), labels[!is.na(labels)]), ordered = is.ordered(old)))
  }
  c(old, if (is.factor(new)) as.character(new) else new)
}

new_data <- function(fit, data) {
  data <- with_declared_missing(data)
  for (name in if (is.list(data) && !is_file(data)) names(fit$computed$calls)) {
    computed <- fit$computed$calls[[name]]
    if (!all(computed$columns %in% names(data)) && any(computed$inputs %in% names(data))) {
      data[computed$columns] <- for_new_rows(fit$computed, name, data)
    }
  }
  data_step(data)
}

# Named values of covariates, with those of the columns that are worked out from them.
with_computed <- function(fit, values) {
  facts <- require_fit(fit)$computed
  given <- names(values)
  for (name in names(facts$calls)) {
    computed <- facts$calls[[name]]
    if (any(computed$columns %in% given) || !all(computed$columns %in% facts$fixed)) {
      next
    }
    if (any(computed$inputs %in% given)) {
      values[computed$columns] <- for_new_rows(facts, name, utils::modifyList(facts$means, values))
    } else {
      values[names(computed$typical)] <- computed$typical
    }
  }
  values[intersect(given, setdiff(unlist(lapply(facts$calls, `[[`, "inputs")), facts$fixed))] <- NULL
  values
}

# The worker would vary such a covariate, and leave what is worked out from it behind.
require_variable <- function(fit, names) {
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
