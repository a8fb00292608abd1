#' Importance of the predictors
#'
#' Measures how far the fitted quantiles move when each predictor is shuffled among the training rows. This
#' describes the fit, and is not a causal effect. Correlated predictors share their importance, and
#' terms that read one variable are shuffled together. For a binary response the change is in its chance.
#' `generics::var_imp()` gives the same result.
#'
#' @param fit A fit from [iqbart()].
#' @return A data frame with the most important predictor first. You can [plot][plot.iq_result] it. The
#'   columns `importance`, `location`, `shape` and `noise` are in units of the response.
#' \item{response}{The response, if there are several. Each has the responses before it as predictors.}
#' \item{predictor}{The predictor's name.}
#' \item{importance}{The mean absolute change in the quantiles, over rows and quantile levels.}
#' \item{location}{The mean absolute change in the median.}
#' \item{shape}{The mean absolute change in the quantiles' distances from the median. It reflects spread,
#'   skewness and tails.}
#' \item{noise}{The importance that chance alone could give a useless predictor like this one.}
#' \item{splits}{The mean number of splits on the predictor in a posterior draw.}
#' \item{tau_share}{The share of those splits that can change the shape of the distribution.}
#' @examplesIf reticulate::py_module_available("iqbart")
#' iq_importance(iqbart(mpg ~ wt + qsec, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1))
#' @export
iq_importance <- function(fit) {
  check_fit(fit)
  tables <- ask(fit, "importance", list(view = variable_view(fit, keep = NULL)$message))
  table <- if (is_multivariate(fit)) stacked(tables, "response") else tables[[1]]
  result(table, "iq_importance", response = fit$response)
}

#' @exportS3Method generics::var_imp
var_imp.iqbart <- function(object, ...) { # nolint: object_name_linter. lintr does not see the generic.
  check_unused(...)
  iq_importance(object)
}

# Named tables as one, with their names in a first column.
stacked <- function(tables, name) {
  key <- stats::setNames(list(rep(names(tables), vapply(tables, nrow, 0))), name)
  list2DF(c(key, do.call(rbind, unname(tables))))
}

importance_picture <- function(x, about) {
  if (nrow(x) == 0) fail("The fit has no predictors to plot.")
  several <- length(about$response) > 1
  shown <- utils::head(unique(x$predictor), 15)
  x <- x[x$predictor %in% shown, ]
  at <- length(shown) + 1 - match(x$predictor, shown)
  panel <- if (several) factor(x$response, about$response)
  kinds <- c("location (the median)", "spread and shape", "a useless predictor")
  bars <- function(width, k, shift) {
    layer("bar", width, at, x2 = 0, y2 = at + shift, series = factor(kinds[k], kinds), panel = panel)
  }
  xlab <- paste("mean change in", if (several) "the response" else about$response, "when shuffled")
  noise <- layer(
    "segment", x$noise, at - 0.4,
    x2 = x$noise, y2 = at + 0.4, series = factor(kinds[3], kinds), panel = panel
  )
  layers <- list(bars(x$location, 1, 0.4), bars(x$shape, 2, -0.4), noise)
  picture(layers, xlab, "", yticks = rev(shown), free = TRUE)
}
