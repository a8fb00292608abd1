skip_without_python()

data <- transform(make(), noise = cos(1:150), day = as.Date("2020-01-01") + 1:150, flag = c(TRUE, FALSE))
fit <- quick(y ~ noise + x + g + day + flag, data, seed = 1)

test_that("predictions are labelled as quantreg's are, and agree with each other", {
  new <- data[c(9, 4), ]
  quantiles <- predict(fit, new, c(0.9, 0.1))
  expect_identical(dimnames(quantiles), list(c("9", "4"), c("tau= 0.9", "tau= 0.1")))
  cdf <- predict(fit, new, type = "cdf", y = quantiles[, 1], paired = TRUE)
  expect_equal(cdf, c(`9` = 0.9, `4` = 0.9), tolerance = 1e-5)
  expect_equal(
    unname(predict(fit, new, type = "interval", level = 0.8)),
    unname(predict(fit, new, c(0.1, 0.9), method = "predictive"))
  )
  band <- predict(fit, new, c(0.9, 0.1), "band")
  expect_equal(band$mean[band$row == "4"], unname(quantiles["4", ]), tolerance = 1e-5)
  expect_identical(predict(fit, new, type = "cdf", y = c(1e6, NA), paired = TRUE), c(`9` = 1, `4` = NA))
  expect_error(predict(fit, new, taus = 0.5), "Unknown argument: taus")
  expect_error(predict(fit, new, level = 0.5), "no meaning")
  expect_error(predict(fit, new, 90), "strictly between")
})

test_that("fitted values, residuals and simulations describe the data", {
  expect_equal(unname(fitted(fit) + residuals(fit)), data$y)
  expect_identical(unname(residuals(fit, type = "pit") < 0.3), c(residuals(fit, 0.3) < 0))
  set.seed(2)
  simulated <- simulate(fit, 200)
  expect_lt(mean(abs(rowMeans(simulated) - fitted(fit))), 0.1)
  set.seed(2)
  expect_identical(simulate(fit, 200), simulated)
})

test_that("print and summary report the fit", {
  expect_output(print(fit), "Rows: 150  Predictors: 5  Trees: 20  Draws: 40  Chains: 2")
  report <- summary(fit)
  expect_setequal(report$importance$predictor[1:2], c("x", "g"))
  expect_equal(report$calibration$below, unname(colMeans(data$y < predict(fit))))
  expect_output(print(report), "150 used")
  expect_named(summary(quick(cbind(mpg, hp) ~ wt, mtcars)), c("mpg", "hp"))
})

test_that("plot draws each kind of predictor", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  by_x <- plot(fit, "x", 0.5, main = "Title", ylim = c(0, 9))
  expect_equal(unname(coef(lm(mean ~ value, by_x))[2]), 4, tolerance = 0.2)
  by_g <- plot(fit, "g", 0.5)
  expect_equal(diff(by_g$mean[order(by_g$value)]), 2, tolerance = 0.2)
  expect_equal(range(plot(fit, "day")$value), range(data$day))
  expect_identical(levels(plot(fit, "flag")$value), c("FALSE", "TRUE"))
  expect_error(plot(fit, "absent"), "absent")
  expect_equal(range(plot(quick(cbind(mpg, hp) ~ log(wt), mtcars))$value), range(log(mtcars$wt)))
})

test_that("the posterior package gets the draws by chain", {
  skip_if_not_installed("posterior")
  draws <- posterior::as_draws_df(fit, data[1:2, ], tau = c(0.1, 0.9))
  expect_identical(draws$.chain, rep(1:2, each = 20))
  expect_identical(draws$`q[1,tau0.9]`, predict(fit, data[1:2, ], 0.9, "draws")[, 1, 1])
  expect_identical(dim(posterior::as_draws_rvars(fit, data[1:3, ], tau = c(0.1, 0.9))$q), 3:2)
  checked <- posterior::summarise_draws(posterior::as_draws(fit), "rhat")
  expect_equal(sort(as.double(checked$rhat)), sort(summary(fit)$mixing$rhat))
})

test_that("residuals leave each training row out of its own neighbours", {
  set.seed(1)
  places <- data.frame(u = runif(3000), v = runif(3000))
  waves <- as.matrix(places) %*% matrix(rnorm(120, sd = 45), 2) + rep(runif(60, 0, 2 * pi), each = 3000)
  places$y <- rowSums(cos(waves)) / sqrt(30) + rnorm(3000, sd = 0.1)
  local <- quick(y ~ u + v, places, smooth = TRUE, seed = 1)
  strangers <- `rownames<-`(places, paste0("new", 1:3000))[3000:1, ]
  expect_lt(sd(residuals(local, type = "quantile", newdata = strangers)), 0.6)
  expect_gt(sd(residuals(local, type = "quantile")), 0.75)
  expect_gt(mean(abs(residuals(local, type = "pit") - 0.5)), 0.2)
})
