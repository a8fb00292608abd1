# predict() as lm() and rq() answer it: an estimate with an interval around it.

# A list of `fit` and, if asked for, `lwr`, `upr` and `se`. Each is a matrix of rows by quantile levels, or
# has one column for the mean.
estimates <- function(object, x, tau, interval, level, se, method = NULL) {
  if (!is.null(object$categories) && (!is.null(tau) || interval == "prediction")) {
    fail("These quantiles are categories. Use predict() with type = \"prob\", \"band\" or \"interval\".")
  }
  options <- Filter(Negate(is.null), list(tau = tau, method = method))
  what <- if (is.null(tau)) "mean" else "quantile"
  fit <- ask(object, "predict", list(x = x, what = what, options = options))
  parts <- list(fit = fit)
  known <- if (interval == "confidence" || se) {
    ask(object, "uncertainty", list(x = x, tau = tau, level = level))
  }
  if (interval == "confidence") parts[c("lwr", "upr")] <- known[c("lower", "upper")]
  if (interval == "prediction") {
    ends <- ask(object, "predict", list(x = x, what = "interval", options = list(level = level)))
    parts[c("lwr", "upr")] <- list(ends[, 1], ends[, 2])
  }
  if (se) parts$se <- known$se
  lapply(parts, matrix, nrow(x), max(length(tau), 1))
}

predict_like_lm <- function(object, x, type, given, interval, se) {
  check_single(object, "`interval` or `se.fit`")
  interval <- match.arg(interval, c("none", "confidence", "prediction"))
  if (!type %in% c("quantile", "mean")) fail("`interval` and `se.fit` need type = \"quantile\" or \"mean\".")
  if (!is.null(se) && !is.logical(se)) fail("`se.fit` must be TRUE or FALSE.")
  usual <- list(level = 0.95)
  if (type == "quantile") usual$tau <- default_levels(object, 0.5)
  given <- utils::modifyList(usual, given)
  options <- prediction_options(object, type, given[names(given) != "level"])
  parts <- estimates(object, x, options$tau, interval, given$level, isTRUE(se), options$method)
  parts <- lapply(parts, label, rownames(x), if (length(options$tau) > 1) tau_labels(options$tau))
  parts <- lapply(parts, padded, x)
  fit <- side_by_side(parts[names(parts) != "se"])
  if (isTRUE(se)) list(fit = fit, se.fit = side_by_side(parts["se"])) else fit
}

# An array of rows by parts by quantile levels. Either of the last two dimensions is dropped if its size is 1.
side_by_side <- function(parts) {
  first <- parts[[1]]
  values <- aperm(array(unlist(parts), c(dim(first), length(parts))), c(1, 3, 2))
  kept <- c(TRUE, dim(values)[-1] > 1)
  if (sum(kept) == 1) {
    return(stats::setNames(c(values), rownames(first)))
  }
  array(values, dim(values)[kept], list(rownames(first), names(parts), colnames(first))[kept])
}
