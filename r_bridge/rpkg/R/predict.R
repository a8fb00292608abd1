#' Predict from an IQ-BART fit
#'
#' Returns conditional quantiles at new rows. It can also return their posterior draws, intervals, the mean,
#' the standard deviation, the distribution function (CDF) or the density.
#'
#' @param object A fit from [iqbart()].
#' @param newdata A data frame, or a matrix for a fit to `x.train`. By default, the training rows. Missing
#'   predictors are allowed; a new group, or an unseen category of an unordered factor, is predicted as a
#'   random member of the population. So is every row if the grouping variable is absent.
#' @param tau Quantile levels, strictly between 0 and 1. By default 0.05, 0.25, 0.5, 0.75 and 0.95, or the
#'   fit's `fixed.tau`. `type = "band"` also takes [statistics][iq_stat].
#' @param type What to return.
#'   * `"quantile"` gives a matrix with a column for each quantile level, labelled as in quantreg. The
#'     quantiles of a factor are its labels.
#'   * `"draws"` gives posterior draws of the quantiles, as an array of draws by rows by quantile levels.
#'   * `"interval"` gives the posterior predictive interval for a new observation, as a matrix with the
#'     columns `lower` and `upper`.
#'   * `"band"` gives a credible interval for each quantile, as a data frame with the columns `row`, `tau`,
#'     `mean`, `lower` and `upper`.
#'   * `"mean"` and `"sd"` give a vector. `"response"` is another name for `"mean"`. Categories count
#'     as 0, 1, and so on, so the mean of a binary response is the probability of its second.
#'   * `"prob"` gives a matrix of each category's probability, and `"class"` the likeliest category.
#'   * `"cdf"` and `"density"` give a matrix with a column for each value of `y`, or a vector if `paired`.
#' @param level The coverage of a predictive interval, or the credible probability of a band. The default is
#'   0.9. With the argument `interval` it is 0.95, as for [lm()].
#' @param y The values at which to evaluate the CDF or the density.
#' @param paired If `TRUE`, `y` has one value for each row. By default, every value is used with every row.
#' @param method How the posterior draws are combined into one distribution.
#'   * `"mean"` averages the draws' quantiles. It is the default, except for `"prob"` and `"class"`.
#'   * `"predictive"` mixes the draws' distributions. This is the posterior predictive distribution, so use it
#'     for probabilities about a new observation.
#'   * `"plugin"` averages the unsorted draws, and then sorts the result.
#' @param interval,se.fit These work as in [predict.lm()]. If you give either, the estimate is the median,
#'   unless you ask for another `tau` or for `type = "mean"`.
#'   For a binary response, a rate or successes in trials, it is the mean.
#'   * `interval = "confidence"` adds the estimate's credible interval, and `interval = "prediction"` adds the
#'     interval for a new observation. The result is a matrix with the columns `fit`, `lwr` and `upr`. Several
#'     quantile levels add a third dimension.
#'   * `se.fit = TRUE` gives a list of that result, `fit`, and the posterior standard deviations, `se.fit`.
#'
#'   This lets `geom_smooth(method = iqbart)` draw the median with its credible band. For another quantile,
#'   add `method.args = list(fixed.tau = 0.9)`.
#' @param re.form Which groups keep their own effects, as in lme4. `NULL` keeps all. `NA` or `~0` treats every
#'   group as new. A formula such as `~ (1 | school)` keeps the groupings that it names, and must give each
#'   all the effects that it has in the fit. The distribution for a new group includes the spread between
#'   groups.
#' @param simultaneous For `type = "band"`: one band that holds at all the rows and quantile levels at once?
#' @param allow.new.levels If `FALSE`, a group that the fit has not seen is an error, as in lme4.
#' @param na.action What to do with rows of `newdata` that have missing predictors. By default, and with
#'   [na.pass()], they are predicted. [na.omit()] drops them, and [na.exclude()] gives them `NA`.
#' @param p Another name for `tau`, as in `survival::survreg()`.
#' @param ... Not used; an unknown argument is an error.
#' @return See `type`. With several responses, quantiles, intervals and moments are marginal and gain a last
#'   dimension for the response. The other types need a single response; use [simulate.iqbart()].
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(dist ~ speed, cars, ntree = 20, nskip = 50, ndpost = 50, nchain = 1, seed = 1)
#' new <- data.frame(speed = c(10, 20))
#' predict(fit, new, type = "interval", level = 0.8)
#' predict(fit, new, tau = 0.9, interval = "confidence")
#' predict(fit, new, type = "cdf", y = c(30, 60))
#' @export
#' @importFrom stats predict fitted residuals
predict.iqbart <- function(object, newdata = NULL, tau = NULL,
                           type = c("quantile", "draws", "interval", "band", "mean", "sd", "cdf", "density",
                                    "prob", "class"),
                           level = NULL, y = NULL, paired = NULL, method = NULL, interval = NULL,
                           se.fit = NULL, re.form = NULL, simultaneous = NULL, ..., allow.new.levels = TRUE,
                           na.action = NULL, p = NULL) {
  check_unused(...)
  tau <- tau_or_p(tau, p)
  x <- asked_rows(object, newdata, re.form, allow.new.levels, na.action)
  like_lm <- !is.null(interval) || !is.null(se.fit)
  if (all(like_lm, missing(type), is.null(tau), identical(object$statistics, "mean"))) type <- "mean"
  type <- switch(type[1], response = "mean", probs = "prob", match.arg(type))
  given <- Filter(Negate(is.null), list(tau = tau, level = level, y = y, paired = paired, method = method))
  given$simultaneous <- simultaneous
  if (like_lm) {
    return(predict_like_lm(object, x, type, given, interval, se.fit))
  }
  options <- prediction_options(object, type, given)
  (if (type %in% c("prob", "class")) predict_categories else predict_values)(object, x, type, options)
}

tau_or_p <- function(tau, p) {
  if (!is.null(p) && !is.null(tau)) fail("`p` is another name for `tau`. Give only one.")
  if (is.null(p)) tau else p
}

predict_values <- function(object, x, type, options) {
  values <- ask(object, "predict", list(x = x, what = type, options = options))
  if (type == "band") {
    return(data.frame(row = rep(rownames(x), each = nrow(values) / max(nrow(x), 1)), values))
  }
  if (type == "draws") {
    return(label(values, NULL, rownames(x), tau_labels(options$tau)))
  }
  padded(shape_prediction(values, rownames(x), type, options, object$response), x)
}

prediction_takes <- list(
  quantile = c("tau", "method"), draws = "tau", interval = "level", band = c("tau", "level", "simultaneous"),
  mean = "method", sd = "method", cdf = c("y", "paired", "method"), density = c("y", "paired", "method"),
  prob = "method", class = "method"
)

prediction_options <- function(object, type, options) {
  what <- paste0("type = \"", type, "\"")
  takes <- prediction_takes[[type]]
  idle <- setdiff(names(options), takes)
  if (length(idle) > 0) fail("`", idle[1], "` has no meaning for ", what, ". See ?predict.iqbart.")
  if ("y" %in% takes && is.null(options$y)) fail(what, " needs `y`, the values at which to take it.")
  if (type %in% c("draws", "band", "cdf", "density", "prob", "class")) check_single(object, what)
  if (!is.null(options$y) && is.null(object$categories)) check_numbers(options$y, "y")
  if (is.factor(options$y)) options$y <- as.character(options$y)
  if (type %in% c("quantile", "draws")) options$tau <- read_levels(object, options$tau)
  options
}

read_levels <- function(object, tau) {
  if (is.character(tau)) fail("`tau` must be a numeric vector. For a statistic, use type = \"band\".")
  if (is.null(tau)) tau <- default_levels(object)
  check_numbers(tau, "tau")
  tau
}

check_numbers <- function(value, name) {
  if (!is.numeric(value) || NCOL(value) > 1) fail("`", name, "` must be a numeric vector.")
}

default_levels <- function(object, usual = c(0.05, 0.25, 0.5, 0.75, 0.95)) {
  if (is.null(object$options$fixed_tau)) usual else object$options$fixed_tau
}

shape_prediction <- function(values, rows, type, options, responses) {
  columns <- if (type == "quantile") {
    tau_labels(options$tau)
  } else if (type == "interval") {
    c("lower", "upper")
  } else if (!is.null(options$y) && !isTRUE(options$paired)) {
    paste("y=", format(c(options$y), trim = TRUE, justify = "none"))
  }
  labels <- c(list(rows), if (!is.null(columns)) list(columns), if (length(responses) > 1) list(responses))
  if (length(labels) == 1) stats::setNames(c(values), rows) else array(values, lengths(labels), labels)
}

# quantreg's labels, but with all the digits that a quantile level has.
tau_labels <- function(tau) if (is.character(tau)) tau else paste("tau=", format(tau, scientific = FALSE))

is_multivariate <- function(object) length(object$response) > 1

check_fit <- function(fit, response = fit$response[1]) {
  if (!inherits(fit, "iqbart")) fail("`fit` must be a fit from iqbart(), not ", class(fit)[1], ".")
  if (!isTRUE(response %in% fit$response)) fail("response must be one of ", toString(fit$response), ".")
}

check_single <- function(object, what) {
  if (is_multivariate(object)) fail(what, " needs a fit with one response. Use simulate() for joint draws.")
}
