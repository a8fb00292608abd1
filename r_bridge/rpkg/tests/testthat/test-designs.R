skip_without_python()
skip_if_not_installed("survey")

api <- new.env()
utils::data("api", package = "survey", envir = api)
stratified <- survey::svydesign(~1, strata = ~stype, weights = ~pw, data = api$apistrat)
clustered <- survey::svydesign(~dnum, weights = ~pw, data = api$apiclus2)
centred <- function(...) iqbart(..., ntree = 20, nskip = 100, ndpost = 200, nchain = 1, nthread = 1, seed = 1)

test_that("effects and their standard errors agree with svyglm's", {
  # A few districts hold most of the clustered sample's weight, and its intervals are wider than svyglm's.
  widest <- c(2, 3)
  for (k in 1:2) {
    design <- list(stratified, clustered)[[k]]
    theirs <- coef(summary(survey::svyglm(api00 ~ api99 + stype, design)))[-1, ]
    ours <- iq_effects(suppressWarnings(centred(api00 ~ api99 + stype, design)), "mean")
    expect_lt(max(abs(ours$mean - theirs[, 1]) / theirs[, 2]), 2)
    expect_true(all(ours$sd > 0.8 * theirs[, 2] & ours$sd < widest[k] * theirs[, 2]))
  }
})

test_that("a design is its weights and clusters, at any scale, and gives Python's fit", {
  data <- api$apiclus2[c("api00", "meals", "dnum", "pw")]
  medians <- function(fit) c(predict(fit, data["meals"], 0.5))
  fit <- quick(api00 ~ . - pw + cluster(dnum), data, sampling.weights = pw, seed = 1)
  expect_identical(deparse1(formula(fit)), "api00 ~ meals + cluster(dnum)")
  expect_identical(fit$predictors, "meals")
  expect_equal(medians(quick(api00 ~ meals, clustered, seed = 1)), medians(fit), tolerance = 0.02)
  expect_identical(medians(update(fit, sampling.weights = NULL, sampling_weights = 4 * pw)), medians(fit))
  expect_identical(medians(fit), in_python(c(
    "fit = iqbart('api00 ~ meals + cluster(dnum)', data, sampling_weights='pw', seed=1, **small)",
    "result = [fit.predict(data, 0.5)]"
  ), data))
})

test_that("designs that cannot be used are refused, and what is ignored is said", {
  fit <- function(design, ...) quick(api00 ~ meals, design, ...)
  expect_error(fit(survey::as.svrepdesign(clustered)), "replicate weights")
  expect_error(fit(survey::twophase(list(~1, ~1), subset = ~ I(meals > 20), data = api$apisrs)), "two-phase")
  expect_error(quick(api00 ~ meals, clustered, sampling.weights = pw), "its own weights")
  expect_warning(fit(survey::svydesign(~1, fpc = ~fpc, data = api$apisrs)), "finite population")
  totals <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))
  expect_warning(fit(survey::postStratify(stratified, ~stype, totals)), "calibration")
  expect_identical(nobs(fit(subset(stratified, stype != "H"))), 150L)
  expect_identical(nobs(quick(api00 ~ meals, stratified, subset = stype != "H")), 150L)
})

test_that("new rows keep their weights in every average", {
  data <- api$apistrat
  fit <- quick(api00 ~ meals + stype, stratified, seed = 1)
  by_row <- iq_score(fit, data, average = FALSE)$crps
  bare <- data[c("api00", "meals", "stype")]
  other <- `rownames<-`(data, paste0("new", 1:200))
  some <- 200:51
  share <- iq_survival(fit, NULL, 600, average = TRUE)$mean
  for (rows in list(NULL, data, bare, other, stratified)) {
    expect_equal(iq_score(fit, rows)$crps, weighted.mean(by_row, data$pw), tolerance = 1e-6)
    expect_equal(iq_survival(fit, rows, 600, average = TRUE)$mean, share)
  }
  expect_equal(iq_score(fit, bare[some, ])$crps, weighted.mean(by_row[some], data$pw[some]), tolerance = 1e-6)
  expect_warning(iq_score(fit, other[some, names(bare)]), "count equally")
})

test_that("cross-validation weights its scores and keeps clusters whole", {
  data <- api$apiclus2
  truth <- function(train, test, tau) {
    stopifnot(!test$dnum %in% train$dnum)
    matrix(650, nrow(test), length(tau))
  }
  # Half of this sample has few independent observations, of which its fits warn.
  compare <- function(...) {
    suppressWarnings(iq_compare(..., folds = 2, ntree = 5, nskip = 20, ndpost = 20, nchain = 1, seed = 1))
  }
  result <- compare(list(api00 ~ meals, constant = truth), clustered, smooth = FALSE)
  expect_identical(result$status, c("ok", "ok"))
  peer <- survey::svymean(~ abs(api00 - 650), clustered)
  expect_equal(result$crps[2], unname(coef(peer)))
  expect_equal(result$crps_se[2], c(survey::SE(peer)))
  named <- compare(list(api00 ~ cluster(dnum), constant = truth), data, sampling.weights = pw, smooth = FALSE)
  expect_equal(named$crps_se[2], result$crps_se[2])
})

test_that("split follow-up is noticed in any order, unless the subjects are named", {
  skip_if_not_installed("survival")
  data <- survival::cgd[order(survival::cgd$tstart), ]
  expect_warning(quick(Surv(tstart, tstop, status) ~ treat + age, data), "cluster(id)", fixed = TRUE)
  fit <- expect_silent(quick(Surv(tstart, tstop, status) ~ treat + age + cluster(id), data))
  expect_output(print(summary(fit)), "128 clusters")
})
