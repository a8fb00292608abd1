#' Modes of the predictive distribution
#'
#' Find where a new response has more than one likely value. Each row's density is smoothed, and beside its
#' highest peak another counts if it holds 5% of the mass, a valley parts it from higher ground, and enough
#' posterior draws agree.
#'
#' @inheritParams iq_score
#' @param newdata The rows, by default the training rows.
#' @param bandwidth The smoothing kernel's standard deviation, in units of the response. By default about a
#'   ninth of the row's interquartile range.
#' @param credibility The share of draws that must agree.
#' @return A data frame with a row for each mode: the number of its `row` in `newdata`, its `location`, the
#'   `density` there, its `mass`, the share of draws that agree (`probability`), and that row's `nmodes`. It
#'   [plots][plot.iq_result] against the one predictor that varies in `newdata`, or else against the row.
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
