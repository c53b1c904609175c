test_that("peaks, windows and functions of each draw are those of the draws", {
  gap <- pairs(fit, ~ group)[[1]] * -1
  top <- peak(gap, 5, 25)
  expect_equal(mean(top$position), 1 + 0.4 * 31, tolerance = 0.05)
  expect_output(print(top), "peak height")
  expect_equal(mean(window(gap, 3, 6)), mean(gap)[3:6])
  expect_equal(mean(derivative(gap))[5], (mean(gap)[6] - mean(gap)[4]) / 2)
  expect_equal(mean(apply(gap, cumsum)), cumsum(mean(gap)))
  expect_equal(confint(apply(gap, FUN = max)), confint(max(gap)))
  expect_equal(mean(which.max(gap)), mean(top$position), tolerance = 0.05)
  expect_error(apply(gap, 1, max), "no margin")
  twice <- function(x) 2 * sum(x)
  expect_equal(apply(diag(2), 1, "twice"), c(2, 2))
  expect_equal(which.max(c(a = 1, b = 3)), c(b = 2))
})

test_that("reliability is the subjects' share, with Error() for their term", {
  repeated <- quick(y ~ group + Error(subject))
  found <- reliability(repeated, "subject")
  expect_equal(mean(found$icc), mean(variance_share(fit, "subject")))
  expect_match(as_pdf(plot(found)), "least detectable change")
  expect_s3_class(reliability(fit, "subject", c(3, 9))$sem, "wfmm_value")
})

test_that("alignment finds a delay", {
  set.seed(1)
  d <- data.frame(late = rep(0:1, 8))
  latency <- rnorm(16, 18 + 4 * d$late, 0.5)
  d$y <- exp(-(outer(latency, 1:40, "-") / 4)^2) + rnorm(16 * 40, sd = 0.01)
  found <- register(d$y, method = "shift")
  expect_equal(found$warps[, 1] - 1, latency - mean(latency), tolerance = 0.05)
  expect_match(as_pdf(plot(found)), "aligned")
  aligned <- quick(y ~ late, d, align = register(d$y, landmarks = latency))
  expect_equal(mean(value_at(effect(timing(aligned), "late"), 20)), 4, tolerance = 0.2)
  expect_error(timing(fit), "align = TRUE")
})

test_that("a curve is laid against the norm, under the fit's labels", {
  named <- quick(labels = c(x = "Time (ms)", y = "Force (N)"))
  new <- data.frame(group = "untreated")
  odd <- 3 - 9 * (1:32 %in% 4:6)
  expect_equal(outside(named, new, odd)[c("curve", "start", "end", "side")],
               data.frame(curve = 1L, start = 4, end = 6, side = "below"))
  page <- as_pdf(plot_prediction(named, new, odd))
  for (words in c("outside the band", "prediction 1", "Force \\(N\\)", "Time \\(ms\\)")) {
    expect_match(page, words, fixed = TRUE)
  }
})

test_that("power is that of the stated effect", {
  expect_equal(wfmm_power(fit, "group", 10, 9 * bump, replicates = 3)$power, 1)
  expect_warning(wfmm_power(fit, "group", 10, replicates = 1), "optimistic")
})

test_that("the formulas and scales of emmeans work, with other hypotheses", {
  logged <- quick(log(y) ~ factor(visit) + group, transform(study, y = I(exp(y))))
  expect_named(means(logged, trt.vs.ctrl ~ visit), c("2 - 1", "3 - 1", "4 - 1"))
  expect_named(pairs(logged, trt.vs.ctrlk ~ visit), c("1 - 4", "2 - 4", "3 - 4"))
  expect_length(means(logged, pairwise ~ visit), 6)
  expect_error(means(logged, consec ~ visit), "left of the formula")
  ratio <- pairs(means(logged, ~ group, type = "response"), reference = "untreated")
  expect_named(ratio, "treated / untreated")
  expect_match(summary(ratio)$where, "above 1")
  expect_match(as_pdf(plot(ratio, alternative = "greater")), "above 1")
  slope <- effect(fit, "group")
  expect_equal(regions(exp(slope), null = 1)$start, regions(slope)$start)
  expect_equal(attr(regions(slope, within = 1.5), "hypothesis"), "within 1.5 of zero")
  expect_match(as_pdf(plot(fit, "group", within = 1.5)), "within 1.5")
})
