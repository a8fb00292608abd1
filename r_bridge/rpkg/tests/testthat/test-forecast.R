skip_without_python()

forecast <- function(...) {
  iq_forecast(..., ntree = 20, nskip = 60, ndpost = 40, nchain = 1, smooth = FALSE, npaths = 200, seed = 1)
}
wave <- function(t, period = 12) 20 + 5 * sin(2 * pi * t / period)
set.seed(1)
y <- wave(1:120) + rnorm(120, sd = 0.3)

test_that("a monthly ts is forecast with its season and its dates", {
  ahead <- forecast(ts(y, start = c(2010, 3), frequency = 12), 12)
  expect_equal(ahead$time, 2020 + (2:13) / 12)
  expect_identical(ahead$date, seq(as.Date("2020-03-01"), by = "month", length.out = 12))
  expect_lt(mean(abs(ahead$q0.5 - wave(121:132))), 0.5)
  expect_identical(dim(attr(ahead, "paths")), c(12L, 200L))
  expect_equal(drawn(ahead)[[2]]$ymax, ahead$q0.95)
  expect_output(print(ahead), "q0.05")
})

test_that("a dated frame gives Python's forecast, and times in its own class", {
  data <- data.frame(month = seq(as.Date("2010-02-01"), by = "month", length.out = 120) - 1, y)
  ahead <- forecast(data, 2, c(0.9, 0.1))
  expect_identical(ahead$time, as.Date(c("2020-01-31", "2020-02-29")))
  expect_equal(c(ahead$q0.9, ahead$q0.1), in_python(c(
    "from iqbart.forecast import forecast",
    "result = [forecast(data, 2, npaths=200, seed=1, **small | dict(nchain=1)).predict([0.9, 0.1])]"
  ), transform(data, month = format(month))))

  times <- function(when, ...) forecast(data.frame(when, y), lags = 1, ...)$time
  days <- seq(as.POSIXct("2021-01-01", "Europe/London"), by = "DSTday", length.out = 121)
  expect_equal(times(days[-121]), days[121])
  expect_identical(times(format(data$month, "%Y-%m")), as.Date("2020-01-01"))
  expect_identical(times(1901:2020, time = "when"), 2021)
  single <- forecast(y, lags = c(1, 12))
  expect_identical(single$time, 121)
  drawn(single)
})

test_that("several series are forecast one by one", {
  wide <- forecast(ts(cbind(a = y, b = y + 100), frequency = 12), 2, lags = 2)
  expect_named(wide, c("series", "time", "q0.05", "q0.25", "q0.5", "q0.75", "q0.95"))
  expect_equal(wide$q0.5[wide$series == "b"] - wide$q0.5[wide$series == "a"], c(100, 100), tolerance = 0.02)
  long <- data.frame(shop = rep(c("a", "b"), each = 120), day = .Date(1:120), sales = c(y, y + 100))
  ahead <- forecast(long, 2, by = "shop", lags = 2)
  expect_identical(ahead$time, .Date(c(121, 122, 121, 122)))
  expect_equal(ahead$q0.5, wide$q0.5)
  drawn(ahead)
})

test_that("a covariate known in advance moves the forecast", {
  set.seed(1)
  data <- data.frame(sale = c(rbinom(120, 1, 0.3), 0, 1))
  data$y <- c(10 + 5 * data$sale[1:120] + rnorm(120, sd = 0.3), NA, NA)
  expect_equal(forecast(data, 2, known = "sale")$q0.5, c(10, 15), tolerance = 0.1)
})

test_that("a backtest sets forecasts beside what followed", {
  series <- ts(y, start = 2010, frequency = 12)
  past <- iq_backtest(series, 2, ntest = 6, refit = NULL, ntree = 20, nskip = 60, ndpost = 40, seed = 1)
  expect_identical(past$observed[past$step == 1], y[115:120])
  expect_equal(past$time - past$origin, past$step / 12)
  expect_identical(max(past$date), as.Date("2019-12-01"))
  expect_true(all(summary(past)$crps < summary(past)$naive_crps))
  drawn(past)
})

test_that("a ts is plotted on its own time axis", {
  series <- ts(y, start = 2010, frequency = 12)
  ahead <- forecast(series, 12)
  expect_equal(range(drawn(ahead)[[2]]$x), c(2020, 2020 + 11 / 12))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(ahead)
  expect_equal(graphics::par("usr")[1:2], c(2015, 2021), tolerance = 1e-3)
})

test_that("missing values and certain zeros are kept in their places", {
  series <- ts(replace(y, 50:55, NA), start = 2010, frequency = 12)
  series[cycle(series) == 2] <- 0
  ahead <- forecast(series, 3)
  expect_identical(ahead$q0.95[2], 0)
  expect_equal(ahead$q0.5[-2], wave(c(121, 123)), tolerance = 0.03)
  expect_output(print(ahead), "5 missing values")
  drawn(ahead)
})

test_that("times written as text or digits come back as times", {
  after <- function(when) forecast(data.frame(when, y), lags = 1)$time
  months <- seq(as.Date("2010-01-01"), by = "month", length.out = 120)
  expect_identical(after(paste0(month.abb, format(months, "-%y"))), as.Date("2020-01-01"))
  expect_identical(after(as.integer(format(months, "%Y%m"))), as.Date("2020-01-01"))
  hours <- seq(as.POSIXct("2021-03-01", "UTC"), by = "hour", length.out = 121)
  expect_equal(after(format(hours[-121], "%d/%m/%Y %H:%M")), hours[121])
})

test_that("a series that can't be read gets R's remedy", {
  gap <- data.frame(day = .Date(c(1:50, 52:121)), y)
  expect_no_match(conditionMessage(expect_error(forecast(gap), "gap")), "asfreq|reset_index")
  expect_error(forecast(matrix(y, 60)), "must be a ts")
})
