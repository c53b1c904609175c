test_that("every transform is reachable", {
  basis <- cbind(1, stats::poly(1:32, 9))
  choices <- list(
    db4 = wf_wavelet("db4", levels = 2, boundary = "periodic"), Fourier = wf_fourier(),
    Cosine = wf_cosine(0.99), Spline = wf_spline(size = 10), PCA = wf_pca(5), Identity = "identity",
    Basis = wf_basis(inverse = basis, groups = c(smooth = 2, rest = 8)),
    "haar.*PCA" = list("haar", wf_pca(4)), "db2.*PCA" = wf_chain("db2", "pca")
  )
  for (name in names(choices)) {
    expect_match(quick(transform = choices[[name]])$description[3], name, ignore.case = TRUE)
  }
})

test_that("likelihood blocks and priors are reachable", {
  own <- quick(
    likelihood = wf_student(df = 4), random = list(subject = wf_gaussian(by = "group")),
    prior = wf_spike_slab("normal", hyper = "empirical")
  )
  expect_match(own$description[3], "StudentT.*normal.*empirical")
  expect_match(variance_curve(own, "subject", stratum = "treated")$label, "group=treated")
  expect_match(quick(likelihood = wf_neg(gross = 0), random = c(subject = "gaussian"))$description[3], "NEG")
  expect_error(quick(likelihood = wf_gaussian(variance = "all")), "variance", class = "wavefmm_input_error")
})

test_that("the prior can be fixed, and the dependence left out", {
  fixed <- quick(prior = wf_spike_slab(shrink_smooth = TRUE, probability = c("level 1" = 0.01), width = 3))
  expect_match(fixed$description[3], "shrink_smooth=True.*'level 1': 0.01.*width=3")
  expect_false(identical(coef(quick(dependence = FALSE)), coef(quick())))
  expect_equal(test_term(fixed, "group")$width[[1]], 1)
})

test_that("correlations are reachable", {
  choices <- list(
    wf_ar1("visit", "subject"), wf_exponential("visit", "subject"), wf_compound_symmetry("subject")
  )
  for (choice in choices) {
    expect_gt(correlation_parameters(quick(y ~ group, correlation = choice))$lower, 0)
  }
})

test_that("a known matrix is matched by its row names", {
  kinship <- 0.5^abs(outer((1:12)^2, (1:12)^2, "-") / 10)
  with_matrix <- function(matrix) {
    coef(quick(random = list(subject = wf_gaussian(correlation = wf_known(matrix)))))
  }
  in_order <- with_matrix(kinship)
  dimnames(kinship) <- list(101:112, 101:112)
  expect_identical(with_matrix(kinship[12:1, 12:1]), in_order)
})

test_that("images keep their axes and their mask", {
  set.seed(2)
  scans <- data.frame(dose = rep(0:1, 10))
  scans$y <- array(rnorm(20 * 8 * 12, sd = 0.3), c(20, 8, 12))
  scans$y[scans$dose == 1, 2:3, 9:10] <- scans$y[scans$dose == 1, 2:3, 9:10] + 4
  mask <- matrix(TRUE, 8, 12)
  mask[8, 1:3] <- FALSE
  own <- quick(y ~ dose, scans, mask = mask, transform = "haar")
  expect_identical(unname(is.na(coef(own)["dose", , ])), !mask)
  found <- regions(effect(own, "dose"), delta = 2, fdr = 0.01)
  expect_equal(unlist(found[1:4], use.names = FALSE), c(2, 3, 9, 10))
  expect_equal(mean(value_at(effect(own, "dose"), c(2, 9))), coef(own)["dose", 2, 9])
  expect_identical(dim(confint(own)), c(2L, 8L, 12L, 2L))
  expect_equal(drawn(plot(own, "dose"))$usr, c(0.5, 12.5, 8.5, 0.5))
})

test_that("a volume is drawn one plane at a time", {
  set.seed(3)
  own <- quick(y ~ 1, list(y = array(rnorm(10 * 4 * 6 * 8), c(10, 4, 6, 8))), transform = "haar")
  expect_equal(drawn(plot(own, plane = c(1, 2)))$usr, c(0.5, 8.5, 6.5, 0.5))
  expect_error(drawn(plot(own, plane = c(1, 9))), "plane")
})

test_that("sparse curves have the same methods", {
  set.seed(4)
  visits <- data.frame(id = rep(1:30, each = 4), month = runif(120, 0, 12))
  visits$y <- visits$month / 2 + rnorm(30)[visits$id] + rnorm(120, sd = 0.2)
  own <- briefly(wfmm_sparse(
    y ~ 1 + (1 | id), visits, "month",
    breakpoints = c(4, 8), bounds = c(0, 12), prior = c(residual_sd = 1), chains = 2, warmup = 60, draws = 100
  ))
  expect_lt(max(abs(coef(on_grid(own, c(2, 6, 10))) - c(1, 3, 5))), 0.6)
  expect_identical(breakpoints(own)$position, c(4, 8))
  expect_equal(unname(fitted(own) + residuals(own)), visits$y)
  expect_equal(predict_points(own, visits[1:4, ])$mean, unname(fitted(own)[1:4]))
  expect_equal(mean(subject_curve(own, 3)), unname(coef(own)[1, ] + ranef(own)$id["3", ]))
  expect_identical(nrow(predict(own, observed = data.frame(id = 99, month = 1, y = 0))), 1L)
  expect_identical(outliers(own)$id, 1:30)
  expect_length(mean(principal_component(own, 2)), length(own$axes$month))
  expect_error(breakpoints(fit), "does not apply")
})
