skip_without_python()

set.seed(1)
data <- data.frame(x = runif(400, 1, 5), u = runif(400, 0, 2), g = c(10, 20), flag = runif(400) < 0.5)
data$y <- 3 * log(data$x) + data$u^2 + 2 * (data$g == 20) - data$flag + rnorm(400, sd = 0.3)
fit <- quick(y ~ log(x) + poly(u, 2) + factor(g) + flag, data, smooth = "auto", seed = 1)
table <- iq_effects(fit, c(0.25, 0.5))

test_that("the table has every term, per unit", {
  expect_named(table, c("term", "contrast", "tau", "mean", "sd", "lower", "upper"))
  expect_identical(unique(table$term), c("log(x)", "u", "factor(g)", "flag"))
  expect_lt(max(abs(table$mean - rep(c(3, 2, 2, -1), each = 2))), 0.3)
  expect_equal(iq_effects(fit, "mean", "flag")$mean, iq_comparisons(fit, "flag", "mean")$mean)
  expect_output(print(table), "pointwise 90% credible intervals")
  expect_output(print(iq_effects(fit, 0.5, "u", debias = FALSE)), "debias=FALSE")
  whole <- iq_effects(fit, c(0.25, 0.5), "flag", simultaneous = TRUE)
  expect_true(all(whole$lower < table$lower[7:8]))
  layers <- drawn(table)
  expect_equal(layers[[4]]$y[order(layers[[4]]$PANEL, layers[[4]]$x)], table$mean)
  means <- iq_effects(fit, "mean", "flag")
  expect_equal(drawn(means)[[3]]$x, means$mean)
})

test_that("coef, confint and tidy reach the table", {
  names <- c("log(x)", "u", "factor(g)20", "flagTRUE")
  median <- table[table$tau == 0.5, ]
  expect_equal(coef(fit), stats::setNames(median$mean, names))
  both <- matrix(table$mean, 4, byrow = TRUE, dimnames = list(names, c("tau= 0.25", "tau= 0.50")))
  expect_equal(coef(fit, c(0.25, 0.5)), both)
  ends <- matrix(c(median$lower[2], median$upper[2]), 1, dimnames = list("u", c("5 %", "95 %")))
  expect_equal(confint(fit, "u", level = 0.9), ends)
  expect_error(confint(fit, 9), "must be among")
  tidied <- tidy(fit, conf.int = TRUE, conf.level = 0.9, tau = 0.5)
  expect_named(tidied, c("term", "contrast", "tau", "estimate", "std.error", "conf.low", "conf.high"))
  expect_equal(tidied$conf.low, median$lower)
  expect_true("importance" %in% names(tidy(fit)))
})

test_that("what needs a likelihood points to what does not", {
  expect_error(AIC(fit), "iq_compare")
  expect_error(BIC(fit, fit), "iq_compare")
  expect_error(anova(fit), "simultaneous = TRUE")
})

test_that("stacked results plot by term", {
  parts <- lapply(c("g", "flag"), iq_comparisons, fit = fit, tau = c(0.25, 0.5))
  parts[[2]]$contrast <- parts[[1]]$contrast
  stacked <- do.call(rbind, parts)
  expect_error(plot(stacked), "a column to tell them apart")
  expect_output(print(stacked), "first of these stacked")
  stacked$variable <- rep(c("g", "flag"), each = 2)
  dots <- drawn(stacked)[[4]]
  expect_equal(dots$y[dots$PANEL == 2], parts[[2]]$mean)
  expect_identical(ggplot2::autoplot(stacked)$labels$y, "effect on y")
})

test_that("new rows keep their weights", {
  set.seed(1)
  data <- data.frame(s = 0:1, a = rep(0:1, each = 150), w = c(0.25, 1.75))
  data$y <- rnorm(300, 4 * data$a * data$s)
  fit <- quick(y ~ a + s, data, sampling.weights = w, seed = 1)
  effect <- function(...) iq_comparisons(fit, "a", 0.5, ...)$mean
  expect_equal(effect(), 3.5, tolerance = 0.15)
  expect_equal(effect(newdata = data.frame(s = 0:1, w = c(1, 7))), effect())
  expect_equal(effect(newdata = data.frame(s = 0:1), weights = c(1, 7)), effect())
  expect_equal(iq_effects(fit, 0.5, "a", newdata = data)$mean, effect())
  expect_warning(effect(newdata = data["s"]), "count equally")
})

test_that("diets are compared between chicks", {
  last <- subset(as.data.frame(ChickWeight), Time == 21)
  fit <- quick(weight ~ Time + Diet + (1 | Chick), ChickWeight, smooth = "auto", seed = 1)
  diets <- iq_comparisons(fit, "Diet", 0.5, newdata = last)
  means <- lm(weight ~ Diet, last)
  expect_lt(max(abs(diets$mean - coef(means)[-1])), 30)
  expect_gt(min((diets$upper - diets$lower) / apply(confint(means, level = 0.9)[-1, ], 1, diff)), 0.6)
  expect_identical(unique(iq_effects(fit, 0.5)$term), c("Time", "Diet"))
})
