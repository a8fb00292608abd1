#' The effect of one variable
#'
#' How quantiles or statistics move when one variable is changed and the others stay as observed, with
#' credible intervals.
#'
#' The effect is corrected for the shrinkage that the prior would otherwise cause. It is causal
#' only if the other predictors include every common cause of the variable and the response. A warning says
#' when the compared values do not overlap in the other predictors. For all the predictors at once, see
#' [iq_effects()].
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param var A variable such as `"wt"`, or one of `fit$predictors`.
#' @param tau Quantile levels, by default 0.1, 0.25, 0.5, 0.75 and 0.9. Or statistics: `"mean"`, `"sd"` or
#'   those of [iq_stat()], which also says when they are the default.
#' @param values Two or more values of `var`. Each is compared with the first. By default they are a factor's
#'   categories, or a number's quartiles.
#' @param newdata The rows to average over, by default the training rows. It need not have `var`.
#' @param by A variable of the fit, or a column of `newdata`. The effect is averaged within each of its
#'   values. A number with more than 10 values is cut at its quartiles. Wald's test of whether the effects
#'   differ is printed below the table, and kept in its attribute `heterogeneity`.
#' @param marginal Compare the quantiles of the whole population of rows, rather than average each row's own?
#' @param level The credible probability of the intervals.
#' @param tau.ref A quantile level whose effect is subtracted from the others', which shows an effect on the
#'   spread.
#' @param draws Return draws of the effect instead of their summary?
#' @param simultaneous Give each contrast a band that holds at all the quantile levels at once? If it leaves
#'   out zero anywhere, that is evidence against "no effect at any of these quantiles".
#' @param debias Correct for the prior's shrinkage? `FALSE` gives the plain posterior contrast, which is what
#'   [predict.iqbart()] implies. If a fit cannot be corrected, the printed result says why.
#' @param weights The weights of the rows in the average, or the name of their column in `newdata`. By default
#'   they are the fit's own: for `newdata`, its column of the fit's weights.
#' @param ratio Divide the arms' [averages][iq_averages] instead of subtracting them? The interval is formed
#'   on the log scale.
#' @param average `FALSE` gives each `row` its own contrast, which is not corrected for shrinkage.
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
                           weights = NULL, ratio = FALSE, average = TRUE) {
  if (isFALSE(average) && !is.null(weights)) fail("`weights` has no meaning with average = FALSE.")
  reply <- ask_arms(fit, "comparisons", newdata, weights, list(
    var = var, tau = tau, values = as_values(values), by = by, marginal = marginal, level = level,
    tau_ref = tau.ref, draws = draws, simultaneous = simultaneous, debias = debias, ratio = ratio,
    average = average
  ))
  table <- reply$table
  if (draws) {
    table$draw <- table$draw + 1
    return(table)
  }
  if (!average) table <- cbind(row = rep(reply$rows, each = nrow(table) / length(reply$rows)), table)
  table <- result(
    table, "iq_comparisons",
    var = var, by = by, response = fit$response, tau.ref = tau.ref, level = level, ratio = ratio,
    simultaneous = simultaneous, note = reply$note, contrasts = unique(table$contrast), each.row = !average,
    measure = reply$measure, tests = reply$heterogeneity
  )
  structure(table, heterogeneity = reply$heterogeneity)
}

#' Each arm's standardised value
#'
#' Sets one variable to each of its values in every row, and averages a quantile or a statistic over the rows.
#' For a trial these are the arms' risks, means or survival. [iq_comparisons()] gives their differences and
#' ratios.
#'
#' @inheritParams iq_comparisons
#' @param values Two or more values of `var`. By default they are a factor's categories, or a number's
#'   quartiles.
#' @return A data frame that [plots][plot.iq_result]: the `by` variable if any, `var`, `tau`, `mean`, `lower`
#'   and `upper`.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_averages(fit, "supp", iq_stat(above = 20))
#' @export
iq_averages <- function(fit, var, tau = NULL, values = NULL, newdata = NULL, by = NULL, marginal = FALSE,
                        level = 0.9, simultaneous = FALSE, debias = TRUE, weights = NULL) {
  reply <- ask_arms(fit, "averages", newdata, weights, list(
    var = var, tau = tau, values = as_values(values), by = by, marginal = marginal, level = level,
    simultaneous = simultaneous, debias = debias
  ))
  reply$table[[var]] <- as_in(reply$table[[var]], reply$columns[[var]])
  result(
    reply$table, "iq_averages",
    var = var, by = by, level = level, simultaneous = simultaneous, note = reply$note, measure = reply$measure
  )
}

#' Decompose the gap between groups
#'
#' Splits the gap between two groups' marginal distributions. The counterfactual gives the later group's rows
#' the first group's conditional distribution. `composition` is its gap from the first group, which the other
#' predictors explain, and `structure` is the rest of the `total`.
#'
#' @inheritParams iq_comparisons
#' @param values The groups. Each is compared with the first. By default they are all the categories of `var`.
#' @param weights A weight for each training row. By default they are the fit's own.
#' @return A data frame that [plots][plot.iq_result]: `contrast`, `part`, `tau`, `mean`, `lower` and `upper`.
#'   The intervals include the sampling of the rows.
#' @references Chernozhukov, Fernández-Val and Melly (2013), "Inference on counterfactual distributions".
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' plot(iq_decompose(fit, "supp"))
#' @export
iq_decompose <- function(fit, var, tau = NULL, values = NULL, level = 0.9, simultaneous = FALSE,
                         debias = TRUE, weights = NULL) {
  check_fit(fit)
  check_single(fit, "iq_decompose()")
  reply <- ask(fit, "effects.decompose", list(
    response = fit$response, view = variable_view(fit, keep = var)$message,
    options = list(
      var = var, tau = tau, values = as_values(values), level = level, simultaneous = simultaneous,
      debias = debias, weights = averaging_weights(fit, NULL, weights)
    )
  ))
  result(
    reply$table, "iq_decompose",
    level = level, simultaneous = simultaneous, note = reply$note, measure = reply$measure
  )
}

# Python's reply about the arms of `options$var`, with the names of the `rows` and the fit's `columns`.
ask_arms <- function(fit, name, newdata, weights, options) {
  check_fit(fit)
  check_single(fit, paste0("iq_", name, "()"))
  by <- options[["by"]]
  view <- variable_view(fit, keep = c(options$var, by))
  rows <- if (!is.null(newdata)) compared_rows(fit, view, newdata, options$var, by)
  reply <- ask(fit, paste0("effects.", name), list(
    response = fit$response, view = view$message, newdata = rows,
    options = c(options, list(weights = averaging_weights(fit, newdata, weights)))
  ))
  if (!is.null(by)) {
    reply$table[[by]] <- as_in(reply$table[[by]], (if (is.null(rows)) view$columns else rows)[[by]])
  }
  labels <- if (is.null(rows)) rownames(fit$model)[used_rows(fit)] else rownames(rows)
  c(reply, list(rows = labels, columns = view$columns))
}

# The labels of subgroups or arms, in the class of their column.
as_in <- function(labels, column) if (is.character(labels)) in_order(labels) else like(labels, column)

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
