#' Fitted values and residuals of an IQ-BART fit
#'
#' Conditional means or quantiles at the training rows, and the responses' distance from them.
#'
#' A large fit may borrow from the nearest training rows, as [summary()] then says. The `"pit"` and
#' `"quantile"` residuals leave each training row out of its own neighbours. The fitted values do not.
#'
#' @param object A fit from [iqbart()].
#' @param tau Quantile levels. By default the conditional mean is used.
#' @param type The kind of residual.
#'   * `"response"` is the response minus the fitted value. It is `NA` for a censored time. Categories
#'     count as 0, 1, and so on.
#'   * `"pit"` is the fitted CDF at the response. It is uniform if the fit is right and the response is
#'     continuous. It is `NA` for a censored time.
#'   * `"quantile"` is Dunn and Smyth's randomised quantile residual. It is standard normal if the fit is
#'     right, even for counts, ties and censored times.
#' @param newdata,y For `"quantile"`, rows to use instead of the training rows. Give their responses as `y` if
#'   the formula cannot find them in `newdata`.
#' @param seed For `"quantile"`, the seed with which ties are broken.
#' @param method How the posterior draws are combined, as in [predict.iqbart()]. The default is `"predictive"`
#'   for quantile residuals, and otherwise `"mean"`.
#' @param ... Not used; an unknown argument is an error.
#' @return A vector, or with `tau` a matrix of rows by quantile levels. Several responses add a dimension.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' colMeans(residuals(fit, tau = c(0.25, 0.75)) < 0)
#' @export
fitted.iqbart <- function(object, tau = NULL, ..., method = NULL) {
  check_unused(...)
  predict.iqbart(object, tau = tau, type = if (is.null(tau)) "mean" else "quantile", method = method)
}

#' @rdname fitted.iqbart
#' @export
residuals.iqbart <- function(object, tau = NULL, type = c("response", "pit", "quantile"), ..., newdata = NULL,
                             y = NULL, seed = 0, method = NULL) {
  check_unused(...)
  type <- match.arg(type)
  what <- paste0("type = \"", type, "\"")
  if (type != "response") {
    if (!is.null(tau)) fail("`tau` has no meaning for ", what, ".")
    check_single(object, what)
  }
  if (type == "quantile") {
    return(quantile_residuals(object, newdata, y, seed, method))
  }
  if (!missing(seed)) fail("`seed` has no meaning for ", what, ".")
  if (!is.null(newdata) || !is.null(y)) fail("`newdata` and `y` need type = \"quantile\". Or use augment().")
  y <- coded(as.matrix(response_table(object$model)), object$categories)
  y[events(object$model[[1]]) %in% FALSE, ] <- NA
  if (type == "pit") {
    x <- new_predictors(object, NULL)
    values <- ask(object, "pit", list(x = x, y = data.frame(y = as.double(y)), method = method))
    return(stats::naresid(object$na.action, stats::setNames(c(values), rownames(x))))
  }
  y <- stats::naresid(object$na.action, y)
  c(y[, rep(seq_len(ncol(y)), each = max(1, length(tau)))]) - fitted.iqbart(object, tau, method = method)
}

quantile_residuals <- function(object, newdata, y, seed, method) {
  # The training rows go as new ones, since Python's lack those of weight zero.
  x <- new_predictors(object, newdata)
  if (!is.null(newdata)) x <- with_weights(object, x, newdata)
  y <- new_outcomes(object, newdata, y)
  values <- ask(object, "residuals", list(
    x = x, y = y, seed = seed, in_sample = is.null(newdata), method = method
  ))
  names(values) <- rownames(x)
  if (is.null(newdata)) stats::naresid(object$na.action, values) else values
}
