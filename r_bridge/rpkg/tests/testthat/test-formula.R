skip_without_python()

test_that("(1 | g) gives the same fit as in Python", {
  set.seed(1)
  data <- data.frame(x = runif(300), id = sample(5, 300, TRUE))
  data$y <- 5 * data$id + rnorm(300)
  fit <- quick(y ~ x + (1 | id), data, seed = 1)
  expect_identical(fit$predictors, c("x", "factor(id)"))
  medians <- predict(fit, data.frame(x = 0.5, id = 1:5), 0.5)
  expect_lt(max(abs(medians - 5 * 1:5)), 1)
  expect_identical(c(medians), in_python(c(
    "fit = iqbart('y ~ x + (1 | id)', data, seed=1, **small)",
    "result = [fit.predict({'x': 0.5, 'id': [1, 2, 3, 4, 5]}, 0.5)]"
  ), data))
})

test_that("grouped terms work on ChickWeight as it ships, with and without the groups", {
  fit <- quick(weight ~ . + (Time || Chick), ChickWeight, seed = 1)
  expect_identical(fit$predictors, c("Time", "Diet", "factor(Chick)"))
  expect_identical(deparse1(formula(fit)), "weight ~ Time + Diet + (Time || Chick)")
  expect_identical(update(fit, . ~ . - Diet)$predictors, c("Time", "factor(Chick)"))
  new <- as.data.frame(ChickWeight)[c(12, 24), ]
  absent <- expect_silent(predict(fit, new[c("Time", "Diet")]))
  expect_identical(predict(fit, new, re.form = NA), absent)
  expect_identical(predict(fit, new, re.form = ~0), absent)
  expect_identical(predict(fit, new, re.form = ~ (Time || Chick)), predict(fit, new))
  expect_false(identical(predict(fit, new), absent))
  expect_error(predict(fit, new, re.form = ~ (1 | Chick)), "all the effects")
  expect_equal(nrow(iq_comparisons(fit, "Chick", values = c("1", "2"), tau = 0.5)), 1)
})

test_that("nested groups keep rows without a label, and re.form keeps the outer grouping", {
  data <- transform(make(), id = c(NA, rep_len(1:5, 149)))
  fit <- quick(y ~ log(x) + (log(x) | g / id), data, seed = 1)
  expect_identical(fit$predictors, c("log(x)", "id:g", "factor(g)"))
  expect_identical(nobs(fit), 150L)
  expect_identical(predict(fit, data, re.form = ~ (log(x) | g)), predict(fit, data[c("x", "g")]))
  expect_error(predict(fit, data, re.form = ~ (log(x) | g:id)), "cannot leave out")
  expect_s3_class(iq_dependence(fit, "id"), "data.frame")
  expect_s3_class(iq_dependence(fit, "id:g"), "data.frame")
})

test_that("groups may be ordered, computed or repeated as a predictor, and can be cross-validated", {
  skip_if_not_installed("nlme")
  data <- nlme::Orthodont
  fit <- quick(distance ~ age + Subject + (age | Subject), data, seed = 1)
  expect_identical(fit$predictors, c("age", "factor(Subject)"))
  expect_identical(predict(fit, data.frame(age = 8)), predict(fit, data.frame(age = 8, Subject = NA)))
  fit <- quick(distance ~ age + (1 | substr(Subject, 1, 1)), data, seed = 1)
  expect_lt(iq_comparisons(fit, "Subject", values = c("M01", "F01"), tau = 0.5)$mean, -1)
  models <- list(grouped = distance ~ age + (1 | Subject), plain = distance ~ age)
  table <- do.call(iq_compare, c(list(models, data, folds = 3, seed = 1), small))
  expect_identical(table$model[table$crps_gap == 0], "grouped")
})

test_that("meaningless grouped terms, and other packages' instructions, are refused", {
  for (term in c("(x | g)", "(1 + x || g)", "x | g")) {
    expect_error(quick(paste("y ~", term), make()), "fixed predictor")
  }
  expect_error(quick(y ~ (0 | g), make()), "neither")
  expect_error(quick(y ~ (1 | g) + (1 | g), make()), "repeats")
  expect_error(quick(y ~ x * (1 | g), make()), "Add the grouped term")
  for (term in c("(1 | g/x)", "(1 | g:x)")) expect_error(quick(paste("y ~", term), make()), "one row per")
  expect_error(quick(y ~ x + survival::frailty(g), make()), "write (1 | g)", fixed = TRUE)
  expect_error(quick(y ~ x * cluster(g), make()), "part of an interaction")
  expect_error(quick(y ~ log(offset(x)), make()), "term of its own")
  expect_error(quick(y ~ s(x), make()), "variable itself")
  expect_error(quick(y ~ lag(x), make()), "other rows")
  expect_error(quick((y + x) ~ g, make()), "cbind")
  s <- function(x) x^2
  expect_identical(quick(y ~ s(x) + I(x > 0.5 | g == "a"), make())$predictors[1], "s(x)")
})

test_that("an offset makes the mean proportional to exposure, far beyond the data", {
  set.seed(1)
  data <- data.frame(exposure = runif(600, 1, 10), risk = c(1, 2))
  data$y <- rpois(600, data$exposure * data$risk)
  days <- 365
  fit <- quick(y ~ risk + stats::offset(log(exposure * days) - log(days)), data, smooth = "auto", seed = 1)
  expect_identical(fit$predictors, "risk")
  new <- expand.grid(exposure = c(3, 800), risk = 1:2)
  expect_lt(max(abs(predict(fit, new, type = "mean") / (new$exposure * new$risk) - 1)), 0.1)
  expect_error(predict(fit, new["risk"]), "lack exposure")
  doubled <- iq_dependence(fit, "exposure", grid = c(2, 4))$mean
  expect_equal(doubled, c(3, 6), tolerance = 0.1)
})

test_that("a term that depends on the other rows is refused", {
  terms <- c(
    "I(x - mean(x))", "I(scale(x))", "rank(x)", "cut(x, 3)", "I(x > median(x))", "I(x / max(x))", "cumsum(x)",
    "c(NA, diff(x))", "ave(x, g)", "as.integer(factor(x > 0.5))", "cut(x, quantile(x))", "jitter(x)",
    "seq_along(x)", "I(1:150)", "log(poly(x, 2) + 1)", "pmin(x, quantile(x, 0.99))",
    "ifelse(is.na(z), mean(z, na.rm = TRUE), z)"
  )
  data <- transform(make(), z = replace(x, 8, NA))
  for (term in terms) expect_error(quick(paste("y ~", term), data), "depends on the other rows", label = term)
})

test_that("terms that keep their constants predict a row alone as they do among others", {
  data <- transform(make(), z = cos(1:150))
  fit <- quick(
    y ~ scale(x) + poly(z, 2) + splines::ns(x, 3) + cut(x, c(0, 0.5, 1)) + relevel(g, "b") + as.integer(g),
    data
  )
  expect_identical(predict(fit, data), predict(fit))
  top <- order(-data$x)[1:5]
  expect_equal(predict(fit, data[top, ]), predict(fit)[top, ])
  other <- transform(data[top, ], g = factor(g, c("b", "a")))
  expect_equal(predict(fit, other), predict(fit)[top, ])
})

test_that("a factor's codes are not taken for its numbers without a word", {
  data <- transform(mtcars, cyl = factor(cyl))
  expect_warning(quick(mpg ~ wt + as.numeric(cyl), data), "codes")
  expect_silent(quick(mpg ~ wt + as.numeric(as.character(cyl)), data))
})

test_that("y ~ 1 is the distribution of y", {
  fit <- quick(y ~ 1, data.frame(y = qnorm(ppoints(400))))
  expect_equal(c(predict(fit, data.frame(other = 1:2), 0.9)), rep(qnorm(0.9), 2), tolerance = 0.1)
  expect_output(print(fit), "Predictors: 0")
  drawn(iq_curves(fit))
})

test_that("errors and warnings give R's remedies", {
  expect_error(quick(factor(cyl) ~ wt, mtcars), "as.numeric(as.character())", fixed = TRUE)
  expect_error(quick(paste(Species) ~ ., iris), "make the column an ordered factor")
  expect_error(quick(mpg ~ wt, transform(mtcars, wt = paste(wt))), "dec=.*as.numeric\\(wt\\).*factor\\(wt\\)")
  expect_error(quick(y ~ day, transform(make(), day = format(.Date(1:150)))), "as.Date()", fixed = TRUE)
  expect_warning(quick(y ~ g, transform(make(), g = c("a", "A ", "b"))), "tolower(trimws(g))", fixed = TRUE)
  expect_error(quick(dist ~ speed, cars, sparse = "yes"), "TRUE or FALSE")
  expect_error(quick(dist ~ speed, cars, weights = c(1, -1, 1:48)), "in row 2 is negative")
})
