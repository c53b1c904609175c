test_that("set.seed governs a fit that has no seed", {
  seeded <- function(seed) {
    set.seed(seed)
    coef(quick(seed = NULL))
  }
  expect_identical(seeded(1), seeded(1))
  expect_false(identical(seeded(1), seeded(2)))
})

test_that("progress shows only if asked for", {
  expect_match(capture.output(invisible(quick(progress = TRUE)), type = "message"), "100%", all = FALSE)
  expect_length(capture.output(invisible(quick(progress = FALSE)), type = "message"), 0)
})

test_that("an error leaves the worker running", {
  before <- running_worker()$process$get_pid()
  expect_error(quick(y ~ grop), "grop", class = "wavefmm_input_error")
  expect_identical(running_worker()$process$get_pid(), before)
})

test_that("more fits than the worker keeps can be used at once", {
  fits <- lapply(1:6, function(seed) quick(y ~ 1, seed = seed))
  total <- Reduce(`+`, lapply(fits, effect, 1))
  expect_equal(mean(total), c(Reduce(`+`, lapply(fits, coef))))
})

test_that("a saved curve cannot name a command, or any other function", {
  curve <- effect(fit, 1)
  path <- tempfile()
  for (name in c("save", "__reduce__")) {
    curve$step <- new_step(name, list(fit, path))
    expect_error(mean(curve), "no operation")
  }
  expect_false(file.exists(path))
})

test_that("a damaged fit is an error", {
  fit$key <- "another"
  fit$saved <- fit$saved[1:1000]
  expect_error(coef(fit), class = "wavefmm_input_error")
})

test_that("a fit with a store refers to it, and resumes with its seed", {
  store <- tempfile()
  stored <- quick(store = store)
  expect_null(stored$saved)
  stored$key <- "as if in a new session"
  expect_identical(coef(stored), coef(fit))
  expect_identical(quick(store = store, seed = NULL)$settings$seed, 1L)
  expect_identical(wfmm_load(store)$store, stored$store)
  unlink(store, recursive = TRUE)
  quick(store = store, seed = 2)
  stored$key <- "as if in a third"
  expect_error(coef(stored), "another fit")
})

test_that("fits and curves survive their files, and the death of the worker", {
  before <- ranef(fit)
  path <- tempfile()
  saveRDS(list(fit, effect(fit, 2)), path)
  process <- running_worker()$process
  process$kill()
  saved <- readRDS(path)
  expect_identical(ranef(saved[[1]]), before)
  expect_identical(mean(saved[[2]]), unname(coef(fit)[2, ]))
  expect_false(running_worker()$process$get_pid() == process$get_pid())
  loaded <- wfmm_load(wfmm_save(fit, tempfile()))
  expect_identical(coef(loaded), coef(fit))
  expect_error(update(loaded), "no call")
})
