# The fit along one variable: averaged over the other predictors, or with them held.

#' Partial dependence
#'
#' Shows how the quantiles change along one variable, on average. The variable is set to the same value in
#' every training row, and the rows' conditional quantiles are averaged. This is repeated for several values.
#'
#' @inheritParams iq_importance
#' @param var The name of a variable, such as `"wt"`. Every term that uses it changes with it. You can also
#'   name one of `fit$predictors`, such as `"log(wt)"`. The default is the most important predictor.
#' @param tau Quantile levels or [statistics][iq_stat]. The default levels are 0.1, 0.5 and 0.9, or some of
#'   the fit's `fixed.tau`.
#' @param grid The values of the variable. A single number means at most that many of the observed values, or
#'   all the categories of a factor. To ask for one numeric value, wrap it in `I()`, as in `I(3)`.
#' @param level The credible probability of the pointwise bands.
#' @param response Which response to show, if the fit has several. The responses before it count as
#'   predictors.
#' @return A data frame with the variable's `value`, the quantile level `tau`, the posterior `mean`, and the
#'   ends of the credible interval, `lower` and `upper`. You can [plot][plot.iq_result] it.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ log(wt) + hp, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_dependence(fit, "wt", tau = 0.5, grid = 2:4)
#' @export
iq_dependence <- function(fit, var = NULL, tau = NULL, grid = 25, level = 0.9, response = fit$response[1]) {
  check_fit(fit, response)
  if (length(fit$predictors) == 0) fail("The fit has no predictors. Use iq_curves() or predict().")
  if (is.null(var)) var <- leading_variable(fit, response)
  view <- variable_view(fit, keep = var)
  counts <- length(grid) == 1 && is.numeric(grid) && !inherits(grid, "AsIs")
  options <- list(tau = tau, level = level, grid = if (counts) grid else as_values(grid))
  reply <- ask(fit, "dependence", list(
    response = response, var = var, options = options, view = view$message
  ))
  curves <- list2DF(reply$curves)
  curves$value <- like_for_display(curves$value, view$columns[[var]])
  event <- events(fit$model[[1]])
  points <- list2DF(list(x = view$columns[[var]], y = as_numbers(fit, view$columns[[response]])))
  if (!is.null(event)) points$censored <- !event
  result(
    curves, "iq_dependence",
    var = var, response = axis_name(fit, response, reply), points = points[reply$like_y, ], level = level
  )
}

#' Quantile curves, with the other predictors held
#'
#' Shows the conditional quantiles along one variable. The other predictors are held at their median or their
#' commonest category.
#'
#' The plot draws the curves over the data, adjusted to those held values. Each point keeps its quantile level
#' in its own fitted distribution, so about a tenth of the points should lie under the curve for 0.1.
#'
#' @inheritParams iq_dependence
#' @param tau Quantile levels or [statistics][iq_stat]. The default levels are 0.05, 0.25, 0.5, 0.75 and 0.95;
#'   with `by`, 0.1, 0.5 and 0.9.
#' @param by A second variable, which gets a panel for each category, or for three typical values.
#' @param at A named list of values at which to hold variables. For `by` it may give several.
#' @return A data frame with the columns `value`, `tau` and `quantile`. With `by`, the first column is
#'   `group`. You can [plot][plot.iq_result] it.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ wt + hp, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' plot(iq_curves(fit, "wt", at = list(hp = 100)))
#' @export
iq_curves <- function(fit, var = NULL, tau = NULL, by = NULL, at = NULL, response = fit$response[1]) {
  check_fit(fit, response)
  if (sum(nzchar(names(at))) < length(at)) fail("`at` must name its values, as in at = list(hp = 100).")
  if (is.null(var) && length(fit$predictors) > 0) var <- leading_variable(fit, response, but = by)
  view <- variable_view(fit, keep = c(var, by, names(at)))
  reply <- ask(fit, "curves", list(
    response = response, view = view$message, at = lapply(as.list(at), as_values),
    options = list(var = var, tau = tau, by = by)
  ))
  along <- function(x) if (is.null(var)) factor(x) else like_for_display(x, view$columns[[var]])
  curves <- data.frame(value = along(reply$curves$x), tau = reply$curves$tau, quantile = reply$curves$value)
  points <- data.frame(x = along(reply$points$x), reply$points[c("y", "censored")])
  if (!is.null(by)) {
    curves <- data.frame(group = like_for_display(reply$curves$group, view$columns[[by]]), curves)
    points$group <- like_for_display(reply$points$group, view$columns[[by]])
  }
  result(
    curves, "iq_curves",
    var = reply$var, by = by, response = axis_name(fit, response, reply), points = points, note = reply$note
  )
}

axis_name <- function(fit, response, reply) {
  if (!is.null(reply$measure)) {
    return(reply$measure)
  }
  if (is.null(fit$categories)) response else paste0(response, " (categories numbered from 0)")
}

# The most important predictor; but for a column of poly(x, 2), which can't move alone, x.
leading_variable <- function(fit, response, but = NULL) {
  view <- variable_view(fit, keep = but)
  name <- ask(fit, "leading", list(response = response, view = view$message, but = but))
  reads <- view$message$reads[[name]]$name
  if (name %in% names(fit$model) || is.null(reads)) name else reads[1]
}

as_values <- function(values) if (!is.null(values)) list2DF(list(values = values))

# The highest quantile level comes first, so that a legend reads in the order of the curves.
tau_series <- function(tau) {
  levels <- if (is.character(tau)) unique(tau) else sort(unique(tau), decreasing = TRUE)
  factor(match(tau, levels), seq_along(levels), tau_labels(levels))
}

# The data, spread out a little within each category.
data_layer <- function(points, ticks, panel = NULL) {
  x <- points$x
  if (is.null(ticks)) {
    if (is.numeric(x)) x <- as.double(unclass(x))
  } else {
    x <- match(as.character(x), ticks) + 0.5 * ((seq_along(x) * 0.618034) %% 1 - 0.5)
  }
  layer("data", place(x), points$y, open = points$censored, panel = panel)
}

place <- function(x) if (is.factor(x) || inherits(x, "difftime")) as.double(x) else x

# Places side by side within each category.
dodged <- function(at, series) at + 0.6 * ((as.integer(series) - 0.5) / nlevels(series) - 0.5)

dependence_picture <- function(x, about) {
  x <- x[order(x$value), ]
  ticks <- levels(x$value)
  series <- tau_series(x$tau)
  at <- if (is.null(ticks)) place(x$value) else dodged(place(x$value), series)
  picture(list(
    data_layer(about$points, ticks),
    layer(if (is.null(ticks)) "band" else "segment", at, x$lower, x2 = at, y2 = x$upper, series = series),
    layer(if (is.null(ticks)) "line" else "dots", at, x$mean, series = series)
  ), about$var, about$response, xticks = ticks)
}

curves_picture <- function(x, about) {
  ticks <- levels(x$value)
  groups <- unique(x$group)
  panel <- function(group) {
    if (!is.null(about$by)) factor(match(group, groups), seq_along(groups), group_labels(about$by, groups))
  }
  points <- if (is.null(about$by)) about$points else about$points[about$points$group %in% groups, ]
  at <- place(x$value)
  curves <- function(shape, at, ...) {
    layer(shape, at, x$quantile, ..., series = tau_series(x$tau), panel = panel(x$group))
  }
  picture(list(
    data_layer(points, ticks, panel(points$group)),
    if (is.null(ticks)) curves("line", at) else curves("segment", at - 0.35, x2 = at + 0.35, y2 = x$quantile)
  ), about$var, about$response, about$note, xticks = ticks)
}

group_labels <- function(by, groups) {
  paste(by, "=", if (is.numeric(groups)) format(groups, trim = TRUE) else as.character(groups))
}
