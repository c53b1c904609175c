test_that("a level made by addNA is a level", {
  study$group <- addNA(replace(study$group, 1:8, NA))
  own <- quick(y ~ group, study)
  expect_identical(lm_names(own$effects), rownames(coef(stats::lm(y ~ group, study))))
  expect_identical(nobs(own), 48L)
})

test_that("fitted values have the row names of the data", {
  part <- study[11:48, ]
  part$x[2] <- NA
  expect_warning(own <- quick(y ~ x, part), "Dropped 1")
  expect_identical(rownames(residuals(own)), rownames(fitted(stats::lm(y ~ x, part))))
})

test_that("negative times survive read.csv", {
  times <- seq(-0.2, by = 0.05, length.out = 32)
  for (prefix in c("y_", "y.", "y", "")) {
    table <- stats::setNames(data.frame(study$group, study$y), c("group", paste0(prefix, round(times, 2))))
    utils::write.csv(table, path <- tempfile(), row.names = FALSE)
    expect_equal(quick(y ~ group, utils::read.csv(path))$axes$position, times)
  }
})

test_that("grid follows the columns of a matrix, and sorting is announced", {
  colnames(study$y) <- paste(32:1, "nm")
  expect_warning(own <- quick(data = study, grid = 1:32), "table's order")
  expect_identical(coef(own), coef(fit))
  expect_warning(own <- quick(data = as.list(study)), "increasing order, 1 to 32 nm")
  expect_equal(unname(fitted(own) + residuals(own)), unname(study$y[, 32:1]))
  expect_output(print(own), "32 points, 1 to 32 nm")
})

test_that("curves of unequal length are stretched", {
  trials <- lapply(1:48, function(n) seq(0, study$x[n], length.out = 20 + n))
  study$y <- trials
  for (data in list(list(y = trials), study)) {
    own <- quick(y ~ 1, data, resample = 101)
    expect_equal(unname(fitted(own) + residuals(own)), outer(study$x, 0:100 / 100))
  }
})

test_that("wfmm_file passes the options of a file", {
  utils::write.csv(data.frame(time = 1:32, t(study$y)), path <- tempfile(), row.names = FALSE)
  sheet <- data.frame(trial = paste0("X", 48:1), study[48:1, c("group", "subject")])
  own <- quick(data = wfmm_file(path, sheet, key = "trial", layout = "columns"))
  expect_equal(unname(coef(own)), unname(coef(fit)), tolerance = 1e-4)
  expect_error(quick(data = wfmm_file(path, lyout = "columns")), "wfmm_file\\(\\) has no.*layout")
})

test_that("angles are unwrapped on request", {
  angles <- 170 + 5 * study$y
  study$y <- (angles + 180) %% 360 - 180
  expect_warning(quick(data = study), "unwrap='degrees'", class = "wavefmm_data_warning")
  own <- quick(data = study, unwrap = "degrees")
  expect_equal(unname(fitted(own) + residuals(own)) %% 360, angles)
})
