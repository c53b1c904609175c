# What lm() would call these effects: diet[T.fish]:time is dietfish:time.
lm_names <- function(effects) {
  sub("^Intercept$", "(Intercept)", gsub("\\[(?:T\\.)?(.*?)\\](?=:|$)", "\\1", effects, perl = TRUE))
}

# Effects by their own names, by those of lm(), or by number. The worker judges any other name.
effect_names <- function(fit, chosen) {
  effects <- require_fit(fit)$effects
  if (is.null(chosen)) {
    return(effects)
  }
  if (is.numeric(chosen)) {
    if (anyNA(effects[chosen])) {
      fail("There are only ", length(effects), " effects: ", toString(effects), ".")
    }
    return(effects[chosen])
  }
  aliases <- lm_names(effects)
  aliases[aliases %in% aliases[duplicated(aliases)]] <- NA
  found <- match(chosen, aliases)
  ifelse(chosen %in% effects | is.na(found), chosen, effects[found])
}

# Label an array whose first axis has `rows`, and whose others are the grid.
by_grid <- function(values, rows, axes) {
  dimnames(values) <- c(list(rows), lapply(axes, as.character))
  values
}

# The worker counts curves from 0.
count_curves_from_one <- function(table, fit, term = "residual") {
  if (!require_fit(fit)$sparse && identical(term, "residual")) {
    table[[1]] <- if (is.null(fit$subset)) table[[1]] + 1L else fit$subset[table[[1]] + 1L]
  }
  table
}
