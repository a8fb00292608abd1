#' Fitted values and residuals of an IQ-BART fit
#'
#' Conditional means or quantiles at the training rows, and the responses' distance from them.
#'
#' @param object A fit from [iqbart()].
#' @param tau Quantile levels. By default the conditional mean is used.
#' @param type `"response"` is the response less the fitted value. `"pit"` is the fitted CDF at the response,
#'   which is uniform if the fit is right and the response continuous. `"quantile"` is Dunn and Smyth's
#'   randomised quantile residual, which is standard normal if the fit is right, for counts, ties and censored
#'   times too. The first two are `NA` for a censored time.
#' @param newdata,y For `"quantile"`, other rows than the training rows, and their responses if the formula
#'   can't find them there.
#' @param seed For `"quantile"`, the seed with which ties are broken.
#' @param ... Not used; an unknown argument is an error.
#' @return A vector for the mean, or a matrix of rows by levels. Several responses add a dimension.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' colMeans(residuals(fit, tau = c(0.25, 0.75)) < 0)
#' @export
fitted.iqbart <- function(object, tau = NULL, ...) {
  check_unused(...)
  if (is.null(tau)) predict.iqbart(object, type = "mean") else predict.iqbart(object, tau = tau)
}

#' @rdname fitted.iqbart
#' @export
residuals.iqbart <- function(object, tau = NULL, type = c("response", "pit", "quantile"), ..., newdata = NULL,
                             y = NULL, seed = 0) {
  check_unused(...)
  type <- match.arg(type)
  what <- paste0("type = \"", type, "\"")
  if (type != "response") {
    if (!is.null(tau)) fail("`tau` has no meaning for ", what, ".")
    check_single(object, what)
  }
  if (type == "quantile") {
    return(quantile_residuals(object, newdata, y, seed))
  }
  if (!is.null(newdata) || !is.null(y)) fail("`newdata` and `y` need type = \"quantile\". Or use augment().")
  y <- as.matrix(response_table(object$model))
  y[events(object$model[[1]]) %in% FALSE, ] <- NA
  if (type == "pit") {
    return(predict.iqbart(object, type = "cdf", y = as.double(y), paired = TRUE))
  }
  y <- stats::naresid(object$na.action, y)
  c(y[, rep(seq_len(ncol(y)), each = max(1, length(tau)))]) - fitted.iqbart(object, tau)
}

quantile_residuals <- function(object, newdata, y, seed) {
  # The training rows go as new ones, since Python's lack those of weight zero.
  x <- new_predictors(object, newdata)
  values <- ask(object, "residuals", list(x = x, y = new_outcomes(object, newdata, y), seed = seed))
  names(values) <- rownames(x)
  if (is.null(newdata)) stats::naresid(object$na.action, values) else values
}
