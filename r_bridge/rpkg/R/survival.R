#' Survival curves and restricted means
#'
#' `iq_survival()` gives the probability of surviving beyond each time. `iq_restricted_mean()` gives the
#' restricted mean survival time, the mean of `pmin(time, horizon)`, and its difference between arms. Both
#' come with pointwise, equal-tailed credible intervals.
#'
#' With delayed entry, the results describe those who survive to the earliest entry. An average uses at most
#' 1,000 rows and 400 posterior draws.
#'
#' @param fit A fit from [iqbart()], with one response.
#' @param newdata Rows with the predictors. By default, the training rows.
#' @param times The times. By default, 101 that span the follow-up.
#' @param level The credible probability of the intervals.
#' @param by A variable of the fit, or a column of `newdata`. The curves are averaged within each of its
#'   categories. A number with more than 10 values is cut at its quartiles.
#' @param average Average the curves of all the rows?
#' @return `iq_survival()` returns a data frame of `time`, `mean`, `lower` and `upper`, after the `by`
#'   variable or the `row`. It [plots][plot.iq_result]. Averages over the training rows are drawn over their
#'   Kaplan-Meier estimates, or over Turnbull's for interval-censored times.
#'
#'   `iq_restricted_mean()` returns a data frame of `mean`, `lower` and `upper`, with a row for each row of
#'   `newdata`. With `var`, it has a row for each value and then one for each difference, named in its first
#'   column.
#' @examplesIf reticulate::py_module_available("iqbart") && requireNamespace("survival", quietly = TRUE)
#' fit <- iqbart(
#'   survival::Surv(time, status) ~ sex, survival::lung,
#'   ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1
#' )
#' plot(iq_survival(fit, by = "sex"))
#' iq_restricted_mean(fit, horizon = 365, var = "sex")
#' @export
iq_survival <- function(fit, newdata = NULL, times = NULL, level = 0.9, by = NULL, average = FALSE) {
  check_fit(fit)
  check_single(fit, "iq_survival()")
  by_row <- is.null(by) && isFALSE(average)
  view <- if (!by_row) variable_view(fit, keep = by)
  rows <- if (!is.null(newdata) && !by_row) compared_rows(fit, view, newdata, NULL, by)
  if (by_row) rows <- new_predictors(fit, newdata)
  reply <- ask(fit, "survival.curves", list(
    response = fit$response, view = view$message, newdata = rows,
    options = list(times = times, level = level, by = by, average = average)
  ))
  table <- reply$table
  if (by_row) table <- cbind(row = rep(rownames(rows), each = nrow(table) / max(nrow(rows), 1)), table)
  if (!is.null(by)) table[[by]] <- as_in(table[[by]], (if (is.null(rows)) view$columns else rows)[[by]])
  key <- if (by_row) "row" else by
  result(
    table, "iq_survival",
    key = key, groups = if (!is.null(key)) unique(table[[key]]), level = level, steps = reply$steps,
    estimator = reply$estimator,
    xlab = if (identical(attr(fit$model[[1]], "type"), "interval")) "time" else fit$response
  )
}

#' @rdname iq_survival
#' @param horizon The time at which the mean is restricted. It should lie within the follow-up.
#' @param var A variable, such as the arm of a trial. It is set to each of `values` in every row, and the
#'   restricted means are averaged over the rows. Training rows are corrected as in
#'   [iq_averages()].
#' @param values Two or more values of `var`; each is compared with the first. By default a factor's
#'   categories, or a number's quartiles.
#' @export
iq_restricted_mean <- function(fit, newdata = NULL, horizon = NULL, level = 0.9, var = NULL, values = NULL) {
  check_fit(fit)
  check_single(fit, "iq_restricted_mean()")
  view <- if (!is.null(var)) variable_view(fit, keep = var)
  rows <- if (is.null(var)) new_predictors(fit, newdata)
  if (!is.null(var) && !is.null(newdata)) rows <- compared_rows(fit, view, newdata, var, NULL)
  reply <- ask(fit, "survival.restricted_mean", list(
    response = fit$response, view = view$message, newdata = rows, values = as_values(values),
    options = list(horizon = horizon, level = level, var = var)
  ))
  if (is.null(var)) {
    return(structure(reply$table, row.names = attr(rows, "row.names")))
  }
  cbind(stats::setNames(data.frame(reply$labels), var), reply$table)
}

#' @export
plot.iq_survival <- function(x, ...) {
  if (!is_whole(x)) {
    return(NextMethod())
  }
  draw_base(survival_picture(x, attr(x, "about")), ...)
  invisible(x)
}

#' @exportS3Method ggplot2::autoplot
autoplot.iq_survival <- function(object, ...) { # nolint: object_name_linter. lintr does not see the generic.
  check_unused(...)
  if (is_whole(object)) draw_ggplot(survival_picture(object, attr(object, "about"))) else NextMethod()
}

survival_picture <- function(x, about) {
  x <- x[order(x$time), ]
  places <- if (is.null(about$key)) 1 else match(x[[about$key]], about$groups)
  if (length(unique(places)) > 12) {
    fail("There are too many curves to draw. Give fewer rows of newdata, or use `by` or average = TRUE.")
  }
  series <- if (!is.null(about$key)) {
    droplevels(factor(places, seq_along(about$groups), group_labels(about$key, about$groups)))
  }
  steps <- lapply(if (!is.null(about$steps)) unique(places), function(place) {
    own <- about$steps[about$steps$group == place - 1, ]
    layer("trace", own$time, own$survival, series = series[match(place, places)])
  })
  note <- paste0(100 * about$level, "% credible bands")
  if (length(steps) > 0) note <- paste0(note, "; steps: ", about$estimator)
  picture(c(
    list(layer("band", x$time, x$lower, y2 = x$upper, series = series)), steps,
    list(layer("line", x$time, x$mean, series = series))
  ), about$xlab, "probability of survival", note)
}
