test_that("a flat pointwise fit gives least squares", {
  own <- quick(y ~ group + x, transform = wf_identity(), prior = wf_flat())
  exact <- stats::lm(y ~ group + x, study)
  errors <- matrix(sqrt(diag(stats::vcov(exact))), 3)
  expect_lt(max(abs(coef(own) - coef(exact)) / errors), 4.5 / sqrt(200))
})

test_that("estimates are laid out as effects, levels or curves by grid", {
  expect_identical(dimnames(coef(fit)), list(fit$effects, position = as.character(1:32)))
  expect_lt(max(abs(coef(fit)[2, ] - 2 * bump)), 0.8)
  expect_identical(fixef(fit), coef(fit))
  expect_identical(nlme::fixef(fit), coef(fit))
  own <- ranef(fit)$subject
  expect_identical(rownames(own), as.character(101:112))
  expect_equal(unname(own["103", ]), mean(random_effect(fit, "subject", 103)))
  expect_lt(max(abs((fitted(fit) - fitted(fit, random = FALSE))[9, ] - own["103", ])), 0.1)
  expect_named(ranef(quick(y ~ group + (x || subject))), c("subject", "subject[x]"))
  expect_identical(nobs(fit), 48L)
})

test_that("intervals, tables and draws agree", {
  skip_if_not_installed("posterior")
  draws <- posterior::as_draws(fit)
  expect_identical(dim(draws), c(100L, 2L, 64L))
  peak <- c(draws[, , "b_grouptreated[13]"])
  expect_equal(mean(peak), coef(fit)[2, 13])
  expect_equal(unname(confint(fit, level = 0.8)[2, 13, ]), stats::quantile(peak, c(0.1, 0.9), names = FALSE))
  expect_identical(c(posterior::as_draws(value_at(effect(fit, 2), 13))), peak)
  expect_identical(dim(posterior::as_draws_rvars(fit)$b_Intercept), 32L)
  table <- as.data.frame(fit)
  expect_identical(table$mean, c(t(coef(fit))))
  expect_identical(table$band_upper, c(t(confint(fit, simultaneous = TRUE)[, , "upper"])))
  expect_identical(dim(confint(fit, "grouptreated")), c(1L, 32L, 2L))
})

test_that("curves are combined draw by draw", {
  gap <- mean_curve(fit, group = "treated") - mean_curve(fit, group = "untreated")
  expect_equal(confint(gap), confint(effect(fit, "group")))
  expect_equal(mean(contrast(fit, c("(Intercept)" = 1, grouptreated = 2))), unname(c(1:2 %*% coef(fit))))
  expect_equal(mean(contrast(fit, "-group[T.treated]")), mean(-gap))
  expect_equal(mean(log(exp(gap)) / 2 + bump), mean(gap) / 2 + bump)
  expect_equal(mean(average(gap, 12, 13) * 2), sum(mean(gap)[12:13]))
  expect_gte(mean(max(gap)), max(mean(gap)))
  expect_identical(probability(value_at(gap, 13), above = 0), 1)
  expect_output(print(value_at(gap, 13)), "95% interval")
  expect_error(gap > 0, "probability")
  expect_error(contrast(fit, c(0, 1)), "Name each weight")
  expect_error(effect(fit, "grup"), "no effect 'grup'", class = "wavefmm_input_error")
})

test_that("regions and tests find the bump", {
  found <- regions(effect(fit, "group"), delta = 1, fdr = 0.05)
  expect_true(nrow(found) == 1 && found$start <= 13 && found$end >= 14)
  expect_lte(attr(found, "fdr"), 0.05)
  expect_identical(nrow(regions(effect(fit, 2), delta = 100)), 0L)
  expect_setequal(regions(fit)$effect, fit$effects)
  expect_true(test_term(fit, "group")$nonzero)
  expect_lt(simbas(effect(fit, 2))[13], 0.05)
  expect_output(print(summary(fit)), "positive at")
  expect_identical(rownames(summary(fit)$effects), fit$effects)
  expect_output(print(fit), "48 curves of 32 points")
})

test_that("predictions have a row for each new row", {
  new <- data.frame(group = "treated", subject = c(101L, 999L))
  own <- predict(fit, new, interval = "confidence")
  expect_lt(max(abs(own$fit[1, ] - fitted(fit)[1, ])), 0.1)
  width <- rowMeans(own$upper - own$lower)
  expect_gt(width[2], width[1])
  wider <- predict(fit, new[1, ], interval = "prediction")
  expect_identical(dim(wider$fit), c(1L, 32L))
  expect_gt(mean(wider$upper - wider$lower), width[1])
  expect_identical(predict(fit), fitted(fit))
  expect_error(predict(fit, data = new), "Unused argument: data")
  expect_identical(classify(fit, study[c(1, 5), "y", drop = FALSE], "group")$treated > 0.5, c(TRUE, FALSE))
  expect_length(log_density(fit, study[1:3, ]), 3)
})

test_that("update changes the call", {
  first <- briefly(wfmm(y ~ group + (1 | subject), study, chains = 1, warmup = 20, draws = 30, seed = 1))
  second <- briefly(update(first, . ~ . + x, draws = 40))
  expect_identical(deparse(formula(second)), "y ~ group + (1 | subject) + x")
  expect_identical(second$settings$draws, 40L)
})

test_that("an outlier is named by its row in R", {
  study$y[7, 20:22] <- 30
  own <- quick(data = study, likelihood = "neg")
  scores <- outliers(own)
  expect_identical(scores$curve[which.max(scores$score)], 7L)
  expect_identical(outlier_regions(own)$curve[1], 7L)
  expect_identical(outliers(own, "subject")$subject, 101:112)
})

test_that("fits are checked and compared", {
  expect_warning(table <- diagnostics(fit), class = "wavefmm_convergence_warning")
  expect_true(all(fit$effects %in% rownames(table)))
  expect_true("kurtosis" %in% rownames(predictive_check(fit, 10)))
  suppressWarnings({
    expect_identical(wfmm_loo(fit)$pointwise$curve, 1:48)
    expect_identical(rownames(wfmm_compare(null = quick(y ~ 1), fit)), c("fit", "null"))
  })
  variance <- mean(variance_curve(fit, "subject"))
  expect_equal(diag(covariance_surface(fit, "subject")), variance, tolerance = 1e-4)
  expect_equal(diag(correlation_surface(fit)), rep(1, 32))
  expect_equal(mean(variance_share(fit) + variance_share(fit, "subject")), rep(1, 32), tolerance = 1e-6)
})

test_that("plots cover the band, and leave the layout alone", {
  panel <- drawn(plot(effect(fit, 2), delta = 1, main = "own title"))
  expect_gte(panel$usr[4], max(confint(effect(fit, 2), simultaneous = TRUE)))
  expect_identical(drawn(plot(fit))$mfrow, c(1L, 1L))
})
