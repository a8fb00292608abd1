#' Effects on each quantile
#'
#' How the quantiles move when one variable is changed and the others stay as observed, with credible
#' intervals. It describes the fit: it is a causal effect only if the other predictors hold all that
#' confounds.
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param var A variable such as `"wt"`, or one of `fit$predictors`.
#' @param tau Quantile levels. By default 0.1, 0.25, 0.5, 0.75 and 0.9.
#' @param values Two or more values of `var`; each is compared with the first. By default a factor's levels,
#'   or a number's quartiles.
#' @param newdata The rows to average over, by default the training rows. It need not have `var`.
#' @param by A variable of the fit, or a column of `newdata`, within whose groups to average. A number with
#'   more than 10 values is cut at its quartiles.
#' @param marginal Compare the quantiles of the whole population of rows, rather than average each row's own?
#' @param level The probability of the credible intervals.
#' @param tau.ref A level whose effect is subtracted from the others', which shows an effect on the spread.
#' @param draws Return each posterior draw?
#' @return A data frame that [plots][plot.iq_result]: the `by` variable if any, `contrast`, `tau`, `mean`,
#'   `lower` and `upper`. With `draws`, a plain one that has `draw` and `value` in place of the last three.
#'   Times of day in its labels are in UTC.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_comparisons(fit, "supp", tau = c(0.1, 0.9), by = "dose")
#' @export
iq_comparisons <- function(fit, var, tau = NULL, values = NULL, newdata = NULL, by = NULL, marginal = FALSE,
                           level = 0.9, tau.ref = NULL, draws = FALSE) {
  check_fit(fit)
  check_single(fit, "iq_comparisons()")
  view <- variable_view(fit, keep = c(var, by))
  rows <- if (!is.null(newdata)) compared_rows(fit, view, newdata, var, by)
  table <- ask(fit, "comparisons", list(
    response = fit$response, view = view$message, newdata = rows,
    options = list(
      var = var, tau = tau, values = as_values(values), by = by, marginal = marginal, level = level,
      tau_ref = tau.ref, draws = draws
    )
  ))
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
    var = var, by = by, response = fit$response, tau.ref = tau.ref, level = level
  )
}

compared_rows <- function(fit, view, newdata, var, by) {
  newdata <- new_table(fit, newdata)
  # Any value serves, since each of those compared replaces it.
  known <- c(inputs_of(fit), fit$model)
  for (name in intersect(setdiff(var, names(newdata)), fit$variables)) {
    newdata[[name]] <- known[[name]][rep(which(!is.na(known[[name]]))[1], nrow(newdata))]
  }
  rows <- view$table(newdata)
  others <- setdiff(intersect(by, names(newdata)), names(rows))
  rows[others] <- plain_columns(newdata, others)[others]
  rows
}

comparisons_picture <- function(x, about) {
  x <- x[order(x$tau), ]
  contrast <- factor(x$contrast, unique(x$contrast))
  series <- contrast
  panel <- NULL
  if (!is.null(about$by)) {
    groups <- unique(x[[about$by]])
    series <- factor(match(x[[about$by]], groups), seq_along(groups), group_labels(about$by, groups))
    panel <- contrast
  }
  at <- x$tau + dodged(0, series) / 15
  ylab <- paste0("effect of ", about$var, " on ", about$response)
  if (!is.null(about$tau.ref)) ylab <- paste0(ylab, ", less that at ", about$tau.ref)
  picture(list(
    layer("guide", c(0, 1), 0),
    layer("segment", at, x$lower, x2 = at, y2 = x$upper, series = series, panel = panel),
    layer("line", at, x$mean, series = series, panel = panel),
    layer("dots", at, x$mean, series = series, panel = panel)
  ), "quantile level", ylab, paste0(100 * about$level, "% credible intervals"))
}
