#' Statistics of a conditional distribution
#'
#' A statistic goes where `tau` does in [iq_effects()], [iq_comparisons()], [iq_averages()], [iq_decompose()],
#' [iq_dependence()], [iq_curves()], `plot()`, `coef()` and `predict(type = "band")`. The mean and the
#' standard deviation need no function: write `"mean"` or `"sd"`. Statistics can be joined with `c()`, but not
#' with quantile levels.
#'
#' Without `tau`, a binary response, a rate and successes in trials get `"mean"`, ordered categories get the
#' chance of exceeding each, and any other response gets quantiles.
#'
#' @param above,below Values or categories of the response. The statistic is the probability of lying strictly
#'   above or below each. For a censored time, `above` is survival.
#' @param shortfall Quantile levels. The statistic is the mean beyond each quantile: above it from 0.5 on, and
#'   otherwise below it.
#' @param restricted.mean Horizons. The statistic is the mean of `pmin(y, horizon)`.
#' @return A character vector, with an element such as `"above(5)"` for each statistic.
#' @examples
#' c("mean", iq_stat(above = c(50, 100), shortfall = 0.95))
#' @export
iq_stat <- function(above = NULL, below = NULL, shortfall = NULL, restricted.mean = NULL) {
  given <- list(above = above, below = below, shortfall = shortfall, restricted_mean = restricted.mean)
  if (all(lengths(given) == 0)) fail("Name a statistic, as in iq_stat(above = 5).")
  unlist(Map(written_statistics, names(given), given), use.names = FALSE)
}

written_statistics <- function(name, values) {
  if (name %in% c("above", "below") && (is.character(values) || is.factor(values))) {
    return(sprintf("%s(\"%s\")", name, values))
  }
  if (!is.null(values) && !(is.numeric(values) && all(is.finite(values)))) {
    fail("`", chartr("_", ".", name), "` must be finite numbers.")
  }
  short <- sprintf("%.15g", values)
  sprintf("%s(%s)", name, ifelse(as.double(short) == values, short, sprintf("%.17g", values)))
}
