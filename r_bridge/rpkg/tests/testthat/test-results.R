skip_without_python()

# The group shifts y by 2 and doubles its spread; x adds 3 log(x).
set.seed(1)
data <- data.frame(x = runif(600, 1, 5), g = c(10, 20), noise = runif(600))
data$y <- 3 * log(data$x) + ifelse(data$g == 20, rnorm(600, 2, 1), rnorm(600, 0, 0.5))
train <- data[1:400, ]
test <- data[401:600, ]
fit <- quick(y ~ log(x) + factor(g) + noise, train, ntree = 40, nskip = 150, smooth = "auto", seed = 1)

test_that("each result is Python's for the same formula", {
  # Unlike log(), sqrt() rounds alike in R and NumPy.
  fit <- quick(y ~ sqrt(x) + factor(g) + noise, train, smooth = "auto", seed = 1)
  ours <- c(
    iq_importance(fit)$shape, iq_dependence(fit, "x", grid = 4)$upper,
    iq_curves(fit, "x", 0.5, by = "g", at = list(noise = 0.2))$quantile,
    iq_comparisons(fit, "x", values = 2:4, by = "g")$lower,
    iq_comparisons(fit, "g", newdata = cbind(test["x"], noise = 0), marginal = TRUE, tau.ref = 0.5)$mean,
    unlist(iq_score(fit, test)), residuals(fit, type = "quantile", newdata = test),
    iq_calibration(fit, test)$density, iq_modes(fit, test[1:2, ])$location
  )
  theirs <- in_python(c(
    "from iqbart import multimodality",
    "from iqbart._report import slices; from iqbart._validation import calibration, outcomes",
    "train, test = data[:400], data[400:]",
    "fit = iqbart('y ~ sqrt(x) + factor(g) + noise', train, seed=1, **small | dict(smooth='auto'))",
    "rows = test[['x']].assign(noise=0)",
    "result = [fit.variable_importance()['shape'], fit.partial_dependence('x', grid=4)['upper'],",
    "  slices.quantile_curves(fit._fitted, 'x', 0.5, 'g', {'noise': 0.2}).curves['value'],",
    "  fit.comparisons('x', values=[2, 3, 4], by='g')['lower'],",
    "  fit.comparisons('g', newdata=rows, marginal=True, tau_ref=0.5)['mean'],",
    "  fit.score(test), fit.residuals(test),",
    "  calibration.pit_table(fit._fitted, outcomes.read(fit._fitted, test))['density'],",
    "  multimodality.modes(fit, test[:2])['location']]"
  ), data)
  expect_equal(unname(ours), theirs, tolerance = 1e-6)
})

test_that("importance finds what matters", {
  importance <- iq_importance(fit)
  expect_identical(importance$predictor[3], "noise")
  expect_identical(importance$predictor[which.max(importance$shape)], "factor(g)")
  expect_identical(generics::var_imp(fit), importance)
  expect_equal(drawn(importance)[[1]]$xmin, importance$location)
  joint <- iq_importance(quick(cbind(mpg, hp) ~ wt, mtcars))
  expect_identical(joint$response, c("mpg", "hp", "hp"))
  drawn(joint)
})

test_that("a variable moves every term that reads it", {
  for (formula in c(y ~ log(x) + g, y ~ poly(x, 2) + g, y ~ x + I(x^2) + g, y ~ splines::ns(x, 2) + g)) {
    computed <- quick(formula, train, nskip = 150, subset = noise > 0.1)
    curve <- iq_dependence(computed, "x", 0.5, grid = c(1.5, 4.5))
    expect_equal(diff(curve$mean), 3 * log(3), tolerance = 0.15)
  }
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_equal(range(plot(fit, "x")$value), range(train$x))
  expect_equal(range(plot(fit, "log(x)")$value), range(log(train$x)))
  expect_identical(levels(plot(fit, "g")$value), c("10", "20"))
  expect_equal(range(plot(quick(mpg ~ poly(wt, 2), mtcars))$value), range(mtcars$wt))
  expect_identical(unique(iq_dependence(fit, "x", grid = I(3))$value), 3)
})

test_that("variables of every kind reach the terms that read them", {
  set.seed(1)
  data <- data.frame(day = .Date(1:120), text = c("a", "b", NA), flag = c(TRUE, FALSE), w = c(0, 1, 1, 1, 1))
  data$y <- as.double(data$day) / 20 + 4 * data$text %in% "b" - 2 * data$flag + rnorm(120, sd = 0.1)
  data$y[2] <- NA
  formula <- y ~ as.numeric(day) + toupper(text) + I(!flag)
  expect_warning(fit <- quick(formula, data, weights = w, nskip = 200), "Dropped 1 row")
  effect <- function(...) iq_comparisons(fit, tau = 0.5, ...)$mean
  expect_equal(effect("day", values = .Date(c(20, 100))), 4, tolerance = 0.2)
  expect_equal(effect("text"), 4, tolerance = 0.2)
  expect_equal(effect("flag"), -2, tolerance = 0.2)
  curves <- iq_curves(fit, "day", by = "flag", at = list(text = "b"))
  expect_s3_class(curves$value, "Date")
  drawn(curves)
  drawn(iq_curves(fit, "text"))
  drawn(iq_dependence(fit, "flag"))
})

test_that("curves lie over the data that they fit", {
  curves <- iq_curves(fit, "x", c(0.1, 0.9), at = list(g = 20))
  truth <- 3 * log(curves$value) + 2 + qnorm(curves$tau)
  expect_lt(mean(abs(curves$quantile - truth)), 0.3)
  points <- drawn(curves)[[1]]
  top <- curves[curves$tau == 0.9, ]
  expect_equal(mean(points$y < approx(top$value, top$quantile, points$x)$y), 0.9, tolerance = 0.05)
  expect_identical(nlevels(drawn(iq_curves(fit, by = "g"))[[1]]$PANEL), 2L)
  expect_error(iq_curves(fit, "x", at = list(3)), "must name")
  expect_error(plot(fit, "x", which = "pit"), "no meaning")
})

test_that("comparisons recover an effect on each quantile", {
  effects <- iq_comparisons(fit, "g", c(0.1, 0.5, 0.9))
  expect_identical(effects$contrast, rep("20 - 10", 3))
  expect_lt(max(abs(effects$mean - (2 + 0.5 * qnorm(effects$tau)))), 0.45)
  expect_equal(drawn(effects)[[2]]$yend, effects$upper)
  draws <- iq_comparisons(fit, "g", 0.5, draws = TRUE)
  expect_equal(c(range(draws$draw), mean(draws$value)), c(1, 40, effects$mean[2]), tolerance = 0.02)
  sites <- iq_comparisons(fit, "x", newdata = transform(test, site = c("b", "a")), by = "site")
  expect_identical(levels(sites$site), c("a", "b"))
  drawn(sites)
  expect_error(iq_comparisons(fit, "g", values = c(10, 15)), "no category 15")
})

test_that("held-out scores and residuals are those of a good fit", {
  score <- iq_score(fit, test)
  expect_equal(score$crps, 0.75 / sqrt(pi), tolerance = 0.2)
  expect_equal(score$coverage, 0.9, tolerance = 0.1)
  by_row <- iq_score(fit, test[-4], y = test$y, average = FALSE)
  expect_identical(rownames(by_row), rownames(test))
  expect_equal(colMeans(by_row), unlist(score))
  expect_equal(sd(residuals(fit, type = "quantile", newdata = test)), 1, tolerance = 0.2)
  expect_error(iq_score(fit, test[-4]), "lack y")
  expect_error(iq_score(fit, test, y = 1:3), "3 values")
})

test_that("a computed response is scored on its own scale, unless it depends on the other rows", {
  scaled <- quick(scale(y) ~ x, train)
  y <- (test$y - mean(train$y)) / sd(train$y)
  expect_equal(iq_score(scaled, test), iq_score(scaled, test, y))
  expect_error(iq_score(quick(rank(y) ~ x, train), test), "depends on the other rows")
})

test_that("calibration shows outcomes that are too wide", {
  wide <- transform(test, y = y + c(-4, -4, 4, 4))
  coverage <- iq_calibration(fit, wide, type = "coverage")
  expect_true(all(coverage$observed < coverage$lower))
  expect_gt(min(iq_calibration(fit, wide, bins = 4)$density[c(1, 4)]), 1.8)
  for (type in c("pit", "coverage", "worm")) drawn(iq_calibration(fit, test, type = type))
})

test_that("modes are found where the response splits", {
  set.seed(1)
  data <- data.frame(split = rep(0:1, each = 300))
  data$y <- data$split * c(-3, 3) + rnorm(600, sd = 0.5)
  fit <- quick(y ~ split, data, ntree = 50, nskip = 200, seed = 1)
  modes <- iq_modes(fit, data.frame(split = 0:1), bandwidth = 0.3)
  expect_identical(modes$row, c(1L, 2L, 2L))
  expect_lt(max(abs(modes$location - c(0, -3, 3))), 0.6)
  expect_identical(drawn(modes)[[1]]$x, c(0, 1, 1))
})

test_that("a result behaves as a data frame", {
  importance <- iq_importance(fit)
  expect_length(drawn(importance[1:2, ])[[1]]$xmin, 2)
  expect_error(ggplot2::autoplot(importance[1:2]), "lost columns")
  expect_error(iq_importance(lm(dist ~ speed, cars)), "must be a fit from iqbart")
})
