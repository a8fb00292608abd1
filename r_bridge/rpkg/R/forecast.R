#' Forecast a time series
#'
#' Forecast the whole distribution of a series' next values, from its own past. The season, the lags, the
#' scale and any differencing are chosen from the data unless you set them.
#'
#' @param data A `ts`, a numeric vector, or a data frame with evenly spaced times, oldest first. The columns
#'   of a `ts` matrix are forecast one by one, unless there is a `response`.
#' @param horizon The number of steps ahead.
#' @param tau Quantile levels.
#' @param ... Options of [iqbart()], and these:
#'   * `period`: the season's length. By default it follows from the times; 1 means none.
#'   * `lags`: 3 means lags 1, 2 and 3, and `c(1, 12)` just those.
#'   * `covariates`: further columns whose past counts, or a named list of each one's lags.
#'   * `known`: columns known in advance. Give their future in last rows whose response is `NA`.
#'   * `difference`: `"auto"`, 0, 1 or 2.
#'   * `npaths`: the number of simulated futures, 2,000 by default.
#' @param response The column to forecast, if the data leave a choice.
#' @param time The column of times. By default the one column of dates, or else the row number.
#' @param by In a long data frame, the column that says which series a row belongs to.
#' @param seed A whole number, which gives the same forecast as that seed in Python. By default it is drawn
#'   from R's generator.
#' @return A data frame that [plots][plot.iq_result] as a fan, with a row for each future time:
#' \item{series}{Only for several series.}
#' \item{time}{In the class of the data's times. For a `ts`, as [time()] gives it.}
#' \item{date}{Only for a yearly, quarterly or monthly `ts` in calendar years: the period's first day.}
#' \item{q0.05, q0.25, ...}{The quantiles.}
#'
#' Its attribute `"paths"` is a matrix of simulated futures, with the same rows. Sum them for a total over
#' time: quantiles do not add.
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
  writeLines(strwrap(attr(x, "about")$description))
  NextMethod()
}

#' Check forecasts on a series' past
#'
#' Forecast the last values of a series from a rolling origin, each from the values before it alone.
#'
#' @inheritParams iq_forecast
#' @param data A `ts`, a numeric vector, or a data frame with evenly spaced times, oldest first.
#' @param ... As for [iq_forecast()], and `window`, to fit on only so many of the latest values.
#' @param ntest The number of origins.
#' @param refit Fit anew at every `refit`-th origin, or with `NULL` once.
#' @param level The probability of the central interval that is scored.
#' @param object A result of `iq_backtest()`.
#' @return A data frame of `origin` (the last time seen), `step`, the columns of [iq_forecast()] and
#'   `observed`. It [plots][plot.iq_result] the forecasts one step ahead. `summary()` gives each step's mean
#'   CRPS, interval score and coverage over the whole backtest, beside the CRPS of naive forecasts.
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
  if (is_whole(object)) attr(object, "about")$scores else NextMethod()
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

# Bands between levels paired from the outside in, and a line for a middle one.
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
