pointwise <- local({
  set.seed(2)
  d <- study
  d$curve <- matrix(rnorm(48 * 32), 48)
  d$hits <- matrix(rbinom(48 * 32, 5, plogis(d$curve * rep(2 * bump, each = 48))), 48)
  d
})

test_that("a binomial fit with a covariate curve is glm() at a point", {
  own <- quick(hits ~ curve, pointwise, family = binomial, trials = 5, transform = "identity", prior = "flat")
  theirs <- coef(summary(glm(cbind(hits[, 13], 5 - hits[, 13]) ~ curve[, 13], binomial, pointwise)))
  expect_lt(max(abs(coef(own)[, 13] - theirs[, 1]) / theirs[, 2]), 0.5)
  expect_equal(predict(own, pointwise[1:2, ]) * 5, fitted(own)[1:2, ], tolerance = 0.03)
  expect_equal(mean(mean_curve(own, curve = 0)), unname(plogis(coef(own)[1, ])), tolerance = 0.02)
  expect_error(quick(hits ~ 1, pointwise, family = binomial("probit")), "link is not offered")
  expect_error(quick(hits ~ 1, pointwise, family = "binomial"), "in curve 1 of 48")
})

test_that("surfaces are effects with an axis more", {
  formula <- hits ~ s(x, k = 4) + ff(curve, limits = "s<=t", k = 4)
  own <- quick(formula, pointwise, family = "negative_binomial")
  expect_equal(rownames(coef(own)), "Intercept")
  expect_equal(dim(mean(effect(own, "s(x)"))), c(40, 32))
  expect_equal(unname(is.na(mean(effect(own, "ff(curve)")))), lower.tri(diag(32)))
  expect_lt(median(mean(dispersion(own))), 0.2)
  expect_equal(drawn(plot(own))$mfrow, c(1, 1))
  expect_equal(drawn(plot(own, "ff(curve)"))$usr, c(0.5, 32.5, 0.5, 32.5))
})
