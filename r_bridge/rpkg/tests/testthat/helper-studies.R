bump <- exp(-0.5 * ((seq(0, 1, length.out = 32) - 0.4) / 0.06)^2)

# Simulated: "treated" is higher by 2 * bump. The levels are not in alphabetical order.
study <- local({
  set.seed(1)
  d <- data.frame(subject = rep(101:112, each = 4), visit = rep(1:4, 12), x = rnorm(48))
  d$group <- factor(ifelse(d$subject %% 2, "treated", "untreated"), c("untreated", "treated"))
  own <- matrix(rnorm(12 * 32, sd = 0.4), 12)[d$subject - 100, ]
  d$y <- 3 + outer(d$group == "treated", 2 * bump) + own + rnorm(48 * 32, sd = 0.5)
  d
})

# Short chains, of which a warning says nothing new.
briefly <- function(fit) {
  withCallingHandlers(fit, wavefmm_convergence_warning = function(w) invokeRestart("muffleWarning"))
}

quick <- function(formula = y ~ group + (1 | subject), data = study, ..., seed = 1, errors = "model") {
  briefly(wfmm(
    formula, data, ...,
    chains = 2, warmup = 60, draws = 100, threads = 1, seed = seed, errors = errors
  ))
}

delayedAssign("fit", quick())

drawn <- function(plot) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  force(plot)
  graphics::par("usr", "mfrow")
}

# The text of a PDF file of the plot, in which words and colours can be found.
as_pdf <- function(plot) {
  path <- tempfile(fileext = ".pdf")
  grDevices::pdf(path, compress = FALSE, useKerning = FALSE)
  tryCatch(force(plot), finally = grDevices::dev.off())
  paste(iconv(readLines(path, warn = FALSE), "latin1", "UTF-8"), collapse = "\n")
}
