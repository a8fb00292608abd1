skip_without_python()
skip_if_not_installed("survival")

set.seed(1)
data <- data.frame(arm = 0:1, age = runif(600, 40, 80), end = runif(600, 0, 40))
data$event <- exp(1.5 + 0.6 * data$arm + rnorm(600, sd = 0.7))
data <- transform(data, time = pmin(event, end), status = event <= end)
fit <- quick(Surv(time, status) ~ factor(arm) + log(age), data, nskip = 200, ndpost = 100, seed = 1)
peer <- survival::survfit(survival::Surv(time, status) ~ arm, data)

test_that("curves by arm lie on Kaplan and Meier's, and are drawn over them", {
  curves <- iq_survival(fit, times = c(3, 6, 10), by = "arm")
  expect_named(curves, c("arm", "time", "mean", "lower", "upper"))
  expect_lt(max(abs(curves$mean - summary(peer, c(3, 6, 10))$surv)), 0.05)
  layers <- drawn(iq_survival(fit, by = "arm"))
  expect_equal(sort(unique(layers[[3]]$y)), sort(unique(c(1, peer[2]$surv))))
  expect_identical(c(unique(layers[[2]]$colour), unique(layers[[3]]$colour)), unique(layers[[4]]$colour))
  expect_length(drawn(iq_survival(fit, average = TRUE)), 3)
})

test_that("a row's curve is one less its predictive cdf", {
  curves <- iq_survival(fit, data[3:4, ], c(3, 6))
  expect_identical(curves$row, c("3", "3", "4", "4"))
  cdf <- predict(fit, data[3:4, ], type = "cdf", y = c(3, 6), method = "predictive")
  expect_equal(curves$mean, 1 - c(t(cdf)), tolerance = 0.01)
  expect_length(drawn(curves), 2)
  expect_error(plot(iq_survival(fit, times = 3)), "too many curves")
})

test_that("restricted means agree with survfit's", {
  means <- iq_restricted_mean(fit, horizon = 12, var = "arm")
  expected <- unname(summary(peer, rmean = 12)$table[, "rmean"])
  expect_identical(means$arm, c("0", "1", "1 - 0"))
  expect_lt(max(abs(means$mean - c(expected, diff(expected)))), 0.35)
  one <- iq_restricted_mean(fit, data[3, "age", drop = FALSE], 12, var = "arm")
  arms <- function(...) iq_averages(fit, "arm", iq_stat(restricted.mean = 12), newdata = data[3, ], ...)$mean
  expect_equal(one$mean[1:2], arms())
  expect_equal(arms(debias = FALSE)[1], iq_restricted_mean(fit, data[3:4, ], 12)["3", "mean"])
  expect_error(iq_restricted_mean(fit), "horizon")
})
