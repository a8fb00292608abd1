# What users of lme4, broom, survreg, emmeans and mice type.
skip_without_python()
lapply(c("lme4", "emmeans", "mice", "survival", "ggplot2", "posterior"), skip_if_not_installed)

sleep <- transform(lme4::sleepstudy, id = as.integer(Subject) * 1e5)
fit <- quick(Reaction ~ Days + (Days | id), sleep, smooth = "auto", ndpost = 200, seed = 1)

test_that("no registered method swallows an argument", {
  odd <- list(
    iq_ranef = ranef(fit), iq_varcorr = VarCorr(fit), iqbart = fit, summary.iqbart = summary(fit),
    iq_result = iq_importance(fit), iq_survival = iq_survival(fit, sleep[1, ]),
    iq_compare = do.call(iq_compare, c(list(dist ~ speed, cars, folds = 2), small)),
    iq_forecast = do.call(iq_forecast, c(list(Nile), small)),
    iq_backtest = do.call(iq_backtest, c(list(Nile, ntest = 2, refit = NULL), small))
  )
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  registered <- getNamespaceInfo("iqbart", "S3methods")
  # These refuse every call. The methods for emmeans are sent arguments that emmeans itself reads.
  refusing <- c(anova = "no analysis", logLik = "no likelihood", sigma = "no single", "[[" = "subscripts")
  registered <- registered[!registered[, 1] %in% c("$", "emm_basis", "recover_data"), ]
  expect_gt(nrow(registered), 40)
  for (i in seq_len(nrow(registered))) {
    generic <- registered[i, 1]
    home <- if (is.na(registered[i, 4])) asNamespace("iqbart") else asNamespace(registered[i, 4])
    arguments <- c(list(odd[[registered[i, 2]]]), if (generic == "[[") "nobs", list(surplus = 1))
    said <- tryCatch(do.call(get(generic, home), arguments), error = identity, warning = identity)
    wanted <- if (generic %in% names(refusing)) refusing[[generic]] else "surplus"
    expect_match(conditionMessage(said), wanted, label = paste(registered[i, 1:2], collapse = "."))
  }
})

test_that("simulate draws new groups when asked, whose rows stay together", {
  means <- function(...) sapply(simulate(fit, 20, seed = 1, ...), tapply, sleep$id, mean)
  observed <- tapply(sleep$Reaction, sleep$id, mean)
  expect_gt(mean(cor(means(), observed)), 0.85)
  new <- means(re.form = NA)
  expect_lt(abs(mean(cor(new, observed))), 0.2)
  expect_equal(mean(apply(new, 2, sd)), sd(observed), tolerance = 0.25)
  expect_identical(means(use.u = FALSE), new)
})

test_that("predict obeys allow.new.levels, na.action and p", {
  new <- data.frame(Days = c(3, NA, 5), id = c(7, 1e5, 1e5))
  all <- suppressWarnings(predict(fit, new, allow.new.levels = TRUE, na.action = na.pass))
  expect_true(all(is.finite(all)))
  expect_error(predict(fit, new, allow.new.levels = FALSE), "has not seen: 7")
  expect_identical(predict(fit, new[3, ], allow.new.levels = FALSE), all[3, , drop = FALSE])
  expect_identical(predict(fit, new, na.action = na.omit), all[-2, ])
  expect_identical(predict(fit, new, na.action = "na.exclude"), replace(all, row(all) == 2, NA))
  expect_error(predict(fit, new, na.action = na.fail), "missing values")
  expect_identical(nrow(predict(fit, new["Days"], na.action = na.omit)), 2L)
  expect_identical(predict(fit, new[3, ], type = "quantile", p = 0.3), predict(fit, new[3, ], 0.3))
})

test_that("ranef and VarCorr convert to lme4's data frames", {
  peer <- lme4::lmer(Reaction ~ Days + (Days | id), sleep)
  expect_identical(rownames(ranef(fit, condVar = TRUE)$id), levels(factor(sleep$id)))
  theirs <- as.data.frame(ranef(peer))
  ours <- as.data.frame(ranef(fit))
  expect_identical(lapply(ours[1:5], class), lapply(theirs, class))
  both <- merge(ours, theirs, by = c("grpvar", "term", "grp"))
  expect_identical(nrow(both), 36L)
  expect_gt(cor(both$condval.x, both$condval.y), 0.9)
  expect_equal(both$condsd.x, both$condsd.y, tolerance = 0.4)
  expect_null(as.data.frame(ranef(fit, condVar = FALSE))$condsd)

  theirs <- as.data.frame(VarCorr(peer))
  ours <- data.frame(VarCorr(fit))
  expect_identical(names(ours)[1:5], names(theirs))
  both <- merge(ours, theirs, by = c("grp", "var1", "var2"))
  expect_identical(nrow(both), 4L)
  ratios <- with(both[is.na(both$var2), ], sdcor.x / sdcor.y)
  expect_true(all(ratios > 0.6 & ratios < 1.6))
  expect_equal(ours$vcov[is.na(ours$var2)], ours$sdcor[is.na(ours$var2)]^2)
  expect_error(print(VarCorr(fit), comp = "Variance"), "comp")
})

test_that("model.frame, formula and residuals obey their arguments", {
  expect_equal(model.frame(fit, data = sleep[1:5, ]), sleep[1:5, -3], ignore_attr = TRUE)
  expect_identical(model.frame(fit), fit$model)
  expect_identical(deparse1(formula(fit, fixed.only = TRUE)), "Reaction ~ Days")
  expect_identical(as.formula(fit), formula(fit))
  for (method in c("mean", "predictive")) {
    cdf <- predict(fit, sleep[1, ], type = "cdf", y = sleep$Reaction[1], method = method)
    residual <- residuals(fit, newdata = sleep[1, ], type = "quantile", method = method)
    expect_equal(unname(residual), qnorm(c(cdf)))
  }
})

test_that("tidy obeys or refuses the arguments of other tidiers", {
  expect_error(tidy(fit, effects = "ran_pars"), "VarCorr")
  expect_error(tidy(fit, conf.int = TRUE, exponentiate = TRUE), "ratio = TRUE")
  fixed <- tidy(fit, effects = "fixed", conf.int = TRUE)
  expect_identical(stats::setNames(fixed$estimate, fixed$term), coef(fit))
  expect_identical(c(fixed$conf.low, fixed$conf.high), c(confint(fit)))
  expect_identical(tidy(fit, tau = 0.5)$estimate, fixed$estimate)
})

test_that("mice pools the effects, as it does lm's", {
  data <- make(200)
  data$x[seq(1, 200, by = 4)] <- NA
  imputed <- mice::mice(data, m = 3, printFlag = FALSE, seed = 1)
  fits <- with(imputed, iqbart(y ~ x + g, ntree = 20, ndpost = 200, nchain = 1, nthread = 1, seed = 1))
  pooled <- mice::pool(fits)
  expect_identical(pooled$pooled$m, c(3L, 3L))
  ours <- summary(pooled)
  theirs <- summary(mice::pool(with(imputed, lm(y ~ x + g))))[-1, ]
  expect_identical(as.character(ours$term), c("x", "gb"))
  expect_lt(max(abs(ours$estimate - theirs$estimate) / theirs$std.error), 2)
  expect_equal(ours$std.error, theirs$std.error, tolerance = 0.5)
  two <- with(imputed, iqbart(y ~ g, fixed.tau = c(0.1, 0.9), ntree = 10, ndpost = 40, nchain = 1, seed = 1))
  expect_identical(mice::pool(two)$pooled$m, c(3L, 3L))
})

test_that("emmeans gives lm's marginal means, or quantiles", {
  data <- transform(make(300), code = 10 * as.integer(g))
  ours <- quick(y ~ poly(x, 2) + factor(code), data, smooth = "auto", ndpost = 200, seed = 1)
  means <- function(fit, ...) summary(emmeans::emmeans(fit, "code", ...))
  theirs <- means(lm(y ~ poly(x, 2) + factor(code), data))
  expect_lt(max(abs(means(ours)$emmean - theirs$emmean)), 0.1)
  expect_true(all(means(ours)$SE > theirs$SE / 2 & means(ours)$SE < 2 * theirs$SE))
  upper <- means(ours, tau = 0.9, at = list(x = 0.8))$emmean
  expect_lt(max(abs(upper - (3.2 + c(0, 2) + 0.6 * qnorm(0.9)))), 0.25)
  expect_lt(abs(summary(pairs(emmeans::emmeans(ours, "code")))$estimate + 2), 0.2)
  looms <- quick(breaks ~ wool + tension, warpbreaks, copies = "separate")
  expect_error(emmeans::emmeans(looms, "tension", nuisance = "wool"), "nuisance")
  days <- summary(emmeans::emmeans(fit, "Days", at = list(Days = c(0, 9))))
  expect_equal(days$emmean, c(251.4, 345.6), tolerance = 0.04)
  logged <- quick(log(dist) ~ speed, cars, seed = 1)
  back <- summary(emmeans::emmeans(logged, "speed", tau = 0.5, type = "response"))$response
  expect_equal(back, exp(c(predict(logged, data.frame(speed = 15.4), 0.5))), tolerance = 0.1)
})

test_that("a text column's reference category is the one that factor() chooses", {
  data <- transform(make(), g = ifelse(g == "a", "control", "Treated"))
  # testthat sorts as the C locale does, which agrees with Python but for numbers.
  data$dose <- c("9", "10", "none", "low", "high", "top")
  fit <- quick(y ~ g + dose, data, seed = 1)
  expect_named(coef(fit), names(coef(lm(y ~ g + dose, data)))[-1])
  skip_if_not(capabilities("ICU"))
  collation <- Sys.getlocale("LC_COLLATE")
  on.exit(Sys.setlocale("LC_COLLATE", collation))
  icuSetCollate(locale = "en_US")
  effect <- iq_comparisons(quick(y ~ g, data, seed = 1), "g", tau = 0.5)$mean
  expect_identical(sign(effect), sign(coef(lm(y ~ g, data))[[2]]))
})

test_that("other packages' formulas mean what they do there, or are refused", {
  written <- function(formula) deparse1(formula(quick(formula, sleep)))
  expect_identical(written(Reaction ~ Days + diag(Days | id)), "Reaction ~ Days + (Days || id)")
  expect_identical(written(Reaction ~ Days + us(Days | id)), "Reaction ~ Days + (Days | id)")
  expect_identical(written(Reaction ~ strata(Days)), "Reaction ~ factor(Days)")
  expect_error(written(Reaction ~ Days + ar1(Days | id)), "(x || g)", fixed = TRUE)
  expect_error(written(Reaction ~ Days + frailty(id)), "(1 | g)", fixed = TRUE)
  expect_error(written(Reaction ~ Days * factor(id) + (1 | id)), "write (Days | id)", fixed = TRUE)
  expect_error(written(Reaction ~ Days + Days:id + (1 | id)), "write (Days | id)", fixed = TRUE)
  expect_true("Variety" %in% quick(yield ~ nitro * Variety + (1 | Block / Variety), nlme::Oats)$predictors)
  expect_error(quick(Surv(time, status) ~ age, survival::pbc), "status == 2")
  expect_error(iq_compare(Surv(time, status) ~ age, survival::pbc), "status == 2")
  expect_warning(quick(cbind(incidence, size - incidence) ~ period, lme4::cbpp), "incidence | trials(size)",
    fixed = TRUE
  )
})
