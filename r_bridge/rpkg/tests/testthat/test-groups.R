skip_without_python()

grouped <- function(formula, data) {
  iqbart(formula, data, ntree = 30, nskip = 60, ndpost = 120, nchain = 1, nthread = 1, seed = 1)
}
teeth <- grouped(distance ~ age + Sex + (1 | Subject), nlme::Orthodont)

test_that("an ordered grouping does not take the effect of sex, which lme puts at -2.32 with SE 0.76", {
  effect <- iq_comparisons(teeth, "Sex", tau = 0.5)
  expect_lt(abs(effect$mean + 2.32), 0.8)
  expect_equal(effect$upper - effect$lower, 2 * 1.71 * 0.76, tolerance = 0.3)
})

test_that("ranef() and VarCorr() have lme4's form and agree with lme", {
  peer <- nlme::lme(distance ~ age + Sex, nlme::Orthodont, ~ 1 | Subject)
  effects <- ranef(teeth)$Subject
  expect_identical(rownames(effects), levels(nlme::Orthodont$Subject))
  expect_lt(sd(effects[["(Intercept)"]] - ranef(peer)[rownames(effects), 1]), 0.4)
  components <- VarCorr(teeth)
  expect_equal(attr(components$Subject, "stddev"), c("(Intercept)" = 1.807), tolerance = 0.2)
  expect_equal(attr(components, "sc"), peer$sigma, tolerance = 0.2)
  expect_output(print(components), "discrete=FALSE")
  expect_output(print(ranef(teeth)), "M16")
  narrow <- as.data.frame(VarCorr(teeth, level = 0.5))
  expect_true(all(narrow$lower > as.data.frame(components)$lower))
  expect_match(summary(teeth)$facts[["Groups"]], "Subject has 27 groups")
})

test_that("the generics are nlme's own, so that attaching it masks nothing", {
  expect_identical(iqbart::ranef, nlme::ranef)
  expect_identical(iqbart::VarCorr, nlme::VarCorr)
  # Tests see the package's private functions, so ask nlme itself whether the methods are registered.
  registered <- ls(asNamespace("nlme")[[".__S3MethodsTable__."]])
  expect_true(all(c("ranef.iqbart", "VarCorr.iqbart") %in% registered))
})

test_that("the caterpillar plot shows the effects in order", {
  dots <- drawn(ranef(teeth))[[3]]
  expect_equal(dots$x[order(dots$y)], sort(ranef(teeth)$Subject[[1]]))
  expect_error(plot(ranef(teeth), "Sex"), "must be one of Subject")
})

test_that("a fit without group terms is refused", {
  expect_error(ranef(quick(y ~ x + g, make())), "no group terms")
  expect_error(VarCorr(teeth, response = "age"), "must be one of distance")
})

chicks <- grouped(weight ~ Time + Diet + (1 | Chick), ChickWeight)
last <- as.data.frame(ChickWeight[ChickWeight$Time == 21, ])

test_that("the diets' effects at day 21 are positive, and as uncertain as chicks differ", {
  effects <- iq_comparisons(chicks, "Diet", tau = 0.5, newdata = last)
  expect_true(all(effects$mean > 0))
  expect_true(all(effects$upper - effects$lower > 50))
})

test_that("a new chick varies as chicks do", {
  new <- transform(last, Chick = "new")
  ends <- predict(chicks, new, tau = c(0.05, 0.95))
  expect_gt(mean(last$weight >= ends[, 1] & last$weight <= ends[, 2]), 0.75)
  expect_equal(predict(chicks, last, tau = c(0.05, 0.95), re.form = NA), ends)
  sds <- predict(chicks, new, type = "sd")
  expect_true(all(sds > 35 & sds < 120))
  heavy <- 1 - c(predict(chicks, new[1, ], type = "cdf", y = 200))
  expect_lt(abs(heavy - mean(last$weight[last$Diet == 1] > 200)), 0.2)
})

test_that("a term's matrix has the correlations of its table", {
  components <- VarCorr(chicks)
  table <- as.data.frame(components)
  correlation <- attr(components$Chick, "correlation")
  expect_gt(nrow(correlation), 2)
  pair <- paste(rownames(correlation)[2:3], collapse = ", ")
  expect_equal(correlation[2, 3], table$median[table$effect == pair])
  expect_equal(stats::cov2cor(components$Chick[, ]), correlation)
})
