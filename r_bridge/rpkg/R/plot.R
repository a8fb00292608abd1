#' Plot an IQ-BART fit
#'
#' By default, draw conditional quantiles against one variable, with credible bands, over the data. With other
#' predictors in the fit these are partial dependence curves: the quantiles are averaged over the training
#' rows, so they need not span the data's whole scatter. `which = "curves"` holds the other predictors
#' instead, and moves the data to match.
#'
#' @inheritParams iq_dependence
#' @inheritParams iq_curves
#' @param x,object A fit from [iqbart()].
#' @param tau Quantile levels or [statistics][iq_stat]. By default those of `which`'s function.
#' @param ... Passed to [plot.default()], such as `main`, `ylim`, or `col` for the points.
#' @param which The plot of [iq_dependence()], [iq_curves()] or [iq_importance()], or one of
#'   [iq_calibration()] or [iq_tail()] at the training rows.
#' @return `plot()` returns that function's data frame invisibly: by default `value`, `tau`, `mean`, `lower`
#'   and `upper`. `autoplot()` returns a ggplot.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ log(wt) + am, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' plot(fit, "wt")
#' plot(fit, "wt", which = "curves", by = "am")
#' @export
plot.iqbart <- function(x, var = NULL, tau = NULL, level = 0.9, response = x$response[1], ...,
                        which = c("dependence", "curves", "importance", "pit", "coverage", "worm", "tail"),
                        by = NULL, at = NULL) {
  if (missing(which) && !is.null(c(by, at))) which <- "curves"
  plot(plotted(x, match.arg(which), var, tau, level, response, by, at), ...)
}

#' @rdname plot.iqbart
#' @exportS3Method ggplot2::autoplot
autoplot.iqbart <- function(object, var = NULL, tau = NULL, level = 0.9, # nolint: object_name_linter.
                            response = object$response[1], ...,
                            which = c("dependence", "curves", "importance", "pit", "coverage", "worm",
                                      "tail"),
                            by = NULL, at = NULL) {
  check_unused(...)
  if (missing(which) && !is.null(c(by, at))) which <- "curves"
  draw_ggplot(picture_of(plotted(object, match.arg(which), var, tau, level, response, by, at)))
}

plotted <- function(fit, which, var, tau, level, response, by, at) {
  given <- names(Filter(Negate(is.null), list(var = var, tau = tau, by = by, at = at)))
  idle <- setdiff(given, switch(which, dependence = c("var", "tau"), curves = given))
  if (length(idle) > 0) fail("`", idle[1], "` has no meaning for which = \"", which, "\".")
  switch(which,
    dependence = iq_dependence(fit, var, tau, grid = 50, level = level, response = response),
    curves = iq_curves(fit, var, tau, by = by, at = at, response = response),
    importance = iq_importance(fit),
    tail = iq_tail(fit, level = level),
    iq_calibration(fit, type = which)
  )
}
