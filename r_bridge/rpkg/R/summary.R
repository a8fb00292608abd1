#' @export
print.iqbart <- function(x, ...) {
  check_unused(...)
  cat("IQ-BART fit\n\nCall:\n", paste(utils::head(deparse(x$call), 10), collapse = "\n"), "\n\n", sep = "")
  counts <- c(
    Rows = x$nobs, Predictors = length(x$predictors), Trees = x$options$ntree, Draws = x$ndpost,
    Chains = x$options$nchain
  )
  cat(paste0(names(counts), ": ", counts, collapse = "  "), "\n", sep = "")
  if (!is.null(x$na.action)) cat("(", stats::naprint(x$na.action), ")\n", sep = "")
  invisible(x)
}

# Looking at the structure must not compute the fields that are left until first use.
#' @importFrom utils str
#' @export
str.iqbart <- function(object, ...) {
  check_passed(..., takers = list(utils::getS3method("str", "default")))
  str(unclass(object), ...)
}

# The count is exact, so there is never a fallback to use.
#' @importFrom stats nobs
#' @export
nobs.iqbart <- function(object, use.fallback = FALSE, ...) {
  check_unused(...)
  object$nobs
}

# as.formula() passes `env`, which is only for a formula that has no environment of its own.
#' @importFrom stats formula
#' @export
formula.iqbart <- function(x, fixed.only = FALSE, ..., env = NULL) {
  check_unused(...)
  check_flag(fixed.only, "fixed.only")
  formula <- stats::formula(x$terms)
  if (fixed.only && !is.null(x$groups)) formula[[3]] <- sum_of(c(x$groups$fixed, x$specials$written))
  formula
}

#' @importFrom stats model.frame
#' @export
model.frame.iqbart <- function(formula, data = NULL, na.action = NULL, ...) {
  check_unused(...)
  frame <- formula$model
  if (!is.null(data)) {
    data <- new_variables(formula, as_table(data), union(response_variables(formula), formula$variables))
    frame <- stats::model.frame(formula$terms, data, na.action = stats::na.pass)
  }
  if (is.null(na.action)) frame else match.fun(na.action)(frame)
}

#' @importFrom stats sigma
#' @export
sigma.iqbart <- function(object, ...) {
  fail(
    "An iqbart fit has no single residual standard deviation, as the spread may change with the predictors. ",
    "predict(fit, type = \"sd\") gives each row's."
  )
}

#' Summarise an IQ-BART fit
#'
#' Reports how the data were read, which predictors matter, how well the quantiles are calibrated on the
#' training rows, and whether the chains have converged. Start at the line "Checks", which says whether
#' anything needs attention.
#'
#' @inheritParams predict.iqbart
#' @return A list of class `summary.iqbart`. With several responses, there is one such list for each.
#' \item{text}{The printed report.}
#' \item{facts}{A named character vector that describes the rows, the response, the trees, the draws and the
#'   learning rate.}
#' \item{acceptance}{The share of the sampler's proposals that were accepted, for each kind of move.}
#' \item{mixing}{R-hat, the effective sample size and the Monte Carlo error of quantiles at a few rows.}
#' \item{advice}{What those diagnostics mean, and which settings to raise.}
#' \item{calibration}{The share of the training responses below each fitted quantile.}
#' \item{importance}{The table of [iq_importance()].}
#' @examplesIf reticulate::py_module_available("iqbart")
#' fit <- iqbart(mpg ~ wt + hp, mtcars, ntree = 20, nskip = 50, ndpost = 50, nchain = 2, seed = 1)
#' summary(fit)$importance
#' @export
summary.iqbart <- function(object, ...) {
  check_unused(...)
  reply <- ask(object, "summary", list(view = variable_view(object, keep = NULL)$message))
  parts <- lapply(reply, function(part) {
    part$facts <- unlist(part$facts)
    structure(part, class = "summary.iqbart")
  })
  if (is_multivariate(object)) parts else parts[[1]]
}

#' @export
print.summary.iqbart <- function(x, ...) {
  check_unused(...)
  writeLines(x$text)
  invisible(x)
}
