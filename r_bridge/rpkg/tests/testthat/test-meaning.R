# Simulated, with a column of each kind that R reads in a way of its own.
mixed <- local({
  set.seed(2)
  d <- data.frame(x = runif(60, 1, 9), ward = factor(sample(c(10, 20, 30), 60, TRUE)), dose = c(2, 3, 8))
  d$stage <- ordered(sample(c("early", "mid", "late"), 60, TRUE), c("early", "mid", "late"))
  d$word <- sample(c("7", "12", "30"), 60, TRUE)
  d$gappy <- replace(rnorm(60), c(3, 9), NA)
  d$arm <- factor(sample(c("b", "a", "c"), 60, TRUE))
  stats::contrasts(d$arm) <- cbind(first = c(2, -1, -1), second = c(0, 0.5, -0.5))
  d$seen <- as.POSIXct("2024-03-01 22:00", tz = "America/Chicago") + 3600 * rep(0:3, 15)
  d$wait <- as.difftime(runif(60, 1, 40), units = "hours")
  d$y <- matrix(rnorm(60 * 4), 60)
  d
})

tiny <- function(formula, data = mixed, ...) {
  briefly(wfmm(formula, data, ..., transform = "identity", chains = 1, warmup = 5, draws = 20, seed = 1))
}

# The columns come in another order than R's, so they are sorted.
expect_design <- function(fit, expected) {
  sorted <- function(design) unname(design[, order(colSums(design * sqrt(seq_len(nrow(design)))))])
  expect_equal(sorted(model.matrix(fit)), sorted(expected))
}

test_that("generated formulas have the design of model.matrix", {
  factors <- c(
    "I(ward == 20)", "I(ward %in% c(10, 30))", "I(stage < 'late')", "relevel(factor(dose), ref = 3)", "arm",
    "factor(dose, labels = c('u', 'v', 'w'))", "C(ward, helmert)", "C(stage)", "cut(x, 2)", "factor(seen)"
  )
  numbers <- c(
    "ifelse(ward != 10, x, -x)", "as.numeric(word)", "as.numeric(ward)", "ifelse(is.na(gappy), 0, gappy)",
    "log(x)", "poly(x, 2)", "wait", "I(x * (wait > 20))", "scale(x)", "pmin(x, 4)"
  )
  set.seed(3)
  for (right in paste(factors, sample(c("+", "*"), 10, TRUE), sample(numbers))) {
    formula <- stats::as.formula(paste("y ~", right))
    expected <- stats::model.matrix(formula, mixed)
    expect_design(suppressWarnings(tiny(formula)), expected)
  }
  expect_design(tiny("y ~ I(stage > 'early') + arm"), stats::model.matrix(~ I(stage > "early") + arm, mixed))
  expect_design(tiny(y ~ ., mixed[c("y", "arm", "x")]), stats::model.matrix(~ arm + x, mixed))
})

test_that("contrasts have R's names, and each level still answers against the first", {
  coded <- tiny(y ~ arm, prior = "flat")
  expect_identical(lm_names(coded$effects), colnames(stats::model.matrix(~arm, mixed)))
  gap <- mean(mean_curve(coded, arm = "c")) - mean(mean_curve(coded, arm = "a"))
  expect_equal(mean(effect(coded, "arm[T.c]")), gap)
  expect_equal(mean(effect(coded, "armc")), gap)
  expect_identical(deparse(formula(coded)), "y ~ arm")
  loaded <- wfmm_load(wfmm_save(coded, tempfile(fileext = ".wavefmm")))
  expect_equal(mean(mean_curve(loaded, arm = "c")), mean(mean_curve(coded, arm = "c")))
  expect_warning(tiny(y ~ arm, subset = arm != "b"), "Contrasts for 3 levels were dropped")
})

test_that("contrasts come from the option and the argument too", {
  given <- list(ward = "contr.helmert")
  expect_design(tiny(y ~ ward, contrasts = given), stats::model.matrix(~ward, mixed, given))
  before <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(before))
  formula <- y ~ relevel(ward, ref = "20") + factor(dose) + I(x > 4)
  expect_design(tiny(formula), stats::model.matrix(formula, mixed))
})

test_that("a call that R worked out serves new rows", {
  late <- tiny(y ~ I(stage >= "mid"))
  predicted <- predict(late, data.frame(stage = c("early", "late")), re.form = NA)
  expect_equal(unname(predicted[2, ] - predicted[1, ]), unname(coef(late)[2, ]))
})

test_that("a time keeps its zone", {
  expect_match(tiny(y ~ factor(seen))$effects[2], "2024-03-01 23:00")
})

test_that("declared codes are missing, in calls too", {
  classes <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
  ages <- replace(mixed$x, 1:3, c(-1, 97, 99))
  mixed$age <- structure(ages, na_values = -1, na_range = c(97, 99), class = classes)
  expect_warning(fit <- tiny(y ~ log(age), mixed), "Dropped 3 of 60")
  expect_identical(fit$rows, 4:60)
  expect_error(tiny(y ~ age, mixed, na.action = na.fail), "age has missing")
})

test_that("a tidyfun column keeps its grid in a subset", {
  curves <- lapply(1:60, function(row) mixed$y[row, ])
  mixed$y <- NULL
  mixed$y <- structure(curves, arg = list(c(-1, 0.5, 2, 8)), class = c("tfd_reg", "tfd", "tf", "list"))
  expect_identical(tiny(y ~ 1, mixed, subset = x > 3)$axes$position, c(-1, 0.5, 2, 8))
})

test_that("trials and offset are columns, which follow subset", {
  set.seed(4)
  mixed$size <- rep(c(4, 40), 30)
  mixed$hits <- matrix(rbinom(240, mixed$size, 0.3), 60)
  size <- 1000
  kept <- mixed[mixed$x > 3, ]
  expected <- coef(tiny(hits ~ 1, kept, family = binomial, trials = "size"))
  expect_identical(coef(tiny(hits ~ 1, mixed, family = binomial, trials = size, subset = x > 3)), expected)
  counts <- tiny(cbind(hits, size - hits) ~ 1, kept, family = binomial)
  expect_equal(coef(counts), expected)
  expect_identical(deparse(formula(counts)), "cbind(hits, size - hits) ~ 1")
  shifted <- tiny(y ~ dose, offset = log(x), subset = x > 3)
  expect_identical(coef(shifted), coef(tiny(y ~ dose + offset(log(x)), kept)))
  expect_identical(deparse(formula(shifted)), "y ~ dose")
})
