#' Plot an IQ-BART fit
#'
#' Draw conditional quantiles against one predictor, with credible bands, over the data. With other
#' predictors in the fit these are partial dependence curves: the quantiles are averaged over the training
#' rows, so they need not span the data's whole scatter.
#'
#' @param x A fit from [iqbart()].
#' @param var One of `x$predictors`. By default, the most important.
#' @param tau Quantile levels. By default 0.1, 0.5 and 0.9, or some of the fit's `fixed.tau`.
#' @param level The probability of the pointwise credible bands.
#' @param response For several responses, the one to draw. The responses before it count as predictors.
#' @param ... Passed to [plot.default()], such as `main`, `ylim`, or `col` for the points.
#' @return Invisibly, the curves: a data frame of `value`, `tau`, `mean`, `lower` and `upper`.
#' @examplesIf reticulate::py_module_available("iqbart")
#' plot(iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1))
#' @export
plot.iqbart <- function(x, var = NULL, tau = NULL, level = 0.9, response = x$response[1], ...) {
  if (!isTRUE(response %in% x$response)) fail("response must be one of ", toString(x$response), ".")
  options <- list(tau = tau, level = level, grid = 50)
  reply <- ask(x, "dependence", list(response = response, var = var, options = options))
  data <- c(response_table(x$model), predictor_table(x$model))
  observed <- data[[reply$var]]
  curves <- list2DF(reply$curves)
  curves$value <- like(curves$value, observed)

  discrete <- is.factor(curves$value)
  if (discrete) observed <- as.integer(factor(observed, levels(curves$value)))
  defaults <- list(
    xlab = reply$var, ylab = response, col = "grey70", pch = 20,
    ylim = range(data[[response]], curves$lower, curves$upper)
  )
  if (discrete) defaults <- c(defaults, list(xaxt = "n", xlim = c(0.5, nlevels(curves$value) + 0.5)))
  points <- function(...) graphics::plot(observed, data[[response]], ...)
  do.call(points, utils::modifyList(defaults, list(...)), quote = TRUE)
  if (discrete) graphics::axis(1, seq_len(nlevels(curves$value)), levels(curves$value))
  draw_curves(curves)
  invisible(curves)
}

# Values that came back from Python, in the class of the column that they came from.
like <- function(values, column) {
  if (inherits(column, "Date")) {
    .Date(values / 86400)
  } else if (inherits(column, "POSIXt")) {
    .POSIXct(values, attr(column, "tzone")[1])
  } else if (inherits(column, "difftime")) {
    `units<-`(.difftime(values, "secs"), units(column))
  } else if (is.numeric(column)) {
    values
  } else {
    factor(values, intersect(levels(as.factor(column)), as.character(values)))
  }
}

draw_curves <- function(curves) {
  tau <- sort(unique(curves$tau), decreasing = TRUE)
  colours <- grDevices::hcl.colors(length(tau), "Dark 3")
  for (i in seq_along(tau)) {
    curve <- curves[curves$tau == tau[i], ]
    at <- as.double(curve$value)
    if (is.factor(curve$value)) {
      at <- at + 0.4 * i / length(tau)
      graphics::segments(at, curve$lower, at, curve$upper, col = colours[i])
      graphics::points(at, curve$mean, col = colours[i], pch = 19)
    } else {
      fill <- grDevices::adjustcolor(colours[i], 0.2)
      graphics::polygon(c(at, rev(at)), c(curve$lower, rev(curve$upper)), col = fill, border = NA)
      graphics::lines(at, curve$mean, col = colours[i], lwd = 2)
    }
  }
  graphics::legend("topleft", tau_labels(tau), col = colours, lwd = 2, bty = "n")
}
