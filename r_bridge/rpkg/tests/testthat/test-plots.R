shading <- "0.973 0.906 0.749 scn"

test_that("an effect has zero on its axis and is shaded, and a height is not", {
  expect_lt(drawn(plot(effect(fit, 2) + 100))$usr[3], 0)
  expect_match(as_pdf(plot(effect(fit, 2) + 100, legend = FALSE)), shading, fixed = TRUE)
  for (height in list(effect(fit, 1), variance_curve(fit))) {
    expect_no_match(as_pdf(plot(height)), shading, fixed = TRUE)
  }
})

test_that("plots have legends, and take colours", {
  expect_match(as_pdf(plot(fit)), "95% simultaneous", fixed = TRUE)
  expect_match(as_pdf(plot_trace(fit, 1)), "chain 2", fixed = TRUE)
  page <- as_pdf(plot(fit, 2, col = "red", legend = FALSE))
  expect_match(page, "1.000 0.000 0.000 SCN", fixed = TRUE)
  expect_no_match(page, "simultaneous|0.000 0.447 0.698 SCN")
  expect_match(as_pdf(plot(means(fit), col = c("red", "blue"))), "0.000 0.000 1.000 SCN.*untreated")
})

test_that("a surface is drawn on the grid", {
  panel <- drawn(values <- plot_surface(fit, "subject", window = c(5, 20)))
  expect_equal(panel$usr, c(4.5, 20.5, 4.5, 20.5))
  expect_equal(values, correlation_surface(fit, "subject")[5:20, 5:20], tolerance = 1e-5)
})

test_that("a summary holds every region, and comparisons print in words", {
  found <- summary(fit)$regions
  expect_equal(found$points[found$effect == "Intercept"], 32)
  expect_output(print(pairs(fit)), "untreated - treated +negative at")
})
