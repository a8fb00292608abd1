skip_without_python()

# bit64's vector, made without bit64.
as_integer64 <- function(x) {
  digits <- outer(2^(16 * 0:3), x, function(unit, x) (x %/% unit) %% 2^16)
  digits[, is.na(x)] <- c(0, 0, 0, 2^15)
  bytes <- writeBin(as.integer(digits), raw(), 2, endian = "little")
  structure(readBin(bytes, "double", length(x), endian = "little"), class = "integer64")
}

set.seed(1)
size <- round(runif(150, 1e9, 9e9))
plain <- data.frame(size, y = size / 1e9 + rnorm(150, 0, 0.3))

test_that("fread's integer64 is read as its numbers", {
  skip_if_not_installed("data.table")
  values <- c(-2^52, -5e9, -2^32, -1, 0, 1, 2^31, 2^32 - 1, NA, 2^52 + 1)
  read <- suppressWarnings(data.table::fread(text = c("x,z", sprintf("%.0f,1", values))))
  expect_s3_class(read$x, "integer64")
  expect_identical(plain_vector(read$x, "x"), values)

  data <- suppressWarnings(data.table::fread(text = c("size,y", sprintf("%.0f,%f", size, plain$y))))
  medians <- predict(quick(y ~ size, data), data.frame(size = c(2e9, 5e9, 8e9)), 0.5)
  expect_lt(max(abs(medians - c(2, 5, 8))), 0.6)
  ids <- suppressWarnings(data.table::fread(text = c("id,y", paste0("123456789012345678", 1:9, ",", 1:9))))
  expect_error(quick(y ~ factor(id), ids), "too long to tell apart")
})

test_that("integer64 is read wherever a number may stand", {
  big <- as_integer64(size)
  data <- list2DF(list(size = big, y = plain$y, w = as_integer64(rep(1:2, 75))))
  fit <- quick(y ~ log(size), data, subset = size > 2e9, weights = w, seed = 1)
  expected <- quick(y ~ log(size), plain, subset = size > 2e9, weights = rep(1:2, 75), seed = 1)
  expect_identical(predict(fit, data), predict(expected, plain))
  expected <- unname(fitted(quick(y ~ size, plain, seed = 1)))
  expect_identical(unname(fitted(quick(plain$y ~ big, seed = 1))), expected)
  expect_identical(unname(fitted(quick(data$y ~ data$size, seed = 1))), expected)
  expect_identical(unname(fitted(quick(big, plain$y, seed = 1))), expected)
  expect_identical(fitted(quick(plain$y, big, seed = 1)), fitted(quick(plain$y, size, seed = 1)))
})

test_that("integer64 survives the package's own choice of rows, and is refused once its class is lost", {
  data <- list2DF(list(size = as_integer64(size), y = plain$y))
  crps <- function(data) {
    do.call(iq_compare, c(list(y ~ size, data, folds = 2, seed = 1), small))$crps
  }
  expect_identical(crps(data), crps(plain))
  expect_identical(augment(quick(y ~ size, data), data)$size, data$size)
  expect_error(quick(y ~ size, transform(plain, size = unclass(data$size))), "lost its class")
})

test_that("haven's labelled columns are numbers, and their user-defined missing values are missing", {
  skip_if_not_installed("haven")
  data <- make()
  data$code <- haven::labelled(as.double(data$g), c(low = 1, high = 2))
  data$text <- haven::labelled(as.character(data$g), c(first = "a"))
  coded <- data
  coded$x <- haven::labelled_spss(replace(data$x, 1:5, 99), c(refused = 99), na_values = 99)
  coded$y <- haven::labelled_spss(replace(data$y, 6:8, -998), na_range = c(-999, -900))
  expect_warning(fit <- quick(y ~ x + code + text, coded, seed = 1), "3 rows")
  clean <- transform(make(), y = replace(y, 6:8, NA), x = replace(x, 1:5, NA), code = as.double(g), text = g)
  expected <- suppressWarnings(quick(y ~ x + code + text, clean, seed = 1))
  expect_identical(predict(fit, coded), predict(expected, clean))
  expect_identical(iq_score(fit, coded[-(6:8), ]), iq_score(expected, clean[-(6:8), ]))
  drawn(iq_dependence(fit, "x"))

  labels <- quick(y ~ x + haven::as_factor(code), data)
  expect_equal(iq_comparisons(labels, "code", 0.5, values = 1:2)$mean, 2, tolerance = 0.2)
})

test_that("times in new data are read in the zone and units of training", {
  data <- data.frame(t = .POSIXct(3600 * 1:150, "UTC"), wait = as.difftime(rep(1:5, 30), units = "hours"))
  data$y <- as.integer(format(data$t, "%H")) + as.double(data$wait) + sin(1:150) / 10
  fit <- quick(y ~ as.integer(format(t, "%H")) + as.numeric(wait), data)
  new <- data
  new$t <- as.POSIXlt(data$t, "Asia/Tokyo")
  units(new$wait) <- "mins"
  expect_identical(predict(fit, new), predict(fit))
  expect_error(predict(fit, transform(data, t = as.Date(t))), "was POSIXct in training but is now Date")
})

test_that("numbers that come as text in new data are not compared as text", {
  fit <- quick(dist ~ I(speed > 10), cars, copies = "separate")
  expect_identical(predict(fit, data.frame(speed = "9")), predict(fit, data.frame(speed = 9)))
})

test_that("a column of an unknown kind is refused by name", {
  expect_error(quick(y ~ z, transform(make(), z = complex(real = x))), "`z` is of class complex")
})
