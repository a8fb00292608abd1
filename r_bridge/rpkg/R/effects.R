#' The effect of every predictor at several quantile levels
#'
#' A table to read beside `summary(rq(...))`. A factor's categories are each compared with its first. A
#' number's effect is per unit: it is the change from its lower quartile to its upper, divided by the distance
#' between them. Dates and durations are per day. The effects are those of [iq_comparisons()], and
#' `plot()` draws each against the quantile level.
#'
#' @inheritParams iq_comparisons
#' @param terms Variables or terms of the formula. By default every term, except the groupings of `(1 | g)`.
#'   So `log(x)` is reported per unit of log(x). Terms that share a variable, such as the columns of
#'   `poly(x, 2)`, cannot move apart, and are reported together as that variable.
#' @param newdata The rows to average over, by default the training rows.
#' @return A data frame that [plots][plot.iq_result]: `term`, `contrast`, `tau`, `mean`, `sd`, `lower` and
#'   `upper`.
#' @seealso [coef.iqbart()] and [tidy.iqbart()] give the same figures in other shapes.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' iq_effects(fit, tau = "mean")
#' plot(iq_effects(fit, tau = 1:9 / 10))
#' @export
iq_effects <- function(fit, tau = NULL, terms = NULL, newdata = NULL, marginal = FALSE, level = 0.9,
                       tau.ref = NULL, simultaneous = FALSE, debias = TRUE, weights = NULL) {
  check_fit(fit)
  check_single(fit, "A table of effects")
  view <- variable_view(fit, keep = NULL)
  reply <- ask(fit, "effects.table", list(
    response = fit$response, view = view$message,
    newdata = if (!is.null(newdata)) compared_rows(fit, view, newdata),
    options = list(
      tau = tau, terms = as_values(terms), marginal = marginal, level = level, tau_ref = tau.ref,
      simultaneous = simultaneous, debias = debias,
      weights = averaging_weights(fit, newdata, weights)
    )
  ))
  result(
    reply$table, "iq_effects",
    response = fit$response, tau.ref = tau.ref, level = level, simultaneous = simultaneous, note = reply$note,
    contrasts = unique(reply$table$contrast), coefficients = reply$names, measure = reply$measure
  )
}

#' Effects in the shape of coefficients
#'
#' A fit has no coefficients, but the effects of [iq_effects()] read as those of `quantreg::rq()` do. A fit
#' has no likelihood either, so `anova()`, `logLik()`, `AIC()` and `BIC()` stop, and point to [iq_compare()].
#'
#' @param object A fit from [iqbart()], with one response.
#' @param tau Quantile levels or [statistics][iq_stat]. The default quantile level is the median, or the fit's
#'   `fixed.tau`.
#' @param parm The names or positions of the effects wanted, as in `coef(object)`. By default all.
#' @param level The credible probability of the intervals.
#' @param ... Other arguments of [iq_effects()].
#' @return `coef()` gives a named vector, or for several quantile levels a matrix with a column for each.
#'   `confint()` gives a matrix of the intervals' ends, with a last dimension for several quantile levels.
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(len ~ supp + dose, ToothGrowth, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' coef(fit, tau = c(0.1, 0.9))
#' confint(fit)
#' @importFrom stats anova coef confint logLik
#' @export
coef.iqbart <- function(object, tau = NULL, ...) {
  side_by_side(as_coefficients(object, tau, "mean", ...))
}

#' @rdname coef.iqbart
#' @export
confint.iqbart <- function(object, parm, level = 0.95, tau = NULL, ...) {
  ends <- as_coefficients(object, tau, c("lower", "upper"), level = level, ...)
  names(ends) <- paste(format(50 * (1 + c(-level, level)), trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (!missing(parm)) {
    known <- rownames(ends[[1]])
    chosen <- if (is.numeric(parm)) known[parm] else parm
    if (!all(chosen %in% known)) fail("`parm` must be among ", toString(known), ".")
    ends <- lapply(ends, function(end) end[chosen, , drop = FALSE])
  }
  side_by_side(ends)
}

# Some columns of the table of effects, each as a matrix of contrasts by quantile levels.
as_coefficients <- function(object, tau, columns, ...) {
  if (is.null(tau) && is.null(object$statistics)) tau <- default_levels(object, 0.5)
  table <- iq_effects(object, tau, ...)
  tau <- utils::head(table$tau, nrow(table) / length(attr(table, "about")$coefficients))
  labels <- list(attr(table, "about")$coefficients, tau_labels(tau))
  lapply(as.list(table)[columns], matrix, ncol = length(tau), byrow = TRUE, dimnames = labels)
}

#' @export
logLik.iqbart <- function(object, ...) {
  fail(
    "An iqbart fit has no likelihood, so it has no logLik, AIC or BIC. To choose between models, ",
    "cross-validate them with iq_compare(list(y ~ x, y ~ x + z), data)."
  )
}

#' @export
anova.iqbart <- function(object, ...) {
  fail(
    "An iqbart fit has no analysis of variance. To ask whether a predictor has an effect at any quantile ",
    "level, use iq_effects(fit, simultaneous = TRUE). To ask whether its effect differs between quantile ",
    "levels, add tau.ref = 0.5. To choose between models, use iq_compare()."
  )
}
