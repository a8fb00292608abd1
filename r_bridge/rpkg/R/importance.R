#' Importance of the predictors
#'
#' How far the fitted quantiles move when each predictor is shuffled among the training rows. It describes the
#' fit, not causes, and correlated predictors share the credit. `generics::var_imp()` gives the same.
#'
#' @param fit A fit from [iqbart()].
#' @return A data frame that [plots][plot.iq_result], largest first. `importance`, `location`, `shape` and
#'   `noise` are in units of the response.
#' \item{response}{Only with several responses, each of which has those before it as predictors.}
#' \item{predictor}{Its name.}
#' \item{importance}{The mean absolute change, over rows and levels.}
#' \item{location, shape}{That of the median, and that of the quantiles less the median.}
#' \item{noise}{The importance that a useless predictor like this one would get.}
#' \item{splits, tau_share}{The mean number of rules on it, and the share of those that can change the shape.}
#' @examplesIf reticulate::py_module_available("iqbart")
#' iq_importance(iqbart(mpg ~ wt + qsec, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1))
#' @export
iq_importance <- function(fit) {
  check_fit(fit)
  tables <- ask(fit, "importance")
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
