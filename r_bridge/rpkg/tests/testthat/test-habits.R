skip_without_python()

data <- make(300)
fit <- quick(y ~ x + g, data, seed = 1)
new <- data.frame(x = c(0.2, 0.8), g = "a", row.names = c("low", "high"))

test_that("predict takes interval and se.fit as lm does", {
  linear <- lm(y ~ x + g, data)
  for (interval in c("confidence", "prediction")) {
    expected <- predict(linear, new, interval = interval)
    expect_equal(predict(fit, new, interval = interval), expected, tolerance = 0.3)
  }
  band <- predict(fit, new, 0.9, "band", level = 0.95)
  ours <- predict(fit, new, 0.9, interval = "conf", se.fit = TRUE)
  expect_equal(c(ours$fit), c(band$mean, band$lower, band$upper), tolerance = 1e-5)
  expect_equal(ours$se.fit, apply(predict(fit, new, 0.9, "draws"), 2, sd), tolerance = 0.02)
  expect_equal(
    unname(predict(fit, new, interval = "prediction", level = 0.8)[, -1]),
    unname(predict(fit, new, type = "interval", level = 0.8))
  )
  means <- predict(fit, type = "mean", interval = "confidence", level = 0.5)
  expect_equal(means[, "upr"], apply(fit$yhat.train, 2, quantile, 0.75), tolerance = 1e-5)
  expect_identical(predict(fit, new, c(0.1, 0.9), interval = "confidence")[, , "tau= 0.9"], ours$fit)
  expect_identical(predict(fit, new, interval = "none"), predict(fit, new, 0.5)[, 1])
  expect_identical(dim(predict(fit, new[1, ], interval = "confidence")), c(1L, 3L))
  expect_error(predict(fit, new, type = "sd", interval = "confidence"), "need type")
})

test_that("broom finds tidy, glance and augment", {
  skip_if_not_installed("broom")
  expect_setequal(broom::tidy(fit, conf.int = TRUE)$term, c("x", "g"))
  expect_identical(broom::glance(fit)$rhat, max(summary(fit)$mixing$rhat))
  expect_identical(glance(quick(cbind(mpg, hp) ~ wt, mtcars))$response, c("mpg", "hp"))
  expect_equal(
    broom::augment(fit),
    tibble::tibble(data[c("y", "x", "g")], .fitted = unname(fitted(fit)), .resid = unname(residuals(fit)))
  )
  rows <- broom::augment(fit, newdata = new, tau = c(0.1, 0.9), interval = "confidence", se_fit = TRUE)
  expect_named(rows, c(".rownames", "x", "g", ".tau", ".fitted", ".lower", ".upper", ".se.fit"))
  expect_identical(rows$.upper[3:4], unname(predict(fit, new, 0.9, interval = "confidence")[, "upr"]))
  logged <- quick(log(dist) ~ poly(speed, 2), cars)
  expect_equal(augment(logged, cars)$.resid, augment(logged)$.resid)
})

test_that("geom_smooth draws a quantile with its band", {
  skip_if_not_installed("ggplot2")
  smoothed <- function(..., options = list()) {
    options <- c(small, seed = 1, options)
    layer <- ggplot2::geom_smooth(method = iqbart, formula = y ~ x, method.args = options, ...)
    ggplot2::layer_data(ggplot2::ggplot(data, ggplot2::aes(x, y, colour = g)) + layer)
  }
  truth <- function(curve, tau) 4 * curve$x + 2 * (curve$group == 2) + (0.2 + 0.5 * curve$x) * qnorm(tau)
  median <- smoothed()
  expect_lt(mean(abs(median$y - truth(median, 0.5))), 0.2)
  expect_true(all(median$ymin < median$y & median$y < median$ymax))
  upper <- smoothed(se = FALSE, options = list(fixed.tau = 0.9))
  expect_lt(mean(abs(upper$y - truth(upper, 0.9))), 0.25)
})

test_that("autoplot draws what plot returns", {
  skip_if_not_installed("ggplot2")
  curve <- iq_dependence(fit, "x", 0.5, grid = 50)
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(fit, "x", 0.5), 3)$y, curve$mean)
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(fit, which = "pit"))$ymin, iq_calibration(fit)$density)
})
