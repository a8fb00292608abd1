skip_without_python()

set.seed(1)
data <- data.frame(x = runif(200), noise = runif(200), site = 1:2)
data$y <- exp(2 * data$x + rnorm(200, sd = 0.2))
compare <- function(...) {
  iq_compare(..., ntree = 20, nskip = 60, ndpost = 40, nchain = 1, smooth = FALSE, seed = 1)
}

test_that("models are ranked on the same rows and the same scale", {
  truth <- function(train, test, tau) exp(outer(2 * test$x, qnorm(tau, sd = 0.2), "+"))
  models <- list(y ~ x, log = log(y) ~ x, blind = y ~ noise, truth = truth, broken = y ~ absent)
  result <- compare(models, data, folds = 2)
  expect_identical(result$model, c("y ~ x", "log", "blind", "truth", "broken"))
  expect_equal(result$crps[1:2], result$crps[c(4, 4)], tolerance = 0.2)
  expect_gt(result$crps_gap[3], 5 * result$crps_gap_se[3])
  expect_identical(result$status, c(rep("ok", 4), "failed"))
  expect_output(print(result), "broken: failed.*absent")
  expect_output(print(result[1:2, 1:2]), "model +crps")
  drawn(result)
})

test_that("given folds, weights and options are those of fits made by hand", {
  data <- transform(data, w = rep(c(1, 1, 3, 3, 0), 40), y = replace(y, 1, NA))
  result <- compare(list(a = y ~ x), data, folds = site, weights = w, options = list(a = list(ntree = 5)))
  data <- data[-1, ]
  losses <- lapply(1:2, function(k) {
    fit <- quick(y ~ x, data[data$site != k, ], weights = w, ntree = 5, nchain = 1, seed = 1)
    iq_score(fit, data[data$site == k, ], average = FALSE)$crps
  })
  expect_equal(result$crps, weighted.mean(unsplit(losses, data$site), data$w))
})

test_that("comparisons that mean nothing are refused", {
  expect_error(compare(list(y ~ x, noise ~ x), data), "share a response")
  expect_error(compare(list(y ~ x, y ~ x), data), "Two models")
  expect_error(compare(quick(y ~ x, data), data), "formula(fit)", fixed = TRUE)
  expect_error(compare(y ~ x, data, folds = 1:3), "each row")
  expect_error(compare(y ~ x, data, options = list(ntree = 5)), "models' names")
})

test_that("censored models are ranked on one scale", {
  skip_if_not_installed("survival")
  data <- transform(data, end = rexp(200, 1 / 8))
  data <- transform(data, t = replace(pmin(y, end), 1, NA), e = y <= end)
  truth <- function(train, test, tau) exp(outer(2 * test$x, qnorm(tau, sd = 0.2), "+"))
  models <- list(Surv(t, e) ~ x, survival::Surv(log(t), e) ~ x, Surv(t, e) ~ noise, truth = truth)
  result <- expect_silent(compare(models, data, folds = "site", horizon = 6))
  expect_equal(result$crps[1:2], result$crps[c(4, 4)], tolerance = 0.3)
  expect_gt(result$crps_gap[3], 5 * result$crps_gap_se[3])
  strata <- survival::strata
  peer <- survival::concordance(survival::Surv(t, e) ~ x + strata(site), data)
  expect_equal(result$concordance[4], peer$concordance, tolerance = 0.002)
  expect_identical(attr(result, "horizon"), 6)
})

test_that("the result says whether rows or whole groups were held out", {
  data <- transform(data, g = rep(1:20, 10))
  data$y <- data$x + rnorm(20, sd = 2)[data$g] + data$noise
  groups <- expect_silent(compare(y ~ x + (1 | g), data, folds = "site"))
  expect_identical(attr(groups, "held_out"), "groups")
  expect_output(print(groups), "Whole groups of g")
  expect_gt(groups$crps_se, 2 * compare(y ~ x, data, folds = "site")$crps_se)
  expect_output(print(compare(y ~ x + (1 | site / g), data, folds = 2)), "Rows were held out")
  expect_error(compare(y ~ x, data, folds = "absent"), "not a column")
})
