study$arm <- factor(c("p", "q", "r")[study$subject %% 3 + 1])
delayedAssign("crossed", quick(y ~ group * arm + x, study))

test_that("means and pairs are lists of curves that share a band", {
  found <- pairs(crossed, ~ group | arm)
  expect_named(found, paste("untreated - treated | arm =", c("p", "q", "r")))
  cells <- means(crossed, "group", by = "arm")
  expect_equal(mean(found[[2]]), mean(cells[[3]] - cells[[4]]), tolerance = 0.01)
  expect_identical(summary(pairs(cells)), summary(found))
  joint <- subset(as.data.frame(found), label == names(found)[1])
  expect_true(all(joint$band_upper > confint(found[[1]], simultaneous = TRUE)[, "upper"]))
  expect_setequal(regions(found)$label, names(found))
  expect_identical(drawn(plot(found))$mfrow, c(1L, 1L))
  expect_identical(rownames(anova(crossed)), c("group", "arm", "group:arm", "x"))
  expect_error(pairs(crossed, "x"), "at=list(x = c(1, 2))", fixed = TRUE)
})

test_that("the generics of lm and lme4 answer, or name the call to use", {
  within <- sigma(lm(y ~ factor(subject), study))
  expect_equal(mean(sigma(fit)), mean(within), tolerance = 0.1)
  expect_equal(VarCorr(fit)["residual", ], sigma(fit)^2)
  expect_identical(rownames(VarCorr(fit)), c("subject", "residual"))
  expect_equal(c(model.matrix(fit)), c(model.matrix(~group, study)))
  population <- model.matrix(fit) %*% coef(fit)
  expect_equal(c(predict(fit, re.form = NA)), c(population), tolerance = 1e-6)
  expect_equal(c(predict(fit, study[1:8, 1:4], re.form = ~0)), c(population[1:8, ]), tolerance = 1e-6)
  value <- value_at(effect(fit, 2), 13)
  expect_equal(unname(quantile(value, c(0.025, 0.975))), unname(confint(value)))
  expect_equal(c(t(quantile(effect(fit, 2), c(0.025, 0.975)))), c(confint(effect(fit, 2))))
  expect_equal(mean(contrast(fit, "2 * grouptreated")), 2 * unname(coef(fit)[2, ]))
  expect_error(AIC(fit), "wfmm_loo")
  expect_error(vcov(fit), "contrast")
  expect_error(anova(fit, fit), "wfmm_compare")
  expect_error(quick(transform = wf_chain()), "wf_chain(wf_wavelet(), wf_pca())", fixed = TRUE)
})

test_that("R has the estimate without the prior, imputed curves and traces", {
  least_squares <- coef(lm(y ~ group * arm + x, study))["x", ]
  expect_equal(unname(unshrunken(crossed, "x")), least_squares, tolerance = 1e-5)
  expect_identical(nrow(inclusion(fit, 2)), 32L)
  study$y[7, 5] <- NA
  filled <- imputed(quick(y ~ group, study, subset = visit > 1), 7)
  expect_equal(mean(filled)[-5], study$y[7, -5])
  drawn(traces <- plot_trace(fit, c("grouptreated", "variance(subject)"), at = 13))
  expect_equal(mean(traces[["group[T.treated] at 13"]]), unname(coef(fit)[2, 13]), tolerance = 0.02)
  expect_identical(dim(traces[[2]]), c(100L, 2L))
})

test_that("subset and weights are found in the data, as by lm", {
  least <- 1
  own <- quick(y ~ group, study, subset = visit > least, weights = 1 / visit)
  theirs <- lm(y ~ group, study, subset = visit > least, weights = 1 / visit)
  expect_equal(unname(unshrunken(own, 2)), coef(theirs)[2, ], tolerance = 1e-5)
  expect_identical(rownames(fitted(own)), rownames(fitted(theirs)))
  expect_identical(outliers(own)[[1]], which(study$visit > 1))
  expect_equal(weights(own), unname(weights(theirs)))
})

test_that("a formula calls the user's own functions, for new rows too", {
  cube <- function(x) x^3
  power <- 2
  formula <- y ~ x + cube(x) + I(visit^power) + I(visit %% 2)
  own <- quick(formula, study)
  expect_equal(c(model.matrix(own)), c(model.matrix(formula, study)))
  expected <- c(c(1, 2, 8, 9, 1) %*% coef(own))
  expect_equal(c(predict(own, data.frame(x = 2, visit = 3))), expected, tolerance = 1e-6)
  expect_equal(mean(mean_curve(own, x = 2, visit = 3)), expected, tolerance = 1e-6)
  at_mean <- mean_curve(own, x = mean(study$x), visit = 3)
  expect_equal(mean(mean_curve(own, visit = 3)), mean(at_mean))
  expect_match(deparse1(update(own, . ~ . - x, evaluate = FALSE)), "y ~ cube(x) +", fixed = TRUE)
  expect_error(pairs(own, "x", at = list(x = 1:2)), "cannot be varied")
  rm(list = own$key, envir = remembered_calls) # as in a new session
  expect_error(predict(own, data.frame(x = 2, visit = 3)), "runs no code")
  expect_error(quick("y ~ cube(x)"), "not in quotes")
})

test_that("a function of all the rows is not applied to new ones alone", {
  standard <- function(x) (x - mean(x)) / sd(x)
  powers <- function(x) outer(x, 1:2, "^")
  own <- quick(y ~ standard(x) + group:powers(visit), study)
  expect_length(own$effects, 6)
  expect_error(predict(own, study[1:2, 1:4]), "depends on which rows")
})
