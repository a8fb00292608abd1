skip_without_python()
skip_if_not_installed("survival")

# Exponential times with the median 10 log(2), half of them censored.
survival_data <- function(n = 400) {
  set.seed(1)
  event <- rexp(n, 1 / 10)
  end <- rexp(n, 1 / 10)
  data.frame(x = runif(n), time = pmin(event, end), status = event <= end)
}

data <- survival_data()
fit <- quick(survival::Surv(time, status) ~ x, data, nskip = 200, ndpost = 100, smooth = "auto", seed = 1)

test_that("Surv is one censored response", {
  expect_identical(fit$response, "time")
  expect_lt(abs(mean(predict(fit, data[1:50, ], 0.5)) - 10 * log(2)), 1.5)
})

test_that("each way to write Surv gives Python's fit", {
  data <- transform(data[1:100, ], code = status + 1)
  data$both <- survival::Surv(data$time, data$status)
  quartile <- function(formula) c(suppressWarnings(predict(quick(formula, data, seed = 1), tau = 0.25)))
  expected <- in_python(
    "result = [iqbart('Surv(time, code) ~ x', data, seed=1, **small).predict(tau=0.25)]", data[1:4]
  )
  expect_identical(quartile(Surv(time, code) ~ x), expected)
  expect_identical(quartile(Surv(event = status, time = time) ~ . - code - both), expected)
  expect_identical(quartile(both ~ x), expected)
})

test_that("left and interval censoring and delayed entry give Python's fit and score", {
  data <- transform(data[1:80, ], entry = pmax(time - 8, 0), high = ifelse(status, ceiling(time), Inf))
  data$low <- ifelse(data$status, floor(data$time), data$time)
  data$low[data$low == 0] <- -Inf
  forms <- c("time, status, type = 'left'", "low, high, type = 'interval2'", "entry, time, status")
  for (formula in sprintf("Surv(%s) ~ x", forms)) {
    fit <- suppressWarnings(quick(formula, data, seed = 1))
    expected <- in_python(c(
      sprintf("fit = iqbart(\"%s\", data, seed=1, **small)", formula),
      "result = [fit.predict(tau=0.4), fit.score(data[:50])]"
    ), data)
    found <- c(suppressWarnings(predict(fit, tau = 0.4)), unlist(iq_score(fit, data[1:50, ])))
    expect_equal(unname(found), expected)
  }
})

test_that("Surv is refused where it cannot be fitted", {
  expect_error(quick(Surv(time, factor(status)) ~ x, data), "multi-state type")
  expect_error(quick(cbind(survival::Surv(time, status), x) ~ 1, data), "stand alone")
  expect_error(quick(x ~ survival::Surv(time, status), data), "stand alone")
})

test_that("checks allow for censoring, or refuse it", {
  expect_identical(unname(is.na(residuals(fit, 0.25)[, 1])), !data$status)
  expect_identical(is.na(augment(fit, tau = 0.25)$.resid), !data$status)
  expect_lt(abs(mean(residuals(fit, type = "quantile"))), 0.2)
  expect_error(iq_score(fit, horizon = 1e4), "follow-up")
  expect_error(iq_calibration(fit, data, y = data$time), "must be a Surv")
  expect_identical(drawn(iq_curves(fit, tau = 0.25))[[1]]$shape == 1, !data$status)
})

test_that("a status of 1 in new data means what it meant in training", {
  data <- transform(data[1:100, ], status = status + 1)
  coded <- suppressWarnings(quick(Surv(time, status) ~ x, data))
  expect_false(any(new_outcomes(coded, data[data$status == 1, ])$event))
})

test_that("bounds may have infinite or NA ends", {
  set.seed(1)
  data <- data.frame(x = runif(150), y = runif(150, 2, 3))
  ends <- function(...) range(predict(quick(y ~ x, data, seed = 1, ...), tau = c(1e-6, 1 - 1e-6)))
  below <- ends(bounds = c(2, Inf))
  expect_true(below[1] >= 2 && below[2] > 3)
  expect_identical(ends(bounds = c(2, NA)), below)
  above <- ends(bounds = c(-Inf, 3))
  expect_true(above[1] < 2 && above[2] <= 3)
  expect_identical(ends(bounds = c(NA, NA)), ends(bounds = c(-Inf, Inf)))
  expect_identical(quick(y ~ x, data, bounds = c(0, 5))$options$bounds, c(0, 5))
  expect_error(ends(bounds = c(2.5, Inf)), "bounds")
})

test_that("smooth reaches the fit", {
  set.seed(1)
  data <- transform(data.frame(x = runif(60)), y = 10 * x + rnorm(60, sd = 0.01))
  new <- data.frame(x = 5:45 / 50)
  error <- function(smooth) mean(abs(predict(quick(y ~ x, data, smooth = smooth), new, 0.5) - 10 * new$x))
  expect_lt(error(TRUE), error(FALSE) / 2)
})
