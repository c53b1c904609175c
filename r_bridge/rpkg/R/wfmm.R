#' Fit a functional mixed model
#'
#' Fits curves or images that share a grid. For a few irregular points a subject, see [wfmm_sparse()].
#'
#' For a response `y`, the curves may be:
#' * a matrix column or list entry `y`, with a row for each curve, or an array (curve, row, column, ...)
#'   of images. Column names such as `"1.5"`, `"t_20"` or `"900 nm"` give the grid; otherwise it counts
#'   from 1. Points are sorted by position, with a warning if that moves them;
#' * wide columns `y_1`, `y.1` or `y1` and so on;
#' * a tidyfun column, on its own grid;
#' * long data, with `curve` and `grid` naming the columns.
#'
#' `NA` in a curve is imputed. A row with a missing covariate, or no values at all, is dropped with a
#' warning, and a code that haven declares missing is `NA`. A factor has the [contrasts()] that were set on
#' it, in the formula or by `options(contrasts)`. Otherwise, ordered or not, it is coded against its first
#' level. Text is sorted as [factor()] sorts it.
#'
#' Variables come from `data`. A formula may also use constants and functions of your own, unless it is
#' given as text or the data as a path. Each such call is worked out in R, and fitted as a column.
#'
#' @param formula As in lme4, such as `y ~ diet * time + (1 | rat)`. A covariate may be a curve laid
#'   out like the response. `ff(x)` integrates over a curve, `ff(x, limits = "s<=t")` over its past, and
#'   `s(age)` is a smooth. Their effects are surfaces, which [effect()] gives.
#' @param data A data frame, a named list, or the path of a data file; see [wfmm_file()].
#' @param transform What maps a curve to coefficients; by default, wavelets. Give a name such as `"db8"` or
#'   `"spline"`, one of the [transforms], or a list to chain.
#' @param likelihood `"gaussian"` (the default); `"student"` or `"neg"` against outliers; or one of the
#'   [likelihoods]. For binary and count curves, `"binomial"`, `"poisson"` or `"negative_binomial"`.
#' @param prior `"spikeslab"` (the default); `"flat"`, which does not shrink; or one of the [priors].
#' @param random A named list with a likelihood for each grouping factor that needs its own.
#' @param correlation One of the [correlations], between the residuals of different curves.
#' @param curve For long data, the names of the columns that identify a curve.
#' @param grid The positions of the points, or a list of them for each axis of an image. For long data,
#'   the name of the column that has them.
#' @param resample Interpolate the curves to one grid: `TRUE`, a number of points, or the positions. A
#'   list of curves of differing lengths, with no `grid`, is stretched to 0 to 100%.
#' @param mask `TRUE` at the points to model, in the shape of one curve. Results are `NA` elsewhere.
#'   It may be the path of a NIfTI file.
#' @param chains,warmup,draws,thin The number of chains, of iterations that tune each, of draws kept from
#'   each, and of iterations for each draw kept.
#' @param seed A whole number. By default it is drawn from R's generator, so [set.seed()] governs the fit.
#' @param threads By default, one for each core. The draws do not depend on it.
#' @param progress Whether to show a bar; by default, in an interactive session or a terminal.
#' @param ... Further named options of the fit. `store` is a folder that takes the draws, so that they need
#'   not fit in memory. The same call resumes it after a crash, and the result refers to it. `checkpoint`
#'   is the seconds between its checkpoints.
#' @param unwrap For angles that wrap, `"degrees"`, `"radians"` or the size of a turn. `FALSE` says that the
#'   curves are not angles.
#' @param dependence `FALSE` takes the coefficients as independent, as the papers do, which misstates the
#'   uncertainty of most real curves.
#' @param family As in [glm()], in place of `likelihood`: [binomial()], [poisson()] or [gaussian()], each
#'   with its default link.
#' @param trials For a binomial fit: a number, one for each curve or each value, or a column of `data`. As
#'   in [glm()], `cbind(successes, failures) ~` serves too, and so do proportions with `weights`.
#' @param weights A column, or a number for each row. As in lme4, a curve's residual variance is divided by
#'   its weight.
#' @param subset,offset,contrasts As in [lm()].
#' @param na.action [na.omit()], the default; or [na.fail()], to refuse a missing covariate.
#' @param channels The names along an axis of an array that holds channels, such as muscles, and not space;
#'   `TRUE` for its `dimnames`; for long data, the column that has them; or `FALSE` for an image.
#'   `cbind(a, b) ~` makes channels too. See [channel()].
#' @param channel_axis That axis, not counting the first, of the curves: 1 for (curve, channel, time), and 2
#'   or -1 for (curve, time, channel). By default it is 1, unless only another is as long as `channels`.
#' @param align `TRUE` to line the curves up in time first, and fit their [timing()] apart. See [register()].
#' @param labels What to call the grid and the response in plots, tables and sentences, as in
#'   `c(x = "Time (ms)", y = "Force (N)")`. For an image, a list whose `x` has a label for each axis.
#' @param method "direct" works a Gaussian model out with no chain, and "mcmc" samples. "auto", the default,
#'   is direct where that agrees with the sampler, unless `warmup` or `thin` is given.
#' @param errors "auto", the default, checks the model's variance of each effect against the one that clusters
#'   of curves give, and takes the latter, with a warning, where the model's is too small. "model" always
#'   trusts the model, and "robust" always takes the clusters'.
#' @param cluster The name of the column with the independent units. By default they are the levels of the
#'   random terms, or with none, single curves.
#' @return An object of class `wfmm`, which holds its data and draws and so survives [saveRDS()]. Its
#'   `effects` names the fixed effects, `axes` has the grid, `rows` the rows that were fitted, and
#'   `settings` the sampler's settings.
#' @seealso [summary.wfmm()], [plot.wfmm()], [coef.wfmm()], [predict.wfmm()], [contrast()], [regions()],
#'   [outliers()], [wfmm_save()]
#' @references Morris and Carroll (2006). Wavelet-based functional mixed models. *JRSS B* 68, 179-199.
#'
#'   Zhu, Brown and Morris (2011). Robust, adaptive functional regression in functional mixed model
#'   framework. *JASA* 106, 1167-1179.
#' @examples
#' crypts <- simulate_crypts(seed = 1, rats = 20, crypts = 4, points = 32)
#' fit <- wfmm(y ~ diet * time + (1 | rat), crypts, chains = 2, seed = 1)
#' summary(fit)
#' update(fit, . ~ . + adduct)
#' @export
wfmm <- function(formula, data, transform = NULL, likelihood = NULL, prior = NULL, random = NULL,
                 correlation = NULL, curve = NULL, grid = NULL, resample = NULL, mask = NULL,
                 chains = 4, warmup = NULL, draws = NULL, thin = NULL, seed = NULL, threads = NULL,
                 progress = NULL, ..., unwrap = NULL, dependence = NULL, family = NULL, trials = NULL,
                 weights = NULL, subset = NULL, channels = NULL, channel_axis = NULL, align = NULL,
                 labels = NULL, errors = NULL, cluster = NULL, method = NULL, offset = NULL,
                 contrasts = NULL, na.action = NULL) { # nolint
  likelihood <- likelihood_of_family(family, likelihood)
  named <- named_channels(formula, data, channels, channel_axis)
  options <- list(
    transform = transform, likelihood = likelihood, prior = prior, random = as_entries(random),
    correlation = correlation, curve = curve, grid = unname(grid), resample = resample, mask = mask,
    chains = chains, warmup = warmup, draws = draws, thin = thin, threads = threads, unwrap = unwrap,
    dependence = dependence, channels = named$channels, channel_axis = named$axis, errors = errors,
    cluster = cluster, align = if (is.list(align)) align$warps else align, labels = as_entries(labels),
    method = method, ...
  )
  frames <- list(parent.frame(), environment(formula))
  data <- with_given_contrasts(with_declared_missing(data), contrasts)
  weighted <- with_weights(data, substitute(weights), weights, frames)
  options$weights <- weighted$column
  counted <- with_trials(weighted$data, in_data(substitute(trials), trials, data, frames), !is.null(curve))
  options$trials <- counted$trials
  model <- with_offset(formula, counted$data, substitute(offset), offset, frames)
  rows <- in_data(substitute(subset), subset, data, frames)
  fit <- run_fit("fit", match.call(), model$formula, model$data, options, seed, progress, rows, na.action)
  with_written_formula(fit, formula, model$formula)
}

#' Fit sparse, irregularly observed curves
#'
#' Fits the model of Thompson and Rosen (2008), with covariates, to a few points for each subject.
#'
#' Summaries, plots, effects, tests, comparisons, variances, predictions and [wfmm_loo()] work as for a fit
#' on a grid. Only sparse fits have [subject_curve()], [predict_points()],
#' `breakpoints()` and `on_grid()`. They lack [classify()], [predictive_check()], [outlier_regions()],
#' [unshrunken()], [inclusion()] and [imputed()], and take no channels.
#'
#' @inheritParams wfmm
#' @param formula Such as `y ~ treatment + (1 | subject)`. A covariate has one value for each subject.
#' @param data A data frame with a row for each observation, or the path of one.
#' @param grid The name of the column that has the time of each observation.
#' @param breakpoints The candidate breakpoints, or how many to put at quantiles of the times. By default
#'   there are 10, or fewer for small data, and up to 10 more where an effect changes fast.
#' @param degree That of the splines; by default 3.
#' @param bounds The range of the curves; by default, that of the times.
#' @param select Whether to select among the breakpoints (the default), or keep them all.
#' @param block How many breakpoints are drawn jointly; by default 2. The cost doubles with each.
#' @param prior A named list of any of `effect_sd`, `roughness_sd`, `effect_decay`, `subject_sd`,
#'   `subject_decay`, `covariance_df`, `residual_sd`, `kept` and `dropped`.
#' @param weights A column, or a number for each row, by which its residual variance is divided.
#' @param fit A sparse fit.
#' @param positions Where to show the curves, or at how many evenly spaced points.
#' @return `wfmm_sparse()` and `on_grid()` give a `wfmm` object. `breakpoints()` gives a data frame with
#'   the probability that each is used.
#' @examples
#' set.seed(1)
#' visits <- data.frame(id = rep(1:30, each = 4), month = runif(120, 0, 12))
#' visits$y <- sin(visits$month / 3) + rnorm(30, sd = 0.5)[visits$id] + rnorm(120, sd = 0.2)
#' fit <- wfmm_sparse(y ~ 1 + (1 | id), visits, grid = "month", chains = 2, draws = 300)
#' plot(subject_curve(fit, 3))
#' coef(on_grid(fit, c(3, 6, 9)))
#' breakpoints(fit)
#' @export
wfmm_sparse <- function(formula, data, grid = NULL, breakpoints = NULL, degree = NULL, bounds = NULL,
                        select = NULL, block = NULL, prior = NULL, chains = 4, warmup = 500, draws = 1000,
                        thin = 1, seed = NULL, threads = NULL, progress = NULL, ..., subset = NULL,
                        weights = NULL, labels = NULL, offset = NULL, contrasts = NULL,
                        errors = NULL, cluster = NULL, na.action = NULL) { # nolint
  options <- list(
    grid = grid, breakpoints = breakpoints, degree = degree, bounds = bounds, select = select, block = block,
    prior = as_entries(prior), chains = chains, warmup = warmup, draws = draws, thin = thin,
    threads = threads, labels = as_entries(labels), errors = errors, cluster = cluster, ...
  )
  frames <- list(parent.frame(), environment(formula))
  data <- with_given_contrasts(with_declared_missing(data), contrasts)
  weighted <- with_weights(data, substitute(weights), weights, frames)
  options$weights <- weighted$column
  model <- with_offset(formula, weighted$data, substitute(offset), offset, frames)
  rows <- in_data(substitute(subset), subset, data, frames)
  call <- match.call()
  fit <- run_fit("fit_sparse", call, model$formula, model$data, options, seed, progress, rows, na.action)
  with_written_formula(fit, formula, model$formula)
}

#' @rdname wfmm_sparse
#' @export
on_grid <- function(fit, positions) {
  moved <- ask("hand_over", list(new_step("on_grid", list(fit, positions))))
  moved$call <- fit$call
  moved$row_names <- fit$row_names
  moved$rows <- fit$rows
  moved$computed <- fit$computed
  moved$written <- fit$written
  moved
}

#' @rdname wfmm_sparse
#' @export
breakpoints <- function(fit) {
  ask("breakpoints", list(fit))
}

run_fit <- function(command, call, formula, data, options, seed, progress, subset, na_action) {
  rows <- chosen_rows(subset, data)$rows
  evaluated <- evaluated_formula(formula, data, rows, identical(options$likelihood, "binomial"))
  if (!is.null(rows) && is.numeric(options$trials) && NROW(options$trials) == nrow(data)) {
    options$trials <- take_rows(options$trials, rows)
  }
  data <- chosen_rows(subset, evaluated$data)$data
  text <- formula_text(evaluated$formula)
  if (fails_if_missing(na_action)) {
    require_complete(data, text, options$weights)
  }
  if (is.null(progress)) {
    progress <- watched()
  }
  resuming <- is.character(options$store) && length(dir(options$store)) > 0 # and so it has a seed
  options <- c(options, list(seed = if (resuming) seed else chosen_seed(seed), progress = progress))
  fit <- ask(command, list(text, data_step(data)), options)
  fit$call <- call
  fit$row_names <- row_labels(data, options)[fit$rows]
  fit$computed <- remember_calls(evaluated, data, fit, formula)
  fit$written <- if (evaluated$is_rewritten) formula_text(formula)
  if (!is.null(rows) && is.null(options$curve)) {
    fit$subset <- rows
    fit$rows <- rows[fit$rows]
  }
  fit
}

# update() gives the argument offset again, so formula() must not have it too.
with_written_formula <- function(fit, written, sent) {
  if (!identical(written, sent)) {
    fit$written <- formula_text(written)
  }
  fit
}

chosen_seed <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else seed
}

# The worker reads names only from a list.
as_entries <- function(x) {
  if (is.atomic(x) && !is.null(names(x))) as.list(x) else x
}
