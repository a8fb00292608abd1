# Outcomes beside their fitted distributions.

# The rows to check, for Python: none for the training rows, which it knows.
checked_rows <- function(fit, newdata, y, what) {
  check_fit(fit)
  check_single(fit, what)
  if (is.null(newdata) && is.null(y)) {
    return(list(x = NULL, y = NULL))
  }
  y <- new_outcomes(fit, newdata, y)
  list(x = with_weights(fit, new_predictors(fit, newdata), newdata), y = y)
}

#' Score a fit's predictions
#'
#' Scores the posterior predictive distribution against the observed responses. The continuous ranked
#' probability score (`crps`) and the `interval_score` are in units of the response, and lower is better. The
#' `coverage` should be near the argument `level`. A binary or ordered response also gets its `log_loss` and
#' `brier` score. New rows are weighted as the fit was, if they have its columns of weights.
#'
#' A fit looks better on its training rows than on new ones. So give held-out rows, or cross-validate with
#' [iq_compare()].
#'
#' For right- or left-censored times, `crps` is the Brier score, weighted for censoring and integrated over
#' time as far as `horizon`. The averages then also include Harrell's `concordance` and the `horizon`. For
#' interval-censored times, `log_score` takes the place of `crps` and `interval_score`.
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param newdata Rows with the predictors and the response. By default, the training rows.
#' @param y The responses of `newdata`, if the formula can't find them there.
#' @param level The coverage of the central interval that is scored.
#' @param average If `FALSE`, each row's scores are returned instead of their averages.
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
#' Compares where the outcomes fall with where the posterior predictive distribution says they should. Give
#' held-out rows if you have them.
#'
#' Ties are broken at random, and a censored time is drawn from the fit within its limits. At most 5,000 rows
#' are used.
#'
#' @inheritParams iq_score
#' @param type Which check to make.
#'   * `"pit"` gives a histogram of the probability integral transform, which is each row's predictive CDF at
#'     its outcome. The columns are `left`, `right` and `density`. The histogram is flat if the fit is right.
#'     It is U-shaped if the predictive distributions are too narrow, and humped if they are too wide.
#'   * `"coverage"` gives the `nominal` and the `observed` coverage of central predictive intervals. With
#'     `fixed.tau`, it gives the share of outcomes below each quantile.
#'   * `"worm"` gives a normal Q-Q plot of the quantile residuals, with the diagonal subtracted. The columns
#'     are each residual's `expected` value and its `deviation` from that. Deviations above zero mean that
#'     the fitted quantiles are too low. Deviations that rise from left to right mean that the distributions
#'     are too narrow. A U shape means that they have too little skewness to the right.
#' @param bins The number of bars for `"pit"`.
#' @return A data frame, which you can [plot][plot.iq_result]. Its columns `lower` and `upper` give the range
#'   that chance allows each point if the fit is right. That range has probability 90%, or 95% for the worm.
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
    ), "predictive probability below the outcome (PIT)", "density", note),
    coverage = picture(
      list(
        layer("band", x$nominal, x$lower, y2 = x$upper),
        layer("guide", c(0, 1), c(0, 1)),
        layer("dots", x$nominal, x$observed)
      ),
      if (about$fixed) "quantile level" else "nominal coverage of the predictive interval",
      paste("share of outcomes", if (about$fixed) "below" else "inside"), note
    ),
    worm = picture(list(
      layer("band", x$expected, x$lower, y2 = x$upper),
      layer("guide", range(x$expected), 0),
      layer("dots", x$expected, x$deviation)
    ), "normal quantile", "quantile residual minus normal quantile", note)
  )
}
