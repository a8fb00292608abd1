#' The effect of one variable on each quantile
#'
#' How the quantiles move when one variable is changed and the others stay as observed, with credible
#' intervals. The effect is corrected for the shrinkage that the prior would otherwise cause. It is causal
#' only if the other predictors include every common cause of the variable and the response. A warning says
#' when the compared values do not overlap in the other predictors. For all the predictors at once, see
#' [iq_effects()].
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param var A variable such as `"wt"`, or one of `fit$predictors`.
#' @param tau Quantile levels, by default 0.1, 0.25, 0.5, 0.75 and 0.9. `"mean"` gives the effect on the mean.
#' @param values Two or more values of `var`. Each is compared with the first. By default they are a factor's
#'   categories, or a number's quartiles.
#' @param newdata The rows to average over, by default the training rows. It need not have `var`.
#' @param by A variable of the fit, or a column of `newdata`. The effect is averaged within each of its
#'   values. A number with more than 10 values is cut at its quartiles.
#' @param marginal Compare the quantiles of the whole population of rows, rather than average each row's own?
#' @param level The credible probability of the intervals.
#' @param tau.ref A quantile level whose effect is subtracted from the others', which shows an effect on the
#'   spread.
#' @param draws Return draws of the effect instead of their summary?
#' @param simultaneous Give each contrast a band that holds at all the quantile levels at once? If it leaves
#'   out zero anywhere, that is evidence against "no effect at any of these quantiles".
#' @param debias Correct for the prior's shrinkage? `FALSE` gives the plain posterior contrast, which is what
#'   [predict.iqbart()] implies. Fits with censoring or `fixed.tau` cannot be corrected, and the printed
#'   result says so.
#' @param weights The weights of the rows in the average, or the name of their column in `newdata`. By default
#'   they are the fit's own: for `newdata`, its column of the fit's weights.
#' @return A data frame that [plots][plot.iq_result]: the `by` variable if any, `contrast`, `tau`, `mean`,
#'   `lower` and `upper`. With `draws`, a plain one that has `draw` and `value` in place of the last three.
#'   Times of day in its labels are in UTC. Results that are stacked with a column to tell them apart, as by
#'   `dplyr::bind_rows(.id = "term")`, plot in a panel each.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_comparisons(fit, "supp", tau = c(0.1, 0.9), by = "dose")
#' @export
iq_comparisons <- function(fit, var, tau = NULL, values = NULL, newdata = NULL, by = NULL, marginal = FALSE,
                           level = 0.9, tau.ref = NULL, draws = FALSE, simultaneous = FALSE, debias = TRUE,
                           weights = NULL) {
  check_fit(fit)
  check_single(fit, "iq_comparisons()")
  view <- variable_view(fit, keep = c(var, by))
  rows <- if (!is.null(newdata)) compared_rows(fit, view, newdata, var, by)
  reply <- ask(fit, "effects.comparisons", list(
    response = fit$response, view = view$message, newdata = rows,
    options = list(
      var = var, tau = tau, values = as_values(values), by = by, marginal = marginal, level = level,
      tau_ref = tau.ref, draws = draws, simultaneous = simultaneous, debias = debias,
      weights = averaging_weights(fit, newdata, weights)
    )
  ))
  table <- reply$table
  if (!is.null(by)) {
    groups <- table[[by]]
    column <- (if (is.null(rows)) view$columns else rows)[[by]]
    table[[by]] <- if (is.character(groups)) factor(groups, unique(groups)) else like(groups, column)
  }
  if (draws) {
    table$draw <- table$draw + 1
    return(table)
  }
  result(
    table, "iq_comparisons",
    var = var, by = by, response = fit$response, tau.ref = tau.ref, level = level,
    simultaneous = simultaneous, note = reply$note, contrasts = unique(table$contrast)
  )
}

compared_rows <- function(fit, view, newdata, var = NULL, by = NULL) {
  given <- newdata
  newdata <- new_table(fit, newdata)
  # Any value serves, since each of those compared replaces it.
  known <- c(inputs_of(fit), fit$model)
  for (name in intersect(setdiff(var, names(newdata)), fit$variables)) {
    newdata[[name]] <- known[[name]][rep(which(!is.na(known[[name]]))[1], nrow(newdata))]
  }
  rows <- view$table(newdata)
  others <- setdiff(intersect(by, names(newdata)), names(rows))
  rows[others] <- plain_columns(newdata, others)[others]
  with_weights(fit, rows, given)
}
