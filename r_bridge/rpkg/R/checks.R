# Outcomes beside their fitted distributions.

# The rows to check, for Python: none for the training rows, which it knows.
checked_rows <- function(fit, newdata, y, what) {
  check_fit(fit)
  check_single(fit, what)
  if (is.null(newdata) && is.null(y)) {
    return(list(x = NULL, y = NULL))
  }
  list(x = new_predictors(fit, newdata), y = new_outcomes(fit, newdata, y))
}

#' Score a fit's predictions
#'
#' Proper scores of the predictive distribution; lower is better. At the training rows they flatter the fit,
#' so give held-out rows, or use [iq_compare()].
#'
#' For right- or left-censored times, `crps` is the Brier score, weighted for censoring and integrated over
#' time as far as `horizon`. The averages then also include Harrell's `concordance` and the `horizon`. For
#' interval-censored times, `log_score` takes the place of `crps` and `interval_score`.
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param newdata Rows with the predictors and the response. By default, the training rows.
#' @param y The responses of `newdata`, if the formula can't find them there.
#' @param level The coverage of the central interval that is scored.
#' @param average Average over the rows?
#' @param horizon For censored times, where scoring stops. By default, the time by which the probability of
#'   still being followed has fallen below 0.1. With delayed entry it is counted from each row's entry.
#' @return A data frame of `crps`, `interval_score` and `coverage`: one row, or one for each row scored.
#' @examplesIf reticulate::py_module_available("iqbart")
#' odd <- seq(1, 50, by = 2)
#' fit <- iqbart(dist ~ speed, cars[odd, ], ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_score(fit, cars[-odd, ])
#' @export
iq_score <- function(fit, newdata = NULL, y = NULL, level = 0.9, average = TRUE, horizon = NULL) {
  rows <- checked_rows(fit, newdata, y, "iq_score()")
  table <- list2DF(ask(fit, "score", c(rows, list(level = level, average = average, horizon = horizon))))
  labels <- if (is.null(newdata)) rownames(fit$model)[used_rows(fit)] else rownames(rows$x)
  if (!average) rownames(table) <- labels
  table
}

#' Check a fit's calibration
#'
#' Whether outcomes fall where the predictive distribution says, with the range that chance allows. Ties are
#' broken at random, and a censored time is drawn from the fit within its limits. At most 5,000 rows are
#' used.
#'
#' @inheritParams iq_score
#' @param type What to return:
#'   * `"pit"`: a histogram of each outcome's level in its distribution, as `left`, `right` and `density`. It
#'     is flat if the fit is right, U-shaped if predictions are too narrow, and humped if they are too wide.
#'   * `"coverage"`: the `nominal` and `observed` coverage of central intervals. With `fixed.tau`, the share
#'     of outcomes below each quantile.
#'   * `"worm"`: the sorted quantile residuals, as their `expected` value and their `deviation` from it.
#' @param bins The number of bars for `"pit"`.
#' @return A data frame that [plots][plot.iq_result]. Its `lower` and `upper` are the pointwise range of
#'   chance: 90%, or 95% for the worm.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' plot(iq_calibration(fit, type = "worm"))
#' @export
iq_calibration <- function(fit, newdata = NULL, y = NULL, type = c("pit", "coverage", "worm"), bins = 10) {
  type <- match.arg(type)
  rows <- checked_rows(fit, newdata, y, "iq_calibration()")
  options <- if (type == "pit") list(bins = bins) else list()
  reply <- ask(fit, "calibration", c(rows, list(kind = type, options = options)))
  fixed <- !is.null(fit$options$fixed_tau)
  result(reply$table, "iq_calibration", type = type, note = reply$note, fixed = fixed)
}

calibration_picture <- function(x, about) {
  note <- paste0(about$note, ". ", if (about$type == "pit") "Dashed" else "Shaded", ": the range of chance.")
  switch(about$type,
    pit = picture(list(
      layer("bar", x$left, x$density, x2 = x$right, y2 = 0),
      layer("guide", c(0, 1), x$lower[1]),
      layer("guide", c(0, 1), x$upper[1])
    ), "level of the outcome in its predictive distribution", "density", note),
    coverage = picture(
      list(
        layer("band", x$nominal, x$lower, y2 = x$upper),
        layer("guide", c(0, 1), c(0, 1)),
        layer("dots", x$nominal, x$observed)
      ),
      if (about$fixed) "level of the quantile" else "level of the predictive interval",
      paste("share of outcomes", if (about$fixed) "below" else "inside"), note
    ),
    worm = picture(list(
      layer("band", x$expected, x$lower, y2 = x$upper),
      layer("guide", range(x$expected), 0),
      layer("dots", x$expected, x$deviation)
    ), "normal quantile", "quantile residual less normal quantile", note)
  )
}
