skip_without_python()
lapply(c("MASS", "lme4", "emmeans"), skip_if_not_installed)

centred <- function(...) {
  call <- match.call(iqbart, sys.call())
  call[[1]] <- quote(quick)
  eval(as.call(c(as.list(call), smooth = "auto", ndpost = 200, nchain = 1, seed = 1)), parent.frame())
}

set.seed(1)
data <- data.frame(x = rnorm(1200), arm = factor(c("control", "treated")))
data$y <- ifelse(runif(1200) < plogis(data$x - (data$arm == "treated")), "yes", "no")
train <- data[1:600, ]
test <- data[-(1:600), ]
fit <- centred(y ~ x + arm, train, test)
peer <- glm(factor(y) ~ x + arm, binomial, train)

test_that("a yes or no response has glm's probabilities, under BART's names too", {
  theirs <- predict(peer, test, type = "response")
  ours <- predict(fit, test, type = "prob")
  expect_identical(dimnames(ours), list(rownames(test), c("no", "yes")))
  expect_lt(mean(abs(ours[, "yes"] - theirs)), 0.04)
  expect_equal(fit$prob.test.mean, ours[, "yes"], tolerance = 0.01)
  expect_identical(dim(fit$prob.train), c(200L, 600L))
  expect_null(quick(dist ~ speed, cars)$prob.train)
  expect_identical(predict(fit, test, type = "class"), factor(ifelse(ours[, 2] > 0.5, "yes", "no")))
  expect_identical(predict(fit, test, se.fit = TRUE)$fit, predict(fit, test, type = "response"))
  expect_equal(predict(fit, test[1:3, ], type = "band")$mean, unname(ours[1:3, 2]), tolerance = 0.01)

  scores <- iq_score(fit, test)
  expect_equal(scores$log_loss, -mean(dbinom(test$y == "yes", 1, theirs, log = TRUE)), tolerance = 0.02)
  expect_equal(scores$brier, mean((ours[, 2] - (test$y == "yes"))^2))
  expect_error(iq_score(fit, transform(test, y = "maybe")), "not among no, yes")
  expect_equal(residuals(fit), (train$y == "yes") - fitted(fit))
  expect_equal(augment(fit, test)$.resid, unname((test$y == "yes") - predict(fit, test, type = "mean")))
  expect_identical(levels(simulate(fit)$sim_1), c("no", "yes"))
})

test_that("its effects and plots are of the probability", {
  risks <- sapply(levels(data$arm), function(a) mean(predict(peer, transform(train, arm = a), type = "resp")))
  expect_lt(max(abs(iq_averages(fit, "arm")$mean - risks)), 0.02)
  expect_lt(abs(coef(fit)[["armtreated"]] - diff(risks)), 0.02)
  ratio <- iq_comparisons(fit, "arm", ratio = TRUE)
  expect_equal(ratio$mean, risks[[2]] / risks[[1]], tolerance = 0.05)
  expect_equal(ratio$lower * ratio$upper, ratio$mean^2, tolerance = 0.05)
  curve <- iq_dependence(fit, "x", grid = c(-1, 1))
  expect_lt(max(abs(curve$mean - (plogis(c(-1, 1)) + plogis(c(-2, 0))) / 2)), 0.07)
  drawn(curve)
  drawn(iq_curves(fit, "x", by = "arm"))
  expect_identical(ggplot2::autoplot(curve)$labels$y, "probability of y = yes")
})

test_that("a logical response and glm's families are understood", {
  logical <- quick(I(y == "yes") ~ x, train, family = binomial)
  expect_identical(colnames(predict(logical, test, type = "prob")), c("FALSE", "TRUE"))
  expect_identical(quick(breaks ~ wool, warpbreaks, family = "poisson")$family, "count")
  expect_error(quick(y ~ x, train, family = binomial("cloglog")), "link")
  expect_error(predict(quick(mpg ~ wt, mtcars), type = "prob"), "not a set of categories")
})

test_that("ordered categories have polr's probabilities, and quantiles that are categories", {
  fit <- centred(Sat ~ Infl + Type + Cont, MASS::housing, weights = Freq)
  theirs <- predict(MASS::polr(Sat ~ Infl + Type + Cont, MASS::housing, Freq), MASS::housing, type = "probs")
  ours <- predict(fit, MASS::housing, type = "probs")
  expect_identical(dimnames(ours), dimnames(theirs))
  expect_lt(mean(abs(ours - theirs)), 0.04) # The cells' own shares lie 0.05 from polr's.
  quantiles <- unname(predict(fit, MASS::housing[1:2, ], c(0.05, 0.5, 0.95)))
  expect_identical(quantiles, rbind(colnames(ours), colnames(ours)))
  low <- predict(fit, MASS::housing, type = "cdf", y = "Low", method = "predictive")
  expect_equal(low[, 1], ours[, "Low"], tolerance = 1e-4)
  expect_identical(colnames(coef(fit)), c("above(Low)", "above(Medium)"))
  high <- predict(fit, MASS::housing[1:2, ], iq_stat(above = "Medium"), "band")
  expect_equal(high$mean, unname(ours[1:2, "High"]), tolerance = 0.02)
  drawn(iq_dependence(fit, "Infl"))
  drawn(iq_curves(fit, "Infl", 0.5))
  expect_error(predict(fit, interval = "prediction"), "are categories")
})

test_that("categories can be cross-validated", {
  models <- list(y ~ x, y ~ arm)
  result <- do.call(iq_compare, c(list(models, train, folds = 2, seed = 1), small))
  expect_gt(result$crps_gap[2], 2 * result$crps_gap_se[2])
})

test_that("rates agree with Poisson regression's, also through emmeans", {
  formula <- Claims ~ District + Group + Age + offset(log(Holders))
  fit <- centred(formula, MASS::Insurance)
  expect_identical(deparse1(formula(fit)), deparse1(formula))
  rates <- function(fit) summary(emmeans::emmeans(fit, "Age", offset = 0, type = "response"))$rate
  theirs <- rates(glm(formula, poisson, MASS::Insurance))
  expect_equal(rates(fit) / theirs, rep(1, 4), tolerance = 0.1)
  ratio <- iq_comparisons(fit, "Age", values = c("<25", ">35"), ratio = TRUE)
  expect_false(is.unsorted(c(ratio$lower, theirs[4] / theirs[1], ratio$upper, 0.85)))
})

test_that("a continuous response is shifted by its offset", {
  data <- transform(make(), z = 100 * sin(1:150))
  fit <- quick(I(y + z) ~ x + g + offset(z), data, seed = 1)
  expect_equal(c(predict(fit, data.frame(x = 0.5, g = "a", z = 1000), 0.5)), 1002, tolerance = 5e-4)
})

test_that("successes in trials agree with glm's", {
  set.seed(1)
  data <- data.frame(g = gl(3, 1, 150), n = sample(5:30, 150, TRUE))
  data$k <- rbinom(150, data$n, c(0.2, 0.5, 0.7)[data$g])
  fit <- centred(k | trials(n) ~ ., data)
  expect_identical(fit$predictors, "g")
  new <- data.frame(g = factor(1:3), n = 100)
  theirs <- predict(glm(cbind(k, n - k) ~ g, binomial, data), new, type = "response")
  expect_lt(max(abs(predict(fit, new, type = "mean") - 100 * theirs)), 3)
  expect_lt(max(abs(summary(emmeans::emmeans(fit, "g"))$emmean - theirs)), 0.03)
  expect_identical(iq_score(fit, data), iq_score(fit))
  expect_identical(deparse1(formula(update(fit, . ~ 1))), "k | trials(n) ~ 1")
  expect_error(quick(k | trials(10) ~ g, data), "more successes than trials")
  expect_error(quick(k | weights(n) ~ g, data), "only trials")
})

test_that("an ordered category that no row has keeps a small probability", {
  skip_without_python()
  fit <- quick(ordered(gear, 2:5) ~ wt, mtcars, seed = 1)
  shares <- colMeans(predict(fit, type = "prob"))
  expect_named(shares, as.character(2:5))
  expect_true(shares[1] > 0.002 && shares[1] < 0.04)
})
