#' Forecast a time series
#'
#' Fit a series on its own past, and forecast the whole distribution of its next values. The seasons, scale,
#' differences and lags are chosen from the data unless you set them. The printed result names the choices.
#'
#' Values may be `NA`, but every time needs a row. To leave out a period that you know to be unusual, set it
#' to `NA`. A brief and extreme shock, or a long run of zeros, is left out in this way automatically, with a
#' warning. If the series has dates, peaks that return each year or month are found and forecast.
#'
#' Times at which the series has always been zero, such as nights or closed days, are forecast as zero.
#'
#' @param data A `ts`, a numeric vector, or a data frame with evenly spaced times, oldest first. The columns
#'   of a `ts` matrix are forecast one by one, unless you name a `response`.
#' @param horizon The number of steps to forecast.
#' @param tau The quantile levels to report.
#' @param ... Options of [iqbart()], and these:
#'   * `period`: The number of steps in a season, or 1 for no season. By default it follows from the times.
#'   * `lags`: The lags that serve as predictors. 3 means lags 1, 2 and 3, and `c(1, 12)` means just those.
#'   * `covariates`: The names of columns whose past values are predictors. A named list gives each its lags.
#'   * `known`: The names of columns that are known in advance, such as holidays. Give their future values in
#'     extra rows at the end, in which the response is `NA`.
#'   * `difference`: How often to difference the series: `"auto"`, 0, 1 or 2.
#'   * `npaths`: The number of simulated futures, 2,000 by default.
#' @param response The column to forecast, if the data have several.
#' @param time The column of times. The default is the column of dates or years, or else the row number. Dates
#'   may be written as text, such as `"Dec-22"` or `"31/12/2022"`, if only one reading fits the column.
#' @param by The column of a long data frame that says which series each row belongs to.
#' @param seed A whole number, which gives the same forecast as that seed in Python. By default it is drawn
#'   from R's random number generator.
#' @return A data frame with a row for each future time, and these columns:
#' \item{series}{The name of the series, if there are several.}
#' \item{time}{The time, in the class of the data's times. For a `ts`, it is the number that [time()] gives.}
#' \item{date}{The first day of the period, for a yearly, quarterly or monthly `ts` in calendar years.}
#' \item{q0.05, q0.25, ...}{The quantiles of the posterior predictive distribution.}
#'
#' It [plots][plot.iq_result] as a fan chart. A `ts` is plotted on its own time axis, so [lines()] can add
#' later values to the plot.
#'
#' The attribute `"paths"` is a matrix of simulated futures, with the same rows. For a total over time,
#' sum each path. Do not sum the quantiles, because the sum of quantiles is not the quantile of the sum.
#' @examplesIf reticulate::py_module_available("iqbart")
#' ahead <- iq_forecast(nottem, 12, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' head(ahead, 3)
#' plot(ahead)
#' @export
iq_forecast <- function(data, horizon = 1, tau = c(0.05, 0.25, 0.5, 0.75, 0.95), ..., response = NULL,
                        time = NULL, by = NULL, seed = NULL) {
  series <- read_series(data, response, time, short_name(substitute(data)))
  several <- !is.null(by) || (stats::is.mts(data) && is.null(response))
  options <- series_options(series, horizon, seed, ..., by = by)
  replies <- ask_python("forecasts", list(
    data = series$table, zones = series$zones, tau = tau, several = several, options = options
  ))
  combined <- function(part) {
    tables <- lapply(replies, part)
    if (several) stacked(tables, "series") else tables[[1]]
  }
  times <- function(values) series$times(values, replies[[1]])
  table <- combined(function(reply) cbind(times(reply$time), quantile_columns(reply$quantiles, tau)))
  history <- combined(function(reply) cbind(times(reply$history$time), value = reply$history$value))
  structure(
    result(
      table, "iq_forecast",
      history = history, tau = tau, response = if (several && is.null(by)) "" else replies[[1]]$response,
      description = if (!several) replies[[1]]$description
    ),
    paths = do.call(rbind, lapply(unname(replies), `[[`, "paths"))
  )
}

#' @export
print.iq_forecast <- function(x, ...) {
  check_printing(...)
  writeLines(strwrap(attr(x, "about")$description))
  NextMethod()
}

#' Check forecasts on a series' past
#'
#' Forecast the last values of a series from a rolling origin, to see how such forecasts would have done.
#' Each forecast uses only the values up to its origin. Missing values are neither origins nor outcomes.
#'
#' @inheritParams iq_forecast
#' @param data A `ts`, a numeric vector, or a data frame with evenly spaced times, oldest first.
#' @param ... As for [iq_forecast()]. In addition, `window` limits each fit to that many of the latest values.
#' @param ntest The number of origins.
#' @param refit Fit again at every `refit`-th origin, or with `NULL` only at the first. A new value that does
#'   not suit the last fit, such as a zero on a log scale, also causes a new fit.
#' @param level The coverage of the central prediction interval that is scored.
#' @param object A result of `iq_backtest()`.
#' @return A data frame with a row for each origin and step. Its columns are `origin` (the last time seen),
#'   `step`, those of [iq_forecast()], and `observed`. Its [plot][plot.iq_result] shows the forecasts one step
#'   ahead. `summary()` gives the mean CRPS, interval score and coverage at each step, beside the CRPS of
#'   naive forecasts.
#' @examplesIf reticulate::py_module_available("iqbart")
#' summary(iq_backtest(Nile, 2, refit = NULL, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1))
#' @export
iq_backtest <- function(data, horizon = 1, tau = c(0.05, 0.25, 0.5, 0.75, 0.95), ..., ntest = 20, refit = 1,
                        level = 0.9, response = NULL, time = NULL, seed = NULL) {
  series <- read_series(data, response, time, short_name(substitute(data)))
  options <- c(series_options(series, horizon, seed, ...), list(ntest = ntest, refit = refit))
  reply <- ask_python(
    "backtested", list(data = series$table, zones = series$zones, tau = tau, level = level, options = options)
  )
  times <- function(values) series$times(values, reply)
  table <- cbind(
    origin = times(reply$origin)$time, step = as.integer(reply$step), times(reply$time),
    quantile_columns(reply$quantiles, tau), observed = reply$observed
  )
  result(table, "iq_backtest", tau = tau, response = reply$response, scores = reply$scores)
}

#' @rdname iq_backtest
#' @export
summary.iq_backtest <- function(object, ...) {
  if (!is_whole(object)) {
    return(NextMethod())
  }
  check_unused(...)
  attr(object, "about")$scores
}

short_name <- function(expression) if (is.name(expression)) as.character(expression) else "y"

series_options <- function(series, horizon, seed, ...) {
  options <- python_options(...)
  if (is.null(options[["by"]])) options["by"] <- NULL
  if (is.null(options[["verbose"]])) options$verbose <- interactive()
  c(options, list(horizon = horizon, response = series$response, time = series$time, seed = draw_seed(seed)))
}

quantile_names <- function(tau) paste0("q", vapply(tau, format, "", scientific = FALSE))

quantile_columns <- function(values, tau) stats::setNames(as.data.frame(values), quantile_names(tau))

# Bands between quantile levels paired from the outside in, and a line for a middle one.
fan_layers <- function(x, tau, panel = NULL) {
  names <- quantile_names(sort(tau))
  at <- place(x$time)
  is_single <- !anyDuplicated(if (is.null(panel)) rep(1, nrow(x)) else panel)
  bands <- lapply(seq_len(length(tau) %/% 2), function(k) {
    shape <- if (is_single) "segment" else "band"
    layer(shape, at, x[[names[k]]], x2 = at, y2 = x[[rev(names)[k]]], panel = panel)
  })
  middle <- if (length(tau) %% 2 == 1) x[[names[(length(tau) + 1) / 2]]]
  c(bands, if (!is.null(middle)) list(layer(if (is_single) "dots" else "line", at, middle, panel = panel)))
}

fan_note <- function(tau) paste("Quantiles at", toString(sort(tau)))

forecast_picture <- function(x, about) {
  shown <- utils::head(unique(x$series), 12)
  panel <- function(table) if (!is.null(shown)) factor(table$series, shown)
  history <- about$history
  if (!is.null(shown)) {
    x <- x[x$series %in% shown, ]
    history <- history[history$series %in% shown, ]
  }
  series <- if (is.null(shown)) rep(1, nrow(history)) else history$series
  age <- stats::ave(seq_len(nrow(history)), series, FUN = function(rows) rev(seq_along(rows)))
  history <- history[age <= max(60, 4 * nrow(x) / max(length(shown), 1)), ]
  past <- layer("trace", place(history$time), history$value, panel = panel(history))
  layers <- c(list(past), fan_layers(x, about$tau, panel(x)))
  picture(layers, "time", about$response, fan_note(about$tau), free = TRUE)
}

backtest_picture <- function(x, about) {
  x <- x[x$step == min(x$step), ]
  layers <- c(fan_layers(x, about$tau), list(layer("trace", place(x$time), x$observed)))
  note <- paste0(fan_note(about$tau), " for step ", x$step[1], ", and the outcomes")
  picture(layers, "time", about$response, note)
}
