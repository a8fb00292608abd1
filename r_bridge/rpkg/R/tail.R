#' The chance of an extreme value
#'
#' Gives the chance of exceeding each value, averaged over the rows, from the median to far beyond the data.
#' `plot()` draws it on a log scale over the observed shares. As in a return-level plot, the points should
#' follow the curve, and the band shows how little is known beyond them.
#'
#' @inheritParams iq_score
#' @param side `"lower"` gives the chance of falling below each value.
#' @param level The credible probability of the pointwise band.
#' @return A data frame that [plots][plot.iq_result]: `value`, `mean`, `lower` and `upper`.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(miles ~ 1, data.frame(miles = rivers), ntree = 20, ndpost = 100, nchain = 1, seed = 1)
#' plot(iq_tail(fit))
#' @export
iq_tail <- function(fit, newdata = NULL, y = NULL, side = c("upper", "lower"), level = 0.9) {
  side <- match.arg(side)
  reply <- ask(fit, "tail", c(checked_rows(fit, newdata, y, "iq_tail()"), list(side = side, level = level)))
  result(
    reply$table, "iq_tail",
    observed = reply$observed, rarest = reply$rarest, rows = reply$note, side = side, level = level,
    response = fit$response
  )
}

tail_picture <- function(x, about) {
  shown <- x[x$mean >= about$rarest, ]
  x <- x[x$upper >= about$rarest, ]
  seen <- about$observed[about$observed$observed > 0, ]
  is_wide <- min(x$value) > 0 && max(x$value) > 20 * min(x$value)
  picture(
    list(
      layer("data", seen$value, seen$observed),
      layer("band", x$value, pmax(x$lower, about$rarest), y2 = x$upper),
      layer("line", shown$value, shown$mean)
    ),
    about$response, paste("chance of a", if (about$side == "upper") "larger" else "smaller", "value"),
    paste0(about$rows, "; ", 100 * about$level, "% credible band"),
    log = if (is_wide) "xy" else "y"
  )
}
