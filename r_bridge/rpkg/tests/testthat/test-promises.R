# What has been released keeps working. Add to these lists and files; never change what is there.

released <- list(
  iqbart = "formula data x.test ... subset weights na.action x.train y.train seed verbose",
  install_iqbart = "source python",
  iq_backtest = "data horizon tau ... ntest refit level response time seed",
  iq_calibration = "fit newdata y type bins",
  iq_compare = "models data ... options weights folds level seed",
  iq_comparisons = "fit var tau values newdata by marginal level tau.ref draws",
  iq_curves = "fit var tau by at response",
  iq_dependence = "fit var tau grid level response",
  iq_forecast = "data horizon tau ... response time by seed",
  iq_importance = "fit",
  iq_modes = "fit newdata bandwidth credibility",
  iq_score = "fit newdata y level average",
  iq_effects = "fit tau terms newdata marginal level tau.ref simultaneous debias weights",
  iq_restricted_mean = "fit newdata horizon level var values",
  iq_survival = "fit newdata times level by average",
  iq_averages = "fit var tau values newdata by marginal level simultaneous debias weights",
  iq_decompose = "fit var tau values level simultaneous debias weights",
  iq_stat = "above below shortfall restricted.mean",
  iq_tail = "fit newdata y side level",
  ranef = "object ...", VarCorr = "x sigma ...",
  augment = "x ...", glance = "x ...", tidy = "x ..."
)
methods <- list(
  as_draws.iqbart = "x newdata tau ...",
  augment.iqbart = "x data newdata tau interval conf.level se_fit ...",
  autoplot.iqbart = "object var tau level response ... which by at",
  fitted.iqbart = "object tau ...",
  plot.iqbart = "x var tau level response ... which by at",
  predict.iqbart = "object newdata tau type level y paired method interval se.fit ...",
  residuals.iqbart = "object tau type ... newdata y seed",
  simulate.iqbart = "object nsim seed newdata ...",
  coef.iqbart = "object tau ...",
  confint.iqbart = "object parm level tau ...",
  ranef.iqbart = "object level response ...",
  VarCorr.iqbart = "x sigma level response ...",
  tidy.iqbart = "x conf.int conf.level tau ..."
)
# Arguments that later versions added to the functions above.
added <- list(
  iqbart = "sampling.weights",
  iq_compare = "horizon sampling.weights",
  iq_comparisons = "simultaneous debias weights ratio average",
  iq_score = "horizon",
  predict.iqbart = "re.form allow.new.levels na.action p",
  simulate.iqbart = "re.form use.u allow.new.levels na.action",
  residuals.iqbart = "method",
  ranef.iqbart = "condVar",
  tidy.iqbart = "effects exponentiate parametric",
  plot.iq_result = "forest"
)

test_that("no exported name or argument disappears or moves", {
  expect_setequal(getNamespaceExports("iqbart"), names(released))
  by_position <- function(names) names[cumsum(names == "...") == 0]
  for (name in names(c(released, methods))) {
    then <- strsplit(c(released, methods)[[name]], " ")[[1]]
    now <- names(formals(get(name, asNamespace("iqbart"))))
    expect_identical(setdiff(then, now), character(), label = name)
    expect_identical(head(now, length(by_position(then))), by_position(then), label = name)
  }
  for (name in names(added)) {
    now <- names(formals(get(name, asNamespace("iqbart"))))
    expect_identical(setdiff(strsplit(added[[name]], " ")[[1]], now), character(), label = name)
  }
})

test_that("nothing in R's own packages is masked", {
  own <- c("base", "stats", "graphics", "grDevices", "utils", "methods")
  taken <- unlist(lapply(own, getNamespaceExports))
  expect_identical(intersect(getNamespaceExports("iqbart"), taken), character())
})

# Each holds a fit of mpg ~ log(wt) + factor(cyl) to mtcars, with its predictions at the time.
for (file in list.files(test_path(), "^format[0-9]+[.]rds$")) {
  test_that(paste(file, "predicts as it did, and serves every function"), {
    skip_without_python()
    kept <- readRDS(test_path(file))
    fit <- kept$fit
    # The trees are evaluated in single precision.
    expect_equal(predict(fit, mtcars[1:5, ], tau = c(0.1, 0.5, 0.9)), kept$quantiles, tolerance = 1e-6)
    expect_equal(fit$yhat.train.mean, kept$mean, tolerance = 1e-6)

    expect_output(print(summary(fit)), "32 used")
    expect_setequal(tidy(fit)$term, fit$predictors)
    expect_identical(glance(fit)$nobs, 32L)
    expect_equal(augment(fit)$.fitted, unname(kept$mean), tolerance = 1e-3)
    medians <- predict(fit, mtcars[1:5, ], interval = "confidence")[, "fit"]
    expect_equal(medians, kept$quantiles[, 2], tolerance = 1e-6)
    expect_equal(iq_score(fit, mtcars), iq_score(fit))
    expect_identical(residuals(fit, type = "quantile", newdata = mtcars), residuals(fit, type = "quantile"))
    # The number of cylinders nearly rules out one of these weights for most cars.
    expect_warning(expect_lt(iq_comparisons(fit, "wt", 0.5, values = c(2, 5))$mean, 0), "do not overlap")
    expect_identical(unique(iq_modes(fit, mtcars[1:2, ])$row), 1:2)
    drawn(iq_curves(fit, "wt", by = "cyl"))
    drawn(iq_calibration(fit))
  })
}

test_that("a first-format fit takes no variables from data that have changed", {
  skip_without_python()
  fit <- readRDS(test_path("format1.rds"))$fit
  environment(fit$terms) <- list2env(list(mtcars = transform(mtcars, wt = rev(wt))))
  expect_error(iq_dependence(fit, "wt"), "log(wt)", fixed = TRUE)
  expect_equal(range(iq_dependence(fit, "log(wt)")$value), range(log(mtcars$wt)))
})
