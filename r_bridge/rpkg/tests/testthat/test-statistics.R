skip_without_python()

# The treatment adds 2 in the north and nothing in the south, and is given more often at a high x.
set.seed(1)
data <- data.frame(x = runif(800), region = c("north", "south"))
data$arm <- factor(runif(800) < 0.25 + 0.5 * data$x, labels = c("control", "treated"))
gain <- 2 * (data$region == "north")
data$y <- 5 + 3 * data$x + gain * (data$arm == "treated") + rnorm(800)
fit <- quick(y ~ x + I(x^2) + region + arm, data, smooth = "auto", ndpost = 200, nchain = 1, seed = 1)

test_that("a statistic goes wherever tau does", {
  statistics <- c("mean", "sd", iq_stat(above = 7, below = 6, shortfall = 0.9, restricted.mean = 6.5))
  truth <- c(6.5, 1, pnorm(-0.5), pnorm(-0.5), 6.5 + dnorm(qnorm(0.9)) / 0.1, 6.5 - dnorm(0))
  band <- predict(fit, data.frame(x = 0.5, region = "south", arm = "control"), statistics, "band")
  expect_identical(band$tau, statistics)
  expect_lt(max(abs(band$mean - truth) / c(3, 2, 1, 1, 4, 2)), 0.08)
  chance <- iq_dependence(fit, "x", iq_stat(above = 7), grid = c(0.1, 0.9))
  expect_gt(diff(chance$mean), 0.4)
  expect_length(drawn(chance), 2)
  drawn(iq_curves(fit, "x", c("mean", iq_stat(shortfall = 0.9))))
  expect_identical(iq_stat(above = c(0.1, 1 / 3)), c("above(0.1)", "above(0.33333333333333331)"))
  expect_error(predict(fit, tau = "mean"), "band")
  expect_error(iq_effects(fit, c(0.5, "mean")), "iq_stat()", fixed = TRUE)
  expect_error(iq_stat(shortfall = "high"), "finite numbers")
})

test_that("the arms' averages are standardised, and comparisons are their differences and ratios", {
  arms <- iq_averages(fit, "arm", iq_stat(above = 7))
  truth <- c(mean(pnorm(3 * data$x - 2)), mean(pnorm(3 * data$x + gain - 2)))
  expect_identical(arms$arm, factor(levels(data$arm)))
  expect_lt(max(abs(arms$mean - truth)), 0.05)
  expect_equal(iq_comparisons(fit, "arm", iq_stat(above = 7))$mean, diff(arms$mean), tolerance = 0.02)
  ratio <- iq_comparisons(fit, "arm", iq_stat(above = 7), ratio = TRUE)
  expect_equal(ratio$mean, arms$mean[2] / arms$mean[1], tolerance = 0.02)
  expect_equal(drawn(ratio)[[3]]$x, log10(ratio$mean))
  expect_equal(drawn(arms)[[2]]$x, arms$mean)
  drawn(iq_averages(fit, "arm", c(0.25, 0.75), by = "region"))
})

test_that("subgroups are tested, and drawn as a forest", {
  effects <- iq_comparisons(fit, "arm", "mean", by = "region")
  expect_lt(max(abs(effects$mean - c(2, 0))), 0.3)
  expect_lt(attr(effects, "heterogeneity")$p_value, 1e-6)
  expect_gt(attr(iq_comparisons(fit, "arm", "mean", by = "x"), "heterogeneity")$p_value, 0.01)
  expect_output(print(effects), "Wald")
  expect_equal(drawn(effects)[[3]][c("x", "y")], data.frame(x = effects$mean, y = 2:1))
  north <- iq_comparisons(fit, "arm", "mean", newdata = data[data$region == "north", ])
  expect_equal(north$mean, effects$mean[1], tolerance = 0.02)
  levels <- iq_comparisons(fit, "arm", c(0.25, 0.75), by = "region")
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(levels, forest = TRUE), 3)$x, levels$mean)
  expect_error(plot(iq_dependence(fit, "x", grid = 2), forest = TRUE), "only for effects")
})

test_that("each row has its own effect", {
  rows <- iq_comparisons(fit, "arm", "mean", newdata = data[101:140, ], average = FALSE)
  expect_identical(rows$row, as.character(101:140))
  expect_lt(mean(abs(rows$mean - gain[101:140])), 0.35)
  expect_equal(drawn(rows)[[3]]$y, sort(rows$mean))
})

test_that("a gap is split into composition and structure", {
  parts <- iq_decompose(fit, "arm", "mean")
  expect_identical(parts$part, c("total", "composition", "structure"))
  gap <- function(values) unname(diff(tapply(values, data$arm, mean)))
  expect_lt(max(abs(parts$mean - c(gap(data$y), 3 * gap(data$x), mean(gain[data$arm == "treated"])))), 0.2)
  drawn(parts)
  expect_length(unique(drawn(iq_decompose(fit, "arm", c(0.25, 0.75)))[[4]]$colour), 3)
})

test_that("the terms of one variable have one importance", {
  expect_setequal(iq_importance(fit)$predictor, c("x", "region", "arm"))
})

test_that("the tail's chances are those of the truth, on either side", {
  for (side in c("upper", "lower")) {
    tail <- iq_tail(fit, side = side)
    centres <- 5 + 3 * data$x + gain * (data$arm == "treated")
    truth <- vapply(tail$value, function(v) mean(pnorm(v, centres, lower.tail = side == "lower")), 0)
    expect_lt(max(abs(log(tail$mean / truth))[truth > 0.01]), 0.5)
    expect_lt(min(drawn(tail)[[3]]$y), -3)
  }
})
