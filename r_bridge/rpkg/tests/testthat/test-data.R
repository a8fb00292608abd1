skip_without_python()

# Each column tells "low" rows from "high" ones, and its NAs are a third group.
n <- 120
group <- rep(1:3, length.out = n)
columns <- list(
  integer = c(1L, 2L, NA), logical = c(FALSE, TRUE, NA), factor = factor(c("NA", "b", NA)),
  text = c("gr\u00f6\u00dfe", iconv("\u00e9", "UTF-8", "latin1"), NA),
  ordered = ordered(c("low", "high", NA), c("low", "high")),
  date = as.Date(c("1500-01-01", "2021-01-01", NA)),
  time = as.POSIXct(c("2020-01-01 10:00", "2020-01-01 11:00", NA), tz = "UTC"),
  duration = as.difftime(c(1, 2, NA), units = "days")
)
response <- c(0, 10, 5)[group] + sin(seq_len(n)) / 10

for (kind in names(columns)) {
  test_that(paste(kind, "columns and their NAs survive"), {
    x <- columns[[kind]]
    fit <- quick(y ~ x, data.frame(x = x[group], y = response), seed = 1)
    medians <- predict(fit, data.frame(x = x), 0.5)
    expect_lt(max(abs(medians - c(0, 10, 5))), 0.5)
    expect_identical(c(predict(fit, data.frame(x = x[2]), 0.5)), medians[2])
    expect_identical(c(predict(fit, data.frame(x = NA), 0.5)), medians[3])
  })
}

test_that("an integer NA is missing, not the smallest integer", {
  x <- c(1L, 2L, NA)[group]
  expect_identical(quick(x, response, seed = 1)$yhat.train, quick(x + 0, response, seed = 1)$yhat.train)
})

test_that("an integer NA is missing for those who import the Python package directly", {
  python <- reticulate::import("iqbart", convert = FALSE)
  median_from <- function(x) {
    fit <- do.call(python$iqbart, c(list("y ~ x", list(x = x, y = response), seed = 1), small))
    unlist(reticulate::py_to_r(fit$predict(tau = 0.5)$tolist()))
  }
  x <- c(1L, 2L, NA)[group]
  expect_identical(median_from(x), median_from(x + 0))
})

test_that("new data may be a tibble, reordered, relevelled or empty", {
  skip_if_not_installed("tibble")
  data <- make()
  names(data) <- c("my `x` \\", "gr\u00f6\u00dfe", "y")
  skip_if_not(l10n_info()$`UTF-8`)
  fit <- quick(y ~ ., tibble::as_tibble(data))
  expect_identical(fit$predictors, names(data)[1:2])
  other <- tibble::as_tibble(data[2:1])
  other[[1]] <- factor(other[[1]], c("unused", "b", "a"))
  expect_identical(predict(fit, other), predict(fit))
  expect_identical(dim(predict(fit, data[0, ])), c(0L, 5L))
  other[[1]][1] <- "unused"
  expect_warning(predict(fit, other), "unseen in training.*unused")
})

test_that("an absent column is not taken from the workspace", {
  speed <- cars$speed
  expect_error(predict(quick(dist ~ speed, cars), cars["dist"]), "lack speed")
  expect_error(predict(quick(cars$dist ~ cars$speed), cars[50:1, ]), "lack cars")
})

test_that("a matrix variable may come in a list", {
  m <- as.matrix(mtcars[c("wt", "hp")])
  fit <- quick(mtcars$mpg ~ m)
  expect_equal(unname(predict(fit, list(m = m[1:2, ]))), unname(predict(fit)[1:2, ]))
})
