skip_without_python()

test_that("R and Python give the same numbers for one seed, with integer NAs", {
  expect_warning(fit <- quick(Ozone ~ Solar.R + Wind + factor(Month), airquality, seed = 7), "37 rows")
  new <- airquality[1:8, ]
  ours <- c(
    predict(fit, new, c(0.9, 0.1)), predict(fit, new, type = "interval"), predict(fit, new, 0.3, "draws"),
    predict(fit, new, type = "cdf", y = c(20, 40)), predict(fit, new, type = "density", y = 30),
    predict(fit, new, type = "sd"), predict(fit, new, 0.5, "band")$upper,
    unlist(simulate(fit, 2, seed = 3, newdata = new)), fit$yhat.train.mean, fit$varcount
  )
  theirs <- in_python(c(
    "fit = iqbart('Ozone ~ Solar.R + Wind + factor(Month)', data, seed=7, **small)",
    "new = data[:8]",
    "result = [fit.predict(new, [0.9, 0.1]), fit.interval(new), fit.draws(new, [0.3]),",
    "  fit.cdf(new, [20, 40]), fit.density(new, 30), fit.std(new), fit.credible_band(new, [0.5])['upper'],",
    "  fit.sample(new, 2, seed=3), fit.yhat_train_mean, fit.varcount]"
  ), airquality)
  expect_identical(unname(ours), theirs)
})

test_that("a known truth is recovered", {
  fit <- quick(y ~ x + g, make(1000), ntree = 50, nskip = 200)
  new <- expand.grid(x = 1:9 / 10, g = c("b", "a"))
  truth <- 4 * new$x + 2 * (new$g == "b") + outer(0.2 + 0.5 * new$x, qnorm(c(0.1, 0.5, 0.9)))
  expect_lt(mean(abs(predict(fit, new, c(0.1, 0.5, 0.9)) - truth)), 0.15)
})

test_that("set.seed reproduces a fit", {
  fit_after <- function(seed) {
    set.seed(seed)
    quick(dist ~ speed, cars)$yhat.train
  }
  expect_identical(fit_after(1), fit_after(1))
  expect_false(identical(fit_after(1), fit_after(2)))
})

test_that("BART's interface has BART's fields, and agrees with the formula's", {
  x <- unname(as.matrix(mtcars[c("wt", "hp")]))
  fit <- quick(x, mtcars$mpg, x[1:3, ], seed = 1)
  expect_identical(dim(fit$yhat.train), c(40L, 32L))
  expect_equal(fit$yhat.test, fit$yhat.train[, 1:3])
  expect_equal(fit$yhat.test.mean, colMeans(fit$yhat.test), tolerance = 1e-6)
  expect_named(fit$varcount.mean, c("x1", "x2"))
  by_formula <- quick(mpg ~ wt + hp, mtcars, seed = 1)
  expect_identical(unname(predict(fit, x)), unname(predict(by_formula, mtcars)))
  expect_null(by_formula$yhat.test)
  expect_identical(predict(fit, x[2, ])[1, ], predict(fit, x)[2, ])
  expect_identical(quick(y.train = mtcars$mpg, x.train = x, seed = 1)$yhat.train, fit$yhat.train)
  expect_identical(quick(x.train = x, mtcars$mpg, seed = 1)$yhat.train, fit$yhat.train)
  expect_identical(dim(update(fit, ndpost = 10)$yhat.test), c(10L, 3L))
  expect_error(predict(fit, cbind(x, 1)), "3 columns but x.train had 2")
})

test_that("R evaluates the formula", {
  data <- transform(make(), unused = NA)
  shift <- 2
  halve <- function(value) value / 2
  fit <- quick(y ~ halve(x + shift) * g, data, seed = 1)
  expect_identical(fit$predictors, c("halve(x + shift)", "g"))
  plain <- quick(y ~ . - unused, transform(data, x = halve(x + shift)), na.action = na.omit, seed = 1)
  expect_identical(predict(fit, data[c("x", "g")]), predict(plain))
  curved <- quick(y ~ poly(x, 2), data)
  expect_equal(predict(curved, data[1:2, ]), predict(curved)[1:2, ])
  expect_identical(update(fit, . ~ x)$predictors, "x")
  expect_equal(formula(fit), y ~ halve(x + shift) + g, ignore_attr = TRUE)
})

test_that("subset and weights are evaluated in the data", {
  data <- transform(make(), w = rep(0:2, 50))
  expected <- quick(y ~ x, data[data$w > 0, ], seed = 1)
  expect_identical(predict(quick(y ~ x, data, subset = w > 0, seed = 1)), predict(expected))
  dropped <- quick(y ~ x, data, weights = pmin(w, 1), seed = 1)
  expect_identical(dropped$yhat.train, expected$yhat.train)
  expect_identical(nobs(dropped), 100L)
  expect_length(residuals(dropped), 150)
  expect_false(identical(quick(y ~ x, data, weights = w, seed = 1)$yhat.train, expected$yhat.train))
})

test_that("na.action works as for lm", {
  fit <- quick(Ozone ~ Solar.R, airquality, na.action = na.exclude)
  incomplete <- is.na(residuals(lm(Ozone ~ Solar.R, airquality, na.action = na.exclude)))
  expect_identical(is.na(residuals(fit)), incomplete)
  expect_identical(is.na(predict(fit)[, 1]), incomplete)
  expect_identical(is.na(simulate(fit)$sim_1), unname(incomplete))
  expect_error(quick(Ozone ~ Solar.R, airquality, na.action = na.fail), "missing values")
  expect_length(fitted(suppressWarnings(quick(Ozone ~ Solar.R, airquality))), 116)
})

test_that("several responses keep their dependence", {
  data <- transform(make(300), z = exp(-y + rnorm(300, sd = 0.05)))
  fit <- quick(cbind(y, log(z)) ~ x + g, data, ntree = 50, nskip = 200)
  new <- data.frame(x = c(0.9, 0.2), g = "a")
  quantiles <- predict(fit, new, c(0.25, 0.5, 0.75))
  expect_identical(dimnames(quantiles)[[3]], c("y", "log(z)"))
  expect_lt(max(abs(quantiles[, 2, ] - outer(4 * new$x, c(1, -1)))), 0.6)
  joint <- sapply(simulate(fit, 300, newdata = new), function(draw) draw[1, ])
  expect_lt(cor(joint["y", ], joint["log(z)", ]), -0.6)
  expect_identical(colnames(fit$varcount[["log(z)"]]), c("x", "g", "y"))
  expect_error(predict(fit, new, type = "density", y = 0), "one response")

  tiny <- quick(cbind(mpg, hp) ~ wt, mtcars, subset = 1:16)
  expect_equal(fitted(tiny) + residuals(tiny), as.matrix(mtcars[1:16, c("mpg", "hp")]))
  expect_equal(residuals(tiny, 1:3 / 4)[, 1, "hp"], mtcars$hp[1:16] - fitted(tiny, 1:3 / 4)[, 1, "hp"])
})

test_that("a fit at fixed levels predicts those", {
  fit <- quick(y ~ x + g, make(), fixed.tau = c(0.25, 0.8))
  expect_identical(colnames(predict(fit)), c("tau= 0.25", "tau= 0.80"))
  expect_equal(unname(colMeans(residuals(fit, c(0.25, 0.8)) < 0)), c(0.25, 0.8), tolerance = 0.2)
  expect_null(fit$yhat.train)
  expect_error(fitted(fit), "whole distribution")
})

test_that("mistakes are plain R errors that name the cause", {
  error <- expect_error(quick(dist ~ speed, cars, ntree = 2.5), "^ntree must be a whole number")
  expect_s3_class(error, "simpleError")
  expect_error(quick(dist ~ speed, cars, ntrees = 5), "ntrees")
  expect_error(quick(dist ~ speed, cars, seed = NA), "`seed` is NA")
  expect_error(quick(Species ~ ., iris), "two categories or an order")
  expect_error(quick(mpg + hp ~ wt, mtcars), "cbind")
  expect_error(quick(mpg ~ wt + offset(factor(hp)), mtcars), "one number for each row")
  expect_error(quick(mpg ~ mpg, mtcars), "needs a predictor")
  expect_error(quick(cars$speed, 1:3), "50 rows but y.train has 3")
})
