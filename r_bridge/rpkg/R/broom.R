#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy an IQ-BART fit
#'
#' The methods that broom's users expect. By default `tidy()` gives each predictor's importance. With
#' `conf.int = TRUE` or `tau` it gives the table of [iq_effects()], under broom's column names.
#'
#' @param x A fit from [iqbart()]. `augment()` needs one response.
#' @param data,newdata The rows to add columns to. By default, the model frame.
#' @param conf.int Return the predictors' effects, with credible intervals?
#' @param tau Quantile levels. In `tidy()` they are those of [iq_effects()]. In `augment()` each gets a copy
#'   of the rows, and by default the conditional mean is used, or the fit's `fixed.tau`.
#' @param interval `"confidence"` for a credible interval of `.fitted`, or `"prediction"` for a new response.
#' @param conf.level The interval's credible probability or coverage.
#' @param se_fit Add the posterior standard deviation of `.fitted`?
#' @param effects,parametric `effects = "fixed"` or `parametric = TRUE` gives the effects of [coef.iqbart()]
#'   with their standard errors. `mice::pool()` asks for these, and so pools the fits to imputed data.
#' @param exponentiate Only `FALSE`. For ratios, see [iq_comparisons()].
#' @param ... Not used; an unknown argument is an error.
#' @return A tibble.
#' * `tidy()`: the columns of [iq_importance()], with the predictor as `term`. With `conf.int`, the columns
#'   `term`, `contrast`, `tau`, `estimate`, `std.error`, `conf.low` and `conf.high`.
#' * `glance()`: `nobs`, `ntree`, `ndpost`, `nchain`, `learning.rate`, the largest `rhat` and the least `ess`
#'   of those that [summary.iqbart()] checks. With several responses, a row for each `response`.
#' * `augment()`: the rows with `.fitted`; `.tau`, `.lower`, `.upper` and `.se.fit` as asked for; and `.resid`
#'   if they have the response. It is `NA` for a censored time.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 2, seed = 1)
#' glance(fit)
#' head(augment(fit, tau = 0.9, interval = "confidence"))
#' @method tidy iqbart
#' @export
tidy.iqbart <- function(x, conf.int = FALSE, conf.level = 0.95, tau = NULL, ..., effects = NULL,
                        exponentiate = FALSE, parametric = NULL) {
  check_unused(...)
  check_flag(conf.int, "conf.int")
  check_tidy_options(effects, exponentiate, parametric)
  if (!is.null(effects) || !is.null(parametric)) {
    return(tidy_coefficients(x, tau, conf.int, conf.level))
  }
  if (conf.int || !is.null(tau)) {
    table <- iq_effects(x, tau, level = conf.level)
    names(table)[4:7] <- c("estimate", "std.error", "conf.low", "conf.high")
    return(as_tibble(table))
  }
  table <- iq_importance(x)
  names(table)[names(table) == "predictor"] <- "term"
  as_tibble(table)
}

check_tidy_options <- function(effects, exponentiate, parametric) {
  if (!is.null(effects) && !identical(effects, "fixed")) {
    fail(
      "`effects` can only be \"fixed\". For the group terms, use as.data.frame(VarCorr(fit)) or ",
      "as.data.frame(ranef(fit))."
    )
  }
  if (!isFALSE(exponentiate)) {
    fail(
      "`exponentiate` does not apply: the effects are differences on the response's own scale. For ratios, ",
      "use iq_comparisons(fit, var, ratio = TRUE)."
    )
  }
  if (!is.null(parametric) && !isTRUE(parametric)) fail("`parametric` can only be TRUE. See iq_importance().")
}

# mice::pool() matches rows by `term`, `contrast` and `component`, but not by `tau`. A number's contrast names
# its quartiles, which differ between imputations, so it is left out.
tidy_coefficients <- function(fit, tau, intervals, level) {
  parts <- as_coefficients(fit, tau, c("mean", "sd", if (intervals) c("lower", "upper")), level = level)
  labels <- expand.grid(dimnames(parts$mean), stringsAsFactors = FALSE)
  values <- stats::setNames(parts, c("estimate", "std.error", "conf.low", "conf.high")[seq_along(parts)])
  columns <- c(list(term = labels[[1]]), if (ncol(parts$mean) > 1) list(component = labels[[2]]))
  as_tibble(list2DF(c(columns, lapply(values, c))))
}

#' @rdname tidy.iqbart
#' @method glance iqbart
#' @export
glance.iqbart <- function(x, ...) {
  check_unused(...)
  mixing <- lapply(ask(x, "summary"), `[[`, "mixing")
  extreme <- function(column, pick) {
    known <- lapply(mixing, function(part) stats::na.omit(part[[column]]))
    vapply(known, function(values) if (length(values) > 0) pick(values) else NA, 0)
  }
  as_tibble(data.frame(c(
    if (is_multivariate(x)) list(response = x$response),
    list(
      nobs = x$nobs, ntree = as.integer(x$options$ntree), ndpost = x$ndpost,
      nchain = as.integer(x$options$nchain), learning.rate = x$learning.rate,
      rhat = extreme("rhat", max), ess = extreme("ess", min)
    )
  )))
}

#' @rdname tidy.iqbart
#' @method augment iqbart
#' @export
augment.iqbart <- function(x, data = NULL, newdata = NULL, tau = NULL,
                           interval = c("none", "confidence", "prediction"), conf.level = 0.95,
                           se_fit = FALSE, ...) {
  check_unused(...)
  check_single(x, "augment()")
  rows <- if (!is.null(newdata)) newdata else if (!identical(data, x$model)) data
  if (is.null(tau)) tau <- x$options$fixed_tau
  parts <- estimates(x, new_predictors(x, rows), tau, match.arg(interval), conf.level, se_fit)
  table <- if (is.null(rows)) x$model else new_table(x, rows)
  y <- if (is.null(rows) || has_response(x, table)) new_outcomes(x, rows)
  if (!identical(rownames(table), as.character(seq_len(nrow(table))))) {
    table$.rownames <- rownames(table)
    table <- table[union(".rownames", names(table))]
  }
  table <- take_table(table, rep(seq_len(nrow(table)), ncol(parts$fit)))
  table$.tau <- if (!is.null(tau)) rep(tau, each = nrow(parts$fit))
  table[c(fit = ".fitted", lwr = ".lower", upr = ".upper", se = ".se.fit")[names(parts)]] <- lapply(parts, c)
  if (!is.null(y)) table$.resid <- replace(y$y, !y$event %in% TRUE, NA) - table$.fitted
  as_tibble(table)
}

has_response <- function(fit, table) {
  !fit$positional && all(response_variables(fit) %in% names(table))
}

# A tibble is only these classes, so the tibble package need not be installed.
as_tibble <- function(table) {
  columns <- lapply(table, function(column) if (is_column(column)) unname(column) else column)
  structure(columns, class = c("tbl_df", "tbl", "data.frame"), row.names = .set_row_names(nrow(table)))
}
