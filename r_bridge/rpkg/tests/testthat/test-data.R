test_that("a matrix column, a list, wide columns and long data give the same fit", {
  covariates <- study[c("group", "subject")]
  long <- data.frame(covariates, id = 1:48, at = rep(1:32, each = 48), y = c(study$y), row.names = NULL)
  expect_identical(coef(quick(data = as.list(study))), coef(fit))
  expect_identical(coef(quick(data = data.frame(covariates, y = study$y))), coef(fit))
  expect_identical(unname(coef(quick(data = long, curve = "id", grid = "at"))), unname(coef(fit)))
})

test_that("column names or grid give the positions", {
  at <- seq(0.5, 16, by = 0.5)
  expect_identical(quick(grid = stats::setNames(at, at))$axes$position, at)
  colnames(study$y) <- at
  expect_identical(quick(data = study)$axes$position, at)
  expect_identical(quick(data = as.list(study))$axes$position, at)
})

test_that("the first level is the reference, and numbers are written as R writes them", {
  expect_identical(fit$effects, c("Intercept", "group[T.treated]"))
  study$dose <- study$visit * 10
  expect_identical(quick(y ~ factor(dose), study)$effects[2], "factor(dose)[T.20]")
})

test_that("NA of every type drops its row, with one warning", {
  study$flag <- study$x > 0
  study$text <- rep(c("NA", "b"), 24)
  study$visit[1] <- study$group[2] <- study$flag[3] <- study$text[4] <- study$y[5, ] <- NA
  expect_warning(
    own <- quick(y ~ visit + group + flag + text, study), "Dropped 5 of 48", class = "wavefmm_data_warning"
  )
  expect_identical(own$rows, 6:48)
  expect_identical(rownames(fitted(own)), as.character(6:48))
  expect_identical(outliers(own)$curve, 6:48)
})

test_that("a missing point stays NA in the residuals", {
  study$y[2, 5] <- NA
  own <- residuals(quick(data = study))
  expect_identical(which(is.na(own)), which(is.na(study$y)))
  expect_false(any(is.nan(own)))
})

test_that("doubles and text cross to the last bit", {
  at <- cumsum(sqrt(1:32)) / 3
  levels(study$group) <- c("\u5bfe\u7167", iconv("trait\u00e9", "UTF-8", "latin1"))
  names(study)[names(study) == "x"] <- "body mass"
  own <- quick(y ~ group + `body mass`, study, grid = at)
  expect_identical(own$axes$position, at)
  expect_identical(own$effects[2], "group[T.trait\u00e9]")
  expect_match(own$effects[3], "body mass")
  expect_equal(mean(mean_curve(own, group = "\u5bfe\u7167", `body mass` = 0)), unname(coef(own)[1, ]))
  expect_identical(unname(residuals(fit)), study$y - unname(fitted(fit)))
})

test_that("what cannot be used is said", {
  expect_error(quick(data = study$y), "data frame", class = "wavefmm_input_error")
  expect_error(quick(study), "must be a formula")
  expect_error(quick(functions = list(f = tanh)), "R function")
  expect_error(quick(chans = 2), "chains", class = "wavefmm_input_error")
  expect_error(quick(na.action = stats::na.pass), "na.omit or na.fail")
  expect_error(quick(contrasts = list(grop = "contr.sum")), "grop")
})
