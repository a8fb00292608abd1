#' Modes of the predictive distribution
#'
#' Finds where the posterior predictive density has more than one peak. Each row's density is first smoothed
#' with a normal kernel. Its highest peak is always a mode. Another peak is a mode if all of these hold:
#' * it has at least 5% of the probability;
#' * a valley separates it from any higher peak;
#' * enough posterior draws put the peak above that valley.
#'
#' @inheritParams iq_score
#' @param newdata The rows, by default the training rows.
#' @param bandwidth The smoothing kernel's standard deviation, in units of the response. By default about a
#'   ninth of the row's interquartile range.
#' @param credibility The share of the posterior draws that must agree on a mode.
#' @return A data frame with a row for each mode. You can [plot][plot.iq_result] it. The horizontal axis is
#'   the predictor that varies in `newdata` if there is only one, and otherwise the row number.
#' \item{row}{The number of the row in `newdata`.}
#' \item{location, density}{Where the mode is, and the smoothed density there.}
#' \item{mass}{The probability between the valleys on either side.}
#' \item{probability}{The share of the draws that agree.}
#' \item{nmodes}{The number of modes at that row.}
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(eruptions ~ 1, faithful, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_modes(fit, faithful[1, ])
#' @export
iq_modes <- function(fit, newdata = NULL, bandwidth = NULL, credibility = 0.5) {
  check_fit(fit)
  check_single(fit, "iq_modes()")
  x <- new_predictors(fit, newdata)
  table <- ask(fit, "modes", list(x = x, options = list(bandwidth = bandwidth, credibility = credibility)))
  table$row <- as.integer(table$row + 1)
  table$nmodes <- as.integer(table$nmodes)
  given <- if (is.null(newdata)) x else plain_columns(new_table(fit, newdata)[fit$variables], fit$variables)
  varying <- Filter(function(column) length(unique(column)) > 1, given)
  along <- if (length(varying) == 1 && is_column(varying[[1]])) varying else list(row = seq_len(nrow(x)))
  result(table, "iq_modes", along = as.list(along), response = fit$response)
}

modes_picture <- function(x, about) {
  along <- about$along[[1]]
  if (is.character(along) || is.logical(along)) along <- factor(along)
  highest <- x$density == stats::ave(x$density, x$row, FUN = max)
  series <- factor(highest, c(FALSE, TRUE), c("other modes", "highest mode"))
  dots <- layer("dots", place(along)[x$row], x$location, series = series)
  picture(list(dots), names(about$along), about$response, xticks = levels(along))
}
